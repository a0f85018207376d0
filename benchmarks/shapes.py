"""Beyond the main workloads: other shapes, peers and backends, and "auto" against "lloyd"."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import datasets
import euclidean
import jeffreys
import peers
from fits import iteration, named
from harness import Result, duration, heading, machine, race, report, row
from jeffreys import _backend
from speed import ITERATIONS, SHAPES, fit, start_of


def other_cases(folder: Path | None) -> Iterator[tuple[str, np.ndarray, int]]:
    rng = np.random.default_rng(0)
    if folder:
        yield "Caltech-101", datasets.frequencies(datasets.caltech(folder)[0]), 101
        yield "BBC news, dense", jeffreys.smooth(datasets.bbc(folder)[0], smoothing=0.1), 20
    yield "patches", datasets.patches(50_000, 64), 2000
    yield "patches", datasets.patches(100_000, 37), 50
    yield "patches", datasets.patches(100_000, 64), 2
    yield "patches", datasets.patches(200_000, 3), 8
    yield "patches", datasets.patches(2000, 32), 8
    yield "flat noise", rng.dirichlet(np.ones(64), 50_000), 64
    yield "peaked noise", jeffreys.smooth(rng.dirichlet([0.01] * 1000, 5000), smoothing=1e-3), 50
    for d, peak, k in (20, 0.1, 20), (50, 0.05, 50), (100, 0.02, 30):
        yield "topic mixtures", rng.dirichlet(np.full(d, peak), 100_000) + 1e-9, k


def shapes(folder: Path | None) -> None:
    def against_scikit_learn(work: str, X: np.ndarray, start: np.ndarray) -> Result:
        return iteration(work, X, start, euclidean.scikit_learn_iterations(X, start, ITERATIONS))

    # fits.py has Caltech-101.
    cases = (case for case in other_cases(folder) if case[0] != "Caltech-101")
    report(against_scikit_learn(named(name, X, k), X, start_of(X, k)) for name, X, k in cases)


def algorithms(folder: Path | None) -> None:
    heading(f"{ITERATIONS} iterations from given centers", "auto / lloyd")
    for name, X, k in other_cases(folder):
        calls = [partial(fit, X, start_of(X, k), algorithm=each) for each in ("auto", "lloyd")]
        auto, lloyd = race(*calls, rounds=1 if X.size * k > 2e8 else 3)
        row(named(name, X, k), f"{auto / lloyd:.2f}")


def hellinger(folder: Path | None) -> None:
    """An iteration beside one under J, which smooths the rows that have empty bins."""

    def cases() -> Iterator[tuple[str, Any, int]]:
        for n, d, k in SHAPES:
            yield "patches", datasets.patches(n, d).astype(np.float32), k
            yield "counts of patches", datasets.patch_counts(n, d), k
        if folder:
            yield "Caltech-101, counts", datasets.caltech(folder)[0], 101
            yield "BBC news, sparse", datasets.bbc(folder)[0], 20

    heading("An iteration", "Hellinger", "J", "Hellinger / J")
    for name, X, k in cases():
        start = start_of(jeffreys.smooth(X, smoothing="auto"), k)
        calls = [partial(fit, X, start, metric=metric) for metric in ("hellinger", "jeffreys")]
        ours, j = (
            t / call().n_iter for t, call in zip(race(*calls, rounds=15), calls, strict=True)
        )
        row(named(name, X, k), duration(ours), duration(j), f"{ours / j:.2f}")


def plain_numpy(folder: Path | None) -> None:
    def against(n: int, d: int, k: int) -> Result:
        X = datasets.patches(n, d)
        start = start_of(X, k)

        def lloyd() -> int:
            peers.jeffreys_lloyd(X, start, ITERATIONS)
            return ITERATIONS

        return iteration(named("patches", X, k), X, start, {"NumPy Jeffreys Lloyd": lloyd}, 3)

    report(against(*shape) for shape in SHAPES)


def backends(folder: Path | None) -> None:
    """Our own time for the main workloads, on every backend that this CPU runs."""
    rows = datasets.patches(100_000, 256)
    x = np.exp(np.random.default_rng(0).uniform(np.log(1e-3), np.log(1e6), 10**6))
    one, pair = {"n_threads": 1}, (rows[:4000], rows[4000:5000])
    calls = {
        "W0": lambda: _backend.kernels.lambertw0(x),
        "big centroid": partial(jeffreys.positive_centroid, rows, **one),
        "many centroids": partial(
            jeffreys.frequency_centroid, rows[:16_000].reshape(2000, 8, 256), **one
        ),
        "pairwise": partial(jeffreys.pairwise_divergences, *pair, **one),
        "nearest": partial(jeffreys.nearest, *pair, **one),
    }
    for n, d, k in SHAPES:
        X = datasets.patches(n, d)
        calls[named(f"{ITERATIONS} iterations,", X, k)] = partial(fit, X, start_of(X, k))
    heading("Whole call", *_backend.available[::-1])
    for name, call in calls.items():
        times = []
        for backend in _backend.available[::-1]:
            _backend.use(backend)
            times += race(call, rounds=1 if backend == "python" else 3)
        row(name, duration(times[0]), *(f"{t / times[0]:.1f} times as long" for t in times[1:]))
    _backend.use(_backend.available[-1])


def smoothing(folder: Path | None) -> None:
    """What it costs to work out "auto", beside the same fit with its value given."""
    counts, sift = datasets.patch_counts(200_000, 16), datasets.sift()
    cases = [
        ("patches", counts[:64], 4, "auto"),
        ("patches", counts[:2000], 16, "auto"),
        ("patches", counts, 16, "auto"),
        ("patches", counts, 16, "fast"),
        ("SIFT", sift, 64, "fast"),
    ]
    if folder:
        cases.append(("BBC news", datasets.bbc(folder)[0], 5, "auto"))
    heading("Data", "`algorithm`", "Smoothing", "Time / that with the value given")
    for name, X, k, algorithm in cases:
        auto = partial(jeffreys.kmeans, X, k, algorithm=algorithm, random_state=0)
        result = auto()
        background = None if result.background is None else "mean"
        given = partial(auto, smoothing=result.smoothing, background=background)
        times = race(auto, given, rounds=1001 if X.shape[0] <= 2000 else 15)
        row(named(name, X, k), algorithm, f"{result.smoothing:.2g}", f"{times[0] / times[1]:.2f}")


def main() -> None:
    every = shapes, algorithms, hellinger, smoothing, plain_numpy, backends
    tables = {table.__name__: table for table in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with Caltech-101 and BBC news")
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    arguments = parser.parse_args()
    print(machine())
    for name in arguments.only:
        tables[name](arguments.data)


if __name__ == "__main__":
    main()
