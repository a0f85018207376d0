"""Awkward inputs beside ordinary ones of the same size, and each call at ten times its size."""

import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import datasets
import jeffreys
from harness import Call, duration, heading, memory, peak_bytes, race, row, run_parts

MEMORY_CAP = 6 * 2**30  # bytes of address space
MAX_GROWTH = 20  # for ten times the job. Rows that leave the cache cost up to twice as much


def compare(name: str, awkward: Call, ordinary: Call, rounds: int = 5) -> None:
    slow, usual = race(awkward, ordinary, rounds=rounds)
    row(name, duration(slow), duration(usual), f"{slow / usual:.2f}", memory(awkward))


def table() -> None:
    heading("Input", "Time", "Ordinary", "Ratio", "Peak memory")


def silhouettes() -> None:
    table()
    rng, labels = np.random.default_rng(0), np.arange(1000) % 250
    shares = rng.dirichlet(np.full(1000, 5))

    def score(X: object, labels: np.ndarray = labels, **options: float) -> Call:
        return partial(jeffreys.silhouette_score, X, labels, **options)

    ordinary = score(rng.poisson(1e4 * shares, (1000, 1000)))
    for depth in 7, 17:
        X = rng.poisson(10.0**depth * shares, (1000, 1000))
        compare(
            f"silhouette, 1,000 x 1,000, k = 250: 1e{depth} counts, for 1e4", score(X), ordinary
        )
    compare("the same: copies of one row", score(np.tile(shares, (1000, 1))), ordinary)
    for stored in 10, 100:
        X = sparse.random(300, 200_000, stored / 200_000, "csr", random_state=rng).ceil()
        calls = score(X, labels[:300] % 10, pseudocount=1), score(X, labels[:300] % 10)
        compare(f"silhouette, sparse 300 x 200,000, {stored} a row: pseudocount=1", *calls)


def index() -> None:
    table()
    Y = datasets.patch_counts(201_000, 64) + 0.5
    Y, queries = Y[:200_000], Y[200_000:]
    copies, huge = Y.copy(), Y.copy()
    copies[::2], huge[::100_000] = Y[0], Y[0] * 1e6

    def query(rows: np.ndarray, X: np.ndarray = queries) -> Call:
        return partial(jeffreys.NeighborIndex(rows, normalize=False).query, X, 10)

    compare("index of 200,000 x 64: half are copies of one row", query(copies), query(Y))
    near = Y[0] * np.random.default_rng(0).uniform(0.9, 1.1, queries.shape)
    compare("the same, with queries near that row", query(copies, near), query(Y, near))
    compare("index: rows a million times the others", query(huge), query(Y))


def fits() -> None:
    table()
    X = datasets.patch_counts(200_000, 64)
    for k in 16, 256:
        half, single = (partial(jeffreys.kmeans, X.astype(t), k, random_state=0) for t in "ef")
        compare(f"k-means, 200,000 x 64, k = {k}: float16, for float32", half, single, 3)
    rng = np.random.default_rng(0)
    hot = np.eye(300)[rng.integers(300, size=10_000)]
    fit = partial(
        jeffreys.kmeans, n_clusters=300, init="random", n_init=1, max_iter=1, random_state=0
    )
    blurred = hot + 1e-3 * rng.random(hot.shape)
    compare(
        "10,000 one-hot rows, k = 300, random start", partial(fit, hot), partial(fit, blurred), 3
    )
    matrix = sparse.random(200_000, 64, 450_000 / 200_000 / 64, "csr", random_state=rng)
    forms = pd.DataFrame.sparse.from_spmatrix(matrix).astype(pd.SparseDtype(float, 0)), matrix
    centroids = (partial(jeffreys.frequency_centroid, X, smoothing=0.1) for X in forms)
    compare("centroid of a sparse frame, 450,000 values, for CSR", *centroids)


