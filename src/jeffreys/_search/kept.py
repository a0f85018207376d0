"""Centers that serve many calls, with the tables that have been made of them."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

from jeffreys import _backend
from jeffreys._data import RAW, DenseBlock, RowBlock, RowStats, SparseBlock
from jeffreys._metrics import Metric
from jeffreys._search.estimated import EstimatedSearch, can_estimate
from jeffreys._search.exhaustive import ExhaustiveSearch
from jeffreys._search.routes import Router
from jeffreys._utils.arrays import MIN_SAFE
from jeffreys._utils.types import Floats

Table = TypeVar("Table")
USUAL_MIN = 1e-23  # rows with no smaller value are prepared in float32
MANY_ROWS = 4096  # with as many as there are centers too, a route chosen for them repays its table


class KeptCenters:
    """Threads may share it. Two that ask for a table at once may both make it, which is harmless.

    The first search keeps nothing, since it may be the only one.
    """

    def __init__(self, values: Floats, metric: Metric, normalize: bool) -> None:
        self.values, self._metric = values, metric
        self._rows = DenseBlock(values, RAW._replace(normalize=normalize), "centers")
        self._tables: dict[str, tuple[Hashable, Any]] = {}
        self._searched = False

    def _table(self, name: str, key: Hashable, make: Callable[[], Table]) -> Table:
        key = key, _backend.name
        if (entry := self._tables.get(name)) is None or entry[0] != key:
            entry = self._tables[name] = key, make()
        table: Table = entry[1]
        return table

    @cached_property
    def _stats(self) -> RowStats:
        return self._rows.scan(0.0)

    def estimated(self, least: float = USUAL_MIN) -> EstimatedSearch | None:
        """Return the search for rows with no smaller value, or None for the exhaustive one."""
        usual = least >= USUAL_MIN or self._metric.finite

        def make() -> EstimatedSearch | None:
            rows, stats, metric = self._rows, self._stats, self._metric
            if not (stats.min_total and can_estimate(rows, stats, metric, self.values)):
                return None
            router = Router(rows, stats, rows.n, False, metric)
            return router.for_keeping(self.values, USUAL_MIN if usual else MIN_SAFE)

        return self._table("usual" if usual else "tiny", None, make)

    def for_one_search(
        self, router: Router, rows: RowBlock, stats: RowStats, count: int
    ) -> EstimatedSearch | ExhaustiveSearch:
        searched, self._searched = self._searched, True
        if can_estimate(rows, stats, self._metric):
            if not searched or rows.n >= max(MANY_ROWS, len(self.values)):
                return router.for_one_search(self.values, count)
            if search := self.estimated(router.least):
                return search
        return self.for_pairs(router, rows)

    def for_pairs(self, router: Router, rows: RowBlock) -> ExhaustiveSearch:
        floor = SparseBlock.from_rows(rows).floor if rows.stays_sparse else None
        key = floor, rows.preprocessing[:3], rows.preprocessing.smooths
        return self._table("pairs", key, lambda: router.for_pairs(self.values))
