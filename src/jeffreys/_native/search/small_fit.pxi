# A whole run of k-means on one thread, without the GIL.
#
# It takes the same steps as the Python loop in _kmeans/lloyd.py, which explains them, but it rounds
# in its own way. Each loop is tested against a plain one. The other two modules lend it their
# solver and their sums.

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from cpython.pycapsule cimport PyCapsule_GetPointer
from cpython.time cimport PyTime_MonotonicRaw
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN, FLT_EPSILON, FLT_MAX, FLT_MIN
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcmp, memcpy, memset

from jeffreys._native.common.arrays cimport (
    Arena, data_of, doubles_of, int32s_of, new_arena, release, round_up, take, take_doubles,
    take_floats,
)
from jeffreys._native.common.exports cimport (
    BATCH_VALUES, UPDATE_VECTORS, CenterRule, Exports, Fit, Labeling, Movers, SumsExports,
    round_center,
)
from jeffreys._native.common.rows cimport row_total
from jeffreys._native.divergences.dispatch cimport formula_named, traits
from jeffreys._native.divergences.traits cimport is_stepped
from jeffreys._native.search.estimates cimport Centers, keeps_roots, pack_centers
from jeffreys._native.search.shortlist cimport direct
from jeffreys._native.simd.vectors cimport LANES

import numpy as np

# These limits are explained in _kmeans/lloyd.py and _kmeans/assignment.py.
cdef double CANCELLATION = 1e3, ROUGH_CANCELLATION = 1e6, LOOSE_TOL = 1e-7
cdef double MAX_SHRINKAGE = 256
# A run takes the GIL after so many nanoseconds, so that Python sees Ctrl-C.
cdef long long SIGNAL_INTERVAL = 30_000_000

cdef struct SplitEffort:  # as in split_merge.py
    Py_ssize_t max_rounds
    double pole_share
    Py_ssize_t passes
    double min_advantage, min_profit

cdef struct Controls:
    # What all the runs of one call share.
    const Exports* kernels
    const SumsExports* sums
    SplitEffort effort
    const uint8_t* movable  # marks the centers that are not frozen, or NULL for all
    void* watcher  # a Watcher, or NULL
    long long next_look  # the time from which it is due, in nanoseconds

cdef struct Run:
    Fit* fit
    Controls* controls
    const Exports* kernels
    const SumsExports* sums
    Py_ssize_t n, d, k, width  # the last is that of a cluster's sums
    Swept table
    Sweep* sweep
    bint has_bounds
    float* old_packed
    float* upper
    float* lower
    int32_t* old_labels
    Movers movers
    double* totals  # the clusters' sums
    double* changes  # to them
    double* peaks
    double* before  # the centers of the last iteration
    double* values  # one for each row or cluster
    double* work
    uint8_t* changed
    uint8_t* marks


cdef class Watcher:
    """It lets Python see the iterations of a run, and keeps any exception for later."""

    cdef object watch
    cdef object error

    cdef int look(self, const Fit* fit) except -1:
        PyErr_CheckSignals()
        if self.watch is not None:
            centers = np.empty((fit.k, fit.labeling.rows.d))
            memcpy(doubles_of(centers, centers.size), fit.centers, centers.nbytes)
            self.watch(centers, outcome_of(fit)[0])
        return 0


cdef bint may_go_on(Controls* controls, const Fit* fit) noexcept nogil:
    if not controls.watcher or PyTime_MonotonicRaw() < controls.next_look:
        return True
    with gil:
        watcher = <Watcher>controls.watcher
        if watcher.watch is None:
            controls.next_look = PyTime_MonotonicRaw() + SIGNAL_INTERVAL
        try:
            watcher.look(fit)
        except BaseException as error:
            watcher.error = error
        return watcher.error is None


