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


class Changes(NamedTuple):
    """The rows with weight whose label changed."""

    numbers: Array
    old: Labels


@dataclass
class LabelTracker:
    """What one run remembers of its rows. It holds neither the rows nor any kernel's object."""

    labels: Labels
    bounds: Bounds | None = None
    iteration: int = 0
    next_probe: int = 1
    work: Work | None = None  # of the last iteration

    @classmethod
    def of_size(cls, n: int) -> Self:
        return cls(np.zeros(n, np.int32))

    @property
    def nbytes(self) -> int:
        kept = [self.labels, *(vars(self.bounds).values() if self.bounds else ())]
        return sum(array.nbytes for array in kept if isinstance(array, np.ndarray))

    def copy(self) -> Self:
        return replace(self, labels=self.labels.copy(), bounds=self.bounds and self.bounds.copy())

    def relabel(
        self, rows: RowBlock, centres: Floats, router: Router, pool: Pool
    ) -> Changes | None:
        """Give each row its nearest centre. The first time, there are no changes to list."""
        self.iteration += 1
        bounds = self.bounds = self._best_bounds(centres, router)
        if bounds:
            estimated = bounds.move_to(centres, router.least)
        else:
            table = router.for_pairs(centres)

        def search(block: RowBlock) -> tuple[Work, Changes | None]:
            labels, work = self.labels[block.span()], Work(0)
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
        if self.iteration < self.next_probe:
            return self.bounds
        self.next_probe = 4 * self.iteration
        if self.work is not None and not router.has_rival(self.bounds, self.work):
            return self.bounds
        return router.for_iterations(centres, self.bounds, self.iteration == 1)
