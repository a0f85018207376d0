# The direct formula between dense rows and dense centers, as a shortlist's judge.

from jeffreys._native.common.rows cimport RowReader, prepare_row
from jeffreys._native.divergences.direct cimport row_divergence
from jeffreys._native.divergences.dispatch cimport Formula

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
