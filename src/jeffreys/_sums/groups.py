"""The weighted mean and mean log of hard or soft groups of rows, in a form that merges exactly."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import (
    BLOCK_VALUES,
    Dataset,
    DenseBlock,
    GroupMeans,
    NoCountsError,
    RowBlock,
    SparseBlock,
    block_of,
)
from jeffreys._utils.floating import MAX_ORDINARY, MIN_ORDINARY, SMALLEST, scaled_weights
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels

NO_WEIGHT = -(10**6)  # an exponent below any other
# The sum of many weights above this could overflow, so they are first divided by 2**WEIGHT_SHIFT.
MAX_WEIGHT = 2.0**950
WEIGHT_SHIFT = 64
DENSE_SHARE = 1 / 32  # of the memberships. If more are not 0, a product of matrices is quicker
PAIR_VALUES = 2 * BLOCK_VALUES  # in the rows that are copied at a time, to bound the memory


@dataclass(frozen=True)
class GroupSums:
    """For each group, [sum w y | sum w log y | sum w] = (high + low) * 2**exponent.

    The exponent keeps the stored weight below 1, so no sum overflows. `low` holds what rounding
    dropped, so the error does not grow with the number of merges. Sums made with `roots` have
    sqrt(y) in place of log y.
    """

    high: Floats
    low: Floats
    exponent: Array

    @classmethod
    def of_rows(cls, rows: RowBlock, k: int, roots: bool) -> "GroupSums":
        """Check the rows and add them up, in the groups of `group_means`."""
        rows, shift = with_summable_weights(rows)
        return cls.of_means(group_means(rows, k, roots)).shifted(shift)

    @classmethod
    def of_means(cls, means: GroupMeans) -> "GroupSums":
        k, d = means.a.shape
        shape = k, 2 * d + 1
        sums = cls(np.empty(shape), np.empty(shape), np.empty((k, 1), np.int64))
        _backend.sums.sums_of_means(means.a, means.m, means.weights, sums)
        return sums

    @classmethod
    def zeros(cls, k: int, d: int) -> "GroupSums":
        shape = k, 2 * d + 1
        return cls(np.zeros(shape), np.zeros(shape), np.zeros((k, 1), np.int64))

    def add(self, groups: Array, other: "GroupSums") -> None:
        """Add the groups of `other` in place to those with these distinct numbers."""
        _backend.sums.add_sums(self, groups.astype(np.int64, copy=False), other.aligned(), self.d)

    def merge(self, other: "GroupSums") -> "GroupSums":
        total = GroupSums(self.high.copy(), self.low.copy(), self.exponent.astype(np.int64))
        total.add(np.arange(len(self.high)), other)
        return total

    def folded(self) -> "GroupSums":
        """Add all the groups into one, by halves. These sums are overwritten on the way."""
        count = len(self.high)
        while count > 1:
            kept = (count + 1) // 2
            rest = slice(kept, count)
            upper = GroupSums(self.high[rest], self.low[rest], self.exponent[rest])
            self.add(np.arange(count - kept), upper)
            count = kept
        return GroupSums(self.high[:1].copy(), self.low[:1].copy(), self.exponent[:1].copy())

    @classmethod
    def of_weights(cls, weights: Floats) -> "GroupSums":
        """Return sums of no bins, which give rows their `shares` and are cheap to send."""
        mantissa, exponent = np.frexp(weights[:, None])
        return cls(mantissa, np.zeros_like(mantissa), exponent)

    def aligned(self) -> "GroupSums":
        """Arrays that Dask has sent may be unaligned, which the kernels refuse."""
        if self.high.flags.aligned and self.low.flags.aligned and self.exponent.flags.aligned:
            return self
        return GroupSums(self.high.copy(), self.low.copy(), self.exponent.copy())

    def shifted(self, exponent: Array | int) -> "GroupSums":
        """Multiply each group's weight by 2**exponent."""
        return GroupSums(self.high, self.low, self.exponent + exponent)

    def weights_alone(self) -> "GroupSums":
        return GroupSums(self.high[:, -1:].copy(), self.low[:, -1:].copy(), self.exponent)

    @property
    def d(self) -> int:
        return int(self.high.shape[1]) // 2

    def has_weight(self) -> Array:
        return self.high[:, -1] > 0

    def mixed_bins(self) -> Array:
        """Mark the bins that are empty in some of a group's rows, but not in all."""
        mixed: Array = (self.high[:, : self.d] > 0) & np.isneginf(self.high[:, self.d : -1])
        return mixed

    def means(self) -> tuple[Floats, Floats]:
        """Return a and m, each (k, d). A group with no weight gets those of a uniform row."""
        k = len(self.high)
        a = np.empty((k, self.d))
        m = np.empty((k, self.d))
        _backend.sums.means_of_sums(self.aligned(), np.arange(k, dtype=np.int64), a, m)
        weightless = ~self.has_weight()
        a[weightless] = 1 / self.d
        m[weightless] = -np.log(self.d)
        return a, m

    def shares(self, rows: RowBlock) -> Floats:
        """Return each row's part of its group's weight."""
        group = np.zeros(rows.n, int) if rows.labels is None else rows.labels
        if rows.weights is None:
            return np.asarray(np.ldexp(1.0, -self.exponent[:, 0]) / self.high[:, -1]).take(group)
        shares = np.ldexp(rows.weights, -self.exponent[group, 0]) / self.high[group, -1]
        return np.where(rows.weights > 0, shares, 0.0)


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
        groups = stored.bins
        fractions, powers = np.frexp(stored.data)
        if rows.weights is not None:  # the plain product could underflow or overflow
            row_fractions, row_powers = np.frexp(rows.weights[numbers])
            kept = row_fractions > 0
            numbers = numbers[kept]
            groups = groups[kept]
            fractions = (fractions * row_fractions)[kept]
            powers = (powers + row_powers)[kept]
        exponent = np.full(given.d, NO_WEIGHT, powers.dtype)
        np.maximum.at(exponent, groups, powers)
        weights = np.maximum(np.ldexp(fractions, powers - exponent[groups]), SMALLEST)
        return cls(numbers, groups, weights, exponent)

    def copies(self, rows: RowBlock) -> Iterator[RowBlock]:
        """Yield the rows, each once for every group that it is in."""
        for first, last in cut(len(self.rows), PAIR_VALUES / rows.row_cost):
            copied = rows[self.rows[first:last]]
            yield copied.replace(labels=self.groups[first:last], weights=self.weights[first:last])


