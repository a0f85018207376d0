"""Assignment of rows on disk or in Dask. Only sums come back from their blocks."""

import operator
from typing import Any, NamedTuple

import numpy as np

from jeffreys._cluster.local import Membership
from jeffreys._cluster.sums import ClusterSums
from jeffreys._data import Dataset, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search import Searcher
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels


class Assigned(NamedTuple):
    sums: ClusterSums
    digest: bytes  # it shows whether labels repeat, without keeping or sending them

    def merge(self, other: "Assigned") -> "Assigned":
        return Assigned(self.sums + other.sums, _digest(self.digest + other.digest))


class StreamedAssignment:
    """A block's `Membership` stays with it for the next pass, if the dataset can keep it there."""

    def __init__(self, dataset: Dataset, stats: RowStats, exhaustive: bool, metric: Metric) -> None:
        self._dataset, self._settings = dataset, (stats, exhaustive, metric)
        self._digest, self._states = b"", None

    def assign(self, centres: Floats) -> tuple[ClusterSums, Array]:
        previous, self._centres = self._digest, centres
        (sums, self._digest), self._states = self._dataset.advance(
            _assign,
            Assigned.merge,
            self._states,
            centres,
            *self._settings,
            result_size=centres.size,
        )
        return sums, np.full(len(centres), self._digest != previous)

    def labels(self) -> Any:
        return self._dataset.map(label_rows, self._centres, *self._settings, dtype=np.int32)

    def labelled(self, dataset: Dataset) -> Dataset:
        if self._states is None:
            return dataset.with_labels(self.labels())
        return dataset.with_labels_from(self._states, operator.attrgetter("tracker.labels"))


def label_rows(
    rows: RowBlock, pool: Pool, centres: Floats, stats: RowStats, exhaustive: bool, metric: Metric
) -> Labels:
    return Searcher(rows, stats, len(centres), pool, exhaustive=exhaustive, metric=metric).labels(
        centres
    )


def _assign(
    rows: RowBlock,
    state: Membership | None,
    kept: bool,
    centres: Floats,
    stats: RowStats,
    exhaustive: bool,
    metric: Metric,
) -> tuple[Assigned, Membership | None]:
    searcher = Searcher(rows, stats, len(centres), Pool(1), exhaustive=exhaustive, metric=metric)
    if kept:
        # A task may be run again from the same state, so that one must not change.
        state = Membership.empty(searcher) if state is None else state.successor()
        state.assign(searcher, centres)
        return Assigned(state.sums, state.version.to_bytes(16)), state
    labels = searcher.labels(centres)
    sums = ClusterSums.of_rows(rows.replace(labels=labels), len(centres))
    return Assigned(sums, _digest(labels[rows.has_weight()].tobytes())), None


def _digest(data: bytes) -> bytes:
    from hashlib import blake2b  # it loads OpenSSL, which would slow `import jeffreys`

    return blake2b(data, digest_size=16).digest()
