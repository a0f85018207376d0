# Rows and centers in float32, and the interval that they give for D, the square root of a
# divergence over its root bound.
#
# Prepared values must lie in [MIN_SAFE, 1e24], or in [0, 1e24] for an ALWAYS_FINITE divergence.
# docs/internals/search.md derives the margins.

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, fabsf, sqrtf
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport Arena, allocate, doubles_of, floats_of, round_up, take
from jeffreys._native.common.math cimport MIN_SAFE, ROUNDOFF32, rough_log2
from jeffreys._native.common.rows cimport (
    BYTES, FLOATS, HALVES, RowReader, RowSteps, as_rows, narrowed, prefetch_row, prepare_row,
    read_row, some_floats, some_halves, whole_halves,
)
from jeffreys._native.common.softmax cimport RoughLogits, rough_logits, rough_weights
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport (
    Formula, add_estimate, formula_named, margins, specialize_float, traits,
)
from jeffreys._native.divergences.traits cimport (
    ALWAYS_FINITE, MIXTURE, ROOT_PRODUCT, Margins, Traits,
)
from jeffreys._native.search.shortlist cimport DirectFormula, Entry, new_direct
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, doubles, floats, greater, greaterf, if_belowf, lane_minf, lane_sumf,
    lesserf, load, load_some, loadf, loadf_some, maddf, narrow, prefetch, rootf, splat, splatf,
    split_normal, storef, widen_bytes,
)

cdef extern from *:
    """
    #define UP (1 + 0x1p-21f)    /* round a short float32 computation outward */
    #define DOWN (1 - 0x1p-21f)
    #define TINY 0x1p-80         /* smaller values are raised to it, and keep their own logs */
    #define FAR 1e30f            /* beyond any D. Unlike inf, it never makes a NaN */
    #define MIN_TOTAL 1e-12f   /* between these, float32 can normalize a row */
    #define MAX_TOTAL 1e30f
    #define MAX_WEIGHTS 1e20f  /* of logits. Its gain keeps all the digits of float32 */
    /* ONES + 16 - count is `count` ones, and then zeros. */
    static const float ONES[32] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    """
    const float UP, DOWN, FAR, MIN_TOTAL, MAX_TOTAL, MAX_WEIGHTS
    const double TINY
    const float* ONES

cdef struct Centers:
    Py_ssize_t k, d, width
    const double* exact
    float* packed32  # of each center: its values and their log2, both padded to `width`
    double least  # no prepared row has a smaller value
    float rounding  # the relative error of a row's float32 values
    Margins margins
    Formula formula
    Traits traits
    double per_bound  # D^2 over the divergence
    float unit  # D^2 over an estimate

cdef enum:
    MAX_OPEN = 48
    GLANCED_LOGITS = 64

cdef struct OpenRows:
    # A batch of rows. Each stage loops over all of them, so that their latencies overlap.
    DirectFormula direct
    float* packed32  # laid out as those of the centers
    float[MAX_OPEN] gains, offsets  # that prepare the given values; a gain of 0 if none can
    float[MAX_OPEN] totals  # |r|^2
    float[MAX_OPEN] margins  # the part of D's error that is the row's own


cdef inline Py_ssize_t padded_width(Py_ssize_t d) noexcept nogil:
    return round_up(d, FLOAT_LANES)


cdef inline bint keeps_roots(const Centers* centers) noexcept nogil:
    return centers.traits.cross_term == ROOT_PRODUCT


cdef inline floats log_or_root(floats x, bint roots) noexcept nogil:
    return rootf(x) if roots else rough_log2(x)


cdef inline float take_any_range(
    const double* y, Py_ssize_t d, bint roots, float* values, float* logs
) noexcept nogil:
    # Pack a prepared row that may go below float32. Return its total.
    cdef Py_ssize_t i
    cdef doubles low, high, low_exponents, high_exponents
    cdef floats value, total = splatf(0)
    for i from 0 <= i < d by FLOAT_LANES:
        low = load_some(y + i, d - i, 1.0)
        high = load_some(y + i + LANES, d - i - LANES, 1.0) if d - i > LANES else splat(1.0)
        value = narrow(greater(low, TINY), greater(high, TINY)) * loadf(ONES + 16 - min(d - i, 16))
        storef(values + i, value)
        total = total + value
        if roots:
            storef(logs + i, rootf(value))
        else:
            low = split_normal(greater(low, MIN_SAFE), &low_exponents)
            high = split_normal(greater(high, MIN_SAFE), &high_exponents)
            storef(logs + i, rough_log2(narrow(low, high)) + narrow(low_exponents, high_exponents))
    return lane_sumf(total)


