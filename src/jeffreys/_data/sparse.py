"""Sparse rows. Smoothing stays implicit: a prepared row is a floor plus a sparse vector.

A pseudocount beside a background is the exception, since it gives each row's unstored bins a shape
of their own. Such rows are made dense for each pass, a few at a time.
"""

from collections.abc import Iterable
from typing import Any, Self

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
    joined_steps,
)
from jeffreys._data.dense import DenseBlock
from jeffreys._utils.containers import canonical_csr
from jeffreys._utils.errors import Place, bad_value_error, bad_values
from jeffreys._utils.floating import first_true
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels, PreparedCsr

SUMMARY_FIELDS = 8  # of SparseSummary in csr.pxd; the first is the floor
PIECE_VALUES = 2**20  # in the rows that are made dense at a time, to bound the memory
DEFERRED_COST = 4  # a pass that must also prepare each row takes about this many times as long
ROUNDING = 1e-13  # of a sum. A smaller difference from it may be nothing but its rounding error


class SparseBlock(RowBlock):
    """Valid canonical CSR. `csr` exists once the preprocessing is set, if that `stays_sparse`."""

    csr: PreparedCsr
    deferred = False  # each block makes its own `csr`, as it is added up

    def __init__(self, starts: Array, bins: Array, data: Floats, d: int, name: str) -> None:
        self.starts = np.require(starts, np.int64, ["C", "A"])
        self.bins = np.require(bins, np.int32, ["C", "A"])
        self.data = np.require(data, np.float64, ["C", "A"])
        self.n = len(starts) - 1
        self.d = d
        self.name = name
        self.preprocessing = RAW
        self.dtype = self.data.dtype

    @classmethod
    def from_matrix(cls, matrix: Any, name: str, start: int = 0) -> Self:
        csr = canonical_csr(matrix, name)
        rows = cls(csr.indptr, csr.indices, csr.data, csr.shape[1], name)
        rows.dtype = matrix.dtype
        rows.start = start
        if len(rows.data) and not 0 < rows.data.min() <= rows.data.max() < np.inf:
            (at,) = first_true(bad_values(rows.data))
            raise bad_value_error(name, rows.data[at], rows.place_of_stored(at))
        return rows

    @classmethod
    def as_given(cls, rows: RowBlock) -> "SparseBlock":
        """Return checked rows of either kind as sparse ones, which may have yet to be prepared."""
        if isinstance(rows, SparseBlock):
            return rows
        X = rows.matrix().astype(np.float64, copy=False)
        row, bins = np.nonzero(X)
        starts = np.searchsorted(row, np.arange(rows.n + 1))
        return cls(starts, bins, X[row, bins], rows.d, rows.name)

    @classmethod
    def from_rows(cls, rows: RowBlock) -> "SparseBlock":
        """Return checked rows of either kind as sparse ones, with the same preprocessing."""
        if isinstance(rows, SparseBlock):
            return rows
        return cls.as_given(rows).with_preprocessing(rows.preprocessing)

    @classmethod
    def joined(cls, pieces: Iterable[RowBlock]) -> "SparseBlock":
        """Return checked rows of either kind as one sparse matrix, unprepared and unweighted."""
        parts = [cls.as_given(piece) for piece in pieces]
        spans = [slice(part.starts[0], part.starts[-1]) for part in parts]
        starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
        bins = np.hstack([part.bins[span] for part, span in zip(parts, spans, strict=True)])
        data = np.hstack([part.data[span] for part, span in zip(parts, spans, strict=True)])
        return cls(starts, bins, data, parts[0].d, parts[0].name)

    @classmethod
    def stack(cls, pieces: Iterable[RowBlock]) -> "SparseBlock":
        """As `joined`, with the pieces' preprocessing."""
        pieces = list(pieces)
        return cls.joined(pieces).with_preprocessing(joined_steps(pieces))

    def place_of_stored(self, at: int) -> Place:
        return self.place(int(np.searchsorted(self.starts, at, "right")) - 1, self.bins[at])

    @property
    def stays_sparse(self) -> bool:
        steps = self.preprocessing
        return steps.background is None or not (steps.pseudocount and steps.smoothing)

    @property
    def row_cost(self) -> float:
        if not self.stays_sparse:
            return self.d
        # A row has its summary, and a value and a log for each stored bin.
        cost = SUMMARY_FIELDS + 2 * int(self.starts[-1] - self.starts[0]) / max(self.n, 1)
        return cost * DEFERRED_COST if self.deferred else cost

    def with_preprocessing(self, preprocessing: Preprocessing) -> Self:
        data = self.data.astype(np.float64, copy=False)  # as `kept` may be narrower
        rows = self.replace(preprocessing=preprocessing, data=data, deferred=False)
        vars(rows).pop("csr", None)
        if not rows.stays_sparse:
            return rows
        values, logs = np.empty((2, len(data)))
        summaries = np.empty((self.n, SUMMARY_FIELDS))
        stored = self.starts, self.bins, data
        _backend.sums.prepare_sparse(self.d, *stored, preprocessing, values, logs, summaries)
        background = preprocessing.background if preprocessing.smooths else None
        rows.csr = PreparedCsr(self.d, self.starts, self.bins, values, logs, summaries, background)
        return rows

    def for_one_pass(self, preprocessing: Preprocessing) -> Self:
        rows = self.replace(preprocessing=preprocessing, deferred=True)
        vars(rows).pop("csr", None)
        return rows if rows.stays_sparse else self.with_preprocessing(preprocessing)

    def _ready(self) -> Self:
        """Return these rows with their `csr`."""
        return self._trimmed().with_preprocessing(self.preprocessing) if self.deferred else self

    def _trimmed(self) -> Self:
        """Return these rows without the stored values of others. Their `csr` no longer fits."""
        span = slice(self.starts[0], self.starts[-1])
        starts = self.starts - span.start
        return self.replace(starts=starts, bins=self.bins[span], data=self.data[span])

    def _select(self, rows: slice | Array) -> Self:
        if isinstance(rows, slice):
            first, last, _ = rows.indices(self.n)
            part = self.replace(starts=self.starts[first : last + 1], n=last - first)
            if hasattr(self, "csr"):
                part.csr = self.csr._replace(starts=part.starts, summaries=self.csr.summaries[rows])
            return part
        lengths = self.starts[rows + 1] - self.starts[rows]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        at = np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], lengths)
        part = self.replace(starts=starts, bins=self.bins[at], data=self.data[at], n=len(rows))
        if hasattr(self, "csr"):
            _, _, _, values, logs, summaries, background = self.csr
            stored = part.bins, values[at], logs[at]
            part.csr = PreparedCsr(self.d, starts, *stored, summaries[rows], background)
        return part

    def with_bins(self, order: Array) -> Self:
        from scipy import sparse

        own = self._trimmed()
        places = np.full(self.d + 1, -1, np.int32)
        places[order] = np.arange(len(order))  # -1 writes to the spare place
        bins = places[own.bins]
        kept = bins >= 0
        starts = own.starts - np.flatnonzero(~kept).searchsorted(own.starts)
        csr = sparse.csr_array((own.data[kept], bins[kept], starts), shape=(self.n, len(order)))
        csr.sort_indices()
        bins = csr.indices.astype(np.int32, copy=False)
        return self.replace(starts=starts, bins=bins, data=csr.data, d=len(order), given_bins=order)

    def is_blank(self) -> Array:
        return np.asarray(np.diff(self.starts) == 0)

    def totals(self) -> Floats:
        totals = np.zeros(self.n)
        used = ~self.is_blank()
        data = self.data[: self.starts[-1]]
        totals[used] = np.add.reduceat(data, self.starts[:-1][used], dtype=np.float64)
        return totals

    def frequencies(self) -> Any:
        own = self._trimmed()
        totals = self.totals()
        lengths = np.diff(self.starts)
        huge = totals == np.inf
        if huge.any():
            own.data = own.data * np.repeat(np.where(huge, SHRINK, 1), lengths)
            totals = own.totals()
        shares = np.repeat(totals, lengths)
        return own.replace(data=np.divide(own.data, shares, out=shares)).matrix()

    def scan(self, pseudocount: float) -> RowStats:
        lengths = np.diff(self.starts)
        counted = self.has_weight()
        totals = pseudocount * self.d + self.totals()
        # Only a row that stores every bin has a minimum above the pseudocount.
        minima = np.full(self.n, pseudocount)
        full = lengths == self.d
        if full.any():
            used = lengths > 0
            stored_minima = np.minimum.reduceat(
                self.data[: self.starts[-1]], self.starts[:-1][used]
            )
            minima[full] += stored_minima[full[used]]
        shares = np.where(minima > 0, minima / totals, 0.0)
        return RowStats(
            self.d,
            int(counted.sum()),
            int((self.d - lengths[counted]).sum()),
            float(shares.min(initial=1, where=totals > 0)),
            float(totals.min(initial=np.inf)),
            float(totals.max(initial=0)),
            *self.weight_range(),
        )

    def share_sums(self) -> Floats:
        weights = np.ones(self.n) if self.weights is None else self.weights
        return np.asarray(weights @ self.frequencies())

    def hidden_mass(self, mean: Floats, masses: Floats | None) -> HiddenMass:
        own = self._trimmed()
        lengths = np.diff(self.starts)
        numbers = np.flatnonzero(lengths)
        lengths = lengths[numbers]
        firsts = own.starts[numbers]
        totals = self.totals()[numbers]
        if np.isinf(totals).any():
            own = own.replace(data=self.frequencies().data)
            totals = np.ones(len(totals))
        min_shares = np.minimum.reduceat(own.data, firsts) / totals
        caps = np.maximum(min_shares, np.finfo(float).tiny)
        # The sum over a row's empty bins is that over all the bins, less that over its stored ones.
        rising = np.sort(mean)
        below = rising.searchsorted(caps)
        over_all = np.append(0, rising.cumsum())[below] + (self.d - below) * caps
        capped = np.repeat(caps, lengths)
        np.minimum(capped, mean.take(own.bins), out=capped)
        found = over_all - np.add.reduceat(capped, firsts)
        # What is left may be rounding alone. The empty bins then hide next to nothing.
        found[found < ROUNDING * over_all] = np.finfo(float).tiny
        found[lengths == self.d] = 0
        if masses is not None:
            masses[:] = 0
            masses[numbers] = found
        weights = np.ones(len(numbers)) if self.weights is None else self.weights[numbers]
        return HiddenMass(
            float((weights * found).sum()),
            float(weights.sum()),
            float(found.max(initial=0, where=weights > 0)),
            float(min_shares.min(initial=1, where=weights > 0)),
        )

    def _over(self, dense: Floats, stored: Floats) -> Floats:
        span = slice(self.starts[0], self.starts[-1])
        dense[np.repeat(np.arange(self.n), np.diff(self.starts)), self.bins[span]] = stored[span]
        return dense

    def kept(self) -> Self:
        # In the given type, unless duplicate entries added up to more than it holds.
        data = self.data.astype(self.dtype)
        data = data if (data == self.data).all() else self.data.copy()
        return self.replace(starts=self.starts.copy(), bins=self.bins.copy(), data=data)

    def matrix(self) -> Any:
        from scipy import sparse

        own = self._trimmed()
        return sparse.csr_array((own.data, own.bins, own.starts), shape=(self.n, self.d))

    def raw(self) -> Array:
        return self._over(np.zeros((self.n, self.d)), self.data)

    def as_dense(self) -> DenseBlock:
        dense = DenseBlock(self.raw(), self.preprocessing, self.name)
        return dense.replace(
            weights=self.weights, labels=self.labels, start=self.start, dtype=self.dtype
        )

    def prepared(self) -> Floats:
        if not self.stays_sparse:
            return self.as_dense().prepared()
        rows = self._ready()
        csr = rows.csr
        shape = np.ones(self.d) if csr.background is None else csr.background
        return rows._over(np.outer(csr.summaries[:, 0], shape), csr.values)

    def first_underflow(self) -> Place | None:
        if not self.stays_sparse:
            places = (rows.as_dense().first_underflow() for rows in self.small_blocks())
            return next(filter(None, places), None)
        lost = self.csr.values[self.starts[0] : self.starts[-1]] == 0
        lost &= np.repeat(self.has_weight(), np.diff(self.starts))
        return self.place_of_stored(self.starts[0] + lost.argmax()) if lost.any() else None

    def means(self, order: Labels | None, starts: Labels, roots: bool) -> GroupMeans:
        if self.preprocessing.needs_counts:
            blank = self.is_blank() & self.has_weight()
            if (blank if order is None else blank[order]).any():
                raise self.no_counts_error(*first_true(blank))
        if not self.stays_sparse:
            return _means_as_dense(self, order, starts, roots)
        a, m, weights = GroupMeans.room(len(starts) - 1, self.d)
        status = _backend.sums.sparse_means(
            self._ready().csr, self.weights, order, starts, a, m, weights, roots
        )
        return GroupMeans(a, m, weights, bool(status))

    def move(
        self, old: Labels | None, new: Labels, only: Array | None, sums: Floats, roots: bool
    ) -> Array:
        if not self.stays_sparse:
            return _move_as_dense(self, old, new, only, sums, roots)
        return _backend.sums.move_sparse(self.csr, self.weights, old, new, only, sums, roots)

    def divergences_to(self, centers: Floats, labels: Labels, metric: str) -> Floats:
        if not self.stays_sparse:
            return _divergences_as_dense(self, centers, labels, metric)
        out = np.empty(self.n)
        self.table_of(centers, metric).divergences_to(self.csr, labels, out)
        return out

    @property
    def floor(self) -> float:
        # Normalized rows share theirs, but for blank ones, which have a higher one.
        return float(self.csr.summaries[:, 0].min()) if self.n else 0.0

    def table_of(self, centers: Floats, metric: str) -> "_backend.search.SparseTable":
        """Pack dense centers for rows that are prepared as these are."""
        return _backend.search.SparseTable(centers, self.csr.background, metric, self.floor)


