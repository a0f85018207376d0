"""A whole data set, as blocks that can be mapped and merged wherever they live."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import Any, Self, TypeVar

import numpy as np

from jeffreys._data.block import BLOCK_VALUES, RowBlock
from jeffreys._data.preprocessing import Preprocessing, check_pseudocount, check_smoothing
from jeffreys._data.stats import RowStats
from jeffreys._utils.arrays import scaled_weights
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Smoothing

Result = TypeVar("Result")


class Dataset(ABC):
    n: int
    d: int
    dtype: np.dtype[Any]
    preprocessing: Preprocessing
    columns: list[str] | None = None  # as read; derived datasets do not keep them

    @abstractmethod
    def reduce(
        self,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
        result_size: int = 0,
    ) -> Result:
        """Call function(rows, *shared) on every block, and merge the results in row order.

        `result_size` is the number of values in a result, which blocks should be large beside.
        """

    @abstractmethod
    def map(
        self,
        function: Callable[..., Array],
        *shared: object,
        dtype: Any,
        tail: tuple[int, ...] = (),
    ) -> Any:
        """Return the array of function(rows, pool, *shared), which has shape (rows.n, *tail)."""

    @abstractmethod
    def with_preprocessing(self, preprocessing: Preprocessing) -> Self: ...

    @abstractmethod
    def with_labels(self, labels: Any) -> Self: ...

    @abstractmethod
    def with_weights_scaled(self, exponent: int) -> Self:
        """Multiply the weights by 2**exponent. None of them becomes 0."""

    def survey(self, pseudocount: float) -> RowStats:
        return self.reduce(_survey, RowStats.merge, pseudocount)

    def prepare(self, smoothing: Smoothing, pseudocount: float, normalize: bool) -> Self:
        """Check the options and set the preprocessing. Only "auto" costs a pass over the rows."""
        smoothing = check_smoothing(smoothing)
        pseudocount = check_pseudocount(pseudocount)
        if smoothing == "auto":
            smoothing = self.survey(pseudocount).smoothing(smoothing, pseudocount)
        return self.with_preprocessing(Preprocessing(pseudocount, smoothing, normalize))


def _survey(rows: RowBlock, pseudocount: float) -> RowStats:
    return rows.survey(pseudocount)


class LocalDataset(Dataset):
    """Rows in this process, worked on by a pool's threads."""

    def __init__(self, rows: RowBlock, pool: Pool) -> None:
        self.rows, self.pool = rows, pool
        self.n, self.d, self.dtype, self.preprocessing = (
            rows.n,
            rows.d,
            rows.dtype,
            rows.preprocessing,
        )

    def reduce(
        self,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
        result_size: int = 0,
    ) -> Result:
        values = min(max(BLOCK_VALUES, 64 * result_size), 32 * BLOCK_VALUES)
        blocks = self.rows.blocks(values / self.rows.row_cost)
        return reduce(merge, self.pool.map(lambda rows: function(rows, *shared), blocks))

    def map(
        self,
        function: Callable[..., Array],
        *shared: object,
        dtype: Any,
        tail: tuple[int, ...] = (),
    ) -> Any:
        return function(self.rows, self.pool, *shared)

    def with_preprocessing(self, preprocessing: Preprocessing) -> Self:
        return type(self)(self.rows.with_preprocessing(preprocessing), self.pool)

    def with_labels(self, labels: Any) -> Self:
        return type(self)(self.rows.replace(labels=labels), self.pool)

    def with_weights_scaled(self, exponent: int) -> Self:
        if self.rows.weights is None or exponent == 0:
            return self
        weights = scaled_weights(self.rows.weights, exponent)
        return type(self)(self.rows.replace(weights=weights), self.pool)
