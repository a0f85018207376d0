"""Whether a clustering is found again from half of its rows."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from jeffreys import _storage
from jeffreys._data import Labeled, as_input, read_dataset, unwrap
from jeffreys._kmeans.fit import final_labels, result_of, with_defaults
from jeffreys._kmeans.lloyd import compiled_runs, fits_the_kernel
from jeffreys._kmeans.monitor import Monitor
from jeffreys._kmeans.options import KMeansOptions
from jeffreys._kmeans.problem import FitData, Problem
from jeffreys._kmeans.starts import simple
from jeffreys._kmeans.used_bins import run_on_used_bins
from jeffreys._model.codebook import Codebook
from jeffreys._model.result import KMeansResult
from jeffreys._utils.checks import check_count, check_random_state
from jeffreys._utils.floating import own_floating_point, own_floating_point_in_methods
from jeffreys._utils.tables import ShortTable, ShownAsTable, and_more, counted, largest, percent
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Histograms

# The mean Jaccard indices of a stable and of a dissolved cluster, as Hennig (2007) reads them.
STABLE = 0.75
DISSOLVED = 0.5
# A resample has at most this many values, which bounds its time, but enough rows for each cluster.
MAX_VALUES = 2**25
MIN_ROWS_PER_CLUSTER = 100
# The fit of a resample with fewer values mostly holds the GIL, so threads would gain nothing.
MIN_THREADED_VALUES = 2**14
# With fewer products of rows, bins and centers, Python would take most of a refit's time. Such
# refits are stacked, so many in one kernel call.
MAX_STACKED_PRODUCTS = 2**18
STACK_SIZE = 32


class Fits(NamedTuple):
    """Rows that are read and checked once, and then clustered many times."""

    data: FitData
    options: KMeansOptions
    used: Array  # the numbers of the rows with weight and counts
    pool: Pool
    monitor: Monitor

    @classmethod
    def of(cls, X: Labeled, k: int, given: dict[str, Any], pool: Pool, caller: str) -> Self:
        """`given` has any of the other arguments of `kmeans`, but for `random_state`."""
        weights = given.pop("weights", None)
        settings = with_defaults(given, caller)
        del settings["n_threads"]
        monitor = Monitor(settings.pop("verbose"))
        options = KMeansOptions.checked(k, **settings)
        data = FitData.for_fit(read_dataset(as_input(X, options.input), pool, weights), options)
        data.check_cluster_count(options.k)
        data.warn_of_blank_rows()
        used = np.arange(data.dataset.n)
        if data.stats.rows < data.dataset.n:
            used = np.flatnonzero(np.asarray(data.dataset.all_weights()))
        return cls(data, options, used, pool, monitor)

    def of_all(self, k: int, rng: "np.random.Generator") -> KMeansResult:
        """Return what `kmeans` would."""
        options = self.options._replace(k=k)
        problem = Problem(self.data, options, rng, self.pool, self.monitor.within(f"k={k}: "))
        return result_of(run_on_used_bins(problem), self.data, options)

    def of_halves(self, k: int, count: int, rng: "np.random.Generator") -> Iterator[Array]:
        """Fit random halves of the rows. For each, yield the labels of all the rows."""
        dataset, pool = self.data.dataset, self.pool
        options = self.options._replace(k=k)
        row_cost = dataset.reduce(operator.attrgetter("row_cost"), max)
        max_rows = int(max(MAX_VALUES / row_cost, MIN_ROWS_PER_CLUSTER * k))
        size = max(min((len(self.used) + 1) // 2, max_rows), k)
        rngs = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=count).tolist()]
        if self._can_stack(options):
            spans = cut(count, STACK_SIZE)
            return chain.from_iterable(self._stacked(options, size, rngs[a:b]) for a, b in spans)
        # Whole refits share threads better than their parts do, unless each must read a file.
        is_large = size * self.data.stats.stored >= MIN_THREADED_VALUES
        if dataset.in_memory and is_large and count >= pool.n_threads:
            return pool.map(lambda own: self._refit(options, size, own, Pool(1)), rngs)
        return (self._refit(options, size, own, pool) for own in rngs)

    def _drawn(self, size: int, rng: "np.random.Generator") -> Array:
        return self.used[np.sort(rng.choice(len(self.used), size, False, shuffle=False))]

    def _refit(
        self, options: KMeansOptions, size: int, rng: "np.random.Generator", pool: Pool
    ) -> Array:
        data = self.data
        if data.dataset.in_memory:
            data = data.with_rows(data.dataset.in_memory, pool)
        half = data.of_sample(data.dataset.take(self._drawn(size, rng)), pool)
        problem = Problem(half, options, rng, pool, Monitor(False))
        centers = run_on_used_bins(problem).centers
        book = Codebook._of_fit(centers, data.dtype, data.dataset.preprocessing, data.metric, None)
        return np.asarray(final_labels(data, book, data.labels(centers)))

    def _can_stack(self, options: KMeansOptions) -> bool:
        data = self.data
        return (
            data.dataset.n * data.dataset.d * options.k <= MAX_STACKED_PRODUCTS
            and isinstance(options.init, str)
            and (options.init_for(data.stats), options.runs) == ("k-means++", 1)
            and not data.stats.mostly_empty
            and fits_the_kernel(data, options)
        )

    def _stacked(
        self, options: KMeansOptions, size: int, rngs: list["np.random.Generator"]
    ) -> Array:
        """As `_refit`, for each of the generators."""
        data = self.data
        halves = data.dataset.take(np.concatenate([self._drawn(size, rng) for rng in rngs]))
        each_steps = [halves.preprocessing] * len(rngs)
        seeds = simple.plus_plus_of_stack(data, halves, options.k, rngs, each_steps)
        runs = compiled_runs(data.with_rows(halves, self.pool), options, seeds, each_steps)
        centers = np.vstack([run.centers for run in runs])
        searcher = data.searcher(data.dataset.all_rows(), len(centers), self.pool)
        pairs = searcher.pairwise(centers, centers.dtype).reshape(-1, len(runs), options.k)
        return np.ascontiguousarray(pairs.argmin(axis=2).T)


@own_floating_point_in_methods
@dataclass(eq=False, repr=False)
class StabilityReport(ShownAsTable, _storage.Stored):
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
        k = len(self.clusters)
        lines = []
        labeled = self.labels >= 0
        sizes = np.bincount(self.labels[labeled], minlength=k)
        stay = np.bincount(self.labels[labeled], self.rows[labeled] > 0.5, k)
        shown = largest(-self.clusters)
        for j in shown:
            index = self.clusters[j]
            share = percent(stay[j] / max(sizes[j], 1))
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
    count = check_count(n_resamples, "n_resamples")
    rng = check_random_state(random_state)
    with Pool(options.get("n_threads")) as pool:
        fits = Fits.of(unwrap(X, "X"), n_clusters, options, pool, "stability")
        k = fits.options.k
        result = fits.of_all(k, rng)
        return report_on(np.asarray(result.labels), k, fits, count, rng)


def report_on(
    labels: Array, k: int, fits: Fits, count: int, rng: "np.random.Generator"
) -> StabilityReport:
    used = slice(None) if len(fits.used) == len(labels) else fits.used
    score = 0.0
    clusters = np.zeros(k)
    rows = np.zeros(len(labels))
    own = labels[used].astype(np.int64)
    sizes = np.bincount(own, minlength=k)
    for done, other in enumerate(fits.of_halves(k, count, rng), 1):
        mine, theirs, both = _overlaps(own, other[used], k)
        other_sizes = np.bincount(other[used], minlength=k)
        jaccard = both / (sizes[mine] + other_sizes[theirs] - both)
        score += _adjusted_rand(both[both > 1].tolist(), sizes.tolist(), other_sizes.tolist())

        # The pairs go by cluster and then from best to worst, so each cluster's first is its match.
        order = np.lexsort((-jaccard, mine))
        best = order[np.flatnonzero(np.diff(mine[order], prepend=-1))]
        matches = np.zeros(k, np.int64)
        matches[mine[best]] = theirs[best]
        clusters[mine[best]] += jaccard[best]
        rows += other == matches[labels]
        fits.monitor.show(f"k={k}: refit {done} of {count}", keep=done == count)
    rows[labels < 0] = np.nan
    return StabilityReport(labels, score / count, clusters / count, rows / count)


def _overlaps(labels: Array, others: Array, k: int) -> tuple[Array, Array, Array]:
    """Return the pairs of clusters that share rows, and how many each pair shares."""
    pairs = labels * k + others
    if k * k <= len(pairs):  # a table of all the pairs is then small, and quicker than a sort
        table = np.bincount(pairs)
        cells = np.flatnonzero(table)
        counts = table[cells]
    else:
        cells, counts = np.unique(pairs, return_counts=True)
    return cells // k, cells % k, counts


def _adjusted_rand(cells: list[int], sizes: list[int], other_sizes: list[int]) -> float:
    agreed, mine, theirs, every = (
        sum(math.comb(size, 2) for size in each)
        for each in (cells, sizes, other_sizes, [sum(sizes)])
    )
    if agreed == mine == theirs:
        return 1.0
    return 2 * (agreed * every - mine * theirs) / ((mine + theirs) * every - 2 * mine * theirs)
