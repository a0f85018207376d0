"""Small problems of one shape, which are checked together and run in one kernel call."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.kmeans import result_of
from jeffreys._cluster.lloyd import compiled
from jeffreys._cluster.model.result import KMeansResult
from jeffreys._cluster.options import KMeansOptions
from jeffreys._cluster.starts import given, greedy
from jeffreys._data import (
    MOSTLY_EMPTY,
    LocalDataset,
    Preprocessing,
    auto_smoothing_of_stack,
    is_mean,
    is_sampled,
    read_dataset,
)
from jeffreys._utils.threads import Pool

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
                    [given.checked_start(first, inits[i], options.k) for i in numbers]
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
