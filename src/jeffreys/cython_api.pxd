# The public nogil interface: `from jeffreys cimport cython_api`.
# Arrays are contiguous. Every function that returns int returns one of these codes.

cdef enum:
    OK = 0
    BAD_VALUE = 1  # a negative, NaN or infinite value, or a row that cannot be normalised
    BAD_ARGUMENT = 2  # a null pointer, or a size, weight or setting out of range
    EMPTY_BIN = 3  # a bin is empty in some rows but not in all
    NO_WEIGHT = 4
    NO_MEMORY = 5
    NOT_CONVERGED = 6
    OVERFLOW = 7  # a weighted sum left the range of float64

# W0(x) and W0(exp t): of one value, or vectorised over n.
cdef double lambertw0(double x) noexcept nogil
cdef double wrightomega(double t) noexcept nogil
cdef int lambertw0_array(const double* x, Py_ssize_t n, double* out) noexcept nogil
cdef int wrightomega_array(const double* t, Py_ssize_t n, double* out) noexcept nogil

# J of two rows of d bins.
cdef int divergence(const double* p, const double* q, Py_ssize_t d, double* out) noexcept nogil

# `sums` holds sums_size(d) doubles and starts as zeros. Two of them merge by addition.
cdef Py_ssize_t sums_size(Py_ssize_t d) noexcept nogil

# Adds one row. A bad row changes nothing.
cdef int accumulate(
    const double* x, Py_ssize_t d, double weight, double pseudocount, double smoothing,
    int normalize, double* sums,
) noexcept nogil

# Solve for d bins. The frequency centroid needs rows that were normalised.
cdef int positive_centroid(const double* sums, Py_ssize_t d, double* out) noexcept nogil
cdef int frequency_centroid(const double* sums, Py_ssize_t d, double* out) noexcept nogil
