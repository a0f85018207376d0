"""The restricted search, in which a row tries only a few centers. It is not exact.

A row is checked again once the centers near it have moved far enough to change its label. It is
then *stale*. docs/internals/start.md has the method.
"""

from typing import NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search.bisection import COPIED_VALUES, Scale, SplitTree
from jeffreys._search.searcher import Searcher
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

# The rows that the tree has misled are copied. So many values repay the tables of their search.
MISLED_VALUES = 2**22
# Centers with more values leave the cache, unless rows with the same candidates go together.
CACHED_VALUES = 2**16


class RestrictedStep(NamedTuple):
    """What the rows try in one iteration. By default, the stale ones try their candidates."""

    centers: Floats
    per_weight: Array  # (k,) float32: 1 over each cluster's weight, for Hartigan's rule; or 0
    drifts: Array  # (k,) float32: for each cluster, the sum so far of the moves of centers near it
    lists: Labels | None = None  # (k, length): what a cluster's rows try instead, its center first
    renews: bool = False  # every row is stale. Without lists, an exact search finds its candidates
    tree: SplitTree | None = None  # it first gives each row a cluster


class Candidates(NamedTuple):
    """What each row remembers."""

    labels: Labels
    centers: Labels  # (n, a few): its best ones, when it last tried a list
    expiries: Array  # float32: the drift of its cluster at which it becomes stale

    @classmethod
    def unlabeled(cls, n: int, k: int) -> Self:
        centers = np.zeros((n, min(k, _backend.search.MAX_CANDIDATES)), np.int32)
        return cls(np.full(n, -1, np.int32), centers, np.zeros(n, np.float32))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)

    def successor(self) -> "Candidates":
        return Candidates(*map(np.copy, self))

    def of(self, rows: RowBlock) -> "Candidates":
        return Candidates(*(array[rows.span()] for array in self))


class RestrictedSearcher:
    """One restricted step, for one block of rows."""

    def __init__(
        self, rows: RowBlock, stats: RowStats, step: RestrictedStep, pool: Pool, metric: Metric
    ) -> None:
        self._rows = rows.replace(start=0)
        self._stats = stats
        self._step = step
        self._k = len(step.centers)
        self._pool = pool
        self._metric = metric
        self._scale = scale = Scale.of(stats, rows.preprocessing)
        centers = step.centers if scale.factor == 1 else step.centers * scale.factor
        self._table = _backend.search.RestrictedTable(
            centers, scale.least, metric.name, step.per_weight, step.drifts
        )

    def relabel(self, candidates: Candidates) -> None:
        """Update `candidates` in place."""
        for rows in self._rows.windows():
            own = candidates.of(rows)
            if self._step.renews:
                self._renew(rows, own)
            self._search(rows, own)

    def _renew(self, rows: RowBlock, own: Candidates) -> None:
        step = self._step
        # A row without weight never becomes stale.
        own.expiries[:] = 0 if rows.weights is None else np.where(rows.weights > 0, 0, np.inf)
        if step.tree:
            step.tree.place(rows, own.labels, self._pool)
            # The tree has misled these rows, and no list would lead them back.
            misled = np.flatnonzero(own.labels < 0)
            if len(misled):
                for first, last in cut(len(misled), MISLED_VALUES / rows.d):
                    some = misled[first:last]
                    own.labels[some] = self._exact(rows[some]).labels(step.centers)
        elif step.lists is None:
            own.centers[:] = self._exact(rows).indices(step.centers, own.centers.shape[1])
        else:
            own.labels[own.labels < 0] = 0  # without a tree, one list serves all the rows

    def _exact(self, rows: RowBlock) -> Searcher:
        return Searcher(rows, self._stats, self._k, self._pool, metric=self._metric)

    def _search(self, rows: RowBlock, own: Candidates) -> None:
        lists = self._step.lists
        # Rows that will try the same centers go together.
        by_cluster = self._step.centers.size > CACHED_VALUES if lists is None else len(lists) > 1
        stale = _backend.search.stale_rows(own.labels, own.expiries, self._step.drifts, by_cluster)
        if self._scale.reads_in_place(rows):
            self._table.search(*self._scale.applied(rows), stale, stale, lists, rows.weights, *own)
            return

        def search_copies(span: tuple[int, int]) -> None:
            numbers = stale[slice(*span)]
            X, steps = self._scale.applied(rows[numbers])
            places = np.arange(len(numbers), dtype=np.int32)
            self._table.search(X, steps, places, numbers, lists, rows.weights, *own)

        self._pool.run(search_copies, cut(len(stale), COPIED_VALUES / rows.d))
