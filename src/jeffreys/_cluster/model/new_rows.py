"""Labels, divergences and loss of new rows under fitted centres."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd.direct_loss import direct_loss
from jeffreys._data import (
    AUTO_SMOOTHING,
    BLOCK_VALUES,
    DataError,
    Dataset,
    LocalDataset,
    Names,
    Place,
    Preprocessing,
    RowBlock,
    RowStats,
    bin_order,
    given_background,
    read_dataset,
    real_array,
    refuse_blank_rows,
    unwrap,
)
from jeffreys._metrics import Metric
from jeffreys._search import Searcher
from jeffreys._utils.arrays import LEAST_SAFE, first_true, result_dtype
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Histograms, Labels

Question = Callable[[Searcher], Array]


def checked_centres(centres: object, name: str = "the centres") -> Floats:
    """Return a fit's centres, which the user may have edited."""
    values = np.require(real_array(centres, name), np.float64, ["C", "A"])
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
) -> Dataset:
    """Return the rows of X in the `d` bins of some centres."""
    X = unwrap(X, "X")
    order = bin_order(bins, X.bins, owner, "X")
    dataset = read_dataset(X, pool, weights)
    if dataset.d != d:
        raise ValueError(f"X has {dataset.d} bins, but the centres have {d}")
    dataset = dataset if order is None else dataset.with_bins(order)
    dataset.bins = bins or X.bins
    return dataset


@dataclass
class Predictor:
    """With `smooths_later`, a row that the centres cannot serve is smoothed, though no other is."""

    centres: Floats
    preprocessing: Preprocessing
    n_threads: int | None
    bins: Names | None
    smooths_later: bool
    metric: Metric
    checks: bool = True  # that no row is infinitely far from all the centres

    def __post_init__(self) -> None:
        self.centres = checked_centres(self.centres)
        if (background := self.preprocessing.background) is not None:  # it may be edited too
            background = given_background(background, self.bins, self.centres.shape[1])
            self.preprocessing = self.preprocessing._replace(background=background)

    def predict(self, X: Histograms) -> Any:
        with Pool(self.n_threads) as pool:
            return self.labels_of(self._read(X, pool))

    def labels_of(self, dataset: Dataset) -> Any:
        return dataset.map(self._answer, self._labels, dtype=np.int32)

    def transform(self, X: Histograms) -> Any:
        with Pool(self.n_threads) as pool:
            dataset, tail = self._read(X, pool), (len(self.centres),)
            dtype = result_dtype(dataset.dtype)
            return dataset.map(self._answer, self._divergences, dtype=dtype, tail=tail)

    def nearest(self, X: Histograms) -> tuple[Floats, Labels]:
        """Return the divergence of each row in this process to its nearest centre, and which."""
        with Pool(self.n_threads) as pool:
            dataset = self._read(X, pool)
            both = dataset.map(self._answer, self._nearest, dtype=np.float64, tail=(2,))
        return both[:, 0], both[:, 1].astype(np.int32)

    def loss(self, X: Histograms, weights: object) -> float:
        with Pool(self.n_threads) as pool:
            dataset = self._read(X, pool, weights)
            return float(dataset.reduce(self._loss, operator.add, result_size=self.centres.size))

    def _read(self, X: Histograms, pool: Pool, weights: object = None) -> Dataset:
        dataset = read_like(X, self.bins, self.centres.shape[1], pool, weights)
        return dataset.with_preprocessing(self.preprocessing)

    def _searchers(self, rows: RowBlock, pool: Pool) -> Iterator[tuple[Array | None, Searcher]]:
        """Yield a searcher for all the rows, or else one for each set of them, with its numbers."""
        stats = LocalDataset(rows, pool).survey(self.preprocessing.pseudocount)
        if self.metric.serves_all(stats) or not self.smooths_later or not rows.n:
            yield None, self._searcher(rows, stats, pool)
            return
        smoothed = self.preprocessing._replace(smoothing=AUTO_SMOOTHING)
        for block in rows.blocks(BLOCK_VALUES / rows.row_cost):
            unserved = self.metric.unserved(block, self.centres)
            for which, steps in (~unserved, self.preprocessing), (unserved, smoothed):
                if not len(numbers := np.flatnonzero(which)):
                    continue
                part = block[numbers].replace(start=0).with_preprocessing(steps)
                try:
                    searcher = self._searcher(part, part.survey(0.0), pool)
                except DataError as error:
                    raise error.in_row(block.start + int(numbers[error.row])) from None
                yield block.start - rows.start + numbers, searcher

    def _searcher(self, rows: RowBlock, stats: RowStats, pool: Pool) -> Searcher:
        if self.checks:
            self.check(rows, stats)
        return Searcher(rows, stats, len(self.centres), pool, metric=self.metric)

    def check(self, rows: RowBlock, stats: RowStats) -> int:
        """Raise if a row with weight is infinitely far from all the centres."""
        if stats.prepared_range(rows.preprocessing)[0] >= LEAST_SAFE and self.centres[0].all():
            return 0
        if rows.preprocessing.needs_counts:
            refuse_blank_rows(rows)

        def nearest() -> Floats:
            searcher = Searcher(rows, stats, len(self.centres), Pool(1), metric=self.metric)
            return searcher.nearest(self.centres)[0][:, 0]

        self.metric.refuse_far_rows(rows, self.centres, nearest)
        return 0

    def _answer(self, rows: RowBlock, pool: Pool, question: Question) -> Array:
        out = None
        for numbers, searcher in self._searchers(rows, pool):
            answer = question(searcher)
            if numbers is None:
                return answer
            out = np.empty((rows.n, *answer.shape[1:]), answer.dtype) if out is None else out
            out[numbers] = answer
        assert out is not None
        return out

    def _labels(self, searcher: Searcher) -> Labels:
        return searcher.labels(self.centres)

    def _nearest(self, searcher: Searcher) -> Floats:
        return np.hstack(searcher.nearest(self.centres))

    def _divergences(self, searcher: Searcher) -> Array:
        return searcher.pairwise(self.centres, result_dtype(searcher.rows.dtype))

    def _loss(self, rows: RowBlock) -> float:
        return sum(
            direct_loss(
                searcher.rows.replace(labels=self._labels(searcher)), self.centres, self.metric
            )
            for _, searcher in self._searchers(rows, Pool(1))
        )


def final_labels(data: FitData, centres: Floats, labels: Any, smooths_later: bool) -> Any:
    """Return a fit's labels. Rows of weight 0 may have empty bins, and get those of `predict`."""
    if data.metric.serves_all(data.stats) or not smooths_later:
        return labels
    predictor = Predictor(
        centres, data.dataset.preprocessing, None, None, True, data.metric, checks=False
    )
    return data.dataset.map(predictor._answer, predictor._labels, dtype=np.int32)
