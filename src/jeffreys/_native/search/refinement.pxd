# The contest of a batch of open rows: queued panels are scanned, and centres that pass get an
# estimate and are offered to the row's shortlist.
#
# Each stage is a short loop without branches. Those overlap far better than one long loop would.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from jeffreys._native.search.bounds cimport mark_of, with_mark
from jeffreys._native.search.estimates cimport (
    MOST_OPEN, Centres, OpenRows, as_entry, distance, error_at, estimate, reach_of,
)
from jeffreys._native.search.panels cimport Panels, bound_of, scan
from jeffreys._native.search.shortlist cimport Entry, Judge, offer
from jeffreys._native.search.sketches cimport PANEL, error_of
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, if_belowf, lane_minf, lanes_at_most, lesserf, list_lanes, loadf, prefetch,
    splatf,
)

cdef enum:
    VISITS = 64  # a queue this long is worked off; one row may add as many again
    QUEUE = 2 * VISITS + 16
    ROW_SHIFT = 19  # a visit is a row's place, shifted, plus the number of a group of panels
    GROUP_MASK = (1 << ROW_SHIFT) - 1

cdef struct Contest:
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
    # By row. Gaps in (`done`, `limit`] pass.
    const int32_t* sketches[MOST_OPEN]
    float[MOST_OPEN] done, limit
    float[MOST_OPEN] reach  # no centre whose D exceeds this can enter the shortlist
    int32_t[MOST_OPEN] own  # the slot that the row came with, which is not scanned
    int32_t[MOST_OPEN] leader  # the slot of the nearest so far
    float[MOST_OPEN] leader_low


cdef inline void judge_rivals(
    const Centres* given, const Panels* panels, Contest* contest, int32_t* rivals, Py_ssize_t count,
    Py_ssize_t offset,
) noexcept nogil:
    # A rival is a visit's place in the queue times PANEL, plus a lane.
    cdef Centres centres = given[0]
    cdef Py_ssize_t at, r, panel, slot, size = 2 * centres.width
    cdef int32_t[QUEUE * PANEL] rows
    cdef float[QUEUE * PANEL] middles, errors
    cdef float low, high
    cdef float* bound
    cdef int32_t visit
    contest.estimated += count
    for at in range(count):
        visit = contest.visits[<size_t>rivals[at] // PANEL]
        rows[at] = visit >> ROW_SHIFT
        errors[at] = contest.rows.margins[rows[at]]
        panel = (visit & GROUP_MASK) * contest.span + offset
        rivals[at] = panel * PANEL + (rivals[at] & PANEL - 1)
    for at in range(count):
        slot = panels.order[rivals[min(at + 1, count - 1)]]
        prefetch(centres.singles + slot * size)
        prefetch(centres.singles + slot * size + centres.width)
        middles[at] = estimate(
            &centres, contest.rows.singles + rows[at] * size,
            centres.singles + panels.order[rivals[at]] * size,
        )
    for at in range(count):
        middles[at] = distance(&centres, middles[at])
        errors[at] = error_at(&centres, errors[at], middles[at])
    for at in range(count):
        r, slot = rows[at], rivals[at]
        low = middles[at] - errors[at]
        if low <= contest.reach[r]:
            high = middles[at] + errors[at]
            if offer(
                &contest.judge, contest.numbers[r], contest.heaps + r * contest.wanted,
                contest.wanted, as_entry(&centres, low, high, panels.order[slot]),
            ):
                contest.reach[r] = reach_of(&centres, contest.heaps + r * contest.wanted)
                contest.leader[r], slot = slot, contest.leader[r]
                contest.leader_low[r], low = low, contest.leader_low[r]
        if contest.lower:  # the loser counts toward its group's bound
            bound = contest.lower + contest.numbers[r] * contest.groups
            bound += <unsigned int>slot // <unsigned int>(contest.span * PANEL)
            bound[0] = with_mark(min(bound[0], low), 1)


cdef inline void work_off(
    const Centres* centres, const Panels* given, Contest* contest
) noexcept nogil:
    cdef Panels panels = given[0]
    cdef Py_ssize_t offset, at, r, v, panel, found, count = contest.queued, span = contest.span
    cdef int32_t[QUEUE * PANEL + FLOAT_LANES] rivals
    cdef float[QUEUE] rest, errors
    cdef floats gaps, least
    cdef float* bound
    contest.scanned, contest.queued = contest.scanned + count * span, 0
    for offset in range(span):
        for at in range(count):
            r, panel = contest.visits[at] >> ROW_SHIFT, contest.visits[at] & GROUP_MASK
            panel, errors[at] = panel * span + offset, error_of(contest.sketches[r])
            scan(
                &panels, panel, contest.sketches[r], contest.own[r] - panel * PANEL,
                contest.gaps + at * PANEL,
            )
        found = 0
        for at in range(count):
            r, least = contest.visits[at] >> ROW_SHIFT, splatf(INFINITY)
            for v from 0 <= v < PANEL by FLOAT_LANES:
                gaps = loadf(contest.gaps + at * PANEL + v)
                found += list_lanes(
                    rivals + found,
                    lanes_at_most(gaps, splatf(contest.limit[r]))
                    & ~lanes_at_most(gaps, splatf(contest.done[r])),
                    at * PANEL + v,
                )
                least = lesserf(least, if_belowf(contest.limit[r], gaps, gaps, least))
            rest[at] = lane_minf(least)
        if contest.lower:
            for at in range(count):
                rest[at] = bound_of(&panels, errors[at], rest[at])
            for at in range(count):
                bound = contest.lower + (contest.visits[at] & GROUP_MASK)
                bound += contest.numbers[contest.visits[at] >> ROW_SHIFT] * contest.groups
                bound[0] = with_mark(min(bound[0], rest[at]), mark_of(bound[0]))
        judge_rivals(centres, &panels, contest, rivals, found, offset)
