"""Search sparse rows whose floors differ, under a divergence that no product serves.

A pseudocount gives each total a floor of its own, and the table of such a divergence serves only
one floor. So the rows are searched in parts: those that share a common floor stay sparse, and the
others are made dense.
"""

from collections.abc import Iterator

import numpy as np

from jeffreys._data import RowBlock, SparseBlock
from jeffreys._metrics import Metric
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array

# These are the rough costs for each center, in the float32 estimates of one dense bin.
STORED_COST = 8  # of a stored value
TABLE_COST = 16  # of a bin in the table for one floor
DENSE_VALUES = 2**23  # in the rows that are made dense at a time, to bound the memory


def has_uneven_floors(rows: RowBlock, metric: Metric) -> bool:
    if not (metric.lacks_product and rows.stays_sparse and rows.preprocessing.pseudocount):
        return False
    floors = _floors(rows)
    return bool((floors != floors[:1]).any())


def parts_by_floor(rows: RowBlock) -> Iterator[tuple[Array, RowBlock]]:
    """Yield the numbers of some rows, and those rows. Each is in one part."""
    _, kinds, sizes = np.unique(_floors(rows), return_inverse=True, return_counts=True)
    stored = np.bincount(kinds, np.diff(SparseBlock.from_rows(rows).starts))
    stays_sparse = TABLE_COST * rows.d + STORED_COST * stored < sizes * rows.d
    order = np.argsort(kinds, kind="stable")
    ends = sizes.cumsum()
    for kind in np.flatnonzero(stays_sparse):
        numbers = order[ends[kind] - sizes[kind] : ends[kind]]
        yield numbers, rows[numbers]
    others = np.flatnonzero(~stays_sparse[kinds])
    for first, last in cut(len(others), DENSE_VALUES / rows.d) if len(others) else []:
        yield others[first:last], rows[others[first:last]].as_dense()


def _floors(rows: RowBlock) -> Array:
    return SparseBlock.from_rows(rows).csr.summaries[:, 0]
