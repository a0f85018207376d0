"""The restricted search: a row tries only a few centers, and only when it is due. It is not exact.

docs/internals/start.md defines lists, rivals, leads and clocks.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import DenseBlock, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search.bisection import Scale, SplitTree
from jeffreys._search.bounds import Changes
from jeffreys._search.searcher import Searcher
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

WINDOW_VALUES, MAX_WINDOW_ROWS = 2**26, 2**19  # a window's rows are read out of order
TASK_PRODUCTS = 2**22, 2**26  # the least that repays a thread, and the most
LOST_VALUES = 2**22  # of the lost rows that are copied at a time
OPENING = 16  # centers, that cost as much as to read and prepare a row
CACHED_VALUES = 2**16  # of centers. Beyond them, rows that have the same rivals must go together


class Round(NamedTuple):
    """What the rows try in one iteration. By default, those that are due try their rivals."""

    centers: Floats
    per_weight: Array  # (k,) float32: 1 over each cluster's weight, for Hartigan's rule; or 0
    clocks: Array  # (k,) float32
    lists: Labels | None = None  # (k, length): what a cluster's rows try instead, its center first
    afresh: bool = False  # every row is due. Without lists, an exact search renews its rivals
    tree: SplitTree | None = None  # it first gives each row a cluster


class RowStates(NamedTuple):
    labels: Labels
    rivals: Labels  # (n, a few)
    due: Array  # float32

    @classmethod
    def unplaced(cls, n: int, k: int) -> Self:
        rivals = np.zeros((n, min(k, _backend.search.MAX_RIVALS)), np.int32)
        return cls(np.full(n, -1, np.int32), rivals, np.zeros(n, np.float32))

    def of(self, rows: RowBlock) -> "RowStates":
        return RowStates(*(array[rows.span()] for array in self))


class RestrictedSearcher:
    def __init__(self, rows: RowBlock, stats: RowStats, k: int, pool: Pool, metric: Metric) -> None:
        self.rows, self.k, self.pool, self.metric = rows.replace(start=0), k, pool, metric
        self._stats, self._scale = stats, Scale.of(stats, rows.preprocessing)

    def relabel(self, states: RowStates, now: Round) -> Iterator[Changes]:
        """Update `states` in place, and yield the changes in each window of the rows."""
        centers = now.centers if self._scale.factor == 1 else now.centers * self._scale.factor
        table = _backend.search.RestrictedTable(
            centers, self._scale.least, self.metric.name, now.per_weight, now.clocks
        )
        for rows in self.rows.blocks(min(WINDOW_VALUES / self.rows.d, MAX_WINDOW_ROWS)):
            own = states.of(rows)
            before = own.labels.copy()
            self._renew(rows, own, now)
            self._search(rows, own, now, table)
            changes = _backend.sums.changed_rows(before, own.labels, rows.weights, self.k)
            yield Changes(rows, *changes)

    def _renew(self, rows: RowBlock, states: RowStates, now: Round) -> None:
        if now.afresh:
            states.due[:] = 0 if rows.weights is None else np.where(rows.weights > 0, 0, np.inf)
        if now.tree:
            losses, states.labels[:] = now.tree.descend(rows, self.pool)
            # The tree has misled these rows, and no list would lead them back.
            lost = np.flatnonzero(losses > now.tree.reaches[states.labels])
            for first, last in cut(len(lost), LOST_VALUES / rows.d) if len(lost) else ():
                some = lost[first:last]
                states.labels[some] = self._exact(rows[some]).labels(now.centers)
        elif now.afresh and now.lists is not None:
            states.labels[states.labels < 0] = 0  # without a tree, one list serves all the rows
        elif now.afresh:
            states.rivals[:] = self._exact(rows).indices(now.centers, states.rivals.shape[1])

    def _exact(self, rows: RowBlock) -> Searcher:
        return Searcher(rows, self._stats, self.k, self.pool, metric=self.metric)

    def _search(
        self,
        rows: RowBlock,
        states: RowStates,
        now: Round,
        table: "_backend.search.RestrictedTable",
    ) -> None:
        numbers = _backend.search.due_rows(states.labels, states.due, now.clocks)
        if now.centers.size > CACHED_VALUES if now.lists is None else len(now.lists) > 1:
            numbers = numbers.take(
                _backend.search.sort_by_label(states.labels.take(numbers), self.k)[0]
            )

        def search(span: tuple[int, int]) -> None:
            part, some = rows, numbers[slice(*span)]
            places = some
            if not (isinstance(rows, DenseBlock) and self._scale.factor == 1):
                part, places = rows[some], np.arange(len(some), dtype=np.int32)
            table.search(*self._scale.applied(part), places, some, now.lists, rows.weights, *states)

        cost = (rows.d + 16) * (OPENING + (8 if now.lists is None else now.lists.shape[1]))
        products = min(max(len(numbers) * cost / 4, TASK_PRODUCTS[0]), TASK_PRODUCTS[1])
        self.pool.run(search, cut(len(numbers), products / cost))
