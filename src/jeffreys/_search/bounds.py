"""What is kept for each row between iterations, so that a search can skip rows and centers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock, is_memory_mapped
from jeffreys._metrics import Metric
from jeffreys._search.costs import Work
from jeffreys._search.estimated import EstimatedSearch
from jeffreys._search.frames import Frame
from jeffreys._utils.types import Array, Floats, Labels

PLAIN_BYTES = 48  # a row's labels, upper bound and other plain numbers
MAX_GROUPS = 64  # of lower bounds for each row
MAPPED_GROUPS = 4
WIDE = 16  # bins for each center, from which the sweep's estimates are cheap to keep


def room_for(rows: RowBlock, codes: int) -> tuple[bool, int]:
    """Return whether the rows' sketches are kept, and the most lower bounds for each row."""
    # It must all fit in twice the size of X, and near that of X in float32. Sketches come first.
    spare = min(2 * rows.d * rows.dtype.itemsize - PLAIN_BYTES, 4 * rows.d + 128)
    if is_memory_mapped(rows.raw()):
        return False, min(max(spare // 4, 1), MAPPED_GROUPS)
    size = 4 * Frame(None, 1.0).words(codes)
    return size < spare, min(max((spare - size * (size < spare)) // 4, 1), MAX_GROUPS)


@dataclass
class Bounds:
    frame: Frame | None  # of the screen; None for the sweep
    order: Array | None  # of the centers in the screen's panels
    upper: Array
    lower: Array  # (n, groups)
    cache: Array | None  # the screen's sketches, or the sweep's estimates
    packed32: Array | None = None  # the centers that the bounds are for

    @classmethod
    def empty(cls, rows: RowBlock, centers: Floats, frame: Frame | None) -> Self:
        order, cache, groups = None, None, 1
        if frame is not None:
            kept, max_groups = room_for(rows, frame.codes(rows.d))
            panels = -(-len(centers) // _backend.search.PANEL_WIDTH)
            groups = -(-panels // -(-panels // max_groups))
            order = _panel_order(centers, frame)
            cache = np.empty((rows.n, frame.words(rows.d)), np.int32) if kept else None
        elif len(centers) * WIDE <= rows.d and not is_memory_mapped(rows.raw()):
            cache = np.empty((rows.n, len(centers) + 1), np.float32)
        upper, lower = np.empty(rows.n, np.float32), np.empty((rows.n, groups), np.float32)
        return cls(frame, order, upper, lower, cache)

    def move_to(self, centers: Floats, least: float, metric: Metric) -> EstimatedSearch:
        """Return the search with which every block must now be assigned once."""
        groups = self.lower.shape[1]
        search = EstimatedSearch(
            centers, least, self.frame, metric, self.order, groups, self.packed32
        )
        self.packed32 = search.table.packed32
        return search

    def assign(self, search: EstimatedSearch, block: RowBlock, labels: Labels) -> Work:
        span = block.span()
        cache = None if self.cache is None else self.cache[span]
        return search.nearest(block, 1, labels, None, self.upper[span], self.lower[span], cache)


def _panel_order(centers: Floats, frame: Frame) -> Array:
    points = np.sqrt(np.maximum(centers / frame.radius**2, 1e-20)).clip(max=1e6).astype(np.float32)
    if frame.axes is not None:
        roots, points = points, np.empty((len(points), frame.axes.shape[1]), np.float32)
        _backend.search.product(roots, frame.axes, points)
    return neighborly_order(points, np.arange(len(points)), _backend.search.PANEL_WIDTH)


def neighborly_order(points: Array, members: Array, width: int) -> Array:
    """Order points so that each run of `width` is compact: then a row visits few panels.

    It halves the set again and again, across the line between the means of the two halves.
    """
    if len(members) <= width:
        return members.astype(np.int64)
    centered = points[members] - points[members].mean(axis=0)
    half = -(-len(members) // (2 * width)) * width
    # einsum, because a BLAS call would leave its threads spinning beside ours.
    direction = centered[np.einsum("ij,ij->i", centered, centered).argmax()]
    for _ in range(3):
        order = np.argsort(np.einsum("ij,j->i", centered, direction), kind="stable")
        direction = -centered[order[:half]].sum(axis=0)
    halves = members[order[:half]], members[order[half:]]
    return np.concatenate([neighborly_order(points, part, width) for part in halves])
