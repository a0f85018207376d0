# The bisecting tree: 2-means on packed float32 rows, and the descent of any row to a leaf.
#
# A node's center is the mean of its packed rows, so it needs no solver. For J, that pairs the mean
# with the mean log. Where the cross term has only the center's logs, they are those of the mean.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport (
    allocate, data_of, doubles_of, floats_of, int32s_of, new_floats,
)
from jeffreys._native.common.math cimport rough_log2
from jeffreys._native.divergences.dispatch cimport Formula, specialize
from jeffreys._native.divergences.traits cimport LOGS_BOTH_WAYS, ROOT_PRODUCT
from jeffreys._native.search.estimates cimport (
    Centers, OpenRows, add_bins, estimate, new_batch, no_centers, open_rows,
)
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, lane_sumf, loadf, maddf, prefetch, splatf, storef,
)

cdef enum:
    SPLIT_PASSES = 3  # of 2-means, before the one that settles the sides
    TRIAL_ROWS = 256  # about the most on which those passes run
    AHEAD_OF_NODE = 2  # rows that are fetched before they are needed
    DESCENDING = 16  # rows that go down together

cdef double LIGHTEST = 2.0 ** -40  # of a node's heaviest row; less would make subnormal products
cdef double TRIAL_SHARE = 1.0 / 32  # of a node's loss. If a few rows gain less, they were too few
cdef double PEELED_SHARE = 0.125  # of a node's loss. To peel off less could make a long chain

cdef struct Node:
    const Centers* margins
    const float* packed  # of all the rows
    const double* all_weights
    # The rest is by place in the node.
    Py_ssize_t n
    int32_t* rows
    float* losses  # the estimates to the node's center, and at last to a child's
    float* weights  # over the heaviest
    float* costs  # the estimates to the chosen sides
    uint8_t* sides
    float* pair  # the centers of both sides
    float* sums  # and their sums
    double[2] totals  # and weights
    double heaviest


cdef Node new_node(
    const Centers* margins, cnp.ndarray packed, cnp.ndarray weights, cnp.ndarray spans, list memory
):
    # With room for the longest of the spans.
    cdef Py_ssize_t j, most = 0, n = len(packed)
    cdef const int32_t* span = int32s_of(spans, 2 * len(spans))
    for j in range(len(spans)):
        most = max(most, span[2 * j + 1] - span[2 * j])
    cdef Node node
    memset(&node, 0, sizeof(Node))
    node.margins, node.packed = margins, floats_of(packed, 2 * n * margins.width)
    node.all_weights, node.sides = doubles_of(weights, n), <uint8_t*>allocate(memory, most)
    node.weights, node.costs = new_floats(memory, most), new_floats(memory, most)
    node.sums = new_floats(memory, 4 * margins.width)
    return node


cdef void enter_node(Node* node, const int32_t* span, int32_t* order, float* losses) noexcept nogil:
    cdef Py_ssize_t at
    node.n, node.rows, node.losses = span[1] - span[0], order + span[0], losses + span[0]
    node.heaviest = 0
    for at in range(node.n):
        node.heaviest = max(node.heaviest, node.all_weights[node.rows[at]])
    for at in range(node.n):
        node.weights[at] = <float>max(node.all_weights[node.rows[at]] / node.heaviest, LIGHTEST)


cdef inline void estimate_pair_by(
    const float* x, const float* pair, Py_ssize_t width, float* out, Formula formula
) noexcept nogil:
    cdef Py_ssize_t i
    cdef floats left = splatf(0), right = splatf(0)
    for i from 0 <= i < width by FLOAT_LANES:
        left = add_bins(x + i, pair + i, width, left, formula)
        right = add_bins(x + i, pair + 2 * width + i, width, right, formula)
    out[0], out[1] = lane_sumf(left), lane_sumf(right)


cdef inline void estimate_pair(
    const Centers* margins, const float* x, const float* pair, float* out
) noexcept nogil:
    specialize(margins.formula, estimate_pair_by, x, pair, margins.width, out)
    out[0], out[1] = out[0] * <float>margins.traits.worth, out[1] * <float>margins.traits.worth


