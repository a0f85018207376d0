"""How many centers a cluster's list must have. It is measured on a few rows."""

from typing import NamedTuple, Self

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._data import RowBlock
from jeffreys._search import nearest_others
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats

PROBED_ROWS = 400
LENGTHS = 16, 24, 32, 48, 64, 96  # rows that fill more dimensions need longer ones
MAX_TRAVELING = 32
# The shares of the rows whose second nearest center must be on the list of their nearest.
TO_TRAVEL, TO_SETTLE = 0.9, 0.99


class Lengths(NamedTuple):
    traveling: int
    settling: int | None  # None if no list is long enough

    @classmethod
    def measured(cls, rows: RowBlock, centers: Floats, data: FitData, pool: Pool) -> Self:
        k, probes = len(centers), rows[np.arange(0, rows.n, max(rows.n // PROBED_ROWS, 1))]
        if k <= LENGTHS[0]:
            return cls(k, k)
        two = data.searcher(probes, k, pool).indices(centers, 2)
        listed = nearest_others(centers, LENGTHS[-1], data.metric, pool, two[:, 0])
        covered = np.mean(listed == two[:, 1:], axis=0).cumsum()
        lengths = [(length, covered[length - 1]) for length in LENGTHS if length < k]
        traveling = next((length for length, share in lengths if share >= TO_TRAVEL), k)
        settling = next((length for length, share in lengths if share >= TO_SETTLE), k)
        # One list of all the centers spares sorting the rows.
        settling = k if k <= 1.5 * settling else settling
        longest = 1.5 * LENGTHS[-1]
        return cls(min(traveling, MAX_TRAVELING), settling if settling <= longest else None)
