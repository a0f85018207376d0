"""Whether a clustering is found again from half of its rows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys._cluster.assess.fits import Fits
from jeffreys._data import unwrap
from jeffreys._utils import storage
from jeffreys._utils.checks import check_count, check_random_state
from jeffreys._utils.floating import own_floating_point, own_floating_point_in_methods
from jeffreys._utils.tables import ShortTable, ShownAsTable, and_more, counted, largest, percent
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Histograms

STABLE, DISSOLVED = 0.75, 0.5  # mean Jaccard indices, as Hennig (2007) reads them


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
