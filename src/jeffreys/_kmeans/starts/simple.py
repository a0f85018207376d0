"""The starts of one step: random rows, random partitions and k-means++."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from jeffreys import _backend
from jeffreys._data import Preprocessing, RowBlock
from jeffreys._kmeans.lloyd import kernel_settings
from jeffreys._kmeans.problem import FitData, Problem, Start
from jeffreys._kmeans.update import centers_of_partition
from jeffreys._utils.types import Floats


def random_rows(problem: Problem) -> Iterator[Start]:
    """Yield k rows for each run, drawn by weight and without replacement."""
    data, options, rng, _, _ = problem
    weights = data.dataset.all_weights()
    for _ in range(options.runs):
        if weights is None:
            numbers = rng.choice(data.dataset.n, options.k, replace=False)
        else:  # the rows with the k least of exponential / weight are such a draw
            keys = np.log(rng.standard_exponential(len(weights))) - np.log(weights)
            numbers = np.argpartition(keys, options.k - 1)[: options.k]
        yield Start(data.dataset.take(np.sort(numbers)).prepared())


def random_partitions(problem: Problem) -> Iterator[Start]:
    """Yield, for each run, the centroids of k random groups of equal size."""
    data, options, rng, _, _ = problem
    weights = data.dataset.all_weights()
    counted = slice(None) if weights is None else weights > 0
    for _ in range(options.runs):
        labels = np.zeros(data.dataset.n, np.int32)
        labels[counted] = rng.permutation(np.arange(data.stats.rows, dtype=np.int32) % options.k)
        labeled = data.dataset.with_labels(labels)
        yield Start(centers_of_partition(data, labeled, options.k))


def plus_plus(problem: Problem) -> Iterator[Start]:
    """Yield the seeds of greedy k-means++ for each run."""
    data, options, rng, _, _ = problem
    rows = data.dataset.all_rows()
    for _ in range(options.runs):
        yield Start(plus_plus_of_stack(data, rows, options.k, [rng], [rows.preprocessing])[0])


def plus_plus_of_stack(
    data: FitData,
    rows: RowBlock,
    k: int,
    rngs: Sequence["np.random.Generator"],
    each_steps: Sequence[Preprocessing],
) -> Floats:
    """Cut the rows into equal problems, one for each generator, and return k seeds for each."""
    trials = 2 + int(math.log(k))  # candidates for each seed, as many as scikit-learn tries
    uniforms = np.array([rng.random((k, trials)) for rng in rngs])
    centers = np.empty((len(rngs), k, rows.d))
    settings = kernel_settings(data.stats, each_steps)
    _backend.search.plus_plus(
        rows.raw(), rows.preprocessing, rows.weights, settings, data.metric.name, uniforms, centers
    )
    return centers
