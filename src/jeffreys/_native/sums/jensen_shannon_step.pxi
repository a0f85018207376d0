# The sums of a pass toward a Jensen-Shannon centroid, and the step that follows from them.
#
# The sums are G = sum w log(1 + y / c) and S = sum w y / (y + c). `mixed` is the sum of
# w (y + c) log(1 + y / c).

from libc cimport math
from libc.math cimport INFINITY

from jeffreys._native.common.arrays cimport round_up
from jeffreys._native.common.math cimport (
    add_exactly, exact_lane_sum, exp, log_normal, reduced_log,
)
from jeffreys._native.simd.vectors cimport (
    LANES, align, below, choose, doubles, greater, lane_max, lane_sum, lesser, load, load_some,
    madd, magnitude, splat, store, store_some,
)


cdef inline doubles reduce_sum(doubles y, doubles c, doubles* k) noexcept nogil:
    # The s and k of `reduced_log`, for 1 + y / c. With k = 0, no digit of y is lost in y + c.
    cdef doubles near = align(c, y + c, k)
    return (y + (c - near)) / (y + (c + near))


cdef inline doubles log_one_plus(doubles y, doubles c) noexcept nogil:
    cdef doubles k
    cdef doubles s = reduce_sum(y, c, &k)
    return reduced_log(s, k)


cdef inline void start_vector(
    const double* row, const double* center, double* slopes, Py_ssize_t count, double w,
    double* scratch,
) noexcept nogil:
    # The divisions. They, the logs and the sums each overlap far better in a loop of their own.
    cdef doubles k, y = load_some(row, count, 0.0)
    cdef doubles c = greater(load_some(center, count, 1.0), LEAST)
    store(scratch, reduce_sum(y, c, &k))
    store(scratch + LANES, k)
    store(scratch + 2 * LANES, y + c)
    store_some(slopes, count, madd(y / (y + c), w, load_some(slopes, count, 0.0)))


cdef inline doubles finish_vector(
    const double* scratch, double* sums, Py_ssize_t d, Py_ssize_t count, double w
) noexcept nogil:
    # Return these bins' part of `mixed`.
    cdef doubles gain = w * load(scratch)
    cdef doubles lost = load_some(sums + d, count, 0.0)
    store_some(sums, count, add_exactly(load_some(sums, count, 0.0), gain, &lost))
    store_some(sums + d, count, lost)
    return load(scratch + 2 * LANES) * gain


cdef inline double add_log_row(
    const double* y, const double* c, Py_ssize_t d, double w, double* sums, double* scratch
) noexcept nogil:
    cdef Py_ssize_t i, last = round_up(d, LANES) - LANES
    cdef doubles total = splat(0.0)
    for i from 0 <= i < last by LANES:
        start_vector(y + i, c + i, sums + 2 * d + i, LANES, w, scratch + 3 * i)
    start_vector(y + last, c + last, sums + 2 * d + last, d - last, w, scratch + 3 * last)
    for i from 0 <= i <= 3 * last by 3 * LANES:
        store(scratch + i, reduced_log(load(scratch + i), load(scratch + i + LANES)))
    for i from 0 <= i < last by LANES:
        total = total + finish_vector(scratch + 3 * i, sums + i, d, LANES, w)
    return lane_sum(total + finish_vector(scratch + 3 * last, sums + last, d, d - last, w))


cdef inline doubles stored_logs(
    doubles y, doubles floor, doubles c, bint has_floor, double* gains, double* slopes
) noexcept nogil:
    cdef doubles gain = log_one_plus(greater(y - floor, 0.0), c + floor)
    store(gains, gain)
    store(slopes, (y - floor) / (y + c) * (c / (c + floor)))
    if has_floor:
        return madd(y - floor, log_one_plus(floor, c), (y + c) * gain)
    return (y + c) * gain


cdef double log_step(
    const double* sums, double* center, Py_ssize_t d, bint safe, double* work
) noexcept nogil:
    cdef Py_ssize_t i, width = round_up(d, LANES)
    cdef double* gains = work
    cdef double* runs = work + width  # 1 / S
    cdef double* old = work + 2 * width
    cdef double* new = work + 3 * width
    cdef doubles c, G, S, least = splat(-INFINITY), total = splat(0.0), slope = splat(0.0), lost
    cdef doubles t, rate, factor
    cdef double multiplier, after, size
    for i from 0 <= i < d by LANES:
        S = load_some(sums + 2 * d + i, d - i, 0.0)
        G = load_some(sums + i, d - i, 0.0) + load_some(sums + d + i, d - i, 0.0)
        c = greater(load_some(center + i, d - i, 1.0), LEAST)
        least = greater(least, choose(below(S, FLAT), -INFINITY, madd(S, log_normal(c), G)))
        store(gains + i, G)
        store(runs + i, choose(below(S, FLAT), 0.0, splat(1.0) / greater(S, FLAT)))
        store(old + i, choose(below(S, FLAT), 0.0, c))
        slope = madd(load(old + i), load(runs + i), slope)
        total = madd(load(old + i) * load(runs + i), G, total)
    # Both starts lie left of the root: no bin exceeds 1, and exp(t) >= 1 + t. The log of the sum
    # is convex in the multiplier, so Newton's method rises from there to the root.
    multiplier = max(lane_max(least), lane_sum(total) / lane_sum(slope))
    for _ in range(MAX_STEPS):
        total = slope = lost = splat(0.0)
        for i from 0 <= i < d by LANES:
            t, rate = (load(gains + i) - multiplier) * load(runs + i), load(runs + i)
            if safe:
                factor = splat(1.0) / (1.0 - lesser(t, 0.0))
                c, rate = load(old + i) * factor * exp(greater(t, 0.0)), rate * factor
            else:
                c = load(old + i) * exp(t)
            store(new + i, c)
            total, slope = add_exactly(total, c, &lost), madd(c, rate, slope)
        size = exact_lane_sum(total, lost)
        after = multiplier + math.log(size) * size / lane_sum(slope)
        if not after > multiplier:
            break
        multiplier = after
    total = splat(0.0)
    for i from 0 <= i < d by LANES:
        c = load(new + i) / splat(size)
        store_some(center + i, d - i, c)
        total = greater(total, magnitude(greater(c, LEAST) / greater(load(old + i), LEAST) - 1.0))
    return lane_max(total)
