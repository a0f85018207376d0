"""Every route to the nearest centre gives the labels of the direct formula."""

import numpy as np
import pytest

from jeffreys import _backend, kmeans, nearest, smooth
from jeffreys._data import read_rows
from jeffreys._data.preprocessing import Preprocessing
from jeffreys._search.bounds import BoundedSearch
from jeffreys._search.cache import BlockCache
from support import all_pairs, close, counts, patches, same


def hard_rows(kind, n, d):
    rng = np.random.default_rng(3)
    base = patches(12, d)[rng.integers(12, size=n)]
    return {
        "patches": lambda: patches(n, d),
        "near-duplicates": lambda: base * (1 + 1e-9 * rng.normal(size=(n, d))),
        "float32 spacing": lambda: base * (1 + 3e-6 * rng.normal(size=(n, d))),
        "at the screen's margin": lambda: base * (1 + 2e-3 * rng.normal(size=(n, d))),
        "peaked": lambda: rng.dirichlet(np.full(d, 0.03), n) + 1e-15,
        "large counts": lambda: rng.poisson(base * 1e12),
        "float32": lambda: patches(n, d).astype(np.float32),
        "unnormalised": lambda: patches(n, d) * 10 ** rng.uniform(-18, 18, (n, 1)),
        "ties": lambda: rng.integers(1, 4, (n, d)),
    }[kind]()


kinds = pytest.mark.parametrize(
    "kind",
    [
        *("patches", "near-duplicates", "float32 spacing", "at the screen's margin", "peaked"),
        *("large counts", "float32", "unnormalised", "ties"),
    ],
)


@kinds
@pytest.mark.parametrize(("d", "k"), [(3, 5), (16, 16), (37, 70), (130, 33)])
def test_nearest(backend, kind, d, k):
    X = hard_rows(kind, 500, d)
    expected = all_pairs(X, X[:k])
    for count in 1, 4:
        order = expected.argsort(axis=1, kind="stable")[:, :count]
        same(nearest(X, X[:k], count)[1], order)
        if backend != "python":
            screen = _backend.screen_search.NearestScreen(X[:k].astype(float))
            indices, values = np.empty(order.shape, np.int32), np.empty(order.shape)
            screen.nearest(X, (0, 0, False), count, indices, values)
            same(indices, order)
            same(values, np.take_along_axis(expected, order, axis=1))


@kinds
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(("d", "k"), [(3, 5), (16, 16), (37, 70)])
def test_bounds_survive_any_move(compiled, kind, normalize, d, k, rng):
    X = hard_rows(kind, 1300, d)
    rows = read_rows(X).with_preprocessing(Preprocessing(0.0, 0.0, normalize))
    cache, y = BlockCache(rows, k), rows.prepared()
    centres, labels = y[:k].copy(), np.full(len(X), -1, np.int32)
    bounds = BoundedSearch(cache, centres)
    for step in 1e-9, 1e-6, 0, 1e-4, 1e-3, 1e-3, 0.01, 0.01, 0.03, 0.1, 1e-5, 0.01, 0:
        for block in cache.blocks:
            bounds.assign(block, labels[block.span()])
        same(labels, all_pairs(y, centres).argmin(axis=1))
        centres = centres * np.exp(step * rng.normal(size=centres.shape))
        if step == 0.01:
            centres[rng.integers(k)] = y[rng.integers(len(y))]
        bounds.move_to(centres)


def test_bounds_survive_a_bin_that_collapses(compiled):
    # The first centre's roots hardly move, and yet J to it grows a hundredfold.
    cache, labels = BlockCache(read_rows([[1, 0.01]]), 2), np.full(1, -1, np.int32)
    bounds = BoundedSearch(cache, np.array([[1, 0.005], [1.5, 0.01]]))
    bounds.assign(cache.blocks[0], labels)
    same(labels, [0])
    bounds.move_to(np.array([[1, 1e-20], [1.5, 0.01]]))
    bounds.assign(cache.blocks[0], labels)
    same(labels, [1])


@kinds
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("smoothing", [0.0, 0.1])
def test_the_survey_bounds_the_prepared_values(backend, kind, normalize, smoothing):
    # The screen's margins hold only in a range, and this is how it is checked.
    rows = read_rows(hard_rows(kind, 100, 7)).with_preprocessing(
        Preprocessing(0.0, smoothing, normalize)
    )
    least, most = rows.survey(0.0).prepared_range(rows.preprocessing)
    assert least * (1 - 1e-12) <= rows.prepared().min() <= rows.prepared().max() <= most


@kinds
@pytest.mark.parametrize("centroid", ["frequency", "positive"])
def test_auto_equals_lloyd(backend, kind, centroid):
    X = hard_rows(kind, 800 if backend == "python" else 6000, 21)
    options = {"centroid": centroid, "max_iter": 12, "tol": 0, "random_state": 0, "n_init": 1}
    auto, lloyd = (kmeans(X, 40, algorithm=name, **options) for name in ("auto", "lloyd"))
    same(auto.labels, lloyd.labels)
    same(auto.centers, lloyd.centers)
    same(auto.labels, auto.predict(X))
    y = smooth(X.astype(float), normalize=centroid == "frequency")
    direct = all_pairs(y, auto.centers)
    same(auto.labels, direct.argmin(axis=1))
    close(auto.inertia, direct.min(axis=1).sum(), 1e-11)


def test_auto_skips_most_of_the_work(compiled, monkeypatch):
    work, assign = [], BoundedSearch.assign
    monkeypatch.setattr(BoundedSearch, "assign", lambda *a: work.append(done := assign(*a)) or done)
    result = kmeans(counts(20_000, 32), 128, pseudocount=0.5, random_state=0, max_iter=15)
    every_panel = 20_000 * 128 / _backend.screen_search.PANEL_WIDTH * result.n_iter
    assert 0 < sum(done.panels for done in work) < 0.5 * every_panel
    assert sum(done.direct for done in work) < 0.01 * 20_000 * result.n_iter
