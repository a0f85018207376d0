# The float32 screen on square roots, which screen_search, screen_bounds and screen_seeding share.
#
# With r = sqrt(x) and s = sqrt(c), write H = |r - s| and D = sqrt(J) / 2. Then H <= D, and H is a
# metric that costs a float32 product of inner size d. docs/internals/search.md derives the margins.

from libc.math cimport INFINITY, M_LN2, fabs, fabsf, sqrtf
from libc.stdint cimport int32_t, uint64_t

from jeffreys._native.common.arrays cimport allocate, floats_of, new_doubles, new_floats
from jeffreys._native.common.math cimport rough_log2
from jeffreys._native.common.rows cimport prefetch_row, prepare_row
from jeffreys._native.search.direct cimport DirectFormula, direct, new_direct
from jeffreys._native.search.panels cimport (
    DOWN, PANEL, PANEL_VECTORS, SLACK, UP, ScreenPanels, squared_norm, take_logs, take_roots,
)
from jeffreys._native.search.shortlist cimport Entry, Judge, offer
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, SCREEN_ROWS, floats, lane_minf, lane_sumf, lanes_at_most, lesserf, loadf,
    lowest_bit, maddf, prefetch, splatf, storef,
)

cdef enum:
    MOST_ROWS = 512  # in a chunk
    CHUNK_FLOATS = 49152  # a chunk's roots stay in the second-level cache
    AHEAD = 6

cdef extern from *:
    """
    /* HIDE + PANEL - lane is a panel's worth of zeros, with inf at `lane`. */
    static const float HIDE[2 * PANEL + 1] = {[PANEL] = INFINITY};
    """
    const float* HIDE

cdef struct ScreenRow:
    const float* roots
    const float* logs  # NULL until the row has a contest
    float square, norm  # |r|^2 and |r|
    int32_t slot  # of the nearest centre so far, where only one is wanted
    float gap  # a lower bound on H^2 to that centre

cdef struct ScreenChunk:
    DirectFormula direct
    Judge judge
    const float* cache  # the roots of all rows, if they are kept
    Py_ssize_t capacity, start, count  # of the chunk
    Py_ssize_t wanted
    float* roots
    float* logs
    Entry* heaps
    Py_ssize_t opened, screened, estimated  # rows, rows times panels, and pairs
    ScreenRow[MOST_ROWS] rows
    float[MOST_ROWS] reach  # no centre whose H exceeds this can enter the shortlist
    float[MOST_ROWS] nearest_other
    int32_t[MOST_ROWS] active, listed
    # By place in `listed`. Short loops over these overlap better than one long loop would.
    int32_t[MOST_ROWS] contenders, lanes
    float[MOST_ROWS] least, limit, sums
    floats[MOST_ROWS] terms
    float[(MOST_ROWS + SCREEN_ROWS) * PANEL] gaps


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


cdef inline bint next_chunk(ScreenChunk* chunk) noexcept nogil:
    chunk.start += chunk.count
    chunk.count = min(chunk.capacity, chunk.direct.rows.n - chunk.start)
    return chunk.count > 0