cdef inline object new_packed32(cnp.ndarray centers):
    cdef cnp.npy_intp[2] shape = [centers.shape[0], 2 * padded_width(centers.shape[1])]
    return cnp.PyArray_EMPTY(2, shape, cnp.NPY_FLOAT32, 0)


cdef inline Centers margins_for(Py_ssize_t d, double least, Formula formula) noexcept nogil:
    # No centers yet. The margins are all that opening rows needs.
    cdef Centers out
    out.k, out.d, out.width, out.least = 0, d, padded_width(d), least
    out.exact, out.packed32 = NULL, NULL
    out.rounding = (out.width // FLOAT_LANES + 24) * ROUNDOFF32
    out.formula = formula
    out.traits, out.margins = traits(out.formula), margins(d, out.rounding, out.formula)
    out.per_bound = 1 / out.traits.root_bound
    out.unit = <float>(out.traits.worth / out.traits.root_bound)
    return out


cdef inline Centers no_centers(Py_ssize_t d, double least, str metric):
    return margins_for(d, least, formula_named(metric))


cdef inline void pack_centers(const Centers* centers) noexcept nogil:
    pack_some_centers(<void*>centers, 0, centers.k, NULL)


cdef inline void pack_some_centers(
    void* job, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    # Fill `packed32` from `exact`.
    cdef const Centers* centers = <Centers*>job
    cdef Py_ssize_t j, i, d = centers.d, width = centers.width
    cdef const double* exact = centers.exact
    cdef float* values
    cdef bint tiny, roots = keeps_roots(centers)
    for j in range(first, last):
        values, tiny = centers.packed32 + 2 * j * width, False
        for i in range(d):
            tiny |= exact[j * d + i] < TINY
        if tiny:
            take_any_range(exact + j * d, d, roots, values, values + width)
            continue
        for i from 0 <= i < d by FLOAT_LANES:
            storef(values + i, narrowed(exact + j * d + i, d - i))
            storef(values + width + i, log_or_root(loadf(values + i), roots))


cdef inline Centers as_centers(cnp.ndarray centers, double least, str metric, cnp.ndarray packed32):
    # Fill `packed32` from prepared centers (k, d). The result points into both.
    cdef Py_ssize_t k = centers.shape[0], d = centers.shape[1]
    cdef Centers out = no_centers(d, least, metric)
    out.k, out.exact = k, doubles_of(centers, k * d)
    out.packed32 = floats_of(packed32, 2 * k * out.width)
    in_parallel(pack_some_centers, &out, k, d, 1)
    return out


cdef inline RowReader rows_for(const Centers* centers, cnp.ndarray X, object steps):
    cdef RowReader rows = as_rows(X, steps)
    if rows.d != centers.d:
        raise ValueError("kernel arguments differ in their number of bins")
    return rows


cdef inline double row_nanoseconds(
    const Centers* centers, double tried, Py_ssize_t wanted
) noexcept nogil:
    # About how long it takes to open a row, estimate so many centers and keep the `wanted` best.
    cdef double per_estimate = 0.2 if centers.traits.cross_term == MIXTURE else 0.025
    return (centers.d + 16) * (0.25 + per_estimate * tried + 0.25 * (wanted - 1))


cdef inline Py_ssize_t batch_bytes(const Centers* centers, Py_ssize_t capacity) noexcept nogil:
    return round_up(sizeof(OpenRows), 64) + 8 * centers.width * (capacity + 1)


cdef inline OpenRows* start_batch(
    const Centers* centers, const RowReader* rows, Py_ssize_t capacity, void* space
) noexcept nogil:
    # In `batch_bytes` of space: the batch, then a prepared row, and then the packed ones.
    if not space:
        return NULL
    cdef OpenRows* batch = <OpenRows*>memset(space, 0, batch_bytes(centers, capacity))
    cdef double* buffer = <double*>(<char*>space + round_up(sizeof(OpenRows), 64))
    batch.direct = new_direct(rows, centers.exact, buffer, centers.formula)
    batch.packed32 = <float*>(buffer + centers.width)
    return batch


cdef inline OpenRows* new_batch(
    const Centers* centers, cnp.ndarray X, object steps, Py_ssize_t capacity, list memory
) except NULL:
    cdef RowReader rows = rows_for(centers, X, steps)
    return start_batch(centers, &rows, capacity, allocate(memory, batch_bytes(centers, capacity)))


cdef inline OpenRows* take_batch(
    const Centers* centers, const RowReader* rows, Py_ssize_t capacity, Arena* arena
) noexcept nogil:
    return start_batch(centers, rows, capacity, take(arena, batch_bytes(centers, capacity)))


cdef inline void turn_to(OpenRows* batch, RowReader rows) noexcept nogil:
    # Let the batch serve other rows of the same kind.
    batch.direct.rows = rows
    batch.direct.row = -1


cdef inline floats some_bytes(const uint8_t* counts, Py_ssize_t count) noexcept nogil:
    cdef uint8_t[FLOAT_LANES] padded
    memset(padded, 0, FLOAT_LANES)
    memcpy(padded, counts, count)
    return widen_bytes(padded)


cdef inline floats in_last_vector(floats x, Py_ssize_t d, float fill) noexcept nogil:
    # Replace the lanes that pad a row of d bins.
    return if_belowf(<float>0, loadf(ONES + 16 + padded_width(d) - FLOAT_LANES - d), x, fill)


cdef inline float largest_logit(
    const RowReader* rows, const char* source, Py_ssize_t count
) noexcept nogil:
    # Among the first `count` or a few more, and the last few, of a row of FLOATS or HALVES.
    cdef Py_ssize_t i, last = padded_width(rows.d) - FLOAT_LANES
    cdef floats top = in_last_vector(some_floats(rows, source, last), rows.d, -INFINITY)
    for i from 0 <= i < min(last, count) by FLOAT_LANES:
        top = greaterf(top, some_floats(rows, source, i))
    return -lane_minf(-top)


cdef inline floats weigh_logits(
    const RowReader* rows, const char* source, float reference, float* values
) noexcept nogil:
    cdef Py_ssize_t i, last = padded_width(rows.d) - FLOAT_LANES
    cdef RoughLogits rough = rough_logits(reference)
    cdef floats value = rough_weights(some_floats(rows, source, last), rough)
    cdef floats total = in_last_vector(value, rows.d, 0)
    storef(values + last, total)
    if rows.stored == FLOATS:
        for i from 0 <= i < last by FLOAT_LANES:
            value = rough_weights(loadf(<const float*>source + i), rough)
            storef(values + i, value)
            total = total + value
    else:
        for i from 0 <= i < last by FLOAT_LANES:
            value = rough_weights(whole_halves(rows, source + 2 * i), rough)
            storef(values + i, value)
            total = total + value
    return total


cdef inline floats read_weights(
    const RowReader* rows, const char* source, float* values
) noexcept nogil:
    # Write the weights of such logits, and return their sums, or 0 if all are masked. The largest
    # of a few nearly always serves as the reference, which spares a pass over the row.
    cdef float reference = largest_logit(rows, source, GLANCED_LOGITS)
    cdef floats total
    if reference > -INFINITY:
        total = weigh_logits(rows, source, reference, values)
        if lane_sumf(total) < MAX_WEIGHTS:
            return total
    reference = largest_logit(rows, source, rows.d)
    return weigh_logits(rows, source, reference, values) if reference > -INFINITY else splatf(0)


cdef inline float least_value(const float* values, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t i, last = padded_width(d) - FLOAT_LANES
    cdef floats least = in_last_vector(loadf(values + last), d, INFINITY)
    for i from 0 <= i < last by FLOAT_LANES:
        least = lesserf(least, loadf(values + i))
    return lane_minf(least)


cdef inline void read_values(
    const Centers* centers, OpenRows* batch, const int32_t* numbers, Py_ssize_t count
) noexcept nogil:
    # The values as they are given, and their totals.
    cdef RowReader rows = batch.direct.rows
    cdef Py_ssize_t r, i, d = centers.d, width = centers.width, last = width - FLOAT_LANES
    cdef float* values = batch.packed32
    cdef const float* source
    cdef const uint8_t* counts
    cdef const char* halves
    cdef const double* x
    cdef floats value, total
    cdef bint weighs_logits = (  # the gain will then scale the weights to shares
        rows.logits and rows.stored in (FLOATS, HALVES)
        and rows.steps.normalize and not rows.steps.pseudocount
    )
    batch.direct.row = -1
    for r in range(count):
        if rows.layout == FLOATS:
            source = <const float*>(rows.data + numbers[r] * rows.row_stride)
            total = loadf_some(source + last, d - last)
            storef(values + last, total)
            for i from 0 <= i < last by FLOAT_LANES:
                value = loadf(source + i)
                storef(values + i, value)
                total = total + value
        elif rows.layout == BYTES:
            counts = <const uint8_t*>(rows.data + numbers[r] * rows.row_stride)
            total = (
                widen_bytes(counts + last) if d == width else some_bytes(counts + last, d - last)
            )
            storef(values + last, total)
            for i from 0 <= i < last by FLOAT_LANES:
                value = widen_bytes(counts + i)
                storef(values + i, value)
                total = total + value
        elif rows.layout == HALVES:
            halves = rows.data + numbers[r] * rows.row_stride
            total = some_halves(&rows, halves, last)
            storef(values + last, total)
            for i from 0 <= i < last by FLOAT_LANES:
                value = whole_halves(&rows, halves + 2 * i)
                storef(values + i, value)
                total = total + value
        elif weighs_logits:
            total = read_weights(&rows, rows.data + numbers[r] * rows.row_stride, values)
        else:
            x = read_row(&rows, numbers[r], batch.direct.buffer)
            total = narrowed(x + last, d - last)
            storef(values + last, total)
            for i from 0 <= i < last by FLOAT_LANES:
                value = narrow(load(x + i), load(x + i + LANES))
                storef(values + i, value)
                total = total + value
        batch.totals[r] = lane_sumf(total)
        values += 2 * width


cdef inline void prepare_values(
    const Centers* centers, float* values, float gain, float offset, const char* later,
    Py_ssize_t item_size,
) noexcept nogil:
    # The logs take long enough to hide the fetching of a later row.
    cdef Py_ssize_t i, width = centers.width, last = width - FLOAT_LANES
    cdef floats value
    cdef bint roots = keeps_roots(centers)
    for i from 0 <= i < last by FLOAT_LANES:
        prefetch(later + i * item_size)
        value = maddf(loadf(values + i), gain, offset)
        storef(values + i, value)
        storef(values + width + i, log_or_root(value, roots))
    prefetch(later + last * item_size)
    prefetch(later + centers.d * item_size - 1)
    value = maddf(loadf(values + last), gain, offset) * loadf(ONES + 16 + last - centers.d)
    storef(values + last, value)
    storef(values + width + last, log_or_root(value, roots))


cdef inline float margin_of(const Centers* centers, float total) noexcept nogil:
    return centers.margins.slack * sqrtf(total) + centers.margins.floor


cdef inline bint read_rows(
    const Centers* given, OpenRows* batch, const int32_t* numbers, Py_ssize_t count
) noexcept nogil:
    # The first half of opening. Return whether float32 arithmetic can prepare all the rows.
    cdef Centers centers = given[0]
    cdef RowSteps steps = batch.direct.rows.steps
    cdef Py_ssize_t r
    cdef float raw, total, gain, pseudocount = <float>steps.pseudocount
    cdef float added = <float>(steps.pseudocount * centers.d), kept = <float>(1 - steps.smoothing)
    cdef float spread = <float>(steps.smoothing / centers.d)
    cdef float raised = <float>(TINY if centers.traits.empty_bins == ALWAYS_FINITE else 0)
    cdef int in_range, all_in_range = True
    read_values(&centers, batch, numbers, count)
    for r in range(count):
        raw = batch.totals[r] + added
        total = batch.totals[r] = <float>1 if steps.normalize else raw
        in_range = (MIN_TOTAL < raw) & (raw < MAX_TOTAL)
        gain = kept * (total / raw)
        batch.gains[r] = gain if in_range else <float>0
        batch.offsets[r] = pseudocount * gain + spread * total + raised
        batch.margins[r] = margin_of(&centers, total)
        all_in_range &= in_range
    if raised > 0 or centers.least >= 2 * TINY:
        return all_in_range
    for r in range(count):  # some rows may have values that are too small
        raw = least_value(batch.packed32 + 2 * r * centers.width, centers.d)
        if not raw * batch.gains[r] + batch.offsets[r] >= 2 * TINY:
            batch.gains[r] = 0
            all_in_range = False
    return all_in_range


cdef inline void prepare_rows(
    const Centers* given, OpenRows* batch, const int32_t* numbers, Py_ssize_t count,
    Py_ssize_t listed,
) noexcept nogil:
    # The second half, for the first `count` of the listed rows. It fetches the next ones.
    cdef Centers centers = given[0]
    cdef RowReader rows = batch.direct.rows
    cdef Py_ssize_t r, later
    cdef float* values
    for r in range(count):
        later, values = numbers[min(r + count, listed - 1)], batch.packed32 + 2 * r * centers.width
        if batch.gains[r]:
            prepare_values(
                &centers, values, batch.gains[r], batch.offsets[r],
                rows.data + later * rows.row_stride, rows.item_size,
            )
            continue
        prefetch_row(&rows, later)
        batch.direct.row = -1
        batch.totals[r] = take_any_range(
            prepare_row(&rows, numbers[r], batch.direct.buffer), centers.d, keeps_roots(&centers),
            values, values + centers.width,
        )
        batch.margins[r] = margin_of(&centers, batch.totals[r])


cdef inline void open_rows(
    const Centers* centers, OpenRows* batch, const int32_t* numbers, Py_ssize_t count,
    Py_ssize_t listed,
) noexcept nogil:
    read_rows(centers, batch, numbers, count)
    prepare_rows(centers, batch, numbers, count, listed)


cdef inline floats add_bins(
    const float* x, const float* c, Py_ssize_t width, floats total, Formula formula
) noexcept nogil:
    return add_estimate(loadf(x), loadf(x + width), loadf(c), loadf(c + width), total, formula)


cdef inline float estimate_by(
    const float* x, const float* c, Py_ssize_t width, Formula formula
) noexcept nogil:
    cdef Py_ssize_t i, half = <size_t>width // (2 * FLOAT_LANES) * FLOAT_LANES
    cdef floats left = splatf(0), right = splatf(0)
    for i from 0 <= i < half by FLOAT_LANES:
        left = add_bins(x + i, c + i, width, left, formula)
        right = add_bins(x + half + i, c + half + i, width, right, formula)
    if 2 * half < width:
        left = add_bins(x + 2 * half, c + 2 * half, width, left, formula)
    return lane_sumf(left + right)


cdef inline float estimate(const Centers* centers, const float* x, const float* c) noexcept nogil:
    # From a packed row and center.
    return specialize_float(centers.formula, estimate_by, x, c, centers.width)


cdef inline float distance(const Centers* centers, float estimate) noexcept nogil:
    return sqrtf(fabsf(estimate) * centers.unit)


cdef inline float error_at(const Centers* centers, float margin, float distance) noexcept nogil:
    if centers.traits.cancels:
        margin = margin * margin / max(distance, margin)
    return margin + centers.margins.relative * distance


cdef inline float low_end(const Centers* centers, float margin, float distance) noexcept nogil:
    return distance - error_at(centers, margin, distance)


cdef inline float high_end(const Centers* centers, float margin, float distance) noexcept nogil:
    return distance + error_at(centers, margin, distance)


cdef inline Entry as_entry(
    const Centers* centers, float low, float high, Py_ssize_t j
) noexcept nogil:
    # From an interval for D to one for the divergence.
    cdef double bound = centers.traits.root_bound
    return Entry(bound * low * fabs(low), bound * high * high, j)


cdef inline float above(const Centers* centers, double divergence) noexcept nogil:
    # An upper bound on its D.
    return sqrtf(<float>(divergence * centers.per_bound)) * UP


cdef inline float reach_of(const Centers* centers, const Entry* last) noexcept nogil:
    # No center whose D exceeds this can enter a shortlist that ends with `last`.
    return min(max(above(centers, last.high), centers.margins.floor), FAR)
