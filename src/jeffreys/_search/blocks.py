"""Rows cut into short pieces of work, so that threads share them and Ctrl-C is seen."""

from jeffreys._data import BLOCK_VALUES, RowBlock

BLOCK_PRODUCTS = 2**28  # multiplications in a block: tens of milliseconds
BLOCK_LOGS = 2**24  # the same for sparse pairs, in the sum of their rows' costs
MIN_ROWS = 24  # in a block, so that it fills a few of the kernels' tiles
ROW_OVERHEAD = 32  # a row costs as much as this many more bins
PART_ROWS = 16  # for each center


def search_blocks(rows: RowBlock, k: float) -> list[RowBlock]:
    """Cut rows into blocks that are each a short piece of work against k centers."""
    return rows.blocks(max(min(BLOCK_VALUES, BLOCK_PRODUCTS / k) / _cost(rows), MIN_ROWS))


def parts_for_sums(rows: RowBlock, k: int) -> list[RowBlock]:
    """Cut rows into the tasks of an iteration, each large beside its own k x d sums.

    No route has a say, since the order of the sums decides their last bits.
    """
    least = min(PART_ROWS * k, 4 * k + 16384) * rows.d / _cost(rows)
    return rows.blocks(max(BLOCK_VALUES / _cost(rows), least))


def _cost(rows: RowBlock) -> float:
    # A stored value costs far more than a dense one.
    return 8 * rows.row_cost if rows.stays_sparse else rows.row_cost + ROW_OVERHEAD
