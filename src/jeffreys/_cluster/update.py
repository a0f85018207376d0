"""The update step: from the sums of clusters to their next centres."""

from typing import Any

import numpy as np

from jeffreys._centroid.solve import BLOCK_BINS, solve
from jeffreys._cluster.fit_data import representable
from jeffreys._cluster.sums import ClusterSums
from jeffreys._utils.threads import Pool, cut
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
    if changed is None or mode == "variational":
        changed = np.ones(len(centres), bool)
    new, stale = centres.copy(), np.flatnonzero(changed)

    # A few at a time, so that their means stay in the cache.
    def update(span: tuple[int, int]) -> None:
        part = stale[slice(*span)]
        new[part] = _updated(ClusterSums(sums.packed[part]), centres, part, mode, dtype, empty_bins)

    pool.run(update, cut(len(stale), BLOCK_BINS / sums.d))
    return new


def _updated(
    sums: ClusterSums,
    centres: Floats,
    part: Array,
    mode: str,
    dtype: np.dtype[Any],
    empty_bins: Array,
) -> Floats:
    (a, m), keep = sums.means(), sums.weights <= 0
    if len(empty_bins):
        a[:, empty_bins], m[:, empty_bins] = 0, -np.inf
    start = centres[part] if mode == "variational" else None
    new = representable(solve(a, m, SOLVERS[mode], start=start), dtype)
    if mode in ("normalized", "variational"):
        keep |= sums.losses(new)[0] >= sums.losses(centres[part])[0]
    if keep.any():
        new[keep] = representable(centres[part[keep]], dtype)
    return new
