# The sums of a tile: a run of ordinary rows, so short that plain arithmetic keeps its digits. The
# rows are checked on the way, and `is_between` then tells whether the sums can be trusted.

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t

from jeffreys._native.common.math cimport atanh_quotient
from jeffreys._native.common.rows cimport (
    BYTES, FLOATS, INTS, RowReader, common, row_total, typed_row, widened, widened_some,
)
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, addend_at, below, choose, doubles, floats, greater, lane_max, lane_min,
    lane_minf, lane_sum, lane_sumf, lesserf, load, loadf, madd, minimum, prefetch, root, splat,
    splatf, split_normal, store, storef, widen_bytes,
)

cdef enum:
    TILE = 256  # rows whose mantissas are multiplied before one log is taken
    WEIGHTED_TILE = 32  # rows whose terms are added plainly, which loses only a few roundoffs
    STREAMS = 4  # rows that are multiplied at once, so that the sums are loaded and stored less
    LONG_RUN = 32  # rows in a product of moderate values, before its exponent must be moved out
    # The hardware fetches rows about twice as fast if they come from separate pages. So a tile
    # of this many bytes is read as STREAMS runs of rows, side by side.
    MIN_STREAMED_BYTES = STREAMS * 4096
    PLAIN_BINS = 64 * LANES  # in a row whose total keeps its digits under plain addition
    AHEAD_BYTES = 8192  # of rows that are on their way from memory, enough to hide its latency
    MAX_FETCHED_BYTES = 32768  # a longer row would push the rows in use out of the cache
    TILE_VECTORS = 3 + STREAMS  # padded rows of work space

cdef struct Tile:
    # Rows of equal weight are multiplied, since sum(log y) = log(product y). Other rows each take
    # their logs or roots. The exponent bits of either have a sum of their own.
    Py_ssize_t size  # of each array
    double* sum
    double* terms  # the product, or the weighted sum of the roots or of the mantissas' logs
    double* exponent
    double* buffers  # STREAMS rows
    const int32_t* order
    Py_ssize_t end  # the place after the last row
    Py_ssize_t ahead  # places from a row to the one that is fetched meanwhile
    Py_ssize_t run  # rows between moves of the exponent, which change no bit of the result
    double least_raw, least_gain, least_offset

cdef struct RowFactors:
    # A prepared value is x * gain + offset.
    double[STREAMS] gains
    doubles[STREAMS] offsets


