"""Greedy seeding: of a few candidate rows, take the one that lowers the loss most."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._metrics import Metric
from jeffreys._search.blocks import search_blocks
from jeffreys._search.exhaustive import ExhaustiveSearch
from jeffreys._search.frames import Frame
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

MIN_SCREENED = 1e-24  # of the rows, unless their metric is finite: float32 must hold their roots
# What each candidate would gain in a block, and a call that applies the chosen one to it.
Tried: TypeAlias = tuple[Floats, Callable[[int], object]]


class Seeds(ABC):
    """`closest` is each row's divergence to its nearest seed so far, and 0 if it has no weight."""

    def __init__(self, rows: RowBlock, metric: Metric, pool: Pool) -> None:
        self._metric = metric
        self.closest = np.where(rows.has_weight(), np.inf, 0.0)
        self._rows, self._pool, self._blocks = rows, pool, search_blocks(rows, 16)

    @abstractmethod
    def _trial(self, candidates: RowBlock) -> Callable[[RowBlock], Tried]: ...

    def add_best(self, candidates: Array) -> int:
        """Take the candidate that lowers the weighted sum of `closest` most, and return it."""
        tried = self._pool.map(self._trial(self._rows[candidates]), self._blocks)
        gains, appliers = zip(*tried, strict=True)
        total = sum(gains[1:], gains[0])
        # The screen's gains are rough; the allowance makes both routes choose alike.
        best = int(np.argmax(total >= total.max() * (1 - 1e-4)))
        self._pool.run(lambda apply: apply(best), appliers)
        return int(candidates[best])


class ScreenedSeeds(Seeds):
    def __init__(self, rows: RowBlock, metric: Metric, frame: Frame, pool: Pool) -> None:
        super().__init__(rows, metric, pool)
        self._frame, self._sketches = frame, np.empty((rows.n, frame.words(rows.d)), np.int32)
        screen = _backend.search.SeedingScreen(rows[:1].prepared(), metric.name, frame)
        pool.run(
            lambda block: screen.sketch(
                block.raw(), block.preprocessing, self._sketches[block.span()]
            ),
            self._blocks,
        )

    def _trial(self, candidates: RowBlock) -> Callable[[RowBlock], Tried]:
        screen = _backend.search.SeedingScreen(
            candidates.prepared(), self._metric.name, self._frame
        )

        def try_block(block: RowBlock) -> Tried:
            given, closest = (block.raw(), block.preprocessing), self.closest[block.span()]
            gains, flags = np.zeros(candidates.n), np.ones(block.n, np.uint16)
            if candidates.n > 1:
                sketches = self._sketches[block.span()]
                screen.gains(*given, sketches, closest, block.weights, flags, gains)
            return gains, lambda chosen: screen.lower(*given, chosen, flags, closest)

        return try_block


class ExhaustiveSeeds(Seeds):
    def _trial(self, candidates: RowBlock) -> Callable[[RowBlock], Tried]:
        centers = candidates if candidates.stays_sparse else candidates.prepared()
        table = ExhaustiveSearch(centers, self._rows, metric=self._metric)

        def try_block(block: RowBlock) -> Tried:
            values, closest = np.empty((block.n, table.k)), self.closest[block.span()]
            table.pairwise(block, values)
            gains = np.fmax(closest[:, None] - values, 0)
            if block.weights is not None:
                gains *= block.weights[:, None]
            return gains.sum(axis=0), lambda j: np.fmin(closest, values[:, j], out=closest)

        return try_block
