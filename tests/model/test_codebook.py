import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import sparse

import jeffreys
from jeffreys import Codebook, JeffreysKMeans, kmeans, smooth
from support import (
    all_pairs,
    as_new_rows,
    close,
    counts,
    each_metric,
    hard_rows,
    kinds,
    matrices,
    patches,
    same,
)


def assert_exact(book, X, rows):
    """Ask several times: the first call keeps no table, and the later ones do."""
    expected = all_pairs(rows, book.centers, book.metric)
    order = np.argsort(expected, axis=1, kind="stable")
    for part in slice(None), slice(1), slice(5, 70), slice(None):
        same(book.predict(X[part]), order[part, 0])
    values, indices = book.nearest(X, 3)
    same(indices, order[:, :3])
    close(values, np.take_along_axis(expected, indices, 1).astype(values.dtype), 1e-6)


@pytest.mark.parametrize(
    ("metric", "form", "k", "d"),
    [
        ("jeffreys", np.asarray, 5, 7),
        ("jeffreys", sparse.csr_array, 90, 24),
        ("jeffreys", np.asarray, 1100, 130),
        ("kl", sparse.csr_array, 5, 7),
        ("kl", np.asarray, 90, 24),
        ("kl", sparse.csr_array, 1100, 130),
        ("jensen-shannon", np.asarray, 5, 7),
        ("jensen-shannon", sparse.csr_array, 90, 24),
        ("jensen-shannon", np.asarray, 1100, 130),
        ("hellinger", sparse.csr_array, 5, 7),
        ("hellinger", np.asarray, 90, 24),
        ("hellinger", sparse.csr_array, 1100, 130),
        ("chi-squared", np.asarray, 90, 24),
    ],
)
def test_rows_are_smoothed_and_centers_are_not(backend, metric, form, k, d):
    k = min(k, 12) if backend == "python" else k  # it has no table that depends on k
    X, centers = counts(100, d), patches(3000, d)[-k:]
    book, rows = Codebook(centers * 7, metric=metric, smoothing=0.2), smooth(X, smoothing=0.2)
    close(book.centers, centers)
    assert_exact(book, form(X), rows)
    close(book.transform(form(X)), all_pairs(rows, centers, metric), 1e-9)


@kinds
@pytest.mark.parametrize("metric", ["jeffreys", "kl"])
def test_hard_rows(kind, metric):
    X = hard_rows(kind, 400, 50)
    assert_exact(Codebook(X[100:], metric=metric, normalize=False), X[:100], X[:100])


def test_one_book_takes_rows_of_every_range_and_form_in_turn(backend):
    book = Codebook(patches(500, 20)[-200:])
    for X in patches(80, 20), hard_rows("below float32", 80, 20), patches(80, 20):
        assert_exact(book, X, smooth(X))
        same(book.predict(sparse.csr_array(X)), book.predict(X))


@given(matrices(decades=30))
def test_each_center_is_its_own_nearest(X):
    book = Codebook(X, normalize=False)
    for _ in range(2):
        values, indices = book.nearest(X)
        same(values, np.zeros((len(X), 1)))
        same(X[indices[:, 0]], X)


@each_metric
def test_a_fits_codebook_answers_as_the_fit(fallback_too, metric):
    frame = pd.DataFrame(counts(300, 6), columns=list("abcdef")).astype(np.float32)
    fit = kmeans(frame, 7, metric=metric, background="mean", random_state=0)
    for book in fit.codebook(), pickle.loads(pickle.dumps(fit.codebook())):
        values, indices = book.nearest(frame[list("fedcba")])
        same(indices[:, 0], fit.labels)
        assert values.dtype == book.centers.dtype == np.float32
        close(float(values.sum()), fit.inertia, 1e-5)


def test_edits_reach_a_fit_and_not_its_codebook():
    X = counts(300, 6)
    fit, model = kmeans(X, 4, random_state=0), JeffreysKMeans(4, random_state=0).fit(X)
    book, labels = fit.codebook(), fit.predict(X)
    same(model.predict(X), labels)
    for centers in fit.centers, model.cluster_centers_:
        centers[:] = centers[::-1].copy()
    same(fit.predict(X), 3 - labels)
    same(model.predict(X), 3 - labels)
    same(book.predict(X), labels)
    fit.smoothing = 0.9
    same(fit.predict(X), jeffreys.predict(X, fit.centers, smoothing=0.9))
    assert pickle.loads(pickle.dumps(fit)).__dict__.keys() >= fit.__dict__.keys()


