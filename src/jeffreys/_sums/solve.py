"""Solve: turn the means of groups into centroids."""

from typing import get_args

import numpy as np

from jeffreys import _backend
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import ExactMethod, Floats, Method

EXACT_METHODS: tuple[str, ...] = get_args(ExactMethod)
FREQUENCY_METHODS: tuple[str, ...] = get_args(Method)
# The kernels' numbers for the methods. "one-step" is the update of variational k-means.
METHODS = {name: i for i, name in enumerate(("positive", *FREQUENCY_METHODS, "one-step"))}

BLOCK_BINS = 2**15


def solve(
    a: Floats,
    m: Floats,
    method: str,
    pool: Pool | None = None,
    *,
    start: Floats | None = None,
    report: Floats | None = None,
) -> Floats:
    """Return the centroids for means `a` and mean logs `m`, each (k, d).

    `report` (k, 3) receives the iterations, whether they converged, and the multiplier.
    """
    out = np.empty(a.shape) if start is None else start.copy()

    def solve_span(span: tuple[int, int]) -> None:
        part = slice(*span)
        _backend.kernels.solve(
            a[part], m[part], METHODS[method], out[part], None if report is None else report[part]
        )

    (pool or Pool(1)).run(solve_span, cut(len(a), BLOCK_BINS / a.shape[1]))
    return out
