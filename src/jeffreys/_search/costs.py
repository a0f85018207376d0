"""The cost model: roughly the cycles that each route takes. It affects speed, never a result.

The prices are rounded estimates for the avx2 backend on an AMD Zen 3 core. tools/cost_model.py
fits the same terms to timings on any machine; docs/internals/search.md compares the two.
"""

from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from jeffreys import _backend

# A vector is the bins of a row that one float32 instruction covers.
SCREEN_PRICES = {
    "open a row": 40.0,
    "open a row, a vector": 14.0,
    "visit a panel": 20.0,
    "visit a panel, a vector": 11.0,
    "estimate a pair": 50.0,
    "estimate a pair, a vector": 3.5,
    "direct formula": 100.0,
    "direct formula, a vector": 70.0,
}
EXHAUSTIVE_PRICES = {
    "pack a row": 100.0,
    "pack a row, a vector": 55.0,
    "multiply a tile": 60.0,
    "multiply a tile, a bin": 2.2,
}


class ScreenWork(NamedTuple):
    """What the screen did."""

    rows: int
    panels: int
    estimates: int
    direct: int


def _vectors(count: int) -> int:
    return -(-count // _backend.screen_search.ROW_MULTIPLE)


def screen_terms(work: ScreenWork, d: int) -> Sequence[int]:
    """Return how often each of SCREEN_PRICES was paid."""
    vectors = _vectors(d)
    return [times for count in work for times in (count, count * vectors)]


def exhaustive_terms(n: int, d: int, k: int) -> Sequence[int]:
    """Return how often each of EXHAUSTIVE_PRICES is paid. A tile is a vector of centres."""
    return n, n * _vectors(d), n * _vectors(k), n * _vectors(k) * d


def screen_cost(work: ScreenWork, d: int) -> float:
    return float(sum(map(mul, SCREEN_PRICES.values(), screen_terms(work, d))))


def exhaustive_cost(n: int, d: int, k: int) -> float:
    return float(sum(map(mul, EXHAUSTIVE_PRICES.values(), exhaustive_terms(n, d, k))))
