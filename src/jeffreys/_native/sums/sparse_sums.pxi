# Passes over sparse rows: preparing them and adding them up, in O(stored values + k d).

cimport numpy as cnp
from libc cimport math
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport doubles_of, int32s_of, int64s_of, new_doubles, take
from jeffreys._native.common.csr cimport (
    SUMMARY_FIELDS, CsrView, SparseSummary, as_csr, floor_at, root_lifts,
)
from jeffreys._native.common.math cimport (
    SMALLEST, add_exactly, add_scalar_exactly, exact_lane_sum, log, log_ratio,
)
from jeffreys._native.common.rows cimport (
    RowScale, RowSteps, as_steps, background_of, prepared, prepared_over, row_scale, row_total,
    spread_mass,
)
from jeffreys._native.common.team cimport Scratch, atomic_swap, in_parallel
from jeffreys._native.simd.vectors cimport (
    LANES, any_lane, below, choose, doubles, greater, lane_max, lane_sum, load_some, madd,
    magnitude, splat, store_some,
)


cdef SparseSummary prepare_stored(
    const RowSteps* steps, const double* x, Py_ssize_t stored, Py_ssize_t d, double* values,
    double* logs,
) noexcept nogil:
    cdef RowScale scale = row_scale(steps, x, stored, d)
    cdef double floor = lane_max(prepared(splat(0.0), steps, scale))
    cdef double log_floor = math.log(floor) if floor else 0.0
    cdef doubles raw, y, lift, own = splat(0.0), largest = splat(fabs(log_floor))
    cdef Py_ssize_t i
    for i from 0 <= i < stored by LANES:
        raw = load_some(x + i, stored - i, 0.0)
        y = prepared(raw, steps, scale)
        if floor:
            lift = log_ratio(y, splat(floor))
        else:
            # The log of a share too small for float64 is still an ordinary number.
            lift = log_ratio(raw, splat(scale.divisor)) + math.log(scale.shrink)
            lift = choose(below(0.0, raw), choose(below(y, DBL_MIN), lift, log(y)), 0.0)
        store_some(values + i, stored - i, y)
        store_some(logs + i, stored - i, lift)
        own, largest = madd(y, lift, own), greater(largest, magnitude(lift + log_floor))
    cdef double total = row_total(values, stored, 1.0) + (d - stored) * floor
    return SparseSummary(
        floor, log_floor, lane_sum(own) + total * log_floor, total, row_total(logs, stored, 1.0),
        lane_max(largest), d if floor else stored, 0.0,
    )


cdef SparseSummary prepare_over_background(
    const RowSteps* steps, const double* x, Py_ssize_t stored, Py_ssize_t d, double* values,
    double* logs, double background_own,
) noexcept nogil:
    # `logs` comes with the background of the stored bins. There is no pseudocount.
    cdef RowScale scale = row_scale(steps, x, stored, d)
    cdef double floor = spread_mass(scale, d), log_floor = math.log(floor) if floor else 0.0
    cdef doubles b, base, y, lift, largest = splat(fabs(log_floor))
    cdef doubles own = splat(0.0), excess = splat(0.0), lifts = splat(0.0), tilt = splat(0.0)
    cdef Py_ssize_t i
    for i from 0 <= i < stored by LANES:
        b = load_some(logs + i, stored - i, 1.0)
        base = b * floor
        y = prepared_over(load_some(x + i, stored - i, 0.0), steps, scale, base)
        lift = log_ratio(y, base)
        if any_lane(below(base, DBL_MIN)):
            lift = choose(below(base, y), log_ratio(y, b) - log_floor, 0.0)
        store_some(values + i, stored - i, y)
        store_some(logs + i, stored - i, lift)
        own, largest = madd(y, lift, own), greater(largest, magnitude(lift + log_floor))
        excess, lifts = excess + (y - base), madd(b, lift, lifts)
        tilt = madd(y - base, log(b), tilt)
    cdef double total = lane_sum(excess) + floor
    # The 1 lets the margins cover the rounding of floor * b, however small these logs are.
    return SparseSummary(
        floor, log_floor, lane_sum(own) + total * log_floor, total, lane_sum(lifts),
        lane_max(largest) + 1, d if floor else stored, lane_sum(tilt) + floor * background_own,
    )


cdef double take_logs(const double* background, Py_ssize_t d, double* out) noexcept nogil:
    # Return b . log b.
    cdef doubles b, logs, own = splat(0.0), lost = splat(0.0)
    cdef Py_ssize_t i
    if not background:
        return 0
    for i from 0 <= i < d by LANES:
        b = load_some(background + i, d - i, 1.0)
        logs = log(b)
        own = add_exactly(own, b * logs, &lost)
        if out:
            store_some(out + i, d - i, logs)
    return exact_lane_sum(own, lost)


cdef struct PreparationJob:
    Py_ssize_t d
    RowSteps steps
    const double* background
    double background_own  # b . log b
    const double* row_smoothing
    const int64_t* starts
    const int32_t* bins
    const double* data
    double* values
    double* logs
    SparseSummary* summaries


