# The running sums of clusters.
#
# A row of `sums` is [sum w y | sum w log y | sum w | sum w y . log y], over prepared rows y.
# With `roots`, it is [rows with y > 0 | sum w sqrt(y) | sum w | sum w sqrt(y) . sqrt(y)]. The
# counts are exact, so they tell when the last row has left a bin, whatever rounding stays behind.

cimport numpy as cnp
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, copysign
from libc.stdint cimport int32_t, int64_t, uint8_t

from jeffreys._native.common.arrays cimport data_of, doubles_of, new_doubles, round_up
from jeffreys._native.common.exports cimport BATCH_VALUES, Movers
from jeffreys._native.common.math cimport add_exactly, exact_lane_sum, log_normal, log_or_zero
from jeffreys._native.common.rows cimport (
    FLOATS, INTS, RowReader, RowScale, common, convert_row, is_softmax, prefetch_row, prepare_row,
    row_scale, row_total, typed_row, widened, widened_some,
)
from jeffreys._native.common.softmax cimport (
    Softmax, log_shares_of, logit, shares_of, some_logits, take_weights,
)
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, formula_named, loss_term, traits
from jeffreys._native.divergences.traits cimport CENTER_MUST_COVER, is_stepped
from jeffreys._native.simd.vectors cimport (
    LANES, any_lane, below, choose, doubles, equal, greater, lane_min, lane_sum, lesser, load,
    load_some, madd, mask, prefetch, root, splat, store, store_some,
)

cdef enum:
    MAX_ROWS = 32  # in a batch

cdef struct ShrinkageJob:
    Py_ssize_t d
    double* sums
    double* peaks
    double min_share
    uint8_t* marks
    bint roots

cdef struct LossJob:
    Py_ssize_t d
    Formula formula
    const double* sums
    const double* centers
    double* losses
    double* sizes


cdef inline double scale_row(
    const common* x, Py_ssize_t d, double gain, double offset, double* out
) noexcept nogil:
    # Return the least value. The padding repeats the first.
    cdef Py_ssize_t i, last = <size_t>(d - 1) // LANES * LANES
    cdef doubles y, least = madd(widened_some(x + last, d - last, x[0]), gain, offset)
    for i from 0 <= i < last by LANES:
        y = madd(widened(x + i), gain, offset)
        store(out + i, y)
        least = lesser(y, least)
    store(out + last, madd(widened_some(x + last, d - last, x[0]), gain, offset))
    return lane_min(least)


cdef inline bint prepare_batch(
    const RowReader* rows, const int64_t* numbers, Py_ssize_t taken, double* values, double* spare,
    bint roots, common kind,
) noexcept nogil:
    # By a multiplication, where the range allows. Return whether all the values are normal.
    cdef const common* x[MAX_ROWS]
    cdef double[MAX_ROWS] gains, offsets
    cdef Py_ssize_t at, i, d = rows.d, size = round_up(d, LANES)
    cdef RowScale scale
    cdef const double* y
    cdef bint normal = True
    for at in range(taken):
        x[at] = typed_row(rows, numbers[at], spare + at * size, kind)
        scale = row_scale(&rows.steps, x[at], d, d)
        gains[at] = (1.0 - rows.steps.smoothing) * scale.shrink / scale.divisor
        offsets[at] = rows.steps.pseudocount * gains[at] + scale.floor
        normal &= DBL_MIN < gains[at] < DBL_MAX
    for at in range(taken):
        normal &= scale_row(x[at], d, gains[at], offsets[at], values + at * size) >= DBL_MIN
    if normal:
        return True
    for at in range(taken):
        if roots and DBL_MIN < gains[at] < DBL_MAX:
            continue  # a row's empty bins must not depend on its batch
        y = prepare_row(rows, numbers[at], spare)
        for i in range(size):
            values[at * size + i] = y[i] if i < d else 0.0
    return False


