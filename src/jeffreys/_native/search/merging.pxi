# Ward's merging of the tree's leaves, among pairs of near ones.
#
# A merge changes the costs of other pairs, and nearly always raises them. So a pair is priced again
# only when it comes first in the queue.

cimport numpy as cnp
from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport allocate, doubles_of, int32s_of, new_doubles
from jeffreys._native.common.queue cimport Queue, Queued, new_queue, pop, push
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, formula_named, row_divergence

# A host's center goes at most this share of the way to its guest's. At 1, a bin could round to 0.
cdef double MAX_PULL = 0.999

cdef struct Merging:
    Py_ssize_t d, length
    Formula formula
    double* centers
    double* weights
    const int32_t* partners  # pair p is leaf p // length and partners[p]
    double* costs


cdef double merge_cost(const Merging* merging, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef Py_ssize_t d = merging.d
    cdef double divergence = row_divergence(
        merging.centers + a * d, merging.centers + b * d, d, merging.formula
    )
    return divergence / (1 / merging.weights[a] + 1 / merging.weights[b])


cdef void price_some_pairs(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const Merging* merging = <Merging*>context
    cdef Py_ssize_t pair, a, b
    for pair in range(first, last):
        a = pair // merging.length
        b = merging.partners[pair]
        merging.costs[pair] = merge_cost(merging, min(a, b), max(a, b))


cdef void absorb_leaf(const Merging* merging, Py_ssize_t host, Py_ssize_t guest) noexcept nogil:
    cdef Py_ssize_t i, d = merging.d
    cdef double* center = merging.centers + host * d
    merging.weights[host] += merging.weights[guest]
    cdef double pull = min(merging.weights[guest] / merging.weights[host], MAX_PULL)
    for i in range(d):
        center[i] += (merging.centers[guest * d + i] - center[i]) * pull


cdef inline Py_ssize_t owner_of(int32_t* owners, Py_ssize_t leaf) noexcept nogil:
    while owners[leaf] != leaf:
        owners[leaf] = owners[owners[leaf]]  # this shortens the path for the next time
        leaf = owners[leaf]
    return leaf


def merge_leaves(
    cnp.ndarray centers not None,   # in, out (leaves, d) float64
    cnp.ndarray weights not None,   # in, out (leaves,) float64, positive
    cnp.ndarray partners not None,  # in (leaves, length) int32: the others that each may merge with
    str metric,
    Py_ssize_t merges,
    cnp.ndarray owners not None,    # out (leaves,) int32
):
    """Make so many merges, the cheapest first. Return the most that one has cost.

    Each leaf's owner is the lowest leaf of its cluster, and has the cluster's center and weight.
    """
    cdef Py_ssize_t leaves = len(centers), d = centers.shape[1], length = partners.shape[1]
    cdef Py_ssize_t pair, leaf, a, b, host, guest, pairs = leaves * length, done = 0
    cdef list memory = []
    cdef Merging merging = Merging(
        d, length, formula_named(metric), doubles_of(centers, leaves * d),
        doubles_of(weights, leaves), int32s_of(partners, pairs), new_doubles(memory, pairs),
    )
    cdef int32_t* owner = int32s_of(owners, leaves)
    # Both count merges: those made when a cluster last grew, and when a pair was last priced.
    cdef int32_t* grown_at = <int32_t*>allocate(memory, leaves * sizeof(int32_t))
    cdef int32_t* priced_at = <int32_t*>allocate(memory, pairs * sizeof(int32_t))
    cdef Queue queue = new_queue(pairs, memory)
    cdef Queued cheapest
    cdef double max_cost = 0
    in_parallel(price_some_pairs, &merging, pairs, 20 + 1.5 * d, 1)
    with nogil:
        for leaf in range(leaves):
            owner[leaf] = leaf
            grown_at[leaf] = 0
        for pair in range(pairs):
            priced_at[pair] = 0
            push(&queue, merging.costs[pair], pair)
        while done < merges and queue.size:
            cheapest = pop(&queue)
            pair = cheapest.item
            a = owner_of(owner, pair // length)
            b = owner_of(owner, merging.partners[pair])
            host = min(a, b)
            guest = max(a, b)
            if host == guest:
                continue
            if priced_at[pair] < max(grown_at[host], grown_at[guest]):
                priced_at[pair] = done
                push(&queue, merge_cost(&merging, host, guest), pair)
                continue
            absorb_leaf(&merging, host, guest)
            owner[guest] = host
            done += 1
            grown_at[host] = done
            max_cost = max(max_cost, cheapest.key)
        for leaf in range(leaves):
            owner[leaf] = owner_of(owner, leaf)
    return max_cost
