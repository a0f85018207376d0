"""The assignment step: each row gets its nearest center, wherever the rows live."""

import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import Dataset, DistributedDataset, LocalDataset, RowBlock, RowStats
from jeffreys._kmeans.problem import FitData, KMeansOptions
from jeffreys._metrics import Metric
from jeffreys._search import Changes, LabelTracker, Searcher, parts_for_sums
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels


class Assignment(Protocol):
    def assign(self, centers: Floats) -> tuple[ClusterSums, Array]:
        """Give each row its nearest center. Return the sums, and mark those that changed."""

    def labels(self) -> Any:
        """Return the labels of the last `assign`."""

    def labeled(self) -> Dataset:
        """Return the rows with those labels, for use before the next `assign`."""


def assignment_for(data: FitData, options: KMeansOptions, pool: Pool) -> Assignment:
    k, exhaustive = options.k, options.exhaustive
    if isinstance(data.dataset, LocalDataset):
        return LocalAssignment(
            data.searcher(data.dataset.rows, k, pool, exhaustive), once=not options.max_iter
        )
    if isinstance(data.dataset, DistributedDataset):
        return DaskAssignment(data, exhaustive)
    return StoredAssignment(data, exhaustive)


@dataclass
class RunningSums:
    """Taking rows out of a sum leaves behind the rounding of its largest size, or *peak*."""

    sums: ClusterSums
    peaks: Floats  # of each cluster's sums of values (or roots), and of its weight

    @classmethod
    def zeros(cls, k: int, d: int, roots: bool) -> Self:
        return cls(ClusterSums.zeros(k, d, roots), np.zeros((k, d + 1)))

    @property
    def nbytes(self) -> int:
        return self.sums.packed.nbytes + self.peaks.nbytes

    def copy(self) -> "RunningSums":
        return RunningSums(ClusterSums(self.sums.packed.copy(), self.sums.roots), self.peaks.copy())

    def recompute_shrunken(
        self, rows: RowBlock, labels: Labels, shrinkage: float, pool: Pool
    ) -> None:
        """Add up afresh the clusters that have a sum this many times below its peak."""
        clusters, roots = np.empty(len(self.peaks), bool), self.sums.roots
        _backend.sums.shrunken(self.sums.packed, self.peaks, 1 / shrinkage, clusters, roots)
        if not clusters.any():
            return
        count, places = int(clusters.sum()), np.cumsum(clusters, dtype=np.int32) - 1

        def of_part(part: RowBlock) -> ClusterSums:
            own = labels[part.span(rows.start)]
            numbers = np.flatnonzero(clusters[own] & part.has_weight())
            return ClusterSums.zeros(count, rows.d, roots).moved(
                part, numbers, None, places[own[numbers]]
            )

        total = reduce(operator.iadd, pool.map(of_part, parts_for_sums(rows, len(clusters))))
        self.sums.packed[clusters] = total.packed
        watched = total.logs if roots else total.values
        self.peaks[clusters, :-1], self.peaks[clusters, -1] = watched, total.weights


MAX_SHRINKAGE = 256  # a sum that falls this far below its peak has lost 8 bits, and is redone


@dataclass
class Membership:
    """The clusters of some rows, and their sums, as one iteration leaves them for the next."""

    tracker: LabelTracker
    running: RunningSums
    version: int = 0  # the labels that have changed so far

    @classmethod
    def empty(cls, searcher: Searcher) -> Self:
        running = RunningSums.zeros(searcher.k, searcher.rows.d, searcher.metric.sums_roots)
        return cls(LabelTracker.of_size(searcher.rows.n), running)

    @property
    def nbytes(self) -> int:
        return self.tracker.nbytes + self.running.nbytes

    def successor(self) -> "Membership":
        """Return one to assign next. This one stays valid."""
        return Membership(self.tracker.successor(), self.running.copy(), self.version)

    def assign(self, searcher: Searcher, centers: Floats) -> Array:
        """Give each row its nearest center, and mark the clusters whose sums changed."""
        k, total = searcher.k, self.running.sums
        changed = np.full(k, self.version == 0)

        def sum_up(changes: Changes) -> tuple[Changes, ClusterSums | None]:
            rows, numbers, old, new, _ = changes
            # So few rows cost less than sums of their own, and round no worse.
            if len(numbers) * rows.row_cost <= k * rows.d / 2:
                return changes, None
            return changes, ClusterSums.zeros(k, rows.d, total.roots).moved(rows, numbers, old, new)

        for changes, sums in searcher.relabel(self.tracker, centers, sum_up):
            rows, numbers, old, new, clusters = changes
            changed |= clusters
            self.version += len(numbers)
            if sums is not None:
                total += sums
            elif len(numbers):
                total.moved(rows, numbers, old, new)
        self.running.recompute_shrunken(
            searcher.rows, self.tracker.labels, MAX_SHRINKAGE, searcher.pool
        )
        return changed


