# Prepared sparse rows. Every unstored bin of a row holds its `floor`, so the row is a constant
# plus a sparse vector, and so is its log. Python has checked the structure.
#
# With a background b, an unstored bin holds floor * b, and "log y" stands for log(y / b). That
# is again a constant plus a sparse vector, and b drops out of every difference of logs.
#
# Its roots are likewise sqrt(floor) sqrt(b) plus a sparse vector, which `root_lifts` gives.

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t

from jeffreys._native.common.arrays cimport doubles_of, int32s_of, int64s_of, new_doubles
from jeffreys._native.simd.vectors cimport LANES, doubles, load_some, root, splat, store_some

cdef enum:
    SUMMARY_FIELDS = 8

cdef struct SparseSummary:
    double floor
    double log_floor  # 0 where the floor is 0
    double own  # y . log y
    double total
    double lift  # the sum of the row's `logs`, each times its b
    double largest_log
    double occupied  # bins that are not empty
    double tilt  # y . log b

cdef struct CsrView:
    Py_ssize_t n, d
    const int64_t* starts
    const int32_t* bins
    const double* values
    const double* logs  # log y - log_floor
    const SparseSummary* summaries
    const double* background  # or NULL


cdef inline CsrView as_csr(object rows):
    d, starts, bins, values, logs, summaries, background = rows
    cdef Py_ssize_t n = len(summaries), stored = len(bins)
    return CsrView(
        n, d, int64s_of(starts, n + 1), int32s_of(bins, stored), doubles_of(values, stored),
        doubles_of(logs, stored), <const SparseSummary*>doubles_of(summaries, n * SUMMARY_FIELDS),
        doubles_of(background, d),
    )


cdef inline double floor_at(const CsrView* rows, double floor, Py_ssize_t at) noexcept nogil:
    # What the bin of a stored value would hold without it.
    return floor * rows.background[rows.bins[at]] if rows.background else floor


cdef inline Py_ssize_t longest_row(const CsrView* rows) noexcept nogil:
    cdef Py_ssize_t row, longest = 0
    for row in range(rows.n):
        longest = max(longest, rows.starts[row + 1] - rows.starts[row])
    return longest


cdef inline double* new_row_buffer(const CsrView* rows, list memory) except NULL:
    # Room for the stored values of any one row.
    return new_doubles(memory, longest_row(rows))


cdef inline void root_lifts(const CsrView* rows, Py_ssize_t row, double* out) noexcept nogil:
    # By how much the root of each stored value exceeds that of its floor.
    cdef Py_ssize_t i, first = rows.starts[row], count = rows.starts[row + 1] - first
    cdef double floor = rows.summaries[row].floor, root_floor = sqrt(floor)
    cdef doubles roots
    if rows.background:
        for i in range(count):
            out[i] = floor_at(rows, floor, first + i)
    for i from 0 <= i < count by LANES:
        roots = root(load_some(out + i, count - i, 0.0)) if rows.background else splat(root_floor)
        roots = root(load_some(rows.values + first + i, count - i, 0.0)) - roots
        store_some(out + i, count - i, roots)
