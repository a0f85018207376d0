"""Rows in the bins of a model, or stacked with other files'. The library pairs the names."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import (
    EMPTY_BIN,
    NamedRows,
    Numbered,
    check_size,
    indexable,
    is_sparse,
)
from jeffreys._cli.readers.tables.cells import in_numeric_order
from jeffreys._utils.labels import Names, bin_places
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array, Input


def in_bins(
    found: NamedRows, name: str, bins: Sequence[str], owner: str, input: Input
) -> tuple[Any, list[str]]:
    """Move the rows of `name` to the bins of `owner`. Also return the bins that are left out."""
    assert found.bins is not None
    # A hashed vocabulary has too many bins to list, so only those in use are looked up.
    used = np.unique(found.values.indices) if found.open_ended else np.arange(len(found.bins))
    places = _places(found.bins, used, name, bins, owner)
    unknown = [found.bins[bin] for bin in used[places < 0].tolist()]
    if not (found.open_ended or unknown) and len(used) == len(bins):
        if np.array_equal(places, used):
            return found.values, []
        return indexable(found.values)[:, np.argsort(places)], []

    if input == "logits":
        logits = np.full((len(found.values), len(bins)), EMPTY_BIN[input])
        logits[:, places[places >= 0]] = found.values[:, places >= 0]
        return logits, unknown
    cells = scipy.sparse.coo_array(found.values, dtype=float)
    columns = places[np.searchsorted(used, cells.col)]
    kept = columns >= 0
    shape = cells.shape[0], len(bins)
    values = scipy.sparse.csr_array((cells.data[kept], (cells.row[kept], columns[kept])), shape)
    return values, unknown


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


def stack(
    paths: list[Path], parts: list[NamedRows], absent_is_zero: bool, input: Input
) -> NamedRows:
    """Pair named bins by name, and others by position."""
    open_ended = all(part.open_ended for part in parts)
    bins = _all_bins(paths, parts, absent_is_zero or open_ended, input)
    matrices = []
    for path, part in zip(paths, parts, strict=True):
        values = part.values
        if bins and part.bins:
            values = in_bins(part, str(path), bins, "the files together", input)[0]
        matrices.append(values)
        width = matrices[0].shape[1]
        if values.shape[1] != width:
            raise ValueError(
                f"{path} has {counted(values.shape[1], 'bin')}, and {paths[0]} has {width}"
            )

    rows = _row_names(paths, parts)
    check_size((len(rows), width), sum(each.size for each in matrices))
    if any(map(is_sparse, matrices)):
        values = scipy.sparse.vstack([scipy.sparse.csr_array(v, dtype=float) for v in matrices])
    else:
        values = np.vstack(matrices)
    given = [part.weights for part in parts if part.weights is not None]
    weights = np.concatenate(given) if given else None
    return NamedRows(values, rows, bins, open_ended, columns=parts[0].columns, weights=weights)


def _all_bins(
    paths: list[Path], parts: list[NamedRows], may_differ: bool, input: Input
) -> Sequence[str] | None:
    """Return the bins that any of the files has."""
    named = {path: part.bins for path, part in zip(paths, parts, strict=True) if part.bins}
    if not named:
        return None
    all_are_named = all(part.bins for part in parts)
    spans = [part.bins.numbers for part in parts if isinstance(part.bins, Numbered)]
    if may_differ and len(spans) == len(parts):
        start = min(span.start for span in spans)
        return Numbered(start, max(span.stop for span in spans) - start)

    owner, first = next(iter(named.items()))
    for path, bins in named.items():
        odd = set(first).symmetric_difference(bins)
        if odd and may_differ and all_are_named:
            return in_numeric_order(list(dict.fromkeys(chain(*named.values()))))
        if odd:
            message = f"only one of {owner} and {path} has the bin {min(odd)!r}"
            if all_are_named and input != "logits":
                message += ". If a bin that a file lacks is 0, pass --empty zero"
            raise ValueError(message)
    return first


def _row_names(paths: list[Path], parts: list[NamedRows]) -> list[str]:
    firsts = {part.rows[0] if part.rows and len(part.rows) == 1 else None for part in parts}
    if len(firsts) == 1 and None not in firsts and len(set(paths)) > 1:
        return list(map(str, paths))  # Each file has one sample, under the same heading.
    rows: list[str] = []
    for path, part in zip(paths, parts, strict=True):
        places = range(part.values.shape[0]) if part.row_places is None else part.row_places
        rows += part.rows or (f"{path}:{i}" for i in places)
    return rows
