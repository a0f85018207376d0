"""The start for all but small problems. docs/internals/start.md describes it.

It splits a coreset into more than k leaves, merges those down to k clusters, and then runs
restricted iterations: first on a sample, and then on all the rows.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RAW, DenseBlock, LocalDataset, RowBlock
from jeffreys._kmeans.monitor import Monitor
from jeffreys._kmeans.problem import Problem
from jeffreys._kmeans.restricted import ListLengths, RestrictedRun
from jeffreys._kmeans.starts.coreset import (
    CORESET_ROWS_PER_CLUSTER,
    MIN_CORESET_ROWS,
    Samples,
    draw_samples,
)
from jeffreys._kmeans.update import centers_of_partition
from jeffreys._metrics import Metric, metric_named
from jeffreys._search import Bisection, SplitTree, nearest_others
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats, Labels


class Budget(NamedTuple):
    """Of the coarse phase of the restricted iterations."""

    max_iter: int
    tol: float


# An iteration on the sample is cheap, so it gets more of them. A fast fit stops several times
# sooner, which costs it 1 to 3% of loss.
ON_SAMPLE = Budget(40, 2e-4)
ON_ALL_ROWS = Budget(20, 5e-4)
FAST_ON_SAMPLE = Budget(20, 2e-3)
FAST_ON_ALL_ROWS = Budget(12, 7e-3)
# The first iterations run on a sample with so many rows for each cluster, which place a center
# almost as all the rows would. Its copy has at most so many values, or else that share of the rows.
SAMPLED_ROWS = 256
MAX_SAMPLED_VALUES = 2**23
MAX_SAMPLED_SHARE = 1 / 16
# A sample with so many rows for each cluster takes the place of all the rows. They would move the
# centers too little for a fast fit to care, or to need more than the exact loop's few iterations.
ENOUGH_ROWS = 1024
FAST_ENOUGH_ROWS = 200
# A default fit takes such a sample only if it is at most this share of the rows. With a larger
# one, the exact loop's extra iterations would cost as much as the sample saves.
MAX_ENOUGH_SHARE = 1 / 4
# Where rows abound, it may be this many times as large, which spares the exact loop iterations.
MAX_ENOUGH_FACTOR = 4
# Hartigan's rule soon brings small clusters to rest. So the fine phase has one iteration for so
# many rows of a cluster, within these limits.
ROWS_PER_FINE_ITERATION = 10
MIN_FINE_ITERATIONS = 6
MAX_FINE_ITERATIONS = 200
# The restricted search works in float32, and cannot see a smaller gain.
MIN_FINE_TOL = 1e-7

# A split high in the tree may cut through a cluster, and merging joins the pieces again. So the
# tree has spare leaves: this share of k, or for a small k twice as many, up to this number.
SPARE_SHARE = 0.25
MIN_SPARE_LEAVES = 48
# These bound the time on rows that fall into very many distinct lumps.
MAX_LEAVES_PER_CLUSTER = 4
MAX_ROUNDS = 8
# The tree takes 32 bytes for each bin of a leaf. With so many in all, it gets no further leaves.
MAX_LEAF_BINS = 2**23
# Another round of splitting and merging follows if one of these would gain more than its share of
# the loss. The shares lie well above what rows without distinct lumps give.
STRAYS_GAIN = 0.04  # to move the rows that went down a wrong branch
SPLITS_GAIN = 0.002  # to make the splits that gain more than a merge has cost
LUMPY_GAIN = 0.3  # to split every leaf. Leaves then hold a few lumps each, which merging pairs best
# Strays are far from their centers, so only this share of the rows, the farthest, is searched.
SUSPECTED_SHARE = 1 / 32
# A leaf's cheapest merge is nearly always with one of so many nearest leaves.
PARTNERS = 4


class HierarchicalRun(NamedTuple):
    centers: Floats
    sums: ClusterSums  # whose centroids they are. Only the ratios of their weights have meaning
    rows: int  # in the sums
    loss: float  # of those rows

    @classmethod
    def of(cls, run: RestrictedRun, k: int, rows: int) -> Self:
        """If the rows made fewer than k clusters, the rest have copies of their centers."""
        found = len(run.centers)
        if found == k:
            return cls(run.centers, run.sums, rows, run.losses[-1])
        sums = ClusterSums.zeros(k, run.sums.d, run.sums.roots)
        sums.packed[:found] = run.sums.packed
        return cls(run.centers[np.arange(k) % found], sums, rows, run.losses[-1])


def runs(problem: Problem) -> list[HierarchicalRun]:
    """Make all the runs at once, so that the exact loop can have the samples' memory."""
    problem.monitor.show("sampling rows for the start")
    data = problem.data
    metric = metric_named(data.metric.stand_in or data.metric.name)
    problem = problem._replace(data=replace(data, metric=metric), monitor=_monitor(problem, metric))
    samples = draw_samples(problem, _sample_size(problem))
    return [_run(problem, samples) for _ in range(problem.options.runs)]


