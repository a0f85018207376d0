"""Neighbors by D(x, y) less y's mean D from all the rows, so that no row is near to everything.

The value of a pair is that difference plus the largest of the means, which keeps it from being
negative. A row that is a copy of the query comes first, at 0.
"""

from typing import Any

import numpy as np

from jeffreys import _backend
from jeffreys._data import (
    RAW,
    DenseBlock,
    LocalDataset,
    Preprocessing,
    RowBlock,
    RowSampler,
    RowStats,
    SparseBlock,
)
from jeffreys._metrics import JEFFREYS, Metric, metric_named
from jeffreys._search.copies import fingerprints
from jeffreys._search.neighbors import Found, Neighbors
from jeffreys._search.searcher import Searcher
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.floating import MAX_ORDINARY, MIN_ORDINARY
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

EUCLIDEAN = metric_named("hellinger")  # between the squares of points
MAX_BINS_AS_POINTS = 640  # beyond it, every pair in float64 costs less than a search of points
# Graphs are judged on a sample whose pairs take a few milliseconds. With fewer rows or neighbors
# than these minimums, chance would decide.
JUDGED_ROWS = 500
MIN_JUDGED_ROWS = 50
MIN_JUDGED_NEIGHBORS = 5
MIN_SHIFT = 2.0**-20  # keeps a point positive in a bin where all the rows are equal


def mean_divergences(rows: RowBlock, stats: RowStats, metric: Metric, pool: Pool) -> Floats:
    """Return, for each prepared row y, the mean of D(x, y) over all the rows x."""
    if _is_bilinear(rows, stats, metric):
        one = LocalDataset(rows.replace(labels=np.zeros(rows.n, np.int32)), pool)
        sums = one.reduce(ClusterSums.of_rows, ClusterSums.__add__, 1, False, result_size=rows.d)
        table = GroupTable(*sums.means(), sums.own / sums.weights, rows)
        return np.maximum(table.mean_divergences(rows)[:, 0], 0)
    searcher = Searcher(rows, stats, rows.n, pool, metric=metric)
    parts = searcher.map_bands(rows, lambda _, values: (values / rows.n).sum(axis=0))
    return sum(parts, np.zeros(rows.n))


