"""The frames in which the screen sketches rows and centres. They affect speed, never a result."""

from typing import NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._utils.types import Array

AXIS_ROWS = 1024  # the most that the axes are found from
PASSES = 2
HEAD_WORDS = 2  # of a sketch, before its codes


class Frame(NamedTuple):
    axes: Array | None  # (d, codes). Without them, each bin has a code
    radius: float  # of the ball of square roots that the codes cover

    def codes(self, d: int) -> int:
        return d if self.axes is None else int(self.axes.shape[1])

    def words(self, d: int) -> int:
        """Return the length of a sketch, in int32 values."""
        return HEAD_WORDS + -(-self.codes(d) // 8) * 4


def spread(rows: RowBlock, count: int) -> RowBlock:
    """Return about `count` rows from all over."""
    return rows[:: max(rows.n // count, 1)]


def axis_rows(n: int, codes: int) -> int:
    return min(max(n // 32, 4 * codes), AXIS_ROWS)


@np.errstate(under="ignore")
def frame_for(rows: RowBlock, codes: int) -> Frame:
    """Return a frame of the rows' main axes, or of their bins if `codes` is d."""
    if codes == rows.d and rows.preprocessing.normalize:
        return Frame(None, 1.0)
    sample = spread(rows, axis_rows(rows.n, min(codes, 64))).prepared()
    radius = max(float(np.sqrt(sample.sum(axis=1).max())), 1e-12)
    if codes == rows.d:
        return Frame(None, radius)
    # Roots so small would not turn the axes, and make slow subnormal products.
    roots = np.sqrt(np.maximum(sample / radius**2, 1e-20), dtype=np.float32)
    return Frame(_main_axes(roots, codes), radius)


def _main_axes(roots: Array, count: int) -> Array:
    """Find them by subspace iteration. The last column is left 0, for the norm of the rest."""
    by_bin, kernels = np.ascontiguousarray(roots.T), _backend.screen_axes
    axes = by_bin.take(np.arange(count) * len(roots) // count, axis=1)
    axes[:, -1], parts = 0, np.empty((len(roots), count), np.float32)
    kernels.orthonormalize(axes)
    for _ in range(PASSES):
        kernels.product(roots, axes, parts)
        kernels.product(by_bin, parts, axes)
        kernels.orthonormalize(axes)
    return axes
