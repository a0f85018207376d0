# Sketches whose gap is a lower bound on KL itself, for rows that sum to 1.
#
# KL is a product of the row with -log c, plus a term for each, just as a squared distance is. So
# the same scan finds it. docs/internals/search.md derives the margins.

from libc.math cimport INFINITY, M_LN2, floor, log, sqrt
from libc.stdint cimport int16_t, int32_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.math cimport ROUNDOFF32, log as vector_log
from jeffreys._native.common.rows cimport row_total
from jeffreys._native.search.estimates cimport Centers, OpenRows
from jeffreys._native.search.sketches cimport ERROR_ALLOWANCE, HEAD, FrameView, round_to_codes
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, floats, lane_sumf, load_some, loadf, maddf, splatf, store_some, storef,
)

cdef enum:
    ROW_CODE = 32000  # of a value of 1
    LOG_CODE = 8000  # of a log that is `log_range` from its center's shift
    MAX_BINS = 1024  # so that a row's codes sum to under 2^15
    MAX_HEAD = 500000000  # of a center, so that no gap reaches LONGEST_GAP


cdef inline double gap_of_one(const FrameView* frame) noexcept nogil:
    # The gap at which KL is 1.
    return <double>ROW_CODE * LOG_CODE / frame.log_range


cdef inline void check_kl_frame(const FrameView* frame, Py_ssize_t d) except *:
    if frame.axes or d > MAX_BINS or not max(log(d), 1) <= frame.log_range <= 1000:
        raise ValueError(f"kernel argument is no frame for KL on {d} bins")


cdef inline void sketch_rows_for_kl(
    const FrameView* frame, const Centers* centers, OpenRows* batch, Py_ssize_t count, float* pad,
    int32_t* sketches,
) noexcept nogil:
    # The head is x . log x + log d, less the errors of float32.
    cdef Py_ssize_t r, i, width = centers.width
    cdef double scale = gap_of_one(frame), log_d = log(centers.d)
    cdef double slack = <double>ROW_CODE * LOG_CODE * (256 * ROUNDOFF32 + 8 * centers.rounding)
    cdef const float* x
    cdef floats own
    cdef float error
    for r in range(count):
        x, own = batch.packed32 + 2 * r * width, splatf(0)
        for i from 0 <= i < width by FLOAT_LANES:
            own = maddf(loadf(x + i), loadf(x + width + i), own)
            storef(pad + i, loadf(x + i))
        error = round_to_codes(frame, pad, ROW_CODE, sketches) * ERROR_ALLOWANCE
        sketches[0] = <int32_t>((M_LN2 * lane_sumf(own) + log_d) * scale - slack)
        memcpy(sketches + 1, &error, sizeof(float))
        sketches += HEAD + frame.pairs


cdef inline float sketch_center_for_kl(
    const FrameView* frame, const double* c, Py_ssize_t d, double* logs, int32_t* sketch
) noexcept nogil:
    # The codes are -log c less a shift, and all is rounded down. Return the norm of the codes.
    cdef int16_t* codes = <int16_t*>(sketch + HEAD)
    cdef double shift, code, least = INFINITY, mean = 0, square = 0
    cdef double scale = LOG_CODE / <double>frame.log_range
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        store_some(logs + i, d - i, -vector_log(load_some(c + i, d - i, 1.0)))
    for i in range(d):
        least, mean = min(least, logs[i]), mean + logs[i]
    shift = min(mean / d, least + frame.log_range)
    memset(codes, 0, frame.pairs * sizeof(int32_t))
    for i in range(d):
        code = floor(min((logs[i] - shift) * scale, <double>LOG_CODE))
        codes[i], square = <int16_t>code, square + code * code
    shift += row_total(c, d, 1.0) - 1 - log(d)
    sketch[0] = <int32_t>min(shift * gap_of_one(frame), <double>MAX_HEAD)
    return <float>sqrt(square)