def groups() -> None:
    table()
    X = datasets.patches(200_001, 64)
    centroids = jeffreys.frequency_centroid
    far_apart = partial(centroids, X[:4], labels=[5, 200_000] * 2)
    full = partial(centroids, X, labels=np.arange(len(X)))
    compare("4 rows with labels 5 and 200,000, for full groups", far_apart, full, 3)
    many = jeffreys.CentroidAccumulator(n_groups=len(X)).update(X, labels=np.arange(len(X)))
    few = jeffreys.CentroidAccumulator(n_groups=10).update(X[:10], labels=np.arange(10))
    for form in np.asarray, pd.DataFrame, sparse.csr_array:
        updates = (partial(sums.update, form(X[:1]), labels=[7]) for sums in (many, few))
        compare(f"one row by {form.__name__} into 200,001 groups, for 10", *updates, 25)
    words = sparse.random(1000, 50_000, 0.002, "csr", random_state=0)
    summaries = (partial(jeffreys.summarize, words, np.arange(1000) % 3 + y) for y in (2021, 0))
    compare("summary of sparse 1,000 x 50,000: labels from 2021, for 0", *summaries)
    rows = datasets.patches(30_000, 8)
    options = {"algorithm": "fast", "random_state": 0}
    check = partial(jeffreys.stability, rows, 10_000, n_resamples=2, **options)
    fit = partial(jeffreys.kmeans, rows, 10_000, **options)
    compare("stability at k = 10,000 with 2 refits, for one fit", check, fit, 1)


def sparse_fits() -> None:
    table()
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.gamma(0.5, 2, (20_000, 24)))
    options = {"metric": "js", "pseudocount": 1, "random_state": 0}
    calls = (partial(jeffreys.kmeans, rows, 300, **options) for rows in (sparse.csr_array(X), X))
    compare("Jensen-Shannon with a pseudocount, 20,000 x 24, k = 300: CSR, for dense", *calls, 1)
    topics = rng.dirichlet(np.full(10_000, 0.05), 20)
    bins = np.concatenate([rng.choice(10_000, 250 * 60, p=topic) for topic in topics])
    rows = np.arange(5000).repeat(60)
    hashes = rng.choice(2**20, 10_000, replace=False)
    hashed = sparse.csr_array((np.ones(len(bins)), (rows, hashes[bins])), (5000, 2**20))
    used = hashed[:, np.sort(hashes)]

    def narrow_fit(metric: str) -> object:
        jeffreys.kmeans(used, 20, metric=metric, random_state=0)
        return np.ones((2, 20, 2**20))  # a wide result has its centers, and so has its codebook

    for metric in "jeffreys", "kl", "hellinger":
        wide_fit = partial(jeffreys.kmeans, hashed, 20, metric=metric, random_state=0)
        name = f"{metric}, 10,000 bins hashed into 2^20, k = 20, for those alone and the result"
        compare(name, wide_fit, partial(narrow_fit, metric), 3)


def codebooks() -> None:
    table()
    X = datasets.patches(22_000, 64)
    distinct, X = X[:2000], X[2000:]
    copies = np.tile(distinct[:1], (2000, 1))
    for name, use in {
        "predict": lambda centers: jeffreys.Codebook(centers).predict(X),
        "5 nearest": lambda centers: jeffreys.Codebook(centers).nearest(X, 5),
        "predict, CSR": lambda centers: jeffreys.Codebook(centers).predict(sparse.csr_array(X)),
    }.items():
        calls = partial(use, copies), partial(use, distinct)
        compare(f"codebook of 2,000 identical centers: {name}", *calls, 3)


