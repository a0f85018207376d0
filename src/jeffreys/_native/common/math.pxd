# Inline vector logs, exponentials and exact sums.
# tools/coefficients.py prints the polynomials and their errors. They are evaluated in pairs of
# terms (Estrin's scheme), because latency limits these loops more than the count of operations.

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, M_LOG2E, M_SQRT2

from jeffreys._native.simd.vectors cimport (
    any_lane, below, choose, doubles, equal, floats, greater, lane_sum, lesser, madd, maddf,
    magnitude, power_of_two, power_of_twof, rarely, split, split_normal, splitf,
)

cdef extern from *:
    """
    #define LN2_HIGH 0x1.62e42fee00000p-1  /* 32 bits, so a product with an exponent is exact */
    #define LN2_LOW 0x1.a39ef35793c76p-33
    #define ROUNDER 0x1.8p52               /* adding it rounds to a whole number */
    #define ROUNDOFF 0x1p-53
    #define ROUNDER32 0x1.8p23f
    #define ROUNDOFF32 0x1p-24f
    #define SMALLEST 0x1p-1074
    #define MIN_SAFE 1e-300              /* far enough above the subnormals to keep its digits */
    #define NEAR_OVERFLOW 1e307            /* a sum of a few values up to it is still finite */
    """
    const double LN2_HIGH, LN2_LOW, ROUNDER, ROUNDOFF, SMALLEST, MIN_SAFE, NEAR_OVERFLOW
    const float ROUNDER32, ROUNDOFF32


cdef inline doubles atanh_tail(doubles s) noexcept nogil:
    # 2 atanh(s) - 2s, for |s| <= 0.2007; error 2.7e-17 s^3.
    cdef doubles z = s * s
    cdef doubles z2 = z * z
    cdef doubles low = madd(z, 0.4000000000000823, 0.6666666666666666)
    cdef doubles high = madd(z, 0.1538893460259468, 0.18181735949669697)
    low = madd(z2, madd(z, 0.22222223069772148, 0.2857142856714695), low)
    high = madd(z2, madd(z, 0.13619066042830322, 0.13208398002781363), high)
    return s * z * madd(z2 * z2, high, low)


cdef inline doubles atanh_quotient(doubles s) noexcept nogil:
    # 2 atanh(s) / s, for |s| <= 0.1717; error 3.1e-16 s^2. This is Horner's scheme, which has the
    # fewest operations, for loops that do nothing else.
    cdef doubles z = s * s
    cdef doubles p = madd(z, 0.14619343453512615, 0.15331487235865734)
    p = madd(z, madd(z, p, 0.18182896183483085), 0.2222221103781659)
    p = madd(z, madd(z, p, 0.28571428626570206), 0.3999999999989819)
    return madd(z, madd(z, p, 0.666666666666667), 2.0)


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
    cdef doubles m = split_normal(x, &k)
    if rarely(any_lane(below(x, DBL_MIN))):
        m = split_normal(x * choose(below(x, DBL_MIN), 2.0 ** 54, 1.0), &k)
        k = k - choose(below(x, DBL_MIN), 54.0, 0.0)
    return reduced_log((m - 1.0) / (m + 1.0), k)


cdef inline doubles log_normal(doubles x) noexcept nogil:
    # As log, for x that is neither 0 nor subnormal.
    cdef doubles k
    cdef doubles m = split_normal(x, &k)
    return reduced_log((m - 1.0) / (m + 1.0), k)


cdef inline doubles log_or_zero(doubles x) noexcept nogil:
    # Makes 0 log 0 = 0 in the expanded form of J.
    return log(choose(equal(x, 0.0), 1.0, x))


cdef inline floats rough_log2(floats x) noexcept nogil:
    # Absolute error 8.7e-7 from the polynomial and, for x in [2^-80, 2^80], 4.1e-6 from rounding.
    cdef floats exponent
    cdef floats f = splitf(x, &exponent) - <float>1
    cdef floats f2 = f * f
    cdef floats low = maddf(f, <float>-0.7213601676403073, <float>1.4426965244763639)
    cdef floats middle = maddf(f, <float>-0.3595250551290033, <float>0.4806128946011362)
    cdef floats high = maddf(f, <float>-0.2679581132146964, <float>0.29612506464715616)
    high = maddf(f2, <float>0.16815310983109327, high)
    return maddf(f, maddf(f2 * f2, high, maddf(f2, middle, low)), exponent)


cdef inline floats rough_exp2(floats t) noexcept nogil:
    # For starting values, with |t| <= 126; relative error 3e-7.
    cdef floats k = (t + ROUNDER32) - ROUNDER32
    cdef floats r = t - k
    cdef floats r2 = r * r
    cdef floats low = maddf(r, <float>0.693147188, <float>1.00000008)
    cdef floats middle = maddf(r, <float>0.0555035711, <float>0.240221075)
    cdef floats high = maddf(r, <float>0.00133908634, <float>0.00967603192)
    return maddf(r2, maddf(r2, high, middle), low) * power_of_twof(k)


cdef inline doubles reduce_exponent(doubles t, doubles* k) noexcept nogil:
    # The r and k with exp(t) = 2^k exp(r) and |r| < 0.35, for |t| < 1e5.
    k[0] = madd(t, M_LOG2E, ROUNDER) - ROUNDER
    return madd(k[0], -LN2_LOW, madd(k[0], -LN2_HIGH, t))


cdef inline doubles reduced_expm1(doubles r) noexcept nogil:
    # exp(r) - 1, within 1 ulp.
    cdef doubles r2 = r * r
    cdef doubles r4 = r2 * r2
    cdef doubles low = madd(r, 0.1666666666666667, 0.5)
    cdef doubles middle = madd(r, 0.00019841269874815834, 0.001388888888888375)
    cdef doubles high = madd(r, 2.5105214474751413e-08, 2.7557273647451087e-07)
    low = madd(r2, madd(r, 0.008333333333326136, 0.04166666666666667), low)
    middle = madd(r2, madd(r, 2.7557255406285044e-06, 2.480158732554432e-05), middle)
    high = madd(r2, 2.0914685161418067e-09, high)
    return madd(r2, madd(r4, madd(r4, high, middle), low), r)


cdef inline doubles exp(doubles t) noexcept nogil:
    # Any t but NaN.
    cdef doubles k, half
    cdef doubles p = reduced_expm1(reduce_exponent(lesser(greater(t, -760.0), 720.0), &k))
    if not rarely(any_lane(below(700.0, magnitude(t)))):
        return (1.0 + p) * power_of_two(k)
    # Scaling in two halves reaches the subnormals with one rounding. Lanes that underflow are
    # zeroed first, because arithmetic that underflows is slow.
    half = madd(k, 0.5, ROUNDER) - ROUNDER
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
