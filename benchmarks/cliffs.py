"""Awkward inputs, each beside an ordinary one of the same size."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

import datasets
import jeffreys
from harness import Call, duration, heading, memory, race, row, run_parts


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
    for metric in "jeffreys", "kl", "hellinger":
        fit = partial(jeffreys.kmeans, n_clusters=20, metric=metric, random_state=0)
        calls = partial(fit, hashed), partial(fit, hashed[:, np.sort(hashes)])
        compare(f"{metric}, 10,000 bins hashed into 2^20, k = 20, for those alone", *calls, 1)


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


if __name__ == "__main__":
    run_parts(__doc__, silhouettes, index, fits, groups, sparse_fits, codebooks)
