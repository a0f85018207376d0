"""Data and helpers for the tests."""

import copy
import os
import subprocess
import sys
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import jeffreys
from jeffreys import _backend
from jeffreys._kmeans import compiled
from jeffreys._kmeans.lloyd import Lloyd
from jeffreys._metrics import METRICS
from photographs import gray_counts, random_patches

ROOT = Path(__file__).parents[1]
COMPILED = _backend.available[1:]
EXACT = ["halley", "fixed-point", "bisection"]
APPROXIMATE = ["normalized", "veldhuis", "fisher-rao", "gauss-bregman"]
MODES = ["frequency", "positive", "normalized", "variational"]
# A classifier or a search refuses such a row, unless it has a pseudocount.
CHECKS_WITH_BLANK_ROWS = dict.fromkeys(
    ["check_estimators_dtypes", "check_estimator_sparse_array", "check_estimator_sparse_matrix"],
    "it asks about a row with no counts",
)


@contextmanager
def using(name):
    before = _backend.name
    _backend.use(name)
    try:
        yield
    finally:
        _backend.use(before)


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
FINITE = [name for name, metric in METRICS.items() if metric.finite]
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


@contextmanager
def python_loop():
    """Turn the compiled fit off. The list that this yields says when it would have run."""
    answers, suits = [], compiled.applies
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "applies", lambda *given: answers.append(suits(*given)))
        yield answers


def same_fit(got, expected):
    for field in "centers", "labels", "history", "converged", "smoothing":
        same(getattr(got, field), getattr(expected, field))


def kmeans_with_falling_loss(*arguments, **options):
    """Fit with the loop's own guard off, and check the losses as it found them, in every run.

    `history` cannot show a rise. docs/internals/mathematics.md has the bound on rounding. If the
    compiled fit would take the call, it must give the same bits.
    """
    last, rises, find = {}, [], Lloyd._loss

    def watch(run, sums, centers, cancellation):
        loss, limits = find(run, sums, centers, cancellation), np.finfo(run.data.dtype)
        if (before := last.get(run)) is not None:
            size = run.update.losses(sums, centers)[1] + sums.mass() + before
            bound = 2.0**-45 * (run.data.stats.rows + 4096) * size + 4 * limits.eps * before
            rises.append(
                (loss - before, bound + 2.0**11 * limits.tiny * sums.weights.sum() * sums.d)
            )
        last[run] = loss
        return loss

    again = copy.deepcopy(options.get("random_state"))
    with python_loop() as declined, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Lloyd, "_loss", watch)
        patch.setattr(Lloyd, "_require_no_rise", lambda *_: None)
        result = jeffreys.kmeans(*arguments, **options)
    assert len(rises) >= result.n_iter
    assert [(rise, bound) for rise, bound in rises if not rise <= bound] == []
    if any(declined) and (again is not None or not isinstance(options.get("init", ""), str)):
        same_fit(jeffreys.kmeans(*arguments, **options | {"random_state": again}), result)
    return result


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
