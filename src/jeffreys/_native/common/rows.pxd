# Reading one row of any real dtype and layout, and preparing it (softmax, pseudocount, smoothing,
# normalization). Every dense kernel reads through here, so none needs a copy of X.
#
# Logits and bfloat16 are known by their dtypes, which _utils/encodings.py describes.

cimport numpy as cnp
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport doubles_of
from jeffreys._native.common.math cimport add_exactly, exact_lane_sum
from jeffreys._native.common.softmax cimport Softmax, softmax
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, doubles, floats, lane_min, lane_sum, load, load_some, loadf_some, madd,
    minimum, narrow, prefetch, rarely, splat, store_some, storef, widen_bfloats, widen_floats,
    widen_halves, widen_ints, widen_part,
)

ctypedef fused number:
    float
    double
    long double
    int8_t
    int16_t
    int32_t
    int64_t
    uint8_t
    uint16_t
    uint32_t
    uint64_t

ctypedef fused common:  # the types that the busiest loops read in place
    double
    float
    int32_t

cdef enum Layout:  # contiguous and aligned rows of a common type, or any others
    OTHER
    DOUBLES
    FLOATS
    INTS
    BYTES  # uint8, which only some loops read in place
    HALVES  # float16 or bfloat16, likewise

cdef struct RowSteps:
    double pseudocount
    double smoothing
    bint normalize

cdef struct RowReader:
    const char* data
    Py_ssize_t n, d, row_stride, bin_stride, item_size
    char kind  # NumPy's: b, i, u or f
    bint swapped
    bint bfloat  # floats of two bytes are bfloat16
    bint logits  # reading a row gives its softmax
    Layout stored
    Layout layout  # the same, or OTHER if reading a row changes its values
    bint plain  # the steps change nothing
    RowSteps steps
    # With either of these two arrays, reading a row also prepares it, by `early_steps`, and
    # `steps` are none.
    const double* background
    const double* row_smoothing
    RowSteps early_steps
    bint refuses_blanks  # that reading then gives a NaN for a row with no counts

# A prepared value is (x + pseudocount) * shrink / divisor * (1 - smoothing) + floor.
cdef struct RowScale:
    double shrink  # 1, or a power of two that keeps a huge row's total finite
    double divisor
    double floor
    bint blank  # the row has no counts to normalize, and so holds its floor in every bin


cdef inline RowSteps as_steps(object steps):
    return RowSteps(steps[0], steps[1], steps[2])


cdef inline const double* background_of(object steps, Py_ssize_t d) except? NULL:
    return doubles_of(steps[3] if steps[1] or steps[4] is not None else None, d)


cdef inline RowReader as_rows(cnp.ndarray X, object steps):
    cdef RowReader rows
    rows.logits = X.descr.kind == c"V" and X.dtype.names == ("logit", "encoded")
    if rows.logits:
        X = X["logit"]
    rows.bfloat = X.descr.kind == c"V" and X.dtype.names == ("bfloat16", "encoded")
    if rows.bfloat:
        X = X["bfloat16"]
    if X.ndim != 2 or X.shape[1] == 0 or X.descr.kind not in b"biuf":
        raise ValueError("kernel argument is not a real matrix with at least one bin")
    rows.data = <const char*>cnp.PyArray_DATA(X)
    rows.n, rows.d = X.shape[0], X.shape[1]
    rows.row_stride, rows.bin_stride = X.strides[0], X.strides[1]
    rows.item_size = cnp.PyArray_ITEMSIZE(X)
    rows.kind = c"f" if rows.bfloat else X.descr.kind
    rows.swapped = cnp.PyArray_ISBYTESWAPPED(X)
    rows.layout = OTHER
    if rows.bin_stride == rows.item_size and cnp.PyArray_ISBEHAVED_RO(X):
        if cnp.PyArray_TYPE(X) == cnp.NPY_FLOAT64:
            rows.layout = DOUBLES
        elif rows.item_size == 4 and rows.kind != c"u":
            rows.layout = FLOATS if rows.kind == c"f" else INTS
        elif cnp.PyArray_TYPE(X) == cnp.NPY_UINT8:
            rows.layout = BYTES
        elif rows.item_size == 2 and rows.kind == c"f":
            rows.layout = HALVES
    rows.stored = rows.layout
    if rows.logits:
        rows.layout = OTHER
    rows.steps = rows.early_steps = as_steps(steps)
    rows.background = background_of(steps, rows.d)
    rows.row_smoothing = doubles_of(steps[4], rows.n)
    rows.refuses_blanks = False
    if rows.background or rows.row_smoothing:
        rows.layout, rows.steps = OTHER, RowSteps(0.0, 0.0, False)
    rows.plain = not (rows.steps.pseudocount or rows.steps.smoothing or rows.steps.normalize)
    return rows


