# The functions that each module hands to the others, and to cython_api.pyx, in a capsule.
# An `int formula` is a Formula.

from libc.float cimport FLT_MAX
from libc.stdint cimport int32_t, int64_t, uint8_t

from jeffreys._native.common.rows cimport RowReader, RowSteps

cdef enum Method:  # the order of METHODS in _metrics/jeffreys.py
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
    UPDATE_VECTORS = SOLVER_VECTORS + 2  # likewise, for the update of a center
    WIDEST_VECTOR = 8
    BATCH_VALUES = 512  # a move needs twice this much work space, and two padded rows

ctypedef void (*BlockFunction)(const double* x, double* out, Py_ssize_t n) noexcept nogil

cdef struct Exports:
    BlockFunction lambertw0
    BlockFunction wrightomega
    double (*divergence)(const double* p, const double* q, Py_ssize_t d, int formula) noexcept nogil
    bint (*solve)(
        const double* a, const double* m, Py_ssize_t d, int method, double* work, double* out,
        double* report,
    ) noexcept nogil

cdef struct RowScan:
    bint valid
    double empty, min_share, min_total, max_total

cdef struct Movers:
    Py_ssize_t count
    const int64_t* numbers
    const int32_t* old
    const int32_t* new
    const double* weights
    bint roots
    double* work

cdef struct CenterRule:
    # How a center follows from its cluster's sums; see `next_centers`.
    const Exports* kernels
    Py_ssize_t d
    int formula, method
    bint single, has_gaps
    const int64_t* empty_bins
    Py_ssize_t n_empty_bins

cdef struct SumsExports:
    RowScan (*scan)(const RowReader* rows, const double* weights, double* buffer) noexcept nogil
    bint (*add_row)(
        const double* x, Py_ssize_t d, double weight, RowSteps steps, double* sums
    ) noexcept nogil
    void (*move)(const RowReader* rows, const Movers* movers, double* table) noexcept nogil
    void (*shrunken)(
        double* table, double* peaks, Py_ssize_t k, Py_ssize_t d, double share, uint8_t* marks,
        bint roots,
    ) noexcept nogil
    double (*losses)(
        const double* table, const double* centers, Py_ssize_t k, Py_ssize_t d, int formula,
        double* out,
    ) noexcept nogil
    void (*centroid)(
        const CenterRule* rule, const double* sums, double* center, double* work
    ) noexcept nogil
    void (*update)(
        const CenterRule* rule, const double* sums, bint changed, const double* old, double* new,
        double* work,
    ) noexcept nogil

cdef struct Labeling:
    # Checked rows, and where their nearest centers go.
    RowReader rows
    double least, most  # bounds on the prepared values
    int32_t* labels
    double* values  # or NULL

cdef struct Fit:
    # A run of k-means. No prepared row may have an empty bin that could make it infinitely far.
    Labeling labeling
    const double* weights  # below 2, or NULL
    Py_ssize_t k, max_iter
    int formula, method
    double tol, enough  # as in KMeansOptions
    double* centers  # in, out
    bint single  # centers are rounded to float32
    # What it finds. The caller frees `losses` with PyMem_RawFree.
    double* losses  # of the start, and after each iteration
    Py_ssize_t n_iter
    bint converged
    double rise  # a loss that rounding cannot explain, or 0

# These return False for want of memory.
ctypedef bint (*TableLabeler)(void* table, const Labeling* task) noexcept nogil

cdef struct SearchExports:
    bint (*label)(
        const Labeling* task, const double* centers, Py_ssize_t k, int formula
    ) noexcept nogil
    bint (*fit)(Fit* fit, const Exports* kernels, const SumsExports* sums) noexcept nogil


cdef inline void round_center(double* center, Py_ssize_t d, bint single) noexcept nogil:
    # The labels and the loss must be those of the centers in the type that is returned.
    cdef Py_ssize_t i
    cdef double rounded
    if single:
        for i in range(d):
            rounded = <float>min(max(center[i], 2.0 ** -149), <double>FLT_MAX)
            center[i] = rounded if center[i] else 0.0
