"""The positive and the frequency centroid."""

from typing import Any, Literal, overload

from jeffreys._centroid.groups import centroids
from jeffreys._centroid.result import CentroidResult, result_of_report
from jeffreys._centroid.solve import FREQUENCY_METHODS
from jeffreys._utils.checks import check_choice
from jeffreys._utils.types import (
    Array,
    Histograms,
    Method,
    Smoothing,
)


def positive_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    n_threads: int | None = None,
) -> Array:
    """Return the positive vector with the least weighted mean J to the rows, as they are.

    Parameters
    ----------
    X : (n, d) or (..., n, d) array-like, sparse matrix or Dask array
    weights : (n,) or (..., n), non-negative. A row of weight 0 is as if absent.
    labels : (n,) integers 0..k-1, for one centroid for each label.
    smoothing : the share of each row's total that is spread over its bins, or "auto".
    pseudocount : added to every bin first.
    n_threads : by default, the CPUs that this process may use.

    Returns
    -------
    (..., d), or (..., k, d) with `labels`; float32 for float32 X, and otherwise float64.
    """
    return centroids(X, weights, labels, "positive", smoothing, pseudocount, n_threads, False)[0]


@overload
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    method: Method = "halley",
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    n_threads: int | None = None,
    full_output: Literal[False] = False,
) -> Array: ...
@overload
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    method: Method = "halley",
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    n_threads: int | None = None,
    full_output: Literal[True],
) -> CentroidResult: ...
@overload
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    method: Method = "halley",
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    n_threads: int | None = None,
    full_output: bool,
) -> Array | CentroidResult: ...
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    method: Method = "halley",
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    n_threads: int | None = None,
    full_output: bool = False,
) -> Array | CentroidResult:
    """Return the histogram of sum 1 with the least weighted mean J to the normalised rows.

    The arguments and shapes are those of `positive_centroid`, and:

    method : "halley", "fixed-point" or "bisection", which are exact; or "normalized",
        "veldhuis", "fisher-rao" or "gauss-bregman", which approximate.
    full_output : return a `CentroidResult`, at the cost of a second pass over X.
    """
    check_choice(method, "method", FREQUENCY_METHODS)
    centroid, report = centroids(
        X, weights, labels, method, smoothing, pseudocount, n_threads, full_output
    )
    return centroid if report is None else result_of_report(centroid, report)
