"""Whether a clustering is found again from half of its rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from jeffreys._data import Labeled, LocalDataset, RowBlock, RowStats, read_dataset, unwrap
from jeffreys._kmeans import compiled
from jeffreys._kmeans.fit import best_of_starts, final_labels, result_of, with_defaults
from jeffreys._kmeans.problem import FitData, KMeansOptions, Problem
from jeffreys._kmeans.starts import greedy
from jeffreys._metrics import Metric
from jeffreys._model.result import KMeansResult
from jeffreys._search import Searcher
from jeffreys._utils import storage
from jeffreys._utils.checks import check_count, check_random_state
from jeffreys._utils.floating import own_floating_point, own_floating_point_in_methods
from jeffreys._utils.progress import Progress
from jeffreys._utils.tables import ShortTable, ShownAsTable, and_more, counted, largest, percent
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Histograms, Labels

STABLE, DISSOLVED = 0.75, 0.5  # mean Jaccard indices, as Hennig (2007) reads them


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


@own_floating_point_in_methods
@dataclass(eq=False, repr=False)
class StabilityReport(ShownAsTable, storage.Stored):
    """How well refits agree with a clustering, as `stability` returns it.

    Parameters
    ----------
    labels : ndarray of shape (n,)
        Those of the fit to all the rows.
    score : float
        The mean adjusted Rand index between them and a refit's: 1 if equal, about 0 if unrelated.
    clusters : ndarray of shape (k,)
        Each cluster's mean Jaccard index with its best match in a refit: the rows in both, over the
        rows in either. From 0.75 a cluster is stable, and up to 0.5 it has dissolved.
    rows : ndarray of shape (n,)
        The share of the refits in which a row is in its cluster's match; NaN if it has no counts.

    Examples
    --------
    >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]] * 10
    >>> jeffreys.stability(X, 2, random_state=0)
    StabilityReport: score 1.000 for 40 rows in 2 clusters
    cluster  rows  Jaccard  rows that mostly stay  verdict
          0    20     1.00                   100%  stable
          1    20     1.00                   100%  stable
    """

    labels: Array
    score: float
    clusters: Floats
    rows: Floats

    def _table(self) -> ShortTable:
        k, lines = len(self.clusters), []
        labeled = self.labels >= 0
        sizes = np.bincount(self.labels[labeled], minlength=k)
        stay = np.bincount(self.labels[labeled], self.rows[labeled] > 0.5, k)
        for j in (shown := largest(-self.clusters)):
            index, share = self.clusters[j], percent(stay[j] / max(sizes[j], 1))
            verdict = "stable" if index >= STABLE else "weak" if index > DISSOLVED else "dissolved"
            lines.append((j, f"{sizes[j]:,}", f"{index:.2f}", share, verdict))
        return ShortTable(
            f"score {self.score:.3f} for {counted(len(self.labels), 'row')} in "
            + counted(k, "cluster"),
            ("cluster", "rows", "Jaccard", "rows that mostly stay", "verdict"),
            lines,
            and_more(len(shown), k, "stabler cluster"),
        )


@own_floating_point
def stability(
    X: Histograms,
    n_clusters: int,
    *,
    n_resamples: int = 20,
    random_state: Any = None,
    **options: Any,
) -> StabilityReport:
    """Cluster the rows, and tell how well that is repeated from random halves of them.

    Each refit has its own start, and then labels all the rows. A half has at most 2**25 values, or
    100 rows for each cluster. Stable clusters need not be real: noise may be cut alike each time.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    n_clusters : int
        At most the number of rows that have weight.
    n_resamples : int, default 20
        The refits.
    random_state : int, Generator or RandomState, optional
        The seed. The fit to all the rows is that of `kmeans` with it.
    **options : optional
        Those of `kmeans`, and `weights`. In the indices, each row that has weight counts once.

    Returns
    -------
    StabilityReport
        The agreement overall, for each cluster and for each row.

    See Also
    --------
    choose_k : Also tests whether there are any clusters.

    Examples
    --------
    >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]] * 10
    >>> report = jeffreys.stability(X, 2, random_state=0)
    >>> report.score, report.clusters.tolist()
    (1.0, [1.0, 1.0])
    """
    count, rng = check_count(n_resamples, "n_resamples"), check_random_state(random_state)
    with Pool(options.get("n_threads")) as pool:
        fits = Fits.of(unwrap(X, "X"), n_clusters, options, pool, "stability")
        k = fits.options.k
        result = fits.of_all(k, rng)
        return report_on(np.asarray(result.labels), k, fits, count, rng)


def report_on(
    labels: Array, k: int, fits: Fits, count: int, rng: "np.random.Generator"
) -> StabilityReport:
    used = slice(None) if len(fits.used) == len(labels) else fits.used
    score, clusters, rows = 0.0, np.zeros(k), np.zeros(len(labels))
    own = labels[used].astype(np.intp) * k
    for done, other in enumerate(fits.of_halves(k, count, rng), 1):
        both = np.bincount(own + other[used], minlength=k * k).reshape(k, k)
        mine, theirs = both.sum(axis=1), both.sum(axis=0)
        jaccard = both / np.maximum(mine[:, None] + theirs - both, 1)
        score += _adjusted_rand(both[both > 1].tolist(), mine.tolist(), theirs.tolist())
        clusters += jaccard.max(axis=1)
        rows += other == jaccard.argmax(axis=1)[labels]
        fits.progress.show(f"k={k}: refit {done} of {count}", keep=done == count)
    rows[labels < 0] = np.nan
    return StabilityReport(labels, score / count, clusters / count, rows / count)


def _adjusted_rand(cells: list[int], sizes: list[int], other_sizes: list[int]) -> float:
    agreed, mine, theirs, every = (
        sum(math.comb(size, 2) for size in each)
        for each in (cells, sizes, other_sizes, [sum(sizes)])
    )
    if agreed == mine == theirs:
        return 1.0
    return 2 * (agreed * every - mine * theirs) / ((mine + theirs) * every - 2 * mine * theirs)


MAX_VALUES, MIN_ROWS = 2**25, 100  # of a resample: in all, and for each cluster
MIN_THREADED = 2**14  # values of a resample. The fit of a smaller one mostly holds the GIL
MAX_STACKED, STACK = 2**18, 32  # products of rows, bins and centers; and resamples in a call


def _row_cost(rows: RowBlock) -> float:
    return rows.row_cost


def _labels(rows: RowBlock, pool: Pool, centers: Floats, stats: RowStats, metric: Metric) -> Labels:
    return Searcher(rows, stats, len(centers), pool, metric=metric).labels(centers)
