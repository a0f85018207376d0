"""Data and helpers for the tests."""

import os
import subprocess
import sys
import tracemalloc
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import jeffreys
from jeffreys import _backend
from photographs import gray_counts, random_patches

ROOT = Path(__file__).parents[1]
COMPILED = _backend.available[1:]
# In the order of their numbers in cython_api.pxd.
METRICS = ["jeffreys", "kl", "jensen-shannon", "hellinger", "chi-squared"]
STEPPED = ["jensen-shannon", "chi-squared"]  # their centroids have no running sums
FINITE = [*STEPPED, "hellinger"]  # these stay finite where a bin is empty
EXACT = ["halley", "fixed-point", "bisection"]
APPROXIMATE = ["normalized", "veldhuis", "fisher-rao", "gauss-bregman"]
MODES = ["frequency", "positive", "normalized", "variational"]
# A classifier or a search refuses such a row, unless it has a pseudocount.
CHECKS_WITH_BLANK_ROWS = dict.fromkeys(
    ["check_estimators_dtypes", "check_estimator_sparse_array", "check_estimator_sparse_matrix"],
    "it asks about a row with no counts",
)


def close(got, expected, rtol=1e-13):
    assert np.shape(got) == np.shape(expected)
    np.testing.assert_allclose(got, expected, rtol=rtol, atol=0, equal_nan=False)


def same(got, expected):
    assert np.shape(got) == np.shape(expected)
    np.testing.assert_array_equal(got, expected)


@cache
def counts(n, d):
    """Real histograms. They are read-only, so a function that changes its input fails."""
    X = gray_counts(random_patches(n), d)
    X.flags.writeable = False
    return X


def patches(n, d):
    X = counts(n, d) + 0.5
    return X / X.sum(axis=1, keepdims=True)


def hard_rows(kind, n, d):
    rng = np.random.default_rng(3)
    base = patches(12, d)[rng.integers(12, size=n)]
    return {
        "patches": lambda: patches(n, d),
        "near-duplicates": lambda: base * (1 + 1e-9 * rng.normal(size=(n, d))),
        "float32 spacing": lambda: base * (1 + 3e-6 * rng.normal(size=(n, d))),
        "at the screen's margin": lambda: base * (1 + 2e-3 * rng.normal(size=(n, d))),
        "peaked": lambda: rng.dirichlet(np.full(d, 0.03), n) + 1e-15,
        "at the sweep's margin": lambda: base * (1 + 3e-5 * rng.normal(size=(n, d))),
        "below float32": lambda: rng.dirichlet(np.full(d, 0.01), n) + 1e-250,
        "huge totals": lambda: patches(n, d) * 10 ** rng.uniform(-22, 23, (n, 1)),
        "large counts": lambda: rng.poisson(base * 1e12),
        "float32": lambda: patches(n, d).astype(np.float32),
        "unnormalized": lambda: patches(n, d) * 10 ** rng.uniform(-18, 18, (n, 1)),
        "ties": lambda: rng.integers(1, 4, (n, d)),
    }[kind]()


kinds = pytest.mark.parametrize(
    "kind",
    [
        *("patches", "near-duplicates", "float32 spacing", "at the screen's margin", "peaked"),
        *("large counts", "float32", "unnormalized", "ties"),
        *("at the sweep's margin", "below float32", "huge totals"),
    ],
)


def documents(n, d, topics=4, length=40, seed=0):
    """Return the word counts of documents from a few topics, and each one's topic."""
    rng = np.random.default_rng(seed)
    words, labels = rng.dirichlet(np.full(d, 0.05), topics), rng.integers(topics, size=n)
    return rng.multinomial(1 + rng.poisson(length, n), words[labels]), labels


def matrices(decades=6, rows=8, bins=19):
    shapes = st.tuples(st.integers(1, rows), st.integers(2, bins))
    return arrays(float, shapes, elements=st.floats(-decades, decades)).map(lambda t: 10.0**t)


each_metric = pytest.mark.parametrize("metric", METRICS)
other_metrics = pytest.mark.parametrize("metric", [name for name in METRICS if name != "jeffreys"])
finite_metrics = pytest.mark.parametrize("metric", FINITE)
forms = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])


