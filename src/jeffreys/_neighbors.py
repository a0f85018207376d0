"""Divergences between all pairs of rows, and nearest neighbours."""

from typing import Any

import numpy as np

from jeffreys._data import RowBlock, prepare_together, read_together
from jeffreys._search import Searcher
from jeffreys._utils.arrays import cast, result_dtype
from jeffreys._utils.checks import check_count, check_flag
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Histograms, Smoothing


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
        searcher, others, dtype = _searcher(X, Y, normalize, smoothing, pseudocount, pool)
        return searcher.pairwise(others, dtype, symmetric=Y is None)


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
        searcher, others, dtype = _searcher(X, Y, normalize, smoothing, pseudocount, pool)
        if k > others.n:
            raise ValueError(f"k is {k}, but Y has only {others.n} rows")
        values, indices = searcher.nearest(others, k)
    return cast(values, dtype), indices.astype(np.intp)


def _searcher(
    X: Histograms,
    Y: Histograms,
    normalize: bool,
    smoothing: Smoothing,
    pseudocount: float,
    pool: Pool,
) -> tuple[Searcher, RowBlock, np.dtype[Any]]:
    parts = read_together(X, Y)
    normalize = check_flag(normalize, "normalize")
    parts, stats = prepare_together(parts, smoothing, pseudocount, normalize, pool)
    rows, others = parts[0], parts[-1]
    return Searcher(rows, stats, others.n, pool), others, result_dtype(rows.dtype, others.dtype)
