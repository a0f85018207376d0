"""smoothing="auto", in a fit and for new rows, against the formula in the manual."""

import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from mpmath import fsum, mpf
from scipy import sparse
from scipy.special import softmax
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

import jeffreys
from jeffreys import Codebook, _backend, kmeans, nearest, predict, smooth
from jeffreys._reference import dense_sums as twin
from support import (
    FINITE,
    all_pairs,
    as_new_rows,
    auto_smoothing,
    close,
    counts,
    documents,
    forms,
    mean_shares,
    same,
)


@pytest.mark.parametrize(
    ("dtype", "d"),
    [
        ("d", 2),
        ("d", 37),
        ("f", 7),
        ("f", 48),
        ("i", 16),
        ("i", 37),
        ("B", 7),
        ("B", 48),
        ("e", 16),
        ("e", 37),
    ],
)
@np.errstate(all="ignore")
def test_the_kernels_against_mpmath_and_the_fallback(compiled, dtype, d, rng):
    X, weights = rng.poisson(0.8, (12, d)).astype(dtype), rng.integers(3, size=12) * 1.0
    X[2:5, 0] = 255  # the smallest share of these rows is below every mean
    X[0], X[1], weights[:2] = 0, X[1] + 1, 1
    used = [i for i in range(12) if X[i].any()]
    p = {i: [mpf(float(x)) / int(X[i].sum()) for x in X[i]] for i in used}
    weight = fsum(weights[used])
    mean = [fsum(weights[i] * p[i][j] for i in used) / weight for j in range(d)]
    expected = np.zeros(12)
    for i in used:
        least = min(share for share in p[i] if share)
        expected[i] = fsum(min(a, least) for a, share in zip(mean, p[i], strict=True) if not share)
    for kernels in _backend.sums, twin:
        means, masses = np.empty((2, d)), np.empty(12)
        stack = kernels.hidden_mass_of_stack(np.vstack([X, X]), np.tile(weights, 2), True, means)
        np.testing.assert_allclose(means, np.array([mean] * 2, float), 1e-14, 1e-299)
        facts = kernels.hidden_mass(X, weights, means[0], masses)
        np.testing.assert_allclose(masses, expected, 1e-14, 1e-290)
        close(facts[:3], [expected @ weights, float(weight), expected[weights > 0].max()])
        close(stack, [facts] * 2)


@forms
@pytest.mark.parametrize("metric", ["jeffreys", "kl"])
@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_a_fit_follows_the_formula(fallback_too, form, metric, scale, rng):
    X, weights = counts(200, 12), rng.integers(3, size=200)
    fit = kmeans(form(X), 3, weights * scale, metric=metric, random_state=0)
    close(fit.smoothing, auto_smoothing(X, weights), 1e-12)
    assert fit.background is None
    same(fit.predict(form(X)), fit.labels)


@given(arrays(int, (6, 4), elements=st.integers(0, 3)), arrays(int, 6, elements=st.integers(1, 3)))
def test_weights_are_repeats_and_the_scale_of_a_row_is_nothing(X, weights):
    X[:, 0] += 1
    expected = kmeans(X.repeat(weights, axis=0), 1).smoothing
    assert (expected == 0) == X.all()
    close(kmeans(X * 1e300 ** (weights[:, None] - 2.0), 1, weights).smoothing, expected, 1e-11)


def test_it_is_zero_where_nothing_needs_it():
    X = counts(50, 8)
    assert kmeans(X + 1e-200, 2).smoothing == kmeans(X, 2, pseudocount=1).smoothing == 0
    assert {kmeans(X, 2, metric=metric).smoothing for metric in FINITE} == {0}


@forms
def test_mostly_empty_rows_are_smoothed_over_their_mean(form):
    X = documents(100, 400, length=10)[0]
    fit = kmeans(form(X), 4, random_state=0)
    close(fit.smoothing, auto_smoothing(X), 1e-12)
    np.testing.assert_allclose(fit.background, mean_shares(X), 1e-12, 1e-18)
    close(kmeans(form(X), 4, background=np.ones(400)).background, np.full(400, 1 / 400))
    assert kmeans(form(X), 4, smoothing=0.5).background is None


def test_a_sample_is_the_same_for_every_container_and_thread_count():
    X, weights = counts(60_000, 64), np.arange(60_000) % 3
    for w in None, weights:
        fits = [
            kmeans(rows, 2, w, init=X[:2] + 1, max_iter=1, n_threads=threads)
            for rows, threads in [
                (X, 1),
                (X.astype("f"), 2),
                (sparse.csr_array(X), 2),
                (da.from_array(X, (7000, 64)), 2),
            ]
        ]
        assert len({fit.smoothing for fit in fits}) == 1
        close(fits[0].smoothing, auto_smoothing(X, w), 0.05)
        same(fits[0].predict(X), fits[0].labels)


@pytest.mark.parametrize("zeros", [1, 100])
@forms
def test_columns_of_zeros_change_no_cluster(form, zeros, rng):
    groups = np.arange(200) % 2
    shares = np.array([[0.6, 0.39997, 2e-5, 1e-5], [0.6, 0.39992, 7e-5, 1e-5]])
    X = np.column_stack([rng.multinomial(10**6, shares[groups]), np.zeros((200, zeros))])
    fit = kmeans(form(X), 2, random_state=0)
    assert adjusted_rand_score(groups, fit.labels) == 1
    assert 0 < fit.smoothing < 1e-12


