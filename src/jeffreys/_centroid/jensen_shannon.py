"""The Jensen-Shannon centroid. It has no sums of fixed size, so each Newton step reads the rows."""

import numpy as np

from jeffreys import _backend
from jeffreys._centroid.group_sums import GroupSums
from jeffreys._data import Dataset, RowBlock, SparseBlock
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels, PreparedCsr
from jeffreys._utils.warning import warn

MOST_STEPS = 100
SETTLED = 1e-8  # the error after a step is about the square of its change


def js_centres(dataset: Dataset, k: int) -> Floats:
    """Return the centroid of each group of normalised rows, or NaN where one has no weight."""
    groups = dataset.reduce(GroupSums.of_rows, GroupSums.merge, k, result_size=k * dataset.d)
    centres, changes = groups.means()[0], groups.has_weight().astype(np.float64)
    # Only the weights travel to the blocks.
    weights = GroupSums(groups.high[:, -1:].copy(), groups.low[:, -1:].copy(), groups.exponent)
    for _ in range(MOST_STEPS):
        if not changes.any():
            break
        shared = weights, centres, changes != 0
        sums = dataset.reduce(_mixture_sums, _merge, *shared, result_size=centres.size)
        centres = centres.copy()  # Dask may still hold the old ones
        _backend.mixture_sums.step(sums, centres, changes)
        changes[changes < SETTLED] = 0
    if changes.any():
        warn(f"the Jensen-Shannon centroid did not converge in {MOST_STEPS} steps", RuntimeWarning)
    centres[~groups.has_weight()] = np.nan
    return centres


@np.errstate(under="ignore")
def _merge(sums: Floats, other: Floats) -> Floats:
    total = sums + other
    taken = total[:, 0] - sums[:, 0]
    total[:, 1] += (sums[:, 0] - (total[:, 0] - taken)) + (other[:, 0] - taken)
    return total


def _mixture_sums(rows: RowBlock, weights: GroupSums, centres: Floats, moving: Array) -> Floats:
    labels = np.zeros(rows.n, np.int32) if rows.labels is None else rows.labels
    labels = np.ascontiguousarray(labels, np.int32)
    shares, sums = weights.shares(rows) * moving[labels], np.zeros((len(centres), 3, rows.d))
    if rows.stays_sparse:
        csr = SparseBlock.from_rows(rows).csr
        _backend.mixture_sums.add_stored(csr, shares, labels, centres, sums)
        _add_floors(csr, shares, labels, centres, sums)
    else:
        for part in rows.slivers():
            span = part.span(rows.start)
            _backend.mixture_sums.add_dense(
                part.raw(), rows.preprocessing, shares[span], labels[span], centres, sums
            )
    return sums


@np.errstate(under="ignore")
def _add_floors(
    csr: PreparedCsr, shares: Floats, labels: Labels, centres: Floats, sums: Floats
) -> None:
    """Add one dense row for all the rows of a group that have the same floor."""
    used = np.flatnonzero((shares > 0) & (csr.summaries[:, 0] > 0))
    floors, labels = csr.summaries[used, 0], labels[used]
    order = np.lexsort((floors, labels))
    floors, labels = floors[order], labels[order]
    starts = np.flatnonzero((np.diff(floors, prepend=0) != 0) | (np.diff(labels, prepend=-1) != 0))
    shares = np.add.reduceat(shares[used[order]], starts)
    floors, labels = floors[starts], labels[starts]
    shape = np.ones(csr.d) if csr.background is None else csr.background
    for first, last in cut(len(starts), 2**16 / csr.d):
        rows, span = np.outer(floors[first:last], shape), slice(first, last)
        _backend.mixture_sums.add_dense(
            rows, (0.0, 0.0, False, None), shares[span], labels[span], centres, sums
        )
