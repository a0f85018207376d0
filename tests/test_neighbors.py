import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.cluster import hierarchy

import exact
from jeffreys import pairwise_divergences, smooth
from support import (
    all_pairs,
    as_new_rows,
    close,
    counts,
    documents,
    forms,
    matrices,
    nearest_as_given,
    patches,
    same,
)

pytestmark = pytest.mark.usefixtures("backend")


@forms
def test_against_mpmath(form, rng):
    X = patches(6, 70)
    Y = np.vstack([X * (1 + 10.0**-e * rng.normal(size=X.shape)) for e in (1, 3, 5, 9, 14)])
    expected = np.array([[exact.divergence(x, y) for y in Y] for x in X])
    close(pairwise_divergences(form(X), form(Y)), expected, 1e-9)
    values, indices = nearest_as_given(form(X), form(Y), 7)
    same(indices, expected.argsort(axis=1)[:, :7])
    close(values, np.sort(expected, axis=1)[:, :7])


@forms
@pytest.mark.parametrize(("n", "d"), [(1, 1), (17, 3), (131, 65), (40, 600)])
def test_without_y(form, n, d):
    X = patches(n, d)
    got = pairwise_divergences(form(X))
    same(got, got.T)
    close(got, all_pairs(X, X), 1e-9)


@forms
@given(X=matrices(decades=300, rows=20))
def test_any_range(form, X):
    expected = all_pairs(X, X[::2])
    close(pairwise_divergences(form(X), form(X[::2])), expected, 1e-9)
    close(nearest_as_given(form(X), form(X[::2]))[0][:, 0], expected.min(axis=1))


@forms
def test_float32_neighbors(form):
    X, Y = form(np.float32([[4096, 4096]])), form(np.float32([[4098, 4096], [4097, 4096]]))
    got, (values, indices) = pairwise_divergences(X, Y), nearest_as_given(X, Y, 2)
    assert got.dtype == values.dtype == np.float32
    close(got, [[9.76324e-4, 2.44111e-4]], 2e-6)
    same(indices, [[1, 0]])
    same(values, got[:, ::-1])


@forms
def test_empty_bins(form):
    X = form([[0, 4], [2, 2]])
    same(pairwise_divergences(X), [[0, np.inf], [np.inf, 0]])
    close(pairwise_divergences(X, pseudocount=1)[0, 1], 3.2188758248682006)
    close(pairwise_divergences(X, pseudocount=1, normalize=True)[0, 1], 0.5364793041447001)
    X = counts(90, 4)
    expected = all_pairs(X, X[:30])
    close(pairwise_divergences(form(X), X[:30]), expected, 1e-9)
    values, indices = nearest_as_given(form(X), form(X[:30]), 30)
    same(indices, expected.argsort(axis=1, kind="stable"))
    close(values, np.sort(expected, axis=1))


@forms
def test_auto_smoothing_is_settled_by_y(form):
    X, Y = counts(40, 16), counts(9, 16) + 1
    expected = all_pairs(as_new_rows(X, fitted=Y), smooth(Y))
    close(pairwise_divergences(X, form(Y), smoothing="auto", normalize=True), expected, 1e-9)


@forms
def test_ties_go_to_the_lowest_index(form):
    same(
        nearest_as_given(form([[2, 2]]), form([[9, 9], [1, 3], [3, 1], [1, 3]]), 3)[1], [[1, 2, 3]]
    )


def test_sizes():
    X = patches(4, 3)
    assert pairwise_divergences(X[:0], X).shape == (0, 4)
    assert nearest_as_given(X[:0], X, 2)[1].shape == (0, 2)
    with pytest.raises(ValueError, match="k is 5, but Y has only 4 rows"):
        nearest_as_given(X, X, 5)
    with pytest.raises(ValueError, match="X has 3 bins and Y has 2"):
        pairwise_divergences(X, X[:, :2])


@pytest.mark.parametrize(
    ("form", "dtype", "n"),
    [
        (np.asarray, "d", 0),
        (sparse.csr_array, "f", 0),
        (np.asarray, "f", 1),
        (sparse.csr_array, "d", 1),
        (np.asarray, "d", 2),
        (sparse.csr_array, "f", 2),
        (np.asarray, "f", 131),
        (sparse.csr_array, "d", 131),
        (np.asarray, "d", 1500),
        (sparse.csr_array, "f", 1500),
    ],
)
def test_condensed(form, dtype, n):
    X = counts(1500, 5)[:n].astype(dtype)
    square = pairwise_divergences(form(X), pseudocount=1)
    got = pairwise_divergences(form(X), condensed=True, pseudocount=1, n_threads=2)
    assert got.dtype == dtype
    close(got, square[np.triu_indices(n, 1)], 1e-9)


def test_condensed_feeds_linkage_and_makes_no_square():
    X, topics = documents(4000, 30, topics=3, length=400)
    tracemalloc.start()
    got = pairwise_divergences(X, condensed=True, normalize=True, smoothing=0.1, n_threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * got.nbytes
    found = hierarchy.fcluster(hierarchy.linkage(got, "average"), 3, "maxclust")
    assert len({*zip(found, topics, strict=True)}) == 3
    with pytest.raises(ValueError, match="leave Y out"):
        pairwise_divergences(X, X, condensed=True)
