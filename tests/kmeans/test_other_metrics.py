"""k-means and prediction under the divergences other than J."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.metrics import normalized_mutual_info_score

import exact
import jeffreys
from jeffreys import _backend, centroid, kmeans, predict, smooth
from support import (
    FINITE,
    STEPPED,
    all_pairs,
    as_new_rows,
    assert_loss_falls,
    auto_smoothing,
    close,
    counts,
    documents,
    forms,
    hard_rows,
    kinds,
    matrices,
    other_metrics,
    patches,
    prepared,
    same,
)

JS = "jensen-shannon"


def centroids(y, weights, labels, metric):
    if metric in STEPPED:
        return centroid(y, weights, metric=metric, labels=labels)
    shares = (labels == np.c_[: labels.max() + 1]) * weights
    if metric == "hellinger":
        return smooth((shares @ np.sqrt(y)) ** 2)
    return shares @ y / shares.sum(axis=1, keepdims=True)


def assert_consistent(fit, X, weights, metric):
    direct = all_pairs(prepared(X, fit), fit.centers, metric)
    used = weights > 0
    close(direct[np.arange(len(X)), fit.labels][used], direct.min(axis=1)[used], 1e-14)
    close(fit.inertia, weights[used] @ direct.min(axis=1)[used], 1e-11)
    assert fit.metric == metric


@other_metrics
@pytest.mark.parametrize(
    ("form", "init", "steps"),
    [
        (np.asarray, "k-means++", {}),
        (sparse.csr_array, "random", {}),
        (np.asarray, "random-partition", {"smoothing": 0}),
        (sparse.csr_array, "k-means++", {"smoothing": 0}),
        (np.asarray, "random", {"smoothing": 0.2}),
        (sparse.csr_array, "random-partition", {"pseudocount": 0.5}),
        (sparse.csr_array, "k-means++", {"smoothing": 0.2, "background": "mean"}),
        (np.asarray, "k-means++", {"smoothing": 0.2, "background": "mean", "pseudocount": 0.5}),
        (sparse.csr_array, "random", {"smoothing": 0.2, "background": "mean", "pseudocount": 0.5}),
    ],
)
def test_a_converged_fit_has_the_centroids_of_its_labels(
    fallback_too, metric, form, steps, init, rng
):
    X, weights = documents(90, 30)[0], rng.integers(0, 3, 90)
    options = {"metric": metric, "init": init, "n_init": 1, "tol": 0, "random_state": 0}
    assert_loss_falls(form(X), 5, weights, **options, **steps)
    got = kmeans(form(X), 5, weights, **options, **steps)
    assert got.converged
    auto = auto_smoothing(X, weights) if metric == "kl" and not steps else 0
    close(got.smoothing, steps.get("smoothing", auto), 1e-12)
    assert_consistent(got, X, weights, metric)
    expected = centroids(prepared(X, got), weights, got.labels, metric)
    np.testing.assert_allclose(got.centers, expected, rtol=1e-11, atol=1e-300)
    same(got.predict(form(X[weights > 0])), got.labels[weights > 0])


@other_metrics
@forms
def test_against_mpmath(backend, metric, form):
    X = counts(24, 9) + (metric == "kl")
    got = kmeans(form(X), 2, metric=metric, random_state=0, tol=0)
    y, oracle = smooth(X), exact.DIVERGENCES[metric]
    close(got.inertia, sum(map(oracle, y, got.centers[got.labels])), 1e-12)
    for j, center in enumerate(got.centers):
        close(center, exact.CENTROIDS[metric](X[got.labels == j]), 1e-12)


@other_metrics
@pytest.mark.parametrize("max_iter", [1, 2, 5])
def test_a_fit_that_is_cut_short_ends_on_exact_centroids(metric, max_iter):
    X = patches(600, 12)
    got = kmeans(X, 7, metric=metric, init=X[:7], max_iter=max_iter, tol=0)
    assert (got.n_iter, got.converged) == (max_iter, False)
    assert_consistent(got, X, np.ones(600), metric)
    if max_iter == 1:
        first = all_pairs(X, X[:7], metric).argmin(axis=1)
        close(got.centers, centroids(X, np.ones(600), first, metric), 1e-12)


@other_metrics
@kinds
def test_both_algorithms_are_exact_on_hard_rows(metric, kind):
    X = hard_rows(kind, 3000, 21)
    options = {"metric": metric, "max_iter": 8, "tol": 0, "random_state": 0}
    for algorithm in "auto", "lloyd":
        got = kmeans(X, 20, algorithm=algorithm, **options)
        direct = all_pairs(smooth(X.astype(float)), got.centers, metric)
        same(got.labels, direct.argmin(axis=1))
        same(got.predict(X), got.labels)
        close(got.inertia, direct.min(axis=1).sum(), 1e-11)


@other_metrics
@forms
def test_against_the_fallback(compiled, metric, form, on_fallback):
    X, options = counts(150, 13), {"metric": metric, "max_iter": 4, "init": patches(4, 13)}
    got = kmeans(form(X), 4, **options)
    with on_fallback():
        expected = kmeans(X, 4, **options)
    same(got.labels, expected.labels)
    close(got.history, expected.history, 1e-10)
    close(got.centers, expected.centers, 1e-10)


@other_metrics
@pytest.mark.slow
def test_threads_and_a_memory_map_change_nothing(metric, tmp_path):
    np.save(tmp_path / "X.npy", X := counts(70_000, 40))
    options = {"metric": metric, "max_iter": 4, "random_state": 0}
    one = kmeans(X, 24, n_threads=1, **options)
    two = kmeans(np.load(tmp_path / "X.npy", mmap_mode="r"), 24, n_threads=2, **options)
    same(one.centers, two.centers)
    same(one.history, two.history)
    direct = all_pairs(prepared(X[::40], one), one.centers, metric)
    same(two.labels[::40], direct.argmin(axis=1))


@pytest.mark.filterwarnings("ignore:X has only")
@other_metrics
@forms
@given(X=matrices(decades=40, rows=25, bins=6), k=st.integers(1, 5), data=st.data())
def test_invariants(metric, form, X, k, data):
    X[:, 1:] *= X[:, 1:] > data.draw(st.sampled_from([0, 1e-3, 1]))
    weights = data.draw(st.sampled_from([1, 1e-20, 0.5])) ** (np.arange(len(X)) % 3)
    options = {"metric": metric, "smoothing": 0, "random_state": 0}
    assert_loss_falls(form(X), min(k, len(X)), weights, **options)
    got = kmeans(form(X), min(k, len(X)), weights, **options)
    close(got.centers.sum(axis=1), np.ones(len(got.centers)))
    same(got.labels, got.predict(form(X)))
    own = jeffreys.divergence(smooth(X), got.centers[got.labels], metric=metric)
    assert got.inertia == pytest.approx(weights @ own, 1e-9, 1e-25)


@pytest.mark.parametrize("metric", STEPPED)
@given(X=matrices(decades=12, rows=9, bins=7), data=st.data())
def test_a_safe_step_lowers_the_loss_from_anywhere(backend, metric, X, data):
    X[:, 1:] *= X[:, 1:] > data.draw(st.sampled_from([0, 1]))
    y, d = smooth(X), X.shape[1]
    start = data.draw(st.lists(st.sampled_from([0, 1e-200, 1e-9, 0.01, 1]), min_size=d, max_size=d))
    center, losses = smooth(np.array([start]) + 1e-3 * (np.arange(d) == 0)), []
    # Under chi-squared, a tiny value of a center takes a few steps to climb past each tiny row.
    for _ in range(6 if metric == "jensen-shannon" else 30):
        losses.append(jeffreys.divergence(y, center, metric=metric).mean())
        by_bin, mixed = np.zeros((1, 3, d)), np.zeros(1)
        shares, labels = np.full(len(y), 1 / len(y)), np.zeros(len(y), np.int32)
        as_given = (0.0, 0.0, False, None, None)
        with np.errstate(all="ignore"):
            _backend.sums.add_dense_mixtures(
                y, as_given, shares, labels, center, metric, by_bin, mixed
            )
            _backend.sums.mixture_step(by_bin, center, np.ones(1), metric, True)
    assert (np.diff(losses) <= 1e-14 * losses[0] + 1e-28).all()
    best = jeffreys.divergence(y, centroid(y, metric=metric), metric=metric).mean()
    assert losses[-1] - best <= 0.9 * (losses[0] - best) + 1e-14


@other_metrics
@forms
def test_empty_and_surplus_clusters(fallback_too, metric, form):
    X = patches(100, 8)
    got = kmeans(form(X), 6, metric=metric, init=np.tile(X[0], (6, 1)), max_iter=1)
    assert len(set(got.labels)) == 6
    got = kmeans(form([[1, 2, 0]] * 3 + [[0, 1, 3]] * 3), 3, metric=metric, smoothing=0)
    assert 0 <= got.inertia < 1e-25


@other_metrics
@pytest.mark.parametrize("smoothing", ["auto", 0, 0.1])
def test_topics_are_found_in_mostly_empty_rows(metric, smoothing):
    X, topics = documents(400, 1500)
    got = kmeans(sparse.csr_array(X), 4, metric=metric, smoothing=smoothing, random_state=0)
    assert normalized_mutual_info_score(topics, got.labels) > 0.95
    assert_consistent(got, X, np.ones(400), metric)
    same(kmeans(X, 4, metric=metric, smoothing=smoothing, random_state=0).labels, got.labels)


@other_metrics
@pytest.mark.parametrize("smoothing", ["auto", 0])
def test_seeding_of_many_rows_finds_small_far_clusters(metric, smoothing, rng):
    sizes = [20_000, 3, 3, 3]
    X = np.repeat(np.c_[np.eye(4) * 100 + 1, np.zeros(4)], sizes, axis=0)
    X *= rng.uniform(0.99, 1.01, X.shape)
    got = kmeans(X, 4, metric=metric, smoothing=smoothing, random_state=0, max_iter=1)
    assert sorted(np.bincount(got.labels)) == sorted(sizes)


@other_metrics
@forms
def test_predict_and_stored_fits_keep_the_metric(metric, form, tmp_path):
    X, new = patches(80, 10), counts(300, 10)[80:]
    fit = kmeans(X, 12, metric=metric, random_state=0)
    fit.save(tmp_path / "fit.npz")
    rows = as_new_rows(new, fitted=X) if metric == "kl" else smooth(new)
    expected = all_pairs(rows, fit.centers, metric).argmin(axis=1)
    assert (expected != predict(new, fit.centers)).any()
    for each in fit, jeffreys.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit)):
        assert each.metric == metric
        same(each.predict(form(new)), expected)
    rows = as_new_rows(new, centers=fit.centers) if metric == "kl" else smooth(new)
    expected = all_pairs(rows, fit.centers, metric).argmin(axis=1)
    same(predict(form(new), fit.centers, metric=metric), expected)


@forms
def test_a_light_row_keeps_its_bins_in_the_mean(fallback_too, form):
    got = kmeans(form([[1, 0, 0], [1, 1e-200, 0]]), 1, [1, 1e-200], metric="kl", smoothing=0)
    same(got.centers > 0, [[True, True, False]])
    assert got.inertia < 1e-15


@forms
def test_centers_with_empty_bins(fallback_too, form):
    X, centers = form([[3, 1, 0], [0, 1, 3], [0, 2, 5]]), [[1, 1, 0], [0, 1, 1]]
    for metric in *FINITE, "kl":
        fit = kmeans(X, 2, metric=metric, init=centers, smoothing=0)
        same(fit.labels, [0, 1, 1])
        same(fit.centers > 0, centers)
        same(predict(X, centers, metric=metric, smoothing=0), [0, 1, 1])
    with pytest.raises(ValueError, match=r"count at row 1, bin 2.*infinitely far"):
        fit.predict(form([[1, 0, 0], [1, 0, 1]]))
    with pytest.raises(ValueError, match=r"init.*infinitely far"):
        kmeans(X, 1, metric="kl", init=centers[:1], smoothing=0)
    with pytest.raises(ValueError, match="init must be positive"):
        kmeans(X, 2, metric="kl", init=centers)
    same(predict(X, centers, metric="kl"), [0, 1, 1])
    with pytest.raises(ValueError, match="centers has an empty bin"):
        predict(X, centers, metric="kl", smoothing=0.1)
    same(predict(X, centers, metric=JS, smoothing=0.1), [0, 1, 1])
    with pytest.raises(ValueError, match="init has no counts in row 1"):
        kmeans(X, 2, metric=JS, init=[[1, 1, 0], [0, 0, 0]])
    with pytest.raises(ValueError, match="init must be finite and not negative"):
        kmeans(X, 2, metric=JS, init=[[1, 1, 0], [1, -1, 1]])


@other_metrics
@pytest.mark.parametrize("kind", ["positive", "normalized", "variational"])
def test_only_the_frequency_centroid_is_taken(metric, kind):
    with pytest.raises(ValueError, match=f"metric='{metric}' takes only centroid='frequency'"):
        kmeans(patches(10, 3), 2, metric=metric, centroid=kind)
