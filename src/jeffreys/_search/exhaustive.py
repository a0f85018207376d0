"""The exhaustive route: every row against every center, in float64. It serves any input."""

import numpy as np

from jeffreys import _backend
from jeffreys._data import Preprocessing, RowBlock, SparseBlock
from jeffreys._metrics import Metric
from jeffreys._utils.types import Array, Floats, Labels


class ExhaustiveSearch:
    """Prepared centers, as an array or as a block, packed for rows of the same kind as `like`.

    With `mixed_bins`, rows and centers may differ in their empty bins.
    """

    def __init__(
        self,
        centers: Floats | RowBlock,
        like: RowBlock,
        metric: Metric,
        mixed_bins: bool = False,
    ) -> None:
        self.k = centers.n if isinstance(centers, RowBlock) else len(centers)
        self._dense: _backend.search.DenseTable | None = None
        self._sparse: _backend.search.SparseRanker | None = None
        self._supports: dict[bytes, int] | None = None
        if isinstance(centers, RowBlock) and (centers.stays_sparse or like.stays_sparse):
            self._sparse = _backend.search.InvertedIndex(
                SparseBlock.from_rows(centers).csr, metric.name
            )
        elif like.stays_sparse:
            self._sparse = SparseBlock.from_rows(like).table_of(dense_centers(centers), metric.name)
        else:
            centers, numbers = dense_centers(centers), None
            if mixed_bins and metric.bins_must_match:
                known = self._supports = {}
                numbers = np.array(
                    [known.setdefault(bins, len(known)) for bins in _occupied_bins(centers)],
                    np.int32,
                )
            self._dense = _backend.search.DenseTable(centers, numbers, metric.name)

    def _operands(self, rows: RowBlock) -> tuple[Array, Preprocessing, Labels | None]:
        # A row gets the number of the centers that occupy the same bins, or else -1.
        numbers = None
        if (known := self._supports) is not None:
            patterns = (
                bins for part in rows.small_blocks() for bins in _occupied_bins(part.prepared())
            )
            numbers = np.array([known.get(bins, -1) for bins in patterns], np.int32)
        return rows.raw(), rows.preprocessing, numbers

    def nearest(self, rows: RowBlock, count: int, indices: Labels, values: Floats | None) -> None:
        if self._dense is not None:
            self._dense.nearest(*self._operands(rows), count, indices, values)
        elif self._sparse is not None:
            self._sparse.nearest(SparseBlock.from_rows(rows).csr, count, indices, values)

    def pairwise(self, rows: RowBlock, out: Floats, skip: int = 0) -> None:
        if self._dense is not None:
            self._dense.pairwise(*self._operands(rows), out, skip)
        elif self._sparse is not None:
            self._sparse.pairwise(SparseBlock.from_rows(rows).csr, out, skip)


def dense_centers(centers: Floats | RowBlock) -> Floats:
    """Return centers as a prepared array, without a copy if they are one already."""
    if not isinstance(centers, RowBlock):
        return centers
    if centers.preprocessing.changes_rows or centers.dtype != np.float64:
        return centers.prepared()
    return np.require(centers.raw(), requirements=["C", "A"])


def _occupied_bins(prepared: Floats) -> list[bytes]:
    return [row.tobytes() for row in np.packbits(prepared > 0, axis=1)]
