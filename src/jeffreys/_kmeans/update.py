"""The update step: the next centers of clusters, from their sums or else from the farthest rows."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import Dataset, RowBlock
from jeffreys._kmeans.problem import FitData
from jeffreys._metrics import (
    Metric,
    SteppedMetric,
    SummedMetric,
    Update,
    metric_named,
    own_divergences,
)
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.floating import FLOAT64, SMALLEST, representable, result_dtype
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats

# Equally far rows are nearly always copies, so refills take them for that. After so many rounds
# that have not been enough, the rows themselves are compared. small_fit.pxi has it too.
PLAIN_ROUNDS = 2
# Rows are compared so many values at a time, since the first few are usually enough.
COMPARED_VALUES = 2**16


def update_for(data: FitData, k: int, centroid: str, labeled: Callable[[], Dataset]) -> Update:
    if isinstance(data.metric, SteppedMetric):
        return data.metric.update(data.dataset, k, labeled)
    return UpdateFromSums(data, centroid, data.dtype)


def centers_of_partition(data: FitData, labeled: Dataset, k: int) -> Floats:
    """Return k centroids of some of the data's rows. Where labels are unused, they are repeated."""
    if data.metric.stand_in:
        data = replace(data, metric=metric_named(data.metric.stand_in))
    shared = k, data.metric.sums_roots
    sums = labeled.reduce(ClusterSums.of_rows, operator.add, *shared, result_size=k * labeled.d)
    has_weight = sums.weights > 0
    kind = "frequency" if labeled.preprocessing.normalize else "positive"
    unused = np.zeros((k, labeled.d))
    centers = UpdateFromSums(data, kind, FLOAT64).centers(sums, unused, has_weight, fully=True)
    return centers if has_weight.all() else centers[np.resize(np.flatnonzero(has_weight), k)]


@dataclass
class UpdateFromSums:
    data: FitData
    centroid: str
    dtype: np.dtype[Any]  # of the centers that users see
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
        new = np.empty(centers.shape)
        _backend.sums.next_centers(
            sums.packed,
            centers,
            changed,
            self._metric.name,
            self._metric.method_number(self.centroid),
            self.data.empty_bins.astype(np.int64, copy=False),
            self.data.has_gaps,
            self.dtype == np.float32,
            _backend.kernels.exports,
            new,
        )
        return new


def refilled(
    data: FitData, labeled: Dataset, centers: Floats, empty: Array, round: int
) -> Floats | None:
    """Move the `empty` clusters' centers to the farthest rows. Return None if all rows are near."""
    far = FarthestRows.of(labeled, centers, len(empty), data.metric, round)
    if not len(far.rows):
        return None
    centers = centers.copy()
    centers[empty[: len(far.rows)]] = representable(far.rows, data.dtype)
    return centers


class FarthestRows(NamedTuple):
    """Up to `wanted` prepared rows, the farthest from their centers first, and no two alike.

    Of rows that are equally far only the first is kept, unless they are `compared`.
    """

    values: Floats
    rows: Floats
    wanted: int
    compared: bool

    @classmethod
    def of(
        cls, labeled: Dataset, centers: Floats, wanted: int, metric: Metric, round: int
    ) -> "FarthestRows":
        return labeled.reduce(
            cls.of_rows, cls.merge, centers, wanted, metric, round >= PLAIN_ROUNDS
        )

    @classmethod
    def of_rows(
        cls, rows: RowBlock, centers: Floats, wanted: int, metric: Metric, compared: bool
    ) -> "FarthestRows":
        values = own_divergences(rows, centers, metric)
        # A row that differs from its center by rounding alone is no reason for a new cluster.
        rounding = 1e-13 if result_dtype(rows.dtype) == np.float32 else 1e-24
        values[values <= rounding * centers.sum(axis=1)[rows.labels]] = 0
        if compared:
            order = _largest_rows(values, lambda some: rows[some].prepared(), rows.d, wanted)
        else:
            order = _largest_distinct(values, wanted)
        return cls(values[order], rows[order].prepared(), wanted, compared)

    def merge(self, other: "FarthestRows") -> "FarthestRows":
        values = np.hstack([self.values, other.values])
        rows = np.vstack([self.rows, other.rows])
        if self.compared:
            order = _largest_rows(values, rows.__getitem__, rows.shape[1], self.wanted)
        else:
            order = _largest_distinct(values, self.wanted)
        return self._replace(values=values[order], rows=rows[order])


def _largest_rows(values: Floats, rows: Callable[[Array], Floats], d: int, wanted: int) -> Array:
    """Return the first places of the `wanted` distinct rows with the largest positive values."""
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(values > 0)]
    firsts: dict[bytes, int] = {}
    if not len(order):
        return order
    for first, last in cut(len(order), COMPARED_VALUES / d):
        for place, row in zip(order[first:last].tolist(), rows(order[first:last]), strict=True):
            firsts.setdefault(row.tobytes(), place)
        if len(firsts) >= wanted:
            break
    return np.array([*firsts.values()][:wanted], np.intp)


def _largest_distinct(values: Floats, wanted: int) -> Array:
    """Return the first places of the `wanted` largest positive values."""
    # To sort them all is slow, and needed only if the largest have many copies.
    for count in min(16 * wanted, len(values)), len(values):
        least = np.partition(values, -count)[-count] if count else 0
        places = np.flatnonzero(values >= max(least, SMALLEST))
        order = places[np.unique(-values[places], return_index=True)[1][:wanted]]
        if len(order) == wanted:
            break
    return order
