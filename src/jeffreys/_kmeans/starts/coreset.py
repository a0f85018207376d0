"""A small weighted sample whose loss estimates that of all the rows, drawn in one pass.

Under some rough centers, rows are drawn half by their share of the loss, a quarter by their share
of their cluster, and a quarter by weight. They are reweighted by their chance. So a few far rows
are in it, whether a rough center is near them or not. With one center this is the lightweight
coreset of Bachem, Lucic and Krause (2018).
"""

import math
import operator
import sys
from typing import NamedTuple, Protocol

import numpy as np

from jeffreys._data import (
    Dataset,
    DenseBlock,
    LocalDataset,
    RowBlock,
    RowSampler,
    is_memory_mapped,
    stacked,
)
from jeffreys._kmeans.problem import FitData, Problem, total_weight
from jeffreys._search import Bisection
from jeffreys._utils.arrays import MIN_SAFE
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

OVERSHOOT = 4  # times the wanted size, if the rough loss was far too low
COPIED_VALUES = 2**17  # by each thread at a time, so that the copy stays in the cache


def _uniforms(seed: int, start: int, n: int) -> Floats:
    """Return a random number for each of n rows, however the rows are cut into blocks."""
    return np.random.Generator(np.random.PCG64(seed).advance(start)).random(n)


class Rough(Protocol):
    """Rough clusters."""

    def descend(self, rows: RowBlock, pool: Pool) -> tuple[Floats, Labels]:
        """Return each row's loss and cluster."""


class CoresetSampler(NamedTuple):
    total_weight: float
    rough: Rough | None = None  # without them, rows are drawn by weight alone
    # These two need only be rough: the loss for a unit of weight, and a mean cluster over each.
    mean_loss: float = 0.0
    rarities: Floats | None = None
    max_loss: float = math.inf  # of any row

    @classmethod
    def by_weight(cls, data: FitData) -> "CoresetSampler":
        return cls(data.dataset.reduce(total_weight, operator.add))

    def about(
        self, rough: Rough, k: int, sample: RowBlock, pool: Pool, resolution: float = 0.0
    ) -> "CoresetSampler":
        """Return a sampler for k rough clusters, with their loss estimated from their sample.

        A loss below the `resolution` is only rounding.
        """
        (losses, labels), weights = rough.descend(sample, pool), sample.weights
        loss = float(np.average(losses, weights=weights))
        sizes = np.bincount(labels, weights, k)
        # A leaf of one row may be far smaller than that suggests, so each counts for a little less.
        one_row = sizes.sum() / sample.n
        rarities = sizes.mean() / (np.maximum(sizes, one_row) - 0.7 * one_row)
        rarities /= max(float(np.average(rarities, weights=sizes)), 1)
        # If the sample shows no loss, any row that has one is of interest.
        least = max(resolution, MIN_SAFE)
        return self._replace(rough=rough, mean_loss=max(loss, least), rarities=rarities)

    def draw(self, data: FitData, size: int, rng: "np.random.Generator") -> RowBlock:
        seed, size = int(rng.integers(2**63)), size if size < data.stats.rows else 0
        while True:
            drawn = data.dataset.reduce(_draw, Drawn.merge, self, size, seed)
            if len(drawn.facts):
                shares, by_weight, by_loss, _ = drawn.facts.T
                chances = np.minimum(by_weight + drawn.limit * by_loss, 1)
                return stacked(drawn.pieces).replace(weights=shares / chances)
            seed += 1


class Drawn(NamedTuple):
    """A row is in if its key is below `limit`, so its chance is by_weight + limit * by_loss."""

    pieces: list[RowBlock]
    facts: Floats  # for each row: its share of the weight, by_weight, by_loss and its key
    limit: float
    most: int

    def merge(self, other: "Drawn") -> "Drawn":
        facts, limit = np.vstack([self.facts, other.facts]), min(self.limit, other.limit)
        return Drawn(self.pieces + other.pieces, facts, limit, self.most).thinned()

    def thinned(self) -> "Drawn":
        """Lower the limit until at most `most` rows are left, as in priority sampling."""
        keys, limit = self.facts[:, -1], self.limit
        if len(keys) > self.most:
            limit = min(limit, max(float(np.partition(keys, self.most)[self.most]), 0.0))
        if (kept := keys < limit).all():
            return self._replace(limit=limit)
        marks = np.split(kept, np.cumsum([piece.n for piece in self.pieces])[:-1])
        pairs = zip(self.pieces, marks, strict=True)
        pieces = [piece if mark.all() else piece[np.flatnonzero(mark)] for piece, mark in pairs]
        return Drawn(pieces, self.facts[kept], limit, self.most)


def _draw(rows: RowBlock, sampler: CoresetSampler, size: int, seed: int) -> Drawn:
    """With size 0, every row with weight is drawn."""
    draws = _uniforms(seed, rows.start, rows.n)
    shares = (np.ones(rows.n) if rows.weights is None else rows.weights) / sampler.total_weight
    if sampler.rough is None or sampler.rarities is None or not size or not rows.n:
        picked = np.flatnonzero((draws < size * shares if size else True) & (shares > 0))
        by_weight = size * shares[picked] if size else np.ones(len(picked))
        by_loss = np.zeros(len(picked))
    else:
        # Most rows would be out whatever their loss and cluster, and need not be read.
        most = (1 + sampler.rarities.max()) / 4 + sampler.max_loss / 2 / sampler.mean_loss
        picked = np.flatnonzero(draws < size * most * shares)
        spans = cut(len(picked), COPIED_VALUES / rows.row_cost)
        found = [sampler.rough.descend(rows[picked[slice(*span)]], Pool(1)) for span in spans]
        losses, labels = map(np.concatenate, zip(*found, strict=True))
        by_weight = size * shares[picked] * (1 + sampler.rarities[labels]) / 4
        by_loss = np.minimum(size * shares[picked] / 2 / sampler.mean_loss * losses, 1e300)
        kept = draws[picked] < by_weight + by_loss
        picked, by_weight, by_loss = picked[kept], by_weight[kept], by_loss[kept]
    keys = (draws[picked] - by_weight) / by_loss
    facts = np.column_stack([shares[picked], by_weight, by_loss, keys])
    return Drawn([rows[picked]], facts, 1.0, OVERSHOOT * size or sys.maxsize).thinned()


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
