"""The approximate kernels of the hierarchical start, against their twins and the direct formula."""

import numpy as np
import pytest

from jeffreys import _backend, centroid
from jeffreys._data import RAW, PreprocessingOptions, read_dataset
from jeffreys._kmeans.problem import FitData
from jeffreys._metrics import METRICS
from jeffreys._reference import search as twins
from jeffreys._search import Bisection
from jeffreys._utils.threads import Pool
from support import (
    all_pairs,
    close,
    counts,
    each_metric,
    nearest_as_given,
    patches,
    same,
)


@pytest.mark.parametrize("n", [0, 500, 70_001])
def test_sorting_and_picking_rows(compiled, rng, n):
    labels = rng.integers(-1, 9, n, np.int32)
    times = abs(labels), rng.integers(3, size=n).astype("f"), rng.integers(3, size=9).astype("f")
    with Pool(2):
        for got, expected in zip(
            _backend.search.sort_by_label(labels, 11), twins.sort_by_label(labels, 11), strict=True
        ):
            same(got, expected)
        for by_label in False, True:
            same(_backend.search.stale_rows(*times, by_label), twins.stale_rows(*times, by_label))


@pytest.mark.parametrize(
    ("metric", "tried", "d"),
    [
        ("jeffreys", "own list", 37),
        ("jeffreys", "one list", 5),
        ("jeffreys", "candidates", 37),
        ("kl", "own list", 5),
        ("kl", "candidates", 37),
        ("jensen-shannon", "one list", 37),
        ("jensen-shannon", "candidates", 5),
        ("hellinger", "own list", 37),
    ],
)
def test_a_restricted_search_follows_hartigans_rule(backend, metric, tried, d, rng):
    n, k, X = 300, 21, rng.dirichlet(np.ones(d), 300)
    centers, weights = rng.dirichlet(np.full(d, 5.0), k), rng.uniform(0.5, 2, n)
    per_weight, drifts = rng.uniform(0.01, 0.2, (2, k)).astype("f")
    old = np.sort(rng.integers(k, size=n, dtype=np.int32))
    lists = ((np.arange(k)[:, None] + np.arange(11)) % k).astype(np.int32)
    candidates, labels, expiries = lists[old, :4].copy(), old.copy(), np.full(n, -1, "f")
    lists = {"own list": lists, "one list": np.arange(k, dtype=np.int32)[None]}.get(tried)
    allowed = candidates.copy() if lists is None else lists[old % len(lists)]
    numbers = np.arange(0, n, 2, dtype=np.int32)
    table = _backend.search.RestrictedTable(centers, X.min(), metric, per_weight, drifts)
    table.search(X, RAW, numbers, numbers, lists, weights, labels, candidates, expiries)

    pull = np.where(allowed == old[:, None], -1, 1) * per_weight[allowed] * weights[:, None]
    costs = np.take_along_axis(all_pairs(X, centers, metric), allowed, 1) / (1 + pull)
    best = np.take_along_axis(allowed, costs.argsort(axis=1), 1)
    same(labels, np.where(np.arange(n) % 2, old, best[:, 0]))
    if lists is not None:
        same(candidates[::2], best[::2, :4])
    expected = drifts[labels] + np.diff(np.sqrt(np.sort(costs)[:, :2]))[:, 0]
    expected[(labels != old) & (tried == "own list")], expected[1::2] = 0, -1
    np.testing.assert_allclose(expiries, expected, atol=1e-3)


@each_metric
@pytest.mark.parametrize("d", [6, 37])
def test_a_tree_splits_groups_apart_and_leads_rows_to_them(backend, metric, d, rng):
    middles = np.full((6, d), 0.1) + 5 * np.eye(6, d)
    groups, weights = rng.integers(6, size=900), rng.uniform(0.5, 1, 900)
    X = middles[groups] * rng.uniform(0.9, 1.1, (900, d))
    X /= X.sum(axis=1, keepdims=True)
    steps, pool = PreprocessingOptions(0.0, 0.0, True), Pool(1)
    data = FitData.load(read_dataset(X, pool, weights), steps, METRICS[metric])
    bisection = Bisection(data.dataset.rows, data.stats, data.metric, rng, pool)
    bisection.grow(3)
    bisection.grow(6)
    leaves = bisection.labels()
    assert len(set(zip(groups, leaves, strict=True))) == len(set(leaves)) == 6
    losses, labels = bisection.tree().descend(data.dataset.rows)
    same(labels, leaves)
    # A node's mean stands in for its centroid, which is close in a group this tight.
    centers = centroid(X, weights, metric=metric, labels=leaves)
    close(losses.sum(), all_pairs(X, centers, metric).min(axis=1).sum(), 0.02)


def grown_tree(X, weights, metric, leaves, rng):
    pool = Pool(1)
    steps = PreprocessingOptions(0.0, 0.0, True)
    data = FitData.load(read_dataset(X, pool, weights), steps, METRICS[metric])
    bisection = Bisection(data.dataset.rows, data.stats, data.metric, rng, pool)
    bisection.grow(leaves)
    return data.dataset.rows, bisection.tree()


