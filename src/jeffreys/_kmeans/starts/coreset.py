"""The samples of the hierarchical start. They are the same wherever the rows live.

The *coreset* is a small weighted sample whose loss estimates that of all the rows. Under a rough
tree, rows are drawn half by their share of the loss, a quarter by their share of their leaf, and a
quarter by weight. They are reweighted by their chance. So a few far rows are in it, whether a leaf
is near them or not. With one leaf this is the lightweight coreset of Bachem, Lucic and Krause
(2018).
"""

from typing import NamedTuple, Self

import numpy as np

from jeffreys._data import Dataset, DenseBlock, RowBlock, RowSampler, stacked
from jeffreys._kmeans.problem import Problem
from jeffreys._search import Bisection, SplitTree
from jeffreys._utils.containers import is_memory_mapped
from jeffreys._utils.floating import MIN_SAFE
from jeffreys._utils.types import Array, Floats

# The coreset has enough rows for each cluster to place its center roughly, and for a small k
# enough in all to show the shape of the data.
CORESET_ROWS_PER_CLUSTER = 16
FAST_CORESET_ROWS_PER_CLUSTER = 12
MIN_CORESET_ROWS = 2000
# The rough tree only has to say which rows are unusual, so it grows on this share of as many.
ROUGH_SHARE = 1 / 3
# A memory map may be far larger than memory, so a sample's copy takes at most this per value.
MAPPED_BYTES = 1 / 8
# A loss below this share of a center's total is only the rounding of float32.
FLOAT32_SQUARED = 1e-12
# If the rough loss was far too low, the coreset is thinned to this many times its wanted size.
OVERSHOOT = 4


class Samples(NamedTuple):
    coreset: RowBlock  # with weights. The tree grows on it
    large: RowBlock | None  # a plain sample, if the first iterations would cost much less on it
    large_size: int = 0  # its rows with weight


def draw_samples(problem: Problem, large_size: int) -> Samples:
    """A `large_size` of 0 asks for no large sample."""
    data, options, rng, _, _ = problem
    dataset = data.dataset
    n = data.stats.rows
    weights = dataset.all_weights()
    sampler = RowSampler(dataset.n, weights)
    per_cluster = FAST_CORESET_ROWS_PER_CLUSTER if options.fast else CORESET_ROWS_PER_CLUSTER
    size = max(per_cluster * options.k, MIN_CORESET_ROWS)
    if 2 * size >= n:  # a sample would hold most of the rows, so all that have weight serve
        rows = dataset.all_rows() if n == dataset.n else dataset.take(sampler.draw(n, rng)[0])
        return Samples(rows.replace(weights=np.ones(n)) if weights is None else rows, None)

    rough_size = int(ROUGH_SHARE * size)
    if large_size:
        numbers, drawn_weights = sampler.draw(large_size, rng)
        large = _fetched(dataset, numbers, drawn_weights)
        large_size = len(numbers)
        # To draw from the large sample spares another read of the rows.
        places, drawn_weights = RowSampler(large_size, drawn_weights).draw(rough_size, rng)
        rough = large[places if large.n == large_size else numbers[places]]
    else:
        large = None
        numbers, drawn_weights = sampler.draw(rough_size, rng)
        rough = dataset.take(numbers)
    total_weight = n if weights is None else float(weights.sum())
    pieces = _coreset(problem, rough.replace(weights=drawn_weights), size, total_weight)
    del rough
    return Samples(stacked(pieces), large, large_size)


def _fetched(dataset: Dataset, numbers: Array, weights: Floats | None) -> RowBlock:
    """Return these rows: as a dense copy, or where that is too large, as all that have weight."""
    rows = dataset.in_memory
    is_bulky = len(numbers) * dataset.dtype.itemsize > MAPPED_BYTES * dataset.n
    if is_bulky and isinstance(rows, DenseBlock) and is_memory_mapped(rows.raw()):
        only = np.zeros(dataset.n)
        only[numbers] = 1 if weights is None else weights
        return rows.replace(weights=only)
    rows = dataset.take(numbers)
    return DenseBlock(rows.raw(), rows.preprocessing, "X").replace(weights=weights)


