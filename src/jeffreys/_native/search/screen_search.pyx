"""Nearest centres by a float32 screen on square roots, with bounds that last between iterations.

With r = sqrt(x) and s = sqrt(c), write H = |r - s| and D = sqrt(J) / 2. Then H <= D, and H is a
metric that costs a float32 product of inner size d. docs/nearest.md derives every margin.
Prepared values must lie in [1e-24, 1e24].
"""

cimport numpy as cnp
from libc.math cimport INFINITY, M_LN2, exp2f, fabs, fabsf, sqrtf
from libc.stdint cimport int32_t, int64_t, uint16_t, uint64_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport (
    allocate, data_of, doubles_of, floats_of, int32s_of, int64s_of, new_doubles, new_floats,
    round_up,
)
from jeffreys._native.search.direct cimport DirectFormula, direct, new_direct
from jeffreys._native.common.math cimport rough_log2
from jeffreys._native.common.rows cimport RowReader, as_rows, prefetch_row, prepare_row
from jeffreys._native.search.shortlist cimport Entry, Judge, clear, drain, offer
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, SCREEN_ROWS, floats, lane_minf, lane_sumf, lanes_at_most, lesserf, loadf,
    lowest_bit, maddf, prefetch, splatf, storef,
)

cnp.import_array()

cdef extern from *:
    """
    enum { PANEL = 16, PANEL_VECTORS = PANEL / FLOAT_LANES };
    #define ROUNDOFF32 0x1p-24f
    #define UP (1 + 0x1p-21f)    /* round a short float32 computation outward */
    #define DOWN (1 - 0x1p-21f)
    #define LOG_ERROR 0x1p-18f   /* of rough_log2 */
    #define SLACK 0x1p-17f       /* absolute error of D, over |r| + |s| */
    """
    enum:
        PANEL  # centres in a tile
        PANEL_VECTORS
    const float ROUNDOFF32, UP, DOWN, LOG_ERROR, SLACK

cdef enum:
    MOST_ROWS = 512  # in a chunk
    CHUNK_FLOATS = 49152  # a chunk's roots stay in the second-level cache
    AHEAD = 6

PANEL_WIDTH = PANEL
ROW_MULTIPLE = FLOAT_LANES

# HIDE + PANEL - lane is a panel's worth of zeros, with inf at `lane`.
cdef float[2 * PANEL + 1] HIDE
HIDE[<int>PANEL] = INFINITY


cdef inline void take_roots(const double* x, Py_ssize_t d, float* roots) noexcept nogil:
    cdef Py_ssize_t i
    storef(roots + round_up(d, FLOAT_LANES) - FLOAT_LANES, splatf(0))
    for i in range(d):
        roots[i] = sqrtf(<float>x[i])


cdef inline void take_logs(const float* roots, Py_ssize_t width, float* logs) noexcept nogil:
    cdef Py_ssize_t i
    for i from 0 <= i < width by FLOAT_LANES:
        storef(logs + i, rough_log2(loadf(roots + i)))


