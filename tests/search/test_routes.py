"""Every route to the nearest center gives the labels of the direct formula."""

import numpy as np
import pytest
from hard_cases import hard_cases, near_ties
from hypothesis import given
from hypothesis import strategies as st

from jeffreys import _backend, divergence, kmeans, smooth
from jeffreys._data import Preprocessing, read_rows
from jeffreys._metrics import METRICS
from jeffreys._search.bounds import Bounds
from jeffreys._search.frames import frame_for, kl_frame
from jeffreys._search.routes import EstimatedSearch
from support import (
    all_pairs,
    close,
    documents,
    each_metric,
    hard_rows,
    matrices,
    nearest_as_given,
    patches,
    same,
)


def frames(rows, metric):
    """The sweep, the screen on all the bins, the screen on a few axes, and that for KL."""
    found = [None, frame_for(rows, rows.d), *([frame_for(rows, 16)] if rows.d > 16 else [])]
    if metric == "kl" and rows.preprocessing.normalize:
        found.append(kl_frame(rows.d, rows.prepared().min()))
    return found


def normalized(X):
    return read_rows(X).with_preprocessing(Preprocessing(0.0, 0.0, True))


def assert_finds_nearest(rows, centers, counts, metric):
    """Return the divergences of all the pairs."""
    y = rows.prepared()
    expected = all_pairs(y, centers, metric)
    for frame in frames(rows, metric):
        search = EstimatedSearch(centers, y.min(), frame, METRICS[metric])
        for count in counts:
            order = expected.argsort(axis=1, kind="stable")[:, :count]
            indices, values = np.empty(order.shape, np.int32), np.empty(order.shape)
            search.nearest(rows, count, indices, values)
            same(indices, order)
            same(values, np.take_along_axis(expected, order, axis=1))
    return expected


@hard_cases
def test_nearest(backend, kind, metric, normalize, d, k):
    X = hard_rows(kind, 500, d)
    X = smooth(X) if normalize and kind != "float32" else X
    order = all_pairs(X, X[:k], metric).argsort(axis=1, kind="stable")
    for count in 1, 4:
        same(nearest_as_given(X, X[:k], count, metric=metric)[1], order[:, :count])
    if backend != "python":
        assert_finds_nearest(read_rows(X), X[:k].astype(float), (1, 4, k), metric)


@each_metric
@pytest.mark.parametrize(("d", "k"), [(5, 2500), (600, 9)])
def test_more_centers_and_bins_than_a_stage_holds(compiled, metric, d, k):
    X = patches(2600, d)
    assert_finds_nearest(read_rows(X[:100]), X[-k:], (1, 7), metric)


@each_metric
@given(
    X=matrices(decades=23, rows=40, bins=20), smoothing=st.sampled_from([0, 0.3]), data=st.data()
)
def test_any_rows_find_their_nearest(compiled, metric, X, smoothing, data):
    steps = Preprocessing(data.draw(st.sampled_from([0, 0.5])), smoothing, data.draw(st.booleans()))
    rows = read_rows(X.astype(data.draw(st.sampled_from("fd")))).with_preprocessing(steps)
    assert_finds_nearest(rows, rows.prepared()[::2].copy(), (1,), metric)


@pytest.mark.parametrize(
    ("metric", "scale"),
    [
        ("jeffreys", 1e-300),
        ("jeffreys", 1e40),
        ("kl", 1e-40),
        ("kl", 1e300),
        ("jensen-shannon", 1e40),
        ("hellinger", 1e-300),
        ("chi-squared", 1e-40),
    ],
)
def test_totals_beyond_float32_and_blank_rows(compiled, metric, scale):
    X = patches(200, 21) * np.resize([scale, 1, 0], (200, 1))
    rows = read_rows(X).with_preprocessing(Preprocessing(0.0, 0.1, True))
    assert_finds_nearest(rows, rows.prepared()[:40].copy(), (1, 3), metric)