cdef bint start_run(Run* run, Arena* arena) noexcept nogil:
    cdef Fit* fit = run.fit
    cdef Py_ssize_t n = fit.labeling.rows.n, d = fit.labeling.rows.d, k = fit.k
    run.n, run.d, run.k, run.width, run.has_bounds = n, d, k, 2 * d + 2, False
    prepare_table(&run.table, &fit.labeling, fit.centers, k, fit.formula, arena)
    run.sweep = new_sweep(&run.table.centers, &fit.labeling.rows, 1, arena)
    run.old_packed = take_floats(arena, 2 * k * run.table.centers.width)
    run.upper, run.lower = take_floats(arena, n), take_floats(arena, n)
    run.old_labels = <int32_t*>take_floats(arena, n)
    run.movers = Movers(
        0, <int64_t*>take_doubles(arena, n), <int32_t*>take_floats(arena, n),
        <int32_t*>take_floats(arena, n), fit.weights, keeps_roots(&run.table.centers),
        take_doubles(arena, 2 * (BATCH_VALUES + d + LANES)),
    )
    run.totals, run.changes = take_doubles(arena, k * run.width), take_doubles(arena, k * run.width)
    run.peaks, run.before = take_doubles(arena, k * (d + 1)), take_doubles(arena, k * d)
    run.values = take_doubles(arena, max(n, k))
    run.work = take_doubles(arena, UPDATE_VECTORS * round_up(d, LANES))
    run.changed, run.marks = <uint8_t*>take(arena, k), <uint8_t*>take(arena, k)
    if arena.failed:
        return False
    memset(run.totals, 0, k * run.width * sizeof(double))
    memset(run.peaks, 0, k * (d + 1) * sizeof(double))
    memset(fit.labeling.labels, 255, n * sizeof(int32_t))
    return True


cdef inline double weight_of(const Run* run, Py_ssize_t j) noexcept nogil:
    return run.totals[j * run.width + 2 * run.d]


cdef inline bint is_movable(const Run* run, Py_ssize_t j) noexcept nogil:
    return run.controls.movable == NULL or run.controls.movable[j] != 0


cdef inline void add_mover(Run* run, Py_ssize_t row, int32_t old) noexcept nogil:
    cdef Movers* movers = &run.movers
    if not movers.weights or movers.weights[row] > 0:
        (<int64_t*>movers.numbers)[movers.count], (<int32_t*>movers.old)[movers.count] = row, old
        (<int32_t*>movers.new)[movers.count] = run.fit.labeling.labels[row]
        movers.count += 1


cdef void relabel(Run* run) noexcept nogil:
    cdef const Labeling* task = &run.fit.labeling
    cdef Centers* centers = &run.table.centers
    memcpy(run.old_labels, task.labels, run.n * sizeof(int32_t))
    if not can_sweep(task, centers):
        run.has_bounds = False
        label_directly(task, &run.sweep.rows.direct, run.k)
        return
    centers.packed32, run.old_packed = run.old_packed, centers.packed32
    pack_centers(centers)
    lay_out_sweep(&run.table, run.old_packed if run.has_bounds else NULL)
    sweep_rows(&run.table, run.sweep, task.labels, NULL, run.upper, run.lower)
    run.has_bounds = True


cdef void recompute_shrunken_sums(Run* run) noexcept nogil:
    # Add up afresh the clusters whose sums have lost digits to the rows that left.
    cdef Py_ssize_t j, r, d = run.d
    cdef bint roots = run.movers.roots, found = False
    run.sums.shrunken(run.totals, run.peaks, run.k, d, 1 / MAX_SHRINKAGE, run.marks, roots)
    for j in range(run.k):
        if run.marks[j]:
            found = True
            memset(run.totals + j * run.width, 0, run.width * sizeof(double))
    if not found:
        return
    run.movers.count = 0
    for r in range(run.n):
        if run.marks[run.fit.labeling.labels[r]]:
            add_mover(run, r, -1)
    run.sums.move(&run.fit.labeling.rows, &run.movers, run.totals)
    for j in range(run.k):
        if run.marks[j]:
            memcpy(run.peaks + j * (d + 1), run.totals + j * run.width + roots * d, 8 * d)
            run.peaks[j * (d + 1) + d] = weight_of(run, j)


cdef void assign_rows(Run* run) noexcept nogil:
    # Only the rows that change cluster move between the sums.
    cdef const Labeling* task = &run.fit.labeling
    cdef Py_ssize_t r, at, size = run.k * run.width
    memset(run.changed, task.labels[0] < 0, run.k)
    relabel(run)
    run.movers.count = 0
    for r in range(run.n):
        if task.labels[r] != run.old_labels[r]:
            add_mover(run, r, run.old_labels[r])
    for at in range(run.movers.count):
        run.changed[run.movers.new[at]] = True
        if run.movers.old[at] >= 0:
            run.changed[run.movers.old[at]] = True
    if 2 * run.movers.count <= run.k:
        run.sums.move(&task.rows, &run.movers, run.totals)
    else:
        memset(run.changes, 0, size * sizeof(double))
        run.sums.move(&task.rows, &run.movers, run.changes)
        for at in range(size):
            run.totals[at] += run.changes[at]
    recompute_shrunken_sums(run)


