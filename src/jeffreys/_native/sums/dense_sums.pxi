# Passes over dense rows: checking them, preparing them, and adding up any one of them.

cimport numpy as cnp
from libc cimport math
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, M_LN2
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport (
    allocate, doubles_of, int32s_of, int64s_of, new_doubles, round_up, take_doubles,
)
from jeffreys._native.common.exports cimport RowScan
from jeffreys._native.common.math cimport (
    SMALLEST, add_exactly, add_scalar_exactly, log, log_normal, log_ratio,
)
from jeffreys._native.common.rows cimport (
    BYTES, FLOATS, INTS, RowReader, RowScale, RowSteps, as_rows, common, convert_row, prefetch_row,
    prepare_row, prepared, read_row, row_least, row_scale, row_total, some_rows, typed_row,
    widened, widened_some,
)
from jeffreys._native.common.softmax cimport LogitRange, logit_range
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, formula_named, row_divergence
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, addend_at, any_lane, below, choose, doubles, equal, floats, greater,
    lane_max, lane_min, lane_minf, lane_sum, lane_sumf, lesser, lesserf, load, load_some, madd,
    minimum, prefetch, root, splat, splatf, split_normal, store, store_some, storef, widen_bytes,
)

cdef enum:
    EXACT_BYTES = 65536  # the most whose sum float32 holds exactly
    CACHE_LINE = 64  # bytes, which one prefetch brings
    SCANNED_VALUES = 65536  # in a section that one thread scans: some microseconds of work
    AHEAD = 4  # rows fetched before they are needed, where the order is irregular

cdef extern from *:
    """
    #define MIN_FACTOR 1e-75  /* between these, a product of four values stays normal */
    #define MAX_FACTOR 1e75
    #define MIN_SHARE 1e-200  /* times a value between those, it gives a normal number */
    """
    const double MIN_FACTOR, MAX_FACTOR, MIN_SHARE


cdef RowScan scan_rows(
    const RowReader* rows, const double* w, double* buffer, common kind
) noexcept nogil:
    cdef RowScan out = RowScan(True, 0, 1, INFINITY, 0)
    cdef Py_ssize_t row, i, d = rows.d
    cdef const common* x
    cdef double least, total, added = rows.steps.pseudocount
    cdef doubles zeros
    for row in range(rows.n):
        x = typed_row(rows, row, buffer, kind)
        least, total = row_least(x, d), row_total(x, d, 1.0) + added * d
        out.valid &= least >= 0
        out.min_total, out.max_total = min(out.min_total, total), max(out.max_total, total)
        if total:
            out.min_share = min(out.min_share, (least + added) / total)
        if least == 0 and (w == NULL or w[row] > 0):
            zeros = splat(0.0)
            for i from 0 <= i < d by LANES:
                zeros = zeros + choose(equal(widened_some(x + i, d - i, 1.0), 0.0), 1.0, 0.0)
            out.empty += lane_sum(zeros)
    return out


cdef RowScan scan_bytes(const RowReader* rows, const double* w) noexcept nogil:
    cdef RowScan out = RowScan(True, 0, 1, INFINITY, 0)
    cdef Py_ssize_t row, i, d = rows.d, whole = d - d % FLOAT_LANES
    cdef const uint8_t* x
    cdef floats value, sums, lowest, filled
    cdef double total, least, zeros, added = rows.steps.pseudocount
    for row in range(rows.n):
        x = <const uint8_t*>(rows.data + row * rows.row_stride)
        sums, lowest, filled = splatf(0), splatf(255), splatf(0)
        for i from 0 <= i < whole by FLOAT_LANES:
            value = widen_bytes(x + i)
            sums, lowest = sums + value, lesserf(lowest, value)
            filled = filled + lesserf(value, splatf(1))
        total, least, zeros = lane_sumf(sums), lane_minf(lowest), whole - lane_sumf(filled)
        for i in range(whole, d):
            total, least, zeros = total + x[i], min(least, <double>x[i]), zeros + (x[i] == 0)
        total += added * d
        out.min_total, out.max_total = min(out.min_total, total), max(out.max_total, total)
        if total:
            out.min_share = min(out.min_share, (least + added) / total)
        if w == NULL or w[row] > 0:
            out.empty += zeros
    return out


