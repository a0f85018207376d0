"""jeffreys.numba_api, called from other compiled functions. It binds the backend of the import."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import jeffreys
from jeffreys import numba_api as api
from support import close, counts, patches, same


@numba.njit(nogil=True)
def everything(X, init):
    centres, labels = api.kmeans(X, init, 50)
    some = api.positive_centroid(X), api.frequency_centroid(X), api.divergence(X[0], X[1])
    return (centres, labels, api.predict(X, init), api.lambertw0(X), api.lambertw0(X[0, 0]), *some)


@pytest.mark.parametrize(
    "form",
    [lambda X: X.astype(float), lambda X: np.asfortranarray(X, np.float32), lambda X: X[::2, 1:]],
    ids=["float64", "float32 in Fortran order", "a view of integers"],
)
@pytest.mark.large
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


def test_only_kmeans_smooths():
    X, init = counts(200, 12).astype(float), patches(4, 12)
    same(api.kmeans(X, init, 9)[0], jeffreys.kmeans(X, 4, init=init, max_iter=9, tol=0).centers)
    assert api.divergence(X[0], X[0] + 1) == np.inf
    for call in api.frequency_centroid, lambda X: api.predict(X, init):
        with pytest.raises(ValueError, match="empty bin"):
            call(X)


def test_bad_values_and_shapes():
    X = patches(6, 3)
    for message, call, *arguments in [
        *(("negative, NaN", everything, X * bad, X[:2]) for bad in (-1, np.nan, np.inf)),
        ("negative, NaN", api.predict, X, -X),
        ("no counts", api.frequency_centroid, X * 0),
        ("negative, NaN", api.divergence, X[0], -X[0]),
        ("same number of bins", api.divergence, X[0], X[0, :2]),
        ("with the bins of X", api.predict, X, X[:, :2].copy()),
        ("no rows", api.positive_centroid, X[:0]),
        ("no more rows than X", api.kmeans, X[:2], X, 5),
        ("init must be positive", api.kmeans, X, X * 0, 5),
        ("at least -1/e", api.lambertw0, -1.0),
        ("at least -1/e", api.lambertw0, X * np.nan),
    ]:
        with pytest.raises(ValueError, match=message):
            call(*arguments)
    for wrong in X[0], X.astype(complex):
        with pytest.raises(numba.TypingError, match="2-D array of reals"):
            api.frequency_centroid(wrong)
