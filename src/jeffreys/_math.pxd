# Inline vector logs, exponentials, exact sums and the divergence of two rows.
# tools/coefficients.py prints the polynomials and their errors.

from libc.math cimport INFINITY, M_LN2, M_LOG2E, M_SQRT2

from jeffreys._simd cimport (
    LANES, any_lane, below, choose, doubles, equal, greater, lane_sum, lesser, load_some, madd,
    power_of_two, splat, split,
)

cdef extern from *:
    """
    #define LN2_HIGH 0x1.62e42fee00000p-1  /* 32 bits, so a product with an exponent is exact */
    #define LN2_LOW 0x1.a39ef35793c76p-33
    #define ROUNDER 0x1.8p52               /* adding it rounds to a whole number */
    #define ROUNDOFF 0x1p-53
    #define SMALLEST 0x1p-1074
    """
    const double LN2_HIGH, LN2_LOW, ROUNDER, ROUNDOFF, SMALLEST


cdef inline doubles atanh_tail(doubles s) noexcept nogil:
    # 2 atanh(s) - 2s, for |s| <= 0.1717; error 3.1e-16 s^3.
    cdef doubles z = s * s
    cdef doubles p = madd(z, 0.14619343453512615, 0.15331487235865734)
    p = madd(z, p, 0.18182896183483085)
    p = madd(z, p, 0.2222221103781659)
    p = madd(z, p, 0.28571428626570206)
    p = madd(z, p, 0.3999999999989819)
    p = madd(z, p, 0.666666666666667)
    return s * z * p


cdef inline doubles reduce_ratio(doubles p, doubles q, doubles* k) noexcept nogil:
    # The s and k with p / q = 2^k (1 + s) / (1 - s) and |s| <= 0.1716. The subtraction is exact,
    # so s keeps its digits however close p is to q, and p / q itself is never formed.
    cdef doubles p_exponent, q_exponent
    p = split(p, &p_exponent)
    q = split(q, &q_exponent)
    cdef doubles up = choose(below(q * M_SQRT2, p), 1.0, 0.0)
    cdef doubles down = choose(below(p * M_SQRT2, q), 1.0, 0.0)
    k[0] = (p_exponent - q_exponent) + (up - down)
    p = madd(p, down, p)
    q = madd(q, up, q)
    return (p - q) / (p + q)


cdef inline doubles reduced_log(doubles s, doubles k) noexcept nogil:
    return madd(k, LN2_HIGH, madd(s, 2.0, madd(k, LN2_LOW, atanh_tail(s))))


cdef inline doubles log_ratio(doubles p, doubles q) noexcept nogil:
    # log(p / q) for finite p, q > 0, subnormals included; relative error under 5 roundoffs.
    cdef doubles k
    cdef doubles s = reduce_ratio(p, q, &k)
    return reduced_log(s, k)


cdef inline doubles log(doubles x) noexcept nogil:
    # log_ratio(x, 1), with the work on the denominator left out.
    cdef doubles k
    cdef doubles m = split(x, &k)
    cdef doubles one = choose(below(M_SQRT2, m), 2.0, 1.0)
    return reduced_log((m - one) / (m + one), k + (one - 1.0))


cdef inline doubles log_or_zero(doubles x) noexcept nogil:
    # Makes 0 log 0 = 0 in the expanded form of J.
    return log(choose(equal(x, 0.0), 1.0, x))


cdef inline doubles rough_log(doubles x) noexcept nogil:
    # For starting values; absolute error 2.1e-7.
    cdef doubles k
    cdef doubles f = split(x, &k) - 1.0
    cdef doubles p = madd(f, -0.008371152549972984, 0.04349389981772559)
    p = madd(f, p, -0.10685002864172655)
    p = madd(f, p, 0.17687476700792984)
    p = madd(f, p, -0.2447477417864444)
    p = madd(f, p, 0.33271928383426896)
    p = madd(f, p, -0.49997174523008664)
    p = madd(f, p, 0.9999997807585047)
    return madd(k, M_LN2, f * p)


