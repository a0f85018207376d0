"""A small weighted sample whose loss estimates that of all the rows, drawn in one pass.

Under some rough centres, rows are drawn half by their share of the loss, a quarter by their share
of their cluster, and a quarter by weight. They are reweighted by their chance. So a few far rows
are in it, whether a rough centre is near them or not. With one centre this is the lightweight
coreset of Bachem, Lucic and Krause (2018).
"""

import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._data import RowBlock, RowStats, stacked
from jeffreys._metrics import Metric
from jeffreys._search import Searcher
from jeffreys._utils.arrays import LEAST_SAFE
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats

OVERSHOOT = 4  # times the wanted size, if the rough loss was far too low


def _uniforms(seed: int, start: int, n: int) -> Floats:
    """Return a random number for each of n rows, however the rows are cut into blocks."""
    return np.random.Generator(np.random.PCG64(seed).advance(start)).random(n)


class CoresetSampler(NamedTuple):
    stats: RowStats
    metric: Metric
    total_weight: float
    centres: Floats | None = None  # without them, rows are drawn by weight alone
    # These two need only be rough: the loss for a unit of weight, and a mean cluster over each.
    mean_loss: float = 0.0
    rarities: Floats | None = None
    uniforms: Callable[[int, int, int], Floats] = _uniforms

    @classmethod
    def by_weight(cls, data: FitData) -> "CoresetSampler":
        return cls(data.stats, data.metric, data.dataset.reduce(_total_weight, operator.add))

    @np.errstate(under="ignore")
    def about(self, centres: Floats, sample: Searcher) -> "CoresetSampler":
        """Return a sampler for these rough centres, with their loss estimated from a sample."""
        (losses, labels), weights = sample.nearest(centres), sample.rows.weights
        loss = float(np.average(losses[:, 0], weights=weights))
        sizes = np.bincount(labels[:, 0], weights, len(centres))
        rarities = sizes.mean() / np.maximum(sizes, sizes.sum() / sample.rows.n)
        # If the sample shows no loss, any row that has one is of interest.
        least = max(1e-12 * float(centres.sum(axis=1).min()), LEAST_SAFE)
        return self._replace(centres=centres, mean_loss=max(loss, least), rarities=rarities)

    @np.errstate(all="ignore")
    def draw(self, data: FitData, size: int, rng: "np.random.Generator") -> RowBlock:
        seed, size = int(rng.integers(2**63)), size if size < data.stats.rows else 0
        # A block should be large beside the layout of the centres for its search.
        layout = 0 if self.centres is None else 4 * self.centres.size
        while True:
            drawn = data.dataset.reduce(_draw, Drawn.merge, self, size, seed, result_size=layout)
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


def _total_weight(rows: RowBlock) -> float:
    return float(rows.n if rows.weights is None else rows.weights.sum())


@np.errstate(all="ignore")
def _draw(rows: RowBlock, sampler: CoresetSampler, size: int, seed: int) -> Drawn:
    """With size 0, every row with weight is drawn."""
    draws = sampler.uniforms(seed, rows.start, rows.n)
    shares = (np.ones(rows.n) if rows.weights is None else rows.weights) / sampler.total_weight
    if sampler.centres is None or sampler.rarities is None or not size or not rows.n:
        by_weight = size * shares if size else np.ones(rows.n)
        picked = np.flatnonzero((draws < by_weight) & (shares > 0))
        by_loss = np.zeros(len(picked))
    else:
        # Cheap upper bounds rule most rows out. Exact values decide, so no route changes the draw.
        searcher = Searcher(
            rows, sampler.stats, len(sampler.centres), Pool(1), metric=sampler.metric
        )
        ceilings, labels = searcher.ceilings(sampler.centres)
        by_weight = size * shares * (1 + sampler.rarities[labels]) / 4
        per_loss = size * shares / 2 / sampler.mean_loss
        picked = np.flatnonzero(draws < by_weight + per_loss * ceilings)
        losses = rows[picked].divergences_to(sampler.centres, labels[picked], sampler.metric.name)
        by_loss = np.minimum(per_loss[picked] * losses, 1e300)
    keys = (draws[picked] - by_weight[picked]) / by_loss
    facts = np.column_stack([shares[picked], by_weight[picked], by_loss, keys])
    return Drawn([rows[picked]], facts, 1.0, OVERSHOOT * size or sampler.stats.rows).thinned()
