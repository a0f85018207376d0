# The nearest rows in a tree (tree.pxd). Boxes rule most leaves out, and sketches most rows.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport allocate, doubles_of, int32s_of, new_floats
from jeffreys._native.common.rows cimport prefetch_row, prepare_row
from jeffreys._native.divergences.dispatch cimport row_divergence
from jeffreys._native.search.estimates cimport (
    DOWN, FAR, Centers, OpenRows, as_entry, distance, error_at, estimate, new_batch, no_centers,
    open_rows, reach_of,
)
from jeffreys._native.search.panels cimport (
    HIDE, LONGEST_GAP, Panels, gap_limit, gaps_of, holding, least_gap,
)
from jeffreys._native.search.shortlist cimport DirectFormula, Entry, Judge, clear, drain, offer
from jeffreys._native.search.sketches cimport (
    CODE_RADIUS, HEAD, PANEL, PANEL_VECTORS, error_of, new_sketch_pad, sketch_rows,
)
from jeffreys._native.search.tree cimport TreeShape, node_of, tree_frame, tree_shape
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, SCREEN_ROWS, add_gaps, add_overshoots, floats, lanes_at_most, list_lanes, loadf,
    loadi, lowest_bit, pair_sums, splatf, splati, storef, storei, sums_from, sums_total, to_floats,
)

cdef enum:
    STAGE = 8  # pairs of codes, after which a leaf that is out of reach is dropped
    CACHE_FLOATS = 1 << 19  # of opened rows, which the next queries are likely to need again
    CACHE_SHARE = 16  # rows for each query, so that a few of them touch little memory
    SLOTS_AHEAD = 4
    MAX_WORK = 1 << 27  # in bins estimated: some tens of milliseconds
    UNDER_A_NODE = PANEL * PANEL

cdef struct Walk:
    TreeShape shape
    Panels leaves
    const int32_t* boxes
    Centers margins
    OpenRows* queries
    OpenRows* rows
    Judge judge
    Entry* heap
    Py_ssize_t wanted
    # The opened rows. A slot has one place, which its last bits name.
    float* packed32
    int32_t* held
    Py_ssize_t place_mask
    # The query.
    Py_ssize_t number
    const float* own
    const int32_t* sketch
    float margin, reach, limit
    # The work.
    Py_ssize_t boxed, scanned, opened, estimated


cdef double direct_in_tree(void* context, Py_ssize_t row, Py_ssize_t index) noexcept nogil:
    cdef DirectFormula* query = &(<Walk*>context).queries.direct
    cdef DirectFormula* other = &(<Walk*>context).rows.direct
    if query.row != row:
        query.row, query.prepared = row, prepare_row(&query.rows, row, query.buffer)
    query.calls += 1
    return row_divergence(
        query.prepared, prepare_row(&other.rows, index, other.buffer), query.rows.d, query.formula
    )


cdef inline unsigned int within(const float* gaps, float limit) noexcept nogil:
    cdef unsigned int v, lanes = 0
    for v from 0 <= v < PANEL by FLOAT_LANES:
        lanes |= lanes_at_most(loadf(gaps + v), splatf(limit)) << v
    return lanes


cdef inline void box_gaps(
    Walk* walk, Py_ssize_t level, Py_ssize_t node, float* gaps
) noexcept nogil:
    # The squared distances from the query's sketch to a node's boxes.
    cdef const int32_t* box = node_of(&walk.shape, walk.boxes, level, node)
    cdef pair_sums[PANEL_VECTORS] sums
    cdef Py_ssize_t i, v
    walk.boxed += 1
    for v in range(PANEL_VECTORS):
        sums[v] = sums_from(splati(0))
    for i in range(walk.shape.box_pairs):
        for v in range(PANEL_VECTORS):
            sums[v] = add_overshoots(
                sums[v], walk.sketch[HEAD + i], loadi(box + v * FLOAT_LANES),
                loadi(box + PANEL + v * FLOAT_LANES),
            )
        box += 2 * PANEL
    for v in range(PANEL_VECTORS):
        storef(gaps + v * FLOAT_LANES, gaps_of(sums[v]))
    for i in range(walk.shape.children[level] - node * PANEL, PANEL):
        gaps[i] = INFINITY


cdef inline bint add_stage(
    const int32_t* pairs, const int32_t* words, Py_ssize_t count, int32_t* totals, floats limit
) noexcept nogil:
    # Add some codes to a leaf's squared distances, and tell whether any is still within the limit.
    cdef pair_sums[PANEL_VECTORS] sums
    cdef Py_ssize_t i, v
    cdef unsigned int lanes = 0
    for v in range(PANEL_VECTORS):
        sums[v] = sums_from(loadi(totals + v * FLOAT_LANES))
    for i in range(count):
        for v in range(PANEL_VECTORS):
            sums[v] = add_gaps(sums[v], pairs[i], loadi(words + i * PANEL + v * FLOAT_LANES))
    for v in range(PANEL_VECTORS):
        storei(totals + v * FLOAT_LANES, sums_total(sums[v]))
        lanes |= lanes_at_most(gaps_of(sums[v]), limit)
    return lanes != 0


