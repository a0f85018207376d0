# The means of groups of dense rows. Ordinary rows are added up a tile at a time, and any others
# one by one.

cimport numpy as cnp
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, M_LN2
from libc.string cimport memset

from jeffreys._native.common.arrays cimport doubles_of, round_up, take_doubles
from jeffreys._native.common.math cimport MIN_SAFE, SMALLEST, log, log_normal
from jeffreys._native.common.rows cimport (
    FLOATS, RowReader, as_rows, convert_row, read_row, row_least,
)
from jeffreys._native.common.softmax cimport Softmax, log_shares_of, take_weights
from jeffreys._native.common.team cimport Scratch, atomic_swap
from jeffreys._native.simd.vectors cimport (
    LANES, below, choose, doubles, equal, lane_min, lesser, load, load_some, madd, power_of_two,
    splat, store_some,
)

cdef enum:
    PRODUCT_BITS = 1000  # of the exponent range, which leaves some to spare
    ROWS_PER_MEANS = 4  # to start a group's sums and to write its means costs as much as so many


cdef inline double share_of(const double* w, Py_ssize_t row, double weight) noexcept nogil:
    # Shares, not weights, so that no sum can overflow.
    if not w:
        return 1 / weight
    return max(w[row] / weight, SMALLEST) if w[row] > 0 else 0.0