cdef RowScan scan_logits(const RowReader* rows, const double* w, double* buffer) noexcept nogil:
    # It takes no softmax. The least share is only a lower bound, since no weight exceeds 1.
    cdef RowScan out = RowScan(True, 0, 1, INFINITY, 0)
    cdef Py_ssize_t row, i, masked, d = rows.d
    cdef const char* source
    cdef LogitRange span
    cdef double total, least, gap = 0, added = rows.steps.pseudocount
    for row in range(rows.n):
        source = rows.data + row * rows.row_stride
        if rows.stored == FLOATS:
            span = logit_range(<const float*>source, d)
        else:
            convert_row(rows, source, buffer)
            span = logit_range(<const double*>buffer, d)
        out.valid &= span.top < INFINITY
        total = (span.top > -INFINITY) + added * d
        out.min_total, out.max_total = min(out.min_total, total), max(out.max_total, total)
        if span.least > -INFINITY:
            gap = max(gap, span.top - span.least)
            continue
        if total:
            out.min_share = min(out.min_share, added / total)
        if w == NULL or w[row] > 0:
            convert_row(rows, source, buffer)
            masked = 0
            for i in range(d):
                masked += buffer[i] == -INFINITY
            out.empty += masked
    least = max(math.exp(-gap) / d, SMALLEST)
    out.min_share = min(out.min_share, (least + added) / (1 + added * d))
    return out


cdef RowScan scan_any(const RowReader* rows, const double* w, double* buffer) noexcept nogil:
    if rows.logits:
        return scan_logits(rows, w, buffer)
    if rows.layout == FLOATS:
        return scan_rows[float](rows, w, buffer, 0)
    if rows.layout == INTS:
        return scan_rows[int32_t](rows, w, buffer, 0)
    if rows.layout == BYTES and rows.d <= EXACT_BYTES:
        return scan_bytes(rows, w)
    return scan_rows[double](rows, w, buffer, 0)


cdef struct ScanJob:
    RowReader rows
    const double* weights
    Py_ssize_t section_rows
    RowScan* scans  # by section


