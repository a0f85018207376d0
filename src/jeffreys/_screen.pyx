"""Nearest centres by a float32 screen on square roots, with bounds that last between iterations.

With r = sqrt(x) and s = sqrt(c), write H = |r - s| and D = sqrt(J) / 2. Then H <= D, and H is a
metric that costs a float32 product of inner size d. docs/nearest.md derives every margin.
Prepared values must lie in [1e-24, 1e24].
"""

cimport numpy as cnp
from libc.math cimport INFINITY, M_LN2, exp2f, fabsf, sqrtf
from libc.stdint cimport int32_t, int64_t, uint16_t
from libc.string cimport memset

from jeffreys._arrays cimport (
    allocate, data_of, doubles_of, floats_of, int32s_of, int64s_of, new_doubles, new_floats,
    round_up,
)
from jeffreys._direct cimport Direct, direct
from jeffreys._rows cimport Rows, as_rows, prefetch_row, prepare_row
from jeffreys._shortlist cimport Entry, Judge, clear, drain, offer
from jeffreys._simd cimport (
    FLOAT_LANES, SCREEN_ROWS, floats, lane_minf, lane_sumf, lanes_at_most, lesserf, loadf,
    lowest_bit, maddf, prefetch, splatf, splitf, storef,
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
    CHUNK_FLOATS = 32768  # a chunk's roots and logs stay in the second-level cache
    AHEAD = 6

PANEL_WIDTH = PANEL
ROW_MULTIPLE = FLOAT_LANES

# HIDE + PANEL - lane is a panel's worth of zeros, with inf at `lane`.
cdef float[2 * PANEL + 1] HIDE
HIDE[<int>PANEL] = INFINITY


cdef inline floats rough_log2(floats x) noexcept nogil:
    # For x in [2^-40, 2^40]: 8.7e-7 from the polynomial and 2.1e-6 from rounding.
    cdef floats exponent
    cdef floats f = splitf(x, &exponent) - <float>1
    cdef floats p = maddf(f, <float>0.16815310983109327, <float>-0.2679581132146964)
    p = maddf(f, p, <float>0.29612506464715616)
    p = maddf(f, p, <float>-0.3595250551290033)
    p = maddf(f, p, <float>0.4806128946011362)
    p = maddf(f, p, <float>-0.7213601676403073)
    p = maddf(f, p, <float>1.4426965244763639)
    return maddf(f, p, exponent)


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


cdef inline float panel_min(const float* values, const float* hide) noexcept nogil:
    cdef floats least = loadf(values) + loadf(hide)
    cdef int v
    for v in range(1, PANEL_VECTORS):
        least = lesserf(least, loadf(values + v * FLOAT_LANES) + loadf(hide + v * FLOAT_LANES))
    return lane_minf(least)


cdef inline unsigned int panel_at_most(const float* values, float limit) noexcept nogil:
    cdef unsigned int lanes = 0
    cdef int v
    for v in range(PANEL_VECTORS):
        lanes |= lanes_at_most(loadf(values + v * FLOAT_LANES), splatf(limit)) << v * FLOAT_LANES
    return lanes


def roots(cnp.ndarray X, recipe, out):
    """Write the float32 square roots of the prepared rows, padded to ROW_MULTIPLE."""
    cdef Rows rows = as_rows(X, recipe)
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
    float* logs
    bint has_logs
    float square, norm  # |r|^2 and |r|
    int32_t slot  # of the nearest centre so far, where only one is wanted

cdef struct Search:
    Direct direct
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
    int32_t[MOST_ROWS + SCREEN_ROWS + AHEAD] active, listed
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
        self.slots = <int32_t*>new_floats(self.memory, k)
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
        cdef Py_ssize_t i, group = self.slots[j] // PANEL // self.group_panels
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

    cdef Search* new_search(self, X, recipe, cache, Py_ssize_t wanted, list memory) except NULL:
        cdef Search* search = <Search*>allocate(memory, sizeof(Search))
        search.direct = Direct(
            as_rows(X, recipe), self.centres, new_doubles(memory, self.d), -1, NULL, 0
        )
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
        if not search.direct.rows.recipe.normalize:
            row.square = squared_norm(row.roots, width)
            row.norm = sqrtf(row.square)
        row.logs, row.has_logs, row.slot = search.logs + r * width, False, -1

    cdef inline void fetch_row(self, const Search* search, Py_ssize_t r) noexcept nogil:
        cdef Py_ssize_t i
        if not search.cache:
            prefetch_row(&search.direct.rows, search.start + r)
            return
        for i from 0 <= i < min(self.width, 256) by 16:
            prefetch(search.cache + (search.start + r) * self.width + i)

    cdef inline float estimate(self, Row* row, Py_ssize_t j, float* error) noexcept nogil:
        # D from float32 logs: J = 2 ln 2 sum((r - s) (r + s) (log2 r - log2 s)).
        cdef Py_ssize_t i, width = self.width
        cdef const float* roots = self.roots + j * width
        cdef const float* logs = self.logs + j * width
        cdef floats r, s, total = splatf(0)
        if not row.has_logs:
            take_logs(row.roots, width, row.logs)
            row.has_logs = True
        for i from 0 <= i < width by FLOAT_LANES:
            r, s = loadf(row.roots + i), loadf(roots + i)
            total = maddf((r - s) * (r + s), loadf(row.logs + i) - loadf(logs + i), total)
        cdef float distance = sqrtf(fabsf(lane_sumf(total)) * <float>(M_LN2 / 2))
        error[0] = SLACK * (row.norm + self.norms[j]) + self.relative * distance
        return distance

    cdef inline Entry bracket(self, Row* row, Py_ssize_t j, float* upper) noexcept nogil:
        cdef float error
        cdef float distance = self.estimate(row, j, &error)
        cdef double low = max(distance - error, <float>0)
        upper[0] = distance + error
        return Entry(4 * low * low, 4 * <double>upper[0] * upper[0], j)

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
        self, Search* search, Py_ssize_t r, Py_ssize_t panel, const float* gaps, float* lower
    ) noexcept nogil:
        # Offer the panel's centres that pass the screen to row r's shortlist, likeliest first.
        cdef Row* row = search.rows + r
        cdef Entry* heap = search.heaps + r * search.wanted
        cdef Py_ssize_t lane, slot, stride = search.direct.rows.n
        cdef unsigned int tried = ~panel_at_most(gaps, <float>3e38)
        cdef unsigned int passing, likeliest
        cdef float upper
        if row.slot // PANEL == panel and row.slot >= 0:
            tried |= 1 << row.slot % PANEL
        likeliest = panel_at_most(gaps, panel_min(gaps, HIDE))
        while True:
            passing = panel_at_most(gaps, search.reach[r] * search.reach[r] * UP) & ~tried
            if not passing:
                return
            lane = lowest_bit(passing & likeliest if passing & likeliest else passing)
            tried |= 1 << lane
            slot = panel * PANEL + lane
            search.estimated += 1
            if offer(
                &search.judge, search.start + r, heap, search.wanted,
                self.bracket(row, self.order[slot], &upper),
            ):
                if lower and row.slot >= 0 and row.slot // PANEL != panel:
                    # The displaced centre was left out of its group's bound.
                    lower[row.slot // PANEL // self.group_panels * stride + r] = 0
                if search.wanted == 1:
                    row.slot = slot
                search.reach[r] = sqrtf(<float>(0.25 * heap.high)) * UP

    cdef void visit(
        self, Search* search, Py_ssize_t panel, Py_ssize_t count, float* lower, float* bound
    ) noexcept nogil:
        # Screen the listed rows against a panel, and fold it into its group's `bound`.
        cdef Py_ssize_t at, r, attempt
        cdef size_t own
        cdef const float* gaps
        cdef float least = 0
        self.multiply(search, panel, count)
        for at in range(count):
            r, gaps = search.listed[at], search.gaps + at * PANEL
            for attempt in range(2):
                own = search.rows[r].slot - panel * PANEL
                least = panel_min(gaps, HIDE + PANEL - min(own, <size_t>PANEL))
                if attempt or least > search.reach[r] * search.reach[r] * UP:
                    break
                self.contest(search, r, panel, gaps, lower)
            if bound:
                bound[r] = min(bound[r], sqrtf(max(least, <float>0)) * DOWN)

    def nearest(self, X, recipe, cache, Py_ssize_t count, indices, values):
        """As Table.nearest. Return the work: (rows, rows x panels, estimates, direct values)."""
        cdef list memory = []
        cdef Search* search = self.new_search(X, recipe, cache, count, memory)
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
                    self.visit(search, panel, search.count, NULL, NULL)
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
        cdef Py_ssize_t r, group, active = 0, count = search.count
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
            search.active[active] = r
            active += reach[r] >= other[r]
        return active

    cdef Py_ssize_t tighten(
        self, Search* search, const int32_t* labels, Py_ssize_t count
    ) noexcept nogil:
        # Measure each active row against its own centre, and keep those still in doubt.
        cdef Py_ssize_t at, r, active = 0
        search.opened += count
        for at in range(count):
            self.fetch_row(search, search.active[min(at + AHEAD, count - 1)])
            r = search.active[at]
            self.open_row(search, r)
            if labels[r] < 0:
                clear(search.heaps + r, 1)
            else:
                search.rows[r].slot = self.slots[labels[r]]
                search.heaps[r] = self.bracket(search.rows + r, labels[r], search.reach + r)
            search.active[active] = r
            active += search.reach[r] >= search.nearest_other[r]
        return active

    def assign(self, X, recipe, cache, labels, upper, lower):
        """Update `labels` to the nearest centres, with the bounds that let later calls skip rows.

        upper (n) bounds D to the row's own centre, and lower (n_groups, n) bounds H to the other
        centres of each group. Start with upper inf and lower 0; a label may be -1. Return the
        work, as `nearest` does.
        """
        cdef list memory = []
        cdef Search* search = self.new_search(X, recipe, cache, 1, memory)
        cdef Py_ssize_t at, r, group, panel, active, listed, n = search.direct.rows.n
        cdef int32_t* label = int32s_of(labels, n)
        cdef float* own = floats_of(upper, n)
        cdef float* others = floats_of(lower, self.n_groups * n)
        cdef float* bound
        with nogil:
            while next_chunk(search):
                active = self.tighten(search, label, self.carry_bounds(search, label, own, others))
                for group in range(self.n_groups):
                    bound, listed = others + group * n, 0
                    for at in range(active):
                        r = search.listed[listed] = search.active[at]
                        listed += search.reach[r] >= bound[r]
                    for at in range(listed):
                        bound[search.listed[at]] = INFINITY
                    for panel in range(
                        group * self.group_panels,
                        min((group + 1) * self.group_panels, self.n_panels),
                    ):
                        self.visit(search, panel, listed, others, bound)
                for at in range(active):
                    label[search.active[at]] = <int32_t>search.heaps[search.active[at]].index
                for r in range(search.count):
                    own[r] = search.reach[r]
                label, own, others = label + search.count, own + search.count, others + search.count
        return search.opened, search.screened, search.estimated, search.direct.calls

    def gains(self, X, recipe, cache, closest, weights, flags, out):
        """For seeding, with at most PANEL_WIDTH centres in their own order.

        Add to out[j] about how much centre j would lower the weighted sum of `closest`, and set
        bit j of a row's flags wherever it might lower that row's value.
        """
        cdef list memory = []
        cdef Search* search = self.new_search(X, recipe, cache, 1, memory)
        cdef Py_ssize_t r, row, lane, n = search.direct.rows.n
        cdef const double* best = doubles_of(closest, n)
        cdef const double* w = doubles_of(weights, n)
        cdef uint16_t* flagged = <uint16_t*>data_of(flags, cnp.NPY_UINT16, n)
        cdef double* gain = doubles_of(out, self.k)
        cdef unsigned int passing
        cdef float distance, error, limit
        with nogil:
            while next_chunk(search):
                for r in range(search.count):
                    self.open_row(search, r)
                    search.listed[r] = r
                self.multiply(search, 0, search.count)
                for r in range(search.count):
                    row = search.start + r
                    if row + search.count < n:
                        self.fetch_row(search, r + search.count)
                    limit = min(<float>(0.25 * best[row]) * UP, <float>3e38)
                    passing = flagged[row] = panel_at_most(search.gaps + r * PANEL, limit)
                    while passing:
                        lane = lowest_bit(passing)
                        passing &= passing - 1
                        distance = self.estimate(search.rows + r, lane, &error)
                        gain[lane] += (w[row] if w else 1.0) * max(
                            best[row] - 4.0 * distance * distance, 0.0
                        )


cdef inline bint next_chunk(Search* search) noexcept nogil:
    search.start += search.count
    search.count = min(search.capacity, search.direct.rows.n - search.start)
    return search.count > 0
