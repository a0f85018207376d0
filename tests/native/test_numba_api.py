"""jeffreys.numba_api, called from other compiled functions. It binds the backend of the import."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import jeffreys
from jeffreys import numba_api as api
from support import close, counts, patches, python, same


@numba.njit(nogil=True)
def everything(X, init):
    centers, labels = api.kmeans(X, init, 50)
    some = api.positive_centroid(X), api.frequency_centroid(X), api.divergence(X[0], X[1])
    return (centers, labels, api.predict(X, init), api.lambertw0(X), api.lambertw0(X[0, 0]), *some)


@pytest.mark.parametrize(
    "form",
    [lambda X: np.asfortranarray(X, np.float32), lambda X: X[::2, 1:]],
    ids=["float32 in Fortran order", "a view of integers"],
)
@pytest.mark.slow
def test_any_type_and_layout_from_several_threads(form):
    X = form(counts(600, 12) + 1)
    fit = jeffreys.kmeans(X, 5, init=X[:5], max_iter=50, tol=0)
    expected = [
        *(fit.centers, fit.labels, jeffreys.predict(X, X[:5])),
        *(jeffreys.lambertw0(X), jeffreys.lambertw0(X[0, 0])),
        *(jeffreys.positive_centroid(X), jeffreys.frequency_centroid(X)),
        jeffreys.divergence(*X[:2].astype(float)),
    ]
    with ThreadPoolExecutor(4) as threads:
        for found in threads.map(lambda _: everything(X, X[:5]), range(4)):
            for got, wanted in zip(found, expected, strict=True):
                close(got, wanted, 2e-7 if X.dtype == np.float32 else 1e-13)
                assert not np.ndim(got) or got.dtype == wanted.dtype


def auto_smoothing(X):
    shares = X / X.sum(axis=1, keepdims=True)
    smallest = np.where(X > 0, shares, 1).min(axis=1, keepdims=True)
    hidden = (np.minimum(shares.mean(axis=0), smallest) * (X == 0)).sum(axis=1).mean()
    return hidden / (1 + hidden)


@pytest.mark.parametrize("background", [None, "mean"])
def test_kmeans_smooths_and_leaves_out_rows_with_no_counts(rng, background):
    X = rng.multinomial(3 if background else 60, rng.dirichlet(np.ones(40)), 200).astype(float)
    init = patches(4, 40)
    options = {"smoothing": auto_smoothing(X), "background": background, "max_iter": 9, "tol": 0}
    fit = jeffreys.kmeans(X, 4, init=init, **options)
    centers, labels = api.kmeans(np.insert(X, 7, 0, axis=0), init, 9)
    close(centers, fit.centers, 1e-13)
    same(labels, np.insert(fit.labels, 7, -1))


def test_a_column_of_zeros_changes_no_label():
    X = counts(200, 12) + 1.0
    init = patches(4, 12)
    labels = api.kmeans(np.insert(X, 0, 0, axis=1), np.insert(init, 0, 1e-13, axis=1), 9)[1]
    same(labels, api.kmeans(X, init, 9)[1])


def test_rows_with_no_counts_have_no_weight_in_a_frequency_centroid():
    X = patches(6, 3)
    same(api.frequency_centroid(np.insert(X, 2, 0, axis=0)), api.frequency_centroid(X))


@numba.njit(parallel=True)
def in_parallel(sets, init):
    count, n, d = sets.shape
    values = np.zeros((count, 4, d))
    labels = np.zeros((count, 2, n), np.int32)
    for i in numba.prange(count):
        centers, found = api.kmeans(sets[i], init, 9)
        values[i, 0] = centers[0]
        values[i, 1] = api.frequency_centroid(sets[i])
        values[i, 2] = api.positive_centroid(sets[i])
        values[i, 3] = api.divergence(sets[i, 0], sets[i, 1])
        labels[i, 0] = found
        labels[i, 1] = api.predict(sets[i], init)
    return values, labels


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, 0])
def test_a_bad_set_in_prange_spoils_no_other(bad):
    sets = patches(48, 3).reshape(8, 6, 3).copy()
    init = patches(2, 3)
    expected_values, expected_labels = in_parallel(sets, init)
    assert (expected_values > 0).all()
    sets[2, 1, 0] = bad
    expected_values[2] = np.nan
    expected_labels[2, 0] = -1
    expected_labels[2, 1, 1] = -1
    if bad == 0:
        centers, expected_labels[2, 0] = api.kmeans(sets[2], init, 9)
        expected_values[2, 0] = centers[0]
        expected_values[2, 3] = np.inf
    values, labels = in_parallel(sets, init)
    np.testing.assert_array_equal(values, expected_values)
    same(labels, expected_labels)


def test_each_row_is_labeled_by_itself():
    centers = np.array([[1.0, 1, 0], [0, 1, 1]])
    rows = np.array([[0.0, 2, 5], [1, 1, 1], [0, 0, 0], [3, 1, 0], [0, 1, 0], [np.nan, 1, 0]])
    same(api.predict(rows, centers), [1, -1, -1, 0, -1, -1])


def test_what_has_no_answer():
    X = patches(6, 3)
    narrow = X[:, :2].copy()
    for rows in X[:0], X * 0:
        assert np.isnan(api.frequency_centroid(rows)).tolist() == [True] * 3
    assert np.isnan(api.positive_centroid(X[:0])).tolist() == [True] * 3
    assert np.isnan([api.divergence(X[0], narrow[0]), api.divergence(X[0, :0], X[0, :0])]).all()
    for centers in -X, X * 0, X[:0], narrow:
        same(api.predict(X, centers), [-1] * 6)
    for rows, init, max_iter in (
        (X[:2], X, 5),
        (X, X * 0, 5),
        (X, narrow, 5),
        (X, X, 0),
        (0 * X, X, 5),
    ):
        centers, labels = api.kmeans(rows, init, max_iter)
        assert np.isnan(centers).all()
        same(labels, [-1] * len(rows))
    assert np.isnan(api.lambertw0(-1.0))
    np.testing.assert_array_equal(api.lambertw0(np.array([-1, 0, np.nan])), [np.nan, 0, np.nan])


def test_a_wrong_type_does_not_compile():
    X = patches(6, 3)
    for wrong in X[0], X.astype(complex):
        with pytest.raises(numba.TypingError, match="2-D array of reals"):
            api.frequency_centroid(wrong)


@pytest.mark.slow
def test_a_first_call_from_fastmath_code_keeps_nan():
    program = """
import numba, numpy as np
from jeffreys import numba_api as api

def everything(X, init):
    centers, labels = api.kmeans(X, init, 5)
    return (
        api.lambertw0(X[0, 0]), api.lambertw0(X)[0, 0], api.divergence(X[0], X[1]),
        api.frequency_centroid(X)[0], api.positive_centroid(X)[0], centers[0, 0],
        labels[1], api.predict(X, init)[0], api.predict(X, init)[1],
    )

for call in numba.njit(fastmath=True)(everything), everything:
    print(*call(np.array([[np.nan, 0], [1, 2], [2, 1]]), np.ones((1, 2))))
"""
    assert python("-c", program).stdout.splitlines() == ["nan nan nan nan nan nan -1 -1 0"] * 2
