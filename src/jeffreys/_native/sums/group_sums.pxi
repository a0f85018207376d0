# The sums of groups, in a form that merges exactly: see GroupSums and SlotSums.

cimport numpy as cnp
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, frexp, ldexp
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport (
    allocate, doubles_of, int64s_of, new_doubles, round_up, take_doubles,
)
from jeffreys._native.common.math cimport SMALLEST, add_exactly, add_scalar_exactly, log_normal
from jeffreys._native.common.rows cimport (
    RowReader, RowScale, as_rows, prefetch_row, read_row, row_least, row_scale,
)
from jeffreys._native.common.team cimport Scratch, atomic_swap, in_parallel
from jeffreys._native.simd.vectors cimport (
    LANES, below, choose, doubles, greater, lane_max, lesser, load, load_some, madd, magnitude,
    prefetch, splat, store, store_some,
)

cdef enum:
    MAX_SHIFT = 2200  # bits, which take any float64 to 0
    SLOTS_AHEAD = 2  # groups whose sums are fetched early. Each has many cache lines
    SPARE_BITS = 6  # of room for more rows in a new group, so that its sums are seldom rescaled
    SUMMED_BIN = 4  # nanoseconds to read or write the sums of a bin, which are seldom in the cache


cdef struct SumsTable:
    # Each row is (high + low) * 2**exponent. It starts with the sums of d bins, and then those of
    # their logs. The weights of the rows that leave each bin empty may follow. It ends with the
    # whole weight, which stays below 1.
    Py_ssize_t k, d, width
    double* high
    double* low
    int64_t* exponent


cdef inline SumsTable as_table(object sums, Py_ssize_t d):
    cdef SumsTable table
    table.k, table.width = sums.high.shape
    if table.width <= 2 * d:
        raise ValueError("kernel argument has too few sums for its bins")
    table.d = d
    table.high = doubles_of(sums.high, table.k * table.width)
    table.low = doubles_of(sums.low, table.k * table.width)
    table.exponent = int64s_of(sums.exponent, table.k)
    return table


cdef inline void prefetch_sums(const SumsTable* table, Py_ssize_t slot) noexcept nogil:
    cdef Py_ssize_t byte, size = min(table.width * <Py_ssize_t>sizeof(double), AHEAD_BYTES)
    for byte from 0 <= byte < size + CACHE_LINE - 1 by CACHE_LINE:
        prefetch(<const char*>(table.high + slot * table.width) + byte)
        prefetch(<const char*>(table.low + slot * table.width) + byte)
    prefetch(table.exponent + slot)


cdef inline double power_of(int64_t exponent) noexcept nogil:
    # 2**exponent, for an exponent that is not positive. It is never 0, so that -inf stays -inf.
    if exponent > -63:  # far quicker than the call
        return 1.0 / (<int64_t>1 << -exponent)
    return max(ldexp(1.0, <int>max(exponent, -MAX_SHIFT)), SMALLEST)


cdef inline doubles scaled_sums(doubles sums, double factor, bint are_bins) noexcept nogil:
    # Underflow must not make a bin look empty in every row.
    if are_bins:
        return choose(below(0.0, sums), greater(sums * factor, SMALLEST), sums * factor)
    return sums * factor


cdef double make_room(
    const SumsTable* table, Py_ssize_t slot, double weight, int64_t exponent
) noexcept nogil:
    # Rescale a group so that its weight stays below 1 once weight * 2**exponent is added. Return
    # the factor that brings the new sums to its scale.
    cdef Py_ssize_t i, d = table.d, width = table.width
    cdef double* high = table.high + slot * width
    cdef double* low = table.low + slot * width
    cdef int64_t own = table.exponent[slot] if high[width - 1] else exponent
    cdef int64_t joint = max(own, exponent)
    cdef double factor = power_of(own - joint), other_factor = power_of(exponent - joint)
    if high[width - 1] * factor + weight * other_factor >= 1:
        joint += 1
        factor = power_of(own - joint)
        other_factor = power_of(exponent - joint)
    table.exponent[slot] = joint
    if own != joint:
        for i from 0 <= i < d by LANES:
            store_some(high + i, d - i, scaled_sums(load_some(high + i, d - i, 0.0), factor, True))
        for i in range(d, width):
            high[i] *= factor
        for i in range(width):
            low[i] *= factor
    return other_factor


