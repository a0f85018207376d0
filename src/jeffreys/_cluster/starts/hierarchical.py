"""The start for many rows: bisect a coreset, merge the leaves, and run restricted iterations.

docs/internals/start.md describes it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from jeffreys._cluster.restricted.lengths import Lengths
from jeffreys._cluster.restricted.loop import RestrictedRun
from jeffreys._cluster.starts import greedy
from jeffreys._cluster.starts.problem import Problem
from jeffreys._cluster.starts.samples import Samples, samples
from jeffreys._cluster.starts.splitting import clusters_of
from jeffreys._data import LocalDataset
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.types import Floats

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
