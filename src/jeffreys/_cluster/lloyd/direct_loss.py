"""How far labelled rows are from their own centres, by the direct formula."""

import operator

import numpy as np

from jeffreys._data import Dataset, RowBlock
from jeffreys._metrics import Metric
from jeffreys._utils.floating import ignoring
from jeffreys._utils.types import Floats


def own_divergences(rows: RowBlock, centres: Floats, metric: Metric) -> Floats:
    assert rows.labels is not None
    return np.where(rows.has_weight(), rows.divergences_to(centres, rows.labels, metric.name), 0.0)


@ignoring("under")
def direct_loss(rows: RowBlock, centres: Floats, metric: Metric) -> float:
    values = own_divergences(rows, centres, metric)
    return float(np.sum(values if rows.weights is None else values * rows.weights))


@ignoring("under")
def cluster_losses(rows: RowBlock, centres: Floats, metric: Metric) -> Floats:
    values = own_divergences(rows, centres, metric)
    values = values if rows.weights is None else values * rows.weights
    return np.bincount(np.asarray(rows.labels), values, len(centres)).astype(np.float64)


def total_loss(labelled: Dataset, centres: Floats, metric: Metric) -> float:
    shared = centres, metric
    return float(labelled.reduce(direct_loss, operator.add, *shared, result_size=centres.size))
