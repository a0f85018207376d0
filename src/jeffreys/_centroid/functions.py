"""The centroid functions."""

from typing import Any, Literal, overload

from jeffreys._centroid.groups import centroids
from jeffreys._centroid.result import CentroidResult, result_of_report
from jeffreys._data import PreprocessingOptions
from jeffreys._metrics import JEFFREYS, metric_named
from jeffreys._metrics.jeffreys import FREQUENCY_METHODS
from jeffreys._metrics.skew import Skew, check_alpha
from jeffreys._utils.checks import check_choice
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.types import (
    Array,
    Background,
    Histograms,
    Input,
    Method,
    MetricName,
    Smoothing,
)


@own_floating_point
def centroid(
    X: Histograms,
    weights: Any = None,
    *,
    metric: MetricName = "jeffreys",
    labels: Any = None,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    axis: int = -2,
    n_threads: int | None = None,
) -> Array:
    """Return the histogram of sum 1 with the least weighted mean divergence from the rows.

    The rows are normalized. Under J their empty bins must be the same, or else be smoothed.

    Parameters
    ----------
    X : array_like of shape (n, d) or (..., n, d)
        One histogram a row. Leading axes are a batch, and each item gets its own centroid.
    weights : array_like of shape (n,) or (..., n), or "totals", optional
        Non-negative; they need not sum to 1. A row of weight 0 is as if absent. With "totals",
        each row counts by its sum.
    metric : str, default "jeffreys"
        One of those of `divergence`.
    labels : array_like of shape (n,), optional
        Integers from 0 to k - 1, for a centroid of each label. A label with no weight gives NaN.
        A row with no counts may have the label -1.
    smoothing : float or "auto", default 0
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    axis : int, default -2
        The axis to average over, such as 0 for an ensemble of shape (models, rows, bins). `weights`
        and `labels` run along it.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ndarray of shape (..., d), or (..., k, d) with labels
        The exact centroids.

    See Also
    --------
    frequency_centroid : The centroid under J, with a choice of solver and a report.
    positive_centroid : The centroid under J of rows as they are.

    Examples
    --------
    >>> jeffreys.centroid([[1, 9], [8, 2]]).round(3)
    array([0.425, 0.575])
    >>> jeffreys.centroid([[1, 9], [8, 2]], metric="kl")
    array([0.45, 0.55])
    """
    measure = metric_named(metric)
    options = measure.preprocessing(pseudocount, smoothing, True, background)
    return centroids(
        X, weights, input, axis, labels, measure, measure.solver, options, n_threads, False
    )[0]


@own_floating_point
def positive_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    memberships: Any = None,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    axis: int = -2,
    n_threads: int | None = None,
) -> Array:
    """Return the positive vector with the least weighted mean J to the rows, as they are.

    Parameters
    ----------
    X : array_like of shape (n, d) or (..., n, d)
        One histogram a row. Leading axes are a batch, and each item gets its own centroid.
    weights : array_like of shape (n,) or (..., n), or "totals", optional
        Non-negative; they need not sum to 1. A row of weight 0 is as if absent. With "totals",
        each row counts by its sum.
    labels : array_like of shape (n,), optional
        Integers from 0 to k - 1, for a centroid of each label. A label with no weight gives NaN.
        A row with no counts may have the label -1.
    memberships : array_like of shape (n, k), optional
        In place of `labels`; dense or sparse, and not negative. Centroid j has the weights
        ``memberships[:, j] * weights``. All k take one pass over X.
    smoothing : float or "auto", default 0
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    axis : int, default -2
        The axis to average over, such as 0 for an ensemble of shape (models, rows, bins). `weights`
        and `labels` run along it.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ndarray of shape (..., d), or (..., k, d) with labels or memberships
        The centroids.

    See Also
    --------
    frequency_centroid : The centroid of normalized rows.

    Examples
    --------
    >>> jeffreys.positive_centroid([[1, 9], [8, 2]]).round(3)
    array([3.614, 4.851])
    """
    options = PreprocessingOptions.checked(pseudocount, smoothing, False, background)
    return centroids(
        X,
        weights,
        input,
        axis,
        labels,
        JEFFREYS,
        "positive",
        options,
        n_threads,
        False,
        memberships,
    )[0]


