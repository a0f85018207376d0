"""The cost model: roughly the cycles that each route takes. It affects speed, never a result.

The prices are rounded from a fit for the avx2 backend on an AMD Zen 3 core. tools/cost_model.py
fits the same steps to timings on any machine. They are J's; a metric has factors on them.
"""

from typing import NamedTuple, TypeAlias

from jeffreys import _backend
from jeffreys._metrics import METRICS, Metric

StepCounts: TypeAlias = dict[str, float]  # how often a route takes each step

# A vector is the bins, codes or centers that one float32 instruction covers.
STEP_PRICES = {
    # The exhaustive route
    "pack a row": 140.0,
    "pack a row, a vector": 60.0,
    "multiply a tile": 60.0,
    "multiply a tile, a bin": 2.4,
    # The sweep
    "sweep a row": 20.0,
    "sweep a row, a vector": 18.0,
    "sweep a tile": 3.0,
    "sweep a tile, a bin": 1.0,
    # The screen
    "open a row": 80.0,
    "open a row, a vector": 25.0,
    "rotate a row, a vector on an axis": 0.45,
    "scan a panel": 6.0,
    "scan a panel, a vector": 7.0,
    "estimate a pair": 30.0,
    "estimate a pair, a vector": 2.6,
    "direct formula, a vector": 55.0,  # the sweep pays it too
    # The tree. These were set by hand, from timings on patches and noise.
    "sketch a query": 1500.0,
    "sketch a query, a vector on an axis": 1.0,
    "test a node": 100.0,
    "scan a stage": 50.0,
    "fetch a row": 200.0,
    "fetch a row, a vector": 15.0,
    "judge a pair": 120.0,
    "judge a pair, a vector": 4.0,
    "direct formula, a vector in a tree": 80.0,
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


def exhaustive_steps(n: float, d: int, k: int) -> StepCounts:
    """A tile is a vector of centers."""
    return {
        "pack a row": n,
        "pack a row, a vector": n * _vectors(d),
        "multiply a tile": n * _vectors(k),
        "multiply a tile, a bin": n * _vectors(k) * d,
    }


def sweep_steps(work: Work, d: int, k: int) -> StepCounts:
    tiles = work.rows * k / _backend.search.ROW_MULTIPLE
    return {
        "sweep a row": work.rows,
        "sweep a row, a vector": work.rows * _vectors(d),
        "sweep a tile": tiles,
        "sweep a tile, a bin": tiles * d,
        "direct formula, a vector": work.direct * _vectors(d),
    }


def screen_steps(work: Work, sketched: float, d: int, codes: int) -> StepCounts:
    vectors, axes = _vectors(d), 0 if codes == d else codes
    return {
        "open a row": work.rows,
        "open a row, a vector": work.rows * vectors,
        "rotate a row, a vector on an axis": sketched * vectors * axes,
        "scan a panel": work.panels,
        "scan a panel, a vector": work.panels * _vectors(codes),
        "estimate a pair": work.estimates,
        "estimate a pair, a vector": work.estimates * vectors,
        "direct formula, a vector": work.direct * vectors,
    }


def tree_steps(work: TreeWork, d: int) -> StepCounts:
    vectors = _vectors(d)
    return {
        "sketch a query": work.queries,
        "sketch a query, a vector on an axis": work.queries * vectors * min(d, 256),
        "test a node": work.nodes,
        "scan a stage": work.stages,
        "fetch a row": work.opened,
        "fetch a row, a vector": work.opened * vectors,
        "judge a pair": work.estimates,
        "judge a pair, a vector": work.estimates * vectors,
        "direct formula, a vector in a tree": work.direct * vectors,
    }


def build_cost(n: int, d: int, codes: int) -> float:
    """Return the cost of a tree: its axes, its sketches and their sorting."""
    axes = d * codes * (min(max(n / 32, 256), 1024) / 4 + 3 * codes)
    return 1e6 + axes + n * (600 + _vectors(d) * (25 + 0.45 * codes))


class Prices:
    """The costs of the routes under one divergence."""

    def __init__(self, metric: Metric) -> None:
        self.of_step = dict(STEP_PRICES)
        for step, factor in metric.price_factors.items():
            self.of_step[step] *= factor

    def _total(self, steps: StepCounts) -> float:
        return float(sum(self.of_step[step] * count for step, count in steps.items()))

    def exhaustive(self, n: float, d: int, k: int) -> float:
        return self._total(exhaustive_steps(n, d, k))

    def sweep(self, work: Work, d: int, k: int) -> float:
        return self._total(sweep_steps(work, d, k))

    def screen(self, work: Work, sketched: float, d: int, codes: int) -> float:
        return self._total(screen_steps(work, sketched, d, codes))

    def tree(self, work: TreeWork, d: int) -> float:
        return self._total(tree_steps(work, d))

    def plain(self, m: int, n: int, d: int, work: TreeWork | None = None) -> float:
        """Return the cost of m queries with no tree, given the mean `work` of one that has."""
        # The screen has fewer codes, and meets the rows in a worse order.
        estimates, direct = (4 * work.estimates, 1.5 * work.direct) if work else (n / 32, 1)
        screened = self.screen(Work(m, m * n / 16, m * estimates, m * direct), m, d, min(d, 64))
        cheapest = min(self.exhaustive(m, d, n), screened + n * d * min(d, 64) / 4)
        return n * (12 * d + 200) + cheapest


PRICES = {metric: Prices(metric) for metric in METRICS.values()}
