"""The divergences that are no `metric`: the skew family and Chernoff information."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import exact
import jeffreys
from jeffreys import chernoff_information, skew_centroid, skew_divergence, smooth
from support import close, counts, documents, forms, matrices, same

ALPHAS = [5e-324, 1e-200, 1e-12, 0.01, 0.3, 0.5]
hard_pairs = pytest.mark.parametrize(
    ("apart", "decades", "has_empty_bins"),
    [
        (1e-15, 1, False),
        (1e-9, 100, False),
        (1e-4, 3, True),
        (0.2, 1, False),
        (0.2, 100, True),
        (3, 1, True),
        (50, 100, False),
    ],
)


def pairs(rng, apart, decades, has_empty_bins):
    p = 10 ** rng.uniform(-decades, decades, (3, 5))
    q = p * np.exp(apart * rng.normal(size=p.shape))
    if has_empty_bins:
        p[:2, 0] = q[1:, 1] = p[:, 2] = q[:, 2] = 0
    return p, q


@hard_pairs
def test_skew_divergence_against_mpmath(rng, apart, decades, has_empty_bins):
    p, q = pairs(rng, apart, decades, has_empty_bins)
    for alpha in ALPHAS:
        expected = [exact.skew_divergence(*pair, alpha) for pair in zip(p, q, strict=True)]
        close(skew_divergence(p, q, alpha), expected, 1e-14)


@hard_pairs
def test_chernoff_information_against_mpmath(rng, apart, decades, has_empty_bins):
    p, q = pairs(rng, apart, decades, has_empty_bins)
    q *= [[1], [3.3], [1e-7]]  # so that normalizing rounds the two sides differently
    close(chernoff_information(p, q), [*map(exact.chernoff_information, p, q)])


@pytest.mark.parametrize(
    ("p", "q"),
    [
        ([1, 1e-300], [1, 1e-200]),  # Newton's method alone would crawl
        ([1, 1e-300], [1e-300, 1]),
        ([1e200, 1e-200], [1e-200, 1e200]),  # the small shares are below float64
        ([1e308, 1.5e308], [5e-324, 1e-323]),
        ([1, 1 + 2e-15, 1e-31], [1, 1, 0]),  # an empty bin weighs as much as the last digits
    ],
)
def test_chernoff_information_at_the_ends_of_the_range(p, q):
    close(chernoff_information(p, q), exact.chernoff_information(p, q), 1e-12)


def test_known_values():
    close(chernoff_information([9, 1], [1, 9]), -np.log(0.6))
    close(chernoff_information([1, 0], [1, 3]), np.log(4))  # at an end of the range of t
    assert chernoff_information([1, 0], [0, 1]) == skew_divergence([1, 0], [1, 1], 0) == np.inf
    assert chernoff_information([1, 2, 0], [3, 6, 0]) == skew_divergence([1, 0], [1, 0], 0.1) == 0


@given(matrices())
def test_the_skew_family_falls_from_j_to_jensen_shannon(X):
    values = [skew_divergence(X[:, None], X, alpha) for alpha in (0, *ALPHAS)]
    same(values[0], jeffreys.divergence(X[:, None], X))
    close(values[1], values[0])
    close(values[-1], 8 * jeffreys.js_divergence(X[:, None], X))
    same(values[4], values[4].T)
    assert all((after <= before * (1 + 1e-13)).all() for before, after in pairwise(values))


@given(matrices(decades=3))
def test_chernoff_information_lies_between_bhattacharyya_and_kl(X):
    y, got = smooth(X), chernoff_information(X[:, None], X)
    np.testing.assert_allclose(got, got.T, rtol=1e-12, atol=1e-40)
    assert (got >= -np.log(np.sqrt(y) @ np.sqrt(y).T) - 1e-12).all()
    assert (got <= jeffreys.kl_divergence(y[:, None], y) + 1e-12).all()


@pytest.mark.parametrize("steps", [{"smoothing": 0.1}, {"pseudocount": 0.5}])
def test_rows_are_prepared_and_keep_their_type(steps):
    X = counts(700, 30) * (np.arange(700) > 0)[:, None]  # several blocks, and a row with no counts
    y = smooth(X, **steps)
    close(chernoff_information(X[:-1], X[-1], **steps), chernoff_information(y[:-1], y[-1]), 1e-11)
    got = skew_divergence(X, X[-1], 0.2, normalize=True, **steps)
    close(got, [skew_divergence(row, y[-1], 0.2) for row in y])
    single = X[:3].astype("f")
    assert chernoff_information(single, single, **steps).dtype == np.float32
    assert skew_divergence(single, single, 0.2).dtype == np.float32
    assert chernoff_information(X[:0], X[1]).shape == (0,)


def test_auto_smooths_only_what_could_be_infinite():
    p, q = [1, 0], [0, 1]
    assert skew_divergence(p, q, 0.1, smoothing="auto") == skew_divergence(p, q, 0.1)
    assert skew_divergence(p, q, 0, smoothing="auto") < np.inf
    assert chernoff_information(p, q, smoothing="auto") < np.inf


def test_bad_input():
    for alpha in -0.1, 0.6, np.nan:
        with pytest.raises(ValueError, match=r"alpha must be from 0 to 0\.5"):
            skew_divergence([1, 2], [2, 1], alpha)
    with pytest.raises(TypeError, match="alpha must be a number"):
        skew_centroid([[1, 2], [2, 1]], [1, 1])
    with pytest.raises(ValueError, match=r"q has a negative value .* row 1, bin 0"):
        skew_divergence([1, 2], [[1, 2], [-1, 2]], 0.1)
    with pytest.raises(ValueError, match="p has no counts in row 1"):
        chernoff_information([[1, 2], [0, 0]], [1, 2])
    with pytest.raises(ValueError, match="empty bin"):
        skew_centroid([[1, 0], [2, 1]], 0)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_skew_centroid_against_mpmath(fallback_too, alpha, rng):
    cases = [
        (counts(8, 9), None),
        (sparse.csr_array(documents(6, 11)[0]), 10 ** rng.uniform(-8, 0, 6)),
        (10 ** rng.uniform(-140, 140, (4, 5)), rng.random(4)),
    ]
    for X, weights in cases:
        got = skew_centroid(X, alpha, weights)
        rows = X.toarray() if sparse.issparse(X) else X
        assert exact.skew_centroid_error(rows, alpha, weights, got) < 1e-12


@forms
def test_skew_centroids_of_groups_lead_from_j_to_jensen_shannon(form):
    X, labels = documents(60, 21)
    options = {"labels": labels, "smoothing": 0.2, "background": "mean"}
    under_j = jeffreys.frequency_centroid(form(X), **options)
    same(skew_centroid(form(X), 0, **options), under_j)
    close(skew_centroid(form(X), 1e-20, **options), under_j, 1e-12)
    close(skew_centroid(form(X), 0.5, **options), jeffreys.js_centroid(X, **options), 1e-12)


@given(matrices(decades=3), st.sampled_from(ALPHAS))
def test_no_nearby_histogram_has_less_skew_loss(X, alpha):
    y, best = smooth(X), skew_centroid(X, alpha)
    nearby = smooth(best * np.exp(np.r_[1, -1][:, None, None] * 0.01 * np.eye(len(best))))
    losses = skew_divergence(y, nearby[:, :, None], alpha).sum(axis=-1)
    assert losses.min() >= skew_divergence(y, best, alpha).sum() * (1 - 1e-12) - 1e-28