def centering_pays(
    rows: RowBlock, steps: Preprocessing, stats: RowStats, count: int, metric: Metric, pool: Pool
) -> bool:
    """Tell whether centering spreads the edges of a sample's graph more evenly over its rows.

    In a poor graph, a few rows are the neighbors of nearly all the others.
    """
    if rows.n < MIN_JUDGED_ROWS:
        return False
    numbers, _ = RowSampler(rows.n, None).draw(JUDGED_ROWS, np.random.default_rng(0))
    sample = rows[numbers].with_preprocessing(steps)
    if stats.mostly_empty:
        sample = SparseBlock.from_rows(sample)
    searcher = Searcher(sample, stats, sample.n, pool, metric=metric)
    values = searcher.pairwise(sample, np.dtype(float))
    means = values.mean(axis=0)
    if not np.isfinite(means).all():
        return False
    np.fill_diagonal(values, np.inf)
    count = min(max(count, MIN_JUDGED_NEIGHBORS), sample.n // 10)

    def unevenness(graph: Floats) -> float:
        neighbors = np.argpartition(graph, count)[:, :count]
        return float(np.bincount(neighbors.ravel(), minlength=sample.n).var())

    return unevenness(values - means) < unevenness(values)


class CenteredNeighbors:
    """Prepared rows in memory, with their own `stats` and their `mean_divergences`."""

    def __init__(self, rows: RowBlock, stats: RowStats, means: Floats, metric: Metric) -> None:
        if stats.mostly_empty and isinstance(rows, DenseBlock):  # they are faster as sparse ones
            rows = SparseBlock.stack(rows.small_blocks())
        self._rows = rows
        self._offsets = means.max() - means
        self._metric = metric
        self._prints = fingerprints(rows)

    def nearest(self, queries: RowBlock, stats: RowStats, count: int, pool: Pool) -> Found:
        rows = self._rows
        narrow = isinstance(rows, DenseBlock) and rows.d <= MAX_BINS_AS_POINTS
        if narrow and _is_bilinear(rows, stats, self._metric):
            values, indices = self._as_points(queries, count, pool)
        else:
            values, indices = self._by_bands(queries, stats, count, pool)
        return self._copies_first(fingerprints(queries), values, indices)

    def _by_bands(self, queries: RowBlock, stats: RowStats, count: int, pool: Pool) -> Found:
        """Compute every pair, for a band of queries at a time."""

        def nearest_in_band(_: int, values: Floats) -> Found:
            values += self._offsets
            # All the rows that tie for the last place are sorted, so that the lowest index wins.
            limits = np.partition(values, count - 1)[:, count - 1, None]
            query, row = np.divmod(np.flatnonzero(values <= limits), self._rows.n)
            order = np.lexsort([values[query, row], query])
            firsts = query.searchsorted(np.arange(len(values)))
            indices = row[order[firsts[:, None] + np.arange(count)]]
            return np.take_along_axis(values, indices, 1), indices

        searcher = Searcher(queries, stats, self._rows.n, pool, metric=self._metric)
        values, indices = zip(*searcher.map_bands(self._rows, nearest_in_band), strict=True)
        return np.vstack(values), np.vstack(indices)

    def _as_points(self, queries: RowBlock, count: int, pool: Pool) -> Found:
        """Turn the problem into a Euclidean one, which the ordinary search solves.

        With a and l the offsets of a row and of its log from their means, the value of a pair is
        a(x) . l(x) + max a . l - (a(x) . l(y) + l(x) . a(y)). So the best y has the largest product
        of [l(y) | a(y)] with [a(x) | l(x)]. One more coordinate puts all the rows on a sphere,
        where the largest product belongs to the nearest point.
        """
        values = self._rows.prepared()
        logs = np.log(values)
        mean = values.mean(axis=0)
        mean_log = logs.mean(axis=0)
        # Dividing a by this and multiplying l by it gives both one spread, and changes no product.
        spreads = values.std(axis=0), logs.std(axis=0)
        balance = np.sqrt(np.divide(*spreads, out=np.ones(queries.d), where=np.all(spreads, 0)))

        def offsets(y: Floats, logs: Floats) -> tuple[Floats, Floats, Floats]:
            a = (y - mean) / balance
            log = (logs - mean_log) * balance
            return a, log, np.sqrt(_products(a, a) + _products(log, log)) + MIN_ORDINARY

        a, log, norms = offsets(values, logs)
        radius = norms.max()
        max_product = _products(a, log).max()
        # The points must be positive. The less they are shifted for that, the sharper the screen.
        shift = np.maximum(np.abs(a).max(axis=0), np.abs(log).max(axis=0)) / radius + MIN_SHIFT
        points = _squares(log, a, np.sqrt(radius**2 - norms**2), radius, shift)

        # Scaling a query keeps the order of its products, and lets the same shift serve it.
        values = queries.prepared()
        a, log, norms = offsets(values, np.log(values))
        scales = np.maximum((np.maximum(np.abs(a), np.abs(log)) / shift).max(axis=1), norms)
        targets = _squares(a, log, np.zeros(queries.n), scales[:, None], shift)

        stats = points.scan(0.0).merge(targets.scan(0.0))
        search = Neighbors.for_queries(points, stats, LocalDataset(targets, pool), pool, EUCLIDEAN)
        squares, indices = search.nearest(targets, stats, count, pool)
        products = (1 + (norms / scales)[:, None] ** 2 - squares) * (radius * scales[:, None] / 2)
        return np.maximum((_products(a, log) + max_product)[:, None] - products, 0), indices

    def _copies_first(self, prints: Array, values: Floats, indices: Array) -> Found:
        """Put the rows that have a query's fingerprint before its other neighbors, at 0."""
        count = values.shape[1]
        order = np.argsort(self._prints, kind="stable")
        places = self._prints[order].searchsorted(prints)[:, None] + np.arange(count)
        copies = order.take(places, mode="clip")
        is_copy = (self._prints[copies] == prints[:, None]) & (places < len(order))
        found_again = self._prints[indices] == prints[:, None]
        kept = np.argsort(np.hstack([~is_copy, found_again]), axis=1, kind="stable")[:, :count]
        values = np.hstack([np.zeros_like(values), values])
        indices = np.hstack([copies, indices])
        return np.take_along_axis(values, kept, 1), np.take_along_axis(indices, kept, 1)


class GroupTable:
    """The means of y, log y and y . log y in groups of rows, packed for rows that are `like`."""

    def __init__(self, a: Floats, m: Floats, own: Floats, like: RowBlock) -> None:
        self._table: _backend.search.SparseTable | _backend.search.DenseTable
        if like.stays_sparse:
            background = SparseBlock.from_rows(like).csr.background
            self._table = _backend.search.SparseTable(a, background, JEFFREYS.name, 0.0)
            if background is not None:  # sparse rows have their logs over it
                m = m - np.log(background)
                own = own - (a * np.log(background)).sum(axis=1)
        else:
            self._table = _backend.search.DenseTable(a, None, JEFFREYS.name)
        self._table.average(m, own)
        self._k = len(a)

    def mean_divergences(self, rows: RowBlock) -> Floats:
        """Return them with an error of a few roundings of y . log y, however small they are."""
        out = np.empty((rows.n, self._k))
        if isinstance(self._table, _backend.search.DenseTable):
            self._table.expanded(rows.raw(), rows.preprocessing, out)
        else:
            self._table.expanded(SparseBlock.from_rows(rows).csr, out)
        return out


def _is_bilinear(rows: RowBlock, stats: RowStats, metric: Metric) -> bool:
    """Tell whether a mean divergence follows from the means of the rows and of their logs."""
    low, high = stats.prepared_range(rows.preprocessing)
    return metric.averages_by_sums and low > MIN_ORDINARY and high < MAX_ORDINARY


def _products(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", a, b))


def _squares(first: Floats, second: Floats, last: Floats, scale: Any, shift: Floats) -> RowBlock:
    """Return the squares of scaled points, once they are shifted to be positive."""
    points = np.column_stack([first, second, last])
    points /= scale
    points += 1.01 * np.concatenate([shift, shift, [0.01]])
    return DenseBlock(np.square(points, out=points), RAW, "X")
