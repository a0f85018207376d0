"""Many separate k-means problems, spread over threads."""

import math
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from jeffreys._data import (
    MOSTLY_EMPTY,
    Labeled,
    Preprocessing,
    as_input,
    auto_smoothing_of_stack,
    each_item,
    is_mean,
    is_sampled,
    read_dataset,
)
from jeffreys._kmeans.fit import result_of, with_defaults
from jeffreys._kmeans.lloyd import compiled_runs, fits_the_kernel, has_compiled_size
from jeffreys._kmeans.monitor import Monitor
from jeffreys._kmeans.options import KMeansOptions
from jeffreys._kmeans.problem import FitData, Problem
from jeffreys._kmeans.starts import given, is_small, simple
from jeffreys._kmeans.used_bins import run_on_used_bins
from jeffreys._model.result import KMeansResult
from jeffreys._utils.checks import check_random_state
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats

# Each thread gets several tasks, so that all end at about the same time.
TASKS_PER_THREAD = 8
# A task is copied and cannot be interrupted, so it has at most this many products of rows, bins
# and centers.
TASK_PRODUCTS = 2**22
# Small problems of one shape are *stacked*: checked together, and run in one kernel call. Fewer
# than this many would not repay their copy.
MIN_STACKED = 4
# A stack's weights are all scaled by one power of two. Within this range, that changes no bit.
WEIGHT_RANGE = 1e30


@own_floating_point
def kmeans_many(
    problems: Any,
    n_clusters: int,
    weights: Any = None,
    *,
    random_state: Any = None,
    **options: Any,
) -> list[KMeansResult]:
    """Cluster each of many sets of rows on its own, as `kmeans` would.

    Threads share the problems, so this suits many small ones. An error names its problem.

    Parameters
    ----------
    problems : array_like of shape (B, n, d), or a list of matrices
        Those of a list may differ in their rows and their bins.
    n_clusters : int
        For each problem.
    weights : array_like of shape (n,) or (B, n), a list of vectors, or "totals", optional
        Non-negative: for all the problems, or for each. With "totals", a row counts by its sum.
    random_state : int, Generator or RandomState, optional
        With an integer s, problem i has the seed s + i.
    **options : optional
        Those of `kmeans`, but not `callback`. `init` may have the shape (B, n_clusters, d), or be a
        list of matrices.

    Returns
    -------
    list of KMeansResult
        One for each problem.

    Examples
    --------
    >>> problems = [[[9, 1], [8, 2], [1, 9]], [[1, 1, 8], [5, 5, 1], [1, 2, 9], [6, 5, 1]]]
    >>> [fit.labels.tolist() for fit in jeffreys.kmeans_many(problems, 2, random_state=0)]
    [[0, 0, 1], [0, 1, 0, 1]]
    """
    options = with_defaults(options, "kmeans_many")
    n_threads = options.pop("n_threads")
    monitor = Monitor(options.pop("verbose"))
    checked = KMeansOptions.checked(n_clusters, **options)
    matrices = each_item(problems, 2, "problems")
    if matrices is None:
        raise ValueError(
            "problems must have the shape (B, n, d), or be a list of matrices; for one, use kmeans"
        )
    count = len(matrices)
    each_weights = _for_each(weights, 1, count, "weights")
    inits = _for_each(checked.init, 2, count, "init")
    seeds = _seeds(random_state, count)

    def solve(i: int, pool: Pool) -> KMeansResult:
        own = checked._replace(init=inits[i])
        try:
            dataset = read_dataset(as_input(matrices[i], own.input), pool, each_weights[i])
            data = FitData.for_fit(dataset, own)
            data.check_cluster_count(own.k)
            problem = Problem(data, own, np.random.default_rng(seeds[i]), pool, Monitor(False))
            return result_of(run_on_used_bins(problem), data, own)
        except (ValueError, TypeError, RuntimeError) as error:
            kind = next(k for k in (ValueError, TypeError, RuntimeError) if isinstance(error, k))
            raise kind(f"problem {i}: {error}") from error

    def solve_span(span: tuple[int, int]) -> list[KMeansResult]:
        own = slice(*span)
        done = dict(
            _stacked_fits(matrices[own], each_weights[own], inits[own], seeds[own], checked)
        )
        alone = Pool(1)
        return [*alone.map(lambda i: done.get(i - span[0]) or solve(i, alone), range(*span))]

    with Pool(n_threads) as pool:
        if count < pool.n_threads:  # the problems are too few, so the threads share each
            return [solve(i, pool) for i in range(count)]
        products = max(math.prod(getattr(matrices[0], "shape", ())) * checked.k, 1)
        size = min(count / (TASKS_PER_THREAD * pool.n_threads), TASK_PRODUCTS / products)
        results: list[KMeansResult] = []
        for part in pool.map(solve_span, cut(count, size)):
            results += part
            monitor.show(f"{len(results)} of {count} problems", keep=len(results) == count)
    return results


