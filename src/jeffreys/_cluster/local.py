"""Assignment of rows in this process. Only the rows that change cluster move between the sums."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jeffreys import _backend
from jeffreys._cluster.sums import ClusterSums
from jeffreys._search import LabelTracker, Searcher
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels

MOST_SHRINKAGE = 256  # a sum that falls this far below its peak has lost 8 bits, and is redone
TASK_VALUES = 2**18  # that a task moves, if its own k x d sums allow so few


@dataclass
class Membership:
    """The clusters of some rows, and their sums, as one iteration leaves them for the next."""

    tracker: LabelTracker
    sums: ClusterSums
    peaks: Floats  # the most that each cluster's sum of values, and its weight, have held
    version: int = 0  # it rises whenever a label changes

    @classmethod
    def empty(cls, searcher: Searcher) -> Self:
        (n, d), k = (searcher.rows.n, searcher.rows.d), searcher.k
        return cls(LabelTracker.of_size(n), ClusterSums.zeros(k, d), np.zeros((k, d + 1)))

    @property
    def nbytes(self) -> int:
        return self.tracker.nbytes + self.sums.packed.nbytes + self.peaks.nbytes

    def successor(self) -> "Membership":
        """Return one to assign next. This one stays valid."""
        sums = ClusterSums(self.sums.packed.copy())
        return Membership(self.tracker.successor(), sums, self.peaks.copy(), self.version)

    def assign(self, searcher: Searcher, centres: Floats) -> Array:
        """Give each row its nearest centre, and mark the clusters whose sums changed."""
        changes = searcher.relabel(self.tracker, centres)
        changed = np.full(searcher.k, changes is None)
        if changes is None:
            self._add_up(searcher, changed)
        if changes is None or len(changes.numbers) == 0:
            return changed
        (numbers, old), new = changes, self.tracker.labels[changes.numbers]
        changed[old] = changed[new] = True
        self.version += 1

        def change(span: tuple[int, int]) -> ClusterSums:
            part = slice(*span)
            return ClusterSums.of_moves(
                searcher.rows, searcher.k, numbers[part], old[part], new[part]
            )

        for sums in searcher.pool.map(change, _tasks(searcher, len(numbers), searcher.k)):
            self.sums += sums
        # Taking rows out of a sum leaves behind the rounding of its largest size.
        shrunken = np.empty(searcher.k, bool)
        _backend.cluster_sums.shrunken(self.sums.packed, self.peaks, 1 / MOST_SHRINKAGE, shrunken)
        if shrunken.any():
            self._add_up(searcher, shrunken)
        return changed

    def _add_up(self, searcher: Searcher, clusters: Array) -> None:
        """Make the sums of the marked clusters afresh."""
        rows, count = searcher.rows, int(clusters.sum())
        places = np.cumsum(clusters, dtype=np.int32) - 1

        def of_span(span: tuple[int, int]) -> ClusterSums:
            labels = self.tracker.labels[slice(*span)]
            numbers = np.flatnonzero(clusters[labels] & rows[slice(*span)].has_weight())
            return ClusterSums.of_moves(
                rows, count, numbers + span[0], None, places[labels[numbers]]
            )

        total = ClusterSums.zeros(count, rows.d)
        for sums in searcher.pool.map(of_span, _tasks(searcher, rows.n, count, 4)):
            total += sums
        self.sums.packed[clusters] = total.packed
        self.peaks[clusters, :-1], self.peaks[clusters, -1] = total.values, total.weights


def _tasks(searcher: Searcher, n: int, k: int, size: int = 1) -> list[tuple[int, int]]:
    rows = searcher.rows
    return cut(n, max(size * TASK_VALUES, 8 * k * rows.d) / (rows.row_cost + 16))


class LocalAssignment:
    def __init__(self, searcher: Searcher) -> None:
        self._searcher, self._members = searcher, Membership.empty(searcher)

    def labels(self) -> Labels:
        return self._members.tracker.labels

    def assign(self, centres: Floats) -> tuple[ClusterSums, Array]:
        changed = self._members.assign(self._searcher, centres)
        return self._members.sums, changed
