"""The rows of several files, as one matrix."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from scipy import sparse

from jeffreys._cli.histograms import NamedRows, Numbered, check_size, counted
from jeffreys._cli.readers.tables.cells import in_numeric_order


def stack(paths: list[Path], parts: list[NamedRows]) -> NamedRows:
    if open_ended := all(part.open_ended for part in parts):
        parts = _on_shared_bins(parts)
    d = parts[0].values.shape[1]
    bins = next((part.bins for part in parts if part.bins), None)
    rows: list[str] = []
    for path, part in zip(paths, parts, strict=True):
        n, width = part.values.shape
        if width != d:
            raise ValueError(f"{path} has {counted(width, 'bin')}, and {paths[0]} has {d}")
        for got, wanted in zip(
            part.bins or (), () if part.bins is bins else bins or (), strict=False
        ):
            if got != wanted:
                raise ValueError(f"{path} has the bin {got!r} where another file has {wanted!r}")
        rows += part.rows or (f"{path}:{i}" for i in range(n))
    values = [part.values for part in parts]
    check_size((len(rows), d), sum(each.size for each in values))
    if any(map(sparse.issparse, values)):
        return NamedRows(
            sparse.vstack([sparse.csr_array(v, dtype=float) for v in values]),
            rows,
            bins,
            open_ended,
        )
    return NamedRows(np.vstack(values), rows, bins)


def _on_shared_bins(parts: list[NamedRows]) -> list[NamedRows]:
    """Give every part the bins that any of them has."""
    named = [part.bins or () for part in parts]
    bins: Sequence[str]
    if len(spans := [each.numbers for each in named if isinstance(each, Numbered)]) == len(parts):
        first = min(span.start for span in spans)
        bins = Numbered(first, max(span.stop for span in spans) - first)
        moves = [np.arange(span.start, span.stop) - first for span in spans]
    else:
        bins = in_numeric_order(list(dict.fromkeys(chain(*named))))
        places = {name: place for place, name in enumerate(bins)}
        moves = [np.array([places[name] for name in each]) for each in named]
    shared = []
    for part, move in zip(parts, moves, strict=True):
        old = part.values
        new = sparse.csr_array((old.data, move[old.indices], old.indptr), (old.shape[0], len(bins)))
        shared.append(NamedRows(new, part.rows, bins))
    return shared
