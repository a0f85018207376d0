# A counting sort on all threads. It picks some of the rows, and groups them by a key.

cimport numpy as cnp
from libc.stdint cimport int32_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport allocate, int32s_of
from jeffreys._native.common.team cimport Scratch, in_parallel

cdef enum:
    PICKED_ROWS = 1024  # are looked at together, so that what they give stays in the cache
    MAX_PICKS = 2 * PICKED_ROWS + 16  # two for each row, and a vector to spare
    # The rows are cut into sections, each with a count for every key. With so many rows for each
    # key, those counts cost little beside the rows.
    ROWS_PER_KEY = 4
    MAX_SECTIONS = 256
    PICK_NANOSECONDS = 2

# It writes the items of the rows from `first` to `last`, and their keys. It returns how many.
ctypedef Py_ssize_t (*Pick)(
    void* context, Py_ssize_t first, Py_ssize_t last, int32_t* items, int32_t* keys
) noexcept nogil

cdef struct Grouping:
    Pick pick
    void* context
    Py_ssize_t n, k, section_rows
    int32_t* counts  # by section and key; later, the items of that key in earlier sections
    const int32_t* starts
    int32_t* items  # NULL while they are only counted


cdef inline void sort_sections(
    void* job, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef Grouping grouping = (<Grouping*>job)[0]
    cdef int32_t[MAX_PICKS] items, keys
    cdef Py_ssize_t section, row, end, at, found
    cdef int32_t* counts
    for section in range(first, last):
        counts = grouping.counts + section * grouping.k
        if not grouping.items:
            memset(counts, 0, grouping.k * sizeof(int32_t))
        end = min((section + 1) * grouping.section_rows, grouping.n)
        for row from section * grouping.section_rows <= row < end by PICKED_ROWS:
            found = grouping.pick(grouping.context, row, min(row + PICKED_ROWS, end), items, keys)
            if grouping.items:
                for at in range(found):
                    grouping.items[grouping.starts[keys[at]] + counts[keys[at]]] = items[at]
                    counts[keys[at]] += 1
            else:
                for at in range(found):
                    counts[keys[at]] += 1


cdef inline tuple grouped(Pick pick, void* context, Py_ssize_t n, Py_ssize_t k):
    # Return the items of n rows in a stable order of their keys, and where each of k keys begins.
    cdef list memory = []
    cdef Py_ssize_t section, key
    cdef Py_ssize_t section_rows = max(ROWS_PER_KEY * k, n // MAX_SECTIONS, <Py_ssize_t>PICKED_ROWS)
    cdef Py_ssize_t sections = (n + section_rows - 1) // section_rows
    cdef int32_t* counts = <int32_t*>allocate(memory, sections * k * sizeof(int32_t))
    cdef cnp.npy_intp size = k + 1
    starts = cnp.PyArray_ZEROS(1, &size, cnp.NPY_INT32, 0)
    cdef int32_t* totals = int32s_of(starts, size) + 1
    cdef int32_t own
    cdef Grouping grouping = Grouping(pick, context, n, k, section_rows, counts, totals - 1, NULL)
    in_parallel(sort_sections, &grouping, sections, PICK_NANOSECONDS * section_rows, 1)
    for section in range(sections):
        for key in range(k):
            own = counts[section * k + key]
            counts[section * k + key] = totals[key]
            totals[key] += own
    for key in range(1, k):
        totals[key] += totals[key - 1]
    size = grouping.starts[k]
    items = cnp.PyArray_EMPTY(1, &size, cnp.NPY_INT32, 0)
    if size:
        grouping.items = int32s_of(items, size)
        in_parallel(sort_sections, &grouping, sections, PICK_NANOSECONDS * section_rows, 1)
    return items, starts