cdef inline void add_weighted(
    double* sums, Py_ssize_t d, const double* values, const double* logs, double weight
) noexcept nogil:
    cdef doubles own = splat(0.0), y, log_y
    cdef Py_ssize_t i, whole = <size_t>d // LANES * LANES
    for i from 0 <= i < whole by LANES:
        y, log_y = load(values + i), load(logs + i)
        own = madd(y, log_y, own)
        store(sums + i, madd(y, weight, load(sums + i)))
        store(sums + d + i, madd(log_y, weight, load(sums + d + i)))
    cdef double total = lane_sum(own)
    for i in range(whole, d):
        total += values[i] * logs[i]
        sums[i] += weight * values[i]
        sums[d + i] += weight * logs[i]
    sums[2 * d] += weight
    sums[2 * d + 1] += weight * total


cdef inline void add_roots(
    double* sums, Py_ssize_t d, const double* roots, double weight
) noexcept nogil:
    cdef doubles own = splat(0.0), r
    cdef Py_ssize_t i, whole = <size_t>d // LANES * LANES
    cdef double count = copysign(1.0, weight)
    for i from 0 <= i < whole by LANES:
        r = load(roots + i)
        own = madd(r, r, own)
        store(sums + i, load(sums + i) + choose(below(0.0, r), count, 0.0))
        store(sums + d + i, madd(r, weight, load(sums + d + i)))
    cdef double total = lane_sum(own)
    for i in range(whole, d):
        total += roots[i] * roots[i]
        sums[i] += count if roots[i] > 0 else 0.0
        sums[d + i] += weight * roots[i]
    sums[2 * d] += weight
    sums[2 * d + 1] += weight * total


cdef inline void add_softmax(
    double* sums, Py_ssize_t d, const logit* z, const double* weights, Softmax row, double weight
) noexcept nogil:
    # As add_weighted, for logits and their weights in softmax.pxd. Their logs are free.
    cdef doubles own = splat(0.0), y, log_y
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        y = shares_of(load_some(weights + i, d - i, 0.0), row)
        log_y = log_shares_of(some_logits(z + i, d - i, row.top), row)
        own = madd(y, log_y, own)
        store_some(sums + i, d - i, madd(y, weight, load_some(sums + i, d - i, 0.0)))
        store_some(sums + d + i, d - i, madd(log_y, weight, load_some(sums + d + i, d - i, 0.0)))
    sums[2 * d] += weight
    sums[2 * d + 1] += weight * lane_sum(own)


cdef void move_logits(
    const RowReader* rows, const Movers* movers, double* table, logit kind
) noexcept nogil:
    cdef Py_ssize_t at, d = rows.d, width = 2 * d + 2
    cdef double* weights = movers.work
    cdef double* converted = movers.work + round_up(d, LANES)
    cdef const logit* z
    cdef Softmax row
    cdef double weight
    for at in range(movers.count):
        prefetch_row(rows, movers.numbers[min(at + AHEAD, movers.count - 1)])
        z = <const logit*>(rows.data + movers.numbers[at] * rows.row_stride)
        if logit is double:
            convert_row(rows, <const char*>z, converted)
            z = converted
        row = take_weights(z, d, weights)
        weight = movers.weights[movers.numbers[at]] if movers.weights else 1.0
        if movers.new[at] >= 0:
            add_softmax(table + movers.new[at] * width, d, z, weights, row, weight)
        if movers.old[at] >= 0:
            add_softmax(table + movers.old[at] * width, d, z, weights, row, -weight)


