# The Jensen-Shannon divergence, (KL(x : m) + KL(c : m)) / 2 with m = (x + c) / 2.
# dispatch.pxd describes each function.

from libc.math cimport M_LN2, sqrtf

from jeffreys._native.common.math cimport (
    MIN_SAFE, NEAR_OVERFLOW, ROUNDOFF32, log_normal, rough_log2,
)
from jeffreys._native.divergences.traits cimport ALWAYS_FINITE, MIXTURE, Margins, Traits
from jeffreys._native.simd.vectors cimport (
    below, choose, doubles, equal, floats, greater, lesser, madd, maddf, splat, splatf,
)


cdef inline Traits traits() noexcept nogil:
    return Traits(
        cross_term=MIXTURE, empty_bins=ALWAYS_FINITE, log_allowance=1, root_bound=M_LN2 / 2,
        worth=M_LN2 / 2, cancels=True, near_roots=False, drift_factor=1.2012,  # 1 / sqrt(ln 2)
    )


cdef inline doubles term(doubles p, doubles q) noexcept nogil:
    # With t = |p - q| / (p + q), this is (p + q) / 4 times (1 + t) log(1 + t) + (1 - t) log(1 - t).
    # For small t that cancels, and is the sum of t^2n / (n (2n - 1)).
    cdef doubles scale = choose(below(NEAR_OVERFLOW, greater(p, q)), 0.25, 1.0)
    cdef doubles high = greater(p, q) * scale, low = lesser(p, q) * scale
    cdef doubles total = high + low, series = splat(0.0)
    cdef doubles divisor = choose(equal(total, 0.0), 1.0, total)
    cdef doubles t = (high - low) / divisor, rest = greater(2.0 * (low / divisor), MIN_SAFE)
    cdef int n
    for n in range(12, 0, -1):
        series = (t * t) * (series + 1.0 / (n * (2 * n - 1)))
    cdef doubles apart = madd(1.0 + t, log_normal(1.0 + t), rest * log_normal(rest))
    return total * (choose(below(t, 0.25), series, apart) * (splat(0.25) / scale))


cdef inline doubles expansion(
    doubles own_x, doubles own_c, doubles total_x, doubles total_c, doubles cross
) noexcept nogil:
    return 0.5 * (own_c + own_x) - cross


cdef inline floats add_estimate(
    floats x, floats log_x, floats c, floats log_c, floats total
) noexcept nogil:
    cdef floats log_m = rough_log2(<float>0.5 * (x + c))
    return maddf(c, log_c - log_m, maddf(x, log_x - log_m, total))


cdef inline Margins margins(Py_ssize_t d, float rounding) noexcept nogil:
    return Margins(
        slack=sqrtf(576 * ROUNDOFF32 + 3 * rounding), floor=sqrtf(d) * <float>(2.0 ** -33),
        relative=1024 * ROUNDOFF32 + 6 * rounding,
    )


cdef inline floats log_stretch(floats logs, floats old_logs, float least_log) noexcept nogil:
    return splatf(0)  # its D is a metric


cdef inline doubles sparse_expansion(doubles own, doubles totals, doubles mixed) noexcept nogil:
    # With h(z) = z log z, twice the divergence is h(x) + h(c) + log(2) (x + c) - h(x + c).
    return 0.5 * (madd(totals, M_LN2, own) - mixed)


cdef inline doubles less_shared_bins(doubles totals, doubles gains) noexcept nogil:
    # The same, where `gains` is h(x + c) - h(x) - h(c), which is 0 unless both have the bin.
    return (M_LN2 * totals - gains) * 0.5
