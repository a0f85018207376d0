"""k-means++ for many rows: it seeds a coreset, which one pass over them draws."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd.loop import Lloyd
from jeffreys._cluster.starts.coreset import CoresetSampler
from jeffreys._cluster.starts.greedy import MOST_TRIALS, greedy_seeds, most_rows
from jeffreys._cluster.starts.problem import Problem
from jeffreys._data import LocalDataset, RowBlock, stacked
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats

ITERATIONS, TOL = 10, 1e-3  # on the sample
SMALL_SAMPLE = 1 / 32  # of the rows: iterations on it cost less than they save later


def suits(problem: Problem) -> bool:
    return problem.data.dataset.n > most_rows(problem.options.k)


def starts(problem: Problem) -> Iterator[Floats]:
    data, options, rng, pool, progress = problem
    size = max(20 * options.k, 2000)
    rows = seeded_coreset(data, options.k, size, rng, pool, progress)
    searcher = data.searcher(rows, options.k, pool)
    sample = replace(data, dataset=LocalDataset(rows, pool))
    short = options._replace(max_iter=ITERATIONS, tol=TOL)
    for _ in range(options.runs):
        # More candidates make up for fewer rows.
        centres = greedy_seeds(searcher, rng, progress, MOST_TRIALS).prepared()
        if size < SMALL_SAMPLE * data.dataset.n:
            centres = Lloyd(sample, short, pool, progress.within("seeds: ")).run(centres).centres
        yield centres


def seeded_coreset(
    data: FitData, k: int, size: int, rng: "np.random.Generator", pool: Pool, progress: Progress
) -> RowBlock:
    """Return about `size` rows, drawn about rough seeds that come from a plain sample."""
    progress.show("sampling rows for the seeds")
    sampler = CoresetSampler.by_weight(data)
    plain = data.searcher(sampler.draw(data, size // 2, rng), k, pool)
    seeds = greedy_seeds(plain, rng, progress.within("rough seeds: "), 2)
    sampler = sampler.about(seeds.prepared(), plain)
    assert sampler.rarities is not None
    # The seeds join as if drawn, or one that found a tiny cluster by luck could hide it.
    seeds = seeds.replace(weights=4 / size / (1 + sampler.rarities))
    return stacked([sampler.draw(data, size, rng), seeds])
