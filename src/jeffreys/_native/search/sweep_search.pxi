# The sweep: float32 estimates of a divergence to every center, with a row in each vector lane.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport (
    Arena, doubles_of, floats_of, int32s_of, new_arena, release, round_up, take, take_doubles,
    take_floats,
)
from jeffreys._native.common.exports cimport Labeling, TableLabeler
from jeffreys._native.common.math cimport MIN_SAFE
from jeffreys._native.common.rows cimport RowReader, some_rows
from jeffreys._native.common.team cimport Scratch, atomic_add, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, add_estimate, specialize
from jeffreys._native.divergences.traits cimport ALWAYS_FINITE
from jeffreys._native.search.bounds cimport (
    CHUNK, REPEATS, Moves, flagged, list_at_most, loosen_lower, loosen_upper, moves_since,
    moves_size,
)
from jeffreys._native.search.estimates cimport (
    UP, Centers, OpenRows, as_centers, as_entry, distance, high_end, keeps_roots,
    log_or_root, low_end, margins_for, new_packed32, pack_centers, prepare_rows, read_rows,
    row_nanoseconds, rows_for, take_batch, turn_to,
)
from jeffreys._native.search.shortlist cimport (
    DirectFormula, Entry, Judge, clear, direct, drain, new_direct, offer,
)
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, greaterf, if_belowf, lesserf, loadf, maddf, magnitudef, prefetch, splatf,
    storef, transpose,
)

cdef extern from *:
    """
    enum { BATCH = 2 * FLOAT_LANES };
    /* Narrow vectors cannot load one value into all their lanes, so the table holds copies. */
    enum { COPIES = FLOAT_LANES == 4 ? 4 : 1 };
    #define spread(p) (COPIES > 1 ? loadf(__builtin_assume_aligned(p, 16)) : splatf(*(p)))
    #define NO_SECOND 1e38f  /* the second estimate of a lone center; inf would make a NaN */
    """
    enum:
        BATCH  # rows in a tile
        COPIES
    const float NO_SECOND
    floats spread(const float* value) nogil

cdef enum:
    TOGETHER = 4  # centers in a tile
    REACH_BISECTIONS = 8  # more would cost more than the few centers that they rule out
    SWEPT_BINS = 64  # bins in a slice, which stays in the first-level cache

ROW_MULTIPLE = FLOAT_LANES

cdef struct Swept:
    Centers centers
    Moves moves
    float* packed  # by slice, then tile, then bin, then center: a value and its log

cdef struct Sweep:
    OpenRows* rows
    Judge judge
    Py_ssize_t wanted
    Entry* heap
    float* tile  # for each bin of a slice: the rows' values, and their logs
    const char* later[BATCH]  # the next rows
    float* sums  # by center: the rows' estimates
    # For each row: the likeliest center, its estimate and upper bound, and the others' lower bound.
    float[BATCH] best, least, high, low
    float* estimates  # where the rows' least ones go, or NULL

cdef struct SearchJob:
    # The arguments of a table's `search`, and the work that its threads have done.
    void* table
    RowReader rows
    Py_ssize_t count
    int32_t* indices
    double* values
    float* upper
    float* lower
    int32_t* sketches
    float* estimates
    Py_ssize_t opened, scanned, estimated, direct_calls


cdef inline void add_tile(
    const float* tile, const float* packed, Py_ssize_t bins, float* out, bint first_slice,
    Formula formula,
) noexcept nogil:
    # Add a slice to the rows' estimates for TOGETHER centers.
    cdef floats[TOGETHER][2] sums
    cdef Py_ssize_t c, v
    cdef float* target
    for c in range(TOGETHER):
        sums[c][0] = sums[c][1] = splatf(0)
    for _ in range(bins):
        for c in range(TOGETHER):
            for v in range(2):
                sums[c][v] = add_estimate(
                    loadf(tile + v * FLOAT_LANES), loadf(tile + BATCH + v * FLOAT_LANES),
                    spread(packed + 2 * c * COPIES), spread(packed + (2 * c + 1) * COPIES),
                    sums[c][v], formula,
                )
        tile, packed = tile + 2 * BATCH, packed + 2 * COPIES * TOGETHER
    for c in range(TOGETHER):
        for v in range(2):
            target = out + c * BATCH + v * FLOAT_LANES
            storef(target, sums[c][v] if first_slice else sums[c][v] + loadf(target))


