"""The running sums of clusters, from which their centers and losses follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._utils.types import Array, Floats, Labels


@dataclass(frozen=True)
class ClusterSums:
    """Weighted sums over each cluster's prepared rows y. Unlike GroupSums, rows can leave them.

    A row of `packed` is [sum w y | sum w log y | sum w | sum w y . log y]. The kernels and stored
    mini-batch models use that layout; all else uses the names below. With `roots`, it is
    [rows with y > 0 | sum w sqrt(y) | sum w | sum w sqrt(y) . sqrt(y)].
    """

    packed: Floats
    roots: bool

    @classmethod
    def zeros(cls, k: int, d: int, roots: bool) -> Self:
        return cls(np.zeros((k, 2 * d + 2)), roots)

    @classmethod
    def of_rows(cls, rows: RowBlock, k: int, roots: bool) -> Self:
        """Add up rows by their labels."""
        assert rows.labels is not None
        sums = cls.zeros(k, rows.d, roots)
        sums.move(rows, None, rows.labels)
        return sums

    def move(
        self, rows: RowBlock, old: Labels | None, new: Labels, only: Array | None = None
    ) -> Array:
        """Move the rows with weight from their old clusters to their new ones; -1 is none.

        `old` becomes equal to `new`. Without it, `only` may mark the clusters that rows join.
        Return marks on the clusters that have changed.
        """
        changed = np.zeros(len(self.packed), bool)
        for window in rows.windows():
            span = window.span(rows.start)
            own = None if old is None else old[span]
            changed |= window.move(own, new[span], only, self.packed, self.roots)
        return changed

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

    @property
    def own(self) -> Floats:
        return self.packed[:, -1]

    def mass(self) -> float:
        """Return the weighted sum of all the rows' totals."""
        return float((self.own if self.roots else self.values).sum())

    def __getitem__(self, clusters: Array) -> "ClusterSums":
        return ClusterSums(self.packed[clusters], self.roots)

    def __add__(self, other: "ClusterSums") -> "ClusterSums":
        return ClusterSums(self.packed + other.packed, self.roots)

    def __iadd__(self, other: "ClusterSums") -> Self:
        np.add(self.packed, other.packed, out=self.packed)
        return self

    def scaled(self, factor: float) -> "ClusterSums":
        return ClusterSums(self.packed * factor, self.roots)

    def shifted(self, exponent: int) -> "ClusterSums":
        """Multiply by 2**exponent, which may itself be beyond float64."""
        return ClusterSums(np.ldexp(self.packed, exponent), self.roots)

    def means(self) -> tuple[Floats, Floats]:
        """Return the mean and the mean log. A cluster with no weight gets ones and zeros."""
        a, m = np.empty((2, len(self.packed), self.d))
        _backend.sums.cluster_means(self.packed, a, m)
        return a, m

    def losses(self, centers: Floats, metric: str) -> tuple[Floats, float]:
        """Return each cluster's loss, and the size of the terms that cancel in their sum."""
        losses = np.empty(len(centers))
        return losses, _backend.sums.losses(self.packed, centers, metric, losses)
