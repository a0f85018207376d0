# Bounds on D that last from one iteration to the next. A row has an upper one for its own center,
# and for each group of centers a lower one for the others.
#
# A lower bound that comes from sketches of roots alone also bounds H, a metric, and so needs no
# stretch. Any other is flagged by setting its last bit.

from libc.math cimport exp2f, log2, sqrtf
from libc.stdint cimport int32_t

from jeffreys._native.common.math cimport ROUNDOFF32
from jeffreys._native.divergences.dispatch cimport log_stretch
from jeffreys._native.search.estimates cimport DOWN, UP, Centers
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, greaterf, if_belowf, lane_minf, lane_sumf, lanes_at_most, list_lanes,
    loadf, loadf_some, maddf, rootf, splatf,
)

cdef enum:
    CHUNK = 4096  # rows that go through each stage together
    MAX_GROUPS = 64
    REPEATS = 32  # rows whose lower bounds are loosened by one loop

cdef extern from *:
    """
    INLINE uint32_t needs_stretch(float x) { uint32_t b; memcpy(&b, &x, 4); return b & 1; }
    INLINE float flagged(float x, uint32_t flag) {
        uint32_t b;
        memcpy(&b, &x, 4);
        b = (b & ~1u) | flag;
        memcpy(&x, &b, 4);
        return x;
    }
    """
    unsigned int needs_stretch(float bound) nogil
    float flagged(float bound, unsigned int flag) nogil

cdef struct Moves:
    # D(x, c') <= stretch (D(x, c) + drift), and the same with c and c' swapped.
    bint known
    Py_ssize_t groups
    float root_share  # of a drift, by which H can change
    float* drift
    float* stretch
    float* group_drift  # these two are repeated for REPEATS rows
    float* group_shrink


cdef inline void measure(
    const Centers* centers, const float* old, const float* new, float* drift, float* stretch
) noexcept nogil:
    cdef Py_ssize_t i, width = centers.width
    cdef floats change, logs, old_logs
    cdef floats square = splatf(0), totals = splatf(0), steepest = splatf(0)
    cdef float bottom = <float>log2(centers.least) - <float>0.01
    for i from 0 <= i < width by FLOAT_LANES:
        change = rootf(loadf(new + i)) - rootf(loadf(old + i))
        square, totals = maddf(change, change, square), totals + (loadf(new + i) + loadf(old + i))
        logs, old_logs = loadf(new + width + i), loadf(old + width + i)
        change = log_stretch(logs, old_logs, bottom, centers.formula)
        steepest = greaterf(steepest, if_belowf(<float>0, loadf(new + i), change, <float>0))
    drift[0] = (
        sqrtf(lane_sumf(square)) * (1 + centers.margins.relative)
        + 4 * ROUNDOFF32 * sqrtf(lane_sumf(totals)) + centers.margins.floor
    )
    drift[0] *= centers.traits.drift_factor
    stretch[0] = exp2f(<float>-0.5001 * lane_minf(-steepest)) * UP * UP


cdef inline Py_ssize_t moves_size(Py_ssize_t k, Py_ssize_t groups) noexcept nogil:
    return 2 * (k + REPEATS * groups)


cdef inline Moves moves_since(
    const Centers* centers, const float* old, const int32_t* group_of, Py_ssize_t groups,
    float* space,
) noexcept nogil:
    # `old` is the packed32 of the last iteration. It and `group_of` may be NULL.
    cdef Py_ssize_t j, g, k = centers.k, size = 2 * centers.width
    cdef Moves moves = Moves(
        known=old != NULL, groups=groups, drift=space, stretch=space + k,
        root_share=min(UP / centers.traits.drift_factor, <float>1),
        group_drift=space + 2 * k, group_shrink=space + 2 * k + REPEATS * groups,
    )
    for g in range(groups):
        moves.group_drift[g], moves.group_shrink[g] = 0, 1
    if old:
        for j in range(k):
            measure(
                centers, old + j * size, centers.packed32 + j * size, moves.drift + j,
                moves.stretch + j,
            )
            g = group_of[j] if group_of else 0
            moves.group_drift[g] = max(moves.group_drift[g], moves.drift[j])
            moves.group_shrink[g] = min(moves.group_shrink[g], DOWN / moves.stretch[j])
    for g in range(groups, REPEATS * groups):
        moves.group_drift[g] = moves.group_drift[g - groups]
        moves.group_shrink[g] = moves.group_shrink[g - groups]
    return moves


cdef inline void loosen_upper(
    const Moves* moves, const int32_t* labels, float* upper, Py_ssize_t count
) noexcept nogil:
    cdef const float* drift = moves.drift
    cdef const float* stretch = moves.stretch
    cdef Py_ssize_t r
    for r in range(count):
        upper[r] = (upper[r] + drift[labels[r]]) * stretch[labels[r]]


cdef inline void loosen_lower(const Moves* moves, float* lower, Py_ssize_t count) noexcept nogil:
    # Of at most REPEATS rows.
    cdef const float* drift = moves.group_drift
    cdef const float* shrink = moves.group_shrink
    cdef Py_ssize_t i
    cdef unsigned int flag
    cdef float factor, share = moves.root_share
    for i in range(count * moves.groups):
        flag, factor = needs_stretch(lower[i]), shrink[i]
        lower[i] = flagged(
            lower[i] * (factor if flag else DOWN) - drift[i] * (<float>1 if flag else share), flag
        )


cdef inline Py_ssize_t list_at_most(
    const float* values, const float* limits, bint one_limit, Py_ssize_t count, int32_t base,
    int32_t* out,
) noexcept nogil:
    # Write base + i wherever a value is at most its limit. `out` needs a vector to spare.
    cdef Py_ssize_t i, found = 0, whole = count - <size_t>count % FLOAT_LANES
    cdef floats limit = splatf(limits[0])
    for i from 0 <= i < whole by FLOAT_LANES:
        limit = limit if one_limit else loadf(limits + i)
        found += list_lanes(out + found, lanes_at_most(loadf(values + i), limit), base + i)
    if whole == count:
        return found
    limit = limit if one_limit else loadf_some(limits + whole, count - whole)
    return found + list_lanes(
        out + found,
        lanes_at_most(loadf_some(values + whole, count - whole), limit) & (1 << count - whole) - 1,
        base + whole,
    )
