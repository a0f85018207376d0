"""Centroids of so many groups that the rows are sorted, and threads share the groups."""

import dask.array as da
import h5py
import numpy as np
import pytest
from scipy import sparse

import exact
from jeffreys import CentroidAccumulator, centroid, frequency_centroid, positive_centroid
from support import METRICS, close, counts, forms, patches, same

K = 3000


def by_blocks_of_groups(function, X, labels, weights=None, **options):
    """The same centroids from calls with few groups, which take the plain route."""
    found = np.full((labels.max() + 1, X.shape[1]), np.nan)
    weights = np.ones(len(X)) if weights is None else weights
    for first in range(0, len(found), 500):
        own = (first <= labels) & (labels < first + 500)
        part = function(X[own], weights[own], labels=labels[own] - first, **options)
        found[first : first + len(part)] = part
    return found


@pytest.fixture
def rows(rng):
    """Some groups have no rows, no weight or no counts, and some rows have no label."""
    X, labels = counts(600, 21)[rng.integers(600, size=6000)], rng.integers(K, size=6000)
    X[::50] = 0
    labels[::100] = -1
    return X, labels, rng.random(6000) * (rng.random(6000) < 0.9)


def test_against_mpmath(backend, rng):
    X, labels = patches(4000, 19), rng.integers(K, size=4000)
    for weights in np.ones(4000), 10 ** rng.uniform(300, 308, 4000):
        found = frequency_centroid(X, weights, labels=labels)
        for j in labels[:3]:
            close(found[j], exact.frequency_centroid(X[labels == j], weights[labels == j]), 2e-14)


@pytest.mark.parametrize("name", ["array", "columns", "CSR", "Dask", "HDF5"])
def test_every_container(fallback_too, name, rows, tmp_path, small_windows):
    X, labels, weights = rows
    expected = by_blocks_of_groups(frequency_centroid, X, labels, weights, smoothing=0.1)
    with h5py.File(tmp_path / "rows", "w") as file:
        given = {
            "array": lambda: X,
            "columns": lambda: np.asfortranarray(X),
            "CSR": lambda: sparse.csr_array(X),
            "Dask": lambda: da.from_array(X, ((0, 2000, 4000), 21)),
            "HDF5": lambda: file.create_dataset("X", data=X.astype(np.uint16)),
        }[name]()
        found = frequency_centroid(given, weights, labels=labels, smoothing=0.1)
    np.testing.assert_allclose(found, expected, 1e-13)


@pytest.mark.parametrize("metric", METRICS)
def test_every_metric(metric, rows):
    X, labels, weights = rows
    options = {"metric": metric, "smoothing": 0.1}
    expected = by_blocks_of_groups(centroid, X, labels, weights, **options)
    np.testing.assert_allclose(centroid(X, weights, labels=labels, **options), expected, 1e-12)


@forms
def test_large_groups_among_small_ones_on_any_threads(form, rng):
    X = counts(500, 64)[rng.integers(500, size=50_000)].astype(np.uint16)
    labels = rng.choice([3, 7, -1], 50_000, p=[0.7, 0.1, 0.2])
    labels = np.where(labels < 0, rng.integers(1000, size=50_000), labels)
    expected = by_blocks_of_groups(positive_centroid, X, labels, pseudocount=1)
    X = form(X)
    one, three = (positive_centroid(X, labels=labels, pseudocount=1, n_threads=n) for n in (1, 3))
    same(one, three)
    np.testing.assert_allclose(one, expected, 1e-13)
    sums = CentroidAccumulator(False, pseudocount=1).update(X, keys=labels, n_threads=3)
    close(sums.centroid(), expected[sums.keys])


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f4", "f8", "g"])
def test_rows_whose_columns_are_apart(backend, dtype, rng):
    X, keys = rng.integers(1, 99, (700, 19)).astype(dtype), rng.integers(300, size=700)
    apart = np.asfortranarray(X[::-1])[::-1]
    same(*(CentroidAccumulator().update(rows, keys=keys).centroid() for rows in (X, apart)))


def test_sparse_rows_with_a_pseudocount_and_a_background(rng):
    X = rng.poisson(0.02, (700, 2000))
    labels = np.minimum(rng.integers(900, size=700), 300)
    weights = rng.random(700) * (labels != 5)
    options = {"pseudocount": 0.5, "smoothing": 0.1, "background": rng.random(2000)}
    expected = frequency_centroid(X, weights, labels=labels, **options)
    found = frequency_centroid(sparse.csr_array(X), weights, labels=labels, **options)
    np.testing.assert_allclose(found, expected, 1e-13)


def test_one_group_in_pieces(rng):
    distinct, picks = patches(3, 64), rng.integers(3, size=40_000)
    X, weights = distinct[picks], rng.random(40_000) * (np.arange(40_000) > 9000)
    for _ in range(2):
        one, three = (frequency_centroid(X, weights, n_threads=n) for n in (1, 3))
        same(one, three)
        close(one, exact.frequency_centroid(distinct, np.bincount(picks, weights * X.any(axis=1))))
        X[::7] = 0


def test_errors_name_the_first_row(rng):
    X, labels = patches(6000, 21), np.arange(6000)[::-1] // 2
    for value, message in (0, "empty bin at row 17, bin 3"), (-1, "negative.* row 17, bin 3"):
        X[[17, 5000], 3] = value
        with pytest.raises(ValueError, match=message):
            frequency_centroid(X, labels=labels)


def test_labels_far_apart():
    X = patches(4, 8)
    result = frequency_centroid(X, labels=[5, 20_000, 5, 20_000], full_output=True)
    for found in result.centroid, frequency_centroid(X, labels=[5, 20_000, 5, 20_000]):
        close(found[[5, -1]], frequency_centroid(X, labels=[0, 1, 0, 1]))
        assert np.isnan(found).all(axis=1).sum() == 19_999
    for rows in X, X[None], sparse.csr_array(X):
        with pytest.raises(ValueError, match="keys=labels"):
            frequency_centroid(rows, labels=[20240101, 20240102] * 2)