cdef inline void add_span(
    double* high, double* low, const double* other_high, const double* other_low, Py_ssize_t count,
    double factor, bint are_bins,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef doubles total, lost
    for i from 0 <= i < count by LANES:
        lost = load_some(low + i, count - i, 0.0)
        lost = madd(load_some(other_low + i, count - i, 0.0), factor, lost)
        total = scaled_sums(load_some(other_high + i, count - i, 0.0), factor, are_bins)
        total = add_exactly(load_some(high + i, count - i, 0.0), total, &lost)
        store_some(high + i, count - i, total)
        # The log of an empty bin is -inf, whose error is NaN.
        store_some(low + i, count - i, choose(below(magnitude(total), INFINITY), lost, 0.0))


# Sums and means

cdef struct ConversionJob:
    SumsTable table
    const int64_t* slots
    double* a
    double* m
    const double* weights


cdef void find_some_sums(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef ConversionJob job = (<ConversionJob*>context)[0]
    cdef Py_ssize_t j, i, d = job.table.d, width = job.table.width
    cdef double* high
    cdef double* low
    cdef double weight
    cdef int exponent
    for j in range(first, last):
        high = job.table.high + j * width
        low = job.table.low + j * width
        weight = frexp(job.weights[2 * j], &exponent)
        for i from 0 <= i < d by LANES:
            store_some(
                high + i, d - i, scaled_sums(load_some(job.a + j * d + i, d - i, 0.0), weight, True)
            )
            store_some(high + d + i, d - i, load_some(job.m + j * d + i, d - i, 0.0) * weight)
        memset(low, 0, width * sizeof(double))
        high[width - 1] = weight
        low[width - 1] = ldexp(job.weights[2 * j + 1], -exponent)
        job.table.exponent[j] = exponent


def sums_of_means(
    cnp.ndarray a not None,        # in (k, d) float64
    cnp.ndarray m not None,        # in (k, d) float64
    cnp.ndarray weights not None,  # in (k, 2) float64: each weight, and what its rounding dropped
    object sums,                   # out: the `high`, `low` and `exponent` of k groups
):
    """Write the sums of groups that have these means and weights."""
    cdef SumsTable table = as_table(sums, a.shape[1])
    cdef Py_ssize_t k = table.k, d = table.d
    cdef ConversionJob job = ConversionJob(
        table, NULL, doubles_of(a, k * d), doubles_of(m, k * d), doubles_of(weights, 2 * k)
    )
    in_parallel(find_some_sums, &job, k, SUMMED_BIN * d, 1)


cdef inline doubles per_weight(
    const double* high, const double* low, Py_ssize_t count, double weight
) noexcept nogil:
    return (load_some(high, count, 0.0) + load_some(low, count, 0.0)) / splat(weight)


cdef void find_some_means(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef ConversionJob job = (<ConversionJob*>context)[0]
    cdef Py_ssize_t j, i, d = job.table.d, width = job.table.width
    cdef const double* high
    cdef const double* low
    cdef double weight
    cdef doubles means, logs
    for j in range(first, last):
        high = job.table.high + job.slots[j] * width
        low = job.table.low + job.slots[j] * width
        weight = high[width - 1] + low[width - 1] if high[width - 1] > 0 else NAN
        for i from 0 <= i < d by LANES:
            means = lesser(DBL_MAX, per_weight(high + i, low + i, d - i, weight))
            logs = per_weight(high + d + i, low + d + i, d - i, weight)
            if width > 2 * d + 1:
                logs = choose(below(0.0, load_some(high + 2 * d + i, d - i, 0.0)), -INFINITY, logs)
            store_some(job.a + j * d + i, d - i, means)
            store_some(job.m + j * d + i, d - i, logs)


def means_of_sums(
    object sums,                 # in: the `high`, `low` and `exponent` of some groups
    cnp.ndarray slots not None,  # in (k,) int64
    cnp.ndarray a not None,      # out (k, d) float64
    cnp.ndarray m not None,      # out (k, d) float64
):
    """Write the means and mean logs of the groups in these slots, or NaN if one has no weight."""
    cdef Py_ssize_t k = len(slots), d = a.shape[1]
    cdef ConversionJob job = ConversionJob(
        as_table(sums, d), int64s_of(slots, k), doubles_of(a, k * d), doubles_of(m, k * d), NULL
    )
    in_parallel(find_some_means, &job, k, SUMMED_BIN * d, 1)


# Changes in place. Ctrl-C must not leave half of one, so each marks the groups that it has done. If
# its loop is abandoned, the caller does the others before it lets the exception go on.

cdef inline uint8_t* new_marks(list memory, Py_ssize_t count) except NULL:
    return <uint8_t*>memset(allocate(memory, count), 0, count)


cdef struct AdditionJob:
    SumsTable table, part
    const int64_t* slots
    uint8_t* done


cdef void add_some_sums(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef AdditionJob job = (<AdditionJob*>context)[0]
    cdef SumsTable table = job.table, part = job.part
    cdef Py_ssize_t j, own, at, d = table.d, width = table.width
    cdef double factor
    for j in range(first, last):
        prefetch_sums(&table, job.slots[min(j + SLOTS_AHEAD, last - 1)])
        own = job.slots[j] * width
        at = j * width
        if job.done[j] or part.high[at + width - 1] == 0:
            continue
        factor = make_room(&table, job.slots[j], part.high[at + width - 1], part.exponent[j])
        add_span(table.high + own, table.low + own, part.high + at, part.low + at, d, factor, True)
        own += d
        at += d
        add_span(
            table.high + own, table.low + own, part.high + at, part.low + at, width - d, factor,
            False,
        )
        job.done[j] = True


def add_sums(
    object sums,                 # in, out: the `high`, `low` and `exponent` of some groups
    cnp.ndarray slots not None,  # in (k,) int64, distinct
    object other,                # in: the same, of k groups
    Py_ssize_t d,
):
    """Add each group of `other` that has weight to the group of `sums` that its slot names."""
    cdef SumsTable table = as_table(sums, d), part = as_table(other, d)
    if part.width != table.width:
        raise ValueError("kernel arguments differ in shape")
    cdef list memory = []
    cdef AdditionJob job = AdditionJob(
        table, part, int64s_of(slots, part.k), new_marks(memory, part.k)
    )
    try:
        in_parallel(add_some_sums, &job, part.k, SUMMED_BIN * d, 1)
    except BaseException:
        add_some_sums(&job, 0, part.k, NULL)
        raise


cdef inline double write_scaled(const RowReader* rows, const double* x, double* out) noexcept nogil:
    # Write the prepared row, padded with its first value. Return its least value, or 0 if the row
    # has no ordinary total.
    cdef RowScale scale = row_scale(&rows.steps, x, rows.d, rows.d)
    cdef double gain = (1.0 - rows.steps.smoothing) * scale.shrink / scale.divisor
    if scale.blank or not MIN_FACTOR < gain < MAX_FACTOR:
        return 0
    return scale_row(x, rows.d, gain, rows.steps.pseudocount * gain + scale.floor, out)


cdef inline bint prepare_ordinary(
    const RowReader* rows, Py_ssize_t row, double* out
) noexcept nogil:
    # As `write_scaled`. Tell whether the row is valid, and all of it is within the two FACTORs.
    cdef Py_ssize_t i, d = rows.d
    cdef const double* x = read_row(rows, row, out)
    if not (row_least(x, d) >= 0 and write_scaled(rows, x, out) >= MIN_FACTOR):
        return False
    cdef doubles most = splat(0.0)
    for i from 0 <= i < d by LANES:
        most = greater(most, load(out + i))
    return lane_max(most) <= MAX_FACTOR


cdef inline bint is_left_out(
    RowReader* rows, Py_ssize_t row, double weight, double* buffer
) noexcept nogil:
    # Tell whether a row is valid, and has either no weight or no counts to normalize.
    cdef RowReader given = rows[0]
    given.background = NULL
    given.row_smoothing = NULL
    cdef const double* x = read_row(&given, row, buffer)
    if not row_least(x, rows.d) >= 0:
        return False
    return weight == 0 or row_scale(&rows.early_steps, x, rows.d, rows.d).blank


cdef struct AbsorptionJob:
    RowReader rows
    RowGroups groups
    SumsTable table
    const int64_t* slots  # by group, or NULL for the first
    uint8_t* counts  # by row: whether it is to be added
    uint8_t* done
    Py_ssize_t has_other_rows


cdef inline double* row_buffer(Scratch* scratch, Py_ssize_t d) noexcept nogil:
    if not scratch.state:
        scratch.state = take_doubles(&scratch.arena, round_up(d, LANES))
    return <double*>scratch.state


cdef void check_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef AbsorptionJob* job = <AbsorptionJob*>context
    cdef double* y = row_buffer(scratch, job.rows.d)
    cdef double weight
    cdef Py_ssize_t row
    if not y:
        return
    for row in range(first, last):
        weight = job.groups.weights[row] if job.groups.weights else 1
        job.counts[row] = weight > 0 and prepare_ordinary(&job.rows, row, y)
        if not job.counts[row] and not is_left_out(&job.rows, row, weight, y):
            atomic_swap(&job.has_other_rows, True)
            return


cdef inline void absorb_row(
    const SumsTable* table, Py_ssize_t slot, Py_ssize_t next_slot, double* y, double weight
) noexcept nogil:
    # A row's terms do not depend on its batch, so they cancel exactly if it is subtracted.
    cdef Py_ssize_t i, d = table.d, last = table.width - 1
    cdef double* high = table.high + slot * table.width
    cdef double* low = table.low + slot * table.width
    cdef const double* next_high = table.high + next_slot * table.width
    cdef const double* next_low = table.low + next_slot * table.width
    cdef int exponent
    cdef double share = frexp(weight, &exponent) / (1 << SPARE_BITS)
    share *= make_room(table, slot, share, exponent + SPARE_BITS)
    prefetch(table.exponent + next_slot)
    prefetch(next_high + last)
    prefetch(next_low + last)
    for i from 0 <= i < d by LANES:
        prefetch(next_high + i)
        prefetch(next_low + i)
        deposit(high + i, low + i, d - i, greater(load(y + i) * share, SMALLEST))
    for i from 0 <= i < d by LANES:
        prefetch(next_high + d + i)
        prefetch(next_low + d + i)
        store(y + i, log_normal(load(y + i)))
    for i from 0 <= i < d by LANES:
        deposit(high + d + i, low + d + i, d - i, load(y + i) * share)
    high[last] = add_scalar_exactly(high[last], share, low + last)


cdef void absorb_groups(
    const AbsorptionJob* job, Py_ssize_t first, Py_ssize_t last, double* y
) noexcept nogil:
    cdef RowGroups groups = job.groups
    cdef Py_ssize_t j, place, row, slot = 0, next_slot = 0
    cdef double weight
    for j in range(first, last):
        if job.done[j]:
            continue
        if job.slots:
            slot = job.slots[j]
            next_slot = job.slots[min(j + SLOTS_AHEAD, last - 1)]
        for place in range(start_of(&groups, j), start_of(&groups, j + 1)):
            prefetch_row(&job.rows, row_at(groups.order, min(place + AHEAD, groups.n - 1)))
            row = row_at(groups.order, place)
            if job.counts[row]:
                write_scaled(&job.rows, read_row(&job.rows, row, y), y)
                weight = groups.weights[row] if groups.weights else 1
                absorb_row(&job.table, slot, next_slot, y, weight)
        job.done[j] = True


cdef void absorb_some_groups(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const AbsorptionJob* job = <AbsorptionJob*>context
    cdef double* y = row_buffer(scratch, job.rows.d)
    if y:
        absorb_groups(job, group_at(&job.groups, first), group_at(&job.groups, last), y)


def absorb(
    cnp.ndarray X not None,  # in (n, d), of any real type
    object steps,            # types.Steps
    cnp.ndarray weights,     # in (n,) float64, or None
    cnp.ndarray order,       # in (up to n,) int32, or None
    cnp.ndarray starts,      # in (k + 1,) int32, or None
    cnp.ndarray slots,       # in (k,) int64 and distinct, or None for one group in the first slot
    object sums,             # in, out: the `high`, `low` and `exponent` of some groups
):
    """Add the rows of k RowGroups one by one to the sums in their slots.

    This is a shortcut for ordinary values. Of any others it returns False and changes nothing, so
    that the general route can take the rows or refuse them.
    """
    cdef RowReader rows = as_rows(X, steps)
    cdef Py_ssize_t d = rows.d, k = 1 if slots is None else len(slots)
    cdef list memory = []
    cdef double* y = new_doubles(memory, round_up(d, LANES))
    cdef uint8_t* marks = new_marks(memory, rows.n + k)
    rows.refuses_blanks = True
    cdef AbsorptionJob job = AbsorptionJob(
        rows, as_groups(rows.n, weights, order, starts, k, 1), as_table(sums, d),
        int64s_of(slots, k), marks, marks + rows.n, False,
    )
    in_parallel(check_some_rows, &job, rows.n, 10 + 0.5 * d, 1)
    if job.has_other_rows:
        return False
    try:
        share_groups(absorb_some_groups, &job, &job.groups, 20 + 2 * d)
    except BaseException:
        absorb_groups(&job, 0, k, y)
        raise
    return True
