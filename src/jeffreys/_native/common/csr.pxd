# Prepared sparse rows. Every unstored bin of a row holds its `floor`, so the row is a constant
# plus a sparse vector, and so is its log. Python has checked the structure.
#
# With a background b, an unstored bin holds floor * b, and "log y" stands for log(y / b). That
# is again a constant plus a sparse vector, and b drops out of every difference of logs.

from libc.stdint cimport int32_t, int64_t

from jeffreys._native.common.arrays cimport doubles_of, int32s_of, int64s_of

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
