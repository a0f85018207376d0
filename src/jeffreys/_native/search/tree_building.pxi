# The steps that build a tree (tree.pxd): sketch the rows, sort them, and lay them out.

cimport numpy as cnp
from libc.stdint cimport INT16_MAX, INT16_MIN, int16_t, int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from jeffreys._native.common.arrays cimport allocate, int32s_of, new_floats
from jeffreys._native.search.estimates cimport Centers, OpenRows, new_batch, no_centers, open_rows
from jeffreys._native.search.sketches cimport (
    HEAD, PANEL, FrameView, error_of, new_sketch_pad, sketch_rows,
)
from jeffreys._native.search.tree cimport BOX_PAIRS, TreeShape, node_of, tree_frame, tree_shape
from jeffreys._native.simd.vectors cimport SCREEN_ROWS, prefetch

cdef enum:
    TREE_BATCH = 2 * SCREEN_ROWS
    VOTERS = 32  # a span is split along the code in which about this many of its rows vary most
    KEYS_AHEAD = 16


def sketch_for_tree(
    cnp.ndarray X not None,      # in (n, d), of any real type
    object steps,                # types.Steps
    double least,
    str metric,
    object frame,                # a Frame
    cnp.ndarray codes not None,  # out (n, pairs) int32
):
    """Write the rows' pairs of codes, and return the largest error of any row's."""
    cdef list memory = []
    cdef Py_ssize_t first, count, r, n = X.shape[0], pairs = codes.shape[1], words = HEAD + pairs
    cdef Centers margins = no_centers(X.shape[1], least, metric)
    cdef FrameView view = tree_frame(frame, margins.d, pairs)
    cdef OpenRows* batch = new_batch(&margins, X, steps, TREE_BATCH, memory)
    cdef float* pad = new_sketch_pad(&view, memory)
    cdef int32_t* made = <int32_t*>new_floats(memory, TREE_BATCH * words)
    cdef int32_t* out = int32s_of(codes, n * pairs)
    cdef int32_t[2 * TREE_BATCH] numbers
    cdef float error = 0
    with nogil:
        for first from 0 <= first < n by TREE_BATCH:
            count = min(n - first, <Py_ssize_t>TREE_BATCH)
            for r in range(2 * TREE_BATCH):
                numbers[r] = min(first + r, n - 1)
            open_rows(&margins, batch, numbers, count, 2 * TREE_BATCH)
            sketch_rows(&view, &margins, batch, count, pad, made)
            for r in range(count):
                memcpy(out + (first + r) * pairs, made + r * words + HEAD, 4 * pairs)
                error = max(error, error_of(made + r * words))
    return error


cdef struct Sorting:
    const int16_t* codes
    Py_ssize_t step, boxed  # codes in a row, and in a box
    int64_t* keys  # a code, above a row's number


cdef inline const int16_t* codes_of(const Sorting* sorting, int64_t key) noexcept nogil:
    return sorting.codes + <int32_t>key * sorting.step


