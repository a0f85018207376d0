"""Restricted iterations, in which a row tries only the centers near its own. They are not exact.

docs/internals/start.md gives the reasons for their parts.
"""

from typing import NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._kmeans.assignment import Assignment
from jeffreys._kmeans.problem import FitData, Problem
from jeffreys._kmeans.update import UpdateFromSums
from jeffreys._search import RestrictedStep, Scale, SplitTree, nearest_others
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

# The lengths that a cluster's list of centers may have. Rows that fill more dimensions need more.
LENGTHS = 16, 24, 32, 48, 64, 96
# So many rows tell to within about a percent how many of all the rows a length would serve.
PROBED_ROWS = 400
# The shares of the rows whose second nearest center must be on the list of their nearest. A row
# that misses it in the coarse phase gets another chance later, so those lists can be short.
COARSE_COVERAGE = 0.9
FINE_COVERAGE = 0.99
MAX_COARSE_LENGTH = 32
# One list of all the centers spares sorting the rows, which is worth this many times the length.
SHARED_LIST_WORTH = 1.5

# Centers move most at first, so the coarse phase makes its lists at growing intervals.
COARSE_LISTINGS = 1, 5, 11, 31
# In the fine phase, all rows get new candidates after this many iterations, and each later wait is
# that much longer. In between, stale rows try their lists in every fourth iteration.
RENEWAL_WAIT = 8
MAX_RENEWALS = 4
LISTED_EVERY = 4
# A row's margin is mostly taken by the moves of its own center and of this many near it.
NEAR_CENTERS = 8
# Momentum leaves a bin at least this share of its value, so that it stays well above 0.
MIN_KEPT_SHARE = 0.625


class Phase(NamedTuple):
    momentum: float  # the share of its last step by which a center is sent ahead
    drift_share: float  # of the centers' moves, that a row's margin is taken to lose


# Few moves point straight at a given row, so only a share of each counts. The fine phase is more
# careful, and its steps are steadier, so they bear more momentum.
COARSE = Phase(momentum=0.8, drift_share=0.5)
FINE = Phase(momentum=0.9, drift_share=0.7)


