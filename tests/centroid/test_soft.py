"""`memberships=`, and accumulators with groups."""

import copy
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import exact
from jeffreys import CentroidAccumulator, frequency_centroid, positive_centroid
from support import close, counts, forms, matrices, patches, same

functions = pytest.mark.parametrize("function", [frequency_centroid, positive_centroid])


def one_by_one(function, X, R, weights=1, **options):
    return [function(X, column * weights, **options) for column in R.T]


@functions
@pytest.mark.parametrize(
    ("form", "held", "share"),
    [
        (np.asarray, np.asarray, 1),
        (np.asarray, sparse.csc_array, 0.02),
        (sparse.csr_array, np.asarray, 0.02),
        (sparse.csr_array, sparse.csc_array, 1),
        (lambda X: da.from_array(X, 110), np.asarray, 1),
        (sparse.csr_array, lambda R: da.from_array(R, 70), 0.02),
    ],
)
def test_each_centroid_has_its_column_of_weights(backend, function, form, held, share, rng):
    X, weights = counts(300, 21), rng.integers(4, size=300)
    R = rng.random((300, 14)) ** 9 * (rng.random((300, 14)) < share)
    R[:14] += np.eye(14)
    weights[:14] = 2
    for w in None, weights:
        expected = one_by_one(function, X, R, 1 if w is None else w, smoothing=0.1)
        close(function(form(X), w, memberships=held(R), smoothing=0.1), expected, 2e-14)


def test_against_mpmath(backend, rng):
    X, R = patches(40, 9), rng.random((40, 3))
    for got, column in zip(frequency_centroid(X, memberships=R), R.T, strict=True):
        close(got, exact.frequency_centroid(X, column), 2e-14)


def test_rounding_does_not_grow_with_the_rows(backend):
    row = patches(1, 33)
    X, R = np.broadcast_to(row, (150_000, 33)), np.broadcast_to([0.1, 0.7], (150_000, 2))
    close(got := frequency_centroid(X, memberships=R, n_threads=3), row[[0, 0]], 2e-14)
    same(frequency_centroid(X, memberships=R, n_threads=1), got)


@given(matrices(decades=150), st.sampled_from([1e-300, 1e-120, 1, 1e300]), st.integers(0, 9))
def test_any_magnitude(X, scale, seed):
    rng = np.random.default_rng(seed)
    R, weights = 10 ** rng.uniform(-5, 0, (len(X), 3)), 10 ** rng.uniform(-5, 0, len(X))
    got = positive_centroid(X, weights * scale, memberships=R * [scale, 1, 1e-200])
    close(got, one_by_one(positive_centroid, X, R, weights), 1e-12)


@forms
def test_groups_may_differ_in_their_empty_bins(backend, form):
    X = np.array([[1, 2, 0], [3, 1, 0], [0, 0, 0], [0, 1, 1]])
    R = np.array([[1, 0], [0.5, 0], [0, 0], [0, 2]])
    expected = one_by_one(frequency_centroid, X, R)
    close(frequency_centroid(form(X), memberships=R), expected)
    R[3, 0] = 1e-300
    with pytest.raises(ValueError, match="empty bin at row 0, bin 2"):
        frequency_centroid(form(X), memberships=R)
    R[3, 0], R[2] = 0, 1  # a row with no counts is left out
    close(frequency_centroid(form(X), memberships=R), expected)


def test_the_report_and_row_labels(rng):
    X, R = pd.DataFrame(patches(50, 5), [f"r{i}" for i in range(50)]), rng.random((50, 2))
    options = {"method": "veldhuis", "full_output": True}
    got = frequency_centroid(X, memberships=pd.DataFrame(R, X.index)[::-1], **options)
    each = one_by_one(frequency_centroid, X, R, **options)
    for field in "centroid", "loss", "bound":
        close(getattr(got, field), [getattr(one, field) for one in each])


def test_bad_memberships():
    X, R = patches(3, 2), np.array([[1.0, 0], [1, 0], [1, 0]])
    assert np.isnan(frequency_centroid(X, memberships=R)[1]).all()
    for message, options in {
        "memberships has a negative .* row 0": {"memberships": -R},
        "memberships has a NaN": {"memberships": sparse.csr_array(R * np.nan)},
        "a row for each of the 3 rows": {"memberships": R[:, 0]},
        "must not all be zero": {"memberships": R * 0},
        "cannot be given with labels": {"memberships": R, "labels": [0, 0, 0]},
    }.items():
        with pytest.raises(ValueError, match=message):
            frequency_centroid(X, **options)
    with pytest.raises(ValueError, match="X has a negative"):
        frequency_centroid(-X, memberships=R)


@pytest.mark.parametrize(
    ("normalize", "size", "decades"),
    [
        (True, 1, 100),
        (False, 7, 100),
        (True, 7, 1),
        (False, 300, 1),
        (True, 300, 100),
    ],
)
def test_groups_in_batches_of_any_size(fallback_too, normalize, size, decades, rng):
    X, labels = counts(600, 11), rng.integers(5, size=600)
    weights = 10 ** rng.uniform(-decades, decades, 600) * (rng.random(600) < 0.95)
    halves = [CentroidAccumulator(normalize, 0.1, n_groups=5) for _ in range(2)]
    for i, part in enumerate(np.split(np.arange(600), range(size, 600, size))):
        halves[i % 2].update(X[part], weights[part], labels=labels[part])
    function = frequency_centroid if normalize else positive_centroid
    total = halves[0] + pickle.loads(pickle.dumps(halves[1]))
    close(total.centroid(), function(X, weights, labels=labels, smoothing=0.1))


def test_single_rows_change_no_other_accumulator():
    X = counts(3000, 6)
    sums = CentroidAccumulator(smoothing=0.1).update(X[:1])
    others = [copy.copy(sums), sum([sums])]
    for row in X[1:]:
        sums.update(row[None])
    close(sums.centroid(), frequency_centroid(X, smoothing=0.1), 2e-14)
    for other in others:
        close(other.centroid(), frequency_centroid(X[:1], smoothing=0.1))


def test_a_rejected_batch_changes_no_group():
    sums = CentroidAccumulator(n_groups=3).update([[1, 2], [0, 1]], labels=[0, 1])
    before = pickle.dumps(sums)
    for message, X, labels in [
        ("negative", [[1, 1], [1, -1]], [0, 0]),
        ("below n_groups=3", [[1, 1], [1, 1]], [0, 3]),
        ("in group 1, bin 0 is occupied", [[1, 1], [1, 1]], [0, 1]),
        ("needs the labels", [[1, 1]], None),
    ]:
        with pytest.raises(ValueError, match=message):
            sums.update(np.array(X), labels=labels)
        assert pickle.dumps(sums) == before
    assert np.isnan(sums.arithmetic_mean()).tolist() == [[False] * 2] * 2 + [[True] * 2]
    with pytest.raises(ValueError, match="made with n_groups"):
        CentroidAccumulator().update([[1, 1]], labels=[0])
    with pytest.raises(ValueError, match="different settings"):
        sums + CentroidAccumulator(n_groups=2)
