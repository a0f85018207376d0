# Sketches: a few int16 codes for a histogram, whose distances are lower bounds on D.
#
# The codes are its square roots r, or else the parts of r along some axes and the norm of the
# rest. docs/internals/search.md derives the margins.

from libc.math cimport sqrt, sqrtf
from libc.stdint cimport int16_t, int32_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport floats_of, new_floats, round_up
from jeffreys._native.common.math cimport ROUNDER32, ROUNDOFF32
from jeffreys._native.common.rows cimport row_total
from jeffreys._native.search.estimates cimport TINY, Centers, OpenRows
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, SCREEN_ROWS, doubles, floats, lane_sum, lane_sumf, loadf, madd, maddf,
    narrow, rootf, splat, splatf, store_shorts, storef, widen_floats,
)

cdef extern from *:
    """
    enum { PANEL = 16, PANEL_VECTORS = PANEL / FLOAT_LANES, PANEL_DOUBLES = PANEL / LANES };
    #define CODE_RADIUS 16000.0f  /* twice a code fits in int16, and a squared distance in int32 */
    #define ERROR_ALLOWANCE 1.01f /* covers the rounding of a sketch's error bound itself */
    """
    enum:
        PANEL  # axes or centers in a tile
        PANEL_VECTORS
        PANEL_DOUBLES
    const float CODE_RADIUS, ERROR_ALLOWANCE

cdef enum:
    SLICE = 32  # bins in a partial sum
    MAX_AXES = 256
    STRIDE = 4  # pairs of codes come in multiples of it
    HEAD = 2  # a sketch is int32 words: its squared norm, its error as a float, and pairs of codes

cdef struct FrameView:
    const float* axes  # (d, codes), or NULL
    bint has_rest  # the last axis is 0, and its code is the norm of what the others leave
    Py_ssize_t codes, pairs
    Py_ssize_t room  # floats that hold a row's roots, or its codes
    float radius  # longer roots are shortened to it
    float log_range  # unless it is 0, the sketches are those of kl_sketches.pxd


cdef inline FrameView as_frame(object frame, Py_ssize_t d):
    axes, radius, log_range = frame
    cdef Py_ssize_t codes = d if axes is None else axes.shape[1]
    if axes is not None and (codes % PANEL or not 0 < codes <= MAX_AXES):
        raise ValueError(f"kernel argument has an unusable number of axes: {codes}")
    return FrameView(
        floats_of(axes, d * codes), True, codes, round_up(codes, 2 * STRIDE) // 2,
        round_up(max(d, codes), PANEL), radius, log_range,
    )


cdef inline void multiply_rows(
    const float* rows, Py_ssize_t step, const float* matrix, Py_ssize_t d, Py_ssize_t columns,
    float* out, Py_ssize_t out_step,
) noexcept nogil:
    # SCREEN_ROWS rows times a matrix (d, columns), where PANEL divides `columns`.
    cdef floats[SCREEN_ROWS][PANEL_VECTORS] sums
    cdef Py_ssize_t first, start, i, r, v
    cdef float* target
    for start from 0 <= start < d by SLICE:
        for first from 0 <= first < columns by PANEL:
            for r in range(SCREEN_ROWS):
                for v in range(PANEL_VECTORS):
                    sums[r][v] = splatf(0)
            for i in range(start, min(start + SLICE, d)):
                for r in range(SCREEN_ROWS):
                    for v in range(PANEL_VECTORS):
                        sums[r][v] = maddf(
                            rows[r * step + i],
                            loadf(matrix + i * columns + first + v * FLOAT_LANES),
                            sums[r][v],
                        )
            for r in range(SCREEN_ROWS):
                for v in range(PANEL_VECTORS):
                    target = out + r * out_step + first + v * FLOAT_LANES
                    storef(target, sums[r][v] + loadf(target) if start else sums[r][v])


cdef inline float round_to_codes(
    const FrameView* frame, float* point, float scale, int32_t* sketch
) noexcept nogil:
    # Return the norm of what rounding drops. `point` is padded with zeros, and is overwritten.
    cdef Py_ssize_t i
    cdef floats value, whole, lost = splatf(0)
    for i from 0 <= i < 2 * frame.pairs by FLOAT_LANES:
        value = loadf(point + i) * scale
        whole = (value + ROUNDER32) - ROUNDER32
        lost = maddf(value - whole, value - whole, lost)
        store_shorts(<int16_t*>point + i, whole)
    memcpy(sketch + HEAD, point, frame.pairs * sizeof(int32_t))
    return sqrtf(lane_sumf(lost))


cdef inline void encode(
    const FrameView* frame, float* point, float norm, float relative, int32_t* sketch
) noexcept nogil:
    # `point` is within `relative` times its `norm`.
    cdef Py_ssize_t i
    cdef float scale = CODE_RADIUS / max(frame.radius, norm)
    cdef float error = round_to_codes(frame, point, scale, sketch)
    cdef const int16_t* codes = <int16_t*>(sketch + HEAD)
    cdef int32_t square = 0
    for i in range(2 * frame.pairs):
        square += codes[i] * codes[i]
    error = (error + relative * norm * scale) * ERROR_ALLOWANCE
    sketch[0] = square
    memcpy(sketch + 1, &error, sizeof(float))


