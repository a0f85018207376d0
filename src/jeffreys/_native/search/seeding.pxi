# Greedy k-means++: for each seed, draw a few rows by their loss, and keep the one that lowers the
# loss most. The losses only weight a random draw, so float32 estimates serve for most of them.

cimport numpy as cnp
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport (
    Arena, doubles_of, new_arena, new_doubles, release, take, take_doubles, take_floats,
)
from jeffreys._native.common.exports cimport Fit
from jeffreys._native.common.rows cimport RowReader, as_rows, prepare_row
from jeffreys._native.divergences.dispatch cimport Formula, formula_named, specialize
from jeffreys._native.search.estimates cimport (
    Centers, OpenRows, batch_bytes, estimate_by, margins_for, open_rows, start_batch,
)
from jeffreys._native.search.shortlist cimport direct

cdef enum:
    MAX_TRIALS = 16  # candidates for one seed
    SEED_BATCH = 12  # rows that are packed at once, so that their latencies overlap

# An estimate below this share of its row's total may be mostly rounding.
cdef float MIN_ESTIMATE = 1e-4
# Gains this close count as equal, so that the rounding of a backend does not pick the seed.
cdef double SAME_GAIN = 1e-4

cdef struct Seeding:
    Centers layout
    Py_ssize_t n, trials
    const double* weights
    float* packed  # all the rows
    float* totals
    double* closest  # by row: the divergence to its nearest seed so far, or 0 without weight
    float* estimates  # by candidate and row
    Py_ssize_t[MAX_TRIALS] candidates
    double[MAX_TRIALS] gains


cdef inline void try_candidates(Seeding* seeding, Formula formula) noexcept nogil:
    cdef Py_ssize_t r, j, width = seeding.layout.width, n = seeding.n, trials = seeding.trials
    cdef float value, worth = <float>seeding.layout.traits.worth
    cdef double[MAX_TRIALS] gains
    cdef double weight, fall
    memset(gains, 0, sizeof(gains))
    for r in range(n):
        weight = seeding.weights[r] if seeding.weights else 1.0
        for j in range(trials):
            value = worth * estimate_by(
                seeding.packed + 2 * r * width, seeding.packed + 2 * seeding.candidates[j] * width,
                width, formula,
            )
            seeding.estimates[j * n + r] = value
            fall = seeding.closest[r] - value
            gains[j] += weight * (fall + fabs(fall))  # twice the fall, or 0, with no branch
    memcpy(seeding.gains, gains, sizeof(gains))


cdef Py_ssize_t best_candidate(const Seeding* seeding) noexcept nogil:
    cdef Py_ssize_t j, best = 0
    cdef double largest = 0
    for j in range(seeding.trials):
        largest = max(largest, seeding.gains[j])
    while best < seeding.trials - 1 and seeding.gains[best] < largest * (1 - SAME_GAIN):
        best += 1
    return best


cdef void add_masses(const Seeding* seeding, bint by_loss, double* ends) noexcept nogil:
    cdef Py_ssize_t r
    cdef double mass, total = 0
    for r in range(seeding.n):
        mass = seeding.weights[r] if seeding.weights else 1.0
        total += mass * seeding.closest[r] if by_loss else mass
        ends[r] = total


cdef Py_ssize_t drawn_row(const double* ends, Py_ssize_t n, double uniform) noexcept nogil:
    # Rounding may push the target past the end; it must not land on a mass of 0.
    cdef double total = ends[n - 1], target = uniform * total
    cdef Py_ssize_t half, low = 0
    while n > 1:  # a bisection with no branch to mispredict
        half = n >> 1
        low += half * ((ends[low + half - 1] <= target) & (ends[low + half - 1] < total))
        n -= half
    return low


cdef inline void write_prepared(const RowReader* rows, Py_ssize_t row, double* out) noexcept nogil:
    cdef const double* y = prepare_row(rows, row, out)
    if y != out:
        memcpy(out, y, rows.d * sizeof(double))


cdef void pack_all_rows(Seeding* seeding, OpenRows* batch) noexcept nogil:
    cdef Py_ssize_t first, count, r
    cdef int32_t[SEED_BATCH] numbers
    for first from 0 <= first < seeding.n by SEED_BATCH:
        count = min(seeding.n - first, <Py_ssize_t>SEED_BATCH)
        for r in range(count):
            numbers[r] = first + r
        batch.packed32 = seeding.packed + 2 * first * seeding.layout.width
        open_rows(&seeding.layout, batch, numbers, count, count)
        memcpy(seeding.totals + first, batch.totals, count * sizeof(float))


