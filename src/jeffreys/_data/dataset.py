"""A whole data set, as blocks that can be mapped and merged wherever they live."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from jeffreys._data.block import BLOCK_VALUES, RAW, Preprocessing, RowBlock, RowStats, joined_steps
from jeffreys._data.dense import DenseBlock
from jeffreys._data.sparse import SparseBlock
from jeffreys._data.stored import StoredMatrix
from jeffreys._utils.containers import checked_array, is_sparse
from jeffreys._utils.floating import result_dtype, scaled_weights
from jeffreys._utils.labels import Names
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

Result = TypeVar("Result")
# A state has the `labels` of its block and its size in `nbytes`. Its `successor()` is a state that
# a step may change, and leaves this one valid.
Step: TypeAlias = Callable[[RowBlock, Pool, Any], tuple[Result, Any]]

# The tasks of a file have this many values, so that a window has work for several threads.
TASK_VALUES = 2**17
# A block has this many values for each value of its result, so that to make and merge the results
# costs little beside the rows. The windows of a file are too small to afford as many.
VALUES_PER_RESULT = 64
FILE_VALUES_PER_RESULT = 16
MAX_BLOCK_VALUES = 32 * BLOCK_VALUES  # a longer kernel call would keep Ctrl-C waiting


class Dataset(ABC):
    n: int
    d: int
    dtype: np.dtype[Any]
    preprocessing: Preprocessing
    bins: Names | None = None  # as read; derived datasets need not keep them
    in_memory: RowBlock | None = None  # all the rows, if this process has them as one block
    keeps_rows = True  # its blocks stay at hand between passes, and so may large states beside them
    is_lazy = False  # `map` returns an array that is computed later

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

    def reduce_windows(
        self,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
    ) -> Result:
        """As `reduce`, for a function whose kernels share large blocks among the threads."""
        return self.reduce(function, merge, *shared)

    def reduce_beside(
        self,
        matrix: Any,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
        result_size: int = 0,
    ) -> Result:
        """As `reduce`, for a function(rows, the same rows of `matrix`, *shared)."""

        def beside(rows: RowBlock) -> Result:
            return function(rows, matrix[rows.span()], *shared)

        return self.reduce(beside, merge, result_size=result_size)

    @abstractmethod
    def advance(
        self,
        step: Step[Result],
        merge: Callable[[Result, Result], Result],
        states: Any,
        result_size: int,
    ) -> tuple[Result, Any]:
        """As `reduce`, for a step(rows, pool, state) that returns a result and the block's state.

        It also returns the states for the next call. The first are None. A step may change the
        state that it is given.
        """

    def remembers_steps(self, states: Any) -> bool:
        """Tell whether all the steps to these states are kept, in case a worker is lost."""
        return False

    def labels_from(self, states: Any) -> Labels:
        """Return the labels in the states that `advance` returned. A lazy dataset cannot."""
        raise NotImplementedError

    def with_labels_from(self, states: Any) -> Self:
        return self.with_labels(self.labels_from(states))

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

    def for_one_pass(self, preprocessing: Preprocessing) -> Self:
        """As `with_preprocessing`, for rows of which only the means are taken, and only once."""
        return self.with_preprocessing(preprocessing)

    @abstractmethod
    def with_bins(self, order: Array) -> Self:
        """As `RowBlock.with_bins`, before any preprocessing. Errors keep the given numbers."""

    @abstractmethod
    def with_labels(self, labels: Any) -> Self: ...

    @abstractmethod
    def with_weights(self, weights: Any) -> Self: ...

    @abstractmethod
    def with_weights_scaled(self, exponent: int) -> Self:
        """Multiply the weights by 2**exponent. None of them becomes 0."""

    @abstractmethod
    def without_blank_rows(self) -> Self:
        """As `RowBlock.without_blank_rows`."""

    def all_rows(self) -> RowBlock:
        """Return the prepared rows as one block in this process. They are copied if need be."""
        return self.in_memory or self.take(np.arange(self.n))

    def windowed(self, pool: Pool) -> "WindowedDataset":
        """Return rows that this process can walk through. Lazy ones are computed for that."""
        if isinstance(self, WindowedDataset):
            return self
        return LocalDataset(stacked(self.reduce(_whole, operator.add)), pool)

    def sample(self, size: int, rng: "np.random.Generator") -> tuple[Array, Floats | None]:
        """Draw as `RowSampler` does. The sample does not depend on where the rows live."""
        return RowSampler(self.n, self.all_weights()).draw(size, rng)

    def take(self, numbers: Array) -> RowBlock:
        """Return the prepared rows that have these rising numbers, as one block in this process."""
        return stacked(self.reduce(_taken, operator.add, numbers))

    def take_sparse(self, numbers: Array) -> SparseBlock:
        """As `take`, but unprepared and without weights. Dense rows are never all copied."""
        rows = SparseBlock.joined(self.reduce(_taken_sparse, operator.add, numbers))
        rows.dtype = result_dtype(self.dtype)
        return rows

    def all_weights(self) -> Floats | None:
        parts = self.reduce(_weights, operator.add)
        return np.hstack(parts) if parts else None

    def scan(self, pseudocount: float) -> RowStats:
        return self.reduce(_scan, RowStats.merge, pseudocount)


def _scan(rows: RowBlock, pseudocount: float) -> RowStats:
    return rows.scan(pseudocount)


def _whole(rows: RowBlock) -> list[RowBlock]:
    return [rows]


def _taken(rows: RowBlock, numbers: Array) -> list[RowBlock]:
    first, last = np.searchsorted(numbers, [rows.start, rows.start + rows.n])
    if 0 < last - first == rows.n and isinstance(rows, SparseBlock):  # picking them is slow
        return [rows]
    return [rows[numbers[first:last] - rows.start]] if first < last else []


def _taken_sparse(rows: RowBlock, numbers: Array) -> list[SparseBlock]:
    parts = rows.unprepared().blocks(BLOCK_VALUES / rows.row_cost)
    return [SparseBlock.as_given(some) for part in parts for some in _taken(part, numbers)]


def _weights(rows: RowBlock) -> list[Floats]:
    return [] if rows.weights is None else [rows.weights]


class WindowedDataset(Dataset):
    """Rows that this process reads itself, so that a caller can walk through them."""

    pool: Pool

    @abstractmethod
    def windows(self) -> Iterator[RowBlock]:
        """Yield the rows in order, as many at a time as are in memory."""


class LocalDataset(WindowedDataset):
    """Rows in memory or mapped to it, worked on by a pool's threads."""

    def __init__(self, rows: RowBlock, pool: Pool) -> None:
        self.rows = self.in_memory = rows
        self.pool = pool
        self.n = rows.n
        self.d = rows.d
        self.dtype = rows.dtype
        self.preprocessing = rows.preprocessing

    def advance(
        self,
        step: Step[Result],
        merge: Callable[[Result, Result], Result],
        states: Any,
        result_size: int,
    ) -> tuple[Result, Any]:
        # The rows are one block, which the step shares among the threads itself.
        return step(self.rows, self.pool, states)

    def labels_from(self, states: Any) -> Labels:
        labels: Labels = states.labels
        return labels

    def reduce(
        self,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
        result_size: int = 0,
    ) -> Result:
        values = min(max(BLOCK_VALUES, VALUES_PER_RESULT * result_size), MAX_BLOCK_VALUES)
        blocks = self.rows.blocks(values / self.rows.row_cost)
        if len(blocks) == 1:
            self.pool.checkpoint()
            return function(blocks[0], *shared)
        return reduce(merge, self.pool.map(lambda rows: function(rows, *shared), blocks))

    def reduce_windows(
        self,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
    ) -> Result:
        return reduce(merge, (function(rows, *shared) for rows in self.rows.windows()))

    def map(
        self,
        function: Callable[..., Array],
        *shared: object,
        dtype: Any,
        tail: tuple[int, ...] = (),
    ) -> Any:
        return function(self.rows, self.pool, *shared)

    def scan(self, pseudocount: float) -> RowStats:
        if isinstance(self.rows, DenseBlock):  # its kernel shares the rows among the threads
            return self.reduce_windows(_scan, RowStats.merge, pseudocount)
        return super().scan(pseudocount)

    def windows(self) -> Iterator[RowBlock]:
        yield self.rows

    def take(self, numbers: Array) -> RowBlock:
        return self.rows[numbers]

    def take_sparse(self, numbers: Array) -> SparseBlock:
        if isinstance(self.rows, SparseBlock) and len(numbers) == self.n:  # they need no copy
            return self.rows.unprepared().replace(weights=None, labels=None, start=0)
        return super().take_sparse(numbers)

    def all_weights(self) -> Floats | None:
        return self.rows.weights

    def with_bins(self, order: Array) -> Self:
        return type(self)(self.rows.with_bins(order), self.pool)

    def with_preprocessing(self, preprocessing: Preprocessing) -> Self:
        return type(self)(self.rows.with_preprocessing(preprocessing), self.pool)

    def for_one_pass(self, preprocessing: Preprocessing) -> Self:
        return type(self)(self.rows.for_one_pass(preprocessing), self.pool)

    def with_labels(self, labels: Any) -> Self:
        return type(self)(self.rows.replace(labels=labels), self.pool)

    def with_weights(self, weights: Any) -> Self:
        return type(self)(self.rows.replace(weights=weights), self.pool)

    def with_weights_scaled(self, exponent: int) -> Self:
        if self.rows.weights is None or exponent == 0:
            return self
        weights = scaled_weights(self.rows.weights, exponent)
        return type(self)(self.rows.replace(weights=weights), self.pool)

    def without_blank_rows(self) -> Self:
        return type(self)(self.rows.without_blank_rows(), self.pool)


