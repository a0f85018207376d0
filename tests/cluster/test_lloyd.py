"""The loop itself: each step against a plain one, and what it does when the loss rises."""

import numpy as np
import pytest
from scipy import optimize, sparse, special

from jeffreys import frequency_centroid, kmeans, smooth
from jeffreys._data import Labeled, PreprocessingOptions, read_dataset
from jeffreys._kmeans import lloyd as loop
from jeffreys._kmeans import update
from jeffreys._kmeans.assignment import LocalAssignment
from jeffreys._kmeans.problem import FitData
from jeffreys._kmeans.update import FarthestRows
from jeffreys._metrics import JEFFREYS, METRICS
from jeffreys._utils.threads import Pool
from support import MODES, close, counts, forms, kmeans_with_falling_loss, patches, same

pytestmark = pytest.mark.usefixtures("backend")


def J(p, q):
    return ((p - q) * np.log(p / q)).sum(axis=-1)


def plain_center(y, w, old, mode):
    a, g = np.average(y, 0, w), np.exp(np.average(np.log(y), 0, w))
    G = g / g.sum()

    def at(multiplier, g=G):
        return a / special.lambertw(a / g * np.exp(1 + multiplier)).real

    if mode == "positive":
        return at(0, g)
    if mode == "frequency":
        return at(optimize.brentq(lambda t: at(t).sum() - 1, -1, 0, xtol=1e-16))
    new = at(0, g) if mode == "normalized" else at(-min(old @ np.log(old / G), 1))
    return min(old, new / new.sum(), key=lambda center: w @ J(y, center))


def plain_lloyd(y, w, centers, mode):
    labels = J(y[:, None], centers).argmin(axis=1)
    while True:
        members = [labels == j for j in range(len(centers))]
        pairs = zip(members, centers, strict=True)
        centers = np.array([plain_center(y[rows], w[rows], old, mode) for rows, old in pairs])
        labels = J(y[:, None], centers).argmin(axis=1)
        yield centers, labels, w @ J(y, centers[labels])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("mode", MODES)
def test_each_step_equals_a_plain_loop(form, mode, rng):
    X, weights = counts(700, 19) * rng.integers(1, 4, (700, 1)), rng.random(700)
    y = 0.95 * (X + 0.25) + 0.05 * (X + 0.25).mean(axis=1, keepdims=True)
    y = y if mode == "positive" else y / y.sum(axis=1, keepdims=True)
    start, losses = y[:7] * 0.9 + y.mean(axis=0) * 0.1, []
    options = {"centroid": mode, "smoothing": 0.05, "pseudocount": 0.25, "init": start, "tol": 0}
    steps = plain_lloyd(y, weights, start, mode)
    for step in range(1, 7):
        centers, labels, loss = next(steps)
        losses.append(loss)
        got = kmeans(form(X), 7, weights, max_iter=step, **options)
        close(got.centers, centers, 1e-11)
        same(got.labels, labels)
        close(got.history, losses, 1e-11)
        assert not got.converged
    assert (np.diff(losses) < 0).all()


def spoil_update(monkeypatch, step, spoil):
    """Make update number `step` return spoil(the centers before it)."""
    real, calls = update.UpdateFromSums.centers, []

    def spoilt(self, sums, centers, *rest):
        calls.append(centers)
        return spoil(centers) if len(calls) == step else real(self, sums, centers, *rest)

    monkeypatch.setattr(update.UpdateFromSums, "centers", spoilt)
    monkeypatch.setattr("jeffreys._cluster.lloyd.compiled.applies", lambda *_: False)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("step", [1, 3])
def test_a_broken_update_is_loud(monkeypatch, step, dtype):
    X = patches(500, 8).astype(dtype)
    spoil_update(monkeypatch, step, lambda centers: centers * 2)
    with pytest.raises(RuntimeError, match=r"loss rose from .* rounding cannot explain"):
        kmeans(X, 5, init=X[:5])


def test_the_raw_losses_show_a_rise_that_the_history_hides(monkeypatch):
    X = patches(500, 8)
    spoil_update(monkeypatch, 3, lambda centers: centers * 2)
    with pytest.raises(AssertionError):
        kmeans_with_falling_loss(X, 5, init=X[:5])