cdef bint choose_seeds(
    const Fit* fit, const double* uniforms, Py_ssize_t trials, Arena* arena
) noexcept nogil:
    # Return False for want of memory.
    cdef const RowReader* rows = &fit.labeling.rows
    cdef Py_ssize_t seed, r, j, best, n = rows.n
    cdef double value
    cdef Seeding seeding
    seeding.layout = margins_for(rows.d, fit.labeling.least, <Formula>fit.formula)
    seeding.layout.exact = fit.centers
    seeding.n = n
    seeding.weights = fit.weights
    seeding.packed = take_floats(arena, 2 * n * seeding.layout.width)
    seeding.totals = take_floats(arena, n)
    seeding.closest = take_doubles(arena, n)
    seeding.estimates = take_floats(arena, n * trials)
    cdef double* ends = take_doubles(arena, n)
    cdef void* memory = take(arena, batch_bytes(&seeding.layout, 0))
    if arena.failed:
        return False
    cdef OpenRows* batch = start_batch(&seeding.layout, rows, 0, memory)
    pack_all_rows(&seeding, batch)
    for r in range(n):
        seeding.closest[r] = 0 if fit.weights and not fit.weights[r] else INFINITY

    for seed in range(fit.k):
        add_masses(&seeding, seed > 0, ends)
        if not ends[n - 1]:  # every row stands on a seed
            add_masses(&seeding, False, ends)
        seeding.trials = trials if seed else 1
        for j in range(seeding.trials):
            seeding.candidates[j] = drawn_row(ends, n, uniforms[seed * trials + j])
        specialize(seeding.layout.formula, try_candidates, &seeding)
        best = best_candidate(&seeding)
        write_prepared(rows, seeding.candidates[best], fit.centers + seed * rows.d)
        for r in range(n):
            value = seeding.estimates[best * n + r]
            if not MIN_ESTIMATE * seeding.totals[r] < value < INFINITY:
                value = direct(&batch.direct, r, seed)
            seeding.closest[r] = min(seeding.closest[r], value)
    return True


cdef Fit* unstacked(
    cnp.ndarray X, object steps, cnp.ndarray weights, list settings, str metric,
    cnp.ndarray centers, list memory,
) except NULL:
    # Return a Fit for each problem of a stack, with its rows, its weights and its centers.
    cdef Py_ssize_t b, count = len(settings), k = centers.shape[1]
    cdef RowReader rows = as_rows(X, steps)
    if not (count and k and rows.n and rows.n % count == 0):
        raise ValueError("kernel arguments have no rows, no centers or unequal problems")
    cdef const double* all_weights = doubles_of(weights, rows.n)
    cdef double* all_centers = doubles_of(centers, count * k * rows.d)
    cdef Fit* fits = <Fit*>new_doubles(memory, count * sizeof(Fit) // sizeof(double) + 1)
    cdef int formula = formula_named(metric)
    cdef Fit* fit
    rows.n //= count
    for b in range(count):
        fit = fits + b
        fit.labeling.rows = rows
        fit.labeling.rows.data += b * rows.n * rows.row_stride
        smoothing, fit.labeling.least, fit.labeling.most = settings[b]
        if rows.background:
            fit.labeling.rows.early_steps.smoothing = smoothing
        else:
            fit.labeling.rows.steps.smoothing = smoothing
        fit.weights = all_weights + b * rows.n if all_weights else NULL
        fit.k = k
        fit.centers = all_centers + b * k * rows.d
        fit.formula = formula
    return fits


def plus_plus(
    cnp.ndarray X not None,         # in (B n, d), of any real type
    object steps,                   # types.Steps
    cnp.ndarray weights,            # in (B n,) float64, or None
    list settings,                  # for each problem, its smoothing and bounds on its values
    str metric,
    cnp.ndarray uniforms not None,  # in (B, k, trials) float64
    cnp.ndarray centers not None,   # out (B, k, d) float64
):
    """Write k prepared rows as the seeds of each of B problems. All are smoothed, or none is."""
    cdef list memory = []
    cdef Fit* fits = unstacked(X, steps, weights, settings, metric, centers, memory)
    cdef Py_ssize_t b, count = len(settings), trials = uniforms.shape[2]
    if not 0 < trials <= MAX_TRIALS:
        raise ValueError(f"kernel argument has an unusable number of trials: {trials}")
    cdef const double* draws = doubles_of(uniforms, count * fits.k * trials)
    cdef Arena arena = new_arena()
    cdef bint done = True
    with nogil:
        for b in range(count):
            done = done and choose_seeds(fits + b, draws + b * fits.k * trials, trials, &arena)
            release(&arena)
    if not done:
        raise MemoryError
