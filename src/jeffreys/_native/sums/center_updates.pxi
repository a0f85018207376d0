# The next centers of clusters, from their running sums. cluster_sums.pxi has the layout of those.

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.float cimport FLT_MAX
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from jeffreys._native.common.arrays cimport (
    data_of, doubles_of, int64s_of, round_up, take_doubles,
)
from jeffreys._native.common.exports cimport (
    NORMALIZED, ONE_STEP, SOLVER_VECTORS, UPDATE_VECTORS, CenterRule, Exports, round_center,
)
from jeffreys._native.common.math cimport SMALLEST
from jeffreys._native.common.rows cimport row_total
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport (
    Formula, formula_named, require, row_divergence, traits,
)
from jeffreys._native.divergences.traits cimport (
    LOGS_BOTH_WAYS, LOGS_OF_CENTER, ROOT_PRODUCT, is_stepped,
)
from jeffreys._native.simd.vectors cimport LANES

cdef enum:
    # The nanoseconds that a bin takes.
    SOLVED_BIN = 8
    MOVED_BIN = 2

cdef struct UpdateJob:
    CenterRule rule
    const double* sums
    const uint8_t* changed
    const double* old
    double* new

cdef struct MomentumJob:
    Py_ssize_t d
    Formula formula
    double momentum, min_share
    const double* before
    const double* centers
    const double* old_ahead
    double* ahead
    double* moves


cdef void find_centroid(
    const CenterRule* rule, const double* sums, double* center, double* work
) noexcept nogil:
    # Of a cluster with weight. On entry, `center` has the old one.
    cdef Py_ssize_t i, d = rule.d, size = round_up(d, LANES)
    cdef double* a = work + SOLVER_VECTORS * size
    cdef double* m = a + size
    cdef double total, weight = sums[2 * d]
    cdef int cross_term = traits(<Formula>rule.formula).cross_term
    for i in range(d):
        a[i] = sums[i] / weight
        m[i] = sums[d + i] / weight
    if cross_term == LOGS_BOTH_WAYS:
        for i in range(rule.n_empty_bins):
            a[rule.empty_bins[i]] = 0
            m[rule.empty_bins[i]] = -INFINITY
        rule.kernels.solve(a, m, d, rule.method, work, center, NULL)
    elif cross_term == LOGS_OF_CENTER:
        # Underflow must not empty a bin, which would be infinitely far from the rows that use it.
        for i in range(d):
            center[i] = max(a[i], SMALLEST)
            if rule.has_gaps and sums[i] <= 0 and sums[d + i] == 0:
                center[i] = 0
    else:
        require(cross_term == ROOT_PRODUCT)
        for i in range(d):
            m[i] *= m[i]
        total = max(row_total(m, d, 1.0), SMALLEST)
        for i in range(d):
            center[i] = m[i] / total


cdef void update_center(
    const CenterRule* rule, const double* sums, bint changed, const double* old, double* new,
    double* work,
) noexcept nogil:
    cdef Py_ssize_t d = rule.d
    cdef double old_loss, new_loss
    memcpy(new, old, d * sizeof(double))
    if not (changed or rule.method == ONE_STEP):
        return
    if sums[2 * d] > 0:
        find_centroid(rule, sums, new, work)
        round_center(new, d, rule.single)
        if rule.method not in (NORMALIZED, ONE_STEP):
            return
        # An approximate centroid is kept only if it lowers the loss of its cluster.
        cluster_losses(sums, old, 1, d, rule.formula, &old_loss)
        cluster_losses(sums, new, 1, d, rule.formula, &new_loss)
        if not new_loss >= old_loss:
            return
        memcpy(new, old, d * sizeof(double))
    round_center(new, d, rule.single)


cdef void update_some_centers(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const UpdateJob* job = <UpdateJob*>context
    cdef Py_ssize_t j, d = job.rule.d
    if not scratch.state:
        scratch.state = take_doubles(&scratch.arena, UPDATE_VECTORS * round_up(d, LANES))
    if scratch.arena.failed:
        return
    for j in range(first, last):
        update_center(
            &job.rule, job.sums + j * (2 * d + 2), job.changed[j], job.old + j * d, job.new + j * d,
            <double*>scratch.state,
        )


def next_centers(
    cnp.ndarray sums not None,        # in (k, 2 d + 2) float64
    cnp.ndarray centers not None,     # in (k, d) float64
    cnp.ndarray changed not None,     # in (k,) bool
    str metric,
    int method,
    cnp.ndarray empty_bins not None,  # in (any,) int64: those that J's centers leave empty
    bint has_gaps,                    # KL's centers leave empty the bins that no row uses
    bint single,                      # the centers are rounded to float32
    object kernels,                   # the `exports` of that module
    cnp.ndarray out not None,         # out (k, d) float64
):
    """Write the clusters' centroids. One that has no weight or has not changed keeps its center."""
    cdef Py_ssize_t k = centers.shape[0], d = centers.shape[1]
    cdef Formula formula = formula_named(metric)
    if is_stepped(traits(formula)):
        raise ValueError(f"the centroids of {metric!r} do not follow from sums")
    cdef CenterRule rule = CenterRule(
        <Exports*>PyCapsule_GetPointer(kernels, b"jeffreys.Exports"), d, formula, method, single,
        has_gaps, int64s_of(empty_bins, len(empty_bins)), len(empty_bins),
    )
    cdef UpdateJob job = UpdateJob(
        rule, doubles_of(sums, k * (2 * d + 2)), <uint8_t*>data_of(changed, cnp.NPY_BOOL, k),
        doubles_of(centers, k * d), doubles_of(out, k * d),
    )
    in_parallel(update_some_centers, &job, k, SOLVED_BIN * d, 1)


cdef void send_some_ahead(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef MomentumJob job = (<MomentumJob*>context)[0]
    cdef Py_ssize_t j, i, d = job.d
    cdef double value
    for j in range(first, last):
        for i in range(j * d, (j + 1) * d):
            value = job.centers[i] + job.momentum * (job.centers[i] - job.before[i])
            job.ahead[i] = max(value, job.min_share * job.centers[i])
        job.moves[j] = row_divergence(job.ahead + j * d, job.old_ahead + j * d, d, job.formula)


def send_ahead(
    cnp.ndarray before not None,     # in (k, d) float64
    cnp.ndarray centers not None,    # in (k, d) float64
    double momentum,
    double min_share,
    cnp.ndarray old_ahead not None,  # in (k, d) float64
    str metric,
    cnp.ndarray ahead not None,      # out (k, d) float64
    cnp.ndarray moves not None,      # out (k,) float64
):
    """Go on from the centers by a share of their last step. A bin keeps `min_share` of its value.

    `moves` gets the divergence from each of the points that it reaches to that in `old_ahead`.
    """
    cdef Py_ssize_t k = centers.shape[0], d = centers.shape[1]
    cdef MomentumJob job = MomentumJob(
        d, formula_named(metric), momentum, min_share, doubles_of(before, k * d),
        doubles_of(centers, k * d), doubles_of(old_ahead, k * d), doubles_of(ahead, k * d),
        doubles_of(moves, k),
    )
    in_parallel(send_some_ahead, &job, k, MOVED_BIN * d, 1)
