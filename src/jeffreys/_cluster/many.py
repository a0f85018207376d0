"""Many separate k-means problems, spread over threads."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from jeffreys._cluster.kmeans import fit, with_defaults
from jeffreys._cluster.model.result import KMeansResult
from jeffreys._cluster.options import KMeansOptions
from jeffreys._cluster.stacks import stacked_fits
from jeffreys._cluster.starts.problem import Problem
from jeffreys._data import each_item, read_dataset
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
