"""Divergences between all pairs of rows, and nearest neighbours."""

from functools import reduce

import numpy as np

from jeffreys._data import RowBlock, RowStats, WindowedDataset, prepare_together, read_together
from jeffreys._search import Searcher
from jeffreys._utils.arrays import cast, result_dtype
from jeffreys._utils.checks import check_count, check_flag
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Histograms, Smoothing
from jeffreys._utils.warning import warn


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
        left, right, stats = _read(X, Y, normalize, smoothing, pseudocount, pool)
        dtype, out = result_dtype(left.dtype, right.dtype), None
        for rows, others in ((a, b) for a in left.windows() for b in right.windows()):
            if out is not None and Y is None and others.start < rows.start:
                out[rows.span(), others.span()] = out[others.span(), rows.span()].T
                continue
            symmetric = Y is None and others.start == rows.start
            tile = Searcher(rows, stats, others.n, pool).pairwise(
                others, dtype, symmetric=symmetric
            )
            if tile.shape == (left.n, right.n):
                return tile
            out = np.empty((left.n, right.n), dtype) if out is None else out
            out[rows.span(), others.span()] = tile
    assert out is not None
    return out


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

    The answer is exact, with ties to the lowest index. The full matrix is never built. A
    RuntimeWarning tells of neighbours that are infinitely far, whose order means nothing.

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
        left, right, stats = _read(X, Y, normalize, smoothing, pseudocount, pool)
        if k > right.n:
            raise ValueError(f"k is {k}, but Y has only {right.n} rows")
        found = [_neighbours(rows, right, k, stats, pool) for rows in left.windows()]
    values, indices = found[0] if len(found) == 1 else map(np.vstack, zip(*found, strict=True))
    if values[:, -1].max(initial=0) == np.inf:
        warn(
            f"{np.isinf(values[:, -1]).sum()} of the {len(values)} rows of X have a neighbour at "
            "an infinite divergence, which is no nearer than any other. Where empty bins differ, "
            "pass smoothing (such as 0.1, or 'auto') or a pseudocount.",
            RuntimeWarning,
        )
    return cast(values, result_dtype(left.dtype, right.dtype)), indices


def _neighbours(
    rows: RowBlock, among: WindowedDataset, k: int, stats: RowStats, pool: Pool
) -> tuple[Array, Array]:
    def within(others: RowBlock) -> tuple[Array, Array]:
        values, indices = Searcher(rows, stats, others.n, pool).nearest(others, min(k, others.n))
        return values, np.add(indices, others.start, dtype=np.intp)

    def merge(early: tuple[Array, Array], late: tuple[Array, Array]) -> tuple[Array, Array]:
        values, indices = map(np.hstack, zip(early, late, strict=True))
        best = np.argsort(values, axis=1, kind="stable")[:, :k]
        return np.take_along_axis(values, best, 1), np.take_along_axis(indices, best, 1)

    return reduce(merge, map(within, among.windows()))


def _read(
    X: Histograms,
    Y: Histograms,
    normalize: bool,
    smoothing: Smoothing,
    pseudocount: float,
    pool: Pool,
) -> tuple[WindowedDataset, WindowedDataset, RowStats]:
    parts = read_together(X, Y, pool)
    parts, stats = prepare_together(
        parts, smoothing, pseudocount, check_flag(normalize, "normalize")
    )
    return parts[0], parts[-1], stats
