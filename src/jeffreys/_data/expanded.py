"""Passes over sparse rows that are made dense, a few at a time.

A pseudocount beside a background gives each row's unstored bins a shape of their own.
"""

import numpy as np

from jeffreys._data.block import RowBlock
from jeffreys._data.dense import DenseBlock
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels

PIECE_VALUES = 2**20


def as_dense(rows: RowBlock) -> DenseBlock:
    dense = DenseBlock(rows.raw(), rows.preprocessing, rows.name)
    return dense.replace(weights=rows.weights, labels=rows.labels, start=rows.start)


def spans(count: int, d: int) -> list[slice]:
    return [slice(first, last) for first, last in cut(count, PIECE_VALUES / d)]


def means(
    rows: RowBlock, order: Array | None, starts: Array, a: Floats, m: Floats, w: Floats, roots: bool
) -> None:
    order = np.arange(rows.n) if order is None else order
    a[:], m[:], w[:] = 0, 0, 0
    (own_a, own_m), own_w = np.empty((2, 1, rows.d)), np.empty(1)
    for j in np.flatnonzero(np.diff(starts)):
        members = order[starts[j] : starts[j + 1]]
        w[j] = len(members) if rows.weights is None else rows.weights[members].sum()
        for span in spans(len(members), rows.d) if w[j] else ():
            piece = as_dense(rows[members[span]])
            piece.means(None, np.array([0, piece.n], np.int64), own_a, own_m, own_w, roots)
            a[j] += own_w / w[j] * own_a[0]
            m[j] += own_w / w[j] * own_m[0]


def move(
    rows: RowBlock, numbers: Array, old: Labels, new: Labels, sums: Floats, roots: bool
) -> None:
    for span in spans(len(numbers), rows.d):
        piece = as_dense(rows[numbers[span]])
        piece.move(np.arange(piece.n, dtype=np.int64), old[span], new[span], sums, roots)


def divergences_to(rows: RowBlock, centers: Floats, labels: Labels, metric: str) -> Floats:
    out = np.empty(rows.n)
    for span in spans(rows.n, rows.d):
        out[span] = as_dense(rows[span]).divergences_to(centers, labels[span], metric)
    return out
