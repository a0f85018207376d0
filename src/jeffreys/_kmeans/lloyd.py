"""Lloyd's loop: assign the rows, update the centers, and know when to stop.

Rows that fit in the cache take the same steps in one kernel call, since Python's own work between
the steps would take most of their time. See `compiled_runs`.
"""

import math
import operator
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import Preprocessing, RowStats
from jeffreys._kmeans import split_merge
from jeffreys._kmeans.assignment import Assigned, Assignment, ExactStep
from jeffreys._kmeans.monitor import Monitor, Stopped
from jeffreys._kmeans.options import KMeansOptions
from jeffreys._kmeans.problem import FitData, Problem, Start
from jeffreys._kmeans.update import refilled, update_for
from jeffreys._metrics import SummedMetric, cluster_losses, total_loss
from jeffreys._search import can_estimate, rough_labeling
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.errors import DataError
from jeffreys._utils.floating import representable
from jeffreys._utils.types import Array, Floats

# Runs that reach one clustering differ by rounding, which must not pick among them.
SAME_LOSS = 1e-10
# The hierarchical start works in float32. Where the loss is a smaller share of the rows' mass than
# this, as when a few rows have huge weights, rounding may have led it astray.
FLOAT32_LOSS = 1e-5
# The loss from the sums is free, but it loses the digits of (size of its terms / loss). These are
# the greatest such ratios that are accepted: for a loss that is reported or that meets a tight
# `tol`, and for one that only meets a `tol` of at least LOOSE_TOL.
CANCELLATION = 1e3
ROUGH_CANCELLATION = 1e6
LOOSE_TOL = 1e-7
# The limits of the compiled run, which has one thread and only the sweep. Within them the rows
# stay in the cache, and an iteration is too short for threads or a screen to pay.
MAX_COMPILED_VALUES = 2**19
MAX_COMPILED_ROWS = 2**15
MAX_COMPILED_PRODUCTS = 2**24  # of rows, bins and centers
MAX_COMPILED_CENTERS = 256


class LloydRun(NamedTuple):
    centers: Floats
    labels: Any
    history: list[float]  # the loss after each iteration, or else that of the start
    converged: bool

    @property
    def loss(self) -> float:
        return self.history[-1]


def best_run(problem: Problem, starts: Iterable[Start]) -> LloydRun:
    """Run the loop from each start, and return the run with the least loss."""
    best = None
    for number, start in enumerate(starts, 1):
        if start.has_iterated:
            run = _finish(problem, start.centers)
        else:
            run = _run(problem, start.centers)
        if problem.monitor.verbose:
            loss = problem.data.true_loss(run.loss)
            outcome = f"loss {loss:.8g}, {len(run.history)} iterations"
            problem.monitor.show(f"run {number} of {problem.options.runs}: {outcome}", keep=True)
        if best is None or run.loss < best.loss * (1 - SAME_LOSS):
            best = run
    assert best is not None
    return best


def stopped_run(problem: Problem, stop: Stopped) -> LloydRun:
    """Label the rows, once the callback has ended a fit. No center moves, not even an empty one."""
    data = problem.data
    centers = representable(stop.centers, data.dtype)
    labels, loss = data.labels_and_loss(centers)
    return LloydRun(centers, labels, _history([*stop.earlier, loss]), converged=False)


def _run(problem: Problem, start: Floats) -> LloydRun:
    """Iterate, and then split and merge clusters for as long as that lowers the loss."""
    data, options, _, _, monitor = problem
    if fits_the_kernel(data, options):
        steps = [data.dataset.preprocessing]
        return compiled_runs(data, options, start[None].copy(), steps, monitor)[0]
    loop = Lloyd(problem)
    run = loop.run(start)
    if not options.splits:
        return run
    for _ in range(split_merge.Effort.for_rows(data.stats).max_rounds):
        if not run.converged and len(run.history) >= options.max_iter:
            break
        monitor.show("trying to split and merge clusters")
        proposal = loop.proposal()
        if proposal is None:
            break
        loop = Lloyd(problem)
        trial = loop.run(proposal.centers)
        if not trial.loss < run.loss:
            break
        run = trial
    return run


def _finish(problem: Problem, start: Floats) -> LloydRun:
    """After a start that has done most of the work, a fast fit has only to label the rows."""
    data, options = problem.data, problem.options
    plain = options._replace(splits=False, max_iter=0 if options.fast else options.max_iter)
    start = representable(start, data.dtype)
    run = _label_once(problem, start) if options.fast else None
    run = run or _run(problem._replace(options=plain), start)
    mass = data.total_weight() * data.stats.prepared_range(data.dataset.preprocessing)[1]
    if 0 < run.loss < FLOAT32_LOSS * mass:
        return _run(problem, run.centers)
    return run


