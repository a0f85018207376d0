# The functions that each backend hands to cython_api.pyx in a capsule.

cdef enum Method:  # the order of METHODS in solve.py
    POSITIVE
    HALLEY
    FIXED_POINT
    BISECTION
    NORMALIZED
    VELDHUIS
    FISHER_RAO
    GAUSS_BREGMAN
    ONE_STEP

cdef enum:
    BLOCK = 256  # the most values that a BlockFunction takes
    SOLVER_VECTORS = 6  # a solve needs this many rows of work space, each padded to whole vectors
    WIDEST_VECTOR = 8

ctypedef void (*BlockFunction)(const double* x, double* out, Py_ssize_t n) noexcept nogil

cdef struct Exports:
    BlockFunction lambertw0
    BlockFunction wrightomega
    double (*divergence)(const double* p, const double* q, Py_ssize_t d) noexcept nogil
    bint (*solve)(
        const double* a, const double* m, Py_ssize_t d, int method, double* work, double* out,
        double* report,
    ) noexcept nogil

ctypedef bint (*AddRow)(
    const double* x, Py_ssize_t d, double weight, double pseudocount, double smoothing,
    bint normalize, double* sums,
) noexcept nogil