@pytest.mark.parametrize(
    ("metric", "normalize", "d", "k"),
    [
        ("jensen-shannon", True, 3, 5),
        ("jensen-shannon", False, 37, 70),
        ("hellinger", True, 130, 33),
        ("hellinger", False, 3, 5),
        ("chi-squared", False, 37, 70),
    ],
)
def test_finite_metrics_estimate_empty_bins_too(compiled, metric, normalize, d, k, rng):
    X = documents(500, d, length=8)[0] * (rng.random((500, 1)) > 0.02)
    rows = read_rows(X).with_preprocessing(Preprocessing(0.0, 0.0, normalize))
    centers = rows.prepared()[:k]
    centers[1] = 0
    assert_finds_nearest(rows, centers, (1, 4), metric)
    followers = [Follower(rows, centers, frame, metric) for frame in frames(rows, metric)]
    for step in 1e-200, 1e-6, 1e-3, 0.1, 0:
        for follower in followers:
            follower.check(centers, all_pairs(follower.y, centers, metric))
        centers = (centers + step * rng.normal(size=centers.shape)).clip(0)


@pytest.mark.parametrize(
    ("kind", "d"),
    [
        ("patches", 1024),
        ("peaked", 21),
        ("near-duplicates", 2),
        ("at the screen's margin", 21),
        ("float32", 3),
        ("ties", 3),
        ("below float32", 21),
        ("large counts", 2),
    ],
)
def test_sketches_for_kl_bound_any_centers(compiled, kind, d, rng):
    rows = normalized(hard_rows(kind, 64, d))
    y = rows.prepared()
    # Each center fills a panel, so that its own bound shows. The last are far beyond the codes.
    wild = y[:6] * 10 ** rng.uniform(-1, 1, (6, d)) ** 3 * np.c_[[1e-40, 1e-9, 0.1, 1, 30, 1e20]]
    centers = np.repeat(np.vstack([y[:20], wild]), 16, axis=0)
    for least in y.min(), 0.9:
        follower = Follower(rows, centers, kl_frame(d, least), "kl")
        follower.bounds.order = None
        follower.bounds.lower = np.empty((rows.n, 26), np.float32)
        follower.check(centers, all_pairs(y, centers, "kl"))


@each_metric
def test_the_root_bound_holds_in_every_bin_and_is_reached(compiled, metric):
    x = np.concatenate([np.geomspace(1e-30, 1e30, 4000), [1 + 1e-6]])[:, None]
    ratios = divergence(x[:, None], [1], metric=metric) / (np.sqrt(x) - 1) ** 2
    search = EstimatedSearch(np.ones((1, 1)), 1.0, None, METRICS[metric])
    close(ratios.min(), search.table.root_bound, 1e-8)


