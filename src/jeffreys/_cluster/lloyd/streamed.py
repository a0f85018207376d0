"""Assignment of rows on disk or in Dask. Only sums come back from their blocks."""

import operator
from typing import Any, NamedTuple

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd.in_memory import Membership
from jeffreys._data import Dataset, DistributedDataset, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search import Searcher
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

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
