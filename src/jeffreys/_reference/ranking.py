"""From estimates of J with margins to reported values and nearest centers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jeffreys._utils.types import Array, Floats, Labels


class PairEstimates(NamedTuple):
    values: Floats  # (n, k)
    margins: Floats
    infinite: Array
    direct: Callable[[Array, Array], Floats]  # of pairs (row, center)
    d: int

    @classmethod
    def unknown(
        cls, shape: tuple[int, int], direct: Callable[[Array, Array], Floats], d: int
    ) -> "PairEstimates":
        """Leave every pair to the direct formula."""
        return cls(np.zeros(shape), np.full(shape, np.inf), np.zeros(shape, bool), direct, d)

    def settle(self, wanted: Array) -> Floats:
        """Return the values, with the direct formula's where `wanted`."""
        values = np.where(self.infinite, np.inf, self.values)
        rows, centers = np.nonzero(wanted & ~self.infinite)
        step = max(2**18 // self.d, 1)
        for first in range(0, len(rows), step):
            pairs = rows[first : first + step], centers[first : first + step]
            values[pairs] = self.direct(*pairs)
        return values

    def reported(self, wanted: Array | bool = True) -> Floats:
        return self.settle(wanted & ~(self.margins < 1e-10 * self.values))

    def nearest(self, count: int, indices: Labels, out: Floats | None) -> None:
        high = np.where(
            np.isfinite(self.values) & ~self.infinite, self.values + self.margins, np.inf
        )
        reach = np.partition(high, count - 1, axis=1)[:, count - 1, None]
        contends = ~(self.values - self.margins > reach) | (high == np.inf)
        unsure = contends.sum(axis=1, keepdims=True) > 1 if out is None else True
        values = np.where(contends, self.settle(contends & unsure), np.inf)
        order = values.argmin(axis=1)[:, None] if count == 1 else values.argsort(kind="stable")
        indices[:] = order[:, :count].reshape(indices.shape)
        if out is not None:
            out[:] = np.take_along_axis(values, order[:, :count], axis=1)


def margins(
    terms: Array | int, rows: tuple[Floats, Floats], centers: tuple[Floats, Floats]
) -> Floats:
    """Bound the rounding of a sum of `terms` products, from each side's (total, largest |log|)."""
    size = np.add.outer(rows[0], centers[0]) * np.add.outer(rows[1], centers[1])
    return np.asarray(size * (terms + 32) * 2.0**-51 + 1e-305)