cdef inline float estimate_one(
    const Centers* margins, const float* x, const float* c
) noexcept nogil:
    return estimate(margins, x, c) * <float>margins.traits.worth


cdef inline const float* row_at(const Node* node, Py_ssize_t at) noexcept nogil:
    return node.packed + 2 * node.margins.width * node.rows[at]


cdef inline void add_to_side(Node* node, Py_ssize_t at) noexcept nogil:
    cdef Py_ssize_t i, size = 2 * node.margins.width
    cdef const float* x = row_at(node, at)
    cdef float weight = node.weights[at]
    cdef float* sums = node.sums + node.sides[at] * size
    node.totals[node.sides[at]] += weight
    for i from 0 <= i < size by FLOAT_LANES:
        storef(sums + i, maddf(loadf(x + i), weight, loadf(sums + i)))


cdef inline void take_mean(
    const Centers* margins, const float* sums, double total, float* center
) noexcept nogil:
    cdef Py_ssize_t i, width = margins.width
    for i from 0 <= i < 2 * width by FLOAT_LANES:
        storef(center + i, loadf(sums + i) * <float>(1 / total))
    if margins.traits.cross_term not in (LOGS_BOTH_WAYS, ROOT_PRODUCT):
        for i from 0 <= i < width by FLOAT_LANES:
            storef(center + width + i, rough_log2(loadf(center + i)))


cdef double two_means(Node* node, Py_ssize_t stride) noexcept nogil:
    # Go on from the sides of rows a stride apart. Return the gain, or -inf if a side is empty.
    cdef const Centers* margins = node.margins
    cdef Py_ssize_t at, i, step, side, size = 2 * margins.width
    cdef const float* later
    cdef float[2] both, per_weight
    cdef float share, other
    cdef double gain = 0
    for step in range(SPLIT_PASSES + 1):
        memset(node.sums, 0, 2 * size * sizeof(float))
        node.totals[0] = node.totals[1] = 0
        for at from 0 <= at < node.n by stride:
            if step:
                estimate_pair(margins, row_at(node, at), node.pair, both)
                # Hartigan's rule, or the rows of a small node would all stay where they began.
                side = node.sides[at]
                share = min(node.weights[at] * per_weight[side], <float>0.5)
                other = min(node.weights[at] * per_weight[1 - side], <float>0.5)
                node.sides[at] ^= both[1 - side] * (1 - share) < both[side] * (1 + other)
            add_to_side(node, at)
        if not (node.totals[0] and node.totals[1]):
            if not step:
                return -INFINITY
            break
        for side in range(2):
            take_mean(
                margins, node.sums + side * size, node.totals[side], node.pair + side * size
            )
            per_weight[side] = <float>(1 / node.totals[side])
    side = 0
    for at in range(node.n):
        later = row_at(node, min(at + AHEAD_OF_NODE, node.n - 1))
        for i from 0 <= i < size by 16:
            prefetch(later + i)
        estimate_pair(margins, row_at(node, at), node.pair, both)
        node.sides[at] = both[1] < both[0]
        node.costs[at] = both[node.sides[at]]
        side += node.sides[at]
        gain += node.weights[at] * (node.losses[at] - node.costs[at])
    return gain if 0 < side < node.n else -INFINITY


