"""The routes to the nearest centers, and the rule that picks one. All give the same answers.

- The *exhaustive* route computes every divergence in float64. It serves any input.
- The *sweep* estimates every divergence in float32.
- A *screen* first rules out most centers by int16 sketches, and estimates those that survive.
- *Tiles* are a sweep for neighbors among wide rows, which makes no table of them.

The last three leave what their estimates cannot settle to the direct formula.
"""

from typing import NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import DenseBlock, Preprocessing, RowBlock, RowStats, SparseBlock
from jeffreys._metrics import Metric
from jeffreys._search.frames import MAX_KL_BINS, Frame, frame_for, kl_frame, spread
from jeffreys._utils.floating import MIN_SAFE
from jeffreys._utils.types import Array, Floats, Labels

# The limits within which the float32 margins are proved. The least value is MIN_SAFE.
MAX_BINS = 2**19
MAX_SKETCHED_BINS = 2**16
MAX_VALUE = 1e24

# So few centers are swept, because to sketch a row costs as much as all their estimates. Within a
# fit the sketches are kept, so a screen pays sooner.
ALWAYS_SWEPT = 48
ALWAYS_SWEPT_IN_A_FIT = 16
# Wider centers leave the cache, where a screen's survivors cost far more than the sweep's.
WIDE_BINS = 4096
# Tiles serve a few queries from so many bins on, since a table would take longer than the search.
MIN_TILED_BINS = 1024
# A table has about 30 bytes for each value of its centers, so more rows are taken in parts.
TABLE_VALUES = 2**23
# The estimates of more centers than this would leave the cache.
MAX_SWEPT = 4096
# A probe takes one row in so many, and at most as many: under 1% of a large search.
PROBE_ROWS = 128
# A search with fewer products of rows, bins and centers ends before a probe would.
MIN_PROBED_PRODUCTS = 2**21
# To find the main axes and sketch the centers on them takes this many rows, and pairs, to repay.
MIN_ROWS_FOR_AXES = 512
MIN_PAIRS_FOR_AXES = 2**21

# The rule counts in the sweep's estimates of one center, and affects speed but never a result.
# These are the rounded costs, from timings, of a pair in the exhaustive route, of a sketch with a
# code for each bin, and of the direct formula.
EXHAUSTIVE_COST = 2.4
SKETCH_COST = 0.45
DIRECT_COST = 55
# The sweep has a row in each vector lane, and a screen's survivor goes alone. So this is its cost
# for each lane.
SURVIVOR_COST = 0.4
# A change of route loses the bounds, so another must promise this share of the cost, or less.
CHANGE_SHARE = 0.75

# A block has this many products of rows, bins and centers: tens of milliseconds of work.
BLOCK_PRODUCTS = 2**28
# With few centers it has this many values: a millisecond or two, so that there are enough to share.
SEARCH_BLOCK_VALUES = 2**19
# It has at least this many rows, so that it fills a few of the kernels' tiles.
MIN_BLOCK_ROWS = 24
# A row costs as much as this many more bins.
ROW_OVERHEAD = 32


class Work(NamedTuple):
    """What the sweep or a screen did."""

    rows: int
    panels: int = 0
    survivors: int = 0
    direct: int = 0


class Route(NamedTuple):
    codes: int  # in a sketch: one for each bin, or for each of fewer main axes. The sweep has none
    of_logs: bool = False  # the sketches bound KL itself, where the others bound H

    @classmethod
    def of(cls, frame: Frame | None, d: int) -> "Route":
        return SWEEP if frame is None else cls(frame.codes(d), frame.log_range > 0)


SWEEP = Route(0)


class EstimatedSearch:
    """Prepared centers, screened in `frame` or else swept. No row has a value below `least`.

    The arguments after `metric` serve searches that keep bounds.
    """

    shares_rows = True  # its kernel shares them among the threads, so they need no blocks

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
        sketches: Array | None = None,
        estimates: Array | None = None,
    ) -> Work:
        given = rows.raw(), rows.preprocessing, count, indices, values, upper, lower, estimates
        if isinstance(self.table, _backend.search.SweepTable):
            return Work(*self.table.search(*given))
        return Work(*self.table.search(*given, sketches))


class TiledSearch:
    """Dense rows to search among, which are read in place."""

    shares_rows = True

    def __init__(self, centers: RowBlock, metric: Metric, threads: int) -> None:
        self._given = centers.raw(), centers.preprocessing, metric.name, threads

    def nearest(self, rows: RowBlock, count: int, indices: Labels, values: Floats | None) -> None:
        given = rows.raw(), rows.preprocessing, *self._given
        _backend.search.nearest_by_tiles(*given, indices, values)


