"""The one door to the search, for k-means, `predict` and `nearest`."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from jeffreys import _backend
from jeffreys._data import BLOCK_VALUES, RAW, DenseBlock, RowBlock, RowStats, SparseBlock
from jeffreys._metrics import Metric
from jeffreys._metrics.underflow import Underflow
from jeffreys._search.bounds import LabelTracker
from jeffreys._search.copies import MIN_COPIES, Copies
from jeffreys._search.floors import has_uneven_floors, parts_by_floor
from jeffreys._search.routes import (
    MIN_BLOCK_ROWS,
    EstimatedSearch,
    ExhaustiveSearch,
    Router,
    TiledSearch,
    can_estimate,
    search_blocks,
    takes_tiles,
)
from jeffreys._utils.floating import MIN_SAFE, cast
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

Table = TypeVar("Table")
AnyCenters: TypeAlias = "Floats | RowBlock | KeptCenters"
AnySearch: TypeAlias = EstimatedSearch | TiledSearch | ExhaustiveSearch

# Rows with no smaller value are prepared in float32, so one kept table serves them all.
USUAL_MIN = 1e-23
# So many rows, and as many as there are centers, repay a table that is chosen for them alone.
MANY_ROWS = 4096
# A kept table is chosen as if for this many rows, so that its own making counts for nothing.
ROWS_TO_COME = 2**20
# Sparse pairs that each take logs are slow. A block has this many, in the sum of their rows' costs.
BLOCK_LOGS = 2**24


class Searcher:
    """Compares checked rows with any k centers. Its answers are those of the direct formula.

    Centers are a prepared array, kept ones, or a block with the rows' preprocessing, which `stats`
    then covers too. `exhaustive` rules out the routes that skip centers. All divergences are those
    of the `metric`.
    """

    def __init__(
        self,
        rows: RowBlock,
        stats: RowStats,
        k: int,
        pool: Pool,
        *,
        metric: Metric,
        exhaustive: bool = False,
    ) -> None:
        self.rows = rows.replace(start=0)
        self.k = k
        self.pool = pool
        self.metric = metric
        self._stats = stats
        self._exhaustive = exhaustive
        self._router = Router(self.rows, stats, k, exhaustive, metric)

    def labels(self, centers: AnyCenters) -> Labels:
        """Return each row's nearest center."""
        return self.indices(centers, 1)[:, 0]

    def indices(self, centers: AnyCenters, count: int) -> Labels:
        """As `nearest`, without the divergences."""
        return self._find(centers, count, None)

    def nearest(self, centers: AnyCenters, count: int = 1) -> tuple[Floats, Labels]:
        """Return the divergence to each row's `count` nearest centers, and their numbers."""
        values = np.empty((self.rows.n, count))
        return values, self._find(centers, count, values)

    def _find(self, centers: AnyCenters, count: int, values: Floats | None) -> Labels:
        if isinstance(centers, KeptCenters) and centers.distinct:
            return self._find_among_copies(*centers.distinct, count, values)
        if not isinstance(centers, RowBlock) and has_uneven_floors(self.rows, self.metric):
            return self._find_by_floor(centers, count, values)
        indices = np.empty((self.rows.n, count), np.int32)
        route: AnySearch
        if isinstance(centers, KeptCenters):
            route = centers.for_one_search(self._router, self.rows, self._stats, count)
        elif isinstance(centers, RowBlock) and takes_tiles(
            self.rows, centers, self._stats, self.metric
        ):
            route = TiledSearch(centers, self.metric, self.pool.n_threads)
        else:
            route = self._router.for_one_search(centers, count)
        self._search(route, centers, indices, values)
        return indices

    def _like(self, rows: RowBlock, k: int) -> "Searcher":
        return Searcher(
            rows, self._stats, k, self.pool, metric=self.metric, exhaustive=self._exhaustive
        )

    def _find_among_copies(
        self, copies: Copies, centers: "KeptCenters", count: int, values: Floats | None
    ) -> Labels:
        k = len(centers.values)
        searcher = self._like(self.rows, k)
        if count == 1:  # a tie goes to the first copy
            return copies.searched[searcher._find(centers, 1, values)]
        found, places = searcher.nearest(centers, min(count, k))
        found, indices = copies.restored(found, copies.searched[places], count)
        if values is not None:
            values[:] = found
        return indices.astype(np.int32)

    def _find_by_floor(self, centers: AnyCenters, count: int, values: Floats | None) -> Labels:
        indices = np.empty((self.rows.n, count), np.int32)
        for numbers, rows in parts_by_floor(self.rows):
            searcher = self._like(rows, self.k)
            if values is None:
                indices[numbers] = searcher.indices(centers, count)
            else:
                values[numbers], indices[numbers] = searcher.nearest(centers, count)
        return indices

    def _search(
        self, route: AnySearch, centers: AnyCenters, indices: Labels, values: Floats | None
    ) -> None:
        count = indices.shape[1]

        def search(block: RowBlock) -> None:
            span = block.span()
            route.nearest(block, count, indices[span], None if values is None else values[span])

        if route.shares_rows:
            search(self.rows)
        else:
            self.pool.run(search, self._blocks(centers))

    def _blocks(self, centers: AnyCenters) -> list[RowBlock]:
        blocks = search_blocks(self.rows, self.k)
        if not (self.metric.lacks_product and isinstance(centers, RowBlock)):
            return blocks
        if not (centers.stays_sparse or self.rows.stays_sparse):
            return blocks
        most = BLOCK_LOGS / self.k / (centers.row_cost + self.rows.row_cost)
        return [part for block in blocks for part in block.blocks(max(most, 1))]

    def pairwise(
        self, centers: AnyCenters, dtype: np.dtype[Any], *, symmetric: bool = False
    ) -> Array:
        """Return the divergences of all pairs. With `symmetric`, the centers are the rows."""
        out = np.empty((self.rows.n, self.k), dtype)
        if not out.size:
            return out

        def keep(first: int, values: Floats) -> None:
            skip = first if symmetric else 0
            out[first : first + len(values), skip:] = cast(values[:, skip:], dtype)

        self.each_band(centers, out if dtype == np.float64 else keep, triangular=symmetric)
        if symmetric:
            self.pool.run(lambda span: _mirror(out, *span), cut(len(out), 64))
        return out

    def each_band(
        self,
        centers: AnyCenters,
        target: Floats | Callable[[int, Floats], None],
        *,
        triangular: bool = False,
    ) -> None:
        deque(self.map_bands(centers, target, triangular=triangular), maxlen=0)

    def map_bands(
        self,
        centers: AnyCenters,
        target: Floats | Callable[[int, Floats], Any],
        *,
        triangular: bool = False,
    ) -> Iterator[Any]:
        """Yield target(its first row, its divergences) for each band; or write them to an array.

        With `triangular`, the centers before a band's first row are left out.
        """
        if isinstance(centers, KeptCenters):
            route = centers.for_pairs(self._router, self.rows)
        else:
            route = self._router.for_pairs(centers)

        columns = None
        if isinstance(centers, RowBlock) and self._router.least < MIN_SAFE:
            columns = Underflow.of(centers, self.metric)

        def fill(block: RowBlock) -> Any:
            values = np.empty((block.n, self.k)) if callable(target) else target[block.span()]
            route.pairwise(block, values, block.start if triangular else 0)
            if columns:
                Underflow.of(block, self.metric).add_to_all_pairs(columns, self.metric, values)
            return target(block.start, values) if callable(target) else None

        values = BLOCK_VALUES / (4 if callable(target) else 1)
        max_rows = max(values / self.k, MIN_BLOCK_ROWS)
        blocks = self._blocks(centers)
        return self.pool.map(fill, [part for block in blocks for part in block.blocks(max_rows)])

    def relabel(self, tracker: LabelTracker, centers: Floats) -> None:
        """Give each row of a run its nearest center."""
        if has_uneven_floors(self.rows, self.metric):
            tracker.labels[:] = self.labels(centers)
        elif not tracker.relabel_by_bounds(self.rows, centers, self._router):
            # With `keeps_bounds`, the last probe has chosen the exhaustive route.
            route = (
                self._router.for_pairs(centers)
                if tracker.keeps_bounds
                else self._router.for_one_search(centers, 1)
            )
            self._search(route, centers, tracker.labels[:, None], None)


