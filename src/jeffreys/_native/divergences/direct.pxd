# The direct formula between two dense rows.

from jeffreys._native.common.math cimport add_exactly, exact_lane_sum
from jeffreys._native.divergences.dispatch cimport Formula, specialize_double, term
from jeffreys._native.simd.vectors cimport LANES, doubles, load_some, splat


cdef inline double sum_of_terms(
    const double* p, const double* q, Py_ssize_t d, Formula formula
) noexcept nogil:
    cdef doubles total = splat(0.0), lost = splat(0.0), a, b
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        a = load_some(p + i, d - i, 1.0)
        b = load_some(q + i, d - i, 1.0)
        total = add_exactly(total, term(a, b, formula), &lost)
    return exact_lane_sum(total, lost)


cdef inline double row_divergence(
    const double* p, const double* q, Py_ssize_t d, Formula formula
) noexcept nogil:
    # The sum is rounded once, so it does not depend on the order of the bins, and rows that mirror
    # each other tie exactly.
    return specialize_double(formula, sum_of_terms, p, q, d)
