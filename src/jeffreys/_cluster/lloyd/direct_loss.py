"""How far labeled rows are from their own centers, by the direct formula."""

import operator

import numpy as np

from jeffreys._data import Dataset, RowBlock
from jeffreys._metrics import Metric
from jeffreys._utils.types import Floats


def own_divergences(rows: RowBlock, centers: Floats, metric: Metric) -> Floats:
    assert rows.labels is not None
    return np.where(rows.has_weight(), rows.divergences_to(centers, rows.labels, metric.name), 0.0)


def direct_loss(rows: RowBlock, centers: Floats, metric: Metric) -> float:
    values = own_divergences(rows, centers, metric)
    return float(np.sum(values if rows.weights is None else values * rows.weights))


def cluster_losses(rows: RowBlock, centers: Floats, metric: Metric) -> Floats:
    values = own_divergences(rows, centers, metric)
    values = values if rows.weights is None else values * rows.weights
    return np.bincount(np.asarray(rows.labels), values, len(centers)).astype(np.float64)


def total_loss(labeled: Dataset, centers: Floats, metric: Metric) -> float:
    shared = centers, metric
    return float(labeled.reduce(direct_loss, operator.add, *shared, result_size=centers.size))
