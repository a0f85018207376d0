"""The rows that are farthest from their centres, to which those of empty clusters move."""

from typing import NamedTuple

import numpy as np

from jeffreys._cluster.lloyd.direct_loss import own_divergences
from jeffreys._data import Dataset, RowBlock
from jeffreys._metrics import Metric
from jeffreys._utils.arrays import SMALLEST
from jeffreys._utils.types import Array, Floats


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
        values = own_divergences(rows, centres, metric)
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
