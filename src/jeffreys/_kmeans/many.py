"""Many separate k-means problems, spread over threads."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from jeffreys._data import (
    MOSTLY_EMPTY,
    LocalDataset,
    Preprocessing,
    auto_smoothing_of_stack,
    each_item,
    is_mean,
    is_sampled,
    read_dataset,
)
from jeffreys._kmeans import compiled
from jeffreys._kmeans.fit import fit, result_of, with_defaults
from jeffreys._kmeans.problem import FitData, KMeansOptions, Problem
from jeffreys._kmeans.starts import greedy, simple
from jeffreys._model.result import KMeansResult
from jeffreys._utils.checks import check_random_state
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool, cut

TASKS = 8  # for each thread, so that all end at about the same time
TASK_PRODUCTS = 2**22  # of rows, bins and centers: a task is copied, and cannot be interrupted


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
    weights : array_like of shape (n,) or (B, n), or a list of vectors, optional
        Non-negative: for all the problems, or for each.
    random_state : int, Generator or RandomState, optional
        With an integer s, problem i has the seed s + i.
    **options : optional
        Those of `kmeans`. `init` may have the shape (B, n_clusters, d), or be a list of matrices.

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
    n_threads, progress = options.pop("n_threads"), Progress(options.pop("verbose"))
    checked, quiet = KMeansOptions.checked(n_clusters, **options), Progress(False)
    if (matrices := each_item(problems, 2, "problems")) is None:
        raise ValueError(
            "problems must have the shape (B, n, d), or be a list of matrices; for one, use kmeans"
        )
    count = len(matrices)
    each_weights = _for_each(weights, 1, count, "weights")
    inits, seeds = _for_each(checked.init, 2, count, "init"), _seeds(random_state, count)

    def solve(i: int, pool: Pool) -> KMeansResult:
        own = checked if inits[i] is checked.init else checked._replace(init=inits[i])
        try:
            data = own.load(read_dataset(matrices[i], pool, each_weights[i]))
            return fit(Problem(data, own, np.random.default_rng(seeds[i]), pool, quiet))
        except (ValueError, TypeError, RuntimeError) as error:
            kind = next(k for k in (ValueError, TypeError, RuntimeError) if isinstance(error, k))
            raise kind(f"problem {i}: {error}") from error

    def solve_span(span: tuple[int, int]) -> list[KMeansResult]:
        alone, own = Pool(1), slice(*span)
        given = matrices[own], each_weights[own], inits[own], seeds[own]
        done = dict(stacked_fits(*given, checked))
        return [*alone.map(lambda i: done.get(i - span[0]) or solve(i, alone), range(*span))]

    with Pool(n_threads) as pool:
        # If the problems are too few, the threads share each.
        found = [solve(i, pool) for i in range(count)] if count < pool.n_threads else []
        size = math.prod(getattr(matrices[0], "shape", ())) * checked.k if count else 0
        step = min(count / (TASKS * pool.n_threads), TASK_PRODUCTS / max(size, 1))
        spans = cut(count, step) if len(found) < count else []
        for part in pool.map(solve_span, spans) if spans else ():
            found += part
            progress.show(f"{len(found)} of {count} problems", keep=len(found) == count)
    return found


def _for_each(value: Any, rank: int, count: int, name: str) -> Sequence[Any]:
    items = None if value is None or isinstance(value, str) else each_item(value, rank, name)
    if items is not None and len(items) != count:
        raise ValueError(f"{name} is given for {len(items)} problems, and there are {count}")
    return [value] * count if items is None else items


def _seeds(random_state: Any, count: int) -> range:
    rng = check_random_state(random_state)
    first = int(random_state if isinstance(random_state, Integral) else rng.integers(2**62))
    return range(first, first + count)


MIN_PROBLEMS = 4
WEIGHT_RANGE = 1e30  # within it, the power of two that scales the weights changes no bit


def stacked_fits(
    matrices: Sequence[Any],
    weights: Sequence[Any],
    inits: Sequence[Any],
    seeds: Sequence[int],
    options: KMeansOptions,
) -> Iterator[tuple[int, KMeansResult]]:
    """Yield what `fit` would return for the plain problems, with their numbers.

    The rest are left to `fit`, as are those that it must refuse.
    """
    weighted, drawn = any(w is not None for w in weights), isinstance(options.init, str)
    if (
        len(matrices) < MIN_PROBLEMS
        or (drawn and (options.init not in ("auto", "k-means++") or options.runs > 1))
        or is_mean(options.steps.background)
        or not _alike(matrices, 2)
        or (weighted and not (_alike(weights, 1) and len(weights[0]) == len(matrices[0])))
        or len(matrices[0]) < options.k
        or matrices[0].size > compiled.MAX_VALUES
    ):
        return
    X, w = np.array(matrices), np.array(weights, float) if weighted else None
    (n, d), pool = X.shape[1:], Pool(1)
    empty_by_row = (X == 0).sum(axis=2)
    empty = empty_by_row.sum(axis=1)
    plain = (empty < MOSTLY_EMPTY * n * d) & (empty_by_row.max(axis=1) < d)
    auto = options.steps.smoothing == "auto"
    if auto:
        plain &= [not is_sampled(n, max(d - each / n, 1)) for each in empty.tolist()]
    if w is not None:
        plain &= (w.min(axis=1) > 1 / WEIGHT_RANGE) & (w.max(axis=1) < WEIGHT_RANGE)
    for has_empty_bins in False, True:  # "auto" smooths only the second kind
        if not len(numbers := np.flatnonzero(plain & ((empty > 0) == has_empty_bins)).tolist()):
            continue
        own = None if w is None else w[numbers].ravel()
        try:
            stack = X[numbers].reshape(-1, d)
            asked = options.steps
            if auto:
                settled = auto_smoothing_of_stack(stack, own, len(numbers), has_empty_bins)
                asked = asked._replace(smoothing=min(smoothing for smoothing, _ in settled))
            # What holds for the least smoothing holds for all the problems.
            data = FitData.load(read_dataset(stack, pool, own), asked, options.metric)
            shared = data.dataset.preprocessing
            each_steps = [shared] * len(numbers)
            if auto:
                each_steps = [
                    Preprocessing(0.0, each, *shared[2:5], rule) for each, rule in settled
                ]
            assert isinstance(data.dataset, LocalDataset)
            first = replace(data, dataset=LocalDataset(data.dataset.rows[:n], pool))
            if not greedy.can_be_compiled(first, options):
                continue
            if drawn:
                rngs = (np.random.Generator(np.random.PCG64(seeds[i])) for i in numbers)
                starts: Any = greedy.drawn_by(rngs, options.k)
            else:
                starts = np.array(
                    [simple.checked_start(first, inits[i], options.k) for i in numbers]
                )
            runs = compiled.runs(data, options, starts, each_steps)
        except (ValueError, TypeError, RuntimeError):
            continue
        for number, run, steps in zip(numbers, runs, each_steps, strict=True):
            yield number, result_of(run, data, options, steps)


def _alike(arrays: Sequence[Any], ndim: int) -> bool:
    if any(type(array) is not np.ndarray for array in arrays):
        return False
    (shape, dtype), *others = {(array.shape, array.dtype) for array in arrays}
    return not others and len(shape) == ndim and all(shape) and dtype.kind in "biuf"