cdef void prepare_some_sparse_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef PreparationJob job = (<PreparationJob*>context)[0]
    cdef Py_ssize_t row, i, start, count
    for row in range(first, last):
        start = job.starts[row]
        count = job.starts[row + 1] - start
        if job.row_smoothing:
            job.steps.smoothing = job.row_smoothing[row]
        if job.background:
            for i in range(start, start + count):
                job.logs[i] = job.background[job.bins[i]]
            job.summaries[row] = prepare_over_background(
                &job.steps, job.data + start, count, job.d, job.values + start, job.logs + start,
                job.background_own,
            )
        else:
            job.summaries[row] = prepare_stored(
                &job.steps, job.data + start, count, job.d, job.values + start, job.logs + start
            )


def prepare_sparse(
    Py_ssize_t d,
    cnp.ndarray starts not None,     # in (n + 1,) int64
    cnp.ndarray bins not None,       # in (stored,) int32
    cnp.ndarray data not None,       # in (stored,) float64
    object given_steps,              # types.Steps
    cnp.ndarray values not None,     # out (stored,) float64
    cnp.ndarray logs not None,       # out (stored,) float64
    cnp.ndarray summaries not None,  # out (n, SUMMARY_FIELDS) float64
):
    """Fill in the prepared form of the rows that `starts` cuts from positive `data`."""
    cdef Py_ssize_t n = len(summaries), stored = len(data)
    cdef const double* background = background_of(given_steps, d)
    cdef PreparationJob job
    job.d = d
    job.steps = as_steps(given_steps)
    job.background = background
    job.background_own = take_logs(background, d, NULL)
    job.row_smoothing = doubles_of(given_steps[4], n)
    job.starts = int64s_of(starts, n + 1)
    job.bins = int32s_of(bins, stored)
    job.data = doubles_of(data, stored)
    job.values = doubles_of(values, stored)
    job.logs = doubles_of(logs, stored)
    job.summaries = <SparseSummary*>doubles_of(summaries, n * SUMMARY_FIELDS)
    cdef double stored_per_row = (job.starts[n] - job.starts[0]) / max(<double>n, 1.0)
    in_parallel(prepare_some_sparse_rows, &job, n, 50 + 5 * stored_per_row, 1)


cdef inline const double* logs_or_roots(
    const CsrView* rows, Py_ssize_t row, double* buffer, double* of_floor
) noexcept nogil:
    # A row's logs as a constant and a sparse vector; or its roots, if there is a buffer for them.
    if not buffer:
        of_floor[0] = rows.summaries[row].log_floor
        return rows.logs + rows.starts[row]
    of_floor[0] = sqrt(rows.summaries[row].floor)
    root_lifts(rows, row, buffer)
    return buffer


cdef struct BinSums:
    double a, a_lost, m, m_lost
    double bare  # rows with no floor that store this bin


cdef inline void add_to_bin(
    BinSums* bin, double share, double value, double logs, bint bare
) noexcept nogil:
    # a > 0 must tell a bin that is empty in some rows from one that is empty in all.
    bin.a = add_scalar_exactly(bin.a, max(share * value, SMALLEST) if value else 0.0, &bin.a_lost)
    bin.m = add_scalar_exactly(bin.m, share * logs, &bin.m_lost)
    bin.bare += bare


cdef struct SparseMeansJob:
    MeansJob means
    CsrView rows
    const double* log_b  # of the background


cdef inline void add_sparse_group(
    const SparseMeansJob* job, Py_ssize_t j, double weight, BinSums* bins, double* buffer
) noexcept nogil:
    # After the sums of the bins come those of the rows' floors. A `buffer` is for roots.
    cdef CsrView rows = job.rows
    cdef const RowGroups* groups = &job.means.groups
    cdef const double* w = groups.weights
    cdef const double* logs
    cdef Py_ssize_t place, row, at
    cdef double share, floor, log_floor
    cdef bint bare
    memset(bins, 0, (rows.d + 1) * sizeof(BinSums))
    for place in range(start_of(groups, j), start_of(groups, j + 1)):
        row = row_at(groups.order, place)
        if w and w[row] == 0:
            continue
        share = (w[row] if w else 1.0) / weight
        floor = rows.summaries[row].floor
        logs = logs_or_roots(&rows, row, buffer, &log_floor)
        bare = floor == 0 and not buffer
        add_to_bin(bins + rows.d, share, floor, log_floor, bare)
        for at in range(rows.starts[row], rows.starts[row + 1]):
            add_to_bin(
                bins + rows.bins[at], share, rows.values[at] - floor_at(&rows, floor, at),
                logs[at - rows.starts[row]], bare,
            )