def _monitor(problem: Problem, metric: Metric) -> Monitor:
    """Return one for iterations that report a mean loss under `metric`, of up to k centers."""
    data, options, _, _, monitor = problem
    if not monitor.is_watched:
        return monitor
    # A stand-in is nearly a multiple of the true metric, which any two near rows show.
    row = DenseBlock(np.array([[0.49, 0.51]]), RAW, "X")
    center = np.array([[0.5, 0.5]])
    label = np.zeros(1, np.int32)
    true_value = row.divergences_to(center, label, data.metric.name).item()
    stand_in_value = row.divergences_to(center, label, metric.name).item()
    loss_factor = true_value / stand_in_value * data.true_loss(data.total_weight())

    def repeated_to_k(centers: Floats) -> Floats:
        return centers[np.arange(options.k) % len(centers)]

    return monitor.of_start(repeated_to_k, loss_factor)


def _sample_size(problem: Problem) -> int:
    """Return the rows of the sample that the first iterations run on, or 0 if none would pay."""
    k = problem.options.k
    n = problem.data.stats.rows
    room = max(MAX_SAMPLED_VALUES / problem.data.dataset.d, MAX_SAMPLED_SHARE * n)
    enough = ENOUGH_ROWS * k
    if enough <= min(room, MAX_ENOUGH_SHARE * n) and not problem.options.fast:
        return int(np.clip(MAX_SAMPLED_SHARE * n, enough, MAX_ENOUGH_FACTOR * enough))
    size = max(int(min(SAMPLED_ROWS * k, room)), MIN_CORESET_ROWS)
    # It must be well above the coreset, and well below all the rows.
    return size if 4 * CORESET_ROWS_PER_CLUSTER * k < size < n / 3 else 0


def _run(problem: Problem, samples: Samples) -> HierarchicalRun:
    data, options, _, pool, _ = problem
    centers, tree = _split_and_merge(samples.coreset, problem)
    lengths = ListLengths.measured(samples.coreset, centers, data, pool)
    budget = FAST_ON_ALL_ROWS if options.fast else ON_ALL_ROWS
    asks_for_more = options.tol < budget.tol and options.max_iter > budget.max_iter
    has_fine_phase = asks_for_more and not options.fast

    rows = 0  # that the latest run has iterated on
    if samples.large:
        rows = samples.large_size
        sampled = problem._replace(data=data.with_rows(samples.large, pool))
        run = RestrictedRun(sampled, centers, lengths, "on a sample")
        run.iterate_coarsely(tree, *(FAST_ON_SAMPLE if options.fast else ON_SAMPLE))
        centers = run.centers

    if rows < (FAST_ENOUGH_ROWS if options.fast else ENOUGH_ROWS) * options.k:
        rows = data.stats.rows
        run = RestrictedRun(problem, centers, lengths, "on all rows")
        # After a sample, the coarse phase adds nothing to a fine one whose list has every center.
        if not (has_fine_phase and samples.large and lengths.fine == len(centers)):
            max_iter = min(budget.max_iter, options.max_iter)
            run.iterate_coarsely(tree, max_iter, max(budget.tol, options.tol))

    if has_fine_phase:
        max_iter = rows // (ROWS_PER_FINE_ITERATION * options.k)
        max_iter = max(min(max_iter, MAX_FINE_ITERATIONS, options.max_iter), MIN_FINE_ITERATIONS)
        run.iterate_finely(max_iter, max(options.tol, MIN_FINE_TOL))
    return HierarchicalRun.of(run, options.k, rows)


