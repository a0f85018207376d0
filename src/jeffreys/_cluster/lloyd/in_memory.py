"""Assignment of rows in this process. Only the rows that change cluster move between the sums."""

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import Dataset, LocalDataset, RowBlock
from jeffreys._search import Changes, LabelTracker, Searcher
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.types import Array, Floats, Labels

MOST_SHRINKAGE = 256  # a sum that falls this far below its peak has lost 8 bits, and is redone


@dataclass
class Membership:
    """The clusters of some rows, and their sums, as one iteration leaves them for the next."""

    tracker: LabelTracker
    sums: ClusterSums
    peaks: (
        Floats  # the most that each cluster's sums of values (or roots), and its weight, have held
    )
    version: int = 0  # the labels that have changed so far

    @classmethod
    def empty(cls, searcher: Searcher) -> Self:
        (n, d), k = (searcher.rows.n, searcher.rows.d), searcher.k
        sums = ClusterSums.zeros(k, d, searcher.metric.sums_roots)
        return cls(LabelTracker.of_size(n), sums, np.zeros((k, d + 1)))

    @property
    def nbytes(self) -> int:
        return self.tracker.nbytes + self.sums.packed.nbytes + self.peaks.nbytes

    def successor(self) -> "Membership":
        """Return one to assign next. This one stays valid."""
        sums = ClusterSums(self.sums.packed.copy(), self.sums.roots)
        return Membership(self.tracker.successor(), sums, self.peaks.copy(), self.version)

    def assign(self, searcher: Searcher, centres: Floats) -> Array:
        """Give each row its nearest centre, and mark the clusters whose sums changed."""
        k, roots = searcher.k, self.sums.roots
        changed = np.full(k, self.version == 0)

        def sum_up(changes: Changes) -> tuple[Changes, ClusterSums | None]:
            rows, numbers, old, new, _ = changes
            # So few rows cost less than sums of their own, and round no worse.
            if len(numbers) * rows.row_cost <= k * rows.d / 2:
                return changes, None
            return changes, ClusterSums.zeros(k, rows.d, roots).moved(rows, numbers, old, new)

        for changes, sums in searcher.relabel(self.tracker, centres, sum_up):
            rows, numbers, old, new, clusters = changes
            changed |= clusters
            self.version += len(numbers)
            if sums is not None:
                self.sums += sums
            elif len(numbers):
                self.sums.moved(rows, numbers, old, new)
        # Taking rows out of a sum leaves behind the rounding of its largest size.
        if (shrunken := self._shrunken()).any():
            self._add_up(searcher, shrunken)
        return changed

    def _shrunken(self) -> Array:
        marks, sums = np.empty(len(self.peaks), bool), self.sums
        _backend.sums.shrunken(sums.packed, self.peaks, 1 / MOST_SHRINKAGE, marks, sums.roots)
        return marks

    def _add_up(self, searcher: Searcher, clusters: Array) -> None:
        """Make the sums of the marked clusters afresh."""
        count, places = int(clusters.sum()), np.cumsum(clusters, dtype=np.int32) - 1

        def of_part(rows: RowBlock) -> ClusterSums:
            labels = self.tracker.labels[rows.span()]
            numbers = np.flatnonzero(clusters[labels] & rows.has_weight())
            return ClusterSums.zeros(count, rows.d, self.sums.roots).moved(
                rows, numbers, None, places[labels[numbers]]
            )

        total = reduce(operator.iadd, searcher.pool.map(of_part, searcher.parts()))
        self.sums.packed[clusters] = total.packed
        watched = total.logs if total.roots else total.values
        self.peaks[clusters, :-1], self.peaks[clusters, -1] = watched, total.weights


class LocalAssignment:
    def __init__(self, searcher: Searcher) -> None:
        self._searcher, self._members = searcher, Membership.empty(searcher)

    def labels(self) -> Labels:
        return self._members.tracker.labels

    def labelled(self) -> Dataset:
        return LocalDataset(self._searcher.rows, self._searcher.pool).with_labels(self.labels())

    def assign(self, centres: Floats) -> tuple[ClusterSums, Array]:
        changed = self._members.assign(self._searcher, centres)
        return self._members.sums, changed
