"""A tree that halves a sample again and again, always where that lowers the loss most."""

import math
from typing import NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RAW, DenseBlock, Preprocessing, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._utils.floating import MIN_SAFE
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

# If the largest row's total is in this range, float32 holds the rows and their sums as they are.
USUAL_TOTALS = 1e-6, 1e12
# Rows that must be made dense or scaled are copied, so many values at a time that they stay in
# the cache.
COPIED_VALUES = 2**19
# A factor of a chance stays finite, so that its product with a loss of 0 is a number.
MAX_FACTOR = 1e300
# A row with this many times the mean loss of its leaf has most likely taken a wrong branch.
REACH = 5


class Scale(NamedTuple):
    """A factor that brings prepared rows into float32's range. It changes no ranking."""

    factor: float
    least: float  # of the scaled values
    most: float  # of their totals

    @classmethod
    def of(cls, stats: RowStats, preprocessing: Preprocessing) -> Self:
        least, most = stats.prepared_range(preprocessing)
        if USUAL_TOTALS[0] <= most <= USUAL_TOTALS[1]:
            return cls(1.0, least, most)
        factor = math.ldexp(1.0, min(-math.frexp(most)[1], 1023))
        return cls(factor, least * factor, most * factor)

    def reads_in_place(self, rows: RowBlock) -> bool:
        return self.factor == 1 and isinstance(rows, DenseBlock)

    def blocks(self, rows: RowBlock) -> list[RowBlock]:
        """Return the blocks for `applied`. A kernel shares a single one among the threads."""
        return [rows] if self.reads_in_place(rows) else rows.blocks(COPIED_VALUES / rows.d)

    def applied(self, rows: RowBlock) -> tuple[Array, Preprocessing]:
        """Return dense values, and the steps that prepare them. Usual dense rows are not copied."""
        if self.factor == 1:
            return rows.raw(), rows.preprocessing
        return rows.prepared() * self.factor, RAW


class SplitTree(NamedTuple):
    """A split node has the centers of its children, which are later nodes or ~(a leaf's label)."""

    pairs: Array  # (nodes, child, values or logs, d) float32
    children: Labels  # (nodes, 2)
    reaches: Floats  # by label: a row with a greater scaled loss hardly belongs there
    scale: Scale
    metric: Metric

    @property
    def max_loss(self) -> float:
        """No row is farther from a center: no divergence exceeds 2 total log(total / least)."""
        factor, least, most = self.scale
        spread = 1 if self.metric.finite else math.log(most / max(least, MIN_SAFE)) + 1
        return 2 * most * spread / factor

    def descend(self, rows: RowBlock) -> tuple[Floats, Labels]:
        """Return about the divergence from each row to the leaf that it reaches, and the label."""
        losses = np.empty(rows.n)
        labels = np.empty(rows.n, np.int32)
        tree = self._for_kernels(rows.d)
        for block in self.scale.blocks(rows):
            span = block.span(rows.start)
            given = *self.scale.applied(block), *tree
            _backend.search.descend(*given, None, labels[span], losses[span])
        return losses / self.scale.factor, labels

    def place(self, rows: RowBlock, labels: Labels, pool: Pool) -> None:
        """Write the label that each row reaches, or -1 if the row is beyond that leaf's reach."""
        tree = self._for_kernels(rows.d)

        def take_down(block: RowBlock) -> None:
            given = *self.scale.applied(block), *tree
            _backend.search.descend(*given, self.reaches, labels[block.span(rows.start)], None)

        pool.run(take_down, self.scale.blocks(rows))

    def draw(
        self, rows: RowBlock, per_leaf: Floats, per_loss: float, seed: int
    ) -> tuple[Array, Floats]:
        """Draw rows with the chance weight * (per_leaf[the row's leaf] + per_loss * its loss).

        Return their numbers, and the uniform numbers that were below their chances.
        """
        drawn = np.empty(rows.n, bool)
        uniforms = np.empty(rows.n)
        tree = self._for_kernels(rows.d)
        max_chance = float(per_leaf.max()) + per_loss * self.max_loss
        chances = per_leaf, min(per_loss / self.scale.factor, MAX_FACTOR), max_chance
        for block in self.scale.blocks(rows):
            span = block.span(rows.start)
            given = *self.scale.applied(block), *tree, block.weights, seed + block.start
            _backend.search.draw_by_loss(*given, *chances, drawn[span], uniforms[span])
        numbers = np.flatnonzero(drawn)
        return numbers, uniforms[numbers]

    def _for_kernels(self, d: int) -> tuple[float, str, Array, Labels]:
        pairs = self.pairs
        if pairs.shape[-1] != _padded(d):  # the tree comes from a process with another backend
            pairs = np.pad(pairs[..., :d], [(0, 0)] * 3 + [(0, _padded(d) - d)])
        return self.scale.least, self.metric.name, pairs, self.children


