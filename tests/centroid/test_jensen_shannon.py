from functools import cache

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

import exact
from jeffreys import js_centroid, js_divergence, smooth
from support import close, counts, documents, forms, matrices, patches, same

pytestmark = pytest.mark.usefixtures("backend")
JS_CASES = ["real", "weighted", "words", "rare words", "disjoint", "identical", "one bin", "vast"]


@cache
def js_case(name):
    rng = np.random.default_rng(2)
    X, weights = {
        "real": (counts(40, 67), None),
        "weighted": (patches(12, 33), rng.random(12)),
        "words": (documents(30, 50)[0], rng.integers(0, 4, 30)),
        "rare words": (documents(8, 40)[0], 10 ** rng.uniform(-3.5, 0, 8)),
        "disjoint": (np.eye(9), np.arange(1, 10) ** 2),
        "identical": (np.tile(counts(1, 9), (5, 1)), None),
        "one bin": (rng.random((1, 1)), None),
        "vast": (10 ** rng.uniform(-140, 140, (7, 11)), rng.random(7)),
    }[name]
    return X, weights, exact.js_centroid(X, weights)


@forms
@pytest.mark.parametrize("name", JS_CASES)
def test_against_mpmath_and_the_fallback(name, form, on_fallback):
    X, weights, expected = js_case(name)
    got = js_centroid(form(X), weights)
    np.testing.assert_allclose(got, expected, rtol=1e-12, atol=1e-305)
    with on_fallback():
        np.testing.assert_allclose(got, js_centroid(form(X), weights), rtol=1e-12, atol=1e-305)


@forms
def test_known_values(form):
    close(js_centroid(form([[0.1, 0.9], [0.8, 0.2]]))[0], 0.43343433787247177)
    close(
        js_centroid(form([[1, 0, 0], [0, 0.5, 0.5], [0, 1, 0]])),
        [0.26158318765948993, 0.6076252185107651, 0.13079159382974497],
    )
    close(
        js_centroid(form([[1, 0, 0], [0, 1, 0]]), [1, 3]),
        [0.11535382288068429, 0.88464617711931571, 0],
    )


@forms
@pytest.mark.parametrize("light", [1e-5, 1e-20, 1e-40, 1e-320])
def test_a_bin_of_a_very_light_row_rounds_to_zero(form, light):
    close(js_centroid(form([[1, 3, 0], [0, 0, 1]]), [1, light]), [0.25, 0.75, 0])


@pytest.mark.parametrize(
    ("form", "pseudocount", "steps"),
    [
        (np.asarray, 0, {}),
        (sparse.csr_array, 0, {}),
        (sparse.csr_array, 0.5, {}),
        (np.asarray, 0.5, {"smoothing": 0.2}),
        (sparse.csr_array, 0, {"smoothing": 0.2}),
        (np.asarray, 0, {"smoothing": 0.2, "background": "mean"}),
        (sparse.csr_array, 0.5, {"smoothing": 0.2, "background": "mean"}),
        (lambda X: da.from_array(X, (25, -1)), 0, {"smoothing": 0.2, "background": "mean"}),
    ],
)
def test_groups_of_prepared_rows(form, pseudocount, steps):
    X, labels = documents(60, 21)
    rows = smooth(X, pseudocount=pseudocount, **steps)
    got = js_centroid(form(X), labels=labels, pseudocount=pseudocount, **steps)
    close(got, [js_centroid(rows[labels == j]) for j in range(4)], 1e-12)


def test_batches_types_and_auto():
    X = documents(60, 21)[0].reshape(3, 20, 21)
    close(js_centroid(X), [*map(js_centroid, X)], 1e-12)
    same(js_centroid(X, smoothing="auto"), js_centroid(X))
    assert js_centroid(X.astype("f")).dtype == np.float32


@forms
def test_many_rows_on_threads(compiled, form):
    X, picks = js_case("real")[0], np.random.default_rng(0).integers(40, size=70_000)
    one, two = (js_centroid(form(X[picks]), n_threads=n) for n in (1, 2))
    same(one, two)
    close(one, js_centroid(X, np.bincount(picks)), 1e-12)


@forms
def test_bad_input(form):
    with pytest.raises(ValueError, match="no counts in any row"):
        js_centroid(form([[0, 0], [0, 0]]))
    with pytest.raises(ValueError, match=r"negative value .* row 1, bin 0"):
        js_centroid(form([[1, 2], [-1, 3]]))
    with pytest.raises(ValueError, match="weights must not all be zero"):
        js_centroid(form([[1, 2], [1, 3]]), [0, 0])
    got = js_centroid(form([[1, 3], [0, 0], [0, 2]]), [1, 0, 1], labels=[0, 1, 2])
    assert np.isnan(got[1]).all()
    close(got[[0, 2]], [[0.25, 0.75], [0, 1]])


@given(matrices(decades=30))
def test_no_row_and_no_mean_is_a_better_center(X):
    rows, c = smooth(X), js_centroid(X)
    close(c.sum(), 1.0)
    others = np.vstack([rows, rows.mean(axis=0)])
    losses = js_divergence(others[:, None], rows).mean(axis=1)
    assert js_divergence(rows, c).mean() <= losses.min() * (1 + 1e-12) + 1e-28
    close(js_centroid(X[::-1, ::-1])[::-1], c, 1e-12)


def test_rows_that_keep_changing_are_reported():
    rng = np.random.default_rng(0)
    restless = da.ones((4, 3)).map_blocks(lambda block: rng.random(block.shape), dtype=float)
    with pytest.raises(RuntimeError, match="did not converge"):
        js_centroid(restless)
