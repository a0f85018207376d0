# The centroids that have no running sums: passes over the rows, and a Newton step between them.
#
# For each group and bin, `sums` holds the loss's downward slope G, what rounding dropped from G,
# and a sum S that gives the slope of G. The loss follows from `mixed`. The two files included
# below define them, and docs/internals/mathematics.md derives the steps.

cimport numpy as cnp
from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport (
    doubles_of, int32s_of, new_doubles, round_up, take_doubles,
)
from jeffreys._native.common.csr cimport CsrView, as_csr, floor_at
from jeffreys._native.common.math cimport add_scalar_exactly
from jeffreys._native.common.rows cimport RowReader, as_rows, prefetch_row, prepare_row
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport formula_named, traits
from jeffreys._native.divergences.traits cimport QUOTIENT, is_stepped
from jeffreys._native.simd.vectors cimport LANES, doubles, lane_sum, load_some, splat

cdef enum:
    MAX_STEPS = 200  # far more than the solver needs, so it only ends a loop on bad values
    STEP_VECTORS = 5  # of work space

cdef double LEAST = 2.0 ** -1019  # a smaller c is read as this, which has a log and a reciprocal
cdef double FLAT = 1e-30  # with less slope, the rows that use a bin weigh so little that c is 0

include "jensen_shannon_step.pxi"
include "chi_squared_step.pxi"

cdef struct StepJob:
    Py_ssize_t d
    bint quotients, safe
    const double* sums
    double* centers
    double* changes


cdef bint has_quotients(str metric) except -1:
    if not is_stepped(traits(formula_named(metric))):
        raise ValueError(f"the centroids of {metric!r} take no steps")
    return traits(formula_named(metric)).cross_term == QUOTIENT


def add_dense_mixtures(
    cnp.ndarray X not None,        # in (n, d), of any real type
    object steps,                  # types.Steps
    cnp.ndarray shares not None,   # in (n,) float64: each row's part of its group's weight
    cnp.ndarray labels not None,   # in (n,) int32
    cnp.ndarray centers not None,  # in (k, d) float64
    str metric,
    cnp.ndarray sums not None,     # in, out (k, 3, d) float64
    cnp.ndarray mixed not None,    # in, out (k,) float64
):
    """Add each row to the sums of its group. Rows whose share is 0 are not read."""
    cdef bint quotients = has_quotients(metric)
    cdef RowReader rows = as_rows(X, steps)
    cdef Py_ssize_t row, d = rows.d, k = centers.shape[0]
    cdef const double* w = doubles_of(shares, rows.n)
    cdef const int32_t* label = int32s_of(labels, rows.n)
    cdef const double* first_center = doubles_of(centers, k * d)
    cdef double* first_sum = doubles_of(sums, 3 * k * d)
    cdef double* whole = doubles_of(mixed, k)
    cdef list memory = []
    cdef double* buffer = new_doubles(memory, d)
    cdef double* scratch = new_doubles(memory, 3 * round_up(d, LANES))
    cdef const double* y
    cdef const double* c
    cdef double* own
    with nogil:
        for row in range(rows.n):
            if w[row] == 0:
                continue
            prefetch_row(&rows, min(row + 2, rows.n - 1))
            y = prepare_row(&rows, row, buffer)
            c, own = first_center + label[row] * d, first_sum + 3 * d * label[row]
            if quotients:
                whole[label[row]] += add_quotient_row(y, c, d, w[row], own)
            else:
                whole[label[row]] += add_log_row(y, c, d, w[row], own, scratch)


def add_stored_mixtures(
    object csr,                    # types.PreparedCsr, of n rows
    cnp.ndarray shares not None,   # in (n,) float64: each row's part of its group's weight
    cnp.ndarray labels not None,   # in (n,) int32
    cnp.ndarray centers not None,  # in (k, d) float64
    str metric,
    cnp.ndarray sums not None,     # in, out (k, 3, d) float64
    cnp.ndarray mixed not None,    # in, out (k,) float64
):
    """Add what the stored values of sparse rows give beyond the rows' floors."""
    cdef bint quotients = has_quotients(metric)
    cdef CsrView rows = as_csr(csr)
    cdef Py_ssize_t row, i, first, count, d = rows.d, k = centers.shape[0]
    cdef const double* w = doubles_of(shares, rows.n)
    cdef const int32_t* label = int32s_of(labels, rows.n)
    cdef const double* first_center = doubles_of(centers, k * d)
    cdef double* first_sum = doubles_of(sums, 3 * k * d)
    cdef double* whole = doubles_of(mixed, k)
    cdef list memory = []
    cdef double* bins = new_doubles(memory, round_up(d, LANES))
    cdef double* floors = new_doubles(memory, round_up(d, LANES))
    cdef double* terms = bins  # each is written where its input has been read
    cdef double* slopes = floors
    cdef double* own
    cdef doubles y, c, floor, total
    cdef bint has_floor
    with nogil:
        for row in range(rows.n):
            if w[row] == 0:
                continue
            first, count = rows.starts[row], rows.starts[row + 1] - rows.starts[row]
            for i in range(count):
                bins[i] = max(first_center[label[row] * d + rows.bins[first + i]], LEAST)
                floors[i] = floor_at(&rows, rows.summaries[row].floor, first + i)
            total = splat(0.0)
            has_floor = rows.summaries[row].floor != 0
            for i from 0 <= i < count by LANES:
                y = load_some(rows.values + first + i, count - i, 0.0)
                c = load_some(bins + i, count - i, 1.0)
                floor = load_some(floors + i, count - i, 0.0)
                if quotients:
                    total = total + stored_quotients(y, floor, c, terms + i, slopes + i)
                else:
                    total = total + stored_logs(y, floor, c, has_floor, terms + i, slopes + i)
            whole[label[row]] += w[row] * lane_sum(total)
            for i in range(count):
                own = first_sum + 3 * d * label[row] + rows.bins[first + i]
                own[0] = add_scalar_exactly(own[0], w[row] * terms[i], own + d)
                own[2 * d] += w[row] * slopes[i]


cdef void step_some_centers(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const StepJob* job = <StepJob*>context
    cdef Py_ssize_t j, d = job.d
    if not scratch.state:
        scratch.state = take_doubles(&scratch.arena, STEP_VECTORS * round_up(d, LANES))
    if scratch.arena.failed:
        return
    cdef double* work = <double*>scratch.state
    cdef const double* sums
    for j in range(first, last):
        if job.changes[j] == 0:
            continue
        sums = job.sums + 3 * d * j
        if job.quotients:
            job.changes[j] = quotient_step(sums, job.centers + d * j, d, job.safe, work)
        else:
            job.changes[j] = log_step(sums, job.centers + d * j, d, job.safe, work)


def mixture_step(
    cnp.ndarray sums not None,     # in (k, 3, d) float64
    cnp.ndarray centers not None,  # in, out (k, d) float64
    cnp.ndarray changes not None,  # in, out (k,) float64
    str metric,
    bint safe,
):
    """Move each center whose change is not 0, and write the largest relative change of a bin.

    A `safe` step shrinks bins more slowly, and never raises the loss.
    """
    cdef Py_ssize_t k = centers.shape[0], d = centers.shape[1]
    cdef StepJob job = StepJob(
        d, has_quotients(metric), safe, doubles_of(sums, 3 * k * d), doubles_of(centers, k * d),
        doubles_of(changes, k),
    )
    in_parallel(step_some_centers, &job, k, 10 * d, 1)
