# Passes over dense rows: checking them, preparing them, and adding them up bin by bin.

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
from jeffreys._native.common.math cimport SMALLEST, add_exactly, add_scalar_exactly, log, log_ratio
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
    minimum, prefetch, root, splat, splatf, split_normal, store, store_some, widen_bytes,
)

cdef enum:
    TILE = 256  # rows whose mantissas are multiplied before one log is taken
    SHORT_TILE = 32  # rows, too few for the hardware to start fetching ahead
    STREAMS = 4  # far-apart rows read at once, which keeps the memory system busy
    EXACT_BYTES = 65536  # the most whose sum float32 holds exactly
    CACHE_LINE = 64  # bytes, which one prefetch brings
    SCANNED_VALUES = 65536  # in a section that one thread scans: some microseconds of work
    AHEAD = 4  # rows fetched before they are needed, where the order is irregular

cdef extern from *:
    """
    #define MIN_FACTOR 1e-75  /* between these, a product of STREAMS values stays normal */
    #define MAX_FACTOR 1e75
    """
    const double MIN_FACTOR, MAX_FACTOR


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


# Means of groups of rows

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


cdef struct Tile:
    double* sum
    double* product
    double* exponent
    double* buffers  # STREAMS rows
    double least_raw, least  # before preparation, and a lower bound after it
    Py_ssize_t ahead  # bytes from a row to one that is fetched meanwhile


cdef inline doubles multiply_values(
    double* sums, Py_ssize_t size, const doubles* raw, const double* gain, const doubles* offsets,
    int count,
) noexcept nogil:
    # Into a tile's sum, product and exponent, which are `size` apart. Return the least values.
    # A NaN shows in the sum.
    cdef doubles y = madd(raw[0], gain[0], addend_at(offsets))
    cdef doubles exponent, least = raw[0], total = y, product = load(sums + size) * y
    cdef int r
    for r in range(1, count):
        y = madd(raw[r], gain[r], addend_at(offsets + r))
        least, total, product = minimum(least, raw[r]), total + y, product * y
    store(sums, load(sums) + total)
    store(sums + size, split_normal(product, &exponent))
    store(sums + 2 * size, load(sums + 2 * size) + exponent)
    return least


cdef inline void multiply_rows(
    Tile* tile, const RowReader* rows, const Py_ssize_t* picked, int count, Py_ssize_t size,
    common kind,
) noexcept nogil:
    # sum(log y) = log(product y): multiply, and move the exponent bits to a sum of their own.
    cdef const common* x[STREAMS]
    cdef double[STREAMS] gain, offset
    cdef Py_ssize_t i, d = rows.d, last = size - LANES, ahead = tile.ahead
    cdef int r
    cdef RowScale scale
    cdef doubles[STREAMS] raw, offsets
    cdef doubles least = splat(INFINITY)
    cdef double* sums = tile.sum
    for r in range(count):
        x[r] = typed_row(rows, picked[r], tile.buffers + r * size, kind)
        scale = row_scale(&rows.steps, x[r], d, d)
        gain[r] = (1.0 - rows.steps.smoothing) / scale.divisor * scale.shrink
        offset[r] = rows.steps.pseudocount * gain[r] + scale.floor
        offsets[r] = splat(offset[r])
        if scale.blank or not DBL_MIN < gain[r] < DBL_MAX:
            tile.least = 0
    cdef Py_ssize_t v, line = CACHE_LINE // sizeof(common), whole = <size_t>d // line * line
    for i from 0 <= i < whole by line:
        for r in range(count):
            prefetch(<const char*>(x[r] + i) + ahead)
        for v from i <= v < i + line by LANES:
            for r in range(count):
                raw[r] = widened(x[r] + v)
            least = minimum(least, multiply_values(sums + v, size, raw, gain, offsets, count))
    for i from whole <= i <= last by LANES:
        for r in range(count):
            raw[r] = widened_some(x[r] + i, d - i, x[r][0])
        least = minimum(least, multiply_values(sums + i, size, raw, gain, offsets, count))
    cdef double least_raw = lane_min(least)
    tile.least_raw = min(tile.least_raw, least_raw)
    for r in range(count):
        tile.least = min(tile.least, least_raw * gain[r] + offset[r])


