"""The annealed start, and its kernel."""

import dask.array as da
import mpmath
import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import normalized_mutual_info_score

import jeffreys
from jeffreys import _backend, kmeans
from jeffreys._reference import sums as twin
from support import close, documents, each_metric, same


def state_of(X, memberships):
    """Return the kernel's arguments: those that describe the rows, and those that it changes."""
    frequencies, weights = X / X.sum(axis=1, keepdims=True), weights_of(X)
    stored = sparse.csr_array(frequencies)
    starts, bins = stored.indptr.astype(np.int64), stored.indices.astype(np.int32)
    new_bins, shares = np.empty_like(bins), np.empty_like(stored.data)
    _backend.sums.order_by_share(starts, bins, stored.data, new_bins, shares)
    weighted = memberships * weights[:, None]
    sums, totals = frequencies.T @ weighted, weighted.sum(axis=0)
    state = [memberships.copy(), sums, totals, np.zeros_like(memberships)]
    return (starts, new_bins, shares, weights, weights), state


def weights_of(X):
    roots = np.sqrt(X.sum(axis=1))
    return roots / roots.mean()


def counts_of_every_kind(rng):
    """Long runs of ones, large counts, and rows that are no counts."""
    X = documents(24, 90, length=150)[0] + (np.arange(24) % 3 == 0)[:, None]
    return X * np.where(np.arange(24)[:, None] % 4 == 1, rng.random(X.shape), 1)


@pytest.mark.parametrize(("k", "i"), [(2, 0), (8, 1), (11, 2)])
def test_a_step_follows_the_formula(backend, rng, k, i):
    X, r = counts_of_every_kind(rng)[:12], rng.dirichlet(np.full(k, 0.3), 12)
    rows, state = state_of(X, r)
    changes = np.empty((1, k))
    with np.errstate(all="ignore"):
        _backend.sums.anneal(*rows, np.array([i]), 40.0, *state, changes)
    with mpmath.workdps(30):
        p = [[mpmath.mpf(x) / total for x in row] for row, total in zip(X, X.sum(1), strict=True)]
        others, scores, odds = p[:i] + p[i + 1 :], [], []
        for w in np.delete(r * weights_of(X)[:, None], i, axis=0).T.tolist():
            means = [mpmath.fdot(w, bin) / mpmath.fsum(w) for bin in zip(*others, strict=True)]
            scores.append(mpmath.fdot(p[i], [mpmath.log1p(90 * mean) for mean in means]))
            odds.append(mpmath.fsum(w) * mpmath.exp(40 * scores[-1]))
        odds = np.array([float(x / max(odds)) for x in odds])
    odds[odds < np.exp(-12)] = 0
    close(state[3][i], np.array(scores, float), 1e-13)
    close(state[0][i], odds / odds.sum(), 1e-11)
    np.testing.assert_allclose(changes[0], weights_of(X)[i] * (state[0][i] - r[i]), atol=1e-14)


@pytest.mark.parametrize("k", [3, 16, 21, 29])
def test_batches_agree_with_the_twin(compiled, rng, k):
    X, r = counts_of_every_kind(rng), rng.dirichlet(np.full(k, 0.3), 24)
    for beta in 3.0, 30.0, np.inf:
        (rows, got), (_, expected) = state_of(X, r), state_of(X, r)
        batch = rng.permutation(24)[:20]
        got.append(np.empty((20, k)))
        expected.append(np.empty((20, k)))
        _backend.sums.anneal(*rows, batch, beta, *got)
        with np.errstate(all="ignore"):
            twin.anneal(*rows, batch, beta, *expected)
        for found, wanted in zip(got, expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-10)
    same(got[0][batch].max(axis=1), np.ones(20))


@pytest.mark.parametrize("width", [1, 7, 20, 45])
def test_a_sparse_product(backend, rng, width):
    matrix = sparse.csr_array(rng.random((60, 40)) * (rng.random((60, 40)) < 0.05))
    given = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
    dense = rng.random((40, width))
    out = np.full((60, width), np.nan)
    _backend.sums.sparse_product(*given, dense, out, False)
    close(out, matrix.toarray() @ dense)
    _backend.sums.sparse_product(*given, dense, out, True)
    close(out, 2 * matrix.toarray() @ dense)


