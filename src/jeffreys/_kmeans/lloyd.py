"""The one Lloyd loop. Dense, sparse, on-disk and Dask rows differ only in their `Assignment`."""

import math
import operator
from collections.abc import Iterable

import numpy as np

from jeffreys._data import DataError
from jeffreys._kmeans import compiled, split_merge
from jeffreys._kmeans.assignment import assignment_for
from jeffreys._kmeans.problem import FitData, KMeansOptions
from jeffreys._kmeans.stopping import (
    CANCELLATION,
    ROUGH_CANCELLATION,
    LloydRun,
    StoppingRule,
    history_of,
    rise_error,
)
from jeffreys._kmeans.update import FarthestRows, update_for
from jeffreys._metrics import cluster_losses, total_loss
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.arrays import representable
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

SAME_LOSS = 1e-10  # runs that reach one clustering differ by rounding, which must not pick one
# The hierarchical start works in float32. Where the loss is a smaller share of the rows' mass than
# this, as when a few rows have huge weights, rounding may have led it astray.
FLOAT32_LOSS = 1e-5


def best_run(
    data: FitData,
    options: KMeansOptions,
    starts: Iterable[Floats | compiled.SeedDraws],
    pool: Pool,
    progress: Progress,
    hierarchical: bool = False,
) -> LloydRun:
    """Run the loop from each start, and return the run with the least loss."""
    best = None
    for number, start in enumerate(starts, 1):
        if isinstance(start, compiled.SeedDraws):
            (run,) = compiled.runs(data, options, start)
        elif hierarchical:
            run = _after_hierarchical_start(data, options, start, pool, progress)
        else:
            run = _run_from(data, options, start, pool, progress)
        if progress.verbose:
            loss, n_iter = data.true_loss(run.history[-1]), len(run.history)
            progress.show(
                f"run {number} of {options.runs}: loss {loss:.8g}, {n_iter} iterations", keep=True
            )
        if best is None or run.history[-1] < best.history[-1] * (1 - SAME_LOSS):
            best = run
    assert best is not None
    return best


def _after_hierarchical_start(
    data: FitData, options: KMeansOptions, start: Floats, pool: Pool, progress: Progress
) -> LloydRun:
    """That start has split, merged and iterated, so a fast fit has only to label the rows."""
    plain = options._replace(splits=False, max_iter=0 if options.fast else options.max_iter)
    run = _run_from(data, plain, representable(start, data.dtype), pool, progress)
    if not 0 < run.history[-1] < FLOAT32_LOSS * data.max_mass():
        return run
    return _run_from(data, options, run.centers, pool, progress)


def _run_from(
    data: FitData, options: KMeansOptions, start: Floats, pool: Pool, progress: Progress
) -> LloydRun:
    if compiled.applies(data, options):
        return compiled.runs(data, options, start)[0]
    loop = Lloyd(data, options, pool, progress)
    run = loop.run(start)
    for _ in range(loop.effort.max_rounds if options.splits else 0):
        if not (run.converged or len(run.history) < options.max_iter):
            break
        progress.show("trying to split and merge clusters")
        if (proposal := loop.proposal(run.centers)) is None:
            break
        loop = Lloyd(data, options, pool, progress)
        trial = loop.run(proposal.centers)
        if not trial.history[-1] < run.history[-1]:
            break
        run = trial
    return run


