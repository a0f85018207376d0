"""The cost model: roughly the cycles that each route takes. It affects speed, never a result.

The prices are rounded from a fit for the avx2 backend on an AMD Zen 3 core. tools/cost_model.py
fits the same terms to timings on any machine. They are J's; a metric has factors on them.
"""

from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from jeffreys import _backend
from jeffreys._metrics import METRICS, Metric

# A vector is the bins, codes or centres that one float32 instruction covers.
EXHAUSTIVE_PRICES = {
    "pack a row": 140.0,
    "pack a row, a vector": 60.0,
    "multiply a tile": 60.0,
    "multiply a tile, a bin": 2.4,
}
SWEEP_PRICES = {
    "sweep a row": 20.0,
    "sweep a row, a vector": 18.0,
    "sweep a tile": 3.0,
    "sweep a tile, a bin": 1.0,
    "direct formula, a vector": 55.0,
}
SCREEN_PRICES = {
    "open a row": 80.0,
    "open a row, a vector": 25.0,
    "rotate a row, a vector on an axis": 0.45,
    "scan a panel": 6.0,
    "scan a panel, a vector": 7.0,
    "estimate a pair": 30.0,
    "estimate a pair, a vector": 2.6,
    "direct formula, a vector": 55.0,
}
# These were set by hand, from timings on patches and noise.
TREE_PRICES = {
    "sketch a query": 1500.0,
    "sketch a query, a vector on an axis": 1.0,
    "test a node": 100.0,
    "scan a stage": 50.0,
    "fetch a row": 200.0,
    "fetch a row, a vector": 15.0,
    "judge a pair": 120.0,
    "judge a pair, a vector": 4.0,
    "direct formula, a vector": 80.0,
}


class Work(NamedTuple):
    """What the sweep or the screen did."""

    rows: float
    panels: float = 0
    estimates: float = 0
    direct: float = 0

    def scaled(self, factor: float) -> "Work":
        return Work(*(count * factor for count in self))


class TreeWork(NamedTuple):
    """What a search of a tree did. A stage is 16 codes of a leaf."""

    queries: float
    nodes: float
    stages: float
    opened: float
    estimates: float
    direct: float


def _vectors(count: int) -> int:
    return -(-count // _backend.search.ROW_MULTIPLE)


def exhaustive_terms(n: float, d: int, k: int) -> Sequence[float]:
    """Return how often each of EXHAUSTIVE_PRICES is paid. A tile is a vector of centres."""
    return n, n * _vectors(d), n * _vectors(k), n * _vectors(k) * d


def sweep_terms(work: Work, d: int, k: int) -> Sequence[float]:
    n, tiles = work.rows, work.rows * k / _backend.search.ROW_MULTIPLE
    return n, n * _vectors(d), tiles, tiles * d, work.direct * _vectors(d)


def screen_terms(work: Work, sketched: float, d: int, codes: int) -> Sequence[float]:
    vectors, axes = _vectors(d), 0 if codes == d else codes
    return (
        *(work.rows, work.rows * vectors, sketched * vectors * axes),
        *(work.panels, work.panels * _vectors(codes)),
        *(work.estimates, work.estimates * vectors, work.direct * vectors),
    )


def tree_terms(work: TreeWork, d: int) -> Sequence[float]:
    vectors = _vectors(d)
    return (
        *(work.queries, work.queries * vectors * min(d, 256)),
        *(work.nodes, work.stages, work.opened, work.opened * vectors),
        *(work.estimates, work.estimates * vectors, work.direct * vectors),
    )


def build_cost(n: int, d: int, codes: int) -> float:
    """Return the cost of a tree: its axes, its sketches and their sorting."""
    axes = d * codes * (min(max(n / 32, 256), 1024) / 4 + 3 * codes)
    return 1e6 + axes + n * (600 + _vectors(d) * (25 + 0.45 * codes))


class Prices:
    """The costs of the routes under one divergence."""

    def __init__(self, metric: Metric) -> None:
        factors = metric.price_factors
        self.by_route = [
            {step: price * factors.get(step, 1) for step, price in prices.items()}
            for prices in (EXHAUSTIVE_PRICES, SWEEP_PRICES, SCREEN_PRICES, TREE_PRICES)
        ]

    def _total(self, route: int, terms: Sequence[float]) -> float:
        return float(sum(map(mul, self.by_route[route].values(), terms)))

    def exhaustive(self, n: float, d: int, k: int) -> float:
        return self._total(0, exhaustive_terms(n, d, k))

    def sweep(self, work: Work, d: int, k: int) -> float:
        return self._total(1, sweep_terms(work, d, k))

    def screen(self, work: Work, sketched: float, d: int, codes: int) -> float:
        return self._total(2, screen_terms(work, sketched, d, codes))

    def tree(self, work: TreeWork, d: int) -> float:
        return self._total(3, tree_terms(work, d))

    def plain(self, m: int, n: int, d: int, work: TreeWork | None = None) -> float:
        """Return the cost of m queries with no tree, given the mean `work` of one that has."""
        # The screen has fewer codes, and meets the rows in a worse order.
        estimates, direct = (4 * work.estimates, 1.5 * work.direct) if work else (n / 32, 1)
        screened = self.screen(Work(m, m * n / 16, m * estimates, m * direct), m, d, min(d, 64))
        cheapest = min(self.exhaustive(m, d, n), screened + n * d * min(d, 64) / 4)
        return n * (12 * d + 200) + cheapest


PRICES = {metric: Prices(metric) for metric in METRICS.values()}