class LocalAssignment:
    def __init__(self, searcher: Searcher, once: bool = False) -> None:
        self._searcher, self._members = searcher, Membership.empty(searcher)
        self._members.tracker.once = once

    def labels(self) -> Labels:
        return self._members.tracker.labels

    def labeled(self) -> Dataset:
        return LocalDataset(self._searcher.rows, self._searcher.pool).with_labels(self.labels())

    def assign(self, centers: Floats) -> tuple[ClusterSums, Array]:
        changed = self._members.assign(self._searcher, centers)
        return self._members.running.sums, changed


MAX_STEPS = 16


class Assigned(NamedTuple):
    sums: ClusterSums
    changes: int  # of labels. It shows whether they repeat, without sending them

    def merge(self, other: "Assigned") -> "Assigned":
        return Assigned(self.sums + other.sums, self.changes + other.changes)


class StoredAssignment:
    """Of rows that are read again for each pass, only the labels are kept."""

    def __init__(self, data: FitData, exhaustive: bool) -> None:
        self._data, self._exhaustive = data, exhaustive
        self._labels = np.full(data.dataset.n, -1, np.int32)

    def assign(self, centers: Floats) -> tuple[ClusterSums, Array]:
        sums, changes = self._data.dataset.reduce(
            self._assign, Assigned.merge, centers, result_size=centers.size
        )
        return sums, np.full(len(centers), changes > 0)

    def _assign(self, rows: RowBlock, centers: Floats) -> Assigned:
        settings = self._data.stats, self._exhaustive, self._data.metric
        old, new = self._labels[rows.span()], label_rows(rows, Pool(1), centers, *settings)
        changes, old[:] = int(np.count_nonzero((old != new) & rows.has_weight())), new
        roots = self._data.metric.sums_roots
        return Assigned(ClusterSums.of_rows(rows.replace(labels=new), len(centers), roots), changes)

    def labels(self) -> Labels:
        return self._labels

    def labeled(self) -> Dataset:
        return self._data.dataset.with_labels(self._labels)


class DaskAssignment:
    """A block's `Membership` stays on its worker for the next pass.

    A cluster keeps all the centers that led to it, so now and then it is made afresh.
    """

    def __init__(self, data: FitData, exhaustive: bool) -> None:
        assert isinstance(data.dataset, DistributedDataset)
        self._dataset = data.dataset
        self._settings = data.stats, exhaustive, data.metric
        self._changes, self._states, self._steps = 0, None, 0

    def assign(self, centers: Floats) -> tuple[ClusterSums, Array]:
        previous, self._centers, digest = self._changes, centers, None
        if self._steps >= MAX_STEPS and self._dataset.remembers_steps(self._states):
            digest, self._states, self._steps = self._digest(), None, 0
        (sums, self._changes), self._states = self._dataset.advance(
            _assign, Assigned.merge, self._states, centers, *self._settings
        )
        self._steps += 1
        changed = self._changes != previous if digest is None else digest != self._digest()
        return sums, np.full(len(centers), changed)

    def _digest(self) -> list[bytes]:
        return self.labeled().reduce(_digest, operator.add)

    def labels(self) -> Any:
        return self._dataset.map(label_rows, self._centers, *self._settings, dtype=np.int32)

    def labeled(self) -> Dataset:
        return self._dataset.with_labels_from(self._states, operator.attrgetter("tracker.labels"))


def label_rows(
    rows: RowBlock, pool: Pool, centers: Floats, stats: RowStats, exhaustive: bool, metric: Metric
) -> Labels:
    searcher = Searcher(rows, stats, len(centers), pool, exhaustive=exhaustive, metric=metric)
    return searcher.labels(centers)


def _digest(rows: RowBlock) -> list[bytes]:
    import hashlib  # slow to import

    assert rows.labels is not None
    return [hashlib.blake2b(rows.labels[rows.has_weight()].tobytes()).digest()]


def _assign(
    rows: RowBlock,
    state: Membership | None,
    centers: Floats,
    stats: RowStats,
    exhaustive: bool,
    metric: Metric,
) -> tuple[Assigned, Membership]:
    searcher = Searcher(rows, stats, len(centers), Pool(1), exhaustive=exhaustive, metric=metric)
    # A task may be run again from the same state, so that one must not change.
    state = Membership.empty(searcher) if state is None else state.successor()
    state.assign(searcher, centers)
    return Assigned(state.running.sums, state.version), state
