"""The assignment step: each row gets a center, and the sums of the clusters follow the rows.

There is one `Assignment`, wherever the rows live. It hands a task to `Dataset.advance`, which runs
it on each block of rows with the state that the block kept from the last iteration.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import Dataset, RowBlock, RowStats
from jeffreys._kmeans.problem import FitData
from jeffreys._metrics import Metric
from jeffreys._search import Candidates, LabelTracker, RestrictedSearcher, RestrictedStep, Searcher
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

# When rows leave a cluster, its sums lose the digits by which they shrink. An exact step adds a
# cluster up afresh once it has lost 8 bits. A restricted one needs no more than float32 holds.
MAX_EXACT_SHRINKAGE = 2**8
MAX_RESTRICTED_SHRINKAGE = 2**20
# A Dask cluster keeps the centers of every step behind a state, in case a worker is lost. After
# this many steps the states are made afresh, at the price of one more pass.
MAX_CHAINED_STEPS = 16


class ExactStep(NamedTuple):
    """Every row gets its nearest center."""

    centers: Floats
    exhaustive: bool = False  # each row tries every center
    is_last: bool = False  # no step is expected to follow, so bounds would be wasted


class Assigned(NamedTuple):
    sums: ClusterSums
    changed: Array  # marks the clusters that rows have joined or left

    def merge(self, other: "Assigned") -> "Assigned":
        return Assigned(self.sums + other.sums, self.changed | other.changed)


class Assignment:
    """The labels of a dataset's rows during one run, whose steps are all of one kind."""

    def __init__(self, data: FitData) -> None:
        self._data = data
        self._states: Any = None
        self._chained_steps = 0
        self._last_step: ExactStep | RestrictedStep

    def take(self, step: ExactStep | RestrictedStep) -> Assigned:
        """Relabel the rows. The sums that it returns hold until the next step."""
        chain_is_long = isinstance(step, ExactStep) and self._chained_steps >= MAX_CHAINED_STEPS
        if chain_is_long and self._data.dataset.remembers_steps(self._states):
            self._states = None
            self._chained_steps = 0
            self._advance(self._last_step)
        return self._advance(step)

    def _advance(self, step: ExactStep | RestrictedStep) -> Assigned:
        dataset = self._data.dataset
        task = Task(step, self._data.stats, self._data.metric, dataset.keeps_rows)
        assigned, self._states = dataset.advance(
            task, Assigned.merge, self._states, step.centers.size
        )
        self._last_step = step
        self._chained_steps += 1
        return assigned

    def labeled(self) -> Dataset:
        """Return the rows with their labels, for use before the next step."""
        return self._data.dataset.with_labels_from(self._states)

    def labels(self) -> Any:
        """Return the labels after an exact step."""
        if self._data.dataset.is_lazy:  # the result must outlive the states on the workers
            return self._data.labels(self._last_step.centers)
        return self._data.dataset.labels_from(self._states)


@dataclass
class RunningSums:
    """The sums of clusters, which follow the labels of the rows."""

    sums: ClusterSums
    peaks: Floats  # the largest that each cluster's values (or roots) and weight have been
    labels: Labels  # under which the rows are in the sums

    @classmethod
    def zeros(cls, rows: RowBlock, k: int, roots: bool) -> Self:
        labels = np.full(rows.n, -1, np.int32)
        return cls(ClusterSums.zeros(k, rows.d, roots), np.zeros((k, rows.d + 1)), labels)

    @property
    def nbytes(self) -> int:
        return self.sums.packed.nbytes + self.peaks.nbytes + self.labels.nbytes

    def follow(self, rows: RowBlock, labels: Labels, max_shrinkage: float) -> Array:
        """Move the rows whose labels have changed. Return marks on their clusters."""
        changed = self.sums.move(rows, self.labels, labels)
        self._recompute_shrunken(rows, max_shrinkage)
        return changed

    def _recompute_shrunken(self, rows: RowBlock, shrinkage: float) -> None:
        """Add up afresh the clusters that have a sum this many times below its peak."""
        roots = self.sums.roots
        shrunken = np.empty(len(self.peaks), bool)
        _backend.sums.shrunken(self.sums.packed, self.peaks, 1 / shrinkage, shrunken, roots)
        if not shrunken.any():
            return
        self.sums.packed[shrunken] = 0
        self.sums.move(rows, None, self.labels, only=shrunken)
        fresh = self.sums[shrunken]
        self.peaks[shrunken, :-1] = fresh.logs if roots else fresh.values
        self.peaks[shrunken, -1] = fresh.weights


@dataclass
class BlockState:
    """What a block of rows keeps from one step to the next."""

    search: LabelTracker | Candidates
    running: RunningSums | None  # a block of a file keeps none, so that memory stays bounded

    @property
    def labels(self) -> Labels:
        return self.search.labels

    @property
    def nbytes(self) -> int:
        return self.search.nbytes + (self.running.nbytes if self.running else 0)

    def successor(self) -> "BlockState":
        return BlockState(self.search.successor(), deepcopy(self.running))


@dataclass(frozen=True)
class Task:
    """One step for one block of rows. It changes the state that it is given."""

    step: ExactStep | RestrictedStep
    stats: RowStats
    metric: Metric
    keeps_rows: bool

    def __call__(
        self, rows: RowBlock, pool: Pool, state: BlockState | None
    ) -> tuple[Assigned, BlockState]:
        k = len(self.step.centers)
        is_first = state is None
        state = state or self._first_state(rows)
        if state.running is None:
            old_labels = state.labels.copy()
            self._relabel(rows, state.search, pool)
            sums = ClusterSums.of_rows(rows.replace(labels=state.labels), k, self.metric.sums_roots)
            changed = _changed_clusters(rows, old_labels, state.labels, k)
        else:
            self._relabel(rows, state.search, pool)
            sums = state.running.sums
            is_exact = isinstance(self.step, ExactStep)
            max_shrinkage = MAX_EXACT_SHRINKAGE if is_exact else MAX_RESTRICTED_SHRINKAGE
            changed = state.running.follow(rows, state.labels, max_shrinkage)
        return Assigned(sums, changed | is_first), state

    def _first_state(self, rows: RowBlock) -> BlockState:
        k = len(self.step.centers)
        running = RunningSums.zeros(rows, k, self.metric.sums_roots) if self.keeps_rows else None
        if isinstance(self.step, ExactStep):
            keeps_bounds = self.keeps_rows and not self.step.is_last
            return BlockState(LabelTracker.unlabeled(rows.n, keeps_bounds), running)
        return BlockState(Candidates.unlabeled(rows.n, k), running)

    def _relabel(self, rows: RowBlock, search: LabelTracker | Candidates, pool: Pool) -> None:
        step = self.step
        if isinstance(step, ExactStep):
            assert isinstance(search, LabelTracker)
            k = len(step.centers)
            searcher = Searcher(
                rows, self.stats, k, pool, exhaustive=step.exhaustive, metric=self.metric
            )
            searcher.relabel(search, step.centers)
        else:
            assert isinstance(search, Candidates)
            RestrictedSearcher(rows, self.stats, step, pool, self.metric).relabel(search)


def _changed_clusters(rows: RowBlock, old: Labels, new: Labels, k: int) -> Array:
    """Mark the clusters that rows with weight have left or joined."""
    moved = (old != new) & rows.has_weight()
    changed = np.zeros(k, bool)
    changed[old[moved & (old >= 0)]] = True
    changed[new[moved]] = True
    return changed
