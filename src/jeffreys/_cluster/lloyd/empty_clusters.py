"""The rows that are farthest from their centers, to which those of empty clusters move."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jeffreys._cluster.lloyd.direct_loss import own_divergences
from jeffreys._data import Dataset, RowBlock
from jeffreys._metrics import Metric
from jeffreys._utils.arrays import SMALLEST
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats

PLAIN_ROUNDS = 2  # of refills, before the rows themselves are compared; small_fit.pxi has it too


class FarthestRows(NamedTuple):
    """Up to `most` prepared rows, farthest from their centers first. None is a copy of another.

    Of rows that are equally far only the first is kept, unless they are `compared`.
    """

    values: Floats
    rows: Floats
    most: int
    compared: bool

    @classmethod
    def of(
        cls, labeled: Dataset, centers: Floats, most: int, metric: Metric, round: int
    ) -> "FarthestRows":
        return labeled.reduce(cls.of_rows, cls.merge, centers, most, metric, round >= PLAIN_ROUNDS)

    @classmethod
    def of_rows(
        cls, rows: RowBlock, centers: Floats, most: int, metric: Metric, compared: bool
    ) -> "FarthestRows":
        values = own_divergences(rows, centers, metric)
        # A row that differs from its center by rounding alone is no reason for a new cluster.
        rounding = 1e-13 if rows.dtype.char == "f" else 1e-24
        values[values <= rounding * centers.sum(axis=1)[rows.labels]] = 0
        if compared:
            order = _largest_rows(values, lambda some: rows[some].prepared(), rows.d, most)
        else:
            order = _largest_distinct(values, most)
        return cls(values[order], rows[order].prepared(), most, compared)

    def merge(self, other: "FarthestRows") -> "FarthestRows":
        values, rows = np.hstack([self.values, other.values]), np.vstack([self.rows, other.rows])
        if self.compared:
            order = _largest_rows(values, rows.__getitem__, rows.shape[1], self.most)
        else:
            order = _largest_distinct(values, self.most)
        return self._replace(values=values[order], rows=rows[order])


def _largest_rows(values: Floats, rows: Callable[[Array], Floats], d: int, most: int) -> Array:
    """Return the first places of the `most` distinct rows that have the largest positive values."""
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(values > 0)]
    firsts: dict[bytes, int] = {}
    for first, last in cut(len(order), 2**16 / d) if len(order) else ():
        for place, row in zip(order[first:last].tolist(), rows(order[first:last]), strict=True):
            firsts.setdefault(row.tobytes(), place)
        if len(firsts) >= most:
            break
    return np.array([*firsts.values()][:most], np.intp)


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
