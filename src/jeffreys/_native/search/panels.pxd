# The sketches of centers, in panels of PANEL, and the lower bounds on D that they give.

cimport numpy as cnp
from libc.math cimport INFINITY, sqrtf
from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport int64s_of, new_floats, round_up, take_floats
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.search.estimates cimport DOWN, UP, Centers
from jeffreys._native.search.kl_sketches cimport check_kl_frame, gap_of_one, sketch_center_for_kl
from jeffreys._native.search.sketches cimport (
    CODE_RADIUS, HEAD, PANEL, PANEL_VECTORS, STRIDE, FrameView, as_frame, error_of, sketch_center,
)
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, SCREEN_ROWS, add_products, floats, lane_minf, lesserf, loadf, loadi,
    pair_sums, splatf, storef, sums_from, sums_total, to_floats,
)

cdef extern from *:
    """
    /* HIDE + PANEL - lane is a panel's worth of zeros, with inf at `lane`. */
    static const float HIDE[2 * PANEL + 1] = {[PANEL] = INFINITY};
    #define LONGEST_GAP 1.2e9f  /* no two sketches have so large a squared distance */
    """
    const float* HIDE
    const float LONGEST_GAP

cdef enum:
    UNUSED = 1500000000  # the squared norm of a slot with no center
    BISECTIONS = 24  # the bits of a float32

cdef struct Panels:
    FrameView frame
    Py_ssize_t count, size  # of panels; and of one, in words
    int32_t* words  # of a panel: the squared norms, then each pair of codes times -2
    int32_t* order  # slot to center
    float error  # of the centers' sketches
    float unit  # the length of one step of a code
    # A row's error counts this many times in a distance, and in a gap.
    float row_share, cross

cdef struct LayoutJob:
    const Centers* centers
    Panels* panels
    float* errors  # by slot


cdef inline Panels lay_out(
    const Centers* centers, object frame, cnp.ndarray order, Py_ssize_t span, list memory
):
    # The centers in `order`, or else in their own, in a multiple of `span` panels.
    # They live as long as `memory`.
    cdef Panels panels
    cdef Py_ssize_t slot, k = centers.k, d = centers.d, padded = round_up(k, span * PANEL)
    cdef const int64_t* given = int64s_of(order, k)
    memory.append(frame)
    panels.frame = as_frame(frame, d)
    cdef Py_ssize_t pairs = panels.frame.pairs
    panels.count, panels.size = padded // PANEL, (pairs + 1) * PANEL
    panels.words = <int32_t*>new_floats(memory, panels.count * panels.size + k)
    panels.order = panels.words + panels.count * panels.size
    panels.error, panels.unit = 0, panels.frame.radius / CODE_RADIUS * DOWN
    panels.row_share, panels.cross = 1, 0
    cdef bint of_logs = panels.frame.log_range != 0
    if of_logs:
        check_kl_frame(&panels.frame, d)
        panels.error, panels.row_share = 1, 0
        panels.unit = DOWN / sqrtf(<float>gap_of_one(&panels.frame))
    for slot in range(k):
        panels.order[slot] = given[slot] if given else slot
    cdef LayoutJob job = LayoutJob(centers, &panels, new_floats(memory, k))
    cdef double axes = 0 if frame[0] is None else 2 * pairs
    in_parallel(lay_out_some, &job, padded, d * (2 + axes / 16), PANEL)
    for slot in range(k):
        if of_logs:
            panels.cross = max(panels.cross, job.errors[slot])
        else:
            panels.error = max(panels.error, job.errors[slot])
    return panels


