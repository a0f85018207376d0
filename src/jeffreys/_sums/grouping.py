"""Add up the labeled groups of a dataset, in a time that does not grow with their number.

With few groups, each block of rows gives sums for all of them. With many, those sums would cost
more than the rows. The rows are then sorted by group, and threads share the groups.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jeffreys._data import (
    BLOCK_VALUES,
    Dataset,
    DenseBlock,
    GroupMeans,
    LocalDataset,
    NoCountsError,
    RowBlock,
    WindowedDataset,
)
from jeffreys._sums.groups import GroupSums, group_means, sorted_by_group, with_summable_weights
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Labels

# Threads share one group in pieces. Each has so many values and rows that it repays its merging.
PIECE_VALUES = 2**19
MIN_PIECE_ROWS = 64
MAX_FEW_VALUES = 2**15  # bins in all the groups. So few sums cost little beside a block of rows
# A group is too large for one thread if it has this share of the rows, and more than a block.
LARGE_SHARE = 1 / 256
# Rows that are slow to pick at random are sorted a part at a time. A part has this many rows for
# each group, which takes as much memory as the sums do, and repays adding to them.
PART_ROWS_PER_GROUP = 4
MAX_SORTED_ROWS = 2**31 - 1  # their numbers are int32


def has_many_groups(k: int, d: int) -> bool:
    return k > 1 and k * d > MAX_FEW_VALUES


def can_sort_at_once(rows: RowBlock) -> bool:
    return rows.is_quick_to_pick and rows.n <= MAX_SORTED_ROWS


def sum_groups(dataset: Dataset, k: int, roots: bool) -> GroupSums:
    rows = dataset.in_memory
    if isinstance(rows, DenseBlock) and rows.labels is None and rows.n * rows.d > BLOCK_VALUES:
        with suppress(NoCountsError):  # the blocks below leave out the rows with no counts
            return dataset.reduce_windows(_by_pieces, GroupSums.merge, roots)
    if not has_many_groups(k, dataset.d):
        return _by_blocks(dataset, k, roots)
    if rows and can_sort_at_once(rows):
        assert isinstance(dataset, WindowedDataset)
        return _by_sorting(rows, k, roots, dataset.pool)
    total = GroupSums.zeros(k, dataset.d)
    if isinstance(dataset, WindowedDataset):
        for part in _parts(dataset, k):
            total.add(*_SomeSums.of_rows(part, roots, dataset.pool))
    else:
        total.add(*dataset.reduce(_SomeSums.of_rows, _SomeSums.merge, roots))
    return total


def means_by_sorting(rows: RowBlock, k: int, roots: bool, pool: Pool) -> GroupMeans:
    """As `group_means`, but the threads also share the rows of each large group."""
    order, starts = sorted_by_group(rows, k)
    max_rows = max(LARGE_SHARE * rows.n, BLOCK_VALUES / rows.row_cost)
    large = np.flatnonzero(np.diff(starts) > max_rows)
    if not len(large):
        return group_means(rows, k, roots, (order, starts))
    places = np.full(k + 1, -1, np.int32)  # the spare one is for the label -1
    places[large] = np.arange(len(large))
    large_labels = places[rows.labels]
    small_labels = np.where(large_labels < 0, np.asarray(rows.labels), -1)
    a, m, weights, has_empty_bins = group_means(rows.replace(labels=small_labels), k, roots)
    sums = _by_blocks(LocalDataset(rows.replace(labels=large_labels), pool), len(large), roots)
    own_a, own_m = sums.means()
    kept = sums.has_weight()
    a[large[kept]] = own_a[kept]
    m[large[kept]] = own_m[kept]
    both_parts = np.column_stack([sums.high[:, -1], sums.low[:, -1]])
    weights[large] = np.ldexp(both_parts, sums.exponent.astype(np.intc))
    return GroupMeans(a, m, weights, has_empty_bins or bool(np.isinf(own_m).any()))


def renumbered(labels: Labels) -> tuple[Array, Labels]:
    """Return the groups that have rows, and labels that count only those. The label -1 stays."""
    if labels.max(initial=-1) < len(labels):  # a count is then quicker than a sort
        is_used = np.bincount(labels[labels >= 0]) > 0
        new_labels = np.append(is_used.cumsum() - 1, -1).astype(np.int32)
        return np.flatnonzero(is_used).astype(np.int64), new_labels[labels]
    groups, places = np.unique(labels, return_inverse=True)
    skipped = int(groups.searchsorted(0))
    return groups[skipped:].astype(np.int64), (places - skipped).astype(np.int32)


def _by_blocks(dataset: Dataset, k: int, roots: bool) -> GroupSums:
    return dataset.reduce(GroupSums.of_rows, GroupSums.merge, k, roots, result_size=k * dataset.d)


def _by_pieces(rows: RowBlock, roots: bool) -> GroupSums:
    rows, shift = with_summable_weights(rows)
    ends = [last for _, last in cut(rows.n, max(PIECE_VALUES / rows.d, MIN_PIECE_ROWS))]
    means = rows.means(None, np.array([0, *ends], np.int32), roots)
    return GroupSums.of_means(means).folded().shifted(shift)


def _by_sorting(rows: RowBlock, k: int, roots: bool, pool: Pool) -> GroupSums:
    rows, shift = with_summable_weights(rows)
    return GroupSums.of_means(means_by_sorting(rows, k, roots, pool)).shifted(shift)


def _parts(dataset: WindowedDataset, k: int) -> Iterator[RowBlock]:
    size = min(max(PART_ROWS_PER_GROUP * k, BLOCK_VALUES / dataset.d), MAX_SORTED_ROWS)
    for window in dataset.windows():
        if can_sort_at_once(window):
            yield window
        else:
            yield from (rows.in_row_major_order() for rows in window.blocks(size))


class _SomeSums(NamedTuple):
    """The sums of only those groups that a part of the rows has."""

    groups: Array
    sums: GroupSums

    @classmethod
    def of_rows(cls, rows: RowBlock, roots: bool, pool: Pool | None = None) -> "_SomeSums":
        assert rows.labels is not None
        groups, labels = renumbered(rows.labels)
        rows = rows.replace(labels=labels)
        return cls(groups, _by_sorting(rows, len(groups), roots, pool or Pool(1)))

    def merge(self, other: "_SomeSums") -> "_SomeSums":
        groups = np.union1d(self.groups, other.groups)
        total = GroupSums.zeros(len(groups), self.sums.d)
        for part in self, other:
            total.add(groups.searchsorted(part.groups), part.sums)
        return _SomeSums(groups, total)