cdef void move_rows(
    const RowReader* given, const Movers* movers, double* table, common kind
) noexcept nogil:
    # In stages over a few rows, because one row's steps would wait on each other.
    cdef RowReader rows = given[0]
    cdef Py_ssize_t first, taken, at, i, d = rows.d, size = round_up(d, LANES), width = 2 * d + 2
    cdef Py_ssize_t batch = min(max(BATCH_VALUES // size, 1), <Py_ssize_t>MAX_ROWS)
    cdef double* all_values = movers.work
    cdef double* all_logs = movers.work + batch * size
    cdef const double* values
    cdef const char* later
    cdef double* logs
    cdef Py_ssize_t old, new
    cdef double weight
    cdef bint normal, roots = movers.roots
    for at in range(min(batch, movers.count)):
        prefetch_row(&rows, movers.numbers[at])
    for first from 0 <= first < movers.count by batch:
        taken = min(batch, movers.count - first)
        normal = prepare_batch(
            &rows, movers.numbers + first, taken, all_values, all_logs, roots, kind
        )
        for at in range(taken):
            values, logs = all_values + at * size, all_logs + at * size
            later = rows.data + rows.row_stride * movers.numbers[
                min(first + taken + at, movers.count - 1)
            ]
            prefetch(later + d * rows.item_size - 1)
            if roots:
                for i from 0 <= i < size by LANES:
                    prefetch(later + i * rows.item_size)
                    store(logs + i, root(load(values + i)))
            elif normal:
                for i from 0 <= i < size by LANES:
                    prefetch(later + i * rows.item_size)
                    store(logs + i, log_normal(load(values + i)))
            else:
                for i from 0 <= i < size by LANES:
                    store(logs + i, log_or_zero(load(values + i)))
        for at in range(taken):
            values, logs = all_values + at * size, all_logs + at * size
            weight = movers.weights[movers.numbers[first + at]] if movers.weights else 1.0
            new, old = movers.new[first + at], movers.old[first + at]
            if roots:
                if new >= 0:
                    add_roots(table + new * width, d, logs, weight)
                if old >= 0:
                    add_roots(table + old * width, d, logs, -weight)
            else:
                if new >= 0:
                    add_weighted(table + new * width, d, values, logs, weight)
                if old >= 0:
                    add_weighted(table + old * width, d, values, logs, -weight)


cdef void move_any(const RowReader* rows, const Movers* movers, double* table) noexcept nogil:
    if is_softmax(rows) and not movers.roots:
        if rows.stored == FLOATS:
            move_logits[float](rows, movers, table, 0)
        else:
            move_logits[double](rows, movers, table, 0)
    elif rows.layout == FLOATS:
        move_rows[float](rows, movers, table, 0)
    elif rows.layout == INTS:
        move_rows[int32_t](rows, movers, table, 0)
    else:
        move_rows[double](rows, movers, table, 0)


cdef void mark_shrunken(
    double* table, double* most, Py_ssize_t k, Py_ssize_t d, double min_share, uint8_t* marks,
    bint roots,
) noexcept nogil:
    cdef doubles value, peak, room
    cdef mask unused
    cdef Py_ssize_t j, i, watched = d if roots else 0
    for j in range(k):
        most[d] = max(most[d], table[2 * d])
        room = splat(table[2 * d] - min_share * most[d])
        for i from 0 <= i < d by LANES:
            value = load_some(table + watched + i, d - i, 0.0)
            peak = greater(load_some(most + i, d - i, 0.0), value)
            if roots:
                unused = equal(load_some(table + i, d - i, 0.0), 0.0)
                value, peak = choose(unused, 0.0, value), choose(unused, 0.0, peak)
                store_some(table + d + i, d - i, value)
            store_some(most + i, d - i, peak)
            room = lesser(value - peak * min_share, room)
        marks[j] = any_lane(below(room, 0.0))
        table, most = table + 2 * d + 2, most + d + 1


cdef void mark_some_shrunken(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const ShrinkageJob* job = <ShrinkageJob*>context
    mark_shrunken(
        job.sums + first * (2 * job.d + 2), job.peaks + first * (job.d + 1), last - first, job.d,
        job.min_share, job.marks + first, job.roots,
    )


def shrunken(
    cnp.ndarray sums not None,   # in, out (k, 2 d + 2) float64
    cnp.ndarray peaks not None,  # in, out (k, d + 1) float64
    double min_share,
    cnp.ndarray out not None,    # out (k,) bool
    bint roots,
):
    """Raise `peaks` to the weights and sums of values (or roots). Mark any below `min_share` of it.

    A sum of roots that has no rows left becomes exactly 0 instead, and so does its peak.
    """
    cdef Py_ssize_t k = sums.shape[0], d = sums.shape[1] // 2 - 1
    cdef ShrinkageJob job = ShrinkageJob(
        d, doubles_of(sums, k * (2 * d + 2)), doubles_of(peaks, k * (d + 1)), min_share,
        <uint8_t*>data_of(out, cnp.NPY_BOOL, k), roots,
    )
    in_parallel(mark_some_shrunken, &job, k, 0.5 * d, 1)


def cluster_means(
    cnp.ndarray sums not None,  # in (k, 2 d + 2) float64
    cnp.ndarray a not None,     # out (k, d) float64
    cnp.ndarray m not None,     # out (k, d) float64
):
    """Write each cluster's mean and mean log; ones and zeros if it has no weight."""
    cdef Py_ssize_t i, k = sums.shape[0], d = sums.shape[1] // 2 - 1
    cdef const double* table = doubles_of(sums, k * (2 * d + 2))
    cdef double* mean = doubles_of(a, k * d)
    cdef double* mean_log = doubles_of(m, k * d)
    cdef double weight
    for _ in range(k):
        weight = table[2 * d]
        if weight > 0:
            for i in range(d):
                mean[i], mean_log[i] = table[i] / weight, table[d + i] / weight
        else:
            for i in range(d):
                mean[i], mean_log[i] = 1, 0
        table, mean, mean_log = table + 2 * d + 2, mean + d, mean_log + d


cdef double cluster_losses(
    const double* table, const double* centers, Py_ssize_t k, Py_ssize_t d, int metric, double* out
) noexcept nogil:
    cdef Formula formula = <Formula>metric
    cdef bint must_cover = traits(formula).empty_bins == CENTER_MUST_COVER
    cdef Py_ssize_t j, i
    cdef doubles c, values, part, loss, lost, uncovered, size = splat(0.0)
    for j in range(k):
        loss = lost = uncovered = splat(0.0)
        for i from 0 <= i < d by LANES:
            c = load_some(centers + j * d + i, d - i, 0.0)
            values = load_some(table + i, d - i, 0.0)
            part = loss_term(
                c, values, load_some(table + d + i, d - i, 0.0), table[2 * d], &size, formula
            )
            loss = add_exactly(loss, part, &lost)
            uncovered = uncovered + choose(below(0.0, c), 0.0, values)
        out[j] = table[2 * d + 1] + exact_lane_sum(loss, lost)
        if must_cover and lane_sum(uncovered) > 0:
            out[j] = INFINITY
        table += 2 * d + 2
    return lane_sum(size)


cdef void find_some_losses(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const LossJob* job = <LossJob*>context
    cdef Py_ssize_t j, d = job.d
    for j in range(first, last):
        job.sizes[j] = cluster_losses(
            job.sums + j * (2 * d + 2), job.centers + j * d, 1, d, job.formula, job.losses + j
        )


def losses(
    cnp.ndarray sums not None,     # in (k, 2 d + 2) float64
    cnp.ndarray centers not None,  # in (k, d) float64
    str metric,
    cnp.ndarray out not None,      # out (k,) float64
):
    """Write each cluster's loss at its center. Return the size of all the terms."""
    cdef Formula formula = formula_named(metric)
    if is_stepped(traits(formula)):
        raise ValueError(f"the losses of {metric!r} do not follow from sums")
    cdef Py_ssize_t k = centers.shape[0], d = centers.shape[1]
    cdef list memory = []
    cdef LossJob job = LossJob(
        d, formula, doubles_of(sums, k * (2 * d + 2)), doubles_of(centers, k * d),
        doubles_of(out, k), new_doubles(memory, k),
    )
    in_parallel(find_some_losses, &job, k, 1.5 * d, 1)
    return row_total(job.sizes, k, 1.0)