class ExhaustiveSearch:
    """Prepared centers, as an array or as a block, packed for rows of the same kind as `like`.

    With `mixed_bins`, rows and centers may differ in their empty bins.
    """

    shares_rows = False

    def __init__(
        self, centers: Floats | RowBlock, like: RowBlock, metric: Metric, mixed_bins: bool = False
    ) -> None:
        self._table: _backend.search.DenseTable | _backend.search.SparseRanker
        self._supports: dict[bytes, int] | None = None  # numbers each set of occupied bins
        if isinstance(centers, RowBlock) and (centers.stays_sparse or like.stays_sparse):
            csr = SparseBlock.from_rows(centers).csr
            self._table = _backend.search.InvertedIndex(csr, metric.name)
            return
        centers = _as_array(centers)
        if like.stays_sparse:
            self._table = SparseBlock.from_rows(like).table_of(centers, metric.name)
            self.shares_rows = _backend.name != "python"
            return
        numbers = None
        if mixed_bins and metric.bins_must_match:
            supports = self._supports = {}
            found = [supports.setdefault(bins, len(supports)) for bins in _occupied_bins(centers)]
            numbers = np.array(found, np.int32)
        self._table = _backend.search.DenseTable(centers, numbers, metric.name)

    def nearest(self, rows: RowBlock, count: int, indices: Labels, values: Floats | None) -> None:
        if isinstance(self._table, _backend.search.DenseTable):
            self._table.nearest(*self._dense(rows), count, indices, values)
        else:
            self._table.nearest(SparseBlock.from_rows(rows).csr, count, indices, values)

    def pairwise(self, rows: RowBlock, out: Floats, skip: int = 0) -> None:
        if isinstance(self._table, _backend.search.DenseTable):
            self._table.pairwise(*self._dense(rows), out, skip)
        else:
            self._table.pairwise(SparseBlock.from_rows(rows).csr, out, skip)

    def _dense(self, rows: RowBlock) -> tuple[Array, Preprocessing, Labels | None]:
        if self._supports is None:
            return rows.raw(), rows.preprocessing, None
        # A row gets the number of the centers that occupy the same bins, or else -1.
        numbers = [
            self._supports.get(bins, -1)
            for part in rows.small_blocks()
            for bins in _occupied_bins(part.prepared())
        ]
        return rows.raw(), rows.preprocessing, np.array(numbers, np.int32)