@dataclass
class StoredDataset(WindowedDataset):
    """A matrix in a file. Every pass reads it again, and threads share each window."""

    keeps_rows = False

    matrix: StoredMatrix
    name: str
    pool: Pool
    weights: Floats | None = None
    labels: Labels | None = None
    order: Array | None = None
    steps: Preprocessing | None = None  # without them, sparse rows are spared their logs
    drops_blanks: bool = False

    def __post_init__(self) -> None:
        self.n, self.d = self.matrix.shape
        self.dtype = self.matrix.dtype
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
            blocks = rows.blocks(
                max(TASK_VALUES, FILE_VALUES_PER_RESULT * result_size) / rows.row_cost
            )
            return reduce(merge, self.pool.map(lambda block: function(block, *shared), blocks))

        # Unlike a loop, map lets go of each window before the next is read.
        return reduce(merge, map(of_window, self.windows()))

    def advance(
        self,
        step: Step[Result],
        merge: Callable[[Result, Result], Result],
        states: Any,
        result_size: int,
    ) -> tuple[Result, Any]:
        by_first_row = states or {}

        def of_block(rows: RowBlock) -> Result:
            result, by_first_row[rows.start] = step(rows, Pool(1), by_first_row.get(rows.start))
            return result

        return self.reduce(of_block, merge, result_size=result_size), by_first_row

    def labels_from(self, states: Any) -> Labels:
        return np.concatenate([states[start].labels for start in sorted(states)])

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

    def with_weights(self, weights: Any) -> Self:
        return replace(self, weights=weights)

    def with_weights_scaled(self, exponent: int) -> Self:
        if self.weights is None or exponent == 0:
            return self
        return replace(self, weights=scaled_weights(self.weights, exponent))

    def without_blank_rows(self) -> Self:
        return replace(self, drops_blanks=True)