def test_rows_are_drawn_by_their_leaf_and_loss_however_they_are_cut(backend, rng):
    X = rng.dirichlet(np.ones(5), 20_000)
    rows, tree = grown_tree(X, rng.uniform(1, 2, len(X)), "jeffreys", 4, rng)
    losses, leaves = tree.descend(rows)
    per_leaf = np.array([0.0, 0.01, 0.1, 0.2])
    chances = rows.weights * (per_leaf[leaves] + 0.05 * losses)
    numbers, uniforms = tree.draw(rows, per_leaf, 0.05, 7)
    assert (uniforms < chances[numbers]).all()
    expected = np.bincount(leaves, chances)
    assert (abs(np.bincount(leaves[numbers]) - expected) < 4 * np.sqrt(expected)).all()
    later = tree.draw(rows[1234:], per_leaf, 0.05, 7)[0]
    same(later + 1234, numbers[numbers >= 1234])


def test_rows_beyond_the_reach_of_their_leaf_are_not_placed(backend, rng):
    rows, tree = grown_tree(rng.dirichlet(np.ones(5), 2000), None, "jeffreys", 4, rng)
    losses, leaves = tree.descend(rows)
    placed = np.empty(rows.n, np.int32)
    tree.place(rows, placed, Pool(1))
    same(placed, np.where(losses > tree.reaches[leaves], -1, leaves))
    assert 0 < np.count_nonzero(placed < 0) < 200


@pytest.mark.parametrize("metric", ["jeffreys", "hellinger"])
def test_leaves_merge_as_in_wards_method(backend, metric, rng):
    # With every other leaf as a partner, the cheapest of all pairs merges each time.
    centers = rng.dirichlet(np.full(7, 30.0), 20)
    weights = rng.uniform(1, 5, 20)
    clusters = {leaf: (centers[leaf].copy(), weights[leaf]) for leaf in range(20)}
    expected = np.arange(20)
    costs = []
    for _ in range(12):
        cost, host, guest = min(
            (all_pairs(c[None], e[None], metric).item() / (1 / w + 1 / v), a, b)
            for a, (c, w) in clusters.items()
            for b, (e, v) in clusters.items()
            if a < b
        )
        (c, w), (e, v) = clusters[host], clusters.pop(guest)
        clusters[host] = (w * c + v * e) / (w + v), w + v
        expected[expected == guest] = host
        costs.append(cost)
    partners = np.tile(np.arange(20, dtype=np.int32), (20, 1))
    owners = np.empty(20, np.int32)
    close(_backend.search.merge_leaves(centers, weights, partners, metric, 12, owners), max(costs))
    same(owners, expected)
    close(centers[[*clusters]], [center for center, _ in clusters.values()])


@pytest.mark.parametrize(
    ("metric", "k", "d"),
    [
        ("jeffreys", 130, 128),
        ("jeffreys", 2100, 20),
        ("kl", 777, 128),
        ("jensen-shannon", 777, 20),
        ("hellinger", 2100, 128),
    ],
)
def test_a_first_search_of_many_centers_is_exact(compiled, metric, k, d):
    # Their panels are scanned in bulk, and bytes have a reader of their own.
    X, centers = np.minimum(counts(1500, d), 255).astype(np.uint8), patches(4000, d)[-k:]
    options = {"metric": metric, "normalize": True, "pseudocount": 0.5}
    values, indices = nearest_as_given(X, centers, **options)
    rows, centers = ((a + 0.5) / (a + 0.5).sum(axis=1, keepdims=True) for a in (X[::9], centers))
    expected = all_pairs(rows, centers, metric)
    close(values[::9, 0], expected.min(axis=1), 1e-9)
    close(expected[np.arange(len(rows)), indices[::9, 0]], expected.min(axis=1), 1e-12)


@each_metric
@pytest.mark.parametrize("d", [3, 37])
def test_seeds_are_those_of_the_twin(compiled, metric, d, rng):
    X = rng.dirichlet(np.ones(d), 2 * 150).astype(np.float32)
    weights = rng.integers(3, size=len(X)) / 2
    settings = [(0.1, 0.1 / d, 1.0), (0.3, 0.3 / d, 1.0)]
    given = X, (0.0, 0.1, True, None, None), weights, settings, metric, rng.random((2, 7, 3))
    got, expected = np.empty((2, 2, 7, d))
    _backend.search.plus_plus(*given, got)
    twins.plus_plus(*given, expected)
    close(got, expected)


@pytest.mark.parametrize("scale", [1, 1e-40, 1e40])
def test_seeds_tell_rows_apart_that_float32_cannot(backend, scale, rng):
    groups = scale * (1 + 1e-9 * rng.normal(size=(5, 8)))
    X = np.vstack([np.tile(groups, (20, 1)), 2 * groups])
    weights = np.r_[np.ones(100), np.zeros(5)]
    seeds = np.empty((1, 5, 8))
    settings = [(0.0, X.min(), X.sum(axis=1).max())]
    _backend.search.plus_plus(X, RAW, weights, settings, "jeffreys", rng.random((1, 5, 3)), seeds)
    same(np.unique(seeds[0], axis=0), np.unique(groups, axis=0))
