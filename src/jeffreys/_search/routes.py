"""The one place that chooses a route. All routes give the same nearest centers."""

from typing import NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import DenseBlock, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search.bounds import Bounds, room_for
from jeffreys._search.costs import PRICES, Work
from jeffreys._search.estimated import EstimatedSearch, can_estimate
from jeffreys._search.exhaustive import ExhaustiveSearch, dense_centers
from jeffreys._search.frames import MAX_KL_BINS, Frame, axis_rows, frame_for, kl_frame, spread
from jeffreys._search.seeds import MIN_SCREENED, ExhaustiveSeeds, ScreenedSeeds
from jeffreys._utils.arrays import MIN_SAFE
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats

# A probe tries a route on one row in PROBE_ROWS, and on PROBE_ROWS at most: under 1% of a large
# search. Its Python alone takes some 1e5 cycles, so the smallest searches go without.
PROBE_ROWS = 128
MIN_PROBED_COST = 1e6
BULK_SHARE = 0.4  # of the price of a panel, where a first search scans many together
ROWS_TO_COME, FEW_CENTERS = 2**20, 32  # so few are always swept
MAX_SWEPT = 4096  # centers, whose estimates for a tile of rows must stay in the cache


class Route(NamedTuple):
    codes: int  # in its sketches
    of_logs: bool = False  # they bound KL itself, where the others bound H


SWEEP = Route(0)


class Amortization(NamedTuple):
    """The iterations that follow a probe, and share its cost."""

    candidates: float  # the share of the centers that passed the probe's axes, and still will
    iterations: int = 10  # that share the work of the first


# A start is often k rows. Their noise lies off the axes, and is gone after one update.
FROM_THE_START, FROM_NOW = Amortization(0.3), Amortization(1.0)