def block_of(matrix: Any, name: str, start: int = 0) -> RowBlock:
    """Return a matrix in memory as rows. Dense values are checked by the first pass."""
    if is_sparse(matrix):
        return SparseBlock.from_matrix(matrix, name, start)
    rows = DenseBlock(checked_array(matrix, name, "bin", (start, 0)), RAW, name)
    rows.start = start
    return rows


def stacked(pieces: Sequence[RowBlock]) -> RowBlock:
    """Return checked and prepared blocks as one, with their weights."""
    first = pieces[0]
    whole: RowBlock
    if any(isinstance(piece, SparseBlock) for piece in pieces):
        whole = SparseBlock.stack(pieces)
        whole.dtype = first.dtype
    else:
        whole = DenseBlock(np.vstack([piece.raw() for piece in pieces]), joined_steps(pieces), "X")
    if first.weights is not None:
        whole.weights = np.hstack([np.asarray(piece.weights) for piece in pieces])
    return whole


class RowSampler:
    """Weighted rows are drawn half evenly and half by weight, so that no heavy row is missed."""

    def __init__(self, n: int, weights: Floats | None) -> None:
        self._n = n
        self._weights = weights
        if weights is not None:
            self._usable = np.flatnonzero(weights)
            self._weights = weights[self._usable]
            self._chances = (1 + self._weights / self._weights.mean()) / 2
            self._ends = np.cumsum(self._chances)

    def draw(self, size: int, rng: "np.random.Generator") -> tuple[Array, Floats | None]:
        """Return the numbers of at most `size` rows, in order, and their weights."""
        if self._weights is None:
            if size >= self._n:
                return np.arange(self._n), None
            # One row comes from each of `size` equal stretches, which needs no sorting.
            edges = np.arange(size + 1) * self._n // size
            return edges[:-1] + (rng.random(size) * np.diff(edges)).astype(np.intp), None
        if size >= len(self._usable):
            return self._usable, self._weights
        # Evenly spaced marks give each row its share, and so never miss a heavy one.
        marks = (np.arange(size) + rng.random(size)) * (self._ends[-1] / size)
        drawn, times = np.unique(self._ends[:-1].searchsorted(marks), return_counts=True)
        return self._usable[drawn], times * self._weights[drawn] / self._chances[drawn]
