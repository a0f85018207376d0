"""The Jensen-Shannon centroid: passes over the rows, and the Newton step between them.

For each group, `sums` holds G = sum w log(1 + y / c), what rounding dropped from G, and the slope
S = sum w y / (y + c), bin by bin. docs/internals/mathematics.md derives the step.
"""

cimport numpy as cnp
from libc cimport math
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport doubles_of, int32s_of, new_doubles, round_up
from jeffreys._native.common.csr cimport CsrView, as_csr, floor_at
from jeffreys._native.common.math cimport (
    add_exactly, add_scalar_exactly, exact_lane_sum, exp, log_normal,
)
from jeffreys._native.common.rows cimport RowReader, as_rows, prepare_row
from jeffreys._native.simd.vectors cimport (
    LANES, below, choose, doubles, greater, lane_max, lane_sum, load, load_some, madd, magnitude,
    splat, store, store_some,
)

cnp.import_array()

cdef enum:
    MOST_STEPS = 200

cdef double LEAST = 2.0 ** -1019  # a smaller c is read as this, so that y / c stays finite
cdef double FLAT = 1e-30  # with less slope, the rows that use a bin weigh so little that c is 0


cdef inline doubles log_one_plus(doubles r, doubles* slope) noexcept nogil:
    cdef doubles rounded = 1.0 + r
    cdef doubles inverse = splat(1.0) / rounded
    slope[0] = r * inverse
    return madd(r - (rounded - 1.0), inverse, log_normal(rounded))


def add_dense(cnp.ndarray X, steps, shares, labels, cnp.ndarray centres, sums):
    """Add each row to the sums of its group. Rows whose share is 0 are not read."""
    cdef RowReader rows = as_rows(X, steps)
    cdef Py_ssize_t row, i, d = rows.d, k = centres.shape[0]
    cdef const double* w = doubles_of(shares, rows.n)
    cdef const int32_t* label = int32s_of(labels, rows.n)
    cdef const double* first_centre = doubles_of(centres, k * d)
    cdef double* first_sum = doubles_of(sums, 3 * k * d)
    cdef list memory = []
    cdef double* buffer = new_doubles(memory, d)
    cdef const double* y
    cdef const double* c
    cdef double* own
    cdef doubles r, term, slope, lost
    with nogil:
        for row in range(rows.n):
            if w[row] == 0:
                continue
            y = prepare_row(&rows, row, buffer)
            c, own = first_centre + label[row] * d, first_sum + 3 * d * label[row]
            for i from 0 <= i < d by LANES:
                r = load_some(y + i, d - i, 0.0) / greater(load_some(c + i, d - i, 1.0), LEAST)
                term, lost = w[row] * log_one_plus(r, &slope), load_some(own + d + i, d - i, 0.0)
                store_some(own + i, d - i, add_exactly(load_some(own + i, d - i, 0.0), term, &lost))
                store_some(own + d + i, d - i, lost)
                slope = madd(slope, w[row], load_some(own + 2 * d + i, d - i, 0.0))
                store_some(own + 2 * d + i, d - i, slope)


