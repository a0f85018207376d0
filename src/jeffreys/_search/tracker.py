"""The labels of rows, followed while the centres move."""

from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

import numpy as np

from jeffreys._data import RowBlock
from jeffreys._search.bounds import BoundedSearch
from jeffreys._search.cache import BlockCache
from jeffreys._search.costs import ScreenWork
from jeffreys._search.routes import Router
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats, Labels

Result = TypeVar("Result")
# Blocks, each with its old labels (-1 for none) and its new ones.
Relabelled: TypeAlias = Iterator[tuple[RowBlock, Labels, Labels]]


class LabelTracker:
    """Both methods hand each part of the rows to `consume`, and yield its results in row order.

    A block is handed over straight after its search, while it is still in the CPU's cache.
    `consume` must take all its blocks.
    """

    def __init__(self, n: int, router: Router, cache: BlockCache, pool: Pool) -> None:
        self.labels = np.full(n, -1, np.int32)
        self._router, self._cache, self._pool = router, cache, pool

    def relabel(self, centres: Floats, consume: Callable[[Relabelled], Result]) -> Iterator[Result]:
        """Give each row its nearest centre."""
        route, works = self._router.for_iteration(centres, self._cache), []

        def search(block: RowBlock, labels: Labels) -> Labels:
            old = labels.copy()
            if isinstance(route, BoundedSearch):
                works.append(route.assign(block, labels))
            else:
                route.nearest(block, 1, labels, None)
            return old

        yield from self._each_part(search, consume)
        if works:
            self._router.after_iteration(ScreenWork(*map(sum, zip(*works, strict=True))))

    def replay(self, consume: Callable[[Relabelled], Result]) -> Iterator[Result]:
        """Hand over the present labels as if they were the first."""
        return self._each_part(lambda block, _: np.full(block.n, -1, np.int32), consume)

    def _each_part(
        self, update: Callable[[RowBlock, Labels], Labels], consume: Callable[[Relabelled], Result]
    ) -> Iterator[Result]:
        def blocks(part: list[RowBlock]) -> Relabelled:
            for block in part:
                self._pool.checkpoint()
                labels = self.labels[block.span()]
                yield block, update(block, labels), labels

        return self._pool.map(lambda part: consume(blocks(part)), self._cache.parts)