cdef inline RowReader packed_rows(
    const void* data, Py_ssize_t n, Py_ssize_t d, Py_ssize_t item_size, RowSteps steps
) noexcept nogil:
    # Contiguous rows of float64 or float32.
    cdef RowReader rows
    rows.data, rows.n, rows.d, rows.row_stride = <const char*>data, n, d, d * item_size
    rows.bin_stride = rows.item_size = item_size
    rows.kind, rows.swapped, rows.layout = c"f", False, DOUBLES if item_size == 8 else FLOATS
    rows.stored = rows.layout
    rows.bfloat = rows.logits = False
    rows.steps, rows.early_steps, rows.background = steps, steps, NULL
    rows.row_smoothing, rows.refuses_blanks = NULL, False
    rows.plain = not (steps.pseudocount or steps.smoothing or steps.normalize)
    return rows


cdef inline RowReader some_rows(
    const RowReader* rows, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef RowReader part = rows[0]
    part.data += first * rows.row_stride
    part.n = last - first
    if part.row_smoothing:
        part.row_smoothing += first
    return part


cdef inline void convert(
    const RowReader* rows, const char* source, double* out, number value
) noexcept nogil:
    # `value` picks the type. memcpy allows unaligned data, and compiles to a plain load.
    cdef Py_ssize_t i, byte, d = rows.d, stride = rows.bin_stride, size = sizeof(number)
    cdef number swapped
    if rows.swapped:
        for i in range(d):
            for byte in range(size):
                (<char*>&swapped)[byte] = source[i * stride + size - 1 - byte]
            out[i] = <double>swapped
    elif stride == size:
        for i in range(d):
            memcpy(&value, source + i * size, size)
            out[i] = <double>value
    else:
        for i in range(d):
            memcpy(&value, source + i * stride, size)
            out[i] = <double>value


cdef inline floats whole_halves(const RowReader* rows, const void* source) noexcept nogil:
    return widen_bfloats(source) if rows.bfloat else widen_halves(source)


cdef inline floats some_halves(
    const RowReader* rows, const char* source, Py_ssize_t first
) noexcept nogil:
    # The two-byte floats of a row from `first` on, and zeros beyond its end.
    cdef uint16_t[FLOAT_LANES] padded
    cdef Py_ssize_t i
    if rows.bin_stride == 2 and not rows.swapped and first + FLOAT_LANES <= rows.d:
        return whole_halves(rows, source + 2 * first)
    memset(padded, 0, sizeof(padded))
    for i in range(min(rows.d - first, <Py_ssize_t>FLOAT_LANES)):
        memcpy(padded + i, source + (first + i) * rows.bin_stride, 2)
        if rows.swapped:
            padded[i] = padded[i] << 8 | padded[i] >> 8
    return whole_halves(rows, padded)


cdef inline floats some_floats(
    const RowReader* rows, const char* source, Py_ssize_t first
) noexcept nogil:
    # As some_halves, for a row that is stored as FLOATS or HALVES.
    if rows.stored == FLOATS:
        return loadf_some(<const float*>source + first, rows.d - first)
    return some_halves(rows, source, first)


cdef inline void convert_halves(
    const RowReader* rows, const char* source, double* out
) noexcept nogil:
    cdef float[FLOAT_LANES] values
    cdef Py_ssize_t i, d = rows.d
    for i from 0 <= i < d by FLOAT_LANES:
        storef(values, some_halves(rows, source, i))
        store_some(out + i, d - i, widen_floats(values))
        if i + LANES < d:
            store_some(out + i + LANES, d - i - LANES, widen_floats(values + LANES))


cdef inline void convert_row(const RowReader* rows, const char* source, double* out) noexcept nogil:
    cdef Py_ssize_t i, size = rows.item_size
    if rows.kind == c"f":
        if size == 4:
            convert[float](rows, source, out, 0)
        elif size == 8:
            convert[double](rows, source, out, 0)
        elif size == 2:
            convert_halves(rows, source, out)
        else:
            convert(rows, source, out, <long double>0)
    elif rows.kind == c"i":
        if size == 8:
            convert[int64_t](rows, source, out, 0)
        elif size == 4:
            convert[int32_t](rows, source, out, 0)
        elif size == 2:
            convert[int16_t](rows, source, out, 0)
        else:
            convert[int8_t](rows, source, out, 0)
    elif size == 8:
        convert[uint64_t](rows, source, out, 0)
    elif size == 4:
        convert[uint32_t](rows, source, out, 0)
    elif size == 2:
        convert[uint16_t](rows, source, out, 0)
    else:
        convert[uint8_t](rows, source, out, 0)
        if rows.kind == c"b":  # any byte but 0 is True
            for i in range(rows.d):
                out[i] = out[i] != 0


cdef inline const double* read_row(
    const RowReader* rows, Py_ssize_t i, double* buffer
) noexcept nogil:
    cdef const char* source = rows.data + i * rows.row_stride
    if rows.layout == DOUBLES:
        return <const double*>source
    if rows.logits:
        read_softmax(rows, source, buffer)
    else:
        convert_row(rows, source, buffer)
    if rarely(rows.background != NULL or rows.row_smoothing != NULL):
        prepare_early(rows, i, buffer)
    return buffer


cdef inline Softmax read_softmax(
    const RowReader* rows, const char* source, double* out
) noexcept nogil:
    if rows.stored == FLOATS:
        return softmax(<const float*>source, rows.d, out)
    convert_row(rows, source, out)
    return softmax(<const double*>out, rows.d, out)


cdef inline bint is_softmax(const RowReader* rows) noexcept nogil:
    # Whether the prepared rows are the shares of logits, and so their logs are free.
    return rows.logits and not (
        rows.early_steps.pseudocount or rows.early_steps.smoothing or rows.row_smoothing
    )


cdef inline const common* typed_row(
    const RowReader* rows, Py_ssize_t i, double* buffer, common kind
) noexcept nogil:
    # `kind` picks the type: that of the layout, or double for any.
    if common is double:
        return read_row(rows, i, buffer)
    else:
        return <const common*>(rows.data + i * rows.row_stride)


cdef inline doubles widened(const common* x) noexcept nogil:
    if common is double:
        return load(x)
    elif common is float:
        return widen_floats(x)
    else:
        return widen_ints(x)


cdef inline doubles widened_some(const common* x, Py_ssize_t count, double fill) noexcept nogil:
    if common is double:
        return load_some(x, count, fill)
    elif common is float:
        return widen_part(x, count, False, fill) if rarely(count < LANES) else widened(x)
    else:
        return widen_part(x, count, True, fill) if rarely(count < LANES) else widened(x)


cdef inline floats narrowed(const double* x, Py_ssize_t count) noexcept nogil:
    # Up to FLOAT_LANES values, and then zeros.
    if count >= FLOAT_LANES:
        return narrow(load(x), load(x + LANES))
    if count > LANES:
        return narrow(load(x), load_some(x + LANES, count - LANES, 0.0))
    return narrow(load_some(x, count, 0.0), splat(0.0))


cdef inline void prefetch_row(const RowReader* rows, Py_ssize_t i) noexcept nogil:
    # The hardware follows on from the first lines of a long row.
    cdef Py_ssize_t byte
    for byte from 0 <= byte < min(rows.d * rows.item_size + 63, 1024) by 64:
        prefetch(rows.data + i * rows.row_stride + byte)


cdef inline double row_total(const common* x, Py_ssize_t d, double factor) noexcept nogil:
    # The sum of factor * x, in stretches short enough that plain addition keeps its digits.
    cdef doubles total = splat(0.0), lost = splat(0.0), stretch
    cdef doubles[4] chains
    cdef Py_ssize_t start, stop, whole, i, chain, span = 64 * LANES
    for start from 0 <= start < d by span:
        stop = min(start + span, d)
        whole = stop - <size_t>(stop - start) % (4 * LANES)
        for chain in range(4):
            chains[chain] = splat(0.0)
        for i from start <= i < whole by 4 * LANES:
            for chain in range(4):
                chains[chain] = madd(widened(x + i + chain * LANES), factor, chains[chain])
        stretch = (chains[0] + chains[1]) + (chains[2] + chains[3])
        for i from whole <= i < stop by LANES:
            stretch = madd(widened_some(x + i, d - i, 0.0), factor, stretch)
        if d <= span:
            return lane_sum(stretch)
        total = add_exactly(total, stretch, &lost)
    return exact_lane_sum(total, lost)


cdef inline double row_least(const common* x, Py_ssize_t d) noexcept nogil:
    # The smallest value, or NaN if the row holds a negative, NaN or infinite one.
    cdef doubles least = splat(INFINITY), poison = splat(0.0), value, other
    cdef Py_ssize_t i, whole = d - <size_t>d % (2 * LANES)
    for i from 0 <= i < whole by 2 * LANES:
        value, other = widened(x + i), widened(x + i + LANES)
        least = minimum(least, minimum(value, other))
        poison = poison + madd(value, 0.0, other * 0.0)
    for i from whole <= i < d by LANES:
        value = widened_some(x + i, d - i, DBL_MAX)
        least = minimum(least, value)
        poison = poison + value * 0.0
    cdef double result = lane_min(least) + lane_sum(poison)
    return result if result >= 0 else NAN


cdef inline RowScale row_scale(
    const RowSteps* steps, const common* x, Py_ssize_t stored, Py_ssize_t d
) noexcept nogil:
    # For a row of d bins whose nonzero values are among the `stored` at x.
    cdef RowScale scale = RowScale(1.0, 1.0, 0.0, False)
    if not (steps.normalize or steps.smoothing):
        return scale
    cdef double shrink = 1.0
    cdef double total = row_total(x, stored, 1.0) + steps.pseudocount * d
    if total > DBL_MAX:
        shrink = 2.0 ** -64
        total = row_total(x, stored, shrink) + steps.pseudocount * shrink * d
    if not steps.normalize:
        scale.floor = steps.smoothing * (total / d) / shrink
    elif total > 0:
        scale = RowScale(shrink, total, steps.smoothing / d, False)
    else:
        scale = RowScale(1.0, 1.0, 1.0 / d, True)
    return scale


cdef inline doubles prepared_over(
    doubles x, const RowSteps* steps, RowScale scale, doubles floor
) noexcept nogil:
    # A true division, so that proportional rows of counts come out identical.
    x = x + steps.pseudocount
    if steps.normalize:
        x = x * scale.shrink / splat(scale.divisor)
    return madd(x, 1.0 - steps.smoothing, floor)


cdef inline doubles prepared(doubles x, const RowSteps* steps, RowScale scale) noexcept nogil:
    return prepared_over(x, steps, scale, splat(scale.floor))


cdef inline double spread_mass(RowScale scale, Py_ssize_t d) noexcept nogil:
    return min(scale.floor * d, DBL_MAX)


cdef inline void prepare_early(const RowReader* rows, Py_ssize_t row, double* x) noexcept nogil:
    # A bad value stays, so that the caller sees it.
    cdef Py_ssize_t i, d = rows.d
    cdef RowSteps steps = rows.early_steps
    if rows.row_smoothing:
        steps.smoothing = rows.row_smoothing[row]
    cdef RowScale scale = row_scale(&steps, x, d, d)
    cdef doubles floor = splat(scale.floor)
    if scale.blank and rows.refuses_blanks:
        x[0] = NAN
    if not row_least(x, d) >= 0:
        return
    for i from 0 <= i < d by LANES:
        if rows.background:
            floor = load_some(rows.background + i, d - i, 0.0) * spread_mass(scale, d)
        store_some(x + i, d - i, prepared_over(load_some(x + i, d - i, 0.0), &steps, scale, floor))


cdef inline const double* prepare_row(
    const RowReader* rows, Py_ssize_t row, double* buffer
) noexcept nogil:
    cdef const double* x = read_row(rows, row, buffer)
    if rows.plain or (is_softmax(rows) and x[0] > 0):  # a blank row has yet to get its floor
        return x
    cdef Py_ssize_t i, d = rows.d
    cdef RowSteps steps = rows.steps
    cdef RowScale scale = row_scale(&steps, x, d, d)
    for i from 0 <= i < d by LANES:
        store_some(buffer + i, d - i, prepared(load_some(x + i, d - i, 0.0), &steps, scale))
    return buffer
