"""Wide rows: tiles give the neighbors of the direct formula, and tables are made in parts."""

import ml_dtypes
import numpy as np
import pytest
from hard_cases import hard_cases
from scipy.spatial.distance import squareform

import jeffreys
from jeffreys._data import DenseBlock, Preprocessing
from jeffreys._metrics import METRICS
from jeffreys._search.routes import EstimatedSearch, TiledSearch
from jeffreys._utils.encodings import BFLOAT16, logits_of
from support import FINITE, all_pairs, close, each_metric, hard_rows, same

NORMALIZED = Preprocessing(0.0, 0.0, True)


def assert_finds_nearest(X, Y, steps, metric, counts=(1, 5)):
    """Try the tiles, and the sweep, which opens the same rows whole."""
    queries = DenseBlock(X, steps, "X")
    others = DenseBlock(Y, steps._replace(row_smoothing=None), "Y")
    x, y = queries.prepared(), others.prepared()
    expected = all_pairs(x, y, metric)
    searches = (
        TiledSearch(others, METRICS[metric], 3),
        EstimatedSearch(y, x.min(), None, METRICS[metric]),
    )
    for search in searches:
        for count in counts:
            order = expected.argsort(axis=1, kind="stable")[:, :count]
            indices, values = np.empty(order.shape, np.int32), np.empty(order.shape)
            search.nearest(queries, count, indices, values)
            same(indices, order)
            same(values, np.take_along_axis(expected, order, axis=1))


@hard_cases
def test_hard_rows(compiled, kind, metric, normalize, d, k):
    X = hard_rows(kind, 150, d)
    assert_finds_nearest(X, X[:k], Preprocessing(0.0, 0.0, normalize), metric, (1, k))


@each_metric
@pytest.mark.parametrize("noise", [3e-7, 1e-4, 1e-2])
def test_near_ties_in_many_slices(compiled, metric, noise, rng):
    logits = 4 * rng.normal(size=3001) + noise * rng.normal(size=(60, 3001))
    for X in np.exp(logits).astype("f"), logits.astype("f").view(logits_of(np.dtype("f"))):
        assert_finds_nearest(X[:19], X[19:], NORMALIZED, metric)


def as_kind(values, kind):
    if kind == "bfloat16":
        return values.astype(ml_dtypes.bfloat16).view(BFLOAT16)
    return values.astype("f", order="F") if kind == "strided" else values.astype(kind)


@pytest.mark.parametrize("kind", ["f4", "f2", "bfloat16", "f8", ">f4", "i2", "strided"])
@pytest.mark.parametrize("are_logits", [False, True])
def test_every_type_and_step(compiled, kind, are_logits, rng):
    d = 139
    values = 3 * rng.normal(size=(50, d)) if are_logits else 1 + rng.gamma(0.3, 99, (50, d))
    X = as_kind(values, kind)
    X = X.view(logits_of(X.dtype)) if are_logits else X
    for steps in (
        NORMALIZED,
        Preprocessing(0.0, 0.0, False),
        Preprocessing(0.01, 0.2, True),
        Preprocessing(0.01, 0.2, False),
        Preprocessing(0.0, 0.2, True, rng.dirichlet(np.ones(d))),
        Preprocessing(0.0, 0.1, True, None, rng.uniform(0.1, 0.5, 20)),
    ):
        assert_finds_nearest(X[:20], X[20:], steps, "jeffreys")


@each_metric
def test_logits_of_any_size_and_range(compiled, metric, rng):
    offsets = rng.choice([0, -150, 170, -3e4, 1e6], (60, 1))
    spreads = rng.choice([0.1, 5, 20, 80], (60, 1))
    logits = (offsets + spreads * rng.normal(size=(60, 203))).astype("f")
    logits[::7, 100] += 90  # far above the few that give the first reference
    X = logits.view(logits_of(logits.dtype))
    assert_finds_nearest(X[:30], X[30:], NORMALIZED, metric)
    logits[::3, :64] = logits[::3, -16:] = logits[1::5, ::2] = logits[4] = -np.inf
    logits[2::9, 5] = np.finfo("f").min
    steps = Preprocessing(0.0, 0.0 if metric in FINITE else 1e-9, True)
    assert_finds_nearest(X[:30], X[30:], steps, metric)


def outputs(n, d, groups=6):
    rng = np.random.default_rng(1)
    labels = rng.integers(groups, size=n)
    logits = 2 * rng.normal(size=(groups, d))[labels] + 0.5 * rng.normal(size=(n, d))
    return np.exp(logits).astype("f"), labels


@pytest.mark.parametrize("d", [1500, 70_001])
def test_searches_agree_whatever_the_threads(many_cpus, d):
    X = outputs(400_000 // d + 20, d)[0]
    expected = all_pairs(*(jeffreys.smooth(rows.astype(float)) for rows in (X[:9], X)))
    order = expected.argsort(axis=1)[:, :3]
    found = jeffreys.nearest(X[:9], X, 3, n_threads=1)
    same(found[1], order)
    close(found[0][:, 1:], np.take_along_axis(expected, order, axis=1)[:, 1:], 1e-6)
    same(jeffreys.nearest(X[:9], X, 3, n_threads=5), found)
    same(jeffreys.NeighborIndex(X).query(X[:9], 3), found)


def test_more_queries_than_a_band_holds(compiled):
    X = hard_rows("peaked", 70_000, 3).astype("f")
    queries, others = DenseBlock(X[:70], NORMALIZED, "X"), DenseBlock(X, NORMALIZED, "Y")
    values = np.empty((70, 1))
    TiledSearch(others, METRICS["jeffreys"], 1).nearest(queries, 1, np.empty((70, 1), "i4"), values)
    assert not values.any()


@pytest.mark.parametrize("metric", ["jeffreys", "kl"])
def test_pairs_of_rows_that_are_tabled_in_parts(monkeypatch, metric):
    monkeypatch.setattr("jeffreys._search.neighbors.TABLE_VALUES", 1)
    X = outputs(70, 4100)[0].astype(float)
    expected = all_pairs(X, X, metric)
    close(jeffreys.pairwise_divergences(X, metric=metric), expected, 1e-9)
    close(jeffreys.pairwise_divergences(X[:5], X, metric=metric), expected[:5], 1e-9)
    if metric == "jeffreys":
        close(squareform(jeffreys.pairwise_divergences(X, condensed=True)), expected, 1e-9)


@pytest.mark.parametrize("metric", ["jeffreys", "hellinger"])
def test_a_fast_fit_pools_the_bins_and_is_exact_for_its_centers(metric):
    X, truth = outputs(80, 16_400)
    X[3] = 0
    weights = np.arange(80.0)
    states = []
    options = {"algorithm": "fast", "metric": metric, "random_state": 0, "callback": states.append}
    with pytest.warns(jeffreys.SmoothingWarning):
        fit = jeffreys.kmeans(X, 6, weights, **options)
    rows = np.arange(80) != 3
    assert len({*zip(truth[rows], fit.labels[rows], strict=True)}) == len({*fit.labels[rows]}) == 6
    pairs = all_pairs(jeffreys.smooth(X[rows].astype(float)), fit.centers, metric)
    same(fit.labels[rows], pairs.argmin(axis=1))
    close(fit.inertia, weights[rows] @ pairs.min(axis=1), 1e-7)
    close(states[0].centers.sum(axis=1), np.ones(6), 1e-2)
