"""The one place that chooses a route. All routes give the same nearest centres."""

import numpy as np

from jeffreys._data import DenseBlock, RowBlock, RowStats, SparseBlock
from jeffreys._search.bounds import BoundedSearch
from jeffreys._search.cache import BlockCache
from jeffreys._search.costs import ScreenWork, exhaustive_cost, screen_cost
from jeffreys._search.exhaustive import ExhaustiveSearch, dense_centres
from jeffreys._search.screen import ScreenedSearch, can_screen
from jeffreys._search.seeds import ExhaustiveTrial, ScreenedTrial
from jeffreys._utils.types import Floats

# A probe tries the screen on one row in PROBE_ROWS, and on PROBE_ROWS at most: under 1% of a
# large search. Its Python alone takes some 4e4 cycles, so the smallest searches go without.
PROBE_ROWS = 128
LEAST_PROBED_COST = 1e6


class Router:
    """Picks routes from these rows to k centres. With `exhaustive`, a search tries every one.

    `stats` must also cover centres that are given as a block.
    """

    def __init__(self, rows: RowBlock, stats: RowStats, k: int, exhaustive: bool) -> None:
        self._rows, self._stats, self._k = rows, stats, k
        self._screenable = can_screen(rows, stats)
        self._may_screen = (
            self._screenable and not exhaustive and self._cost(rows.n) > LEAST_PROBED_COST
        )
        # For the iterations of a run.
        self._bounded: BoundedSearch | None = None
        self._iteration = self._next_probe = 0

    def for_pairs(self, centres: Floats | RowBlock) -> ExhaustiveSearch:
        if isinstance(centres, RowBlock):
            mixed = self._stats.prepared_range(self._rows.preprocessing)[0] < 1e-300
        else:  # only edited centres differ in their empty bins
            mixed = not centres.all() and bool(((centres > 0) != (centres[0] > 0)).any())
        return ExhaustiveSearch(centres, self._rows, mixed)

    def for_one_search(
        self, centres: Floats | RowBlock, count: int
    ) -> ScreenedSearch | ExhaustiveSearch:
        if self._allows_screen(centres):
            centres = dense_centres(centres)
            if self._pays(screened := ScreenedSearch(centres), count):
                return screened
        return self.for_pairs(centres)

    def for_iteration(self, centres: Floats, cache: BlockCache) -> BoundedSearch | ExhaustiveSearch:
        """Keep the bounds while they pay. Without them, probe again at doubling intervals."""
        self._iteration += 1
        if not self._allows_screen(centres):
            self._bounded = None
        elif self._bounded:
            self._bounded.move_to(centres)
        elif self._iteration >= self._next_probe:
            self._next_probe = 2 * self._iteration
            if self._pays(ScreenedSearch(centres), 1):
                self._bounded = BoundedSearch(cache, centres)
        return self._bounded or self.for_pairs(centres)

    def after_iteration(self, work: ScreenWork) -> None:
        """Drop bounds that cost more than they saved. The probe misled, so wait twice as long."""
        if screen_cost(work, self._rows.d) > self._cost(self._rows.n):
            self._bounded, self._next_probe = None, 4 * self._iteration

    def for_seeds(self, candidates: RowBlock, cache: BlockCache) -> ScreenedTrial | ExhaustiveTrial:
        # Whatever `exhaustive` says, so that both algorithms take the same start.
        if self._screenable:
            return ScreenedTrial(candidates.prepared(), cache)
        centres = candidates if isinstance(candidates, SparseBlock) else candidates.prepared()
        return ExhaustiveTrial(ExhaustiveSearch(centres, self._rows))

    def _allows_screen(self, centres: Floats | RowBlock) -> bool:
        if isinstance(centres, RowBlock):
            return self._may_screen and isinstance(centres, DenseBlock)
        return self._may_screen and can_screen(self._rows, self._stats, centres)

    def _cost(self, n: int) -> float:
        return exhaustive_cost(n, self._rows.d, self._k)

    def _pays(self, screened: ScreenedSearch, count: int) -> bool:
        """Try the screen on a spread of the rows, and compare its work with the exhaustive one."""
        rows = self._rows
        sample = rows[:: max(rows.n // min(PROBE_ROWS, rows.n // PROBE_ROWS + 4), 1)]
        work = screened.nearest(sample, count, np.empty((sample.n, count), np.int32), None)
        return screen_cost(work, rows.d) < self._cost(sample.n)
