"""Restricted iterations, in which a row tries only the centers near its own. They are not exact."""

import operator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from jeffreys._data import (
    RAW,
    Dataset,
    DenseBlock,
    DistributedDataset,
    LocalDataset,
    RowBlock,
    RowStats,
)
from jeffreys._kmeans.assignment import RunningSums
from jeffreys._kmeans.problem import FitData
from jeffreys._kmeans.update import update_for
from jeffreys._metrics import Metric
from jeffreys._search import RestrictedSearcher, Round, RowStates, Scale, SplitTree, nearest_others
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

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


def restricted_assignment_for(data: FitData, k: int, pool: Pool) -> RestrictedAssignment:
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
            _advance_restricted, Relabeled.merge, self._states, now, *self._settings
        )
        return assigned

    def labeled(self) -> Dataset:
        return self._dataset.with_labels_from(self._states, operator.attrgetter("states.labels"))


def _advance_restricted(
    rows: RowBlock, state: Members | None, now: Round, stats: RowStats, metric: Metric
) -> tuple[Relabeled, Members]:
    searcher = RestrictedSearcher(rows, stats, len(now.centers), Pool(1), metric)
    # A task may be run again from the same state, so that one must not change.
    state = Members.empty(searcher) if state is None else state.copy()
    return state.assign(searcher, now), state


PROBED_ROWS = 400
LENGTHS = 16, 24, 32, 48, 64, 96  # rows that fill more dimensions need longer ones
MAX_TRAVELING = 32
# The shares of the rows whose second nearest center must be on the list of their nearest.
TO_TRAVEL, TO_SETTLE = 0.9, 0.99