class Router:
    """Picks routes from these rows to k centers. With `exhaustive`, a search tries every one.

    `stats` must also cover centers that are given as a block.
    """

    def __init__(
        self, rows: RowBlock, stats: RowStats, k: int, exhaustive: bool, metric: Metric
    ) -> None:
        self._rows = rows
        self._stats = stats
        self._k = k
        self.metric = metric
        self.least = stats.prepared_range(rows.preprocessing)[0]
        # Where no product serves, a center costs the other routes this much more.
        self._weight = 4 if metric.lacks_product else 1
        products = rows.n * (rows.d + ROW_OVERHEAD) * (self._weight * k + ROW_OVERHEAD // 2)
        self._may_estimate = not exhaustive and products > MIN_PROBED_PRODUCTS

    def for_pairs(self, centers: Floats | RowBlock) -> ExhaustiveSearch:
        if isinstance(centers, RowBlock):
            mixed_bins = self.least < MIN_SAFE
        else:  # only edited centers differ in their empty bins
            mixed_bins = not centers.all() and bool(((centers > 0) != (centers[0] > 0)).any())
        return ExhaustiveSearch(centers, self._rows, self.metric, mixed_bins)

    def for_one_search(
        self, centers: Floats | RowBlock, count: int
    ) -> EstimatedSearch | ExhaustiveSearch:
        if not self.allows_estimates(centers):
            return self.for_pairs(centers)
        centers = _as_array(centers)
        return self.cheapest(centers, count, self._rows.n) or self.for_pairs(centers)

    def allows_estimates(self, centers: Floats | RowBlock) -> bool:
        if not self._may_estimate:
            return False
        if isinstance(centers, RowBlock):
            dense = isinstance(centers, DenseBlock)
            return dense and can_estimate(self._rows, self._stats, self.metric)
        return can_estimate(self._rows, self._stats, self.metric, centers)

    def cheapest(
        self,
        centers: Floats,
        count: int,
        n: int,
        in_a_fit: bool = False,
        in_use: Route | None = None,
    ) -> EstimatedSearch | None:
        """The rule: probe each route that could win on a few rows, and count what it had to do.

        The choice is for n rows like this router's. None stands for the exhaustive route.
        """
        sample = spread(self._rows, min(PROBE_ROWS, n // PROBE_ROWS + 4))

        def cost_of(route: Route, work: Work) -> float:
            return self._cost(route, work, in_a_fit) * (CHANGE_SHARE if route == in_use else 1)

        best_case = Work(rows=1, survivors=count)
        routes = [(cost_of(route, best_case), route) for route in self._routes(n, in_a_fit)]
        best = None
        lowest = EXHAUSTIVE_COST * (self._k + ROW_OVERHEAD)
        for least_cost, route in sorted(routes):
            if least_cost >= lowest:
                break
            search = EstimatedSearch(centers, self.least, self._frame(route), self.metric)
            work = search.nearest(sample, count, np.empty((sample.n, count), np.int32), None)
            cost = cost_of(route, work)
            if cost < lowest:
                best, lowest = search, cost
        return best

    def _routes(self, n: int, in_a_fit: bool) -> list[Route]:
        d, k = self._rows.d, self._k
        routes = [SWEEP] if k <= MAX_SWEPT else []
        few = ALWAYS_SWEPT_IN_A_FIT if in_a_fit and d <= WIDE_BINS else ALWAYS_SWEPT
        if self._weight * k <= few or k > _backend.search.MAX_CENTERS or d > MAX_SKETCHED_BINS:
            return routes
        routes.append(Route(d))
        axes = _axes_for(d, k, in_a_fit)
        if d > 1.5 * axes and n >= MIN_ROWS_FOR_AXES and n * k >= MIN_PAIRS_FOR_AXES:
            routes.append(Route(axes))
        if self.metric.has_log_sketches and self._rows.preprocessing.normalize and d <= MAX_KL_BINS:
            routes.append(Route(d, of_logs=True))
        return routes

    def _cost(self, route: Route, work: Work, in_a_fit: bool) -> float:
        """Return the cost of a row, in the sweep's estimates of one center."""
        d = self._rows.d
        direct = DIRECT_COST * work.direct / work.rows
        if route == SWEEP:
            return self._k + direct
        survivor = SURVIVOR_COST * _backend.search.ROW_MULTIPLE * (1 + 3 * ROW_OVERHEAD / d)
        if d > WIDE_BINS:
            survivor *= 2
        cost = SKETCH_COST * self._k * route.codes / d
        survivors = work.survivors / work.rows
        if in_a_fit and route.codes < d:  # the centers become means, which lie nearer to the axes
            survivors /= 2
        cost += survivor * (survivors + 3)  # to sketch the row costs as much as three more
        if in_a_fit:  # the sketches are kept, and the bounds spare more rows than the sweep's do
            cost /= 2
        elif route.codes < d:
            cost += SKETCH_COST * route.codes  # the row is turned onto the axes
        return cost / self._weight + direct

    def _frame(self, route: Route) -> Frame | None:
        if route.of_logs:
            return kl_frame(route.codes, self.least)
        return None if route == SWEEP else frame_for(self._rows, route.codes)


def can_estimate(
    rows: RowBlock, stats: RowStats, metric: Metric, centers: Floats | None = None
) -> bool:
    """Tell whether the kernels are built, and their margins hold for these rows and centers."""
    if _backend.name == "python" or not isinstance(rows, DenseBlock) or rows.d > MAX_BINS:
        return False
    least, most = stats.prepared_range(rows.preprocessing)
    if centers is not None:
        least = min(least, centers.min())
        most = max(most, centers.max())
    return (metric.finite or least >= MIN_SAFE) and least <= most <= MAX_VALUE


def takes_tiles(rows: RowBlock, centers: RowBlock, stats: RowStats, metric: Metric) -> bool:
    """Tell whether a search among these centers reads them in place, and makes no table."""
    are_few = rows.n < MIN_ROWS_FOR_AXES and rows.d >= MIN_TILED_BINS
    is_bulky = rows.d > WIDE_BINS and centers.n * rows.d > TABLE_VALUES
    is_dense = isinstance(centers, DenseBlock)
    return (are_few or is_bulky) and is_dense and can_estimate(rows, stats, metric)


def search_blocks(rows: RowBlock, k: float) -> list[RowBlock]:
    """Cut rows into short pieces of work against k centers, for threads and for Ctrl-C."""
    values = min(SEARCH_BLOCK_VALUES, BLOCK_PRODUCTS / k)
    return rows.blocks(max(values / _row_cost(rows), MIN_BLOCK_ROWS))


def _axes_for(d: int, k: int, in_a_fit: bool) -> int:
    """More centers lie closer together and take more axes. So do bounds that are to last."""
    if in_a_fit and k > 256:
        return 96 if k > 512 and d >= 192 else 64
    return 32 if k <= 1024 else 48


def _row_cost(rows: RowBlock) -> float:
    # A stored value of a sparse row costs far more than a dense one.
    return 8 * rows.row_cost if rows.stays_sparse else rows.row_cost + ROW_OVERHEAD


def _as_array(centers: Floats | RowBlock) -> Floats:
    """Return centers as a prepared array, without a copy if they are one already."""
    if not isinstance(centers, RowBlock):
        return centers
    if centers.preprocessing.changes_rows or centers.dtype != np.float64:
        return centers.prepared()
    return np.require(centers.raw(), requirements=["C", "A"])


def _occupied_bins(prepared: Floats) -> list[bytes]:
    return [row.tobytes() for row in np.packbits(prepared > 0, axis=1)]
