"""Exact silhouettes under J, from the sums of clusters."""

import math
import operator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jeffreys._assess.tight_clusters import FloorOffsets, TightClusters, are_tight, spreads
from jeffreys._data import (
    Dataset,
    PreprocessingOptions,
    RowBlock,
    as_input,
    read_classes,
    read_dataset,
    unwrap,
)
from jeffreys._kmeans.problem import FitData
from jeffreys._metrics import JEFFREYS
from jeffreys._search import GroupTable
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.floating import cast, own_floating_point
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Background, Floats, Histograms, Input, Smoothing

BAND_VALUES = 2**18  # in the rows of a task or in their divergences, to bound its memory
MIN_BAND_ROWS = 24  # since each task reads the means of all the clusters, however few its rows
MAX_DENSE_WORK = 4  # in sparse passes. Beyond it, one more such pass for FloorOffsets is cheaper
SUMMED_ROWS = 256  # for each cluster. Copies of one row round alike, so long sums would drift
VALUES_PER_SUM = 8  # in a part of the rows, so that it repays making and adding its k sums
ROW_VALUES_PER_DIVERGENCE = 4  # a divergence needs about as much scratch space as these


@own_floating_point
def silhouette_samples(
    X: Histograms,
    labels: Any,
    *,
    normalize: bool = True,
    smoothing: Smoothing = "auto",
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    n_threads: int | None = None,
) -> Any:
    """Return each row's silhouette under J.

    It is (b - a) / max(a, b), where a is the mean J to the other rows of its cluster, and b is the
    least mean J to the rows of another. A row alone in its cluster gets 0. The values are
    scikit-learn's for the matrix of J, but take O(n k d) time.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    labels : array_like of shape (n,)
        Each row's cluster: numbers or text, with from 2 to n - 1 distinct values.
    normalize : bool, default True
        Divide each row by its total.
    smoothing : float or "auto", default "auto"
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ndarray of shape (n,)
        From -1 to 1, and greater is better; lazy for Dask input. A row with no counts is left out,
        whatever its label, and gets NaN.

    See Also
    --------
    silhouette_score : Their mean.

    Examples
    --------
    >>> X = [[9, 1], [8, 2], [2, 8], [1, 9], [5, 5]]
    >>> jeffreys.silhouette_samples(X, [0, 0, 1, 1, 1]).round(3).tolist()
    [0.965, 0.947, 0.881, 0.841, 0.0]
    """
    options = PreprocessingOptions.checked(pseudocount, smoothing, normalize, background)
    with Pool(n_threads) as pool:
        data, dataset, clusters = _read(as_input(X, input), labels, options, pool)
        return dataset.map(clusters.silhouettes, data.dtype, dtype=data.dtype)


@own_floating_point
def silhouette_score(
    X: Histograms,
    labels: Any,
    *,
    normalize: bool = True,
    smoothing: Smoothing = "auto",
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    n_threads: int | None = None,
) -> float:
    """Return the mean silhouette under J, by which to choose the number of clusters.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    labels : array_like of shape (n,)
        Each row's cluster: numbers or text, with from 2 to n - 1 distinct values.
    normalize : bool, default True
        Divide each row by its total.
    smoothing : float or "auto", default "auto"
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    float
        From -1 to 1, and greater is better.

    See Also
    --------
    silhouette_samples : Each row's own.

    Examples
    --------
    >>> X = [[9, 1], [8, 2], [2, 8], [1, 9], [5, 5]]
    >>> round(jeffreys.silhouette_score(X, [0, 0, 1, 1, 1]), 4)
    0.7266
    """
    options = PreprocessingOptions.checked(pseudocount, smoothing, normalize, background)
    with Pool(n_threads) as pool:
        _, dataset, clusters = _read(as_input(X, input), labels, options, pool)
        return float(np.nanmean(dataset.map(clusters.silhouettes, np.dtype(float), dtype=float)))


