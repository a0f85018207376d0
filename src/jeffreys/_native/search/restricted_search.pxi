# The restricted search: a row tries only its cluster's list of centers, or its own few candidates.
#
# Float32 estimates decide. docs/internals/start.md explains Hartigan's rule, margins and drifts.

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport doubles_of, floats_of, int32s_of, take, take_floats
from jeffreys._native.common.grouping cimport grouped
from jeffreys._native.common.rows cimport RowReader
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, add_estimate, specialize
from jeffreys._native.search.estimates cimport (
    Centers, OpenRows, add_bins, as_centers, new_packed32, open_rows, row_nanoseconds, rows_for,
    take_batch,
)
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, greaterf, if_belowf, lane_sumf, lesserf, loadf, magnitudef, prefetch,
    rootf, splatf, storef, transpose,
)

cdef enum:
    KEPT_CANDIDATES = 4  # centers that a row remembers, its own among them
    LISTED_TOGETHER = 8

MAX_CANDIDATES = KEPT_CANDIDATES

cdef struct Ranking:
    # For a row in each vector lane: its least costs so far, and the numbers of their centers.
    floats[KEPT_CANDIDATES] costs, centers

cdef struct Visit:
    # The rows that are to be searched. All but `places` go by their numbers.
    OpenRows* batch
    Py_ssize_t count
    const int32_t* places  # in X
    const int32_t* numbers
    const double* weights
    int32_t* labels
    int32_t* candidates
    float* expiries
    Py_ssize_t kept

cdef struct RestrictedJob:
    void* table
    RowReader rows
    Visit visit  # of all the rows, with no batch
    const int32_t* lists  # or NULL
    Py_ssize_t length  # of a list
    bint shared  # one list serves all labels

cdef struct RestrictedSpace:
    OpenRows* batch
    float* tile

cdef struct Staleness:
    const int32_t* labels
    const float* expiries
    const float* drifts
    bint by_label


cdef Py_ssize_t pick_stale(
    void* context, Py_ssize_t first, Py_ssize_t last, int32_t* rows, int32_t* keys
) noexcept nogil:
    cdef Staleness given = (<Staleness*>context)[0]
    cdef Py_ssize_t row, count = 0
    for row in range(first, last):
        rows[count] = row
        keys[count] = given.labels[row] if given.by_label else 0
        count += given.expiries[row] <= given.drifts[given.labels[row]]
    return count


def stale_rows(
    cnp.ndarray labels not None,    # in (n,) int32, each below k
    cnp.ndarray expiries not None,  # in (n,) float32
    cnp.ndarray drifts not None,    # in (k,) float32
    bint by_label,
):
    """Return the int32 numbers of the rows whose cluster has drifted to their expiry.

    They are in order, or else in a stable order of their labels.
    """
    cdef Py_ssize_t n = len(labels), k = len(drifts)
    cdef Staleness given = Staleness(
        int32s_of(labels, n), floats_of(expiries, n), floats_of(drifts, k), by_label
    )
    return grouped(pick_stale, &given, n, k if by_label else 1)[0]


cdef Py_ssize_t pick_labeled(
    void* labels, Py_ssize_t first, Py_ssize_t last, int32_t* rows, int32_t* keys
) noexcept nogil:
    cdef Py_ssize_t row, count = 0
    for row in range(first, last):
        rows[count] = row
        keys[count] = (<int32_t*>labels)[row]
        count += keys[count] >= 0
    return count


def sort_by_label(
    cnp.ndarray labels not None,  # in (n,) int32, each below k
    Py_ssize_t k,
):
    """Return a stable order of the labels that are not negative, and where each begins in it."""
    return grouped(pick_labeled, int32s_of(labels, len(labels)), len(labels), k)


cdef inline void estimate_listed(
    const float* tile, const float** centers, Py_ssize_t d, Py_ssize_t width, float* out,
    Formula formula,
) noexcept nogil:
    # For a row in each lane of the tile.
    cdef floats[LISTED_TOGETHER] sums
    cdef const float* logs = tile + width * FLOAT_LANES
    cdef Py_ssize_t i, c
    for c in range(LISTED_TOGETHER):
        sums[c] = splatf(0)
    for i in range(d):
        for c in range(LISTED_TOGETHER):
            sums[c] = add_estimate(
                loadf(tile + i * FLOAT_LANES), loadf(logs + i * FLOAT_LANES),
                splatf(centers[c][i]), splatf(centers[c][width + i]), sums[c], formula,
            )
    for c in range(LISTED_TOGETHER):
        storef(out + c * FLOAT_LANES, sums[c])


cdef inline void estimate_candidates(
    const float* x, const float** centers, Py_ssize_t width, float* out, Formula formula
) noexcept nogil:
    # For one row. The results are FLOAT_LANES apart.
    cdef floats[KEPT_CANDIDATES] sums
    cdef Py_ssize_t i, c
    for c in range(KEPT_CANDIDATES):
        sums[c] = splatf(0)
    for i from 0 <= i < width by FLOAT_LANES:
        for c in range(KEPT_CANDIDATES):
            sums[c] = add_bins(x + i, centers[c] + i, width, sums[c], formula)
    for c in range(KEPT_CANDIDATES):
        out[c * FLOAT_LANES] = lane_sumf(sums[c])


