"""Centroids of a matrix, of its hard or soft groups, or of a batch of matrices."""

from functools import partial
from typing import Any

import numpy as np

from jeffreys import _backend
from jeffreys._centroid.result import REPORT_FIELDS, block_losses, loss_bound, mean_losses
from jeffreys._data import (
    BLOCK_VALUES,
    MOSTLY_EMPTY,
    RAW,
    Batches,
    DataError,
    Dataset,
    LocalDataset,
    Preprocessing,
    PreprocessingOptions,
    RowBlock,
    as_input,
    auto_smoothing_of_stack,
    count_groups,
    is_mean,
    is_sampled,
    read_any_rank,
    read_dataset,
    read_memberships,
    unwrap,
    with_rows_along,
)
from jeffreys._metrics import Metric
from jeffreys._metrics.jeffreys import (
    METHODS,
    empty_bin_error,
    find_empty_bin,
    first_error,
    refuse_mixed_bins,
    solve,
)
from jeffreys._sums.grouping import can_sort_at_once, has_many_groups, means_by_sorting
from jeffreys._sums.groups import (
    GroupSums,
    Memberships,
    checked_memberships,
    sum_soft_groups,
    with_summable_weights,
)
from jeffreys._utils.containers import is_real
from jeffreys._utils.floating import cast, result_dtype
from jeffreys._utils.threads import Pool, cut, thread_count
from jeffreys._utils.types import Array, Floats, Histograms, Input, Steps

# With more groups than rows, labels are taken for keys if their result would have this many values,
# which is 2 GB, or this many rows. Dates and most identifiers are above that.
MAX_IDLE_VALUES = 2**28
MAX_IDLE_GROUPS = 2**22
BATCH_VALUES = 2**18  # in a task's items and their results, so that threads can share a batch
GROUP_COST = 4  # in dense rows. A group has its two sums, its centroid and the work of solving
MAX_PLAIN_WEIGHT = 1e280  # a plain sum of larger weights could overflow


