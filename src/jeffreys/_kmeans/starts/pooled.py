"""The start of a fast fit to a few very wide rows: a fit to the same rows with their bins pooled.

The hierarchical start would pack all of such rows, and read them dozens of times. Here the heaviest
bins stay as they are, and the others are dealt at random into a few pools. That keeps most of each
divergence, as a random projection keeps distances.
"""

from collections.abc import Callable, Iterable

import numpy as np

from jeffreys._data import RAW, DenseBlock, LocalDataset, PreprocessingOptions, RowBlock
from jeffreys._kmeans.lloyd import best_run
from jeffreys._kmeans.problem import FitData, Problem, Start
from jeffreys._kmeans.starts.coreset import CORESET_ROWS_PER_CLUSTER, MIN_CORESET_ROWS
from jeffreys._kmeans.update import centers_of_partition
from jeffreys._utils.floating import MIN_SAFE
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

# More pools than these hardly lower the loss. Half of them are single bins.
POOLS = 2048
# With fewer bins, to pool them would save too little to repay it.
MIN_BINS = 8 * POOLS
# With more rows for each in a coreset, the hierarchical start reads less than pooling does.
MAX_ROWS_PER_CORESET_ROW = 8
# So many rows show which bins are heavy.
SAMPLED_ROWS = 256


def applies(n: int, d: int, k: int) -> bool:
    coreset = max(CORESET_ROWS_PER_CLUSTER * k, MIN_CORESET_ROWS)
    return d >= MIN_BINS and n <= MAX_ROWS_PER_CORESET_ROW * coreset


def start(problem: Problem, choose: Callable[[Problem], Iterable[Start]]) -> Start:
    """`choose` gives the starts of the fit to the pooled rows."""
    data, options, rng, pool, monitor = problem
    dataset = data.dataset
    monitor.show("pooling the bins")
    sample = dataset.take(dataset.sample(SAMPLED_ROWS, rng)[0])
    sums = sum((rows.prepared().sum(axis=0) for rows in sample.small_blocks()), np.zeros(dataset.d))
    pools = _pools(sums, rng)
    shares = sums / np.maximum(np.bincount(pools, sums), MIN_SAFE)[pools]

    def spread(centers: Floats) -> Floats:
        return np.asarray(centers.take(pools, axis=1) * shares)

    pooled = np.asarray(dataset.map(_pooled_rows, pools, dtype=np.float64, tail=(POOLS,)))
    rows = DenseBlock(pooled, RAW, "X").replace(weights=dataset.all_weights())
    steps = PreprocessingOptions(0.0, 0.0, dataset.preprocessing.normalize)
    narrow = problem._replace(
        data=FitData.load(LocalDataset(rows, pool), steps, data.metric),
        options=options._replace(fast=False),
        monitor=monitor.of_start(spread, data.true_loss(1.0)),
    )
    labeled = dataset.with_labels(np.maximum(best_run(narrow, choose(narrow)).labels, 0))
    return Start(centers_of_partition(data, labeled, options.k), has_iterated=True)


def _pools(sums: Floats, rng: "np.random.Generator") -> Array:
    """Return each bin's pool."""
    single = POOLS // 2
    # Rounding, which depends on the container, must not order the bins that are equally heavy.
    heaviest = np.argsort(-(sums / sums.max()).astype(np.float32), kind="stable")[:single]
    pools = np.empty(len(sums), np.intp)
    pools[heaviest] = np.arange(single)
    others = np.delete(np.arange(len(sums)), heaviest)
    pools[others] = single + rng.permutation(len(others)) % (POOLS - single)
    return pools


def _pooled_rows(rows: RowBlock, pool: Pool, pools: Array) -> Floats:
    out = np.empty((rows.n, POOLS))
    order = np.argsort(pools, kind="stable")
    firsts = pools[order].searchsorted(np.arange(POOLS))

    def fill(part: RowBlock) -> None:
        by_pool = part.prepared().take(order, axis=1)
        np.add.reduceat(by_pool, firsts, axis=1, out=out[part.span(rows.start)])

    pool.run(fill, list(rows.small_blocks()))
    return out
