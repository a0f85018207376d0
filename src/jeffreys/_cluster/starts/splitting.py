"""Clusters of a sample, by splitting it into more than k leaves and merging those.

A split high in the tree may cut through a cluster, and merging joins the pieces again.
"""

import numpy as np

from jeffreys._cluster.starts.merging import merged
from jeffreys._cluster.starts.partition import centres_of_partition
from jeffreys._cluster.starts.problem import Problem
from jeffreys._data import RowBlock
from jeffreys._search import Bisection, SplitTree
from jeffreys._utils.floating import ignoring
from jeffreys._utils.types import Floats, Labels

SPARE_SHARE, LEAST_SPARE = 0.25, 48  # of the leaves beyond k, at first
MOST_LEAVES = 4  # for each cluster
MOST_ROUNDS = 8
# Another round follows if one of these would gain more than its share of the loss:
STRAYS_GAIN = 0.04  # to move the rows that went down a wrong branch
SPLITS_GAIN = 0.002  # to make the splits that gain more than a merge has cost
LUMPY_GAIN = 0.3  # to split every leaf. Leaves then hold a few lumps each, which merging pairs best
SUSPECTS = 1 / 32  # of the rows: those of the greatest loss, among which strays are sought


@ignoring("all")
def clusters_of(rows: RowBlock, problem: Problem) -> tuple[Floats, SplitTree]:
    """Return up to k centres, and a tree whose leaves have their numbers."""
    (data, _, rng, pool, progress), k = problem, problem.options.k
    spare, most = max(int(SPARE_SHARE * k), min(2 * k, LEAST_SPARE)), MOST_LEAVES * k
    bisection, leaves = Bisection(rows, data.stats, data.metric, most, rng, pool), k + spare
    for round_number in range(1, MOST_ROUNDS + 1):
        bisection.grow(leaves, progress)
        labels, count = bisection.labels(), bisection.n_leaves
        centres = centres_of_partition(rows.replace(labels=labels), count, data.metric, pool)
        progress.show(f"merging {count} clusters into {k}")
        weights = np.bincount(labels, rows.weights).astype(float)
        centres, owners, dearest = merged(centres, weights, k, data.metric, pool)
        if round_number == MOST_ROUNDS or count <= k:
            break
        loss, strays_gain = _losses(rows, centres, owners[labels], problem)
        better = bisection.gains[bisection.gains > dearest] - dearest
        if strays_gain > STRAYS_GAIN * loss:
            bisection.restart(data.searcher(rows, k, pool).labels(centres))
        elif count < most and bisection.gains.sum() > LUMPY_GAIN * loss:
            leaves = min(2 * count, most)
        elif count < most and better.sum() > SPLITS_GAIN * loss:
            leaves = min(count + max(2 * len(better), spare), most)
        else:
            break
    return centres, bisection.tree(owners)


def _losses(
    rows: RowBlock, centres: Floats, labels: Labels, problem: Problem
) -> tuple[float, float]:
    """Return the loss, and how much less it would be if the suspects had their nearest centres."""
    data, weights = problem.data, np.asarray(rows.weights)
    losses = rows.divergences_to(centres, labels, data.metric.name)
    suspects = np.sort(np.argsort(-losses, kind="stable")[: int(SUSPECTS * rows.n) + 1])
    least = data.searcher(rows[suspects], len(centres), problem.pool).nearest(centres)[0][:, 0]
    gains = (losses[suspects] - least) * weights[suspects]
    return float(np.sum(losses * weights)), float(gains.sum())
