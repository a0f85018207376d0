"""What `frequency_centroid` returns with `full_output`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys._utils.floating import own_floating_point_in_methods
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
        centroids = np.reshape(self.centroid, (-1, d := np.shape(self.centroid)[-1]))
        facts = map(np.ravel, (self.loss, self.bound, self.n_iter, self.converged))
        lines = []
        for j, centroid, loss, bound, steps, converged in zip(
            range(MAX_LINES), centroids, *facts, strict=False
        ):
            bins = np.argsort(-centroid, kind="stable")[:3]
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
