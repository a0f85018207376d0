"""The assignment step of a restricted iteration, wherever the rows live."""

import operator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd.running_sums import RunningSums
from jeffreys._data import Dataset, DistributedDataset, LocalDataset, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search import RestrictedSearcher, Round, RowStates
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array

MAX_SHRINKAGE = 2**20  # what is left of a sum is still far finer than float32


class Relabeled(NamedTuple):
    sums: ClusterSums
    changed: Array  # marks the clusters that rows have joined or left

    def merge(self, other: "Relabeled") -> "Relabeled":
        return Relabeled(self.sums + other.sums, self.changed | other.changed)


class RestrictedAssignment(Protocol):
    def assign(self, now: Round) -> Relabeled: ...

    def labeled(self) -> Dataset:
        """Return the rows with their latest labels."""


def assignment_for(data: FitData, k: int, pool: Pool) -> RestrictedAssignment:
    if isinstance(data.dataset, LocalDataset):
        return InMemory(RestrictedSearcher(data.dataset.rows, data.stats, k, pool, data.metric))
    if isinstance(data.dataset, DistributedDataset):
        return OnWorkers(data.dataset, data.stats, data.metric)
    return OnDisk(data, k)


@dataclass
class Members:
    """What some rows keep from one iteration to the next."""

    states: RowStates
    running: RunningSums

    @classmethod
    def empty(cls, searcher: RestrictedSearcher) -> Self:
        running = RunningSums.zeros(searcher.k, searcher.rows.d, searcher.metric.sums_roots)
        return cls(RowStates.unplaced(searcher.rows.n, searcher.k), running)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.states) + self.running.nbytes

    def copy(self) -> "Members":
        return Members(RowStates(*map(np.copy, self.states)), self.running.copy())

    def assign(self, searcher: RestrictedSearcher, now: Round) -> Relabeled:
        sums, changed, pool = self.running.sums, np.zeros(searcher.k, bool), searcher.pool
        for changes in searcher.relabel(self.states, now):
            sums.move_by_cluster(changes.rows, changes.numbers, changes.old, changes.new, pool)
            changed |= changes.clusters
        self.running.recompute_shrunken(searcher.rows, self.states.labels, MAX_SHRINKAGE, pool)
        return Relabeled(sums, changed)


class InMemory:
    def __init__(self, searcher: RestrictedSearcher) -> None:
        self._searcher, self._members = searcher, Members.empty(searcher)

    def assign(self, now: Round) -> Relabeled:
        return self._members.assign(self._searcher, now)

    def labeled(self) -> Dataset:
        rows = LocalDataset(self._searcher.rows, self._searcher.pool)
        return rows.with_labels(self._members.states.labels)


class OnDisk:
    """Each pass reads the rows anyway, so it makes the sums afresh."""

    def __init__(self, data: FitData, k: int) -> None:
        self._dataset, self._stats, self._metric = data.dataset, data.stats, data.metric
        self._states = RowStates.unplaced(data.dataset.n, k)

    def assign(self, now: Round) -> Relabeled:
        size = now.centers.size
        return self._dataset.reduce(self._assign, Relabeled.merge, now, result_size=size)

    def _assign(self, rows: RowBlock, now: Round) -> Relabeled:
        states, k = self._states.of(rows), len(now.centers)
        changed = np.zeros(k, bool)
        searcher = RestrictedSearcher(rows, self._stats, k, Pool(1), self._metric)
        for changes in searcher.relabel(states, now):
            changed |= changes.clusters
        labeled = rows.replace(labels=states.labels)
        return Relabeled(ClusterSums.of_rows(labeled, k, self._metric.sums_roots), changed)

    def labeled(self) -> Dataset:
        return self._dataset.with_labels(self._states.labels)


class OnWorkers:
    def __init__(self, dataset: DistributedDataset, stats: RowStats, metric: Metric) -> None:
        self._dataset, self._settings, self._states = dataset, (stats, metric), None

    def assign(self, now: Round) -> Relabeled:
        assigned, self._states = self._dataset.advance(
            _advance, Relabeled.merge, self._states, now, *self._settings
        )
        return assigned

    def labeled(self) -> Dataset:
        return self._dataset.with_labels_from(self._states, operator.attrgetter("states.labels"))


def _advance(
    rows: RowBlock, state: Members | None, now: Round, stats: RowStats, metric: Metric
) -> tuple[Relabeled, Members]:
    searcher = RestrictedSearcher(rows, stats, len(now.centers), Pool(1), metric)
    # A task may be run again from the same state, so that one must not change.
    state = Members.empty(searcher) if state is None else state.copy()
    return state.assign(searcher, now), state
