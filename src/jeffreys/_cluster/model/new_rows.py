"""New rows, checked against some centers and made ready for a search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jeffreys._cluster.fit_data import normalized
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
    StoredAuto,
    auto_smoothing_of_centers,
    bin_order,
    bin_places,
    is_mean,
    read_dataset,
    real_array,
    refuse_blank_rows,
    smoothed_as_new,
    unwrap,
)
from jeffreys._metrics import Metric, metric_named
from jeffreys._search import Searcher
from jeffreys._utils.arrays import MIN_SAFE, first_true
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Histograms

ROUNDED_SUM = 2.0**-22  # float32 frequencies add up to 1 within it
Question = Callable[[Searcher], Array]


def checked_centers(centers: object, name: str = "the centers") -> Floats:
    """Return a fit's centers, which the user may have edited."""
    values = np.require(real_array(centers, name), np.float64, ["C", "A"])
    if values.ndim != 2 or not values.size:
        raise ValueError(f"{name} must be a matrix, one a row; got shape {values.shape}")
    if not 0 <= values.min() <= values.max() < np.inf:
        index = first_true(~((values >= 0) & (values < np.inf)))
        template = f"$argument must be finite and not negative; they have {values[index]} at $place"
        raise DataError(name, template, Place.of_index(index))
    return values


def read_like(
    X: Histograms,
    bins: Names | None,
    d: int,
    pool: Pool,
    weights: object = None,
    owner: str = "the fit",
    drops: bool = False,
) -> Dataset:
    """Return the rows of X in the `d` bins of some centers. If it `drops`, X may have others."""
    X = unwrap(X, "X")
    order = (bin_places if drops else bin_order)(bins, X.bins, owner, "X")
    dataset = read_dataset(X, pool, weights)
    if order is None and dataset.d != d:
        unpaired = ". Unknown bins can be dropped only if both have labels of bins" * drops
        raise ValueError(f"X has {dataset.d} bins, but the centers have {d}{unpaired}")
    dataset = dataset if order is None else dataset.with_bins(order)
    dataset.bins = bins or X.bins
    return dataset


def as_frequencies(centers: Floats) -> Floats:
    # A fit's own centers stay as they are, so that near ties fall as they did there.
    done = np.abs(centers.sum(axis=1, keepdims=True) - 1) <= ROUNDED_SUM
    return centers if done.all() else np.where(done, centers, normalized(centers))


def refuse_empty_centers(centers: Floats, steps: Preprocessing, metric: Metric) -> None:
    if (steps.smoothing or steps.pseudocount) and not (metric.finite or centers.all()):
        raise DataError(
            "centers",
            "$argument has an empty bin at $place, so it is infinitely far from every smoothed "
            "row. It is not smoothed for you: use jeffreys.smooth, or pass $smoothing=0.",
            Place.of_index(first_true(centers == 0)),
        )


def steps_for_bare_centers(options: PreprocessingOptions, centers: Floats) -> Preprocessing:
    """Return the steps for new rows, where no fit says what "auto" and "mean" came to."""
    pseudocount, smoothing, normalize, background = options
    if is_mean(background):
        background = normalized(centers).mean(axis=0)
    if smoothing != "auto":
        return Preprocessing(pseudocount, smoothing, normalize, background)
    auto = auto_smoothing_of_centers(centers)
    return Preprocessing(pseudocount, 0.0, normalize, background, auto=auto)


def migrated_auto(smooths_later: bool, centers: Any, metric: str) -> StoredAuto:
    """Before format 7, a fit only said if "auto" had come to 0. Its centers stand in for it."""
    if not smooths_later or metric_named(metric).finite:
        return None
    auto = auto_smoothing_of_centers(np.asarray(centers, float))
    return None if auto is None else (auto.mean, auto.largest)


class NewRows(NamedTuple):
    """How rows that were in no fit are prepared and checked for some centers."""

    centers: Floats
    preprocessing: Preprocessing
    metric: Metric
    checks: bool = True  # that no row is infinitely far from all the centers

    def searcher(self, rows: RowBlock, pool: Pool) -> tuple[Searcher, Array | None]:
        """Also mark the rows that have no counts, if there are any. They get the weight 0."""
        stats = LocalDataset(rows, pool).scan(self.preprocessing.pseudocount)
        blank = None
        if self.preprocessing.needs_counts and stats.min_total == 0:
            rows, blank = rows.without_blank_rows(), rows.is_blank()
        rows, stats = smoothed_as_new(rows, stats, pool)
        if self.checks:
            self.check(rows, stats)
        return Searcher(rows, stats, len(self.centers), pool, metric=self.metric), blank

    def check(self, rows: RowBlock, stats: RowStats) -> int:
        """Raise if a row with weight is infinitely far from all the centers."""
        if stats.prepared_range(rows.preprocessing)[0] >= MIN_SAFE and self.centers[0].all():
            return 0

        def nearest() -> Floats:
            searcher = Searcher(rows, stats, len(self.centers), Pool(1), metric=self.metric)
            return searcher.nearest(self.centers)[0][:, 0]

        self.metric.refuse_far_rows(rows, self.centers, nearest)
        return 0

    def answer(
        self, rows: RowBlock, pool: Pool, question: Question, for_blanks: float | None
    ) -> Array:
        """A row with no counts gets the value `for_blanks`, or an error if that is None."""
        searcher, blank = self.searcher(rows, pool)
        if blank is not None and for_blanks is None:
            refuse_blank_rows(rows)
        answer = question(searcher)
        if blank is not None:
            answer[blank] = for_blanks
        return answer