cdef inline float error_of(const int32_t* sketch) noexcept nogil:
    cdef float error
    memcpy(&error, sketch + 1, sizeof(float))
    return error


cdef inline float add_rest(
    const FrameView* frame, float* point, float rest, float total, float doubt
) noexcept nogil:
    # Set the last code from its square `rest`, known to `doubt` times `total`. Return its error.
    cdef float share = max(rest, <float>0) / total
    point[frame.codes - 1] = sqrtf(max(rest, <float>0))
    return doubt / sqrtf(max(share, doubt))


cdef inline Py_ssize_t pad_size(const FrameView* frame) noexcept nogil:
    # The floats that `sketch_rows` works in. They must start as zeros.
    return 2 * SCREEN_ROWS * frame.room


cdef inline float* new_sketch_pad(const FrameView* frame, list memory) except NULL:
    cdef float* pad = new_floats(memory, pad_size(frame))
    memset(pad, 0, pad_size(frame) * sizeof(float))
    return pad


cdef inline void sketch_rows(
    const FrameView* frame, const Centers* centers, OpenRows* batch, Py_ssize_t count, float* pad,
    int32_t* sketches,
) noexcept nogil:
    cdef Py_ssize_t first, taken, r, i, room = frame.room, d = centers.d, width = centers.width
    cdef float* points = pad + SCREEN_ROWS * room if frame.axes else pad
    cdef const float* totals
    cdef float[SCREEN_ROWS] norms, errors
    cdef float skew = sqrtf(frame.codes) * (SLICE + d // SLICE + 4) * ROUNDOFF32
    cdef float doubt = <float>2.01 * skew + 3 * centers.rounding + frame.codes * ROUNDOFF32
    cdef floats value, square
    for first from 0 <= first < count by SCREEN_ROWS:
        taken, totals = min(count - first, <Py_ssize_t>SCREEN_ROWS), batch.totals + first
        for r in range(taken):
            for i from 0 <= i < width by FLOAT_LANES:
                value = loadf(batch.packed32 + 2 * (first + r) * width + i)
                storef(pad + r * room + i, rootf(value))
            norms[r] = sqrtf(totals[r])
            errors[r] = 2 * centers.rounding + centers.margins.floor / norms[r]
        if frame.axes:
            multiply_rows(pad, room, frame.axes, d, frame.codes, points, room)
            for r in range(taken):
                errors[r] += skew
            if frame.has_rest:
                for r in range(taken):
                    square = splatf(0)
                    for i from 0 <= i < frame.codes by FLOAT_LANES:
                        value = loadf(points + r * room + i)
                        square = maddf(value, value, square)
                    errors[r] += add_rest(
                        frame, points + r * room, totals[r] - lane_sumf(square), totals[r], doubt
                    )
        for r in range(taken):
            encode(
                frame, points + r * room, norms[r], errors[r],
                sketches + (first + r) * (HEAD + frame.pairs),
            )


cdef inline void sketch_center(
    const FrameView* frame, const double* c, Py_ssize_t d, double* roots, float* point,
    int32_t* sketch,
) noexcept nogil:
    # In float64, because little of a center lies off the axes, and that rest comes by subtraction.
    cdef doubles[PANEL_DOUBLES] parts
    cdef doubles square = splat(0.0)
    cdef Py_ssize_t first, i, v, codes = frame.codes
    cdef double total = max(row_total(c, d, 1.0), TINY)
    cdef float relative = 8 * ROUNDOFF32, skew = sqrtf(codes) * ROUNDOFF32
    memset(point, 0, frame.room * sizeof(float))
    for i in range(d):
        roots[i] = sqrt(c[i])
    if not frame.axes:
        for i in range(d):
            point[i] = <float>roots[i]
        encode(frame, point, <float>sqrt(total), relative, sketch)
        return
    for first from 0 <= first < codes by PANEL:
        for v in range(PANEL_DOUBLES):
            parts[v] = splat(0.0)
        for i in range(d):
            for v in range(PANEL_DOUBLES):
                parts[v] = madd(
                    roots[i], widen_floats(frame.axes + i * codes + first + v * LANES), parts[v]
                )
        for v in range(PANEL_VECTORS):
            storef(point + first + v * FLOAT_LANES, narrow(parts[2 * v], parts[2 * v + 1]))
        for v in range(PANEL_DOUBLES):
            square = madd(parts[v], parts[v], square)
    relative += skew + add_rest(
        frame, point, <float>(total - lane_sum(square)), <float>total, <float>2.01 * skew
    )
    encode(frame, point, <float>sqrt(total), relative, sketch)