cdef void own_divergences(Run* run) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(run.n):
        run.values[r] = 0
        if not run.fit.weights or run.fit.weights[r] > 0:
            run.values[r] = direct(&run.sweep.rows.direct, r, run.fit.labeling.labels[r])


cdef Py_ssize_t count_empty(const Run* run) noexcept nogil:
    cdef Py_ssize_t j, count = 0
    for j in range(run.k):
        count += weight_of(run, j) <= 0 and is_movable(run, j)
    return count


cdef enum:
    PLAIN_ROUNDS = 2  # of refills, before equally far rows are compared; see _kmeans/update.py


cdef void forget_copies(Run* run, Py_ssize_t far, const double* row) noexcept nogil:
    cdef Py_ssize_t r
    cdef double value = run.values[far]
    for r in range(far, run.n):
        if run.values[r] == value:
            write_prepared(&run.fit.labeling.rows, r, run.work)
            if memcmp(run.work, row, run.d * sizeof(double)) == 0:
                run.values[r] = 0


cdef bint fill_empty(Run* run, bint compared) noexcept nogil:
    # Move the centers of empty clusters to the farthest rows. Return whether any moved.
    cdef Py_ssize_t r, j, far, d = run.d
    cdef double value, limit = INFINITY, rounding = 1e-13 if run.fit.single else 1e-24
    cdef bint all_count, moved = False
    own_divergences(run)
    for j in range(run.k):
        run.changes[j] = rounding * row_total(run.fit.centers + j * d, d, 1.0)
    for j in range(run.k):
        if weight_of(run, j) > 0 or not is_movable(run, j):
            continue
        far, all_count = -1, compared or not moved
        for r in range(run.n):
            value = run.values[r]
            if value > run.changes[run.fit.labeling.labels[r]] and (value < limit or all_count):
                far = r if far < 0 or value > run.values[far] else far
        if far < 0:
            break
        moved, limit = True, run.values[far]
        write_prepared(&run.fit.labeling.rows, far, run.fit.centers + j * d)
        if compared:
            forget_copies(run, far, run.fit.centers + j * d)
        round_center(run.fit.centers + j * d, d, run.fit.single)
    return moved


cdef void assign_and_fill(Run* run) noexcept nogil:
    # Each round fills a cluster for good, since its center then stands on a row.
    cdef Py_ssize_t refills
    assign_rows(run)
    for refills in range(run.k):
        if not (count_empty(run) and fill_empty(run, refills >= PLAIN_ROUNDS)):
            break
        assign_rows(run)
        memset(run.changed, True, run.k)


cdef double losses_at(
    const Run* run, Py_ssize_t first, const double* centers, Py_ssize_t count
) noexcept nogil:
    # Of `count` clusters, into `values`. Return the size of their terms.
    return run.sums.losses(
        run.totals + first * run.width, centers, count, run.d, run.fit.formula, run.values
    )


cdef double run_loss(Run* run, double cancellation) noexcept nogil:
    # The loss from the sums is free, and serves unless too many of its digits cancel.
    cdef double size = losses_at(run, 0, run.fit.centers, run.k)
    cdef double loss = row_total(run.values, run.k, 1.0)
    cdef Py_ssize_t r
    if loss * cancellation > size:
        return loss
    own_divergences(run)
    if run.fit.weights:
        for r in range(run.n):
            run.values[r] *= run.fit.weights[r]
    return row_total(run.values, run.n, 1.0)


cdef bint has_risen(Run* run, double before, double after) noexcept nogil:
    # Tell whether the loss rose by more than rounding explains; see mathematics.md.
    if after <= before:
        return False
    cdef double weight = 0, size = losses_at(run, 0, run.fit.centers, run.k) + before
    cdef const double* sums
    cdef Py_ssize_t j
    for j in range(run.k):
        sums, weight = run.totals + j * run.width, weight + weight_of(run, j)
        size += sums[run.width - 1] if run.movers.roots else row_total(sums, run.d, 1.0)
    cdef double bound = 2.0 ** -45 * (run.n + 4096) * size
    bound += 4 * (FLT_EPSILON if run.fit.single else DBL_EPSILON) * before
    bound += 2.0 ** 11 * (FLT_MIN if run.fit.single else DBL_MIN) * weight * run.d
    run.fit.rise = 0 if after - before <= bound else after
    return run.fit.rise != 0


