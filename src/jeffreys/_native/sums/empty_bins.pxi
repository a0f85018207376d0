# The two passes behind smoothing="auto": the mean of the normalized rows, and the mass that their
# empty bins could be hiding. The rows have been checked, and a row with no counts adds nothing.

cimport numpy as cnp
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport doubles_of, new_doubles
from jeffreys._native.common.math cimport MIN_SAFE
from jeffreys._native.common.rows cimport (
    BYTES, FLOATS, INTS, RowReader, RowScale, RowSteps, as_rows, common, prepared, read_row,
    row_least, row_scale, row_total, typed_row, widened_some,
)
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, choose, doubles, equal, floats, lane_min, lane_minf, lane_sum, lane_sumf,
    lesserf, load_some, madd, minimum, splat, splatf, store_some, widen_bytes,
)

cdef struct MassTotals:
    double total  # weighted
    double weight
    double largest
    double min_share  # the smallest positive one


cdef void add_run(
    const RowReader* rows, Py_ssize_t first, Py_ssize_t n, const double* w, double* buffer,
    double* sums,
) noexcept nogil:
    cdef Py_ssize_t row, i, d = rows.d
    cdef RowSteps steps = RowSteps(0.0, 0.0, True)
    cdef const double* x
    cdef RowScale scale
    cdef doubles shares
    cdef double weight, gain
    memset(sums, 0, d * sizeof(double))
    for row in range(first, first + n):
        x = read_row(rows, row, buffer)
        scale = row_scale(&steps, x, d, d)
        if scale.blank:
            continue
        weight = w[row] if w else 1.0
        gain = scale.shrink / scale.divisor
        for i from 0 <= i < d by LANES:
            shares = load_some(x + i, d - i, 0.0)
            # To multiply is quicker than to divide, but the factor may overflow or underflow.
            shares = shares * gain if DBL_MIN < gain < DBL_MAX else prepared(shares, &steps, scale)
            store_some(sums + i, d - i, madd(shares, weight, load_some(sums + i, d - i, 0.0)))


def add_shares(
    cnp.ndarray X not None,    # in (n, d), of any real type
    cnp.ndarray weights,       # in (n,) float64, or None
    cnp.ndarray out not None,  # out (d,) float64
):
    """Write the weighted sum of the normalized rows."""
    cdef RowReader rows = as_rows(X, (0.0, 0.0, False, None, None))
    cdef const double* w = doubles_of(weights, rows.n)
    cdef double* sums = doubles_of(out, rows.d)
    cdef list memory = []
    cdef double* buffer = new_doubles(memory, rows.d)
    with nogil:
        add_run(&rows, 0, rows.n, w, buffer, sums)


cdef inline double smallest_share(const common* x, Py_ssize_t d) noexcept nogil:
    # The smallest positive share of a row, or infinity if it has no counts.
    cdef doubles values, least = splat(INFINITY), sums = splat(0.0)
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        values = widened_some(x + i, d - i, 0.0)
        least = minimum(least, choose(equal(values, 0.0), INFINITY, values))
        sums = sums + values
    cdef double total = lane_sum(sums)
    cdef RowSteps steps = RowSteps(0.0, 0.0, True)
    cdef RowScale scale
    if total <= DBL_MAX:
        return lane_min(least) / total
    scale = row_scale(&steps, x, d, d)
    return lane_min(least) / scale.divisor * scale.shrink


cdef inline double mass_of_row(
    const common* x, Py_ssize_t d, const double* mean, double share
) noexcept nogil:
    # A share may underflow, and yet each empty bin must add something.
    cdef doubles cap = splat(max(share, DBL_MIN)), hidden = splat(0.0)
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        hidden = hidden + choose(
            equal(widened_some(x + i, d - i, 1.0), 0.0),
            minimum(load_some(mean + i, d - i, 0.0), cap),
            0.0,
        )
    return lane_sum(hidden)


cdef inline void count_row(
    MassTotals* out, double weight, double mass, double share
) noexcept nogil:
    if weight > 0:
        out.total += weight * mass
        out.weight += weight
        out.largest = max(out.largest, mass)
        out.min_share = min(out.min_share, share)


cdef MassTotals measure_run(
    const RowReader* rows, Py_ssize_t first, Py_ssize_t n, const double* w, const double* mean,
    double* buffer, double* masses, common kind,
) noexcept nogil:
    cdef MassTotals out = MassTotals(0, 0, 0, 1)
    cdef Py_ssize_t row, d = rows.d
    cdef const common* x
    cdef double share, mass
    for row in range(first, first + n):
        x = typed_row(rows, row, buffer, kind)
        share = smallest_share(x, d)
        mass = 0
        if share < INFINITY:
            mass = mass_of_row(x, d, mean, share)
            count_row(&out, w[row] if w else 1.0, mass, share)
        if masses:
            masses[row] = mass
    return out


