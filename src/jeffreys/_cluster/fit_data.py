"""Rows made ready for clustering: checked, smoothed, and with weights in a safe range."""

import math
import operator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from jeffreys._data import (
    DataError,
    Dataset,
    LocalDataset,
    Names,
    Place,
    Preprocessing,
    PreprocessingOptions,
    RowBlock,
    RowStats,
    smoothed_as_new,
)
from jeffreys._metrics import Metric
from jeffreys._search import Searcher
from jeffreys._utils.arrays import MIN_SAFE, SMALLEST, result_dtype
from jeffreys._utils.tables import counted
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats
from jeffreys._utils.warning import SmoothingWarning, warn

LARGEST_TOTAL = 1e280  # sums of y log y over many rows stay finite
SomeDataset = TypeVar("SomeDataset", bound=Dataset)


@dataclass(frozen=True)
class FitData:
    dataset: Dataset
    stats: RowStats
    weight_exponent: int  # true weights are the dataset's times 2**weight_exponent
    empty_bins: Array  # that the metric keeps empty in every center
    bins: Names | None
    metric: Metric

    @classmethod
    def load(cls, dataset: Dataset, options: PreprocessingOptions, metric: Metric) -> "FitData":
        scanned, stats = _scanned(dataset, options)
        steps = options.settled([scanned], stats, dataset.bins)
        return cls._checked(scanned.with_preprocessing(steps), stats, dataset.bins, metric)

    @classmethod
    def of_batch(cls, dataset: LocalDataset, steps: Preprocessing, metric: Metric) -> "FitData":
        """Return later rows of a stream, whose first ones have settled the steps."""
        scanned, stats = _scanned(dataset, PreprocessingOptions(*steps[:4]))
        rows, stats = smoothed_as_new(scanned.rows.with_preprocessing(steps), stats, dataset.pool)
        return cls._checked(LocalDataset(rows, dataset.pool), stats, dataset.bins, metric)

    @classmethod
    def _checked(
        cls, dataset: Dataset, stats: RowStats, bins: Names | None, metric: Metric
    ) -> "FitData":
        preprocessing, empty_bins = dataset.preprocessing, np.zeros(0, np.intp)
        if stats.prepared_range(preprocessing)[0] < MIN_SAFE:
            empty_bins = metric.check_empty_bins(dataset, stats)
            if not metric.finite:
                dataset.reduce(_refuse_underflow, max)
        exponent = math.frexp(stats.max_weight)[1] - 1
        return cls(
            dataset.with_weights_scaled(-exponent), stats, exponent, empty_bins, bins, metric
        )

    def of_rows(self, rows: RowBlock, pool: Pool) -> "FitData":
        """Return the same for a prepared sample of the rows, which needs no checks."""
        dataset = LocalDataset(rows, pool)
        return replace(self, dataset=dataset, stats=dataset.scan(rows.preprocessing.pseudocount))

    @property
    def dtype(self) -> np.dtype[Any]:
        return result_dtype(self.dataset.dtype)

    @property
    def has_gaps(self) -> bool:
        return self.metric.has_gaps(self.stats, self.dataset.preprocessing)

    def searcher(self, rows: RowBlock, k: int, pool: Pool, exhaustive: bool = False) -> Searcher:
        """Return a searcher for some of the rows."""
        return Searcher(rows, self.stats, k, pool, exhaustive=exhaustive, metric=self.metric)

    def warn_of_blank_rows(self) -> None:
        """Their label, -1, would pick the last center if it were used as an index."""
        if self.dataset.preprocessing.needs_counts and self.stats.min_total == 0:
            count = self.dataset.reduce(_count_blank_rows, operator.add)
            message = f"left out {counted(count, 'row')} with no counts, whose label is -1"
            warn(message, SmoothingWarning)

    def max_mass(self) -> float:
        """Return a bound on the weighted sum of the prepared rows' totals."""
        weight: float = self.stats.rows
        if self.stats.max_weight != 1:
            weight = self.dataset.reduce(total_weight, operator.add)
        return weight * self.stats.prepared_range(self.dataset.preprocessing)[1]

    def true_loss(self, loss: Any) -> Any:
        if not self.weight_exponent:
            return loss
        return np.ldexp(loss, self.weight_exponent)

    def check_cluster_count(self, k: int) -> None:
        if k > self.stats.rows:
            raise ValueError(
                f"n_clusters={k} is more than the rows with weight and counts "
                f"(n_samples={self.stats.rows})"
            )


def _scanned(dataset: SomeDataset, options: PreprocessingOptions) -> tuple[SomeDataset, RowStats]:
    if dataset.n == 0:
        raise DataError("X", "$argument has no rows")
    dataset, stats = options.scan(dataset)
    if stats.max_total == 0 and options.normalize:
        raise DataError("X", "$argument has no counts in any row")
    if stats.rows == 0:
        raise ValueError("weights must not all be zero in the rows of X that have counts")
    if not options.normalize and stats.max_total > LARGEST_TOTAL:
        template = f"$argument has a row whose total exceeds {LARGEST_TOTAL:g}; rescale $argument"
        raise DataError("X", template)
    return dataset, stats


def total_weight(rows: RowBlock) -> float:
    return float(rows.n if rows.weights is None else rows.weights.sum())


def _count_blank_rows(rows: RowBlock) -> int:
    return int(np.count_nonzero(rows.is_blank()))


def refuse_blank_centers(centers: Floats, name: str) -> None:
    if not (occupied := centers.any(axis=1)).all():
        raise DataError(name, "$argument has no counts in $place", Place(int(occupied.argmin())))


def normalized(centers: Floats) -> Floats:
    """Scale centers of any size to a sum of 1. No bin that has a count becomes empty."""
    scaled = np.ldexp(centers, -np.frexp(centers.max(axis=1, keepdims=True))[1])
    return np.where(
        centers > 0, np.maximum(scaled / scaled.sum(axis=1, keepdims=True), SMALLEST), 0
    )


def _refuse_underflow(rows: RowBlock) -> int:
    if (where := rows.first_underflow()) is not None:
        raise DataError(
            "X",
            "$argument's value at $place is too small beside its row's total for float64, and "
            "would become an empty bin. Pass $smoothing or $a_pseudocount.",
            where,
        )
    return 0
