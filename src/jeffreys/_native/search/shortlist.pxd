# The one place that decides which center is nearer.
#
# Every fast route supplies only an interval that holds the direct formula's value. Disjoint
# intervals decide at once; otherwise the direct formula is run, and ties go to the lowest index.

from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, int32_t

from jeffreys._native.common.rows cimport RowReader, prepare_row
from jeffreys._native.divergences.dispatch cimport Formula, row_divergence

cdef extern from *:
    """
    #define UNDERFLOW_MARGIN 1e-305  /* of a float64 estimate: what its products may lose */
    """
    const double UNDERFLOW_MARGIN

cdef struct Entry:
    double low, high
    Py_ssize_t index

cdef struct Judge:
    double (*direct)(void* context, Py_ssize_t row, Py_ssize_t index) noexcept nogil
    void* context


cdef inline Entry around(double value, double margin, Py_ssize_t index) noexcept nogil:
    # An estimate that overflowed says nothing.
    if -INFINITY < value - margin and value + margin < INFINITY:
        return Entry(value - margin, value + margin, index)
    return Entry(0.0, INFINITY, index)


cdef inline void settle(const Judge* judge, Py_ssize_t row, Entry* entry) noexcept nogil:
    if entry.low != entry.high:
        entry.low = entry.high = judge.direct(judge.context, row, entry.index)


cdef inline bint precedes(const Judge* judge, Py_ssize_t row, Entry* a, Entry* b) noexcept nogil:
    if a.high < b.low or b.high < a.low:
        return a.high < b.low
    settle(judge, row, a)
    settle(judge, row, b)
    return a.low < b.low or (a.low == b.low and a.index < b.index)


# A shortlist is a heap of the k nearest centers so far, with the farthest of them first.

cdef inline void clear(Entry* heap, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        heap[i] = Entry(INFINITY, INFINITY, INT32_MAX)


cdef inline void replace_first(
    const Judge* judge, Py_ssize_t row, Entry* heap, Py_ssize_t k, Entry entry
) noexcept nogil:
    cdef Py_ssize_t at = 0, child = 1
    while child < k:
        if child + 1 < k and precedes(judge, row, heap + child, heap + child + 1):
            child += 1
        if not precedes(judge, row, &entry, heap + child):
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = entry


cdef inline bint offer(
    const Judge* judge, Py_ssize_t row, Entry* heap, Py_ssize_t k, Entry entry
) noexcept nogil:
    if not precedes(judge, row, &entry, heap):
        return False
    replace_first(judge, row, heap, k, entry)
    return True


cdef inline void drain(
    const Judge* judge, Py_ssize_t row, Entry* heap, Py_ssize_t k, int32_t* indices, double* values
) noexcept nogil:
    # Write the row's shortlist, nearest first; with direct values if `values` is given.
    cdef Py_ssize_t last
    for last in range(k - 1, -1, -1):
        indices[row * k + last] = <int32_t>heap.index
        if values:
            settle(judge, row, heap)
            values[row * k + last] = heap.low
        if last:
            replace_first(judge, row, heap, last, heap[last])


# The direct formula between dense rows and dense centers, as a shortlist's judge.


cdef struct DirectFormula:
    RowReader rows
    const double* centers
    double* buffer
    Py_ssize_t row  # the row that `prepared` holds
    const double* prepared
    Py_ssize_t calls
    Formula formula


cdef inline DirectFormula new_direct(
    const RowReader* rows, const double* centers, double* buffer, Formula formula
) noexcept nogil:
    return DirectFormula(rows[0], centers, buffer, -1, NULL, 0, formula)


cdef inline double direct(void* context, Py_ssize_t row, Py_ssize_t index) noexcept nogil:
    cdef DirectFormula* state = <DirectFormula*>context
    if state.row != row:
        state.row, state.prepared = row, prepare_row(&state.rows, row, state.buffer)
    state.calls += 1
    return row_divergence(
        state.prepared, state.centers + index * state.rows.d, state.rows.d, state.formula
    )
