"""Measure the prices of _search/costs.py on this machine, in cycles.

It times each route on one thread over many shapes, and fits the model's prices to the times.
"""

import argparse
import itertools
import timeit
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.optimize import nnls

from jeffreys._data import RowBlock, read_rows
from jeffreys._metrics import METRICS, Metric
from jeffreys._search import costs
from jeffreys._search.frames import frame_for
from jeffreys._search.routes import EstimatedSearch, ExhaustiveSearch
from jeffreys._search.tree import RowTree, TreeSearch, pairs_for
from jeffreys._utils.threads import Pool

ROWS = 1000


def problems() -> Iterator[tuple[RowBlock, np.ndarray]]:
    """Yield rows and centers, from those that the screen sorts easily to those that it cannot."""
    rng = np.random.default_rng(0)
    for d, k, peak in itertools.product((4, 16, 64, 256, 1024), (8, 48, 256), (0.05, 0.5, 20)):
        centers = rng.dirichlet(np.full(d, peak), k) + 1e-9
        own = centers[rng.integers(k, size=ROWS)] * rng.uniform(0.9, 1.1, (ROWS, d))
        yield read_rows(own), centers
        yield read_rows(rng.dirichlet(np.full(d, peak), ROWS) + 1e-9), centers
        yield read_rows(own), centers[np.arange(k) // 2]  # ties need the direct formula


def tree_searches(metric: Metric) -> Iterator[tuple[int, TreeSearch]]:
    """Yield searches among rows that fill from 2 to 32 dimensions, with more or less noise."""
    rng = np.random.default_rng(0)
    for d, rank, noise in itertools.product((8, 64, 256), (2, 8, 32), (0.01, 0.5)):
        logs = rng.normal(size=(30 * ROWS, rank)) @ rng.normal(size=(rank, d)) / rank**0.5
        rows = read_rows(np.exp(logs + noise * rng.normal(size=logs.shape), dtype=np.float32))
        least = float(rows.raw().min())
        tree = RowTree.of_rows(rows, least, metric, pairs_for(rows), Pool(1))
        yield from (
            (d, TreeSearch(tree, rows, rows[:100], least, metric, count)) for count in (1, 15)
        )


def cycles(call: Callable[[], object], gigahertz: float) -> float:
    return min(timeit.repeat(call, number=1, repeat=3)) * gigahertz * 1e9


def report(
    in_use: dict[str, float], steps: Sequence[costs.StepCounts], times: Sequence[float]
) -> None:
    prices = {name: in_use[name] for name in steps[0]}
    counts = np.array([[each[name] for name in prices] for each in steps], float)
    relative = counts / np.array(times)[:, None]
    fitted = nnls(relative, np.ones(len(times)))[0]
    for (name, price), measured in zip(prices.items(), fitted, strict=True):
        print(f"| {name} | {price:g} | {measured:.3g} |")
    ratios = [np.percentile(relative @ each, [5, 50, 95]) for each in ([*prices.values()], fitted)]
    cells = (f"{middle:.2f} ({low:.2f} to {high:.2f})" for low, middle, high in ratios)
    print(f"| model / time: median (5% to 95%) | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigahertz", type=float, default=3.0, help="the clock of this CPU")
    parser.add_argument("--metric", choices=METRICS, default="jeffreys")
    arguments = parser.parse_args()
    gigahertz, metric = arguments.gigahertz, METRICS[arguments.metric]
    labels = np.empty((ROWS, 1), np.int32)
    exhaustive, swept, screened, walked = measured = [], [], [], []
    for rows, centers in problems():
        d, k, least = rows.d, len(centers), rows.raw().min()
        call = partial(
            ExhaustiveSearch(centers, rows, metric=metric).nearest, rows, 1, labels, None
        )
        exhaustive.append((costs.exhaustive_steps(ROWS, d, k), cycles(call, gigahertz)))
        call = partial(EstimatedSearch(centers, least, None, metric).nearest, rows, 1, labels, None)
        swept.append((costs.sweep_steps(call(), d, k), cycles(call, gigahertz)))
        for codes in {d, min(d, 32)}:
            search = EstimatedSearch(centers, least, frame_for(rows, codes), metric)
            call = partial(search.nearest, rows, 1, labels, None)
            screened.append((costs.screen_steps(call(), ROWS, d, codes), cycles(call, gigahertz)))
    for d, search in tree_searches(metric):
        call = partial(search.answer, np.arange(100, dtype=np.int32))
        walked.append((costs.tree_steps(call(), d), cycles(call, gigahertz)))
    print("| Step | In use | Fitted |\n|---|---|---|")
    for trials in measured:
        report(costs.PRICES[metric].of_step, *zip(*trials, strict=True))


if __name__ == "__main__":
    main()
