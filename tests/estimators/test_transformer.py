import itertools

import numpy as np
import pytest
from scipy import sparse
from sklearn.cluster import DBSCAN
from sklearn.manifold import TSNE
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from jeffreys import JeffreysNeighborsTransformer, smooth
from support import (
    CHECKS_WITH_BLANK_ROWS,
    all_pairs,
    as_new_rows,
    close,
    counts,
    documents,
    same,
)

X, TOPICS = documents(400, 30, topics=3, length=300)
J = all_pairs(*[smooth(X, smoothing=0.1)] * 2)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        JeffreysNeighborsTransformer(),
        JeffreysNeighborsTransformer(mode="connectivity", pseudocount=0.01),
        JeffreysNeighborsTransformer(centered=True, pseudocount=0.01),
    ],
    expected_failed_checks=lambda model: {} if model.pseudocount else CHECKS_WITH_BLANK_ROWS,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def assert_same_graph(got, expected):
    assert (type(got), got.shape) == (type(expected), expected.shape)
    same(got.indptr, expected.indptr)
    same(got.indices, expected.indices)
    close(got.data, expected.data, 1e-11)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_the_graph_is_scikit_learn_s(fallback_too, form, mode):
    ours = JeffreysNeighborsTransformer(4, mode=mode, smoothing=0.1)
    theirs = KNeighborsTransformer(n_neighbors=4, mode=mode, metric="precomputed")
    assert_same_graph(ours.fit_transform(form(X[:300])), theirs.fit_transform(J[:300, :300]))
    assert_same_graph(ours.transform(form(X[300:])), theirs.transform(J[300:, :300]))
    assert_same_graph(ours.kneighbors_graph(mode=mode), theirs.kneighbors_graph(mode=mode))
    assert len(ours.get_feature_names_out()) == ours.n_samples_fit_ == 300


def test_copies_are_neighbors_and_a_row_is_not_its_own():
    model = JeffreysNeighborsTransformer(1).fit([[1, 2]] * 3 + [[2, 1]])
    same(model.kneighbors()[1][:, 0], [1, 0, 0, 0])
    with pytest.raises(ValueError, match=r"asks for 5 rows.*n_samples=4"):
        model.set_params(n_neighbors=4).transform([[1, 2]])
    with pytest.raises(ValueError, match="X has a negative value"):
        model.fit([[1, -2]])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("normalize", [True, False])
def test_a_new_row_with_an_empty_bin_is_smoothed_alone(form, normalize):
    Y, new = counts(400, 8) + 1, counts(40, 8) + np.arange(40)[:, None] % 2
    model = JeffreysNeighborsTransformer(3, normalize=normalize, centered=False).fit(Y)
    prepared = as_new_rows(new, fitted=Y, normalize=normalize)
    expected = np.sort(all_pairs(prepared, smooth(Y, normalize=normalize)))[:, :3]
    np.testing.assert_allclose(model.kneighbors(form(new))[0], expected, 1e-12, 1e-28)
    same(model.kneighbors(form(new[1:2]))[0], model.kneighbors(form(new))[0][1:2])


def test_it_feeds_a_classifier():
    labels, last = np.arange(400) % 3, KNeighborsClassifier(7, metric="precomputed")
    expected = last.fit(J[:300, :300], labels[:300]).predict(J[300:, :300])
    pipeline = make_pipeline(JeffreysNeighborsTransformer(7, smoothing=0.1), last)
    same(pipeline.fit(X[:300], labels[:300]).predict(X[300:]), expected)


def test_it_feeds_dbscan():
    last = DBSCAN(np.sort(J)[:, 100].min() * 0.99, metric="precomputed")
    expected = last.fit_predict(J)
    assert expected.max() >= 2
    same(
        make_pipeline(JeffreysNeighborsTransformer(100, smoothing=0.1), last).fit_predict(X),
        expected,
    )


def test_it_feeds_tsne():
    last = TSNE(metric="precomputed", init="random", perplexity=10, max_iter=300, random_state=0)
    points = make_pipeline(JeffreysNeighborsTransformer(31), last).fit_transform(X)
    assert KNeighborsClassifier().fit(points[::2], TOPICS[::2]).score(points, TOPICS) > 0.95


def cells(n, d):
    """Eight types. Most rows have about 100 counts, and a few have thousands."""
    rng, types = np.random.default_rng(0), np.arange(n) % 8
    genes = rng.lognormal(0, 2, d) * rng.lognormal(0, 0.7, (8, d))
    depths = (100 * 100 ** rng.random(n) ** 8).astype(int)
    return rng.multinomial(depths, (genes / genes.sum(axis=1, keepdims=True))[types]), types


def assert_centered(found, pairs, means):
    expected = np.where(pairs < 1e-25, 0, pairs - means + means.max())
    order = expected.argsort(axis=1, kind="stable")[:, : found[1].shape[1]]
    close(found[0], np.take_along_axis(expected, order, 1), 1e-9)
    same(found[1], order)