def silhouettes_of(dataset: Dataset, labels: Array) -> Floats:
    """Return those of prepared rows, in memory. With one cluster they are 0."""
    groups, names = read_classes(labels, None, dataset.n)
    if len(names) == 1:
        return np.zeros(dataset.n)
    dataset = dataset.with_labels(groups)
    clusters = ClusterMeans.of_rows(dataset, groups, len(names))
    return np.asarray(dataset.map(clusters.silhouettes, np.dtype(float), dtype=float))


def _read(
    X: Histograms, labels: Any, options: PreprocessingOptions, pool: Pool
) -> tuple[FitData, Dataset, "ClusterMeans"]:
    X = unwrap(X, "X")
    data = FitData.load(read_dataset(X, pool), options, JEFFREYS)
    n = data.dataset.n
    groups, names = read_classes(labels, X.rows, n)
    if data.stats.rows < n:  # some have no counts
        counted = np.asarray(data.dataset.all_weights()) > 0
        names, kept = np.unique(groups[counted], return_inverse=True)
        n = data.stats.rows
        groups = np.full_like(groups, -1)
        groups[counted] = kept
    k = len(names)
    if not 1 < k < n:
        raise ValueError(
            f"a silhouette needs from 2 to n - 1 distinct labels; the {n} rows of X have {k}"
        )
    dataset = data.dataset.with_labels(np.maximum(groups, 0))
    return data, dataset, ClusterMeans.of_rows(dataset, groups, k)


@dataclass
class ClusterMeans:
    """The means of y, log y and y . log y, from which the mean J to a cluster's rows follows."""

    a: Floats
    m: Floats
    own: Floats
    counts: Floats  # of rows
    tight: TightClusters | None
    floors: FloorOffsets | None  # in place of the three means

    @classmethod
    def of_rows(cls, dataset: Dataset, groups: Array, k: int) -> Self:
        sums = dataset.reduce(_sums, operator.add, k, result_size=k * dataset.d)
        counts = sums.weights.copy()
        a, m = sums.means()
        own = sums.own / counts
        lower, term_sizes = spreads(a, m, own)
        # The rows of tight clusters are made dense, so sparse ones are first given a better origin.
        floors = None
        dense_work = counts[are_tight(lower, term_sizes)].sum() * dataset.d
        if dense_work and dense_work > MAX_DENSE_WORK * dataset.reduce(_sparse_work, operator.add):
            floors = FloorOffsets.of_rows(dataset, a, counts)
        tight = TightClusters.find(dataset, groups, lower, floors.sizes if floors else term_sizes)
        return cls(a, m, own, counts, tight, floors)

    def silhouettes(self, rows: RowBlock, pool: Pool, dtype: np.dtype[Any]) -> Array:
        table = self.floors or GroupTable(self.a, self.m, self.own, rows)
        out = np.empty(rows.n, dtype)

        def fill(band: RowBlock) -> None:
            means = table.mean_divergences(band)
            if self.tight:
                self.tight.refine(band, means)
            row = np.arange(band.n)
            counts = self.counts[band.labels]
            # The mean over a row's own cluster includes the row itself, at a divergence of 0.
            within = means[row, band.labels] * (counts / (counts - 1))
            means[row, band.labels] = np.inf
            between = means[row, means.argmin(axis=1)]
            larger = np.maximum(within, between)
            values = np.where((counts > 1) & (larger > 0), (between - within) / larger, 0.0)
            values[~band.has_weight()] = np.nan
            out[band.span(rows.start)] = cast(values, dtype)

        if rows.n:
            band_rows = BAND_VALUES / max(len(self.a), rows.row_cost / ROW_VALUES_PER_DIVERGENCE)
            pool.run(fill, rows.blocks(max(band_rows, MIN_BAND_ROWS)))
        return out


def _sparse_work(rows: RowBlock) -> float:
    return rows.n * rows.row_cost if rows.stays_sparse else math.inf


def _sums(rows: RowBlock, k: int) -> ClusterSums:
    total = ClusterSums.zeros(k, rows.d, roots=False)
    for part in rows.blocks(max(SUMMED_ROWS * k, VALUES_PER_SUM * k * rows.d / rows.row_cost)):
        total += ClusterSums.of_rows(part, k, roots=False)
    return total
