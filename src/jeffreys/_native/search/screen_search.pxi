# The screen: sketches rule most centers out, and only the rest get an estimate.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport (
    Arena, doubles_of, floats_of, int32s_of, new_arena, new_floats, release, round_up, take,
    take_floats,
)
from jeffreys._native.common.exports cimport Labeling, TableLabeler
from jeffreys._native.common.rows cimport RowReader, prefetch_row, some_rows
from jeffreys._native.common.team cimport Scratch, atomic_add, in_parallel
from jeffreys._native.search.bounds cimport (
    CHUNK, MAX_GROUPS, REPEATS, Moves, flagged, list_at_most, loosen_lower, loosen_upper,
    moves_since, moves_size, needs_stretch,
)
from jeffreys._native.search.estimates cimport (
    FAR, MAX_OPEN, Centers, as_centers, as_entry, distance, estimate, high_end, low_end,
    new_packed32, open_rows, row_nanoseconds, rows_for, take_batch, turn_to,
)
from jeffreys._native.search.kl_sketches cimport sketch_rows_for_kl
from jeffreys._native.search.panels cimport (
    LONGEST_GAP, Panels, bound_of, gap_limit, holding, lay_across, lay_out, least_gap, scan,
    scan_across, scan_rows,
)
from jeffreys._native.search.refinement cimport (
    GROUP_MASK, QUEUE, ROW_SHIFT, VISITS, Refinement, empty_queue,
)
from jeffreys._native.search.shortlist cimport Entry, Judge, clear, direct, drain
from jeffreys._native.search.sketches cimport HEAD, PANEL, error_of, pad_size, sketch_rows
from jeffreys._native.simd.vectors cimport FLOAT_LANES, SCREEN_ROWS, prefetch

PANEL_WIDTH = PANEL
MAX_CENTERS = PANEL << ROW_SHIFT
BULK_CENTERS = PANEL * FLOAT_LANES // 2  # a first search scans more than these in bulk

cdef enum:
    BATCH_FLOATS = 2900  # the open rows stay in the first-level cache
    CACHED_VALUES = 24576  # of centers, that stay in the second-level cache
    AHEAD = 8  # rows
    SKETCHES_PER_ESTIMATE = 8  # take about as long

cdef struct Search:
    Refinement refinement
    Py_ssize_t capacity, words  # of a batch, and of a sketch
    int32_t* labels
    double* values
    float* upper
    float* lower
    float* estimates
    int32_t* kept  # the sketches of all the rows, or NULL
    int32_t* spare  # those of a batch
    float* pad
    float* by_panel  # the least gaps of each row in a batch
    Py_ssize_t stride  # from one row's to the next
    # By row of a chunk.
    uint8_t[CHUNK] doubts
    int32_t[CHUNK] active


