# Opening a wide row a slice at a time. A first pass finds its *form*: all that a slice needs to
# know of the whole row.

from libc.math cimport INFINITY, log2, rint
from libc.string cimport memset

from jeffreys._native.common.math cimport exp
from jeffreys._native.common.rows cimport (
    FLOATS, HALVES, RowReader, RowScale, RowSteps, convert_row, prepared_over, read_softmax,
    row_scale, row_total, some_floats, spread_mass,
)
from jeffreys._native.common.softmax cimport (
    RoughLogits, Softmax, rough_logits, rough_shares, rough_weights,
)
from jeffreys._native.divergences.traits cimport ALWAYS_FINITE
from jeffreys._native.search.estimates cimport (
    GLANCED_LOGITS, MAX_TOTAL, MAX_WEIGHTS, MIN_TOTAL, TINY, Centers, keeps_roots, largest_logit,
    log_or_root, take_any_range,
)
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, doubles, floats, lane_minf, lane_sumf, lesserf, load_some, loadf,
    maddf, prefetch, splat, splatf, store_some, storef,
)

cdef enum:
    SLICE = 128  # bins. Those of the queries in the lanes stay in the first-level cache

cdef struct RowForm:
    float total  # of the prepared row
    # If float32 can prepare the row, a value or a logit's weight becomes gain * that + offset.
    float gain, offset
    float whole_log, rest_of_log  # their sum is log2 of the gain
    RoughLogits rough
    # If not, the gain is 0, and the row is prepared as in rows.pxd.
    RowSteps steps
    RowScale scale
    Softmax exact

cdef struct RowSums:
    double total, least


cdef inline floats values_at(
    const RowReader* rows, const char* source, Py_ssize_t i, RoughLogits rough
) noexcept nogil:
    cdef floats values = some_floats(rows, source, i)
    return rough_weights(values, rough) if rows.logits else values


cdef inline RowSums add_up_values(
    const RowReader* given, const char* source, RoughLogits rough
) noexcept nogil:
    cdef RowReader rows = given[0]  # a copy stays in registers
    cdef Py_ssize_t start, i, d = rows.d, whole = d - <size_t>d % FLOAT_LANES
    cdef floats values, sums, least = splatf(INFINITY)
    cdef RowSums found = RowSums(0, 0)
    cdef float[FLOAT_LANES] rest
    for start from 0 <= start < whole by 4 * SLICE:
        sums = splatf(0)
        for i from start <= i < min(start + 4 * SLICE, whole) by FLOAT_LANES:
            values = values_at(&rows, source, i, rough)
            sums = sums + values
            least = lesserf(least, values)
        found.total += lane_sumf(sums)
    found.least = lane_minf(least)
    if whole < d:
        storef(rest, values_at(&rows, source, whole, rough))
        for i in range(d - whole):
            found.total += rest[i]
            found.least = min(found.least, <double>rest[i])
    return found


cdef inline RowSums add_up_weights(
    const RowReader* rows, const char* source, RoughLogits* rough
) noexcept nogil:
    # It finds a reference as read_weights in estimates.pxd does.
    cdef float reference = largest_logit(rows, source, GLANCED_LOGITS)
    cdef RowSums found
    if reference > -INFINITY:
        rough[0] = rough_logits(reference)
        found = add_up_values(rows, source, rough[0])
        if found.total < MAX_WEIGHTS:
            return found
    reference = largest_logit(rows, source, rows.d)
    if reference == -INFINITY:
        return RowSums(0, 0)
    rough[0] = rough_logits(reference)
    return add_up_values(rows, source, rough[0])


cdef inline void find_gain(
    const Centers* margins, const RowReader* rows, const char* source, RowForm* form
) noexcept nogil:
    # It leaves the gain at 0 if the row is beyond the range of float32.
    cdef Py_ssize_t d = rows.d
    cdef RowSums sums
    if rows.logits:
        sums = add_up_weights(rows, source, &form.rough)
    else:
        sums = add_up_values(rows, source, form.rough)
    if not MIN_TOTAL < sums.total < MAX_TOTAL:
        return

    cdef RowSteps steps = form.steps
    cdef double unit = 1 / sums.total if rows.logits else 1.0
    cdef double raw = sums.total * unit + steps.pseudocount * d
    cdef double prepared = 1.0 if steps.normalize else raw
    cdef double gain = (1 - steps.smoothing) * prepared / raw
    cdef double offset = steps.pseudocount * gain + steps.smoothing * prepared / d
    if margins.traits.empty_bins == ALWAYS_FINITE:
        offset += TINY
    elif sums.least * unit * gain + offset < 2 * TINY:
        return
    if raw < MAX_TOTAL:
        form.total, form.gain, form.offset = <float>prepared, <float>(gain * unit), <float>offset
        form.whole_log = <float>rint(log2(<double>form.gain))
        form.rest_of_log = <float>(log2(<double>form.gain) - form.whole_log)