cdef void scan_some_sections(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const ScanJob* job = <ScanJob*>context
    cdef Py_ssize_t section, start
    cdef RowReader rows
    if not scratch.state:
        scratch.state = take_doubles(&scratch.arena, job.rows.d)
    if scratch.arena.failed:
        return
    for section in range(first, last):
        start = section * job.section_rows
        rows = some_rows(&job.rows, start, min(start + job.section_rows, job.rows.n))
        job.scans[section] = scan_any(
            &rows, job.weights + start if job.weights else NULL, <double*>scratch.state
        )


def scan(
    cnp.ndarray X not None,  # in (n, d), of any real type
    double pseudocount,
    cnp.ndarray weights,     # in (n,) float64, or None
):
    """Return (valid, empty bins, least share, least total, greatest total).

    Empty bins are counted in the rows that have weight. The rest includes the pseudocount. A share
    is a value over its row's total, so a row with no counts has none.
    """
    cdef RowReader rows = as_rows(X, (pseudocount, 0.0, True, None, None))
    cdef list memory = []
    cdef Py_ssize_t section, section_rows = SCANNED_VALUES // rows.d + 1
    cdef Py_ssize_t sections = (rows.n + section_rows - 1) // section_rows
    cdef ScanJob job = ScanJob(
        rows, doubles_of(weights, rows.n), section_rows,
        <RowScan*>allocate(memory, sections * sizeof(RowScan)),
    )
    in_parallel(scan_some_sections, &job, sections, section_rows * (4 + 0.15 * rows.d), 1)
    cdef RowScan out = RowScan(True, 0, 1, INFINITY, 0)
    for section in range(sections):
        out.valid &= job.scans[section].valid
        out.empty += job.scans[section].empty
        out.min_share = min(out.min_share, job.scans[section].min_share)
        out.min_total = min(out.min_total, job.scans[section].min_total)
        out.max_total = max(out.max_total, job.scans[section].max_total)
    return out.valid, int(out.empty), out.min_share, out.min_total, out.max_total


cdef inline void copy_prepared(const RowReader* rows, Py_ssize_t row, double* out) noexcept nogil:
    cdef const double* y = prepare_row(rows, row, out)
    if y != out:
        memcpy(out, y, rows.d * sizeof(double))


def prepare_dense(
    cnp.ndarray X not None,    # in (n, d), of any real type
    object steps,              # types.Steps
    cnp.ndarray out not None,  # out (n, d) float64
):
    """Write the prepared rows to `out`."""
    cdef RowReader rows = as_rows(X, steps)
    cdef Py_ssize_t row, d = rows.d
    cdef double* result = doubles_of(out, rows.n * d)
    with nogil:
        for row in range(rows.n):
            copy_prepared(&rows, row, result + row * d)


# Sums of rows

cdef struct CompensatedSums:
    # Compensated sums of share * y and share * log y. Each array has `size` values.
    Py_ssize_t size
    double* a
    double* a_lost
    double* m
    double* m_lost


cdef inline CompensatedSums as_totals(double* memory, Py_ssize_t size) noexcept nogil:
    return CompensatedSums(size, memory, memory + size, memory + 2 * size, memory + 3 * size)


cdef inline void deposit(
    double* total, double* lost, Py_ssize_t count, doubles addend
) noexcept nogil:
    cdef doubles dropped = load_some(lost, count, 0.0)
    store_some(total, count, add_exactly(load_some(total, count, 0.0), addend, &dropped))
    store_some(lost, count, dropped)


cdef bint add_row(
    CompensatedSums totals, const double* x, Py_ssize_t d, RowSteps steps, double share, bint roots
) noexcept nogil:
    # The general route: any weight, any magnitude, empty bins. A bad row changes nothing.
    if not row_least(x, d) >= 0:
        return False
    if share == 0:
        return True
    cdef RowScale scale = row_scale(&steps, x, d, d)
    cdef bint may_underflow = steps.normalize and steps.smoothing == 0
    cdef doubles raw, y, part, logs
    cdef Py_ssize_t i
    if scale.blank:
        return False
    for i from 0 <= i < d by LANES:
        raw = load_some(x + i, d - i, 1.0)
        y = prepared(raw, &steps, scale)
        part, logs = y * share, root(y) if roots else log(y)
        if not roots and any_lane(below(lesser(y, part), DBL_MIN)):
            if may_underflow:
                # The log of a share too small for float64 is still an ordinary number.
                raw = raw + steps.pseudocount
                logs = log_ratio(raw, splat(scale.divisor)) + math.log(scale.shrink)
                y = raw
            # a > 0 must tell a bin that is empty in some rows from one that is empty in all.
            part = choose(equal(y, 0.0), 0.0, greater(part, SMALLEST))
            logs = choose(equal(y, 0.0), -INFINITY, logs)
        deposit(totals.a + i, totals.a_lost + i, totals.size - i, part)
        deposit(totals.m + i, totals.m_lost + i, totals.size - i, logs * share)
    return True


cdef struct DivergenceJob:
    RowReader rows
    Formula formula
    const double* centers
    const int32_t* labels
    double* out


cdef void find_some_divergences(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef DivergenceJob job = (<DivergenceJob*>context)[0]
    cdef Py_ssize_t row, d = job.rows.d
    if not scratch.state:
        scratch.state = take_doubles(&scratch.arena, d)
    if scratch.arena.failed:
        return
    for row in range(first, last):
        prefetch_row(&job.rows, min(row + AHEAD, last - 1))
        job.out[row] = row_divergence(
            prepare_row(&job.rows, row, <double*>scratch.state), job.centers + job.labels[row] * d,
            d, job.formula,
        )


def divergences_to(
    cnp.ndarray X not None,        # in (n, d), of any real type
    object steps,                  # types.Steps
    cnp.ndarray centers not None,  # in (k, d) float64
    cnp.ndarray labels not None,   # in (n,) int32
    str metric,
    cnp.ndarray out not None,      # out (n,) float64
):
    """Write the direct divergence from each row to its center."""
    cdef RowReader rows = as_rows(X, steps)
    cdef DivergenceJob job = DivergenceJob(
        rows, formula_named(metric), doubles_of(centers, centers.shape[0] * rows.d),
        int32s_of(labels, rows.n), doubles_of(out, rows.n),
    )
    in_parallel(find_some_divergences, &job, rows.n, 20 + 1.5 * rows.d, 1)


cdef bint add_outside_row(
    const double* x, Py_ssize_t d, double weight, RowSteps steps, double* sums
) noexcept nogil:
    return add_row(as_totals(sums, d), x, d, steps, weight, False)