cdef bint add_tile(
    CompensatedSums totals, Tile* tile, const RowReader* rows, const int64_t* order,
    Py_ssize_t first, Py_ssize_t count, double share,
) noexcept nogil:
    # The fast route, for rows of equal weight. It adds nothing and returns False unless every
    # value lies in [MIN_FACTOR, MAX_FACTOR].
    cdef Py_ssize_t[STREAMS] picked
    cdef Py_ssize_t i, step, size = totals.size, spacing = count // STREAMS
    cdef int r
    cdef doubles largest = splat(0.0), logs
    memset(tile.sum, 0, size * sizeof(double))
    memset(tile.exponent, 0, size * sizeof(double))
    for i from 0 <= i < size by LANES:
        store(tile.product + i, splat(1.0))
    tile.least_raw = tile.least = INFINITY
    # The hardware keeps up with long streams, unless a row's total must be found first.
    if order or count > SHORT_TILE and not (rows.steps.normalize or rows.steps.smoothing):
        tile.ahead = 0
    else:
        tile.ahead = rows.row_stride * (count if count <= SHORT_TILE else 1)
    for step in range(spacing):
        for r in range(STREAMS):
            i = first + r * spacing + step
            picked[r] = order[i] if order else i
        if rows.layout == FLOATS:
            multiply_rows[float](tile, rows, picked, STREAMS, size, 0)
        elif rows.layout == INTS:
            multiply_rows[int32_t](tile, rows, picked, STREAMS, size, 0)
        else:
            multiply_rows[double](tile, rows, picked, STREAMS, size, 0)
    for i in range(first + STREAMS * spacing, first + count):
        picked[0] = order[i] if order else i
        multiply_rows[double](tile, rows, picked, 1, size, 0)
    for i from 0 <= i < size by LANES:
        largest = greater(largest, choose(below(load(tile.sum + i), MAX_FACTOR), 0.0, 1.0))
    if not (tile.least_raw >= 0 and tile.least >= MIN_FACTOR and lane_max(largest) == 0):
        return False
    for i from 0 <= i < size by LANES:
        store(tile.product + i, log(load(tile.product + i)))
    for i from 0 <= i < size by LANES:
        logs = madd(load(tile.exponent + i), M_LN2, load(tile.product + i))
        deposit(totals.a + i, totals.a_lost + i, LANES, load(tile.sum + i) * share)
        deposit(totals.m + i, totals.m_lost + i, LANES, logs * share)
    return True


cdef bint write_means(CompensatedSums totals, Py_ssize_t d, double* a, double* m) noexcept nogil:
    # Return whether some bin is empty in some row.
    cdef Py_ssize_t i
    cdef doubles logs, least = splat(0.0)
    for i from 0 <= i < d by LANES:
        logs = load_some(totals.m + i, d - i, 0.0)
        least = lesser(least, logs)
        store_some(a + i, d - i, lesser(load(totals.a + i) + load(totals.a_lost + i), DBL_MAX))
        store_some(
            m + i, d - i, choose(equal(logs, -INFINITY), logs, logs + load(totals.m_lost + i))
        )
    return lane_min(least) == -INFINITY


def dense_means(
    cnp.ndarray X not None,     # in (n, d), of any real type
    object steps,               # types.Steps
    cnp.ndarray weights,        # in (n,) float64, or None
    cnp.ndarray order,          # in (n,) int64, or None
    cnp.ndarray starts,         # in (k + 1,) int64, or None
    cnp.ndarray a not None,     # out (k, d) float64
    cnp.ndarray m not None,     # out (k, d) float64
    cnp.ndarray total_weights,  # out (k,) float64, or None
    bint roots,
):
    """Write the mean and mean log (or root) of each of k groups of rows, and its weight.

    Group j is rows order[starts[j]:starts[j + 1]]. Without `order` the rows stand in place, and
    without `starts` the groups are equally long. Return 0; 1 if a bin was empty; or 2 on a bad
    value, or on a row with weight that has no counts to normalize.
    """
    cdef RowReader rows = as_rows(X, steps)
    cdef Py_ssize_t d = rows.d, size = round_up(d, LANES), k = a.shape[0]
    cdef const double* w = doubles_of(weights, rows.n)
    cdef const int64_t* picks = int64s_of(order, rows.n)
    cdef const int64_t* bounds = int64s_of(starts, k + 1)
    cdef double* out_a = doubles_of(a, k * d)
    cdef double* out_m = doubles_of(m, k * d)
    cdef double* out_weight = doubles_of(total_weights, k)
    cdef list memory = []
    cdef double* work = new_doubles(memory, (7 + STREAMS) * size)
    cdef CompensatedSums totals = as_totals(work, size)
    cdef Tile tile
    tile.sum, tile.product, tile.exponent = work + 4 * size, work + 5 * size, work + 6 * size
    tile.buffers = work + 7 * size
    cdef Py_ssize_t j, start, stop, first, last, i, row
    cdef double weight, lost, share
    cdef bint valid = True, empty = False
    with nogil:
        for j in range(k):
            start = bounds[j] if bounds else j * (rows.n // k)
            stop = bounds[j + 1] if bounds else start + rows.n // k
            weight = stop - start
            if w:
                weight = lost = 0
                for i in range(start, stop):
                    weight = add_scalar_exactly(weight, w[picks[i] if picks else i], &lost)
                weight += lost
            memset(work, 0, 4 * size * sizeof(double))
            for first from start <= first < stop by TILE:
                last = min(first + TILE, stop)
                rows.refuses_blanks = True
                if not (w or roots) and add_tile(
                    totals, &tile, &rows, picks, first, last - first, 1 / weight
                ):
                    continue
                for i in range(first, last):
                    row = picks[i] if picks else i
                    # Shares, not weights, so that no sum can overflow.
                    share = 1 / weight
                    if w:
                        share = max(w[row] / weight, SMALLEST) if w[row] > 0 else 0.0
                    rows.refuses_blanks = share > 0
                    valid &= add_row(
                        totals, read_row(&rows, row, tile.buffers), d, rows.steps, share, roots
                    )
            empty |= write_means(totals, d, out_a + j * d, out_m + j * d)
            if out_weight:
                out_weight[j] = weight
    return <int>empty if valid else 2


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
