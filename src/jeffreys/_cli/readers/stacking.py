"""The rows of several files, as one matrix."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, Numbered, check_size, indexable, is_sparse
from jeffreys._cli.readers.tables.cells import in_numeric_order
from jeffreys._utils.tables import counted


def stack(paths: list[Path], parts: list[NamedRows], absent_is_zero: bool) -> NamedRows:
    """Pair named bins by name, and others by position."""
    rows = _row_names(paths, parts)
    given = [part.weights for part in parts if part.weights is not None]
    weights = np.concatenate(given) if given else None
    open_ended = all(part.open_ended for part in parts)
    named = [(path, part.bins) for path, part in zip(paths, parts, strict=True) if part.bins]
    fills = absent_is_zero and len(named) == len(parts)
    if open_ended or (fills and len({frozenset(bins) for _, bins in named}) > 1):
        parts = _on_shared_bins(paths, parts)
        named = [(paths[0], parts[0].bins or ())]
    d = parts[0].values.shape[1]
    owner, bins = named[0] if named else (None, None)
    for path, part in zip(paths, parts, strict=True):
        if bins and part.bins and part.bins is not bins and list(part.bins) != list(bins):
            odd = [*set(bins).symmetric_difference(part.bins)]
            if odd:
                message = f"only one of {owner} and {path} has the bin {min(odd)!r}"
                if all(each.bins for each in parts):
                    message += ". If a bin that a file lacks is 0, pass --empty zero"
                raise ValueError(message)
            places = _places(path, part.bins)
            _places(owner, bins)
            part.values = indexable(part.values)[:, [places[name] for name in bins]]
        width = part.values.shape[1]
        if width != d:
            raise ValueError(f"{path} has {counted(width, 'bin')}, and {paths[0]} has {d}")
    values = [part.values for part in parts]
    check_size((len(rows), d), sum(each.size for each in values))
    if any(map(is_sparse, values)):
        return NamedRows(
            scipy.sparse.vstack([scipy.sparse.csr_array(v, dtype=float) for v in values]),
            rows,
            bins,
            open_ended,
            weights=weights,
        )
    return NamedRows(np.vstack(values), rows, bins, columns=parts[0].columns, weights=weights)


def _row_names(paths: list[Path], parts: list[NamedRows]) -> list[str]:
    firsts = {part.rows[0] if part.rows and len(part.rows) == 1 else None for part in parts}
    if len(firsts) == 1 and None not in firsts and len(set(paths)) > 1:
        return list(map(str, paths))  # Each file has one sample, under the same heading.
    rows: list[str] = []
    for path, part in zip(paths, parts, strict=True):
        places = range(part.values.shape[0]) if part.row_places is None else part.row_places
        rows += part.rows or (f"{path}:{i}" for i in places)
    return rows


def _places(path: Path | None, bins: Sequence[str]) -> dict[str, int]:
    places = {name: place for place, name in enumerate(bins)}
    if len(places) < len(bins):
        name = next(name for place, name in enumerate(bins) if places[name] != place)
        raise ValueError(f"{path} has the bin {name!r} twice, so bins cannot be paired by name")
    return places


def _on_shared_bins(paths: list[Path], parts: list[NamedRows]) -> list[NamedRows]:
    """Give every part the bins that any of them has."""
    named = [part.bins or () for part in parts]
    bins: Sequence[str]
    spans = [each.numbers for each in named if isinstance(each, Numbered)]
    if len(spans) == len(parts):
        first = min(span.start for span in spans)
        bins = Numbered(first, max(span.stop for span in spans) - first)
        moves = [np.arange(span.start, span.stop) - first for span in spans]
    else:
        bins = in_numeric_order(list(dict.fromkeys(chain(*named))))
        places = _places(None, bins)
        own = map(_places, paths, named)
        moves = [np.array([places[name] for name in each]) for each in own]
    shared = []
    for part, move in zip(parts, moves, strict=True):
        old = scipy.sparse.csr_array(part.values)
        new = scipy.sparse.csr_array(
            (old.data, move[old.indices], old.indptr), (old.shape[0], len(bins))
        )
        shared.append(NamedRows(new, part.rows, bins))
    return shared
