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
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

EUCLIDEAN = metric_named("hellinger")  # between the squares of points
MAX_LIFTED_BINS = 640  # beyond it, every pair in float64 costs less than a search of points
ORDINARY = 1e100  # values within this factor of 1 neither overflow nor underflow in products
# Graphs are judged on a sample whose pairs take a few milliseconds. With fewer rows or neighbors
# than the least ones, chance would decide.
JUDGED_ROWS = 500
MIN_JUDGED_ROWS = 50
MIN_JUDGED_NEIGHBORS = 5


def mean_divergences(rows: RowBlock, stats: RowStats, metric: Metric, pool: Pool) -> Floats:
    """Return, for each prepared row y, the mean of D(x, y) over all the rows x."""
    if _is_bilinear(rows, stats, metric):
        one = LocalDataset(rows.replace(labels=np.zeros(rows.n, np.int32)), pool)
        sums = one.reduce(ClusterSums.of_rows, ClusterSums.__add__, 1, False, result_size=rows.d)
        table = GroupTable(*sums.means(), sums.own / sums.weights, rows)
        return np.maximum(table.mean_divergences(rows)[:, 0], 0)
    searcher = Searcher(rows, stats, rows.n, pool, metric=metric)
    parts = searcher.map_bands(rows, lambda _, values: _shares(values, rows.n))
    return sum(parts, np.zeros(rows.n))


def _shares(values: Floats, n: int) -> Floats:
    return np.asarray((values / n).sum(axis=0))


def _is_bilinear(rows: RowBlock, stats: RowStats, metric: Metric) -> bool:
    least, most = stats.prepared_range(rows.preprocessing)
    return metric.averages_by_sums and least > 1 / ORDINARY and most < ORDINARY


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
    values = Searcher(sample, stats, sample.n, pool, metric=metric).pairwise(
        sample, np.dtype(float)
    )
    if not np.isfinite(means := values.mean(axis=0)).all():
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
        self._rows, self._offsets, self._metric = rows, means.max() - means, metric
        self._prints = fingerprints(rows)

    def nearest(self, queries: RowBlock, stats: RowStats, count: int, pool: Pool) -> Found:
        rows = self._rows
        narrow = isinstance(rows, DenseBlock) and rows.d <= MAX_LIFTED_BINS
        lifts = narrow and _is_bilinear(rows, stats, self._metric)
        values, indices = (self._as_points if lifts else self._by_bands)(
            queries, stats, count, pool
        )
        return self._copies_first(fingerprints(queries), values, indices)

    def _by_bands(self, queries: RowBlock, stats: RowStats, count: int, pool: Pool) -> Found:
        def best(_: int, values: Floats) -> Found:
            values += self._offsets
            near = values <= np.partition(values, count - 1)[:, count - 1, None]
            row, column = np.divmod(np.flatnonzero(near), self._rows.n)
            order = np.lexsort([values[row, column], row])
            indices = column[order[row.searchsorted(np.arange(len(near)))[:, None] + places]]
            return np.take_along_axis(values, indices, 1), indices

        places = np.arange(count)
        searcher = Searcher(queries, stats, self._rows.n, pool, metric=self._metric)
        values, indices = map(np.vstack, zip(*searcher.map_bands(self._rows, best), strict=True))
        return values, indices

    def _as_points(self, queries: RowBlock, stats: RowStats, count: int, pool: Pool) -> Found:
        """With a and l the offsets of a row and of its log from their means, the value of a pair is
        a(x) . l(x) + max a . l - (a(x) . l(y) + l(x) . a(y)). The largest such product belongs to
        the nearest of some points on a sphere, which the ordinary search finds.
        """
        logs = np.log(values := self._rows.prepared())
        center, spreads = (values.mean(axis=0), logs.mean(axis=0)), (values.std(0), logs.std(0))
        balance = np.sqrt(np.divide(*spreads, out=np.ones(queries.d), where=np.all(spreads, 0)))

        def offsets(y: Floats, logs: Floats) -> tuple[Floats, Floats, Floats]:
            a, log = (y - center[0]) / balance, (logs - center[1]) * balance
            return a, log, np.sqrt(_products(a, a) + _products(log, log)) + 1 / ORDINARY

        a, log, norms = offsets(values, logs)
        radius, farthest = norms.max(), _products(a, log).max()
        # The screen is the sharper the less the points are moved, so they get only this much room.
        room = np.maximum(np.abs(a).max(axis=0), np.abs(log).max(axis=0)) / radius + 2.0**-20
        points = _squares(log, a, np.sqrt(radius**2 - norms**2), radius, room)
        a, log, norms = offsets(values := queries.prepared(), np.log(values))
        scales = np.maximum((np.maximum(np.abs(a), np.abs(log)) / room).max(axis=1), norms)
        asked = _squares(a, log, np.zeros(queries.n), scales[:, None], room)
        both = points.scan(0.0).merge(asked.scan(0.0))
        among = Neighbors.for_queries(points, both, LocalDataset(asked, pool), pool, EUCLIDEAN)
        squares, indices = among.nearest(asked, both, count, pool)
        products = (1 + (norms / scales)[:, None] ** 2 - squares) * (radius * scales[:, None] / 2)
        return np.maximum((_products(a, log) + farthest)[:, None] - products, 0), indices

    def _copies_first(self, prints: Array, values: Floats, indices: Array) -> Found:
        order, count = np.argsort(self._prints, kind="stable"), values.shape[1]
        places = self._prints[order].searchsorted(prints)[:, None] + np.arange(count)
        copies = order.take(places, mode="clip")
        is_copy = (self._prints[copies] == prints[:, None]) & (places < len(order))
        unwanted = np.hstack([~is_copy, self._prints[indices] == prints[:, None]])
        kept = np.argsort(unwanted, axis=1, kind="stable")[:, :count]
        values, indices = np.hstack([np.zeros_like(values), values]), np.hstack([copies, indices])
        return np.take_along_axis(values, kept, 1), np.take_along_axis(indices, kept, 1)


def _products(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", a, b))


def _squares(first: Floats, second: Floats, last: Floats, scale: Any, room: Floats) -> RowBlock:
    """Return the squares of scaled points, once they are moved to be positive."""
    points = np.column_stack([first, second, last])
    points /= scale
    points += 1.01 * np.concatenate([room, room, [0.01]])
    return DenseBlock(np.square(points, out=points), RAW, "X")


class GroupTable:
    """The means of y, log y and y . log y in groups of rows, packed for rows that are `like`."""

    def __init__(self, a: Floats, m: Floats, own: Floats, like: RowBlock) -> None:
        self._table: _backend.search.SparseTable | _backend.search.DenseTable
        if like.stays_sparse:
            background = SparseBlock.from_rows(like).csr.background
            self._table = _backend.search.SparseTable(a, background, JEFFREYS.name, 0.0)
            if background is not None:  # sparse rows have their logs over it
                m, own = m - np.log(background), own - (a * np.log(background)).sum(axis=1)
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
