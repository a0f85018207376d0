"""A whole run in one kernel call, for rows that fit in the cache. It keeps the loop's bits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import BLOCK_VALUES, LocalDataset, Preprocessing
from jeffreys._kmeans.problem import FitData, KMeansOptions
from jeffreys._kmeans.split_merge import Effort
from jeffreys._kmeans.stopping import LloydRun, history_of, rise_error
from jeffreys._metrics import SummedMetric
from jeffreys._search import can_estimate
from jeffreys._utils.types import Floats

MAX_VALUES = 2**19  # of the rows
MAX_PRODUCTS = 2**24  # in an iteration. Beyond them the screen pays, and Ctrl-C must be seen
MAX_CENTERS = 256


class SeedDraws(NamedTuple):
    """The random numbers of a k-means++ start, which the kernel makes."""

    uniforms: Floats  # a row for each problem


def applies(data: FitData, options: KMeansOptions) -> bool:
    dataset = data.dataset
    return (
        isinstance(dataset, LocalDataset)
        and dataset.n * dataset.d <= min(MAX_VALUES, MAX_PRODUCTS / options.k)
        and dataset.n * (dataset.d + 32) <= BLOCK_VALUES  # the loop adds them up in one part
        and options.k <= MAX_CENTERS
        and not options.exhaustive
        and isinstance(data.metric, SummedMetric)
        and can_estimate(dataset.rows, data.stats, data.metric)
    )


def runs(
    data: FitData,
    options: KMeansOptions,
    starts: Floats | SeedDraws,
    each_steps: Sequence[Preprocessing] = (),
) -> list[LloydRun]:
    """Cut the rows into equal problems, one for each of a stack of starts, and run each.

    With `each_steps`, the problems differ in how much they are smoothed.
    """
    assert isinstance(data.dataset, LocalDataset)
    assert isinstance(data.metric, SummedMetric)
    rows = data.dataset.rows
    if isinstance(starts, SeedDraws):
        centers, uniforms = np.empty((len(starts.uniforms), options.k, rows.d)), starts.uniforms
    else:
        centers, uniforms = np.array(starts, order="C", ndmin=3), None
    labels = np.empty((len(centers), rows.n // len(centers)), np.int32)
    settings = [(steps.smoothing, *data.stats.prepared_range(steps)) for steps in each_steps]
    if not settings:
        steps = rows.preprocessing
        settings = [(steps.smoothing, *data.stats.prepared_range(steps))] * len(centers)
    outcomes = _backend.search.small_fits(
        rows.raw(),
        rows.preprocessing,
        rows.weights,
        settings,
        data.metric.name,
        data.metric.method_number(options.mode),
        (min(options.max_iter, 2**31), options.tol, options.enough),
        Effort.for_rows(data.stats) if options.splits else None,
        uniforms,
        centers,
        labels,
        _backend.kernels.exports,
        _backend.sums.exports,
    )
    found = []
    for i, (losses, converged, rise) in enumerate(outcomes):
        if rise:
            raise rise_error(data.true_loss(losses[-1]), data.true_loss(rise))
        found.append(LloydRun(centers[i], labels[i], history_of(losses), converged))
    return found