cdef inline float squared_norm(const float* roots, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i
    cdef floats total = splatf(0)
    for i from 0 <= i < width by FLOAT_LANES:
        total = maddf(loadf(roots + i), loadf(roots + i), total)
    return lane_sumf(total)


cdef inline float strike(float* gaps, size_t lane) noexcept nogil:
    # Set one of a panel's gaps to inf, if `lane` is in it, and return the least that is left.
    cdef const float* hide = HIDE + PANEL - min(lane, <size_t>PANEL)
    cdef floats kept, least = splatf(INFINITY)
    cdef int v
    for v in range(PANEL_VECTORS):
        kept = loadf(gaps + v * FLOAT_LANES) + loadf(hide + v * FLOAT_LANES)
        storef(gaps + v * FLOAT_LANES, kept)
        least = lesserf(kept, least)
    return lane_minf(least)


cdef inline Py_ssize_t select(
    const float* values, const float* limits, Py_ssize_t count, int32_t* out
) noexcept nogil:
    # List the places where a value is at most its limit, and return how many there are.
    cdef Py_ssize_t first, i, size, found = 0
    cdef uint64_t bits
    for first from 0 <= first < count by 64:
        bits, size = 0, min(count - first, 64)
        for i from 0 <= i <= size - FLOAT_LANES by FLOAT_LANES:
            bits |= <uint64_t>lanes_at_most(loadf(values + i), loadf(limits + i)) << i
        for i in range(size - <size_t>size % FLOAT_LANES, size):
            bits |= <uint64_t>(values[i] <= limits[i]) << i
        values, limits = values + size, limits + size
        while bits:
            out[found] = first + lowest_bit(bits)
            found += 1
            bits &= bits - 1
    return found


cdef inline float squared_limit(float reach) noexcept nogil:
    # Finite, so that gaps that are struck out never pass.
    return min(reach * reach * UP, <float>3e38)


cdef inline float root_below(float gap) noexcept nogil:
    return sqrtf(gap if gap > 0 else <float>0) * DOWN


cdef inline unsigned int panel_at_most(const float* values, float limit) noexcept nogil:
    cdef unsigned int lanes = 0
    cdef int v
    for v in range(PANEL_VECTORS):
        lanes |= lanes_at_most(loadf(values + v * FLOAT_LANES), splatf(limit)) << v * FLOAT_LANES
    return lanes


def roots(cnp.ndarray X, steps, out):
    """Write the float32 square roots of the prepared rows, padded to ROW_MULTIPLE."""
    cdef RowReader rows = as_rows(X, steps)
    cdef Py_ssize_t row, width = round_up(rows.d, FLOAT_LANES)
    cdef float* result = floats_of(out, rows.n * width)
    cdef list memory = []
    cdef double* buffer = new_doubles(memory, rows.d)
    with nogil:
        for row in range(rows.n):
            prefetch_row(&rows, min(row + 2, rows.n - 1))
            take_roots(prepare_row(&rows, row, buffer), rows.d, result + row * width)


cdef struct Row:
    const float* roots
    const float* logs  # NULL until the row has a contest
    float square, norm  # |r|^2 and |r|
    int32_t slot  # of the nearest centre so far, where only one is wanted
    float gap  # a lower bound on H^2 to that centre

cdef struct Search:
    DirectFormula direct
    Judge judge
    const float* cache  # the roots of all rows, if they are kept
    Py_ssize_t capacity, start, count  # of the chunk
    Py_ssize_t wanted
    float* roots
    float* logs
    Entry* heaps
    Py_ssize_t opened, screened, estimated  # rows, rows times panels, and pairs
    Row[MOST_ROWS] rows
    float[MOST_ROWS] reach  # no centre whose H exceeds this can enter the shortlist
    float[MOST_ROWS] nearest_other
    int32_t[MOST_ROWS] active, listed
    # By place in `listed`. Short loops over these overlap better than one long loop would.
    int32_t[MOST_ROWS] contenders, lanes
    float[MOST_ROWS] least, limit, sums
    floats[MOST_ROWS] terms
    float[(MOST_ROWS + SCREEN_ROWS) * PANEL] gaps


cdef class Screen:
    """Prepared centres (k, d), laid out in `order` as panels that form `n_groups` groups.

    With `previous`, the same centres one iteration earlier, it knows how far each has moved.
    """

    cdef list memory
    cdef Py_ssize_t k, d, width, n_panels, n_groups, group_panels
    cdef const double* centres
    cdef const int64_t* order  # slot to centre
    cdef int32_t* slots  # centre to slot
    cdef int32_t* groups  # of each panel
    cdef float* panels  # -2 s, bin by bin
    cdef float* squares  # |s|^2, shrunk by the product's margin; inf in unused slots
    cdef float* roots  # from here on, by centre
    cdef float* logs
    cdef float* norms
    cdef float* drift
    cdef float* stretch
    cdef float* group_drift
    cdef float shrink, relative

    def __cinit__(self, cnp.ndarray centres, order, Py_ssize_t n_groups, Screen previous):
        cdef Py_ssize_t k = centres.shape[0], d = centres.shape[1], slot, j, i
        cdef Py_ssize_t width = round_up(d, FLOAT_LANES), padded = round_up(k, PANEL)
        self.k, self.d, self.width, self.memory = k, d, width, [centres, order]
        self.n_panels, self.n_groups = padded // PANEL, n_groups
        self.group_panels = round_up(self.n_panels, n_groups) // n_groups
        self.centres, self.order = doubles_of(centres, k * d), int64s_of(order, k)
        self.slots = <int32_t*>new_floats(self.memory, k + self.n_panels)
        self.groups = self.slots + k
        self.panels = new_floats(self.memory, padded * (d + 1))
        self.squares = self.panels + padded * d
        self.roots = new_floats(self.memory, 2 * k * width + 3 * k + n_groups)
        self.logs = self.roots + k * width
        self.norms = self.logs + k * width
        self.drift, self.stretch = self.norms + k, self.norms + 2 * k
        self.group_drift = self.norms + 3 * k
        self.shrink = 1 - (2 * d + 32) * ROUNDOFF32 * 1.25
        self.relative = (d // FLOAT_LANES + 32) * ROUNDOFF32
        cdef bint moved = previous is not None
        cdef float* column
        cdef float square
        with nogil:
            memset(self.panels + (padded - PANEL) * d, 0, PANEL * d * sizeof(float))
            memset(self.drift, 0, (2 * k + n_groups) * sizeof(float))
            for i in range(self.n_panels):
                self.groups[i] = i // self.group_panels
            for slot in range(k, padded):
                self.squares[slot] = INFINITY
            for slot in range(k):
                j = self.order[slot]
                self.slots[j] = slot
                take_roots(self.centres + j * d, d, self.roots + j * width)
                take_logs(self.roots + j * width, width, self.logs + j * width)
                square = squared_norm(self.roots + j * width, width)
                self.squares[slot], self.norms[j] = square * self.shrink, sqrtf(square)
                column = self.panels + slot // PANEL * PANEL * d + slot % PANEL
                for i in range(d):
                    column[i * PANEL] = -2 * self.roots[j * width + i]
                self.stretch[j] = 1
                if moved:
                    self.measure_move(previous, j)

    cdef void measure_move(self, Screen previous, Py_ssize_t j) noexcept nogil:
        # D(x, c') <= stretch (D(x, c) + drift), with drift = |s' - s|, stretch = max s'/s, s/s'.
        cdef Py_ssize_t i, group = self.groups[self.slots[j] // PANEL]
        cdef floats change, square = splatf(0), steepest = splatf(0)
        for i from j * self.width <= i < (j + 1) * self.width by FLOAT_LANES:
            change = loadf(self.roots + i) - loadf(previous.roots + i)
            square = maddf(change, change, square)
            change = loadf(self.logs + i) - loadf(previous.logs + i)
            steepest = lesserf(steepest, lesserf(change, -change))
        self.drift[j] = (
            sqrtf(lane_sumf(square)) * (1 + self.relative)
            + 4 * ROUNDOFF32 * (self.norms[j] + previous.norms[j])
        )
        self.stretch[j] = exp2f(fabsf(lane_minf(steepest)) * UP + 3 * LOG_ERROR) * UP
        self.group_drift[group] = max(self.group_drift[group], self.drift[j])

    cdef Search* new_search(self, X, steps, cache, Py_ssize_t wanted, list memory) except NULL:
        cdef Search* search = <Search*>allocate(memory, sizeof(Search))
        search.direct = new_direct(X, steps, self.centres, new_doubles(memory, self.d))
        if search.direct.rows.d != self.d:
            raise ValueError("kernel arguments differ in their number of bins")
        search.judge = Judge(direct, &search.direct)
        search.cache = floats_of(cache, search.direct.rows.n * self.width)
        search.capacity = min(max(CHUNK_FLOATS // self.width, 24), <Py_ssize_t>MOST_ROWS)
        search.roots = new_floats(memory, 2 * search.capacity * self.width)
        search.logs = search.roots + search.capacity * self.width
        search.heaps = <Entry*>allocate(memory, search.capacity * wanted * sizeof(Entry))
        search.wanted = wanted
        search.start = search.count = search.opened = search.screened = search.estimated = 0
        return search

    cdef inline void open_row(self, Search* search, Py_ssize_t r) noexcept nogil:
        cdef Row* row = search.rows + r
        cdef Py_ssize_t width = self.width
        if search.cache:
            row.roots = search.cache + (search.start + r) * width
        else:
            search.direct.row = search.start + r
            search.direct.prepared = prepare_row(
                &search.direct.rows, search.start + r, search.direct.buffer
            )
            take_roots(search.direct.prepared, self.d, search.roots + r * width)
            row.roots = search.roots + r * width
        row.square = row.norm = 1
        if not search.direct.rows.steps.normalize:
            row.square = squared_norm(row.roots, width)
            row.norm = sqrtf(row.square)
        row.logs, row.slot, row.gap = NULL, -1, 0

    cdef inline void fetch_row(self, const Search* search, Py_ssize_t r) noexcept nogil:
        cdef Py_ssize_t i
        if not search.cache:
            prefetch_row(&search.direct.rows, search.start + r)
            return
        for i from 0 <= i < min(self.width, 256) by 16:
            prefetch(search.cache + (search.start + r) * self.width + i)

    cdef inline floats estimate(self, const Row* row, Py_ssize_t j) noexcept nogil:
        # Lanes that sum to J / (2 ln 2) = sum((r - s) (r + s) (log2 r - log2 s)).
        cdef Py_ssize_t i, width = self.width
        cdef const float* roots = self.roots + j * width
        cdef const float* logs = self.logs + j * width
        cdef floats r, s, log_r, total = splatf(0)
        for i from 0 <= i < width by FLOAT_LANES:
            r, s = loadf(row.roots + i), loadf(roots + i)
            log_r = loadf(row.logs + i) if row.logs else rough_log2(r)
            total = maddf((r - s) * (r + s), log_r - loadf(logs + i), total)
        return total

    cdef inline Entry bracket(
        self, const Row* row, Py_ssize_t j, float total, float* upper
    ) noexcept nogil:
        cdef float distance = sqrtf(fabsf(total) * <float>(M_LN2 / 2))
        cdef float error = SLACK * (row.norm + self.norms[j]) + self.relative * distance
        cdef double low = distance - error
        upper[0] = distance + error
        return Entry(4 * low * fabs(low), 4 * <double>upper[0] * upper[0], j)

    cdef void multiply(self, Search* search, Py_ssize_t panel, Py_ssize_t count) noexcept nogil:
        # Lower bounds on H^2 = |r|^2 + |s|^2 - 2 r . s, from the listed rows to one panel.
        cdef const float* rows[SCREEN_ROWS]
        cdef floats[SCREEN_ROWS][PANEL_VECTORS] sums
        cdef const float* centres = self.panels + panel * PANEL * self.d
        cdef const Row* row
        cdef Py_ssize_t at, r, v, i, d = self.d
        search.screened += count
        for at from 0 <= at < count by SCREEN_ROWS:
            for r in range(SCREEN_ROWS):
                row = search.rows + search.listed[min(at + r, count - 1)]
                rows[r] = row.roots
                for v in range(PANEL_VECTORS):
                    sums[r][v] = maddf(
                        row.square, self.shrink,
                        loadf(self.squares + panel * PANEL + v * FLOAT_LANES),
                    )
            for i in range(d):
                for r in range(SCREEN_ROWS):
                    for v in range(PANEL_VECTORS):
                        sums[r][v] = maddf(
                            rows[r][i], loadf(centres + i * PANEL + v * FLOAT_LANES), sums[r][v]
                        )
            for r in range(SCREEN_ROWS):
                for v in range(PANEL_VECTORS):
                    storef(search.gaps + (at + r) * PANEL + v * FLOAT_LANES, sums[r][v])

    cdef void contest(
        self, Search* search, Py_ssize_t panel, Py_ssize_t count, float* lower
    ) noexcept nogil:
        # In each round, every contending row offers its likeliest untried centre to its shortlist.
        cdef Py_ssize_t c, at, r, left
        cdef Row* row
        cdef float* bound
        cdef Entry* heap
        cdef float upper, gap
        cdef int32_t slot
        for c in range(count):
            r = search.listed[search.contenders[c]]
            if not search.rows[r].logs:
                search.rows[r].logs = search.logs + r * self.width
                take_logs(search.rows[r].roots, self.width, search.logs + r * self.width)
        while count:
            search.estimated += count
            for c in range(count):
                at = search.contenders[c]
                search.lanes[c] = lowest_bit(
                    panel_at_most(search.gaps + at * PANEL, search.least[at])
                )
            for c in range(count):
                row = search.rows + search.listed[search.contenders[c]]
                search.terms[c] = self.estimate(row, self.order[panel * PANEL + search.lanes[c]])
            for c in range(count):
                search.sums[c] = lane_sumf(search.terms[c])
            for c in range(count):
                at, slot = search.contenders[c], panel * PANEL + search.lanes[c]
                r, gap = search.listed[at], search.least[at]
                row, heap = search.rows + r, search.heaps + r * search.wanted
                if offer(
                    &search.judge, search.start + r, heap, search.wanted,
                    self.bracket(row, self.order[slot], search.sums[c], &upper),
                ):
                    if search.wanted == 1:
                        row.slot, row.gap, slot, gap = slot, gap, row.slot, row.gap
                        search.reach[r] = upper
                    else:
                        search.reach[r] = sqrtf(<float>(0.25 * heap.high)) * UP
                if lower and slot >= 0:
                    # The loser counts toward its group's bound.
                    bound = lower + self.groups[slot // PANEL] * search.direct.rows.n + r
                    bound[0] = min(bound[0], root_below(gap))
            for c in range(count):
                at = search.contenders[c]
                search.least[at] = strike(search.gaps + at * PANEL, search.lanes[c])
            left = 0
            for c in range(count):
                at = search.contenders[left] = search.contenders[c]
                left += search.least[at] <= squared_limit(search.reach[search.listed[at]])
            count = left

    cdef void visit(
        self, Search* search, Py_ssize_t panel, Py_ssize_t count, float* lower
    ) noexcept nogil:
        # Screen the listed rows against a panel, and fold it into its group's bound in `lower`.
        cdef Py_ssize_t at, r
        cdef size_t own
        cdef Row* row
        cdef float[2] gaps
        cdef float* bound
        self.multiply(search, panel, count)
        for at in range(count):
            r = search.listed[at]
            row = search.rows + r
            own = row.slot - panel * PANEL
            gaps[0], gaps[1] = row.gap, search.gaps[at * PANEL + own % PANEL]
            row.gap = gaps[own < PANEL]
            search.least[at] = strike(search.gaps + at * PANEL, own)
            search.limit[at] = squared_limit(search.reach[r])
        self.contest(
            search, panel, select(search.least, search.limit, count, search.contenders), lower
        )
        if lower:
            bound = lower + self.groups[panel] * search.direct.rows.n
            for at in range(count):
                search.least[at] = root_below(search.least[at])
            for at in range(count):
                bound[search.listed[at]] = min(bound[search.listed[at]], search.least[at])

    def nearest(self, X, steps, cache, Py_ssize_t count, indices, values):
        """As DenseTable.nearest. Return the work: (rows, rows x panels, estimates, direct values)."""
        cdef list memory = []
        cdef Search* search = self.new_search(X, steps, cache, count, memory)
        cdef Py_ssize_t r, panel, n = search.direct.rows.n
        cdef int32_t* out_indices = int32s_of(indices, n * count)
        cdef double* out_values = doubles_of(values, n * count)
        with nogil:
            while next_chunk(search):
                clear(search.heaps, search.count * count)
                for r in range(search.count):
                    self.open_row(search, r)
                    search.listed[r], search.reach[r] = r, INFINITY
                for panel in range(self.n_panels):
                    self.visit(search, panel, search.count, NULL)
                for r in range(search.count):
                    drain(
                        &search.judge, search.start + r, search.heaps + r * count, count,
                        out_indices, out_values,
                    )
        return n, search.screened, search.estimated, search.direct.calls

    cdef Py_ssize_t carry_bounds(
        self, Search* search, const int32_t* labels, const float* upper, float* lower
    ) noexcept nogil:
        # Loosen the chunk's bounds by the centres' moves, and list the rows they leave in doubt.
        cdef Py_ssize_t r, group, count = search.count
        cdef float* bound
        cdef float* reach = search.reach
        cdef float* other = search.nearest_other
        cdef const float* drifts = self.drift
        cdef const float* stretches = self.stretch
        cdef float drift, value
        cdef int32_t j
        for r in range(count):
            other[r] = INFINITY
        for group in range(self.n_groups):
            bound, drift = lower + group * search.direct.rows.n, self.group_drift[group]
            for r in range(count):
                value = bound[r] * DOWN - drift
                bound[r] = value
                other[r] = value if value < other[r] else other[r]
        for r in range(count):
            j = max(labels[r], 0)
            reach[r] = (upper[r] + drifts[j]) * stretches[j]
        return select(other, reach, count, search.active)

    cdef void tighten(self, Search* search, const int32_t* labels, Py_ssize_t count) noexcept nogil:
        # Measure each active row against its own centre.
        cdef Py_ssize_t at, r
        search.opened += count
        for at in range(min(count, <Py_ssize_t>AHEAD)):
            self.fetch_row(search, search.active[at])
        for at in range(count):
            self.fetch_row(search, search.active[min(at + AHEAD, count - 1)])
            r = search.active[at]
            self.open_row(search, r)
            search.terms[at] = splatf(0)
            if labels[r] >= 0:
                search.terms[at] = self.estimate(search.rows + r, labels[r])
        for at in range(count):
            search.sums[at] = lane_sumf(search.terms[at])
        for at in range(count):
            r = search.active[at]
            if labels[r] < 0:
                clear(search.heaps + r, 1)
                continue
            search.rows[r].slot = self.slots[labels[r]]
            search.heaps[r] = self.bracket(
                search.rows + r, labels[r], search.sums[at], search.reach + r
            )

    def assign(self, X, steps, cache, labels, upper, lower):
        """Update `labels` to the nearest centres, with the bounds that let later calls skip rows.

        upper (n) bounds D to the row's own centre, and lower (n_groups, n) bounds H to the other
        centres of each group. Start with upper inf and lower 0; a label may be -1. Return the
        work, as `nearest` does.
        """
        cdef list memory = []
        cdef Search* search = self.new_search(X, steps, cache, 1, memory)
        cdef Py_ssize_t at, r, group, panel, active, listed, n = search.direct.rows.n
        cdef int32_t* label = int32s_of(labels, n)
        cdef float* own = floats_of(upper, n)
        cdef float* others = floats_of(lower, self.n_groups * n)
        cdef float* bound
        with nogil:
            while next_chunk(search):
                active = self.carry_bounds(search, label, own, others)
                self.tighten(search, label, active)
                for group in range(self.n_groups):
                    bound = others + group * n
                    listed = select(bound, search.reach, search.count, search.listed)
                    for at in range(listed):
                        bound[search.listed[at]] = INFINITY
                    for panel in range(
                        group * self.group_panels,
                        min((group + 1) * self.group_panels, self.n_panels),
                    ):
                        self.visit(search, panel, listed, others)
                for at in range(active):
                    label[search.active[at]] = <int32_t>search.heaps[search.active[at]].index
                for r in range(search.count):
                    own[r] = search.reach[r]
                label, own, others = label + search.count, own + search.count, others + search.count
        return search.opened, search.screened, search.estimated, search.direct.calls

    def gains(self, X, steps, cache, closest, weights, flags, out):
        """For seeding, with at most PANEL_WIDTH centres in their own order.

        Add to out[j] about how much centre j would lower the weighted sum of `closest`, and set
        bit j of a row's flags wherever it might lower that row's value.
        """
        cdef list memory = []
        cdef Search* search = self.new_search(X, steps, cache, 1, memory)
        cdef Py_ssize_t r, lane, n = search.direct.rows.n
        cdef const double* best = doubles_of(closest, n)
        cdef const double* w = doubles_of(weights, n)
        cdef uint16_t* flagged = <uint16_t*>data_of(flags, cnp.NPY_UINT16, n)
        cdef double* gain = doubles_of(out, self.k)
        cdef Py_ssize_t at, count
        cdef float[MOST_ROWS] limit
        cdef double fall, size
        with nogil:
            while next_chunk(search):
                for r in range(search.count):
                    self.open_row(search, r)
                    search.listed[r] = r
                self.multiply(search, 0, search.count)
                for r in range(search.count):
                    limit[r] = min(<float>(0.25 * best[r]) * UP, <float>3e38)
                    flagged[r] = 0
                for lane in range(self.k):
                    for r in range(search.count):
                        search.least[r] = search.gaps[r * PANEL + lane]
                    count = select(search.least, limit, search.count, search.active)
                    for at in range(count):
                        search.terms[at] = self.estimate(search.rows + search.active[at], lane)
                    for at in range(count):
                        r = search.active[at]
                        fall = best[r] - 2 * M_LN2 * lane_sumf(search.terms[at])
                        gain[lane] += (w[r] if w else 1.0) * 0.5 * (fall + fabs(fall))
                        # The bracket's error, loosened so that it needs no square root.
                        size = search.rows[r].norm + self.norms[lane]
                        flagged[r] |= (fall >= -0.02 * best[r] - 1e-7 * size * size) << lane
                best, flagged = best + search.count, flagged + search.count
                w = w + search.count if w else NULL

    def lower(self, X, steps, cache, Py_ssize_t j, flags, closest):
        """Lower `closest` to J from centre j, in the rows that `gains` flagged for it.

        The values only weight a random draw, so an estimate serves where its bracket is narrow.
        """
        cdef list memory = []
        cdef Search* search = self.new_search(X, steps, cache, 1, memory)
        cdef Py_ssize_t r, at, count, n = search.direct.rows.n
        cdef const uint16_t* flagged = <uint16_t*>data_of(flags, cnp.NPY_UINT16, n)
        cdef double* best = doubles_of(closest, n)
        cdef double value, size
        with nogil:
            while next_chunk(search):
                for r in range(search.count):
                    search.least[r], search.limit[r] = 1, flagged[r] >> j & 1
                count = select(search.least, search.limit, search.count, search.active)
                for at in range(count):
                    self.fetch_row(search, search.active[min(at + AHEAD, count - 1)])
                    self.open_row(search, search.active[at])
                    search.terms[at] = self.estimate(search.rows + search.active[at], j)
                for at in range(count):
                    r = search.active[at]
                    value = 2 * M_LN2 * lane_sumf(search.terms[at])
                    size = search.rows[r].norm + self.norms[j]
                    if value < 1e-4 * size * size:
                        value = direct(&search.direct, search.start + r, j)
                    best[r] = min(best[r], value)
                best, flagged = best + search.count, flagged + search.count


cdef inline bint next_chunk(Search* search) noexcept nogil:
    search.start += search.count
    search.count = min(search.capacity, search.direct.rows.n - search.start)
    return search.count > 0