def sorted_by_group(rows: RowBlock, k: int) -> tuple[Labels | None, Labels]:
    """Return `order` and `starts`, so that group j is the rows order[starts[j]:starts[j + 1]]."""
    if rows.labels is None:
        return None, np.array([0, rows.n], np.int32)
    return _backend.search.sort_by_label(np.require(rows.labels, np.int32, ["C", "A"]), k)


def with_summable_weights(rows: RowBlock) -> tuple[RowBlock, int]:
    """Return rows whose weights have a finite sum, and the power of 2 that they were divided by."""
    if rows.weights is None or rows.weights.max(initial=0) <= MAX_WEIGHT:
        return rows, 0
    return rows.replace(weights=scaled_weights(rows.weights, -WEIGHT_SHIFT)), WEIGHT_SHIFT


def group_means(
    rows: RowBlock, k: int, roots: bool, sorting: tuple[Labels | None, Labels] | None = None
) -> GroupMeans:
    """Check the rows and average them: by label in k groups, or else in one.

    A row is left out if its label is -1, or if it has no counts to normalize. `sorting` is the
    result of `sorted_by_group`, if that is known.
    """
    # To look for rows with no counts first would cost every call a pass.
    with suppress(NoCountsError):
        return rows.means(*(sorting or sorted_by_group(rows, k)), roots)
    rows.scan(0.0)  # a bad value may come after the first such row
    labels = np.where(rows.is_blank(), -1, 0 if rows.labels is None else rows.labels)
    return rows.means(*sorted_by_group(rows.replace(labels=labels), k), roots)


def sum_soft_groups(dataset: Dataset, memberships: Any) -> GroupSums:
    size = memberships.shape[1] * dataset.d
    return dataset.reduce_beside(memberships, _soft_sums, GroupSums.merge, result_size=size)


def checked_memberships(rows: RowBlock, matrix: Any) -> tuple[RowBlock, int]:
    """Return the memberships of these rows, and how many are not 0."""
    given = block_of(matrix, "memberships", rows.start)
    return given, given.n * given.d - given.scan(0.0).empty_bins


def two_sum(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return x + y as it is rounded, and exactly what the rounding dropped (Knuth's TwoSum)."""
    total = x + y
    taken = total - x
    return total, (x - (total - taken)) + (y - taken)


def _soft_sums(rows: RowBlock, matrix: Any) -> GroupSums:
    k = matrix.shape[1]
    given, count = checked_memberships(rows, matrix)
    dense = count > DENSE_SHARE * rows.n * k
    if dense and isinstance(rows, DenseBlock):
        sums = _by_product(rows, given.dense())
        if sums is not None:
            return sums
    pairs = Memberships.of(rows, given)
    rows.scan(0.0)
    if dense:  # a pass for each group, which copies no row
        columns = np.zeros((k, rows.n))
        columns[pairs.groups, pairs.rows] = pairs.weights
        each = [GroupSums.of_rows(rows.replace(weights=column), 1, False) for column in columns]
        sums = GroupSums(
            np.vstack([group.high for group in each]),
            np.vstack([group.low for group in each]),
            np.vstack([group.exponent for group in each]),
        )
    else:
        parts = (GroupSums.of_rows(part, k, False) for part in pairs.copies(rows))
        sums = reduce(GroupSums.merge, parts)
    return sums.shifted(pairs.exponent[:, None])


def _by_product(rows: DenseBlock, matrix: Array) -> GroupSums | None:
    """Return None unless the kernel can take these rows, and these weights are safe to multiply."""
    shares = np.array(matrix, np.float64, order="C")
    weights = rows.weights
    if _backend.name == "python" or not _ordinary(shares.max(axis=0)):
        return None
    if weights is not None:
        if not _ordinary(weights):
            return None
        occupied = (shares[weights > 0] > 0).any(axis=0)
        shares *= weights[:, None]
        if (occupied & (shares.max(axis=0) < MIN_ORDINARY)).any():
            return None
    exponent = np.frexp(shares.sum(axis=0))[1] + 1
    shares *= np.ldexp(1.0, -exponent)
    high = np.empty((len(exponent), 2 * rows.d + 1))
    if not _backend.sums.shared_sums(rows.X, rows.preprocessing, shares, high):
        return None
    return GroupSums(high, np.zeros_like(high), exponent[:, None].astype(np.int64))


def _ordinary(values: Floats) -> bool:
    return bool(((values == 0) | ((values > MIN_ORDINARY) & (values < MAX_ORDINARY))).all())
