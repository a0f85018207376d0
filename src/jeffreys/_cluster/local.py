"""Assignment of rows in this process. Only the rows that change cluster move between the sums."""

from functools import partial

import numpy as np

from jeffreys._cluster.sums import ClusterSums
from jeffreys._search import Relabelled, Searcher
from jeffreys._utils.types import Array, Floats, Labels

MOST_SHRINKAGE = 256  # a sum that falls this far below its peak has lost 8 bits, and is redone


class LocalAssignment:
    def __init__(self, searcher: Searcher) -> None:
        self._tracker, self._k, self._d = searcher.tracker(), searcher.k, searcher.rows.d
        self._sums = ClusterSums.zeros(self._k, self._d)
        # The sums of positive terms, each with the most that it has held.
        positive = self._sums.values, self._sums.weights[:, None]
        self._watched = [(sums, np.zeros(sums.shape)) for sums in positive]

    def labels(self) -> Labels:
        return self._tracker.labels

    def assign(self, centres: Floats) -> tuple[ClusterSums, bool]:
        moved = 0
        for change, count in self._tracker.relabel(centres, self._change):
            moved += count
            if count:
                self._sums += change
        if moved:
            self._redo_shrunken_sums()
        return self._sums, moved > 0

    def _change(self, blocks: Relabelled) -> tuple[ClusterSums, int]:
        change = ClusterSums.zeros(self._k, self._d)
        return change, sum(change.move(block, old, new) for block, old, new in blocks)

    @np.errstate(under="ignore")
    def _redo_shrunken_sums(self) -> None:
        # Taking rows out of a sum leaves behind the rounding of its largest size.
        shrunken = np.zeros(self._k, bool)
        for sums, peaks in self._watched:
            np.maximum(peaks, sums, out=peaks)
            shrunken |= (sums < peaks * (1 / MOST_SHRINKAGE)).any(axis=1)
        if shrunken.any():
            self._sums.packed[shrunken] = 0
            for change in self._tracker.replay(partial(self._add_up, shrunken)):
                self._sums.packed[shrunken] += change.packed
            for sums, peaks in self._watched:
                peaks[shrunken] = sums[shrunken]

    def _add_up(self, clusters: Array, blocks: Relabelled) -> ClusterSums:
        sums = ClusterSums.zeros(int(clusters.sum()), self._d)
        places = np.where(clusters, np.cumsum(clusters) - 1, -1).astype(np.int32)
        for block, none, labels in blocks:
            sums.move(block, none, places[labels])
        return sums
