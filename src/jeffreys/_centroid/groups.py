"""Centroids of a matrix, of its labelled groups, or of a batch of matrices."""

from functools import partial
from typing import Any

import numpy as np

from jeffreys import _backend
from jeffreys._centroid.loss import loss_bound, mean_losses
from jeffreys._centroid.result import REPORT_FIELDS
from jeffreys._centroid.soft import soft_losses, soft_sums
from jeffreys._data import (
    BLOCK_VALUES,
    Batches,
    DataError,
    Dataset,
    LocalDataset,
    PreprocessingOptions,
    RowBlock,
    is_mean,
    is_real,
    read_any_rank,
    read_dataset,
    read_memberships,
    unwrap,
)
from jeffreys._metrics import Metric
from jeffreys._sums.solve import METHODS, solve
from jeffreys._utils.arrays import cast, result_dtype
from jeffreys._utils.threads import Pool, cut, thread_count
from jeffreys._utils.types import Array, Floats, Histograms, Steps
from jeffreys._utils.warning import EmptyClusterWarning, warn


def centroids(
    X: Histograms,
    weights: Any,
    labels: Any,
    metric: Metric,
    method: str | None,
    options: PreprocessingOptions,
    n_threads: int | None,
    full: bool,
    memberships: Any = None,
) -> tuple[Array, Floats | None]:
    """Return the centroids, and with `full` the report of each.

    `method` is one of `solve`, if the metric has a solver. `memberships` are for J alone.
    """
    pseudocount, smoothing, normalize, background = options
    if type(given := X) is not np.ndarray or not is_real(X.dtype):
        X = (given := read_any_rank(X)).values
    if memberships is not None:
        if labels is not None or X.ndim > 2:
            other = "labels" if X.ndim <= 2 else f"a batch; X has the shape {X.shape}"
            raise ValueError(f"memberships cannot be given with {other}")
    elif type(X) is np.ndarray and X.ndim == 2 and 0 < X.size <= BLOCK_VALUES:
        plain = weights is None and labels is None and background is None and not full
        if plain and method and smoothing != "auto" and X.shape[1] > 1:
            if n_threads is not None:
                thread_count(n_threads)
            quick = np.empty((1, X.shape[1]))
            if _at_once(X, (pseudocount, smoothing, normalize, None), None, method, quick):
                return cast(quick[0], result_dtype(X.dtype)), None
    with Pool(n_threads) as pool:
        if X.ndim > 2:
            batches = Batches(unwrap(given, "X"), weights, labels)
            centres, report = _of_batches(batches, options, metric, method, pool, full)
        else:
            dataset = read_dataset(given, pool, weights, labels)
            if dataset.n == 0:
                raise DataError("X", "$argument has no rows")
            k = 1 if labels is None else dataset.reduce(label_count, max)
            if memberships is not None:
                memberships = read_memberships(memberships, unwrap(given, "X").rows, dataset)
                k = memberships.shape[1]
            steps, once = options.steps_for(dataset, [dataset]), method and memberships is None
            prepare = dataset.for_one_pass if once and not full else dataset.with_preprocessing
            dataset = prepare(steps)
            centres, report = _of_groups(dataset, k, metric, method, pool, full, memberships)
    missing = np.isnan(centres[..., 0])
    if missing.all(axis=-1).any():
        what = "weights" if memberships is None else "memberships, times the weights,"
        raise ValueError(f"{what} must not all be zero" + " in a batch" * (X.ndim > 2))
    if missing.any():
        warn_of_unused(missing, "labels" if memberships is None else "columns of memberships")
    if labels is None and memberships is None:
        centres, report = centres[..., 0, :], report[..., 0, :]
    return cast(centres, result_dtype(X.dtype)), report if full else None


def warn_of_unused(missing: Array, what: str) -> None:
    unused = np.unique(np.nonzero(missing)[-1])
    warn(f"{what} {unused} have no weight, so their centroids are NaN", EmptyClusterWarning)


def label_count(rows: RowBlock) -> int:
    return 0 if rows.labels is None else int(rows.labels.max(initial=-1)) + 1


def _at_once(
    X: Array,
    preprocessing: Steps,
    weights: Floats | None,
    method: str,
    out: Floats,
) -> bool:
    """Solve equally long runs of rows in two kernel calls, or return False if in any doubt."""
    m = np.empty(out.shape)
    if _backend.sums.dense_means(X, preprocessing, weights, None, None, out, m, None, False):
        return False
    _backend.kernels.solve(out, m, METHODS[method], out, None)
    return True


def _of_groups(
    dataset: Dataset,
    k: int,
    metric: Metric,
    method: str | None,
    pool: Pool,
    full: bool,
    memberships: Any = None,
) -> tuple[Floats, Floats]:
    if memberships is None and k > dataset.n and k * dataset.d > 2**28:
        raise ValueError(f"labels reach {k - 1} in only {dataset.n} rows; number them 0, 1, 2, ...")
    report, solved = np.zeros((k, REPORT_FIELDS)), np.empty((k, 3))
    if method is None:
        return metric.centroids(dataset, k, pool), report
    if memberships is None:
        sums = metric.group_sums(dataset, k)
        losses_at = partial(mean_losses, dataset, sums)
    else:
        sums = soft_sums(dataset, memberships)
        losses_at = partial(soft_losses, dataset, memberships, sums)
    centres = solve(*sums.means(), method, pool, report=solved)
    if full:
        report[:, :3] = solved
        report[:, 3] = losses_at(centres)
        report[:, 4] = loss_bound(losses_at, sums, method, report[:, 3])
    centres[~sums.has_weight()] = np.nan
    report[~sums.has_weight()] = 0, False, np.nan, np.nan, np.nan
    return centres, report


def _of_batches(
    batches: Batches,
    options: PreprocessingOptions,
    metric: Metric,
    method: str | None,
    pool: Pool,
    full: bool,
) -> tuple[Floats, Floats]:
    count, n, k, d = batches.count, batches.n, batches.k, batches.d
    centres, report = np.empty((count, k, d)), np.empty((count, k, REPORT_FIELDS * full))
    large = n * d > BLOCK_VALUES  # then the threads share each item, and not the batch
    apart = is_mean(options.background)  # each item has a background of its own
    shared = options._replace(background=None) if apart else options
    preprocessing = shared.steps_for(batches, [])

    def solve_span(span: tuple[int, int]) -> None:
        first, last = span
        rows = batches.stacked(first, last, preprocessing)
        if apart:
            own = options._replace(smoothing=preprocessing.smoothing)
            rows.preprocessing = own.applied(LocalDataset(rows, Pool(1))).preprocessing
        w = rows.weights
        ordinary = w is None or (w.max() < 1e280 and w.reshape(-1, n).any(axis=1).all())
        plain = ordinary and not (batches.labelled or full or large)
        out = centres[first:last, 0]
        if plain and method and _at_once(rows.raw(), rows.preprocessing, w, method, out):
            return
        rows.labels, inner = batches.stacked_labels(last - first), pool if large else Pool(1)
        found, facts = _of_groups(
            LocalDataset(rows, inner), (last - first) * k, metric, method, inner, full
        )
        centres[first:last] = found.reshape(-1, k, d)
        report[first:last] = facts.reshape(-1, k, REPORT_FIELDS)[..., : report.shape[-1]]

    if count:
        spans = cut(count, 1 if apart else 2**18 / ((n + 4 * k) * d))
        (Pool(1) if large else pool).run(solve_span, spans)
    return centres.reshape(*batches.shape, k, d), report.reshape(*batches.shape, *report.shape[1:])
