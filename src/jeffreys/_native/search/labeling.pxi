# The nearest centers of rows, for compiled callers, who choose no route: the sweep where its
# margins hold, and otherwise the direct formula.

from libc.math cimport INFINITY

from jeffreys._native.common.arena cimport Arena, new_arena, release, take_doubles, take_floats
from jeffreys._native.common.exports cimport Labeling
from jeffreys._native.common.math cimport MIN_SAFE
from jeffreys._native.divergences.dispatch cimport Formula
from jeffreys._native.divergences.traits cimport ALWAYS_FINITE
from jeffreys._native.search.direct cimport DirectFormula, direct, new_direct
from jeffreys._native.search.estimates cimport Centers, margins_for, pack_centers


cdef bint can_sweep(const Labeling* task, const Centers* centers) noexcept nogil:
    # As can_estimate in _search/routes.py.
    cdef double least = 0 if centers.traits.empty_bins == ALWAYS_FINITE else MIN_SAFE
    cdef Py_ssize_t i
    cdef bint within = centers.d <= 65536 and least <= task.least and task.most <= 1e24
    for i in range(centers.k * centers.d):
        within &= (least <= centers.exact[i]) & (centers.exact[i] <= 1e24)
    return within and centers.k <= 1 << 24  # float32 counts them


cdef void label_directly(const Labeling* task, DirectFormula* state, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t r, j
    cdef double value, least
    for r in range(task.rows.n):
        least, task.labels[r] = INFINITY, 0
        for j in range(k):
            value = direct(state, r, j)
            if value < least:
                least, task.labels[r] = value, j
        if task.values:
            task.values[r] = least


cdef bint prepare_table(
    Swept* table, const Labeling* task, const double* centers, Py_ssize_t k, int formula,
    Arena* arena,
) noexcept nogil:
    table.centers = margins_for(task.rows.d, task.least, <Formula>formula)
    table.centers.k, table.centers.exact = k, centers
    table.centers.packed32 = take_floats(arena, 2 * k * table.centers.width)
    return make_room(table, arena)


cdef bint label_once(
    const Labeling* task, const double* centers, Py_ssize_t k, int formula
) noexcept nogil:
    cdef Arena arena = new_arena()
    cdef Swept table
    cdef DirectFormula state = new_direct(
        &task.rows, centers, take_doubles(&arena, task.rows.d), <Formula>formula
    )
    cdef bint done = prepare_table(&table, task, centers, k, formula, &arena)
    if done and can_sweep(task, &table.centers):
        pack_centers(&table.centers)
        lay_out_sweep(&table, NULL)
        done = label_by_sweep(&table, task)
    elif done:
        label_directly(task, &state, k)
    release(&arena)
    return done
