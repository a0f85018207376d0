# The bisecting tree grows in rounds. Each splits the leaves that gain the most, and gives their
# children a trial split, so that every leaf knows its gain.
#
# The trials of a round take three loops: the 2-means, the rows of the large nodes, and the
# decisions on those. A small node takes all three steps in the first, while it is in the cache.

cimport numpy as cnp
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport (
    allocate, doubles_of, floats_of, int32s_of, new_floats, take_floats,
)
from jeffreys._native.common.queue cimport Queue, new_queue, pop, push
from jeffreys._native.common.team cimport Scratch, Task, in_parallel
from jeffreys._native.search.estimates cimport Centers, no_centers, row_nanoseconds

cdef enum:
    PIECE_ROWS = 128  # of a large node, that one thread takes: some microseconds of work
    # A round leaves a split for later if another gains this many times more, since a child of that
    # one may well gain more too.
    GAIN_SPREAD = 8
    # The last round may make this part of all the splits. Fewer would leave threads idle.
    LAST_ROUND_PART = 16

cdef struct Piece:
    Node* node
    Py_ssize_t first, last

cdef struct Growth:
    Centers margins
    const float* packed
    const double* weights
    uint64_t seed
    # By node.
    int32_t* spans
    int32_t* middles
    double* gains
    float* pairs
    # By place in the order of the rows, as in a Node.
    int32_t* order
    float* losses
    float* row_weights
    float* costs
    float* peels
    uint8_t* sides
    # The nodes of this round, whose numbers begin at `first`.
    Node* nodes
    Py_ssize_t first, count
    Piece* pieces


