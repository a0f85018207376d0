# The bisecting tree: 2-means on packed float32 rows.
#
# A node's center is the mean of its packed rows, so it needs no solver. For J, that pairs the mean
# with the mean log. Where the cross term has only the center's logs, they are those of the mean.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport (
    allocate, data_of, doubles_of, floats_of, int32s_of, new_floats, take_floats,
)
from jeffreys._native.common.math cimport rough_log2
from jeffreys._native.common.rows cimport RowReader
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, specialize
from jeffreys._native.divergences.traits cimport LOGS_BOTH_WAYS, ROOT_PRODUCT
from jeffreys._native.search.estimates cimport (
    Centers, OpenRows, add_bins, estimate, no_centers, open_rows, row_nanoseconds, rows_for,
    take_batch,
)
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, lane_sumf, loadf, maddf, prefetch, splatf, storef,
)

cdef enum:
    SPLIT_PASSES = 3  # of 2-means, before the one that settles the sides
    TRIAL_ROWS = 256  # about the most on which those passes run
    AHEAD_OF_NODE = 2  # rows that are fetched before they are needed
    PIECE_ROWS = 128  # of a large node, that one thread settles: some microseconds of work
    PACKED_TOGETHER = 16  # rows, whose latencies overlap

cdef double LIGHTEST = 2.0 ** -40  # of a node's heaviest row; less would make subnormal products
cdef double TRIAL_SHARE = 1.0 / 32  # of a node's loss. If a few rows gain less, they were too few
cdef double PEELED_SHARE = 0.125  # of a node's loss. To peel off less could make a long chain

cdef struct Node:
    const Centers* margins
    const float* packed  # of all the rows
    Py_ssize_t n
    # By place in the node.
    int32_t* rows
    float* losses  # the estimates to the node's center, and at last to a child's
    float* weights  # over the heaviest
    float* costs  # the estimates to the chosen sides
    float* peels  # what each row would gain from a center at the farthest one
    uint8_t* sides
    const uint8_t* coins
    # Of both sides.
    float* pair  # the centers
    float* sums
    double[2] totals  # the weights
    double heaviest
    Py_ssize_t farthest  # the place of the row with the greatest loss
    bint has_pair  # the trial has found two centers

cdef struct SplitJob:
    Node* nodes
    const double* weights  # of all the rows
    double* gains
    int32_t* middles
    # The rows of the large nodes, in pieces.
    Py_ssize_t* piece_nodes
    Py_ssize_t* piece_starts

cdef struct PackJob:
    Centers margins
    RowReader rows
    float* packed


cdef Node* new_nodes(
    const Centers* margins, cnp.ndarray packed, cnp.ndarray spans, cnp.ndarray order,
    cnp.ndarray losses, list memory,
) except NULL:
    cdef Py_ssize_t j, first, n = len(packed), m = len(spans)
    cdef const int32_t* span = int32s_of(spans, 2 * m)
    cdef const float* all_packed = floats_of(packed, 2 * n * margins.width)
    cdef int32_t* all_rows = int32s_of(order, n)
    cdef float* all_losses = floats_of(losses, n)
    cdef float* space = new_floats(memory, 3 * n)
    cdef uint8_t* sides = <uint8_t*>allocate(memory, n)
    cdef Node* nodes = <Node*>allocate(memory, m * sizeof(Node))
    for j in range(m):
        first = span[2 * j]
        nodes[j].margins = margins
        nodes[j].packed = all_packed
        nodes[j].n = span[2 * j + 1] - first
        nodes[j].rows = all_rows + first
        nodes[j].losses = all_losses + first
        nodes[j].weights = space + first
        nodes[j].costs = space + n + first
        nodes[j].peels = space + 2 * n + first
        nodes[j].sides = sides + first
    return nodes


cdef bint lend_sums(Node* node, Scratch* scratch) noexcept nogil:
    # Give the node this thread's room for sums. Return False for want of memory.
    if not scratch.state:
        scratch.state = take_floats(&scratch.arena, 4 * node.margins.width)
    node.sums = <float*>scratch.state
    return not scratch.arena.failed


cdef void weigh_rows(Node* node, const double* weights) noexcept nogil:
    cdef Py_ssize_t at
    cdef double heaviest = 0
    for at in range(node.n):
        heaviest = max(heaviest, weights[node.rows[at]])
    for at in range(node.n):
        node.weights[at] = <float>max(weights[node.rows[at]] / heaviest, LIGHTEST)
    node.heaviest = heaviest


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


