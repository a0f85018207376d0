# What a divergence tells the kernels of itself. docs/internals/search.md derives the figures.

from jeffreys._native.simd.vectors cimport floats, magnitudef

cdef enum CrossTerm:  # the part of its expansion that needs both the row x and the center c
    LOGS_BOTH_WAYS  # x . log c + c . log x
    LOGS_OF_CENTER  # x . log c
    ROOT_PRODUCT  # sqrt(x) . sqrt(c). Wherever the kernels keep "logs", they are then these roots
    MIXTURE  # m . log m, with m = (x + c) / 2
    QUOTIENT  # (x - c)^2 / (x + c), which is the whole divergence

cdef enum EmptyBins:  # when it is finite
    MUST_MATCH  # both have the same empty bins
    CENTER_MUST_COVER  # the center has every bin of the row
    ALWAYS_FINITE

cdef struct Traits:
    CrossTerm cross_term
    EmptyBins empty_bins
    double log_allowance  # added to the largest log in a table's margin, for terms without one
    double root_bound  # it is at least this many times H^2. D^2 is the divergence over it
    double worth  # the divergence over its float32 estimate
    bint cancels  # the estimate does, so that it is D^2 that is within a margin squared
    bint near_roots  # between near rows D is all but H, so sketches of roots bound it closely
    float drift_factor  # by which D can outrun the move of a center's roots, rounded up

cdef struct Margins:
    # D's estimate for a row with roots r is within slack |r| + floor + relative D.
    float slack, floor, relative


cdef inline bint is_stepped(Traits traits) noexcept nogil:
    # Its loss and its centroid do not follow from running sums; see mixture_sums.pxi.
    return traits.cross_term == MIXTURE or traits.cross_term == QUOTIENT


cdef inline floats log_change(floats logs, floats old_logs) noexcept nogil:
    # An upper bound on |log2(c' / c)|, from the two rough logs.
    return magnitudef(logs - old_logs) + (magnitudef(logs) + <float>64) * <float>(2.0 ** -22)
