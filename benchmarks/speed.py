"""Time the main workloads beside their peers, and print ratio, error and peak memory."""

import argparse
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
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
from jeffreys import _backend
from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.seeding import seed
from jeffreys._data import read_dataset
from jeffreys._search import Searcher
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool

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


def versus(
    work: str, ours: Call, others: dict[str, Call], X: np.ndarray, error: float | str
) -> Iterator[Result]:
    """Race on one thread."""
    with threadpool_limits(1):
        mine, *times = race(ours, *others.values(), rounds=15)
    notes = error if isinstance(error, str) else f"{error:.0e}", memory(ours, X)
    for peer, theirs in zip(others, times, strict=True):
        yield Result(work, peer, mine, theirs, *notes)
        notes = "", ""


def fallback_error(call: Call) -> float:
    """Compare with the NumPy backend, which is more accurate than the peers."""
    name, got = _backend.name, call()
    _backend.use("python")
    error = relative_error(got, call())
    _backend.use(name)
    return error


def lambert() -> Iterator[Result]:
    t = np.random.default_rng(0).uniform(np.log(1e-3), np.log(1e6), 10**6)
    x = np.exp(t)
    others = {
        "SciPy lambertw": lambda: special.lambertw(x).real,
        "SciPy wrightomega": lambda: special.wrightomega(t),
    }
    error = fallback_error(lambda: _backend.kernels.lambertw0(x))
    yield from versus("W0", lambda: jeffreys.lambertw0(x), others, x, error)


def centroids() -> Iterator[Result]:
    counts = datasets.patch_counts(100_000, 256)
    rows = datasets.frequencies(counts)
    for X in rows, rows.astype(np.float32), counts + 1:
        others = {"NumPy and SciPy": partial(peers.positive_centroid, X), "X.max()": X.max}
        ours = partial(jeffreys.positive_centroid, X, n_threads=1)
        yield from versus(f"big centroid, {X.dtype}", ours, others, X, fallback_error(ours))
    X = rows[:16_000].reshape(2000, 8, 256)
    ours = partial(jeffreys.frequency_centroid, X, n_threads=1)
    others = {"SciPy": partial(peers.frequency_centroids, X)}
    yield from versus("many centroids", ours, others, X, fallback_error(ours))
    X, calls = datasets.patches(10, 25), 2000
    (small,) = versus(
        "small call",
        lambda: [jeffreys.positive_centroid(X) for _ in range(calls)],
        {"NumPy and SciPy": lambda: [peers.positive_centroid(X) for _ in range(calls)]},
        X,
        fallback_error(lambda: jeffreys.positive_centroid(X)),
    )
    yield small._replace(ours=small.ours / calls, theirs=small.theirs / calls, memory="")


def neighbours() -> Iterator[Result]:
    X, Y = np.split(datasets.patches(5000, 256), [4000])
    direct = jeffreys.divergence(X[:500, None], Y)
    forms = {"NumPy formula": peers.pairwise, "NumPy in place": peers.pairwise_in_place}
    ours = partial(jeffreys.pairwise_divergences, X, Y, n_threads=1)
    error = relative_error(ours()[:500][direct > 0], direct[direct > 0])
    others = {name: partial(form, X, Y) for name, form in forms.items()}
    yield from versus("pairwise", ours, others, X, error)
    ours = partial(jeffreys.nearest, X, Y, n_threads=1)
    wrong = np.sum(ours()[1][:500, 0] != direct.argmin(axis=1))
    others = {name: lambda call=call: call().argmin(axis=1) for name, call in others.items()}
    yield from versus("nearest", ours, others, X, f"{wrong} labels")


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
        # An algorithm that is far behind in a first try need not run again.
        first = race(*(partial(model.fit, X) for model in models), rounds=1)
        models = [model for model, t in zip(models, first, strict=True) if t < 2 * min(first)]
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


def our_seeds(X: np.ndarray, k: int) -> np.ndarray:
    """Do what `kmeans` does before its first assignment, the checks included."""
    with Pool(2) as pool:
        data = FitData.load(read_dataset(X, pool), "auto", 0.0, True)
        searcher = Searcher(data.dataset.rows, data.stats, k, pool)
        return seed(searcher, "k-means++", np.random.default_rng(0), Progress(False))


def seeding() -> Iterator[Result]:
    for n, d, k in SHAPES:
        X = datasets.patches(n, d)
        with threadpool_limits(2):
            times = race(
                partial(our_seeds, X, k),
                partial(kmeans_plusplus, X, k, random_state=0),
                rounds=3,
                pause=PAUSE,
            )
        yield Result(f"seeding {n // 1000}k x {d}, k={k}", "kmeans_plusplus", *times)


def threads() -> Iterator[Result]:
    for n, d, k in SHAPES:
        X = datasets.patches(n, d)
        calls = [partial(fit, X, start_of(X, k), n_threads=count) for count in (2, 1)]
        with ThreadPoolExecutor(2) as executor:
            # Two separate fits share nothing, so they show what the second core can give.
            calls.append(lambda one=calls[1]: [*executor.map(lambda _: one(), range(2))])
            two, one, separate = race(*calls, rounds=15)
        name = f"{n // 1000}k x {d}, k={k}"
        yield Result(f"2 threads {name}", "1 thread", two, one)
        yield Result(f"2 threads {name}, separate fits", "1 thread", separate / 2, one)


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
