"""The annealed start, for sparse counts. docs/internals/start.md has the method.

A sparse row holds on to any center that it is part of. Here it is left out while it is scored, and
belongs softly to several clusters, so that it is free to move.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import Preprocessing, RowSampler, SparseBlock
from jeffreys._kmeans.compiled import SeedDraws
from jeffreys._kmeans.lloyd import best_run
from jeffreys._kmeans.problem import Problem
from jeffreys._kmeans.starts.simple import centers_of_partition
from jeffreys._metrics import metric_named
from jeffreys._utils.arrays import MIN_SAFE
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels

KL, FIRST_STEPS = metric_named("kl"), Preprocessing(0.0, 0.5, True)  # of the first fit
ITERATIONS, TOL = 30, 1e-3  # of that fit
PASSES = 20
FIRST_CERTAINTY, LAST_CERTAINTY = 0.5, 0.95  # the mean of a row's largest membership
PROBES = 1000  # the rows that set beta
LOG_BETAS, BISECTIONS = (-3.0, 21.0), 12
MAX_STORED, MAX_MEMBERSHIPS = 2**23, 2**22  # beyond either, a sample is annealed
CALL_PRODUCTS = 2**26  # of stored values and clusters, between two chances for Ctrl-C


def applies(problem: Problem) -> bool:
    return problem.options.k > 1


def starts(
    problem: Problem, plain_starts: Callable[[Problem], Iterator[Floats | SeedDraws]]
) -> Iterator[Floats]:
    (data, options, rng, pool, progress), k = problem, problem.options.k
    size = max(int(min(MAX_STORED / data.stats.stored, MAX_MEMBERSHIPS / k)), 20 * k)
    numbers, weights = RowSampler(data.dataset.n, data.dataset.all_weights()).draw(size, rng)
    sample = data.dataset.take_sparse(numbers).replace(weights=weights)
    first = replace(data.of_rows(sample.with_preprocessing(FIRST_STEPS), pool), metric=KL)
    short = options._replace(
        mode="frequency",
        init="k-means++",
        runs=1,
        max_iter=ITERATIONS,
        tol=TOL,
        metric=KL,
        splits=False,
    )
    inner = Problem(first, short, rng, pool, progress.within("seeds: "))
    rows = CountedRows.of(sample)
    for _ in range(options.runs):
        labels = best_run(first, short, plain_starts(inner), pool, inner.progress).labels
        if len(rows.numbers) > k:
            labels = np.array(labels)
            labels[rows.numbers] = annealed(rows, labels[rows.numbers], inner)
        labeled = sample.with_preprocessing(data.dataset.preprocessing).replace(labels=labels)
        yield centers_of_partition(labeled, k, data.metric, pool)


class CountedRows(NamedTuple):
    """The frequencies of the rows that have counts, as the kernel takes them."""

    starts: Array
    bins: Array
    shares: Floats
    weights: Floats  # with a mean of 1. A row's grows as the root of its total
    left_out: Floats  # the part of a row's weight that leaves its clusters while it is scored
    numbers: Array
    d: int

    @classmethod
    def of(cls, rows: SparseBlock) -> Self:
        numbers, totals = np.flatnonzero(~rows.is_blank()), rows.totals()
        starts, shares = np.append(rows.starts[numbers], rows.starts[-1]), rows.frequencies().data
        new_bins, new_shares = np.empty_like(rows.bins), np.empty_like(shares)
        _backend.sums.order_by_share(starts, rows.bins, shares, new_bins, new_shares)
        weights = np.sqrt(totals[numbers].clip(max=np.finfo(float).max))
        if len(numbers):
            weights /= weights.max()
            weights *= 1 if rows.weights is None else rows.weights[numbers]
            weights = np.maximum(weights, MIN_SAFE)
            weights /= weights.mean()
        left_out = weights
        if rows.weights is not None and len(numbers):
            # A heavy row stands for several usual ones, of which all but one stay in the cluster.
            given = rows.weights[numbers]
            left_out = weights * np.minimum(np.median(given) / given, 1)
        return cls(starts, new_bins, new_shares, weights, left_out, numbers, rows.d)


def annealed(rows: CountedRows, labels: Labels, problem: Problem) -> Array:
    """Return better labels than these."""
    n, k, rng = len(labels), problem.options.k, problem.rng
    memberships, scores, lengths = np.zeros((n, k)), np.empty((n, k)), np.diff(rows.starts)
    memberships[np.arange(n), labels] = 1
    cells = rows.bins.astype(np.intp) * k + np.repeat(labels, lengths)
    sums = np.bincount(cells, rows.shares * np.repeat(rows.weights, lengths), rows.d * k)
    totals = np.bincount(labels, rows.weights, k)
    state: tuple[Any, Any, Any, Any] = memberships, sums.reshape(rows.d, k), totals, scores
    calls = cut(n, CALL_PRODUCTS * n / len(cells) / k)

    def visit(order: Array, beta: float) -> None:
        for first, last in calls:
            problem.pool.checkpoint()
            _backend.sums.anneal(*rows[:5], order[first:last], beta, *state)

    order = rng.permutation(n)
    visit(order[:PROBES], 0.0)
    for number, certainty in enumerate(np.linspace(FIRST_CERTAINTY, LAST_CERTAINTY, PASSES), 1):
        problem.progress.show(f"annealing, pass {number} of {PASSES}")
        beta, order = _beta_for(scores[order[:PROBES]], certainty), rng.permutation(n)
        visit(order, beta)
    visit(rng.permutation(n), math.inf)
    return _refilled(memberships.argmax(axis=1), labels, k)


def _beta_for(scores: Floats, certainty: float) -> float:
    """Return the beta at which the largest of softmax(beta * scores) has this mean."""
    gaps, (low, high) = np.ascontiguousarray(scores.T), LOG_BETAS
    gaps -= gaps.max(axis=0)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        largest = 1 / np.exp(np.maximum(math.exp(middle) * gaps, -40)).sum(axis=0)
        low, high = (middle, high) if largest.mean() < certainty else (low, middle)
    return math.exp(high)


def _refilled(labels: Array, first: Labels, k: int) -> Array:
    """Clusters that are much alike may melt into one. Part them again as the first fit did."""
    for empty in np.flatnonzero(np.bincount(labels, minlength=k) <= 1):
        cells, places, sizes = np.unique(
            labels * k + first, return_inverse=True, return_counts=True
        )
        by_size = np.argsort(-sizes, kind="stable")
        largest_of_each = np.unique(cells[by_size] // k, return_index=True)[1]
        if len(lesser := np.delete(by_size, largest_of_each)):
            labels[places == lesser[0]] = empty
    return labels