cdef Py_ssize_t widest_code(const Sorting* sorting, int64_t* keys, Py_ssize_t n) noexcept nogil:
    cdef float[2 * BOX_PAIRS] sums, squares
    cdef const int16_t* origin = codes_of(sorting, keys[0])
    cdef const int16_t* codes
    cdef Py_ssize_t at, i, best = 0, voters = 0, step = max(n // VOTERS, 1)
    cdef float value
    for i in range(2 * BOX_PAIRS):
        sums[i] = squares[i] = 0
    for at from 0 <= at < n by step:
        codes, voters = codes_of(sorting, keys[at]), voters + 1
        for i in range(sorting.boxed):
            value = codes[i] - origin[i]
            sums[i], squares[i] = sums[i] + value, squares[i] + value * value
    for i in range(sorting.boxed):
        squares[i] = squares[i] * voters - sums[i] * sums[i]
        best = i if squares[i] > squares[best] else best
    return best


cdef void select(int64_t* keys, Py_ssize_t n, Py_ssize_t count) noexcept nogil:
    # Move the `count` least of distinct keys to the front. Drawn pivots suit sorted rows too.
    cdef uint64_t state = 1
    cdef Py_ssize_t at, below
    cdef int64_t pivot, key
    while 0 < count < n:
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        at = <Py_ssize_t>((state >> 32) * <uint64_t>n >> 32)
        pivot, keys[at], below = keys[at], keys[n - 1], 0
        for at in range(n - 1):
            key = keys[at]
            keys[at], keys[below] = keys[below], key
            below += key < pivot
        keys[n - 1], keys[below] = keys[below], pivot
        if count <= below:
            n = below
        else:
            keys, n, count = keys + below + 1, n - below - 1, count - below - 1


cdef Py_ssize_t halve(const Sorting* sorting, int64_t* keys, Py_ssize_t n) noexcept nogil:
    # The first part is whole subtrees of the largest size. Return its length.
    cdef Py_ssize_t at, unit = PANEL, code = widest_code(sorting, keys, n)
    while unit * PANEL < n:
        unit *= PANEL
    for at in range(n):
        prefetch(codes_of(sorting, keys[min(at + KEYS_AHEAD, n - 1)]) + code)
        keys[at] = codes_of(sorting, keys[at])[code] * (1LL << 32) + <int32_t>keys[at]
    select(keys, n, (n + unit) // (2 * unit) * unit)
    return (n + unit) // (2 * unit) * unit


cdef void sort_all(const Sorting* sorting, int64_t* keys, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t half
    while n > PANEL:
        half = halve(sorting, keys, n)
        sort_all(sorting, keys, half)
        keys, n = keys + half, n - half


def split_subtree(
    cnp.ndarray codes not None,  # in (n, pairs) int32
    cnp.ndarray order not None,  # in, out (m,) int32: the subtree's rows
    bint to_the_leaves,
):
    """Halve the rows of a subtree, in place. Return the first half's length, or 0 when done."""
    cdef list memory = []
    cdef Py_ssize_t at, half = 0, n = len(order), pairs = codes.shape[1]
    cdef int32_t* numbers = int32s_of(order, n)
    cdef Sorting sorting = Sorting(
        <const int16_t*>int32s_of(codes, len(codes) * pairs), 2 * pairs,
        2 * min(pairs, <Py_ssize_t>BOX_PAIRS), <int64_t*>allocate(memory, n * sizeof(int64_t)),
    )
    with nogil:
        for at in range(n):
            sorting.keys[at] = numbers[at]
        if to_the_leaves or n <= PANEL:
            sort_all(&sorting, sorting.keys, n)
        else:
            half = halve(&sorting, sorting.keys, n)
        for at in range(n):
            numbers[at] = <int32_t>sorting.keys[at]
    return half


def fill_leaves(
    cnp.ndarray codes not None,   # in (n, pairs) int32
    cnp.ndarray order not None,   # in (m,) int32
    cnp.ndarray leaves not None,  # out (ceil(m / PANEL), pairs, PANEL) int32
):
    """Write the codes of the listed rows as leaves (pairs, PANEL). The last row pads the last."""
    cdef Py_ssize_t slot, i, n = len(order), pairs = codes.shape[1]
    cdef Py_ssize_t slots = tree_shape(n, pairs).children[0] * PANEL
    cdef const int32_t* given = int32s_of(codes, len(codes) * pairs)
    cdef const int32_t* numbers = int32s_of(order, n)
    cdef int32_t* out = int32s_of(leaves, slots * pairs)
    cdef const int32_t* row
    with nogil:
        for slot in range(slots):
            for i from 0 <= i < pairs by 16:
                prefetch(given + numbers[min(slot + KEYS_AHEAD, n - 1)] * pairs + i)
            row = given + numbers[min(slot, n - 1)] * pairs
            for i in range(pairs):
                out[(slot // PANEL * pairs + i) * PANEL + slot % PANEL] = row[i]


cdef inline void enclose(
    const int32_t* least, const int32_t* greatest, int32_t* box
) noexcept nogil:
    # Write the range of PANEL pairs of ranges to one lane of a node.
    cdef int16_t[2 * PANEL] lows, highs
    cdef int16_t[2] low = [INT16_MAX, INT16_MAX]
    cdef int16_t[2] high = [INT16_MIN, INT16_MIN]
    cdef Py_ssize_t lane, i
    memcpy(lows, least, sizeof(lows))
    memcpy(highs, greatest, sizeof(highs))
    for lane in range(PANEL):
        for i in range(2):
            low[i], high[i] = min(low[i], lows[2 * lane + i]), max(high[i], highs[2 * lane + i])
    memcpy(box, low, sizeof(int32_t))
    memcpy(box + PANEL, high, sizeof(int32_t))


def boxes_around(
    cnp.ndarray leaves not None,  # in (ceil(n / PANEL), pairs, PANEL) int32
    Py_ssize_t n,
):
    """Return the nodes above the leaves of n rows. The last child pads a node."""
    cdef TreeShape shape = tree_shape(n, leaves.shape[1])
    cdef cnp.npy_intp size = shape.nodes * shape.node_size
    result = cnp.PyArray_EMPTY(1, &size, cnp.NPY_INT32, 0)
    cdef int32_t* boxes = int32s_of(result, size)
    cdef const int32_t* codes = int32s_of(leaves, shape.children[0] * shape.pairs * PANEL)
    cdef const int32_t* inner
    cdef int32_t* box
    cdef Py_ssize_t level, slot, child, i
    with nogil:
        for level in range(shape.levels):
            for slot in range((shape.children[level] + PANEL - 1) // PANEL * PANEL):
                child = min(slot, shape.children[level] - 1)
                box = <int32_t*>node_of(&shape, boxes, level, slot // PANEL) + slot % PANEL
                for i in range(shape.box_pairs):
                    if level:
                        inner = node_of(&shape, boxes, level - 1, child) + 2 * i * PANEL
                    else:
                        inner = codes + (child * shape.pairs + i) * PANEL
                    enclose(inner, inner + PANEL if level else inner, box + 2 * i * PANEL)
    return result