@pytest.mark.parametrize(("dtype", "scale"), [("f", 12), ("e", 2)])
def test_a_softmax_that_underflows_has_the_clusters_of_the_exact_one(dtype, scale, rng):
    # The groups differ only in their unlikely classes.
    logits = rng.normal(size=(4, 30))[np.arange(800) % 4] + 0.3 * rng.normal(size=(800, 30))
    logits[:, 0] = 6
    X = softmax(scale * logits, axis=1)
    assert not X.astype(dtype).all()
    exact, rounded = (kmeans(rows, 4, random_state=0).labels for rows in (X, X.astype(dtype)))
    assert adjusted_rand_score(exact, rounded) == 1


def test_a_new_row_gets_only_what_it_could_be_hiding():
    fit = kmeans([[9000, 900, 99, 1], [8600, 1200, 199, 1]], 2, random_state=0)
    same(fit.predict([[9000, 900, 99, 0]]), fit.labels[:1])
    centers = [[0.95, 0.05], [0.68, 0.32]]
    assert predict([[86, 14]], centers)[0] == predict([[86, 14], [5, 0]], centers)[0] == 0


@pytest.mark.parametrize("fitted_form", [np.asarray, sparse.csr_array])
@forms
@pytest.mark.parametrize("background", [None, np.arange(1.0, 17)])
@pytest.mark.parametrize("depth", [30, 3000])
@pytest.mark.parametrize("normalize", [True, False])
def test_new_rows_follow_the_formula(fitted_form, form, background, depth, normalize, rng):
    shares = rng.dirichlet(np.full(16, 9), 300)
    Y = rng.multinomial(depth, shares)
    X = rng.multinomial(rng.choice([1, 5, 30, 3000], 40), shares[:40])
    steps = {"background": background, "normalize": normalize}
    rows, others = as_new_rows(X, fitted=Y, **steps), as_new_rows(Y, fitted=Y, **steps)
    kind = "frequency" if normalize else "positive"
    fit = kmeans(fitted_form(Y), 5, centroid=kind, background=background, random_state=0)
    for book in Codebook(fit), pickle.loads(pickle.dumps(Codebook(fit))):
        close(book.transform(form(X)), all_pairs(rows, fit.centers), 1e-9)
    same(predict(form(X), fit), all_pairs(rows, fit.centers).argmin(axis=1))

    bare = as_new_rows(X, centers=fit.centers, **steps)
    close(Codebook(fit.centers, **steps).transform(form(X)), all_pairs(bare, fit.centers), 1e-9)

    expected = all_pairs(rows, others)
    index = pickle.loads(pickle.dumps(jeffreys.NeighborIndex(fitted_form(Y), **steps)))
    values, indices = nearest(form(X), fitted_form(Y), 3, **steps)
    close(values, np.sort(expected)[:, :3], 1e-9)
    same(index.query(form(X), 3)[1], indices)
    same(np.vstack([index.query(form(X[i : i + 1]), 3)[1] for i in range(8)]), indices[:8])
    pairs = jeffreys.pairwise_divergences(form(X), fitted_form(Y), smoothing="auto", **steps)
    close(pairs, expected, 1e-9)


def test_a_fit_brings_all_its_settings():
    X = counts(90, 6)
    fit = kmeans(X, 4, metric="kl", smoothing=0.3, background="mean", random_state=0)
    model = jeffreys.JeffreysKMeans(4, metric="hellinger", random_state=0).fit(X)
    for source, labels in (fit, fit.labels), (fit.codebook(), fit.labels), (model, model.labels_):
        same(predict(X, source), labels)
        same(Codebook(source, n_threads=1).predict(X), labels)
    with pytest.raises(TypeError, match="a fit brings its own"):
        predict(X, fit, smoothing=0.1)


def test_each_problem_of_a_batch_has_its_own(fallback_too):
    for X in counts(240, 6).reshape(8, 30, 6), documents(240, 300, length=9)[0].reshape(8, 30, -1):
        X = np.concatenate([X, X[:1] + 1])
        expected = [jeffreys.frequency_centroid(each, smoothing="auto") for each in X]
        close(jeffreys.frequency_centroid(X, smoothing="auto"), expected, 1e-11)
        fits = jeffreys.kmeans_many(X, 2, random_state=0, n_threads=1)
        assert [fit.smoothing for fit in fits] == [kmeans(each, 2).smoothing for each in X]


def test_divergences_prepare_both_sides_alike(fallback_too):
    X, steps = counts(40, 8), {"normalize": True, "smoothing": "auto"}
    rows = smooth(X, **steps)
    close(jeffreys.divergence(X[:20], X[20:], **steps), jeffreys.divergence(rows[:20], rows[20:]))
    steps = {"normalize": False, "smoothing": 0.2, "pseudocount": 0.5}
    for call in jeffreys.divergence, jeffreys.kl_divergence, jeffreys.js_divergence:
        close(call(X[1:], X[0], **steps), call(smooth(X[1:], **steps), smooth(X[0], **steps)))
    with pytest.raises(ValueError, match=r"q has a negative value .* row 1, bin 0"):
        jeffreys.divergence([1, 2], [[1, 1], [-1, 9]], smoothing="auto", pseudocount=2)
    with pytest.raises(ValueError, match="p has no counts"):
        jeffreys.divergence([0, 0], [1, 2], normalize=True)


def test_the_default_search_finds_the_right_digit():
    X, y = load_digits(return_X_y=True)
    values, indices = nearest(X[1::2], X[::2])
    assert np.isfinite(values).all()
    assert np.mean(y[::2][indices[:, 0]] == y[1::2]) >= 0.95
