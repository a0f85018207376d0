"""What a fit is given: its checked options, and its checked and prepared rows."""

import math
import operator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np

from jeffreys._data import (
    DataError,
    Dataset,
    LocalDataset,
    Names,
    Preprocessing,
    PreprocessingOptions,
    RowBlock,
    RowStats,
    smoothed_as_new,
)
from jeffreys._metrics import Metric, metric_named
from jeffreys._search import Searcher
from jeffreys._utils.arrays import MIN_SAFE, result_dtype
from jeffreys._utils.checks import check_choice, check_count, check_number
from jeffreys._utils.progress import Progress
from jeffreys._utils.tables import counted
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Algorithm, Array, CentroidKind, Start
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


def _refuse_underflow(rows: RowBlock) -> int:
    if (where := rows.first_underflow()) is not None:
        raise DataError(
            "X",
            "$argument's value at $place is too small beside its row's total for float64, and "
            "would become an empty bin. Pass $smoothing or $a_pseudocount.",
            where,
        )
    return 0


STARTS, CENTROIDS, ALGORITHMS = get_args(Start), get_args(CentroidKind), get_args(Algorithm)
RANDOM_RUNS = 10
FAST_TOL = 1e-3  # a fast fit ends on an iteration that gains less


class KMeansOptions(NamedTuple):
    k: int
    mode: str
    steps: PreprocessingOptions
    init: Any
    runs: int  # 0 leaves it to mini-batches
    max_iter: int
    tol: float
    exhaustive: bool  # algorithm="lloyd"
    metric: Metric
    fast: bool = False
    splits: bool = False  # the split-and-merge step follows the loop

    @classmethod
    def checked(
        cls,
        n_clusters: Any,
        metric: Any,
        centroid: Any,
        smoothing: Any,
        pseudocount: Any,
        background: Any,
        init: Any,
        n_init: Any,
        max_iter: Any,
        tol: Any,
        algorithm: Any,
    ) -> "KMeansOptions":
        measure = metric_named(metric)
        if check_choice(centroid, "centroid", CENTROIDS) not in measure.kinds:
            raise ValueError(
                f"centroid={centroid!r} is a Jeffreys centroid; metric={metric!r} takes only "
                "centroid='frequency'"
            )
        if callable(init):
            raise TypeError(
                "init cannot be a function. Call it yourself and pass the centers that it returns, "
                f"or use one of {', '.join(map(repr, STARTS))}."
            )
        drawn = isinstance(init, str) and bool(check_choice(init, "init", STARTS))
        if not isinstance(n_init, str):
            runs = check_count(n_init, "n_init")
        elif n_init == "auto":
            runs = RANDOM_RUNS if drawn and init.startswith("random") else 1
        else:
            raise ValueError(f"n_init must be 'auto' or a positive integer; got {n_init!r}")
        return cls(
            check_count(n_clusters, "n_clusters"),
            centroid,
            measure.preprocessing(pseudocount, smoothing, centroid != "positive", background),
            init,
            runs if drawn else 1,
            check_count(max_iter, "max_iter"),
            check_number(tol, "tol"),
            check_choice(algorithm, "algorithm", ALGORITHMS) == "lloyd",
            measure,
            algorithm == "fast",
            splits=drawn and not init.startswith("random"),
        )

    @property
    def enough(self) -> float:
        return FAST_TOL if self.fast else 0.0

    def init_for(self, stats: RowStats) -> Any:
        """Return `init`, with "auto" settled."""
        if not isinstance(self.init, str) or self.init != "auto":
            return self.init
        return "annealed" if stats.mostly_empty and not self.fast else "k-means++"

    def load(self, dataset: Dataset) -> FitData:
        return FitData.load(dataset, self.steps, self.metric)


FEW_ROWS = 4000  # a sample would hold most of them


class Problem(NamedTuple):
    data: FitData
    options: KMeansOptions
    rng: "np.random.Generator"
    pool: Pool
    progress: Progress
