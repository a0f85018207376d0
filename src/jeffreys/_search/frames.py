"""The frames in which the screen sketches rows and centers. They affect speed, never a result."""

import math
from typing import NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._utils.types import Array

# The axes need only be rough. They come from at most so many rows, in so many passes.
AXIS_ROWS = 1024
PASSES = 2
HEAD_WORDS = 2  # of a sketch, before its codes
# With more bins or a wider range of logs, the codes of KL's own sketches would be too coarse.
MAX_KL_BINS = 1024
MAX_LOG_RANGE = 40.0


class Frame(NamedTuple):
    axes: Array | None  # (d, codes). Without them, each bin has a code
    radius: float  # of the ball of square roots that the codes cover
    log_range: float = 0.0  # unless it is 0, the codes are values and logs, and bound KL itself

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


def frame_for(rows: RowBlock, codes: int) -> Frame:
    """Return a frame of the rows' bins if `codes` is d, or else of their main axes and the rest."""
    if codes == rows.d:
        return Frame(None, 1.0 if rows.preprocessing.normalize else _sample(rows, codes)[1])
    axes, radius, _ = main_frame(rows, codes)
    assert axes is not None
    axes[:, -1] = 0  # its code is the norm of the rest
    return Frame(axes, radius)


def kl_frame(d: int, least: float) -> Frame:
    """Return the frame for KL from rows that sum to 1, and have no value below `least`."""
    return Frame(None, 1.0, min(max(-math.log(least), math.log(d), 1) + 0.01, MAX_LOG_RANGE))


def _sample(rows: RowBlock, codes: int, some: Array | None = None) -> tuple[Array, float]:
    count = axis_rows(rows.n, min(codes, 64))
    picked = spread(rows, count) if some is None else rows[some[:: max(len(some) // count, 1)]]
    sample = picked.prepared()
    totals = np.sort(sample.sum(axis=1))
    # A few huge rows would make the codes of all the others coarse. They are shortened instead.
    usual = min(
        16 * float(totals[len(totals) * 49 // 50 - 1]), 1024 * float(totals[len(totals) // 2])
    )
    if usual < totals[-1]:
        sample = sample[sample.sum(axis=1) <= usual]
    return sample, max(math.sqrt(min(usual, totals[-1])), 1e-12)


def _roots(sample: Array, radius: float) -> Array:
    # Roots so small would not turn the axes, and make slow subnormal products.
    roots: Array = np.sqrt(np.maximum(sample / radius**2, 1e-20), dtype=np.float32)
    return roots


def main_frame(rows: RowBlock, codes: int, some: Array | None = None) -> Frame:
    """Return a frame of the main axes of the rows, or of `some`, about in order of their share."""
    sample, radius = _sample(rows, codes, some)
    return Frame(_main_axes(_roots(sample, radius), codes), radius)


def main_share(rows: RowBlock, codes: int) -> float:
    """Return about the share of the variance of the rows' roots that lies on their main axes."""
    roots = _roots(*_sample(spread(rows, 256), 64))
    parts = np.empty((len(roots), codes), np.float32)
    _backend.search.product(roots, _main_axes(roots, codes), parts)
    return float(parts.var(axis=0).sum()) / (float(roots.var(axis=0).sum()) + 1e-30)


def _main_axes(roots: Array, count: int) -> Array:
    """Find them by subspace iteration."""
    by_bin = np.ascontiguousarray(roots.T)
    kernels = _backend.search
    axes = by_bin.take(np.arange(count) * len(roots) // count, axis=1)
    parts = np.empty((len(roots), count), np.float32)
    kernels.orthonormalize(axes)
    for _ in range(PASSES):
        kernels.product(roots, axes, parts)
        kernels.product(by_bin, parts, axes)
        kernels.orthonormalize(axes)
    return axes
