"""The nearest of many rows: by a tree where that pays, and otherwise by trying them all."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from jeffreys._data import RAW, Dataset, DenseBlock, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search import costs
from jeffreys._search.copies import Copies
from jeffreys._search.frames import main_share
from jeffreys._search.routes import can_estimate
from jeffreys._search.searcher import Searcher
from jeffreys._search.tree import BOX_PAIRS, RowTree, TreeSearch, pairs_for
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

Found: TypeAlias = tuple[Array, Array]

MIN_KEPT, MIN_PLANTED = 256, 2048  # rows, of a tree that is kept, and of one for a single call
ROOM = 0.495  # of the rows' size
MIN_ROOM = 32  # bytes a row, of a tree that is not kept
MIN_PAIRS = 2**22  # of a query and a row, for which one call looks for copies
PROBES = 32
# The shares of a plain search's cost that may be wasted on a tree that then fails.
PROBE_RISK, BUILD_RISK, PROMISING_RISK = 0.02, 0.05, 0.25
PROMISING_SHARE = 0.7  # of the rows' variance, along the axes of the boxes
TASK_CYCLES = 2e6, 5e7  # the least that repays a thread, and the most
WINDOW_VALUES = 2**23  # a plain search holds about 30 bytes for each


class Aids(NamedTuple):
    """What is made beforehand to search some rows faster. It does not hold them."""

    copies: Copies | None = None
    tree: RowTree | None = None  # over the rows that are no later copies


class Neighbors:
    """Prepared rows in memory, with their aids."""

    def __init__(self, rows: RowBlock, aids: Aids, metric: Metric) -> None:
        self._rows, (self._copies, self._tree), self._metric = rows, aids, metric
        self._n = len(self._copies.searched) if self._copies else rows.n

    @staticmethod
    def aids_to_keep(rows: RowBlock, stats: RowStats, pool: Pool, metric: Metric) -> Aids:
        if rows.n < MIN_KEPT:
            return Aids()
        usable = can_estimate(rows, stats, metric)
        pairs = pairs_for(rows, ROOM * rows.raw().nbytes - 4096) if usable else 0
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
        if rows.n < MIN_PLANTED:
            return cls(rows, Aids(), metric)
        pairs = _pairs_that_pay(rows, queries.n, metric) if can_estimate(rows, stats, metric) else 0
        if not pairs and queries.n * rows.n < MIN_PAIRS:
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

        cost = max(rows.row_cost, queries.row_cost * metric.has_logs_of_pairs)
        most = max(WINDOW_VALUES / cost, 256 * count)
        if rows.n <= most and not self._copies:
            return among(rows)
        return merge_nearest(map(within, cut(self._n, most)), count)

    def _finish(self, search: TreeSearch, pool: Pool) -> bool:
        """Answer a few queries, and then the rest, unless a plain search would be faster."""
        m, n, d = len(search.values), self._n, self._rows.d
        numbers = np.arange(m, dtype=np.int32)
        if m == 1:
            search.answer(numbers, pool)
            return True
        step, works, prices = max(m // PROBES, 8), [], costs.PRICES[self._metric]
        for number in range(step // 2 % m, m, step):
            works.append(search.answer(numbers[number : number + 1], pool))
            numbers[number] = -1
            work = costs.TreeWork(*(sum(each) / len(works) for each in zip(*works, strict=True)))
            # Queries that follow each other open the same rows, if there are enough of them.
            work = work._replace(opened=work.opened * min(0.25 + 4 * n / (m * work.opened + 1), 1))
            each, plain = prices.tree(work, d), prices.plain(m, n, d, work)
            if each * len(works) > PROBE_RISK * plain:
                break
        if each * (m - len(works)) > plain:
            return False
        numbers = numbers[numbers >= 0]
        if m * work.opened > n / 8:
            numbers = search.in_tree_order(numbers, pool)
        least, most = TASK_CYCLES
        tasks = cut(len(numbers), min(max(each * m / 16, least), most) / each)
        pool.run(lambda span: search.answer(numbers[slice(*span)], pool), tasks)
        return True


def _aids(rows: RowBlock, stats: RowStats, metric: Metric, pairs: int, pool: Pool) -> Aids:
    copies = Copies.of_rows(rows, pool)
    some, least = copies.searched if copies else None, _least(rows, stats)
    return Aids(copies, RowTree.of_rows(rows, least, metric, pairs, pool, some) if pairs else None)


def _pairs_that_pay(rows: RowBlock, queries: int, metric: Metric) -> int:
    pairs = pairs_for(rows, max(ROOM * rows.raw().nbytes, MIN_ROOM * rows.n))
    plain = costs.PRICES[metric].plain(queries, rows.n, rows.d)
    if not pairs or (risk := costs.build_cost(rows.n, rows.d, 2 * pairs) / plain) > PROMISING_RISK:
        return 0
    return 0 if risk > BUILD_RISK and main_share(rows, 2 * BOX_PAIRS) < PROMISING_SHARE else pairs


def nearest_others(
    centers: Floats, count: int, metric: Metric, pool: Pool, own: Labels | None = None
) -> Labels:
    """For each center, or those in `own`: its number and its nearest others', `count` in all."""
    rows = DenseBlock(centers if own is None else centers[own], RAW, "centers")
    own = np.arange(rows.n, dtype=np.int32) if own is None else own
    searcher = Searcher(rows, rows.scan(0.0), len(centers), pool, metric=metric)
    lists = searcher.indices(centers, min(count, len(centers)))
    # A copy of a center may come before it.
    lists = np.where(lists == own[:, None], lists[:, :1], lists)
    lists[:, 0] = own
    return lists


def _least(rows: RowBlock, stats: RowStats) -> float:
    return stats.prepared_range(rows.preprocessing)[0]


def merge_nearest(parts: Iterable[Found], count: int) -> Found:
    """Return the `count` nearest, from those in each part of the rows. Ties go to the earliest."""

    def merge(early: Found, late: Found) -> Found:
        values, indices = map(np.hstack, zip(early, late, strict=True))
        best = np.argsort(values, axis=1, kind="stable")[:, :count]
        return np.take_along_axis(values, best, 1), np.take_along_axis(indices, best, 1)

    return reduce(merge, parts)
