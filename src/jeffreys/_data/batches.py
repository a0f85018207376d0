"""Arrays with leading batch axes, cut into matrices without copying the whole."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from jeffreys._data.block import RowBlock
from jeffreys._data.dense import DenseBlock
from jeffreys._data.preprocessing import RAW, Preprocessing
from jeffreys._data.stats import RowStats
from jeffreys._data.unwrapping import Labeled
from jeffreys._data.vectors import check_labels, check_weights, in_row_order
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats


def items(array: Array, axes: int, first: int, last: int) -> Array:
    """Return items first..last of `array`, with its first `axes` axes counted as one."""
    if axes == 1:
        return array[first:last]
    if axes == 0 or array.flags.c_contiguous:
        return array.reshape(math.prod(array.shape[:axes]), *array.shape[axes:])[first:last]
    if last - first == 1:
        return np.asarray(array[np.unravel_index(first, array.shape[:axes])])[None]
    return np.asarray(array[np.unravel_index(np.arange(first, last), array.shape[:axes])])


def flat_rows(array: Array, name: str, first: int, last: int) -> DenseBlock:
    """Return histograms first..last of an array of any rank."""
    rows = DenseBlock(items(array, array.ndim - 1, first, last), RAW, name)
    rows.start, rows.row_shape = first, array.shape[:-1]
    return rows


def flat_blocks(array: Array, name: str) -> Iterator[DenseBlock]:
    for first, last in cut(math.prod(array.shape[:-1]), 2**17 / array.shape[-1]):
        yield flat_rows(array, name, first, last)


class Batches:
    """An array (..., n, d) as `count` matrices, with their weights and k shared labels."""

    def __init__(self, given: Labeled, weights: object, labels: object) -> None:
        X = given.values
        given.check_width("X")
        weights = in_row_order(weights, given.rows, "weights", may_be_column=X.shape[-2] > 1)
        labels = in_row_order(labels, given.rows, "labels")
        *batch, self.n, self.d = X.shape
        if self.n == 0 or self.d == 0:
            raise ValueError(f"X has no {'bins' if self.n else 'rows'}: its shape is {X.shape}")
        self._X, self.shape, self.count, self.bins = X, tuple(batch), math.prod(batch), given.bins
        self._weights = None if weights is None else check_weights(weights, X.shape[:-1])
        self.labeled = labels is not None
        self._labels = check_labels(labels, self.n) if self.labeled else np.zeros(self.n, np.int32)
        self.k = max(int(self._labels.max()) + 1, 1)

    def _flat_weights(self, first: int, last: int, axes: int) -> Floats | None:
        if self._weights is None:
            return None
        return np.require(items(self._weights, axes, first, last).ravel(), requirements=["C", "A"])

    def scan(self, pseudocount: float) -> RowStats:
        axes = len(self.shape) + 1
        blocks = (
            rows.replace(weights=self._flat_weights(rows.start, rows.start + rows.n, axes))
            for rows in flat_blocks(self._X, "X")
        )
        return reduce(RowStats.merge, (rows.scan(pseudocount) for rows in blocks))

    def has_ordinary_weights(self) -> bool:
        """Tell whether plain sums of the weights can neither overflow nor vanish."""
        w = self._weights
        return w is None or (w.max() < 1e100 and w.min(initial=1, where=w > 0) > 1e-100)

    def emptiest_share(self) -> float:
        """Return the largest share of empty bins in any row that has counts."""
        counts = (np.count_nonzero(rows.X, axis=1) for rows in flat_blocks(self._X, "X"))
        fewest = min(each.min(initial=self.d, where=each > 0) for each in counts)
        return float(1 - fewest / self.d)

    def stacked(self, first: int, last: int, preprocessing: Preprocessing) -> RowBlock:
        """Return the rows of matrices first..last as one block."""
        axes = len(self.shape)
        rows = DenseBlock(items(self._X, axes, first, last).reshape(-1, self.d), preprocessing, "X")
        rows.weights = self._flat_weights(first, last, axes)
        rows.start, rows.row_shape = first * self.n, self._X.shape[:-1]
        return rows

    def stacked_labels(self, count: int) -> Array:
        """Label the rows of `count` stacked matrices, each with k labels of its own."""
        labels = np.arange(count, dtype=np.int32)[:, None] * self.k + self._labels
        labels[:, self._labels < 0] = -1
        return labels.ravel()
