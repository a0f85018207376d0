import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse
from sklearn import metrics

import exact
from jeffreys import silhouette_samples, silhouette_score, smooth
from support import all_pairs, close, counts, documents, matrices, patches, same


def chunked(X):
    return da.from_array(X, chunks=(70, -1))


forms = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, chunked])


def assert_as_defined(got, prepared, labels, error=1e-12):
    expected = metrics.silhouette_samples(
        all_pairs(prepared, prepared), labels, metric="precomputed"
    )
    np.testing.assert_allclose(np.asarray(got), expected, rtol=0, atol=error)


def test_known_values():
    got = silhouette_samples([[9, 1], [8, 2], [2, 8], [1, 9], [5, 5]], [0, 0, 1, 1, 1])
    np.testing.assert_allclose(
        got, [0.96475704, 0.94697382, 0.880877429, 0.840640894, 0], atol=5e-9
    )


@pytest.mark.parametrize(
    ("form", "normalize", "d"),
    [
        (np.asarray, True, 3),
        (np.asarray, False, 70),
        (np.asarray, True, 150),
        (sparse.csr_array, False, 3),
        (sparse.csr_array, True, 70),
        (sparse.csr_array, False, 150),
        (chunked, True, 70),
    ],
)
def test_equals_scikit_learn(backend, form, normalize, d, rng):
    X, labels = counts(300, d), rng.integers(19, size=300)
    labels[[5, 200]] = 30, -1  # alone in their clusters
    got = silhouette_samples(form(X), labels, normalize=normalize)
    assert_as_defined(got, smooth(X, smoothing="auto", normalize=normalize), labels)
    same(np.asarray(got)[[5, 200]], [0, 0])
    close(silhouette_score(form(X), labels, normalize=normalize), np.mean(np.asarray(got)), 1e-12)


@forms
@pytest.mark.parametrize("spread", [1e-2, 1e-3, 1e-5, 1e-9, 1e-13, 0])
def test_tight_clusters_keep_their_digits(form, spread, rng):
    labels = rng.integers(6, size=200)
    noise = rng.normal(size=(200, 20)) + 2 * rng.normal(size=(6, 20))[labels]
    X = patches(3, 20)[labels // 2] * np.exp(spread * noise)
    assert_as_defined(silhouette_samples(form(X), labels, normalize=False), X, labels, 1e-10)


@pytest.mark.parametrize("spread", [1e-4, 1e-9, 0])
def test_many_clusters_about_a_few_histograms(fallback_too, spread, rng):
    labels = np.arange(160) // 2
    X = patches(3, 20)[labels % 3] * np.exp(spread * rng.normal(size=(160, 20)))
    X[:80:2] *= 1 + 1e-12 * rng.normal(size=(40, 20))
    assert_as_defined(silhouette_samples(X, labels, normalize=False), X, labels, 1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"pseudocount": 100},
        {"pseudocount": 30, "normalize": False},
        {"smoothing": 0.999, "background": np.arange(1, 3001)},
    ],
)
def test_sparse_rows_that_are_nearly_all_floor(fallback_too, options):
    X, labels = documents(40, 3000, length=5)
    X[labels == 0], X[3] = X[0], X[3] * 50  # copies are tight even about the floor
    got = silhouette_samples(sparse.csr_array(X), labels, **options)
    assert_as_defined(got, smooth(X, **options), labels, 1e-10)


def test_against_mpmath(backend):
    X, labels = patches(8, 12), np.arange(8) // 3
    J = np.array([[exact.divergence(x, y) for y in X] for x in X])
    expected = metrics.silhouette_samples(J, labels, metric="precomputed")
    close(silhouette_samples(X, labels, normalize=False), expected, 1e-12)


@given(X=matrices(decades=30, rows=12), data=st.data())
def test_any_rows(X, data):
    labels = data.draw(st.lists(st.integers(0, 3), min_size=len(X), max_size=len(X)))
    assume(1 < len({*labels}) < len(X))
    assert_as_defined(silhouette_samples(X, labels, normalize=False), X, labels, 1e-10)


@forms
def test_bins_that_are_empty_in_every_row(fallback_too, form):
    X, labels = np.pad(patches(90, 5), [(0, 0), (1, 2)]), np.minimum(np.arange(90) // 30, 2)
    labels[0] = 3
    assert_as_defined(silhouette_samples(form(X), labels, smoothing=0), X, labels)
    X[4, 2] = 0
    with pytest.raises(ValueError, match="empty bin at row 4, bin 2"):
        silhouette_score(form(X), labels, smoothing=0)


def test_labels_of_any_kind():
    X, topics = documents(60, 30)
    expected, words = silhouette_samples(X, topics), np.array(list("wxyz"))[topics]
    series = pd.Series(words, [f"row {i}" for i in range(60)])
    frame, lazy = pd.DataFrame(X, series.index), da.from_array(topics, 25)
    for labels in words, words.tolist(), words.astype(object), topics / 2, lazy, series[::-1]:
        close(silhouette_samples(frame, labels), expected, 1e-12)
    close(silhouette_samples(frame, series[::-1].astype("category")), expected, 1e-12)
    assert silhouette_samples(X.astype("f"), topics).dtype == np.float32


def test_threads_and_memory_maps(tmp_path):
    X, labels = counts(40_000, 64), np.arange(40_000) % 7
    np.save(tmp_path / "rows.npy", X)
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    same(
        silhouette_samples(mapped, labels, n_threads=3), silhouette_samples(X, labels, n_threads=1)
    )


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1, 1, 1, 1], "2 to n - 1 distinct labels; the 4 rows of X have 1"),
        ([0, 1, 2, 3], "have 4"),
        ([0, 1, 1], "one entry for each row"),
        ([0, 1, np.nan, 1], "no value at row 2"),
        (["a", None, "b", "a"], "no value at row 1"),
        (pd.Series(["a", "b", "b", pd.NA]), "no value at row 3"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        silhouette_score(patches(4, 3), labels)
