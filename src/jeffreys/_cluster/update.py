"""From the sums of clusters to their centres and losses.

A row of `sums` is [sum w y | sum w log y | sum w | sum w y . log y].
"""

from typing import Any

import numpy as np

from jeffreys import _backend
from jeffreys._centroid.solve import solve
from jeffreys._cluster.fit_data import representable
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

SOLVERS = {
    "frequency": "halley",
    "positive": "positive",
    "normalized": "normalized",
    "variational": "one-step",
}


def new_sums(k: int, d: int) -> Floats:
    return np.zeros((k, 2 * d + 2))


def cluster_weights(sums: Floats) -> Floats:
    return sums[:, -2]


def cluster_losses(sums: Floats, centres: Floats) -> tuple[Floats, float]:
    """Return each cluster's loss, and the size of the terms that cancel in their sum."""
    losses = np.empty(len(centres))
    return losses, _backend.dense_sums.losses_from_sums(sums, centres, losses)


def updated_centres(
    sums: Floats,
    centres: Floats,
    mode: str,
    dtype: np.dtype[Any],
    pool: Pool,
    empty_bins: Array,
) -> Floats:
    """Return the next centres. A cluster with no weight keeps its own."""
    d, weights = centres.shape[1], cluster_weights(sums)[:, None]
    keep = weights[:, 0] <= 0
    with np.errstate(all="ignore"):
        a, m = sums[:, :d] / weights, sums[:, d : 2 * d] / weights
    if any_kept := keep.any():
        a[keep], m[keep] = 1, 0
    if len(empty_bins):
        a[:, empty_bins], m[:, empty_bins] = 0, -np.inf
    start = centres if mode == "variational" else None
    new = representable(solve(a, m, SOLVERS[mode], pool, start=start), dtype)
    if mode in ("normalized", "variational"):
        keep |= cluster_losses(sums, new)[0] >= cluster_losses(sums, centres)[0]
    elif not any_kept:
        return new
    new[keep] = representable(centres[keep], dtype)
    return new
