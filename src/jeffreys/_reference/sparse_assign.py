"""The reference for _sparse_assign.pyx. Its direct formula spreads a row out, at O(d) a pair."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from jeffreys._reference import formulas
from jeffreys._reference.ranking import Estimates, margins
from jeffreys._reference.sparse_sums import Unpacked
from jeffreys._types import Array, Floats, Labels


class Centres(ABC):
    own: Floats
    total: Floats
    largest_log: Floats
    occupied: Array
    longest = 0

    @abstractmethod
    def products(self, rows: Unpacked) -> Floats:
        """Return y . log c + c . log y for all pairs."""

    @abstractmethod
    def dense(self, centres: Array) -> Floats: ...

    @np.errstate(all="ignore")
    def _estimate(self, rows: Unpacked) -> Estimates:
        margin = margins(
            rows.lengths[:, None] + self.longest,
            (rows.total, rows.largest_log),
            (self.total, self.largest_log),
        )
        margin[rows.occupied < rows.d] = np.inf
        return Estimates(
            np.add.outer(rows.own, self.own) - self.products(rows),
            margin,
            rows.occupied[:, None] != self.occupied,
            lambda i, j: formulas.jeffreys(rows.dense(i), self.dense(j)),
            rows.d,
        )

    def _spans(self, csr: Any) -> Iterator[tuple[slice, Estimates]]:
        d, starts, *stored, summaries = csr
        step = max(2**18 // len(self.own), 32)
        for first in range(0, len(summaries), step):
            span = slice(first, first + step)
            rows = Unpacked((d, starts[first : first + step + 1], *stored, summaries[span]))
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


class Table(Centres):
    @np.errstate(all="ignore")
    def __init__(self, centres: Floats) -> None:
        self.centres, self.logs = centres, formulas.log_or_zero(centres)
        self.own, self.total = (centres * self.logs).sum(axis=1), centres.sum(axis=1)
        self.largest_log, self.occupied = np.abs(self.logs).max(axis=1), (centres > 0).sum(axis=1)

    def products(self, rows: Unpacked) -> Floats:
        floors = np.outer(rows.floor, self.logs.sum(axis=1)) + np.outer(rows.log_floor, self.total)
        return np.asarray(floors + rows.lifts @ self.logs.T + rows.logs @ self.centres.T)

    def dense(self, centres: Array) -> Floats:
        return self.centres[centres]


class Index(Centres):
    def __init__(self, csr: Any) -> None:
        self.rows = c = Unpacked(csr)
        self.own, self.total, self.largest_log = c.own, c.total, c.largest_log
        self.occupied, self.longest = c.occupied, int(c.lengths.max(initial=0))

    def products(self, rows: Unpacked) -> Floats:
        def one_way(y: Unpacked, c: Unpacked) -> Floats:
            floors = np.outer(y.total, c.log_floor) + np.outer(y.floor, c.lift)
            return np.asarray(floors + (y.lifts @ c.logs.T).toarray())

        return one_way(rows, self.rows) + one_way(self.rows, rows).T

    def dense(self, centres: Array) -> Floats:
        return self.rows.dense(centres)
