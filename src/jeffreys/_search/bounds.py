"""The labels of rows while the centers move, with the bounds that let a search skip most rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._metrics import Metric
from jeffreys._search.frames import Frame
from jeffreys._search.routes import EstimatedSearch, Route, Router, Work
from jeffreys._utils.containers import is_memory_mapped
from jeffreys._utils.types import Array, Floats, Labels

# Each row has this many bytes of labels, an upper bound and other plain numbers.
PLAIN_BYTES = 48
# A row has a lower bound for each group of centers. More groups cost more to update than they
# save. Rows of a memory map get only a few, since they may be far larger than memory.
MAX_GROUPS = 64
MAX_MAPPED_GROUPS = 4
# The best route changes while the centers spread out, and then hardly at all. So the iterations
# that probe it again are this many times further apart.
PROBE_SPACING = 4


@dataclass
class Bounds:
    frame: Frame | None  # of the screen; None for the sweep
    order: Array | None  # of the centers in the screen's panels
    upper: Array  # on each row's distance to its own center
    lower: Array  # (n, groups): on that to the others of each group
    sketches: Array | None  # of the rows, if there is room for them
    packed32: Array | None = None  # the centers that the bounds are for

    @classmethod
    def empty(cls, rows: RowBlock, centers: Floats, frame: Frame | None) -> Self:
        upper = np.empty(rows.n, np.float32)
        if frame is None:
            return cls(None, None, upper, np.empty((rows.n, 1), np.float32), None)
        words = frame.words(rows.d)
        keeps_sketches, max_groups = _room_for(rows, 4 * words)
        panels = -(-len(centers) // _backend.search.PANEL_WIDTH)
        panels_per_group = -(-panels // max_groups)
        lower = np.empty((rows.n, -(-panels // panels_per_group)), np.float32)
        sketches = np.empty((rows.n, words), np.int32) if keeps_sketches else None
        return cls(frame, _panel_order(centers, frame), upper, lower, sketches)

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in vars(self).values() if isinstance(each, np.ndarray))

    def relabel(
        self, rows: RowBlock, centers: Floats, least: float, metric: Metric, labels: Labels
    ) -> Work:
        """Move the bounds to these centers. `labels` must be as the last call left them."""
        groups = self.lower.shape[1]
        search = EstimatedSearch(
            centers, least, self.frame, metric, self.order, groups, self.packed32
        )
        self.packed32 = search.table.packed32
        return search.nearest(rows, 1, labels, None, self.upper, self.lower, self.sketches)


@dataclass
class LabelTracker:
    """What one run of exact steps remembers of its rows."""

    labels: Labels
    keeps_bounds: bool
    bounds: Bounds | None = None
    iteration: int = 0
    next_probe: int = 1
    had_bounds: bool = False  # in the last iteration

    @classmethod
    def unlabeled(cls, n: int, keeps_bounds: bool) -> Self:
        return cls(np.full(n, -1, np.int32), keeps_bounds)

    @property
    def nbytes(self) -> int:
        return self.labels.nbytes + (self.bounds.nbytes if self.bounds else 0)

    def successor(self) -> Self:
        """Return a copy, which takes the bounds over: to copy those would cost a third of a search.

        They affect speed alone, so a second successor gives the same labels, from a new probe.
        """
        bounds = vars(self).pop("bounds", None)  # atomic, in case two threads ask
        return replace(self, labels=self.labels.copy(), bounds=bounds)

    def __getstate__(self) -> dict[str, object]:
        # A successor may be changing the bounds while this one is sent away.
        return vars(self) | {"bounds": None}

    def relabel_by_bounds(self, rows: RowBlock, centers: Floats, router: Router) -> bool:
        """Give each row its nearest center, or return False if no route with bounds serves."""
        self.iteration += 1
        self._choose_bounds(rows, centers, router)
        bounds = self.bounds
        self.had_bounds = bounds is not None
        if bounds:
            bounds.relabel(rows, centers, router.least, router.metric, self.labels)
        return bounds is not None

    def _choose_bounds(self, rows: RowBlock, centers: Floats, router: Router) -> None:
        """Probe the routes now and then. The bounds last for as long as their route does."""
        if not (self.keeps_bounds and router.allows_estimates(centers)):
            self.bounds = None
            return
        lost_bounds = self.had_bounds and self.bounds is None
        if self.iteration < self.next_probe and not lost_bounds:
            return
        self.next_probe = PROBE_SPACING * self.iteration
        in_use = Route.of(self.bounds.frame, rows.d) if self.bounds else None
        best = router.cheapest(centers, 1, rows.n, in_a_fit=True, in_use=in_use)
        if best and Route.of(best.frame, rows.d) == in_use:
            return
        self.bounds = None  # so that the old and the new are never held at once
        if best:
            self.bounds = Bounds.empty(rows, centers, best.frame)


def _room_for(rows: RowBlock, sketch_bytes: int) -> tuple[bool, int]:
    """Return whether the rows' sketches are kept, and the most lower bounds for each row."""
    # It must all fit in twice the size of X, and near that of X in float32. Sketches come first.
    spare = min(2 * rows.d * rows.dtype.itemsize - PLAIN_BYTES, 4 * rows.d + 128)
    if is_memory_mapped(rows.raw()):
        return False, min(max(spare // 4, 1), MAX_MAPPED_GROUPS)
    keeps_sketches = sketch_bytes < spare
    if keeps_sketches:
        spare -= sketch_bytes
    return keeps_sketches, min(max(spare // 4, 1), MAX_GROUPS)


def _panel_order(centers: Floats, frame: Frame) -> Array:
    # The limits keep the products of these roots within float32's normal range.
    points = np.sqrt(np.maximum(centers / frame.radius**2, 1e-20)).clip(max=1e6).astype(np.float32)
    if frame.axes is not None:
        on_axes = np.empty((len(points), frame.axes.shape[1]), np.float32)
        _backend.search.product(points, frame.axes, on_axes)
        points = on_axes
    return _compact_order(points, np.arange(len(points)), _backend.search.PANEL_WIDTH)


def _compact_order(points: Array, members: Array, width: int) -> Array:
    """Order points so that each run of `width` is compact: then a row visits few panels.

    It halves the set again and again, across the line between the means of the two halves.
    """
    if len(members) <= width:
        return members.astype(np.int64)
    centered = points[members] - points[members].mean(axis=0)
    half = -(-len(members) // (2 * width)) * width
    # This uses einsum, because a BLAS call would leave its threads spinning beside ours.
    direction = centered[np.einsum("ij,ij->i", centered, centered).argmax()]
    for _ in range(3):
        order = np.argsort(np.einsum("ij,j->i", centered, direction), kind="stable")
        direction = -centered[order[:half]].sum(axis=0)
    halves = members[order[:half]], members[order[half:]]
    return np.concatenate([_compact_order(points, part, width) for part in halves])