class KeptCenters:
    """Centers that serve many calls, with the tables that have been made of them.

    Threads may share it. Two that ask for a table at once may both make it, which is harmless.
    """

    def __init__(self, values: Floats, metric: Metric, normalize: bool) -> None:
        self.values = values
        self._metric = metric
        self._normalize = normalize
        self._tables: dict[str, tuple[Hashable, Any]] = {}
        self._was_searched = False

    @cached_property
    def distinct(self) -> "tuple[Copies, KeptCenters] | None":
        """If a center has many copies, those and the centers without them."""
        if len(self.values) <= MIN_COPIES:
            return None
        copies = Copies.of_rows(DenseBlock(self.values, RAW, "centers"), Pool(1))
        if copies is None:
            return None
        kept = KeptCenters(self.values[copies.searched], self._metric, self._normalize)
        kept.distinct = None
        return copies, kept

    def for_one_search(
        self, router: Router, rows: RowBlock, stats: RowStats, count: int
    ) -> EstimatedSearch | ExhaustiveSearch:
        is_first = not self._was_searched
        self._was_searched = True
        if not can_estimate(rows, stats, self._metric):
            return self.for_pairs(router, rows)
        # The first search keeps nothing, since it may be the only one.
        if is_first or rows.n >= max(MANY_ROWS, len(self.values)):
            return router.for_one_search(self.values, count)
        return self.estimated(router.least) or self.for_pairs(router, rows)

    def for_pairs(self, router: Router, rows: RowBlock) -> ExhaustiveSearch:
        floor = SparseBlock.from_rows(rows).floor if rows.stays_sparse else None
        key = floor, rows.preprocessing[:3], rows.preprocessing.smooths
        return self._table("pairs", key, lambda: router.for_pairs(self.values))

    def estimated(self, least: float = USUAL_MIN) -> EstimatedSearch | None:
        """Return the search for rows with no smaller value, or None for the exhaustive one."""
        if least >= USUAL_MIN or self._metric.finite:
            return self._table("usual", None, lambda: self._cheapest(USUAL_MIN))
        return self._table("tiny", None, lambda: self._cheapest(MIN_SAFE))

    def _cheapest(self, least: float) -> EstimatedSearch | None:
        # The centers stand in for the rows. A center's nearest other is about as hard to find as a
        # row's nearest center.
        rows = DenseBlock(self.values, RAW._replace(normalize=self._normalize), "centers")
        stats = rows.scan(0.0)
        if not (stats.min_total and can_estimate(rows, stats, self._metric, self.values)):
            return None
        router = Router(rows, stats, rows.n, False, self._metric)
        router.least = least
        return router.cheapest(self.values, min(2, rows.n), ROWS_TO_COME)

    def _table(self, name: str, key: Hashable, make: Callable[[], Table]) -> Table:
        key = key, _backend.name
        entry = self._tables.get(name)
        if entry is None or entry[0] != key:
            entry = self._tables[name] = key, make()
        table: Table = entry[1]
        return table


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


def _mirror(out: Array, first: int, last: int) -> None:
    out[first:last, :first] = out[:first, first:last].T
    corner = np.triu(out[first:last, first:last], 1)
    out[first:last, first:last] = corner + corner.T
