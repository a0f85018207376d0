"""The samples of the hierarchical start. They are the same wherever the rows live."""

from typing import NamedTuple

import numpy as np

from jeffreys._cluster.starts.coreset import CoresetSampler
from jeffreys._cluster.starts.problem import Problem
from jeffreys._data import (
    Dataset,
    DenseBlock,
    LocalDataset,
    RowBlock,
    RowSampler,
    is_memory_mapped,
    stacked,
)
from jeffreys._search import Bisection
from jeffreys._utils.types import Array, Floats

TREE_ROWS, MIN_TREE_ROWS = 16, 2000  # for each cluster, and in all
ROUGH_SHARE = 1 / 3  # of those, for the rough tree
# The large sample has so many rows for each cluster, within either limit on its size.
LARGE_ROWS, MAX_VALUES, MAX_SHARE = 512, 2**22, 1 / 16
MAPPED_BYTES = 1 / 8  # the most that its copy may take, for each value of a memory map


class Samples(NamedTuple):
    coreset: RowBlock  # with weights. The tree grows on it
    large: RowBlock | None  # a plain sample, if the first iterations would cost much less on it
    large_size: int = 0  # its rows with weight


def samples(problem: Problem) -> Samples:
    (data, options, rng, _, _), n = problem, problem.data.stats.rows
    dataset, weights = data.dataset, data.dataset.all_weights()
    sampler, size = RowSampler(dataset.n, weights), max(TREE_ROWS * options.k, MIN_TREE_ROWS)
    if 2 * size >= n:
        if isinstance(dataset, LocalDataset) and n == dataset.n:
            rows = dataset.rows
        else:
            rows = dataset.take(sampler.draw(n, rng)[0])
        return Samples(rows.replace(weights=np.ones(n)) if weights is None else rows, None)
    many = int(min(LARGE_ROWS * options.k, max(MAX_VALUES / dataset.d, MAX_SHARE * n)))
    many, few, large = max(many, MIN_TREE_ROWS), int(ROUGH_SHARE * size), None
    if 4 * TREE_ROWS * options.k < many < n / 3:
        numbers, drawn = sampler.draw(many, rng)
        large, many = _fetched(dataset, numbers, drawn), len(numbers)
        places, drawn = RowSampler(many, drawn).draw(few, rng)
        plain = large[places if large.n == many else numbers[places]].replace(weights=drawn)
    else:
        numbers, drawn = sampler.draw(few, rng)
        plain = dataset.take(numbers).replace(weights=drawn)
    by_weight = CoresetSampler(n if weights is None else float(weights.sum()))
    pieces = _coreset(problem, by_weight, plain, size)
    del plain
    return Samples(stacked(pieces), large, many)


def _fetched(dataset: Dataset, numbers: Array, weights: Floats | None) -> RowBlock:
    """Return these rows: as a dense copy, or where that is too large, as all that have weight."""
    rows = dataset.rows if isinstance(dataset, LocalDataset) else None
    bulky = len(numbers) * dataset.dtype.itemsize > MAPPED_BYTES * dataset.n
    if bulky and isinstance(rows, DenseBlock) and is_memory_mapped(rows.raw()):
        only = np.zeros(dataset.n)
        only[numbers] = 1 if weights is None else weights
        return rows.replace(weights=only)
    rows = dataset.take(numbers)
    return DenseBlock(rows.raw(), rows.preprocessing, "X").replace(weights=weights)


def _coreset(
    problem: Problem, sampler: CoresetSampler, plain: RowBlock, size: int
) -> list[RowBlock]:
    """Return about `size` rows, drawn about the leaves of a rough tree on the plain sample."""
    data, options, rng, pool, progress = problem
    rough = Bisection(plain, data.stats, data.metric, options.k, rng, pool)
    rough.grow(options.k, progress.within("sampling: "))
    tree, labels = rough.tree(), rough.labels()
    del rough
    sampler = sampler._replace(max_loss=tree.max_loss)
    sampler = sampler.about(tree, len(tree.children) + 1, plain, pool, tree.resolution)
    assert sampler.rarities is not None
    # A row of each leaf joins as if drawn, or one that found a tiny cluster by luck could hide it.
    leaves, firsts = np.unique(labels, return_index=True)
    members = plain[firsts].replace(weights=4 / size / (1 + sampler.rarities[leaves]))
    return [sampler.draw(data, size, rng), members]
