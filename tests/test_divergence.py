import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

import exact
from jeffreys import divergence, js_divergence, kl_divergence, smooth
from support import METRICS, close, counts, matrices, same

pytestmark = pytest.mark.usefixtures("backend")


@pytest.mark.parametrize(
    ("d", "apart", "decades"),
    [
        (1, 1e-15, 1),
        (1, 0.3, 200),
        (3, 1e-9, 200),
        (3, 5, 1),
        (8, 1e-15, 200),
        (8, 1e-3, 1),
        (8, 5, 200),
        (37, 1e-9, 1),
        (37, 1e-3, 200),
        (37, 0.3, 1),
    ],
)
def test_against_mpmath_and_the_fallback(rng, d, apart, decades, on_fallback):
    p = 10 ** rng.uniform(-decades, decades, (6, d))
    q = p * np.exp(apart * rng.normal(size=p.shape))
    for metric in METRICS:
        got = divergence(p[:, None], q[:, None], metric=metric)[:, 0]
        close(got, [*map(exact.DIVERGENCES[metric], p, q)])
        with on_fallback():
            close(got, divergence(p[:, None], q[:, None], metric=metric)[:, 0])


def test_known_values():
    p, q = (0.5, 0.5), (0.5 + 2**-30, 0.5 - 2**-30)
    close(divergence(p, q), 3.469446951953614e-18)
    close(kl_divergence(p, q), 1.734723475976807e-18)
    close(divergence([8], [1e-308]), 5690.205201470767)
    close(divergence([5e-324], [1]), 744.4400719213812)
    close(divergence((1, 3), (2, 6)), 2.772588722239781)
    close(kl_divergence((1, 3), (2, 6)), 1.2274112777602189)


def test_jensen_shannon_values():
    close(js_divergence((0.5, 0.5), (0.9, 0.1)), 0.10174922507919669)
    close(js_divergence((0.5, 0.5), (0.5 + 2**-30, 0.5 - 2**-30)), 4.336808689942018e-19)
    close(js_divergence((1, 0, 0), (0, 1, 0)), np.log(2))
    assert js_divergence((0, 5e-324), (-0.0, 5e-324)) == 0
    for p, q in (1.7e308, 1.6e308), (1.7e308, 0), (1e308, 5e-324), (3e-300, 1e-310):
        close(js_divergence([p], [q]), exact.js_divergence([p], [q]))
    ratios = np.linspace(0, 1, 101)[:, None]  # across the change of formula
    close(
        js_divergence([1], ratios[:, None])[:, 0],
        [exact.js_divergence([1], q) for q in ratios],
        1e-14,
    )


def test_hellinger_values():
    assert divergence((4, 0, 0, 9), (1, 0.25, -0.0, 9), metric="hellinger") == 1.25
    largest = np.finfo(float).max
    for p, q in (largest, 0), (largest, 5e-324), (largest, 1e308), (3e-300, 1e-310), (5e-324, 0):
        close(divergence([p], [q], metric="hellinger"), exact.hellinger([p], [q]))


def test_empty_bins():
    close(divergence((0.25, 0.75, 0), (0.5, 0.5, 0)), 0.27465307216702745)
    close(kl_divergence((0, 1), (0.5, 0.5)), np.log(2))
    assert kl_divergence((0.5, 0.5), (0, 1)) == divergence((0, 1), (1, 1)) == np.inf
    assert divergence((0, 0), (-0.0, 0)) == kl_divergence((0, 0), (0, 0)) == 0


@given(matrices())
def test_invariants(X):
    J, KL = divergence(X[:, None], X), kl_divergence(X[:, None], X)
    assert J.min() == KL.min() == 0
    assert not J.diagonal().any()
    same(J, J.T)
    close(KL + KL.T, J)
    JS = js_divergence(X[:, None], X)
    same(JS, JS.T)
    same(JS > 0, J > 0)
    H = divergence(X[:, None], X, metric="hellinger")
    same(H, H.T)
    same(H > 0, J > 0)
    assert (JS <= J / 8 * (1 + 1e-13)).all()


def test_shapes_and_types(rng):
    p, q = rng.random((4, 1, 5)), rng.random((3, 5))
    same(divergence(p, q), [[divergence(x[0], y) for y in q] for x in p])
    assert divergence(p.astype("f"), q.astype("f")).dtype == np.float32
    assert divergence(p.astype("f"), q).dtype == np.float64
    assert divergence(q[:0], q[0]).shape == (0,)
    with pytest.raises(ValueError, match="same number of bins"):
        divergence([1, 2], [1, 2, 3])
    with pytest.raises(ValueError, match=r"q has a negative value .* row 1, bin 0"):
        divergence([1, 2], [[1, 2], [-1, 2]])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_smooth_follows_its_three_steps(form):
    X = counts(50, 13)
    y = X + 2.0
    y = 0.75 * y + 0.25 * y.mean(axis=1, keepdims=True)
    close(smooth(form(X), smoothing=0.25, pseudocount=2, normalize=False), y)
    close(smooth(form(X), smoothing=0.25, pseudocount=2), y / y.sum(axis=1, keepdims=True))
    close(smooth(form([[0, 0], [0, 4]]), smoothing=0.5), [[0.5, 0.5], [0.25, 0.75]])
    close(smooth(form([[1e308, 1.5e308]])), [[0.4, 0.6]])
    with pytest.raises(ValueError, match="no counts in row 1"):
        smooth(form([[1, 1], [0, 0]]))


def test_auto_smoothing_is_zero_without_empty_bins():
    same(smooth([1, 3], smoothing="auto"), [0.25, 0.75])
    same(smooth([0, 2], smoothing="auto", pseudocount=1), [0.25, 0.75])
    close(smooth([[0, 2], [1, 1]], smoothing="auto")[0], [1 / 18, 17 / 18], 1e-12)