def test_it_is_immutable():
    centers, background = patches(4, 3), np.ones(3)
    book = Codebook(centers, smoothing=0.1, background=background)
    before = book.transform([[1, 0, 3]])
    centers[0], background[0] = 1, 50
    same(copy.copy(book).transform([[1, 0, 3]]), before)
    for name in "smoothing", "centers", "anything":
        with pytest.raises(AttributeError, match="immutable"):
            setattr(book, name, 1)
    for array in book.centers, book.background:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_threads_share_it():
    X, centers = counts(1600, 32), patches(3000, 32)[-600:]
    book = Codebook(centers, smoothing=0.1)
    with ThreadPoolExecutor(4) as threads:
        labels = np.hstack([*threads.map(book.predict, np.split(X, 100))])
    same(labels, jeffreys.predict(X, centers, smoothing=0.1))


def test_bags(rng):
    X, groups = (
        pd.DataFrame(patches(200, 5), [f"r{i}" for i in range(200)]),
        rng.choice([0, 1, 4], 200),
    )
    book, expected = Codebook(patches(9, 5)), np.zeros((5, 9), int)
    np.add.at(expected, (groups, book.predict(X)), 1)
    bags = book.bags(X, pd.Series(groups, X.index)[::-1])
    assert bags.format == "csr"
    same(bags.toarray(), expected)
    assert book.bags(X[:0], []).shape == (0, 9)


def test_auto_smooths_only_the_rows_that_need_it():
    centers = patches(3, 2)
    got = Codebook(centers, smoothing="auto").transform([[1, 3], [0, 1]])
    close(got, all_pairs(as_new_rows([[1, 3], [0, 1]], centers=centers), centers), 1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Codebook([[1, -1]]), "centers must be finite and not negative"),
        (lambda: Codebook([[1, 1], [0, 0]]), "no counts in row 1"),
        (lambda: Codebook([[1, 0]], smoothing=0.1), "not smoothed for you"),
        (lambda: Codebook([[1, 1]], smoothing=0).predict([[1, 0]]), "empty bin at row 0, bin 1"),
        (lambda: Codebook([[1, 1]]).predict([[1, 1, 1]]), "X has 3 bins"),
        (lambda: Codebook([[1, 1]]).nearest([[1, 1]], 2), "only 1 centers"),
        (lambda: Codebook([[1, 1]]).bags([[1, 1]], [-1]), "groups must number"),
        (lambda: Codebook([[1, 1]]).bags([[1, 1]], [0, 0]), "groups must have one entry"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bags_have_a_row_for_each_group_that_is_asked_for():
    book = Codebook([[1, 9], [9, 1]])
    same(book.bags([[8, 1], [1, 8]], [0, 1], 3).toarray(), [[0, 1], [1, 0], [0, 0]])
    same(book.bags(np.empty((0, 2)), [], n_groups=2).toarray(), np.zeros((2, 2)))
    with pytest.raises(ValueError, match="below n_groups=1; they reach 1"):
        book.bags([[8, 1], [1, 8]], [0, 1], n_groups=1)
    with pytest.raises(TypeError, match="n_groups must be"):
        book.bags([[8, 1]], [0], n_groups=1.5)


@pytest.mark.parametrize("metric", ["jeffreys", "kl", "js", "hellinger", "chi-squared"])
@pytest.mark.parametrize("centroid", ["frequency", "positive"])
def test_divergences_to_the_centers_that_labels_name(rng, metric, centroid):
    import dask.array as da
    from scipy import sparse

    rows = rng.poisson(0.7, (300, 20))
    rows[:, 0] += 1
    centroid = centroid if metric == "jeffreys" else "frequency"
    book = jeffreys.kmeans(rows[:40] + 1, 4, metric=metric, centroid=centroid).codebook()
    labels = rng.integers(-1, 4, len(rows))
    expected = np.where(labels < 0, np.nan, book.transform(rows)[np.arange(300), labels])
    for form in np.asarray, sparse.csr_array, pd.DataFrame, lambda X: da.from_array(X, (70, 20)):
        np.testing.assert_allclose(book.divergences(form(rows), labels), expected, 1e-11)
    with pytest.raises(ValueError, match="labels has 4, but the codebook has 4 centers"):
        book.divergences(rows, labels + 1)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("distinct", [1, 3, 50])
def test_copies_of_centers_tie_in_their_order(form, distinct, rng):
    centers = rng.dirichlet(np.ones(6), distinct)[
        np.minimum(rng.integers(150, size=200), distinct - 1)
    ]
    X = rng.integers(1, 9, (40, 6))
    book = jeffreys.Codebook(centers)
    direct = jeffreys.divergence(X[:, None], centers, normalize=True)
    order = np.argsort(direct, axis=1, kind="stable")
    same(book.predict(form(X)), order[:, 0])
    for k in 1, 5, 200:
        values, indices = book.nearest(form(X), k)
        same(indices, order[:, :k])
        close(values, np.sort(direct)[:, :k], 1e-11)