@pytest.mark.parametrize(
    ("form", "metric", "d", "options"),
    [
        (np.asarray, "jeffreys", 20, {}),
        (sparse.csr_array, "jeffreys", 700, {"background": "mean"}),
        (np.asarray, "jeffreys", 700, {"normalize": False}),
        (sparse.csr_array, "kl", 20, {"normalize": False}),
        (np.asarray, "kl", 700, {}),
        (np.asarray, "jensen-shannon", 20, {"background": "mean"}),
        (sparse.csr_array, "jensen-shannon", 700, {}),
        (sparse.csr_array, "hellinger", 20, {}),
        (np.asarray, "chi-squared", 20, {}),
        (np.asarray, "hellinger", 700, {"background": "mean"}),
    ],
)
def test_centered_ranks_by_the_divergence_less_its_mean(fallback_too, form, metric, d, options):
    rows = cells(70, d)[0]
    rows[[40, 50]] = rows[3]
    model = JeffreysNeighborsTransformer(5, centered=True, metric=metric, smoothing=0.1, **options)
    model.fit(form(rows[:60]))
    prepared = smooth(rows, smoothing=0.1, background=model.background_, normalize=model.normalize)
    pairs = all_pairs(prepared, prepared[:60], metric)
    close(model.mean_divergences_, means := pairs[:60].mean(axis=0), 1e-9)
    for queries in rows, sparse.csr_array(rows):
        assert_centered(model.kneighbors(queries), pairs, means)
    assert (model.kneighbors()[1] != np.arange(60)[:, None]).all()


@pytest.mark.parametrize(("n", "d"), [(2200, 24), (900, 700)])
def test_centered_on_enough_rows_for_threads_and_the_screen(n, d):
    rows = cells(n, d)[0] * (1 + np.random.default_rng(1).random((n, d)) / 10)
    model = JeffreysNeighborsTransformer(5, centered=True, n_threads=2).fit(rows)
    values, indices = model.kneighbors(rows)
    prepared = smooth(rows, smoothing="auto")
    pairs = all_pairs(prepared[::300], prepared)
    assert_centered((values[::300], indices[::300]), pairs, model.mean_divergences_)
    same(model.set_params(n_threads=1).kneighbors(rows)[0], values)


def test_centering_keeps_deep_rows_from_being_everyone_s_neighbor():
    rows, types = cells(600, 1000)
    plain, centered = (
        JeffreysNeighborsTransformer(10, centered=flag).fit(rows).kneighbors()[1]
        for flag in (False, True)
    )
    assert np.bincount(centered.ravel()).max() < np.bincount(plain.ravel()).max() / 2
    assert (
        np.mean(types[centered] == types[:, None]) > 0.9 > np.mean(types[plain] == types[:, None])
    )


def test_centered_needs_finite_divergences():
    model = JeffreysNeighborsTransformer(1, centered=True, smoothing=0)
    with pytest.raises(ValueError, match=r"row 0 of X is infinitely far.*smoothing"):
        model.fit([[1, 2], [0, 1]])
    same(model.fit([[1, 2, 0], [2, 1, 0]]).kneighbors()[1], [[1], [0]])
    same(model.fit([[1, 2]] * 3).transform([[1, 2], [2, 1]]).indices, [0, 1, 0, 1])
    with pytest.raises(ValueError, match="centered must be True, False or 'auto'"):
        model.set_params(centered="yes").fit(X)


def test_rows_that_are_no_copies_are_not_taken_for_them():
    model = JeffreysNeighborsTransformer(1, centered=True)
    same(model.fit([[3, 0, 0], [0, 0, 1], [9, 1, 0], [0, 1, 9]]).kneighbors()[1][:2, 0], [2, 3])
    rows = np.array(list(itertools.product(range(5), repeat=5)))[1:]
    rows = rows[np.gcd.reduce(rows, axis=1) == 1]  # so that no two have the same shares
    values, indices = model.fit(rows).kneighbors(rows, 2)
    same(indices[:, 0], np.arange(len(rows)))
    assert np.mean(values[:, 1] > 0) > 0.99  # only the greatest outlier is at 0 from others


def test_the_default_graph_is_centered_where_that_helps(rng):
    # One kind of cell is read much more deeply, and so is near to all the others.
    kinds = np.arange(600) % 5
    shares = np.exp(1.5 * rng.normal(size=2000) + 0.5 * rng.normal(size=(5, 2000)))
    depths = np.where(kinds == 0, 1500, 150)
    rows = rng.multinomial(depths, (shares / shares.sum(axis=1, keepdims=True))[kinds])
    model = JeffreysNeighborsTransformer(10).fit(rows)
    plain = JeffreysNeighborsTransformer(10, centered=False).fit(rows)
    assert (model.centered_, plain.centered_) == (True, False)
    shares = [np.mean(kinds[each.kneighbors()[1]] == kinds[:, None]) for each in (model, plain)]
    assert shares[0] > shares[1] + 0.2
    assert not model.fit(counts(900, 32)).centered_
