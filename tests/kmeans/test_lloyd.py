"""Both loops against a plain one, and what a fit does when the loss rises.

Small dense problems take the compiled fit, unless `algorithm` is "lloyd".
"""

from itertools import islice, product

import numpy as np
import pytest
from scipy import optimize, sparse, special

from jeffreys import _backend, frequency_centroid, kmeans, smooth
from support import (
    MODES,
    all_pairs,
    assert_loss_falls,
    close,
    counts,
    forms,
    hard_rows,
    kinds,
    patches,
    prepared,
    same,
)

pytestmark = pytest.mark.filterwarnings("ignore:X has only")
both_loops = pytest.mark.parametrize("algorithm", ["auto", "lloyd"])
summed = pytest.mark.parametrize("metric", ["jeffreys", "kl", "hellinger"])


def J(p, q):
    return ((p - q) * np.log(p / q)).sum(axis=-1)


def plain_center(y, w, old, mode, metric):
    if metric == "kl":
        return np.average(y, 0, w)
    if metric == "hellinger":
        squares = np.average(np.sqrt(y), 0, w) ** 2
        return squares / squares.sum()
    a, g = np.average(y, 0, w), np.exp(np.average(np.log(y), 0, w))
    G = g / g.sum()

    def at(multiplier, g=G):
        return a / special.lambertw(a / g * np.exp(1 + multiplier)).real

    if mode == "positive":
        return at(0, g)
    if mode == "frequency":
        return at(optimize.brentq(lambda t: at(t).sum() - 1, -1, 1e-9, xtol=1e-16))
    new = at(0, g) if mode == "normalized" else at(-min(old @ np.log(old / G), 1))
    return min(old, new / new.sum(), key=lambda center: w @ J(y, center))


def plain_lloyd(y, w, centers, mode="frequency", metric="jeffreys"):
    labels = all_pairs(y, centers, metric).argmin(axis=1)
    while True:
        members = [labels == j for j in range(len(centers))]
        pairs = zip(members, centers, strict=True)
        centers = np.array([plain_center(y[own], w[own], old, mode, metric) for own, old in pairs])
        divergences = all_pairs(y, centers, metric)
        labels = divergences.argmin(axis=1)
        yield centers, labels, w @ divergences.min(axis=1)


def assert_exact(fit, X, weights=None):
    """The labels and the loss are those of the centers, by the direct formula."""
    divergences = all_pairs(prepared(X, fit), fit.centers, fit.metric)
    same(fit.labels, divergences.argmin(axis=1))
    least = divergences.min(axis=1)
    close(fit.inertia, least.sum() if weights is None else weights @ least, 1e-11)


@pytest.mark.parametrize(
    ("metric", "weighted", "n", "d", "k"),
    [
        ("jeffreys", False, 64, 16, 4),
        ("jeffreys", True, 700, 37, 19),
        ("jeffreys", False, 150, 200, 3),
        ("jeffreys", True, 5000, 3, 2),
        ("kl", True, 64, 16, 4),
        ("kl", False, 700, 37, 19),
        ("kl", True, 150, 200, 3),
        ("kl", False, 5000, 3, 2),
        ("hellinger", False, 64, 16, 4),
        ("hellinger", True, 700, 37, 19),
        ("hellinger", True, 150, 200, 3),
        ("hellinger", False, 5000, 3, 2),
    ],
)
def test_step_by_step(backend, metric, weighted, n, d, k, rng):
    X, weights = counts(n, d), rng.integers(4, size=n) * 1e9 if weighted else None
    y, w = smooth(X, smoothing=0.05), weights if weighted else np.ones(n)
    # Distinct rows, so that no cluster is empty, and moved a little, so that no row has a tie.
    start = rng.choice(np.unique(y[w > 0], axis=0), k, replace=False)
    start = smooth(start * rng.uniform(0.999, 1.001, (k, d)))
    steps = list(islice(plain_lloyd(y, w, start, metric=metric), 8))
    options = {"metric": metric, "smoothing": 0.05, "init": start, "tol": 0}
    for algorithm, max_iter in product(["auto", "lloyd"], [1, 2, 3, 5, 8]):
        got = kmeans(X, k, weights, algorithm=algorithm, max_iter=max_iter, **options)
        centers, labels, _ = steps[max_iter - 1]
        close(got.centers, centers, 1e-11)
        same(got.labels, labels)
        close(got.history, [loss for _, _, loss in steps[: got.n_iter]], 1e-11)


@summed
@kinds
def test_hard_rows(compiled, metric, kind):
    X = hard_rows(kind, 300, 21)
    assert_exact(kmeans(X, 14, metric=metric, random_state=0), X)


@pytest.mark.parametrize(
    ("centroid", "dtype", "options"),
    [
        ("frequency", np.float32, {"n_init": 3}),
        ("frequency", np.float64, {"init": "random-partition"}),
        ("positive", np.float64, {"n_init": 3}),
        ("positive", np.float32, {"background": "mean"}),
        ("normalized", np.float32, {"init": "random-partition"}),
        ("normalized", np.float64, {"algorithm": "fast"}),
        ("variational", np.float32, {"algorithm": "fast"}),
        ("variational", np.float64, {"background": "mean"}),
    ],
)
def test_options(compiled, centroid, dtype, options):
    X = counts(400, 12).astype(dtype)
    got = kmeans(X, 9, centroid=centroid, random_state=0, **options)
    assert got.centers.dtype == dtype
    assert_exact(got, X)


