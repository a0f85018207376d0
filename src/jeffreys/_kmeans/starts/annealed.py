"""The annealed start, for sparse counts. docs/internals/start.md has the method.

A sparse row holds on to any center that it is part of. Here it is left out while it is scored, and
belongs softly to several clusters, so that it is free to move.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import LocalDataset, Preprocessing, RowBlock, SparseBlock
from jeffreys._kmeans.lloyd import best_run
from jeffreys._kmeans.problem import Problem, Start
from jeffreys._kmeans.starts.main_axes import SparseFactor
from jeffreys._kmeans.update import centers_of_partition
from jeffreys._metrics import metric_named, total_loss
from jeffreys._utils.floating import MIN_SAFE
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

# The first fit is under KL, which is the cheapest on sparse rows and hardly minds its smoothing.
# It is short, since annealing goes on from it.
FIRST_METRIC = metric_named("kl")
FIRST_STEPS = Preprocessing(0.0, 0.5, True)
FIRST_MAX_ITER = 30
FIRST_TOL = 1e-3
# Over so many passes, the mean of a row's largest membership rises from the first value, at which
# rows move freely, to the last, at which they hardly do.
PASSES = 20
FIRST_CERTAINTY = 0.5
LAST_CERTAINTY = 0.95
# Beta is set on so many rows, by a bisection of its log that ends within a percent.
PROBES = 300
LOG_BETAS = -3.0, 21.0
BISECTIONS = 12
# Beyond either of these a sample is annealed, which bounds the time and the memory. It keeps
# enough rows for each cluster to tell its bins.
MAX_STORED = 2**23
MAX_MEMBERSHIPS = 2**22
MIN_ROWS_PER_CLUSTER = 20
# The rows of a batch are scored at once, on all threads, and only then move between the sums. With
# so many batches in a pass, the topics are as good as if the rows moved one by one.
BATCHES = 8


def starts(problem: Problem, choose: Callable[[Problem], Iterable[Start]]) -> Iterator[Start]:
    """`choose` gives the starts of the first fit."""
    data, options, rng, pool, monitor = problem
    k = options.k
    size = int(min(MAX_STORED / data.stats.stored, MAX_MEMBERSHIPS / k))
    numbers, weights = data.dataset.sample(max(size, MIN_ROWS_PER_CLUSTER * k), rng)
    sample = data.dataset.take_sparse(numbers).replace(weights=weights)

    first_data = data.of_sample(sample.with_preprocessing(FIRST_STEPS), pool)
    first_options = options._replace(
        centroid="frequency",
        init="k-means++",
        runs=1,
        max_iter=FIRST_MAX_ITER,
        tol=FIRST_TOL,
        metric=FIRST_METRIC,
        splits=False,
    )
    first = Problem(
        replace(first_data, metric=FIRST_METRIC),
        first_options,
        rng,
        pool,
        monitor.within("seeds: "),
    )
    rows = CountedRows.of(sample)
    smoothed = sample.with_preprocessing(data.dataset.preprocessing)
    watch = None
    if monitor.is_watched:
        total_weight = data.true_loss(data.total_weight())
        watched = problem._replace(monitor=monitor.of_start(np.asarray, total_weight))
        watch = partial(_report, watched, smoothed, rows.numbers)
    for _ in range(options.runs):
        labels = np.array(best_run(first, choose(first)).labels)
        if len(rows.numbers) > k:
            labels[rows.numbers] = annealed(rows, labels[rows.numbers], first, watch)
        labeled = LocalDataset(smoothed.replace(labels=labels), pool)
        yield Start(centers_of_partition(data, labeled, k))


def _report(problem: Problem, sample: RowBlock, numbers: Array, stage: str, labels: Array) -> None:
    """Report a pass by the centroids of its clusters. The rows in `numbers` have `labels`."""
    data, options, _, _, monitor = problem

    @cache
    def labeled_and_centers() -> tuple[LocalDataset, Floats]:
        labeled = LocalDataset(sample[numbers].replace(labels=labels.astype(np.int32)), Pool(1))
        return labeled, centers_of_partition(data, labeled, options.k)

    def loss() -> float:
        labeled, centers = labeled_and_centers()
        weight = labeled.n if labeled.rows.weights is None else labeled.rows.weights.sum()
        return float(total_loss(labeled, centers, data.metric) / weight)

    monitor.iterated(stage, lambda: labeled_and_centers()[1], loss)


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
        numbers = np.flatnonzero(~rows.is_blank())
        starts = np.append(rows.starts[numbers], rows.starts[-1])
        shares = rows.frequencies().data
        new_bins = np.empty_like(rows.bins)
        new_shares = np.empty_like(shares)
        _backend.sums.order_by_share(starts, rows.bins, shares, new_bins, new_shares)
        weights = np.sqrt(rows.totals()[numbers].clip(max=np.finfo(float).max))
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


def annealed(
    rows: CountedRows,
    labels: Labels,
    problem: Problem,
    watch: Callable[[str, Array], None] | None = None,
) -> Array:
    """Return better labels than these. `watch` gets the name and the labels of each pass."""
    from scipy import sparse

    n = len(labels)
    k = problem.options.k
    rng = problem.rng
    matrix = sparse.csr_array((rows.shares, rows.bins, rows.starts), shape=(n, rows.d))
    order = rng.permutation(n)
    batches = [np.sort(order[first::BATCHES]) for first in range(min(BATCHES, n))]

    def transposed(batch: Array) -> SparseFactor:
        # One more bin, which is 1 in every row, makes the sums of the weights.
        bins = SparseFactor.of(matrix[batch].T)
        return SparseFactor(
            np.append(bins.starts, bins.starts[-1] + len(batch)),
            np.append(bins.columns, np.arange(len(batch), dtype=np.int32)),
            np.append(bins.values, np.ones(len(batch))),
        )

    by_bin = list(problem.pool.map(transposed, batches))

    memberships = np.zeros((n, k))
    memberships[np.arange(n), labels] = 1
    table = np.zeros((rows.d + 1, k))
    sums = table[:-1]
    totals = table[-1]
    scores = np.empty((n, k))

    def score(batch: Array, beta: float, changes: Floats | None) -> None:
        _backend.sums.anneal(*rows[:5], batch, beta, memberships, sums, totals, scores, changes)

    def visit_all(beta: float) -> None:
        for number in rng.permutation(len(batches)):
            changes = np.empty((len(batches[number]), k))
            score(batches[number], beta, changes)
            by_bin[number].add_product(changes, table)

    for number, batch in enumerate(batches):
        by_bin[number].add_product(memberships[batch] * rows.weights[batch, None], table)
    probes = order[:PROBES]
    score(probes, 0.0, None)
    for number, certainty in enumerate(np.linspace(FIRST_CERTAINTY, LAST_CERTAINTY, PASSES), 1):
        visit_all(_beta_for(scores[probes], certainty))
        if watch:
            watch(f"annealing pass {number} of {PASSES}", memberships.argmax(axis=1))
    visit_all(math.inf)
    return _refilled(memberships.argmax(axis=1), labels, k)


def _beta_for(scores: Floats, certainty: float) -> float:
    """Return the beta at which the largest of softmax(beta * scores) has this mean."""
    low, high = LOG_BETAS
    gaps = np.ascontiguousarray(scores.T)
    gaps = (gaps - gaps.max(axis=0)).astype(np.float32)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        largest = 1 / np.exp(np.maximum(math.exp(middle) * gaps, -40)).sum(axis=0)
        if largest.mean() < certainty:
            low = middle
        else:
            high = middle
    return math.exp(high)


def _refilled(labels: Array, first: Labels, k: int) -> Array:
    """Clusters that are much alike may melt into one. Part them again as the first fit did."""
    for empty in np.flatnonzero(np.bincount(labels, minlength=k) <= 1):
        # A cell is the rows that share both labels. The largest that is not the main one of its
        # cluster moves to the empty cluster.
        cells, places, sizes = np.unique(
            labels * k + first, return_inverse=True, return_counts=True
        )
        by_size = np.argsort(-sizes, kind="stable")
        largest_of_each = np.unique(cells[by_size] // k, return_index=True)[1]
        lesser = np.delete(by_size, largest_of_each)
        if len(lesser):
            labels[places == lesser[0]] = empty
    return labels
