# The squared Hellinger distance, the sum of (sqrt(x) - sqrt(c))^2. So D is H itself.
# dispatch.pxd describes each function.

from libc.math cimport sqrtf

from jeffreys._native.common.math cimport MIN_SAFE, ROUNDOFF32
from jeffreys._native.divergences.traits cimport ALWAYS_FINITE, ROOT_PRODUCT, Margins, Traits
from jeffreys._native.simd.vectors cimport (
    choose, doubles, equal, floats, greater, lesser, maddf, root, splatf,
)


cdef inline Traits traits() noexcept nogil:
    return Traits(
        cross_term=ROOT_PRODUCT, empty_bins=ALWAYS_FINITE, log_allowance=1, root_bound=1,
        worth=1, cancels=False, near_roots=True, drift_factor=1,
    )


cdef inline doubles term(doubles p, doubles q) noexcept nogil:
    # The difference of the roots would cancel. It is (p - q) over their sum, which does not.
    cdef doubles high = greater(p, q), low = lesser(p, q)
    cdef doubles gap = (high - low) / greater(root(high) + root(low), MIN_SAFE)
    return choose(equal(low, 0.0), high, lesser(gap * gap, high))


cdef inline doubles expansion(
    doubles own_x, doubles own_c, doubles total_x, doubles total_c, doubles cross
) noexcept nogil:
    return (own_c + own_x) - 2.0 * cross


cdef inline doubles loss_term(
    doubles c, doubles values, doubles roots, double weight, doubles* size
) noexcept nogil:
    # W c - 2 sqrt(c) sum w sqrt(y)
    cdef doubles crossed = 2.0 * root(c) * roots
    size[0] = size[0] + crossed + c * weight
    return c * weight - crossed


cdef inline floats add_estimate(
    floats x, floats root_x, floats c, floats root_c, floats total
) noexcept nogil:
    return maddf(root_x - root_c, root_x - root_c, total)


cdef inline Margins margins(Py_ssize_t d, float rounding) noexcept nogil:
    return Margins(
        slack=4 * ROUNDOFF32 + rounding, floor=sqrtf(d) * <float>(2.0 ** -35),
        relative=64 * ROUNDOFF32 + 2 * rounding,
    )


cdef inline floats log_stretch(floats roots, floats old_roots, float least_log) noexcept nogil:
    return splatf(0)  # H is a metric
