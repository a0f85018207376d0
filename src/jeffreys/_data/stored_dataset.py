"""A stored matrix as a dataset. Every pass reads it again, and threads share each window."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import Result, WindowedDataset
from jeffreys._data.making import block_of
from jeffreys._data.preprocessing import RAW, Preprocessing
from jeffreys._data.stored import StoredMatrix
from jeffreys._utils.arrays import scaled_weights
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

TASK_VALUES = 2**17  # so that a window has work for several threads


@dataclass
class StoredDataset(WindowedDataset):
    matrix: StoredMatrix
    name: str
    pool: Pool
    weights: Floats | None = None
    labels: Labels | None = None
    order: Array | None = None
    steps: Preprocessing | None = None  # without them, sparse rows are spared their logs
    drops_blanks: bool = False

    def __post_init__(self) -> None:
        (self.n, self.d), self.dtype = self.matrix.shape, self.matrix.dtype
        self.d = self.d if self.order is None else len(self.order)
        self.preprocessing = self.steps or RAW

    def _read(self, first: int, last: int) -> RowBlock:
        rows = block_of(self.matrix.read(first, last), self.name, first)
        rows.weights = None if self.weights is None else self.weights[first:last]
        rows.labels = None if self.labels is None else self.labels[first:last]
        rows = rows if self.order is None else rows.with_bins(self.order)
        rows = rows.without_blank_rows() if self.drops_blanks else rows
        return rows if self.steps is None else rows.with_preprocessing(self.steps)

    def windows(self) -> Iterator[RowBlock]:
        return (self._read(*window) for window in self.matrix.windows)

    def reduce(
        self,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
        result_size: int = 0,
    ) -> Result:
        def of_window(rows: RowBlock) -> Result:
            blocks = rows.blocks(max(TASK_VALUES, 16 * result_size) / rows.row_cost)
            return reduce(merge, self.pool.map(lambda block: function(block, *shared), blocks))

        # Unlike a loop, map lets go of each window before the next is read.
        return reduce(merge, map(of_window, self.windows()))

    def map(
        self,
        function: Callable[..., Array],
        *shared: object,
        dtype: Any,
        tail: tuple[int, ...] = (),
    ) -> Any:
        out = np.empty((self.n, *tail), dtype)
        for first, last in self.matrix.windows:
            out[first:last] = function(self._read(first, last), self.pool, *shared)
        return out

    def all_weights(self) -> Floats | None:
        return super().all_weights() if self.drops_blanks else self.weights

    def with_preprocessing(self, preprocessing: Preprocessing) -> Self:
        return replace(self, steps=preprocessing)

    def with_bins(self, order: Array) -> Self:
        return replace(self, order=order)

    def with_labels(self, labels: Any) -> Self:
        return replace(self, labels=labels)

    def with_weights_scaled(self, exponent: int) -> Self:
        if self.weights is None or exponent == 0:
            return self
        return replace(self, weights=scaled_weights(self.weights, exponent))

    def without_blank_rows(self) -> Self:
        return replace(self, drops_blanks=True)
