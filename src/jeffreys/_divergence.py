"""Divergences between paired histograms, and the rows that the library works on."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jeffreys import _backend
from jeffreys._data import (
    DataError,
    DenseBlock,
    Pairs,
    Preprocessing,
    PreprocessingOptions,
    RowBlock,
    as_input,
    like_input,
    read_flat,
    refuse_blank_rows,
    unwrap,
)
from jeffreys._metrics import metric_named
from jeffreys._metrics.chernoff import chernoff_informations
from jeffreys._metrics.skew import check_alpha, skew_divergences
from jeffreys._metrics.underflow import Underflow
from jeffreys._utils.floating import cast, own_floating_point, result_dtype
from jeffreys._utils.threads import cut
from jeffreys._utils.types import (
    Array,
    Background,
    Floats,
    Histograms,
    Input,
    MetricName,
    Smoothing,
)

FORMULA_VALUES = 2**13  # go through NumPy at a time, so that its temporaries stay in the cache


@own_floating_point
def divergence(
    p: Histograms,
    q: Histograms,
    *,
    metric: MetricName = "jeffreys",
    normalize: bool = False,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    input: Input = "histograms",
) -> Any:
    """Return the divergence from p to q; by default the Jeffreys divergence, J.

    A bin that is empty on both sides adds 0.

    Parameters
    ----------
    p, q : array_like of shape (..., d)
        Histograms along the last axis. The other axes broadcast, and labels pair by label.
    metric : str, default "jeffreys"
        Where another call takes it, p is the row, and q is the center or the row of Y. Under one
        that is always finite, "auto" smoothing is 0.

        - "jeffreys": sum (p - q) log(p / q). It is inf if a bin is empty on one side.
        - "kl": sum p log(p / q) + q - p. It is inf if a bin is empty in q alone.
        - "jensen-shannon" or "js": see `js_divergence`. It is always finite.
        - "hellinger": sum (sqrt(p) - sqrt(q))**2, with no half and no root. It is always finite.
        - "chi-squared": sum (p - q)**2 / (p + q), with no half. It is always finite.
    normalize : bool, default False
        Divide each histogram by its total.
    smoothing : float or "auto", default 0
        The share of each histogram's total that is spread over its bins; see `smooth`. "auto" looks
        at those of both p and q.
    pseudocount : float, default 0
        Added to every bin first.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each of p and q stands for its softmax, and -inf is an empty bin.

    Returns
    -------
    float or ndarray
        One value for each pair of histograms.

    See Also
    --------
    pairwise_divergences : Between all pairs of rows.

    Examples
    --------
    >>> float(jeffreys.divergence([0.5, 0.5], [0.9, 0.1]).round(4))
    0.8789
    """
    return _paired(p, q, metric, normalize, smoothing, pseudocount, input)


@own_floating_point
def kl_divergence(
    p: Histograms,
    q: Histograms,
    *,
    normalize: bool = False,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    input: Input = "histograms",
) -> Any:
    """Return the extended Kullback-Leibler divergence, sum p log(p / q) + q - p.

    On histograms of sum 1 this is the usual KL. It is inf where q is empty and p is not.

    Parameters
    ----------
    p, q : array_like of shape (..., d)
        Histograms along the last axis. The other axes broadcast, and labels pair by label.
    normalize, smoothing, pseudocount : optional
        As in `divergence`.
    input : {"histograms", "logits"}, default "histograms"
        As in `divergence`.

    Returns
    -------
    float or ndarray
        One value for each pair of histograms.

    See Also
    --------
    divergence : The sum of the two directions.

    Examples
    --------
    >>> float(jeffreys.kl_divergence([0.5, 0.5], [0.9, 0.1]).round(4))
    0.5108
    """
    return _paired(p, q, "kl", normalize, smoothing, pseudocount, input)


@own_floating_point
def js_divergence(
    p: Histograms,
    q: Histograms,
    *,
    normalize: bool = False,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    input: Input = "histograms",
) -> Any:
    """Return the Jensen-Shannon divergence, (KL(p:m) + KL(q:m)) / 2 with m = (p + q) / 2.

    It is finite on empty bins, and at most log 2 on histograms of sum 1. SciPy's `jensenshannon`
    normalizes its input, and returns the square root of this.

    Parameters
    ----------
    p, q : array_like of shape (..., d)
        Histograms along the last axis. The other axes broadcast, and labels pair by label.
    normalize, smoothing, pseudocount : optional
        As in `divergence`.
    input : {"histograms", "logits"}, default "histograms"
        As in `divergence`.

    Returns
    -------
    float or ndarray
        One value for each pair of histograms.

    See Also
    --------
    js_centroid : The frequency histogram that is nearest to a set under it.

    Examples
    --------
    >>> jeffreys.js_divergence([[0.5, 0.5], [0, 1]], [1, 0]).round(4)
    array([0.2158, 0.6931])
    """
    return _paired(p, q, "jensen-shannon", normalize, smoothing, pseudocount, input)


@own_floating_point
def skew_divergence(
    p: Histograms,
    q: Histograms,
    alpha: float,
    *,
    normalize: bool = False,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    input: Input = "histograms",
) -> Any:
    """Return a symmetric divergence that lies between J and Jensen-Shannon.

    With H the entropy, it is H(alpha p + (1 - alpha) q) + H((1 - alpha) p + alpha q) - H(p) - H(q),
    divided by alpha (1 - alpha). It keeps its digits for nearly equal rows and for a tiny alpha.

    Parameters
    ----------
    p, q : array_like of shape (..., d)
        Histograms along the last axis. The other axes broadcast, and labels pair by label.
    alpha : float
        From 0, which gives J, to 0.5, which gives 8 times Jensen-Shannon. Above 0 the divergence
        is finite on empty bins, and so "auto" smoothing is 0.
    normalize, smoothing, pseudocount : optional
        As in `divergence`.
    input : {"histograms", "logits"}, default "histograms"
        As in `divergence`.

    Returns
    -------
    float or ndarray
        One value for each pair of histograms.

    See Also
    --------
    skew_centroid : The frequency histogram that is nearest to a set under it.

    Examples
    --------
    >>> float(jeffreys.skew_divergence([0.5, 0.5], [0.9, 0.1], 0.1).round(4))
    0.852
    """
    alpha = check_alpha(alpha)
    if alpha == 0:
        return _paired(p, q, "jeffreys", normalize, smoothing, pseudocount, input)
    formula = partial(skew_divergences, alpha=alpha)
    return _paired(p, q, "jensen-shannon", normalize, smoothing, pseudocount, input, formula)


@own_floating_point
def chernoff_information(
    p: Histograms,
    q: Histograms,
    *,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    input: Input = "histograms",
) -> Any:
    """Return the largest ``-log(sum(p**t * q**(1 - t)))`` for t from 0 to 1, of normalized rows.

    If it is C, the best guess at whether n draws came from p or from q is wrong with a chance of
    at most exp(-n C) / 2. Only the bins that both use count, and it is inf if there are none.

    Parameters
    ----------
    p, q : array_like of shape (..., d)
        Histograms along the last axis. The other axes broadcast, and labels pair by label.
    smoothing, pseudocount : optional
        As in `divergence` under J.
    input : {"histograms", "logits"}, default "histograms"
        As in `divergence`.

    Returns
    -------
    float or ndarray
        One value for each pair of histograms.

    See Also
    --------
    kl_divergence : An upper bound on it, in either direction.

    Examples
    --------
    >>> float(jeffreys.chernoff_information([5, 5], [9, 1]).round(4))
    0.1124
    """
    return _paired(p, q, "jeffreys", True, smoothing, pseudocount, input, chernoff_informations)


@own_floating_point
def smooth(
    X: Histograms,
    *,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    normalize: bool = True,
) -> Any:
    """Return the dense rows that the library works on.

    Every call prepares its rows by these steps: the pseudocount, then smoothing, then normalizing.
    Logits first become their softmax.

    Parameters
    ----------
    X : array_like of shape (..., d)
        Histograms along the last axis.
    smoothing : float or "auto", default 0
        The share of each row's total, below 1, that is spread over its bins. "auto" adds about as
        much as the empty bins could be hiding, and so nothing if there are none. If over 90% of
        the bins are empty, it also makes "mean" the default background.
    pseudocount : float, default 0
        Added to every bin.
    background : None, "mean" or array_like of shape (d,), optional
        Smoothing spreads its share in proportion to this, and by default evenly. "mean" is the
        weighted mean of the normalized rows that have counts, after the pseudocount. A bin that is
        empty in it gets a trace, 2**-53 / d, so that a count there is finitely far.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    normalize : bool, default True
        Divide each row by its total.

    Returns
    -------
    ndarray or labeled array
        In the shape of X. A pandas, Polars, Arrow or xarray object keeps its kind and its labels.

    Examples
    --------
    >>> jeffreys.smooth([[10, 0], [1, 3]], smoothing=0.1)
    array([[0.95 , 0.05 ],
           [0.275, 0.725]])
    >>> jeffreys.smooth([[10, 0]], smoothing=0.5, background=[9, 1])
    array([[0.95, 0.05]])
    """
    options = PreprocessingOptions.checked(pseudocount, smoothing, normalize, background)
    given = unwrap(as_input(X, input), "X")
    parts, shape = read_flat(given)
    steps, stats = options.scan_and_settle(parts)
    out = np.empty(shape, result_dtype(parts[0].dtype))
    flat = out.reshape(-1, shape[-1])
    windows = (window for part in parts for window in part.with_preprocessing(steps).windows())
    for rows in (block for window in windows for block in window.small_blocks()):
        if steps.needs_counts and not steps.smoothing and stats.min_total == 0:
            refuse_blank_rows(rows)
        flat[rows.span()] = cast(rows.prepared(), out.dtype)
    return out if type(X) is np.ndarray else like_input(out, X, given)


def _paired(
    p: Histograms,
    q: Histograms,
    name: str,
    normalize: bool,
    smoothing: Smoothing,
    pseudocount: float,
    input: Input,
    formula: Callable[[RowBlock, RowBlock], Floats] | None = None,
) -> Any:
    """A `formula` takes the place of the metric's kernel. The metric still settles "auto"."""
    metric = metric_named(name)
    pairs = Pairs(p, q, input)
    if input == "logits" and pseudocount == 0:
        normalize = True  # which changes no share, and refuses a row that has none
    steps = None
    # The checks would double the time of one plain pair.
    if formula or normalize is not False or smoothing != 0 or pseudocount != 0:
        options = metric.preprocessing(pseudocount, smoothing, normalize, None)
        try:
            steps = options.steps_for(pairs.datasets() if options.smoothing == "auto" else [])
        except DataError:
            pairs.raise_for_bad_value()
    out = np.empty(math.prod(pairs.shape))
    for span, left, right in pairs.blocks():
        if steps is not None:
            left_rows = _checked(left, "p", steps, span.start, pairs)
            right_rows = _checked(right, "q", steps, span.start, pairs)
            if formula:
                for first, last in cut(left_rows.n, FORMULA_VALUES / left_rows.d):
                    out[span][first:last] = formula(left_rows[first:last], right_rows[first:last])
                continue
            left = left_rows.prepared()
            right = right_rows.prepared()
        if not _backend.kernels.divergences(left, right, metric.name, out[span]):
            pairs.raise_for_bad_value()
        if input == "logits":
            sides = Underflow.of(left_rows, metric), Underflow.of(right_rows, metric)
            sides[0].add_to_paired(sides[1], metric, out[span])
    values = cast(out, pairs.dtype).reshape(pairs.shape)
    return values.view(OneValue) if pairs.sparse and pairs.shape == (1,) else values[()]


def _checked(values: Array, name: str, steps: Preprocessing, start: int, pairs: Pairs) -> RowBlock:
    rows = DenseBlock(values, steps, name).replace(start=start, row_shape=pairs.shape)
    try:
        stats = rows.scan(steps.pseudocount)
    except DataError:
        pairs.raise_for_bad_value()
    if steps.needs_counts and not steps.smoothing and stats.min_total == 0:
        refuse_blank_rows(rows)
    return rows


class OneValue(np.ndarray[Any, np.dtype[Any]]):
    """An array of shape (1,) that also passes as a number.

    scikit-learn calls a metric with sparse matrices of one row, and expects a number back.
    """

    def __float__(self) -> float:
        return float(self.item())

    def __array_wrap__(self, array: Array, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain[()] if plain.ndim == 0 else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)