def _for_each(value: Any, rank: int, count: int, name: str) -> Sequence[Any]:
    is_shared = value is None or isinstance(value, str | Labeled)
    items = None if is_shared else each_item(value, rank, name)
    if items is not None and len(items) != count:
        raise ValueError(f"{name} is given for {len(items)} problems, and there are {count}")
    return [value] * count if items is None else items


def _seeds(random_state: Any, count: int) -> range:
    rng = check_random_state(random_state)
    first = int(random_state if isinstance(random_state, Integral) else rng.integers(2**62))
    return range(first, first + count)


def _stacked_fits(
    matrices: Sequence[Any],
    weights: Sequence[Any],
    inits: Sequence[Any],
    seeds: Sequence[int],
    options: KMeansOptions,
) -> Iterator[tuple[int, KMeansResult]]:
    """Yield the results of the problems that can be stacked, with their numbers.

    They are those that each would have alone. Any that raise are left to do so alone.
    """
    if not _can_stack(matrices, weights, options):
        return
    X = np.array(matrices)
    all_weights = None if weights[0] is None else np.array(weights, float)
    n, d = X.shape[1:]
    is_empty = np.equal(X, -np.inf if options.input == "logits" else 0)
    empty_by_row = np.einsum("ijk->ij", is_empty, dtype=np.int32)
    empty = empty_by_row.sum(axis=1)
    is_plain = (empty < MOSTLY_EMPTY * n * d) & (empty_by_row.max(axis=1) < d)
    if options.steps.smoothing == "auto":
        is_plain &= [not is_sampled(n, max(d - each / n, 1)) for each in empty.tolist()]
    if all_weights is not None:
        is_plain &= all_weights.min(axis=1) > 1 / WEIGHT_RANGE
        is_plain &= all_weights.max(axis=1) < WEIGHT_RANGE
        is_plain &= np.ptp(all_weights, axis=1) > 0  # equal weights split and merge as none do

    for has_empty_bins in False, True:  # "auto" smooths only the second kind
        numbers = np.flatnonzero(is_plain & ((empty > 0) == has_empty_bins)).tolist()
        if not numbers:
            continue
        own_weights = None if all_weights is None else all_weights[numbers].ravel()
        try:
            data, each_steps = _load_stack(X[numbers], own_weights, has_empty_bins, options)
            rows = data.dataset.all_rows()
            first = data.with_rows(rows[:n], Pool(1))
            if not fits_the_kernel(first, options):
                continue
            if isinstance(options.init, str):
                rngs = [np.random.default_rng(seeds[i]) for i in numbers]
                centers = simple.plus_plus_of_stack(data, rows, options.k, rngs, each_steps)
            else:
                each = [options._replace(init=inits[i]) for i in numbers]
                centers = np.array([given.checked_centers(first, own) for own in each])
                if centers.shape[1] < options.k:
                    continue
            runs = compiled_runs(data, options, centers, each_steps)
        except (ValueError, TypeError, RuntimeError):
            continue
        for number, run, steps in zip(numbers, runs, each_steps, strict=True):
            yield number, result_of(run, data, options, steps)


def _can_stack(matrices: Sequence[Any], weights: Sequence[Any], options: KMeansOptions) -> bool:
    if len(matrices) < MIN_STACKED or not _alike(matrices, 2) or is_mean(options.steps.background):
        return False
    n, d = matrices[0].shape
    if n < options.k or not has_compiled_size(n, d, options.k):
        return False
    has_weights = any(each is not None for each in weights)
    if has_weights and not (_alike(weights, 1) and len(weights[0]) == n):
        return False
    if not isinstance(options.init, str):
        return not options.continues_auto
    is_one_plain_run = options.init in ("auto", "k-means++") and options.runs == 1
    return is_one_plain_run and options.k > 1 and is_small(n, d, options.k)


def _load_stack(
    X: Array, weights: Floats | None, has_empty_bins: bool, options: KMeansOptions
) -> tuple[FitData, list[Preprocessing]]:
    """Check the matrices of X as one, and return the steps of each."""
    dataset = read_dataset(as_input(X.reshape(-1, X.shape[2]), options.input), Pool(1), weights)
    stack = dataset.all_rows().raw()
    if options.steps.smoothing != "auto":
        data = FitData.load(dataset, options.steps, options.metric)
        return data, [data.dataset.preprocessing] * len(X)
    settled = auto_smoothing_of_stack(stack, weights, len(X), has_empty_bins)
    # What holds for the least smoothing holds for all the problems.
    least = options.steps._replace(smoothing=min(smoothing for smoothing, _ in settled))
    data = FitData.load(dataset, least, options.metric)
    steps = data.dataset.preprocessing
    return data, [steps._replace(smoothing=smoothing, auto=auto) for smoothing, auto in settled]


def _alike(arrays: Sequence[Any], ndim: int) -> bool:
    if any(type(array) is not np.ndarray for array in arrays):
        return False
    (shape, dtype), *others = {(array.shape, array.dtype) for array in arrays}
    return not others and len(shape) == ndim and all(shape) and dtype.kind in "biuf"