cdef MassTotals measure_bytes(
    const RowReader* rows, Py_ssize_t first, Py_ssize_t n, const double* w, const double* mean,
    double* buffer, double* masses,
) noexcept nogil:
    # To widen bytes to float64 would take most of the time. That is needless for a row whose
    # smallest share is below every mean, as most descriptors' is: each empty bin hides that share.
    cdef MassTotals out = MassTotals(0, 0, 0, 1)
    cdef Py_ssize_t row, i, d = rows.d
    cdef const uint8_t* x
    cdef floats value, is_empty, sums, least, empty
    cdef double total, share, mass, min_mean = row_least(mean, d)
    for row in range(first, first + n):
        x = <const uint8_t*>(rows.data + row * rows.row_stride)
        sums = empty = splatf(0)
        least = splatf(255)
        for i from 0 <= i < d by FLOAT_LANES:
            value = widen_bytes(x + i)
            is_empty = splatf(1) - lesserf(value, splatf(1))
            sums = sums + value
            empty = empty + is_empty
            least = lesserf(least, value + splatf(255) * is_empty)
        total = lane_sumf(sums)
        mass = 0
        if total:
            share = lane_minf(least) / total
            if share <= min_mean:
                mass = lane_sumf(empty) * share
            else:
                mass = mass_of_row(read_row(rows, row, buffer), d, mean, share)
            count_row(&out, w[row] if w else 1.0, mass, share)
        if masses:
            masses[row] = mass
    return out


cdef MassTotals measure_any(
    const RowReader* rows, Py_ssize_t first, Py_ssize_t n, const double* w, const double* mean,
    double* buffer, double* masses,
) noexcept nogil:
    if rows.layout == BYTES and rows.d <= EXACT_BYTES and rows.d % FLOAT_LANES == 0:
        return measure_bytes(rows, first, n, w, mean, buffer, masses)
    if rows.layout == FLOATS:
        return measure_run[float](rows, first, n, w, mean, buffer, masses, 0)
    if rows.layout == INTS:
        return measure_run[int32_t](rows, first, n, w, mean, buffer, masses, 0)
    return measure_run[double](rows, first, n, w, mean, buffer, masses, 0)


def hidden_mass(
    cnp.ndarray X not None,     # in (n, d), of any real type
    cnp.ndarray weights,        # in (n,) float64, or None
    cnp.ndarray mean not None,  # in (d,) float64, positive
    cnp.ndarray masses,         # out (n,) float64, or None
):
    """Find each row's sum, over its empty bins, of min(the mean, the row's smallest share).

    Return the weighted sum of these masses, the weight, the largest mass and the smallest share.
    Those cover the rows that have both weight and counts.
    """
    cdef RowReader rows = as_rows(X, (0.0, 0.0, False, None, None))
    cdef const double* w = doubles_of(weights, rows.n)
    cdef const double* a = doubles_of(mean, rows.d)
    cdef double* out = doubles_of(masses, rows.n)
    cdef list memory = []
    cdef double* buffer = new_doubles(memory, rows.d)
    cdef MassTotals found
    with nogil:
        found = measure_any(&rows, 0, rows.n, w, a, buffer, out)
    return found.total, found.weight, found.largest, found.min_share


def hidden_mass_of_stack(
    cnp.ndarray X not None,      # in (B n, d), of any real type
    cnp.ndarray weights,         # in (B n,) float64, or None
    bint has_empty_bins,
    cnp.ndarray means not None,  # out (B, d) float64
):
    """For each of B problems, write its mean, and return what `hidden_mass` does with that."""
    cdef RowReader rows = as_rows(X, (0.0, 0.0, False, None, None))
    cdef Py_ssize_t run, i, d = rows.d, runs = len(means), n = rows.n // runs
    cdef const double* w = doubles_of(weights, rows.n)
    cdef double* mean = doubles_of(means, runs * d)
    cdef list memory = []
    cdef double* buffer = new_doubles(memory, d + 4 * runs)
    cdef MassTotals* found = <MassTotals*>(buffer + d)
    cdef double total
    with nogil:
        for run in range(runs):
            add_run(&rows, run * n, n, w, buffer, mean)
            total = row_total(mean, d, 1.0) + MIN_SAFE
            for i in range(d):
                mean[i] = max(mean[i] / total, MIN_SAFE)
            found[run] = MassTotals(0, 0, 0, 1)
            if has_empty_bins:
                found[run] = measure_any(&rows, run * n, n, w, mean, buffer, NULL)
            mean += d
    return [
        (found[run].total, found[run].weight, found[run].largest, found[run].min_share)
        for run in range(runs)
    ]