@pytest.mark.parametrize(("error", "is_rounding"), [(1e-6, True), (1e-3, False)])
def test_only_a_rise_within_rounding_steps_back(monkeypatch, error, is_rounding):
    # One cluster is solved at once, so any later move raises the loss, by about error squared.
    X, assign = patches(500, 8), loop.Lloyd._assign
    expected = kmeans(X, 1, centroid="positive", init=X[:1])
    monkeypatch.setattr(loop.Lloyd, "_assign", lambda *a: (*assign(*a)[:2], np.ones(1, bool)))
    spoil_update(monkeypatch, 2, lambda centers: centers * (1 + error))
    if is_rounding:
        got = kmeans(X, 1, centroid="positive", init=X[:1])
        same(got.centers, expected.centers)
        same(got.history, expected.history)
    else:
        with pytest.raises(RuntimeError, match="loss rose"):
            kmeans(X, 1, centroid="positive", init=X[:1])


@pytest.mark.parametrize("mode", ["normalized", "variational"])
def test_a_kept_center_is_rounded_like_a_new_one(mode):
    X = patches(50, 4).astype(np.float32)
    best = frequency_centroid(X.astype(float))
    got = kmeans(X, 1, centroid=mode, init=[best])
    close(got.centers, [best], 1e-6)
    close(got.inertia, J(smooth(X.astype(float)), got.centers.astype(float)).sum(), 1e-12)


@forms
@pytest.mark.parametrize("stays", [0, 1e-30])
def test_a_bin_whose_roots_leave_keeps_no_rounding(form, stays):
    # The last two rows leave the first cluster, with all or nearly all the roots of its first bin.
    X, weights = np.array([[stays, 1], [0.1, 50], [0.7, 50]]), np.array([1, 0.3, 0.9])
    hellinger, raw = METRICS["hellinger"], PreprocessingOptions(0.0, 0.0, False)
    data = FitData.load(read_dataset(form(X), Pool(1), weights), raw, hellinger)
    rows = LocalAssignment(data.searcher(data.dataset.rows, 3, Pool(1)))
    rows.assign(np.array([[0, 2.0], [0, 900], [0, 900]]))
    rows.assign(np.array([[0, 30.0], [0.7, 50], [0, 900]]))
    sums, _ = rows.assign(np.array([[0, 2.0], [0.7, 50], [0.1, 50]]))
    same(rows.labels(), [0, 2, 1])
    close(sums.means()[1], np.sqrt(X[[0, 2, 1]]))


def test_a_heavy_row_leaves_no_rounding_behind():
    # The last two rows start in the first cluster, and then leave it.
    X, weights = np.c_[[1.1, 1.3, 4.9, 6.1]], np.array([1e10, 1, 1e9, 1e10])
    data = FitData.load(
        read_dataset(Labeled(X, may_have_one_bin=True), Pool(1), weights),
        PreprocessingOptions(0.0, 0.0, False),
        JEFFREYS,
    )
    rows = LocalAssignment(data.searcher(data.dataset.rows, 3, Pool(1)))
    rows.assign(np.c_[[2.0, 1.1, 60.0]])
    sums, _ = rows.assign(np.c_[[1.3, 1.1, 6.0]])
    same(rows.labels(), [1, 0, 2, 2])
    close(sums.means()[0][0], [1.3])


@pytest.mark.parametrize("metric", ["jeffreys", "hellinger"])
def test_equally_far_rows_fill_all_the_empty_clusters_in_a_few_passes(backend, monkeypatch, metric):
    X, passes, find = np.eye(24)[np.arange(200) % 24], [], FarthestRows.of
    monkeypatch.setattr(FarthestRows, "of", lambda *a: passes.append(1) or find(*a))
    start = smooth(X[[0] * 24], smoothing=0.1)
    result = kmeans_with_falling_loss(X, 24, init=start, metric=metric, smoothing=0.1)
    assert len(passes) <= 3
    assert len(set(result.labels)) == 24
    one, other = (FarthestRows(np.ones(2), X[rows], 3, True) for rows in ([0, 1], [1, 2]))
    same(one.merge(other).rows, X[:3])
