"""The sums of clusters, kept up while rows join and leave them."""

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._search import parts_for_sums
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats, Labels


@dataclass
class RunningSums:
    """Taking rows out of a sum leaves behind the rounding of its largest size, or *peak*."""

    sums: ClusterSums
    peaks: Floats  # of each cluster's sums of values (or roots), and of its weight

    @classmethod
    def zeros(cls, k: int, d: int, roots: bool) -> Self:
        return cls(ClusterSums.zeros(k, d, roots), np.zeros((k, d + 1)))

    @property
    def nbytes(self) -> int:
        return self.sums.packed.nbytes + self.peaks.nbytes

    def copy(self) -> "RunningSums":
        return RunningSums(ClusterSums(self.sums.packed.copy(), self.sums.roots), self.peaks.copy())

    def recompute_shrunken(
        self, rows: RowBlock, labels: Labels, shrinkage: float, pool: Pool
    ) -> None:
        """Add up afresh the clusters that have a sum this many times below its peak."""
        clusters, roots = np.empty(len(self.peaks), bool), self.sums.roots
        _backend.sums.shrunken(self.sums.packed, self.peaks, 1 / shrinkage, clusters, roots)
        if not clusters.any():
            return
        count, places = int(clusters.sum()), np.cumsum(clusters, dtype=np.int32) - 1

        def of_part(part: RowBlock) -> ClusterSums:
            own = labels[part.span(rows.start)]
            numbers = np.flatnonzero(clusters[own] & part.has_weight())
            return ClusterSums.zeros(count, rows.d, roots).moved(
                part, numbers, None, places[own[numbers]]
            )

        total = reduce(operator.iadd, pool.map(of_part, parts_for_sums(rows, len(clusters))))
        self.sums.packed[clusters] = total.packed
        watched = total.logs if roots else total.values
        self.peaks[clusters, :-1], self.peaks[clusters, -1] = watched, total.weights
