"""Arrays of any rank: batches of matrices, and pairs of histograms that are compared one to one."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from jeffreys._data.block import Preprocessing, RowBlock, RowStats
from jeffreys._data.dataset import Dataset, block_of
from jeffreys._data.dense import DenseBlock, flat_blocks, items
from jeffreys._data.frames import with_same_axes
from jeffreys._data.logits import as_input
from jeffreys._data.lookalikes import refuse_one_bin
from jeffreys._data.reading import read_flat
from jeffreys._data.stored import StoredMatrix
from jeffreys._data.totals import checked_totals, is_totals
from jeffreys._data.unwrapping import Labeled, array_with_bins, unwrap
from jeffreys._data.vectors import check_labels, check_weights, in_row_order
from jeffreys._utils.containers import is_sparse
from jeffreys._utils.errors import check_values
from jeffreys._utils.floating import MAX_ORDINARY, MIN_ORDINARY, result_dtype
from jeffreys._utils.labels import bin_order, row_order
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Histograms, Input

PAIR_VALUES = 2**17  # in a block, which may be a copy. So broadcasting takes little memory


class Batches:
    """An array (..., n, d) as `count` matrices, with their weights and k shared labels."""

    def __init__(self, given: Labeled, weights: object, labels: object) -> None:
        X = given.values
        given.check_width("X")
        if is_totals(weights):
            weights = _totals(X) if X.size else None
        weights = in_row_order(weights, given.rows, "weights", may_be_column=X.shape[-2] > 1)
        labels = in_row_order(labels, given.rows, "labels")
        *batch, self.n, self.d = X.shape
        if self.n == 0 or self.d == 0:
            raise ValueError(f"X has no {'bins' if self.n else 'rows'}: its shape is {X.shape}")
        self._X = X
        self.shape = tuple(batch)
        self.count = math.prod(batch)
        self.bins = given.bins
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
        return w is None or (
            w.max() < MAX_ORDINARY and w.min(initial=1, where=w > 0) > MIN_ORDINARY
        )

    def emptiest_share(self) -> float:
        """Return the largest share of empty bins in any row that has counts."""
        counts = (np.count_nonzero(rows.matrix(), axis=1) for rows in flat_blocks(self._X, "X"))
        fewest = min(each.min(initial=self.d, where=each > 0) for each in counts)
        return float(1 - fewest / self.d)

    def stacked(self, first: int, last: int, preprocessing: Preprocessing) -> RowBlock:
        """Return the rows of matrices first..last as one block."""
        axes = len(self.shape)
        rows = DenseBlock(items(self._X, axes, first, last).reshape(-1, self.d), preprocessing, "X")
        rows.weights = self._flat_weights(first, last, axes)
        rows.start = first * self.n
        rows.row_shape = self._X.shape[:-1]
        return rows

    def stacked_labels(self, count: int) -> Array:
        """Label the rows of `count` stacked matrices, each with k labels of its own."""
        labels = np.arange(count, dtype=np.int32)[:, None] * self.k + self._labels
        labels[:, self._labels < 0] = -1
        return labels.ravel()


def _totals(X: Array) -> Floats:
    each = [checked_totals(rows) for rows in flat_blocks(X, "X")]
    return np.concatenate(each).reshape(X.shape[:-1])


class Pairs:
    """p and q, broadcast. `shape` is theirs without the bins; the kernel checks their values."""

    def __init__(self, p: Histograms, q: Histograms, input: Input) -> None:
        self._order = None
        self.sparse = False
        rows = None
        if type(p) is not np.ndarray or type(q) is not np.ndarray or input != "histograms":
            p, q = with_same_axes(p, q)
            p, p_bins, p_rows, _ = unwrap(as_input(p, input, "p"), "p")
            q, q_bins, q_rows, _ = unwrap(as_input(q, input, "q"), "q")
            self._order = bin_order(p_bins, q_bins, "p", "q")
            self.sparse = is_sparse(p) and is_sparse(q)
            if p_rows and q_rows and len(p_rows.values) > 1:
                rows = row_order(p_rows, q_rows, "q", "p")
        left = _side(p, "p", q)
        right = _side(q, "q", p)
        if rows is not None:
            right = array_with_bins(right, "q")[..., rows, :]
        try:
            # One bin against many is likelier a mistake than a constant histogram.
            if left.shape[-1] != right.shape[-1]:
                raise ValueError
            alike = left.shape == right.shape
            shape = left.shape if alike else np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise ValueError(
                f"p and q need the same number of bins, and other axes that broadcast; their "
                f"shapes are {left.shape} and {right.shape}"
            ) from None
        self._given = {"p": left, "q": right}
        self.shape = shape[:-1]
        self._d = shape[-1]
        refuse_one_bin(shape, "p")
        self.dtype = result_dtype(left.dtype, right.dtype)

    def datasets(self) -> list[Dataset]:
        """Return the histograms of both sides, each once, in the bins of p."""
        left, right = (read_flat(side)[0] for side in self._given.values())
        if self._order is not None:
            right = [part.with_bins(self._order) for part in right]
        return [*left, *right]

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Yield spans of the flattened pairs, each with its rows of p and of q."""
        shape = (*self.shape, self._d)
        sides = [
            side if side.shape == shape else np.broadcast_to(side, shape)
            for side in self._given.values()
        ]
        stored = [side.windows for side in sides if isinstance(side, StoredMatrix)]
        windows = max(stored, key=len) if stored else [(0, math.prod(self.shape))]
        for start, stop in windows:
            left = self._dense(sides[0], "p", start, stop)
            right = self._dense(sides[1], "q", start, stop)
            for p, q in zip(left, right, strict=True):
                if self._order is not None:
                    q = q[:, self._order]
                yield slice(start, start + len(p)), p, q
                start += len(p)

    def _dense(self, side: Any, name: str, start: int, stop: int) -> Iterator[Array]:
        spans = cut(stop - start, PAIR_VALUES / self._d)
        if isinstance(side, np.ndarray):
            axes = len(self.shape)
            return (items(side, axes, start + first, start + last) for first, last in spans)
        if is_sparse(side):
            rows = block_of(side, name)[start:stop]
        else:
            rows = block_of(side.read(start, stop), name, start)
        return (rows[first:last].raw() for first, last in spans)

    def raise_for_bad_value(self) -> NoReturn:
        """Raise the error for the first value that the kernel refused."""
        for name, side in self._given.items():
            if isinstance(side, StoredMatrix):
                for first, last in side.windows:
                    block_of(side.read(first, last), name, first).scan(0.0)
            elif is_sparse(side):
                block_of(side, name)
            else:
                check_values(side, name)
        raise ValueError("p or q changed while it was being read")


def _side(values: Any, name: str, other: Any) -> Any:
    """Leave a stored or a sparse matrix as it is, unless broadcasting would repeat its rows."""
    is_matrix = isinstance(values, StoredMatrix) or (is_sparse(values) and values.ndim == 2)
    if is_matrix and other.ndim <= 2 and values.shape[0] > 1 and values.shape[1]:
        return values
    return array_with_bins(values, name)