def public_calls(X: Any, k: int) -> dict[str, Call]:
    """k counts the centers or the neighbors, and 25 k the groups."""
    n = X.shape[0]
    rng = np.random.default_rng(0)
    labels = np.arange(n) % k
    groups = np.arange(n) % (25 * k)
    centers = jeffreys.frequency_centroid(X, labels=labels, smoothing=0.1)
    book = jeffreys.Codebook(centers)
    soft = sparse.random(n, k, 2 / k, "csr", random_state=rng)
    smooth = {"smoothing": 0.1, "n_threads": 1}
    fit = {"max_iter": 3, "random_state": 0, "n_threads": 1}
    grouped = partial(jeffreys.centroid, X, labels=groups, **smooth)

    def window() -> object:
        sums = jeffreys.CentroidAccumulator(smoothing=0.1).update(X, keys=groups, n_threads=1)
        return (sums * 2 + sums - sums).centroid(n_threads=1)

    def model(kind: Callable[..., Any], *arguments: object, **options: object) -> Call:
        return lambda: kind(*arguments, **options).fit(X, labels)

    return {
        "smooth": partial(jeffreys.smooth, X[:200], smoothing=0.1),
        "divergence": partial(jeffreys.divergence, X, centers[0], smoothing=0.1),
        "skew_divergence": partial(jeffreys.skew_divergence, X[: n // 20], centers[0], 0.25),
        "chernoff_information": partial(jeffreys.chernoff_information, X[: n // 20], centers[0]),
        "pairwise_divergences": partial(jeffreys.pairwise_divergences, X, X[:k], **smooth),
        "centroid by groups": grouped,
        "the same, Jensen-Shannon": partial(grouped, metric="js"),
        "the same, chi-squared": partial(grouped, metric="chi-squared"),
        "the same, full_output": partial(
            jeffreys.frequency_centroid, X, labels=groups, full_output=True, **smooth
        ),
        "skew_centroid": partial(jeffreys.skew_centroid, X, 0.25, n_threads=1),
        "memberships": partial(jeffreys.frequency_centroid, X, memberships=soft, **smooth),
        "accumulator": window,
        "kmeans": partial(jeffreys.kmeans, X, k, **fit),
        "kmeans, fast, totals": partial(jeffreys.kmeans, X, k, "totals", algorithm="fast", **fit),
        "kmeans, Jensen-Shannon": partial(jeffreys.kmeans, X, k, metric="js", pseudocount=1, **fit),
        "kmeans_many": partial(jeffreys.kmeans_many, [X[: n // 4]] * 2, k, **fit),
        "mini-batches": model(jeffreys.MiniBatchJeffreysKMeans, k, **fit),
        "classifier": model(jeffreys.JeffreysNearestCentroid, n_threads=1),
        "predict": partial(jeffreys.predict, X, centers, n_threads=1),
        "bags": partial(book.bags, X, groups),
        "nearest": partial(jeffreys.nearest, X[:100], X, k, n_threads=1),
        "NeighborIndex": lambda: jeffreys.NeighborIndex(X, n_threads=1).query(X[:100], k),
        "silhouette_score": partial(jeffreys.silhouette_score, X, labels, n_threads=1),
        "summarize": partial(jeffreys.summarize, X, labels, n_threads=1),
        "stability": partial(jeffreys.stability, X, k, n_resamples=2, **fit),
        "choose_k": partial(jeffreys.choose_k, X, [k], n_resamples=0, **fit),
    }


def counts(n: int, d: int, is_sparse: bool) -> Any:
    """Return counts from 30 topics. A sparse row has 40 of them, and a dense one about d."""
    rng = np.random.default_rng(0)
    topics = rng.integers(30, size=n)
    if not is_sparse:
        return rng.poisson(rng.gamma(1, size=(30, d))[topics])
    ranks = (d ** rng.random((n, 40))).astype(int)
    bins = (ranks + topics[:, None] * (d // 30)) % d
    return sparse.csr_array((np.ones(bins.size), (np.arange(n).repeat(40), bins.ravel())), (n, d))


def costs(call: Call) -> tuple[float, float]:
    """Return the CPU seconds and the peak bytes of one call, or inf if it exceeds the cap."""
    began = time.process_time()
    try:
        peak = peak_bytes(call)
    except MemoryError:
        return np.inf, np.inf
    return time.process_time() - began, peak


@threadpool_limits.wrap(1)
def growth() -> None:
    """No job grows more than tenfold here. A ratio that is far above that is marked."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, resource.getrlimit(resource.RLIMIT_AS)[1]))
    for is_sparse, n, d, k in (False, 5000, 32, 20), (True, 2000, 1000, 8):
        kind = f"{'Sparse' if is_sparse else 'Dense'} {n:,} x {d:,}, k = {k}"
        axes = "rows", "bins", "k and groups"
        heading(kind, "Time", *(f"10 x {axis}: time, memory" for axis in axes))
        shapes = (n, d, k), (10 * n, d, k), (n, 10 * d, k), (n, d, 10 * k)
        usual, *larger = (public_calls(counts(*shape[:2], is_sparse), shape[2]) for shape in shapes)
        for name, call in usual.items():
            call()  # it imports what it needs
            base = costs(call)
            ratios = [np.divide(costs(calls[name]), base) for calls in larger]
            cells = (
                f"{a:.1f}, {b:.1f}{' (!)' if max(a, b) > MAX_GROWTH else ''}" for a, b in ratios
            )
            row(name, duration(base[0]), *cells)


if __name__ == "__main__":
    run_parts(__doc__, silhouettes, index, fits, groups, sparse_fits, codebooks, growth)
