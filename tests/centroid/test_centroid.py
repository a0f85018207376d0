from functools import cache

import numpy as np
import pytest
from hypothesis import given

import exact
from jeffreys import divergence, frequency_centroid, kl_divergence, positive_centroid, smooth
from support import (
    APPROXIMATE,
    EXACT,
    auto_smoothing,
    close,
    counts,
    forms,
    matrices,
    patches,
)

pytestmark = pytest.mark.usefixtures("backend")
both = pytest.mark.parametrize("centroid", [positive_centroid, frequency_centroid])


@cache
def case(name):
    rng = np.random.default_rng(2)
    X, weights, rtol = {
        "real": (counts(300, 67) + 1, None, 2e-14),
        "weighted": (patches(40, 256), rng.random(40), 2e-14),
        "tiny floor": (counts(4, 64) + 1e-9, None, 2e-14),
        "identical": (np.tile(patches(1, 9), (5, 1)), None, 2e-14),
        "one bin": (rng.random((1, 1)), None, 2e-14),
        "vast": (10 ** rng.uniform(-300, 300, (7, 11)), None, 1e-12),
        "vast weighted": (10 ** rng.uniform(-300, 300, (30, 5)), rng.random(30), 1e-12),
    }[name]
    return (
        X,
        weights,
        rtol,
        exact.positive_centroid(X, weights),
        exact.frequency_centroid(X, weights),
    )


@forms
@pytest.mark.parametrize(
    "name", ["real", "weighted", "tiny floor", "identical", "one bin", "vast", "vast weighted"]
)
def test_against_mpmath(name, form):
    X, weights, rtol, positive, frequency = case(name)
    close(positive_centroid(form(X), weights), positive, rtol)
    for method in EXACT:
        result = frequency_centroid(form(X), weights, method=method, full_output=True)
        np.testing.assert_allclose(result.centroid, frequency, rtol=rtol, atol=1e-320)
        assert result.converged
        assert result.bound == 1
        assert np.isfinite(result.loss)


def test_millions_of_rows(rng):
    distinct, picks = patches(20, 5), rng.integers(20, size=3_000_000)
    X, weights = distinct[picks], np.bincount(picks)
    for w in None, np.full(len(X), 0.1):
        close(positive_centroid(X, w), exact.positive_centroid(distinct, weights))
        close(frequency_centroid(X, w), exact.frequency_centroid(distinct, weights))


@pytest.mark.parametrize("method", EXACT + APPROXIMATE)
def test_against_the_fallback(method, on_fallback):
    X, options = counts(600, 37).reshape(100, 6, 37), {"method": method, "smoothing": 0.01}
    got = frequency_centroid(X, **options, full_output=True)
    with on_fallback():
        expected = frequency_centroid(X, **options, full_output=True)
    for field in "centroid", "loss", "bound":
        close(getattr(got, field), getattr(expected, field))


def test_published_values():
    def first_bins(X, methods):
        return [frequency_centroid(X, method=method)[0] for method in methods]

    X = [[0.1, 0.9], [0.8, 0.2]]
    close(first_bins(X, [*EXACT, "fisher-rao"]), [0.42489300299746106] * 3 + [0.42490390202906282])
    close(first_bins(X, ["gauss-bregman"]), [0.424903839], 2e-9)
    X = [[1 / 3] * 3, [0.9, 0.05, 0.05]]
    expected = [0.6484927, 0.6468378, 0.6481447, 0.6484677, 0.6484681]
    close(first_bins(X, ["halley", *APPROXIMATE]), expected, 1e-7)
    close(positive_centroid([[1e-300]] * 9 + [[1e100]]), [1.2181490186073929e96])


@pytest.mark.parametrize("method", EXACT)
def test_rows_that_break_the_unguarded_fixed_point(method):
    got = frequency_centroid([[0.9, 0.099999, 1e-6], [1e-6, 0.099999, 0.9]], method=method)
    close(got, [0.141673835652, 0.716652328695, 0.141673835652], 1e-11)


@given(matrices(decades=300))
def test_exact_methods_always_converge(X):
    results = [frequency_centroid(X, method=method, full_output=True) for method in EXACT]
    for result in results:
        assert result.converged
        assert -1 <= result.multiplier <= 0
        close(result.centroid.sum(), 1.0)
        np.testing.assert_allclose(result.centroid, results[0].centroid, rtol=1e-12, atol=1e-320)


@given(matrices())
def test_lemmas_1_and_2(X):
    H = smooth(X)
    assert 0 < positive_centroid(H).sum() <= 1 + 1e-14
    w, x = X[0].sum(), H[0]
    expected = divergence(x, H) + (w - 1) * (kl_divergence(x, H) + np.log(w))
    np.testing.assert_allclose(divergence(X[0], H), expected, rtol=1e-11, atol=1e-14)


@given(matrices())
def test_theorem_2_and_the_other_bounds(X):
    best = frequency_centroid(X, full_output=True)
    for method in APPROXIMATE:
        result = frequency_centroid(X, method=method, full_output=True)
        assert np.isnan(result.multiplier)
        assert best.loss * (1 - 1e-12) - 1e-20 <= result.loss
        assert result.loss <= best.loss * result.bound * (1 + 1e-12) + 1e-20
        if method == "normalized":
            close(result.bound, 1 / positive_centroid(smooth(X)).sum())


@given(matrices())
def test_multiplier_and_loss(X):
    H, result = smooth(X), frequency_centroid(X, full_output=True)
    G = smooth(np.exp(np.log(H).mean(axis=0)))
    assert result.multiplier == pytest.approx(-kl_divergence(result.centroid, G), abs=1e-13)
    assert result.loss == pytest.approx(divergence(H, result.centroid).mean(), 1e-12, 1e-28)


