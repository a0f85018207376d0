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

from jeffreys._cluster.fit_data import FitData, total_weight
from jeffreys._data import RowBlock, stacked
from jeffreys._utils.arrays import MIN_SAFE
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Floats, Labels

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
