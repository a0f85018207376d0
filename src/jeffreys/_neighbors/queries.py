"""The nearest rows of Y to each row of X."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jeffreys._data import (
    LocalDataset,
    Preprocessing,
    RowBlock,
    RowStats,
    WindowedDataset,
    comparable_with,
    read_together,
    refuse_blank_rows,
    smoothed_as_new,
)
from jeffreys._metrics import metric_named
from jeffreys._search import CenteredNeighbors, Neighbors, merge_nearest
from jeffreys._utils.arrays import cast, result_dtype
from jeffreys._utils.checks import check_count
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Background, Histograms, MetricName, Smoothing


@own_floating_point
def nearest(
    X: Histograms,
    Y: Histograms,
    k: int = 1,
    *,
    metric: MetricName = "jeffreys",
    normalize: bool = True,
    smoothing: Smoothing = "auto",
    pseudocount: float = 0.0,
    background: Background = None,
    n_threads: int | None = None,
) -> tuple[Array, Array]:
    """Return the k rows of Y that are nearest to each row of X.

    The answer is exact, with ties to the lowest index. The full matrix is never built. A row
    with no counts to normalize is left out of Y, and is an error in X.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The queries, one histogram a row.
    Y : array_like of shape (m, d)
        The rows to search.
    k : int, default 1
        The neighbors to return.
    metric : str, default "jeffreys"
        One of those of `divergence`.
    normalize : bool, default True
        Divide each row by its total.
    smoothing : float or "auto", default "auto"
        The share of each row's total that is spread over its bins; see `smooth`. Y alone settles
        "auto", and a query with more empty bins than any row of Y may get more.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`. "mean" is that of Y.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    divergences : ndarray of shape (n, k)
        The divergence to each neighbor, nearest first.
    indices : ndarray of shape (n, k)
        Their rows in Y.

    See Also
    --------
    NeighborIndex : For many calls with one Y.

    Examples
    --------
    >>> divergences, indices = jeffreys.nearest([[8, 2]], [[1, 9], [5, 5], [9, 1]], k=2)
    >>> divergences.round(3), indices
    (array([[0.081, 0.416]]), array([[2, 1]]))
    """
    k = check_count(k, "k")
    if Y is None:
        raise TypeError("Y must be the rows to search; pass X again to search X itself")
    measure = metric_named(metric)
    options = measure.preprocessing(pseudocount, smoothing, normalize, background)
    with Pool(n_threads) as pool:
        # As an index of Y has them, so that both give the same bits.
        queries, others = read_together(X, Y, pool, in_bins_of_y=True)
        steps, stats = options.scan_and_settle([others])
        check_enough_rows(k, stats.rows)

        def plan(rows: RowBlock, both: RowStats) -> Neighbors:
            return Neighbors.for_queries(rows, both, queries, pool, measure)

        windows = others.with_preprocessing(steps).windows()
        parts = (Searched.of(rows, stats) for rows in windows)
        values, indices = nearest_among(queries, steps, parts, plan, k, pool)
    return cast(values, result_dtype(queries.dtype, others.dtype)), indices


def check_enough_rows(k: int, n: int) -> None:
    if k > n:
        raise ValueError(f"k is {k}, but Y has only {n} rows that can be searched")


class Searched(NamedTuple):
    """Some of the rows of Y, without those that have no counts."""

    rows: RowBlock
    numbers: Array | None  # of the rows in Y, if any were left out
    stats: RowStats  # of all of Y

    @classmethod
    def of(cls, rows: RowBlock, stats: RowStats) -> "Searched":
        if not (rows.preprocessing.needs_counts and stats.min_total == 0):
            return cls(rows, None, stats)
        counted = np.flatnonzero(~rows.is_blank())
        return cls(rows[counted].replace(start=0), rows.start + counted, stats)


def nearest_among(
    queries: WindowedDataset,
    steps: Preprocessing,
    parts: Iterable[Searched],
    plan: Callable[[RowBlock, RowStats], Neighbors | CenteredNeighbors],
    k: int,
    pool: Pool,
) -> tuple[Array, Array]:
    """Search the parts of Y in their order. `plan` takes one, and the statistics of both sides."""

    def within(part: Searched) -> tuple[Array, Array]:
        found = []
        search = planned_for = None
        for window in queries.windows():
            rows, own_stats = as_queries(window, steps, pool)
            stats = own_stats.merge(part.stats)
            others = comparable_with(part.rows, rows.preprocessing)
            if search is None or others is not planned_for:
                search = plan(others, stats)
                planned_for = others
            found.append(search.nearest(rows, stats, k, pool))
        values, indices = found[0] if len(found) == 1 else map(np.vstack, zip(*found, strict=True))
        return values, indices if part.numbers is None else part.numbers[indices]

    return merge_nearest((within(part) for part in parts if part.rows.n), k)


def as_queries(rows: RowBlock, steps: Preprocessing, pool: Pool) -> tuple[RowBlock, RowStats]:
    """Check rows, and prepare them as new ones for a Y that has these steps."""
    stats = LocalDataset(rows, pool).scan(steps.pseudocount)
    if steps.needs_counts and stats.min_total == 0:
        refuse_blank_rows(rows)
    return smoothed_as_new(rows.with_preprocessing(steps), stats, pool)
