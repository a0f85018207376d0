"""The positive and the frequency centroid: accumulate (group_sums.py), then solve (solve.py)."""

import math
import warnings
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal, overload

import numpy as np

from jeffreys import _backend
from jeffreys._centroid.group_sums import sum_groups
from jeffreys._centroid.loss import loss_bound, mean_losses
from jeffreys._centroid.solve import FREQUENCY_METHODS, METHODS, solve
from jeffreys._data import read_dataset
from jeffreys._data.arrays import real_array
from jeffreys._data.batches import flat_blocks, items
from jeffreys._data.block import BLOCK_VALUES, RowBlock
from jeffreys._data.containers import is_dask, is_sparse
from jeffreys._data.dataset import Dataset, LocalDataset
from jeffreys._data.dense import DenseBlock
from jeffreys._data.preprocessing import Preprocessing, check_pseudocount, check_smoothing
from jeffreys._data.stats import RowStats
from jeffreys._data.vectors import check_labels, check_weights
from jeffreys._utils.arrays import cast, result_dtype
from jeffreys._utils.checks import check_choice
from jeffreys._utils.threads import Pool, cut, thread_count
from jeffreys._utils.types import Array, Floats, Histograms, Smoothing

REPORT_FIELDS = 5  # n_iter, converged, multiplier, loss, bound


@dataclass(frozen=True, eq=False)
class CentroidResult:
    """A centroid with the facts of its solve. For batches and labels, each is an array."""

    centroid: Array
    loss: Any  # the weighted mean J to the rows
    n_iter: Any
    converged: Any
    multiplier: Any  # lambda; NaN for approximations
    bound: Any  # on loss / optimal loss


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
    return _centroids(X, weights, labels, "positive", smoothing, pseudocount, n_threads, False)[0]


