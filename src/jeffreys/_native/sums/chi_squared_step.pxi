# The sums of a pass toward a chi-squared centroid, and the step that follows from them.
#
# With t = y / (y + c), the sums are G = sum w t^2 and S = sum w t^2 / (y + c). `mixed` is the sum
# of w y (y - c) / (y + c), which is half the loss where the rows and the center have sum 1.

from libc.math cimport INFINITY

from jeffreys._native.common.arrays cimport round_up
from jeffreys._native.common.math cimport add_exactly, exact_lane_sum
from jeffreys._native.simd.vectors cimport (
    LANES, below, choose, doubles, greater, lane_max, lane_sum, lesser, load, load_some, madd,
    magnitude, root, splat, store, store_some,
)

# A sparse row takes back a little less than its floor adds to S. If those two cancel, rounding then
# leaves S too large, which only shortens a step.
cdef double TAKEN_BACK = 1 - 2.0 ** -36
# Rounding moves a bin by some 1e-16 of G / S, so a bin below this share of it is measured by that.
cdef double LEAST_SCALE = 1e-6


cdef inline doubles add_quotient_vector(
    const double* row, const double* center, double* sums, Py_ssize_t d, Py_ssize_t count, double w
) noexcept nogil:
    # Return these bins' part of `mixed`, for a weight of 1.
    cdef doubles y = load_some(row, count, 0.0), c = greater(load_some(center, count, 1.0), LEAST)
    cdef doubles inverse = splat(1.0) / (y + c)
    cdef doubles t = y * inverse
    cdef doubles gain = w * t * t, lost = load_some(sums + d, count, 0.0)
    store_some(sums, count, add_exactly(load_some(sums, count, 0.0), gain, &lost))
    store_some(sums + d, count, lost)
    store_some(sums + 2 * d, count, madd(gain, inverse, load_some(sums + 2 * d, count, 0.0)))
    return t * (y - c)


cdef inline double add_quotient_row(
    const double* y, const double* c, Py_ssize_t d, double w, double* sums
) noexcept nogil:
    cdef Py_ssize_t i, last = round_up(d, LANES) - LANES
    cdef doubles total = splat(0.0)
    for i from 0 <= i < last by LANES:
        total = total + add_quotient_vector(y + i, c + i, sums + i, d, LANES, w)
    total = total + add_quotient_vector(y + last, c + last, sums + last, d, d - last, w)
    return w * lane_sum(total)


cdef inline doubles stored_quotients(
    doubles y, doubles floor, doubles c, double* gains, double* slopes
) noexcept nogil:
    cdef doubles inverse = splat(1.0) / (y + c), floor_inverse = splat(1.0) / (floor + c)
    cdef doubles t = y * inverse, floor_t = floor * floor_inverse
    store(gains, (y - floor) * inverse * (c * floor_inverse) * (t + floor_t))
    store(slopes, t * t * inverse - TAKEN_BACK * floor_t * floor_t * floor_inverse)
    return t * (y - c) - floor_t * (floor - c)


cdef double quotient_step(
    const double* sums, double* center, Py_ssize_t d, bint safe, double* work
) noexcept nogil:
    # A bin's height, 1 / sqrt(G), is nearly linear in c. Each bin moves along a line to a common
    # level, or stops at 0. A run is the reciprocal of a line's slope.
    cdef Py_ssize_t i, width = round_up(d, LANES)
    cdef double* heights = work
    cdef double* runs = work + width
    cdef double* runs_down = work + 2 * width
    cdef double* old = work + 3 * width
    cdef double* new = work + 4 * width
    cdef doubles c, G, S, height, run, rise, scale, lost, total = splat(0.0), slope = splat(0.0)
    cdef double level, after, size
    for i from 0 <= i < d by LANES:
        G = load_some(sums + i, d - i, 0.0) + load_some(sums + d + i, d - i, 0.0)
        S = greater(load_some(sums + 2 * d + i, d - i, 0.0), FLAT / 2)
        c = choose(below(G, FLAT), 0.0, greater(load_some(center + i, d - i, 0.0), LEAST))
        height = splat(1.0) / root(greater(G, FLAT))
        run = choose(below(G, FLAT), 0.0, G / (S * height))
        store(heights + i, height)
        store(runs + i, run)
        store(old + i, c)
        total, slope = total + madd(run, height, -c), slope + run
        if safe:  # the chord from a height of 1 at c = 0, in place of the tangent
            run = lesser(run, c / greater(height - 1.0, FLAT))
        store(runs_down + i, run)
    # The sum of the bins is convex and piecewise linear in the level. The tangents alone give a
    # level right of the root, and Newton's method falls from there to the root.
    level = (1 + lane_sum(total)) / lane_sum(slope)
    for _ in range(MAX_STEPS):
        total = slope = lost = splat(0.0)
        for i from 0 <= i < d by LANES:
            rise = level - load(heights + i)
            run = choose(below(0.0, rise), load(runs + i), load(runs_down + i))
            c = madd(run, rise, load(old + i))
            slope = slope + choose(below(LEAST, c), run, 0.0)
            c = choose(below(LEAST, c), c, 0.0)
            store(new + i, c)
            total = add_exactly(total, c, &lost)
        size = exact_lane_sum(total, lost)
        after = level - (size - 1) / lane_sum(slope)
        if not -INFINITY < after < level:
            break
        level = after
    total = splat(0.0)
    for i from 0 <= i < d by LANES:
        c = greater(load_some(center + i, d - i, 0.0), LEAST)
        scale = madd(load(runs + i) * load(heights + i), LEAST_SCALE, c)
        store_some(center + i, d - i, load(new + i) / splat(size))
        total = greater(total, magnitude(greater(load(new + i), LEAST) - c) / scale)
    return lane_max(total)
