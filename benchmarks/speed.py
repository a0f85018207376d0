"""Time W0, centroids and neighbors beside their peers, and print ratio, error and peak memory."""

import argparse
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import additive_chi2_kernel
from threadpoolctl import threadpool_limits

import datasets
import jeffreys
import peers
from harness import (
    Call,
    Result,
    machine,
    memory,
    race,
    relative_error,
    report,
)
from jeffreys import _backend

SHAPES = (100_000, 64, 256), (100_000, 256, 64), (200_000, 16, 16)
ITERATIONS = 20


def versus(
    work: str, ours: Call, others: dict[str, Call], error: float | str, rounds: int = 15
) -> Iterator[Result]:
    """Race on one thread."""
    with threadpool_limits(1):
        mine, *times = race(ours, *others.values(), rounds=rounds)
    notes = error if isinstance(error, str) else f"{error:.0e}", memory(ours)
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
    yield from versus("W0", lambda: jeffreys.lambertw0(x), others, error)


def centroids() -> Iterator[Result]:
    counts = datasets.patch_counts(100_000, 256)
    rows = datasets.frequencies(counts)
    for X in rows, rows.astype(np.float32), counts + 1:
        others = {"NumPy and SciPy": partial(peers.positive_centroid, X), "X.max()": X.max}
        ours = partial(jeffreys.positive_centroid, X, n_threads=1)
        yield from versus(f"big centroid, {X.dtype}", ours, others, fallback_error(ours))
    X = rows[:16_000].reshape(2000, 8, 256)
    ours = partial(jeffreys.frequency_centroid, X, n_threads=1)
    others = {"SciPy": partial(peers.frequency_centroids, X)}
    yield from versus("many centroids", ours, others, fallback_error(ours))
    X, calls = datasets.patches(10, 25), 2000
    (small,) = versus(
        "small call",
        lambda: [jeffreys.positive_centroid(X) for _ in range(calls)],
        {"NumPy and SciPy": lambda: [peers.positive_centroid(X) for _ in range(calls)]},
        fallback_error(lambda: jeffreys.positive_centroid(X)),
    )
    yield small._replace(ours=small.ours / calls, theirs=small.theirs / calls, memory="")


def row_types() -> Iterator[Result]:
    """Weights and narrow types, each beside the time that it takes to read the rows."""
    counts = datasets.patch_counts(100_000, 256)
    rows = datasets.frequencies(counts)
    weights = np.random.default_rng(0).random(len(rows))
    singles = rows.astype(np.float32)
    small = np.minimum(counts + 1, 255).astype(np.uint8)
    for function in jeffreys.positive_centroid, jeffreys.frequency_centroid:
        name = function.__name__
        call = partial(function, n_threads=1)
        ours = partial(call, rows, weights)
        others = {"no weights": partial(call, rows)}
        yield from versus(f"{name}, weighted", ours, others, fallback_error(ours))
        exact = call(singles.astype(float))
        ulps = np.max(np.abs(call(singles) - exact) / np.spacing(exact.astype(np.float32)))
        ours = partial(call, singles)
        yield from versus(f"{name}, float32", ours, {"X.max()": singles.max}, f"{ulps:.2f} ulp")
        ours = partial(call, small)
        others = {"X.max() in float32": small.astype(np.float32).max}
        yield from versus(f"{name}, uint8", ours, others, fallback_error(ours))


def one_hot_products(X: np.ndarray, labels: np.ndarray) -> dict[str, Call]:
    """Return the two sums alone, with the logs and the one-hot matrix made beforehand."""
    logs = np.log(X)
    one_hot = sparse.csr_array((np.ones(len(X)), (labels, np.arange(len(X)))))
    return {"SciPy's one-hot products": lambda: (one_hot @ X, one_hot @ logs)}


def error_of_groups(centroids: np.ndarray, X: np.ndarray, labels: np.ndarray) -> float:
    """Compare the first 200 groups with the NumPy backend."""
    name = _backend.name
    _backend.use("python")
    expected = jeffreys.frequency_centroid(X[labels < 200], labels=labels[labels < 200])
    _backend.use(name)
    return relative_error(centroids[:200], expected)


def groups() -> Iterator[Result]:
    X, labels = datasets.grouped_rows()
    one, two = (partial(jeffreys.frequency_centroid, X, labels=labels, n_threads=n) for n in (1, 2))
    error = error_of_groups(one(), X, labels)
    yield from versus("100,000 groups", one, one_hot_products(X, labels), error, rounds=7)
    with ThreadPoolExecutor(2) as executor:
        *times, separate = race(
            two, one, lambda: [*executor.map(lambda _: one(), range(2))], rounds=7
        )
    yield Result("the same on 2 threads", "1 thread", *times)
    yield Result("2 separate calls at once, for each", "1 thread", separate / 2, times[1])