def _padded(d: int) -> int:
    return d + -d % _backend.search.ROW_MULTIPLE


class Bisection:
    """The leaves of a growing tree, over rows that all have weight.

    A node is a span of `_order`. Every node has had a trial split, so each leaf knows its gain.
    """

    def __init__(
        self,
        rows: RowBlock,
        stats: RowStats,
        metric: Metric,
        rng: "np.random.Generator",
        pool: Pool,
    ) -> None:
        self._rows = rows
        self._metric = metric
        self._rng = rng
        self._pool = pool
        self._scale = Scale.of(stats, rows.preprocessing)
        self._weights = np.ones(rows.n) if rows.weights is None else rows.weights.copy()
        self._losses = np.empty(rows.n, np.float32)
        self.restart(np.zeros(rows.n, np.int32))

    def restart(self, labels: Labels) -> None:
        """Let these clusters be the roots, and the leaves."""
        self._order, starts = _backend.search.sort_by_label(labels, int(labels.max()) + 1)
        starts = np.unique(starts)
        self._nodes = 0  # that have had their trial
        self._roots = roots = len(starts) - 1
        # By node; see the kernel `grow_tree`.
        self._spans = np.column_stack([starts[:-1], starts[1:]])
        self._middles = np.zeros(roots, np.int32)
        self._gains = np.zeros(roots)
        self._first_child = np.zeros(roots, np.int32)
        self._pairs = np.zeros((roots, 2, 2, _padded(self._rows.d)), np.float32)

    def _packed(self, rows: RowBlock) -> Array:
        """Return the rows as the kernels take them. They are large, so they are not kept."""
        packed = np.empty((rows.n, 2, _padded(rows.d)), np.float32)

        def pack(block: RowBlock) -> None:
            given = *self._scale.applied(block), self._scale.least, self._metric.name
            _backend.search.pack_rows(*given, packed[block.span(rows.start)])

        self._pool.run(pack, self._scale.blocks(rows))
        return packed

    @property
    def n_leaves(self) -> int:
        return (self._nodes + self._roots) // 2

    @property
    def gains(self) -> Floats:
        """How much the loss would fall by each split that is still open."""
        return self._gains[: self._nodes] / self._scale.factor

    def grow(self, leaves: int) -> None:
        """Split until there are so many leaves, or no split gains."""
        room = 2 * min(leaves, self._rows.n) - self._roots
        old = self._spans, self._middles, self._gains, self._first_child, self._pairs
        by_node = [_lengthened(array, room) for array in old]
        self._spans, self._middles, self._gains, self._first_child, self._pairs = by_node
        del old
        given = self._packed(self._rows), self._weights, self._metric.name
        seed = int(self._rng.integers(2**63))
        counts = self._roots, self._nodes, leaves
        self._nodes = _backend.search.grow_tree(
            *given, seed, *counts, self._order, self._losses, *by_node
        )

    def labels(self) -> Labels:
        """Return each row's leaf."""
        spans = self._spans[np.flatnonzero(self._first_child[: self._nodes] == 0)]
        leaves = np.argsort(spans[:, 0])
        labels = np.empty_like(self._order)
        labels[self._order] = np.repeat(leaves, (spans[:, 1] - spans[:, 0])[leaves])
        return labels

    def tree(self, labels: Labels | None = None) -> SplitTree:
        """Return the tree, whose leaves have these labels, or else their own numbers.

        No path leads to several roots, so after a restart every row is beyond the tree's reach.
        """
        labels = np.arange(self.n_leaves, dtype=np.int32) if labels is None else labels
        own = labels[self.labels()[self._order]]
        reaches = REACH * np.bincount(own, self._losses.clip(0)) / np.bincount(own)
        first_child = self._first_child[: self._nodes]
        facts = (self._scale, self._metric)
        split = first_child > 0
        if self._roots > 1 or not split.any():
            pairs = self._packed(self._rows[np.zeros(2, int)])[None]
            reaches = np.full(1, -np.inf)
            return SplitTree(pairs, np.full((1, 2), ~0, np.int32), reaches, *facts)
        names = np.arange(self._nodes, dtype=np.int32)
        names[~split] = ~labels
        children = names[first_child[:, None] + np.arange(2)]
        return SplitTree(self._pairs[: self._nodes], children, reaches, *facts)


def _lengthened(array: Array, length: int) -> Array:
    """Return a copy that goes on with zeros, if the array is shorter."""
    longer = np.zeros((max(length, len(array)), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