class Lloyd:
    """One run."""

    def __init__(
        self, data: FitData, options: KMeansOptions, pool: Pool, progress: Progress
    ) -> None:
        self.data, self.options, self.pool, self.progress = data, options, pool, progress
        self.effort = split_merge.Effort.for_rows(data.stats)
        self.rows = assignment_for(data, options, pool)
        self.update = update_for(data, options.k, options.mode, pool, self.rows.labeled)

    def run(self, centers: Floats) -> LloydRun:
        options = self.options
        cancellation = StoppingRule.cancellation(options.tol if options.max_iter else 0)
        self.progress.show("labeling the rows")
        centers, sums, changed = self._assign(centers)
        # A start beyond the range of the result's type can be better than any result.
        in_range = centers.max() < float(np.finfo(self.data.dtype).max)
        loss = self._loss(sums, centers, cancellation)
        if loss == math.inf and self.data.has_gaps:
            raise DataError(
                "init",
                "$argument has empty bins that leave a row of X infinitely far from all its "
                "centers. It is not smoothed for you: use jeffreys.smooth.",
            )
        rule = StoppingRule(
            options.max_iter, options.tol, options.enough, self.update.stepwise, [loss]
        )
        while not rule.done:
            before = centers
            centers = self.update.centers(sums, centers, changed, rule.wants_exact_centers)
            centers, sums, changed = self._assign(centers)
            loss = self._loss(sums, centers, cancellation)
            if rule.n_iter or in_range:
                self._require_no_rise(rule.losses[-1], loss, sums, centers)
            if not rule.accepts(loss, bool(changed.any())):
                centers, sums = before, self.rows.assign(before)[0]
            elif self.progress.verbose:
                self.progress.show(f"iteration {rule.n_iter}, loss {self.data.true_loss(loss):.8g}")
        if cancellation > CANCELLATION:
            loss = self._loss(sums, centers, CANCELLATION)
            self._require_no_rise(rule.losses[-1], loss, sums, centers)
            rule.losses[-1] = loss
        self._sums = sums
        return LloydRun(centers, self.rows.labels(), history_of(rule.losses), rule.converged)

    def proposal(self, centers: Floats) -> split_merge.Proposal | None:
        """Return the splits and merges that would improve on the run, which ended at `centers`."""
        labeled, metric = self.rows.labeled(), self.data.metric
        losses, size = self.update.losses(self._sums, centers)
        if not losses.sum() * ROUGH_CANCELLATION > size:
            losses = labeled.reduce(cluster_losses, operator.add, centers, metric)
        return split_merge.propose(
            labeled, centers, self._sums.weights, losses, metric, self.effort, self.pool
        )

    def _require_no_rise(
        self, before: float, after: float, sums: ClusterSums, centers: Floats
    ) -> None:
        """Raise unless rounding explains a rise. docs/internals/mathematics.md has the bound."""
        if after <= before:
            return
        limits, n = np.finfo(self.data.dtype), self.data.stats.rows
        size = self.update.losses(sums, centers)[1] + sums.mass() + before
        of_sums = 2.0**-45 * (n + 4096) * size
        of_centers = 4 * float(limits.eps) * before
        of_underflow = 2.0**11 * float(limits.tiny) * sums.weights.sum() * sums.d
        if not after - before <= of_sums + of_centers + of_underflow:
            raise rise_error(self.data.true_loss(before), self.data.true_loss(after))

    def _loss(self, sums: ClusterSums, centers: Floats, cancellation: float) -> float:
        losses, size = self.update.losses(sums, centers)
        if (loss := float(losses.sum())) * cancellation > size:
            return loss
        return total_loss(self.rows.labeled(), centers, self.data.metric)

    def _assign(self, centers: Floats) -> tuple[Floats, ClusterSums, Array]:
        """Assign, and move the centers of empty clusters to the rows that are farthest off."""
        sums, changed = self.rows.assign(centers)
        # Each round fills a cluster for good, since its center then stands on a row.
        for round in range(len(centers)):
            if sums.weights.min() > 0:
                break
            empty = np.flatnonzero(sums.weights <= 0)
            far = FarthestRows.of(self.rows.labeled(), centers, len(empty), self.data.metric, round)
            if len(far.rows) == 0:
                break
            centers, changed = centers.copy(), np.ones(len(centers), bool)
            centers[empty[: len(far.rows)]] = representable(far.rows, self.data.dtype)
            sums, _ = self.rows.assign(centers)
        self.update.observe(sums, centers, changed)
        return centers, sums, changed