cdef inline Ranking no_ranking() noexcept nogil:
    cdef Ranking ranking
    cdef Py_ssize_t i
    for i in range(KEPT_CANDIDATES):
        ranking.costs[i], ranking.centers[i] = splatf(INFINITY), splatf(0)
    return ranking


cdef inline void enter(
    Ranking* ranking, floats estimate, floats center, floats share, floats label
) noexcept nogil:
    # Hartigan's rule: a row pulls its own center toward itself, and would pull any other.
    share = lesserf(share, splatf(0.5))
    share = if_belowf(magnitudef(center - label), <float>0.5, -share, share)
    cdef floats cost = magnitudef(estimate) / (<float>1 + share)
    cdef floats held, holder
    cdef Py_ssize_t i
    for i in range(KEPT_CANDIDATES):
        held, holder = ranking.costs[i], ranking.centers[i]
        ranking.costs[i] = lesserf(cost, held)
        ranking.centers[i] = if_belowf(cost, held, center, holder)
        cost, center = greaterf(cost, held), if_belowf(cost, held, holder, center)


cdef class RestrictedTable:
    """Prepared centers (k, d), for rows with no value below `least`.

    `per_weight` is 1 over each cluster's weight, for Hartigan's rule, or else 0.
    """

    cdef list memory
    cdef Centers centers
    cdef const float* per_weight
    cdef const float* drifts

    def __cinit__(
        self,
        cnp.ndarray centers not None,     # in (k, d) float64
        double least,
        str metric,
        cnp.ndarray per_weight not None,  # in (k,) float32
        cnp.ndarray drifts not None,      # in (k,) float32
    ):
        packed32 = new_packed32(centers)
        self.memory = [centers, packed32, per_weight, drifts]
        self.centers = as_centers(centers, least, metric, packed32)
        self.per_weight = floats_of(per_weight, self.centers.k)
        self.drifts = floats_of(drifts, self.centers.k)

    cdef floats open_batch(self, Visit* visit, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        # Return the rows' weights.
        cdef float[FLOAT_LANES] weights
        cdef Py_ssize_t r, later
        for r in range(FLOAT_LANES):
            later = visit.numbers[min(first + count + r, visit.count - 1)]
            prefetch(visit.labels + later)
            prefetch(visit.candidates + later * visit.kept)
            prefetch(visit.expiries + later)
            weights[r] = 1
            if visit.weights and r < count:
                weights[r] = <float>visit.weights[visit.numbers[first + r]]
        open_rows(&self.centers, visit.batch, visit.places + first, count, visit.count - first)
        return loadf(weights)

    cdef void record(
        self, Visit* visit, Py_ssize_t first, Py_ssize_t count, const Ranking* best,
        bint new_candidates, bint own_list,
    ) noexcept nogil:
        cdef float[KEPT_CANDIDATES][FLOAT_LANES] centers
        cdef float[FLOAT_LANES] margins
        cdef float worth = <float>self.centers.traits.worth
        cdef Py_ssize_t r, i, row
        cdef int32_t label
        storef(margins, rootf(best.costs[1] * worth) - rootf(best.costs[0] * worth))
        for i in range(KEPT_CANDIDATES):
            storef(centers[i], best.centers[i])
        for r in range(count):
            row, label = visit.numbers[first + r], <int32_t>centers[0][r]
            visit.expiries[row] = self.drifts[label] + margins[r]
            if own_list and label != visit.labels[row]:  # it has yet to try its new cluster's
                visit.expiries[row] = 0
            if new_candidates:
                for i in range(visit.kept):
                    visit.candidates[row * visit.kept + i] = <int32_t>centers[i][r]
            visit.labels[row] = label

    cdef void search_lists(
        self, Visit* visit, const int32_t* lists, Py_ssize_t length, bint shared, float* tile
    ) noexcept nogil:
        # Rows that have the same list go together, one in each vector lane.
        cdef Py_ssize_t i, c, count, start, first = 0, size = 2 * self.centers.width
        cdef const float* centers[LISTED_TOGETHER]
        cdef float[LISTED_TOGETHER * FLOAT_LANES] estimates
        cdef float[FLOAT_LANES] labels
        cdef const int32_t* listed
        cdef floats weights
        cdef Ranking best
        while first < visit.count:
            count = min(visit.count - first, <Py_ssize_t>FLOAT_LANES)
            for i in range(FLOAT_LANES):
                labels[i] = <float>visit.labels[visit.numbers[first + min(i, count - 1)]]
            listed = lists
            if not shared:
                listed += <Py_ssize_t>labels[0] * length
                for i in range(count - 1, 0, -1):
                    count = count if labels[i] == labels[0] else i
            weights = self.open_batch(visit, first, count)
            for i from 0 <= i < size by FLOAT_LANES:
                transpose(visit.batch.packed32 + i, size, tile + i * FLOAT_LANES, FLOAT_LANES)
            best = no_ranking()
            for start from 0 <= start < length by LISTED_TOGETHER:
                for c in range(LISTED_TOGETHER):
                    centers[c] = self.centers.packed32 + size * listed[min(start + c, length - 1)]
                specialize(
                    self.centers.formula, estimate_listed, tile, centers, self.centers.d,
                    self.centers.width, estimates,
                )
                for c in range(start, min(start + LISTED_TOGETHER, length)):
                    enter(
                        &best, loadf(estimates + (c - start) * FLOAT_LANES),
                        splatf(<float>listed[c]), weights * self.per_weight[listed[c]],
                        loadf(labels),
                    )
            self.record(visit, first, count, &best, True, not shared)
            first += count

    cdef void search_candidates(self, Visit* visit) noexcept nogil:
        cdef Py_ssize_t first, count, r, c, row, j, size = 2 * self.centers.width
        cdef const float* centers[KEPT_CANDIDATES]
        cdef float[KEPT_CANDIDATES][FLOAT_LANES] estimates, numbers, per_weight
        cdef float[FLOAT_LANES] labels
        cdef floats weights
        cdef Ranking best
        memset(estimates, 0, sizeof(estimates))
        for first from 0 <= first < visit.count by FLOAT_LANES:
            count = min(visit.count - first, <Py_ssize_t>FLOAT_LANES)
            weights = self.open_batch(visit, first, count)
            for r in range(FLOAT_LANES):
                row = visit.numbers[first + min(r, count - 1)]
                labels[r] = <float>visit.labels[row]
                for c in range(KEPT_CANDIDATES):
                    j = visit.candidates[row * visit.kept + min(c, visit.kept - 1)]
                    centers[c], numbers[c][r] = self.centers.packed32 + size * j, <float>j
                    per_weight[c][r] = self.per_weight[j]
                specialize(
                    self.centers.formula, estimate_candidates, visit.batch.packed32 + r * size,
                    centers, self.centers.width, &estimates[0][r],
                )
            best = no_ranking()
            for c in range(visit.kept):
                enter(
                    &best, loadf(estimates[c]), loadf(numbers[c]), weights * loadf(per_weight[c]),
                    loadf(labels),
                )
            self.record(visit, first, count, &best, False, False)

    def search(
        self,
        cnp.ndarray X not None,           # in (any, d), of any real type
        object steps,                     # types.Steps
        cnp.ndarray places not None,      # in (m,) int32
        cnp.ndarray numbers not None,     # in (m,) int32
        cnp.ndarray lists,                # in (k or 1, length) int32, or None
        cnp.ndarray weights,              # in (n,) float64, or None
        cnp.ndarray labels not None,      # in, out (n,) int32
        cnp.ndarray candidates not None,  # in, out (n, a few, at most `length`) int32
        cnp.ndarray expiries not None,    # out (n,) float32
    ):
        """Relabel the rows with these numbers, which X has in `places`, and set their expiries.

        They try their candidates; or with `lists`, that of their label, whose best then become
        their candidates. A single list serves all labels. With several, rows should come in order
        of their labels.
        """
        cdef Py_ssize_t m = len(numbers), n = len(labels), kept = candidates.shape[1]
        cdef Py_ssize_t length = 0 if lists is None else lists.shape[1]
        if not 0 < kept <= KEPT_CANDIDATES:
            raise ValueError(f"kernel argument has an unusable number of candidates: {kept}")
        cdef Visit visit = Visit(
            NULL, m, int32s_of(places, m), int32s_of(numbers, m), doubles_of(weights, n),
            int32s_of(labels, n), int32s_of(candidates, n * kept), floats_of(expiries, n), kept,
        )
        cdef bint shared = length and len(lists) == 1
        cdef RestrictedJob job = RestrictedJob(
            <void*>self, rows_for(&self.centers, X, steps), visit,
            int32s_of(lists, (1 if shared else self.centers.k) * length), length, shared,
        )
        cdef double cost = row_nanoseconds(&self.centers, length or 2 * kept, 1)
        in_parallel(visit_some_rows, &job, m, cost, FLOAT_LANES)


cdef void visit_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const RestrictedJob* job = <RestrictedJob*>context
    cdef const Centers* centers = &(<RestrictedTable>job.table).centers
    cdef RestrictedSpace* space = <RestrictedSpace*>scratch.state
    if not space:
        space = scratch.state = <RestrictedSpace*>take(&scratch.arena, sizeof(RestrictedSpace))
        if space:
            space.batch = take_batch(centers, &job.rows, FLOAT_LANES, &scratch.arena)
            space.tile = take_floats(&scratch.arena, 2 * centers.width * FLOAT_LANES)
    if scratch.arena.failed:
        return
    cdef Visit visit = job.visit
    visit.batch = space.batch
    visit.count = last - first
    visit.places += first
    visit.numbers += first
    if job.lists:
        (<RestrictedTable>job.table).search_lists(
            &visit, job.lists, job.length, job.shared, space.tile
        )
    else:
        (<RestrictedTable>job.table).search_candidates(&visit)
