"""The reference for search.pyx. Of its exact routes, only the exhaustive one has a twin."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jeffreys._reference import formulas
from jeffreys._reference.divergences import Twin, twin_named
from jeffreys._reference.sparse_sums import UnpackedCsr
from jeffreys._reference.starts import (
    MAX_CANDIDATES,
    ROW_MULTIPLE,
    RestrictedTable,
    descend,
    draw_by_loss,
    grow_tree,
    merge_leaves,
    pack_rows,
    plus_plus,
    sort_by_label,
    stale_rows,
)
from jeffreys._utils.types import Array, Floats, Labels, Steps

__all__ = [
    "MAX_CANDIDATES",
    "ROW_MULTIPLE",
    "DenseTable",
    "InvertedIndex",
    "RestrictedTable",
    "SparseTable",
    "descend",
    "draw_by_loss",
    "grow_tree",
    "merge_leaves",
    "pack_rows",
    "plus_plus",
    "sort_by_label",
    "stale_rows",
]


class PairEstimates(NamedTuple):
    values: Floats  # (n, k)
    margins: Floats
    infinite: Array
    direct: Callable[[Array, Array], Floats]  # of pairs (row, center)
    d: int

    @classmethod
    def unknown(
        cls, shape: tuple[int, int], direct: Callable[[Array, Array], Floats], d: int
    ) -> "PairEstimates":
        """Leave every pair to the direct formula."""
        return cls(np.zeros(shape), np.full(shape, np.inf), np.zeros(shape, bool), direct, d)

    def settle(self, wanted: Array) -> Floats:
        """Return the values, with the direct formula's where `wanted`."""
        values = np.where(self.infinite, np.inf, self.values)
        rows, centers = np.nonzero(wanted & ~self.infinite)
        step = max(2**18 // self.d, 1)
        for first in range(0, len(rows), step):
            pairs = rows[first : first + step], centers[first : first + step]
            values[pairs] = self.direct(*pairs)
        return values

    def reported(self, wanted: Array | bool = True) -> Floats:
        return self.settle(wanted & ~(self.margins < 1e-10 * self.values))

    def nearest(self, count: int, indices: Labels, out: Floats | None) -> None:
        high = np.where(
            np.isfinite(self.values) & ~self.infinite, self.values + self.margins, np.inf
        )
        reach = np.partition(high, count - 1, axis=1)[:, count - 1, None]
        contends = ~(self.values - self.margins > reach) | (high == np.inf)
        unsure = contends.sum(axis=1, keepdims=True) > 1 if out is None else True
        values = np.where(contends, self.settle(contends & unsure), np.inf)
        order = values.argmin(axis=1)[:, None] if count == 1 else values.argsort(kind="stable")
        indices[:] = order[:, :count].reshape(indices.shape)
        if out is not None:
            out[:] = np.take_along_axis(values, order[:, :count], axis=1)


def margins(
    terms: Array | int, rows: tuple[Floats, Floats], centers: tuple[Floats, Floats]
) -> Floats:
    """Bound the rounding of a sum of `terms` products, from each side's (total, largest |log|)."""
    size = np.add.outer(rows[0], centers[0]) * np.add.outer(rows[1], centers[1])
    return np.asarray(size * (terms + 32) * 2.0**-51 + 1e-305)


class NumpyDenseTable:
    def __init__(self, centers: Floats, supports: Labels | None, metric: str) -> None:
        self.twin = twin_named(metric)
        self.centers = centers
        self.supports = supports
        self.logs = formulas.log_or_zero(centers)
        self.own = (centers * self.logs).sum(axis=1)

    def average(self, mean_logs: Floats, mean_own: Floats) -> None:
        self.logs = mean_logs
        self.own = mean_own

    def expanded(self, X: Array, steps: Steps, out: Floats) -> None:
        for span, estimates in self._spans(X, steps, None):
            out[span] = estimates.values

    def _estimate(self, X: Array, steps: Steps, supports: Labels | None) -> PairEstimates:
        y = formulas.prepared(X, steps)
        c = self.centers

        def direct(rows: Array, centers: Array) -> Floats:
            return self.twin.divergence(y[rows], c[centers])

        if not self.twin.expands:
            return PairEstimates.unknown((len(y), len(c)), direct, y.shape[1])
        logs = formulas.log_or_zero(y)
        own = np.add.outer((y * logs).sum(axis=1), self.own)
        infinite = np.zeros(own.shape, bool)
        if supports is not None:
            infinite = supports[:, None] != self.supports
        return PairEstimates(
            own - (y @ self.logs.T + logs @ c.T),
            margins(
                y.shape[1],
                (y.sum(axis=1), np.abs(logs).max(axis=1)),
                (c.sum(axis=1), np.abs(self.logs).max(axis=1)),
            ),
            infinite,
            direct,
            y.shape[1],
        )

    def _spans(
        self, X: Array, steps: Steps, supports: Labels | None
    ) -> Iterator[tuple[slice, PairEstimates]]:
        step = max(2**18 // max(self.centers.shape), 32)
        for span in (slice(first, first + step) for first in range(0, len(X), step)):
            yield (
                span,
                self._estimate(
                    X[span],
                    formulas.of_rows(steps, span),
                    None if supports is None else supports[span],
                ),
            )

    def pairwise(
        self, X: Array, steps: Steps, supports: Labels | None, out: Floats, skip: int
    ) -> None:
        for span, estimates in self._spans(X, steps, supports):
            out[span] = estimates.reported()

    def nearest(
        self,
        X: Array,
        steps: Steps,
        supports: Labels | None,
        count: int,
        indices: Labels,
        values: Floats | None,
    ) -> None:
        for span, estimates in self._spans(X, steps, supports):
            estimates.nearest(count, indices[span], None if values is None else values[span])


DenseTable = NumpyDenseTable


def _sum(terms: list[float]) -> float:
    try:
        return max(math.fsum(terms), 0.0)
    except (OverflowError, ValueError):
        return math.inf


class NumpySparseRanker(ABC):
    own: Floats
    total: Floats
    largest_log: Floats
    occupied: Array
    twin: Twin
    longest = 0

    @abstractmethod
    def products(self, rows: UnpackedCsr) -> Floats:
        """Return y . log c + c . log y for all pairs."""

    @abstractmethod
    def terms(self, rows: UnpackedCsr, i: int, j: int) -> list[float]:
        """Return numbers whose sum is the divergence from row i to center j."""

    def _estimate(self, rows: UnpackedCsr) -> PairEstimates:
        def direct(i: Array, j: Array) -> Floats:
            return np.array([_sum(self.terms(rows, *pair)) for pair in zip(i, j, strict=True)])

        if not self.twin.expands:
            return PairEstimates.unknown((rows.n, len(self.own)), direct, 1)
        margin = margins(
            rows.lengths[:, None] + self.longest,
            (rows.total, rows.largest_log),
            (self.total, self.largest_log),
        )
        margin[rows.occupied < rows.d] = np.inf
        return PairEstimates(
            np.add.outer(rows.own, self.own) - self.products(rows),
            margin,
            rows.occupied[:, None] != self.occupied,
            direct,
            1,
        )

    def _spans(self, csr: Any) -> Iterator[tuple[slice, PairEstimates]]:
        step = max(2**18 // len(self.own), 32)
        for first in range(0, len(csr.summaries), step):
            span = slice(first, first + step)
            starts = csr.starts[first : first + step + 1]
            rows = UnpackedCsr(csr._replace(starts=starts, summaries=csr.summaries[span]))
            yield span, self._estimate(rows)

    def pairwise(self, csr: Any, out: Floats, skip: int) -> None:
        for span, estimates in self._spans(csr):
            out[span] = estimates.reported()

    def divergences_to(self, csr: Any, labels: Labels, out: Floats) -> None:
        for span, estimates in self._spans(csr):
            wanted = labels[span, None] == np.arange(len(self.own))
            out[span] = estimates.reported(wanted)[wanted]

    def nearest(self, csr: Any, count: int, indices: Labels, values: Floats | None) -> None:
        for span, estimates in self._spans(csr):
            estimates.nearest(count, indices[span], None if values is None else values[span])


class NumpySparseTable(NumpySparseRanker):
    def __init__(
        self, centers: Floats, background: Floats | None, metric: str, floor: float
    ) -> None:
        self.twin = twin_named(metric)
        self.centers = centers
        self.logs = formulas.log_or_zero(centers)
        if background is not None:
            self.logs -= np.where(centers > 0, np.log(background), 0)
        self.own = (centers * self.logs).sum(axis=1)
        self.total = centers.sum(axis=1)
        self.largest_log = np.abs(self.logs).max(axis=1)
        self.occupied = (centers > 0).sum(axis=1)
        self.from_floors: dict[tuple[float, int], list[float]] = {}

    def average(self, mean_logs: Floats, mean_own: Floats) -> None:
        self.logs = mean_logs
        self.own = mean_own

    def expanded(self, csr: Any, out: Floats) -> None:
        for span, estimates in self._spans(csr):
            out[span] = estimates.values

    def products(self, rows: UnpackedCsr) -> Floats:
        floors = np.outer(rows.floor, (self.logs * rows.b).sum(axis=1))
        floors += np.outer(rows.log_floor, self.total)
        return np.asarray(floors + rows.lifts @ self.logs.T + rows.logs @ self.centers.T)

    def terms(self, rows: UnpackedCsr, i: int, j: int) -> list[float]:
        bins, y = rows.stored(i)
        floor = rows.floor[i]
        c = self.centers[j, bins]
        terms = self.twin.terms
        if not floor and self.twin.bins_must_match:
            return [*terms(y, c)]
        # Start from the floor, kept in two parts, and swap the terms of the stored bins.
        if (floor, j) not in self.from_floors:
            whole = terms(floor * rows.b, self.centers[j]).tolist()
            high = _sum(whole)
            self.from_floors[floor, j] = [high, math.fsum([*whole, -high]) if high < np.inf else 0]
        rest = [*self.from_floors[floor, j], *-terms(floor * rows.b[bins], c)]
        return [*([] if _sum(rest) < 1e-27 * rest[0] else rest), *terms(y, c)]


class NumpyInvertedIndex(NumpySparseRanker):
    def __init__(self, csr: Any, metric: str) -> None:
        self.rows = c = UnpackedCsr(csr)
        self.twin = twin_named(metric)
        self.own = c.own
        self.total = c.total
        self.largest_log = c.largest_log
        self.occupied = c.occupied
        self.longest = int(c.lengths.max(initial=0))

    def products(self, rows: UnpackedCsr) -> Floats:
        def one_way(y: UnpackedCsr, c: UnpackedCsr) -> Floats:
            floors = np.outer(y.total, c.log_floor) + np.outer(y.floor, c.lift)
            return np.asarray(floors + (y.lifts @ c.logs.T).toarray())

        return one_way(rows, self.rows) + one_way(self.rows, rows).T

    def terms(self, rows: UnpackedCsr, i: int, j: int) -> list[float]:
        bins, values = rows.stored(i)
        other_bins, others = self.rows.stored(j)
        either = np.union1d(bins, other_bins)
        # The last place stands for all the bins that neither row stores.
        y, c = np.outer([rows.floor[i], self.rows.floor[j]], np.append(rows.b[either], 1))
        y[either.searchsorted(bins)] = values
        c[either.searchsorted(other_bins)] = others
        *terms, shared = self.twin.terms(y, c)
        unstored = shared and rows.d > len(either)
        return [*terms, shared * np.delete(rows.b, either).sum() if unstored else 0.0]


SparseTable, InvertedIndex = NumpySparseTable, NumpyInvertedIndex
