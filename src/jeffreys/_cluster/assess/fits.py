"""Rows that are read and checked once, and then clustered many times."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.kmeans import best_of_starts, result_of, with_defaults
from jeffreys._cluster.lloyd import compiled
from jeffreys._cluster.model.codebook import final_labels
from jeffreys._cluster.model.result import KMeansResult
from jeffreys._cluster.options import KMeansOptions
from jeffreys._cluster.starts import greedy
from jeffreys._cluster.starts.problem import Problem
from jeffreys._data import Labeled, LocalDataset, RowBlock, RowStats, read_dataset
from jeffreys._metrics import Metric
from jeffreys._search import Searcher
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

MAX_VALUES, MIN_ROWS = 2**25, 100  # of a resample: in all, and for each cluster
MIN_THREADED = 2**14  # values of a resample. The fit of a smaller one mostly holds the GIL
MAX_STACKED, STACK = 2**18, 32  # products of rows, bins and centers; and resamples in a call


class Fits(NamedTuple):
    data: FitData
    options: KMeansOptions
    used: Array  # the numbers of the rows with weight and counts
    pool: Pool
    progress: Progress

    @classmethod
    def of(cls, X: Labeled, k: int, given: dict[str, Any], pool: Pool, caller: str) -> Self:
        """`given` has any of the other arguments of `kmeans`, but for `random_state`."""
        weights = given.pop("weights", None)
        settings = with_defaults(given, caller)
        progress, _ = Progress(settings.pop("verbose")), settings.pop("n_threads")
        options = KMeansOptions.checked(k, **settings)
        data = options.load(read_dataset(X, pool, weights))
        data.check_cluster_count(options.k)
        data.warn_of_blank_rows()
        found = data.dataset.all_weights() if data.stats.rows < data.dataset.n else None
        used = np.arange(data.dataset.n) if found is None else np.flatnonzero(found)
        return cls(data, options, used, pool, progress)

    def of_all(self, k: int, rng: "np.random.Generator") -> KMeansResult:
        """Return what `kmeans` would."""
        options, progress = self.options._replace(k=k), self.progress.within(f"k={k}: ")
        run = best_of_starts(Problem(self.data, options, rng, self.pool, progress))
        return result_of(run, self.data, options)

    def of_halves(self, k: int, count: int, rng: "np.random.Generator") -> Iterator[Array]:
        """Fit random halves of the rows. For each, yield the labels of all the rows."""
        data, options, pool = self.data, self.options._replace(k=k), self.pool
        most = MAX_VALUES / data.dataset.reduce(_row_cost, max)
        size = max(min((len(self.used) + 1) // 2, int(max(most, MIN_ROWS * k))), k)
        rngs = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=count).tolist()]
        if self._can_stack(options):
            stacks = (
                self._stacked(options, size, rngs[slice(*span)]) for span in cut(count, STACK)
            )
            return chain.from_iterable(stacks)
        # Whole refits share threads better than their parts do, unless each must read a file.
        large = size * data.stats.stored >= MIN_THREADED
        if isinstance(data.dataset, LocalDataset) and large and count >= pool.n_threads:
            return pool.map(lambda own: self._of_some(options, size, own, Pool(1)), rngs)
        return (self._of_some(options, size, own, pool) for own in rngs)

    def _drawn(self, size: int, rng: "np.random.Generator") -> Array:
        return self.used[np.sort(rng.choice(len(self.used), size, False, shuffle=False))]

    def _of_some(
        self, options: KMeansOptions, size: int, rng: "np.random.Generator", pool: Pool
    ) -> Array:
        data, dataset = self.data, self.data.dataset
        if isinstance(dataset, LocalDataset):
            dataset = LocalDataset(dataset.rows, pool)
        some = data.of_rows(dataset.take(self._drawn(size, rng)), pool)
        centers = best_of_starts(Problem(some, options, rng, pool, Progress(False))).centers
        labels = dataset.map(_labels, centers, data.stats, data.metric, dtype=np.int32)
        return np.asarray(final_labels(data, centers, labels))

    def _can_stack(self, options: KMeansOptions) -> bool:
        data = self.data
        return (
            data.dataset.n * data.dataset.d * options.k <= MAX_STACKED
            and isinstance(options.init, str)
            and (options.init_for(data.stats), options.runs) == ("k-means++", 1)
            and not data.stats.mostly_empty
            and greedy.can_be_compiled(data, options)
        )

    def _stacked(
        self, options: KMeansOptions, size: int, rngs: list["np.random.Generator"]
    ) -> Array:
        """As `_of_some`, for fits so small that Python would take most of their time."""
        data = self.data
        assert isinstance(data.dataset, LocalDataset)
        halves = data.dataset.take(np.concatenate([self._drawn(size, rng) for rng in rngs]))
        stack = replace(data, dataset=LocalDataset(halves, self.pool))
        runs = compiled.runs(stack, options, greedy.drawn_by(rngs, options.k))
        centers = np.vstack([run.centers for run in runs])
        searcher = data.searcher(data.dataset.rows, len(centers), self.pool)
        pairs = searcher.pairwise(centers, centers.dtype).reshape(-1, len(runs), options.k)
        return np.ascontiguousarray(pairs.argmin(axis=2).T)


def _row_cost(rows: RowBlock) -> float:
    return rows.row_cost


def _labels(rows: RowBlock, pool: Pool, centers: Floats, stats: RowStats, metric: Metric) -> Labels:
    return Searcher(rows, stats, len(centers), pool, metric=metric).labels(centers)