def _pieces(count: int, d: int) -> list[slice]:
    return [slice(first, last) for first, last in cut(count, PIECE_VALUES / d)]


def _means_as_dense(
    rows: RowBlock, order: Labels | None, starts: Labels, roots: bool
) -> GroupMeans:
    # Rows of one bin give the exact weights of the groups.
    ones = DenseBlock(np.ones((rows.n, 1)), RAW, rows.name).replace(weights=rows.weights)
    weights = ones.means(order, starts, False).weights
    a, m = np.zeros((2, len(weights), rows.d))
    numbers = np.arange(rows.n) if order is None else order
    for span in _pieces(len(numbers), rows.d) if len(numbers) else []:
        groups = slice(starts.searchsorted(span.start, "right") - 1, starts.searchsorted(span.stop))
        own_starts = starts[groups.start : groups.stop + 1].clip(span.start, span.stop) - span.start
        own = rows[numbers[span]].as_dense().means(None, own_starts, roots)
        shares = np.nan_to_num(own.weights[:, :1] / weights[groups, :1])
        a[groups] += shares * own.a
        m[groups] += shares * own.m
    return GroupMeans(a, m, weights, False)  # the pseudocount leaves no bin empty


def _move_as_dense(
    rows: RowBlock, old: Labels | None, new: Labels, only: Array | None, sums: Floats, roots: bool
) -> Array:
    changed = np.zeros(len(sums), bool)
    moves = np.ones(rows.n, bool) if old is None else old != new
    movers = np.flatnonzero(moves if only is None else only[new])
    for span in _pieces(len(movers), rows.d):
        some = movers[span]
        piece = rows[some].as_dense()
        changed |= piece.move(None if old is None else old[some], new[some], only, sums, roots)
    if old is not None:
        old[:] = new
    return changed


def _divergences_as_dense(rows: RowBlock, centers: Floats, labels: Labels, metric: str) -> Floats:
    out = np.empty(rows.n)
    for span in _pieces(rows.n, rows.d):
        out[span] = rows[span].as_dense().divergences_to(centers, labels[span], metric)
    return out
