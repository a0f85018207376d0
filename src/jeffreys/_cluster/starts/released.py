"""What seeded fits under J must go on doing, on files and Dask, to keep their released results.

Nothing else is a reason for these rules, so no other metric follows them.
"""

from typing import NamedTuple

import numpy as np

from jeffreys._centroid.loss import mean_losses
from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.starts.coreset import CoresetSampler
from jeffreys._cluster.starts.problem import FEW_ROWS
from jeffreys._data import DistributedDataset, RowBlock
from jeffreys._metrics import JEFFREYS
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats, Labels


def samples_few_rows(data: FitData) -> bool:
    """Tell whether the rows are sampled, though they are few: those of a bare Dask array are."""
    bare = isinstance(data.dataset, DistributedDataset) and not data.dataset.wrapped
    return data.metric == JEFFREYS and bare and data.dataset.n <= FEW_ROWS


def sampler(data: FitData) -> CoresetSampler | None:
    """Return one that favours the rows far from their centroid, and draws block by block."""
    if data.metric != JEFFREYS:
        return None
    sums, normalize = JEFFREYS.group_sums(data.dataset), data.dataset.preprocessing.normalize
    centre = JEFFREYS.centres_of_means(*sums.means(), normalize, Pool(1))
    loss = float(mean_losses(data.dataset, sums, centre)[0])
    total = float(np.ldexp(sums.high[0, -1], int(sums.exponent[0, 0])))
    return CoresetSampler(total, OneCluster(centre) if loss else None, loss, np.ones(1), _by_block)


class OneCluster(NamedTuple):
    centre: Floats

    def descend(self, rows: RowBlock, pool: Pool) -> tuple[Floats, Labels]:
        labels = np.zeros(rows.n, np.int32)
        return rows.divergences_to(self.centre, labels, JEFFREYS.name), labels


def _by_block(seed: int, start: int, n: int) -> Floats:
    return np.random.default_rng([seed, start]).random(n)