cdef double from_random_halves(Node* node, const uint8_t* coins, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t at
    for at in range((node.n + stride - 1) // stride):
        node.sides[at * stride] = (coins[at // 2] ^ at) & 1
    return two_means(node, stride)


cdef double split_node(Node* node, const uint8_t* coins) noexcept nogil:
    # The better of a split from random halves, and one that peels off the rows near the farthest.
    cdef Py_ssize_t at, far = 0, stride = max(node.n // TRIAL_ROWS, 1)
    cdef double gain, loss = 0, peeled = 0
    if node.n < 2:
        return 0
    for at in range(node.n):
        loss += node.weights[at] * node.losses[at]
        if node.losses[at] > node.losses[far]:
            far = at
    gain = from_random_halves(node, coins, stride)
    if stride > 1 and gain < TRIAL_SHARE * loss:
        gain = from_random_halves(node, coins, 1)
    for at in range(node.n):
        peeled += node.weights[at] * gain_from(node, at, far)
    if peeled > gain and (peeled > PEELED_SHARE * loss or gain == -INFINITY):
        for at in range(node.n):
            node.sides[at] = gain_from(node, at, far) > 0
        gain = two_means(node, 1)
    # What a peel would gain is still to be had below any other split.
    return 0 if gain == -INFINITY else max(gain, peeled)


cdef inline float gain_from(const Node* node, Py_ssize_t at, Py_ssize_t seed) noexcept nogil:
    # A row that is much nearer to the center than the seed is has nothing to gain.
    if 4 * node.losses[at] < node.losses[seed]:
        return 0
    cdef float cost = estimate_one(node.margins, row_at(node, at), row_at(node, seed))
    return max(node.losses[at] - cost, <float>0)


cdef Py_ssize_t part_sides(Node* node) noexcept nogil:
    # Put the first side's rows first, with their new losses. Return how many they are.
    cdef Py_ssize_t at, left = 0, right = 0
    cdef int32_t* spare = <int32_t*>node.weights
    for at in range(node.n):
        if node.sides[at]:
            spare[right], node.costs[right] = node.rows[at], node.costs[at]
            right += 1
        else:
            node.rows[left], node.losses[left] = node.rows[at], node.costs[at]
            left += 1
    memcpy(node.rows + left, spare, right * sizeof(int32_t))
    memcpy(node.losses + left, node.costs, right * sizeof(float))
    return left


def pack_rows(
    cnp.ndarray X not None,    # in (n, d), of any real type
    object steps,              # types.Steps
    double least,
    str metric,
    cnp.ndarray out not None,  # out (n, 2, d padded to ROW_MULTIPLE) float32
):
    """Write the prepared rows and their log2 (or roots). No value is below `least`."""
    cdef Centers margins = no_centers(X.shape[1], least, metric)
    cdef list memory = []
    cdef OpenRows* batch = new_batch(&margins, X, steps, 0, memory)
    cdef Py_ssize_t first, r, n = X.shape[0]
    cdef float* packed = floats_of(out, 2 * n * margins.width)
    cdef int32_t[2 * DESCENDING] numbers
    with nogil:
        for first from 0 <= first < n by DESCENDING:
            for r in range(2 * DESCENDING):
                numbers[r] = first + r
            batch.packed32 = packed + 2 * first * margins.width
            open_rows(&margins, batch, numbers, min(n - first, <Py_ssize_t>DESCENDING), n - first)


def split_nodes(
    cnp.ndarray packed not None,   # in (n, 2, width) float32
    cnp.ndarray weights not None,  # in (n,) float64, positive
    str metric,
    cnp.ndarray coins not None,    # in (n,) uint8
    cnp.ndarray spans not None,    # in (m, 2) int32
    cnp.ndarray order not None,    # in, out (n,) int32
    cnp.ndarray losses not None,   # in, out (n,) float32
    cnp.ndarray pairs not None,    # out (m, 2, 2, width) float32
    cnp.ndarray middles not None,  # out (m,) int32
    cnp.ndarray gains not None,    # out (m,) float64
):
    """Split each node, a span of `order`, at a middle. Write its children's centers and the gain.

    `losses` goes with `order`. It has the estimates to the nodes' centers, and gets those to their
    children's. A node whose gain is 0 stays whole.
    """
    cdef Centers margins = no_centers(packed.shape[2], 0, metric)
    cdef list memory = []
    cdef Node node = new_node(&margins, packed, weights, spans, memory)
    cdef Py_ssize_t j, n = len(packed), m = len(spans), size = 2 * margins.width
    cdef const int32_t* span = int32s_of(spans, 2 * m)
    cdef const uint8_t* tosses = <uint8_t*>data_of(coins, cnp.NPY_UINT8, n)
    cdef int32_t* rows = int32s_of(order, n)
    cdef float* estimates = floats_of(losses, n)
    cdef float* centers = floats_of(pairs, 2 * m * size)
    cdef int32_t* cuts = int32s_of(middles, m)
    cdef double* gain = doubles_of(gains, m)
    with nogil:
        for j in range(m):
            enter_node(&node, span + 2 * j, rows, estimates)
            node.pair = centers + 2 * j * size
            gain[j] = split_node(&node, tosses + span[2 * j]) * node.heaviest
            cuts[j] = span[2 * j] + (part_sides(&node) if gain[j] else 0)


def node_losses(
    cnp.ndarray packed not None,   # in (n, 2, width) float32
    cnp.ndarray weights not None,  # in (n,) float64, positive
    str metric,
    cnp.ndarray spans not None,    # in (m, 2) int32
    cnp.ndarray order not None,    # in (n,) int32
    cnp.ndarray losses not None,   # out (n,) float32
):
    """Write the estimates from the rows of each node, a span of `order`, to its center."""
    cdef Centers margins = no_centers(packed.shape[2], 0, metric)
    cdef list memory = []
    cdef Node node = new_node(&margins, packed, weights, spans, memory)
    cdef Py_ssize_t j, at, n = len(packed), m = len(spans), size = 2 * margins.width
    cdef const int32_t* span = int32s_of(spans, 2 * m)
    cdef int32_t* rows = int32s_of(order, n)
    cdef float* estimates = floats_of(losses, n)
    with nogil:
        for j in range(m):
            enter_node(&node, span + 2 * j, rows, estimates)
            memset(node.sums, 0, size * sizeof(float))
            memset(node.sides, 0, node.n)
            node.totals[0] = 0
            for at in range(node.n):
                add_to_side(&node, at)
            take_mean(&margins, node.sums, node.totals[0], node.sums)
            for at in range(node.n):
                node.losses[at] = estimate_one(&margins, row_at(&node, at), node.sums)


def descend(
    cnp.ndarray X not None,         # in (n, d), of any real type
    object steps,                   # types.Steps
    double least,
    str metric,
    cnp.ndarray pairs not None,     # in (m, 2, 2, d padded to ROW_MULTIPLE) float32
    cnp.ndarray children not None,  # in (m, 2) int32: a later node, or ~leaf
    cnp.ndarray leaves not None,    # out (n,) int32
    cnp.ndarray losses not None,    # out (n,) float64
):
    """Take each row from node 0 to the nearer child, down to a leaf. Write its estimate to that."""
    cdef Centers margins = no_centers(X.shape[1], least, metric)
    cdef list memory = []
    cdef OpenRows* batch = new_batch(&margins, X, steps, DESCENDING, memory)
    cdef Py_ssize_t first, count, kept, at, r, side, n = X.shape[0], width = margins.width
    cdef const float* centers = floats_of(pairs, 4 * len(children) * width)
    cdef const int32_t* child = int32s_of(children, 2 * len(children))
    cdef int32_t* nodes = int32s_of(leaves, n)
    cdef double* out = doubles_of(losses, n)
    cdef int32_t[2 * DESCENDING] numbers
    cdef int32_t[DESCENDING] going
    cdef float[DESCENDING][2] both
    with nogil:
        for first from 0 <= first < n by DESCENDING:
            count = min(n - first, <Py_ssize_t>DESCENDING)
            for r in range(2 * DESCENDING):
                numbers[r] = first + r
            open_rows(&margins, batch, numbers, count, n - first)
            for r in range(count):
                going[r], nodes[first + r] = r, 0
            while count:
                for at in range(count):
                    r = going[at]
                    estimate_pair(
                        &margins, batch.packed32 + 2 * r * width,
                        centers + 4 * width * nodes[first + r], both[at],
                    )
                kept = 0
                for at in range(count):
                    r, side = going[at], both[at][1] < both[at][0]
                    out[first + r] = max(both[at][side], <float>0)
                    nodes[first + r] = child[2 * nodes[first + r] + side]
                    going[kept] = r
                    kept += nodes[first + r] >= 0
                count = kept
        for r in range(n):
            nodes[r] = ~nodes[r]
