# Groups of rows, and how threads share them. A thread takes whole groups, so no result depends on
# the number of threads.

from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport doubles_of, int32s_of
from jeffreys._native.common.math cimport add_scalar_exactly
from jeffreys._native.common.team cimport Task, in_parallel

cdef struct RowGroups:
    # Group j is the rows order[starts[j]:starts[j + 1]]. Without `order` the rows stand in place,
    # and without `starts` the groups are equally long.
    Py_ssize_t k
    Py_ssize_t n  # rows in all the groups
    const int32_t* order
    const int32_t* starts
    const double* weights  # by row, or NULL
    Py_ssize_t overhead  # a group costs as much as this many rows, beside its own


cdef inline RowGroups as_groups(
    Py_ssize_t n, object weights, object order, object starts, Py_ssize_t k, Py_ssize_t overhead
):
    cdef Py_ssize_t picked = n if order is None else len(order)
    return RowGroups(
        k, picked, int32s_of(order, picked), int32s_of(starts, k + 1), doubles_of(weights, n),
        overhead,
    )


cdef inline Py_ssize_t row_at(const int32_t* order, Py_ssize_t place) noexcept nogil:
    return order[place] if order else place


cdef inline Py_ssize_t start_of(const RowGroups* groups, Py_ssize_t j) noexcept nogil:
    return groups.starts[j] if groups.starts else j * (groups.n // groups.k)


cdef inline double group_weight(const RowGroups* groups, Py_ssize_t j, double* lost) noexcept nogil:
    # Return the weight of a group, and write what its rounding dropped.
    cdef Py_ssize_t place, start = start_of(groups, j), stop = start_of(groups, j + 1)
    cdef double weight = 0, dropped = 0
    lost[0] = 0
    if not groups.weights:
        return stop - start
    for place in range(start, stop):
        weight = add_scalar_exactly(weight, groups.weights[row_at(groups.order, place)], &dropped)
    return add_scalar_exactly(weight, dropped, lost)


cdef inline int share_groups(
    Task task, void* job, const RowGroups* groups, double row_nanoseconds
) except -1:
    # Groups differ in size, so the loop is over units of cost. `group_at` turns them into groups.
    cdef Py_ssize_t cost = groups.n + groups.overhead * groups.k
    return in_parallel(task, job, cost, row_nanoseconds, cost // groups.k) if groups.k else 0


cdef inline Py_ssize_t group_at(const RowGroups* groups, Py_ssize_t cost) noexcept nogil:
    # Return the first group before which at least this cost has been spent, or else k.
    cdef Py_ssize_t middle, low = 0, high = groups.k
    while low < high:
        middle = (low + high) // 2
        if start_of(groups, middle) + groups.overhead * middle < cost:
            low = middle + 1
        else:
            high = middle
    return low
