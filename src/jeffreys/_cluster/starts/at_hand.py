"""The rows in this process that a start draws from: all of them, or else a sample."""

import numpy as np

from jeffreys._cluster.starts.coreset import CoresetSampler
from jeffreys._cluster.starts.problem import FEW_ROWS, Problem
from jeffreys._data import LocalDataset, RowBlock


def rows_at_hand(problem: Problem, most: int = FEW_ROWS, size: int | None = None) -> RowBlock:
    """Rows that are elsewhere are fetched if they are at most `most`; or else about `size` are."""
    data, dataset = problem.data, problem.data.dataset
    if isinstance(dataset, LocalDataset):
        return dataset.rows
    if dataset.n <= most:
        return dataset.take(np.arange(dataset.n))
    problem.progress.show("sampling rows for the seeds")
    sampler = CoresetSampler.by_weight(data)
    return sampler.draw(data, size or max(40 * problem.options.k, 2000), problem.rng)