def add_stored(csr, shares, labels, cnp.ndarray centres, sums):
    """Add what the stored values of sparse rows give beyond the rows' floors."""
    cdef CsrView rows = as_csr(csr)
    cdef Py_ssize_t row, i, first, count, d = rows.d, k = centres.shape[0]
    cdef const double* w = doubles_of(shares, rows.n)
    cdef const int32_t* label = int32s_of(labels, rows.n)
    cdef const double* first_centre = doubles_of(centres, k * d)
    cdef double* first_sum = doubles_of(sums, 3 * k * d)
    cdef list memory = []
    cdef double* terms = new_doubles(memory, round_up(d, LANES))
    cdef double* slopes = new_doubles(memory, round_up(d, LANES))
    cdef double* own
    cdef double c, floor
    cdef doubles slope
    with nogil:
        for row in range(rows.n):
            if w[row] == 0:
                continue
            first, count = rows.starts[row], rows.starts[row + 1] - rows.starts[row]
            for i in range(count):
                c = max(first_centre[label[row] * d + rows.bins[first + i]], LEAST)
                floor = floor_at(&rows, rows.summaries[row].floor, first + i)
                terms[i] = (rows.values[first + i] - floor) / (c + floor)
                slopes[i] = c / (c + floor)
            for i from 0 <= i < count by LANES:
                store(terms + i, log_one_plus(load_some(terms + i, count - i, 0.0), &slope))
                store(slopes + i, slope * load_some(slopes + i, count - i, 0.0))
            for i in range(count):
                own = first_sum + 3 * d * label[row] + rows.bins[first + i]
                own[0] = add_scalar_exactly(own[0], w[row] * terms[i], own + d)
                own[2 * d] += w[row] * slopes[i]


cdef double step_one(const double* sums, double* centre, Py_ssize_t d, double* work) noexcept nogil:
    cdef Py_ssize_t i, width = round_up(d, LANES)
    cdef double* gains = work
    cdef double* runs = work + width  # 1 / S
    cdef double* old = work + 2 * width
    cdef double* new = work + 3 * width
    cdef doubles c, G, S, least = splat(-INFINITY), total = splat(0.0), slope = splat(0.0), lost
    cdef double multiplier, after, size
    for i from 0 <= i < d by LANES:
        S = load_some(sums + 2 * d + i, d - i, 0.0)
        G = load_some(sums + i, d - i, 0.0) + load_some(sums + d + i, d - i, 0.0)
        c = greater(load_some(centre + i, d - i, 1.0), LEAST)
        least = greater(least, choose(below(S, FLAT), -INFINITY, madd(S, log_normal(c), G)))
        store(gains + i, G)
        store(runs + i, choose(below(S, FLAT), 0.0, splat(1.0) / greater(S, FLAT)))
        store(old + i, choose(below(S, FLAT), 0.0, c))
        slope = madd(load(old + i), load(runs + i), slope)
        total = madd(load(old + i) * load(runs + i), G, total)
    # Both starts lie left of the root: no bin exceeds 1, and exp(t) >= 1 + t. The log of the sum
    # is convex in the multiplier, so Newton's method rises from there to the root.
    multiplier = max(lane_max(least), lane_sum(total) / lane_sum(slope))
    for _ in range(MOST_STEPS):
        total = slope = lost = splat(0.0)
        for i from 0 <= i < d by LANES:
            c = load(old + i) * exp((load(gains + i) - multiplier) * load(runs + i))
            store(new + i, c)
            total, slope = add_exactly(total, c, &lost), madd(c, load(runs + i), slope)
        size = exact_lane_sum(total, lost)
        after = multiplier + math.log(size) * size / lane_sum(slope)
        if not after > multiplier:
            break
        multiplier = after
    total = splat(0.0)
    for i from 0 <= i < d by LANES:
        c = load(new + i) / splat(size)
        store_some(centre + i, d - i, c)
        total = greater(total, magnitude(greater(c, LEAST) / greater(load(old + i), LEAST) - 1.0))
    return lane_max(total)


def step(sums, cnp.ndarray centres, changes):
    """Move each centre whose change is not 0, and write the largest relative change of a bin."""
    cdef Py_ssize_t j, k = centres.shape[0], d = centres.shape[1]
    cdef const double* first_sum = doubles_of(sums, 3 * k * d)
    cdef double* first_centre = doubles_of(centres, k * d)
    cdef double* change = doubles_of(changes, k)
    cdef list memory = []
    cdef double* work = new_doubles(memory, 4 * round_up(d, LANES))
    with nogil:
        for j in range(k):
            if change[j] != 0:
                change[j] = step_one(first_sum + 3 * d * j, first_centre + d * j, d, work)
