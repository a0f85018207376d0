# A priority queue, as a binary heap. Of items with equal keys, the lowest comes first.

from jeffreys._native.common.arrays cimport allocate

cdef struct Queued:
    double key
    Py_ssize_t item

cdef struct Queue:
    Queued* heap  # the least is first
    Py_ssize_t size


cdef inline Queue new_queue(Py_ssize_t capacity, list memory):
    return Queue(<Queued*>allocate(memory, capacity * sizeof(Queued)), 0)


cdef inline bint comes_first(Queued a, Queued b) noexcept nogil:
    return a.key < b.key or (a.key == b.key and a.item < b.item)


cdef inline void push(Queue* queue, double key, Py_ssize_t item) noexcept nogil:
    cdef Queued new = Queued(key, item)
    cdef Py_ssize_t at = queue.size
    queue.size += 1
    while at and comes_first(new, queue.heap[(at - 1) // 2]):
        queue.heap[at] = queue.heap[(at - 1) // 2]
        at = (at - 1) // 2
    queue.heap[at] = new


cdef inline Queued pop(Queue* queue) noexcept nogil:
    queue.size -= 1
    cdef Queued least = queue.heap[0], last = queue.heap[queue.size]
    cdef Py_ssize_t at = 0, child = 1
    while child < queue.size:
        if child + 1 < queue.size and comes_first(queue.heap[child + 1], queue.heap[child]):
            child += 1
        if not comes_first(queue.heap[child], last):
            break
        queue.heap[at] = queue.heap[child]
        at = child
        child = 2 * child + 1
    queue.heap[at] = last
    return least
