"""What `frequency_centroid` returns with `full_output`, and the loss and the bound in it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys._data import Dataset, RowBlock
from jeffreys._metrics import JEFFREYS
from jeffreys._metrics.jeffreys import EXACT_METHODS, solve
from jeffreys._sums.groups import GroupSums
from jeffreys._utils.floating import SMALLEST, own_floating_point_in_methods
from jeffreys._utils.tables import (
    MAX_LINES,
    ShortTable,
    ShownAsTable,
    and_more,
    counted,
    listed,
    percent,
)
from jeffreys._utils.types import Array, Floats

REPORT_FIELDS = 5  # n_iter, converged, multiplier, loss, bound
SHOWN_BINS = 3  # of each centroid, which is as many as fit on its line of the table
ROUNDING_LOSS = 1e-28  # smaller losses are those of identical rows, and hold nothing but rounding
RATIO_MARGIN = 1e-9  # more than the rounding error of a ratio of two losses


@own_floating_point_in_methods
@dataclass(frozen=True, eq=False, repr=False)
class CentroidResult(ShownAsTable):
    """A centroid with the facts of its solve.

    For batches and labels, each fact is an array.

    Parameters
    ----------
    centroid : ndarray
        What `frequency_centroid` returns without `full_output`.
    loss : float
        The weighted mean J to the rows.
    n_iter : int
        The solver's steps.
    converged : bool
        Whether the solver reached full precision.
    multiplier : float
        The Lagrange multiplier that makes the sum 1; NaN for approximations.
    bound : float
        An upper bound on loss / optimal loss. It is 1 for exact methods, and for "normalized" one
        over the positive centroid's sum. For the others it is the ratio itself, rounded up.

    Examples
    --------
    >>> X = [[1, 9], [8, 2]]
    >>> result = jeffreys.frequency_centroid(X, method="normalized", full_output=True)
    >>> result.centroid.round(4), round(result.bound, 3)
    (array([0.427, 0.573]), 1.181)
    """

    centroid: Array
    loss: Any
    n_iter: Any
    converged: Any
    multiplier: Any
    bound: Any

    def _table(self) -> ShortTable:
        d = np.shape(self.centroid)[-1]
        centroids = np.reshape(self.centroid, (-1, d))
        facts = map(np.ravel, (self.loss, self.bound, self.n_iter, self.converged))
        lines = []
        for j, centroid, loss, bound, steps, converged in zip(
            range(MAX_LINES), centroids, *facts, strict=False
        ):
            bins = np.argsort(-centroid, kind="stable")[:SHOWN_BINS]
            shares = listed([f"bin {bin} {percent(centroid[bin])}" for bin in bins])
            lines.append((j, f"{loss:.6g}", f"{bound:.6g}", steps, converged, shares))
        return ShortTable(
            f"{counted(len(centroids), 'centroid')} of {counted(d, 'bin')}",
            ("", "loss", "bound", "n_iter", "converged", "largest bins"),
            lines,
            and_more(len(lines), len(centroids), "other"),
        )


def result_of_report(centroid: Array, report: Floats) -> CentroidResult:
    n_iter, converged, multiplier, loss, bound = np.moveaxis(report, -1, 0)
    facts = loss, n_iter.astype(int), converged.astype(bool), multiplier, bound
    return CentroidResult(centroid, *(fact if fact.ndim else fact.item() for fact in facts))


def mean_losses(dataset: Dataset, sums: GroupSums, centers: Floats) -> Floats:
    """Return each group's weighted mean J, by a second pass: the sums alone would cancel."""
    return dataset.reduce(block_losses, np.add, sums, centers, result_size=centers.size)


def block_losses(rows: RowBlock, sums: GroupSums, centers: Floats) -> Floats:
    labels = np.zeros(rows.n, np.int32) if rows.labels is None else rows.labels
    values = rows.divergences_to(centers, labels, JEFFREYS.name)
    shares = sums.shares(rows)
    values[shares == 0] = 0
    lost = rows.lost_logs()
    underflows = np.isinf(values) | (False if lost is None else lost.any(axis=1))
    for row in np.flatnonzero(underflows & (shares > 0)):
        # A frequency underflowed to 0. Its log did not.
        alone = rows[row : row + 1].replace(labels=None, weights=None)
        y, logs = GroupSums.of_rows(alone, 1, roots=False).means()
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
        # The exact centroid is cheap, so the ratio itself serves, rounded up.
        best = losses_at(solve(a, m, "halley"))
        ratio = np.where(losses > ROUNDING_LOSS, losses / best * (1 + RATIO_MARGIN), 1)
    return np.asarray(np.maximum(ratio, 1))
