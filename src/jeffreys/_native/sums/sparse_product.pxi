# The product of a sparse matrix and a narrow dense one, on all threads. SciPy's has only one.

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from jeffreys._native.common.arrays cimport doubles_of, int32s_of, int64s_of
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.simd.vectors cimport (
    LANES, doubles, load_some, madd, prefetch, splat, store_some,
)

cdef enum:
    PRODUCT_VECTORS = 4  # of a row of the result, which stay in registers
    FETCHED_TERMS = 8  # stored values, by which their rows of the dense matrix are fetched ahead

cdef struct ProductJob:
    const int64_t* starts
    const int32_t* columns
    const double* values
    const double* dense
    double* out
    Py_ssize_t width, stored
    bint adds


cdef inline void multiply_part(
    const ProductJob* job, Py_ssize_t row, Py_ssize_t first, Py_ssize_t vectors
) noexcept nogil:
    # For so many vectors of a row, from column `first` on. `vectors` is a constant.
    cdef doubles[PRODUCT_VECTORS] sums
    cdef Py_ssize_t at, v, left = job.width - first
    cdef double* out = job.out + row * job.width + first
    cdef const double* dense = job.dense + first
    cdef const double* source
    cdef const double* later
    for v in range(vectors):
        sums[v] = load_some(out + v * LANES, left - v * LANES, 0.0) if job.adds else splat(0.0)
    for at in range(job.starts[row], job.starts[row + 1]):
        source = dense + job.columns[at] * job.width
        later = dense + job.columns[min(at + FETCHED_TERMS, job.stored - 1)] * job.width
        for v in range(vectors):
            prefetch(later + v * LANES)
            sums[v] = madd(
                job.values[at], load_some(source + v * LANES, left - v * LANES, 0.0), sums[v]
            )
    for v in range(vectors):
        store_some(out + v * LANES, left - v * LANES, sums[v])


cdef void multiply_some_sparse_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef ProductJob job = (<ProductJob*>context)[0]
    cdef Py_ssize_t row, column, left
    for row in range(first, last):
        if job.adds and job.starts[row] == job.starts[row + 1]:
            continue
        for column from 0 <= column < job.width by PRODUCT_VECTORS * LANES:
            left = job.width - column
            if left > 3 * LANES:
                multiply_part(&job, row, column, 4)
            elif left > 2 * LANES:
                multiply_part(&job, row, column, 3)
            elif left > LANES:
                multiply_part(&job, row, column, 2)
            else:
                multiply_part(&job, row, column, 1)


def sparse_product(
    cnp.ndarray starts not None,   # in (n + 1,) int64
    cnp.ndarray columns not None,  # in (stored,) int32, each below m
    cnp.ndarray values not None,   # in (stored,) float64
    cnp.ndarray dense not None,    # in (m, width) float64
    cnp.ndarray out not None,      # in, out (n, width) float64
    bint adds,
):
    """Write the product of a CSR matrix and `dense` to `out`, or with `adds` add it."""
    cdef Py_ssize_t n = len(out), width = out.shape[1], stored = len(columns)
    cdef ProductJob job = ProductJob(
        int64s_of(starts, n + 1), int32s_of(columns, stored), doubles_of(values, stored),
        doubles_of(dense, len(dense) * width), doubles_of(out, n * width), width, stored, adds,
    )
    in_parallel(multiply_some_sparse_rows, &job, n, 1 + 0.2 * width * stored / max(n, 1), 1)
