"""A fit leaves out the bins that no row uses, and its result is that of all the bins."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import jeffreys
from support import METRICS, close, documents, peak_and_result, same

D = 2**16
K = 4


@pytest.fixture(scope="module")
def X():
    counts = sparse.csr_array(documents(80, 300, topics=K)[0])
    hashes = np.sort(np.random.default_rng(0).choice(D, 300, replace=False))
    return sparse.csr_array((counts.data, hashes[counts.indices], counts.indptr), (80, D))


SETTINGS = [
    *({"metric": metric} for metric in METRICS),
    {"smoothing": 0.2},
    {"smoothing": 0.2, "metric": "js"},
    {"smoothing": 0.2, "centroid": "positive"},
    {"smoothing": 0.2, "background": np.arange(1.0, D + 1)},
]


@pytest.mark.parametrize("settings", SETTINGS)
def test_the_result_is_a_fixed_point_in_all_the_bins(X, settings):
    fit = jeffreys.kmeans(X, K, tol=0, random_state=0, **settings)
    again = jeffreys.kmeans(X, K, init=fit, max_iter=1)
    same(fit.labels, again.labels)
    close(fit.inertia, again.inertia, 1e-11)
    is_stepped = fit.metric in ("jensen-shannon", "chi-squared")
    close(fit.centers, again.centers, 1e-7 if is_stepped else 1e-11)


def test_bins_that_stay_empty(X):
    rows = sparse.vstack([X[[0]] * (i + 1.0) for i in range(8)]).tocsr()
    rows.data += np.random.default_rng(0).random(rows.nnz)
    fit = jeffreys.kmeans(rows, K, smoothing=0, random_state=0)
    same(fit.centers > 0, rows[:K].toarray() > 0)
    same(fit.labels, fit.predict(rows))


def test_every_container_and_float32(X):
    fit = jeffreys.kmeans(X, K, random_state=0)
    for rows in X.toarray(), da.from_array(X.toarray(), (30, D)), X.astype(np.float32):
        other = jeffreys.kmeans(rows, K, random_state=0)
        same(np.asarray(other.labels), fit.labels)
        close(other.centers, fit.centers, 1e-6)


def test_a_callback_sees_all_the_bins(X):
    states = []
    fit = jeffreys.kmeans(X, K, random_state=0, callback=lambda state: states.append(state) or True)
    same(states[0].centers, fit.centers)
    same(fit.labels, fit.predict(X))


def test_the_memory_is_mostly_that_of_the_result(X):
    peak, fit = peak_and_result(lambda rows: jeffreys.kmeans(rows, 16, random_state=0), X)
    assert peak < 3 * fit.centers.nbytes
