"""Clusters of a sample, by splitting it into more than k leaves and merging those.

A split high in the tree may cut through a cluster, and merging joins the pieces again.
"""

import numpy as np

from jeffreys._cluster.starts.merging import merged
from jeffreys._cluster.starts.partition import centers_of_partition
from jeffreys._cluster.starts.problem import Problem
from jeffreys._data import RowBlock
from jeffreys._search import Bisection, SplitTree
from jeffreys._utils.types import Floats, Labels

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
