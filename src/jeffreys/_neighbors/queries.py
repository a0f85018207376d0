"""The nearest rows of Y to each row of X."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jeffreys._data import (
    RowStats,
    WindowedDataset,
    prepare_together,
    read_together,
)
from jeffreys._metrics import metric_named
from jeffreys._search import CenteredNeighbours, Neighbours, merge_nearest
from jeffreys._utils.arrays import cast, result_dtype
from jeffreys._utils.checks import check_count
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Background, Histograms, MetricName, Smoothing
from jeffreys._utils.warning import warn_of_infinite_neighbours


def nearest(
    X: Histograms,
    Y: Histograms,
    k: int = 1,
    *,
    metric: MetricName = "jeffreys",
    normalize: bool = False,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    n_threads: int | None = None,
) -> tuple[Array, Array]:
    """Return the k rows of Y that are nearest to each row of X.

    The answer is exact, with ties to the lowest index. The full matrix is never built. An
    InfiniteDivergenceWarning tells of infinitely far neighbours, whose order means nothing.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The queries, one histogram a row.
    Y : array_like of shape (m, d)
        The rows to search.
    k : int, default 1
        The neighbours to return.
    metric : str, default "jeffreys"
        One of those of `divergence`.
    normalize : bool, default False
        Divide each row by its total.
    smoothing : float or "auto", default 0
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`. "mean" is that of Y.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    divergences : ndarray of shape (n, k)
        The divergence to each neighbour, nearest first.
    indices : ndarray of shape (n, k)
        Their rows in Y.

    See Also
    --------
    NeighborIndex : For many calls with one Y.

    Examples
    --------
    >>> divergences, indices = jeffreys.nearest([[8, 2]], [[1, 9], [5, 5], [9, 1]], k=2)
    >>> divergences.round(3), indices
    (array([[0.811, 4.159]]), array([[2, 1]]))
    """
    k = check_count(k, "k")
    if Y is None:
        raise TypeError("Y must be the rows to search; pass X again to search X itself")
    measure = metric_named(metric)
    options = measure.preprocessing(pseudocount, smoothing, normalize, background)
    with Pool(n_threads) as pool:
        # As an index of Y has them, so that both give the same bits.
        parts = read_together(X, Y, pool, in_bins_of_y=True)
        (left, right), stats = prepare_together(parts, options)
        check_enough_rows(k, right.n)
        among = (
            Neighbours.for_queries(rows, stats, left, pool, measure) for rows in right.windows()
        )
        return nearest_among(left, among, k, stats, right.dtype, pool)


def check_enough_rows(k: int, n: int) -> None:
    if k > n:
        raise ValueError(f"k is {k}, but Y has only {n} rows")


def nearest_among(
    queries: WindowedDataset,
    among: Iterable[Neighbours | CenteredNeighbours],
    k: int,
    stats: RowStats,
    dtype: np.dtype[Any],
    pool: Pool,
) -> tuple[Array, Array]:
    """Search the parts of Y, which has `dtype`, in their order. `stats` covers both sides."""

    def within(part: Neighbours | CenteredNeighbours) -> tuple[Array, Array]:
        found = [part.nearest(rows, stats, k, pool) for rows in queries.windows()]
        values, indices = found[0] if len(found) == 1 else map(np.vstack, zip(*found, strict=True))
        return values, indices

    values, indices = merge_nearest(map(within, among), k)
    warn_of_infinite_neighbours(values)
    return cast(values, result_dtype(queries.dtype, dtype)), indices
