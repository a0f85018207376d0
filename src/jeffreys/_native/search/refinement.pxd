# Filter and refine, for a batch of open rows: queued panels are scanned, and the candidates that
# pass get an estimate and are offered to the row's shortlist.
#
# Each stage is a short loop without branches. Those overlap far better than one long loop would.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from jeffreys._native.search.bounds cimport flagged, needs_stretch
from jeffreys._native.search.estimates cimport (
    MAX_OPEN, Centers, OpenRows, as_entry, distance, error_at, estimate, reach_of,
)
from jeffreys._native.search.panels cimport Panels, bound_of, scan
from jeffreys._native.search.shortlist cimport Entry, Judge, offer
from jeffreys._native.search.sketches cimport PANEL, error_of
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, if_belowf, lane_minf, lanes_at_most, lesserf, list_lanes, loadf, prefetch,
    splatf,
)

cdef enum:
    VISITS = 64  # a queue this long is emptied; one row may add as many again
    QUEUE = 2 * VISITS + 16
    ROW_SHIFT = 19  # a visit is a row's place, shifted, plus the number of a group of panels
    GROUP_MASK = (1 << ROW_SHIFT) - 1

cdef struct Refinement:
    OpenRows* rows
    Judge judge
    Py_ssize_t wanted
    Entry* heaps
    const int32_t* numbers  # of the rows in the batch
    float* lower  # the bounds of all the rows, or NULL if they are not to be renewed
    Py_ssize_t groups, span  # of the visits: how many there are, and the panels in each
    Py_ssize_t scanned, estimated, queued
    int32_t[QUEUE] visits
    float[QUEUE * PANEL] gaps
    float* all_gaps  # by row and slot, if a first search has kept them; or NULL
    # By row. Gaps in (`done`, `limit`] pass.
    const int32_t* sketches[MAX_OPEN]
    float[MAX_OPEN] done, limit
    float[MAX_OPEN] reach  # no center whose D exceeds this can enter the shortlist
    int32_t[MAX_OPEN] own  # the slot that the row came with, which is not scanned
    int32_t[MAX_OPEN] leader  # the slot of the nearest so far
    float[MAX_OPEN] leader_low
    float[MAX_OPEN] least  # of its estimates, in a first search


cdef inline void refine_candidates(
    const Centers* given, const Panels* panels, Refinement* refinement, int32_t* candidates,
    Py_ssize_t count, Py_ssize_t offset,
) noexcept nogil:
    # A candidate is a visit's place in the queue times PANEL, plus a lane.
    cdef Centers centers = given[0]
    cdef Py_ssize_t at, r, panel, slot, size = 2 * centers.width
    cdef int32_t[QUEUE * PANEL] rows
    cdef float[QUEUE * PANEL] middles, errors
    cdef float low, high
    cdef float* bound
    cdef int32_t visit
    refinement.estimated += count
    for at in range(count):
        visit = refinement.visits[<size_t>candidates[at] // PANEL]
        rows[at] = visit >> ROW_SHIFT
        errors[at] = refinement.rows.margins[rows[at]]
        panel = (visit & GROUP_MASK) * refinement.span + offset
        candidates[at] = panel * PANEL + (candidates[at] & PANEL - 1)
    for at in range(count):
        slot = panels.order[candidates[min(at + 1, count - 1)]]
        prefetch(centers.packed32 + slot * size)
        prefetch(centers.packed32 + slot * size + centers.width)
        middles[at] = estimate(
            &centers, refinement.rows.packed32 + rows[at] * size,
            centers.packed32 + panels.order[candidates[at]] * size,
        )
    for at in range(count):
        refinement.least[rows[at]] = min(refinement.least[rows[at]], middles[at])
    for at in range(count):
        middles[at] = distance(&centers, middles[at])
        errors[at] = error_at(&centers, errors[at], middles[at])
    for at in range(count):
        r, slot = rows[at], candidates[at]
        low = middles[at] - errors[at]
        if low <= refinement.reach[r]:
            high = middles[at] + errors[at]
            if offer(
                &refinement.judge, refinement.numbers[r], refinement.heaps + r * refinement.wanted,
                refinement.wanted, as_entry(&centers, low, high, panels.order[slot]),
            ):
                refinement.reach[r] = reach_of(&centers, refinement.heaps + r * refinement.wanted)
                refinement.leader[r], slot = slot, refinement.leader[r]
                refinement.leader_low[r], low = low, refinement.leader_low[r]
        if refinement.lower:  # the loser counts toward its group's bound
            bound = refinement.lower + refinement.numbers[r] * refinement.groups
            bound += <unsigned int>slot // <unsigned int>(refinement.span * PANEL)
            bound[0] = flagged(min(bound[0], low), 1)


cdef inline void empty_queue(
    const Centers* centers, const Panels* given, Refinement* refinement
) noexcept nogil:
    cdef Panels panels = given[0]
    cdef Py_ssize_t offset, at, r, v, panel, found
    cdef Py_ssize_t count = refinement.queued, span = refinement.span
    cdef int32_t[QUEUE * PANEL + FLOAT_LANES] candidates
    cdef float[QUEUE] rest, errors
    cdef floats gaps, least
    cdef float* bound
    refinement.scanned, refinement.queued = refinement.scanned + count * span, 0
    for offset in range(span):
        for at in range(count):
            r, panel = refinement.visits[at] >> ROW_SHIFT, refinement.visits[at] & GROUP_MASK
            panel, errors[at] = panel * span + offset, error_of(refinement.sketches[r])
            if refinement.all_gaps:
                memcpy(
                    refinement.gaps + at * PANEL,
                    refinement.all_gaps + (r * panels.count + panel) * PANEL, PANEL * sizeof(float),
                )
            else:
                scan(
                    &panels, panel, refinement.sketches[r], refinement.own[r] - panel * PANEL,
                    refinement.gaps + at * PANEL,
                )
        found = 0
        for at in range(count):
            r, least = refinement.visits[at] >> ROW_SHIFT, splatf(INFINITY)
            for v from 0 <= v < PANEL by FLOAT_LANES:
                gaps = loadf(refinement.gaps + at * PANEL + v)
                found += list_lanes(
                    candidates + found,
                    lanes_at_most(gaps, splatf(refinement.limit[r]))
                    & ~lanes_at_most(gaps, splatf(refinement.done[r])),
                    at * PANEL + v,
                )
                least = lesserf(least, if_belowf(refinement.limit[r], gaps, gaps, least))
            rest[at] = lane_minf(least)
        if refinement.lower:
            for at in range(count):
                rest[at] = bound_of(&panels, errors[at], rest[at])
            for at in range(count):
                bound = refinement.lower + (refinement.visits[at] & GROUP_MASK)
                bound += refinement.numbers[refinement.visits[at] >> ROW_SHIFT] * refinement.groups
                bound[0] = flagged(min(bound[0], rest[at]), needs_stretch(bound[0]))
        refine_candidates(centers, &panels, refinement, candidates, found, offset)
