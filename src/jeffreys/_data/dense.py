"""Dense rows of any real dtype and layout, in memory or memory-mapped, read in place."""

import math
from collections.abc import Iterator
from typing import NoReturn, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data.block import (
    RAW,
    SHRINK,
    GroupMeans,
    HiddenMass,
    Preprocessing,
    RowBlock,
    RowStats,
)
from jeffreys._utils.containers import is_memory_mapped
from jeffreys._utils.encodings import as_stored, empty_value, holds_logits, log_shares, logits_of
from jeffreys._utils.errors import Place, bad_value_error, bad_values
from jeffreys._utils.floating import MIN_SAFE, first_true
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels

BAD_ROW = 2  # from the `means` kernel; 1 is an empty bin
FLAT_BLOCK_VALUES = 2**17  # a block of a strided array is a copy, so this bounds the memory


class DenseBlock(RowBlock):
    def __init__(self, X: Array, preprocessing: Preprocessing, name: str) -> None:
        self.X = X
        self.preprocessing = preprocessing
        self.name = name
        self.dtype = X.dtype
        self.n, self.d = X.shape

    @property
    def row_cost(self) -> float:
        return self.d

    @property
    def is_quick_to_pick(self) -> bool:
        return self.X.strides[1] == self.X.itemsize and not is_memory_mapped(self.X)

    def in_row_major_order(self) -> Self:
        if self.X.strides[1] == self.X.itemsize:
            return self
        return self.replace(X=_backend.sums.in_row_major_order(self.X))

    def _select(self, rows: slice | Array) -> Self:
        # `take` is several times quicker, but would first copy an array that is not contiguous.
        if isinstance(rows, slice) or not (self.X.flags.c_contiguous and self.X.flags.aligned):
            X = self.X[rows]
        else:
            X = self.X.take(rows, axis=0)
        return self.replace(X=X, n=len(X))

    def with_bins(self, order: Array) -> Self:
        if np.count_nonzero(order >= 0) < self.d:
            self.scan(0.0)  # a bad value is an error in a bin that is left out too
        X = self.X[:, order]
        if (order < 0).any():
            X = with_floats(X)
            X[:, order < 0] = empty_value(X.dtype)
        return self.replace(X=X, d=len(order), dtype=X.dtype, given_bins=order)

    def is_blank(self) -> Array:
        if not self.dtype.names:
            return np.asarray(~self.X.any(axis=1))
        empty = -np.inf if holds_logits(self.dtype) else 0
        return np.concatenate(
            [(as_stored(rows.X) == empty).all(axis=1) for rows in self.small_blocks()]
        )

    def totals(self) -> Floats:
        if holds_logits(self.dtype):
            return np.where(self.is_blank(), 0.0, 1.0)
        if self.dtype.names:
            return np.concatenate(
                [rows.matrix().sum(axis=1, dtype=float) for rows in self.small_blocks()]
            )
        return np.einsum("ij->i", self.X, dtype=np.float64, casting="unsafe")  # type: ignore[no-any-return]

    def frequencies(self) -> Floats:
        X = self.matrix().astype(np.float64)
        totals = self.totals()
        huge = totals == np.inf
        if huge.any():
            X[huge] *= SHRINK
            totals[huge] = X[huge].sum(axis=1)
        X /= np.where(totals > 0, totals, 1)[:, None]
        return X

    def scan(self, pseudocount: float) -> RowStats:
        valid, *facts = _backend.sums.scan(self.X, pseudocount, self.weights)
        if not valid:
            self.raise_for_bad_row()
        rows = self.n if self.weights is None else int(np.count_nonzero(self.weights))
        return RowStats._make((self.d, rows, *facts, *self.weight_range()))

    def share_sums(self) -> Floats:
        sums = np.empty(self.d)
        _backend.sums.add_shares(self.X, self.weights, sums)
        return sums

    def hidden_mass(self, mean: Floats, masses: Floats | None) -> HiddenMass:
        return HiddenMass._make(_backend.sums.hidden_mass(self.X, self.weights, mean, masses))

    def raise_for_bad_row(self) -> NoReturn:
        """Raise the error for the first row that a kernel refused."""
        for rows in self.small_blocks():
            bad = bad_values(rows.X)
            if bad.any():
                row, bin = first_true(bad)
                raise bad_value_error(self.name, as_stored(rows.X)[row, bin], rows.place(row, bin))
            blank = ~rows.matrix().astype(np.float64).any(axis=1) & rows.has_weight()
            if self.preprocessing.needs_counts and blank.any():
                raise rows.no_counts_error(*first_true(blank))
        raise ValueError(f"{self.name} changed while it was being read")

    def kept(self) -> Self:
        return self if is_memory_mapped(self.X) else self.replace(X=np.array(self.X, order="C"))

    def matrix(self) -> Array:
        return self.dense()

    def dense(self) -> Array:
        return self.unprepared().prepared() if holds_logits(self.dtype) else as_stored(self.X)

    def raw(self) -> Array:
        return self.X

    def prepared(self) -> Floats:
        out = np.empty((self.n, self.d))
        _backend.sums.prepare_dense(self.X, self.preprocessing, out)
        return out

    def first_underflow(self) -> Place | None:
        for rows in self.small_blocks():
            values = rows.prepared()
            if holds_logits(self.dtype):  # their shares are kept above 0
                lost = (values > 0) & (values < MIN_SAFE)
            else:
                lost = (values == 0) & (rows.matrix() > 0)
            lost &= rows.has_weight()[:, None]
            if lost.any():
                return rows.place(*first_true(lost))
        return None

    def lost_logs(self) -> Floats | None:
        steps = self.preprocessing
        if not holds_logits(self.dtype) or steps.pseudocount or steps.smoothing:
            return None
        if self.replace(weights=None).first_underflow() is None:
            return None
        lost = np.empty((self.n, self.d))
        for rows in self.small_blocks():
            values = rows.prepared()
            is_lost = (values > 0) & (values < MIN_SAFE)
            lost[rows.span(self.start)] = np.where(is_lost, np.log(values) - log_shares(rows.X), 0)
        return lost

    def means(self, order: Labels | None, starts: Labels, roots: bool) -> GroupMeans:
        a, m, weights = GroupMeans.room(len(starts) - 1, self.d)
        status = _backend.sums.dense_means(
            self.X, self.preprocessing, self.weights, order, starts, a, m, weights, roots
        )
        if status == BAD_ROW:
            self.raise_for_bad_row()
        return GroupMeans(a, m, weights, bool(status))

    def move(
        self, old: Labels | None, new: Labels, only: Array | None, sums: Floats, roots: bool
    ) -> Array:
        steps = self.preprocessing
        return _backend.sums.move_dense(self.X, steps, self.weights, old, new, only, sums, roots)

    def divergences_to(self, centers: Floats, labels: Labels, metric: str) -> Floats:
        out = np.zeros(self.n)
        _backend.sums.divergences_to(self.X, self.preprocessing, centers, labels, metric, out)
        return out


def with_floats(X: Array) -> Array:
    """Return rows that can hold an empty bin, which integer logits cannot."""
    if not holds_logits(X.dtype) or X["logit"].dtype.kind not in "biu":
        return X
    return as_stored(X).astype(np.float64).view(logits_of(np.dtype(np.float64)))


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
    rows.start = first
    rows.row_shape = array.shape[:-1]
    return rows


def flat_blocks(array: Array, name: str) -> Iterator[DenseBlock]:
    for first, last in cut(math.prod(array.shape[:-1]), FLAT_BLOCK_VALUES / array.shape[-1]):
        yield flat_rows(array, name, first, last)
