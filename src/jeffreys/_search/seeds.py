"""Trials of candidate seeds: what each would gain, and the rows' losses once one is taken.

`closest` is J from each row of a block to its nearest seed so far. `gains` returns how much each
candidate would lower its weighted sum, and notes that `lower` needs to apply the chosen one.
"""

import numpy as np

from jeffreys import _backend
from jeffreys._data import Preprocessing, RowBlock
from jeffreys._search.cache import BlockCache
from jeffreys._search.exhaustive import ExhaustiveSearch
from jeffreys._utils.types import Array, Floats


class ScreenedTrial:
    def __init__(self, candidates: Floats, cache: BlockCache) -> None:
        self._screen = _backend.screen_seeding.SeedingScreen(candidates)
        self._count, self._cache = len(candidates), cache

    def _operands(self, block: RowBlock) -> tuple[Array, Preprocessing, Array | None]:
        return block.raw(), block.preprocessing, self._cache.roots(block)

    def gains(self, block: RowBlock, closest: Floats) -> tuple[Floats, Array]:
        gains, flags = np.zeros(self._count), np.ones(block.n, np.uint16)
        if self._count > 1:
            self._screen.gains(*self._operands(block), closest, block.weights, flags, gains)
        return gains, flags

    def lower(self, block: RowBlock, closest: Floats, chosen: int, notes: Array) -> None:
        self._screen.lower(*self._operands(block), chosen, notes, closest)


class ExhaustiveTrial:
    def __init__(self, candidates: ExhaustiveSearch) -> None:
        self._candidates = candidates

    @np.errstate(all="ignore")
    def gains(self, block: RowBlock, closest: Floats) -> tuple[Floats, Array]:
        values = np.empty((block.n, self._candidates.k))
        self._candidates.pairwise(block, values)
        gains = np.fmax(closest[:, None] - values, 0)
        if block.weights is not None:
            gains *= block.weights[:, None]
        return gains.sum(axis=0), values

    def lower(self, block: RowBlock, closest: Floats, chosen: int, notes: Array) -> None:
        np.fmin(closest, notes[:, chosen], out=closest)