cdef bint make_room(Swept* table, Arena* arena) noexcept nogil:
    # For a table that has its `centers`.
    cdef Py_ssize_t padded = round_up(table.centers.k, TOGETHER)
    table.packed = take_floats(arena, 2 * padded * table.centers.d * COPIES)
    table.moves.drift = take_floats(arena, moves_size(table.centers.k, 1))
    return not arena.failed


cdef void lay_out_sweep(Swept* table, const float* old) noexcept nogil:
    # `old` is the packed32 of the last iteration, or NULL.
    cdef Py_ssize_t j, start, stop, i, copy, k = table.centers.k, d = table.centers.d
    cdef Py_ssize_t width = table.centers.width, padded = round_up(k, TOGETHER)
    cdef const float* source
    cdef float* target
    table.moves = moves_since(&table.centers, old, NULL, 1, table.moves.drift)
    for j in range(padded):
        source = table.centers.packed32 + 2 * min(j, k - 1) * width
        for start from 0 <= start < d by SWEPT_BINS:
            stop = min(start + SWEPT_BINS, d)
            target = table.packed + 2 * COPIES * (
                start * padded + j // TOGETHER * TOGETHER * (stop - start) + j % TOGETHER
            )
            for i in range(start, stop):
                for copy in range(COPIES):
                    target[copy], target[COPIES + copy] = source[i], source[width + i]
                target += 2 * COPIES * TOGETHER


cdef Sweep* new_sweep(
    const Centers* centers, const RowReader* rows, Py_ssize_t count, Arena* arena
) noexcept nogil:
    cdef Sweep* sweep = <Sweep*>take(arena, sizeof(Sweep))
    if not sweep:
        return NULL
    sweep.rows = take_batch(centers, rows, BATCH, arena)
    sweep.heap = <Entry*>take(arena, count * sizeof(Entry))
    sweep.tile = take_floats(arena, 2 * BATCH * SWEPT_BINS)
    sweep.sums = take_floats(arena, round_up(centers.k, TOGETHER) * BATCH)
    if arena.failed:
        return NULL
    sweep.judge, sweep.wanted = Judge(direct, &sweep.rows.direct), count
    sweep.estimates = NULL
    return sweep


cdef Py_ssize_t swept_in_doubt(
    const Swept* table, const int32_t* labels, float* upper, float* lower, Py_ssize_t start,
    Py_ssize_t stop, int32_t* out,
) noexcept nogil:
    cdef Py_ssize_t r
    if not table.moves.known:
        for r in range(start, stop):
            out[r - start] = r
        return stop - start
    loosen_upper(&table.moves, labels + start, upper + start, stop - start)
    for r from start <= r < stop by REPEATS:
        loosen_lower(&table.moves, lower + r, min(stop - r, <Py_ssize_t>REPEATS))
    return list_at_most(lower + start, upper + start, False, stop - start, start, out)


