"""The routes to the nearest centers, and the rule that picks one. All give the same answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from jeffreys import _backend
from jeffreys._data import (
    BLOCK_VALUES,
    DenseBlock,
    Preprocessing,
    RowBlock,
    RowStats,
    SparseBlock,
    is_memory_mapped,
)
from jeffreys._metrics import Metric
from jeffreys._search.costs import PRICES, Work
from jeffreys._search.frames import MAX_KL_BINS, Frame, axis_rows, frame_for, kl_frame, spread
from jeffreys._utils.arrays import MIN_SAFE
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

BLOCK_PRODUCTS = 2**28  # multiplications in a block: tens of milliseconds
BLOCK_LOGS = 2**24  # the same for sparse pairs, in the sum of their rows' costs
MIN_ROWS = 24  # in a block, so that it fills a few of the kernels' tiles
ROW_OVERHEAD = 32  # a row costs as much as this many more bins
PART_ROWS = 16  # for each center


def search_blocks(rows: RowBlock, k: float) -> list[RowBlock]:
    """Cut rows into blocks that are each a short piece of work against k centers."""
    return rows.blocks(max(min(BLOCK_VALUES, BLOCK_PRODUCTS / k) / _cost(rows), MIN_ROWS))


def parts_for_sums(rows: RowBlock, k: int) -> list[RowBlock]:
    """Cut rows into the tasks of an iteration, each large beside its own k x d sums.

    No route has a say, since the order of the sums decides their last bits.
    """
    least = min(PART_ROWS * k, 4 * k + 16384) * rows.d / _cost(rows)
    return rows.blocks(max(BLOCK_VALUES / _cost(rows), least))


def _cost(rows: RowBlock) -> float:
    # A stored value costs far more than a dense one.
    return 8 * rows.row_cost if rows.stays_sparse else rows.row_cost + ROW_OVERHEAD


class ExhaustiveSearch:
    """Prepared centers, as an array or as a block, packed for rows of the same kind as `like`.

    With `mixed_bins`, rows and centers may differ in their empty bins.
    """

    def __init__(
        self,
        centers: Floats | RowBlock,
        like: RowBlock,
        metric: Metric,
        mixed_bins: bool = False,
    ) -> None:
        self.k = centers.n if isinstance(centers, RowBlock) else len(centers)
        self._dense: _backend.search.DenseTable | None = None
        self._sparse: _backend.search.SparseRanker | None = None
        self._supports: dict[bytes, int] | None = None
        if isinstance(centers, RowBlock) and (centers.stays_sparse or like.stays_sparse):
            self._sparse = _backend.search.InvertedIndex(
                SparseBlock.from_rows(centers).csr, metric.name
            )
        elif like.stays_sparse:
            self._sparse = SparseBlock.from_rows(like).table_of(dense_centers(centers), metric.name)
        else:
            centers, numbers = dense_centers(centers), None
            if mixed_bins and metric.bins_must_match:
                known = self._supports = {}
                numbers = np.array(
                    [known.setdefault(bins, len(known)) for bins in _occupied_bins(centers)],
                    np.int32,
                )
            self._dense = _backend.search.DenseTable(centers, numbers, metric.name)

    def _operands(self, rows: RowBlock) -> tuple[Array, Preprocessing, Labels | None]:
        # A row gets the number of the centers that occupy the same bins, or else -1.
        numbers = None
        if (known := self._supports) is not None:
            patterns = (
                bins for part in rows.small_blocks() for bins in _occupied_bins(part.prepared())
            )
            numbers = np.array([known.get(bins, -1) for bins in patterns], np.int32)
        return rows.raw(), rows.preprocessing, numbers

    def nearest(self, rows: RowBlock, count: int, indices: Labels, values: Floats | None) -> None:
        if self._dense is not None:
            self._dense.nearest(*self._operands(rows), count, indices, values)
        elif self._sparse is not None:
            self._sparse.nearest(SparseBlock.from_rows(rows).csr, count, indices, values)

    def pairwise(self, rows: RowBlock, out: Floats, skip: int = 0) -> None:
        if self._dense is not None:
            self._dense.pairwise(*self._operands(rows), out, skip)
        elif self._sparse is not None:
            self._sparse.pairwise(SparseBlock.from_rows(rows).csr, out, skip)


def dense_centers(centers: Floats | RowBlock) -> Floats:
    """Return centers as a prepared array, without a copy if they are one already."""
    if not isinstance(centers, RowBlock):
        return centers
    if centers.preprocessing.changes_rows or centers.dtype != np.float64:
        return centers.prepared()
    return np.require(centers.raw(), requirements=["C", "A"])


def _occupied_bins(prepared: Floats) -> list[bytes]:
    return [row.tobytes() for row in np.packbits(prepared > 0, axis=1)]


# The limits within which the float32 margins are proved. The least value is MIN_SAFE.
MAX_BINS, MAX_VALUE = 2**16, 1e24


def can_estimate(
    rows: RowBlock, stats: RowStats, metric: Metric, centers: Floats | None = None
) -> bool:
    """Tell whether the kernels are built, and their margins hold for these rows and centers."""
    least, most = stats.prepared_range(rows.preprocessing)
    if centers is not None:
        least, most = min(least, centers.min()), max(most, centers.max())
    return (
        _backend.name != "python"
        and isinstance(rows, DenseBlock)
        and rows.d <= MAX_BINS
        and (metric.finite or least >= MIN_SAFE)
        and least <= most <= MAX_VALUE
    )


class EstimatedSearch:
    """Prepared centers, screened in `frame` or else swept. No row has a value below `least`.

    The arguments after `metric` serve searches that keep bounds.
    """

    def __init__(
        self,
        centers: Floats,
        least: float,
        frame: Frame | None,
        metric: Metric,
        order: Array | None = None,
        groups: int = 1,
        previous: Array | None = None,
    ) -> None:
        self.frame = frame
        self.table: _backend.search.SweepTable | _backend.search.ScreenTable
        if frame is None:
            self.table = _backend.search.SweepTable(centers, least, metric.name, previous)
        else:
            self.table = _backend.search.ScreenTable(
                centers, least, metric.name, frame, order, groups, previous
            )

    def nearest(
        self,
        rows: RowBlock,
        count: int,
        indices: Labels,
        values: Floats | None,
        upper: Array | None = None,
        lower: Array | None = None,
        cache: Array | None = None,
    ) -> Work:
        given = rows.raw(), rows.preprocessing, count, indices, values, upper, lower, cache
        return Work(*self.table.search(*given))


PLAIN_BYTES = 48  # a row's labels, upper bound and other plain numbers


MAX_GROUPS = 64  # of lower bounds for each row


MAPPED_GROUPS = 4


WIDE = 16  # bins for each center, from which the sweep's estimates are cheap to keep


def room_for(rows: RowBlock, codes: int) -> tuple[bool, int]:
    """Return whether the rows' sketches are kept, and the most lower bounds for each row."""
    # It must all fit in twice the size of X, and near that of X in float32. Sketches come first.
    spare = min(2 * rows.d * rows.dtype.itemsize - PLAIN_BYTES, 4 * rows.d + 128)
    if is_memory_mapped(rows.raw()):
        return False, min(max(spare // 4, 1), MAPPED_GROUPS)
    size = 4 * Frame(None, 1.0).words(codes)
    return size < spare, min(max((spare - size * (size < spare)) // 4, 1), MAX_GROUPS)


@dataclass
class Bounds:
    frame: Frame | None  # of the screen; None for the sweep
    order: Array | None  # of the centers in the screen's panels
    upper: Array
    lower: Array  # (n, groups)
    cache: Array | None  # the screen's sketches, or the sweep's estimates
    packed32: Array | None = None  # the centers that the bounds are for

    @classmethod
    def empty(cls, rows: RowBlock, centers: Floats, frame: Frame | None) -> Self:
        order, cache, groups = None, None, 1
        if frame is not None:
            kept, max_groups = room_for(rows, frame.codes(rows.d))
            panels = -(-len(centers) // _backend.search.PANEL_WIDTH)
            groups = -(-panels // -(-panels // max_groups))
            order = _panel_order(centers, frame)
            cache = np.empty((rows.n, frame.words(rows.d)), np.int32) if kept else None
        elif len(centers) * WIDE <= rows.d and not is_memory_mapped(rows.raw()):
            cache = np.empty((rows.n, len(centers) + 1), np.float32)
        upper, lower = np.empty(rows.n, np.float32), np.empty((rows.n, groups), np.float32)
        return cls(frame, order, upper, lower, cache)

    def move_to(self, centers: Floats, least: float, metric: Metric) -> EstimatedSearch:
        """Return the search with which every block must now be assigned once."""
        groups = self.lower.shape[1]
        search = EstimatedSearch(
            centers, least, self.frame, metric, self.order, groups, self.packed32
        )
        self.packed32 = search.table.packed32
        return search

    def assign(self, search: EstimatedSearch, block: RowBlock, labels: Labels) -> Work:
        span = block.span()
        cache = None if self.cache is None else self.cache[span]
        return search.nearest(block, 1, labels, None, self.upper[span], self.lower[span], cache)


def _panel_order(centers: Floats, frame: Frame) -> Array:
    points = np.sqrt(np.maximum(centers / frame.radius**2, 1e-20)).clip(max=1e6).astype(np.float32)
    if frame.axes is not None:
        roots, points = points, np.empty((len(points), frame.axes.shape[1]), np.float32)
        _backend.search.product(roots, frame.axes, points)
    return neighborly_order(points, np.arange(len(points)), _backend.search.PANEL_WIDTH)


def neighborly_order(points: Array, members: Array, width: int) -> Array:
    """Order points so that each run of `width` is compact: then a row visits few panels.

    It halves the set again and again, across the line between the means of the two halves.
    """
    if len(members) <= width:
        return members.astype(np.int64)
    centered = points[members] - points[members].mean(axis=0)
    half = -(-len(members) // (2 * width)) * width
    # einsum, because a BLAS call would leave its threads spinning beside ours.
    direction = centered[np.einsum("ij,ij->i", centered, centered).argmax()]
    for _ in range(3):
        order = np.argsort(np.einsum("ij,j->i", centered, direction), kind="stable")
        direction = -centered[order[:half]].sum(axis=0)
    halves = members[order[:half]], members[order[half:]]
    return np.concatenate([neighborly_order(points, part, width) for part in halves])


MIN_SCREENED = 1e-24  # of the rows, unless their metric is finite: float32 must hold their roots


# What each candidate would gain in a block, and a call that applies the chosen one to it.
Tried: TypeAlias = tuple[Floats, Callable[[int], object]]


class Seeds(ABC):
    """`closest` is each row's divergence to its nearest seed so far, and 0 if it has no weight."""

    def __init__(self, rows: RowBlock, metric: Metric, pool: Pool) -> None:
        self._metric = metric
        self.closest = np.where(rows.has_weight(), np.inf, 0.0)
        self._rows, self._pool, self._blocks = rows, pool, search_blocks(rows, 16)

    @abstractmethod
    def _trial(self, candidates: RowBlock) -> Callable[[RowBlock], Tried]: ...

    def add_best(self, candidates: Array) -> int:
        """Take the candidate that lowers the weighted sum of `closest` most, and return it."""
        tried = self._pool.map(self._trial(self._rows[candidates]), self._blocks)
        gains, appliers = zip(*tried, strict=True)
        total = sum(gains[1:], gains[0])
        # The screen's gains are rough; the allowance makes both routes choose alike.
        best = int(np.argmax(total >= total.max() * (1 - 1e-4)))
        self._pool.run(lambda apply: apply(best), appliers)
        return int(candidates[best])


class ScreenedSeeds(Seeds):
    def __init__(self, rows: RowBlock, metric: Metric, frame: Frame, pool: Pool) -> None:
        super().__init__(rows, metric, pool)
        self._frame, self._sketches = frame, np.empty((rows.n, frame.words(rows.d)), np.int32)
        screen = _backend.search.SeedingScreen(rows[:1].prepared(), metric.name, frame)
        pool.run(
            lambda block: screen.sketch(
                block.raw(), block.preprocessing, self._sketches[block.span()]
            ),
            self._blocks,
        )

    def _trial(self, candidates: RowBlock) -> Callable[[RowBlock], Tried]:
        screen = _backend.search.SeedingScreen(
            candidates.prepared(), self._metric.name, self._frame
        )

        def try_block(block: RowBlock) -> Tried:
            given, closest = (block.raw(), block.preprocessing), self.closest[block.span()]
            gains, flags = np.zeros(candidates.n), np.ones(block.n, np.uint16)
            if candidates.n > 1:
                sketches = self._sketches[block.span()]
                screen.gains(*given, sketches, closest, block.weights, flags, gains)
            return gains, lambda chosen: screen.lower(*given, chosen, flags, closest)

        return try_block


class ExhaustiveSeeds(Seeds):
    def _trial(self, candidates: RowBlock) -> Callable[[RowBlock], Tried]:
        centers = candidates if candidates.stays_sparse else candidates.prepared()
        table = ExhaustiveSearch(centers, self._rows, metric=self._metric)

        def try_block(block: RowBlock) -> Tried:
            values, closest = np.empty((block.n, table.k)), self.closest[block.span()]
            table.pairwise(block, values)
            gains = np.fmax(closest[:, None] - values, 0)
            if block.weights is not None:
                gains *= block.weights[:, None]
            return gains.sum(axis=0), lambda j: np.fmin(closest, values[:, j], out=closest)

        return try_block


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
