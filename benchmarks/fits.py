"""k-means beside the Euclidean libraries: whole default fits, and single iterations."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min
from threadpoolctl import threadpool_limits

import datasets
import euclidean
import jeffreys
from chart import draw_chart
from harness import Result, duration, heading, machine, memory, report, row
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
            best = min(first[name] for name in calls if name not in (OURS, *euclidean.SAMPLED_FITS))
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
    rows, centres = X.astype(float), result.centers.astype(float)
    every = jeffreys.pairwise_divergences(
        jeffreys.smooth(rows, smoothing=result.smoothing), centres, metric=metric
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


def losses(X: np.ndarray, centres: np.ndarray) -> tuple[float, float]:
    """Return the sums of J, and of squared distances, to the nearest of the centres."""
    positive = np.maximum(centres, X.min()).astype(float)
    distances = pairwise_distances_argmin_min(X, centres.astype(X.dtype))[1]
    return jeffreys.nearest(X, positive, normalize=True)[0].sum(), np.square(distances).sum()


def whole_fit(work: str, X: np.ndarray, k: int, seeds: int) -> tuple[str, float]:
    """Print each side's mean time and losses. Return the fastest full peer, and our speed-up."""
    fits = {
        OURS: lambda X, k, seed: jeffreys.kmeans(X, k, random_state=seed, n_threads=2).centers,
        **euclidean.FULL_FITS,
        **(euclidean.SAMPLED_FITS if X.dtype == np.float32 else {}),
    }
    trials = contest({name: partial(f, X, k) for name, f in fits.items()}, seeds, lambda t, _: t)
    times = {name: statistics.mean(t for t, _ in each) for name, each in trials.items()}
    peer = min(euclidean.FULL_FITS, key=times.get)
    shown = [OURS, peer, *(name for name in euclidean.SAMPLED_FITS if name in fits)]
    loss = {name: np.mean([losses(X, c) for _, c in trials[name]], axis=0) for name in shown}
    for name in shown:
        ratios = times[name] / times[OURS], *(loss[name] / [loss[OURS][0], loss[peer][1]])
        cells = f"{ratios[0]:.3g}", f"{ratios[1]:.3f}", f"{ratios[2]:.3f}"
        row(f"{work}, {X.dtype}" if name == OURS else "", name, duration(times[name]), *cells)
    return peer, times[peer] / times[OURS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with Caltech-101")
    parser.add_argument("--only", choices=["fits", "iterations", "metrics"])
    parser.add_argument("--seeds", type=int, default=5, help="of the whole fits")
    parser.add_argument("--chart", type=Path, help="draw the whole fits in this image file")
    arguments = parser.parse_args()
    print(machine())
    if arguments.only in (None, "fits"):
        heading("Data", "Library", "Time", "Time / ours", "Jeffreys loss", "Euclidean loss")
        bars = {}
        for name, X, k in cases(arguments.data):
            work = named(name, X, k)
            bars[work] = whole_fit(work, X.astype(np.float32), k, arguments.seeds)
            whole_fit(work, X, k, min(arguments.seeds, 2))
        X = datasets.patches(100_000, 256).astype(np.float32)
        whole_fit(named("patches", X, 1024), X, 1024, seeds=1)  # each peer takes a minute or so
        if arguments.chart:
            draw_chart(bars, machine(), arguments.chart)
    for table in iterations, metrics:
        if arguments.only in (None, table.__name__):
            report(table(arguments.data))


if __name__ == "__main__":
    main()
