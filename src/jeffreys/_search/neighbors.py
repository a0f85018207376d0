"""The nearest of many rows: by a tree where that pays, and otherwise by trying them all."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from jeffreys._data import Dataset, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search.copies import Copies
from jeffreys._search.frames import main_share
from jeffreys._search.routes import (
    MAX_SKETCHED_BINS,
    TABLE_VALUES,
    WIDE_BINS,
    can_estimate,
    takes_tiles,
)
from jeffreys._search.searcher import Searcher
from jeffreys._search.tree import BOX_PAIRS, RowTree, TreeSearch, pairs_for
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array

Found: TypeAlias = tuple[Array, Array]

# A tree has nothing to prune among fewer rows. One for a single call must also repay its building.
MIN_ROWS_FOR_A_KEPT_TREE = 256
MIN_ROWS_FOR_A_TREE = 2048
# An index promises to add at most half the size of its rows. A tree for one call may take more.
TREE_SHARE = 0.495
MIN_TREE_BYTES = 32
# A call with fewer pairs of a query and a row is over before it would have found the copies.
MIN_PAIRS_FOR_COPIES = 2**22
# Building a tree takes as long as a plain search for about 2 queries for each code of a sketch. It
# is tried with so many queries for each code that a failure wastes a twentieth; or a third, if the
# axes of the boxes hold most of the rows' variance, so that it is likely to prune.
SAFE_QUERIES = 48
PROMISING_QUERIES = 6
PROMISING_SHARE = 0.7
# So many queries tell whether a tree prunes. They are at most an eighth of all.
PROBES = 16
# Among wide rows, a query that the tree cannot prune takes as long as ten that go by tiles.
WIDE_PROBES = 2
WIDE_OPENING_QUERIES = 10
# The rule counts in rows of a plain search. These are the costs of a stage and of an opened row.
STAGE_COST = 12
OPENING_COST = 16
# A task must repay waking a thread, and be short enough for Ctrl-C.
MIN_TASK_COST = 2**19
MAX_TASK_COST = 2**23
# Each part of a plain search runs the direct formula for its own neighbors, so it has this many
# rows for each of them. Wide rows get fewer, or their table would be several times their own size.
ROWS_PER_NEIGHBOR = 256
WIDE_ROWS_PER_NEIGHBOR = 16
# With fewer rows in a table, to pack the other side again for each would outweigh the product.
MIN_TABLED_ROWS = 32


class Aids(NamedTuple):
    """What is made beforehand to search some rows faster. It does not hold them."""

    copies: Copies | None = None
    tree: RowTree | None = None  # over the rows that are no later copies


class Neighbors:
    """Prepared rows in memory, with their aids."""

    def __init__(self, rows: RowBlock, aids: Aids, metric: Metric) -> None:
        self._rows = rows
        self._copies, self._tree = aids
        self._metric = metric
        self._n = len(self._copies.searched) if self._copies else rows.n

    @staticmethod
    def aids_to_keep(rows: RowBlock, stats: RowStats, pool: Pool, metric: Metric) -> Aids:
        if rows.n < MIN_ROWS_FOR_A_KEPT_TREE:
            return Aids()
        usable = _can_sketch(rows, stats, metric)
        pairs = pairs_for(rows, TREE_SHARE * rows.raw().nbytes - 4096) if usable else 0
        return _aids(rows, stats, metric, pairs, pool)

    @classmethod
    def for_queries(
        cls,
        rows: RowBlock,
        stats: RowStats,
        queries: Dataset,
        pool: Pool,
        metric: Metric,
    ) -> Self:
        """Build a tree if it is likely to pay, or if so many queries would hardly notice it."""
        if rows.n < MIN_ROWS_FOR_A_TREE:
            return cls(rows, Aids(), metric)
        pairs = _pairs_that_pay(rows, queries.n) if _can_sketch(rows, stats, metric) else 0
        if not pairs and queries.n * rows.n < MIN_PAIRS_FOR_COPIES:
            return cls(rows, Aids(), metric)
        return cls(rows, _aids(rows, stats, metric, pairs, pool), metric)

    def nearest(self, queries: RowBlock, stats: RowStats, count: int, pool: Pool) -> Found:
        """Return up to `count` divergences for each query, and their rows in the whole input."""
        count = min(count, self._rows.n)
        values, indices = self._search(queries, stats, min(count, self._n), pool)
        if self._copies:
            values, indices = self._copies.restored(values, indices, count)
        return values, np.add(indices, self._rows.start, dtype=np.intp)

    def _search(self, queries: RowBlock, stats: RowStats, count: int, pool: Pool) -> Found:
        rows, metric = self._rows, self._metric
        if self._tree and queries.n and can_estimate(queries, stats, metric):
            search = TreeSearch(self._tree, rows, queries, _least(rows, stats), metric, count)
            if self._finish(search, pool):
                return search.values, search.indices

        def among(others: RowBlock) -> Found:
            searcher = Searcher(queries, stats, others.n, pool, metric=metric)
            return searcher.nearest(others, min(count, others.n))

        def within(span: tuple[int, int]) -> Found:
            numbers = self._copies.searched[slice(*span)] if self._copies else None
            values, indices = among(rows[slice(*span) if numbers is None else numbers])
            return values, indices + span[0] if numbers is None else numbers[indices]

        cost = max(rows.row_cost, queries.row_cost * metric.lacks_product)
        per_neighbor = WIDE_ROWS_PER_NEIGHBOR if _are_wide(rows) else ROWS_PER_NEIGHBOR
        most = max(TABLE_VALUES / cost, per_neighbor * count)
        if (rows.n <= most or takes_tiles(queries, rows, stats, metric)) and not self._copies:
            return among(rows)
        return merge_nearest(map(within, cut(self._n, most)), count)

    def _finish(self, search: TreeSearch, pool: Pool) -> bool:
        """Answer a few queries, and then the rest, unless a plain search would be faster."""
        m = len(search.values)
        numbers = np.arange(m, dtype=np.int32)
        are_wide = _are_wide(self._rows)
        probes = numbers[:: max(m // (WIDE_PROBES if are_wide else PROBES), 8)].copy()
        work = search.answer(probes, pool)
        if m == 1:
            return True
        cost = (STAGE_COST * work.stages + OPENING_COST * work.opened) / work.queries + 1
        # A plain search must first pack every row, which costs as much as 7 queries for each bin.
        packing = WIDE_OPENING_QUERIES if are_wide else 7 * self._rows.d
        if cost > self._n * (1 + packing / m):
            return False
        rest = np.delete(numbers, probes)
        if m * work.opened / work.queries > self._n / 8:  # many queries will open the same rows
            rest = search.in_tree_order(rest, pool)
        task_cost = min(max(cost * m / 16, MIN_TASK_COST), MAX_TASK_COST)
        tasks = cut(len(rest), task_cost / cost)
        pool.run(lambda span: search.answer(rest[slice(*span)], pool), tasks)
        return True


def _are_wide(rows: RowBlock) -> bool:
    return rows.d > WIDE_BINS and not rows.stays_sparse


def _can_sketch(rows: RowBlock, stats: RowStats, metric: Metric) -> bool:
    return rows.d <= MAX_SKETCHED_BINS and can_estimate(rows, stats, metric)


def _aids(rows: RowBlock, stats: RowStats, metric: Metric, pairs: int, pool: Pool) -> Aids:
    copies = Copies.of_rows(rows, pool)
    some = copies.searched if copies else None
    least = _least(rows, stats)
    return Aids(copies, RowTree.of_rows(rows, least, metric, pairs, pool, some) if pairs else None)


def _pairs_that_pay(rows: RowBlock, queries: int) -> int:
    """Return the pairs of codes of a tree for so many queries, or 0 if none would pay."""
    pairs = pairs_for(rows, max(TREE_SHARE * rows.raw().nbytes, MIN_TREE_BYTES * rows.n))
    queries_per_code = queries / max(2 * pairs, 64)  # the sorting costs as much as 64 codes
    if not pairs or queries_per_code < PROMISING_QUERIES:
        return 0
    if queries_per_code < SAFE_QUERIES and main_share(rows, 2 * BOX_PAIRS) < PROMISING_SHARE:
        return 0
    return pairs


def _least(rows: RowBlock, stats: RowStats) -> float:
    return stats.prepared_range(rows.preprocessing)[0]


def tabled_parts(rows: RowBlock) -> list[RowBlock]:
    """Cut wide rows so that the table of each part takes a bounded amount of memory."""
    return rows.blocks(max(TABLE_VALUES / rows.d, MIN_TABLED_ROWS)) if _are_wide(rows) else [rows]


def merge_nearest(parts: Iterable[Found], count: int) -> Found:
    """Return the `count` nearest, from those in each part of the rows. Ties go to the earliest."""

    def merge(early: Found, late: Found) -> Found:
        values, indices = map(np.hstack, zip(early, late, strict=True))
        best = np.argsort(values, axis=1, kind="stable")[:, :count]
        return np.take_along_axis(values, best, 1), np.take_along_axis(indices, best, 1)

    return reduce(merge, parts)
