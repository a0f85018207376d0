"""The update step: from the sums of clusters to their next centers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._data import Dataset
from jeffreys._metrics import SteppedMetric, SummedMetric, Update
from jeffreys._sums.clusters import ClusterSums
from jeffreys._sums.solve import BLOCK_BINS
from jeffreys._utils.arrays import representable
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats

APPROXIMATE = "normalized", "variational"  # kinds of centroid, which may raise a cluster's loss


def update_for(
    data: FitData, k: int, kind: str, pool: Pool, labeled: Callable[[], Dataset]
) -> Update:
    if isinstance(data.metric, SteppedMetric):
        return data.metric.update(data.dataset, k, labeled)
    return UpdateFromSums(data, kind, data.dtype, pool)


@dataclass
class UpdateFromSums:
    data: FitData
    kind: str
    dtype: np.dtype[Any]  # of the centers that users see
    pool: Pool
    stepwise = False

    def __post_init__(self) -> None:
        assert isinstance(self.data.metric, SummedMetric)
        self._metric = self.data.metric

    def observe(self, sums: ClusterSums, centers: Floats, changed: Array) -> None:
        pass

    def losses(self, sums: ClusterSums, centers: Floats) -> tuple[Floats, float]:
        return self._metric.losses(sums, centers)

    def centers(self, sums: ClusterSums, centers: Floats, changed: Array, fully: bool) -> Floats:
        """A cluster keeps its center if it has no weight, or has not `changed` since its solve."""
        new = centers.copy()
        stale = np.arange(len(centers)) if self.kind == "variational" else np.flatnonzero(changed)

        # A few at a time, so that their means stay in the cache.
        def update(span: tuple[int, int]) -> None:
            part = stale[slice(*span)]
            new[part] = self._updated(sums[part], centers[part])

        self.pool.run(update, cut(len(stale), BLOCK_BINS / sums.d))
        return new

    def _updated(self, sums: ClusterSums, old: Floats) -> Floats:
        data, keep = self.data, sums.weights <= 0
        new = self._metric.next_centers(sums, old, self.kind, data.empty_bins, data.has_gaps)
        new = representable(new, self.dtype)
        if self.kind in APPROXIMATE:
            keep |= self.losses(sums, new)[0] >= self.losses(sums, old)[0]
        if keep.any():
            new[keep] = representable(old[keep], self.dtype)
        return new