def centroids(
    X: Histograms,
    weights: Any,
    input: Input,
    axis: int,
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
    rows_alone = weights is None and labels is None and memberships is None
    given = X
    is_plain = type(X) is np.ndarray and is_real(X.dtype) and input == "histograms"
    if not (is_plain and axis == -2):
        given = read_any_rank(as_input(X, input, any_order=rows_alone), rows_alone)
        given, weights = with_rows_along(given, X, weights, axis)
        X = given.values
    if memberships is not None and X.ndim > 2:
        raise ValueError(f"memberships cannot be given with a batch; X has the shape {X.shape}")
    if memberships is not None and labels is not None:
        raise ValueError("memberships cannot be given with labels")

    if rows_alone and method and not full:
        center = _of_small_array(X, options, method, n_threads)
        if center is not None:
            return center, None

    with Pool(n_threads) as pool:
        if X.ndim > 2:
            batches = Batches(unwrap(given, "X"), weights, labels)
            centers, report = _of_batches(batches, options, metric, method, pool, full)
        else:
            if not options.normalize:
                given = unwrap(given, "X")._replace(may_have_one_bin=True)
            dataset = read_dataset(given, pool, weights, labels)
            if dataset.n == 0:
                raise DataError("X", "$argument has no rows")
            if memberships is not None:
                memberships = read_memberships(memberships, unwrap(given, "X").rows, dataset)
                k = memberships.shape[1]
            elif labels is not None:
                k = max(dataset.reduce(count_groups, max, not options.pseudocount), 1)
            else:
                k = 1
            steps = options.steps_for([dataset])
            if method and memberships is None and not full:
                dataset = dataset.for_one_pass(steps)
            else:
                dataset = dataset.with_preprocessing(steps)
            centers, report = _of_groups(dataset, k, metric, method, pool, full, memberships)
    if np.isnan(centers[..., 0]).all(axis=-1).any():
        raise _nothing_to_average(weights is not None, memberships is not None, X.ndim > 2)
    if labels is None and memberships is None:
        centers = centers[..., 0, :]
        report = report[..., 0, :]
    return cast(centers, result_dtype(X.dtype)), report if full else None


def _of_small_array(
    X: Any, options: PreprocessingOptions, method: str, n_threads: int | None
) -> Array | None:
    """Return the centroid of one small plain matrix, or None for any other input.

    To set up a dataset and threads would take most of the time of such a call.
    """
    if type(X) is not np.ndarray or X.ndim != 2 or not 0 < X.size <= BLOCK_VALUES:
        return None
    pseudocount, smoothing, normalize, background = options
    if smoothing == "auto" or background is not None or X.shape[1] == 1:
        return None
    if n_threads is not None:
        thread_count(n_threads)  # a bad value is an error, even where no thread is needed
    out = np.empty((1, X.shape[1]))
    if not _at_once(X, (pseudocount, smoothing, normalize, None, None), None, method, out):
        return None
    return cast(out[0], result_dtype(X.dtype))


def _at_once(X: Array, steps: Steps, weights: Floats | None, method: str, out: Floats) -> bool:
    """Solve equally long runs of rows in two kernel calls. Return False on a bad or empty bin."""
    m = np.empty(out.shape)
    if _backend.sums.dense_means(X, steps, weights, None, None, out, m, None, False):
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
    if memberships is None:
        _refuse_idle_groups(k, dataset.n, dataset.d)
    report = np.zeros((k, REPORT_FIELDS))
    if method and memberships is None and not full and has_many_groups(k, dataset.d):
        rows = dataset.in_memory
        if rows and can_sort_at_once(rows):
            return _of_many_groups(dataset, rows, k, method, pool), report
    # The first pass leaves out rows with no counts by itself, and any later one goes by weights.
    reads_again = full or method is None
    if reads_again and dataset.preprocessing.needs_counts and not dataset.scan(0.0).min_total:
        dataset = dataset.without_blank_rows()
    if method is None:
        return metric.centroids(dataset, k), report
    if memberships is None:
        sums = metric.group_sums(dataset, k)
        losses_at = partial(mean_losses, dataset, sums)
    else:
        sums = _soft_sums(dataset, memberships)
        losses_at = partial(_soft_losses, dataset, memberships, sums)
    solved = np.empty((k, 3))
    centers = solve(*sums.means(), method, report=solved)
    if full:
        report[:, :3] = solved
        report[:, 3] = losses_at(centers)
        report[:, 4] = loss_bound(losses_at, sums, method, report[:, 3])
    centers[~sums.has_weight()] = np.nan
    report[~sums.has_weight()] = 0, False, np.nan, np.nan, np.nan
    return centers, report


def _refuse_idle_groups(k: int, n: int, values_per_group: int) -> None:
    if k > n and (k - n > MAX_IDLE_GROUPS or k * values_per_group > MAX_IDLE_VALUES):
        raise ValueError(
            f"labels reach {k - 1} in only {n} rows, and the result has a row for each number up "
            "to that. Number the groups 0, 1, 2, ..., or pass the labels as they are to "
            "CentroidAccumulator().update(X, keys=labels)."
        )


def _of_many_groups(dataset: Dataset, rows: RowBlock, k: int, method: str, pool: Pool) -> Floats:
    """Solve the means where they are. Sums that could be merged would take twice their memory."""
    a, m, weights, has_empty_bins = means_by_sorting(with_summable_weights(rows)[0], k, False, pool)
    if has_empty_bins:
        refuse_mixed_bins(dataset, (a > 0) & (m == -np.inf))
    a[weights[:, 0] == 0, 0] = np.nan
    return solve(a, m, method, out=a)


def _of_batches(
    batches: Batches,
    options: PreprocessingOptions,
    metric: Metric,
    method: str | None,
    pool: Pool,
    full: bool,
) -> tuple[Floats, Floats]:
    count = batches.count
    n = batches.n
    k = batches.k
    d = batches.d
    _refuse_idle_groups(k, n, count * d)
    centers = np.empty((count, k, d))
    report = np.empty((count, k, REPORT_FIELDS if full else 0))
    large = n * d > BLOCK_VALUES  # then the threads share each item, and not the batch
    auto = options.smoothing == "auto"
    # Each item settles these by itself. Only small items with even smoothing can do so together.
    apart = is_mean(options.background) or (auto and _needs_own_steps(batches, options))
    shared = RAW if apart else _shared_steps(batches, options)

    def solve_span(span: tuple[int, int]) -> None:
        first, last = span
        rows = batches.stacked(first, last, shared)
        if apart:
            item = LocalDataset(rows, Pool(1))
            item.bins = batches.bins
            rows.preprocessing = options.steps_for([item])
        elif auto:
            settled = auto_smoothing_of_stack(rows.raw(), rows.weights, last - first, True)
            own = np.repeat([smoothing for smoothing, _ in settled], n)
            rows.preprocessing = shared._replace(row_smoothing=own)
        if method and not (batches.labeled or full or large) and _are_plain(rows.weights, n):
            out = centers[first:last, 0]
            if _at_once(rows.raw(), rows.preprocessing, rows.weights, method, out):
                return
        # The items become the groups of one matrix.
        rows.labels = batches.stacked_labels(last - first)
        count_groups(rows, not options.pseudocount)  # for its check of the label -1
        inner = pool if large else Pool(1)
        dataset = LocalDataset(rows, inner)
        found, facts = _of_groups(dataset, (last - first) * k, metric, method, inner, full)
        centers[first:last] = found.reshape(-1, k, d)
        report[first:last] = facts.reshape(-1, k, REPORT_FIELDS)[..., : report.shape[-1]]

    if count:
        spans = cut(count, 1 if apart else BATCH_VALUES / ((n + GROUP_COST * k) * d))
        outer = Pool(1) if large else pool
        outer.run(solve_span, spans)
    return centers.reshape(*batches.shape, k, d), report.reshape(*batches.shape, *report.shape[1:])


def _are_plain(weights: Floats | None, n: int) -> bool:
    """Tell whether each item of n rows has a total weight that is neither 0 nor near overflow."""
    if weights is None:
        return True
    return bool(weights.max() < MAX_PLAIN_WEIGHT and weights.reshape(-1, n).any(axis=1).all())


def _needs_own_steps(batches: Batches, options: PreprocessingOptions) -> bool:
    """Tell whether "auto" may take a sample or a background for an item, or must scale weights."""
    stats = batches.scan(0.0)
    if not stats.empty_bins:
        return False
    if options.background is not None or is_sampled(batches.n, batches.d):
        return True
    return not batches.has_ordinary_weights() or batches.emptiest_share() > MOSTLY_EMPTY


def _shared_steps(batches: Batches, options: PreprocessingOptions) -> Preprocessing:
    smoothing = 0.0 if options.smoothing == "auto" else options.smoothing
    if options.background is None:
        return Preprocessing(options.pseudocount, smoothing, options.normalize)
    stats = batches.scan(options.pseudocount)
    return options._replace(smoothing=smoothing).settled([], stats, batches.bins)


def _soft_sums(dataset: Dataset, memberships: Any) -> GroupSums:
    """Return the sums of the groups, or raise if they define no centroid."""
    sums = sum_soft_groups(dataset, memberships)
    mixed = sums.mixed_bins()
    if mixed.any():
        group = int(mixed.any(axis=1).argmax())
        found = dataset.reduce_beside(memberships, _find_empty_bin, first_error, group, mixed)
        raise empty_bin_error(found)
    return sums


def _find_empty_bin(rows: RowBlock, matrix: Any, group: int, mixed: Array) -> ValueError | None:
    pairs = Memberships.of(rows, checked_memberships(rows, matrix)[0])
    members = np.zeros(rows.n)
    members[pairs.rows[pairs.groups == group]] = 1
    return find_empty_bin(rows.replace(weights=members), mixed[group, None])


def _soft_losses(dataset: Dataset, memberships: Any, sums: GroupSums, centers: Floats) -> Floats:
    """As `mean_losses`."""
    shared = sums.weights_alone(), centers
    return dataset.reduce_beside(
        memberships, _block_losses, np.add, *shared, result_size=centers.size
    )


def _block_losses(rows: RowBlock, matrix: Any, sums: GroupSums, centers: Floats) -> Floats:
    pairs = Memberships.of(rows, checked_memberships(rows, matrix)[0])
    sums = sums.shifted(-pairs.exponent[:, None])
    return np.asarray(sum(block_losses(part, sums, centers) for part in pairs.copies(rows)))


def _nothing_to_average(weighted: bool, soft: bool, batched: bool) -> ValueError:
    where = "an item of the batch X" if batched else "X"
    if not (weighted or soft):
        return ValueError(f"{where} has no counts in any row, so it has no centroid")
    what = "memberships, times the weights," if soft else "weights"
    return ValueError(f"{what} must not all be zero in the rows of {where} that have counts")
