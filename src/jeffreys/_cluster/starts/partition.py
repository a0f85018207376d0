"""A start from the centroids of a random partition."""

from collections.abc import Iterator

import numpy as np

from jeffreys._cluster.starts.at_hand import rows_at_hand
from jeffreys._cluster.starts.problem import Problem
from jeffreys._data import LocalDataset, RowBlock
from jeffreys._metrics import Metric
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats


def starts(problem: Problem) -> Iterator[Floats]:
    rows, k = rows_at_hand(problem), problem.options.k
    usable, metric, pool = rows.has_weight(), problem.data.metric, problem.pool
    for _ in range(problem.options.runs):
        labels = np.zeros(rows.n, np.int32)
        labels[usable] = problem.rng.permutation(np.arange(usable.sum(), dtype=np.int32) % k)
        yield centers_of_partition(rows.replace(labels=labels), k, metric, pool)


def centers_of_partition(rows: RowBlock, k: int, metric: Metric, pool: Pool) -> Floats:
    """Return k centroids of labeled rows. Where labels are unused, centroids are repeated."""
    sums = metric.group_sums(LocalDataset(rows, pool), k)
    a, m = (mean[np.resize(np.flatnonzero(sums.has_weight()), k)] for mean in sums.means())
    return metric.centers_of_means(a, m, rows.preprocessing.normalize, pool)
