"""The update step: from the sums of clusters to their next centres."""

from typing import Any

import numpy as np

from jeffreys._centroid.solve import solve
from jeffreys._cluster.fit_data import representable
from jeffreys._cluster.sums import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

SOLVERS = {
    "frequency": "halley",
    "positive": "positive",
    "normalized": "normalized",
    "variational": "one-step",
}


def updated_centres(
    sums: ClusterSums,
    centres: Floats,
    mode: str,
    dtype: np.dtype[Any],
    pool: Pool,
    empty_bins: Array,
) -> Floats:
    """Return the next centres. A cluster with no weight keeps its own."""
    (a, m), keep = sums.means(), sums.weights <= 0
    if len(empty_bins):
        a[:, empty_bins], m[:, empty_bins] = 0, -np.inf
    start = centres if mode == "variational" else None
    new = representable(solve(a, m, SOLVERS[mode], pool, start=start), dtype)
    if mode in ("normalized", "variational"):
        keep |= sums.losses(new)[0] >= sums.losses(centres)[0]
    elif not keep.any():
        return new
    new[keep] = representable(centres[keep], dtype)
    return new