cdef inline bint write_sparse_means(
    const SparseMeansJob* job, double weight, const BinSums* bins, double* a, double* m
) noexcept nogil:
    # Return whether some bin is empty in some row.
    cdef Py_ssize_t i, d = job.rows.d
    cdef const double* background = job.rows.background
    cdef BinSums base = bins[d]
    cdef double b
    cdef bint empty = False
    for i in range(d):
        b = background[i] if background else 1.0
        a[i] = min((bins[i].a + base.a * b) + (bins[i].a_lost + base.a_lost * b), DBL_MAX)
        if job.means.roots:
            m[i] = bins[i].m + bins[i].m_lost + (base.m + base.m_lost) * sqrt(b)
            continue
        m[i] = (bins[i].m + base.m) + (bins[i].m_lost + base.m_lost)
        if background and weight:
            m[i] += job.log_b[i]
        if bins[i].bare < base.bare:
            m[i] = -INFINITY
            empty = True
    return empty


cdef void find_some_sparse_means(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef SparseMeansJob* job = <SparseMeansJob*>context
    cdef MeansJob* means = &job.means
    cdef Py_ssize_t j, d = job.rows.d
    if not scratch.state:
        scratch.state = take(&scratch.arena, (d + 1) * sizeof(BinSums) + d * sizeof(double))
    if scratch.arena.failed:
        return
    cdef BinSums* bins = <BinSums*>scratch.state
    cdef double* buffer = <double*>(bins + d + 1) if means.roots else NULL
    cdef double weight
    cdef bint empty = False
    for j in range(group_at(&means.groups, first), group_at(&means.groups, last)):
        weight = write_weight(means, j)
        add_sparse_group(job, j, weight, bins, buffer)
        empty |= write_sparse_means(job, weight, bins, means.a + j * d, means.m + j * d)
    if empty:
        atomic_swap(&means.has_empty_bins, True)


def sparse_means(
    object csr,                          # types.PreparedCsr, of n rows
    cnp.ndarray weights,                 # in (n,) float64, or None
    cnp.ndarray order,                   # in (up to n,) int32, or None
    cnp.ndarray starts not None,         # in (k + 1,) int32
    cnp.ndarray a not None,              # out (k, d) float64
    cnp.ndarray m not None,              # out (k, d) float64
    cnp.ndarray group_weights not None,  # out (k, 2) float64
    bint roots,
):
    """As `dense_means`, for rows known to be valid. Return whether a bin was empty."""
    cdef CsrView rows = as_csr(csr)
    cdef list memory = []
    cdef double* log_b = new_doubles(memory, rows.d if rows.background else 0)
    take_logs(rows.background, rows.d, log_b)
    cdef SparseMeansJob job
    job.means = as_means_job(rows.n, rows.d, weights, order, starts, a, m, group_weights, roots)
    job.rows = rows
    job.log_b = log_b
    # A group writes all the bins, where a row reads only its stored ones.
    cdef double row_cost = 4 + (rows.starts[rows.n] - rows.starts[0]) / max(<double>rows.n, 1.0)
    job.means.groups.overhead = 1 + <Py_ssize_t>(rows.d / row_cost)
    share_groups(find_some_sparse_means, &job, &job.means.groups, 4 * row_cost)
    return job.means.has_empty_bins


cdef inline void add_stored(
    const CsrView* rows, Py_ssize_t row, double weight, double* buffer, double* sums, double* base
) noexcept nogil:
    # With a buffer, the sums are those of roots.
    cdef const SparseSummary* summary = rows.summaries + row
    cdef Py_ssize_t at, d = rows.d, first = rows.starts[row]
    cdef double log_floor, floor = summary.floor, count = copysign(1.0, weight)
    cdef const double* logs = logs_or_roots(rows, row, buffer, &log_floor)
    if buffer:
        for at in range(first, rows.starts[row + 1]):
            sums[rows.bins[at]] += count if floor == 0 and rows.values[at] > 0 else 0.0
            sums[d + rows.bins[at]] += weight * logs[at - first]
        base[0] += count if floor > 0 else 0.0
        sums[2 * d + 1] += weight * summary.total
    else:
        for at in range(first, rows.starts[row + 1]):
            sums[rows.bins[at]] += weight * (rows.values[at] - floor_at(rows, floor, at))
            sums[d + rows.bins[at]] += weight * logs[at - first]
        base[0] += weight * floor
        sums[2 * d + 1] += weight * (summary.own + summary.tilt)
    base[1] += weight * log_floor
    base[2] += weight
    sums[2 * d] += weight


cdef inline void add_bases(
    const double* background, const double* log_b, Py_ssize_t d, const double* base, bint roots,
    double* sums,
) noexcept nogil:
    # `base` has the floors' part of the two sums for each bin, and the weight.
    cdef double floors = base[0], logs = base[1], weight = base[2]
    cdef Py_ssize_t i
    if background and roots:
        for i in range(d):
            sums[i] += floors
            sums[d + i] += logs * sqrt(background[i])
    elif background and (floors or logs or weight):
        for i in range(d):
            sums[i] += floors * background[i]
            sums[d + i] += logs + weight * log_b[i]
    elif floors or logs:
        for i in range(d):
            sums[i] += floors
            sums[d + i] += logs