cdef inline void lay_out_some(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const LayoutJob* job = <LayoutJob*>context
    cdef const Panels* panels = job.panels
    cdef Py_ssize_t slot, i, d = job.centers.d, pairs = panels.frame.pairs
    cdef Py_ssize_t floats_in_roots = round_up(2 * d, FLOAT_LANES)
    if not scratch.state:
        scratch.state = take_floats(
            &scratch.arena, floats_in_roots + panels.frame.room + HEAD + pairs
        )
    if scratch.arena.failed:
        return
    cdef double* roots = <double*>scratch.state
    cdef float* point = <float*>scratch.state + floats_in_roots
    cdef int32_t* sketch = <int32_t*>(point + panels.frame.room)
    cdef bint of_logs = panels.frame.log_range != 0
    cdef int16_t factor = 1 if of_logs else -2
    cdef const double* center
    cdef int32_t* column
    cdef int16_t[2] pair
    for slot in range(first, last):
        column = panels.words + slot // PANEL * panels.size + slot % PANEL
        if slot < job.centers.k:
            center = job.centers.exact + panels.order[slot] * d
            if of_logs:
                job.errors[slot] = sketch_center_for_kl(&panels.frame, center, d, roots, sketch)
            else:
                sketch_center(&panels.frame, center, d, roots, point, sketch)
                job.errors[slot] = error_of(sketch)
        else:
            memset(sketch, 0, (HEAD + pairs) * sizeof(int32_t))
            sketch[0] = UNUSED
        column[0] = sketch[0]
        for i in range(pairs):
            memcpy(pair, sketch + HEAD + i, sizeof(int32_t))
            pair[0] *= factor
            pair[1] *= factor
            memcpy(column + (i + 1) * PANEL, pair, sizeof(int32_t))


cdef inline floats gaps_of(pair_sums sums) noexcept nogil:
    return to_floats(sums_total(sums))


cdef inline void add_pairs(
    pair_sums* sums, const int32_t* pairs, const int32_t* words, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i, v
    for i in range(count):
        for v in range(PANEL_VECTORS):
            sums[v] = add_products(sums[v], pairs[i], loadi(words + i * PANEL + v * FLOAT_LANES))


cdef inline void scan(
    const Panels* panels, Py_ssize_t panel, const int32_t* sketch, size_t hidden, float* gaps
) noexcept nogil:
    # The squared distances from a sketch to those of a panel; inf in lane `hidden`, if it has one.
    cdef const int32_t* words = panels.words + panel * panels.size
    cdef const float* hide = HIDE + PANEL - min(hidden, <size_t>PANEL)
    cdef pair_sums[PANEL_VECTORS] sums
    cdef Py_ssize_t first = 0, v
    for v in range(PANEL_VECTORS):
        sums[v] = sums_from(loadi(words + v * FLOAT_LANES) + sketch[0])
    while first + 4 * STRIDE <= panels.frame.pairs:
        add_pairs(sums, sketch + HEAD + first, words + (first + 1) * PANEL, 4 * STRIDE)
        first += 4 * STRIDE
    while first < panels.frame.pairs:
        add_pairs(sums, sketch + HEAD + first, words + (first + 1) * PANEL, STRIDE)
        first += STRIDE
    for v in range(PANEL_VECTORS):
        storef(gaps + v * FLOAT_LANES, gaps_of(sums[v]) + loadf(hide + v * FLOAT_LANES))


cdef inline void scan_rows(
    const Panels* panels, Py_ssize_t panel, const int32_t* sketches, float* gaps, Py_ssize_t step
) noexcept nogil:
    # As `scan`, for SCREEN_ROWS adjacent sketches, which share the loads. Their gaps are a `step`
    # apart.
    cdef const int32_t* words = panels.words + panel * panels.size
    cdef pair_sums[SCREEN_ROWS][PANEL_VECTORS] sums
    cdef Py_ssize_t i, r, v, size = HEAD + panels.frame.pairs
    for r in range(SCREEN_ROWS):
        for v in range(PANEL_VECTORS):
            sums[r][v] = sums_from(loadi(words + v * FLOAT_LANES) + sketches[r * size])
    for i in range(panels.frame.pairs):
        words += PANEL
        for r in range(SCREEN_ROWS):
            for v in range(PANEL_VECTORS):
                sums[r][v] = add_products(
                    sums[r][v], sketches[r * size + HEAD + i], loadi(words + v * FLOAT_LANES)
                )
    for r in range(SCREEN_ROWS):
        for v in range(PANEL_VECTORS):
            storef(gaps + r * step + v * FLOAT_LANES, gaps_of(sums[r][v]))


cdef inline float least_gap(const float* gaps) noexcept nogil:
    cdef floats least = loadf(gaps)
    cdef int v
    for v in range(1, PANEL_VECTORS):
        least = lesserf(loadf(gaps + v * FLOAT_LANES), least)
    return lane_minf(least)


cdef inline const int32_t* lay_across(const Panels* panels, list memory) except NULL:
    # The panels again, one in each vector lane, so that their least gaps need no shuffles.
    cdef Py_ssize_t panel, member, word, words = panels.frame.pairs + 1
    cdef Py_ssize_t padded = round_up(panels.count, FLOAT_LANES)
    cdef int32_t* across = <int32_t*>new_floats(memory, padded * panels.size)
    cdef const int32_t* source
    cdef int32_t* target
    with nogil:
        for panel in range(padded):
            source = panels.words + min(panel, panels.count - 1) * panels.size
            target = across + (panel - panel % FLOAT_LANES) * panels.size + panel % FLOAT_LANES
            for member in range(PANEL):
                for word in range(words):
                    target[(member * words + word) * FLOAT_LANES] = source[word * PANEL + member]
    return across


cdef inline void scan_across(
    const int32_t* across, Py_ssize_t pairs, const int32_t* sketches, float* out, Py_ssize_t step,
    Py_ssize_t rows,
) noexcept nogil:
    # The least gaps from adjacent sketches to FLOAT_LANES panels, a `step` apart.
    # `rows` is a constant, at most SCREEN_ROWS.
    cdef pair_sums[SCREEN_ROWS][2] sums
    cdef Py_ssize_t member, i, r, v, size = (pairs + 1) * FLOAT_LANES, words = HEAD + pairs
    cdef floats least
    for member from 0 <= member < PANEL by 2:
        for r in range(rows):
            for v in range(2):
                sums[r][v] = sums_from(loadi(across + v * size) + sketches[r * words])
        for i in range(pairs):
            for r in range(rows):
                for v in range(2):
                    sums[r][v] = add_products(
                        sums[r][v], sketches[r * words + HEAD + i],
                        loadi(across + v * size + (i + 1) * FLOAT_LANES),
                    )
        for r in range(rows):
            least = lesserf(gaps_of(sums[r][0]), gaps_of(sums[r][1]))
            storef(out + r * step, lesserf(least, loadf(out + r * step)) if member else least)
        across += 2 * size


cdef inline float bound_of(const Panels* panels, float error, float gap) noexcept nogil:
    # A lower bound on D, for a row whose sketch has this error.
    gap = max(min(gap, LONGEST_GAP) - error * panels.cross, <float>0)
    return (sqrtf(gap) * DOWN - (error * panels.row_share + panels.error)) * panels.unit


cdef inline float gap_limit(const Panels* panels, float error, float reach) noexcept nogil:
    # A larger gap puts D beyond `reach`. Unused and hidden slots always have one.
    cdef float steps = reach / panels.unit + (error * panels.row_share + panels.error)
    return min(steps * steps * UP + error * panels.cross, LONGEST_GAP)


cdef inline float holding(const float* values, Py_ssize_t size, Py_ssize_t count) noexcept nogil:
    # A limit that `count` of the values, or a few more, are within.
    cdef float low = INFINITY, high = LONGEST_GAP, middle
    cdef Py_ssize_t i
    cdef int within
    cdef floats least = splatf(INFINITY)
    cdef float[FLOAT_LANES] lanes
    for i from 0 <= i <= size - FLOAT_LANES by FLOAT_LANES:
        least = lesserf(loadf(values + i), least)
    low = lane_minf(least)
    for i in range(size - size % FLOAT_LANES, size):
        low = min(low, values[i])
    if count == 1:
        return low
    if 2 * count <= FLOAT_LANES < size:  # the least of each lane will do
        storef(lanes, least)
        values, size = lanes, FLOAT_LANES
    if count > size:
        return high
    for _ in range(BISECTIONS):
        middle, within = <float>0.5 * (low + high), 0
        for i in range(size):
            within += values[i] <= middle
        if within == count:
            return middle
        low, high = (low, middle) if within > count else (middle, high)
    return high
