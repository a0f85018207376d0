"""Time the main workloads beside their peers, and print ratio, error and peak memory."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.cluster import KMeans, kmeans_plusplus
from threadpoolctl import threadpool_limits

import datasets
import jeffreys
import peers
from chart import draw_chart
from harness import Call, duration, heading, machine, peak_bytes, race, relative_error, row

SHAPES = (100_000, 64, 256), (100_000, 256, 64), (200_000, 16, 16)
ITERATIONS = 20
PAUSE = 0.2


class Result(NamedTuple):
    work: str
    peer: str
    ours: float
    theirs: float
    error: str = ""
    memory: str = ""


def memory(call: Call, X: np.ndarray) -> str:
    peak = peak_bytes(call)
    return (
        f"{peak / 1e6:.2g} MB" if peak < 1e7 else f"{peak / 1e6:.0f} MB ({peak / X.nbytes:.2f} X)"
    )


def versus(work: str, ours: Call, others: dict[str, Call], X: np.ndarray) -> Iterator[Result]:
    """Race on one thread. The error is against the first peer."""
    with threadpool_limits(1):
        error = f"{relative_error(ours(), next(iter(others.values()))()):.0e}"
        mine, *times = race(ours, *others.values(), rounds=9)
    notes = error, memory(ours, X)
    for peer, theirs in zip(others, times, strict=True):
        yield Result(work, peer, mine, theirs, *notes)
        notes = "", ""


def lambert() -> Iterator[Result]:
    t = np.random.default_rng(0).uniform(np.log(1e-3), np.log(1e6), 10**6)
    x = np.exp(t)
    others = {
        "SciPy lambertw": lambda: special.lambertw(x).real,
        "SciPy wrightomega": lambda: special.wrightomega(t),
    }
    yield from versus("W0", lambda: jeffreys.lambertw0(x), others, x)


def centroids() -> Iterator[Result]:
    counts = datasets.patch_counts(100_000, 256)
    rows = datasets.frequencies(counts)
    for X in rows, rows.astype(np.float32), counts + 1:
        others = {"NumPy and SciPy": partial(peers.positive_centroid, X), "X.max()": X.max}
        ours = partial(jeffreys.positive_centroid, X, n_threads=1)
        yield from versus(f"big centroid, {X.dtype}", ours, others, X)
    X = rows[:16_000].reshape(2000, 8, 256)
    ours = partial(jeffreys.frequency_centroid, X, n_threads=1)
    yield from versus("many centroids", ours, {"SciPy": lambda: peers.frequency_centroids(X)}, X)
    X, calls = datasets.patches(10, 25), 2000
    (small,) = versus(
        "small call",
        lambda: [jeffreys.positive_centroid(X) for _ in range(calls)][0],
        {"NumPy and SciPy": lambda: [peers.positive_centroid(X) for _ in range(calls)][0]},
        X,
    )
    yield small._replace(ours=small.ours / calls, theirs=small.theirs / calls, memory="")


def neighbours() -> Iterator[Result]:
    X, Y = np.split(datasets.patches(5000, 256), [4000])
    direct = jeffreys.divergence(X[:500, None], Y)
    apart = direct > 0
    calls = {
        "pairwise": (
            partial(jeffreys.pairwise_divergences, X, Y, n_threads=1),
            lambda: peers.pairwise(X, Y),
        ),
        "nearest": (
            partial(jeffreys.nearest, X, Y, n_threads=1),
            lambda: peers.pairwise(X, Y).argmin(axis=1),
        ),
    }
    error = relative_error(calls["pairwise"][0]()[:500][apart], direct[apart])
    wrong = np.sum(calls["nearest"][0]()[1][:500, 0] != direct.argmin(axis=1))
    for (work, pair), note in zip(calls.items(), (f"{error:.0e}", f"{wrong} labels"), strict=True):
        with threadpool_limits(1):
            times = race(*pair, rounds=15)
        yield Result(work, "NumPy product", *times, note, memory(pair[0], X))


def start_of(X: np.ndarray, k: int) -> np.ndarray:
    return X[np.random.default_rng(0).choice(len(X), k, replace=False)]


def fit(X: np.ndarray, start: np.ndarray, **options: object) -> jeffreys.KMeansResult:
    options = {"n_threads": 2, "max_iter": ITERATIONS, "tol": 0, **options}
    return jeffreys.kmeans(X, len(start), init=start, **options)


def against_euclidean(work: str, X: np.ndarray, k: int, rounds: int = 5) -> Result:
    """Time per iteration beside the faster of scikit-learn's two algorithms."""
    start = start_of(X, k)
    options = {"init": start, "n_init": 1, "max_iter": ITERATIONS, "tol": 0}
    models = [KMeans(k, algorithm=name, **options) for name in ("lloyd", "elkan")]
    with threadpool_limits(2):
        calls = [partial(model.fit, X) for model in models]
        ours, *times = race(lambda: fit(X, start), *calls, rounds=rounds, pause=PAUSE)
    theirs, name = min((t / m.n_iter_, m.algorithm) for t, m in zip(times, models, strict=True))
    result = fit(X, start)
    wrong = np.sum(result.labels != fit(X, start, algorithm="lloyd").labels)
    notes = f"{wrong} labels", memory(lambda: fit(X, start), X)
    return Result(work, f"KMeans ({name})", ours / result.n_iter, theirs, *notes)


def kmeans() -> Iterator[Result]:
    for n, d, k in SHAPES:
        X = datasets.patches(n, d)
        for dtype in "float64", "float32":
            yield against_euclidean(
                f"k-means {n // 1000}k x {d}, k={k}, {dtype}", X.astype(dtype), k
            )


def seeding() -> Iterator[Result]:
    for n, d, k in SHAPES:
        X = datasets.patches(n, d)
        with threadpool_limits(2):
            # Ours is a whole call, so it also pays for two assignments and an update.
            times = race(
                partial(jeffreys.kmeans, X, k, n_init=1, max_iter=1, random_state=0, n_threads=2),
                partial(kmeans_plusplus, X, k, random_state=0),
                rounds=3,
                pause=PAUSE,
            )
        yield Result(f"seeding {n // 1000}k x {d}, k={k}", "kmeans_plusplus", *times)


def threads() -> Iterator[Result]:
    for n, d, k in SHAPES:
        X = datasets.patches(n, d)
        calls = [partial(fit, X, start_of(X, k), n_threads=count) for count in (2, 1)]
        yield Result(f"2 threads {n // 1000}k x {d}, k={k}", "1 thread", *race(*calls, rounds=15))


GROUPS = {f.__name__: f for f in (lambert, centroids, neighbours, kmeans, seeding, threads)}


def report(results: Iterator[Result]) -> list[Result]:
    heading("Work", "Peer", "Ours", "Peer's", "Speed-up", "Error", "Peak memory")
    shown = []
    for result in results:
        work, peer, ours, theirs, *notes = result
        row(work, peer, duration(ours), duration(theirs), f"{theirs / ours:.3g}", *notes)
        shown.append(result)
    return shown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--chart", type=Path, help="draw the speed-ups in this image file")
    arguments = parser.parse_args()
    print(machine())
    results = report(result for name in arguments.only for result in GROUPS[name]())
    if arguments.chart:
        bars: dict[str, tuple[str, float]] = {}
        for result in results:
            if not result.work.startswith("2 threads"):
                bars.setdefault(result.work, (result.peer, result.theirs / result.ours))
        draw_chart(bars, machine(), arguments.chart)


if __name__ == "__main__":
    main()
