"""The running sums of clusters, from which their centers and losses follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._utils.threads import Pool, even_spans
from jeffreys._utils.types import Array, Floats, Labels

MIN_TASK_VALUES = 2**17  # less work does not repay a thread
MAX_TASK_VALUES = 2**22  # tasks stay short, so that Ctrl-C is seen promptly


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
        numbers = np.flatnonzero(rows.has_weight())
        return cls.zeros(k, rows.d, roots).moved(rows, numbers, None, rows.labels[numbers])

    def moved(self, rows: RowBlock, numbers: Array, old: Labels | None, new: Labels) -> Self:
        """Let some rows with weight join clusters and leave `old` ones, in place; -1 is none."""
        old = np.full(len(numbers), -1, np.int32) if old is None else old
        rows.move(numbers.astype(np.int64, copy=False), old, new, self.packed, self.roots)
        return self

    def move_by_cluster(
        self, rows: RowBlock, numbers: Array, old: Labels, new: Labels, pool: Pool
    ) -> None:
        """As `moved`. Each task has its own clusters, so threads need no sums of their own."""
        if len(numbers) * rows.d <= 2 * MIN_TASK_VALUES:
            self.moved(rows, numbers, old, new)
            return
        # Each row makes two events: it joins one cluster, and leaves another.
        clusters = np.concatenate([new, old])
        events, starts = _backend.search.sort_by_label(clusters, len(self.packed))

        def move(span: tuple[int, int]) -> None:
            first, last = span
            some = events[starts[first] : starts[last]]
            places = clusters[some] - first
            joins = some < len(numbers)
            left = np.where(joins, -1, places)
            joined = np.where(joins, places, -1)
            part = ClusterSums(self.packed[first:last], self.roots)
            part.moved(rows, numbers.take(some, mode="wrap"), left, joined)

        size = np.clip(len(events) * rows.d / 4, MIN_TASK_VALUES, MAX_TASK_VALUES) / rows.d
        pool.run(move, even_spans(starts[1:], size))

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
