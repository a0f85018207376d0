# The shares that a row of logits stands for: exactly in float64, and roughly in float32.
#
# A bin's *weight* is the exponential of its logit, less a constant of the row. Its share is that
# weight over their sum.

from libc cimport math
from libc.math cimport INFINITY, M_LOG2E, NAN, fabsf

from jeffreys._native.common.math cimport (
    ROUNDER32, SMALLEST, add_exactly, exact_lane_sum, exp, reduce_exponent, reduced_expm1,
)
from jeffreys._native.simd.vectors cimport (
    LANES, as_exponentf, choose, doubles, equal, floats, greater, greaterf, lane_max, lane_min,
    lane_sum, lesserf, load, load_some, madd, maddf, magnitude, maximum, minimum, power_of_two,
    rarely, splat, splatf, store, store_some, widen_floats, widen_part,
)

cdef extern from *:
    """
    #define NORMAL_GAP 680.0  /* a logit this far below the largest has a normal share */
    #define MIN_LOG -3e38     /* of a share. The solver starts in float32, which holds no less */
    #define ROUGH_GAP 80.0f   /* float32 holds the weights of logits this near to the reference */
    #define LN2_HIGH32 0x1.63p-1f  /* 9 bits, so a product with an exponent is exact */
    #define LN2_LOW32 -2.12194440e-4f
    INLINE doubles normal_exp(doubles t);
    """
    const double NORMAL_GAP, MIN_LOG
    const float ROUGH_GAP, LN2_HIGH32, LN2_LOW32

cdef enum:
    SUMMED_WEIGHTS = 16 * LANES  # so few that plain addition keeps the digits of their sum

ctypedef fused logit:
    double
    float

cdef struct LogitRange:
    double least
    double top  # -inf if all the bins are masked, and NaN if one holds a NaN or +inf

cdef struct Softmax:
    # A share is exp(logit - top) * unit. A row with no shares has the unit 0.
    double top, unit, log_unit
    bint is_normal  # no bin is masked, and no share is near underflow

cdef struct RoughLogits:
    # What `rough_weights` needs to know of a row.
    float shift, least, most, rounder


cdef inline doubles whole_logits(const logit* z) noexcept nogil:
    if logit is double:
        return load(z)
    else:
        return widen_floats(z)


cdef inline doubles some_logits(const logit* z, Py_ssize_t count, double fill) noexcept nogil:
    if logit is double:
        return load_some(z, count, fill)
    else:
        return widen_part(z, count, False, fill) if rarely(count < LANES) else widen_floats(z)


cdef inline LogitRange logit_range(const logit* z, Py_ssize_t d) noexcept nogil:
    # Only a NaN makes a NaN of `sizes`, whose terms are never negative.
    cdef doubles least = splat(INFINITY), top = splat(-INFINITY), sizes = splat(0.0), value, other
    cdef Py_ssize_t i, whole = d - <size_t>d % (2 * LANES)
    for i from 0 <= i < whole by 2 * LANES:
        value, other = whole_logits(z + i), whole_logits(z + i + LANES)
        least = minimum(least, minimum(value, other))
        top = maximum(top, maximum(value, other))
        sizes = sizes + madd(magnitude(value), 1.0, magnitude(other))
    for i from whole <= i < d by LANES:
        value = some_logits(z + i, d - i, z[0])
        least = minimum(least, value)
        top = maximum(top, value)
        sizes = sizes + magnitude(value)
    cdef double largest = lane_max(top)
    cdef bint is_valid = largest < INFINITY and lane_sum(sizes) >= 0
    return LogitRange(lane_min(least), largest if is_valid else NAN)


cdef inline doubles normal_exp "normal_exp"(doubles t) noexcept nogil:
    # For t in [-NORMAL_GAP, 0].
    cdef doubles k
    cdef doubles excess = reduced_expm1(reduce_exponent(t, &k))
    return (1.0 + excess) * power_of_two(k)


cdef inline double normal_weights(
    const logit* z, Py_ssize_t d, double top, double* out
) noexcept nogil:
    # Write those of logits within NORMAL_GAP of `top`, and return their sum.
    cdef Py_ssize_t start, i, whole = d - <size_t>d % LANES
    cdef doubles weights, stretch, total = splat(0.0), lost = splat(0.0)
    for start from 0 <= start < whole by SUMMED_WEIGHTS:
        stretch = splat(0.0)
        for i from start <= i < min(start + SUMMED_WEIGHTS, whole) by LANES:
            weights = normal_exp(whole_logits(z + i) - top)
            store(out + i, weights)
            stretch = stretch + weights
        total = add_exactly(total, stretch, &lost)
    if whole < d:
        store_some(out + whole, d - whole, normal_exp(some_logits(z + whole, d - whole, top) - top))
        total = add_exactly(total, load_some(out + whole, d - whole, 0.0), &lost)
    return exact_lane_sum(total, lost)


