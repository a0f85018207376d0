"""The kernels between two searches of a fit, against plain sums, their twins and mpmath."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import exact
from jeffreys import _backend, divergence
from jeffreys._data import Preprocessing, read_dataset
from jeffreys._metrics import METRICS
from jeffreys._reference import sums as twins
from jeffreys._search import rough_labeling
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from support import all_pairs, close, counts, each_metric, forms, patches, same

CENTROIDS = {
    "jeffreys": exact.frequency_centroid,
    "kl": exact.mean,
    "hellinger": exact.hellinger_centroid,
}
SUMMED = pytest.mark.parametrize("metric", CENTROIDS)


def block(X, weights=None, smoothing=0.1):
    rows = read_dataset(X, Pool(1), weights).all_rows()
    return rows.with_preprocessing(Preprocessing(0.0, smoothing, True))


def plain_sums(rows, labels, k, roots):
    y = rows.prepared()
    logs = np.sqrt(y) if roots else np.log(y)
    terms = np.column_stack([y, logs, np.ones(rows.n), (y if roots else y * logs).sum(axis=1)])
    members = (labels == np.c_[:k]) * (1 if rows.weights is None else rows.weights)
    sums = members @ terms
    if roots:
        sums[:, : rows.d] = (members > 0) @ (y > 0).astype(float)
    return sums


@forms
@pytest.mark.parametrize(
    ("n", "d", "k", "roots"), [(5, 3, 7, False), (900, 37, 40, True), (20_011, 9, 2, False)]
)
def test_sums_follow_the_labels(backend, form, n, d, k, roots, rng):
    rows = block(form(counts(n, d)), rng.integers(3, size=n) + (np.arange(n) == 0.0))
    sums, old = ClusterSums.zeros(k, d, roots), np.full(n, -1, np.int32)
    with Pool(2):
        for share in 1, 0.3, 0.002, 0:
            new = np.where(rng.random(n) < share, rng.integers(-1, k, n, np.int32), old)
            moved = (old != new) & (rows.weights > 0)
            expected = np.isin(np.arange(k), [old[moved], new[moved]])
            same(sums.move(rows, old, new), expected)
            same(old, new)
            wanted = plain_sums(rows, new, k, roots)
            np.testing.assert_allclose(sums.packed, wanted, rtol=1e-11, atol=1e-11)


@forms
def test_only_the_marked_clusters_are_added_up(backend, form, rng):
    rows, labels = block(form(counts(700, 12))), rng.integers(6, size=700, dtype=np.int32)
    sums, only = ClusterSums.zeros(6, 12, False), np.arange(6) % 3 == 1
    sums.move(rows, None, labels, only)
    close(sums.packed, plain_sums(rows, labels, 6, False) * only[:, None], 1e-12)


def next_centers(kernels, sums, old, changed, metric, kind="frequency", single=False):
    out, method = np.empty(old.shape), METRICS[metric].method_number(kind)
    settings = metric, method, np.zeros(0, np.int64), False, single, _backend.kernels.exports
    kernels.next_centers(sums, old, changed, *settings, out)
    return out


@SUMMED
def test_the_next_centers_are_the_centroids(backend, metric):
    rows, labels = block(counts(40, 5)), np.arange(40, dtype=np.int32) % 3
    sums, old = plain_sums(rows, labels, 4, metric == "hellinger"), patches(4, 5)
    new = next_centers(_backend.sums, sums, old, np.array([True, False, True, True]), metric)
    same(new[[1, 3]], old[[1, 3]])  # the first has not changed, and the other has no rows
    for j in 0, 2:
        close(new[j], CENTROIDS[metric](rows.prepared()[labels == j]), 1e-13)


@pytest.mark.parametrize("kind", ["frequency", "positive", "normalized", "variational"])
@pytest.mark.parametrize("single", [False, True])
def test_the_next_centers_agree_with_the_twin(compiled, kind, single, rng):
    rows, labels = block(counts(3000, 37)), rng.integers(300, size=3000, dtype=np.int32)
    given = plain_sums(rows, labels, 300, False), patches(300, 37), rng.random(300) < 0.7
    with Pool(2):
        got, wanted = (
            next_centers(k, *given, "jeffreys", kind, single) for k in (_backend.sums, twins)
        )
    close(got, wanted, 2e-7 if single else 1e-12)


@each_metric
@given(st.floats(0, 1), st.integers(1, 40))
def test_momentum_keeps_every_bin_well_above_zero(backend, metric, momentum, d):
    before, centers, old_ahead = np.random.default_rng(d).dirichlet(np.ones(d + 1), (3, 6))
    ahead, moves = np.empty((6, d + 1)), np.empty(6)
    _backend.sums.send_ahead(before, centers, momentum, 0.6, old_ahead, metric, ahead, moves)
    close(ahead, np.maximum(centers + momentum * (centers - before), 0.6 * centers), 1e-14)
    close(moves, divergence(ahead, old_ahead, metric=metric), 1e-11)


def rough_and_exact(X, metric, smoothing, k=9):
    rows = block(X, smoothing=smoothing)
    y = rows.prepared()
    centers = y[np.r_[:k, 0]]
    found = rough_labeling(rows, rows.scan(0.0), centers, METRICS[metric])
    if found is None:  # so many rows are in doubt that no search by estimates pays
        return None, None
    values = all_pairs(y, centers, metric)
    same(found.labels, values.argmin(axis=1))
    same(found.has_rows, np.isin(np.arange(k + 1), found.labels))
    return found.loss, values.min(axis=1).sum()


@SUMMED
@pytest.mark.parametrize(("d", "k"), [(13, 9), (64, 55)])
def test_the_rough_loss_has_seven_digits(compiled, metric, d, k):
    close(*rough_and_exact(counts(40_001, d), metric, 0.1, k), 1e-7)


@SUMMED
@pytest.mark.parametrize("kind", ["nearly equal", "one far row", "few rows"])
def test_the_rough_loss_declines_where_it_could_be_wrong(compiled, metric, kind, rng):
    X = patches(2000 if kind == "few rows" else 20_000, 16)
    if kind == "nearly equal":
        X = X[9] * (1 + 1e-5 * rng.normal(size=X.shape))
    elif kind == "one far row":
        X = X[9] * (1 + 1e-2 * rng.normal(size=X.shape))
        X[777] = X[777, ::-1] ** 4
    assert rough_and_exact(X, metric, 0.0)[0] is None
