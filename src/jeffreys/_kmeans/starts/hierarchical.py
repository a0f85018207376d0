"""The start for many rows: bisect a coreset, merge the leaves, and run restricted iterations.

docs/internals/start.md describes it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from jeffreys._data import RAW, DenseBlock, LocalDataset, RowBlock
from jeffreys._kmeans.problem import Problem
from jeffreys._kmeans.restricted import Lengths, RestrictedRun
from jeffreys._kmeans.starts import greedy
from jeffreys._kmeans.starts.coreset import Samples, samples
from jeffreys._kmeans.starts.simple import centers_of_partition
from jeffreys._metrics import Metric
from jeffreys._search import Bisection, SplitTree, nearest_others
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

ENOUGH_ROWS = 256  # for each cluster, with which a fast fit iterates only on its sample
# The most iterations of travel, and the share of the loss that one must gain.
ON_SAMPLE, ON_ALL = (40, 2e-4), (20, 5e-4)
FAST_ON_SAMPLE, FAST_ON_ALL = (20, 1e-3), (12, 3e-3)
SETTLING_ROWS, MAX_SETTLING = 10, 200  # of a cluster, for each iteration; and the most iterations


def applies(problem: Problem) -> bool:
    return problem.options.k > 1 and not greedy.applies(problem)


class Finished(NamedTuple):
    centers: Floats
    sums: ClusterSums  # whose centroids they are. Only the ratios of their weights have meaning
    rows: int  # in the sums
    loss: float  # of those rows

    @classmethod
    def of(cls, run: RestrictedRun, k: int, rows: int) -> Self:
        """If the rows made fewer than k clusters, the rest have copies of their centers."""
        found, sums = len(run.centers), ClusterSums.zeros(k, run.sums.d, run.sums.roots)
        sums.packed[:found] = run.sums.packed
        return cls(run.centers[np.arange(k) % found], sums, rows, run.losses[-1])


def starts(problem: Problem) -> Iterator[Floats]:
    return iter([run.centers for run in runs(problem)])


def runs(problem: Problem) -> list[Finished]:
    problem.progress.show("sampling rows for the start")
    drawn = samples(problem)
    # All at once, so that the exact loop can have the samples' memory.
    return [_run(problem, drawn) for _ in range(problem.options.runs)]


def _run(problem: Problem, drawn: Samples) -> Finished:
    (data, options, _, pool, progress), k, sample = problem, problem.options.k, drawn.large
    centers, tree = clusters_of(drawn.coreset, problem)
    lengths = Lengths.measured(drawn.coreset, centers, data, pool)
    if sample:
        some = replace(data, dataset=LocalDataset(sample, pool))
        run = RestrictedRun(some, centers, tree, lengths, pool, progress.within("sample: "))
        run.travel(*(FAST_ON_SAMPLE if options.fast else ON_SAMPLE))
        if options.fast and drawn.large_size >= ENOUGH_ROWS * k:
            return Finished.of(run, k, drawn.large_size)
        # Their last bits depend on whether the sample is a copy, and a stepwise update keeps them.
        fractions, exponents = np.frexp(run.centers)
        centers = np.ldexp(fractions.astype(np.float32).astype(float), exponents)
    run = RestrictedRun(data, centers, tree, lengths, pool, progress)
    most, tol = FAST_ON_ALL if options.fast else ON_ALL
    settles = not options.fast and options.tol < tol and options.max_iter > most
    # After a sample, rows that settle among all the centers have no way to go.
    if not (settles and sample and lengths.settling == len(centers)):
        run.travel(min(most, options.max_iter), max(tol, options.tol))
    if settles:
        # Hartigan's rule soon brings small clusters to rest.
        most = min(data.stats.rows // (SETTLING_ROWS * k), MAX_SETTLING, options.max_iter)
        run.settle(max(most, 6), max(options.tol, 1e-7))
    return Finished.of(run, k, data.stats.rows)


# Clusters of a sample, by splitting it into more than k leaves and merging those.
#
# A split high in the tree may cut through a cluster, and merging joins the pieces again.

SPARE_SHARE, MIN_SPARE = 0.25, 48  # of the leaves beyond k, at first
MAX_LEAVES = 4  # for each cluster
MAX_ROUNDS = 8
# Another round follows if one of these would gain more than its share of the loss:
STRAYS_GAIN = 0.04  # to move the rows that went down a wrong branch
SPLITS_GAIN = 0.002  # to make the splits that gain more than a merge has cost
LUMPY_GAIN = 0.3  # to split every leaf. Leaves then hold a few lumps each, which merging pairs best
SUSPECTS = 1 / 32  # of the rows: those of the greatest loss, among which strays are sought


def clusters_of(rows: RowBlock, problem: Problem) -> tuple[Floats, SplitTree]:
    """Return up to k centers, and a tree whose leaves have their numbers."""
    (data, _, rng, pool, progress), k = problem, problem.options.k
    spare, most = max(int(SPARE_SHARE * k), min(2 * k, MIN_SPARE)), MAX_LEAVES * k
    bisection, leaves = Bisection(rows, data.stats, data.metric, most, rng, pool), k + spare
    for round_number in range(1, MAX_ROUNDS + 1):
        bisection.grow(leaves, progress)
        labels, count = bisection.labels(), bisection.n_leaves
        centers = centers_of_partition(rows.replace(labels=labels), count, data.metric, pool)
        progress.show(f"merging {count} clusters into {k}")
        weights = np.bincount(labels, rows.weights).astype(float)
        centers, owners, dearest = merged(centers, weights, k, data.metric, pool)
        if round_number == MAX_ROUNDS or count <= k:
            break
        loss, strays_gain = _losses(rows, centers, owners[labels], problem)
        better = bisection.gains[bisection.gains > dearest] - dearest
        if strays_gain > STRAYS_GAIN * loss:
            bisection.restart(data.searcher(rows, k, pool).labels(centers))
        elif count < most and bisection.gains.sum() > LUMPY_GAIN * loss:
            leaves = min(2 * count, most)
        elif count < most and better.sum() > SPLITS_GAIN * loss:
            leaves = min(count + max(2 * len(better), spare), most)
        else:
            break
    return centers, bisection.tree(owners)


def _losses(
    rows: RowBlock, centers: Floats, labels: Labels, problem: Problem
) -> tuple[float, float]:
    """Return the loss, and how much less it would be if the suspects had their nearest centers."""
    data, weights = problem.data, np.asarray(rows.weights)
    losses = rows.divergences_to(centers, labels, data.metric.name)
    suspects = np.sort(np.argsort(-losses, kind="stable")[: int(SUSPECTS * rows.n) + 1])
    least = data.searcher(rows[suspects], len(centers), problem.pool).nearest(centers)[0][:, 0]
    gains = (losses[suspects] - least) * weights[suspects]
    return float(np.sum(losses * weights)), float(gains.sum())


PARTNERS = 4  # the nearest leaves, with which one may merge


class Merged(NamedTuple):
    centers: Floats
    labels: Labels  # of the leaves
    dearest: float  # the most that a merge added to the loss


def merged(centers: Floats, weights: Floats, k: int, metric: Metric, pool: Pool) -> Merged:
    """A merged center is the weighted mean of its leaves' centers."""
    count, centers, weights = len(centers), centers.copy(), weights.copy()
    owners, dearest = np.arange(count, dtype=np.int32), 0.0
    if count <= k:
        return Merged(centers, owners, dearest)
    # With so many partners each, the leaves fall into fewer than k connected sets.
    lists = nearest_others(centers, PARTNERS + 2 * count // k, metric, pool)
    pairs = np.column_stack([np.repeat(owners, lists.shape[1]), lists.ravel()])
    costs, stale = np.zeros(len(pairs)), np.ones(count, bool)
    while count > k:
        pairs = np.sort(owners[pairs], axis=1)
        kept = np.unique(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1], return_index=True)[1]
        kept = kept[pairs[kept, 0] != pairs[kept, 1]]
        pairs, costs = pairs[kept], costs[kept]
        renewed = np.flatnonzero(stale[pairs].any(axis=1))
        costs[renewed] = _costs(centers, weights, pairs[renewed], metric, pool)
        chosen = _cheapest_apart(pairs, costs, count - k, len(centers))
        (a, b), dearest = pairs[chosen].T, max(dearest, float(costs[chosen].max()))
        weights[a] += weights[b]
        pull = np.minimum(weights[b] / weights[a], 0.999)  # at 1, rounding could empty a bin
        centers[a] += (centers[b] - centers[a]) * pull[:, None]
        moved = np.arange(len(centers), dtype=np.int32)
        moved[b], stale[:], stale[a] = a, False, True
        owners, count = moved[owners], count - len(chosen)
    left, labels = np.unique(owners, return_inverse=True)
    return Merged(centers[left], labels.astype(np.int32), dearest)


def _costs(centers: Floats, weights: Floats, pairs: Array, metric: Metric, pool: Pool) -> Floats:
    def gaps(span: tuple[int, int]) -> Floats:
        a, b = pairs[slice(*span)].T
        return DenseBlock(centers[a], RAW, "centers").divergences_to(centers, b.copy(), metric.name)

    found = np.concatenate(list(pool.map(gaps, cut(len(pairs), 2**17 / centers.shape[1]))))
    return np.asarray(found / (1 / weights[pairs]).sum(axis=1))


def _cheapest_apart(pairs: Array, costs: Floats, most: int, count: int) -> Array:
    """Of the `most` cheapest pairs, return those that are the cheapest of both their clusters."""
    order = np.argsort(costs, kind="stable")[:most]
    firsts = np.full(count, most)
    np.minimum.at(firsts, pairs[order], np.arange(len(order))[:, None])
    return order.compress((firsts[pairs[order]] == np.arange(len(order))[:, None]).all(axis=1))
