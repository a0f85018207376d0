"""Starting centres, from rows in this process."""

import math
from functools import partial

import numpy as np

from jeffreys import _backend
from jeffreys._centroid.group_sums import sum_groups
from jeffreys._centroid.solve import solve
from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import LocalDataset
from jeffreys._data.sparse import SparseBlock
from jeffreys._search.cache import BlockCache, span
from jeffreys._search.searcher import ExhaustiveSearch
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

STARTS = ("k-means++", "random", "random-partition")
STRETCH = 1024  # rows in the coarse level of a weighted draw


def seed(
    workspace: BlockCache, k: int, start: str, rng: "np.random.Generator", progress: Progress
) -> Floats:
    if start == "random-partition":
        return _random_partition(workspace, k, rng)
    rows = workspace.rows
    if start == "random":
        return rows[_random_rows(rows, k, rng)].prepared()
    return rows[_GreedySeeding(workspace).choose(k, rng, progress)].prepared()


def _random_rows(rows: RowBlock, k: int, rng: "np.random.Generator") -> Array:
    # The k least of exponential / weight are a weighted draw without replacement.
    usable = np.flatnonzero(rows.has_weight())
    keys = np.log(rng.standard_exponential(len(usable)))
    if rows.weights is not None:
        keys -= np.log(rows.weights[usable])
    return np.resize(usable[np.argsort(keys)[:k]], k)


def _random_partition(workspace: BlockCache, k: int, rng: "np.random.Generator") -> Floats:
    rows = workspace.rows
    labels, usable = np.zeros(rows.n, np.int32), rows.has_weight()
    labels[usable] = rng.permutation(np.arange(usable.sum(), dtype=np.int32) % k)
    return centres_of_partition(rows.replace(labels=labels), k, workspace.pool)


def centres_of_partition(rows: RowBlock, k: int, pool: Pool) -> Floats:
    """Return k centroids of labelled rows. Where labels are unused, centroids are repeated."""
    sums = sum_groups(LocalDataset(rows, pool), k)
    a, m = (mean[np.resize(np.flatnonzero(sums.has_weight()), k)] for mean in sums.means())
    return solve(a, m, "halley" if rows.preprocessing.normalize else "positive", pool)


def weighted_draw(masses: Floats, uniforms: Floats) -> Array:
    """Return an index for each uniform number, with chance in proportion to `masses`."""

    def locate(values: Floats, target: float) -> tuple[int, float]:
        ends = np.cumsum(values)
        # Rounding may push the target past the end; it must not land on a mass of 0.
        i = min(np.searchsorted(ends, target, "right"), np.searchsorted(ends, ends[-1]))
        return int(i), max(target - (ends[i] - values[i]), 0.0)

    coarse = np.add.reduceat(masses, np.arange(0, len(masses), STRETCH))
    stretches = [locate(coarse, target) for target in uniforms * coarse.sum()]
    return np.array(
        [i * STRETCH + locate(masses[i * STRETCH :][:STRETCH], rest)[0] for i, rest in stretches]
    )


class _GreedySeeding:
    """k-means++ under J: draw a few rows by their loss, and keep the one that lowers it most."""

    def __init__(self, workspace: BlockCache) -> None:
        self.workspace, self.rows = workspace, workspace.rows
        self.closest = np.where(self.rows.has_weight(), np.inf, 0.0)

    @np.errstate(under="ignore")
    def choose(self, k: int, rng: "np.random.Generator", progress: Progress) -> Array:
        weights, trials = self.rows.weights, min(2 + int(math.log(k)), 16)
        chosen = np.empty(k, np.intp)
        for j in range(k):
            masses = self.closest if weights is None or j == 0 else self.closest * weights
            if j == 0 or not masses.any():
                masses = np.ones(self.rows.n) if weights is None else weights
            candidates = weighted_draw(masses, rng.random(trials if j else 1))
            chosen[j] = candidates[self._take_best(self.rows[candidates])]
            progress.show(f"seeding centre {j + 1} of {k}")
        return chosen

    def _take_best(self, candidates: RowBlock) -> int:
        pool, blocks = self.workspace.pool, self.workspace.blocks
        if self.workspace.screenable:
            centres = candidates.prepared()
            screen = _backend.screen_seeding.SeedingScreen(centres)
            trial = partial(self._try_screen, screen, len(centres))
        else:
            given = candidates if isinstance(candidates, SparseBlock) else candidates.prepared()
            trial = partial(self._try_table, ExhaustiveSearch(given, self.rows))
        gains, notes = zip(*pool.map(trial, blocks), strict=True)
        total = np.sum(gains, axis=0)
        # The screen's gains are rough; the allowance makes both routes choose alike.
        best = int(np.argmax(total >= total.max() * (1 - 1e-4)))
        if self.workspace.screenable:
            pool.run(partial(self._lower, screen, best), list(zip(blocks, notes, strict=True)))
        else:
            for block, values in zip(blocks, notes, strict=True):
                np.fmin(self.closest[span(block)], values[:, best], out=self.closest[span(block)])
        return best

    def _try_screen(
        self, screen: "_backend.screen_seeding.SeedingScreen", count: int, block: RowBlock
    ) -> tuple[Floats, Array]:
        gains, flags = np.zeros(count), np.ones(block.n, np.uint16)
        if count > 1:
            roots, closest = self.workspace.roots(block), self.closest[span(block)]
            screen.gains(
                block.raw(), block.preprocessing, roots, closest, block.weights, flags, gains
            )
        return gains, flags

    def _lower(
        self,
        screen: "_backend.screen_seeding.SeedingScreen",
        best: int,
        flagged: tuple[RowBlock, Array],
    ) -> None:
        block, flags = flagged
        roots, closest = self.workspace.roots(block), self.closest[span(block)]
        screen.lower(block.raw(), block.preprocessing, roots, best, flags, closest)

    @np.errstate(all="ignore")
    def _try_table(self, table: ExhaustiveSearch, block: RowBlock) -> tuple[Floats, Array]:
        values = np.empty((block.n, table.k))
        table.pairwise(block, values)
        gains = np.fmax(self.closest[span(block), None] - values, 0)
        if block.weights is not None:
            gains *= block.weights[:, None]
        return gains.sum(axis=0), values
