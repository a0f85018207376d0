# The Jensen-Shannon centroid: passes over the rows, and the Newton step between them.
#
# For each group, `sums` holds G = sum w log(1 + y / c), what rounding dropped from G, and the slope
# S = sum w y / (y + c), bin by bin. `mixed` holds the sum of w (y + c) log(1 + y / c) over all the
# bins, from which the loss follows. docs/internals/mathematics.md derives the step.

cimport numpy as cnp
from libc cimport math
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport doubles_of, int32s_of, new_doubles, round_up
from jeffreys._native.common.csr cimport CsrView, as_csr, floor_at
from jeffreys._native.common.math cimport (
    add_exactly, add_scalar_exactly, exact_lane_sum, exp, log_normal, reduced_log,
)
from jeffreys._native.common.rows cimport RowReader, as_rows, prefetch_row, prepare_row
from jeffreys._native.simd.vectors cimport (
    LANES, align, below, choose, doubles, greater, lane_max, lane_sum, lesser, load, load_some,
    madd, magnitude, splat, store, store_some,
)

cdef enum:
    MAX_STEPS = 200  # far more than the solver needs, so it only ends a loop on bad values

cdef double LEAST = 2.0 ** -1019  # a smaller c is read as this, so that it has a log
cdef double FLAT = 1e-30  # with less slope, the rows that use a bin weigh so little that c is 0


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


def add_dense_mixtures(
    cnp.ndarray X not None,        # in (n, d), of any real type
    object steps,                  # types.Steps
    cnp.ndarray shares not None,   # in (n,) float64: each row's part of its group's weight
    cnp.ndarray labels not None,   # in (n,) int32
    cnp.ndarray centers not None,  # in (k, d) float64
    cnp.ndarray sums not None,     # in, out (k, 3, d) float64
    cnp.ndarray mixed not None,    # in, out (k,) float64
):
    """Add each row to the sums of its group. Rows whose share is 0 are not read."""
    cdef RowReader rows = as_rows(X, steps)
    cdef Py_ssize_t row, i, d = rows.d, k = centers.shape[0]
    cdef const double* w = doubles_of(shares, rows.n)
    cdef const int32_t* label = int32s_of(labels, rows.n)
    cdef const double* first_center = doubles_of(centers, k * d)
    cdef double* first_sum = doubles_of(sums, 3 * k * d)
    cdef double* whole = doubles_of(mixed, k)
    cdef list memory = []
    cdef double* buffer = new_doubles(memory, d)
    cdef double* scratch = new_doubles(memory, 3 * round_up(d, LANES))
    cdef Py_ssize_t last = round_up(d, LANES) - LANES
    cdef double share
    cdef const double* y
    cdef const double* c
    cdef double* own
    cdef doubles total
    with nogil:
        for row in range(rows.n):
            if (share := w[row]) == 0:
                continue
            prefetch_row(&rows, min(row + 2, rows.n - 1))
            y, total = prepare_row(&rows, row, buffer), splat(0.0)
            c, own = first_center + label[row] * d, first_sum + 3 * d * label[row]
            for i from 0 <= i < last by LANES:
                start_vector(y + i, c + i, own + 2 * d + i, LANES, share, scratch + 3 * i)
            start_vector(
                y + last, c + last, own + 2 * d + last, d - last, share, scratch + 3 * last
            )
            for i from 0 <= i <= 3 * last by 3 * LANES:
                store(scratch + i, reduced_log(load(scratch + i), load(scratch + i + LANES)))
            for i from 0 <= i < last by LANES:
                total = total + finish_vector(scratch + 3 * i, own + i, d, LANES, share)
            total = total + finish_vector(scratch + 3 * last, own + last, d, d - last, share)
            whole[label[row]] += lane_sum(total)


def add_stored_mixtures(
    object csr,                    # types.PreparedCsr, of n rows
    cnp.ndarray shares not None,   # in (n,) float64: each row's part of its group's weight
    cnp.ndarray labels not None,   # in (n,) int32
    cnp.ndarray centers not None,  # in (k, d) float64
    cnp.ndarray sums not None,     # in, out (k, 3, d) float64
    cnp.ndarray mixed not None,    # in, out (k,) float64
):
    """Add what the stored values of sparse rows give beyond the rows' floors."""
    cdef CsrView rows = as_csr(csr)
    cdef Py_ssize_t row, i, first, count, d = rows.d, k = centers.shape[0]
    cdef const double* w = doubles_of(shares, rows.n)
    cdef const int32_t* label = int32s_of(labels, rows.n)
    cdef const double* first_center = doubles_of(centers, k * d)
    cdef double* first_sum = doubles_of(sums, 3 * k * d)
    cdef double* whole = doubles_of(mixed, k)
    cdef list memory = []
    cdef double* bins = new_doubles(memory, round_up(d, LANES))
    cdef double* floors = new_doubles(memory, round_up(d, LANES))
    cdef double* terms = bins  # each is written where its input has been read
    cdef double* slopes = floors
    cdef double* own
    cdef doubles y, c, floor, gain, total
    with nogil:
        for row in range(rows.n):
            if w[row] == 0:
                continue
            first, count = rows.starts[row], rows.starts[row + 1] - rows.starts[row]
            for i in range(count):
                bins[i] = max(first_center[label[row] * d + rows.bins[first + i]], LEAST)
                floors[i] = floor_at(&rows, rows.summaries[row].floor, first + i)
            total = splat(0.0)
            for i from 0 <= i < count by LANES:
                y = load_some(rows.values + first + i, count - i, 0.0)
                c = load_some(bins + i, count - i, 1.0)
                floor = load_some(floors + i, count - i, 0.0)
                if rows.summaries[row].floor:
                    total = madd(y - floor, log_one_plus(floor, c), total)
                gain = log_one_plus(greater(y - floor, 0.0), c + floor)
                store(terms + i, gain)
                store(slopes + i, (y - floor) / (y + c) * (c / (c + floor)))
                total = madd(y + c, gain, total)
            whole[label[row]] += w[row] * lane_sum(total)
            for i in range(count):
                own = first_sum + 3 * d * label[row] + rows.bins[first + i]
                own[0] = add_scalar_exactly(own[0], w[row] * terms[i], own + d)
                own[2 * d] += w[row] * slopes[i]


cdef double step_one(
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


def mixture_step(
    cnp.ndarray sums not None,     # in (k, 3, d) float64
    cnp.ndarray centers not None,  # in, out (k, d) float64
    cnp.ndarray changes not None,  # in, out (k,) float64
    bint safe,
):
    """Move each center whose change is not 0, and write the largest relative change of a bin.

    A `safe` step shrinks bins more slowly, and never raises the loss.
    """
    cdef Py_ssize_t j, k = centers.shape[0], d = centers.shape[1]
    cdef const double* first_sum = doubles_of(sums, 3 * k * d)
    cdef double* first_center = doubles_of(centers, k * d)
    cdef double* change = doubles_of(changes, k)
    cdef list memory = []
    cdef double* work = new_doubles(memory, 4 * round_up(d, LANES))
    with nogil:
        for j in range(k):
            if change[j] != 0:
                change[j] = step_one(first_sum + 3 * d * j, first_center + d * j, d, safe, work)