cdef void two_means(Node* node, Py_ssize_t stride) noexcept nogil:
    # Go on from the sides of rows a stride apart, to a pair of centers.
    cdef const Centers* margins = node.margins
    cdef Py_ssize_t at, step, side, size = 2 * margins.width
    cdef float[2] both, per_weight
    cdef float share, other
    node.has_pair = False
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
            return
        node.has_pair = True
        for side in range(2):
            take_mean(
                margins, node.sums + side * size, node.totals[side], node.pair + side * size
            )
            per_weight[side] = <float>(1 / node.totals[side])


cdef void from_random_halves(Node* node, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t at
    for at in range((node.n + stride - 1) // stride):
        node.sides[at * stride] = (node.coins[at // 2] ^ at) & 1
    two_means(node, stride)


cdef void settle_rows(const Node* node, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    # Give each of these rows its nearer side, and its gain from a peel.
    cdef Py_ssize_t at, i
    cdef const float* later
    cdef float[2] both
    for at in range(first, last):
        later = row_at(node, min(at + AHEAD_OF_NODE, last - 1))
        for i from 0 <= i < 2 * node.margins.width by 16:
            prefetch(later + i)
        if node.has_pair:
            estimate_pair(node.margins, row_at(node, at), node.pair, both)
            node.sides[at] = both[1] < both[0]
            node.costs[at] = both[node.sides[at]]
        node.peels[at] = gain_from(node, at, node.farthest)


cdef double gain_of_sides(const Node* node) noexcept nogil:
    # Return -inf if a side is empty.
    cdef Py_ssize_t at, second = 0
    cdef double gain = 0
    if not node.has_pair:
        return -INFINITY
    for at in range(node.n):
        second += node.sides[at]
        gain += node.weights[at] * (node.losses[at] - node.costs[at])
    return gain if 0 < second < node.n else -INFINITY


cdef inline Py_ssize_t trial_stride(const Node* node) noexcept nogil:
    return max(node.n // TRIAL_ROWS, 1)


cdef double best_split(Node* node) noexcept nogil:
    # The better of the trial's split, and one that peels off the rows near the farthest.
    cdef Py_ssize_t at
    cdef double gain = gain_of_sides(node), loss = 0, peeled = 0
    for at in range(node.n):
        loss += node.weights[at] * node.losses[at]
        peeled += node.weights[at] * node.peels[at]
    if trial_stride(node) > 1 and gain < TRIAL_SHARE * loss:
        from_random_halves(node, 1)
        settle_rows(node, 0, node.n)
        gain = gain_of_sides(node)
    if peeled > gain and (peeled > PEELED_SHARE * loss or gain == -INFINITY):
        for at in range(node.n):
            node.sides[at] = node.peels[at] > 0
        two_means(node, 1)
        settle_rows(node, 0, node.n)
        gain = gain_of_sides(node)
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


# A round of splits has three loops: the trials, the rows of the large nodes, and their decisions.
# A small node takes all three steps in the first, while its rows are in the cache.


cdef inline bint is_large(const Node* node) noexcept nogil:
    return trial_stride(node) > 1


cdef void decide(SplitJob* job, Py_ssize_t j) noexcept nogil:
    cdef Node* node = job.nodes + j
    job.gains[j] = best_split(node) * node.heaviest
    if job.gains[j]:
        job.middles[j] += part_sides(node)


cdef void try_some_nodes(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef SplitJob* job = <SplitJob*>context
    cdef Py_ssize_t j, at, farthest
    cdef Node* node
    for j in range(first, last):
        node = job.nodes + j
        if not lend_sums(node, scratch):
            return
        weigh_rows(node, job.weights)
        farthest = 0
        for at in range(node.n):
            if node.losses[at] > node.losses[farthest]:
                farthest = at
        node.farthest = farthest
        from_random_halves(node, trial_stride(node))
        if not is_large(node):
            settle_rows(node, 0, node.n)
            decide(job, j)


cdef void settle_some_pieces(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const SplitJob* job = <SplitJob*>context
    cdef Py_ssize_t piece, start
    cdef const Node* node
    for piece in range(first, last):
        node = job.nodes + job.piece_nodes[piece]
        start = job.piece_starts[piece]
        settle_rows(node, start, min(start + PIECE_ROWS, node.n))


cdef void decide_some_nodes(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef SplitJob* job = <SplitJob*>context
    cdef Py_ssize_t j
    for j in range(first, last):
        if is_large(job.nodes + j) and lend_sums(job.nodes + j, scratch):
            decide(job, j)


cdef void measure_some_nodes(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef SplitJob* job = <SplitJob*>context
    cdef Py_ssize_t j, at
    cdef Node* node
    for j in range(first, last):
        node = job.nodes + j
        if not lend_sums(node, scratch):
            return
        weigh_rows(node, job.weights)
        memset(node.sums, 0, 2 * node.margins.width * sizeof(float))
        memset(node.sides, 0, node.n)
        node.totals[0] = 0
        for at in range(node.n):
            add_to_side(node, at)
        take_mean(node.margins, node.sums, node.totals[0], node.sums)
        for at in range(node.n):
            node.losses[at] = estimate_one(node.margins, row_at(node, at), node.sums)


cdef void pack_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const PackJob* job = <PackJob*>context
    cdef int32_t[2 * PACKED_TOGETHER] numbers
    cdef Py_ssize_t row, r, count
    if not scratch.state:
        scratch.state = take_batch(&job.margins, &job.rows, 0, &scratch.arena)
    if scratch.arena.failed:
        return
    cdef OpenRows* batch = <OpenRows*>scratch.state
    for row from first <= row < last by PACKED_TOGETHER:
        for r in range(2 * PACKED_TOGETHER):
            numbers[r] = row + r
        count = min(last - row, <Py_ssize_t>PACKED_TOGETHER)
        batch.packed32 = job.packed + 2 * row * job.margins.width
        open_rows(&job.margins, batch, numbers, count, last - row)


def pack_rows(
    cnp.ndarray X not None,    # in (n, d), of any real type
    object steps,              # types.Steps
    double least,
    str metric,
    cnp.ndarray out not None,  # out (n, 2, d padded to ROW_MULTIPLE) float32
):
    """Write the prepared rows and their log2 (or roots). No value is below `least`."""
    cdef PackJob job
    job.margins = no_centers(X.shape[1], least, metric)
    job.rows = rows_for(&job.margins, X, steps)
    job.packed = floats_of(out, 2 * job.rows.n * job.margins.width)
    in_parallel(pack_some_rows, &job, job.rows.n, 20 + job.rows.d, PACKED_TOGETHER)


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
    cdef Py_ssize_t j, start, n = len(packed), m = len(spans), pieces = 0, tried = 0
    cdef const int32_t* span = int32s_of(spans, 2 * m)
    cdef const uint8_t* tosses = <uint8_t*>data_of(coins, cnp.NPY_UINT8, n)
    cdef float* centers = floats_of(pairs, 4 * m * margins.width)
    cdef Py_ssize_t piece_bytes = (n // PIECE_ROWS + m) * sizeof(Py_ssize_t)
    cdef SplitJob job = SplitJob(
        new_nodes(&margins, packed, spans, order, losses, memory), doubles_of(weights, n),
        doubles_of(gains, m), int32s_of(middles, m), <Py_ssize_t*>allocate(memory, piece_bytes),
        <Py_ssize_t*>allocate(memory, piece_bytes),
    )
    for j in range(m):
        job.nodes[j].coins = tosses + span[2 * j]
        job.nodes[j].pair = centers + 4 * j * margins.width
        job.middles[j] = span[2 * j]
        tried += job.nodes[j].n // trial_stride(job.nodes + j)
        if is_large(job.nodes + j):
            for start from 0 <= start < job.nodes[j].n by PIECE_ROWS:
                job.piece_nodes[pieces] = j
                job.piece_starts[pieces] = start
                pieces += 1
    cdef double row_cost = row_nanoseconds(&margins, 3, 1)
    cdef double rows_per_node = <double>tried / max(m, 1)
    in_parallel(try_some_nodes, &job, m, (SPLIT_PASSES + 2) * row_cost * rows_per_node, 1)
    if pieces:
        in_parallel(settle_some_pieces, &job, pieces, row_cost * PIECE_ROWS, 1)
        in_parallel(decide_some_nodes, &job, m, 10.0 * pieces * PIECE_ROWS / m, 1)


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
    cdef Py_ssize_t n = len(packed), m = len(spans)
    cdef SplitJob job
    job.nodes = new_nodes(&margins, packed, spans, order, losses, memory)
    job.weights = doubles_of(weights, n)
    in_parallel(measure_some_nodes, &job, m, row_nanoseconds(&margins, 3, 1) * n / max(m, 1), 1)
