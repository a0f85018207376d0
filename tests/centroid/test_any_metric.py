"""`centroid` under every divergence."""

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

import exact
import jeffreys
from jeffreys import centroid, divergence, smooth
from support import (
    FINITE,
    auto_smoothing,
    close,
    counts,
    each_metric,
    forms,
    matrices,
    patches,
    same,
)


@each_metric
@pytest.mark.parametrize(
    ("form", "steps"),
    [
        (np.asarray, {"smoothing": "auto"}),
        (sparse.csr_array, {"smoothing": "auto"}),
        (sparse.csr_array, {"smoothing": 0.2}),
        (np.asarray, {"pseudocount": 0.5}),
        (np.asarray, {"smoothing": 0.2, "background": np.arange(1, 12)}),
        (sparse.csr_array, {"smoothing": 0.2, "background": np.arange(1, 12), "pseudocount": 0.5}),
    ],
)
def test_against_mpmath(backend, metric, form, steps, rng):
    X, weights, labels = counts(24, 11), rng.integers(0, 4, 24), np.arange(24) % 2
    auto = {"smoothing": 0 if metric in FINITE else auto_smoothing(X, weights)}
    y = smooth(X, **(auto if steps.get("smoothing") == "auto" else steps))
    expected = [exact.CENTROIDS[metric](y[j::2], weights[j::2]) for j in (0, 1)]
    close(centroid(form(X), weights, metric=metric, labels=labels, **steps), expected, 1e-12)


@each_metric
def test_batches_float32_and_unused_labels(backend, metric):
    X = patches(60, 7).reshape(3, 20, 7)
    close(centroid(X, metric=metric), [centroid(each, metric=metric) for each in X])
    assert centroid(X[0].astype("f"), metric=metric).dtype == np.float32
    got = centroid(X[0], metric=metric, labels=np.arange(20) % 2 * 2)
    same(np.isnan(got).any(axis=1), [False, True, False])


@each_metric
@forms
def test_bad_rows(fallback_too, metric, form):
    with pytest.raises(ValueError, match="no counts in any row"):
        centroid(form([[0, 0], [0, 0]]), metric=metric)
    with pytest.raises(ValueError, match=r"negative value .* row 1, bin 0"):
        centroid(form([[1, 2], [-1, 2]]), metric=metric)


@each_metric
@given(X=matrices(decades=3))
def test_no_nearby_histogram_has_less_loss(metric, X):
    y, best = smooth(X), centroid(X, metric=metric)
    nearby = smooth(best * np.exp(np.r_[1, -1][:, None, None] * 0.01 * np.eye(len(best))))
    losses = divergence(y, nearby[:, :, None], metric=metric).sum(axis=-1)
    assert losses.min() >= divergence(y, best, metric=metric).sum() * (1 - 1e-12) - 1e-28


def test_it_is_the_centroid_of_each_named_function():
    X = patches(50, 9)
    same(centroid(X), jeffreys.frequency_centroid(X))
    same(centroid(X, metric="js", n_threads=-1), jeffreys.js_centroid(X))
    assert jeffreys.kmeans(X, 2, metric="js").metric == "jensen-shannon"


def test_hellinger_keeps_its_digits_over_many_rows_on_threads(backend):
    X = counts(300, 11)
    got = [centroid(np.tile(X, (1000, 1)), metric="hellinger", n_threads=n) for n in (1, 2)]
    same(*got)
    close(got[0], exact.hellinger_centroid(X))