cdef inline ScreenChunk* new_chunk(
    const ScreenPanels* screen, X, steps, cache, Py_ssize_t wanted, list memory
) except NULL:
    cdef ScreenChunk* chunk = <ScreenChunk*>allocate(memory, sizeof(ScreenChunk))
    chunk.direct = new_direct(X, steps, screen.centres, new_doubles(memory, screen.d))
    if chunk.direct.rows.d != screen.d:
        raise ValueError("kernel arguments differ in their number of bins")
    chunk.judge = Judge(direct, &chunk.direct)
    chunk.cache = floats_of(cache, chunk.direct.rows.n * screen.width)
    chunk.capacity = min(max(CHUNK_FLOATS // screen.width, 24), <Py_ssize_t>MOST_ROWS)
    chunk.roots = new_floats(memory, 2 * chunk.capacity * screen.width)
    chunk.logs = chunk.roots + chunk.capacity * screen.width
    chunk.heaps = <Entry*>allocate(memory, chunk.capacity * wanted * sizeof(Entry))
    chunk.wanted = wanted
    chunk.start = chunk.count = chunk.opened = chunk.screened = chunk.estimated = 0
    return chunk


cdef inline void open_row(
    const ScreenPanels* screen, ScreenChunk* chunk, Py_ssize_t r
) noexcept nogil:
    cdef inline ScreenRow* row = chunk.rows + r
    cdef Py_ssize_t width = screen.width
    if chunk.cache:
        row.roots = chunk.cache + (chunk.start + r) * width
    else:
        chunk.direct.row = chunk.start + r
        chunk.direct.prepared = prepare_row(
            &chunk.direct.rows, chunk.start + r, chunk.direct.buffer
        )
        take_roots(chunk.direct.prepared, screen.d, chunk.roots + r * width)
        row.roots = chunk.roots + r * width
    row.square = row.norm = 1
    if not chunk.direct.rows.steps.normalize:
        row.square = squared_norm(row.roots, width)
        row.norm = sqrtf(row.square)
    row.logs, row.slot, row.gap = NULL, -1, 0


cdef inline void fetch_row(
    const ScreenPanels* screen, const ScreenChunk* chunk, Py_ssize_t r
) noexcept nogil:
    cdef inline Py_ssize_t i
    if not chunk.cache:
        prefetch_row(&chunk.direct.rows, chunk.start + r)
        return
    for i from 0 <= i < min(screen.width, 256) by 16:
        prefetch(chunk.cache + (chunk.start + r) * screen.width + i)


cdef inline floats estimate(
    const ScreenPanels* screen, const ScreenRow* row, Py_ssize_t j
) noexcept nogil:
    # Lanes that sum to J / (2 ln 2) = sum((r - s) (r + s) (log2 r - log2 s)).
    cdef inline Py_ssize_t i, width = screen.width
    cdef const float* roots = screen.roots + j * width
    cdef const float* logs = screen.logs + j * width
    cdef floats r, s, log_r, total = splatf(0)
    for i from 0 <= i < width by FLOAT_LANES:
        r, s = loadf(row.roots + i), loadf(roots + i)
        log_r = loadf(row.logs + i) if row.logs else rough_log2(r)
        total = maddf((r - s) * (r + s), log_r - loadf(logs + i), total)
    return total


cdef inline Entry bracket(
    const ScreenPanels* screen, const ScreenRow* row, Py_ssize_t j, float total, float* upper
) noexcept nogil:
    cdef inline float distance = sqrtf(fabsf(total) * <float>(M_LN2 / 2))
    cdef float error = SLACK * (row.norm + screen.norms[j]) + screen.relative * distance
    cdef double low = distance - error
    upper[0] = distance + error
    return Entry(4 * low * fabs(low), 4 * <double>upper[0] * upper[0], j)


cdef inline void multiply(
    const ScreenPanels* screen, ScreenChunk* chunk, Py_ssize_t panel, Py_ssize_t count
) noexcept nogil:
    # Lower bounds on H^2 = |r|^2 + |s|^2 - 2 r . s, from the listed rows to one panel.
    cdef const float* rows[SCREEN_ROWS]
    cdef floats[SCREEN_ROWS][PANEL_VECTORS] sums
    cdef const float* centres = screen.panels + panel * PANEL * screen.d
    cdef const ScreenRow* row
    cdef Py_ssize_t at, r, v, i, d = screen.d
    chunk.screened += count
    for at from 0 <= at < count by SCREEN_ROWS:
        for r in range(SCREEN_ROWS):
            row = chunk.rows + chunk.listed[min(at + r, count - 1)]
            rows[r] = row.roots
            for v in range(PANEL_VECTORS):
                sums[r][v] = maddf(
                    row.square, screen.shrink,
                    loadf(screen.squares + panel * PANEL + v * FLOAT_LANES),
                )
        for i in range(d):
            for r in range(SCREEN_ROWS):
                for v in range(PANEL_VECTORS):
                    sums[r][v] = maddf(
                        rows[r][i], loadf(centres + i * PANEL + v * FLOAT_LANES), sums[r][v]
                    )
        for r in range(SCREEN_ROWS):
            for v in range(PANEL_VECTORS):
                storef(chunk.gaps + (at + r) * PANEL + v * FLOAT_LANES, sums[r][v])


cdef inline void contest(
    const ScreenPanels* screen, ScreenChunk* chunk, Py_ssize_t panel, Py_ssize_t count, float* lower
) noexcept nogil:
    # In each round, every contending row offers its likeliest untried centre to its shortlist.
    cdef Py_ssize_t c, at, r, left
    cdef ScreenRow* row
    cdef float* bound
    cdef Entry* heap
    cdef float upper, gap
    cdef int32_t slot
    for c in range(count):
        r = chunk.listed[chunk.contenders[c]]
        if not chunk.rows[r].logs:
            chunk.rows[r].logs = chunk.logs + r * screen.width
            take_logs(chunk.rows[r].roots, screen.width, chunk.logs + r * screen.width)
    while count:
        chunk.estimated += count
        for c in range(count):
            at = chunk.contenders[c]
            chunk.lanes[c] = lowest_bit(
                panel_at_most(chunk.gaps + at * PANEL, chunk.least[at])
            )
        for c in range(count):
            row = chunk.rows + chunk.listed[chunk.contenders[c]]
            chunk.terms[c] = estimate(screen, row, screen.order[panel * PANEL + chunk.lanes[c]])
        for c in range(count):
            chunk.sums[c] = lane_sumf(chunk.terms[c])
        for c in range(count):
            at, slot = chunk.contenders[c], panel * PANEL + chunk.lanes[c]
            r, gap = chunk.listed[at], chunk.least[at]
            row, heap = chunk.rows + r, chunk.heaps + r * chunk.wanted
            if offer(
                &chunk.judge, chunk.start + r, heap, chunk.wanted,
                bracket(screen, row, screen.order[slot], chunk.sums[c], &upper),
            ):
                if chunk.wanted == 1:
                    row.slot, row.gap, slot, gap = slot, gap, row.slot, row.gap
                    chunk.reach[r] = upper
                else:
                    chunk.reach[r] = sqrtf(<float>(0.25 * heap.high)) * UP
            if lower and slot >= 0:
                # The loser counts toward its group's bound.
                bound = lower + screen.groups[slot // PANEL] * chunk.direct.rows.n + r
                bound[0] = min(bound[0], root_below(gap))
        for c in range(count):
            at = chunk.contenders[c]
            chunk.least[at] = strike(chunk.gaps + at * PANEL, chunk.lanes[c])
        left = 0
        for c in range(count):
            at = chunk.contenders[left] = chunk.contenders[c]
            left += chunk.least[at] <= squared_limit(chunk.reach[chunk.listed[at]])
        count = left


cdef inline void visit(
    const ScreenPanels* screen, ScreenChunk* chunk, Py_ssize_t panel, Py_ssize_t count, float* lower
) noexcept nogil:
    # Screen the listed rows against a panel, and fold it into its group's bound in `lower`.
    cdef Py_ssize_t at, r
    cdef size_t own
    cdef ScreenRow* row
    cdef float[2] gaps
    cdef float* bound
    multiply(screen, chunk, panel, count)
    for at in range(count):
        r = chunk.listed[at]
        row = chunk.rows + r
        own = row.slot - panel * PANEL
        gaps[0], gaps[1] = row.gap, chunk.gaps[at * PANEL + own % PANEL]
        row.gap = gaps[own < PANEL]
        chunk.least[at] = strike(chunk.gaps + at * PANEL, own)
        chunk.limit[at] = squared_limit(chunk.reach[r])
    contest(
        screen, chunk, panel, select(chunk.least, chunk.limit, count, chunk.contenders), lower
    )
    if lower:
        bound = lower + screen.groups[panel] * chunk.direct.rows.n
        for at in range(count):
            chunk.least[at] = root_below(chunk.least[at])
        for at in range(count):
            bound[chunk.listed[at]] = min(bound[chunk.listed[at]], chunk.least[at])
