"""The sums of groups to which each row belongs in part."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import (
    BLOCK_VALUES,
    Dataset,
    DenseBlock,
    RowBlock,
    SparseBlock,
    block_of,
)
from jeffreys._sums.groups import NO_WEIGHT, GroupSums
from jeffreys._utils.arrays import SMALLEST
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats

DENSE_SHARE = 1 / 32  # of the memberships. If more are not 0, a product of matrices is quicker
PAIR_VALUES = 2 * BLOCK_VALUES  # of the rows that are copied at a time


class Memberships(NamedTuple):
    """The memberships that count: `weights` times 2 to the power of their group's exponent."""

    rows: Array
    groups: Array
    weights: Floats
    exponent: Array

    @classmethod
    def of(cls, rows: RowBlock, given: RowBlock) -> "Memberships":
        stored = SparseBlock.from_rows(given)
        numbers = np.repeat(np.arange(rows.n), np.diff(stored.starts))
        groups, (fractions, powers) = stored.bins, np.frexp(stored.data)
        if rows.weights is not None:  # the plain product could underflow or overflow
            own, own_powers = np.frexp(rows.weights[numbers])
            parts = numbers, groups, fractions * own, powers + own_powers
            numbers, groups, fractions, powers = (part[own > 0] for part in parts)
        exponent = np.full(given.d, NO_WEIGHT, powers.dtype)
        np.maximum.at(exponent, groups, powers)
        weights = np.maximum(np.ldexp(fractions, powers - exponent[groups]), SMALLEST)
        return cls(numbers, groups, weights, exponent)

    def copies(self, rows: RowBlock) -> Iterator[RowBlock]:
        """Yield the rows, each once for every group that it is in."""
        for first, last in cut(len(self.rows), PAIR_VALUES / rows.row_cost):
            numbers, labels = self.rows[first:last], self.groups[first:last]
            yield rows[numbers].replace(labels=labels, weights=self.weights[first:last])


def checked_memberships(rows: RowBlock, matrix: Any) -> tuple[RowBlock, int]:
    """Return the memberships of these rows, and how many are not 0."""
    given = block_of(matrix, "memberships", rows.start)
    return given, given.n * given.d - given.scan(0.0).empty_bins


def sum_soft_groups(dataset: Dataset, memberships: Any) -> GroupSums:
    size = memberships.shape[1] * dataset.d
    return dataset.reduce_beside(memberships, _soft_sums, GroupSums.merge, result_size=size)


def _soft_sums(rows: RowBlock, matrix: Any) -> GroupSums:
    (given, count), k = checked_memberships(rows, matrix), matrix.shape[1]
    dense = count > DENSE_SHARE * rows.n * k
    if dense and isinstance(rows, DenseBlock) and (sums := _by_product(rows, given.raw())):
        return sums
    pairs = Memberships.of(rows, given)
    rows.scan(0.0)
    if dense:  # a pass for each group, which copies no row
        columns = np.zeros((k, rows.n))
        columns[pairs.groups, pairs.rows] = pairs.weights
        each = [GroupSums.of_rows(rows.replace(weights=column), 1, False) for column in columns]
        sums = GroupSums(*map(np.vstack, zip(*(vars(one).values() for one in each), strict=True)))
    else:
        parts = (GroupSums.of_rows(part, k, False) for part in pairs.copies(rows))
        sums = reduce(GroupSums.merge, parts)
    return sums.shifted(pairs.exponent[:, None])


def _by_product(rows: DenseBlock, matrix: Array) -> GroupSums | None:
    """Return None unless the kernel can take these rows, and these weights are safe to multiply."""
    shares, weights = np.array(matrix, np.float64, order="C"), rows.weights
    if _backend.name == "python" or not _ordinary(shares.max(axis=0)):
        return None
    if weights is not None:
        if not _ordinary(weights):
            return None
        occupied = (shares[weights > 0] > 0).any(axis=0)
        shares *= weights[:, None]
        if (occupied & (shares.max(axis=0) < 1e-100)).any():
            return None
    exponent = np.frexp(shares.sum(axis=0))[1] + 1
    shares *= np.ldexp(1.0, -exponent)
    high = np.empty((len(exponent), 2 * rows.d + 1))
    if not _backend.sums.shared_sums(rows.X, rows.preprocessing, shares, high):
        return None
    exponent = np.where(high[:, -1] > 0, exponent, NO_WEIGHT)
    return GroupSums(high, np.zeros_like(high), exponent[:, None])


def _ordinary(values: Floats) -> bool:
    return bool(((values == 0) | ((values > 1e-100) & (values < 1e100))).all())