class Lengths(NamedTuple):
    traveling: int
    settling: int | None  # None if no list is long enough

    @classmethod
    def measured(cls, rows: RowBlock, centers: Floats, data: FitData, pool: Pool) -> Self:
        k, probes = len(centers), rows[np.arange(0, rows.n, max(rows.n // PROBED_ROWS, 1))]
        if k <= LENGTHS[0]:
            return cls(k, k)
        two = data.searcher(probes, k, pool).indices(centers, 2)
        listed = nearest_others(centers, LENGTHS[-1], data.metric, pool, two[:, 0])
        covered = np.mean(listed == two[:, 1:], axis=0).cumsum()
        lengths = [(length, covered[length - 1]) for length in LENGTHS if length < k]
        traveling = next((length for length, share in lengths if share >= TO_TRAVEL), k)
        settling = next((length for length, share in lengths if share >= TO_SETTLE), k)
        # One list of all the centers spares sorting the rows.
        settling = k if k <= 1.5 * settling else settling
        longest = 1.5 * LENGTHS[-1]
        return cls(min(traveling, MAX_TRAVELING), settling if settling <= longest else None)


# The share of its last step by which a center is sent ahead, and of the centers' moves that a
# row's lead is taken to lose: while rows travel, and while they settle.
MOMENTA, PACES = (0.8, 0.9), (0.5, 0.7)
RELISTED = 1, 5, 11, 31  # the iterations of travel before which the lists are made
FIRST_RENEWAL = 8  # iterations, after which settling rows get new rivals. Each wait is that longer
LISTED_EVERY = 4  # iterations, in which settling rows that are due try their lists
NEAR = 8  # centers, whose moves wear a cluster's leads
MIN_SHARE = 0.625  # of its value, that a bin keeps when its center is sent ahead


class RestrictedRun:
    """Rows first *travel* from list to list, and may then *settle* among their true rivals."""

    sums: ClusterSums  # of the last iteration's clusters, whose centroids are `centers`

    def __init__(
        self,
        data: FitData,
        centers: Floats,
        tree: SplitTree,
        lengths: Lengths,
        pool: Pool,
        progress: Progress,
    ) -> None:
        self.data, self.centers, self.losses = data, centers, list[float]()
        self._lengths, self._pool, self._progress = lengths, pool, progress
        k, steps = len(centers), data.dataset.preprocessing
        self._rows, self._scale = (
            restricted_assignment_for(data, k, pool),
            Scale.of(data.stats, steps),
        )
        kind = "frequency" if steps.normalize else "positive"
        self._update = update_for(data, k, kind, pool, self._rows.labeled)
        zeros = np.zeros(k, np.float32)
        self._tree, self._next = tree, Round(centers, zeros, zeros)

    def travel(self, max_iter: int, tol: float) -> None:
        """In turn, the rows that are due try their lists, and then only their rivals."""
        self._next = self._next._replace(tree=self._tree)
        for iteration in range(1, max_iter + 1):
            if iteration in RELISTED:
                lists = self._lists(self._lengths.traveling)
            self._iterate(lists if iteration % 2 else None, iteration == 1, settling=False)
            if self._has_settled(iteration, tol):
                break

    def settle(self, max_iter: int, tol: float) -> None:
        """All rows get new rivals now and then: from long lists, or else exactly."""
        length, renewed, wait, renewal = self._lengths.settling, 0, 0, 1
        for iteration in range(1, max_iter + 1):
            if afresh := iteration == renewal:
                lists = self._lists(length or NEAR)
                renewed, wait = iteration, wait + FIRST_RENEWAL
                renewal = iteration + wait if iteration + wait < max_iter - 2 else 0
            listed = length and (iteration - renewed) % LISTED_EVERY == 0
            self._iterate(lists if listed else None, afresh, settling=True)
            if self._has_settled(iteration - renewed + 1, tol):
                if iteration - renewed < FIRST_RENEWAL or wait > 3 * FIRST_RENEWAL:
                    break
                renewal = iteration + 1  # so early, it may be only for want of new rivals

    def _lists(self, length: int) -> Labels:
        k, centers = len(self.centers), self._next.centers
        lists = nearest_others(
            centers, length if length < k else NEAR, self.data.metric, self._pool
        )
        self._near = lists[:, :NEAR]
        return lists if length < k else np.arange(k, dtype=np.int32)[None]

    def _has_settled(self, iterations: int, tol: float) -> bool:
        # Over two iterations, because they alternate, and momentum may overshoot in one.
        return iterations >= 3 and not self.losses[-3] - self.losses[-1] > 2 * tol * self.losses[-1]

    def _iterate(self, lists: Labels | None, afresh: bool, settling: bool) -> None:
        now, update = self._next._replace(lists=lists, afresh=afresh), self._update
        self._progress.show(f"restricted iteration {len(self.losses) + 1}")
        self.sums, changed = self._rows.assign(now)
        update.observe(self.sums, now.centers, changed)
        self.losses.append(abs(float(update.losses(self.sums, now.centers)[0].sum())))
        before, start = self.centers, now.centers if update.stepwise else self.centers
        self.centers = ahead = update.centers(self.sums, start, changed, False)
        if len(self.losses) > 1:
            ahead = _ahead(before, self.centers, MOMENTA[settling])
        clocks = now.clocks + PACES[settling] * self._wear(now.centers, ahead)
        per_weight = 1 / np.maximum(self.sums.weights, 1e-30)
        self._next = Round(ahead, per_weight.astype(np.float32), clocks.astype(np.float32))

    def _wear(self, old: Floats, new: Floats) -> Floats:
        """Return how far each center has moved, together with those near it."""
        rows, own = DenseBlock(new, RAW, "centers"), np.arange(len(new), dtype=np.int32)
        moves = rows.divergences_to(old, own, self.data.metric.name) * self._scale.factor
        moves = moves.clip(1e-60, 1e30)
        return np.asarray(np.sqrt(moves + moves[self._near].mean(axis=1)))


def _ahead(before: Floats, centers: Floats, momentum: float) -> Floats:
    ahead = centers - before
    ahead *= momentum
    ahead += centers
    return np.maximum(ahead, centers * MIN_SHARE, out=ahead)
