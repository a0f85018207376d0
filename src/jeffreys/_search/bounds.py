"""The bounded route: the screen, with bounds that last from one iteration to the next."""

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._search.cache import BlockCache
from jeffreys._search.costs import ScreenWork
from jeffreys._utils.types import Array, Floats, Labels


class BoundedSearch:
    def __init__(self, cache: BlockCache, centres: Floats) -> None:
        width = _backend.screen_search.PANEL_WIDTH
        panels = -(-len(centres) // width)
        self._cache = cache
        self._groups = -(-panels // -(-panels // cache.most_groups))
        self._order = neighbourly_order(np.sqrt(centres), np.arange(len(centres)), width)
        self._screen = _backend.screen_bounds.BoundedScreen(
            centres, self._order, self._groups, None
        )
        self._of_block: dict[int, tuple[Array, Array]] = {}

    def move_to(self, centres: Floats) -> None:
        self._screen = _backend.screen_bounds.BoundedScreen(
            centres, self._order, self._groups, self._screen
        )

    def assign(self, block: RowBlock, labels: Labels) -> ScreenWork:
        """Update `labels`. Every block must be assigned once after each move."""
        if block.start not in self._of_block:
            upper = np.full(block.n, np.inf, np.float32)
            self._of_block[block.start] = upper, np.zeros((self._groups, block.n), np.float32)
        roots, bounds = self._cache.roots(block), self._of_block[block.start]
        return ScreenWork(
            *self._screen.assign(block.raw(), block.preprocessing, roots, labels, *bounds)
        )


def neighbourly_order(points: Floats, members: Array, width: int) -> Array:
    """Order points so that each run of `width` is compact: then a row visits few panels.

    It halves the set again and again, across the line between the means of the two halves.
    """
    if len(members) <= width:
        return members.astype(np.int64)
    centred = points[members] - points[members].mean(axis=0)
    half = -(-len(members) // (2 * width)) * width
    # einsum, because a BLAS call would leave its threads spinning beside ours.
    direction = centred[np.einsum("ij,ij->i", centred, centred).argmax()]
    for _ in range(3):
        order = np.argsort(np.einsum("ij,j->i", centred, direction), kind="stable")
        direction = -centred[order[:half]].sum(axis=0)
    halves = members[order[:half]], members[order[half:]]
    return np.concatenate([neighbourly_order(points, part, width) for part in halves])
