# The Jeffreys divergence, the sum of (x - c) log(x / c). dispatch.pxd describes each function.

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, M_LN2, sqrtf

from jeffreys._native.common.math cimport (
    NEAR_OVERFLOW, ROUNDOFF32, log_or_zero, log_ratio, reduced_log,
)
from jeffreys._native.divergences.traits cimport (
    LOGS_BOTH_WAYS, MUST_MATCH, Margins, Traits, log_change,
)
from jeffreys._native.simd.vectors cimport (
    align, any_lane, below, choose, doubles, equal, floats, greaterf, madd, maddf, magnitude,
    maximum, minimum, rarely, rootf, splatf,
)


cdef inline Traits traits() noexcept nogil:
    return Traits(
        cross_term=LOGS_BOTH_WAYS, empty_bins=MUST_MATCH, log_allowance=0, root_bound=4,
        worth=M_LN2, cancels=False, near_roots=True, drift_factor=1,
    )


cdef inline doubles term(doubles p, doubles q) noexcept nogil:
    # (p - q) log(p / q): 0 where both are empty, inf where one is. `align` is a cheaper
    # reduce_ratio, for values that are not near the ends of the range.
    cdef doubles k, high = maximum(p, q), low = minimum(p, q)
    cdef doubles near = align(low, high, &k)
    cdef doubles logs = reduced_log((high - near) / (high + near), k)
    cdef doubles room = minimum(low, NEAR_OVERFLOW - high)
    if rarely(any_lane(below(room, DBL_MIN))):
        logs = choose(below(room, DBL_MIN), log_ratio(high, low), logs)
        logs = choose(equal(high, 0.0), 0.0, choose(equal(low, 0.0), INFINITY, logs))
    return (high - low) * logs


cdef inline doubles expansion(
    doubles own_x, doubles own_c, doubles total_x, doubles total_c, doubles cross
) noexcept nogil:
    return (own_c + own_x) - cross


cdef inline doubles loss_term(
    doubles c, doubles values, doubles logs, double weight, doubles* size
) noexcept nogil:
    # (W c - sum w y) log c - c sum w log y
    cdef doubles crossed = c * logs
    size[0] = size[0] + magnitude(crossed) + c * weight
    return madd(madd(c, weight, -values), log_or_zero(c), -crossed)


cdef inline floats add_estimate(
    floats x, floats log_x, floats c, floats log_c, floats total
) noexcept nogil:
    return maddf(x - c, log_x - log_c, total)


cdef inline Margins margins(Py_ssize_t d, float rounding) noexcept nogil:
    return Margins(
        slack=128 * ROUNDOFF32 + rounding, floor=sqrtf(d) * <float>(2.0 ** -35),
        relative=256 * ROUNDOFF32 + 2 * rounding,
    )


cdef inline floats log_stretch(floats logs, floats old_logs, float least_log) noexcept nogil:
    # The slope of a bin's part of D is steepest where the row's value is least.
    cdef floats top = greaterf(logs, old_logs) - least_log
    cdef floats q = rootf(maddf(greaterf(top, splatf(<float>2.6)), <float>M_LN2, <float>1))
    return log_change(logs, old_logs) * (q - <float>1) / (q + <float>1)
