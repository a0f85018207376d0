"""What a fit is given: its checked options, and its checked and prepared rows."""

import math
import operator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jeffreys._data import (
    Dataset,
    LocalDataset,
    Preprocessing,
    PreprocessingOptions,
    RowBlock,
    RowStats,
    auto_smoothing,
    refuse_far_logits,
    smoothed_as_new,
)
from jeffreys._kmeans.monitor import Monitor
from jeffreys._kmeans.options import KMeansOptions
from jeffreys._metrics import Metric, total_loss
from jeffreys._search import Searcher, has_uneven_floors
from jeffreys._utils.errors import DataError
from jeffreys._utils.floating import MIN_SAFE, result_dtype
from jeffreys._utils.labels import Names
from jeffreys._utils.messages import SmoothingWarning, warn
from jeffreys._utils.tables import counted
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

# Below this total, sums of y log y over any number of rows stay finite.
MAX_TOTAL = 1e280
# Sparse rows that are searched as dense ones are made so once, if they grow only so many times.
MAX_DENSE_GROWTH = 8


@dataclass(frozen=True)
class FitData:
    """Rows made ready for clustering: checked, smoothed, and with weights in a safe range."""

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
    def for_fit(cls, dataset: Dataset, options: KMeansOptions) -> "FitData":
        data = cls.load(dataset, options.steps, options.metric)
        rows = data.dataset.in_memory
        if (
            rows
            and has_uneven_floors(rows, data.metric)
            and rows.d <= MAX_DENSE_GROWTH * rows.row_cost
        ):
            assert isinstance(data.dataset, LocalDataset)
            data = data.with_rows(rows.as_dense(), data.dataset.pool)
        if not options.continues_auto:
            return data
        # How much more smoothing a new row needs must now be judged against these rows.
        auto = auto_smoothing([data.dataset], data.stats)[1]
        steps = data.dataset.preprocessing._replace(auto=auto)
        return replace(data, dataset=data.dataset.with_preprocessing(steps))

    @classmethod
    def of_batch(
        cls, dataset: Dataset, steps: Preprocessing, metric: Metric, pool: Pool
    ) -> "FitData":
        """Return later rows of a stream, whose first ones have settled the steps."""
        scanned, stats = _scanned(dataset, PreprocessingOptions(*steps[:4]))
        rows, stats = smoothed_as_new(scanned.all_rows().with_preprocessing(steps), stats, pool)
        return cls._checked(LocalDataset(rows, pool), stats, dataset.bins, metric)

    @classmethod
    def _checked(
        cls, dataset: Dataset, stats: RowStats, bins: Names | None, metric: Metric
    ) -> "FitData":
        empty_bins = np.zeros(0, np.intp)
        if stats.prepared_range(dataset.preprocessing)[0] < MIN_SAFE:
            empty_bins = metric.check_empty_bins(dataset, stats)
            if not metric.finite:
                dataset.reduce(_check_underflow, max, stats)
        exponent = math.frexp(stats.max_weight)[1] - 1
        scaled = dataset.with_weights_scaled(-exponent)
        return cls(scaled, stats, exponent, empty_bins, bins, metric)

    def with_rows(self, rows: RowBlock, pool: Pool) -> "FitData":
        """Return the same for some of the prepared rows. The `stats` of all still bound them."""
        return replace(self, dataset=LocalDataset(rows, pool))

    def of_sample(self, rows: RowBlock, pool: Pool) -> "FitData":
        """As `with_rows`, with `stats` of their own."""
        dataset = LocalDataset(rows, pool)
        return replace(self, dataset=dataset, stats=dataset.scan(rows.preprocessing.pseudocount))

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the centers that users see."""
        return result_dtype(self.dataset.dtype)

    @property
    def has_gaps(self) -> bool:
        """Whether a row may be infinitely far from a center, as under KL without smoothing."""
        return self.metric.has_gaps(self.stats, self.dataset.preprocessing)

    def searcher(self, rows: RowBlock, k: int, pool: Pool) -> Searcher:
        """Return a searcher for some of the rows."""
        return Searcher(rows, self.stats, k, pool, metric=self.metric)

    def labels(self, centers: Floats, exhaustive: bool = False) -> Any:
        """Return each row's nearest center; lazily, if the dataset is lazy."""
        shared = centers, self.stats, self.metric, exhaustive
        return self.dataset.map(_nearest_centers, *shared, dtype=np.int32)

    def labels_and_loss(self, centers: Floats) -> tuple[Any, float]:
        """As `labels`, with their loss under the scaled weights."""
        labels = self.labels(centers)
        return labels, total_loss(self.dataset.with_labels(labels), centers, self.metric)

    def total_weight(self) -> float:
        if self.stats.min_weight == self.stats.max_weight == 1:
            return self.stats.rows
        return float(self.dataset.reduce(_total_weight, operator.add))

    def true_loss(self, loss: Any) -> Any:
        """Undo the scaling of the weights."""
        return np.ldexp(loss, self.weight_exponent) if self.weight_exponent else loss

    def check_cluster_count(self, k: int) -> None:
        if k > self.stats.rows:
            raise ValueError(
                f"n_clusters={k} is more than the rows with weight and counts "
                f"(n_samples={self.stats.rows})"
            )

    def warn_of_blank_rows(self) -> None:
        """Their label, -1, would pick the last center if it were used as an index."""
        if self.dataset.preprocessing.needs_counts and self.stats.min_total == 0:
            count = self.dataset.reduce(_count_blank_rows, operator.add)
            message = f"left out {counted(count, 'row')} with no counts, whose label is -1"
            warn(message, SmoothingWarning)


class Problem(NamedTuple):
    """All that a start or a run needs."""

    data: FitData
    options: KMeansOptions
    rng: "np.random.Generator"
    pool: Pool
    monitor: Monitor


class Start(NamedTuple):
    centers: Floats
    has_iterated: bool = False  # it has already split, merged and iterated on all the rows


def _scanned(dataset: Dataset, options: PreprocessingOptions) -> tuple[Dataset, RowStats]:
    if dataset.n == 0:
        raise DataError("X", "$argument has no rows")
    dataset, stats = options.scan(dataset)
    if stats.max_total == 0 and options.normalize:
        raise DataError("X", "$argument has no counts in any row")
    if stats.rows == 0:
        raise ValueError("weights must not all be zero in the rows of X that have counts")
    if not options.normalize and stats.max_total > MAX_TOTAL:
        template = f"$argument has a row whose total exceeds {MAX_TOTAL:g}; rescale $argument"
        raise DataError("X", template)
    return dataset, stats


def _nearest_centers(
    rows: RowBlock, pool: Pool, centers: Floats, stats: RowStats, metric: Metric, exhaustive: bool
) -> Labels:
    searcher = Searcher(rows, stats, len(centers), pool, exhaustive=exhaustive, metric=metric)
    return searcher.labels(centers)


def _total_weight(rows: RowBlock) -> float:
    return float(rows.n if rows.weights is None else rows.weights.sum())


def _count_blank_rows(rows: RowBlock) -> int:
    return int(np.count_nonzero(rows.is_blank()))


def _check_underflow(rows: RowBlock, stats: RowStats) -> int:
    refuse_far_logits(rows, stats)
    where = rows.first_underflow()
    if where is not None:
        raise DataError(
            "X",
            "$argument's value at $place is too small beside its row's total for float64, and "
            "would become an empty bin. Pass $smoothing or $a_pseudocount.",
            where,
        )
    return 0