# The searches, on rows as they are.
AS_GIVEN = {"normalize": False, "smoothing": 0}
nearest_as_given = partial(jeffreys.nearest, **AS_GIVEN)
index_as_given = partial(jeffreys.NeighborIndex, **AS_GIVEN)


def hidden_masses(X, mean):
    """What each row's empty bins could be hiding, by the formula in the manual."""
    p = X / np.maximum(np.sum(X, axis=1, keepdims=True), 1e-300)
    least = p.min(axis=1, where=p > 0, initial=1, keepdims=True)
    return np.sum(np.minimum(mean, least), axis=1, where=p == 0) * p.any(axis=1)


def mean_shares(X, weights=None):
    X = np.asarray(X, float)
    weights = X.any(axis=1) * (1.0 if weights is None else weights)
    return np.average(X / np.maximum(X.sum(axis=1, keepdims=True), 1e-300), 0, weights)


def auto_smoothing(X, weights=None):
    X = np.asarray(X, float)
    counted = X.any(axis=1) * (1.0 if weights is None else weights)
    mass = np.average(hidden_masses(X, mean_shares(X, weights)), weights=counted)
    return mass / (1 + mass)


def as_new_rows(rows, fitted=None, centers=None, **steps):
    """Prepare rows as "auto" does: after a fit to some rows, or else for bare centers."""
    rows, mean = np.asarray(rows, float), mean_shares(centers if fitted is None else fitted)
    largest = 0 if fitted is None else hidden_masses(np.asarray(fitted, float), mean).max()
    least = 0 if fitted is None else auto_smoothing(fitted)
    excess = np.maximum(hidden_masses(rows, mean) - largest, 0)
    shares = np.maximum(excess / (1 + excess), least)
    pairs = zip(rows, shares, strict=True)
    return np.array([jeffreys.smooth(row, smoothing=share, **steps) for row, share in pairs])


def all_pairs(X, Y, metric="jeffreys"):
    # A row at a time, since broadcasting both sides spends most of its time on copies.
    X, Y = np.asarray(X, float), np.asarray(Y, float)
    if len(X) < len(Y):
        return np.stack([jeffreys.divergence(x, Y, metric=metric) for x in X])
    return np.stack([jeffreys.divergence(X, y, metric=metric) for y in Y], axis=1)


def same_fit(got, expected):
    for field in "centers", "labels", "history", "converged", "smoothing":
        same(getattr(got, field), getattr(expected, field))


def prepared(X, fit):
    """Return the rows as the fit saw them."""
    steps = {name: getattr(fit, name) for name in ("smoothing", "pseudocount", "background")}
    rows = X.toarray() if sparse.issparse(X) else X
    return jeffreys.smooth(np.asarray(rows, float), normalize=fit.centroid != "positive", **steps)


def assert_loss_falls(X, k, weights=None, **options):
    """Cut a fit short after each of its first iterations, and add up the losses row by row.

    `history` would not do, since a fit takes back a step that raises the loss.
    """
    fit = jeffreys.kmeans(X, k, weights, **options | {"max_iter": 1})
    rows, start, losses = prepared(X, fit), fit.centers, []
    row_weights = np.ones(len(rows)) if weights is None else weights
    used = row_weights > 0
    for max_iter in range(1, 5):
        own = jeffreys.divergence(rows[used], fit.centers[fit.labels[used]], metric=fit.metric)
        losses.append(row_weights[used] @ own)
        steps = {"init": start, "max_iter": max_iter}
        if fit.metric in STEPPED:
            # Only a fit's last update is exact, so a longer fit takes another path.
            steps = {"init": fit.centers, "max_iter": 1}
        fit = jeffreys.kmeans(X, k, weights, **options | steps | {"tol": 0, "n_init": 1})
    for before, after in pairwise(losses):
        assert after <= before * (1 + 1e-12) + 1e-25


def peak_and_result(call, X):
    """Return the most bytes that call(X) held at once, and its result."""
    tracemalloc.start()
    try:
        result = call(X)
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()


def python(*arguments, cwd=None, check=True, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done
