"""Measure the prices of _search/costs.py on this machine, in cycles.

It times both routes on one thread over many shapes, and fits the model's terms to the times.
"""

import argparse
import itertools
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.optimize import nnls

from jeffreys._data import RowBlock, read_rows
from jeffreys._search import costs
from jeffreys._search.exhaustive import ExhaustiveSearch
from jeffreys._search.screen import ScreenedSearch

ROWS = 1000


def problems() -> Iterator[tuple[RowBlock, np.ndarray]]:
    """Yield rows and centres, from those that the screen sorts easily to those that it cannot."""
    rng = np.random.default_rng(0)
    for d, k, peak in itertools.product((4, 16, 64, 256, 1024), (8, 32, 256), (0.05, 0.5, 20)):
        centres = rng.dirichlet(np.full(d, peak), k) + 1e-9
        own = centres[rng.integers(k, size=ROWS)] * rng.uniform(0.9, 1.1, (ROWS, d))
        yield read_rows(own), centres
        yield read_rows(rng.dirichlet(np.full(d, peak), ROWS) + 1e-9), centres
        yield read_rows(own), centres[np.arange(k) // 2]  # ties need the direct formula


def cycles(call: Callable[[], object], gigahertz: float) -> float:
    return min(timeit.repeat(call, number=1, repeat=5)) * gigahertz * 1e9


def report(prices: dict[str, float], terms: list[Sequence[int]], times: list[float]) -> None:
    relative = np.array(terms, float) / np.array(times)[:, None]
    fitted = nnls(relative, np.ones(len(times)))[0]
    for (name, price), measured in zip(prices.items(), fitted, strict=True):
        print(f"| {name} | {price:g} | {measured:.3g} |")
    ratios = [np.percentile(relative @ each, [5, 50, 95]) for each in ([*prices.values()], fitted)]
    cells = (f"{middle:.2f} ({low:.2f} to {high:.2f})" for low, middle, high in ratios)
    print(f"| model / time: median (5% to 95%) | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigahertz", type=float, default=3.0, help="the clock of this CPU")
    gigahertz = parser.parse_args().gigahertz
    labels = np.empty((ROWS, 1), np.int32)
    screen_terms, screen_times, full_terms, full_times = [], [], [], []
    for rows, centres in problems():
        screen = partial(ScreenedSearch(centres).nearest, rows, 1, labels, None)
        screen_terms.append(costs.screen_terms(screen(), rows.d))
        screen_times.append(cycles(screen, gigahertz))
        full = partial(ExhaustiveSearch(centres, rows).nearest, rows, 1, labels, None)
        full_terms.append(costs.exhaustive_terms(rows.n, rows.d, len(centres)))
        full_times.append(cycles(full, gigahertz))
    print("| Step | In use | Fitted |\n|---|---|---|")
    report(costs.SCREEN_PRICES, screen_terms, screen_times)
    report(costs.EXHAUSTIVE_PRICES, full_terms, full_times)


if __name__ == "__main__":
    main()
