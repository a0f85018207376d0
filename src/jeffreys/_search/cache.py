"""Rows cut into blocks once, for the seeding and all the runs, with their square roots."""

from functools import cached_property

import numpy as np

from jeffreys import _backend
from jeffreys._data import BLOCK_VALUES, RowBlock, SparseBlock, is_memory_mapped
from jeffreys._utils.types import Array

BLOCK_PRODUCTS = 2**28  # multiplications in a block: tens of milliseconds
LEAST_ROWS = 24  # in a block, so that it fills a few of the kernels' tiles
PLAIN_BYTES = 48  # a row's labels, upper bound and seeding state
MOST_GROUPS = 32  # of lower bounds for each row
MAPPED_GROUPS = 4


def search_blocks(rows: RowBlock, k: int) -> list[RowBlock]:
    """Cut rows into blocks that are each a short piece of work against k centres."""
    return rows.blocks(max(min(BLOCK_VALUES, BLOCK_PRODUCTS / k) / rows.row_cost, LEAST_ROWS))


class BlockCache:
    """A part is one task with its own sums. Its blocks are short, so that it can be abandoned."""

    def __init__(self, rows: RowBlock, k: int) -> None:
        self._rows = rows
        # A part is large beside its k x d sums.
        values = max(BLOCK_VALUES / 2, min(32 * k, 4 * k + 4096) * rows.d)
        if isinstance(rows, SparseBlock):
            # A stored value costs far more than a dense one, so small inputs are shared out too.
            values = min(values, max(rows.n * rows.row_cost / 8, 2**21 / k, 32 * rows.d))
        self.parts = [search_blocks(part, k) for part in rows.blocks(values / rows.row_cost)]
        self.blocks = [block for part in self.parts for block in part]
        self._roots: dict[int, Array] = {}

    @cached_property
    def _budget(self) -> tuple[int, int]:
        """Return the width of the kept roots, or 0, and the bytes a row that are left."""
        # Everything kept for a row must fit in twice its size in X. The roots come first.
        rows, multiple = self._rows, _backend.screen_search.ROW_MULTIPLE
        spare = 2 * rows.d * rows.dtype.itemsize - PLAIN_BYTES
        width = -(-rows.d // multiple) * multiple
        if is_memory_mapped(rows.raw()):
            return 0, min(spare, 4 * MAPPED_GROUPS)
        return (width, spare - 4 * width) if 4 * width < spare else (0, spare)

    @property
    def most_groups(self) -> int:
        """The lower bounds that there is room for in each row."""
        return min(max(self._budget[1] // 4, 1), MOST_GROUPS)

    def roots(self, block: RowBlock) -> Array | None:
        """Return the block's float32 square roots, if there is room to keep them."""
        width = self._budget[0]
        if width and block.start not in self._roots:
            roots = np.empty((block.n, width), np.float32)
            _backend.screen_search.roots(block.raw(), block.preprocessing, roots)
            self._roots[block.start] = roots
        return self._roots.get(block.start)
