"""The update step: from the sums of clusters to their next centres."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from jeffreys._cluster.fit_data import FitData, representable
from jeffreys._metrics import JEFFREYS
from jeffreys._sums.clusters import ClusterSums
from jeffreys._sums.solve import BLOCK_BINS, solve
from jeffreys._utils.arrays import SMALLEST
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats

SOLVERS = {
    "frequency": JEFFREYS.centroid,
    "positive": "positive",
    "normalized": "normalized",
    "variational": "one-step",
}


class Update(Protocol):
    """How the Lloyd loop gets the loss and the next centres."""

    @property
    def stepwise(self) -> bool:
        """Whether centres only approach their centroids, unless they are asked for `fully`."""

    def observe(self, sums: ClusterSums, centres: Floats, changed: Array) -> None:
        """Learn that the rows have been assigned to these centres."""

    def losses(self, sums: ClusterSums, centres: Floats) -> tuple[Floats, float]:
        """Return each cluster's loss, and the size of the terms that cancel in their sum."""

    def centres(
        self, sums: ClusterSums, centres: Floats, changed: Array, fully: bool
    ) -> Floats: ...


@dataclass
class UpdateFromSums:
    """For J and KL, the sums hold all that is needed."""

    data: FitData
    mode: str
    pool: Pool
    stepwise = False

    def observe(self, sums: ClusterSums, centres: Floats, changed: Array) -> None:
        pass

    def losses(self, sums: ClusterSums, centres: Floats) -> tuple[Floats, float]:
        return sums.losses(centres, self.data.metric)

    def centres(self, sums: ClusterSums, centres: Floats, changed: Array, fully: bool) -> Floats:
        return updated_centres(
            sums, centres, self.mode, self.data.dtype, self.pool, self.data, changed
        )


def updated_centres(
    sums: ClusterSums,
    centres: Floats,
    mode: str,
    dtype: np.dtype[Any],
    pool: Pool,
    data: FitData,
    changed: Array | None = None,
) -> Floats:
    """Return the next centres. A cluster with no weight keeps its own.

    So does one that has not `changed` since its centre was solved for.
    """
    if changed is None or mode == "variational":
        changed = np.ones(len(centres), bool)
    new, stale = centres.copy(), np.flatnonzero(changed)

    # A few at a time, so that their means stay in the cache.
    def update(span: tuple[int, int]) -> None:
        part = stale[slice(*span)]
        new[part] = _updated(ClusterSums(sums.packed[part]), centres, part, mode, dtype, data)

    pool.run(update, cut(len(stale), BLOCK_BINS / sums.d))
    return new


def _updated(
    sums: ClusterSums,
    centres: Floats,
    part: Array,
    mode: str,
    dtype: np.dtype[Any],
    data: FitData,
) -> Floats:
    (a, m), keep = sums.means(), sums.weights <= 0
    if len(empty_bins := data.empty_bins):
        a[:, empty_bins], m[:, empty_bins] = 0, -np.inf
    if data.metric.centroid == "mean":
        # Underflow must not empty a bin, which would be infinitely far from the rows that use it.
        used = (sums.values > 0) | (sums.logs != 0) | (not data.has_gaps)
        new = np.where(used, np.maximum(a, SMALLEST), 0.0)
    else:
        new = solve(a, m, SOLVERS[mode], start=centres[part] if mode == "variational" else None)
    new = representable(new, dtype)
    if mode in ("normalized", "variational"):
        keep |= sums.losses(new, data.metric)[0] >= sums.losses(centres[part], data.metric)[0]
    if keep.any():
        new[keep] = representable(centres[part[keep]], dtype)
    return new
