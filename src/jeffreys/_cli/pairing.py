"""Rows in the bins of a model or of another file. The library pairs the names."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, Numbered, indexable
from jeffreys._utils.labels import Names, bin_places
from jeffreys._utils.types import Array


class Paired(NamedTuple):
    values: Any  # A bin that the rows lacked is 0.
    unknown: list[str]  # These bins of the rows were left out.


def in_bins(found: NamedRows, name: str, bins: Sequence[str], owner: str) -> Paired:
    """Move the rows of `name` to the bins of `owner`."""
    assert found.bins is not None
    # A hashed vocabulary has too many bins to list, so only those in use are looked up.
    used = np.unique(found.values.indices) if found.open_ended else np.arange(len(found.bins))
    places = _places(found.bins, used, name, bins, owner)
    unknown = [found.bins[bin] for bin in used[places < 0].tolist()]
    if not (found.open_ended or unknown) and len(used) == len(bins):
        if np.array_equal(places, used):
            return Paired(found.values, [])
        return Paired(indexable(found.values)[:, np.argsort(places)], [])

    cells = scipy.sparse.coo_array(found.values, dtype=float)
    columns = places[np.searchsorted(used, cells.col)]
    kept = columns >= 0
    shape = cells.shape[0], len(bins)
    values = scipy.sparse.csr_array((cells.data[kept], (cells.row[kept], columns[kept])), shape)
    return Paired(values, unknown)


def _places(given: Sequence[str], used: Array, name: str, bins: Sequence[str], owner: str) -> Array:
    """Return where each of the `given` bins that are `used` is among `bins`, or -1."""
    if not len(used):
        return used
    if isinstance(given, Numbered) and isinstance(bins, Numbered):
        places = bin_places(Names(used + given.numbers.start), Names(bins.numbers), name, owner)
    else:
        names = [given[bin] for bin in used.tolist()]
        places = bin_places(Names(names), Names(list(bins)), name, owner)
    return np.arange(len(used)) if places is None else places