cdef CenterRule rule_of(const Run* run, int method) noexcept nogil:
    return CenterRule(run.kernels, run.d, run.fit.formula, method, run.fit.single, False, NULL, 0)


cdef void update_centers(Run* run) noexcept nogil:
    cdef Py_ssize_t j, d = run.d
    cdef CenterRule rule = rule_of(run, run.fit.method)
    memcpy(run.before, run.fit.centers, run.k * d * sizeof(double))
    for j in range(run.k):
        if not is_movable(run, j):
            continue
        run.sums.update(
            &rule, run.totals + j * run.width, run.changed[j], run.before + j * d,
            run.fit.centers + j * d, run.work,
        )


cdef bint record_loss(Fit* fit, double loss) noexcept nogil:
    cdef void* longer
    if fit.n_iter % 512 == 0:
        longer = PyMem_RawRealloc(fit.losses, (fit.n_iter + 512) * sizeof(double))
        if not longer:
            return False
        fit.losses = <double*>longer
    fit.losses[fit.n_iter] = loss
    return True


cdef bint iterate(Run* run) noexcept nogil:
    # Return False for want of memory, or if the watcher has an exception.
    cdef Fit* fit = run.fit
    cdef bint rough = fit.max_iter and fit.tol >= LOOSE_TOL, in_range = True, moving
    cdef double cancellation = ROUGH_CANCELLATION if rough else CANCELLATION
    cdef double previous, loss
    cdef Py_ssize_t i
    assign_and_fill(run)
    for i in range(run.k * run.d):
        in_range &= fit.centers[i] < (FLT_MAX if fit.single else DBL_MAX)
    if not record_loss(fit, run_loss(run, cancellation)):
        return False
    while fit.n_iter < fit.max_iter and not fit.converged:
        update_centers(run)
        assign_and_fill(run)
        previous, loss, moving = fit.losses[fit.n_iter], run_loss(run, cancellation), False
        if (fit.n_iter or in_range) and has_risen(run, previous, loss):
            return True
        if fit.n_iter and loss > previous:  # rounding now outweighs the updates
            memcpy(fit.centers, run.before, run.k * run.d * sizeof(double))
            assign_rows(run)
            fit.converged = True
            break
        for i in range(run.k):
            moving |= run.changed[i] != 0 and is_movable(run, i)
        fit.converged = not moving or loss == 0 or 0 <= previous - loss < fit.tol * previous
        fit.n_iter += 1
        if not (record_loss(fit, loss) and may_go_on(run.controls, fit)):
            return False
        if fit.enough and loss > previous * (1 - fit.enough):
            break
    if rough:
        loss = run_loss(run, CANCELLATION)
        if not has_risen(run, fit.losses[fit.n_iter], loss):
            fit.losses[fit.n_iter] = loss
    return True


cdef bint run_once(Run* run, Fit* fit, Arena* arena) noexcept nogil:
    run.fit = fit
    fit.losses, fit.n_iter, fit.converged, fit.rise = NULL, 0, False, 0
    return start_run(run, arena) and iterate(run)


cdef bint improve(Run* run, SplitEffort effort, Arena* arena) noexcept nogil:
    # Split and merge while that lowers the loss. Return False as `iterate` does.
    cdef Fit* best = run.fit
    cdef Fit trial = best[0]
    cdef Arena own = new_arena()  # of the latest trial
    cdef bint done = True
    trial.centers = take_doubles(arena, run.k * run.d)
    trial.labeling.labels = <int32_t*>take_floats(arena, run.n)
    cdef double* proposed = take_doubles(arena, run.k * run.d)
    for _ in range(0 if arena.failed else effort.max_rounds):
        if best.rise or not (best.converged or best.n_iter < best.max_iter):
            break
        if not split_and_merge(run, effort, proposed, &own):
            done = not own.failed
            break
        release(&own)
        memcpy(trial.centers, proposed, run.k * run.d * sizeof(double))
        done = run_once(run, &trial, &own)
        if not done or not (trial.rise or trial.losses[trial.n_iter] < best.losses[best.n_iter]):
            PyMem_RawFree(trial.losses)
            break
        PyMem_RawFree(best.losses)
        memcpy(best.centers, trial.centers, run.k * run.d * sizeof(double))
        memcpy(best.labeling.labels, trial.labeling.labels, run.n * sizeof(int32_t))
        best.losses, best.n_iter = trial.losses, trial.n_iter
        best.converged, best.rise = trial.converged, trial.rise
    release(&own)
    return done and not arena.failed


