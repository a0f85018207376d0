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
    """Return J between every row of X and every row of Y.

    Rows whose empty bins differ are infinitely far apart.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    Y : array_like of shape (m, d), optional
        By default X. The result is then exactly symmetric, with a zero diagonal.
    normalize : bool, default False
        Divide each row by its total.
    smoothing : float or "auto", default 0
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin first.
    n_threads : int, optional
        By default, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ndarray of shape (n, m)
        Accurate to 1e-9 of each value.

    See Also
    --------
    nearest : Only the least values of each row.

    Examples
    --------
    >>> jeffreys.pairwise_divergences([[5, 5], [9, 1]], normalize=True).round(4)
    array([[0.    , 0.8789],
           [0.8789, 0.    ]])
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
    """Return the k rows of Y that are nearest to each row of X.

    The answer is exact, with ties to the lowest index. The full matrix is never built.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The queries, one histogram a row.
    Y : array_like of shape (m, d)
        The rows to search.
    k : int, default 1
        The neighbours to return.
    normalize : bool, default False
        Divide each row by its total.
    smoothing : float or "auto", default 0
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin first.
    n_threads : int, optional
        By default, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    divergences : ndarray of shape (n, k)
        J to each neighbour, nearest first.
    indices : ndarray of shape (n, k)
        Their rows in Y.

    Examples
    --------
    >>> divergences, indices = jeffreys.nearest([[8, 2]], [[1, 9], [5, 5], [9, 1]], k=2)
    >>> divergences.round(3), indices
    (array([[0.811, 4.159]]), array([[2, 1]]))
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