cdef void open_nodes(Growth* growth, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Py_ssize_t number, start
    cdef Node* node
    growth.first = first
    growth.count = last - first
    for number in range(first, last):
        node = growth.nodes + number - first
        start = growth.spans[2 * number]
        node.margins = &growth.margins
        node.packed = growth.packed
        node.n = growth.spans[2 * number + 1] - start
        node.seed = growth.seed + (<uint64_t>number << 32)
        node.pair = growth.pairs + 4 * number * growth.margins.width
        node.rows = growth.order + start
        node.losses = growth.losses + start
        node.weights = growth.row_weights + start
        node.costs = growth.costs + start
        node.peels = growth.peels + start
        node.sides = growth.sides + start


cdef inline bint is_large(const Node* node) noexcept nogil:
    return trial_stride(node) > 1


cdef int for_pieces(Task task, Growth* growth, bint only_large) except -1:
    cdef Py_ssize_t j, start, count = 0
    cdef Node* node
    for j in range(growth.count):
        node = growth.nodes + j
        if is_large(node) or not only_large:
            for start from 0 <= start < node.n by PIECE_ROWS:
                growth.pieces[count] = Piece(node, start, min(start + PIECE_ROWS, node.n))
                count += 1
    cdef double cost = PIECE_ROWS * row_nanoseconds(&growth.margins, 3, 1)
    in_parallel(task, growth.pieces, count, cost, 1)
    return count


cdef bint lend_sums(Node* node, Scratch* scratch) noexcept nogil:
    # Give the node this thread's room for sums. Return False for want of memory.
    if not scratch.state:
        scratch.state = take_floats(&scratch.arena, 4 * node.margins.width)
    node.sums = <float*>scratch.state
    return not scratch.arena.failed


# The roots


cdef void center_some_roots(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    # Like any other node, a large root has the center of a sample of its rows.
    cdef Growth* growth = <Growth*>context
    cdef Py_ssize_t j, at
    cdef Node* node
    for j in range(first, last):
        node = growth.nodes + j
        if not lend_sums(node, scratch):
            return
        weigh_rows(node, growth.weights)
        memset(node.sums, 0, 2 * node.margins.width * sizeof(float))
        memset(node.sides, 0, node.n)
        node.totals[0] = 0
        for at from 0 <= at < node.n by trial_stride(node):
            add_to_side(node, at)
        take_mean(node.margins, node.sums, node.totals[0], node.pair)


cdef void measure_some_pieces(
    void* pieces, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef Py_ssize_t number, at
    cdef Piece piece
    for number in range(first, last):
        piece = (<Piece*>pieces)[number]
        for at in range(piece.first, piece.last):
            piece.node.losses[at] = estimate_one(
                piece.node.margins, row_at(piece.node, at), piece.node.pair
            )


# The trials


cdef void decide(Growth* growth, Py_ssize_t j) noexcept nogil:
    cdef Node* node = growth.nodes + j
    cdef Py_ssize_t number = growth.first + j
    growth.gains[number] = best_split(node) * node.heaviest
    growth.middles[number] = growth.spans[2 * number]
    if growth.gains[number]:
        growth.middles[number] += part_sides(node)


cdef void try_some_nodes(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef Growth* growth = <Growth*>context
    cdef Py_ssize_t j
    cdef Node* node
    for j in range(first, last):
        node = growth.nodes + j
        if not lend_sums(node, scratch):
            return
        weigh_rows(node, growth.weights)
        find_farthest(node)
        from_random_halves(node, trial_stride(node))
        if not is_large(node):
            settle_rows(node, 0, node.n)
            decide(growth, j)


cdef void settle_some_pieces(
    void* pieces, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef Py_ssize_t number
    cdef Piece piece
    for number in range(first, last):
        piece = (<Piece*>pieces)[number]
        settle_rows(piece.node, piece.first, piece.last)


cdef void decide_some_nodes(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef Growth* growth = <Growth*>context
    cdef Py_ssize_t j
    for j in range(first, last):
        if is_large(growth.nodes + j) and lend_sums(growth.nodes + j, scratch):
            decide(growth, j)


cdef int try_splits_of_round(Growth* growth) except -1:
    cdef Py_ssize_t j, tried = 0
    for j in range(growth.count):
        tried += growth.nodes[j].n // trial_stride(growth.nodes + j)
    cdef double row_cost = (SPLIT_PASSES + 2) * row_nanoseconds(&growth.margins, 3, 1)
    in_parallel(try_some_nodes, growth, growth.count, row_cost * tried / growth.count, 1)
    cdef Py_ssize_t pieces = for_pieces(settle_some_pieces, growth, True)
    if pieces:
        row_cost = 10  # a decision reads a few numbers of each row
        in_parallel(
            decide_some_nodes, growth, growth.count,
            row_cost * PIECE_ROWS * pieces / growth.count, 1,
        )
    return 0


cdef inline Py_ssize_t splits_in_round(Py_ssize_t leaves, Py_ssize_t wanted) noexcept nogil:
    # Each round is short of the rest, so that a child can still go before a poorer leaf.
    cdef Py_ssize_t rest = wanted - leaves
    if leaves * LAST_ROUND_PART <= wanted:  # the first splits will nearly all be made in any case
        return leaves
    return min((leaves + 1) // 2, max(rest // 2, min(rest, wanted // LAST_ROUND_PART), 1))


def grow_tree(
    cnp.ndarray packed not None,       # in (n, 2, width) float32
    cnp.ndarray weights not None,      # in (n,) float64, positive
    str metric,
    uint64_t seed,
    Py_ssize_t roots,
    Py_ssize_t nodes,                  # that have had their trial; 0 for a new tree
    Py_ssize_t wanted,                 # leaves. The arrays by node have room for them
    cnp.ndarray order not None,        # in, out (n,) int32
    cnp.ndarray losses not None,       # in, out (n,) float32
    cnp.ndarray spans not None,        # in, out (room, 2) int32
    cnp.ndarray middles not None,      # in, out (room,) int32
    cnp.ndarray gains not None,        # in, out (room,) float64
    cnp.ndarray first_child not None,  # in, out (room,) int32, which is 0 for a leaf
    cnp.ndarray pairs not None,        # in, out (room, 2, 2, width) float32
):
    """Split leaves until there are `wanted`, or no split gains. Return the number of nodes.

    A node is a span of `order`. Its trial parts it at a middle, and finds the pair of centers of
    its halves, and the gain, which becomes 0 once the split is made. `losses` goes with `order`,
    and has the rows' estimates to the centers of their leaves' halves.
    """
    cdef Py_ssize_t n = len(packed), room = len(spans), width = packed.shape[2]
    if room < max(2 * min(wanted, n) - roots, roots, nodes):
        raise ValueError(f"kernel arguments have no room for {wanted} leaves")
    cdef list memory = []
    cdef Growth growth = Growth(
        no_centers(width, 0, metric), floats_of(packed, 2 * n * width), doubles_of(weights, n),
        seed, int32s_of(spans, 2 * room), int32s_of(middles, room), doubles_of(gains, room),
        floats_of(pairs, 4 * room * width), int32s_of(order, n), floats_of(losses, n),
        new_floats(memory, n), new_floats(memory, n), new_floats(memory, n),
        <uint8_t*>allocate(memory, n), <Node*>allocate(memory, room * sizeof(Node)), 0, 0,
        <Piece*>allocate(memory, (n // PIECE_ROWS + room) * sizeof(Piece)),
    )
    cdef int32_t* children = int32s_of(first_child, room)
    if not nodes:
        nodes = roots
        open_nodes(&growth, 0, roots)
        in_parallel(center_some_roots, &growth, roots, width * min(n / roots, TRIAL_ROWS), 1)
        for_pieces(measure_some_pieces, &growth, False)
        try_splits_of_round(&growth)

    cdef Queue queue = new_queue(room, memory)  # of the leaves, by their negated gains
    cdef Py_ssize_t number, queued = 0
    cdef double best_gain
    while (nodes + roots) // 2 < wanted:
        for number in range(queued, nodes):
            if growth.gains[number] > 0:
                push(&queue, -growth.gains[number], number)
        queued = nodes
        if not queue.size:
            break
        best_gain = -queue.heap[0].key
        for _ in range(splits_in_round((nodes + roots) // 2, wanted)):
            if not queue.size or -queue.heap[0].key * GAIN_SPREAD < best_gain:
                break
            number = pop(&queue).item
            growth.gains[number] = 0
            children[number] = nodes
            growth.spans[2 * nodes] = growth.spans[2 * number]
            growth.spans[2 * nodes + 1] = growth.middles[number]
            growth.spans[2 * nodes + 2] = growth.middles[number]
            growth.spans[2 * nodes + 3] = growth.spans[2 * number + 1]
            nodes += 2
        open_nodes(&growth, queued, nodes)
        try_splits_of_round(&growth)
    return nodes