cdef inline double largest_factor(Py_ssize_t run) noexcept nogil:
    # A product of `run` values between this and its inverse is a normal number.
    return lane_min(power_of_two(splat(<double>(PRODUCT_BITS // run))))


cdef bint add_even_tile(
    CompensatedSums totals, Tile* tile, const RowReader* rows, double share, Py_ssize_t first,
    Py_ssize_t last,
) noexcept nogil:
    # It adds nothing and returns False unless the rows are ordinary.
    cdef Py_ssize_t i
    cdef doubles logs
    cdef Py_ssize_t run = tile.run
    multiply_rows(tile, rows, first, last)
    while not is_between(tile, 1 / largest_factor(run), largest_factor(run)):
        if run == STREAMS:
            return False
        run //= 2
    if run < tile.run:
        tile.run = run
        multiply_rows(tile, rows, first, last)
    for i from 0 <= i < tile.size by LANES:
        logs = madd(load(tile.exponent + i), M_LN2, log_normal(load(tile.terms + i)))
        deposit(totals.a + i, totals.a_lost + i, LANES, load(tile.sum + i) * share)
        deposit(totals.m + i, totals.m_lost + i, LANES, logs * share)
    return True


cdef bint add_weighted_tile(
    CompensatedSums totals, Tile* tile, RowReader* rows, const double* w, double weight,
    Py_ssize_t first, Py_ssize_t last, bint roots,
) noexcept nogil:
    # As `add_even_tile`. It also refuses a weight that is too small.
    cdef Py_ssize_t i, place, row
    cdef double share
    cdef doubles terms
    clear_tile(tile, 0.0)
    for place in range(first, last):
        row = row_at(tile.order, place)
        share = share_of(w, row, weight)
        rows.refuses_blanks = share > 0
        if share == 0:
            if not row_least(read_row(rows, row, tile.buffers), rows.d) >= 0:
                return False
        elif share < MIN_SHARE:
            return False
        elif rows.layout == FLOATS:
            weigh_row[float](tile, rows, place, share, roots, 0)
        else:
            weigh_row[double](tile, rows, place, share, roots, 0)
    if not is_between(tile, MIN_FACTOR, MAX_FACTOR):
        return False
    for i from 0 <= i < tile.size by LANES:
        terms = madd(load(tile.exponent + i), M_LN2, load(tile.terms + i))
        deposit(totals.a + i, totals.a_lost + i, LANES, load(tile.sum + i))
        deposit(totals.m + i, totals.m_lost + i, LANES, terms)
    return True


cdef bint write_means(CompensatedSums totals, Py_ssize_t d, double* a, double* m) noexcept nogil:
    # Return whether some bin is empty in some row.
    cdef Py_ssize_t i
    cdef doubles logs, least = splat(0.0)
    for i from 0 <= i < d by LANES:
        logs = load_some(totals.m + i, d - i, 0.0)
        least = lesser(least, logs)
        store_some(a + i, d - i, lesser(load(totals.a + i) + load(totals.a_lost + i), DBL_MAX))
        store_some(
            m + i, d - i, choose(equal(logs, -INFINITY), logs, logs + load(totals.m_lost + i))
        )
    return lane_min(least) == -INFINITY


cdef struct MeansJob:
    RowGroups groups
    bint roots
    double* a
    double* m
    double* weights  # by group: its weight, and what rounding dropped from that. It may be NULL
    Py_ssize_t has_empty_bins, has_bad_rows


cdef inline MeansJob as_means_job(
    Py_ssize_t n, Py_ssize_t d, object weights, object order, object starts, cnp.ndarray a,
    cnp.ndarray m, object group_weights, bint roots,
):
    cdef Py_ssize_t k = a.shape[0]
    return MeansJob(
        as_groups(n, weights, order, starts, k, ROWS_PER_MEANS), roots, doubles_of(a, k * d),
        doubles_of(m, k * d), doubles_of(group_weights, 2 * k), False, False,
    )


cdef inline double write_weight(const MeansJob* job, Py_ssize_t j) noexcept nogil:
    cdef double lost, weight = group_weight(&job.groups, j, &lost)
    if job.weights:
        job.weights[2 * j] = weight
        job.weights[2 * j + 1] = lost
    return weight


cdef struct DenseMeansJob:
    MeansJob means
    RowReader rows


cdef void add_lost_logs(
    CompensatedSums totals, const RowReader* rows, Py_ssize_t row, const double* y, double share,
    double* buffers,
) noexcept nogil:
    # `add_row` has taken the logs of the shares y of some logits. Correct those that underflowed.
    cdef Py_ssize_t i, d = rows.d
    cdef doubles values, lost, least = splat(1.0)
    for i from 0 <= i < d by LANES:
        values = load_some(y + i, d - i, 1.0)
        least = lesser(least, choose(equal(values, 0.0), 1.0, values))
    if lane_min(least) >= MIN_SAFE:
        return
    convert_row(rows, rows.data + row * rows.row_stride, buffers)
    cdef Softmax found = take_weights(<const double*>buffers, d, buffers + totals.size)
    for i from 0 <= i < d by LANES:
        values = load_some(y + i, d - i, 1.0)
        values = choose(equal(values, 0.0), 1.0, values)
        lost = log_shares_of(load_some(buffers + i, d - i, found.top), found) - log(values)
        lost = choose(below(values, MIN_SAFE), lost * share, 0.0)
        deposit(totals.m + i, totals.m_lost + i, LANES, lost)


cdef bint add_group(
    CompensatedSums totals, Tile* tile, RowReader* rows, const double* w, double weight,
    Py_ssize_t start, Py_ssize_t stop, bint roots,
) noexcept nogil:
    # Return False on a bad row.
    cdef Py_ssize_t last, place, row, first = start
    cdef double share
    cdef const double* x
    cdef bint added, may_lose_logs = (
        rows.logits and not (roots or rows.steps.pseudocount or rows.steps.smoothing)
    )
    while first < stop:
        if w or roots:
            last = min(first + WEIGHTED_TILE, stop)
            added = add_weighted_tile(totals, tile, rows, w, weight, first, last, roots)
        else:
            last = min(first + TILE, stop)
            rows.refuses_blanks = True
            added = add_even_tile(totals, tile, rows, 1 / weight, first, last)
        if not added:
            for place in range(first, last):
                row = row_at(tile.order, place)
                share = share_of(w, row, weight)
                rows.refuses_blanks = share > 0
                x = read_row(rows, row, tile.buffers)
                if not add_row(totals, x, rows.d, rows.steps, share, roots):
                    return False
                if may_lose_logs and share > 0:
                    add_lost_logs(totals, rows, row, x, share, tile.buffers + tile.size)
        first = last
    return True


cdef void find_some_dense_means(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef MeansJob* job = &(<DenseMeansJob*>context).means
    cdef RowReader rows = (<DenseMeansJob*>context).rows
    cdef RowGroups groups = job.groups
    cdef Py_ssize_t j, d = rows.d, size = round_up(d, LANES)
    if not scratch.state:
        scratch.state = take_doubles(&scratch.arena, (4 + TILE_VECTORS) * size)
    if scratch.arena.failed:
        return
    cdef double* work = <double*>scratch.state
    cdef CompensatedSums totals = as_totals(work, size)
    cdef Tile tile = new_tile(&rows, &groups, work + 4 * size, size)
    cdef bint valid = True, empty = False
    for j in range(group_at(&groups, first), group_at(&groups, last)):
        memset(work, 0, 4 * size * sizeof(double))
        valid &= add_group(
            totals, &tile, &rows, groups.weights, write_weight(job, j), start_of(&groups, j),
            start_of(&groups, j + 1), job.roots,
        )
        empty |= write_means(totals, d, job.a + j * d, job.m + j * d)
    if empty:
        atomic_swap(&job.has_empty_bins, True)
    if not valid:
        atomic_swap(&job.has_bad_rows, True)


def dense_means(
    cnp.ndarray X not None,     # in (n, d), of any real type
    object steps,               # types.Steps
    cnp.ndarray weights,        # in (n,) float64, or None
    cnp.ndarray order,          # in (up to n,) int32, or None
    cnp.ndarray starts,         # in (k + 1,) int32, or None
    cnp.ndarray a not None,     # out (k, d) float64
    cnp.ndarray m not None,     # out (k, d) float64
    cnp.ndarray group_weights,  # out (k, 2) float64, or None
    bint roots,
):
    """Write the mean and mean log (or root) of each of k RowGroups, and its weight in two parts.

    Return 0; 1 if a bin was empty; or 2 on a bad value, or on a row with weight that has no counts
    to normalize.
    """
    cdef DenseMeansJob job
    job.rows = as_rows(X, steps)
    job.means = as_means_job(
        job.rows.n, job.rows.d, weights, order, starts, a, m, group_weights, roots
    )
    share_groups(find_some_dense_means, &job, &job.means.groups, 20 + job.rows.d)
    return 2 if job.means.has_bad_rows else job.means.has_empty_bins
