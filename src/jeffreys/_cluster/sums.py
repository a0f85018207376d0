"""The running sums of clusters, from which their centres and losses follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._utils.types import Floats, Labels


@dataclass(frozen=True)
class ClusterSums:
    """Weighted sums over each cluster's prepared rows y. Unlike GroupSums, rows can leave them.

    A row of `packed` is [sum w y | sum w log y | sum w | sum w y . log y]. The kernels and stored
    mini-batch models use that layout; all else uses the names below.
    """

    packed: Floats

    @classmethod
    def zeros(cls, k: int, d: int) -> Self:
        return cls(np.zeros((k, 2 * d + 2)))

    @classmethod
    def of_rows(cls, rows: RowBlock, k: int) -> Self:
        """Add up rows by their labels."""
        assert rows.labels is not None
        sums = cls.zeros(k, rows.d)
        sums.move(rows, np.full(rows.n, -1, np.int32), rows.labels)
        return sums

    @property
    def d(self) -> int:
        return int(self.packed.shape[1]) // 2 - 1

    @property
    def values(self) -> Floats:
        return self.packed[:, : self.d]

    @property
    def logs(self) -> Floats:
        return self.packed[:, self.d : -2]

    @property
    def weights(self) -> Floats:
        return self.packed[:, -2]

    def move(self, rows: RowBlock, old: Labels, new: Labels) -> int:
        """Move rows between clusters, in place; -1 is none. Return how many with weight moved."""
        return rows.move(old, new, self.packed)

    def __add__(self, other: "ClusterSums") -> "ClusterSums":
        return ClusterSums(self.packed + other.packed)

    def __iadd__(self, other: "ClusterSums") -> Self:
        np.add(self.packed, other.packed, out=self.packed)
        return self

    @np.errstate(under="ignore")
    def scaled(self, factor: float) -> "ClusterSums":
        return ClusterSums(self.packed * factor)

    @np.errstate(under="ignore")
    def shifted(self, exponent: int) -> "ClusterSums":
        """Multiply by 2**exponent, which may itself be beyond float64."""
        return ClusterSums(np.ldexp(self.packed, exponent))

    @np.errstate(all="ignore")
    def means(self) -> tuple[Floats, Floats]:
        """Return the mean and the mean log. A cluster with no weight gets ones and zeros."""
        a, m = self.values / self.weights[:, None], self.logs / self.weights[:, None]
        if (empty := self.weights <= 0).any():
            a[empty], m[empty] = 1, 0
        return a, m

    def losses(self, centres: Floats) -> tuple[Floats, float]:
        """Return each cluster's loss, and the size of the terms that cancel in their sum."""
        losses = np.empty(len(centres))
        return losses, _backend.dense_sums.losses_from_sums(self.packed, centres, losses)