class Router:
    """Picks routes from these rows to k centers. With `exhaustive`, a search tries every one.

    `stats` must also cover centers that are given as a block.
    """

    def __init__(
        self, rows: RowBlock, stats: RowStats, k: int, exhaustive: bool, metric: Metric
    ) -> None:
        self._rows, self._stats, self._k, self.metric = rows, stats, k, metric
        self._n = rows.n  # the rows that routes are priced for
        self._prices = PRICES[metric]
        self.least = stats.prepared_range(rows.preprocessing)[0]
        self._may_estimate = (
            not exhaustive
            and can_estimate(rows, stats, metric)
            and self._prices.exhaustive(rows.n, rows.d, k) > MIN_PROBED_COST
        )

    def for_pairs(self, centers: Floats | RowBlock) -> ExhaustiveSearch:
        if isinstance(centers, RowBlock):
            mixed = self.least < MIN_SAFE
        else:  # only edited centers differ in their empty bins
            mixed = not centers.all() and bool(((centers > 0) != (centers[0] > 0)).any())
        return ExhaustiveSearch(centers, self._rows, self.metric, mixed)

    def for_one_search(
        self, centers: Floats | RowBlock, count: int
    ) -> EstimatedSearch | ExhaustiveSearch:
        if self.allows_estimates(centers):
            centers = dense_centers(centers)
            if search := self._cheapest(centers, count, None):
                return search
        return self.for_pairs(centers)

    def for_keeping(self, centers: Floats, least: float) -> EstimatedSearch | None:
        """Return the best search for many rows to come, if this router's rows are the centers.

        A center's nearest other is about as hard to find as a row's nearest center.
        """
        self._n, self.least = ROWS_TO_COME, least
        if self._k <= FEW_CENTERS:
            return EstimatedSearch(centers, least, None, self.metric)
        return self._cheapest(centers, 2, None)

    def for_iterations(self, centers: Floats, first: bool) -> EstimatedSearch | None:
        """Return a search by the best route to keep bounds for, or None for the exhaustive one."""
        return self._cheapest(centers, 1, FROM_THE_START if first else FROM_NOW)

    def for_seeds(self, pool: Pool) -> ScreenedSeeds | ExhaustiveSeeds:
        # Whatever `exhaustive` says, so that both algorithms take the same start.
        rows, metric = self._rows, self.metric
        in_range = metric.finite or self.least >= MIN_SCREENED
        if not (in_range and can_estimate(rows, self._stats, metric)):
            return ExhaustiveSeeds(rows, metric, pool)
        pays = rows.d > 48 and rows.n * self._k > 64 * axis_rows(rows.n, 32)
        return ScreenedSeeds(rows, metric, frame_for(rows, 32 if pays else rows.d), pool)

    def allows_estimates(self, centers: Floats | RowBlock) -> bool:
        if isinstance(centers, RowBlock):
            return self._may_estimate and isinstance(centers, DenseBlock)
        return self._may_estimate and can_estimate(self._rows, self._stats, self.metric, centers)

    def has_alternative(self, bounds: Bounds | None, work: Work) -> bool:
        """Tell whether another route might have done an iteration's work for much less."""
        if bounds is None:
            return True
        d, taken = self._rows.d, self.route_of(bounds)
        if taken == SWEEP:
            spent = self._prices.sweep(work, d, self._k)
        else:
            spent = self._prices.screen(work, work.rows * (bounds.cache is None), d, taken.codes)
        best_cases = [2 * cost for cost, route in self._best_cases(1, FROM_NOW) if route != taken]
        return spent > min([self._prices.exhaustive(self._rows.n, d, self._k), *best_cases])

    def route_of(self, search: Bounds | EstimatedSearch) -> Route:
        frame = search.frame
        return SWEEP if frame is None else Route(frame.codes(self._rows.d), bool(frame.log_range))

    def _frame(self, route: Route) -> Frame | None:
        if route.of_logs:
            return kl_frame(route.codes, self.least)
        return None if route == SWEEP else frame_for(self._rows, route.codes)

    def _best_cases(
        self, count: int, amortization: Amortization | None
    ) -> list[tuple[float, Route]]:
        """Return each route with the least that it can cost, cheapest first."""
        n, d, k, screen = self._n, self._rows.d, self._k, _backend.search
        routes = [SWEEP] * (k <= MAX_SWEPT)
        if k <= screen.MAX_CENTERS:
            # More centers lie closer together, and more axes are needed to tell them apart.
            codes = 32 if k <= 1024 else 48
            if amortization and k > 256:  # and bounds last longer if they are tight
                codes = 96 if k > 512 and d >= 192 else 64
            routes += [Route(d)] + [Route(codes)] * (2 * d > 3 * codes)
            frequencies = self._rows.preprocessing.normalize
            if self.metric.has_log_sketches and frequencies and d <= MAX_KL_BINS:
                routes.append(Route(d, of_logs=True))
        least = Work(n, n * (1 + -(-k // screen.PANEL_WIDTH)), n * count)
        return sorted((self._cost(route, least, amortization), route) for route in routes)

    def _cost(self, route: Route, work: Work, amortization: Amortization | None) -> float:
        """Return the cost of one search that does `work`, or of an iteration that has bounds."""
        n, d, k, codes = self._n, self._rows.d, self._k, route.codes
        if route == SWEEP:
            # One bound for all the other centers fails more often than one for each group.
            return self._prices.sweep(work, d, k) * (min(0.5 + k / 250, 1) if amortization else 1)
        # The centers are sketched each time, and the axes are found once.
        layout = k * d * (3 + codes / 4 * (codes < d))
        axes = d * codes * (axis_rows(n, codes) / 2 + 3 * codes) * (codes < d)
        scanned = n * -(-k // _backend.search.PANEL_WIDTH) * (k > _backend.search.BULK_CENTERS)
        in_bulk = work._replace(panels=work.panels - scanned * (1 - BULK_SHARE))
        first = self._prices.screen(in_bulk, n, d, codes) + axes
        if not amortization:
            return layout + first
        kept, groups = room_for(self._rows, codes)
        # Bounds leave about these shares of the rows and panels, as measured on image histograms.
        estimates = 1 + (work.estimates / n - 1) * (amortization.candidates if codes < d else 1)
        rows, panels = n * min(0.05 + 0.15 * estimates, 1), max(0.25, min(1.5 / groups, 1))
        later = Work(rows, work.panels * panels, rows * estimates, work.direct / 2)
        cost = self._prices.screen(later, 0 if kept else later.rows, d, codes)
        return layout + cost + first / amortization.iterations

    def _cheapest(
        self, centers: Floats, count: int, amortization: Amortization | None
    ) -> EstimatedSearch | None:
        """Try the promising routes on a spread of the rows. None means the exhaustive one."""
        rows, best = self._rows, None
        sample = spread(rows, min(PROBE_ROWS, self._n // PROBE_ROWS + 4))
        packing = 8 * self._k * rows.d
        least = self._prices.exhaustive(self._n, rows.d, self._k) + packing
        for best_case, route in self._best_cases(count, amortization):
            if best_case >= least:
                break
            search = EstimatedSearch(centers, self.least, self._frame(route), self.metric)
            work = search.nearest(sample, count, np.empty((sample.n, count), np.int32), None)
            if (cost := self._cost(route, work.scaled(self._n / sample.n), amortization)) < least:
                best, least = search, cost
        return best