def _coreset(problem: Problem, sample: RowBlock, size: int, total_weight: float) -> list[RowBlock]:
    """Return about `size` rows, drawn about the leaves of a rough tree on a plain sample."""
    data, options, rng, pool, _ = problem
    bisection = Bisection(sample, data.stats, data.metric, rng, pool)
    bisection.grow(options.k)
    tree = bisection.tree()
    leaves, firsts = np.unique(bisection.labels(), return_index=True)
    del bisection
    chances = Chances.under(tree, sample, size, total_weight)
    # A row of each leaf joins as if drawn, or one that found a tiny cluster by luck could hide it.
    members = sample[firsts].replace(weights=4 / size / (1 + chances.rarities[leaves]))
    while True:
        drawn = data.dataset.reduce_windows(_draw, Drawn.merge, chances, int(rng.integers(2**63)))
        if len(drawn.facts):
            return [drawn.rows(), members]


class Chances(NamedTuple):
    """What a row's chance to be in the coreset follows from. The last two need only be rough."""

    tree: SplitTree
    size: int  # of the coreset
    total_weight: float
    mean_loss: float  # for a unit of weight
    rarities: Floats  # the weight of a mean leaf, over that of each

    @classmethod
    def under(cls, tree: SplitTree, sample: RowBlock, size: int, total_weight: float) -> Self:
        losses, labels = tree.descend(sample)
        sizes = np.bincount(labels, sample.weights, len(tree.reaches))
        # A leaf of one row may be far smaller than that suggests, so each counts for a little less.
        one_row = sizes.sum() / sample.n
        rarities = sizes.mean() / (np.maximum(sizes, one_row) - 0.7 * one_row)
        rarities /= max(float(np.average(rarities, weights=sizes)), 1)
        # If the sample shows no loss, any row that has one beyond rounding is of interest.
        rounding = (
            FLOAT32_SQUARED * float(tree.pairs[0, :, 0].sum(axis=1).min()) / tree.scale.factor
        )
        loss = max(float(np.average(losses, weights=sample.weights)), rounding, MIN_SAFE)
        return cls(tree, size, total_weight, loss, rarities)


class Drawn(NamedTuple):
    """A row is in if its key is below `limit`, so its chance is by_weight + limit * by_loss."""

    pieces: list[RowBlock]
    facts: Floats  # for each row: its share of the weight, by_weight, by_loss and its key
    limit: float
    max_rows: int

    def merge(self, other: "Drawn") -> "Drawn":
        facts = np.vstack([self.facts, other.facts])
        limit = min(self.limit, other.limit)
        return Drawn(self.pieces + other.pieces, facts, limit, self.max_rows).thinned()

    def thinned(self) -> "Drawn":
        """Lower the limit until at most `max_rows` are left, as in priority sampling."""
        keys = self.facts[:, -1]
        limit = self.limit
        if len(keys) > self.max_rows:
            limit = min(limit, max(float(np.partition(keys, self.max_rows)[self.max_rows]), 0.0))
        kept = keys < limit
        if kept.all():
            return self._replace(limit=limit)
        marks = np.split(kept, np.cumsum([piece.n for piece in self.pieces])[:-1])
        pieces = [
            piece if mark.all() else piece[np.flatnonzero(mark)]
            for piece, mark in zip(self.pieces, marks, strict=True)
        ]
        return Drawn(pieces, self.facts[kept], limit, self.max_rows)

    def rows(self) -> RowBlock:
        shares, by_weight, by_loss, _ = self.facts.T
        chances = np.minimum(by_weight + self.limit * by_loss, 1)
        return stacked(self.pieces).replace(weights=shares / chances)


def _draw(rows: RowBlock, chances: Chances, seed: int) -> Drawn:
    tree, size, total_weight, mean_loss, rarities = chances
    per_leaf = size / total_weight * (1 + rarities) / 4
    per_loss = size / total_weight / 2 / mean_loss
    numbers, draws = tree.draw(rows, per_leaf, per_loss, seed)
    drawn = rows[numbers]
    losses, leaves = tree.descend(drawn)
    weights = np.ones(drawn.n) if drawn.weights is None else drawn.weights
    by_weight = weights * per_leaf[leaves]
    by_loss = np.minimum(size * weights / total_weight / 2 / mean_loss * losses, 1e300)
    keys = (draws - by_weight) / by_loss
    facts = np.column_stack([weights / total_weight, by_weight, by_loss, keys])
    return Drawn([drawn], facts, 1.0, OVERSHOOT * size).thinned()