cdef void judge_rows(
    Walk* walk, const int32_t* found_slots, const float* found_gaps, Py_ssize_t found, float done,
    float most,
) noexcept nogil:
    # Offer the rows whose gaps are in (done, most], and still within the limit.
    cdef const Centers* margins = &walk.margins
    cdef const int32_t* order = walk.leaves.order
    cdef Py_ssize_t at, ahead, slot, place, count = 0, size = 2 * margins.width
    cdef float middle, error
    cdef int32_t[UNDER_A_NODE] slots
    cdef float[UNDER_A_NODE] gaps
    most = min(most, walk.limit)
    for at in range(found):
        slots[count], gaps[count] = found_slots[at], found_gaps[at]
        count += (done < found_gaps[at]) & (found_gaps[at] <= most)
    ahead = min(count, <Py_ssize_t>SLOTS_AHEAD)
    for at in range(-ahead, count):
        slot = slots[min(at + ahead, count - 1)]
        if walk.held[slot & walk.place_mask] != slot:
            prefetch_row(&walk.rows.direct.rows, order[slot])
        if at < 0 or gaps[at] > walk.limit:
            continue
        slot, place = slots[at], slots[at] & walk.place_mask
        if walk.heap.high == 0 and order[slot] > walk.heap.index:
            continue  # it can only tie, and would lose
        if walk.held[place] != slot:
            walk.rows.packed32, walk.held[place] = walk.packed32 + place * size, slot
            open_rows(margins, walk.rows, order + slot, 1, 1)
            walk.opened += 1
        middle = distance(margins, estimate(margins, walk.own, walk.packed32 + place * size))
        error = error_at(margins, walk.margin, middle)
        walk.estimated += 1
        if middle - error <= walk.reach and offer(
            &walk.judge, walk.number, walk.heap, walk.wanted,
            as_entry(margins, middle - error, middle + error, order[slot]),
        ):
            walk.reach = reach_of(margins, walk.heap)
            walk.limit = gap_limit(&walk.leaves, error_of(walk.sketch), walk.reach)


cdef void visit_leaves(Walk* walk, Py_ssize_t node, const float* box_gaps) noexcept nogil:
    cdef int32_t[PANEL + FLOAT_LANES] listed
    cdef int32_t[UNDER_A_NODE] totals
    cdef int32_t[UNDER_A_NODE + FLOAT_LANES] slots
    cdef float[UNDER_A_NODE] gaps
    cdef Py_ssize_t first, at, v, leaf, kept, count = 0, found = 0, pairs = walk.shape.pairs
    cdef const int32_t* words = walk.leaves.words + node * pairs * UNDER_A_NODE
    cdef floats limit = splatf(walk.limit)
    cdef float best = -1
    for v from 0 <= v < PANEL by FLOAT_LANES:
        count += list_lanes(listed + count, lanes_at_most(loadf(box_gaps + v), limit), v)
    for at in range(count):
        for v from 0 <= v < PANEL by FLOAT_LANES:
            storei(totals + listed[at] * PANEL + v, splati(0))
    first = 0
    while count and first < pairs:
        kept, walk.scanned = 0, walk.scanned + count
        for at in range(count):
            leaf = listed[kept] = listed[at]
            if first + STAGE <= pairs:
                kept += add_stage(
                    walk.sketch + HEAD + first, words + (leaf * pairs + first) * PANEL, STAGE,
                    totals + leaf * PANEL, limit,
                )
            else:
                kept += add_stage(
                    walk.sketch + HEAD + first, words + (leaf * pairs + first) * PANEL,
                    pairs - first, totals + leaf * PANEL, limit,
                )
        count, first = kept, first + STAGE
    for at in range(count):
        for v from listed[at] * PANEL <= v < (listed[at] + 1) * PANEL by FLOAT_LANES:
            found += list_lanes(
                slots + found, lanes_at_most(to_floats(loadi(totals + v)), limit),
                node * UNDER_A_NODE + v,
            )
    while found and slots[found - 1] >= walk.shape.n:
        found -= 1
    if not found:
        return
    for at in range(found):
        gaps[at] = totals[slots[at] & UNDER_A_NODE - 1]
    if found > 2 * walk.wanted:  # the likeliest go first, and may put the others out of reach
        best = holding(gaps, found, walk.wanted)
        judge_rows(walk, slots, gaps, found, -1, best)
    judge_rows(walk, slots, gaps, found, best, LONGEST_GAP)


cdef void visit(Walk* walk, Py_ssize_t level, Py_ssize_t node) noexcept nogil:
    cdef float[PANEL] gaps
    cdef float least
    cdef Py_ssize_t lane, v
    box_gaps(walk, level, node, gaps)
    if level == 0:
        visit_leaves(walk, node, gaps)
        return
    while (least := least_gap(gaps)) <= walk.limit:
        lane = lowest_bit(within(gaps, least))
        for v from 0 <= v < PANEL by FLOAT_LANES:
            storef(gaps + v, loadf(gaps + v) + loadf(HIDE + PANEL - lane + v))
        visit(walk, level - 1, node * PANEL + lane)


