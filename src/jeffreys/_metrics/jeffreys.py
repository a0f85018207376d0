"""The Jeffreys divergence, J. It is infinite between rows whose empty bins differ."""

from collections.abc import Callable
from typing import get_args

import numpy as np

from jeffreys import _backend
from jeffreys._data import DataError, Dataset, RowBlock, RowStats
from jeffreys._metrics.base import SummedMetric
from jeffreys._sums.groups import GroupSums
from jeffreys._utils.floating import first_true
from jeffreys._utils.types import Array, ExactMethod, Floats, Method

# The method of `solve` for each kind of centroid.
SOLVERS = {
    "frequency": "halley",
    "positive": "positive",
    "normalized": "normalized",
    "variational": "one-step",
}
EXACT_METHODS: tuple[str, ...] = get_args(ExactMethod)
FREQUENCY_METHODS: tuple[str, ...] = get_args(Method)
# The kernels' numbers for the methods. "one-step" is the update of variational k-means.
METHODS = {name: i for i, name in enumerate(("positive", *FREQUENCY_METHODS, "one-step"))}


class Jeffreys(SummedMetric):
    name = "jeffreys"
    centroid_title = "Jeffreys centroid"
    symmetric = True
    finite = False
    bins_must_match = True
    averages_by_sums = True
    kinds = tuple(SOLVERS)
    solver = SOLVERS["frequency"]

    def group_sums(self, dataset: Dataset, k: int = 1) -> GroupSums:
        sums = super().group_sums(dataset, k)
        refuse_mixed_bins(dataset, sums.mixed_bins())
        return sums

    def centers_of_means(self, a: Floats, m: Floats, normalize: bool) -> Floats:
        return solve(a, m, SOLVERS["frequency" if normalize else "positive"])

    def method_number(self, kind: str) -> int:
        return METHODS[SOLVERS[kind]]

    def check_empty_bins(self, dataset: Dataset, stats: RowStats) -> Array:
        return np.flatnonzero(self.group_sums(dataset).means()[0] == 0)

    def refuse_far_rows(
        self, rows: RowBlock, centers: Floats, nearest: Callable[[], Floats]
    ) -> None:
        for part in rows.small_blocks():
            unmatched = _unmatched(part, centers) & part.has_weight()
            if unmatched.any():
                (row,) = first_true(unmatched)
                occupied = centers[0] > 0
                (bin,) = first_true((part.prepared()[row] > 0) != occupied)
                what = "an empty bin" if occupied[bin] else "a count"
                remedy = "" if rows.preprocessing.smoothing else "$smoothing > 0 or with "
                raise DataError(
                    "X",
                    f"$argument has {what} at $place, unlike the centers, so it is infinitely "
                    f"far from all of them. Fit with {remedy}$a_pseudocount.",
                    part.place(row, bin),
                )


def solve(
    a: Floats, m: Floats, method: str, *, out: Floats | None = None, report: Floats | None = None
) -> Floats:
    """Return the centroids for means `a` and mean logs `m`, each (k, d). `out` may be `a`.

    A row of `a` that starts with NaN gives NaN. `report` (k, 3) receives the iterations, whether
    they converged, and the multiplier.
    """
    out = np.empty(a.shape) if out is None else out
    _backend.kernels.solve(a, m, METHODS[method], out, report)
    return out


def refuse_mixed_bins(dataset: Dataset, mixed: Array) -> None:
    """Raise if a bin is marked as empty in some of its group's rows, but not in all."""
    if mixed.any():
        raise empty_bin_error(dataset.reduce(find_empty_bin, first_error, mixed))


def empty_bin_error(found: ValueError | None) -> ValueError:
    template = "$argument has values too small for float64 once prepared; rescale it"
    return found or DataError("X", template)


def find_empty_bin(rows: RowBlock, bins: Array) -> ValueError | None:
    """Return the error for the first row that is empty in one of its group's marked `bins`."""
    for part in rows.small_blocks():
        empty = (part.dense() == 0) & (part.prepared() == 0) & part.has_weight()[:, None]
        if part.labels is not None:
            empty[part.labels < 0] = False
        empty &= bins[0 if part.labels is None else part.labels]
        if empty.any():
            return part.empty_bin_error(*first_true(empty))
    return None


def first_error(error: ValueError | None, other: ValueError | None) -> ValueError | None:
    return error or other


def _unmatched(rows: RowBlock, centers: Floats) -> Array:
    """Mark the rows whose empty bins are those of no center."""
    own = rows.prepared() > 0
    patterns = centers > 0
    patterns = patterns[:1] if (patterns == patterns[0]).all() else np.unique(patterns, axis=0)
    return np.asarray(np.all([(own != bins).any(axis=1) for bins in patterns], axis=0))
