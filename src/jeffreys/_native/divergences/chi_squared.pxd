# The chi-squared distance, the sum of (x - c)^2 / (x + c). dispatch.pxd describes each function.

from libc.math cimport sqrtf

from jeffreys._native.common.math cimport NEAR_OVERFLOW, ROUNDOFF32
from jeffreys._native.divergences.traits cimport ALWAYS_FINITE, QUOTIENT, Margins, Traits
from jeffreys._native.simd.vectors cimport (
    below, choose, doubles, equal, floats, greater, greaterf, madd, maddf, splatf,
)


cdef inline Traits traits() noexcept nogil:
    return Traits(
        cross_term=QUOTIENT, empty_bins=ALWAYS_FINITE, log_allowance=1, root_bound=1,
        worth=1, cancels=False, near_roots=False, drift_factor=1.4143,  # sqrt(2)
    )


cdef inline doubles term(doubles p, doubles q) noexcept nogil:
    # The quotient comes first, since the square could overflow or underflow.
    cdef doubles scale = choose(below(NEAR_OVERFLOW, greater(p, q)), 0.5, 1.0)
    cdef doubles total = madd(p, scale, q * scale)
    return (p - q) * ((p - q) * scale / choose(equal(total, 0.0), 1.0, total))


cdef inline doubles expansion(
    doubles own_x, doubles own_c, doubles total_x, doubles total_c, doubles cross
) noexcept nogil:
    return cross


cdef inline floats add_estimate(
    floats x, floats log_x, floats c, floats log_c, floats total
) noexcept nogil:
    # Only the lanes that pad a row are below the least divisor.
    return maddf(x - c, (x - c) / greaterf(x + c, splatf(<float>(2.0 ** -100))), total)


cdef inline Margins margins(Py_ssize_t d, float rounding) noexcept nogil:
    return Margins(
        slack=<float>1.5 * rounding, floor=sqrtf(d) * <float>(2.0 ** -35),
        relative=64 * ROUNDOFF32 + 2 * rounding,
    )


cdef inline floats log_stretch(floats logs, floats old_logs, float least_log) noexcept nogil:
    return splatf(0)  # its D is a metric


cdef inline double shared_gain(double x, double c) noexcept nogil:
    # By how much a term is less than x + c. It is 0 unless both have the bin.
    return 4 * x * (c / (x + c))
