"""Divergences between all pairs of rows."""

from collections.abc import Iterator
from typing import Any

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
from jeffreys._metrics import Metric, metric_named
from jeffreys._search import Searcher, tabled_parts
from jeffreys._utils.checks import check_flag
from jeffreys._utils.floating import own_floating_point, result_dtype
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import (
    Array,
    Background,
    Floats,
    Histograms,
    Input,
    MetricName,
    Smoothing,
)


@own_floating_point
def pairwise_divergences(
    X: Histograms,
    Y: Histograms = None,
    *,
    condensed: bool = False,
    metric: MetricName = "jeffreys",
    normalize: bool = False,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    n_threads: int | None = None,
) -> Array:
    """Return the divergence from every row of X to every row of Y.

    Under J, rows whose empty bins differ are infinitely far apart.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    Y : array_like of shape (m, d), optional
        By default X. The result is then exactly symmetric, except for KL, with a zero diagonal.
    condensed : bool, default False
        Return each pair of rows of X once, in the order of SciPy's ``pdist``, as its ``linkage``
        takes them. The square matrix is never made.
    metric : str, default "jeffreys"
        One of those of `divergence`.
    normalize : bool, default False
        Divide each row by its total.
    smoothing : float or "auto", default 0
        The share of each row's total that is spread over its bins; see `smooth`. "auto" is as in
        `nearest`.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`. "mean" is that of Y.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ndarray of shape (n, m), or (n (n - 1) / 2,) if condensed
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
    if check_flag(condensed, "condensed") and Y is not None:
        raise ValueError("condensed=True is for the pairs within X; leave Y out")
    measure = metric_named(metric)
    if input == "logits" and pseudocount == 0:
        normalize = True  # which changes no share, and refuses a row that has none
    options = measure.preprocessing(pseudocount, smoothing, normalize, background)
    if condensed and not measure.symmetric:
        raise ValueError(
            f"condensed=True keeps each pair once, but {metric!r} differs by direction"
        )
    mirrored = Y is None and measure.symmetric
    with Pool(n_threads) as pool:
        parts = read_together(X, Y, pool, input)
        steps, right_stats = options.scan_and_settle(parts[-1:])
        right = parts[-1].with_preprocessing(steps)
        left = right if Y is None else parts[0]
        if right_stats.min_total == 0:
            for rows in right.windows():
                _refuse_undefined_rows(rows, steps)
        dtype = result_dtype(left.dtype, right.dtype)
        if condensed:
            return _condensed(left, right_stats, dtype, pool, measure)
        out = None  # a single tile is returned as it is
        for rows, others, stats in _tiles(left, right, right_stats, pool):
            if out is not None and mirrored and others.start < rows.start:
                out[rows.span(), others.span()] = out[others.span(), rows.span()].T
                continue
            symmetric = mirrored and others.start == rows.start
            tile = Searcher(rows, stats, others.n, pool, metric=measure).pairwise(
                others, dtype, symmetric=symmetric
            )
            if tile.shape == (left.n, right.n):
                return tile
            if out is None:
                out = np.empty((left.n, right.n), dtype)
            out[rows.span(), others.span()] = tile
    assert out is not None
    return out


def _tiles(
    left: WindowedDataset, right: WindowedDataset, right_stats: RowStats, pool: Pool
) -> Iterator[tuple[RowBlock, RowBlock, RowStats]]:
    """Yield each pair of windows, with a scan that covers both. Only `right` is prepared yet."""
    steps = right.preprocessing
    for rows in _parts(left) if left is right else left.windows():
        stats = right_stats
        if left is not right:
            stats = LocalDataset(rows, pool).scan(steps.pseudocount)
            if stats.min_total == 0:
                _refuse_undefined_rows(rows, steps)
            rows, stats = smoothed_as_new(rows.with_preprocessing(steps), stats, pool)
            stats = stats.merge(right_stats)
        for others in _parts(right):
            yield rows, comparable_with(others, rows.preprocessing), stats


def _parts(dataset: WindowedDataset) -> Iterator[RowBlock]:
    return (part for window in dataset.windows() for part in tabled_parts(window))


def _refuse_undefined_rows(rows: RowBlock, steps: Preprocessing) -> None:
    """As in `smooth`, smoothing makes a row with no counts uniform."""
    if steps.needs_counts and not steps.smoothing:
        refuse_blank_rows(rows)


def _condensed(
    X: WindowedDataset, stats: RowStats, dtype: np.dtype[Any], pool: Pool, metric: Metric
) -> Array:
    out = np.empty(X.n * (X.n - 1) // 2, dtype)

    def fill(rows: RowBlock, others: RowBlock) -> None:
        def keep(first: int, values: Floats) -> None:
            for i, row in enumerate(values, rows.start + first):
                j = max(i + 1, others.start)
                end = others.start + others.n
                origin = i * (2 * X.n - i - 3) // 2 - 1  # the pair (i, j) is at origin + j
                out[origin + j : origin + end] = row[j - others.start :]

        triangular = rows.start == others.start
        Searcher(rows, stats, others.n, pool, metric=metric).each_band(
            others, keep, triangular=triangular
        )

    if X.n <= 1:
        return out
    for rows in _parts(X):
        for others in _parts(X):
            if others.start >= rows.start:
                fill(rows, others)
    return out
