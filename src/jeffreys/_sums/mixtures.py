"""The sums for a Newton step toward centroids that have no running sums."""

from typing import NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import RAW, Dataset, RowBlock, SparseBlock
from jeffreys._sums.groups import GroupSums, two_sum
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels, PreparedCsr

MIN_CENTER = 2.0**-1019  # the kernels read a smaller value of a center as this
# These bound the memory of the dense rows that are made at a time: of sparse rows, and of floors.
DENSE_VALUES = 2**19
FLOOR_VALUES = 2**16


class MixtureSums(NamedTuple):
    """The sums of mixture_sums.pxi at some centers, for a unit of each group's weight."""

    by_bin: Floats
    mixed: Floats

    @classmethod
    def at(
        cls, dataset: Dataset, weights: GroupSums, centers: Floats, wanted: Array, metric: str
    ) -> "MixtureSums":
        """Read the rows of the `wanted` groups. The other groups get zeros."""
        shared = weights, centers, wanted, metric
        return dataset.reduce(_mixture_sums, cls.merge, *shared, result_size=centers.size)

    def merge(self, other: "MixtureSums") -> "MixtureSums":
        total = self.by_bin + other.by_bin
        # The second sum of each bin holds what rounding has dropped from the first.
        total[:, 1] += two_sum(self.by_bin[:, 0], other.by_bin[:, 0])[1]
        return MixtureSums(total, self.mixed + other.mixed)

    def step(
        self, centers: Floats, moving: Array, metric: str, tol: float, safe: bool
    ) -> tuple[Floats, Array]:
        """Return the centers after a step of the `moving` ones, and mark those that move on."""
        centers = centers.copy()  # Dask may hold the old ones
        changes = moving.astype(np.float64)
        _backend.sums.mixture_step(self.by_bin, centers, changes, metric, safe)
        return centers, ~(changes < tol)


def _mixture_sums(
    rows: RowBlock, weights: GroupSums, centers: Floats, wanted: Array, metric: str
) -> MixtureSums:
    labels = np.zeros(rows.n, np.int32) if rows.labels is None else rows.labels
    labels = np.ascontiguousarray(labels, np.int32)
    k = len(centers)
    shares = weights.shares(rows)
    if not wanted.all():
        shares *= wanted.take(labels)
    sums = MixtureSums(np.zeros((k, 3, rows.d)), np.zeros(k))
    if rows.stays_sparse:
        csr = SparseBlock.from_rows(rows).csr
        _backend.sums.add_stored_mixtures(csr, shares, labels, centers, metric, *sums)
        _add_floors(csr, shares, labels, centers, metric, sums)
    else:
        for part in rows.blocks(DENSE_VALUES / rows.d):  # sparse ones are made dense here
            span = part.span(rows.start)
            _backend.sums.add_dense_mixtures(
                part.raw(), rows.preprocessing, shares[span], labels[span], centers, metric, *sums
            )
    return sums


def _add_floors(
    csr: PreparedCsr,
    shares: Floats,
    labels: Labels,
    centers: Floats,
    metric: str,
    sums: MixtureSums,
) -> None:
    """Add one dense row for all the rows of a group that have the same floor."""
    used = np.flatnonzero((shares > 0) & (csr.summaries[:, 0] > 0))
    used = used[np.lexsort((csr.summaries[used, 0], labels[used]))]
    floors = csr.summaries[used, 0]
    labels = labels[used]
    starts = np.flatnonzero((np.diff(floors, prepend=0) != 0) | (np.diff(labels, prepend=-1) != 0))
    shares = np.add.reduceat(shares[used], starts)
    floors = floors[starts]
    labels = labels[starts]
    shape = np.ones(csr.d) if csr.background is None else csr.background
    for first, last in cut(len(starts), FLOOR_VALUES / csr.d):
        span = slice(first, last)
        rows = np.outer(floors[span], shape)
        _backend.sums.add_dense_mixtures(
            rows, RAW, shares[span], labels[span], centers, metric, *sums
        )