cdef inline RowForm form_of(
    const Centers* margins, const RowReader* rows, Py_ssize_t row, double* buffer
) noexcept nogil:
    cdef RowForm form
    cdef const char* source = rows.data + row * rows.row_stride
    cdef Py_ssize_t d = rows.d
    memset(&form, 0, sizeof(form))
    form.steps = rows.early_steps
    if rows.row_smoothing:
        form.steps.smoothing = rows.row_smoothing[row]
    if rows.stored in (FLOATS, HALVES) and not rows.background:
        find_gain(margins, rows, source, &form)
    if form.gain:
        return form
    if rows.logits:
        form.exact = read_softmax(rows, source, buffer)
    else:
        convert_row(rows, source, buffer)
    form.scale = row_scale(&form.steps, buffer, d, d)
    form.total = 1
    if not form.steps.normalize:
        form.total = <float>(row_total(buffer, d, 1.0) + form.steps.pseudocount * d)
    return form


cdef inline void open_any_slice(
    const Centers* margins, const RowReader* rows, const char* source, const RowForm* form,
    Py_ssize_t start, float* out,
) noexcept nogil:
    cdef double[SLICE] x
    cdef RowReader part = rows[0]
    cdef Py_ssize_t i, bins = min(rows.d - start, <Py_ssize_t>SLICE)
    cdef doubles values, floor = splat(form.scale.floor)
    part.d = bins
    convert_row(&part, source + start * rows.bin_stride, x)
    for i from 0 <= i < bins by LANES:
        values = load_some(x + i, bins - i, form.exact.top if rows.logits else 0.0)
        if rows.logits:
            values = exp(values - form.exact.top) * form.exact.unit
        if rows.background:
            floor = load_some(rows.background + start + i, bins - i, 0.0)
            floor = floor * spread_mass(form.scale, rows.d)
        store_some(x + i, bins - i, prepared_over(values, &form.steps, form.scale, floor))
    take_any_range(x, bins, keeps_roots(margins), out, out + SLICE)


cdef inline void open_slice(
    const Centers* margins, const RowReader* given, Py_ssize_t row, const RowForm* form,
    Py_ssize_t start, float* out,
) noexcept nogil:
    # Write the prepared values from bin `start` on, and SLICE places later their logs (or roots).
    cdef RowReader rows = given[0]
    cdef const char* source = rows.data + row * rows.row_stride
    cdef Py_ssize_t i, bins = min(rows.d - start, <Py_ssize_t>SLICE)
    cdef RoughLogits rough = form.rough
    cdef float gain = form.gain, offset = form.offset
    cdef float whole = form.whole_log, rest = form.rest_of_log
    cdef floats shares, logs
    cdef bint roots = keeps_roots(margins)
    if rows.bin_stride == rows.item_size and start + 2 * SLICE <= rows.d:
        for i from 0 <= i < SLICE * rows.item_size by 64:
            prefetch(source + (start + SLICE) * rows.item_size + i)
    if not gain:
        open_any_slice(margins, given, source, form, start, out)
        return
    if rows.logits and not (offset or roots):
        for i from 0 <= i < bins by FLOAT_LANES:
            shares = rough_shares(
                some_floats(&rows, source, start + i), rough, gain, whole, rest, &logs
            )
            storef(out + i, shares)
            storef(out + SLICE + i, logs)
        return
    for i from 0 <= i < bins by FLOAT_LANES:
        storef(out + i, maddf(values_at(&rows, source, start + i, rough), gain, offset))
    for i from 0 <= i < bins by FLOAT_LANES:
        storef(out + SLICE + i, log_or_root(loadf(out + i), roots))
