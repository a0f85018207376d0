"""What the library asks of a divergence. Its arithmetic is in the .pxd of the same name."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from jeffreys._data import Dataset, Preprocessing, PreprocessingOptions, RowBlock, RowStats
from jeffreys._sums.clusters import ClusterSums
from jeffreys._sums.grouping import sum_groups
from jeffreys._sums.groups import GroupSums
from jeffreys._utils.types import Array, Floats


@dataclass(frozen=True)  # so that the copies on Dask workers are equal
class Metric(ABC):
    """Derive from SummedMetric or SteppedMetric. The rules for empty bins suit a finite one."""

    name: ClassVar[str]  # for users, stored models and the kernels
    short_names: ClassVar[tuple[str, ...]] = ()
    centroid_title: ClassVar[str]
    symmetric: ClassVar[bool]
    finite: ClassVar[bool]  # whatever bins are empty
    bins_must_match: ClassVar[bool] = False  # it is infinite between rows whose empty bins differ
    sums_roots: ClassVar[bool] = (
        False  # and not logs: its center, or a start for it, comes from them
    )
    averages_by_sums: ClassVar[bool] = False  # its cross term is LOGS_BOTH_WAYS; see GroupTable
    kinds: ClassVar[tuple[str, ...]] = ("frequency",)  # that k-means takes as `centroid`
    solver: ClassVar[str | None] = None  # the method of `solve` that finds its centroid, if any
    has_log_sketches: ClassVar[bool] = False  # those of kl_sketches.pxd bound it
    stand_in: ClassVar[str | None] = None  # a cheaper metric, under which a large fit starts
    lacks_product: ClassVar[bool] = False  # each pair of rows takes its own logs or quotients

    # Centroids

    def group_sums(self, dataset: Dataset, k: int = 1) -> GroupSums:
        """Return the sums of a dataset's k groups, or raise if they define no centroid."""
        return sum_groups(dataset, k, self.sums_roots)

    @abstractmethod
    def centers_of_means(self, a: Floats, m: Floats, normalize: bool) -> Floats:
        """Return the centroids that the means of group sums give, or else a start for them."""

    def centroids(self, dataset: Dataset, k: int) -> Floats:
        """Return the centroid of each group of normalized rows, or NaN where one has no weight."""
        sums = self.group_sums(dataset, k)
        centers = self._refined(dataset, sums, self.centers_of_means(*sums.means(), True))
        centers[~sums.has_weight()] = np.nan
        return centers

    def _refined(self, dataset: Dataset, sums: GroupSums, centers: Floats) -> Floats:
        return centers

    # Empty bins

    def preprocessing(
        self, pseudocount: Any, smoothing: Any, normalize: Any, background: Any
    ) -> PreprocessingOptions:
        """Check a call's arguments. A finite divergence needs no smoothing, so "auto" is 0."""
        options = PreprocessingOptions.checked(pseudocount, smoothing, normalize, background)
        needless = self.finite and options.smoothing == "auto"
        return options._replace(smoothing=0.0) if needless else options

    def check_empty_bins(self, dataset: Dataset, stats: RowStats) -> Array:
        """Raise if a fit cannot take these rows. Return the bins that its centers leave empty."""
        return np.zeros(0, np.intp)

    def has_gaps(self, stats: RowStats, preprocessing: Preprocessing) -> bool:
        """Tell whether a fit takes these rows though a center may be infinitely far from one."""
        return False

    def refuse_far_rows(  # noqa: B027
        self, rows: RowBlock, centers: Floats, nearest: Callable[[], Floats]
    ) -> None:
        """Raise if a row with weight is infinitely far from all the centers.

        `nearest` finds each row's least divergence to them.
        """


class SummedMetric(Metric):
    """Its loss and its centroid follow from running sums, so it also serves mini-batches."""

    def losses(self, sums: ClusterSums, centers: Floats) -> tuple[Floats, float]:
        """Return each cluster's loss, and the size of the terms that cancel in their sum."""
        return sums.losses(centers, self.name)

    def method_number(self, kind: str) -> int:
        """Return the kernels' number of the method that solves for a kind of centroid, if any."""
        return 0


class Update(Protocol):
    """How the Lloyd loop gets the loss and the next centers."""

    @property
    def stepwise(self) -> bool:
        """Whether centers only approach their centroids, unless they are asked for `fully`."""

    def observe(self, sums: ClusterSums, centers: Floats, changed: Array) -> None:
        """Learn that the rows have been assigned to these centers."""

    def losses(self, sums: ClusterSums, centers: Floats) -> tuple[Floats, float]:
        """As SummedMetric.losses."""

    def centers(self, sums: ClusterSums, centers: Floats, changed: Array, fully: bool) -> Floats:
        """Return the next centers."""


def own_divergences(rows: RowBlock, centers: Floats, metric: Metric) -> Floats:
    assert rows.labels is not None
    return np.where(rows.has_weight(), rows.divergences_to(centers, rows.labels, metric.name), 0.0)


def direct_loss(rows: RowBlock, centers: Floats, metric: Metric) -> float:
    values = own_divergences(rows, centers, metric)
    return float(np.sum(values if rows.weights is None else values * rows.weights))


def cluster_losses(rows: RowBlock, centers: Floats, metric: Metric) -> Floats:
    values = own_divergences(rows, centers, metric)
    values = values if rows.weights is None else values * rows.weights
    return np.bincount(np.asarray(rows.labels), values, len(centers)).astype(np.float64)


def total_loss(labeled: Dataset, centers: Floats, metric: Metric) -> float:
    shared = centers, metric
    return float(labeled.reduce(direct_loss, operator.add, *shared, result_size=centers.size))
