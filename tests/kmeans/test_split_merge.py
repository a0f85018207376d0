"""Default fits find well-separated groups, whatever their start makes of them."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import jeffreys
from jeffreys import MiniBatchJeffreysKMeans, kmeans
from support import each_metric, same


def groups(seed, n, k=20, d=30, depth=200, concentration=1):
    rng = np.random.default_rng(seed)
    labels = rng.integers(k, size=n)
    return rng.multinomial(depth, rng.dirichlet(np.full(d, concentration), k)[labels]), labels


def topics(seed, sizes, d, length):
    """Each topic has words of its own, and draws 2% of its counts from all the words."""
    rng, width = np.random.default_rng(seed), d // len(sizes)
    words = np.full((len(sizes), d), 0.02 / d)
    for topic, shares in enumerate(words):
        shares[topic * width : (topic + 1) * width] += 0.98 * rng.dirichlet(np.ones(width))
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return sparse.csr_array(rng.multinomial(length, words[labels])), labels


def loss_of(X, labels, weights=None):
    centers = jeffreys.frequency_centroid(X, weights, labels=labels, smoothing="auto")
    return kmeans(X, len(centers), weights, init=centers, max_iter=1).inertia


@each_metric
@pytest.mark.slow
def test_small_fits(metric):
    missed = 0
    for seed in range(20):
        X, labels = groups(seed, 2000)
        fit = kmeans(X, 20, metric=metric, random_state=seed)
        missed += adjusted_rand_score(labels, fit.labels) < 0.99
    assert missed <= 1


@pytest.mark.parametrize(
    ("centroid", "dtype", "weighted"),
    [
        ("frequency", "d", True),
        ("frequency", "f", False),
        ("positive", "d", False),
        ("variational", "f", True),
    ],
)
@pytest.mark.parametrize("algorithm", ["auto", "lloyd"])
def test_each_loop_reaches_the_loss_of_the_true_groups(
    compiled, centroid, dtype, weighted, algorithm
):
    weights, missed = np.arange(500) % 3 if weighted else None, 0
    options = {"centroid": centroid, "algorithm": algorithm, "tol": 0}
    for seed in range(6):
        X, labels = groups(seed, 500, d=21)
        fit = kmeans(X.astype(dtype), 20, weights, random_state=seed, **options)
        same(fit.labels, fit.predict(X.astype(dtype)))
        means = [X[labels == group].mean(axis=0) + 0.01 for group in range(20)]
        missed += fit.inertia > 1.01 * kmeans(X, 20, weights, init=means, **options).inertia
    assert missed <= 1


@pytest.mark.slow
def test_the_fallback_and_dask(fallback_too):
    for seed in range(3):
        X, labels = groups(seed, 400)
        for rows in X, sparse.csr_array(X), da.from_array(X, (250, 30)):
            assert adjusted_rand_score(labels, kmeans(rows, 20, random_state=seed).labels) > 0.99


def test_a_fit_from_given_centers_is_plain_lloyd():
    X, labels = groups(0, 600, k=4)
    poor = np.array([*X[labels == 0][:2], X[labels == 1][0], X[labels > 1].sum(axis=0)]) + 1
    assert kmeans(X, 4, init=poor).inertia > 2 * loss_of(X, labels)


@pytest.mark.parametrize(("d", "length"), [(800, 40), (8000, 60)])
@pytest.mark.slow
def test_small_topics_beside_a_large_one(d, length):
    X, labels = topics(0, [3000] + [30] * 15, d, length)
    fit = kmeans(X, 16, random_state=0)
    assert fit.inertia < 1.01 * loss_of(X, labels)
    assert adjusted_rand_score(labels, fit.labels) > 0.95


@pytest.mark.parametrize("depth", [200, 5000])
@pytest.mark.slow
def test_mini_batches_keep_tiny_groups(depth, rng):
    labels = np.r_[np.zeros(100_000, int), np.arange(100) // 10 + 1]
    X = rng.multinomial(depth, rng.dirichlet(np.full(30, 0.3), 11)[labels])
    for seed in range(3):
        fast = kmeans(X, 11, algorithm="fast", random_state=seed)
        model = MiniBatchJeffreysKMeans(11, random_state=seed).fit(X)
        assert model.inertia_ < 1.05 * fast.inertia
        # At the lower depth, a cut through the large group's noise gains more than a tiny group.
        assert depth == 200 or len({*model.labels_[-100:]}) >= len({*fast.labels[-100:]})


@pytest.mark.slow
def test_mini_batches_find_small_topics_that_their_sample_lacks():
    X, _labels = topics(0, [60_000] + [60] * 5, 600, 40)
    model = MiniBatchJeffreysKMeans(6, random_state=0).fit(X)
    assert model.inertia_ < 1.05 * kmeans(X, 6, algorithm="fast", random_state=0).inertia


@pytest.mark.parametrize("size", [100, 1000, 2500])
@pytest.mark.parametrize("kind", ["dense", "sparse"])
@pytest.mark.slow
def test_groups_that_arrive_one_after_another(kind, size):
    X, labels = groups(0, 10_000, k=10) if kind == "dense" else topics(0, [1000] * 10, 1000, 40)
    X, model = X[np.argsort(labels, kind="stable")], MiniBatchJeffreysKMeans(10, random_state=0)
    for first in range(0, 10_000, size):
        model.partial_fit(X[first : first + size])
    steps = {"smoothing": model.smoothing_, "background": model.background_}
    assert -model.score(X) < 1.1 * kmeans(X, 10, random_state=0, **steps).inertia
    assert adjusted_rand_score(np.sort(labels), model.predict(X)) > 0.95


@pytest.mark.slow
def test_annealing_takes_a_heavy_row_for_many():
    weights, ratios = np.repeat([200, 1], [8, 92]), []
    for seed in range(10):
        X, _ = groups(seed, 100, k=8, d=200, depth=30, concentration=0.05)
        options = {"init": "annealed", "random_state": seed}
        repeated = kmeans(X.repeat(weights, axis=0), 8, **options)
        ratios.append(kmeans(X, 8, weights, **options).inertia / repeated.inertia)
    assert np.mean(ratios) < 1.05


@pytest.mark.parametrize("algorithm", ["auto", "fast"])
@pytest.mark.slow
def test_what_float32_cannot_tell_apart(algorithm, rng):
    X, labels = groups(0, 6100)
    weights = np.where(np.arange(6100) < 5, 1e8, 1)
    fit = kmeans(X, 25, weights, algorithm=algorithm, random_state=0)
    assert fit.inertia < 1.05 * loss_of(X, np.r_[20:25, labels[5:]], weights)
    for size in 1e-6, 1e-7:
        X = 1 + size * (rng.normal(size=(20, 8))[labels] + 0.03 * rng.normal(size=(6100, 8)))
        assert kmeans(X, 20, algorithm=algorithm, random_state=0).inertia < 1.05 * loss_of(
            X, labels
        )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("noise", [1e-2, 1e-4, 1e-6])
def test_a_fast_fit_of_float32_rows_that_nearly_agree(form, noise, rng):
    X = form(np.float32(rng.dirichlet(np.ones(12)) * (1 + noise * rng.normal(size=(7000, 12)))))
    fit = kmeans(X, 9, algorithm="fast", random_state=0)
    same(fit.labels, fit.predict(X))


@pytest.mark.parametrize("algorithm", ["auto", "lloyd"])
@pytest.mark.parametrize("seed", [3, 14])
def test_noisy_light_rows_take_no_center_from_heavy_groups(algorithm, seed):
    rng = np.random.default_rng(seed)
    habits = np.array([[40, 30, 20, 5, 5], [40, 30, 5, 20, 5], [40, 30, 5, 5, 20]]) / 100
    lengths = np.r_[rng.integers(200, 400, 300), rng.integers(1, 4, 1700)]
    X = rng.multinomial(lengths, habits[np.arange(2000) % 3])
    fit = kmeans(X, 3, "totals", algorithm=algorithm, random_state=seed)
    assert np.bincount(fit.labels[:300]).tolist() == [100, 100, 100]
