"""A check on the main axes, which overlook small groups beside a large one.

Such a group is tight, so that one of its rows would serve it far better than its centre does. Rows
like that become seeds, and the clusters that are cheapest to merge make room for them.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jeffreys._cluster.lloyd.loop import best_run
from jeffreys._cluster.lloyd.stopping import LloydRun
from jeffreys._cluster.starts.coreset import CoresetSampler
from jeffreys._cluster.starts.greedy import weighted_draw
from jeffreys._cluster.starts.merging import merged
from jeffreys._cluster.starts.partition import centres_of_partition
from jeffreys._cluster.starts.problem import FEW_ROWS, Problem
from jeffreys._data import BLOCK_VALUES, LocalDataset, RowBlock, RowStats, SparseBlock
from jeffreys._metrics import Metric
from jeffreys._search import Searcher
from jeffreys._utils.floating import ignoring
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats, Labels

TRIALS, MOST_ROUNDS = 8, 4
ITERATIONS, TOL = 30, 1e-3  # of the fits that judge the two starts
LEAST_PROFIT = 0.005  # of the loss, for which it is worth making those fits
FAR_BETTER = 2 / 3  # of the loss. Seeded fits of few rows keep their results for less


class _Nearest(NamedTuple):
    centres: Floats
    stats: RowStats
    metric: Metric

    def descend(self, rows: RowBlock, pool: Pool) -> tuple[Floats, Labels]:
        losses, labels = self.best_two(rows, pool)
        return losses[:, 0], labels

    def best_two(self, rows: RowBlock, pool: Pool) -> tuple[Floats, Labels]:
        """On sparse rows, all the pairs cost less than the direct formula for two."""
        losses, labels = np.empty((rows.n, 2)), np.empty(rows.n, np.int32)

        def keep(first: int, values: Floats) -> None:
            span = slice(first, first + len(values))
            labels[span], losses[span] = values.argmin(axis=1), np.partition(values, 1)[:, :2]

        searcher = Searcher(rows, self.stats, len(self.centres), pool, metric=self.metric)
        searcher.each_band(self.centres, keep)
        return losses, labels


@ignoring("all")
def with_missed_groups(centres: Floats, sample: SparseBlock, problem: Problem) -> Floats:
    """Return the same centres, unless others prove far better."""
    data, k = problem.data, len(centres)
    # A generator of its own, so that a start that is good leaves no trace of this check.
    rng = np.random.default_rng(copy.deepcopy(problem.rng).integers(2**63))
    rows: RowBlock = sample
    if data.stats.rows > max(sample.n, FEW_ROWS):  # a plain sample may lack the whole group
        nearest = _Nearest(centres, data.stats, data.metric)
        sampler = CoresetSampler.by_weight(data)._replace(copied=BLOCK_VALUES)
        sampler = sampler.about(nearest, k, sample, problem.pool)
        rows = sampler.draw(data, max(sample.n // 8, 10 * k), rng)
    weights = np.ones(rows.n) if rows.weights is None else rows.weights
    if (mended := _swapped(centres, rows, weights, problem, rng)) is None:
        return centres
    new, old = _fitted(mended, rows, problem), _fitted(centres, rows, problem)
    for _ in range(MOST_ROUNDS - 1):
        if (mended := _swapped(new.centres, rows, weights, problem, rng)) is None:
            break
        new, last = _fitted(mended, rows, problem), new
        if not new.history[-1] < 0.9 * last.history[-1]:
            new = min(new, last, key=lambda run: run.history[-1])
            break
    gains = new.history[-1] < (1 - TOL) * old.history[-1]
    if data.stats.rows > FEW_ROWS:
        return (new if gains else old).centres
    far_better = new.history[-1] < FAR_BETTER * old.history[-1]
    parts_more = gains and _islands(sample, new.labels) > _islands(sample, old.labels)
    return new.centres if far_better or parts_more else centres


def _islands(rows: SparseBlock, labels: Labels) -> int:
    """Count the clusters that have counts, and share no bin with any other."""
    owners = np.repeat(labels, np.diff(rows.starts))
    some = np.zeros(rows.d, labels.dtype)
    some[rows.bins] = owners
    shared = np.zeros(rows.d, bool)
    shared[rows.bins[some[rows.bins] != owners]] = True
    return len(np.setdiff1d(owners, owners[shared[rows.bins]]))


def _fitted(centres: Floats, rows: RowBlock, problem: Problem) -> LloydRun:
    data = replace(problem.data, dataset=LocalDataset(rows, problem.pool))
    short = problem.options._replace(runs=1, max_iter=ITERATIONS, tol=TOL, fast=False)
    return best_run(data, short, [centres], problem.pool, Progress(False))


def _swapped(
    centres: Floats, rows: RowBlock, weights: Floats, problem: Problem, rng: "np.random.Generator"
) -> Floats | None:
    """Return centres with new seeds among them, or None if no row is worth a centre."""
    data, pool, k = problem.data, problem.pool, len(centres)
    losses, labels = _Nearest(centres, data.stats, data.metric).best_two(rows, pool)
    # To merge two clusters costs about half of what it costs to drop the centre of one.
    prices = np.sort(np.bincount(labels, (losses[:, 1] - losses[:, 0]) * weights, k)) / 2
    seeds, chosen, profit = data.searcher(rows, k, pool).seeds(), [], 0.0
    seeds.closest[:] = losses[:, 0]
    for price in prices[:-1]:
        if not 0 < (loss := (masses := seeds.closest * weights).sum()) < np.inf:
            break
        row = seeds.add_best(weighted_draw(masses, rng.random(TRIALS)))
        if not (gain := loss - (seeds.closest * weights).sum()) > price:
            break
        chosen.append(row)
        profit += gain - price
    if not profit > LEAST_PROFIT * (losses[:, 0] * weights).sum():
        return None
    more = np.vstack([centres, rows[np.array(chosen)].prepared()])
    used, ranks = np.unique(data.searcher(rows, len(more), pool).labels(more), return_inverse=True)
    leaves = rows.replace(labels=ranks.astype(np.int32))
    more = centres_of_partition(leaves, len(used), data.metric, pool)
    owners = merged(more, np.bincount(ranks, weights).astype(float), k, data.metric, pool).labels
    return centres_of_partition(rows.replace(labels=owners[ranks]), k, data.metric, pool)
