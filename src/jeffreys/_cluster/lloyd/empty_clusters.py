"""How far labelled rows are from their own centres: all together, and the farthest of them."""

import operator
from typing import NamedTuple

import numpy as np

from jeffreys._data import Dataset, RowBlock
from jeffreys._metrics import Metric
from jeffreys._utils.arrays import SMALLEST
from jeffreys._utils.types import Array, Floats


def _own_divergences(rows: RowBlock, centres: Floats, metric: Metric) -> Floats:
    assert rows.labels is not None
    return np.where(rows.has_weight(), rows.divergences_to(centres, rows.labels, metric.name), 0.0)


@np.errstate(under="ignore")
def direct_loss(rows: RowBlock, centres: Floats, metric: Metric) -> float:
    values = _own_divergences(rows, centres, metric)
    return float(np.sum(values if rows.weights is None else values * rows.weights))


def total_loss(labelled: Dataset, centres: Floats, metric: Metric) -> float:
    shared = centres, metric
    return float(labelled.reduce(direct_loss, operator.add, *shared, result_size=centres.size))


class FarthestRows(NamedTuple):
    """Up to `most` prepared rows, farthest from their centres first.

    Of rows that are equally far only the first is kept, so none is a copy of another.
    """

    values: Floats
    rows: Floats
    most: int

    @classmethod
    def of(cls, labelled: Dataset, centres: Floats, most: int, metric: Metric) -> "FarthestRows":
        return labelled.reduce(cls.of_rows, cls.merge, centres, most, metric)

    @classmethod
    def of_rows(cls, rows: RowBlock, centres: Floats, most: int, metric: Metric) -> "FarthestRows":
        values = _own_divergences(rows, centres, metric)
        # A row that differs from its centre by rounding alone is no reason for a new cluster.
        rounding = 1e-13 if rows.dtype.char == "f" else 1e-24
        values[values <= rounding * centres.sum(axis=1)[rows.labels]] = 0
        order = _largest_distinct(values, most)
        return cls(values[order], rows[order].prepared(), most)

    def merge(self, other: "FarthestRows") -> "FarthestRows":
        values, rows = np.hstack([self.values, other.values]), np.vstack([self.rows, other.rows])
        order = _largest_distinct(values, self.most)
        return FarthestRows(values[order], rows[order], self.most)


def _largest_distinct(values: Floats, most: int) -> Array:
    """Return the first places of the `most` largest positive values."""
    # To sort them all is slow, and needed only if the largest have many copies.
    for count in min(16 * most, len(values)), len(values):
        least = np.partition(values, -count)[-count] if count else 0
        places = np.flatnonzero(values >= max(least, SMALLEST))
        order = places[np.unique(-values[places], return_index=True)[1][:most]]
        if len(order) == most:
            break
    return order
