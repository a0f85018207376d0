"""The chi-squared distance and its centroid. Tests of every metric cover the rest."""

from functools import cache, partial

import numpy as np
import pytest
from scipy import sparse, special
from sklearn.metrics.pairwise import additive_chi2_kernel

import exact
import jeffreys
from support import close, counts, documents, forms, patches, same

pytestmark = pytest.mark.usefixtures("backend")
centroid = partial(jeffreys.centroid, metric="chi-squared")
distance = partial(jeffreys.divergence, metric="chi-squared")


@cache
def case(name):
    rng = np.random.default_rng(2)
    X, weights = {
        "real": (counts(20, 19), None),
        "weighted": (patches(12, 9), rng.random(12)),
        "words": (documents(20, 30)[0], rng.integers(0, 4, 20)),
        "rare words": (documents(8, 21)[0], 10 ** rng.uniform(-12, 0, 8)),
        "disjoint": (np.eye(9), np.arange(1, 10) ** 2),
        "vast": (10 ** rng.uniform(-140, 140, (7, 11)), rng.random(7)),
    }[name]
    return X, weights, exact.chi_squared_centroid(X, weights)


@forms
@pytest.mark.parametrize("name", ["real", "weighted", "words", "rare words", "disjoint", "vast"])
def test_centroids_against_mpmath(name, form):
    X, weights, expected = case(name)
    got = centroid(form(X), weights)
    np.testing.assert_allclose(got, expected, rtol=1e-13, atol=1e-15)
    assert not got[expected == 0].any()


@forms
def test_known_centroids(form):
    # Between disjoint rows, 1 + c is in proportion to the root of the weight, until c is 0.
    close(centroid(form([[1, 0, 0], [0, 1, 0]]), [4, 9]), [0.2, 0.8, 0])
    close(centroid(form([[1, 0, 0], [0, 1, 0]]), [1, 5]), [0, 1, 0])
    close(centroid(form([[1, 1e-200, 3]] * 3)), [0.25, 2.5e-201, 0.75])


def test_rows_that_span_all_the_decades_converge(rng):
    y = special.softmax(rng.uniform(-750, 0, (200, 9)), axis=1)
    c = centroid(y)
    slopes = np.mean(np.square(y / (y + c)), axis=0)
    close(slopes, np.full(9, slopes[0]), 1e-12)


@pytest.mark.parametrize("smoothing", [1e-200, 1e-18, 1e-9])
def test_a_tiny_floor_does_not_cancel_the_slope_of_sparse_rows(smoothing):
    X = sparse.csr_array([[5, 1, 0], [1, 4, 0], [2, 2, 1]])
    options = {"metric": "chi-squared", "smoothing": smoothing, "tol": 0}
    fit = jeffreys.kmeans(X, 1, init=[[1, 0, 0]], **options)
    close(fit.centers[0], centroid(X.toarray(), smoothing=smoothing), 1e-12)
    assert (np.diff(fit.history) <= 1e-15).all()


def test_values():
    assert distance((3, 0, 0, 9), (1, 0.25, -0.0, 9)) == 1.25
    largest = np.finfo(float).max
    for p, q in (largest, 0), (largest, 5e-324), (largest, 1e308), (3e-300, 1e-310), (5e-324, 0):
        close(distance([p], [q]), exact.chi_squared([p], [q]))


@forms
def test_it_is_scikit_learns_kernel_with_the_other_sign(form):
    X = counts(40, 70).astype(float)
    got = jeffreys.pairwise_divergences(form(X), metric="chi-squared")
    close(got, -additive_chi2_kernel(X), 1e-9)
    same(got, got.T)