@both_loops
@summed
def test_empty_clusters_under_weights_of_any_size(algorithm, metric, rng):
    X, weights = patches(200, 9), 10 ** rng.uniform(-30, 30, 200)
    options = {"metric": metric, "init": X[[0] * 12], "algorithm": algorithm}
    got = kmeans(X, 12, weights, **options)
    assert len(set(got.labels)) == 12
    assert_exact(got, X, weights)
    few = X[np.arange(200) % 5]
    got = kmeans(few, 12, **options)
    close(got.centers[got.labels], few, 1e-11)


@both_loops
def test_centers_beyond_the_range_of_the_estimates(compiled, algorithm):
    X = patches(200, 9)
    start = X[:3] * [[1], [1e60], [1e-305]]
    got = kmeans(X, 3, centroid="positive", init=start, algorithm=algorithm)
    assert len(set(got.labels)) == 3
    assert_exact(got, X)


@pytest.mark.parametrize(
    ("form", "algorithm"), [(np.asarray, "auto"), (np.asarray, "lloyd"), (sparse.csr_array, "auto")]
)
@pytest.mark.parametrize("mode", MODES)
def test_each_step_equals_a_plain_loop(backend, form, algorithm, mode, rng):
    X, weights = counts(700, 19) * rng.integers(1, 4, (700, 1)), rng.random(700)
    y = 0.95 * (X + 0.25) + 0.05 * (X + 0.25).mean(axis=1, keepdims=True)
    y = y if mode == "positive" else y / y.sum(axis=1, keepdims=True)
    start, losses = y[:7] * 0.9 + y.mean(axis=0) * 0.1, []
    options = {"centroid": mode, "smoothing": 0.05, "pseudocount": 0.25, "init": start, "tol": 0}
    steps = plain_lloyd(y, weights, start, mode)
    for step in range(1, 7):
        centers, labels, loss = next(steps)
        losses.append(loss)
        got = kmeans(form(X), 7, weights, max_iter=step, algorithm=algorithm, **options)
        close(got.centers, centers, 1e-11)
        same(got.labels, labels)
        close(got.history, losses, 1e-11)
        assert not got.converged
    assert (np.diff(losses) < 0).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("step", [1, 3])
def test_a_broken_solver_is_loud(monkeypatch, step, dtype):
    X, next_centers, calls = patches(500, 8).astype(dtype), _backend.sums.next_centers, []

    def broken(*arguments):
        next_centers(*arguments)
        calls.append(arguments)
        if len(calls) == step:
            arguments[-1][:] *= 10

    monkeypatch.setattr(_backend.sums, "next_centers", broken)
    with pytest.raises(RuntimeError, match=r"loss rose from .* rounding cannot explain"):
        kmeans(X, 5, init=X[:5], algorithm="lloyd")


@pytest.mark.parametrize("mode", ["normalized", "variational"])
@both_loops
def test_a_kept_center_is_rounded_like_a_new_one(mode, algorithm):
    X = patches(50, 4).astype(np.float32)
    best = frequency_centroid(X.astype(float))
    got = kmeans(X, 1, centroid=mode, init=[best], algorithm=algorithm)
    close(got.centers, [best], 1e-6)
    close(got.inertia, J(smooth(X.astype(float)), got.centers.astype(float)).sum(), 1e-12)


@forms
@both_loops
@pytest.mark.parametrize("stays", [0, 1e-30])
def test_a_bin_whose_roots_leave_keeps_no_rounding(fallback_too, form, algorithm, stays):
    # The middle rows leave the first cluster, with all or nearly all the roots of its first bin.
    X = np.array([[stays, 10, 0.1], [0.1, 5, 5], [0.7, 5, 5], [0.4, 3, 7]])
    options = {"metric": "hellinger", "init": [[0.4, 5, 5], [0.4, 3, 7]], "algorithm": algorithm}
    same(all_pairs(smooth(X), smooth(options["init"]), "hellinger").argmin(axis=1), [0, 0, 0, 1])
    got = kmeans(form(X), 2, [5, 0.3, 0.9, 1], **options)
    same(got.labels, [0, 1, 1, 1])
    close(got.centers[0], smooth(X[0]))


@forms
@both_loops
@summed
def test_heavy_rows_that_leave_a_cluster_leave_no_rounding(form, algorithm, metric, rng):
    X = rng.dirichlet(np.full(3, 5.0), 300)
    weights, start = 10 ** rng.uniform(-12, 12, 300), X[:40]
    options = {"metric": metric, "init": start, "algorithm": algorithm, "tol": 0}
    steps = plain_lloyd(X, weights, start, metric=metric)
    for max_iter in 1, 2, 3:
        centers, _, _ = next(steps)
        close(kmeans(form(X), 40, weights, max_iter=max_iter, **options).centers, centers, 1e-11)


@both_loops
@pytest.mark.parametrize("metric", ["jeffreys", "hellinger"])
def test_equally_far_rows_fill_all_the_empty_clusters_at_once(fallback_too, algorithm, metric):
    X = np.eye(24)[np.arange(200) % 24]
    start = smooth(X[[0] * 24], smoothing=0.1)
    options = {"init": start, "metric": metric, "smoothing": 0.1, "algorithm": algorithm}
    assert len(set(kmeans(X, 24, max_iter=1, **options).labels)) == 24
    assert_loss_falls(X, 24, **options)
