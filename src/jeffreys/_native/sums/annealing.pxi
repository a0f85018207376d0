# A step of the annealed start: each row of a batch is scored against the clusters' sums without
# itself, and gets new soft memberships. docs/internals/start.md has the method.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from jeffreys._native.common.arrays cimport doubles_of, int32s_of, int64s_of
from jeffreys._native.common.math cimport exp, log_normal
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.simd.vectors cimport (
    LANES, below, choose, doubles, greater, lane_sum, lesser, load_some, madd, prefetch, splat,
    store_some,
)

cdef enum:
    MAX_FACTORS = 30  # each is at most 1 + d, so their product is finite
    SCORED_VECTORS = 3  # of clusters in one pass over a row, whose sums stay in registers
    FETCHED_BINS = 12  # stored values, by which their sums are fetched ahead
    SHARE_CLASSES = 16

cdef double MIN_WEIGHT = 1e-3  # of a cluster without the row
cdef double MIN_LOG_MEMBERSHIP = -12  # beside the row's largest

cdef struct SoftRow:
    Py_ssize_t stored
    const int32_t* bins
    const double* shares
    double weight
    double left_out  # of its weight, while it is scored
    double* memberships
    double* scores

cdef struct SoftClusters:
    Py_ssize_t k, d
    const double* sums  # (d, k)
    const double* weights

cdef struct OrderingJob:
    const int64_t* starts
    const int32_t* bins
    const double* shares
    int32_t* new_bins
    double* new_shares

cdef struct AnnealJob:
    SoftClusters clusters
    double beta
    const int64_t* batch
    double* changes
    # By row.
    const int64_t* starts
    const int32_t* bins
    const double* shares
    const double* weights
    const double* left_out
    double* memberships
    double* scores


def order_by_share(
    cnp.ndarray starts not None,      # in (n + 1,) int64
    cnp.ndarray bins not None,        # in (stored,) int32
    cnp.ndarray shares not None,      # in (stored,) float64
    cnp.ndarray new_bins not None,    # out (stored,) int32
    cnp.ndarray new_shares not None,  # out (stored,) float64
):
    """Reorder each row so that the bins with the same small count are together."""
    cdef Py_ssize_t n = len(starts) - 1, stored = len(bins)
    cdef OrderingJob job = OrderingJob(
        int64s_of(starts, n + 1), int32s_of(bins, stored), doubles_of(shares, stored),
        int32s_of(new_bins, stored), doubles_of(new_shares, stored),
    )
    in_parallel(order_some_rows, &job, n, 5.0 * stored / max(n, 1), 1)


cdef void order_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef OrderingJob job = (<OrderingJob*>context)[0]
    cdef Py_ssize_t row, at, kind
    cdef Py_ssize_t[SHARE_CLASSES + 1] places
    cdef double least
    for row in range(first, last):
        least = INFINITY
        for at in range(job.starts[row], job.starts[row + 1]):
            least = min(least, job.shares[at])
        for kind in range(SHARE_CLASSES + 1):
            places[kind] = 0
        for at in range(job.starts[row], job.starts[row + 1]):
            places[share_class(job.shares[at], least) + 1] += 1
        places[0] = job.starts[row]
        for kind in range(SHARE_CLASSES):
            places[kind + 1] += places[kind]
        for at in range(job.starts[row], job.starts[row + 1]):
            kind = share_class(job.shares[at], least)
            job.new_bins[places[kind]] = job.bins[at]
            job.new_shares[places[kind]] = job.shares[at]
            places[kind] += 1


cdef inline Py_ssize_t share_class(double share, double least) noexcept nogil:
    if share < (SHARE_CLASSES - 1) * least:
        return <Py_ssize_t>(share / least - 0.5)
    return SHARE_CLASSES - 1


cdef inline doubles weights_without(
    const SoftClusters* clusters, const SoftRow* row, Py_ssize_t c
) noexcept nogil:
    cdef doubles own = load_some(row.memberships + c, clusters.k - c, 0.0) * row.left_out
    return greater(load_some(clusters.weights + c, clusters.k - c, 0.0) - own, MIN_WEIGHT)


cdef inline void score_part(
    const SoftClusters* clusters, const SoftRow* row, Py_ssize_t first, Py_ssize_t vectors
) noexcept nogil:
    # Against so many vectors of clusters, from `first` on. `vectors` is a constant.
    # Neighboring bins with one share take one log, of their product.
    cdef Py_ssize_t v, last, i = 0, k = clusters.k, left = k - first
    cdef doubles[SCORED_VECTORS] own, rest, scale, product, score
    cdef doubles others
    cdef const double* sums
    cdef const double* later
    cdef double share
    for v in range(vectors):
        own[v] = load_some(row.memberships + first + v * LANES, left - v * LANES, 0.0)
        own[v] = own[v] * row.left_out
        rest[v] = weights_without(clusters, row, first + v * LANES)
        scale[v] = splat(<double>clusters.d) / rest[v]
        score[v] = splat(0.0)
    while i < row.stored:
        share = row.shares[i]
        last = min(i + MAX_FACTORS, row.stored)
        for v in range(vectors):
            product[v] = splat(1.0)
        while i < last and row.shares[i] == share:
            sums = clusters.sums + row.bins[i] * k + first
            later = clusters.sums + row.bins[min(i + FETCHED_BINS, row.stored - 1)] * k + first
            for v in range(vectors):
                prefetch(later + v * LANES)
                others = load_some(sums + v * LANES, left - v * LANES, 0.0) - own[v] * share
                product[v] = product[v] * madd(lesser(greater(others, 0.0), rest[v]), scale[v], 1.0)
            i += 1
        for v in range(vectors):
            score[v] = madd(log_normal(product[v]), share, score[v])
    for v in range(vectors):
        store_some(row.scores + first + v * LANES, left - v * LANES, score[v])