cdef Controls plain_controls(const Exports* kernels, const SumsExports* sums) noexcept nogil:
    cdef Controls controls
    memset(&controls, 0, sizeof(Controls))
    controls.kernels = kernels
    controls.sums = sums
    return controls


cdef bint run_fit(Fit* fit, const Exports* kernels, const SumsExports* sums) noexcept nogil:
    cdef Controls controls = plain_controls(kernels, sums)
    return run_and_improve(fit, &controls)


cdef bint run_and_improve(Fit* fit, Controls* controls) noexcept nogil:
    cdef Arena arena = new_arena()
    cdef Run run
    run.controls = controls
    run.kernels = controls.kernels
    run.sums = controls.sums
    fit.losses = NULL
    cdef bint done = run_once(&run, fit, &arena)
    if done and controls.effort.max_rounds:
        done = improve(&run, controls.effort, &arena)
    release(&arena)
    return done


def small_fits(
    cnp.ndarray X not None,        # in (B n, d), of any real type
    object steps,                  # types.Steps
    cnp.ndarray weights,           # in (B n,) float64, or None
    list settings,                 # for each problem, its smoothing and bounds on its values
    str metric,
    int method,
    tuple rule,                    # max_iter, tol and enough
    object effort,                 # of the split-and-merge step, or None for no such step
    cnp.ndarray movable,           # in (k,) bool: the centers that are not frozen, or None for all
    object watch,                  # None, or it gets the centers and losses after each iteration
    cnp.ndarray centers not None,  # in, out (B, k, d) float64
    cnp.ndarray labels not None,   # out (B, n) int32
    object kernels,                # the `exports` of the other two modules
    object sums,
):
    """Run k-means on each of B problems, from `centers`.

    Either all of them are smoothed, or none is. For each, return the losses of the start and each
    iteration, whether it converged, and a last loss whose rise rounding cannot explain, or else 0.
    """
    if is_stepped(traits(formula_named(metric))):
        raise ValueError(f"the compiled fit has no update for {metric!r}")
    cdef list memory = []
    cdef Fit* fits = unstacked(X, steps, weights, settings, metric, centers, memory)
    cdef Py_ssize_t b, B = len(settings), n = fits.labeling.rows.n
    cdef int32_t* all_labels = int32s_of(labels, B * n)
    cdef const Exports* solver = <Exports*>PyCapsule_GetPointer(kernels, b"jeffreys.Exports")
    cdef SumsExports* adder = <SumsExports*>PyCapsule_GetPointer(sums, b"jeffreys.SumsExports")
    cdef Controls controls = plain_controls(solver, adder)
    if effort is not None:
        controls.effort = SplitEffort(effort[0], effort[1], effort[2], effort[3], effort[4])
    controls.movable = <uint8_t*>data_of(movable, cnp.NPY_BOOL, fits.k)
    cdef Watcher watcher = Watcher()
    watcher.watch = watch
    controls.watcher = <void*>watcher
    if watch is None:
        controls.next_look = PyTime_MonotonicRaw() + SIGNAL_INTERVAL
    cdef bint done = True
    for b in range(B):
        fits[b].labeling.labels = all_labels + b * n
        fits[b].labeling.values = NULL
        fits[b].max_iter, fits[b].tol, fits[b].enough = rule
        fits[b].method = method
        fits[b].single = cnp.PyArray_TYPE(X) == cnp.NPY_FLOAT32
        fits[b].losses = NULL
    with nogil:
        for b in range(B):
            done = done and run_and_improve(fits + b, &controls)
    try:
        if not done:
            raise watcher.error or MemoryError
        return [outcome_of(fits + b) for b in range(B)]
    finally:
        for b in range(B):
            PyMem_RawFree(fits[b].losses)


cdef tuple outcome_of(const Fit* fit):
    return [fit.losses[i] for i in range(fit.n_iter + 1)], fit.converged, fit.rise
