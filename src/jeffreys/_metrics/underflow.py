"""What J and KL lose where the share of a logit underflows, so that it can be put back.

The kernels see a share of at least 5e-324, whose log is too high by what `RowBlock.lost_logs`
returns. Such a share adds nothing itself. But its log is multiplied by the other side's share.
"""

from typing import NamedTuple, Self

import numpy as np

from jeffreys._data import RowBlock
from jeffreys._metrics.base import Metric
from jeffreys._utils.floating import MIN_SAFE
from jeffreys._utils.types import Floats


class Underflow(NamedTuple):
    """One side of a divergence."""

    rows: RowBlock
    lost: Floats | None

    @classmethod
    def of(cls, rows: RowBlock, metric: Metric) -> Self:
        return cls(rows, None if metric.finite else rows.lost_logs())

    def _shares(self) -> Floats:
        shares = self.rows.prepared()
        shares[shares < MIN_SAFE] = 0
        return shares

    def add_to_paired(self, other: "Underflow", metric: Metric, out: Floats) -> None:
        """Correct the divergence from each row to the other side's row of the same number."""
        if other.lost is not None:
            out += np.vecdot(self._shares(), other.lost)
        if self.lost is not None and metric.symmetric:
            out += np.vecdot(self.lost, other._shares())

    def add_to_all_pairs(self, other: "Underflow", metric: Metric, out: Floats) -> None:
        if other.lost is not None:
            out += self._shares() @ other.lost.T
        if self.lost is not None and metric.symmetric:
            for part in other.rows.small_blocks():
                shares = other._replace(rows=part)._shares()
                out[:, part.span(other.rows.start)] += self.lost @ shares.T