cdef inline Tile new_tile(
    const RowReader* rows, const RowGroups* groups, double* work, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t row_bytes = max(rows.d * rows.item_size, <Py_ssize_t>CACHE_LINE)
    cdef Py_ssize_t ahead = max(AHEAD_BYTES // row_bytes, <Py_ssize_t>STREAMS)
    return Tile(
        size, work, work + size, work + 2 * size, work + 3 * size, groups.order, groups.n,
        ahead if row_bytes <= MAX_FETCHED_BYTES else 0, LONG_RUN, 0, 0, 0,
    )


cdef inline void clear_tile(Tile* tile, double terms) noexcept nogil:
    cdef Tile view = tile[0]  # a copy stays in registers
    cdef Py_ssize_t i
    for i from 0 <= i < view.size by LANES:
        store(view.sum + i, splat(0.0))
        store(view.terms + i, splat(terms))
        store(view.exponent + i, splat(0.0))
    tile.least_raw = tile.least_gain = tile.least_offset = INFINITY


cdef inline const char* address_of(
    const Tile* tile, const RowReader* rows, Py_ssize_t place
) noexcept nogil:
    return rows.data + row_at(tile.order, min(place, tile.end - 1)) * rows.row_stride


cdef inline Py_ssize_t fetched_step(const RowReader* rows) noexcept nogil:
    # The bytes from bin to bin, or 0 if they are not side by side.
    return rows.item_size if rows.bin_stride == rows.item_size else 0


cdef inline void find_scales(
    Tile* tile, const RowReader* rows, const double* totals, int count, RowFactors* factors
) noexcept nogil:
    # A total of 0 or inf gives a gain that is refused.
    cdef double gain, offset, total, spread = rows.steps.smoothing / rows.d
    cdef double kept = 1.0 - rows.steps.smoothing, added = rows.steps.pseudocount
    cdef int r
    for r in range(count):
        total = totals[r] + added * rows.d
        gain = kept / total if rows.steps.normalize else kept
        offset = added * gain + (spread if rows.steps.normalize else spread * total)
        factors.gains[r] = gain
        factors.offsets[r] = splat(offset)
        tile.least_gain = min(tile.least_gain, gain)
        tile.least_offset = min(tile.least_offset, offset)
        if not DBL_MIN < gain < DBL_MAX:
            tile.least_offset = -INFINITY


cdef inline bint is_between(const Tile* tile, double low, double high) noexcept nogil:
    # Tell whether the rows were valid, and their prepared values are surely in this range. A NaN
    # shows in the sums.
    cdef Py_ssize_t i
    cdef doubles too_large = splat(0.0)
    cdef double least = tile.least_raw
    for i from 0 <= i < tile.size by LANES:
        too_large = greater(too_large, choose(below(load(tile.sum + i), high), 0.0, 1.0))
    if not least >= 0 or lane_max(too_large):
        return False
    return least * tile.least_gain + tile.least_offset >= low


# Rows of equal weight. A first pass finds their totals and their least value, which it returns.

cdef inline double read_bytes(
    const Tile* tile, const RowReader* rows, const Py_ssize_t* numbers, const float** x,
    double* totals,
) noexcept nogil:
    # Copy STREAMS rows as float32, which holds their totals exactly too.
    cdef const uint8_t* source[STREAMS]
    cdef float* target[STREAMS]
    cdef floats[STREAMS] sums
    cdef floats values, lowest, least = splatf(INFINITY)
    cdef Py_ssize_t i, d = rows.d, whole = d - <size_t>d % FLOAT_LANES
    cdef int r
    for r in range(STREAMS):
        source[r] = <const uint8_t*>(rows.data + numbers[r] * rows.row_stride)
        target[r] = <float*>tile.buffers + r * tile.size
        sums[r] = splatf(0)
    for i from 0 <= i < whole by FLOAT_LANES:
        for r in range(STREAMS):
            values = widen_bytes(source[r] + i)
            storef(target[r] + i, values)
            sums[r] = sums[r] + values
            lowest = lesserf(lowest, values) if r else values
        least = lesserf(least, lowest)
    cdef double result = lane_minf(least)
    for r in range(STREAMS):
        totals[r] = lane_sumf(sums[r])
    for i in range(whole, d):
        for r in range(STREAMS):
            target[r][i] = source[r][i]
            totals[r] += source[r][i]
            result = min(result, <double>source[r][i])
    for r in range(STREAMS):
        x[r] = target[r]
    return result


cdef inline double scan_streams(
    const common** x, Py_ssize_t d, int count, bint needs_totals, double* totals
) noexcept nogil:
    # The rows go side by side, so that none waits for its own last addition.
    cdef doubles[STREAMS] sums
    cdef doubles[4] values
    cdef doubles lowest, least = splat(INFINITY)
    cdef floats lowest_float, least_float = splatf(INFINITY)
    cdef Py_ssize_t i, whole = d - <size_t>d % (4 * LANES)
    cdef int r, v
    for r in range(count):
        sums[r] = widened_some(x[r] + whole, d - whole, 0.0) if whole < d else splat(0.0)
    for i from 0 <= i < whole by 4 * LANES:
        lowest = splat(INFINITY)
        lowest_float = splatf(INFINITY)
        for r in range(count):
            for v in range(4):
                values[v] = widened(x[r] + i + v * LANES)
            if common is float:
                lowest_float = lesserf(
                    lowest_float, lesserf(loadf(x[r] + i), loadf(x[r] + i + FLOAT_LANES))
                )
            else:
                lowest = minimum(lowest, minimum(values[0], values[1]))
                lowest = minimum(lowest, minimum(values[2], values[3]))
            if needs_totals:
                # A fused product with 1 leaves the CPU's adders free to widen the values.
                values[0] = madd(values[0], 1.0, values[1]) + madd(values[2], 1.0, values[3])
                sums[r] = madd(values[0], 1.0, sums[r])
        if common is float:
            least_float = lesserf(least_float, lowest_float)
        else:
            least = minimum(least, lowest)
    for i from whole <= i < d by LANES:
        for r in range(count):
            least = minimum(least, widened_some(x[r] + i, d - i, INFINITY))
            if i > whole:
                sums[r] = sums[r] + widened_some(x[r] + i, d - i, 0.0)
    for r in range(count):
        totals[r] = lane_sum(sums[r])
    return min(<double>lane_minf(least_float), lane_min(least))


cdef inline double read_streams(
    const Tile* tile, const RowReader* rows, const Py_ssize_t* numbers, int count,
    const common** x, double* totals,
) noexcept nogil:
    cdef Py_ssize_t d = rows.d
    cdef bint needs_totals = rows.steps.normalize or rows.steps.smoothing
    cdef double least
    cdef int r
    if common is float and rows.layout == BYTES:
        return read_bytes(tile, rows, numbers, <const float**>x, totals)
    for r in range(count):
        x[r] = typed_row(rows, numbers[r], tile.buffers + r * tile.size, <common>0)
    if needs_totals and d <= PLAIN_BINS:
        return scan_streams(x, d, count, True, totals)
    least = scan_streams(x, d, count, False, totals)
    if needs_totals:
        for r in range(count):
            totals[r] = row_total(x[r], d, 1.0)
    return least


cdef inline void multiply_values(
    const Tile* tile, Py_ssize_t i, const doubles* raw, const RowFactors* factors, int count
) noexcept nogil:
    cdef doubles y = madd(raw[0], factors.gains[0], addend_at(factors.offsets))
    cdef doubles total = y, product = y
    cdef int r
    for r in range(1, count):
        y = madd(raw[r], factors.gains[r], addend_at(factors.offsets + r))
        total = total + y
        product = product * y
    store(tile.sum + i, load(tile.sum + i) + total)
    store(tile.terms + i, load(tile.terms + i) * product)


cdef inline void multiply_raw_values(
    const Tile* tile, Py_ssize_t i, const doubles* raw, const double* gains
) noexcept nogil:
    # Without an offset, a prepared value is x * gain. Four narrow values have a normal product, so
    # their gains can wait, which spares a third of the arithmetic.
    cdef doubles total = raw[0] * gains[0], product = (raw[0] * raw[1]) * (raw[2] * raw[3])
    cdef double gain = (gains[0] * gains[1]) * (gains[2] * gains[3])
    cdef int r
    for r in range(1, STREAMS):
        total = madd(raw[r], gains[r], total)
    store(tile.sum + i, load(tile.sum + i) + total)
    store(tile.terms + i, load(tile.terms + i) * (product * gain))


cdef inline void multiply_streams(
    const Tile* tile, const RowReader* rows, const common** x, const char** upcoming,
    const RowFactors* factors, int count, bint is_raw,
) noexcept nogil:
    cdef doubles[STREAMS] raw
    cdef Py_ssize_t i, v, d = rows.d, step = fetched_step(rows)
    cdef Py_ssize_t line = CACHE_LINE // sizeof(common), whole = <size_t>d // line * line
    cdef int r
    for i from 0 <= i < whole by line:
        for r in range(count):
            prefetch(upcoming[r] + i * step)
        for v from 0 <= v < line by LANES:
            for r in range(count):
                raw[r] = widened(x[r] + i + v)
            if is_raw:
                multiply_raw_values(tile, i + v, raw, factors.gains)
            else:
                multiply_values(tile, i + v, raw, factors, count)
    for r in range(count):
        prefetch(upcoming[r] + min(whole, d - 1) * step)
        prefetch(upcoming[r] + (d - 1) * step)
    for i from whole <= i < d by LANES:
        for r in range(count):
            raw[r] = widened_some(x[r] + i, d - i, x[r][0])
        multiply_values(tile, i, raw, factors, count)


cdef inline void move_exponents(const Tile* tile) noexcept nogil:
    cdef Py_ssize_t i, size = tile.size
    cdef double* products = tile.terms
    cdef double* exponents = tile.exponent
    cdef doubles exponent
    for i from 0 <= i < size by LANES:
        store(products + i, split_normal(load(products + i), &exponent))
        store(exponents + i, load(exponents + i) + exponent)


cdef void multiply_fours(
    Tile* tile, const RowReader* rows, const Py_ssize_t* numbers, const char** upcoming,
    Py_ssize_t count, common kind,
) noexcept nogil:
    # `kind` picks the type in which the rows are read.
    cdef Tile view = tile[0]  # a copy stays in registers
    cdef const common* x[STREAMS]
    cdef double[STREAMS] totals
    cdef RowFactors factors
    cdef Py_ssize_t i
    for i from 0 <= i < count by STREAMS:
        view.least_raw = min(
            view.least_raw, read_streams(&view, rows, numbers + i, STREAMS, x, totals)
        )
        find_scales(&view, rows, totals, STREAMS, &factors)
        if common is not double and not (rows.steps.pseudocount or rows.steps.smoothing):
            multiply_streams(&view, rows, x, upcoming + i, &factors, STREAMS, True)
        else:
            multiply_streams(&view, rows, x, upcoming + i, &factors, STREAMS, False)
        if (i + STREAMS) & (view.run - 1) == 0:
            move_exponents(&view)
    tile[0] = view


cdef void multiply_rows(
    Tile* tile, const RowReader* rows, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef Py_ssize_t[TILE] numbers
    cdef const char* upcoming[TILE]
    cdef Py_ssize_t i, place, count = last - first, whole = count // STREAMS * STREAMS
    cdef bint in_streams = not tile.order and count * rows.d * rows.item_size >= MIN_STREAMED_BYTES
    cdef Py_ssize_t ahead = tile.ahead // STREAMS if in_streams else tile.ahead
    for i in range(count):
        place = first + i
        if in_streams and i < whole:
            place = first + i % STREAMS * (whole // STREAMS) + i // STREAMS
        numbers[i] = row_at(tile.order, place)
        upcoming[i] = address_of(tile, rows, place + ahead)

    clear_tile(tile, 1.0)
    if rows.layout == FLOATS or rows.layout == BYTES and rows.d <= EXACT_BYTES:
        multiply_fours[float](tile, rows, numbers, upcoming, whole, 0)
    elif rows.layout == INTS:
        multiply_fours[int32_t](tile, rows, numbers, upcoming, whole, 0)
    else:
        multiply_fours[double](tile, rows, numbers, upcoming, whole, 0)
    cdef const double* x
    cdef double total
    cdef RowFactors factors
    for i in range(whole, count):
        tile.least_raw = min(tile.least_raw, read_streams(tile, rows, numbers + i, 1, &x, &total))
        find_scales(tile, rows, &total, 1, &factors)
        multiply_streams(tile, rows, &x, upcoming + i, &factors, 1, False)
    move_exponents(tile)


# Rows with weights, or whose roots are wanted

cdef inline void weigh_values(
    const Tile* tile, Py_ssize_t i, doubles y, double share, bint roots
) noexcept nogil:
    # Of a log it adds only the exponent. It leaves the s with log(mantissa) = 2 atanh(s).
    cdef doubles mantissa, exponent
    store(tile.sum + i, madd(y, share, load(tile.sum + i)))
    if roots:
        store(tile.terms + i, madd(root(y), share, load(tile.terms + i)))
    else:
        mantissa = split_normal(y, &exponent)
        store(tile.exponent + i, madd(exponent, share, load(tile.exponent + i)))
        store(tile.buffers + tile.size + i, (mantissa - 1.0) / (mantissa + 1.0))


cdef void weigh_row(
    Tile* tile, const RowReader* rows, Py_ssize_t place, double share, bint roots, common kind
) noexcept nogil:
    cdef const common* x = typed_row(rows, row_at(tile.order, place), tile.buffers, kind)
    cdef const char* upcoming = address_of(tile, rows, place + tile.ahead)
    cdef Py_ssize_t i, d = rows.d, whole = d - <size_t>d % LANES, step = fetched_step(rows)
    cdef double total = row_total(x, d, 1.0) if rows.steps.normalize or rows.steps.smoothing else 0
    cdef RowFactors factors
    find_scales(tile, rows, &total, 1, &factors)
    cdef Tile view = tile[0]  # a copy stays in registers
    cdef doubles raw, s, least = splat(INFINITY)
    for i from 0 <= i < d by LANES:
        prefetch(upcoming + i * step)
        raw = widened(x + i) if i < whole else widened_some(x + i, d - i, x[0])
        least = minimum(least, raw)
        weigh_values(&view, i, madd(raw, factors.gains[0], factors.offsets[0]), share, roots)
    prefetch(upcoming + (d - 1) * step)
    tile.least_raw = min(view.least_raw, lane_min(least))
    if roots:
        return
    # In one loop, each log would be too long a chain for the CPU to overlap with the next.
    for i from 0 <= i < d by LANES:
        s = load(view.buffers + view.size + i)
        store(view.terms + i, madd(atanh_quotient(s), s * share, load(view.terms + i)))