def _split_and_merge(rows: RowBlock, problem: Problem) -> tuple[Floats, SplitTree]:
    """Return up to k centers, and a tree whose leaves have their numbers."""
    data, options, rng, pool, monitor = problem
    k = options.k
    spare = max(int(SPARE_SHARE * k), min(2 * k, MIN_SPARE_LEAVES))
    max_leaves = min(MAX_LEAVES_PER_CLUSTER * k, MAX_LEAF_BINS // rows.d)
    bisection = Bisection(rows, data.stats, data.metric, rng, pool)
    wanted = k + spare
    for round in range(1, MAX_ROUNDS + 1):
        monitor.show(f"splitting a sample into {wanted} clusters")
        bisection.grow(wanted)
        labels = bisection.labels()
        leaves = bisection.n_leaves
        labeled = LocalDataset(rows.replace(labels=labels), pool)
        centers = centers_of_partition(data, labeled, leaves)

        monitor.show(f"merging {leaves} clusters into {k}")
        weights = np.bincount(labels, rows.weights).astype(float)
        centers, owners, max_cost = _merge(centers, weights, k, data.metric, pool)
        if round == MAX_ROUNDS or leaves <= k:
            break

        loss, strays_gain = _loss_and_strays_gain(rows, centers, owners[labels], problem)
        profits = bisection.gains[bisection.gains > max_cost] - max_cost
        if strays_gain > STRAYS_GAIN * loss:
            bisection.restart(data.searcher(rows, k, pool).labels(centers))
        elif leaves < max_leaves and bisection.gains.sum() > LUMPY_GAIN * loss:
            wanted = min(2 * leaves, max_leaves)
        elif leaves < max_leaves and profits.sum() > SPLITS_GAIN * loss:
            wanted = min(leaves + max(2 * len(profits), spare), max_leaves)
        else:
            break
    return centers, bisection.tree(owners)


def _loss_and_strays_gain(
    rows: RowBlock, centers: Floats, labels: Labels, problem: Problem
) -> tuple[float, float]:
    """Return the loss, and how much less it would be if the suspects had their nearest centers."""
    weights = np.asarray(rows.weights)
    losses = rows.divergences_to(centers, labels, problem.data.metric.name)
    count = int(SUSPECTED_SHARE * rows.n)
    suspects = np.sort(np.argpartition(-losses, count)[: count + 1])
    searcher = problem.data.searcher(rows[suspects], len(centers), problem.pool)
    gains = (losses[suspects] - searcher.nearest(centers)[0][:, 0]) * weights[suspects]
    return float(np.sum(losses * weights)), float(gains.sum())


def _merge(
    centers: Floats, weights: Floats, k: int, metric: Metric, pool: Pool
) -> tuple[Floats, Labels, float]:
    """Merge leaves down to k clusters, the cheapest pairs first. It changes its two arrays.

    Return the clusters' centers, each leaf's cluster, and the most that a merge has cost.
    """
    leaves = len(centers)
    owners = np.arange(leaves, dtype=np.int32)
    if leaves <= k:
        return centers, owners, 0.0
    # With so many partners each, the leaves fall into fewer than k connected sets.
    partners = nearest_others(centers, PARTNERS + 2 * leaves // k, metric, pool)[:, 1:].copy()
    merging = centers, weights, partners, metric.name
    max_cost = _backend.search.merge_leaves(*merging, leaves - k, owners)
    left, labels = np.unique(owners, return_inverse=True)
    return centers[left], labels.astype(np.int32), max_cost
