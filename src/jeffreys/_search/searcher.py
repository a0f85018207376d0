"""The nearest-centre engine, behind k-means, its seeding, `predict` and `nearest`.

It has two routes, which give the same answers: the table, which tries every centre, and the
float32 screen, which rules most of them out. docs/internals/search.md has the argument.
"""

from typing import NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data.block import BLOCK_VALUES, RowBlock
from jeffreys._data.dense import DenseBlock
from jeffreys._data.preprocessing import Preprocessing
from jeffreys._data.sparse import SparseBlock
from jeffreys._data.stats import RowStats
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

BLOCK_PRODUCTS = 2**28  # multiplications in a block: tens of milliseconds
PROBE_ROWS = 128


class ScreenWork(NamedTuple):
    """What the screen did."""

    rows: int
    panels: int
    estimates: int
    direct: int

    def cost(self, d: int) -> float:
        """Return roughly the cycles that it took."""
        vectors = -(-d // _backend.screen_search.ROW_MULTIPLE)
        return (
            self.rows * (40 + 14 * vectors)
            + self.panels * (20 + 11 * vectors)
            + self.estimates * (50 + 3.5 * vectors)
            + self.direct * (100 + 70 * vectors)
        )


def table_cost(n: int, d: int, k: int) -> float:
    """Return roughly the cycles that the table takes for n rows."""
    lanes = _backend.screen_search.ROW_MULTIPLE
    vectors, panels = -(-d // lanes), -(-k // lanes)
    return n * (100 + 55 * vectors + panels * (60 + 2.2 * d))


def can_screen(rows: RowBlock, stats: RowStats, centres: Floats | None = None) -> bool:
    """Tell whether the screen's float32 margins hold for these rows and centres."""
    least, most = stats.prepared_range(rows.preprocessing)
    if centres is not None:
        least, most = min(least, centres.min()), max(most, centres.max())
    return (
        _backend.name != "python"
        and isinstance(rows, DenseBlock)
        and rows.d <= 2**16
        and 1e-24 <= least <= most <= 1e24
    )


def search_blocks(rows: RowBlock, k: int) -> list[RowBlock]:
    """Cut rows into blocks that are each a short piece of work against k centres."""
    return rows.blocks(max(min(BLOCK_VALUES, BLOCK_PRODUCTS / k) / rows.row_cost, 24))


class ExhaustiveSearch:
    """Every row against every centre. `centres` are prepared: an array, or sparse rows.

    `supports` numbers the sets of occupied bins of dense centres, where they differ; the rows'
    numbers are then their labels.
    """

    def __init__(
        self, centres: Floats | SparseBlock, like: RowBlock, supports: Array | None = None
    ) -> None:
        self._dense: _backend.dense_search.DenseTable | None = None
        self._sparse: _backend.sparse_search.SparseRanker | None = None
        if isinstance(centres, SparseBlock):
            self.k, self._sparse = centres.n, _backend.sparse_search.InvertedIndex(centres.csr)
        elif isinstance(like, SparseBlock):
            self.k, self._sparse = len(centres), _backend.sparse_search.SparseTable(centres)
        else:
            self.k, self._dense = len(centres), _backend.dense_search.DenseTable(centres, supports)
        self._supported = supports is not None

    def _operands(self, rows: RowBlock) -> tuple[Array, Preprocessing, Array | None]:
        return rows.raw(), rows.preprocessing, rows.labels if self._supported else None

    def nearest(self, rows: RowBlock, count: int, indices: Labels, values: Floats | None) -> None:
        if self._dense is not None:
            self._dense.nearest(*self._operands(rows), count, indices, values)
        elif self._sparse is not None:
            self._sparse.nearest(SparseBlock.from_rows(rows).csr, count, indices, values)

    def pairwise(self, rows: RowBlock, out: Floats, skip: int = 0) -> None:
        if self._dense is not None:
            self._dense.pairwise(*self._operands(rows), out, skip)
        elif self._sparse is not None:
            self._sparse.pairwise(SparseBlock.from_rows(rows).csr, out, skip)


def worth_probing(rows: RowBlock, k: int) -> bool:
    """Tell whether the search is long enough to hide the cost of trying the screen."""
    return table_cost(rows.n, rows.d, k) > 1e6


def screen_pays(
    rows: RowBlock, screen: "_backend.screen_search.NearestScreen", k: int, count: int = 1
) -> bool:
    """Try the screen on a spread of the rows, and compare its work with the table's."""
    sample = rows.raw()[:: max(rows.n // min(PROBE_ROWS, rows.n // 128 + 4), 1)]
    indices = np.empty((len(sample), count), np.int32)
    work = ScreenWork(*screen.nearest(sample, rows.preprocessing, count, indices, None))
    return work.cost(rows.d) < table_cost(len(sample), rows.d, k)


def find_nearest(
    rows: RowBlock,
    centres: Floats | SparseBlock,
    pool: Pool,
    *,
    screened: bool,
    count: int = 1,
    values: Floats | None = None,
    supports: Array | None = None,
) -> Labels:
    """Return each row's `count` nearest centres, and write their J to `values` if it is given."""
    indices = np.empty((rows.n, count), np.int32)
    screen = None
    if screened and isinstance(centres, np.ndarray) and worth_probing(rows, len(centres)):
        screen = _backend.screen_search.NearestScreen(centres)
        screen = screen if screen_pays(rows, screen, len(centres), count) else None
    table = ExhaustiveSearch(centres, rows, supports) if screen is None else None

    def search(block: RowBlock) -> None:
        span = slice(block.start - rows.start, block.start - rows.start + block.n)
        out = indices[span], None if values is None else values[span]
        if screen is not None:
            screen.nearest(block.raw(), block.preprocessing, count, *out)
        elif table is not None:
            table.nearest(block, count, *out)

    pool.run(
        search, search_blocks(rows, centres.n if isinstance(centres, RowBlock) else len(centres))
    )
    return indices