cdef inline void fetch(const void* words, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t byte
    for byte from 0 <= byte < 4 * count by 64:
        prefetch(<const char*>words + byte)
    prefetch(<const char*>words + 4 * count - 1)


cdef class ScreenTable:
    """Prepared centers (k, d), sketched in `frame`, for rows with no value below `least`.

    They are laid out in `order`, or else their own, as panels that form `groups` groups.
    `previous` has the `packed32` of the same centers one iteration earlier, or is None.
    """

    cdef readonly object packed32
    cdef readonly double root_bound
    cdef list memory
    cdef Centers centers
    cdef Panels panels
    cdef const int32_t* across  # the panels for a first search, if they are many; or NULL
    cdef Moves moves
    cdef Py_ssize_t span  # panels in a group
    cdef int32_t* slots  # by center
    cdef unsigned int of_logs  # the sketches are of logs, so their bounds need the stretch

    def __cinit__(
        self,
        cnp.ndarray centers not None,  # in (k, d) float64
        double least,
        str metric,
        object frame,                  # a Frame
        cnp.ndarray order,             # in (k,) int64, or None
        Py_ssize_t groups,
        cnp.ndarray previous,          # in, as `packed32`, or None
    ):
        self.memory, self.packed32 = [centers], new_packed32(centers)
        self.centers = as_centers(centers, least, metric, self.packed32)
        self.root_bound = self.centers.traits.root_bound
        cdef Py_ssize_t slot, k = self.centers.k, slots = max(groups, 1) * PANEL
        self.span = round_up(k, slots) // slots
        self.panels = lay_out(&self.centers, frame, order, self.span, self.memory)
        self.of_logs = self.panels.frame.log_range != 0
        if self.panels.count != groups * self.span or k > MAX_CENTERS or groups > MAX_GROUPS:
            raise ValueError(f"kernel arguments cannot make {groups} groups of {k} centers")
        self.slots = <int32_t*>new_floats(self.memory, 2 * k)
        for slot in range(k):
            self.slots[self.panels.order[slot]] = slot
            self.slots[k + self.panels.order[slot]] = slot // (PANEL * self.span)
        cdef const float* old = floats_of(previous, self.packed32.size)
        cdef float* space = new_floats(self.memory, moves_size(k, groups))
        with nogil:
            self.moves = moves_since(&self.centers, old, self.slots + k, groups, space)
        if not self.moves.known and k > BULK_CENTERS:
            self.across = lay_across(&self.panels, self.memory)

    # The first search of a row, which has no bounds yet

    cdef void scan_all(self, Search* search, Py_ssize_t count) noexcept nogil:
        cdef Panels panels = self.panels
        cdef Refinement* refinement = &search.refinement
        cdef Py_ssize_t panel, r
        refinement.scanned += count * panels.count
        if search.kept:  # a tile may reach past their end
            memcpy(search.spare, refinement.sketches[0], count * search.words * sizeof(int32_t))
        if self.across:
            self.scan_in_bulk(search, count)
            return
        # The panels are few, so all the gaps are kept, and no visit has to scan again.
        cdef Py_ssize_t step = panels.count * PANEL
        for panel in range(panels.count):
            for r from 0 <= r < count by SCREEN_ROWS:
                scan_rows(
                    &panels, panel, search.spare + r * search.words,
                    refinement.all_gaps + r * step + panel * PANEL, step,
                )
        for r in range(count):
            for panel in range(panels.count):
                search.by_panel[r * search.stride + panel] = least_gap(
                    refinement.all_gaps + r * step + panel * PANEL
                )

    cdef void scan_in_bulk(self, Search* search, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t panel, r, words = search.words, pairs = self.panels.frame.pairs
        cdef const int32_t* across
        cdef float* out
        for panel from 0 <= panel < self.panels.count by FLOAT_LANES:
            across = self.across + panel * self.panels.size
            for r from 0 <= r < count by SCREEN_ROWS:
                out = search.by_panel + r * search.stride + panel
                if count - r <= 2:  # most of a whole tile would be wasted
                    scan_across(across, pairs, search.spare + r * words, out, search.stride, 2)
                else:
                    scan_across(
                        across, pairs, search.spare + r * words, out, search.stride, SCREEN_ROWS
                    )

    cdef void visit_within_limits(self, Search* search, Py_ssize_t count) noexcept nogil:
        cdef Refinement* refinement = &search.refinement
        cdef Py_ssize_t r, first, panels = self.panels.count
        for r in range(count):
            for first from 0 <= first < panels by VISITS:
                refinement.queued += list_at_most(
                    search.by_panel + r * search.stride + first, refinement.limit + r, True,
                    min(panels - first, <Py_ssize_t>VISITS), (r << ROW_SHIFT) + first,
                    refinement.visits + refinement.queued,
                )
                if refinement.queued >= VISITS:
                    empty_queue(&self.centers, &self.panels, refinement)
        empty_queue(&self.centers, &self.panels, refinement)

    cdef void search_afresh(self, Search* search, Py_ssize_t count) noexcept nogil:
        # The likeliest centers go first, and then all those that they leave in doubt.
        cdef Panels layout = self.panels
        cdef Refinement* refinement = &search.refinement
        cdef Py_ssize_t r, group, panel, panels = layout.count, groups = self.moves.groups
        cdef const float* gaps
        cdef float* lower
        cdef float error
        cdef unsigned int of_logs = self.of_logs
        self.scan_all(search, count)
        clear(refinement.heaps, count * refinement.wanted)
        for r in range(count):
            refinement.reach[r], refinement.own[r], refinement.done[r] = FAR, -1, -INFINITY
            refinement.least[r] = INFINITY
            refinement.limit[r] = holding(
                search.by_panel + r * search.stride, panels, refinement.wanted
            )
            refinement.limit[r] = min(refinement.limit[r], LONGEST_GAP)
        self.visit_within_limits(search, count)
        for r in range(count):
            refinement.done[r] = refinement.limit[r]
            refinement.limit[r] = gap_limit(
                &layout, error_of(refinement.sketches[r]), refinement.reach[r]
            )
        self.visit_within_limits(search, count)
        if not search.lower:
            return
        for r in range(count):
            lower = search.lower + refinement.numbers[r] * groups
            gaps = search.by_panel + r * search.stride
            error = error_of(refinement.sketches[r])
            for group in range(groups):
                lower[group] = gaps[group * self.span]
            for panel in range(1, self.span):
                for group in range(groups):
                    lower[group] = min(lower[group], gaps[group * self.span + panel])
            for group in range(groups):
                lower[group] = flagged(bound_of(&layout, error, lower[group]), of_logs)

    # Later searches

    cdef void rescan(self, Search* search, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
        # Renew the queued bounds from the kept sketches, without reading the rows.
        cdef Panels panels = self.panels
        cdef Refinement* refinement = &search.refinement
        cdef Py_ssize_t offset, at, r, panel, span = self.span
        cdef Py_ssize_t words = search.words, groups = self.moves.groups
        cdef const int32_t* kept = search.kept + start * words
        cdef const int32_t* labels = search.labels + start
        cdef const int32_t* slots = self.slots
        cdef float[QUEUE] least, errors, reaches
        cdef int32_t[QUEUE + FLOAT_LANES] failed
        cdef const float* upper = search.upper + start
        cdef float* bound
        cdef unsigned int of_logs = self.of_logs
        refinement.scanned += count * span
        for at in range(count):
            r = refinement.visits[at] >> ROW_SHIFT
            least[at], errors[at], reaches[at] = INFINITY, error_of(kept + r * words), upper[r]
        for offset in range(span):
            for at in range(count):
                r = refinement.visits[at] >> ROW_SHIFT
                panel = (refinement.visits[at] & GROUP_MASK) * span + offset
                scan(
                    &panels, panel, kept + r * words, slots[labels[r]] - panel * PANEL,
                    refinement.gaps + at * PANEL,
                )
            for at in range(count):
                least[at] = min(least[at], least_gap(refinement.gaps + at * PANEL))
        for at in range(count):
            least[at] = flagged(bound_of(&panels, errors[at], least[at]), of_logs)
        for at in range(count):
            r = refinement.visits[at] >> ROW_SHIFT
            bound = search.lower + (start + r) * groups + (refinement.visits[at] & GROUP_MASK)
            bound[0] = max(bound[0], least[at])
        for at in range(list_at_most(least, reaches, False, count, 0, failed)):
            search.doubts[refinement.visits[failed[at]] >> ROW_SHIFT] = 1

    cdef void order_rows(self, Search* search, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
        # Where the centers outgrow the cache, rows that will try the same ones go together.
        cdef int32_t[MAX_GROUPS + 1] ends
        cdef const int32_t* labels = search.labels + start
        cdef const int32_t* group_of = self.slots + self.centers.k
        cdef Py_ssize_t r, group
        if not (self.moves.known and self.centers.k * self.centers.width > CACHED_VALUES):
            for r in range(count):
                search.active[r] = r
            return
        memset(ends, 0, sizeof(ends))
        for r in range(count):
            ends[group_of[labels[r]] + 1] += 1
        for group in range(self.moves.groups):
            ends[group + 1] += ends[group]
        for r in range(count):
            group = group_of[labels[r]]
            search.active[ends[group]] = r
            ends[group] += 1

    cdef void find_doubts(self, Search* search, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
        cdef Refinement* refinement = &search.refinement
        cdef Py_ssize_t at, r, i, group, failed, queued = 0
        cdef Py_ssize_t groups = self.moves.groups, words = search.words
        cdef bint loose = not (self.centers.traits.near_roots or self.of_logs)
        cdef float* upper = search.upper + start
        cdef float* lower = search.lower + start * groups
        loosen_upper(&self.moves, search.labels + start, upper, count)
        for r from 0 <= r < count by REPEATS:
            loosen_lower(&self.moves, lower + r * groups, min(count - r, <Py_ssize_t>REPEATS))
        if not search.kept:
            for r in range(count):
                search.doubts[r] = list_at_most(
                    lower + r * groups, upper + r, True, groups, 0, refinement.visits
                ) > 0
            return
        memset(search.doubts, 0, CHUNK)
        for at in range(count):
            r = search.active[min(at + AHEAD, count - 1)]
            fetch(lower + r * groups, groups)
            fetch(search.kept + (start + r) * words, words)
            r = search.active[at]
            failed = list_at_most(
                lower + r * groups, upper + r, True, groups, r << ROW_SHIFT,
                refinement.visits + queued,
            )
            # Where D is well above H, sketches cannot renew a bound that needed an estimate.
            if loose:
                for i in range(queued, queued + failed):
                    group = refinement.visits[i] & GROUP_MASK
                    search.doubts[r] |= needs_stretch(lower[r * groups + group])
            if not search.doubts[r]:
                queued += failed
            if queued >= VISITS or at == count - 1:
                self.rescan(search, start, queued)
                queued = 0

    cdef Py_ssize_t in_doubt(
        self, Search* search, Py_ssize_t start, Py_ssize_t count
    ) noexcept nogil:
        # List the rows of a chunk that must be read.
        cdef Py_ssize_t at, r, found = 0
        self.order_rows(search, start, count)
        if self.moves.known:
            self.find_doubts(search, start, count)
        else:
            memset(search.doubts, 1, CHUNK)
        for at in range(count):
            r = search.active[at]
            search.active[found] = start + r
            found += search.doubts[r]
        return found

    cdef void search_again(self, Search* search, Py_ssize_t count) noexcept nogil:
        cdef Centers centers = self.centers
        cdef Panels panels = self.panels
        cdef Refinement* refinement = &search.refinement
        cdef Py_ssize_t r, at, own, visit, size = 2 * centers.width, groups = refinement.groups
        cdef float[MAX_OPEN] middles, errors
        cdef float* lower
        refinement.estimated += count
        for r in range(count):
            own, errors[r] = search.labels[refinement.numbers[r]], error_of(refinement.sketches[r])
            refinement.own[r] = refinement.leader[r] = self.slots[own]
            middles[r] = estimate(
                &centers, refinement.rows.packed32 + r * size, centers.packed32 + own * size
            )
        for r in range(count):
            middles[r] = distance(&centers, middles[r])
            refinement.leader_low[r] = low_end(&centers, refinement.rows.margins[r], middles[r])
            refinement.reach[r] = high_end(&centers, refinement.rows.margins[r], middles[r])
            refinement.done[r] = -INFINITY
            refinement.limit[r] = gap_limit(&panels, errors[r], refinement.reach[r])
        for r in range(count):
            refinement.heaps[r] = as_entry(
                &centers, refinement.leader_low[r], refinement.reach[r],
                search.labels[refinement.numbers[r]],
            )
            refinement.queued += list_at_most(
                search.lower + refinement.numbers[r] * groups, refinement.reach + r, True, groups,
                r << ROW_SHIFT, refinement.visits + refinement.queued,
            )
            if refinement.queued >= VISITS or r == count - 1:
                for at in range(refinement.queued):
                    visit = refinement.visits[at]
                    lower = search.lower + refinement.numbers[visit >> ROW_SHIFT] * groups
                    lower[visit & GROUP_MASK] = flagged(FAR, self.of_logs)
                empty_queue(&self.centers, &self.panels, refinement)

    # Both

    cdef void search_batch(
        self, Search* search, const int32_t* numbers, Py_ssize_t count, Py_ssize_t listed
    ) noexcept nogil:
        cdef Refinement* refinement = &search.refinement
        cdef Py_ssize_t r, words = search.words
        cdef int32_t* made = search.kept + numbers[0] * words if search.kept else search.spare
        cdef bint sketched = self.moves.known and search.kept
        refinement.numbers = numbers
        if sketched:
            for r in range(count):
                fetch(search.kept + numbers[r] * words, words)
                fetch(search.lower + numbers[r] * refinement.groups, refinement.groups)
        open_rows(&self.centers, refinement.rows, numbers, count, listed)
        if not sketched:
            (sketch_rows_for_kl if self.of_logs else sketch_rows)(
                &self.panels.frame, &self.centers, refinement.rows, count, search.pad, made
            )
        for r in range(count):
            refinement.sketches[r] = made + (numbers[r] - numbers[0] if search.kept else r) * words
        if self.moves.known:
            self.search_again(search, count)
        else:
            self.search_afresh(search, count)
        for r in range(count):
            drain(
                &refinement.judge, numbers[r], refinement.heaps + r * refinement.wanted,
                refinement.wanted, search.labels, search.values,
            )
            if search.upper:
                search.upper[numbers[r]] = refinement.reach[r]
            if search.estimates:
                search.estimates[numbers[r]] = refinement.least[r]

    cdef Py_ssize_t batch_rows(self) noexcept nogil:
        cdef Py_ssize_t rows = BATCH_FLOATS // (2 * self.centers.width) + 1
        return min(round_up(rows, SCREEN_ROWS), <Py_ssize_t>MAX_OPEN)

    cdef Search* new_search(
        self, const RowReader* rows, Py_ssize_t wanted, Arena* arena
    ) noexcept nogil:
        cdef Search* search = <Search*>take(arena, sizeof(Search))
        if not search:
            return NULL
        cdef Refinement* refinement = &search.refinement
        cdef Py_ssize_t capacity = self.batch_rows()
        memset(refinement, 0, sizeof(Refinement))
        search.capacity, search.words = capacity, HEAD + self.panels.frame.pairs
        search.stride = round_up(self.panels.count, FLOAT_LANES)
        search.spare = <int32_t*>take_floats(arena, capacity * search.words)
        search.by_panel = take_floats(arena, capacity * search.stride)
        search.pad = take_floats(arena, pad_size(&self.panels.frame))
        if not (self.moves.known or self.across):
            refinement.all_gaps = take_floats(arena, capacity * self.panels.count * PANEL)
        refinement.heaps = <Entry*>take(arena, capacity * wanted * sizeof(Entry))
        refinement.rows = take_batch(&self.centers, rows, capacity, arena)
        if arena.failed:
            return NULL
        memset(search.spare, 0, capacity * search.words * sizeof(int32_t))
        memset(search.pad, 0, pad_size(&self.panels.frame) * sizeof(float))
        refinement.judge, refinement.wanted = Judge(direct, &refinement.rows.direct), wanted
        refinement.groups, refinement.span = self.moves.groups, self.span if self.moves.known else 1
        search.upper, search.lower, search.kept = NULL, NULL, NULL
        search.estimates = NULL
        return search

    cdef Py_ssize_t search_rows(self, Search* search) noexcept nogil:
        # Return how many it read.
        cdef const RowReader* rows = &search.refinement.rows.direct.rows
        cdef Py_ssize_t start, found, first, opened = 0
        search.refinement.lower = search.lower if self.moves.known else NULL
        for start from 0 <= start < rows.n by CHUNK:
            found = self.in_doubt(search, start, min(rows.n - start, <Py_ssize_t>CHUNK))
            opened += found
            for first in range(min(found, search.capacity)):
                prefetch_row(rows, search.active[first])
            for first from 0 <= first < found by search.capacity:
                self.search_batch(
                    search, search.active + first, min(found - first, search.capacity),
                    found - first,
                )
        return opened

    def labeler(self):
        """As SweepTable.labeler."""
        return <size_t><TableLabeler>label_by_screen, <size_t><void*>self

    def search(
        self,
        cnp.ndarray X not None,        # in (n, d), of any real type
        object steps,                  # types.Steps
        Py_ssize_t count,
        cnp.ndarray indices not None,  # in, out (n, count) int32
        cnp.ndarray values,            # out (n, count) float64, or None
        cnp.ndarray upper,             # in, out (n,) float32, or None
        cnp.ndarray lower,             # in, out (n, groups) float32, or None
        cnp.ndarray estimates,         # out (n,) float32, or None
        cnp.ndarray sketches,          # in, out (n, HEAD + pairs) int32, or None
    ):
        """As SweepTable.search, with a lower bound for each group. `sketches` may be kept too.

        Return the work: (rows read, panels scanned, estimates, direct formulas).
        """
        cdef RowReader rows = rows_for(&self.centers, X, steps)
        cdef Py_ssize_t n = rows.n
        cdef SearchJob job = SearchJob(
            <void*>self, rows, count, int32s_of(indices, n * count), doubles_of(values, n * count),
            floats_of(upper, n), floats_of(lower, n * self.moves.groups),
            int32s_of(sketches, n * (HEAD + self.panels.frame.pairs)), floats_of(estimates, n),
            0, 0, 0, 0,
        )
        cdef double tried = 16 + self.centers.k // SKETCHES_PER_ESTIMATE
        cdef double cost = row_nanoseconds(&self.centers, tried, count)
        in_parallel(screen_some_rows, &job, n, cost, self.batch_rows())
        return job.opened, job.scanned, job.estimated, job.direct_calls


cdef void screen_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef SearchJob* job = <SearchJob*>context
    if not scratch.state:
        scratch.state = (<ScreenTable>job.table).new_search(&job.rows, job.count, &scratch.arena)
    if scratch.arena.failed:
        return
    cdef Search* search = <Search*>scratch.state
    cdef Refinement* work = &search.refinement
    turn_to(work.rows, some_rows(&job.rows, first, last))
    search.labels = job.indices + first * job.count
    search.values = job.values + first * job.count if job.values else NULL
    search.upper = job.upper + first if job.upper else NULL
    search.lower = job.lower + first * work.groups if job.lower else NULL
    search.estimates = job.estimates + first if job.estimates else NULL
    search.kept = job.sketches + first * search.words if job.sketches else NULL
    work.scanned = work.estimated = work.rows.direct.calls = 0
    atomic_add(&job.opened, (<ScreenTable>job.table).search_rows(search))
    atomic_add(&job.scanned, work.scanned)
    atomic_add(&job.estimated, work.estimated)
    atomic_add(&job.direct_calls, work.rows.direct.calls)


cdef bint label_by_screen(void* table, const Labeling* task) noexcept nogil:
    cdef Arena arena = new_arena()
    cdef Search* search = (<ScreenTable>table).new_search(&task.rows, 1, &arena)
    if search:
        search.labels, search.values = task.labels, task.values
        (<ScreenTable>table).search_rows(search)
    release(&arena)
    return not arena.failed