def _label_once(problem: Problem, centers: Floats) -> LloydRun | None:
    """Make a run of no iterations, without the float64 sums that take a third of its time.

    Return None unless the rows are in memory, and their search leaves estimates.
    """
    data = problem.data
    rows = data.dataset.in_memory
    problem.monitor.show("labeling the rows")
    for round in range(len(centers) + 1):
        found = rough_labeling(rows, data.stats, centers, data.metric) if rows else None
        if found is None:
            return None
        labeled = data.dataset.with_labels(found.labels)
        if found.has_rows.all() or round == len(centers):
            break
        moved = refilled(data, labeled, centers, np.flatnonzero(~found.has_rows), round)
        if moved is None:
            break
        centers = moved
    assert found is not None
    loss = total_loss(labeled, centers, data.metric) if found.loss is None else found.loss
    return LloydRun(centers, found.labels, [loss], converged=False)


class Lloyd:
    """One run of the loop."""

    _centers: Floats
    _sums: ClusterSums  # of the clusters of those centers

    def __init__(self, problem: Problem) -> None:
        self._data, self._options, _, self._pool, self._monitor = problem
        self._rows = Assignment(self._data)
        self._movable = self._options.movable()
        self._update = update_for(
            self._data, self._options.k, self._options.centroid, self._rows.labeled
        )

    def run(self, start: Floats) -> LloydRun:
        max_iter, tol = self._options.max_iter, self._options.tol
        cancellation = ROUGH_CANCELLATION if max_iter and tol >= LOOSE_TOL else CANCELLATION
        self._monitor.show("labeling the rows")
        changed = self._assign(start)
        losses = [self._loss(cancellation)]
        self._check_start(losses[0])
        # A start beyond the range of the result's type can be better than any result.
        start_is_in_range = self._centers.max() < float(np.finfo(self._data.dtype).max)
        stalled = converged = False

        for iteration in range(1, max_iter + 1):
            # A stepwise update only approaches the centroids. It is asked to reach them once the
            # run has stalled, and in the last iteration.
            reaches_centroids = stalled or iteration == max_iter or not self._update.stepwise
            previous_centers = self._centers
            previous = losses[-1]
            changed = self._assign(self._next_centers(changed, reaches_centroids))
            loss = self._loss(cancellation)
            if iteration > 1 or start_is_in_range:
                self._check_rise(previous, loss)
            rose = iteration > 1 and loss > previous
            if rose and not self._update.stepwise:
                # Rounding now outweighs the updates, so the run ends on the centers before.
                self._step_to(previous_centers)
                converged = True
                break
            losses.append(loss)
            _report(self._monitor, self._data, self._options, self._centers, losses)
            gained_little = loss == 0 or 0 <= previous - loss < tol * previous
            stalled = rose or gained_little or not changed.any()
            converged = stalled and reaches_centroids
            if converged or (self._options.fast and loss > previous * (1 - self._options.enough)):
                break

        if cancellation > CANCELLATION:
            loss = self._loss(CANCELLATION)
            self._check_rise(losses[-1], loss)
            losses[-1] = loss
        return LloydRun(self._centers, self._rows.labels(), _history(losses), converged)

    def proposal(self) -> split_merge.Proposal | None:
        """Return the splits and merges that would improve on the run, once it has ended."""
        labeled = self._rows.labeled()
        metric = self._data.metric
        losses, size = self._update.losses(self._sums, self._centers)
        if not losses.sum() * ROUGH_CANCELLATION > size:
            losses = labeled.reduce(cluster_losses, operator.add, self._centers, metric)
        effort = split_merge.Effort.for_rows(self._data.stats)
        return split_merge.propose(
            labeled, self._centers, self._sums.weights, losses, metric, effort, self._pool
        )

    def _next_centers(self, changed: Array, fully: bool) -> Floats:
        centers = self._update.centers(self._sums, self._centers, changed, fully)
        frozen = self._options.frozen
        if frozen is not None:
            centers[frozen] = self._centers[frozen]
        return centers

    def _step_to(self, centers: Floats) -> Assigned:
        step = ExactStep(centers, self._options.exhaustive, is_last=not self._options.max_iter)
        assigned = self._rows.take(step)
        self._centers = centers
        self._sums = assigned.sums
        return assigned

    def _assign(self, centers: Floats) -> Any:
        """Assign the rows, and refill any empty clusters. Mark the centers that should move."""
        changed = self._step_to(centers).changed
        # Each round fills a cluster for good, since its center then stands on a row.
        for round in range(len(centers)):
            empty = np.flatnonzero((self._sums.weights <= 0) & self._movable)
            if not len(empty):
                break
            moved = refilled(self._data, self._rows.labeled(), centers, empty, round)
            if moved is None:
                break
            centers = moved
            self._step_to(centers)
            changed = np.ones(len(centers), bool)
        self._update.observe(self._sums, centers, changed)
        return changed & self._movable

    def _loss(self, cancellation: float) -> float:
        losses, size = self._update.losses(self._sums, self._centers)
        loss = float(losses.sum())
        if loss * cancellation > size:
            return loss
        return total_loss(self._rows.labeled(), self._centers, self._data.metric)

    def _check_start(self, loss: float) -> None:
        if loss == math.inf and self._data.has_gaps:
            raise DataError(
                "init",
                "$argument has empty bins that leave a row of X infinitely far from all its "
                "centers. It is not smoothed for you: use jeffreys.smooth.",
            )

    def _check_rise(self, before: float, after: float) -> None:
        """Raise unless rounding explains a rise. docs/internals/mathematics.md has the bound."""
        if after <= before:
            return
        sums = self._sums
        limits = np.finfo(self._data.dtype)
        size = self._update.losses(sums, self._centers)[1] + sums.mass() + before
        of_sums = 2.0**-45 * (self._data.stats.rows + 4096) * size
        of_centers = 4 * float(limits.eps) * before
        of_underflow = 2.0**11 * float(limits.tiny) * sums.weights.sum() * sums.d
        if not after - before <= of_sums + of_centers + of_underflow:
            raise _rise_error(self._data, before, after)


