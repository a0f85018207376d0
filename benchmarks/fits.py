"""k-means beside the Euclidean libraries: single iterations."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import datasets
import euclidean
import jeffreys
from harness import Result, machine, memory, report
from speed import ITERATIONS, SHAPES, fit, start_of

PAUSE = 0.2  # lets the threads of OpenMP and BLAS stop spinning
OURS = "jeffreys"
Trials = dict[str, list[tuple[float, Any]]]  # seconds and a result


def contest(
    calls: dict[str, Callable[[int], Any]], rounds: int, score: Callable[..., float]
) -> Trials:
    """Run call(round) in turn. A peer that scores twice the best in the first round stops there."""
    trials: Trials = {name: [] for name in calls}
    with threadpool_limits(euclidean.THREADS):
        for number in range(rounds):
            for name, call in calls.items():
                time.sleep(PAUSE)
                started, result = time.perf_counter(), call(number)
                trials[name].append((time.perf_counter() - started, result))
            first = {name: score(*trials[name][0]) for name in calls}
            best = min(first[name] for name in calls if name != OURS)
            calls = {n: call for n, call in calls.items() if n == OURS or first[n] < 2 * best}
    return trials


def named(name: str, X: Any, k: int) -> str:
    return f"{name} {X.shape[0]:,} x {X.shape[1]:,}, k={k:,}"


def iteration(
    work: str,
    X: Any,
    start: np.ndarray,
    peers: dict[str, euclidean.Iterations],
    rounds: int = 5,
    metric: str = "jeffreys",
) -> Result:
    """Return the median time per iteration, beside that of the fastest peer."""
    call = partial(fit, X, start, metric=metric)
    calls = {OURS: lambda: call().n_iter, **peers}
    trials = contest({name: lambda _, f=f: f() for name, f in calls.items()}, rounds, np.divide)
    times = {name: statistics.median(t / n for t, n in each) for name, each in trials.items()}
    ours, peer, result = times.pop(OURS), min(times, key=times.get), call()
    rows, centers = X.astype(float), result.centers.astype(float)
    every = jeffreys.pairwise_divergences(
        jeffreys.smooth(rows, smoothing=result.smoothing), centers, metric=metric
    )
    wrong = f"{np.sum(result.labels != every.argmin(axis=1))} labels"
    return Result(work, peer, ours, times[peer], wrong, memory(call))


def cases(folder: Path | None) -> Iterator[tuple[str, np.ndarray, int]]:
    yield from (("patches", datasets.patches(n, d), k) for n, d, k in SHAPES)
    if folder:
        yield "Caltech-101", datasets.frequencies(datasets.caltech(folder)[0]), 101


def iterations(folder: Path | None) -> Iterator[Result]:
    for name, X, k in [*cases(folder), ("patches", datasets.patches(100_000, 256), 1024)]:
        for rows in [X.astype(np.float32)] + [X] * (k < 1024):
            start = start_of(rows, k)
            peers = euclidean.all_iterations(rows, start, ITERATIONS)
            yield iteration(f"{named(name, X, k)}, {rows.dtype}", rows, start, peers, 3)


def metrics(folder: Path | None) -> Iterator[Result]:
    for name, X, k in cases(folder):
        start = start_of(rows := X.astype(np.float32), k)
        peers = euclidean.scikit_learn_iterations(rows, start, ITERATIONS)
        for metric in "kl", "jensen-shannon":
            yield iteration(f"{named(name, X, k)}, {metric}", rows, start, peers, 9, metric)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with Caltech-101")
    parser.add_argument("--only", choices=["iterations", "metrics"])
    arguments = parser.parse_args()
    print(machine())
    for table in iterations, metrics:
        if arguments.only in (None, table.__name__):
            report(table(arguments.data))


if __name__ == "__main__":
    main()
