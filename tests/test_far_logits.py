"""Logits whose softmax underflows, against mpmath."""

import ml_dtypes
import numpy as np
import pytest
from mpmath import mp

import exact
import jeffreys
from support import close

LOGITS = {"input": "logits"}


def softmax(logits):
    """Return exact shares, in an array of objects."""
    rows = [[mp.exp(value - max(row)) for value in row] for row in map(exact.numbers, logits)]
    return np.array([[value / mp.fsum(row) for value in row] for row in rows])


def spread(d, scale):
    return np.random.default_rng(d).normal(size=(4, d)) * scale


def test_opposite_logits(backend):
    for dtype in np.float64, np.float32, np.float16, ml_dtypes.bfloat16, np.int16:
        p, q = np.array([[0, -1000], [-1000, 0]], dtype)
        assert jeffreys.divergence(p, q, **LOGITS) == 2000
        assert jeffreys.kl_divergence(p, q, **LOGITS) == 1000
        assert jeffreys.pairwise_divergences([p, q], **LOGITS).tolist() == [[0, 2000], [2000, 0]]
        close(jeffreys.frequency_centroid([p, q], **LOGITS), [0.5, 0.5])


@pytest.mark.parametrize("d", [2, 7, 19])
@pytest.mark.parametrize("scale", [1, 30, 400, 1e5])
def test_divergences(d, scale, backend):
    logits = spread(d, scale)
    shares = softmax(logits)
    for metric, formula in {"jeffreys": exact.divergence, "kl": exact.kl_divergence}.items():
        expected = np.array([[formula(p, q) for q in shares] for p in shares])
        paired = jeffreys.divergence(logits[:, None], logits, metric=metric, **LOGITS)
        every = jeffreys.pairwise_divergences(logits, metric=metric, **LOGITS)
        # Two shares near 1 differ by less than their rounding.
        np.testing.assert_allclose(paired, expected, rtol=1e-12, atol=1e-15)
        np.testing.assert_allclose(every, expected, rtol=1e-9, atol=1e-15)


def test_the_chernoff_information(backend):
    logits = np.array([[0, -1000.0, -3000], [-2000, 0, -900]])
    expected = exact.chernoff_information(*softmax(logits))
    close(jeffreys.chernoff_information(*logits, **LOGITS), expected, 1e-12)


@pytest.mark.parametrize("d", [2, 7, 19])
@pytest.mark.parametrize("scale", [1, 400, 1e5, 1e9])
def test_centroids(d, scale, backend):
    logits, weights = spread(d, 1), [1, 2, 3, 0.5]
    logits[[0, 1, 3], [0, 1, -1]] -= scale
    shares = softmax(logits)
    expected = exact.positive_centroid(shares, weights)
    close(jeffreys.positive_centroid(logits, weights, **LOGITS), expected, 1e-12)
    sums = jeffreys.CentroidAccumulator(**LOGITS)
    for row, weight in zip(logits, weights, strict=True):
        sums.update(row[None], [weight])
    result = jeffreys.frequency_centroid(logits, weights, full_output=True, **LOGITS)
    soft = jeffreys.frequency_centroid(logits, memberships=np.c_[weights], **LOGITS)[0]
    expected = exact.frequency_centroid(shares, weights)
    for got in result.centroid, sums.centroid(), soft:
        close(got, expected, 1e-11)
    losses = [exact.divergence(row, expected) for row in shares]
    close(result.loss, np.average(losses, weights=weights), 1e-11)


@pytest.mark.parametrize("mask", [-1e4, -1e9, np.finfo(np.float32).min, np.finfo(float).min])
def test_a_bin_that_a_large_number_masks_in_every_row_changes_nothing(mask, backend):
    logits = spread(6, 2)
    masked = np.c_[logits, np.full(4, mask)]
    for call in jeffreys.pairwise_divergences, lambda X, **i: jeffreys.divergence(X, X[0], **i):
        close(call(masked, **LOGITS), call(logits, **LOGITS), 1e-9)
    for call in jeffreys.frequency_centroid, jeffreys.js_centroid:
        center = call(masked, **LOGITS)
        close(center[:-1], call(logits, **LOGITS), 1e-11)
        assert center[-1] < 1e-300
