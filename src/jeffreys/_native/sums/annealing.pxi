# One pass of the annealed start: each row in turn leaves the clusters' sums, is scored against
# them, and joins them again softly. docs/internals/start.md has the method.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from jeffreys._native.common.arrays cimport doubles_of, int32s_of, int64s_of, new_doubles
from jeffreys._native.common.math cimport exp, log_normal
from jeffreys._native.simd.vectors cimport (
    LANES, any_lane, below, choose, doubles, greater, lane_sum, lesser, load_some, madd, magnitude,
    splat, store_some,
)

cdef enum:
    MAX_FACTORS = 30  # each is at most 1 + d, so their product is finite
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
    double* sums  # (d, k)
    double* weights


def order_by_share(
    cnp.ndarray starts not None,      # in (n + 1,) int64
    cnp.ndarray bins not None,        # in (stored,) int32
    cnp.ndarray shares not None,      # in (stored,) float64
    cnp.ndarray new_bins not None,    # out (stored,) int32
    cnp.ndarray new_shares not None,  # out (stored,) float64
):
    """Reorder each row so that the bins with the same small count are together."""
    cdef Py_ssize_t row, at, kind, n = len(starts) - 1, stored = len(bins)
    cdef const int64_t* first = int64s_of(starts, n + 1)
    cdef const int32_t* bin = int32s_of(bins, stored)
    cdef const double* share = doubles_of(shares, stored)
    cdef int32_t* new_bin = int32s_of(new_bins, stored)
    cdef double* new_share = doubles_of(new_shares, stored)
    cdef Py_ssize_t[SHARE_CLASSES + 1] places
    cdef double least
    with nogil:
        for row in range(n):
            least = INFINITY
            for at in range(first[row], first[row + 1]):
                least = min(least, share[at])
            for kind in range(SHARE_CLASSES + 1):
                places[kind] = 0
            for at in range(first[row], first[row + 1]):
                places[share_class(share[at], least) + 1] += 1
            places[0] = first[row]
            for kind in range(SHARE_CLASSES):
                places[kind + 1] += places[kind]
            for at in range(first[row], first[row + 1]):
                kind = share_class(share[at], least)
                new_bin[places[kind]], new_share[places[kind]] = bin[at], share[at]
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


cdef void score_row(const SoftClusters* clusters, const SoftRow* row) noexcept nogil:
    # Neighboring bins with one share take one log, of their product.
    cdef Py_ssize_t c, i, last, k = clusters.k
    cdef doubles own, rest, scale, taken, others, product, score
    cdef double share
    for c from 0 <= c < k by LANES:
        own = load_some(row.memberships + c, k - c, 0.0) * row.left_out
        rest = weights_without(clusters, row, c)
        scale, score, i = splat(<double>clusters.d) / rest, splat(0.0), 0
        while i < row.stored:
            share, last = row.shares[i], min(i + MAX_FACTORS, row.stored)
            taken, product = own * share, splat(1.0)
            while i < last and row.shares[i] == share:
                others = load_some(clusters.sums + row.bins[i] * k + c, k - c, 0.0) - taken
                product = product * madd(lesser(greater(others, 0.0), rest), scale, 1.0)
                i += 1
            score = madd(log_normal(product), share, score)
        store_some(row.scores + c, k - c, score)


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


cdef void move_row(
    const SoftClusters* clusters, const SoftRow* row, const double* wanted
) noexcept nogil:
    cdef Py_ssize_t c, i, k = clusters.k
    cdef doubles new, change, total = splat(0.0)
    cdef double* sums
    for c from 0 <= c < k by LANES:
        total = total + load_some(wanted + c, k - c, 0.0)
    for c from 0 <= c < k by LANES:
        new = load_some(wanted + c, k - c, 0.0) / splat(lane_sum(total))
        change = (new - load_some(row.memberships + c, k - c, 0.0)) * row.weight
        store_some(row.memberships + c, k - c, new)
        if not any_lane(below(0.0, magnitude(change))):
            continue
        store_some(
            clusters.weights + c, k - c, load_some(clusters.weights + c, k - c, 0.0) + change
        )
        for i in range(row.stored):
            sums = clusters.sums + row.bins[i] * k + c
            store_some(sums, k - c, madd(change, row.shares[i], load_some(sums, k - c, 0.0)))


def anneal(
    cnp.ndarray starts not None,       # in (n + 1,) int64
    cnp.ndarray bins not None,         # in (stored,) int32
    cnp.ndarray shares not None,       # in (stored,) float64: the rows' frequencies
    cnp.ndarray weights not None,      # in (n,) float64
    cnp.ndarray left_out not None,     # in (n,) float64: the part of those that leaves the sums
    cnp.ndarray order not None,        # in (m,) int64: the rows to visit
    double beta,
    cnp.ndarray memberships not None,  # in and out (n, k) float64
    cnp.ndarray sums not None,         # in and out (d, k) float64
    cnp.ndarray totals not None,       # in and out (k,) float64: the clusters' weights
    cnp.ndarray scores not None,       # out (n, k) float64
):
    """Visit the rows. A `beta` of 0 only scores them, and one of inf gives each one cluster."""
    cdef Py_ssize_t i, at, n = len(weights), k = len(totals), d = len(sums), m = len(order)
    cdef const int64_t* first = int64s_of(starts, n + 1)
    cdef const int32_t* bin = int32s_of(bins, len(bins))
    cdef const double* share = doubles_of(shares, len(bins))
    cdef const double* weight = doubles_of(weights, n)
    cdef const double* leaving = doubles_of(left_out, n)
    cdef const int64_t* visited = int64s_of(order, m)
    cdef double* membership = doubles_of(memberships, n * k)
    cdef double* score = doubles_of(scores, n * k)
    cdef SoftClusters clusters = SoftClusters(k, d, doubles_of(sums, d * k), doubles_of(totals, k))
    cdef list memory = []
    cdef double* wanted = new_doubles(memory, k)
    cdef SoftRow row
    with nogil:
        for at in range(m):
            i = visited[at]
            row = SoftRow(
                first[i + 1] - first[i], bin + first[i], share + first[i], weight[i], leaving[i],
                membership + i * k, score + i * k,
            )
            score_row(&clusters, &row)
            if beta:
                share_out(&clusters, &row, beta, wanted)
                move_row(&clusters, &row, wanted)
