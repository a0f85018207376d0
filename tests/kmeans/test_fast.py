"""algorithm="fast": approximate iterations, and then exact labels."""

import dask.array as da
import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from jeffreys import JeffreysKMeans, MiniBatchJeffreysKMeans, kmeans, smooth
from support import all_pairs, close, counts, documents, each_metric, patches, same


def assert_exact(fit, X, weights=None):
    rows = smooth(X, smoothing=fit.smoothing)
    rows = rows * X.sum(axis=1, keepdims=True) if fit.centroid == "positive" else rows
    values = all_pairs(rows, fit.centers, fit.metric)
    same(np.asarray(fit.labels), values.argmin(axis=1))
    if weights is None:  # the loss may then come from float32 estimates
        close(fit.inertia, values.min(axis=1).sum(), 1e-7)
    else:
        close(fit.inertia, values.min(axis=1) @ weights, 1e-11)


@pytest.mark.parametrize(
    ("metric", "store"),
    [
        ("jeffreys", "dense"),
        ("jeffreys", "sparse"),
        ("jeffreys", "dask"),
        ("kl", "dense"),
        ("kl", "file"),
        ("jensen-shannon", "dense"),
        ("jensen-shannon", "sparse"),
        ("hellinger", "sparse"),
        ("hellinger", "dask"),
        ("chi-squared", "dense"),
    ],
)
def test_labels_and_loss_are_exact_and_the_loss_is_near_the_converged(metric, store, rng, tmp_path):
    X, weights = counts(8000, 16), rng.integers(3, size=8000)
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        rows = {
            "dense": X,
            "sparse": sparse.csr_array(X),
            "dask": da.from_array(X, (3000, -1)),
            "file": file.create_dataset("X", data=X),
        }[store]
        fit = kmeans(rows, 30, weights, metric=metric, algorithm="fast", random_state=0)
    assert_exact(fit, X, weights)
    converged = kmeans(X, 30, weights, metric=metric, init=fit.centers)
    assert fit.inertia < 1.03 * converged.inertia


@pytest.mark.parametrize(
    ("centroid", "init", "n"),
    [
        ("frequency", "k-means++", 7000),
        ("frequency", "random", 900),
        ("positive", "k-means++", 900),
        ("positive", "random", 7000),
        ("normalized", "k-means++", 7000),
        ("variational", "k-means++", 900),
        ("variational", "random", 7000),
    ],
)
def test_every_centroid_and_start(compiled, centroid, init, n):
    X, options = counts(n, 16), {"centroid": centroid, "init": init, "random_state": 0}
    fit, converged = kmeans(X, 10, algorithm="fast", **options), kmeans(X, 10, **options)
    assert_exact(fit, X)
    assert fit.inertia < 1.06 * converged.inertia


def test_from_given_centers_it_is_the_exact_loop_cut_short():
    X = patches(9000, 16)
    fit, full = kmeans(X, 20, init=X[:20], algorithm="fast"), kmeans(X, 20, init=X[:20])
    assert fit.n_iter < full.n_iter
    assert not fit.converged
    close(fit.history, full.history[: fit.n_iter], 1e-9)


@each_metric
def test_each_backend_gives_exact_labels(backend, metric):
    X = counts(7000, 13)
    assert_exact(kmeans(X, 18, metric=metric, algorithm="fast", random_state=0), X)


def test_mostly_empty_rows():
    X, topics = documents(7000, 600)
    fit = kmeans(sparse.csr_array(X), 4, algorithm="fast", random_state=0)
    assert len(set(zip(topics, fit.labels, strict=True))) == 4


@pytest.mark.parametrize("k", [12, 300])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jeffreys.SmoothingWarning")
def test_threads_change_no_bit(k):
    X = counts(60_000, 64).astype(np.uint8)
    one, three = (
        JeffreysKMeans(k, algorithm="fast", random_state=0, n_threads=n).fit(X) for n in (1, 3)
    )
    same(one.cluster_centers_, three.cluster_centers_)
    same(one.labels_, three.labels_)
    assert one.inertia_ == three.inertia_


@pytest.mark.slow
def test_mini_batches_start_from_a_fast_fit():
    X = patches(30_000, 16)
    mini = MiniBatchJeffreysKMeans(400, random_state=0).fit(X)
    assert mini.inertia_ < 1.03 * kmeans(X, 400, random_state=0).inertia


@pytest.mark.filterwarnings("ignore:X has only")
@settings(max_examples=12)
@given(st.integers(1, 40), st.integers(2, 9), st.integers(2, 30), st.sampled_from([0, 3, 100]))
def test_as_many_clusters_are_filled_as_there_are_distinct_rows(distinct, d, k, decades):
    rng = np.random.default_rng(distinct)
    X = (rng.dirichlet(np.ones(d), distinct) + 1e-3)[np.arange(6100) % distinct]
    weights = 10 ** rng.uniform(-decades, decades, 6100)
    fit = kmeans(X, k, weights, algorithm="fast", random_state=0)
    assert len(set(fit.labels)) == min(k, distinct)
    same(fit.labels, fit.predict(X))
