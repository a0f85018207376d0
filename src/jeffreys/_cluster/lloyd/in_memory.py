"""Assignment of rows in this process. Only the rows that change cluster move between the sums."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jeffreys._cluster.lloyd.running_sums import RunningSums
from jeffreys._data import Dataset, LocalDataset
from jeffreys._search import Changes, LabelTracker, Searcher
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.types import Array, Floats, Labels

MAX_SHRINKAGE = 256  # a sum that falls this far below its peak has lost 8 bits, and is redone


@dataclass
class Membership:
    """The clusters of some rows, and their sums, as one iteration leaves them for the next."""

    tracker: LabelTracker
    running: RunningSums
    version: int = 0  # the labels that have changed so far

    @classmethod
    def empty(cls, searcher: Searcher) -> Self:
        running = RunningSums.zeros(searcher.k, searcher.rows.d, searcher.metric.sums_roots)
        return cls(LabelTracker.of_size(searcher.rows.n), running)

    @property
    def nbytes(self) -> int:
        return self.tracker.nbytes + self.running.nbytes

    def successor(self) -> "Membership":
        """Return one to assign next. This one stays valid."""
        return Membership(self.tracker.successor(), self.running.copy(), self.version)

    def assign(self, searcher: Searcher, centers: Floats) -> Array:
        """Give each row its nearest center, and mark the clusters whose sums changed."""
        k, total = searcher.k, self.running.sums
        changed = np.full(k, self.version == 0)

        def sum_up(changes: Changes) -> tuple[Changes, ClusterSums | None]:
            rows, numbers, old, new, _ = changes
            # So few rows cost less than sums of their own, and round no worse.
            if len(numbers) * rows.row_cost <= k * rows.d / 2:
                return changes, None
            return changes, ClusterSums.zeros(k, rows.d, total.roots).moved(rows, numbers, old, new)

        for changes, sums in searcher.relabel(self.tracker, centers, sum_up):
            rows, numbers, old, new, clusters = changes
            changed |= clusters
            self.version += len(numbers)
            if sums is not None:
                total += sums
            elif len(numbers):
                total.moved(rows, numbers, old, new)
        self.running.recompute_shrunken(
            searcher.rows, self.tracker.labels, MAX_SHRINKAGE, searcher.pool
        )
        return changed


class LocalAssignment:
    def __init__(self, searcher: Searcher, once: bool = False) -> None:
        self._searcher, self._members = searcher, Membership.empty(searcher)
        self._members.tracker.once = once

    def labels(self) -> Labels:
        return self._members.tracker.labels

    def labeled(self) -> Dataset:
        return LocalDataset(self._searcher.rows, self._searcher.pool).with_labels(self.labels())

    def assign(self, centers: Floats) -> tuple[ClusterSums, Array]:
        changed = self._members.assign(self._searcher, centers)
        return self._members.running.sums, changed