@overload
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    memberships: Any = None,
    method: Method = "halley",
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    axis: int = -2,
    n_threads: int | None = None,
    full_output: Literal[False] = False,
) -> Array: ...
@overload
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    memberships: Any = None,
    method: Method = "halley",
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    axis: int = -2,
    n_threads: int | None = None,
    full_output: Literal[True],
) -> CentroidResult: ...
@overload
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    memberships: Any = None,
    method: Method = "halley",
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    axis: int = -2,
    n_threads: int | None = None,
    full_output: bool,
) -> Array | CentroidResult: ...
@own_floating_point
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    memberships: Any = None,
    method: Method = "halley",
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    axis: int = -2,
    n_threads: int | None = None,
    full_output: bool = False,
) -> Array | CentroidResult:
    """Return the histogram of sum 1 with the least weighted mean J to the normalized rows.

    Parameters
    ----------
    X : array_like of shape (n, d) or (..., n, d)
        One histogram a row. Leading axes are a batch, and each item gets its own centroid.
    weights : array_like of shape (n,) or (..., n), or "totals", optional
        Non-negative; they need not sum to 1. A row of weight 0 is as if absent. With "totals",
        each row counts by its sum.
    labels : array_like of shape (n,), optional
        Integers from 0 to k - 1, for a centroid of each label. A label with no weight gives NaN.
        A row with no counts may have the label -1.
    memberships : array_like of shape (n, k), optional
        In place of `labels`; dense or sparse, and not negative. Centroid j has the weights
        ``memberships[:, j] * weights``. All k take one pass over X.
    method : str, default "halley"
        The first three are exact, and differ only in speed. The others approximate.

        - "halley": Halley's iteration on the multiplier.
        - "fixed-point": the paper's fixed point, safeguarded.
        - "bisection": the paper's bisection.
        - "normalized": the positive centroid over its sum.
        - "veldhuis": the mean of the arithmetic and normalized geometric means.
        - "fisher-rao", "gauss-bregman": the two proxies of Nielsen (2024).
    smoothing : float or "auto", default 0
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    axis : int, default -2
        The axis to average over, such as 0 for an ensemble of shape (models, rows, bins). `weights`
        and `labels` run along it.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.
    full_output : bool, default False
        Return a `CentroidResult`, at the cost of a second pass over X.

    Returns
    -------
    ndarray of shape (..., d), or (..., k, d) with labels or memberships
        The centroids; with `full_output`, inside a `CentroidResult`.

    See Also
    --------
    positive_centroid : The centroid of rows as they are.
    CentroidAccumulator : For rows that arrive in batches.

    Examples
    --------
    >>> jeffreys.frequency_centroid([[1, 9], [8, 2]])
    array([0.424893, 0.575107])
    >>> jeffreys.frequency_centroid([[1, 9], [8, 2], [6, 4]], labels=[0, 1, 1]).round(3)
    array([[0.1  , 0.9  ],
           [0.705, 0.295]])
    """
    check_choice(method, "method", FREQUENCY_METHODS)
    options = PreprocessingOptions.checked(pseudocount, smoothing, True, background)
    found, report = centroids(
        X,
        weights,
        input,
        axis,
        labels,
        JEFFREYS,
        method,
        options,
        n_threads,
        full_output,
        memberships,
    )
    return found if report is None else result_of_report(found, report)


@own_floating_point
def js_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    axis: int = -2,
    n_threads: int | None = None,
) -> Array:
    """Return the histogram of sum 1 with the least mean Jensen-Shannon divergence to the rows.

    The rows are normalized, and may have any empty bins. Each Newton step is a pass over them.

    Parameters
    ----------
    X : array_like of shape (n, d) or (..., n, d)
        One histogram a row. Leading axes are a batch, and each item gets its own centroid.
    weights : array_like of shape (n,) or (..., n), or "totals", optional
        Non-negative; they need not sum to 1. A row of weight 0 is as if absent. With "totals",
        each row counts by its sum.
    labels : array_like of shape (n,), optional
        Integers from 0 to k - 1, for a centroid of each label. A label with no weight gives NaN.
        A row with no counts may have the label -1.
    smoothing : float or "auto", default 0
        The share of each row's total that is spread over its bins; see `smooth`. "auto" is 0,
        because this divergence is always finite.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    axis : int, default -2
        The axis to average over, such as 0 for an ensemble of shape (models, rows, bins). `weights`
        and `labels` run along it.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ndarray of shape (..., d), or (..., k, d) with labels
        The centroid. A bin that few rows use gets very little, which may round to 0.

    See Also
    --------
    js_divergence : The divergence that it minimizes.

    Examples
    --------
    >>> jeffreys.js_centroid([[1, 0, 0], [0, 5, 5], [0, 2, 0]]).round(3)
    array([0.262, 0.608, 0.131])
    """
    return centroid(
        X,
        weights,
        metric="jensen-shannon",
        labels=labels,
        smoothing=smoothing,
        pseudocount=pseudocount,
        background=background,
        input=input,
        axis=axis,
        n_threads=n_threads,
    )


@own_floating_point
def skew_centroid(
    X: Histograms,
    alpha: float,
    weights: Any = None,
    *,
    labels: Any = None,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    axis: int = -2,
    n_threads: int | None = None,
) -> Array:
    """Return the histogram of sum 1 with the least mean `skew_divergence` to the rows.

    The rows are normalized. If alpha is above 0, they may have any empty bins, and each Newton
    step is two passes over them.

    Parameters
    ----------
    X : array_like of shape (n, d) or (..., n, d)
        One histogram a row. Leading axes are a batch, and each item gets its own centroid.
    alpha : float
        From 0, which gives `frequency_centroid`, to 0.5, which gives `js_centroid`. Above 0,
        "auto" smoothing is 0.
    weights, labels, smoothing, pseudocount, background, input, axis, n_threads : optional
        As in `centroid`.

    Returns
    -------
    ndarray of shape (..., d), or (..., k, d) with labels
        The centroid.

    See Also
    --------
    skew_divergence : The divergence that it minimizes.

    Examples
    --------
    >>> jeffreys.skew_centroid([[1, 0, 0], [0, 5, 5], [0, 2, 0]], 0.01).round(3)
    array([0.193, 0.711, 0.096])
    """
    alpha = check_alpha(alpha)
    measure = Skew(alpha) if alpha else JEFFREYS
    options = measure.preprocessing(pseudocount, smoothing, True, background)
    return centroids(
        X, weights, input, axis, labels, measure, measure.solver, options, n_threads, False
    )[0]
