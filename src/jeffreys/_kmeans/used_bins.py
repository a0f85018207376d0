"""Fit rows that use few of their bins, such as hashed words, without the other bins.

Once prepared, the unused bins have the same proportions in every row, and so in every center. Each
divergence stays the same if such bins are merged. So the fit has one bin for them all.
"""

import operator
from dataclasses import replace

import numpy as np

from jeffreys._data import RowBlock, SparseBlock
from jeffreys._kmeans.lloyd import LloydRun, best_run
from jeffreys._kmeans.problem import FitData, Problem
from jeffreys._kmeans.starts import choose_starts
from jeffreys._utils.floating import representable
from jeffreys._utils.types import Array, Floats

MIN_CENTER_VALUES = 2**18  # smaller centers stay in the cache, and cost little beside the rows
MAX_USED_SHARE = 1 / 2  # of the bins. With more, the gain would not repay a copy of the rows


def run_on_used_bins(problem: Problem) -> LloydRun:
    """Start and iterate, and return the best run, whose centers have all the bins."""
    data = problem.data
    is_used = _bins_to_keep(problem)
    if is_used is None:
        return best_run(problem, choose_starts(problem))
    bins = _MergedBins(is_used, data.dataset.preprocessing.background)
    narrow = problem._replace(
        data=bins.merged_data(data), monitor=problem.monitor.converting(bins.spread)
    )
    run = best_run(narrow, choose_starts(narrow))
    centers = bins.spread(run.centers)
    if data.dtype == np.float64:
        return run._replace(centers=centers)
    # The labels must be those of the centers as they are returned.
    centers = representable(centers, data.dtype)
    return run._replace(centers=centers, labels=narrow.data.labels(bins.merged(centers)))


def _bins_to_keep(problem: Problem) -> Array | None:
    """Mark the bins that some row uses, or return None if the others cannot or need not go."""
    data, options = problem.data, problem.options
    dataset = data.dataset
    # Given centers may have any proportions, and a pseudocount is the same for every bin.
    if not isinstance(options.init, str) or dataset.preprocessing.pseudocount:
        return None
    if not data.stats.mostly_empty or options.k * dataset.d < MIN_CENTER_VALUES:
        return None
    is_used: Array = dataset.reduce(_used_bins, operator.or_, result_size=dataset.d)
    return is_used if 0 < is_used.mean() <= MAX_USED_SHARE else None


def _used_bins(rows: RowBlock) -> Array:
    is_used = np.zeros(rows.d, bool)
    if isinstance(rows, SparseBlock):
        is_used[rows.matrix().indices] = True
    else:
        for part in rows.small_blocks():
            is_used |= part.dense().any(axis=0)
    return is_used


class _MergedBins:
    """The used bins in their order, and then one for all the others."""

    def __init__(self, is_used: Array, background: Floats | None) -> None:
        d = len(is_used)
        self._is_used = is_used
        self._order = np.append(np.flatnonzero(is_used), -1)
        self._places = np.where(is_used, is_used.cumsum(), len(self._order)) - 1
        background = np.full(d, 1 / d) if background is None else background
        self._background = self.merged(background[None])[0]
        self._shares = np.where(is_used, 1, background / self._background[-1])

    def merged(self, rows: Floats) -> Floats:
        merged = rows.take(self._order, axis=1)
        merged[:, -1] = [row[~self._is_used].sum() for row in rows]
        return merged

    def spread(self, centers: Floats) -> Floats:
        wide = centers.take(self._places, axis=1)
        wide *= self._shares
        return wide

    def merged_data(self, data: FitData) -> FitData:
        """The `stats` stay. They still bound the values, and lead to the same kind of start."""
        steps = data.dataset.preprocessing
        steps = steps._replace(background=self._background if steps.smooths else None, auto=None)
        dataset = data.dataset.with_bins(self._order).with_preprocessing(steps)
        empty_bins = np.unique(self._places[data.empty_bins])
        return replace(data, dataset=dataset, empty_bins=empty_bins, bins=None)
