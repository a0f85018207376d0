# k-means++ for a compiled fit. It draws and chooses as _cluster/starts/greedy.py does.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint16_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arena cimport Arena, take, take_doubles, take_floats
from jeffreys._native.common.exports cimport Fit
from jeffreys._native.common.rows cimport RowReader, RowSteps, packed_rows, prepare_row
from jeffreys._native.divergences.dispatch cimport Formula, specialize
from jeffreys._native.search.estimates cimport (
    Centers, OpenRows, batch_bytes, estimate_by, margins_for, open_rows, pack_centers, start_batch,
)
from jeffreys._native.search.sketches cimport PANEL

cdef double SAME_GAIN = 1e-4  # as in _search/seeds.py
cdef Py_ssize_t MAX_COPIED = 1 << 16  # values

cdef struct Seeding:
    Centers candidates
    Py_ssize_t n
    const double* weights
    float* packed  # all the rows
    float* totals
    double* closest
    uint16_t* flags  # by row: the candidates that might lower `closest`
    double[PANEL] gains


cdef inline void try_candidates(Seeding* seeding, Formula formula) noexcept nogil:
    cdef Centers centers = seeding.candidates
    cdef Py_ssize_t r, j, size = 2 * centers.width
    cdef double[PANEL] gains
    cdef double weight, value
    cdef unsigned int flags
    memset(gains, 0, sizeof(gains))
    for r in range(seeding.n):
        weight, flags = seeding.weights[r] if seeding.weights else 1.0, 0
        for j in range(centers.k):
            value = centers.traits.worth * estimate_by(
                seeding.packed + r * size, centers.packed32 + j * size, centers.width, formula
            )
            flags |= add_gain(gains + j, weight, seeding.closest[r], value, seeding.totals[r]) << j
        seeding.flags[r] = flags
    memcpy(seeding.gains, gains, sizeof(gains))


cdef void add_masses(const Seeding* seeding, bint by_loss, double* ends) noexcept nogil:
    cdef Py_ssize_t r
    cdef double mass, total = 0
    for r in range(seeding.n):
        mass = seeding.weights[r] if seeding.weights else 1.0
        total = ends[r] = total + (mass * seeding.closest[r] if by_loss else mass)


cdef Py_ssize_t drawn_row(const double* ends, Py_ssize_t n, double uniform) noexcept nogil:
    # Rounding may push the target past the end; it must not land on a mass of 0.
    cdef double total = ends[n - 1], target = uniform * total
    cdef Py_ssize_t half, low = 0
    while n > 1:  # with no branch to mispredict
        half = n >> 1
        low += half * ((ends[low + half - 1] <= target) & (ends[low + half - 1] < total))
        n -= half
    return low


cdef inline void write_prepared(const RowReader* rows, Py_ssize_t row, double* out) noexcept nogil:
    cdef const double* y = prepare_row(rows, row, out)
    if y != out:
        memcpy(out, y, rows.d * sizeof(double))


cdef RowReader prepared_copy(const RowReader* rows, Arena* arena) noexcept nogil:
    cdef double* copy = take_doubles(arena, rows.n * rows.d)
    cdef Py_ssize_t r
    if copy:
        for r in range(rows.n):
            write_prepared(rows, r, copy + r * rows.d)
    return packed_rows(copy, rows.n, rows.d, sizeof(double), RowSteps(0, 0, False))


cdef bint choose_seeds(Fit* fit, Arena* arena) noexcept nogil:
    cdef const RowReader* rows = &fit.labeling.rows
    cdef Py_ssize_t seed, first, count, r, j, best, n = rows.n, d = rows.d
    cdef Seeding seeding
    cdef Centers* tried = &seeding.candidates
    tried[0] = margins_for(d, MIN_SEEDED, <Formula>fit.formula)
    cdef double* candidates = take_doubles(arena, fit.trials * d)
    cdef double* ends = take_doubles(arena, n)
    cdef double* closest = take_doubles(arena, n)
    tried.exact, tried.packed32 = candidates, take_floats(arena, 2 * fit.trials * tried.width)
    seeding.n, seeding.weights, seeding.closest = n, fit.weights, closest
    seeding.packed, seeding.totals = take_floats(arena, 2 * n * tried.width), take_floats(arena, n)
    seeding.flags = <uint16_t*>take(arena, n * sizeof(uint16_t))
    cdef OpenRows* batch = start_batch(tried, rows, 0, take(arena, batch_bytes(tried, 0)))
    cdef const double* uniforms = fit.uniforms
    cdef int32_t[SEED_BATCH] numbers
    cdef double most
    if arena.failed:
        return False
    for first from 0 <= first < n by SEED_BATCH:
        count = min(n - first, <Py_ssize_t>SEED_BATCH)
        for r in range(count):
            numbers[r], seeding.flags[first + r] = first + r, 1
            closest[first + r] = 0 if fit.weights and not fit.weights[first + r] else INFINITY
        batch.packed32 = seeding.packed + 2 * first * tried.width
        open_rows(tried, batch, numbers, count, count)
        memcpy(seeding.totals + first, batch.totals, count * sizeof(float))
    if n * d <= MAX_COPIED:  # most rows are read again for several seeds
        batch.direct.rows = prepared_copy(rows, arena)
        if arena.failed:
            return False
    for seed in range(fit.k):
        tried.k, best, most = fit.trials if seed else 1, 0, 0
        add_masses(&seeding, seed > 0, ends)
        if not ends[n - 1]:
            add_masses(&seeding, False, ends)
        for j in range(tried.k):
            write_prepared(&batch.direct.rows, drawn_row(ends, n, uniforms[j]), candidates + j * d)
        uniforms += tried.k
        if seed:
            pack_centers(tried)
            specialize(tried.formula, try_candidates, &seeding)
            for j in range(tried.k):
                most = max(most, seeding.gains[j])
            while seeding.gains[best] < most * (1 - SAME_GAIN):
                best += 1
        memcpy(fit.centers + seed * d, candidates + best * d, d * sizeof(double))
        if seed == fit.k - 1:
            break
        for r in range(n):
            if seeding.flags[r] >> best & 1:
                closest[r] = min(closest[r], seed_divergence(&batch.direct, r, best))
    return True
