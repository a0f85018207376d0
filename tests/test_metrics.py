"""The divergences other than J, between all pairs of rows."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.spatial.distance import cdist, squareform

import exact
import jeffreys
from jeffreys import _backend, nearest, pairwise_divergences, smooth
from support import (
    FINITE,
    all_pairs,
    as_new_rows,
    close,
    counts,
    documents,
    forms,
    hard_rows,
    matrices,
    nearest_as_given,
    other_metrics,
    same,
)


@other_metrics
@forms
def test_against_mpmath(backend, metric, form):
    X, oracle = hard_rows("near-duplicates", 14, 21), exact.DIVERGENCES[metric]
    expected = [[oracle(p, q) for q in X] for p in X]
    close(pairwise_divergences(form(X), metric=metric), expected, 1e-9)


@other_metrics
@pytest.mark.parametrize(
    ("kind", "d"),
    [
        ("patches", 5),
        ("patches", 70),
        ("near-duplicates", 70),
        ("float32 spacing", 5),
        ("at the screen's margin", 70),
        ("peaked", 70),
        ("large counts", 5),
        ("float32", 70),
        ("unnormalized", 5),
        ("ties", 5),
        ("at the sweep's margin", 5),
        ("below float32", 70),
        ("huge totals", 5),
    ],
)
def test_hard_rows_get_the_direct_formula(backend, metric, kind, d):
    X, Y = np.split(hard_rows(kind, 150, d).astype(float), [110])
    expected = all_pairs(X, Y, metric)
    close(pairwise_divergences(X, Y, metric=metric), expected, 1e-9)
    close(pairwise_divergences(sparse.csr_array(X[:20]), Y, metric=metric), expected[:20], 1e-9)
    values, indices = nearest_as_given(X, Y, 3, metric=metric)
    same(indices, expected.argsort(axis=1, kind="stable")[:, :3])
    same(values, np.sort(expected, axis=1)[:, :3])


@other_metrics
@pytest.mark.parametrize(
    ("form", "normalize", "steps"),
    [
        (np.asarray, True, {}),
        (sparse.csr_array, False, {}),
        (sparse.csr_array, True, {"smoothing": 0.2}),
        (np.asarray, False, {"pseudocount": 0.5}),
        (sparse.csr_array, False, {"smoothing": 0.2, "background": "mean"}),
        (np.asarray, True, {"smoothing": 0.2, "background": "mean", "pseudocount": 0.5}),
        (sparse.csr_array, True, {"smoothing": 0.2, "background": "mean", "pseudocount": 0.5}),
    ],
)
def test_empty_bins_and_their_remedies(backend, metric, form, normalize, steps):
    X = documents(30, 25)[0]
    X[3], X[4] = X[3] + 1, X[4] + X[5]  # KL to these is finite from some rows
    rows = smooth(X, normalize=normalize, **steps)
    expected, options = all_pairs(rows, rows, metric), steps | {"normalize": normalize}
    close(pairwise_divergences(form(X), metric=metric, **options), expected, 1e-9)
    values, indices = nearest_as_given(form(X), form(X), 4, metric=metric, **options)
    close(values, np.sort(expected, axis=1)[:, :4], 1e-11)
    close(values, np.take_along_axis(expected, indices, axis=1), 1e-11)
    # Centers, unlike Y, stay dense beside sparse rows, and take another table.
    shares = smooth(X, pseudocount=steps.get("pseudocount", 0)).mean(axis=0)
    background = (
        {"background": np.where(shares > 0, shares, 2.0**-53 / 25)} if "background" in steps else {}
    )
    book = jeffreys.Codebook(rows + 0.1, metric=metric, **{"smoothing": 0} | options | background)
    close(book.transform(form(X)), all_pairs(rows, book.centers, metric), 1e-9)


@other_metrics
@forms
def test_the_ends_of_the_range(backend, metric, form):
    X = np.array([[1e308, 1e307], [9e307, 0], [0, 0], [1e-300, 3e-300], [2e-300, 0], [1, 1]])
    close(pairwise_divergences(form(X), metric=metric), all_pairs(X, X, metric), 1e-9)


@forms
@pytest.mark.parametrize("scale", [1e-300, 1.0, 1e300])
def test_kl_to_dense_rows_with_empty_bins(backend, form, scale):
    X = documents(60, 70, topics=2, length=300)[0] * scale
    X[:20] *= np.arange(70) % 7 == 0
    X[0, np.flatnonzero(X[30] == 0)[0]] = 5e-324
    expected = all_pairs(X, X[25:], "kl")
    assert 0.1 < np.isinf(expected).mean() < 0.9
    close(pairwise_divergences(form(X), X[25:], metric="kl"), expected, 1e-9)
    values, indices = nearest_as_given(form(X), X[25:], 35, metric="kl")
    close(values, np.sort(expected), 1e-12)
    close(np.take_along_axis(expected, indices, axis=1), values, 1e-12)


def test_jensen_shannon_is_the_square_of_scipys_and_needs_no_smoothing():
    X, options = counts(40, 16), {"metric": "jensen-shannon", "normalize": True}
    got = pairwise_divergences(X, smoothing="auto", **options)
    np.testing.assert_allclose(got, cdist(X, X, "jensenshannon") ** 2, rtol=1e-9, atol=1e-15)
    close(squareform(pairwise_divergences(X, condensed=True, **options)), got, 1e-9)


@other_metrics
def test_threads_and_a_search_large_enough_for_a_tree(metric):
    X = hard_rows("patches", 2500, 48)
    one, two = (nearest_as_given(X, X, 2, metric=metric, n_threads=n) for n in (1, 2))
    same(one[1], two[1])
    same(one[0][:50], np.sort(all_pairs(X[:50], X, metric), axis=1)[:, :2])


@other_metrics
@forms
def test_an_index_and_a_transformer_keep_their_metric(fallback_too, metric, form):
    X = counts(320, 16)
    rows = smooth(X) if metric in FINITE else as_new_rows(X, fitted=X[20:])
    expected = np.sort(all_pairs(rows[:20], rows[20:], metric), axis=1)[:, :3]
    index = jeffreys.NeighborIndex(form(X[20:]), metric=metric, normalize=True, smoothing="auto")
    model = jeffreys.JeffreysNeighborsTransformer(3, metric=metric, centered=False).fit(
        form(X[20:])
    )
    index, model = pickle.loads(pickle.dumps((index, model)))
    close(index.query(form(X[:20]), 3)[0], expected, 1e-11)
    close(model.kneighbors(form(X[:20]))[0], expected, 1e-11)


@other_metrics
def test_rows_that_are_read_a_window_at_a_time(metric, tmp_path, small_windows):
    X = hard_rows("patches", 30, 9)
    with pytest.importorskip("h5py").File(tmp_path / "rows.h5", "w") as file:
        rows = file.create_dataset("X", data=X)
        close(pairwise_divergences(rows, metric=metric), all_pairs(X, X, metric), 1e-9)
        same(
            nearest_as_given(rows, rows, 2, metric=metric)[0],
            np.sort(all_pairs(X, X, metric))[:, :2],
        )


def test_bad_options():
    with pytest.raises(ValueError, match="differs by direction"):
        pairwise_divergences([[1, 2]], metric="kl", condensed=True)
    for call in pairwise_divergences, nearest:
        with pytest.raises(ValueError, match=r"metric.*jensen-shannon"):
            call([[1, 2]], [[1, 2]], metric="euclidean")


def test_an_unknown_metric_is_an_error_in_every_layer(backend):
    X = np.ones((1, 2))
    for call in jeffreys.centroid, lambda X, **options: jeffreys.divergence(X, X, **options):
        with pytest.raises(ValueError, match="metric must be one of"):
            call(X, metric="euclidean")
    with pytest.raises(ValueError, match="no divergence named 'euclidean'"):
        _backend.kernels.divergences(X, X, "euclidean", np.empty(1))
    with pytest.raises(ValueError, match="no divergence named 'euclidean'"):
        _backend.search.DenseTable(X, None, "euclidean")


@given(matrices())
def test_the_two_directions_of_kl_add_up_to_j(X):
    KL = pairwise_divergences(X, metric="kl")
    close(KL + KL.T, pairwise_divergences(X), 2e-9)