cdef void fill_sweep_tile(
    const Swept* table, Sweep* sweep, Py_ssize_t start, Py_ssize_t stop, bint prepared,
) noexcept nogil:
    # Rows in the usual range are prepared here, where no lane is padding.
    cdef OpenRows* batch = sweep.rows
    cdef Py_ssize_t r, i, half, width = table.centers.width, size = batch.direct.rows.item_size
    cdef float* tile = sweep.tile
    cdef const char* line
    cdef floats value
    cdef bint roots = keeps_roots(&table.centers)
    cdef Py_ssize_t halves = 2 if prepared else 1  # the values, and their logs
    for half in range(halves):
        for i from start <= i < stop by FLOAT_LANES:
            for r from 0 <= r < BATCH by FLOAT_LANES:
                transpose(
                    batch.packed32 + (2 * r + half) * width + i, 2 * width,
                    tile + (2 * (i - start) + half) * BATCH + r, 2 * BATCH,
                )
    if prepared:
        return
    for i in range(start, stop):
        line = sweep.later[i & BATCH - 1] + (i & -BATCH) * size
        prefetch(line)
        prefetch(line + BATCH // 2 * size)
        for r from 0 <= r < BATCH by FLOAT_LANES:
            value = maddf(loadf(tile + r), loadf(batch.gains + r), loadf(batch.offsets + r))
            storef(tile + r, value)
            storef(tile + BATCH + r, log_or_root(value, roots))
        tile += 2 * BATCH


cdef void sweep_slice(
    const Swept* table, Sweep* sweep, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    # Add a slice of the bins to the estimates of all the centers.
    cdef Py_ssize_t first, padded = round_up(table.centers.k, TOGETHER)
    cdef const float* packed
    for first from 0 <= first < table.centers.k by TOGETHER:
        packed = table.packed + 2 * COPIES * (start * padded + first * (stop - start))
        specialize(
            table.centers.formula, add_tile, sweep.tile, packed, stop - start,
            sweep.sums + first * BATCH, start == 0,
        )


cdef void estimate_batch(
    const Swept* table, Sweep* sweep, const int32_t* numbers, Py_ssize_t count, Py_ssize_t listed
) noexcept nogil:
    # For the first `count` of the listed rows.
    cdef const RowReader* rows = &sweep.rows.direct.rows
    cdef Py_ssize_t r, start, d = rows.d
    cdef bint unusual = not read_rows(&table.centers, sweep.rows, numbers, count)
    if unusual:
        prepare_rows(&table.centers, sweep.rows, numbers, count, listed)
    for r in range(BATCH):
        sweep.later[r] = rows.data + numbers[min(count + r, listed - 1)] * rows.row_stride
        prefetch(sweep.later[r] + d * rows.item_size - 1)
    for start from 0 <= start < d by SWEPT_BINS:
        fill_sweep_tile(table, sweep, start, min(start + SWEPT_BINS, d), unusual)
        sweep_slice(table, sweep, start, min(start + SWEPT_BINS, d))


cdef void rank_batch(const Swept* table, Sweep* sweep) noexcept nogil:
    cdef Py_ssize_t j, v, r
    cdef floats[2] least, second, best
    cdef floats value, number = splatf(0)
    cdef Centers centers = table.centers
    cdef float[BATCH] seconds, margins
    for v in range(2):
        least[v], second[v], best[v] = splatf(INFINITY), splatf(INFINITY), splatf(0)
    for j in range(table.centers.k):
        for v in range(2):
            value = magnitudef(loadf(sweep.sums + j * BATCH + v * FLOAT_LANES))
            best[v] = if_belowf(value, least[v], number, best[v])
            second[v] = lesserf(second[v], greaterf(value, least[v]))
            least[v] = lesserf(least[v], value)
        number = number + <float>1
    for v in range(2):
        r = v * FLOAT_LANES
        storef(sweep.best + r, best[v])
        storef(sweep.least + r, least[v])
        storef(seconds + r, lesserf(second[v], splatf(NO_SECOND)))
        storef(margins + r, loadf(sweep.rows.margins + r))
    for r in range(BATCH):
        sweep.high[r] = high_end(&centers, margins[r], distance(&centers, sweep.least[r]))
        sweep.low[r] = low_end(&centers, margins[r], distance(&centers, seconds[r]))


cdef void find_reaches(const Swept* table, Sweep* sweep) noexcept nogil:
    # For each row, bisect to an estimate that the wanted centers and few others are within. Its
    # upper bound takes the place of the likeliest center's, and spares the shortlist all the rest.
    cdef Py_ssize_t j, r
    cdef floats value, low, high, middle, within
    cdef float[BATCH] limits
    for r from 0 <= r < BATCH by FLOAT_LANES:
        low = high = splatf(0)
        for j in range(table.centers.k):
            high = greaterf(magnitudef(loadf(sweep.sums + j * BATCH + r)), high)
        for _ in range(REACH_BISECTIONS):
            middle = (low + high) * <float>0.5
            within = splatf(0)
            for j in range(table.centers.k):
                value = magnitudef(loadf(sweep.sums + j * BATCH + r))
                within = within + if_belowf(middle, value, splatf(0), splatf(1))
            low = if_belowf(within, splatf(<float>sweep.wanted), middle, low)
            high = if_belowf(within, splatf(<float>sweep.wanted), high, middle)
        storef(limits + r, high)
    for r in range(BATCH):
        sweep.high[r] = UP * high_end(
            &table.centers, sweep.rows.margins[r], distance(&table.centers, limits[r])
        )


cdef void shortlist_row(
    const Swept* table, Sweep* sweep, Py_ssize_t r, Py_ssize_t number,
) noexcept nogil:
    cdef Py_ssize_t j
    cdef float middle, low, high, margin = sweep.rows.margins[r]
    cdef float reach = sweep.high[r]
    clear(sweep.heap, sweep.wanted)
    for j in range(table.centers.k):
        middle = distance(&table.centers, sweep.sums[j * BATCH + r])
        low = low_end(&table.centers, margin, middle)
        if low <= reach:
            high = high_end(&table.centers, margin, middle)
            offer(
                &sweep.judge, number, sweep.heap, sweep.wanted,
                as_entry(&table.centers, low, high, j),
            )


cdef Py_ssize_t sweep_rows(
    const Swept* table, Sweep* sweep, int32_t* labels, double* out, float* own, float* others
) noexcept nogil:
    # As SweepTable.search. Return how many rows it read.
    cdef Py_ssize_t start, found, first, taken, r, number, opened = 0, count = sweep.wanted
    cdef Py_ssize_t n = sweep.rows.direct.rows.n
    cdef int32_t[CHUNK + FLOAT_LANES] active
    for start from 0 <= start < n by CHUNK:
        found = swept_in_doubt(table, labels, own, others, start, min(start + CHUNK, n), active)
        opened += found
        for first from 0 <= first < found by BATCH:
            taken = min(found - first, <Py_ssize_t>BATCH)
            estimate_batch(table, sweep, active + first, taken, found - first)
            if count == 1:
                rank_batch(table, sweep)
            else:
                find_reaches(table, sweep)
            for r in range(taken):
                number = active[first + r]
                if count == 1 and sweep.high[r] < sweep.low[r]:
                    labels[number] = <int32_t>sweep.best[r]
                    if out:
                        out[number] = direct(&sweep.rows.direct, number, labels[number])
                else:
                    shortlist_row(table, sweep, r, number)
                    drain(&sweep.judge, number, sweep.heap, count, labels, out)
                    sweep.low[r] = -1
                if sweep.estimates:
                    sweep.estimates[number] = sweep.least[r]
                if own:
                    own[number], others[number] = sweep.high[r], flagged(sweep.low[r], 1)
    return opened


cdef void sweep_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef SearchJob* job = <SearchJob*>context
    cdef const Swept* table = <Swept*>job.table
    if not scratch.state:
        scratch.state = new_sweep(&table.centers, &job.rows, job.count, &scratch.arena)
    if scratch.arena.failed:
        return
    cdef Sweep* sweep = <Sweep*>scratch.state
    turn_to(sweep.rows, some_rows(&job.rows, first, last))
    sweep.rows.direct.calls = 0
    sweep.estimates = job.estimates + first if job.estimates else NULL
    cdef Py_ssize_t opened = sweep_rows(
        table, sweep, job.indices + first * job.count,
        job.values + first * job.count if job.values else NULL,
        job.upper + first if job.upper else NULL, job.lower + first if job.lower else NULL,
    )
    atomic_add(&job.opened, opened)
    atomic_add(&job.direct_calls, sweep.rows.direct.calls)


cdef bint label_by_sweep(void* table, const Labeling* task) noexcept nogil:
    cdef Arena arena = new_arena()
    cdef Sweep* sweep = new_sweep(&(<Swept*>table).centers, &task.rows, 1, &arena)
    if sweep:
        sweep_rows(<Swept*>table, sweep, task.labels, task.values, NULL, NULL)
    release(&arena)
    return not arena.failed


cdef class SweepTable:
    """Prepared centers (k, d), for rows with no value below `least`.

    `previous` has the `packed32` of the same centers one iteration earlier, or is None.
    """

    cdef readonly object packed32
    cdef readonly double root_bound
    cdef object exact
    cdef Arena arena
    cdef Swept table

    def __cinit__(
        self,
        cnp.ndarray centers not None,  # in (k, d) float64
        double least,
        str metric,
        cnp.ndarray previous,          # in, as `packed32`, or None
    ):
        self.exact, self.packed32 = centers, new_packed32(centers)
        self.table.centers = as_centers(centers, least, metric, self.packed32)
        self.root_bound = self.table.centers.traits.root_bound
        cdef const float* old = floats_of(previous, self.packed32.size)
        if not make_room(&self.table, &self.arena):
            raise MemoryError
        with nogil:
            lay_out_sweep(&self.table, old)

    def __dealloc__(self):
        release(&self.arena)

    def labeler(self):
        """Return the addresses of a TableLabeler and its table, which live as long as this."""
        return <size_t><TableLabeler>label_by_sweep, <size_t>&self.table

    def search(
        self,
        cnp.ndarray X not None,        # in (n, d), of any real type
        object steps,                  # types.Steps
        Py_ssize_t count,
        cnp.ndarray indices not None,  # in, out (n, count) int32
        cnp.ndarray values,            # out (n, count) float64, or None
        cnp.ndarray upper,             # in, out (n,) float32, or None
        cnp.ndarray lower,             # in, out (n, 1) float32, or None
        cnp.ndarray estimates,         # out (n,) float32, or None
    ):
        """As DenseTable.nearest. Return the work: (rows, 0, 0, direct formulas).

        With count 1, `upper` and `lower` may keep a bound for each row. If the table has
        `previous` centers, they and `indices` must be as that table left them. Otherwise
        `estimates` may get each row's least one, for `rough_loss`.
        """
        cdef RowReader rows = rows_for(&self.table.centers, X, steps)
        cdef Py_ssize_t n = rows.n
        cdef SearchJob job = SearchJob(
            &self.table, rows, count, int32s_of(indices, n * count), doubles_of(values, n * count),
            floats_of(upper, n), floats_of(lower, n), NULL, floats_of(estimates, n), 0, 0, 0, 0,
        )
        cdef double cost = row_nanoseconds(&self.table.centers, self.table.centers.k, count)
        in_parallel(sweep_some_rows, &job, n, cost, BATCH)
        return job.opened, 0, 0, job.direct_calls


# The nearest centers of rows, for compiled callers, who choose no route: the sweep where its
# margins hold, and otherwise the direct formula.


cdef bint can_sweep(const Labeling* task, const Centers* centers) noexcept nogil:
    # As can_estimate in _search/routes.py.
    cdef double least = 0 if centers.traits.empty_bins == ALWAYS_FINITE else MIN_SAFE
    cdef Py_ssize_t i
    cdef bint within = centers.d <= 1 << 19 and least <= task.least and task.most <= 1e24
    for i in range(centers.k * centers.d):
        within &= (least <= centers.exact[i]) & (centers.exact[i] <= 1e24)
    return within and centers.k <= 1 << 24  # float32 counts them


cdef void label_directly(const Labeling* task, DirectFormula* state, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t r, j
    cdef double value, least
    for r in range(task.rows.n):
        least, task.labels[r] = INFINITY, 0
        for j in range(k):
            value = direct(state, r, j)
            if value < least:
                least, task.labels[r] = value, j
        if task.values:
            task.values[r] = least


cdef bint prepare_table(
    Swept* table, const Labeling* task, const double* centers, Py_ssize_t k, int formula,
    Arena* arena,
) noexcept nogil:
    table.centers = margins_for(task.rows.d, task.least, <Formula>formula)
    table.centers.k, table.centers.exact = k, centers
    table.centers.packed32 = take_floats(arena, 2 * k * table.centers.width)
    return make_room(table, arena)


cdef bint label_once(
    const Labeling* task, const double* centers, Py_ssize_t k, int formula
) noexcept nogil:
    cdef Arena arena = new_arena()
    cdef Swept table
    cdef DirectFormula state = new_direct(
        &task.rows, centers, take_doubles(&arena, task.rows.d), <Formula>formula
    )
    cdef bint done = prepare_table(&table, task, centers, k, formula, &arena)
    if done and can_sweep(task, &table.centers):
        pack_centers(&table.centers)
        lay_out_sweep(&table, NULL)
        done = label_by_sweep(&table, task)
    elif done:
        label_directly(task, &state, k)
    release(&arena)
    return done