class ListLengths(NamedTuple):
    """How many centers a cluster's list must have in each phase."""

    coarse: int
    fine: int | None  # None if no list is long enough

    @classmethod
    def measured(cls, rows: RowBlock, centers: Floats, data: FitData, pool: Pool) -> Self:
        k = len(centers)
        if k <= LENGTHS[0]:
            return cls(k, k)
        probes = rows[np.arange(0, rows.n, max(rows.n // PROBED_ROWS, 1))]
        nearest, second = data.searcher(probes, k, pool).indices(centers, 2).T
        lists = nearest_others(centers, LENGTHS[-1], data.metric, pool, nearest)
        coverage = np.mean(lists == second[:, None], axis=0).cumsum()

        def shortest(share: float) -> int:
            return next((n for n in LENGTHS if n < k and coverage[n - 1] >= share), k)

        coarse = min(shortest(COARSE_COVERAGE), MAX_COARSE_LENGTH)
        fine = shortest(FINE_COVERAGE)
        if k <= SHARED_LIST_WORTH * fine:
            fine = k
        return cls(coarse, fine if fine <= SHARED_LIST_WORTH * LENGTHS[-1] else None)


class RestrictedRun:
    """A coarse phase moves rows from list to list, and a fine one may follow."""

    sums: ClusterSums  # of the last iteration's clusters, whose centroids are `centers`
    _near: Array  # a column for each center, of those nearest to it

    def __init__(self, problem: Problem, centers: Floats, lengths: ListLengths, name: str) -> None:
        data, _, _, pool, monitor = problem
        self.centers = centers
        self.losses: list[float] = []
        self._metric = data.metric
        self._lengths = lengths
        self._pool = pool
        self._monitor = monitor
        self._name = name
        self._rows = Assignment(data)
        steps = data.dataset.preprocessing
        self._scale = Scale.of(data.stats, steps)
        centroid = "frequency" if steps.normalize else "positive"
        self._update = UpdateFromSums(data, centroid, data.dtype)
        zeros = np.zeros(len(centers), np.float32)
        self._next_step = RestrictedStep(centers, per_weight=zeros, drifts=zeros)

    def iterate_coarsely(self, tree: SplitTree, max_iter: int, tol: float) -> None:
        """The tree places the rows. Then stale rows try their lists and candidates in turn."""
        self._next_step = self._next_step._replace(tree=tree)
        for iteration in range(1, max_iter + 1):
            if iteration in COARSE_LISTINGS:
                lists = self._make_lists(self._lengths.coarse)
            self._iterate(COARSE, lists if iteration % 2 else None, renews=iteration == 1)
            self._report(f"coarse iteration {iteration}/{max_iter}")
            if self._has_stalled(iteration, tol):
                break

    def iterate_finely(self, max_iter: int, tol: float) -> None:
        """Rows keep to their candidates, which long lists or else an exact search renew."""
        length = self._lengths.fine
        renewals = 0
        last_renewal = 0
        next_renewal: int | None = 1
        for iteration in range(1, max_iter + 1):
            renews = iteration == next_renewal
            if renews:
                lists = self._make_lists(length or NEAR_CENTERS)
                renewals += 1
                last_renewal = iteration
                next_renewal = iteration + renewals * RENEWAL_WAIT
                if next_renewal >= max_iter - 2:  # too few iterations would be left to repay it
                    next_renewal = None
            age = iteration - last_renewal
            tries_lists = length is not None and age % LISTED_EVERY == 0
            self._iterate(FINE, lists if tries_lists else None, renews)
            self._report(f"fine iteration {iteration}/{max_iter}")
            if self._has_stalled(age + 1, tol):
                if age < RENEWAL_WAIT or renewals >= MAX_RENEWALS:
                    break
                # The candidates are old, so the run may have stalled only for want of new ones.
                next_renewal = iteration + 1

    def _report(self, stage: str) -> None:
        """The monitor gets the mean loss, since these rows may be only a sample."""
        centers = self.centers
        mean_loss = self.losses[-1] / self.sums.weights.sum()
        self._monitor.iterated(f"{stage} {self._name}", lambda: centers, lambda: mean_loss)

    def _make_lists(self, length: int) -> Labels:
        """Return each cluster's list, or else one list of all the centers."""
        centers = self._next_step.centers
        lists_all = length >= len(centers)
        count = NEAR_CENTERS if lists_all else length
        lists = nearest_others(centers, count, self._metric, self._pool)
        self._near = np.ascontiguousarray(lists[:, :NEAR_CENTERS].T, np.intp)
        return np.arange(len(centers), dtype=np.int32)[None] if lists_all else lists

    def _has_stalled(self, iterations: int, tol: float) -> bool:
        # The gain is that of two iterations, because they alternate and momentum may overshoot.
        if iterations < 3:
            return False
        return not self.losses[-3] - self.losses[-1] > 2 * tol * self.losses[-1]

    def _iterate(self, phase: Phase, lists: Labels | None, renews: bool) -> None:
        step = self._next_step._replace(lists=lists, renews=renews)
        self.sums, changed = self._rows.take(step)

        self.losses.append(abs(float(self._update.losses(self.sums, step.centers)[0].sum())))
        before = self.centers
        self.centers = self._update.centers(self.sums, before, changed, fully=True)

        momentum = phase.momentum if len(self.losses) > 1 else 0.0
        ahead = np.empty(before.shape)
        moves = np.empty(len(ahead))
        course = before, self.centers, momentum, MIN_KEPT_SHARE
        _backend.sums.send_ahead(*course, step.centers, self._metric.name, ahead, moves)
        drifts = step.drifts + phase.drift_share * self._with_near_ones(moves)
        per_weight = 1 / np.maximum(self.sums.weights, 1e-30)
        self._next_step = RestrictedStep(
            ahead, per_weight.astype(np.float32), drifts.astype(np.float32)
        )

    def _with_near_ones(self, moves: Floats) -> Floats:
        """From each center's move as a divergence, to how far it and those near it have moved."""
        squares = (moves * self._scale.factor).clip(1e-60, 1e30)  # their roots fit in float32
        return np.asarray(np.sqrt(squares + squares.take(self._near).sum(axis=0) / len(self._near)))
