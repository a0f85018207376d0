"""The labels of rows, followed while the centres move."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._search.blocks import search_blocks
from jeffreys._search.bounds import Bounds
from jeffreys._search.costs import Work
from jeffreys._search.routes import Router
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

SCREENED_SHARE = 1 / 8  # a screened centre costs at most about this much of one in the table
NO_WORK = Work(0)


class Changes(NamedTuple):
    """The rows with weight whose label changed."""

    numbers: Array
    old: Labels


@dataclass
class LabelTracker:
    """What one run remembers of its rows."""

    labels: Labels
    bounds: Bounds | None = None
    iteration: int = 0
    next_probe: int = 1
    work: Work = NO_WORK  # of the last iteration
    had_bounds: bool = False

    @classmethod
    def of_size(cls, n: int) -> Self:
        return cls(np.zeros(n, np.int32))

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
        self, rows: RowBlock, centres: Floats, router: Router, pool: Pool
    ) -> Changes | None:
        """Give each row its nearest centre. The first time, there are no changes to list."""
        self.iteration += 1
        bounds = self.bounds = self._best_bounds(centres, router)
        self.had_bounds = bounds is not None
        if bounds:
            estimated = bounds.move_to(centres, router.least)
        else:
            table = router.for_pairs(centres)

        def search(block: RowBlock) -> tuple[Work, Changes | None]:
            labels, work = self.labels[block.span()], NO_WORK
            old = np.frombuffer(labels.tobytes(), np.int32)  # a copy that keeps the GIL
            if bounds:
                work = bounds.assign(estimated, block, labels)
            else:
                table.nearest(block, 1, labels, None)
            if self.iteration == 1:
                return work, None
            changed = _backend.cluster_sums.changed_rows(old, labels, block.weights, block.start)
            return work, Changes(*changed)

        k = len(centres) * (SCREENED_SHARE if bounds and bounds.frame else 1)
        works, changes = zip(*pool.map(search, search_blocks(rows, k)), strict=True)
        self.work = Work(*map(sum, zip(*works, strict=True)))
        if self.iteration == 1:
            return None
        return Changes(*map(np.concatenate, zip(*changes, strict=True)))

    def _best_bounds(self, centres: Floats, router: Router) -> Bounds | None:
        """Probe at first, and then at growing intervals while the route in use is in doubt."""
        if not router.allows_estimates(centres):
            return None
        lost = self.bounds is None and self.had_bounds
        if self.iteration < self.next_probe and not lost:
            return self.bounds
        self.next_probe = 4 * self.iteration
        if not router.has_rival(self.bounds, self.work):
            return self.bounds
        return router.for_iterations(centres, self.bounds, self.iteration == 1)
