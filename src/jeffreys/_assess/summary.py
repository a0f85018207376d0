"""What `summarize` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jeffreys import _storage
from jeffreys._plots.contents import Clusters, Panel
from jeffreys._utils.checks import check_count, needs
from jeffreys._utils.floating import own_floating_point_in_methods
from jeffreys._utils.tables import (
    ShortTable,
    ShownAsTable,
    amount,
    and_more,
    bin_name,
    counted,
    distinct_name,
    largest,
    listed,
    percent,
)
from jeffreys._utils.types import Array, Floats

MAX_DRAWN = 24  # clusters. Each has a panel, and one figure has no room for more
MANY_ROWS = 10  # in a cluster, so that a bin of only one of them is no marker
SHOWN_SCORE = 1e-3  # of the best. A weaker marker is not worth a place in a figure
ROUNDING = 1e-12  # means that differ by a smaller share of themselves are equal
TITLE_WIDTH = 30  # characters of a cluster's name, which leave a panel's title room for its size
TABLE_MARKERS = 5  # for each cluster, which is as many as fit on a line
COLUMNS = (
    *("cluster", "size", "median_total", "bin"),
    *("mean", "prevalence", "other_mean", "other_prevalence"),
)


@own_floating_point_in_methods
@dataclass(eq=False, repr=False)
class ClusterSummary(ShownAsTable, _storage.Stored):
    """What is in each cluster, as `summarize` returns it. No figure in it is smoothed.

    A pickle holds none of the rows, so the plot of one that was loaded lacks them.

    Parameters
    ----------
    clusters : ndarray of shape (k,)
        The label of each cluster.
    sizes : ndarray of shape (k,)
        Its rows, without those that have no weight or no counts.
    means : ndarray of shape (k, d)
        The mean of its normalized rows.
    prevalence : ndarray of shape (k, d)
        The share of its rows that have a count in each bin.
    median_totals : ndarray of shape (k,)
        The median of its rows' totals.
    columns : list or None
        The labels of the bins, if X had any.
    _mean_weights, _row_weights, _weighted, _sample, _sample_clusters : optional
        Private: the weight behind each mean and each prevalence, and the rows that `plot` draws.

    Examples
    --------
    >>> jeffreys.summarize([[9, 1, 0], [7, 3, 0], [0, 2, 8]], [0, 0, 1])
    ClusterSummary: 3 rows of 3 bins in 2 clusters
    cluster  rows  median total  markers, with their mean shares
          0     2            10  bin 0 80%
          1     1            10  bin 2 80%
    """

    clusters: Array
    sizes: Array
    means: Floats
    prevalence: Floats
    median_totals: Floats
    columns: Sequence[Any] | None
    _mean_weights: Floats = field(kw_only=True)
    _row_weights: Floats = field(kw_only=True)
    _weighted: bool = field(kw_only=True)
    _sample: Any = field(kw_only=True)
    _sample_clusters: Array | None = field(kw_only=True)

    def markers(self, n: int = 10) -> Array:
        """Return the bins that set each cluster apart, the most telling first.

        With a the cluster's mean and b that of all the other rows, bins are ranked by
        a log(a / b) - a + b. Two kinds come last, and are no true markers: those where a is not
        above b, and those that only one of ten or more rows has. The markers of a single cluster
        are its largest bins.

        Parameters
        ----------
        n : int, default 10
            The bins for each cluster; all of them, if there are fewer.

        Returns
        -------
        ndarray of shape (k, n)
            The numbers of the bins.

        Examples
        --------
        >>> jeffreys.summarize([[9, 1, 0], [7, 3, 0], [0, 2, 8]], [0, 0, 1]).markers(1).tolist()
        [[0], [2]]
        """
        others = self._other_means()
        return np.array([self._ranked(j, others, n)[0] for j in range(len(others))], np.intp)

    def to_frame(self, n: int = 10) -> Any:
        """Return a pandas table with a line for each cluster and each of its markers.

        Parameters
        ----------
        n : int, default 10
            The most markers of a cluster. Only true ones are listed.

        Returns
        -------
        pandas.DataFrame
            Its columns are ``cluster``, ``size``, ``median_total`` and ``bin``, then the bin's
            ``mean`` and ``prevalence`` in the cluster, ``other_mean`` and ``other_prevalence``.

        Examples
        --------
        >>> summary = jeffreys.summarize([[9, 1, 0], [7, 3, 0], [0, 2, 8]], [0, 0, 1])
        >>> summary.to_frame()[["cluster", "bin", "mean", "other_mean"]]
           cluster  bin  mean  other_mean
        0        0    0   0.8         0.0
        1        1    2   0.8         0.0
        """
        with needs("pandas", "pandas", "to_frame"):
            import pandas
        return pandas.DataFrame(self.to_tuples(n), columns=list(COLUMNS))

    def plot(self, n: int = 10) -> Any:
        """Draw each cluster's markers beside the other rows, over a heat map of a sample of rows.

        Bins that have an order, such as gray levels, are drawn as curves. Only the 24 largest
        clusters are shown.

        Parameters
        ----------
        n : int, default 10
            The most markers of a cluster.

        Returns
        -------
        matplotlib.figure.Figure
            It shows in a notebook, and has ``savefig``.

        Examples
        --------
        >>> jeffreys.summarize([[9, 1, 0], [7, 3, 0], [0, 2, 8]], [0, 0, 1]).plot().savefig("a.png")
        """
        with needs("plot", "Matplotlib", "plot"):
            from jeffreys._plots.page import page
        return page(clusters=self._drawing(n))

    def __getstate__(self) -> dict[str, Any]:
        # A summary may be shared where the rows themselves must not be.
        return super().__getstate__() | {"_sample": None, "_sample_clusters": None}

    def _other_means(self) -> Floats:
        return of_the_others(self.means, self._mean_weights)

    def _ranked(self, j: int, others: Floats, n: int) -> tuple[Array, Floats]:
        lone = (np.rint(self.prevalence[j] * self.sizes[j]) <= 1) & (self.sizes[j] >= MANY_ROWS)
        return ranked(self.means[j], others[j], lone, check_count(n, "n"))

    def _true_markers(self, j: int, others: Floats, n: int, cutoff: float = 0) -> Array:
        """Those that score less than the `cutoff` share of the first are left out too."""
        bins, scores = self._ranked(j, others, n)
        return bins[scores >= cutoff * max(scores[0], 0)]

    def to_tuples(self, n: int = 10) -> list[tuple[Any, ...]]:
        """Return the rows of `to_frame` as tuples, which needs no pandas.

        Parameters
        ----------
        n : int, default 10
            The most markers of each cluster.

        Returns
        -------
        list of tuple
            One for each cluster and marker.

        Examples
        --------
        >>> jeffreys.summarize([[9, 1], [1, 9]], [0, 1]).to_tuples(1)[0][:5]
        (0, 1, 10.0, 0, 0.9)
        """
        n = check_count(n, "n")
        others = self._other_means()
        other_prevalence = of_the_others(self.prevalence, self._row_weights)
        tables = self.means, self.prevalence, others, other_prevalence
        lines = []
        for j, cluster in enumerate(self.clusters.tolist()):
            facts = cluster, self.sizes.item(j), self.median_totals.item(j)
            for bin in self._true_markers(j, others, n).tolist():
                name = self.columns[bin] if self.columns else bin
                lines.append((*facts, name, *(table.item(j, bin) for table in tables)))
        return lines

    def _drawing(self, n: int) -> Clusters:
        others = self._other_means()
        count = int(np.count_nonzero(self.sizes))
        panels = []
        for j in largest(self.sizes, min(MAX_DRAWN, count)):
            name = distinct_name(self.clusters, j, TITLE_WIDTH)
            size = int(self.sizes[j])
            title = f"Cluster {name}" if name.lstrip("-").isdigit() else name
            title += f": {counted(size, 'row')}, median total {amount(self.median_totals[j])}"
            shares = self.means[j], self.prevalence[j], others[j] if count > 1 else None
            rows = None
            if self._sample is not None:
                rows = self._sample[np.flatnonzero(self._sample_clusters == j)]
            markers = self._true_markers(j, others, n, SHOWN_SCORE if count > 1 else 0)
            panels.append(Panel(name, title, size, *shares, markers, rows))
        return Clusters(panels, count, self.columns, "mean of the other rows", self._weighted)

    def _table(self) -> ShortTable:
        k, d = self.means.shape
        others = self._other_means()
        shown = largest(self.sizes)
        lines = []
        for j in shown:
            markers = [
                f"{bin_name(self.columns, bin)} {percent(self.means[j, bin])}"
                for bin in self._true_markers(j, others, TABLE_MARKERS, SHOWN_SCORE)
            ]
            total = amount(self.median_totals[j]) if self.sizes[j] else ""
            lines.append(
                (distinct_name(self.clusters, j), f"{self.sizes[j]:,}", total, listed(markers))
            )
        return ShortTable(
            f"{counted(self.sizes.sum(), 'row')} of {counted(d, 'bin')} in {counted(k, 'cluster')}",
            ("cluster", "rows", "median total", "markers, with their mean shares"),
            lines,
            and_more(len(shown), k, "smaller cluster"),
        )


def of_the_others(values: Floats, weights: Floats) -> Floats:
    """Return, for each cluster, the weighted mean of all the others' values, or else 0.

    Those before it and those after it are added up apart, since a difference would not leave 0.
    """
    parts = np.column_stack([np.nan_to_num(values) * weights[:, None], weights])
    sums = np.zeros_like(parts)
    np.cumsum(parts[:-1], axis=0, out=sums[1:])
    sums[:-1] += np.cumsum(parts[:0:-1], axis=0)[::-1]
    return np.asarray(sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1))


def ranked(a: Floats, b: Floats, lone: Array, count: int) -> tuple[Array, Floats]:
    """Return the first bins by a log(a / b) - a + b, and their scores.

    A negative score marks no true marker: its a is not above b, or it is `lone`.
    """
    a = np.nan_to_num(a)
    # A bin that no other row has counts as rarer there than any that is seen.
    smallest = min(a.min(initial=1, where=a > 0), b.min(initial=1, where=b > 0))
    logs = np.log(a) - np.where(b > 0, np.log(b), np.log(smallest) - 1)
    above = (a > b * (1 + ROUNDING)) & ~lone
    scores = np.where(above, np.maximum(a * logs - a + b, 0), a - b - 2)
    count = min(count, len(a))
    near = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
    bins = near[np.lexsort([-a[near], -scores[near]])[:count]]
    return bins, scores[bins]
