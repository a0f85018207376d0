"""Assignment and sampling of rows on disk or in Dask: only sums and a small sample are kept."""

import operator
from typing import Any, NamedTuple

import numpy as np

from jeffreys._centroid.group_sums import GroupSums, sum_groups
from jeffreys._centroid.loss import mean_losses
from jeffreys._centroid.solve import solve
from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.sums import ClusterSums
from jeffreys._data import Dataset, RowBlock, RowStats, stacked
from jeffreys._search import Searcher
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels


class StreamedAssignment:
    """Nothing is kept for a row between passes, so a lost worker costs only its blocks."""

    def __init__(self, dataset: Dataset, stats: RowStats, exhaustive: bool) -> None:
        self._dataset, self._settings = dataset, (stats, exhaustive)
        self._digest = b""

    def assign(self, centres: Floats) -> tuple[ClusterSums, Array]:
        previous, self._centres = self._digest, centres
        sums, self._digest = self._dataset.reduce(
            _assign, _add, centres, *self._settings, result_size=centres.size
        )
        return sums, np.full(len(centres), self._digest != previous)

    def labels(self) -> Any:
        return self._dataset.map(label_rows, self._centres, *self._settings, dtype=np.int32)


def label_rows(
    rows: RowBlock, pool: Pool, centres: Floats, stats: RowStats, exhaustive: bool
) -> Labels:
    return Searcher(rows, stats, len(centres), pool, exhaustive=exhaustive).labels(centres)


def _assign(
    rows: RowBlock, centres: Floats, stats: RowStats, exhaustive: bool
) -> tuple[ClusterSums, bytes]:
    labels = label_rows(rows, Pool(1), centres, stats, exhaustive)
    sums = ClusterSums.of_rows(rows.replace(labels=labels), len(centres))
    # A digest shows whether labels repeat, without keeping or sending them.
    return sums, _digest(labels[rows.has_weight()].tobytes())


def _digest(data: bytes) -> bytes:
    from hashlib import blake2b  # it loads OpenSSL, which would slow `import jeffreys`

    return blake2b(data, digest_size=16).digest()


def _add(
    left: tuple[ClusterSums, bytes], right: tuple[ClusterSums, bytes]
) -> tuple[ClusterSums, bytes]:
    return left[0] + right[0], _digest(left[1] + right[1])


class CoresetSampler(NamedTuple):
    """Draws rows half by weight and half by their share of the loss about the overall centroid.

    Rows are reweighted by their chance, so the sample's loss estimates the whole's. This is the
    lightweight coreset of Bachem, Lucic and Krause (2018), with J as the distance.
    """

    sums: GroupSums
    centre: Floats
    mean_loss: float

    @classmethod
    def of_data(cls, data: FitData) -> "CoresetSampler":
        sums = sum_groups(data.dataset)
        centre = solve(
            *sums.means(), "halley" if data.dataset.preprocessing.normalize else "positive"
        )
        return cls(sums, centre, float(mean_losses(data.dataset, sums, centre)[0]))

    def draw(self, data: FitData, size: int, rng: "np.random.Generator") -> RowBlock:
        seed, size = int(rng.integers(2**63)), size if size < data.stats.rows else 0
        while True:
            pieces = data.dataset.reduce(_draw, operator.add, self, size, seed)
            if sum(piece.n for piece in pieces):
                return stacked(pieces)
            seed += 1


@np.errstate(all="ignore")
def _draw(rows: RowBlock, sampler: CoresetSampler, size: int, seed: int) -> list[RowBlock]:
    shares = sampler.sums.shares(rows)
    chance = np.ones(rows.n)
    if size:
        relative = rows.divergences_to(sampler.centre, np.zeros(rows.n, np.int32))
        relative = relative / sampler.mean_loss if sampler.mean_loss else chance
        chance = np.minimum(size * shares * (1 + relative) / 2, 1)
    draws = np.random.default_rng([seed, rows.start]).random(rows.n)
    picked = np.flatnonzero((draws < chance) & (shares > 0))
    return [rows[picked].replace(weights=shares[picked] / chance[picked])]
