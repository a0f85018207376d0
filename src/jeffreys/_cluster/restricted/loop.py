"""The loop of restricted iterations. docs/internals/start.md gives the reasons for its parts."""

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd.update import update_for
from jeffreys._cluster.restricted.assignment import assignment_for
from jeffreys._cluster.restricted.lengths import Lengths
from jeffreys._data import RAW, DenseBlock
from jeffreys._search import Round, Scale, SplitTree, nearest_others
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats, Labels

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
        self._rows, self._scale = assignment_for(data, k, pool), Scale.of(data.stats, steps)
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
