"""Divergences whose centroids have no sums of fixed size, so that each step reads the rows."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from jeffreys._data import Dataset
from jeffreys._metrics.base import Metric, Update
from jeffreys._sums.clusters import ClusterSums
from jeffreys._sums.groups import GroupSums
from jeffreys._sums.mixtures import MixtureSums
from jeffreys._utils.floating import representable, result_dtype
from jeffreys._utils.types import Array, Floats

TOLERANCE = 1e-8  # the error after a step is about the square of its change
TOLERANCE_FLOAT32 = 1e-4  # its square is lost in rounding to float32


class SteppedMetric(Metric):
    """Its sums and its step are in mixture_sums.pxi."""

    max_steps: ClassVar[int] = (
        100  # far more than Newton's method needs, so to reach it is an error
    )
    safe_steps: ClassVar[int] = 0  # that come first, where Newton's could overshoot by far

    @abstractmethod
    def losses(self, sums: ClusterSums, centers: Floats, mixed: Floats) -> tuple[Floats, float]:
        """As SummedMetric.losses, given the `mixed` sums at these centers."""

    def update(self, dataset: Dataset, k: int, labeled: Callable[[], Dataset]) -> Update:
        """Return the update of one run. `labeled` returns the rows with their latest labels."""
        return MixtureUpdate(self, dataset, k, labeled)

    def sums_at(
        self, dataset: Dataset, weights: GroupSums, centers: Floats, wanted: Array
    ) -> MixtureSums:
        return MixtureSums.at(dataset, weights, centers, wanted, self.name)

    def converged(
        self, dataset: Dataset, weights: GroupSums, centers: Floats, moving: Array, tol: float
    ) -> Floats:
        """Take the `moving` centers all the way to the centroids of their groups."""
        for step in range(self.max_steps):
            if not moving.any():
                break
            sums = self.sums_at(dataset, weights, centers, moving)
            centers, moving = sums.step(centers, moving, self.name, tol, step < self.safe_steps)
        if moving.any():
            raise RuntimeError(
                f"the {self.centroid_title} did not converge in {self.max_steps} steps. Either X "
                "changed meanwhile, or this is a bug in jeffreys; please report it."
            )
        return centers

    def _refined(self, dataset: Dataset, sums: GroupSums, centers: Floats) -> Floats:
        return self.converged(dataset, sums.weights_alone(), centers, sums.has_weight(), TOLERANCE)


class MixtureUpdate:
    """One pass an iteration gives both the loss and a step. It skips clusters that are at rest."""

    stepwise = True

    def __init__(
        self, metric: SteppedMetric, dataset: Dataset, k: int, labeled: Callable[[], Dataset]
    ) -> None:
        self._metric = metric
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
            fresh = self._metric.sums_at(*self._groups(sums), centers, stale)
            for kept, new in zip(self._sums, fresh, strict=True):
                kept[stale] = new[stale]

    def losses(self, sums: ClusterSums, centers: Floats) -> tuple[Floats, float]:
        return self._metric.losses(sums, centers, self._sums.mixed)

    def centers(self, sums: ClusterSums, centers: Floats, changed: Array, fully: bool) -> Floats:
        centers, self._moving = self._sums.step(
            centers, self._moving, self._metric.name, self._tol, not fully
        )
        if fully and self._moving.any():
            centers = self._metric.converged(*self._groups(sums), centers, self._moving, self._tol)
            self._moving[:] = False
        return representable(centers, self._dtype)
