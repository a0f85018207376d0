"""The Jensen-Shannon divergence. Its loss and its centroid need passes over the rows."""

import math
from collections.abc import Callable

import numpy as np

from jeffreys._data import Dataset
from jeffreys._metrics.base import SteppedMetric, Update
from jeffreys._sums.clusters import ClusterSums
from jeffreys._sums.groups import GroupSums
from jeffreys._sums.mixtures import MIN_CENTER, TOLERANCE, MixtureSums, converged
from jeffreys._utils.floating import representable, result_dtype
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

TOLERANCE_FLOAT32 = 1e-4  # its square is lost in rounding to float32


class JensenShannon(SteppedMetric):
    name = "jensen-shannon"
    short_names = ("js",)
    centroid_title = "Jensen-Shannon centroid"
    symmetric = True
    finite = True
    has_logs_of_pairs = True
    stand_in = "hellinger"  # in every bin, Jensen-Shannon is 0.35 to 0.5 times it

    def centers_of_means(self, a: Floats, m: Floats, normalize: bool, pool: Pool) -> Floats:
        return a

    def _refined(self, dataset: Dataset, sums: GroupSums, centers: Floats) -> Floats:
        return converged(dataset, sums.weights_alone(), centers, sums.has_weight())

    def update(self, dataset: Dataset, k: int, labeled: Callable[[], Dataset]) -> Update:
        return MixtureUpdate(dataset, k, labeled)


class MixtureUpdate:
    """One pass an iteration gives both the loss and a step. It skips clusters that are at rest."""

    stepwise = True

    def __init__(self, dataset: Dataset, k: int, labeled: Callable[[], Dataset]) -> None:
        self._dtype = result_dtype(dataset.dtype)
        self._labeled = labeled
        self._tol = TOLERANCE if self._dtype == np.float64 else TOLERANCE_FLOAT32
        self._sums = MixtureSums(np.zeros((k, 3, dataset.d)), np.zeros(k))
        self._sums_at = np.zeros((k, dataset.d))  # the centers that those sums belong to
        self._moving = np.zeros(k, bool)

    def _groups(self, sums: ClusterSums) -> tuple[Dataset, GroupSums]:
        return self._labeled(), GroupSums.of_weights(sums.weights)

    def observe(self, sums: ClusterSums, centers: Floats, changed: Array) -> None:
        stale = changed | (centers != self._sums_at).any(axis=1)
        self._sums_at = centers
        self._moving = (self._moving | changed) & (sums.weights > 0)
        if stale.any():
            fresh = MixtureSums.at(*self._groups(sums), centers, stale)
            for kept, new in zip(self._sums, fresh, strict=True):
                kept[stale] = new[stale]

    def losses(self, sums: ClusterSums, centers: Floats) -> tuple[Floats, float]:
        # 2 JS(y, c) = KL(y : c) + y - c + log(2) (y + c) - (y + c) log(1 + y / c)
        kl, size = sums.losses(np.maximum(centers, MIN_CENTER), JensenShannon.name)  # only KL
        y = sums.values.sum(axis=1)
        c = sums.weights * centers.sum(axis=1)
        rest = (y - c) + math.log(2) * (y + c) - sums.weights * self._sums.mixed
        return (kl + rest) / 2, size

    def centers(self, sums: ClusterSums, centers: Floats, changed: Array, fully: bool) -> Floats:
        centers, self._moving = self._sums.step(centers, self._moving, self._tol, not fully)
        if fully and self._moving.any():
            centers = converged(*self._groups(sums), centers, self._moving, self._tol)
            self._moving[:] = False
        return representable(centers, self._dtype)
