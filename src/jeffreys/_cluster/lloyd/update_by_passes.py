"""The update step under Jensen-Shannon, whose loss and centroid need a pass over the rows."""

import math
from collections.abc import Callable

import numpy as np

from jeffreys._cluster.fit_data import FitData, representable
from jeffreys._data import Dataset
from jeffreys._metrics import KL
from jeffreys._sums.clusters import ClusterSums
from jeffreys._sums.groups import GroupSums
from jeffreys._sums.mixtures import LEAST, SETTLED, MixtureSums, converged
from jeffreys._utils.types import Array, Floats

SETTLED_FLOAT32 = 1e-4  # its square is lost in rounding to float32


class MixtureUpdate:
    """One pass an iteration gives both the loss and a step. It skips clusters that are at rest."""

    stepwise = True

    def __init__(self, data: FitData, k: int, labelled: Callable[[Dataset], Dataset]) -> None:
        self._data, self._labelled = data, labelled
        self._settled = SETTLED if data.dtype == np.float64 else SETTLED_FLOAT32
        self._found = MixtureSums(np.zeros((k, 3, data.dataset.d)), np.zeros(k))
        self._found_at, self._moving = np.zeros((k, data.dataset.d)), np.zeros(k, bool)

    def _groups(self, sums: ClusterSums) -> tuple[Dataset, GroupSums]:
        return self._labelled(self._data.dataset), GroupSums.of_weights(sums.weights)

    def observe(self, sums: ClusterSums, centres: Floats, changed: Array) -> None:
        stale = changed | (centres != self._found_at).any(axis=1)
        self._found_at, self._moving = centres, (self._moving | changed) & (sums.weights > 0)
        if stale.any():
            fresh = MixtureSums.at(*self._groups(sums), centres, stale)
            for kept, new in zip(self._found, fresh, strict=True):
                kept[stale] = new[stale]

    @np.errstate(under="ignore")
    def losses(self, sums: ClusterSums, centres: Floats) -> tuple[Floats, float]:
        # 2 JS(y, c) = KL(y : c) + y - c + log(2) (y + c) - (y + c) log(1 + y / c)
        kl, size = sums.losses(np.maximum(centres, LEAST), KL)
        rows, own = sums.values.sum(axis=1), sums.weights * centres.sum(axis=1)
        rest = (rows - own) + math.log(2) * (rows + own) - sums.weights * self._found.mixed
        return (kl + rest) / 2, size

    def centres(self, sums: ClusterSums, centres: Floats, changed: Array, fully: bool) -> Floats:
        centres, self._moving = self._found.step(centres, self._moving, self._settled, not fully)
        if fully and self._moving.any():
            centres = converged(*self._groups(sums), centres, self._moving, self._settled)
            self._moving[:] = False
        return representable(centres, self._data.dtype)