class Follower:
    """Rows with bounds, which must have their nearest centers after every move."""

    def __init__(self, rows, centers, frame, metric="jeffreys"):
        self.metric = METRICS[metric]
        self.rows, self.bounds = rows, Bounds.empty(rows, centers, frame)
        self.y, self.labels = rows.prepared(), np.zeros(rows.n, np.int32)

    def check(self, centers, J):
        work = self.bounds.relabel(self.rows, centers, self.y.min(), self.metric, self.labels)
        same(self.labels, J.argmin(axis=1))
        root_bound = EstimatedSearch(centers, self.y.min(), None, self.metric).table.root_bound
        D, own = np.sqrt(J / root_bound), (np.arange(self.rows.n), self.labels)
        assert (self.bounds.upper >= D[own]).all()
        D[own] = np.inf
        D = D if self.bounds.order is None else D[:, self.bounds.order]
        groups = self.bounds.lower.shape[1]
        size = 16 * -(-len(centers) // (16 * groups))
        assert (self.bounds.lower <= np.minimum.reduceat(D, np.arange(groups) * size, axis=1)).all()
        return work


@hard_cases
def test_bounds_survive_any_move(compiled, metric, kind, normalize, d, k, rng):
    rows = read_rows(hard_rows(kind, 700, d)).with_preprocessing(Preprocessing(0.0, 0.0, normalize))
    y = rows.prepared()
    centers = y[:k].copy()
    followers = [Follower(rows, centers, frame, metric) for frame in frames(rows, metric)]
    for step in 1e-9, 1e-6, 0, 1e-4, 1e-3, 1e-3, 0.01, 0.01, 0.03, 0.1, 1e-5, 0.01, 0:
        J = all_pairs(y, centers, metric)
        for follower in followers:
            follower.check(centers, J)
        centers = centers * np.exp(step * rng.normal(size=centers.shape))
        if step == 0.01:
            centers[rng.integers(k)] = y[rng.integers(len(y))]


@pytest.mark.parametrize("kept", [True, False])
def test_bounds_of_many_rows_and_centers(compiled, kept, rng):
    # Several chunks of rows, which are sorted because the centers outgrow the cache.
    rows = read_rows(patches(4500, 72))
    centers = rows.prepared()[:350].copy()
    follower = Follower(rows, centers, frame_for(rows, 32))
    if not kept:  # as for a memory map
        follower.bounds.sketches, follower.bounds.lower = None, np.empty((rows.n, 4), np.float32)
    for step in 0.05, 0.01, 0:
        follower.check(centers, all_pairs(follower.y, centers))
        centers = centers * np.exp(step * rng.normal(size=centers.shape))


@pytest.mark.parametrize(
    ("metric", "least", "factor"),
    [
        ("jeffreys", 0.3, 0.001),
        ("jeffreys", 0.01, 1.001),
        ("jeffreys", 1e-06, 0.5),
        ("jeffreys", 1e-20, 2),
        ("jeffreys", 1e-200, 1000.0),
        ("kl", 0.3, 2),
        ("kl", 1e-06, 0.999),
        ("kl", 1e-20, 0.001),
        ("kl", 1e-200, 0.5),
        ("jensen-shannon", 0.01, 1000.0),
        ("jensen-shannon", 1e-20, 0.5),
        ("hellinger", 1e-06, 2),
        ("chi-squared", 1e-06, 1.1),
    ],
)
def test_the_stretch_holds_where_it_is_steepest(compiled, metric, least, factor):
    # With one bin that matters, nothing but the margins stands between a bound and the truth.
    x = np.geomspace(least, 1, 300)
    plain = read_rows(np.column_stack([x, np.full(300, least)]))
    for rows in plain, normalized(plain.raw()):  # only rows of sum 1 get KL's own sketches
        for row in rows.prepared()[::23]:
            centers = np.array([row, row * [30, 1]])
            followers = [Follower(rows, centers, frame, metric) for frame in frames(rows, metric)]
            for moved in centers, centers * [factor, 1], centers * [[1, 1], [factor, 1]]:
                J = all_pairs(rows.prepared(), moved, metric)
                for follower in followers:
                    follower.check(moved, J)


def test_bounds_survive_a_bin_that_collapses(compiled):
    # The first center's roots hardly move, and yet J to it grows a hundredfold.
    rows, before, after = (
        read_rows([[1, 0.01]]),
        [[1, 0.005], [1.5, 0.01]],
        [[1, 1e-20], [1.5, 0.01]],
    )
    for frame in frames(rows, "jeffreys"):
        follower = Follower(rows, np.array(before), frame)
        for label, centers in enumerate(map(np.array, (before, after))):
            follower.check(centers, all_pairs(follower.y, centers))
            same(follower.labels, [label])


@near_ties
def test_rows_between_two_centers(compiled, metric, size, d, rng):
    # Near a smooth row, H is all but D: the sketches' rounding alone decides who passes. The rows
    # lie in the span of a few axes, where the norm of the rest is least certain.
    n = 300 if d < 100 else 128  # near ties take the direct formula for n^2 pairs
    middle, directions = np.full(d, 1 / d), rng.normal(size=(6, d))
    X = middle * np.exp(size * rng.normal(size=(n, 6)) @ directions / 3)
    offsets = np.exp(size * rng.normal(size=(n, 6)) @ directions / 30)
    near_tie = 1 + 10 ** rng.uniform(-12, -2, (n, 1)) * rng.choice([-1, 1], (n, 1))
    centers = np.vstack([X * offsets, X / offsets**near_tie])
    for rows in read_rows(X), normalized(X):  # only rows of sum 1 get KL's own sketches
        around = centers * np.tile(rows.prepared()[:, :1] / X[:, :1], (2, 1))
        J = assert_finds_nearest(rows, around, (1, 2), metric)
        for frame in frames(rows, metric):
            follower = Follower(rows, around, frame, metric)
            follower.check(around, J)
            follower.check(around, J)


@pytest.mark.parametrize(
    ("kind", "normalize", "smoothing"),
    [
        ("patches", True, 0.0),
        ("peaked", False, 0.1),
        ("large counts", False, 0.0),
        ("float32", True, 0.1),
        ("unnormalized", False, 0.1),
        ("below float32", True, 0.0),
        ("huge totals", False, 0.0),
    ],
)
def test_the_scan_bounds_the_prepared_values(backend, kind, normalize, smoothing):
    # The screen's margins hold only in a range, and this is how it is checked.
    rows = read_rows(hard_rows(kind, 100, 7)).with_preprocessing(
        Preprocessing(0.0, smoothing, normalize)
    )
    least, most = rows.scan(0.0).prepared_range(rows.preprocessing)
    assert least * (1 - 1e-12) <= rows.prepared().min() <= rows.prepared().max() <= most


@pytest.mark.parametrize(
    ("kind", "centroid"),
    [
        ("patches", "frequency"),
        ("near-duplicates", "positive"),
        ("float32 spacing", "frequency"),
        ("at the screen's margin", "positive"),
        ("at the sweep's margin", "frequency"),
        ("peaked", "frequency"),
        ("large counts", "positive"),
        ("float32", "frequency"),
        ("unnormalized", "positive"),
        ("ties", "frequency"),
        ("below float32", "frequency"),
        ("huge totals", "positive"),
    ],
)
def test_auto_equals_lloyd(kind, centroid):
    # The problem is too large for the compiled run, so both take the Python loop.
    X = hard_rows(kind, 3000, 21)
    options = {"centroid": centroid, "max_iter": 6, "tol": 0, "random_state": 0, "n_init": 1}
    auto, lloyd = (kmeans(X, 260, algorithm=name, **options) for name in ("auto", "lloyd"))
    same(auto.labels, lloyd.labels)
    same(auto.centers, lloyd.centers)
    same(auto.labels, auto.predict(X))
    y = smooth(X.astype(float), normalize=centroid == "frequency")
    direct = all_pairs(y, auto.centers)
    same(auto.labels, direct.argmin(axis=1))
    close(auto.inertia, direct.min(axis=1).sum(), 1e-11)


def work_of_a_fit(monkeypatch, X, k):
    """Return the rows read, the panels, the estimates and the direct formulas, for each row."""
    work, assign = [], Bounds.relabel
    monkeypatch.setattr(Bounds, "relabel", lambda *a: work.append(done := assign(*a)) or done)
    result = kmeans(X, k, init=smooth(X[:k]), max_iter=15, tol=0)
    return np.sum(work, axis=0) / len(X) / (result.n_iter + 1)


def test_the_screen_skips_most_of_the_work(compiled, monkeypatch):
    rows, panels, estimates, direct = work_of_a_fit(monkeypatch, patches(20_000, 64), 256)
    assert rows < 0.7
    assert 0 < panels < 0.5 * 256 / _backend.search.PANEL_WIDTH
    assert estimates < 2
    assert direct < 0.02


@pytest.mark.parametrize("kind", ["patches", "peaked", "below float32"])
def test_the_sweep_skips_rows(compiled, monkeypatch, kind):
    rows, panels, _, direct = work_of_a_fit(monkeypatch, hard_rows(kind, 40_000, 12), 8)
    assert 0 < rows < 0.7
    assert panels == 0
    assert direct < 0.02
