"""Starts and samples follow the rows' weights."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

from jeffreys import kmeans
from jeffreys._data import Labeled, PreprocessingOptions, RowSampler, read_dataset
from jeffreys._kmeans.problem import FitData, KMeansOptions, Problem
from jeffreys._kmeans.starts import greedy
from jeffreys._kmeans.starts.coreset import OVERSHOOT, CoresetSampler
from jeffreys._metrics import JEFFREYS
from jeffreys._search import Bisection, Searcher
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from support import all_pairs, close, each_metric, forms, patches, same


def load(X, weights):
    return FitData.load(
        read_dataset(Labeled(X, may_have_one_bin=True), Pool(1), weights),
        PreprocessingOptions(0.0, 0.0, False),
        JEFFREYS,
    )


def ten_starts(kind, X, weights, k, rng):
    options = KMeansOptions(k, "positive", None, None, 10, 1, 0.0, False, JEFFREYS)
    starts = list(kind.starts(Problem(load(X, weights), options, rng, Pool(1), Progress(False))))
    assert len(starts) == 10
    return starts


def searcher(X, weights, k):
    data = load(X, weights)
    return Searcher(data.dataset.rows, data.stats, k, Pool(1), metric=JEFFREYS)


@forms
@pytest.mark.parametrize("start", [greedy])
def test_seeds_are_drawn_by_weight(backend, form, start, rng):
    X, weights = np.c_[[1.0, 2.0, *range(50, 90)]], [1, 1] + [1e-12] * 40
    for centers in ten_starts(start, form(X), weights, 2, rng):
        same(np.sort(centers.ravel()), [1, 2])


@forms
@pytest.mark.parametrize(("weights", "best"), [([1, 1, 1], 0), ([1, 1, 5], 2)])
def test_the_best_candidate_gains_most_by_weight(backend, form, weights, best):
    seeds = searcher(form([[9.0, 1], [9, 1], [1, 9]]), weights, 2).seeds()
    seeds.closest[:] = 1
    assert seeds.add_best(np.array([0, 2])) == best
    same(seeds.closest, [0, 0, 1] if best == 0 else [1, 1, 0])


def test_a_sample_stands_for_all_the_rows(rng):
    weights = np.repeat([9.0, 1.0], [2000, 18_000])
    scaled = load(np.ones((20_000, 1)), weights).dataset.all_weights()
    picked, sampled = RowSampler(20_000, scaled).draw(2000, rng)
    close(sampled[picked < 2000].sum() / sampled.sum(), 0.5, 0.01)


def test_a_coreset_stands_for_all_the_rows(rng):
    X = np.repeat([[100.0], [1.0]], [1000, 19_000], axis=0) * rng.uniform(0.9, 1, (20_000, 1))
    data = load(da.from_array(X, 5000), None)
    plain = load(X[::100], None).dataset.rows
    rough = Bisection(plain, data.stats, JEFFREYS, 2, rng, Pool(1))
    rough.grow(2, Progress(False))
    sampler = CoresetSampler.by_weight(data).about(rough.tree(), 2, plain, Pool(1))
    sample = sampler.draw(data, 4000, rng)
    far = sample.raw()[:, 0] > 1
    assert far.mean() > 0.2
    close(sample.weights[far].sum() / sample.weights.sum(), 0.05, 0.1)


def test_a_coreset_stays_small_when_the_rough_loss_is_far_too_low(rng):
    X = np.r_[np.ones(30_000), rng.uniform(2, 50, 10_000)][:, None]
    data, plain = load(da.from_array(X, 7000), None), load(X[:10], None).dataset.rows
    tree = Bisection(plain, data.stats, JEFFREYS, 2, rng, Pool(1)).tree()
    sampler = CoresetSampler.by_weight(data).about(
        tree, len(tree.children) + 1, plain, Pool(1), tree.resolution
    )
    sample = sampler.draw(data, 1000, rng)
    assert sample.n == OVERSHOOT * 1000
    close(sample.weights.sum(), 1, 0.1)
    close(np.average(sample.raw()[:, 0], weights=sample.weights), X.mean(), 0.1)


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
@pytest.mark.large
def test_a_few_far_rows_among_many_tight_clusters(form, rng):
    # They hold next to none of the loss about the overall centroid.
    middles = rng.dirichlet(np.full(12, 0.3), 20) + 1e-3
    X = middles[rng.integers(20, size=60_000)] * rng.uniform(0.99, 1.01, (60_000, 12))
    X, far = with_far_rows(X, 2, 3, rng)
    for state in range(5):
        assert_alone(np.asarray(kmeans(form(X), 22, random_state=state, max_iter=1).labels), far)


@pytest.mark.statistical
def test_a_few_far_rows_among_patches(compiled, rng):
    # Their loss is about twice that of an average cluster. The first sample often holds one.
    X, far = with_far_rows(patches(20_000, 16), 1, 10, rng)
    for state in range(20):
        assert_alone(kmeans(X, 48, random_state=state, max_iter=3).labels, far)


@pytest.mark.statistical
def test_a_sampled_start_is_as_good_as_one_from_all_the_rows(compiled, rng):
    X, options = patches(20_000, 16), {"tol": 1e-4}
    starts = ten_starts(greedy, X, None, 40, rng)
    expected = np.mean([kmeans(X, 40, init=start, **options).inertia for start in starts])
    got = np.mean([kmeans(X, 40, random_state=i, **options).inertia for i in range(10)])
    assert got < 1.01 * expected


@pytest.mark.parametrize("n", [5000, 70_000])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_start_is_the_same_wherever_the_rows_are(n, weighted, rng):
    X, weights = patches(n, 8), rng.integers(0, 4, n) if weighted else None
    options = {"random_state": 3, "max_iter": 1}
    expected = kmeans(X, 6, weights, n_threads=1, **options).centers
    same(kmeans(X, 6, weights, n_threads=3, algorithm="lloyd", **options).centers, expected)
    for rows in sparse.csr_array(X), da.from_array(X, (n // 7, -1)):
        close(kmeans(rows, 6, weights, **options).centers, expected, 1e-11)


@pytest.mark.filterwarnings("ignore:X has only")
@pytest.mark.parametrize("k", [1, 3, 5])
def test_a_sampled_start_from_few_distinct_or_few_weighted_rows(backend, k):
    X = np.repeat(np.eye(3) + 0.1, [9000, 1, 1], axis=0)
    assert len(set(kmeans(X, k, random_state=0).labels)) == min(k, 3)
    weights = np.r_[1e300, 1, 1e-300, 1, 1, np.zeros(8995)]
    assert len(set(kmeans(patches(9000, 8), k, weights, random_state=0).labels[:5])) == k


@pytest.mark.statistical
def test_a_few_far_rows_among_many_clusters(compiled, rng):
    X, far = with_far_rows(patches(40_000, 16), 4, 2, rng)
    for state, algorithm in enumerate(["fast", "auto"] * 2):
        assert_alone(kmeans(X, 1000, random_state=state, algorithm=algorithm).labels, far)


@each_metric
@pytest.mark.parametrize("algorithm", ["auto", "fast"])
def test_each_of_many_distinct_groups_gets_its_center(compiled, metric, algorithm, rng):
    # Early splits cut through some groups, and no later iteration would join the pieces.
    middles, groups = rng.dirichlet(np.ones(24), 150) + 1e-3, rng.integers(150, size=12_000)
    X = middles[groups] * rng.uniform(0.8, 1.2, (12_000, 24))
    labels = kmeans(X, 150, metric=metric, algorithm=algorithm, random_state=0).labels
    assert len(set(zip(groups, labels, strict=True))) == len(set(labels)) == 150


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e25, 1e200])
def test_the_start_works_beyond_the_range_of_float32(backend, scale):
    X, options = patches(7000, 8), {"centroid": "positive", "random_state": 0, "algorithm": "fast"}
    fit = kmeans(X * scale, 12, **options)
    close(fit.inertia / scale, kmeans(X, 12, **options).inertia, 0.05)
    same(fit.labels, all_pairs(X, fit.centers / scale).argmin(axis=1))
