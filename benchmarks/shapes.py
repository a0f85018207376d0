"""Beyond the main workloads: other shapes, peers and backends, and "auto" against "lloyd"."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import faiss
import numpy as np
from threadpoolctl import threadpool_limits

import datasets
import jeffreys
import peers
from harness import duration, heading, machine, race, row
from jeffreys import _backend
from speed import ITERATIONS, PAUSE, SHAPES, Result, against_euclidean, fit, report, start_of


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


def named(name: str, X: np.ndarray, k: int) -> str:
    return f"{name} {len(X):,} x {X.shape[1]}, k={k}"


def shapes(folder: Path | None) -> None:
    report(against_euclidean(named(*case), *case[1:], rounds=3) for case in other_cases(folder))


def algorithms(folder: Path | None) -> None:
    heading("Whole fit", '"auto"', '"lloyd"', "auto / lloyd")
    for name, X, k in other_cases(folder):
        calls = [partial(fit, X, start_of(X, k), algorithm=each) for each in ("auto", "lloyd")]
        auto, lloyd = race(*calls, rounds=3 if X.size * k > 2e8 else 15)
        row(named(name, X, k), duration(auto), duration(lloyd), f"{auto / lloyd:.2f}")


def faiss_fit(X: np.ndarray, start: np.ndarray) -> None:
    model = faiss.Kmeans(X.shape[1], len(start), niter=ITERATIONS, max_points_per_centroid=len(X))
    model.train(X, init_centroids=start)


def against_others(n: int, d: int, k: int) -> Iterator[Result]:
    X = datasets.patches(n, d)
    single = X.astype(np.float32)
    others = {
        "faiss (Euclidean, float32)": (single, partial(faiss_fit, single, start_of(single, k))),
        "NumPy Jeffreys Lloyd": (X, partial(peers.jeffreys_lloyd, X, start_of(X, k), ITERATIONS)),
    }
    for peer, (rows, call) in others.items():
        with threadpool_limits(2):
            times = race(partial(fit, rows, start_of(rows, k)), call, rounds=3, pause=PAUSE)
        yield Result(named("patches", X, k), peer, *(t / ITERATIONS for t in times))


def libraries(folder: Path | None) -> None:
    report(result for shape in SHAPES for result in against_others(*shape))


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
        calls[named("k-means", X, k)] = partial(fit, X, start_of(X, k))
    heading("Whole call", *_backend.available[::-1])
    for name, call in calls.items():
        times = []
        for backend in _backend.available[::-1]:
            _backend.use(backend)
            times += race(call, rounds=1 if backend == "python" else 3)
        row(name, duration(times[0]), *(f"{t / times[0]:.1f} times as long" for t in times[1:]))
    _backend.use(_backend.available[-1])


def main() -> None:
    tables = {table.__name__: table for table in (shapes, algorithms, libraries, backends)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with Caltech-101 and BBC news")
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    arguments = parser.parse_args()
    print(machine())
    for name in arguments.only:
        tables[name](arguments.data)


if __name__ == "__main__":
    main()