def has_compiled_size(n: int, d: int, k: int) -> bool:
    return (
        n <= MAX_COMPILED_ROWS
        and n * d <= MAX_COMPILED_VALUES
        and n * d * k <= MAX_COMPILED_PRODUCTS
        and k <= MAX_COMPILED_CENTERS
    )


def fits_the_kernel(data: FitData, options: KMeansOptions) -> bool:
    """Tell whether `compiled_runs` takes this problem."""
    rows = data.dataset.in_memory
    return (
        rows is not None
        and has_compiled_size(rows.n, rows.d, options.k)
        and not options.exhaustive
        and isinstance(data.metric, SummedMetric)
        and can_estimate(rows, data.stats, data.metric)
    )


def kernel_settings(
    stats: RowStats, each_steps: Sequence[Preprocessing]
) -> list[tuple[float, float, float]]:
    """Return, for each problem of a stack, its smoothing and bounds on its prepared values."""
    return [(steps.smoothing, *stats.prepared_range(steps)) for steps in each_steps]


def compiled_runs(
    data: FitData,
    options: KMeansOptions,
    centers: Floats,
    each_steps: Sequence[Preprocessing],
    monitor: Monitor | None = None,
) -> list[LloydRun]:
    """Cut the rows into equal problems, and run each from its `centers`, which are overwritten.

    The problems' steps may differ in how much they smooth. A `monitor` suits a single problem.
    """
    assert isinstance(data.metric, SummedMetric)
    rows = data.dataset.all_rows()
    labels = np.empty((len(centers), rows.n // len(centers)), np.int32)
    outcomes = _backend.search.small_fits(
        rows.raw(),
        rows.preprocessing,
        rows.weights,
        kernel_settings(data.stats, each_steps),
        data.metric.name,
        data.metric.method_number(options.centroid),
        (min(options.max_iter, 2**31), options.tol, options.enough),
        split_merge.Effort.for_rows(data.stats) if options.splits else None,
        None if options.frozen is None else options.movable(),
        partial(_report, monitor, data, options) if monitor and monitor.is_watched else None,
        centers,
        labels,
        _backend.kernels.exports,
        _backend.sums.exports,
    )
    runs = []
    for i, (losses, converged, rise) in enumerate(outcomes):
        if rise:
            raise _rise_error(data, losses[-1], rise)
        runs.append(LloydRun(centers[i], labels[i], _history(losses), converged))
    return runs


def _report(
    monitor: Monitor, data: FitData, options: KMeansOptions, centers: Floats, losses: list[float]
) -> None:
    """`losses` has that of the start, and those of the iterations so far."""
    if not monitor.is_watched:
        return
    before, loss = losses[-2:]
    stage = f"iteration {len(losses) - 1}/{options.max_iter}"
    if monitor.is_due() and 0 < before < math.inf:
        least = max(options.tol, options.enough)
        stage += f", gain {100 * (1 - loss / before):.2g}% (ends at {100 * least:.2g}%)"
    monitor.iterated(stage, lambda: centers, lambda: data.true_loss(loss), losses[:-1])


def _history(losses: list[float]) -> list[float]:
    """Return the losses for users. One that rounding put above earlier ones lifts them."""
    losses = losses[1:] or losses  # with no iteration, the start is the result
    if losses == sorted(losses, reverse=True):  # as is usual, and quicker to see
        return losses
    return [*accumulate(reversed(losses), max)][::-1]


def _rise_error(data: FitData, before: float, after: float) -> RuntimeError:
    return RuntimeError(
        f"the k-means loss rose from {data.true_loss(before):.17g} to "
        f"{data.true_loss(after):.17g}, which rounding cannot explain. Either X changed during "
        "the fit, or this is a bug in jeffreys; please report it."
    )
