# The axes that sketches use. BLAS would leave its threads spinning beside ours.

cimport numpy as cnp
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport floats_of, new_doubles, new_floats, round_up
from jeffreys._native.search.sketches cimport PANEL, multiply_rows
from jeffreys._native.simd.vectors cimport (
    LANES, SCREEN_ROWS, doubles, lane_sum, load, madd, splat, store,
)

cdef double DEPENDENT = 1e-13  # an axis with less of its squared norm left adds nothing new


def product(
    cnp.ndarray left not None,   # in (n, d) float32
    cnp.ndarray right not None,  # in (d, columns) float32
    cnp.ndarray out not None,    # out (n, columns) float32
):
    """Write a float32 matrix product, whose columns are a multiple of PANEL_WIDTH."""
    cdef Py_ssize_t first, count, n = left.shape[0], d = left.shape[1], columns = right.shape[1]
    if columns % PANEL:
        raise ValueError(f"kernel argument has an unusable number of axes: {columns}")
    cdef const float* rows = floats_of(left, n * d)
    cdef const float* matrix = floats_of(right, d * columns)
    cdef float* result = floats_of(out, n * columns)
    cdef list memory = []
    cdef float* given = new_floats(memory, SCREEN_ROWS * d)
    cdef float* got = new_floats(memory, SCREEN_ROWS * columns)
    with nogil:
        memset(given, 0, SCREEN_ROWS * d * sizeof(float))
        for first from 0 <= first < n by SCREEN_ROWS:
            count = min(n - first, <Py_ssize_t>SCREEN_ROWS)
            memcpy(given, rows + first * d, count * d * sizeof(float))
            multiply_rows(given, d, matrix, d, columns, got, columns)
            memcpy(result + first * columns, got, count * columns * sizeof(float))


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