@both
@forms
def test_weights_equal_repeated_rows(centroid, form, rng):
    X, weights = patches(30, 11), rng.integers(0, 4, 30)
    expected = centroid(np.repeat(X, weights, axis=0))
    X[weights == 0] = 0
    for scale in 1, 1e-310, 5e307:
        close(centroid(form(X), weights * scale), expected)


@both
def test_batches_and_labels(centroid, rng):
    X, weights = patches(240, 9).reshape(2, 3, 40, 9), rng.random((2, 3, 40))
    labels = np.arange(40) % 3
    close(centroid(X), [[centroid(x) for x in group] for group in X])
    close(centroid(X, weights)[1, 2], centroid(X[1, 2], weights[1, 2]))
    close(centroid(X.swapaxes(0, 1), weights[0, 0])[2, 1], centroid(X[1, 2], weights[0, 0]))
    expected = [centroid(X[1, 2, j::3], weights[1, 2, j::3]) for j in range(3)]
    close(centroid(X[1, 2], weights[1, 2], labels=labels), expected)
    close(centroid(X, weights, labels=labels)[1, 2], expected)
    assert centroid(X[:0]).shape == (0, 3, 9)


@both
@forms
def test_a_label_without_weight(centroid, form):
    X = patches(3, 4)
    got = centroid(form(X), [1, 1, 0], labels=[0, 2, 3])
    assert np.isnan(got[1::2]).all()
    close(got[::2], X[:2])


@both
@forms
def test_empty_bins(centroid, form):
    X = np.array([[1, 0, 2], [3, 0, 1]])
    close(centroid(form(X)), np.insert(centroid(X[:, ::2]), 1, 0))
    X[0, 1] = 1
    with pytest.raises(ValueError, match=r"row 1, bin 1.*smoothing.*pseudocount"):
        centroid(form(X))
    close(centroid(form(X), labels=[0, 1]), smooth(X, normalize=centroid is frequency_centroid))
    options = {"smoothing": 0.2, "pseudocount": 0.5}
    close(centroid(form(X), **options), centroid(smooth(X, **options, normalize=False)))
    close(centroid(form(X), smoothing="auto"), centroid(X, smoothing=auto_smoothing(X)), 1e-12)


@pytest.mark.parametrize("method", EXACT + APPROXIMATE)
def test_every_method_leaves_an_unused_bin_empty(method):
    got = frequency_centroid([[1, 0, 2], [3, 0, 1]], method=method)
    close(got, np.insert(frequency_centroid([[1, 2], [3, 1]], method=method), 1, 0))


@pytest.mark.parametrize("value", [5e-324, 1e-310, 1e-76, 1e-75, 1e75, 1e76, 1.7e308])
def test_equal_rows_of_any_size(value):
    close(positive_centroid(np.full((9, 3), value)), [value] * 3, 1e-12)
    close(frequency_centroid(np.full((9, 4), value)), [0.25] * 4)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.int32, np.int64, np.float64])
@pytest.mark.parametrize("d", [3, 16, 37, 530])
def test_tiles_of_every_type(dtype, d, rng):
    distinct, picks = rng.integers(256, size=(3, d)).astype(dtype), rng.integers(3, size=303)
    for weights in None, rng.random(303) * (rng.random(303) < 0.9):
        totals = np.bincount(picks, weights)
        got = frequency_centroid(distinct[picks], weights, pseudocount=0.5)
        expected = frequency_centroid(distinct + np.float64(0.5), totals)
        close(got, expected, 2**-24 if dtype == np.float32 else 1e-14)
    if d < 20 and dtype != np.float32:
        close(got, exact.frequency_centroid(distinct + np.float64(0.5), totals), 1e-14)


@both
@pytest.mark.parametrize("d", [5, 83])
def test_narrow_rows_without_smoothing(centroid, d, rng):
    small = rng.integers(1, 256, (3, d))
    picks = rng.integers(3, size=1003)
    peaked = (small * 10 ** rng.uniform(-44, 35, (3, d))).astype(np.float32)
    for rows in (
        small.astype(np.uint8),
        small.astype(np.int32),
        small.astype(np.float32) / 7,
        peaked,
    ):
        expected = getattr(exact, centroid.__name__)(rows.astype(float), np.bincount(picks))
        got = centroid(rows[picks])
        ulps = 1 if got.dtype == np.float32 else 64
        assert (abs(got - expected) <= ulps * np.spacing(got)).all()


@pytest.mark.parametrize("dtype", [np.float32, np.int32, np.float64])
def test_a_bad_value_is_seen_in_every_lane(dtype):
    for bin in range(37):
        for value in (-1, 0) if dtype == np.int32 else (-1, 0, np.nan, np.inf):
            X = np.ones((9, 37), dtype)
            X[bin % 9, bin] = value
            for weights in None, np.ones(9):
                with pytest.raises(ValueError, match=f"row {bin % 9}, bin {bin}"):
                    positive_centroid(X, weights)


@pytest.mark.parametrize("value", [1e-80, 1e-70, 1e-20, 1e-10, 1e-9, 1e7, 1e17, 1e20, 1e70, 1e80])
def test_products_stay_in_range(value, rng):
    distinct = rng.uniform(1, 2, (2, 5)) * [[1], [value]]
    picks = np.repeat([0, 1, 0], 300)
    for weights in None, np.ones(900):
        close(
            positive_centroid(distinct[picks], weights), exact.positive_centroid(distinct, [2, 1])
        )
