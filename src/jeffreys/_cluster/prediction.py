"""Labels, divergences and loss of new rows under fitted centres."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys._cluster.lloyd import direct_loss
from jeffreys._data import (
    DataError,
    Dataset,
    LocalDataset,
    Preprocessing,
    RowBlock,
    check_columns,
    read_dataset,
    refuse_blank_rows,
)
from jeffreys._search import Searcher
from jeffreys._utils.arrays import result_dtype
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Histograms, Labels


@dataclass
class Predictor:
    centres: Floats
    preprocessing: Preprocessing
    n_threads: int | None
    columns: list[str] | None = None

    def __post_init__(self) -> None:
        self.centres = np.require(self.centres, np.float64, ["C", "A"])

    def predict(self, X: Histograms) -> Any:
        return self._apply(self._labels, X, np.int32, ())

    def transform(self, X: Histograms, dtype: np.dtype[Any]) -> Any:
        return self._apply(self._divergences, X, result_dtype(dtype), (len(self.centres),))

    def own_divergences(self, X: Histograms) -> Any:
        """Return J from each row to its nearest centre."""
        return self._apply(self._own_divergences, X, np.float64, ())

    def loss(self, X: Histograms, weights: object) -> float:
        with Pool(self.n_threads) as pool:
            dataset = self._read(X, pool, weights)
            return float(dataset.reduce(self._loss, operator.add, result_size=self.centres.size))

    def _apply(
        self, function: Callable[..., Array], X: Histograms, dtype: Any, tail: tuple[int, ...]
    ) -> Any:
        with Pool(self.n_threads) as pool:
            return self._read(X, pool).map(function, dtype=dtype, tail=tail)

    def _read(self, X: Histograms, pool: Pool, weights: object = None) -> Dataset:
        dataset = read_dataset(X, pool, weights)
        if dataset.d != (d := self.centres.shape[1]):
            raise ValueError(f"X has {dataset.d} bins, but the centres have {d}")
        check_columns(dataset.columns, self.columns, "X")
        return dataset.with_preprocessing(self.preprocessing)

    def checked_searcher(self, rows: RowBlock, pool: Pool) -> Searcher:
        """Return a searcher, once no row is infinitely far from all the centres."""
        stats = LocalDataset(rows, pool).survey(self.preprocessing.pseudocount)
        occupied = self.centres[0] > 0
        if stats.prepared_range(self.preprocessing)[0] < 1e-300 or not occupied.all():
            if self.preprocessing == Preprocessing(0.0, 0.0, True):
                refuse_blank_rows(rows)
            for part in rows.slivers():
                differs = ((part.prepared() > 0) != occupied) & part.has_weight()[:, None]
                if differs.any():
                    row, bin = np.argwhere(differs)[0]
                    what = "an empty bin" if occupied[bin] else "a count"
                    remedy = "" if self.preprocessing.smoothing else "$smoothing > 0 or with "
                    raise DataError(
                        "X",
                        f"$argument has {what} at $place, unlike the centres, so it is infinitely "
                        f"far from all of them. Fit with {remedy}$a_pseudocount.",
                        part.place(row, bin),
                    )
        return Searcher(rows, stats, len(self.centres), pool)

    def _labels(self, rows: RowBlock, pool: Pool) -> Labels:
        return self.checked_searcher(rows, pool).labels(self.centres)

    def _own_divergences(self, rows: RowBlock, pool: Pool) -> Floats:
        return self.checked_searcher(rows, pool).nearest(self.centres)[0][:, 0]

    def _divergences(self, rows: RowBlock, pool: Pool) -> Array:
        return self.checked_searcher(rows, pool).pairwise(self.centres, result_dtype(rows.dtype))

    def _loss(self, rows: RowBlock) -> float:
        return direct_loss(rows.replace(labels=self._labels(rows, Pool(1))), self.centres)
