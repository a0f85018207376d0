# KL(x : c), the sum of x log(x / c) + c - x. dispatch.pxd describes each function.

from libc.math cimport INFINITY, M_LN2, M_LOG2E, sqrtf

from jeffreys._native.common.math cimport (
    ROUNDOFF32, atanh_tail, log_or_zero, reduce_ratio, reduced_log,
)
from jeffreys._native.divergences.traits cimport (
    CENTER_MUST_COVER, LOGS_OF_CENTER, Margins, Traits, log_change,
)
from jeffreys._native.simd.vectors cimport (
    choose, doubles, equal, floats, greater, madd, maddf, magnitude,
)


cdef inline Traits traits() noexcept nogil:
    return Traits(
        cross_term=LOGS_OF_CENTER, empty_bins=CENTER_MUST_COVER, log_allowance=1, root_bound=1,
        worth=M_LN2, cancels=True, near_roots=False, drift_factor=1.4143,  # sqrt(2)
    )


cdef inline doubles term(doubles p, doubles q) noexcept nogil:
    # p log(p / q) + q - p. Near p = q that cancels, and equals (p - q) s + p (2 atanh s - 2s).
    cdef doubles k
    cdef doubles s = reduce_ratio(p, q, &k)
    cdef doubles value = choose(
        equal(k, 0.0), madd(p - q, s, p * atanh_tail(s)), madd(p, reduced_log(s, k) - 1.0, q)
    )
    return choose(equal(p, 0.0), q, choose(equal(q, 0.0), INFINITY, greater(value, 0.0)))


cdef inline doubles expansion(
    doubles own_x, doubles own_c, doubles total_x, doubles total_c, doubles cross
) noexcept nogil:
    return (own_x - cross) + (total_c - total_x)


cdef inline doubles loss_term(
    doubles c, doubles values, doubles logs, double weight, doubles* size
) noexcept nogil:
    # W c - sum w y - (sum w y) log c
    cdef doubles crossed = values * log_or_zero(c)
    size[0] = size[0] + magnitude(crossed) + c * weight
    return madd(c, weight, -values) - crossed


cdef inline floats add_estimate(
    floats x, floats log_x, floats c, floats log_c, floats total
) noexcept nogil:
    return total + maddf(x, log_x - log_c, (c - x) * <float>M_LOG2E)


cdef inline Margins margins(Py_ssize_t d, float rounding) noexcept nogil:
    return Margins(
        slack=sqrtf(256 * ROUNDOFF32 + 3 * rounding), floor=sqrtf(d) * <float>(2.0 ** -33),
        relative=1024 * ROUNDOFF32 + 6 * rounding,
    )


cdef inline floats log_stretch(floats logs, floats old_logs, float least_log) noexcept nogil:
    return log_change(logs, old_logs) * <float>0.3334