cdef inline doubles reduce_exp(doubles t, doubles* k) noexcept nogil:
    # The p and k with exp(t) = 2^k (1 + p) and |p| < 0.42, for |t| < 1e5; p is within 1 ulp.
    k[0] = madd(t, M_LOG2E, ROUNDER) - ROUNDER
    cdef doubles r = madd(k[0], -LN2_LOW, madd(k[0], -LN2_HIGH, t))
    cdef doubles p = madd(r, 2.0914685161418067e-09, 2.5105214474751413e-08)
    p = madd(r, p, 2.7557273647451087e-07)
    p = madd(r, p, 2.7557255406285044e-06)
    p = madd(r, p, 2.480158732554432e-05)
    p = madd(r, p, 0.00019841269874815834)
    p = madd(r, p, 0.001388888888888375)
    p = madd(r, p, 0.008333333333326136)
    p = madd(r, p, 0.04166666666666667)
    p = madd(r, p, 0.1666666666666667)
    p = madd(r, p, 0.5)
    return madd(r * r, p, r)


cdef inline doubles exp(doubles t) noexcept nogil:
    # Any t but NaN. Scaling in two halves reaches the subnormals with one rounding.
    cdef doubles k
    cdef doubles p = reduce_exp(lesser(greater(t, -760.0), 720.0), &k)
    cdef doubles half = madd(k, 0.5, ROUNDER) - ROUNDER
    # Lanes that underflow are zeroed first: arithmetic that underflows is slow.
    return choose(below(t, -746.0), 0.0, 1.0 + p) * power_of_two(half) * power_of_two(k - half)


cdef inline doubles add_exactly(doubles total, doubles term, doubles* lost) noexcept nogil:
    # total + term, with what rounding dropped added to `lost` (Knuth's two-sum).
    cdef doubles result = total + term
    cdef doubles taken = result - total
    lost[0] = lost[0] + ((total - (result - taken)) + (term - taken))
    return result


cdef inline double add_scalar_exactly(double total, double term, double* lost) noexcept nogil:
    cdef double result = total + term
    cdef double taken = result - total
    lost[0] += (total - (result - taken)) + (term - taken)
    return result


cdef inline double exact_lane_sum(doubles total, doubles lost) noexcept nogil:
    # The lanes of total + lost, rounded once, for lanes of one sign. Adding `grid` rounds the
    # lanes to a common spacing, on which their sum is exact.
    cdef double rough = lane_sum(total)
    cdef double grid = 2.0 * rough
    if not -INFINITY < 2.0 * grid < INFINITY:
        return rough
    cdef doubles coarse = (total + grid) - grid
    return lane_sum(coarse) + lane_sum((total - coarse) + lost)


cdef inline doubles jeffreys_term(doubles p, doubles q) noexcept nogil:
    # (p - q) log(p / q): 0 where both are empty, inf where one is.
    cdef doubles term = (p - q) * log_ratio(p, q)
    if any_lane(equal(lesser(p, q), 0.0)):
        term = choose(equal(p, q), 0.0, choose(equal(lesser(p, q), 0.0), INFINITY, term))
    return term


cdef inline doubles kl_term(doubles p, doubles q) noexcept nogil:
    # p log(p / q) + q - p. Near p = q that cancels, and equals (p - q) s + p (2 atanh s - 2s).
    cdef doubles k
    cdef doubles s = reduce_ratio(p, q, &k)
    cdef doubles term = choose(
        equal(k, 0.0), madd(p - q, s, p * atanh_tail(s)), madd(p, reduced_log(s, k) - 1.0, q)
    )
    return choose(equal(p, 0.0), q, choose(equal(q, 0.0), INFINITY, greater(term, 0.0)))


cdef inline double row_divergence(
    const double* p, const double* q, Py_ssize_t d, bint symmetric
) noexcept nogil:
    # The direct formula: J, or KL if not `symmetric`. The sum is rounded once, so it does not
    # depend on the order of the bins, and rows that mirror each other tie exactly.
    cdef doubles total = splat(0.0), lost = splat(0.0), a, b
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        a = load_some(p + i, d - i, 1.0)
        b = load_some(q + i, d - i, 1.0)
        if symmetric:
            total = add_exactly(total, jeffreys_term(a, b), &lost)
        else:
            total = add_exactly(total, kl_term(a, b), &lost)
    return exact_lane_sum(total, lost)
