"""Small problems of one shape, which are checked together and run in one kernel call."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jeffreys._cluster.kmeans import results_of
from jeffreys._cluster.lloyd import compiled
from jeffreys._cluster.model.result import KMeansResult
from jeffreys._cluster.options import KMeansOptions
from jeffreys._cluster.starts import given, greedy, main_axes
from jeffreys._data import LocalDataset, is_mean, read_dataset
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Smoothing

LEAST_PROBLEMS = 4
WEIGHT_RANGE = 1e30  # within it, the power of two that scales the weights changes no bit


def stacked_fits(
    matrices: Sequence[Any],
    weights: Sequence[Any],
    inits: Sequence[Any],
    seeds: Sequence[int],
    options: KMeansOptions,
    smoothing: Smoothing,
) -> Iterator[tuple[int, tuple[KMeansResult, int]]]:
    """Yield what `fit` would return for the plain problems, with their numbers.

    The rest are left to `fit`, as are those that it must refuse.
    """
    weighted, drawn = any(w is not None for w in weights), isinstance(options.init, str)
    if (
        len(matrices) < LEAST_PROBLEMS
        or (drawn and (options.init != "k-means++" or options.runs > 1))
        or is_mean(options.steps.background)
        or not _alike(matrices, 2)
        or (weighted and not (_alike(weights, 1) and len(weights[0]) == len(matrices[0])))
        or len(matrices[0]) < options.k
        or matrices[0].size > compiled.MOST_VALUES
    ):
        return
    X, w = np.array(matrices), np.array(weights, float) if weighted else None
    (n, d), pool = X.shape[1:], Pool(1)
    empty = (X == 0).sum(axis=(1, 2))
    plain = empty < main_axes.MOSTLY_EMPTY * n * d
    if w is not None:
        plain &= (w.min(axis=1) > 1 / WEIGHT_RANGE) & (w.max(axis=1) < WEIGHT_RANGE)
    for kind in empty == 0, empty > 0:  # "auto" smooths only the second
        if not len(numbers := np.flatnonzero(plain & kind).tolist()):
            continue
        own = None if w is None else w[numbers].ravel()
        try:
            data = options.load(read_dataset(X[numbers].reshape(-1, d), pool, own))
            assert isinstance(data.dataset, LocalDataset)
            first = replace(data, dataset=LocalDataset(data.dataset.rows[:n], pool))
            if not greedy.can_be_compiled(first, options):
                continue
            if drawn:
                rngs = (np.random.Generator(np.random.PCG64(seeds[i])) for i in numbers)
                starts: Any = greedy.drawn_by(rngs, options.k)
            else:
                starts = np.array(
                    [given.checked_start(first, inits[i], options.k) for i in numbers]
                )
            runs = compiled.runs(data, options, starts)
        except (ValueError, TypeError, RuntimeError):
            continue
        yield from zip(numbers, results_of(runs, data, options, smoothing), strict=True)


def _alike(arrays: Sequence[Any], ndim: int) -> bool:
    if any(type(array) is not np.ndarray for array in arrays):
        return False
    (shape, dtype), *others = {(array.shape, array.dtype) for array in arrays}
    return not others and len(shape) == ndim and all(shape) and dtype.kind in "biuf"
