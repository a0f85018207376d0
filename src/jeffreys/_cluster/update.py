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
    changed: Array | None = None,
) -> Floats:
    """Return the next centres. A cluster with no weight keeps its own.

    So does one that has not `changed` since its centre was solved for.
    """
    # To pick them out costs as much as to solve for a few.
    if changed is not None and mode != "variational" and changed.sum() < 0.8 * len(changed):
        new, sums = centres.copy(), ClusterSums(sums.packed[changed])
        new[changed] = updated_centres(sums, centres[changed], mode, dtype, pool, empty_bins)
        return new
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
