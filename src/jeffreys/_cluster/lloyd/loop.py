"""The one Lloyd loop. Dense, sparse, on-disk and Dask rows differ only in their `Assignment`."""

import math
import operator
from collections.abc import Iterable

import numpy as np

from jeffreys._cluster import split_merge
from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd import compiled
from jeffreys._cluster.lloyd.assignment import assignment_for
from jeffreys._cluster.lloyd.direct_loss import cluster_losses, total_loss
from jeffreys._cluster.lloyd.empty_clusters import FarthestRows
from jeffreys._cluster.lloyd.stopping import (
    CANCELLATION,
    ROUGH_CANCELLATION,
    LloydRun,
    StoppingRule,
    history_of,
    rise_error,
)
from jeffreys._cluster.lloyd.update import update_for
from jeffreys._cluster.options import KMeansOptions
from jeffreys._data import DataError
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.arrays import representable
from jeffreys._utils.floating import ignoring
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
    if not 0 < run.history[-1] < FLOAT32_LOSS * data.most_mass():
        return run
    return _run_from(data, options, run.centres, pool, progress)


def _run_from(
    data: FitData, options: KMeansOptions, start: Floats, pool: Pool, progress: Progress
) -> LloydRun:
    if compiled.suits(data, options):
        return compiled.runs(data, options, start)[0]
    loop = Lloyd(data, options, pool, progress)
    run = loop.run(start)
    for _ in range(loop.effort.max_rounds if options.splits else 0):
        if not (run.converged or len(run.history) < options.max_iter):
            break
        progress.show("trying to split and merge clusters")
        if (proposal := loop.proposal(run.centres)) is None:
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
        self.update = update_for(data, options.k, options.mode, pool, self.rows.labelled)

    def run(self, centres: Floats) -> LloydRun:
        options = self.options
        cancellation = StoppingRule.cancellation(options.tol if options.max_iter else 0)
        self.progress.show("labelling the rows")
        centres, sums, changed = self._assign(centres)
        # A start beyond the range of the result's type can be better than any result.
        in_range = centres.max() < float(np.finfo(self.data.dtype).max)
        loss = self._loss(sums, centres, cancellation)
        if loss == math.inf and self.data.has_gaps:
            raise DataError(
                "init",
                "$argument has empty bins that leave a row of X infinitely far from all its "
                "centres. It is not smoothed for you: use jeffreys.smooth.",
            )
        rule = StoppingRule(
            options.max_iter, options.tol, options.enough, self.update.stepwise, [loss]
        )
        while not rule.done:
            before = centres
            centres = self.update.centres(sums, centres, changed, rule.wants_exact_centres)
            centres, sums, changed = self._assign(centres)
            loss = self._loss(sums, centres, cancellation)
            if rule.n_iter or in_range:
                self._require_no_rise(rule.losses[-1], loss, sums, centres)
            if not rule.accepts(loss, bool(changed.any())):
                centres, sums = before, self.rows.assign(before)[0]
            elif self.progress.verbose:
                self.progress.show(f"iteration {rule.n_iter}, loss {self.data.true_loss(loss):.8g}")
        if cancellation > CANCELLATION:
            loss = self._loss(sums, centres, CANCELLATION)
            self._require_no_rise(rule.losses[-1], loss, sums, centres)
            rule.losses[-1] = loss
        self._sums = sums
        return LloydRun(centres, self.rows.labels(), history_of(rule.losses), rule.converged)

    def proposal(self, centres: Floats) -> split_merge.Proposal | None:
        """Return the splits and merges that would improve on the run, which ended at `centres`."""
        labelled, metric = self.rows.labelled(), self.data.metric
        losses, size = self.update.losses(self._sums, centres)
        if not losses.sum() * ROUGH_CANCELLATION > size:
            losses = labelled.reduce(cluster_losses, operator.add, centres, metric)
        return split_merge.propose(
            labelled, centres, self._sums.weights, losses, metric, self.effort, self.pool
        )

    @ignoring("under")
    def _require_no_rise(
        self, before: float, after: float, sums: ClusterSums, centres: Floats
    ) -> None:
        """Raise unless rounding explains a rise. docs/internals/mathematics.md has the bound."""
        if after <= before:
            return
        limits, n = np.finfo(self.data.dtype), self.data.stats.rows
        size = self.update.losses(sums, centres)[1] + sums.mass() + before
        of_sums = 2.0**-45 * (n + 4096) * size
        of_centres = 4 * float(limits.eps) * before
        of_underflow = 2.0**11 * float(limits.tiny) * sums.weights.sum() * sums.d
        if not after - before <= of_sums + of_centres + of_underflow:
            raise rise_error(self.data.true_loss(before), self.data.true_loss(after))

    def _loss(self, sums: ClusterSums, centres: Floats, cancellation: float) -> float:
        losses, size = self.update.losses(sums, centres)
        if (loss := float(losses.sum())) * cancellation > size:
            return loss
        return total_loss(self.rows.labelled(), centres, self.data.metric)

    def _assign(self, centres: Floats) -> tuple[Floats, ClusterSums, Array]:
        """Assign, and move the centres of empty clusters to the rows that are farthest off."""
        sums, changed = self.rows.assign(centres)
        # Each round fills a cluster for good, since its centre then stands on a row.
        for round in range(len(centres)):
            if sums.weights.min() > 0:
                break
            empty = np.flatnonzero(sums.weights <= 0)
            far = FarthestRows.of(
                self.rows.labelled(), centres, len(empty), self.data.metric, round
            )
            if len(far.rows) == 0:
                break
            centres, changed = centres.copy(), np.ones(len(centres), bool)
            centres[empty[: len(far.rows)]] = representable(far.rows, self.data.dtype)
            sums, _ = self.rows.assign(centres)
        self.update.observe(sums, centres, changed)
        return centres, sums, changed
