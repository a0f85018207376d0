# The axes that sketches use. BLAS would leave its threads spinning beside ours.

cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport floats_of, new_doubles, round_up, take_floats
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.search.sketches cimport PANEL, multiply_rows
from jeffreys._native.simd.vectors cimport (
    LANES, SCREEN_ROWS, doubles, lane_sum, load, madd, splat, store,
)

cdef double DEPENDENT = 1e-13  # an axis with less of its squared norm left adds nothing new


cdef struct AxesJob:
    const float* left
    const float* right
    float* out
    Py_ssize_t d, columns


cdef void multiply_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const AxesJob* job = <AxesJob*>context
    cdef Py_ssize_t row, count, d = job.d, columns = job.columns
    if not scratch.state:
        scratch.state = take_floats(&scratch.arena, SCREEN_ROWS * (columns + d))
    if scratch.arena.failed:
        return
    cdef float* got = <float*>scratch.state
    cdef float* given = got + SCREEN_ROWS * columns
    memset(given, 0, SCREEN_ROWS * d * sizeof(float))
    for row from first <= row < last by SCREEN_ROWS:
        count = min(last - row, <Py_ssize_t>SCREEN_ROWS)
        memcpy(given, job.left + row * d, count * d * sizeof(float))
        multiply_rows(given, d, job.right, d, columns, got, columns)
        memcpy(job.out + row * columns, got, count * columns * sizeof(float))


def product(
    cnp.ndarray left not None,   # in (n, d) float32
    cnp.ndarray right not None,  # in (d, columns) float32
    cnp.ndarray out not None,    # out (n, columns) float32
):
    """Write a float32 matrix product, whose columns are a multiple of PANEL_WIDTH."""
    cdef Py_ssize_t n = left.shape[0], d = left.shape[1], columns = right.shape[1]
    if columns % PANEL:
        raise ValueError(f"kernel argument has an unusable number of axes: {columns}")
    cdef AxesJob job = AxesJob(
        floats_of(left, n * d), floats_of(right, d * columns), floats_of(out, n * columns), d,
        columns,
    )
    in_parallel(multiply_some_rows, &job, n, 0.02 * d * columns, SCREEN_ROWS)


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    cdef doubles even = splat(0.0), odd = splat(0.0)
    cdef Py_ssize_t i
    for i from 0 <= i < size by LANES:
        even, odd = odd, madd(load(a + i), load(b + i), even)
    return lane_sum(even + odd)


def orthonormalize(
    cnp.ndarray axes not None,  # in, out (d, count) float32
):
    """Make the float32 columns orthonormal, in place. One that adds nothing new becomes 0."""
    cdef Py_ssize_t a, b, i, d = axes.shape[0], count = axes.shape[1], size = round_up(d, LANES)
    cdef float* given = floats_of(axes, d * count)
    cdef list memory = []
    cdef double* done = new_doubles(memory, count * size)
    cdef double* axis
    cdef double before, after, part
    with nogil:
        memset(done, 0, count * size * sizeof(double))
        for a in range(count):
            axis = done + a * size
            for i in range(d):
                axis[i] = given[i * count + a]
            before = dot(axis, axis, size)
            # Gram-Schmidt twice is orthogonal to float64's precision.
            for b in range(2 * a):
                part = -dot(axis, done + b % a * size, size)
                for i from 0 <= i < size by LANES:
                    store(axis + i, madd(load(done + b % a * size + i), part, load(axis + i)))
            after = dot(axis, axis, size)
            part = 1 / sqrt(after) if after > DEPENDENT * before else 0.0
            for i in range(d):
                axis[i] *= part
                given[i * count + a] = <float>axis[i]
