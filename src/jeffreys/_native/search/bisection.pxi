# The split of a node of the bisecting tree, by 2-means on packed float32 rows.
#
# A node's center is the mean of its packed rows, so it needs no solver. For J, that pairs the mean
# with the mean log. Where the cross term has only the center's logs, they are those of the mean.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport floats_of
from jeffreys._native.common.math cimport rough_log2
from jeffreys._native.common.random cimport uniform_at
from jeffreys._native.common.rows cimport RowReader
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, specialize
from jeffreys._native.divergences.traits cimport LOGS_BOTH_WAYS, ROOT_PRODUCT
from jeffreys._native.search.estimates cimport (
    Centers, OpenRows, add_bins, estimate, no_centers, open_rows, rows_for, take_batch,
)
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, lane_sumf, loadf, maddf, prefetch, splatf, storef,
)

cdef enum:
    SPLIT_PASSES = 3  # of 2-means, before the one that settles the sides
    TRIAL_ROWS = 256  # about the most on which those passes run
    AHEAD_OF_NODE = 2  # rows that are fetched before they are needed
    PACKED_TOGETHER = 16  # rows, whose latencies overlap

cdef double LIGHTEST = 2.0 ** -40  # of a node's heaviest row; less would make subnormal products
cdef double TRIAL_SHARE = 1.0 / 32  # of a node's loss. If a few rows gain less, they were too few
cdef double PEELED_SHARE = 0.125  # of a node's loss. To peel off less could make a long chain

cdef struct Node:
    const Centers* margins
    const float* packed  # of all the rows
    Py_ssize_t n
    uint64_t seed
    # By place in the node.
    int32_t* rows
    float* losses  # the estimates to the node's center, and at last to a child's
    float* weights  # over the heaviest
    float* costs  # the estimates to the chosen sides
    float* peels  # what each row would gain from a center at the farthest one
    uint8_t* sides
    # Of both sides.
    float* pair  # the centers
    float* sums
    double[2] totals  # the weights
    double heaviest
    Py_ssize_t farthest  # the place of the row with the greatest loss
    bint has_pair  # the trial has found two centers

cdef struct PackJob:
    Centers margins
    RowReader rows
    float* packed


cdef void weigh_rows(Node* node, const double* weights) noexcept nogil:
    cdef Py_ssize_t at
    cdef double heaviest = 0
    for at in range(node.n):
        heaviest = max(heaviest, weights[node.rows[at]])
    for at in range(node.n):
        node.weights[at] = <float>max(weights[node.rows[at]] / heaviest, LIGHTEST)
    node.heaviest = heaviest


cdef void find_farthest(Node* node) noexcept nogil:
    cdef Py_ssize_t at, farthest = 0
    for at in range(node.n):
        if node.losses[at] > node.losses[farthest]:
            farthest = at
    node.farthest = farthest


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
    # Of each two rows, a coin sends one to either side.
    for at in range((node.n + stride - 1) // stride):
        node.sides[at * stride] = ((uniform_at(node.seed + at // 2) < 0.5) + at) & 1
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
