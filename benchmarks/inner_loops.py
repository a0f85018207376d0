"""Small and repeated calls, on one thread. faiss runs with its defaults on square roots."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import faiss
import numpy as np
from scipy import special
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

import datasets
import jeffreys
from harness import Call, Result, race, report, run_parts

sift = cache(datasets.sift)


def some(n: int, d: int = 128) -> np.ndarray:
    """Return random descriptors, or d bins of them."""
    rows = sift()[:, 56 : 56 + d] if d < 128 else sift()
    return np.random.default_rng(n).permutation(rows[rows.any(axis=1)])[:n]


def roots(X: np.ndarray) -> np.ndarray:
    return np.sqrt(jeffreys.smooth(X, smoothing=0.1)).astype(np.float32)


def versus(work: str, peer: str, ours: Call, theirs: Call, calls: int, each: int = 1) -> Result:
    """Time `calls` of each side in a row. One call does the work `each` times."""
    loops = (lambda call=call: [call() for _ in range(calls)] for call in (ours, theirs))
    ours(), ours(), theirs()
    return Result(work, peer, *(time / calls / each for time in race(*loops, rounds=9)))


def faiss_fits(problems: np.ndarray, k: int) -> None:
    for seed, rows in enumerate(problems):
        # The least number of rows only silences a warning.
        model = faiss.Kmeans(rows.shape[1], k, seed=seed, min_points_per_centroid=1)
        model.train(rows)
        model.index.search(rows, 1)


def our_fits(problems: np.ndarray, k: int) -> None:
    for seed, rows in enumerate(problems):
        jeffreys.kmeans(rows, k, random_state=seed, n_threads=1)


def scikit_learn_fits(problems: np.ndarray, k: int) -> None:
    for seed, rows in enumerate(problems):
        KMeans(k, random_state=seed).fit(rows)


def fits() -> Iterator[Result]:
    for n, k in (64, 4), (256, 8), (2000, 16):
        X, work = some(20 * n, 16).reshape(20, n, 16), f"`kmeans`, {n:,} x 16, k={k}"
        ours = partial(our_fits, X, k)
        yield versus(work, "faiss", ours, partial(faiss_fits, roots(X), k), 1, 20)
    yield versus("", "scikit-learn", ours, partial(scikit_learn_fits, roots(X), k), 1, 20)
    X = some(128_000, 16).reshape(2000, 64, 16)
    ours = partial(jeffreys.kmeans_many, X, 4, random_state=0, n_threads=1)
    work = "`kmeans_many`, 2,000 of 64 x 16, k=4"
    yield versus(work, "a loop of faiss fits", ours, partial(faiss_fits, roots(X), 4), 1)


@cache
def vocabulary(k: int) -> jeffreys.KMeansResult:
    return jeffreys.kmeans(sift(), k, algorithm="fast", random_state=0)


def codebook() -> Iterator[Result]:
    book, index = vocabulary(16_384).codebook(n_threads=1), faiss.IndexFlatL2(128)
    index.add(np.sqrt(book.centers).astype(np.float32))
    for n, count in (1, 200), (165, 10):
        X = some(n * count).reshape(count, n, 128)
        ours = lambda X=X: [book.predict(rows) for rows in X]  # noqa: E731
        theirs = partial(lambda Y: [index.search(rows, 1) for rows in Y], roots(X))
        work = f"`Codebook.predict`, {n} x 128, k=16,384"
        yield versus(work, "faiss `IndexFlatL2`", ours, theirs, 1, count)


def by_numpy(X: np.ndarray, R: np.ndarray) -> np.ndarray:
    """Return the frequency centroids by two products and four Newton steps."""
    y, shares = X / X.sum(axis=1, keepdims=True), (R / R.sum(axis=0)).T
    a, m = shares @ y, shares @ np.log(y)
    gap = np.log(a) - m + special.logsumexp(m, axis=1, keepdims=True)
    multiplier = np.zeros((len(a), 1))
    for _ in range(4):
        omega = special.wrightomega(1 + multiplier + gap)
        c = a / omega
        multiplier += (c.sum(1, keepdims=True) - 1) / (c / (1 + omega)).sum(1, keepdims=True)
    return c / c.sum(axis=1, keepdims=True)


def centroids() -> Iterator[Result]:
    X, sums = some(8), jeffreys.CentroidAccumulator(smoothing=0.1)
    ours, theirs = (
        partial(sums.update, X[:1]),
        partial(jeffreys.frequency_centroid, X, smoothing=0.1),
    )
    yield versus("a one-row `update`", "an 8-row `frequency_centroid`", ours, theirs, 2000)
    X = some(120_000).reshape(15_000, 1024)[:, :1000] + 0.5
    R = np.random.default_rng(0).dirichlet(np.full(100, 0.1), len(X))
    ours = partial(jeffreys.frequency_centroid, X, memberships=R, n_threads=1)
    np.testing.assert_allclose(ours(), by_numpy(X, R), rtol=1e-9)
    work = "`memberships=`, 15,000 x 1,000, k=100"
    yield versus(work, "two NumPy products and SciPy", ours, partial(by_numpy, X, R), 1)


def cython() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        source = shutil.copy(Path(__file__).parents[1] / "tests/native/outside_user.pyx", folder)
        command = sys.executable, "-m", "Cython.Build.Cythonize", "-i", source
        found = os.environ | {"PYTHONPATH": str(Path(jeffreys.__file__).parents[1])}
        subprocess.run(command, cwd=folder, env=found, check=True, capture_output=True)
        sys.path.append(folder)
        outside = import_module("outside_user")
    X = some(20_000).astype(np.float32)
    for k in 16, 256, 16_384:
        centers = vocabulary(k).centers
        ours = partial(outside.Book(centers, 0, 0.1).assign, X, False)
        theirs = partial(jeffreys.predict, X, centers, smoothing=0.1, n_threads=1)
        yield versus(f"`codebook_assign`, 20,000 x 128, k={k:,}", "`predict`", ours, theirs, 1)


def table(part: Call) -> Call:
    def run() -> None:
        with threadpool_limits(1):
            report(part())

    run.__name__ = part.__name__
    return run


if __name__ == "__main__":
    run_parts(__doc__, *map(table, (fits, codebook, centroids, cython)))