def streams() -> Iterator[Result]:
    X, labels = datasets.grouped_rows()
    others = one_hot_products(X, labels)
    bins = [f"bin {i}" for i in range(64)]
    # A frame that is read from a file has its columns apart.
    frames = [pd.DataFrame(np.asfortranarray(part), columns=bins) for part in np.split(X, 16)]

    def stream(keys: list[pd.Series]) -> tuple[list[object], np.ndarray]:
        sums = jeffreys.CentroidAccumulator()
        for frame, own in zip(frames, keys, strict=True):
            sums.update(frame, keys=own, n_threads=1)
        return sums.keys, sums.centroid(n_threads=1)

    for kind, keys in ("integer", labels), ("text", np.char.mod("user %06d", labels)):
        ours = partial(stream, [pd.Series(part) for part in np.split(keys, 16)])
        found, centroids = ours()
        error = error_of_groups(centroids[np.argsort(found)], X, labels)
        yield from versus(f"16 frames with {kind} keys", ours, others, error, rounds=5)


def window() -> Iterator[Result]:
    """The last 20 of 10,000 small batches, beside the same window made afresh."""
    rng = np.random.default_rng(0)
    X = datasets.patches(100_000, 64).reshape(10_000, 10, 64)
    keys = rng.integers(30, size=X.shape[:2])
    weights = 10 ** rng.uniform(-3, 3, keys.shape)
    sums = jeffreys.CentroidAccumulator()

    def of(steps: slice) -> jeffreys.CentroidAccumulator:
        own = np.vstack(X[steps]), weights[steps].ravel()
        return jeffreys.CentroidAccumulator().update(*own, keys=keys[steps].ravel())

    def slide() -> None:
        nonlocal sums
        recent: deque[jeffreys.CentroidAccumulator] = deque()
        for step in range(len(X)):
            recent.append(of(slice(step, step + 1)))
            sums += recent[-1]
            if len(recent) > 20:
                sums -= recent.popleft()

    ours, afresh = race(slide, partial(of, slice(-20, None)), rounds=1)
    expected = of(slice(-20, None)).to_frame().loc[sums.keys].to_numpy()
    error = relative_error(sums.centroid(), expected)
    yield Result("a slide of a window", "the window afresh", ours / len(X), afresh, f"{error:.0e}")


def neighbors() -> Iterator[Result]:
    X, Y = np.split(datasets.patches(5000, 256), [4000])
    direct = jeffreys.divergence(X[:500, None], Y)
    forms = {"NumPy formula": peers.pairwise, "NumPy in place": peers.pairwise_in_place}
    ours = partial(jeffreys.pairwise_divergences, X, Y, n_threads=1)
    error = relative_error(ours()[:500][direct > 0], direct[direct > 0])
    others = {name: partial(form, X, Y) for name, form in forms.items()}
    yield from versus("pairwise", ours, others, error)
    ours = partial(jeffreys.nearest, X, Y, n_threads=1)
    wrong = np.sum(ours()[1][:500, 0] != direct.argmin(axis=1))
    others = {name: lambda call=call: call().argmin(axis=1) for name, call in others.items()}
    yield from versus("nearest", ours, others, f"{wrong} labels")


def metrics() -> Iterator[Result]:
    X, Y = np.split(datasets.patches(4000, 256), 2)
    direct = jeffreys.js_divergence(X[:200, None], Y)
    options = {"metric": "jensen-shannon", "normalize": True, "n_threads": 1}
    ours = partial(jeffreys.pairwise_divergences, X, Y, **options)
    error = relative_error(ours()[:200][direct > 0], direct[direct > 0])
    times = race(ours, partial(cdist, X, Y, "jensenshannon"), rounds=3)
    yield Result("pairwise Jensen-Shannon", "SciPy cdist", *times, f"{error:.0e}", memory(ours))


def chi_squared() -> Iterator[Result]:
    """Find the 15 nearest of 20,000 patches for each of them, on one thread."""
    X, count = datasets.frequencies(datasets.patch_counts(20_000, 64), 0.0), 15
    found = {}

    def ours() -> None:
        found["ours"] = jeffreys.nearest(X, X, count, metric="chi-squared", n_threads=1)[0]

    def theirs() -> None:
        # The whole matrix would take 3.2 GB. The peer is spared the neighbors' indices.
        bands = (-additive_chi2_kernel(rows, X) for rows in np.array_split(X, 100))
        nearest = [np.sort(np.partition(band, count)[:, :count]) for band in bands]
        found["theirs"] = np.vstack(nearest)

    times = *race(ours), *race(theirs, rounds=1)
    error = f"{np.abs(found['ours'] - found['theirs']).max():.0e}"
    peer = "scikit-learn additive_chi2_kernel"
    yield Result("15 neighbors by chi-squared", peer, *times, error, memory(ours))


def start_of(X: np.ndarray, k: int) -> np.ndarray:
    return X[np.random.default_rng(0).choice(len(X), k, replace=False)]


def fit(X: np.ndarray, start: np.ndarray, **options: object) -> jeffreys.KMeansResult:
    options = {"n_threads": 2, "max_iter": ITERATIONS, "tol": 0, **options}
    return jeffreys.kmeans(X, len(start), init=start, **options)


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


CENTROID_PARTS = centroids, row_types, groups, streams, window
PARTS = lambert, *CENTROID_PARTS, neighbors, metrics, chi_squared, threads
GROUPS = {part.__name__: part for part in PARTS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=list(GROUPS))
    chosen = parser.parse_args().only
    print(machine())
    report(result for name in chosen for result in GROUPS[name]())


if __name__ == "__main__":
    main()
