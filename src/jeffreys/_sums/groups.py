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
    NoCountsError,
    RowBlock,
    SparseBlock,
    block_of,
)
from jeffreys._utils.floating import MAX_ORDINARY, MIN_ORDINARY, SMALLEST, scaled_weights
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels, Steps

MAX_ABSORBED_ROWS = 64  # more are quicker to add up by themselves, and then to merge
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
        """Check the rows and add them up: by label into k groups, or else into one.

        A row is left out if its label is -1, or if it has no counts to normalize.
        """
        if rows.labels is None or rows.labels.min(initial=0) >= 0:
            with suppress(NoCountsError):
                return cls._of_counted_rows(rows, k, roots)
        rows.scan(0.0)  # so that an error has the row's own number
        kept = ~rows.is_blank() if rows.preprocessing.needs_counts else np.ones(rows.n, bool)
        if rows.labels is not None:
            kept &= rows.labels >= 0
        # A copy is quicker than weights of 0, which would rule out the kernel's fast route.
        return cls._of_counted_rows(rows[np.flatnonzero(kept)], k, roots)

    @classmethod
    def _of_counted_rows(cls, rows: RowBlock, k: int, roots: bool) -> "GroupSums":
        if rows.labels is None:
            order = None
            starts = np.array([0, rows.n], np.int64)
        else:
            # NumPy sorts 16-bit keys in linear time.
            order = np.argsort(rows.labels.astype(np.uint16 if k <= 2**16 else int), kind="stable")
            starts = np.concatenate([[0], np.cumsum(np.bincount(rows.labels, minlength=k))])
        shift = 0
        if rows.weights is not None and rows.weights.max(initial=0) > MAX_WEIGHT:
            shift = WEIGHT_SHIFT
            rows = rows.replace(weights=scaled_weights(rows.weights, -shift))
        a = np.empty((k, rows.d))
        m = np.empty((k, rows.d))
        weight = np.empty(k)
        rows.means(order, starts, a, m, weight, roots)
        mantissa, exponent = np.frexp(weight[:, None])
        high = np.hstack([_keep_occupied(a * mantissa, a > 0), m * mantissa, mantissa])
        return cls(high, np.zeros_like(high), np.where(mantissa > 0, exponent + shift, NO_WEIGHT))

    def merge(self, other: "GroupSums") -> "GroupSums":
        # Bring both sides to one exponent, at which their joint weight is still below 1.
        exponent = np.maximum(self.exponent, other.exponent)
        weights = [np.ldexp(part.high[:, -1:], part.exponent - exponent) for part in (self, other)]
        exponent = exponent + (weights[0] + weights[1] >= 1)
        own_shift = self.exponent - exponent
        other_shift = other.exponent - exponent
        high, error = two_sum(np.ldexp(self.high, own_shift), np.ldexp(other.high, other_shift))
        low = np.ldexp(self.low, own_shift) + np.ldexp(other.low, other_shift)
        low += error
        low[np.isinf(high)] = 0  # the log of an empty bin is -inf, whose error is NaN
        _keep_occupied(high[:, : self.d], self._occupied() | other._occupied())
        return GroupSums(high, low, exponent)

    @classmethod
    def of_weights(cls, weights: Floats) -> "GroupSums":
        """Return sums of no bins, which give rows their `shares` and are cheap to send."""
        mantissa, exponent = np.frexp(weights[:, None])
        return cls(mantissa, np.zeros_like(mantissa), exponent)

    def copy(self) -> "GroupSums":
        """Return one that `absorb` may change."""
        high, low = (np.array(part, order="C") for part in (self.high, self.low))
        return GroupSums(high, low, self.exponent.astype(np.int64))

    def absorb(self, X: Array, steps: Steps, weights: Floats | None, labels: Labels | None) -> bool:
        """Add a few ordinary rows in place. Of any others, return False and change nothing."""
        return (
            _backend.name != "python"
            and 0 < len(X) <= max(MAX_ABSORBED_ROWS, 2 * len(self.high))
            and X.size <= BLOCK_VALUES
            and _backend.sums.absorb(X, steps, weights, labels, self.high, self.low, self.exponent)
        )

    def shifted(self, exponent: Array) -> "GroupSums":
        """Multiply each group's weight by 2**exponent."""
        powers = np.where(self.high[:, -1:] > 0, self.exponent + exponent, NO_WEIGHT)
        return GroupSums(self.high, self.low, powers)

    def weights_alone(self) -> "GroupSums":
        return GroupSums(self.high[:, -1:].copy(), self.low[:, -1:].copy(), self.exponent)

    @property
    def d(self) -> int:
        return int(self.high.shape[1]) // 2

    def with_bins(self, order: Array) -> "GroupSums":
        columns = np.concatenate([order, self.d + order, [-1]])
        return GroupSums(self.high.take(columns, 1), self.low.take(columns, 1), self.exponent)

    def _occupied(self) -> Array:
        return self.high[:, : self.d] > 0

    def has_weight(self) -> Array:
        return self.high[:, -1] > 0

    def mixed_bins(self) -> Array:
        """Mark the bins that are empty in some of a group's rows, but not in all."""
        mixed: Array = self._occupied() & np.isneginf(self.high[:, self.d : -1])
        return mixed

    def means(self) -> tuple[Floats, Floats]:
        """Return a and m, each (k, d). A group with no weight gets ones and zeros."""
        sums = self.high + self.low
        weights = sums[:, -1:]
        a = np.minimum(sums[:, : self.d] / weights, np.finfo(float).max)
        m = sums[:, self.d : -1] / weights
        weightless = ~self.has_weight()
        a[weightless] = 1
        m[weightless] = 0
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


def sum_groups(dataset: Dataset, k: int, roots: bool) -> GroupSums:
    return dataset.reduce(GroupSums.of_rows, GroupSums.merge, k, roots, result_size=k * dataset.d)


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


def _keep_occupied(sums: Floats, occupied: Array) -> Floats:
    # Underflow must not make a bin look empty in every row.
    sums[occupied & (sums == 0)] = SMALLEST
    return sums


def _soft_sums(rows: RowBlock, matrix: Any) -> GroupSums:
    k = matrix.shape[1]
    given, count = checked_memberships(rows, matrix)
    dense = count > DENSE_SHARE * rows.n * k
    if dense and isinstance(rows, DenseBlock):
        sums = _by_product(rows, given.raw())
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
    exponent = np.where(high[:, -1] > 0, exponent, NO_WEIGHT)
    return GroupSums(high, np.zeros_like(high), exponent[:, None])


def _ordinary(values: Floats) -> bool:
    return bool(((values == 0) | ((values > MIN_ORDINARY) & (values < MAX_ORDINARY))).all())
