# The public nogil interface: `from jeffreys cimport cython_api`.
# Arrays are contiguous. Every function that returns int returns one of these codes.

from libc.stdint cimport int32_t

ctypedef fused real:
    double
    float

cdef enum:
    OK = 0
    BAD_VALUE = 1  # a negative, NaN or infinite value, or a row that cannot be normalized
    BAD_ARGUMENT = 2  # a null pointer, or a size, weight or setting out of range
    EMPTY_BIN = 3  # a bin is empty in some rows but not in all, or a row is infinitely far
    NO_WEIGHT = 4
    NO_MEMORY = 5
    NOT_CONVERGED = 6
    OVERFLOW = 7  # a weighted sum left the range of float64
    LOSS_ROSE = 8  # by more than rounding explains, so the rows changed during the fit

cdef enum:  # the values of `metric`
    JEFFREYS = 0
    KL = 1
    JENSEN_SHANNON = 2
    HELLINGER = 3
    CHI_SQUARED = 4

# W0(x) and W0(exp t): of one value, or vectorized over n.
cdef double lambertw0(double x) noexcept nogil
cdef double wrightomega(double t) noexcept nogil
cdef int lambertw0_array(const double* x, Py_ssize_t n, double* out) noexcept nogil
cdef int wrightomega_array(const double* t, Py_ssize_t n, double* out) noexcept nogil

# J of two rows of d bins.
cdef int divergence(const double* p, const double* q, Py_ssize_t d, double* out) noexcept nogil

# Any of the divergences.
cdef int metric_divergence(
    const real* p, const real* q, Py_ssize_t d, int metric, double* out
) noexcept nogil

# `sums` holds sums_size(d) doubles and starts as zeros. Two of them merge by addition.
cdef Py_ssize_t sums_size(Py_ssize_t d) noexcept nogil

# Adds one row. A bad row changes nothing.
cdef int accumulate(
    const double* x, Py_ssize_t d, double weight, double pseudocount, double smoothing,
    int normalize, double* sums,
) noexcept nogil

# Adds each of n rows to the sums of its label, in `sums` of k times sums_size(d). `labels` may be
# NULL if k is 1, and `weights` may be NULL. A bad block changes nothing.
cdef int accumulate_block(
    const real* rows, Py_ssize_t n, Py_ssize_t d, const int32_t* labels, Py_ssize_t k,
    const double* weights, double pseudocount, double smoothing, int normalize, double* sums,
) noexcept nogil

# Solve for d bins. The frequency centroid needs rows that were normalized.
cdef int positive_centroid(const double* sums, Py_ssize_t d, double* out) noexcept nogil
cdef int frequency_centroid(const double* sums, Py_ssize_t d, double* out) noexcept nogil

# A codebook copies k centers and prepares them once, as jeffreys.Codebook does. Threads may share
# it. To make one and to free it takes the GIL for a moment; no other function ever does.
ctypedef void* Codebook
cdef int codebook_new(
    const real* centers, Py_ssize_t k, Py_ssize_t d, int metric, double pseudocount,
    double smoothing, int normalize, Codebook* out,
) noexcept nogil
cdef void codebook_free(Codebook book) noexcept nogil

# Writes the nearest center of each of n rows, and its divergence unless `divergences` is NULL.
cdef int codebook_assign(
    Codebook book, const real* rows, Py_ssize_t n, int32_t* labels, double* divergences
) noexcept nogil

# The same, for centers that serve one call. It tries every center.
cdef int predict(
    const real* rows, Py_ssize_t n, Py_ssize_t d, const double* centers, Py_ssize_t k, int metric,
    double pseudocount, double smoothing, int normalize, int32_t* labels, double* divergences,
) noexcept nogil

# jeffreys.kmeans from k given centers, which it overwrites. It does not take JENSEN_SHANNON or
# CHI_SQUARED, and only JEFFREYS takes normalize=0. Except under HELLINGER, an empty bin of a
# prepared row or a center is EMPTY_BIN. `weights`, `loss` and `n_iter` may be NULL.
cdef int kmeans(
    const real* rows, Py_ssize_t n, Py_ssize_t d, const double* weights, Py_ssize_t k, int metric,
    double pseudocount, double smoothing, int normalize, Py_ssize_t max_iter, double tol,
    double* centers, int32_t* labels, double* loss, Py_ssize_t* n_iter,
) noexcept nogil
