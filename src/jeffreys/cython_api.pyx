"""The kernels of the backend in use, for other people's compiled loops. See cython_api.pxd."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, isnan
from libc.stdlib cimport free, malloc

from jeffreys._native.common.exports cimport (
    BLOCK, HALLEY, POSITIVE, SOLVER_VECTORS, WIDEST_VECTOR, AddRow, BlockFunction, Exports,
)

from jeffreys import _backend

# Compiled callers need compiled kernels, even when the Python API runs on the fallback.
cdef Exports* kernels = <Exports*>PyCapsule_GetPointer(
    _backend.compiled("kernels").exports, b"jeffreys.Exports"
)
cdef AddRow add_row = <AddRow>PyCapsule_GetPointer(
    _backend.compiled("sums").exports, b"jeffreys.AddRow"
)


cdef int apply(BlockFunction function, const double* x, Py_ssize_t n, double* out) noexcept nogil:
    cdef Py_ssize_t start
    if n < 0 or (n and not (x and out)):
        return BAD_ARGUMENT
    for start from 0 <= start < n by BLOCK:
        function(x + start, out + start, min(n - start, <Py_ssize_t>BLOCK))
    return OK


cdef double lambertw0(double x) noexcept nogil:
    kernels.lambertw0(&x, &x, 1)
    return x


cdef double wrightomega(double t) noexcept nogil:
    kernels.wrightomega(&t, &t, 1)
    return t


cdef int lambertw0_array(const double* x, Py_ssize_t n, double* out) noexcept nogil:
    return apply(kernels.lambertw0, x, n, out)


cdef int wrightomega_array(const double* t, Py_ssize_t n, double* out) noexcept nogil:
    return apply(kernels.wrightomega, t, n, out)


cdef int divergence(const double* p, const double* q, Py_ssize_t d, double* out) noexcept nogil:
    if d < 1 or not (p and q and out):
        return BAD_ARGUMENT
    cdef double value = kernels.divergence(p, q, d)
    if isnan(value):
        return BAD_VALUE
    out[0] = value
    return OK


# `sums` is [sum w y | its rounding | sum w log y | its rounding | sum w | its rounding].

cdef Py_ssize_t sums_size(Py_ssize_t d) noexcept nogil:
    return 4 * d + 2


cdef int accumulate(
    const double* x, Py_ssize_t d, double weight, double pseudocount, double smoothing,
    int normalize, double* sums,
) noexcept nogil:
    if d < 1 or not (
        x and sums and 0 <= weight <= DBL_MAX and 0 <= pseudocount <= DBL_MAX and 0 <= smoothing < 1
    ):
        return BAD_ARGUMENT
    if not add_row(x, d, weight, pseudocount, smoothing, normalize != 0, sums):
        return BAD_VALUE
    cdef double before = sums[4 * d]
    sums[4 * d] = before + weight
    sums[4 * d + 1] += min(before, weight) - (sums[4 * d] - max(before, weight))
    return OK


cdef int take_means(const double* sums, Py_ssize_t d, double* a, double* m) noexcept nogil:
    cdef double weight = sums[4 * d] + sums[4 * d + 1]
    cdef Py_ssize_t i
    if weight == 0:
        return NO_WEIGHT
    if not 0 < weight <= 1e300:  # above this, w log y can overflow and pass for an empty bin
        return OVERFLOW
    for i in range(d):
        a[i], m[i] = (sums[i] + sums[d + i]) / weight, -INFINITY
        if not 0 <= a[i] <= DBL_MAX:
            return OVERFLOW
        if sums[2 * d + i] != -INFINITY:
            m[i] = (sums[2 * d + i] + sums[3 * d + i]) / weight
            if not fabs(m[i]) <= DBL_MAX:
                return BAD_VALUE
        elif sums[i] > 0:
            return EMPTY_BIN
    return OK


cdef int solve(const double* sums, Py_ssize_t d, int method, double* out) noexcept nogil:
    if d < 1 or not (sums and out):
        return BAD_ARGUMENT
    cdef double* a = <double*>malloc((2 + SOLVER_VECTORS) * (d + WIDEST_VECTOR) * sizeof(double))
    if not a:
        return NO_MEMORY
    cdef int status = take_means(sums, d, a, a + d)
    cdef double total = 0
    cdef Py_ssize_t i
    if status == OK and method != POSITIVE:
        for i in range(d):
            total += a[i]
        if not fabs(total - 1) < 1e-6:  # the rows were not frequencies
            status = BAD_VALUE
    if status == OK and not kernels.solve(a, a + d, d, method, a + 2 * d, out, NULL):
        status = NOT_CONVERGED
    free(a)
    return status


cdef int positive_centroid(const double* sums, Py_ssize_t d, double* out) noexcept nogil:
    return solve(sums, d, POSITIVE, out)


cdef int frequency_centroid(const double* sums, Py_ssize_t d, double* out) noexcept nogil:
    return solve(sums, d, HALLEY, out)