@overload
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    method: str = "halley",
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
    method: str = "halley",
    smoothing: Smoothing = 0.0,
    pseudocount: float = 0.0,
    n_threads: int | None = None,
    full_output: Literal[True],
) -> CentroidResult: ...
def frequency_centroid(
    X: Histograms,
    weights: Any = None,
    *,
    labels: Any = None,
    method: str = "halley",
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
    centroid, report = _centroids(
        X, weights, labels, method, smoothing, pseudocount, n_threads, full_output
    )
    if report is None:
        return centroid
    n_iter, converged, multiplier, loss, bound = np.moveaxis(report, -1, 0)
    facts = loss, n_iter.astype(int), converged.astype(bool), multiplier, bound
    return CentroidResult(centroid, *(fact if fact.ndim else fact.item() for fact in facts))


def _centroids(
    X: Histograms,
    weights: Any,
    labels: Any,
    method: str,
    smoothing: Smoothing,
    pseudocount: float,
    n_threads: int | None,
    full: bool,
) -> tuple[Array, Floats | None]:
    smoothing, pseudocount = check_smoothing(smoothing), check_pseudocount(pseudocount)
    normalize = method != "positive"
    if type(X) is not np.ndarray and (is_sparse(X) or is_dask(X)) and X.ndim <= 2:
        pass
    elif (X := real_array(X, "X")).ndim == 2 and 0 < X.size <= BLOCK_VALUES:
        plain = weights is None and labels is None and not full
        if plain and smoothing != "auto":
            if n_threads is not None:
                thread_count(n_threads)
            quick = np.empty((1, X.shape[1]))
            if _at_once(X, (pseudocount, smoothing, normalize), None, method, quick):
                return cast(quick[0], result_dtype(X.dtype)), None
    with Pool(n_threads) as pool:
        if X.ndim > 2:
            centres, report = _of_batches(
                X, weights, labels, method, smoothing, pseudocount, pool, full
            )
        else:
            dataset = read_dataset(X, pool, weights, labels)
            if dataset.n == 0:
                raise ValueError("X has no rows")
            k = 1 if labels is None else dataset.reduce(_label_count, max)
            dataset = dataset.prepare(smoothing, pseudocount, normalize)
            centres, report = _of_groups(dataset, k, method, pool, full)
    missing = np.isnan(centres[..., 0])
    if missing.all(axis=-1).any():
        raise ValueError("weights must not all be zero" + " in a batch" * (X.ndim > 2))
    if missing.any():
        unused = np.unique(np.nonzero(missing)[-1])
        message = f"labels {unused} have no weight, so their centroids are NaN"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    if labels is None:
        centres, report = centres[..., 0, :], report[..., 0, :]
    return cast(centres, result_dtype(X.dtype)), report if full else None


def _label_count(rows: RowBlock) -> int:
    return 0 if rows.labels is None else int(rows.labels.max(initial=-1)) + 1


def _at_once(
    X: Array,
    preprocessing: tuple[float, float, bool],
    weights: Floats | None,
    method: str,
    out: Floats,
) -> bool:
    """Solve equally long runs of rows in two kernel calls, or return False if in any doubt."""
    m = np.empty(out.shape)
    if _backend.dense_sums.means(X, preprocessing, weights, None, None, out, m, None):
        return False
    _backend.kernels.solve(out, m, METHODS[method], out, None)
    return True


def _of_groups(
    dataset: Dataset, k: int, method: str, pool: Pool, full: bool
) -> tuple[Floats, Floats]:
    if k > dataset.n and k * dataset.d > 2**28:
        raise ValueError(f"labels reach {k - 1} in only {dataset.n} rows; number them 0, 1, 2, ...")
    sums = sum_groups(dataset, k)
    report, solved = np.zeros((k, REPORT_FIELDS)), np.empty((k, 3))
    centres = solve(*sums.means(), method, pool, report=solved)
    if full:
        report[:, :3] = solved
        report[:, 3] = mean_losses(dataset, sums, centres)
        report[:, 4] = loss_bound(dataset, sums, method, report[:, 3])
    centres[~sums.has_weight()] = np.nan
    report[~sums.has_weight()] = 0, False, np.nan, np.nan, np.nan
    return centres, report


def _of_batches(
    X: Array,
    weights: Any,
    labels: Any,
    method: str,
    smoothing: Smoothing,
    pseudocount: float,
    pool: Pool,
    full: bool,
) -> tuple[Floats, Floats]:
    *batch, n, d = X.shape
    if n == 0 or d == 0:
        raise ValueError(f"X has no {'bins' if n else 'rows'}: its shape is {X.shape}")
    count, axes = math.prod(batch), len(batch)
    weights = None if weights is None else check_weights(weights, X.shape[:-1])
    groups = np.zeros(n, np.int32) if labels is None else check_labels(labels, n)
    k = int(groups.max()) + 1

    def flat_weights(first: int, last: int, axes: int) -> Floats | None:
        if weights is None:
            return None
        return np.require(items(weights, axes, first, last).ravel(), requirements=["C", "A"])

    if smoothing == "auto":
        each_stats = (
            rows.replace(weights=flat_weights(rows.start, rows.start + rows.n, axes + 1))
            for rows in flat_blocks(X, "X")
        )
        stats = reduce(RowStats.merge, (rows.survey(pseudocount) for rows in each_stats))
        smoothing = stats.smoothing("auto", pseudocount)
    preprocessing = Preprocessing(pseudocount, smoothing, method != "positive")
    centres, report = np.empty((count, k, d)), np.empty((count, k, REPORT_FIELDS * full))
    large = n * d > BLOCK_VALUES  # then the threads share each item, and not the batch

    def solve_span(span: tuple[int, int]) -> None:
        first, last = span
        flat, w = items(X, axes, first, last).reshape(-1, d), flat_weights(first, last, axes)
        ordinary = w is None or (w.max() < 1e280 and w.reshape(-1, n).any(axis=1).all())
        plain = labels is None and ordinary and not (full or large)
        if plain and _at_once(flat, preprocessing, w, method, centres[first:last, 0]):
            return
        rows = DenseBlock(flat, preprocessing, "X")
        rows.weights, rows.start, rows.row_shape = w, first * n, X.shape[:-1]
        rows.labels = (np.arange(last - first, dtype=np.int32)[:, None] * k + groups).ravel()
        inner = pool if large else Pool(1)
        found, facts = _of_groups(
            LocalDataset(rows, inner), (last - first) * k, method, inner, full
        )
        centres[first:last] = found.reshape(-1, k, d)
        report[first:last] = facts.reshape(-1, k, REPORT_FIELDS)[..., : report.shape[-1]]

    if count:
        (Pool(1) if large else pool).run(solve_span, cut(count, 2**18 / ((n + 4 * k) * d)))
    return centres.reshape(*batch, k, d), report.reshape(*batch, *report.shape[1:])
