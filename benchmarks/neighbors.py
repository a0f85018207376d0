"""Exact neighbors beside faiss and pynndescent, and what follows a fit."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.model_selection import StratifiedKFold, cross_validate
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer
from threadpoolctl import threadpool_limits

import datasets
import jeffreys
from harness import Result, duration, heading, race, report, row, run_parts
from jeffreys._search import neighbors

K, PAUSE, SINGLE_QUERIES = 15, 0.2, 200


def patches() -> Iterator[tuple[str, np.ndarray]]:
    for n, d in (100_000, 64), (50_000, 256):
        yield f"{n:,} x {d}", datasets.patches(n, d).astype(np.float32)


def all_rows(Y: Any, **options: Any) -> np.ndarray:
    return jeffreys.NeighborIndex(Y, n_threads=2, **options).query(Y, K)[1]


def flat_index(Y: np.ndarray) -> Any:
    import faiss

    index = faiss.IndexFlatL2(Y.shape[1])
    index.add(Y)
    return index


def one_by_one(search: Any, X: np.ndarray) -> None:
    for i in range(len(X)):
        search(X[i : i + 1], K)


def against_faiss() -> Iterator[Result]:
    for name, Y in patches():
        flat_index(Y).search(Y[:1000], K)  # its first call is slow
        ours = race(partial(all_rows, Y), rounds=3, pause=PAUSE)
        theirs = race(lambda Y=Y: flat_index(Y).search(Y, K), rounds=1)
        yield Result(f"every row, {name}", "faiss", *ours, *theirs)
        X = datasets.patches(SINGLE_QUERIES, Y.shape[1], seed=9).astype(np.float32)
        searches = jeffreys.NeighborIndex(Y, n_threads=2).query, flat_index(Y).search
        times = race(*(partial(one_by_one, search, X) for search in searches), pause=PAUSE)
        yield Result(f"one new row, {name}", "faiss", *(each / len(X) for each in times))


def exact() -> None:
    report(against_faiss())


def approximate() -> None:
    from pynndescent import NNDescent

    def graph(Y: np.ndarray, metric: str) -> np.ndarray:
        rows = np.sqrt(Y) if metric == "euclidean" else Y
        return NNDescent(rows, metric, n_neighbors=K, n_jobs=2, random_state=0).neighbor_graph[0]

    heading("Every row", "pynndescent on", "Ours", "Its time", "Speed-up", "Its recall")
    for name, Y in patches():
        limits = jeffreys.nearest(Y, Y, K)[0][:, -1]
        for metric, words in ("symmetric_kl", "J"), ("euclidean", "square roots"):
            graph(Y[:5000], metric)  # the first call compiles
            (ours,), started = race(partial(all_rows, Y), rounds=3), time.perf_counter()
            found, theirs = graph(Y, metric), time.perf_counter() - started
            # By value, so that a row that ties with the last true neighbor counts.
            recall = np.mean([jeffreys.divergence(Y, Y[each]) <= limits for each in found.T])
            row(
                name, words, *map(duration, (ours, theirs)), f"{theirs / ours:.2g}", f"{recall:.3f}"
            )


def hard(folder: Path | None) -> None:
    rng, smoothed = np.random.default_rng(0), {"normalize": True, "smoothing": 0.1}
    cases = {
        f"noise 20,000 x {d}": (rng.dirichlet(np.full(d, peak), 20_000).astype(np.float32), {})
        for d, peak in ((64, 2), (256, 1))
    }
    if folder:
        cases["Caltech-101"] = datasets.frequencies(datasets.caltech(folder)[0]).astype("f"), {}
        cases["BBC news, sparse"] = datasets.bbc(folder)[0], smoothed
    heading("Data", "Queries", "No tree", "`nearest`", "`query`", "Building")
    for name, (Y, options) in cases.items():
        for X in Y[::10], Y:
            call = partial(jeffreys.nearest, X, Y, K, n_threads=2, **options)
            plain = mock.patch.object(neighbors, "MIN_ROWS_FOR_A_TREE", np.inf)(call)
            index = partial(jeffreys.NeighborIndex, Y, n_threads=2, **options)
            times = race(plain, call, partial(index().query, X, K), index, rounds=3)
            ratios = (f"{each / times[0]:.2f}" for each in times[1:])
            row(name, f"{X.shape[0]:,}", duration(times[0]), *ratios)


def memory() -> None:
    heading("Rows", "Kept / Y", "Peak / Y", "Mapped: kept / Y", "Mapped: peak / Y")
    for name, Y in patches():
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder, "rows.npy"), Y)
            cells = []
            for rows in Y, np.load(path, mmap_mode="r"):
                tracemalloc.start()
                index = jeffreys.NeighborIndex(rows)
                cells += [f"{size / Y.nbytes:.3f}" for size in tracemalloc.get_traced_memory()]
                tracemalloc.stop()
                del index
        row(name, *cells)


def silhouette() -> None:
    heading("1,000,000 x 64, k=16", "Fit", "Silhouette", "Silhouette / fit")
    X = datasets.patches(1_000_000, 64)
    for rows in X.astype(np.float32), X:
        fit = partial(jeffreys.kmeans, rows, 16, random_state=0)
        times = race(fit, partial(jeffreys.silhouette_score, rows, fit().labels))
        row(rows.dtype, *map(duration, times), f"{times[1] / times[0]:.2f}")


def classifier(folder: Path | None) -> None:
    if folder is None:
        return
    models = {
        "jeffreys": [jeffreys.JeffreysNearestCentroid()],
        "NearestCentroid, frequencies": [Normalizer("l1"), NearestCentroid()],
        "on square roots": [Normalizer("l1"), FunctionTransformer(np.sqrt), NearestCentroid()],
        "on tf-idf": [TfidfTransformer(sublinear_tf=True), NearestCentroid()],
    }
    heading("Data", *models)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    for name, read in ("BBC news", datasets.bbc), ("Caltech-101", datasets.caltech):
        X, y = read(folder)
        runs = (cross_validate(make_pipeline(*steps), X, y, cv=folds) for steps in models.values())
        row(name, *(f"{run['test_score'].mean():.1%}" for run in runs))


if __name__ == "__main__":
    with threadpool_limits(2):
        run_parts(__doc__, exact, approximate, hard, memory, silhouette, classifier)
