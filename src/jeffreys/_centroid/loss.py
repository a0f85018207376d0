"""The loss of a centroid, and how far from the best it can be."""

from collections.abc import Callable

import numpy as np

from jeffreys._data import Dataset, RowBlock
from jeffreys._metrics import JEFFREYS
from jeffreys._sums.groups import GroupSums
from jeffreys._sums.solve import EXACT_METHODS, solve
from jeffreys._utils.arrays import SMALLEST
from jeffreys._utils.types import Floats


def mean_losses(dataset: Dataset, sums: GroupSums, centers: Floats) -> Floats:
    """Return each group's weighted mean J, by a second pass: the sums alone would cancel."""
    return dataset.reduce(block_losses, np.add, sums, centers, result_size=centers.size)


def block_losses(rows: RowBlock, sums: GroupSums, centers: Floats) -> Floats:
    labels = np.zeros(rows.n, np.int32) if rows.labels is None else rows.labels
    values, shares = rows.divergences_to(centers, labels, JEFFREYS.name), sums.shares(rows)
    values[shares == 0] = 0
    for row in np.flatnonzero(np.isinf(values)):
        # A frequency underflowed to 0. Its log did not.
        y, logs = GroupSums.of_rows(
            rows[row : row + 1].replace(labels=None, weights=None), 1, roots=False
        ).means()
        center = centers[labels[row]]
        values[row] = np.nansum((y - center) * (logs - np.log(np.maximum(center, SMALLEST))))
    return np.bincount(labels, shares * values, len(centers)).astype(np.float64)


def loss_bound(
    losses_at: Callable[[Floats], Floats], sums: GroupSums, method: str, losses: Floats
) -> Floats:
    """Return an upper bound on loss / optimal loss."""
    if method in EXACT_METHODS:
        return np.ones(len(losses))
    a, m = sums.means()
    if method == "normalized":
        ratio = 1 / solve(a, m, "positive").sum(axis=1)  # Theorem 2
    else:
        # The exact centroid is cheap, so the ratio itself serves, rounded up. Losses under 1e-28
        # are those of identical rows, and hold nothing but rounding.
        best = losses_at(solve(a, m, "halley"))
        ratio = np.where(losses > 1e-28, losses / best * (1 + 1e-9), 1)
    return np.asarray(np.maximum(ratio, 1))
