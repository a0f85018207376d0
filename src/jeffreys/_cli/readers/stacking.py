"""The rows of several files, as one matrix."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, Numbered, check_size, is_sparse
from jeffreys._cli.pairing import in_bins
from jeffreys._cli.readers.tables.cells import in_numeric_order
from jeffreys._utils.tables import counted


def stack(paths: list[Path], parts: list[NamedRows], absent_is_zero: bool) -> NamedRows:
    """Pair named bins by name, and others by position."""
    open_ended = all(part.open_ended for part in parts)
    bins = _all_bins(paths, parts, absent_is_zero or open_ended)
    matrices = []
    for path, part in zip(paths, parts, strict=True):
        values = part.values
        if bins and part.bins:
            values = in_bins(part, str(path), bins, "the files together").values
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


def _all_bins(paths: list[Path], parts: list[NamedRows], may_differ: bool) -> Sequence[str] | None:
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
            if all_are_named:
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
