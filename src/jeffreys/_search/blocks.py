"""Rows cut into short pieces of work, so that threads share them and Ctrl-C is seen."""

from jeffreys._data import BLOCK_VALUES, RowBlock, SparseBlock

BLOCK_PRODUCTS = 2**28  # multiplications in a block: tens of milliseconds
LEAST_ROWS = 24  # in a block, so that it fills a few of the kernels' tiles
ROW_OVERHEAD = 32  # a row costs as much as this many more bins


def search_blocks(rows: RowBlock, k: float) -> list[RowBlock]:
    """Cut rows into blocks that are each a short piece of work against k centres."""
    # A stored value costs far more than a dense one.
    cost = 8 * rows.row_cost if isinstance(rows, SparseBlock) else rows.row_cost + ROW_OVERHEAD
    return rows.blocks(max(min(BLOCK_VALUES, BLOCK_PRODUCTS / k) / cost, LEAST_ROWS))
