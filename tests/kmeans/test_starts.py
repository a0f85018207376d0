"""Starts and samples follow the rows' weights."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

from jeffreys import kmeans
from support import all_pairs, close, each_metric, forms, patches, same


@forms
@pytest.mark.parametrize("init", ["k-means++", "random"])
def test_seeds_are_drawn_by_weight(fallback_too, form, init):
    X, weights = np.c_[[1.0, 2.0, *range(50, 90)]], [1, 1] + [1e-12] * 40
    options = {"centroid": "positive", "init": init, "n_init": 1, "max_iter": 1}
    for seed in range(10):
        centers = kmeans(form(X), 2, weights, random_state=seed, **options).centers
        close(np.sort(centers.ravel()), [1, 2], 1e-6)


@pytest.mark.parametrize("form", [np.asarray, lambda X: da.from_array(X, (15_000, -1))])
def test_a_sample_follows_the_weights(form, rng):
    # Two groups of the same shape. The one with few rows has nearly all the weight.
    X = np.exp(rng.uniform(0, 1, (60_000, 1)))
    X[:2000] *= 5
    weights = np.repeat([1e6, 1], [2000, 58_000])
    fit = kmeans(form(X), 20, weights, centroid="positive", max_iter=1, random_state=0)
    assert np.sum(fit.centers > 5) >= 18


def with_far_rows(X, groups, size, rng):
    """Put groups of rows, each with nearly all its mass in a bin that X lacks, among those of X."""
    X, places = np.pad(X, ((0, 0), (0, groups)), constant_values=1e-9), rng.permutation(len(X))
    far = places[: groups * size].reshape(groups, size)
    for group, rows in enumerate(far, 1):
        X[rows] *= 1e-6
        X[rows, -group] = 1
    return X, far


def assert_alone(labels, far):
    for rows in far:
        same(np.flatnonzero(labels == labels[rows[0]]), np.sort(rows))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda X: da.from_array(X, 9000)])
@pytest.mark.slow
def test_a_few_far_rows_among_many_tight_clusters(form, rng):
    # They hold next to none of the loss about the overall centroid.
    middles = rng.dirichlet(np.full(12, 0.3), 20) + 1e-3
    X = middles[rng.integers(20, size=60_000)] * rng.uniform(0.99, 1.01, (60_000, 12))
    X, far = with_far_rows(X, 2, 3, rng)
    for state in range(5):
        assert_alone(np.asarray(kmeans(form(X), 22, random_state=state, max_iter=1).labels), far)


@pytest.mark.slow
def test_a_few_far_rows_among_patches(rng):
    # Their loss is about twice that of an average cluster. The first sample often holds one.
    X, far = with_far_rows(patches(20_000, 16), 1, 10, rng)
    for state in range(20):
        assert_alone(kmeans(X, 48, random_state=state, max_iter=3).labels, far)


def plain_seeds(X, k, rng):
    """Greedy k-means++ on all the rows."""
    seeds = [X[rng.integers(len(X))]]
    closest = all_pairs(X, seeds)[:, 0]
    while len(seeds) < k:
        candidates = X[rng.choice(len(X), 5, p=closest / closest.sum())]
        after = np.minimum(closest[:, None], all_pairs(X, candidates))
        best = after.sum(axis=0).argmin()
        seeds.append(candidates[best])
        closest = after[:, best]
    return np.array(seeds)


@pytest.mark.slow
def test_a_sampled_start_is_as_good_as_one_from_all_the_rows(rng):
    X, options = patches(20_000, 16), {"tol": 1e-4}
    starts = [plain_seeds(X, 40, rng) for _ in range(6)]
    expected = np.mean([kmeans(X, 40, init=start, **options).inertia for start in starts])
    got = np.mean([kmeans(X, 40, random_state=i, **options).inertia for i in range(10)])
    assert got < 1.01 * expected


@pytest.mark.slow
@pytest.mark.parametrize("k", [30, 300])
def test_one_more_row_does_not_change_how_good_a_fit_is(k):
    X = patches(6001, 32)
    fewer, more = (
        np.mean([kmeans(X[:n], k, random_state=seed).inertia / n for seed in range(8)])
        for n in (6000, 6001)
    )
    close(fewer, more, 0.015)


@pytest.mark.parametrize("n", [5000, 70_000])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_start_is_the_same_wherever_the_rows_are(n, weighted, rng):
    X, weights = patches(n, 8), rng.integers(0, 4, n) if weighted else None
    options = {"random_state": 3, "max_iter": 1}
    expected = kmeans(X, 6, weights, n_threads=1, **options).centers
    same(kmeans(X, 6, weights, n_threads=3, **options).centers, expected)
    close(kmeans(X, 6, weights, algorithm="lloyd", **options).centers, expected, 1e-11)
    for rows in sparse.csr_array(X), da.from_array(X, (n // 7, -1)):
        close(kmeans(rows, 6, weights, **options).centers, expected, 1e-11)


@pytest.mark.filterwarnings("ignore:X has only")
@pytest.mark.parametrize("k", [1, 3, 5])
def test_a_sampled_start_from_few_distinct_or_few_weighted_rows(fallback_too, k):
    X = np.repeat(np.eye(3) + 0.1, [9000, 1, 1], axis=0)
    assert len(set(kmeans(X, k, random_state=0).labels)) == min(k, 3)
    weights = np.r_[1e300, 1, 1e-300, 1, 1, np.zeros(8995)]
    assert len(set(kmeans(patches(9000, 8), k, weights, random_state=0).labels[:5])) == k


@pytest.mark.slow
def test_a_few_far_rows_among_many_clusters(rng):
    X, far = with_far_rows(patches(40_000, 16), 4, 2, rng)
    for state, algorithm in enumerate(["fast", "auto"] * 2):
        assert_alone(kmeans(X, 1000, random_state=state, algorithm=algorithm).labels, far)


@each_metric
@pytest.mark.parametrize("algorithm", ["auto", "fast"])
def test_each_of_many_distinct_groups_gets_its_center(metric, algorithm, rng):
    # Early splits cut through some groups, and no later iteration would join the pieces.
    middles, groups = rng.dirichlet(np.ones(24), 150) + 1e-3, rng.integers(150, size=12_000)
    X = middles[groups] * rng.uniform(0.8, 1.2, (12_000, 24))
    labels = kmeans(X, 150, metric=metric, algorithm=algorithm, random_state=0).labels
    assert len(set(zip(groups, labels, strict=True))) == len(set(labels)) == 150


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e25, 1e200])
def test_the_start_works_beyond_the_range_of_float32(fallback_too, scale):
    X, options = patches(7000, 8), {"centroid": "positive", "random_state": 0, "algorithm": "fast"}
    fit = kmeans(X * scale, 12, **options)
    close(fit.inertia / scale, kmeans(X, 12, **options).inertia, 0.05)
    same(fit.labels, all_pairs(X, fit.centers / scale).argmin(axis=1))


@pytest.mark.parametrize("init", ["k-means++", "random", "random-partition"])
@pytest.mark.parametrize(("n", "k"), [(300, 5), (5000, 40), (20_000, 40)])
def test_a_dask_array_starts_as_the_same_rows_in_memory(init, n, k):
    X, options = patches(n, 8), {"init": init, "n_init": 1, "max_iter": 1, "random_state": 0}
    got = kmeans(da.from_array(X, (n // 3, -1)), k, **options)
    close(got.centers, kmeans(X, k, **options).centers, 1e-11)
