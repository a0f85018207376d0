"""Starting centres, from rows in this process."""

import math
from typing import get_args

import numpy as np

from jeffreys._data import LocalDataset, RowBlock
from jeffreys._metrics import Metric
from jeffreys._search import Searcher
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Start

STARTS = get_args(Start)
MOST_TRIALS = 16  # candidates for a seed: the screen takes them in one panel


def seed(searcher: Searcher, start: str, rng: "np.random.Generator", progress: Progress) -> Floats:
    """Return k centres for the searcher's rows."""
    rows, k = searcher.rows, searcher.k
    if start == "random-partition":
        return centres_of_partition(
            _random_partition(rows, k, rng), k, searcher.pool, searcher.metric
        )
    if start == "random":
        return rows[_random_rows(rows, k, rng)].prepared()
    return greedy_seeds(searcher, rng, progress, min(2 + int(math.log(k)), MOST_TRIALS)).prepared()


def _random_rows(rows: RowBlock, k: int, rng: "np.random.Generator") -> Array:
    # The k least of exponential / weight are a weighted draw without replacement.
    usable = np.flatnonzero(rows.has_weight())
    keys = np.log(rng.standard_exponential(len(usable)))
    if rows.weights is not None:
        keys -= np.log(rows.weights[usable])
    return np.resize(usable[np.argsort(keys)[:k]], k)


def _random_partition(rows: RowBlock, k: int, rng: "np.random.Generator") -> RowBlock:
    labels, usable = np.zeros(rows.n, np.int32), rows.has_weight()
    labels[usable] = rng.permutation(np.arange(usable.sum(), dtype=np.int32) % k)
    return rows.replace(labels=labels)


def centres_of_partition(rows: RowBlock, k: int, pool: Pool, metric: Metric) -> Floats:
    """Return k centroids of labelled rows. Where labels are unused, centroids are repeated."""
    sums = metric.group_sums(LocalDataset(rows, pool), k)
    a, m = (mean[np.resize(np.flatnonzero(sums.has_weight()), k)] for mean in sums.means())
    return metric.centres_of_means(a, m, rows.preprocessing.normalize, pool)


def weighted_draw(masses: Floats, uniforms: Floats) -> Array:
    """Return an index for each uniform number, with chance in proportion to `masses`."""
    ends = masses.cumsum()
    # Rounding may push a target past the end; it must not land on a mass of 0.
    drawn: Array = ends.searchsorted(uniforms * ends[-1], "right")
    np.minimum(drawn, ends.searchsorted(ends[-1]), out=drawn)
    return drawn


@np.errstate(under="ignore")
def greedy_seeds(
    searcher: Searcher, rng: "np.random.Generator", progress: Progress, trials: int
) -> RowBlock:
    """k-means++: draw a few rows by their loss, and keep the one that lowers it most."""
    rows, k, weights = searcher.rows, searcher.k, searcher.rows.weights
    chosen, seeds = np.empty(k, np.intp), searcher.seeds()
    for j in range(k):
        masses = seeds.closest if weights is None or j == 0 else seeds.closest * weights
        if j == 0 or not masses.any():
            masses = np.ones(rows.n) if weights is None else weights
        candidates = weighted_draw(masses, rng.random(trials if j else 1))
        chosen[j] = seeds.add_best(candidates)
        progress.show(f"seeding centre {j + 1} of {k}")
    return rows[chosen]
