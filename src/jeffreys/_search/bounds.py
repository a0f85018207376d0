"""The labels of rows while the centers move, with the bounds that let a search skip most rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._search.costs import Work
from jeffreys._search.routes import (
    Bounds,
    Router,
    parts_for_sums,
    search_blocks,
)
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

Result = TypeVar("Result")
SCREENED_SHARE = 1 / 8  # a screened center costs at most about this much of one in the table
NO_WORK = Work(0)


class Changes(NamedTuple):
    """Those of some rows that have weight and whose label changed; an old one of -1 is none."""

    rows: RowBlock
    numbers: Array
    old: Labels
    new: Labels
    clusters: Array  # marks those that they left or joined


@dataclass
class LabelTracker:
    """What one run remembers of its rows."""

    labels: Labels
    bounds: Bounds | None = None
    iteration: int = 0
    next_probe: int = 1
    work: Work = NO_WORK  # of the last iteration
    had_bounds: bool = False
    once: bool = False  # no second iteration is expected, so the first makes no bounds

    @classmethod
    def of_size(cls, n: int) -> Self:
        return cls(np.full(n, -1, np.int32))

    @property
    def nbytes(self) -> int:
        kept = [self.labels, *(vars(self.bounds).values() if self.bounds else ())]
        return sum(array.nbytes for array in kept if isinstance(array, np.ndarray))

    def successor(self) -> Self:
        """Return a copy, which takes the bounds over: to copy those would cost a third of a search.

        They affect speed alone, so a second successor gives the same labels, from a new probe.
        """
        bounds = vars(self).pop("bounds", None)  # atomic, in case two threads ask
        return replace(self, labels=self.labels.copy(), bounds=bounds)

    def __getstate__(self) -> dict[str, object]:
        # A successor may be changing the bounds while this one is sent away.
        return vars(self) | {"bounds": None}

    def relabel(
        self,
        rows: RowBlock,
        centers: Floats,
        router: Router,
        pool: Pool,
        consume: Callable[[Changes], Result],
    ) -> Iterator[Result]:
        """Give each row its nearest center, and yield what `consume` makes of each part's changes.

        It runs in the part's own task, while the rows may still be in the CPU's cache.
        """
        self.iteration += 1
        once, self.once = self.once, False
        bounds = self.bounds = None if once else self._best_bounds(rows, centers, router)
        self.had_bounds = bounds is not None
        if bounds:
            estimated = bounds.move_to(centers, router.least, router.metric)
        else:
            table = router.for_one_search(centers, 1) if once else router.for_pairs(centers)
        k, works = len(centers) * (SCREENED_SHARE if bounds and bounds.frame else 1), [NO_WORK]

        def search(part: RowBlock) -> Result:
            labels = self.labels[part.span()]
            old = np.frombuffer(labels.tobytes(), np.int32)  # a copy that keeps the GIL
            for block in search_blocks(part, k):
                pool.checkpoint()
                if bounds:
                    works.append(bounds.assign(estimated, block, self.labels[block.span()]))
                else:
                    table.nearest(block, 1, self.labels[block.span()], None)
            changes = _backend.sums.changed_rows(old, labels, part.weights, len(centers))
            return consume(Changes(part, *changes))

        yield from pool.map(search, parts_for_sums(rows, len(centers)))
        self.work = Work(*map(sum, zip(*works, strict=True)))

    def _best_bounds(self, rows: RowBlock, centers: Floats, router: Router) -> Bounds | None:
        """Probe at first, and then at growing intervals while the route in use is in doubt."""
        if not router.allows_estimates(centers):
            return None
        lost = self.bounds is None and self.had_bounds
        if self.iteration < self.next_probe and not lost:
            return self.bounds
        self.next_probe = 4 * self.iteration
        if not router.has_alternative(self.bounds, self.work):
            return self.bounds
        if not (best := router.for_iterations(centers, self.iteration == 1)):
            return None
        if self.bounds and router.route_of(self.bounds) == router.route_of(best):
            return self.bounds
        self.bounds = None  # so that both are never held at once
        return Bounds.empty(rows, centers, best.frame)