cdef inline double any_weights(
    const logit* z, Py_ssize_t d, double top, double* out
) noexcept nogil:
    # As normal_weights, for any logits. Only -inf is an empty bin, so no other weight is 0.
    cdef Py_ssize_t i
    cdef doubles values, weights, total = splat(0.0), lost = splat(0.0)
    for i from 0 <= i < d by LANES:
        values = some_logits(z + i, d - i, -INFINITY)
        weights = choose(equal(values, -INFINITY), 0.0, greater(exp(values - top), SMALLEST))
        store_some(out + i, d - i, weights)
        total = add_exactly(total, weights, &lost)
    return exact_lane_sum(total, lost)


cdef inline Softmax take_weights(const logit* z, Py_ssize_t d, double* out) noexcept nogil:
    # `out` may be the logits. A bad row gets NaN, for its caller to see.
    cdef LogitRange span = logit_range(z, d)
    cdef Py_ssize_t i
    cdef double total
    if not span.top > -INFINITY:
        for i in range(d):
            out[i] = 0.0 if span.top == -INFINITY else NAN
        return Softmax(0.0, 0.0, 0.0, False)
    cdef bint is_normal = span.top - span.least < NORMAL_GAP
    if is_normal:
        total = normal_weights(z, d, span.top, out)
    else:
        total = any_weights(z, d, span.top, out)
    return Softmax(span.top, 1 / total, -math.log(total), is_normal)


cdef inline doubles shares_of(doubles weights, Softmax row) noexcept nogil:
    if row.is_normal:
        return weights * row.unit
    return greater(minimum(weights, splat(SMALLEST)), weights * row.unit)


cdef inline doubles log_shares_of(doubles logits, Softmax row) noexcept nogil:
    # They are right however small the shares are. A masked bin gets 0.
    cdef doubles logs = (logits - row.top) + row.log_unit
    if row.is_normal:
        return logs
    return choose(equal(logits, -INFINITY), 0.0, greater(logs, MIN_LOG))


cdef inline Softmax softmax(const logit* z, Py_ssize_t d, double* out) noexcept nogil:
    # As take_weights, but it writes the shares.
    cdef Softmax row = take_weights(z, d, out)
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        store_some(out + i, d - i, shares_of(load_some(out + i, d - i, 0.0), row))
    return row


cdef inline RoughLogits rough_logits(float reference) noexcept nogil:
    # For a finite logit of the row. To subtract it would round the others, unless it is so large
    # that all those that count are within a factor 2 of it.
    cdef float shift = reference if fabsf(reference) > 2 * ROUGH_GAP else <float>0
    reference -= shift
    cdef float exponent = (reference * <float>M_LOG2E + ROUNDER32) - ROUNDER32
    cdef float rounder = ROUNDER32 + (127 - exponent)
    return RoughLogits(shift, reference - ROUGH_GAP, reference + ROUGH_GAP, rounder)


cdef inline floats reduce_logits(floats logits, RoughLogits row, floats* rounded) noexcept nogil:
    # The r and k for which a weight is 2^k exp(r), with |r| < 0.35. `rounded` is k + 127 +
    # ROUNDER32. Logits that are far from the reference are drawn in.
    cdef floats t = lesserf(greaterf(logits - row.shift, splatf(row.least)), splatf(row.most))
    rounded[0] = maddf(t, <float>M_LOG2E, row.rounder)
    cdef floats doublings = rounded[0] - row.rounder
    return maddf(doublings, -LN2_LOW32, maddf(doublings, -LN2_HIGH32, t))


cdef inline floats reduced_weights(floats r, floats rounded) noexcept nogil:
    # The polynomial is within a third of a roundoff of exp(r).
    cdef floats r2 = r * r
    cdef floats low = maddf(r, <float>0.166665763, <float>0.5)
    cdef floats high = maddf(r, <float>0.00836341828, <float>0.0416665785)
    high = maddf(r2, <float>0.00139242446, high)
    cdef floats power = as_exponentf(rounded)
    return maddf(maddf(r2, maddf(r2, high, low), r), power, power)


cdef inline floats rough_weights(floats logits, RoughLogits row) noexcept nogil:
    # Within 4 roundoffs. That of the reference is near 1.
    cdef floats rounded
    cdef floats r = reduce_logits(logits, row, &rounded)
    return reduced_weights(r, rounded)


cdef inline floats rough_shares(
    floats logits, RoughLogits row, float gain, float whole, float rest, floats* logs
) noexcept nogil:
    # The weights times a gain of 2^(whole + rest). Their log2 are as near as those of rough_log2.
    cdef floats rounded
    cdef floats r = reduce_logits(logits, row, &rounded)
    cdef float bias = ROUNDER32 + (127 - whole)
    logs[0] = (rounded - bias) + maddf(r, <float>M_LOG2E, rest)
    return reduced_weights(r, rounded) * gain
