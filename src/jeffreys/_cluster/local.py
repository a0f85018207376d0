"""Assignment of rows in this process. Only the rows that change cluster move between the sums."""

from functools import partial

import numpy as np

from jeffreys import _backend
from jeffreys._cluster.update import new_sums
from jeffreys._data.block import RowBlock
from jeffreys._search.bounds import Bounds
from jeffreys._search.cache import BlockCache, span
from jeffreys._search.searcher import (
    ExhaustiveSearch,
    can_screen,
    screen_pays,
    table_cost,
    worth_probing,
)
from jeffreys._utils.types import Array, Floats, Labels

MOST_SHRINKAGE = 256  # a sum that falls this far below its peak has lost 8 bits, and is redone


class LocalAssignment:
    def __init__(self, workspace: BlockCache, k: int, algorithm: str) -> None:
        self._workspace, self._k, rows = workspace, k, workspace.rows
        self._may_screen = algorithm == "auto" and workspace.screenable and worth_probing(rows, k)
        self._labels = np.full(rows.n, -1, np.int32)
        self._sums = new_sums(k, rows.d)
        # The sums of positive terms, each with the most that it has held.
        positive = self._sums[:, : rows.d], self._sums[:, -2:-1]
        self._watched = [(sums, np.zeros(sums.shape)) for sums in positive]
        self._bounds: Bounds | None = None
        self._calls = self._next_probe = 0

    def labels(self) -> Labels:
        return self._labels

    def assign(self, centres: Floats) -> tuple[Floats, bool]:
        workspace, rows = self._workspace, self._workspace.rows
        route = self._choose_route(centres)
        moved, cost = 0, 0.0
        for change, count, work in workspace.pool.map(partial(self._part, route), workspace.parts):
            moved, cost = moved + count, cost + work
            if count:
                self._sums += change
        if self._bounds and cost > table_cost(rows.n, rows.d, self._k):
            self._bounds, self._next_probe = None, 4 * self._calls
        if moved:
            self._redo_shrunken_sums()
        return self._sums, moved > 0

    def _choose_route(self, centres: Floats) -> Bounds | ExhaustiveSearch:
        workspace, rows, k = self._workspace, self._workspace.rows, self._k
        self._calls += 1
        if not (self._may_screen and can_screen(rows, workspace.stats, centres)):
            self._bounds = None
        elif self._bounds:
            self._bounds.move_to(centres)
        elif self._calls >= self._next_probe:
            self._next_probe = 2 * self._calls
            trial = _backend.screen_search.NearestScreen(centres)
            if screen_pays(rows, trial, k):
                self._bounds = Bounds(workspace, centres)
        return self._bounds or ExhaustiveSearch(centres, rows)

    def _part(
        self, route: Bounds | ExhaustiveSearch, blocks: list[RowBlock]
    ) -> tuple[Floats, int, float]:
        change, moved, cost = np.zeros(self._sums.shape), 0, 0.0
        for block in blocks:
            self._workspace.pool.checkpoint()
            labels = self._labels[span(block)]
            old = labels.copy()
            if isinstance(route, Bounds):
                cost += route.assign(block, labels).cost(block.d)
            else:
                route.nearest(block, 1, labels, None)
            moved += block.move(old, labels, change)
        return change, moved, cost

    @np.errstate(under="ignore")
    def _redo_shrunken_sums(self) -> None:
        # Taking rows out of a sum leaves behind the rounding of its largest size.
        shrunken = np.zeros(self._k, bool)
        for sums, peaks in self._watched:
            np.maximum(peaks, sums, out=peaks)
            shrunken |= (sums < peaks * (1 / MOST_SHRINKAGE)).any(axis=1)
        if shrunken.any():
            workspace = self._workspace
            self._sums[shrunken] = 0
            for change in workspace.pool.map(partial(self._add_up, shrunken), workspace.parts):
                self._sums[shrunken] += change
            for sums, peaks in self._watched:
                peaks[shrunken] = sums[shrunken]

    def _add_up(self, clusters: Array, blocks: list[RowBlock]) -> Floats:
        sums = new_sums(int(clusters.sum()), self._workspace.rows.d)
        places = np.where(clusters, np.cumsum(clusters) - 1, -1).astype(np.int32)
        for block in blocks:
            self._workspace.pool.checkpoint()
            block.move(np.full(block.n, -1, np.int32), places[self._labels[span(block)]], sums)
        return sums