@pytest.mark.slow
def test_it_finds_faint_topics_that_the_plain_start_misses(rng):
    common = 1 / np.arange(10, 6010)
    words = common * rng.lognormal(0, 0.55, (4, 6000))
    topics = rng.integers(4, size=600)
    X = sparse.csr_array(rng.multinomial(60, (words / words.sum(axis=1, keepdims=True))[topics]))

    def score(init):
        options = {"metric": "kl", "smoothing": 0.5, "init": init}
        fits = (kmeans(X, 4, random_state=seed, **options) for seed in range(3))
        return np.mean([normalized_mutual_info_score(topics, fit.labels) for fit in fits])

    assert score("annealed") > score("k-means++") + 0.05


@each_metric
def test_the_result_is_a_fit_whatever_the_storage_or_the_threads(fallback_too, metric):
    X, topics = documents(60, 300)
    options = {"metric": metric, "init": "annealed", "random_state": 0}
    got = kmeans(sparse.csr_array(X), 4, **options, n_threads=2)
    assert normalized_mutual_info_score(topics, got.labels) > 0.99
    same(got.predict(X), got.labels)
    padded = kmeans(np.vstack([X, X[:3] + 1]), 4, np.arange(63) < 60, **options, n_threads=1)
    same(padded.labels[:60], got.labels)


def test_rows_are_annealed_wherever_they_are():
    X, topics = documents(600, 300)
    got = kmeans(X, 4, init="annealed", n_init=2, random_state=0)
    assert normalized_mutual_info_score(topics, got.labels) > 0.99
    lazy = kmeans(da.from_array(X, (250, -1)), 4, init="annealed", n_init=2, random_state=0)
    same(lazy.labels.compute(), got.labels)


@pytest.mark.slow
def test_a_sample_of_many_rows_is_annealed(rng):
    topics = rng.integers(2, size=90_000)
    X = rng.integers(1, 4, (90_000, 100), np.uint8)
    X[topics == 1, :50] += 20
    got = kmeans(X, 2, init="annealed", n_init=1, random_state=0)
    same(got.labels == got.labels[0], topics == topics[0])


def test_surplus_clusters_do_not_melt_away():
    X = documents(200, 300, topics=2)[0]
    assert len({*kmeans(X, 8, init="annealed", max_iter=1, random_state=0).labels}) == 8


@pytest.mark.parametrize(
    "options", [{}, {"centroid": "positive"}, {"metric": "kl", "smoothing": 0}]
)
@pytest.mark.parametrize("scale", [1e-290, 1, 1e270])
def test_any_scale_of_rows_and_of_weights(options, scale):
    X, topics = documents(40, 200, topics=2, length=200)
    got = kmeans(X * scale, 2, np.full(40, 1 / scale), init="annealed", random_state=0, **options)
    assert normalized_mutual_info_score(topics, got.labels) > 0.99


@pytest.mark.filterwarnings("ignore::jeffreys.JeffreysWarning")
def test_few_rows_and_blank_rows():
    X = documents(9, 50)[0]
    close(
        kmeans(X, 1, init="annealed").centers[0],
        jeffreys.frequency_centroid(X, smoothing="auto"),
        1e-11,
    )
    assert sorted(kmeans(X, 9, init="annealed", random_state=0).labels) == list(range(9))
    labels = kmeans(np.vstack([X[:1], 0 * X, X]), 3, init="annealed", random_state=0).labels
    assert {*labels[1:10]} == {-1}
    assert {*labels} == {-1, 0, 1, 2}


def test_the_estimators_take_it():
    X, topics = documents(200, 300)
    for kind in jeffreys.JeffreysKMeans, jeffreys.MiniBatchJeffreysKMeans:
        labels = kind(4, init="annealed", random_state=0).fit_predict(sparse.csr_array(X))
        assert normalized_mutual_info_score(topics, labels) > 0.99