cdef void score_row(const SoftClusters* clusters, const SoftRow* row) noexcept nogil:
    cdef Py_ssize_t first
    for first from 0 <= first < clusters.k by SCORED_VECTORS * LANES:
        if clusters.k - first > 2 * LANES:
            score_part(clusters, row, first, 3)
        elif clusters.k - first > LANES:
            score_part(clusters, row, first, 2)
        else:
            score_part(clusters, row, first, 1)


cdef void share_out(
    const SoftClusters* clusters, const SoftRow* row, double beta, double* out
) noexcept nogil:
    # Write the row's new memberships, but for a factor.
    cdef Py_ssize_t c, best = 0, k = clusters.k
    cdef doubles logs
    cdef double top
    for c from 0 <= c < k by LANES:
        logs = load_some(row.scores + c, k - c, 0.0)
        if beta < INFINITY:
            logs = madd(logs, beta, log_normal(weights_without(clusters, row, c)))
        store_some(out + c, k - c, logs)
    for c in range(k):
        if out[c] > out[best]:
            best = c
    if beta == INFINITY:
        for c in range(k):
            out[c] = c == best
        return
    top = out[best]
    for c from 0 <= c < k by LANES:
        logs = greater(load_some(out + c, k - c, 0.0) - top, 2 * MIN_LOG_MEMBERSHIP)
        store_some(out + c, k - c, choose(below(logs, MIN_LOG_MEMBERSHIP), 0.0, exp(logs)))


cdef void take_memberships(const SoftRow* row, Py_ssize_t k, double* changes) noexcept nogil:
    # On entry, `changes` has what `share_out` wrote.
    cdef Py_ssize_t c
    cdef doubles old, new, total = splat(0.0)
    for c from 0 <= c < k by LANES:
        total = total + load_some(changes + c, k - c, 0.0)
    for c from 0 <= c < k by LANES:
        old = load_some(row.memberships + c, k - c, 0.0)
        new = load_some(changes + c, k - c, 0.0) / splat(lane_sum(total))
        store_some(row.memberships + c, k - c, new)
        store_some(changes + c, k - c, (new - old) * row.weight)


cdef void anneal_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const AnnealJob* job = <AnnealJob*>context
    cdef Py_ssize_t at, i, start, k = job.clusters.k
    cdef SoftRow row
    for at in range(first, last):
        i = job.batch[at]
        start = job.starts[i]
        row = SoftRow(
            job.starts[i + 1] - start, job.bins + start, job.shares + start, job.weights[i],
            job.left_out[i], job.memberships + i * k, job.scores + i * k,
        )
        score_row(&job.clusters, &row)
        if job.beta:
            share_out(&job.clusters, &row, job.beta, job.changes + at * k)
            take_memberships(&row, k, job.changes + at * k)


def anneal(
    cnp.ndarray starts not None,       # in (n + 1,) int64
    cnp.ndarray bins not None,         # in (stored,) int32
    cnp.ndarray shares not None,       # in (stored,) float64: the rows' frequencies
    cnp.ndarray weights not None,      # in (n,) float64
    cnp.ndarray left_out not None,     # in (n,) float64: the part of those that leaves the sums
    cnp.ndarray batch not None,        # in (m,) int64: the rows to visit
    double beta,
    cnp.ndarray memberships not None,  # in, out (n, k) float64
    cnp.ndarray sums not None,         # in (d, k) float64
    cnp.ndarray totals not None,       # in (k,) float64: the clusters' weights
    cnp.ndarray scores not None,       # out (n, k) float64
    cnp.ndarray changes,               # out (m, k) float64; None for a `beta` of 0
):
    """Score the rows of a batch, and write how much weight each now adds to each cluster.

    A `beta` of 0 only scores them, and one of inf gives each to one cluster.
    """
    cdef Py_ssize_t n = len(weights), k = len(totals), d = len(sums), m = len(batch)
    cdef AnnealJob job = AnnealJob(
        SoftClusters(k, d, doubles_of(sums, d * k), doubles_of(totals, k)), beta,
        int64s_of(batch, m), doubles_of(changes, m * k), int64s_of(starts, n + 1),
        int32s_of(bins, len(bins)), doubles_of(shares, len(bins)), doubles_of(weights, n),
        doubles_of(left_out, n), doubles_of(memberships, n * k), doubles_of(scores, n * k),
    )
    in_parallel(anneal_some_rows, &job, m, k * (10 + 0.5 * len(bins) / max(n, 1)), 1)
