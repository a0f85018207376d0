"""Divergences between all pairs of rows, and nearest neighbours."""

from typing import Any, NamedTuple

import numpy as np

from jeffreys._data import read_rows
from jeffreys._data.arrays import cast, check_columns, column_names, result_dtype
from jeffreys._data.block import RowBlock
from jeffreys._data.preparation import prepare_together
from jeffreys._data.sparse import SparseBlock
from jeffreys._search.searcher import ExhaustiveSearch, can_screen, find_nearest, search_blocks
from jeffreys._utils.checks import check_count, check_flag
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Histograms, Labels, Smoothing


def pairwise_divergences(
    X: Histograms,
    Y: Histograms = None,
    *,
    normalize: bool = False,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    n_threads: int | None = None,
) -> Array:
    """Return J between every row of X (n, d) and every row of Y (m, d), as an (n, m) array.

    Without Y, the result is exactly symmetric with a zero diagonal. Both sides are prepared as by
    `smooth`. Rows whose empty bins differ are infinitely far apart.
    """
    with Pool(n_threads) as pool:
        pair = _read_pair(X, Y, normalize, smoothing, pseudocount, pool)
        if not (pair.rows.n and pair.others):
            return np.empty((pair.rows.n, pair.others), pair.dtype)
        table = ExhaustiveSearch(pair.centres, pair.rows, pair.supports)
        out = fill_pairwise(pair.rows, table, pair.dtype, pool, upper_only=Y is None)
        if Y is None:
            pool.run(lambda span: _mirror(out, *span), cut(len(out), 64))
    return out


def fill_pairwise(
    rows: RowBlock,
    table: ExhaustiveSearch,
    dtype: np.dtype[Any],
    pool: Pool,
    upper_only: bool = False,
) -> Array:
    out = np.empty((rows.n, table.k), dtype)

    def fill(block: RowBlock) -> None:
        first = block.start - rows.start
        target, skip = out[first : first + block.n], first if upper_only else 0
        values = target if dtype == np.float64 else np.empty(target.shape)
        table.pairwise(block, values, skip)
        if values is not target:
            target[:, skip:] = cast(values[:, skip:], dtype)

    blocks = search_blocks(rows, table.k)
    pool.run(fill, [part for block in blocks for part in block.blocks(max(2**21 / table.k, 24))])
    return out


def _mirror(out: Array, first: int, last: int) -> None:
    out[first:last, :first] = out[:first, first:last].T
    corner = np.triu(out[first:last, first:last], 1)
    out[first:last, first:last] = corner + corner.T


def nearest(
    X: Histograms,
    Y: Histograms,
    k: int = 1,
    *,
    normalize: bool = False,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    n_threads: int | None = None,
) -> tuple[Array, Array]:
    """Return (divergences, indices) of the k rows of Y nearest to each row of X.

    Each is (len(X), k), nearest first, with ties to the lowest index. The full matrix is never
    built. Both sides are prepared as by `smooth`.
    """
    k = check_count(k, "k")
    if Y is None:
        raise TypeError("Y must be the rows to search; pass X again to search X itself")
    with Pool(n_threads) as pool:
        pair = _read_pair(X, Y, normalize, smoothing, pseudocount, pool)
        if k > pair.others:
            raise ValueError(f"k is {k}, but Y has only {pair.others} rows")
        values = np.empty((pair.rows.n, k))
        indices = find_nearest(
            pair.rows,
            pair.centres,
            pool,
            screened=pair.screened,
            count=k,
            values=values,
            supports=pair.supports,
        )
    return cast(values, pair.dtype), indices.astype(np.intp)


class _Pair(NamedTuple):
    rows: RowBlock
    centres: Floats | SparseBlock
    others: int
    supports: Labels | None
    screened: bool
    dtype: np.dtype[Any]


def _read_pair(
    X: Histograms,
    Y: Histograms,
    normalize: bool,
    smoothing: Smoothing,
    pseudocount: float,
    pool: Pool,
) -> _Pair:
    parts = [read_rows(X)] if Y is None else [read_rows(X), read_rows(Y, "Y")]
    if parts[0].d != parts[-1].d:
        raise ValueError(f"X has {parts[0].d} bins and Y has {parts[-1].d}; they must be equal")
    check_columns(column_names(Y), column_names(X), "Y")
    normalize = check_flag(normalize, "normalize")
    parts, stats = prepare_together(parts, smoothing, pseudocount, normalize, pool)
    rows, others = parts[0], parts[-1]
    dtype = result_dtype(rows.dtype, others.dtype)
    if isinstance(rows, SparseBlock) or isinstance(others, SparseBlock):
        return _Pair(rows, SparseBlock.from_rows(others), others.n, None, False, dtype)
    supports = None
    if stats.prepared_range(rows.preprocessing)[0] < 1e-300:
        known: dict[bytes, int] = {}
        supports = _number_supports(others, known)
        rows = rows.replace(labels=_number_supports(rows, known))
    in_place = not any(others.preprocessing) and others.dtype == np.float64
    centres = np.require(others.raw(), requirements=["C", "A"]) if in_place else others.prepared()
    return _Pair(rows, centres, others.n, supports, can_screen(rows, stats), dtype)


def _number_supports(rows: RowBlock, known: dict[bytes, int]) -> Labels:
    # Rows get the same number if they occupy the same bins.
    patterns = (row for part in rows.slivers() for row in np.packbits(part.prepared() > 0, axis=1))
    return np.array([known.setdefault(row.tobytes(), len(known)) for row in patterns], np.int32)
