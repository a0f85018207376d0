"""Rows in this process, cut into blocks once for the seeding and all the runs."""

import numpy as np

from jeffreys import _backend
from jeffreys._data.arrays import is_memory_mapped
from jeffreys._data.block import BLOCK_VALUES, RowBlock
from jeffreys._data.sparse import SparseBlock
from jeffreys._data.stats import RowStats
from jeffreys._search.searcher import can_screen, search_blocks
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array

PLAIN_BYTES = 48  # a row's labels, upper bound and seeding state
MOST_GROUPS = 32  # of lower bounds for each row
MAPPED_GROUPS = 4


class BlockCache:
    """A part is one task with its own sums. Its blocks are short, so that it can be abandoned."""

    def __init__(self, rows: RowBlock, stats: RowStats, k: int, pool: Pool) -> None:
        self.rows, self.stats, self.pool = rows.replace(start=0), stats, pool
        # A part is large beside its k x d sums.
        values = max(BLOCK_VALUES / 2, min(32 * k, 4 * k + 4096) * rows.d)
        if isinstance(rows, SparseBlock):
            # A stored value costs far more than a dense one, so small inputs are shared out too.
            values = min(values, max(rows.n * rows.row_cost / 8, 2**21 / k, 32 * rows.d))
        self.parts = [search_blocks(part, k) for part in self.rows.blocks(values / rows.row_cost)]
        self.blocks = [block for part in self.parts for block in part]
        self.screenable = can_screen(rows, stats)
        self._roots: dict[int, Array] = {}
        self._width = self.most_groups = 0
        if self.screenable:
            self._budget(rows)

    def _budget(self, rows: RowBlock) -> None:
        # Everything kept for a row must fit in twice its size in X. The roots come first.
        spare = 2 * rows.d * rows.dtype.itemsize - PLAIN_BYTES
        width = (
            -(-rows.d // _backend.screen_search.ROW_MULTIPLE) * _backend.screen_search.ROW_MULTIPLE
        )
        if is_memory_mapped(rows.raw()):
            spare = min(spare, 4 * MAPPED_GROUPS)
        elif 4 * width < spare:
            self._width, spare = width, spare - 4 * width
        self.most_groups = min(max(spare // 4, 1), MOST_GROUPS)

    def roots(self, block: RowBlock) -> Array | None:
        """Return the block's float32 square roots, if there is room to keep them."""
        if self._width and block.start not in self._roots:
            roots = np.empty((block.n, self._width), np.float32)
            _backend.screen_search.roots(block.raw(), block.preprocessing, roots)
            self._roots[block.start] = roots
        return self._roots.get(block.start)


def span(block: RowBlock) -> slice:
    return slice(block.start, block.start + block.n)
