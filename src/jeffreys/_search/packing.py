"""Rows of any kind and size, as the float32 kernels of the start take them."""

import math
from typing import NamedTuple, Self

from jeffreys._data import RAW, Preprocessing, RowBlock, RowStats
from jeffreys._utils.types import Array

USUAL_TOTALS = 1e-6, 1e12  # of the largest row


class Scale(NamedTuple):
    """A factor that brings prepared rows into float32's range. It changes no ranking."""

    factor: float
    least: float  # of the scaled values
    most: float  # of their totals

    @classmethod
    def of(cls, stats: RowStats, preprocessing: Preprocessing) -> Self:
        least, most = stats.prepared_range(preprocessing)
        if USUAL_TOTALS[0] <= most <= USUAL_TOTALS[1]:
            return cls(1.0, least, most)
        factor = math.ldexp(1.0, min(-math.frexp(most)[1], 1023))
        return cls(factor, least * factor, most * factor)

    def applied(self, rows: RowBlock) -> tuple[Array, Preprocessing]:
        """Return dense values, and the steps that prepare them. Usual dense rows are not copied."""
        if self.factor == 1:
            return rows.raw(), rows.preprocessing
        return rows.prepared() * self.factor, RAW
