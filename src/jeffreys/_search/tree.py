"""A tree over the sketches of many rows, which finds neighbors without trying them all."""

import operator
from typing import NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._metrics import Metric
from jeffreys._search.frames import Frame, main_frame
from jeffreys._search.routes import search_blocks
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

# A leaf has as many rows, and a node as many children, as one scan of the kernel takes.
LEAF = 16
# The most pairs of codes in a row's sketch, and in a node's box. Later axes rule out few rows.
MAX_PAIRS = 128
BOX_PAIRS = 8
# A subtree of so many rows is split to its leaves in one task, since it stays in the cache.
TASK_ROWS = 2**13


class TreeWork(NamedTuple):
    """What a search of a tree did. A stage is 16 codes of a leaf."""

    queries: int
    nodes: int
    stages: int
    opened: int
    estimates: int
    direct: int


def pairs_for(rows: RowBlock, max_bytes: float = np.inf) -> int:
    """Return the pairs of codes to keep of each row; 0 if not even one fits."""
    # Each axis costs a product with every row, which few rows do not repay.
    wanted = min(-(-rows.d // 2), MAX_PAIRS, max(rows.n // 128, BOX_PAIRS))
    return next((n for n in range(wanted, 0, -1) if _bytes(rows, n) <= max_bytes), 0)


def axes_for(pairs: int) -> int:
    return -(-2 * pairs // LEAF) * LEAF


def _bytes(rows: RowBlock, pairs: int) -> float:
    boxes = 2 * min(pairs, BOX_PAIRS) * (rows.n / (LEAF - 1) + 8 * LEAF)
    return 4 * ((rows.n + LEAF) * (pairs + 1) + boxes + rows.d * axes_for(pairs))


class RowTree(NamedTuple):
    """It does not hold the rows. Nothing in it changes once it is built."""

    frame: Frame
    error: float  # of any sketch
    order: Labels  # of the rows in the leaves
    leaves: Array  # (leaves, pairs, LEAF)
    boxes: Array

    @classmethod
    def of_rows(
        cls,
        rows: RowBlock,
        least: float,
        metric: Metric,
        pairs: int,
        pool: Pool,
        some: Labels | None = None,
    ) -> Self:
        """Build it over all the rows, or over `some`."""
        kernels = _backend.search
        frame = main_frame(rows, axes_for(pairs), some)
        codes = np.empty((rows.n, pairs), np.int32)
        order = np.arange(rows.n, dtype=np.int32) if some is None else some.copy()

        def sketch(block: RowBlock) -> float:
            out = codes[block.span(rows.start)]
            return kernels.sketch_for_tree(
                block.raw(), block.preprocessing, least, metric.name, frame, out
            )

        def split(part: Labels) -> list[Labels]:
            half = kernels.split_subtree(codes, part, len(part) <= TASK_ROWS)
            return [part[:half], part[half:]] if half else []

        def fill(span: tuple[int, int]) -> None:
            first, last = span
            kernels.fill_leaves(codes, order[first * LEAF : last * LEAF], leaves[first:last])

        error = max(pool.map(sketch, search_blocks(rows, 8 * pairs)))
        parts = [order]
        while parts:
            parts = [half for halves in pool.map(split, parts) for half in halves]
        leaves = np.empty((-(-len(order) // LEAF), pairs, LEAF), np.int32)
        pool.run(fill, cut(len(leaves), TASK_ROWS / 4))
        return cls(frame, error, order, leaves, kernels.boxes_around(leaves, len(order)))


class TreeSearch:
    """The `count` nearest of a tree's rows, filled in query by query. No value is below `least`."""

    def __init__(
        self,
        tree: RowTree,
        rows: RowBlock,
        queries: RowBlock,
        least: float,
        metric: Metric,
        count: int,
    ) -> None:
        self.values: Floats = np.empty((queries.n, count))
        self.indices: Labels = np.empty((queries.n, count), np.int32)
        self._tree = tree
        self._metric = metric.name
        self._count = count
        self._sides = [(side.raw(), side.preprocessing, least) for side in (rows, queries)]

    def answer(self, numbers: Labels, pool: Pool) -> TreeWork:
        """The kernel returns early after much work, so that Ctrl-C is seen."""
        rows, queries = self._sides
        work = TreeWork(0, 0, 0, 0, 0, 0)
        while work.queries < len(numbers):
            pool.checkpoint()
            given = self._metric, numbers[work.queries :], self._count, self.indices, self.values
            more = _backend.search.search_tree(self._tree, rows, queries, *given)
            work = TreeWork(*map(operator.add, work, more))
        return work

    def in_tree_order(self, numbers: Labels, pool: Pool) -> Labels:
        """Sort queries so that those which will open the same rows follow each other."""
        rows, queries = self._sides
        homes = np.empty(len(self.values), np.int32)

        def locate(span: tuple[int, int]) -> None:
            part = numbers[slice(*span)]
            _backend.search.search_tree(
                self._tree, rows, queries, self._metric, part, 0, homes, None
            )

        pool.run(locate, cut(len(numbers), 2**20 / (rows[0].shape[1] + 64)))
        return numbers[np.argsort(homes[numbers])]