cdef Walk* new_walk(
    object tree, tuple rows, tuple queries, str metric, Py_ssize_t places, list memory
) except NULL:
    frame, error, order, leaves, boxes = tree
    (Y, row_steps, row_least), (X, query_steps, query_least) = rows, queries
    cdef Walk* walk = <Walk*>allocate(memory, sizeof(Walk))
    cdef Py_ssize_t pairs = leaves.shape[1], d = Y.shape[1]
    memset(walk, 0, sizeof(Walk))
    walk.shape = tree_shape(len(order), pairs)
    walk.margins = no_centers(d, min(row_least, query_least), metric)
    walk.leaves.frame, walk.leaves.error = tree_frame(frame, d, pairs), error
    walk.leaves.row_share = 1
    walk.leaves.unit = walk.leaves.frame.radius / CODE_RADIUS * DOWN
    walk.leaves.words = int32s_of(leaves, walk.shape.children[0] * pairs * PANEL)
    walk.leaves.order = int32s_of(order, walk.shape.n)
    walk.boxes = int32s_of(boxes, walk.shape.nodes * walk.shape.node_size)
    walk.queries = new_batch(&walk.margins, X, query_steps, SCREEN_ROWS, memory)
    walk.rows = new_batch(&walk.margins, Y, row_steps, 0, memory)
    walk.judge = Judge(direct_in_tree, walk)
    places = min(places, CACHE_FLOATS // (2 * walk.margins.width))
    while 2 * walk.place_mask + 2 <= places:
        walk.place_mask = 2 * walk.place_mask + 1
    walk.packed32 = new_floats(memory, 2 * (walk.place_mask + 1) * walk.margins.width)
    walk.held = <int32_t*>new_floats(memory, walk.place_mask + 1)
    memset(walk.held, -1, (walk.place_mask + 1) * sizeof(int32_t))
    return walk


cdef Py_ssize_t home_of(Walk* walk) noexcept nogil:
    cdef float[PANEL] gaps
    cdef Py_ssize_t level, node = 0
    for level in range(walk.shape.levels - 1, -1, -1):
        box_gaps(walk, level, node, gaps)
        node = node * PANEL + lowest_bit(within(gaps, least_gap(gaps)))
    return node


cdef inline bint is_tired(const Walk* walk) noexcept nogil:
    return (walk.estimated + 8 * walk.queries.direct.calls) * (walk.margins.d + 16) > MAX_WORK


def search_tree(
    object tree,                   # a RowTree
    tuple rows,
    tuple queries,                 # of n rows
    str metric,
    cnp.ndarray numbers not None,  # in (m,) int32
    Py_ssize_t count,
    cnp.ndarray indices not None,  # out (n, max(count, 1)) int32
    cnp.ndarray values,            # out (n, count) float64, or None
):
    """Write the `count` nearest rows of the listed queries, and their direct divergences.

    Rows and queries are (values, steps, least prepared value). With a count of 0, `indices` gets a
    leaf near each query. Return the work: (queries, nodes, stages, rows opened, estimates, direct
    formulas). If that grows large, the later queries are left for another call.
    """
    cdef list memory = []
    cdef Py_ssize_t first, taken, r, done = 0, listed = len(numbers)
    cdef Walk* walk = new_walk(
        tree, rows, queries, metric, CACHE_SHARE * listed if count else 0, memory
    )
    cdef Py_ssize_t n = walk.queries.direct.rows.n, words = HEAD + walk.shape.pairs
    cdef const int32_t* asked = int32s_of(numbers, listed)
    cdef int32_t* out_indices = int32s_of(indices, n * max(count, 1))
    cdef double* out_values = doubles_of(values, n * count)
    cdef float* pad = new_sketch_pad(&walk.leaves.frame, memory)
    cdef int32_t* sketches = <int32_t*>new_floats(memory, SCREEN_ROWS * words)
    walk.heap, walk.wanted = <Entry*>allocate(memory, count * sizeof(Entry)), count
    with nogil:
        for first from 0 <= first < listed by SCREEN_ROWS:
            if is_tired(walk):
                break
            taken = min(listed - first, <Py_ssize_t>SCREEN_ROWS)
            open_rows(&walk.margins, walk.queries, asked + first, taken, listed - first)
            sketch_rows(&walk.leaves.frame, &walk.margins, walk.queries, taken, pad, sketches)
            for r in range(taken):
                if is_tired(walk):
                    break
                done += 1
                walk.number, walk.sketch = asked[first + r], sketches + r * words
                if not count:
                    out_indices[walk.number] = home_of(walk)
                    continue
                walk.own = walk.queries.packed32 + 2 * r * walk.margins.width
                walk.margin, walk.reach, walk.limit = walk.queries.margins[r], FAR, LONGEST_GAP
                clear(walk.heap, count)
                visit(walk, walk.shape.levels - 1, 0)
                drain(&walk.judge, walk.number, walk.heap, count, out_indices, out_values)
    return done, walk.boxed, walk.scanned, walk.opened, walk.estimated, walk.queries.direct.calls
