"""Stability, and the choice of k."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import jeffreys
from jeffreys import choose_k, kmeans, stability
from support import close, counts, documents, each_metric, forms, peak_and_result, same, same_fit

X, TOPICS = documents(120, 30, length=200)


def one_population(totals, d=50, power=1, seed=0):
    shares = 1 / np.arange(1, d + 1) ** power
    return np.random.default_rng(seed).multinomial(totals, shares / shares.sum())


NOISE = one_population(np.repeat([100, 10_000], 150))


@forms
@each_metric
def test_true_clusters_are_stable_and_a_cut_through_one_is_not(form, metric):
    report = stability(form(X), 4, n_resamples=5, metric=metric, n_init=3, random_state=0)
    same(report.labels, kmeans(form(X), 4, metric=metric, n_init=3, random_state=0).labels)
    assert report.score == report.clusters.min() == report.rows.min() == 1
    report = stability(form(X), 5, n_resamples=5, metric=metric, random_state=0)
    assert np.sort(report.clusters)[0] < 0.6 < 0.7 < np.sort(report.clusters)[2]


def test_the_indices_follow_their_definitions(rng):
    rows, weights = rng.dirichlet([20, 20], 300), rng.integers(3, size=300)
    used, scores = weights > 0, []

    def jaccard(a, b):
        return (a & b & used).sum() / ((a | b) & used).sum()

    for seed in range(5):
        report = stability(rows, 2, n_resamples=1, weights=weights, random_state=seed)
        # With two clusters and one refit, the rows that did not stay tell the refit's labels.
        labels = report.labels
        refit = np.where(report.rows == 1, labels, 1 - labels)
        close(report.score, adjusted_rand_score(labels[used], refit[used]))
        close(report.clusters, [jaccard(labels == j, refit == j) for j in range(2)])
        scores.append(report.score)
    assert min(scores) < 1


@pytest.mark.parametrize(("n", "weighted"), [(300, False), (300, True), (8000, True)])
def test_threads_and_storage_change_no_refit(n, weighted):
    rows, weights = counts(n, 16), np.arange(n) % 3 if weighted else None
    options = {"n_resamples": 4, "weights": weights, "random_state": 0}
    expected = stability(rows, 6, n_threads=1, **options)
    assert expected.score < 1
    same(stability(rows, 6, n_threads=2, **options).rows, expected.rows)
    same(stability(sparse.csr_array(rows), 6, **options).rows, expected.rows)


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "kl", "smoothing": 0},
        {"metric": "hellinger"},
        {"centroid": "positive", "pseudocount": 1},
        {"init": "annealed", "background": "mean"},
        {"algorithm": "fast", "n_init": 2, "verbose": True},
    ],
)
@pytest.mark.filterwarnings("ignore::jeffreys.SmoothingWarning")
def test_options_and_rows_of_no_weight(options):
    rows, weights = np.vstack([X, 0 * X[:1], 1 + 0 * X[:1]]), np.arange(122) < 120
    choice = choose_k(rows, [3, 4], n_resamples=2, weights=weights, random_state=0, **options)
    expected = choose_k(X, [3, 4], n_resamples=2, random_state=0, **options)
    assert choice.k == 4
    close(choice.silhouettes[1], expected.silhouettes[1], 1e-9)
    assert choice.stabilities[1] > 0.9


def test_one_cluster_and_as_many_as_rows():
    assert stability(X, 1).score == stability(X[:3], 3).score == choose_k(X[:1], [1]).k == 1


def test_the_choice_is_the_best_silhouette():
    choice = choose_k(X, [6, 1, 3, 4, 4], random_state=3)
    same(choice.ks, [1, 3, 4, 6])
    assert (choice.k, choice.ties, choice.noise) == (4, [], False)
    same_fit(choice.result, kmeans(X, 4, random_state=3))
    for i, k in enumerate([3, 4, 6], 1):
        result = kmeans(X, k, random_state=3)
        assert choice.losses[i] == result.inertia
        close(choice.silhouettes[i], jeffreys.silhouette_score(X, result.labels))
        assert choice.stabilities[i] == stability(X, k, n_resamples=10, random_state=3).score


def test_a_near_tie_is_reported(rng):
    shares = np.array([[80, 10, 10], [10, 80, 10], [10, 10, 80], [10, 15, 75]]) / 100
    rows = rng.multinomial(20_000, shares[np.arange(200) % 4])
    choice = choose_k(rows, range(2, 7), n_resamples=1, random_state=0)
    assert {choice.k, *choice.ties} == {3, 4}
    assert f"near tie with k={choice.ties[0]}" in repr(choice)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, np.float32, da.from_array])
def test_one_population_of_unequal_depth_is_one_cluster(form):
    choice = choose_k(form(NOISE), range(1, 4), n_resamples=1, random_state=0)
    assert (choice.k, choice.noise, len(choice.result.centers)) == (1, True, 1)
    assert choice.silhouettes.max() > 0.3


def test_where_one_cluster_is_right_or_cannot_be_tested():
    choice = choose_k(NOISE, [2, 3], n_resamples=0)
    assert (choice.k, choice.ks.tolist(), choice.noise) == (1, [1, 2, 3], True)
    same(choice.stabilities, [1, np.nan, np.nan])
    choice = choose_k(NOISE / 3, [1, 2], n_resamples=1)
    assert choice.noise is None
    assert "k=1 could not be tested" in repr(choice)
    assert choose_k([[0.25, 0.75]] * 9, [1, 2, 3]).k == 1


def is_noise(rows):
    return choose_k(rows, [1, 2], n_resamples=0, random_state=0).noise


@pytest.mark.parametrize(
    ("totals", "d", "power"),
    [
        ([10] * 20, 2, 1),
        ([1] * 100, 20, 1),
        ([0, 20, 200] * 50, 5000, 1),  # most bins are seen once
        ([5, 100_000] * 20, 1000, 2),
        ([10**9] * 30, 500, 4),
        ([30] * 5000, 10, 1),  # a sample is drawn again
    ],
)
@pytest.mark.filterwarnings("ignore::jeffreys.SmoothingWarning")
def test_noise_of_every_shape(totals, d, power):
    assert is_noise(one_population(totals, d, power)) is True


def test_faint_or_rare_groups_are_no_noise(rng):
    shares = rng.lognormal(0, 0.17, (2, 400))
    assert not is_noise(rng.multinomial(200, (shares.T / shares.sum(1)).T[np.arange(300) % 2]))
    rows = one_population([200] * 50_000, 10)
    rows[:20] = rows[:20, ::-1]
    assert is_noise(rows) is False


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: choose_k(X, 4), r"such as range\(1, 13\)"),
        (lambda: choose_k(X, []), "ks is empty"),
        (lambda: choose_k(X, [0, 2]), "each of ks must be a positive integer"),
        (lambda: choose_k(X, [2, 120]), "less than the 120 rows"),
        (lambda: choose_k(X, [2, 3], init=X[:2] + 1), "name of a start"),
        (lambda: stability(X, 2, n_resamples=0), "n_resamples must be"),
        (lambda: stability(X, 121), "more than the rows"),
        (lambda: stability(X, 2, seed=0), r"stability\(\) got an unexpected keyword.*'seed'"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.slow
def test_the_number_of_topics_in_short_documents():
    rows = sparse.csr_array(documents(1200, 3000, topics=12, length=25)[0])
    choice = choose_k(rows, [2, 4, 8, 12, 16, 24], n_resamples=0, random_state=0)
    assert (choice.k, choice.is_largest_tried) == (12, False)
    choice = choose_k(rows, [2, 4, 8], n_resamples=0, random_state=0)
    assert choice.is_largest_tried
    assert "k=8; it is the largest k tried" in repr(choice)


def test_stability_keeps_no_table_of_all_pairs_of_clusters(rng):
    X = rng.dirichlet(np.ones(4), 1500).repeat(3, axis=0) + 1e-9 * rng.random((4500, 4))
    options = {"n_resamples": 1, "algorithm": "fast", "random_state": 0}
    peak, report = peak_and_result(lambda rows: stability(rows, 1500, **options), X)
    assert peak < 8 * 1500**2
    assert report.score > 0.3
