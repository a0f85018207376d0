"""The screen, with bounds that last between iterations and let it skip rows and centres."""

cimport numpy as cnp
from libc.math cimport INFINITY, exp2f, fabsf, sqrtf
from libc.stdint cimport int32_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport floats_of, int32s_of, new_floats
from jeffreys._native.search.panels cimport (
    DOWN, LOG_ERROR, PANEL, ROUNDOFF32, UP, ScreenPanels, lay_out,
)
from jeffreys._native.search.screen cimport (
    AHEAD, ScreenChunk, bracket, estimate, fetch_row, new_chunk, next_chunk, open_row, select,
    visit,
)
from jeffreys._native.search.shortlist cimport clear
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, lane_minf, lane_sumf, lesserf, loadf, maddf, splatf,
)

cnp.import_array()


cdef class BoundedScreen:
    """Prepared centres (k, d), laid out in `order` as panels that form `n_groups` groups.

    With `previous`, the same centres one iteration earlier, it knows how far each has moved.
    """

    cdef list memory
    cdef ScreenPanels screen
    cdef float* drift  # by centre
    cdef float* stretch
    cdef float* group_drift

    def __cinit__(self, centres, order, Py_ssize_t n_groups, BoundedScreen previous):
        self.memory = []
        self.screen = lay_out(centres, order, n_groups, self.memory)
        cdef Py_ssize_t j, k = self.screen.k
        cdef bint moved = previous is not None
        self.drift = new_floats(self.memory, 2 * k + n_groups)
        self.stretch, self.group_drift = self.drift + k, self.drift + 2 * k
        with nogil:
            memset(self.drift, 0, (2 * k + n_groups) * sizeof(float))
            for j in range(k):
                self.stretch[j] = 1
                if moved:
                    self.measure_move(&previous.screen, j)

    cdef void measure_move(self, const ScreenPanels* previous, Py_ssize_t j) noexcept nogil:
        # D(x, c') <= stretch (D(x, c) + drift), with drift = |s' - s|, stretch = max s'/s, s/s'.
        cdef Py_ssize_t i, group = self.screen.groups[self.screen.slots[j] // PANEL]
        cdef floats change, square = splatf(0), steepest = splatf(0)
        for i from j * self.screen.width <= i < (j + 1) * self.screen.width by FLOAT_LANES:
            change = loadf(self.screen.roots + i) - loadf(previous.roots + i)
            square = maddf(change, change, square)
            change = loadf(self.screen.logs + i) - loadf(previous.logs + i)
            steepest = lesserf(steepest, lesserf(change, -change))
        self.drift[j] = (
            sqrtf(lane_sumf(square)) * (1 + self.screen.relative)
            + 4 * ROUNDOFF32 * (self.screen.norms[j] + previous.norms[j])
        )
        self.stretch[j] = exp2f(fabsf(lane_minf(steepest)) * UP + 3 * LOG_ERROR) * UP
        self.group_drift[group] = max(self.group_drift[group], self.drift[j])

    cdef Py_ssize_t carry_bounds(
        self, ScreenChunk* chunk, const int32_t* labels, const float* upper, float* lower
    ) noexcept nogil:
        # Loosen the chunk's bounds by the centres' moves, and list the rows they leave in doubt.
        cdef Py_ssize_t r, group, count = chunk.count
        cdef float* bound
        cdef float* reach = chunk.reach
        cdef float* other = chunk.nearest_other
        cdef const float* drifts = self.drift
        cdef const float* stretches = self.stretch
        cdef float drift, value
        cdef int32_t j
        for r in range(count):
            other[r] = INFINITY
        for group in range(self.screen.n_groups):
            bound, drift = lower + group * chunk.direct.rows.n, self.group_drift[group]
            for r in range(count):
                value = bound[r] * DOWN - drift
                bound[r] = value
                other[r] = value if value < other[r] else other[r]
        for r in range(count):
            j = max(labels[r], 0)
            reach[r] = (upper[r] + drifts[j]) * stretches[j]
        return select(other, reach, count, chunk.active)

    cdef void tighten(
        self, ScreenChunk* chunk, const int32_t* labels, Py_ssize_t count
    ) noexcept nogil:
        # Measure each active row against its own centre.
        cdef Py_ssize_t at, r
        chunk.opened += count
        for at in range(min(count, <Py_ssize_t>AHEAD)):
            fetch_row(&self.screen, chunk, chunk.active[at])
        for at in range(count):
            fetch_row(&self.screen, chunk, chunk.active[min(at + AHEAD, count - 1)])
            r = chunk.active[at]
            open_row(&self.screen, chunk, r)
            chunk.terms[at] = splatf(0)
            if labels[r] >= 0:
                chunk.terms[at] = estimate(&self.screen, chunk.rows + r, labels[r])
        for at in range(count):
            chunk.sums[at] = lane_sumf(chunk.terms[at])
        for at in range(count):
            r = chunk.active[at]
            if labels[r] < 0:
                clear(chunk.heaps + r, 1)
                continue
            chunk.rows[r].slot = self.screen.slots[labels[r]]
            chunk.heaps[r] = bracket(
                &self.screen, chunk.rows + r, labels[r], chunk.sums[at], chunk.reach + r
            )

    def assign(self, X, steps, cache, labels, upper, lower):
        """Update `labels` to the nearest centres, with the bounds that let later calls skip rows.

        upper (n) bounds D to the row's own centre, and lower (n_groups, n) bounds H to the other
        centres of each group. Start with upper inf and lower 0; a label may be -1. Return the
        work, as NearestScreen.nearest does.
        """
        cdef list memory = []
        cdef ScreenChunk* chunk = new_chunk(&self.screen, X, steps, cache, 1, memory)
        cdef Py_ssize_t at, r, group, panel, active, listed, n = chunk.direct.rows.n
        cdef int32_t* label = int32s_of(labels, n)
        cdef float* own = floats_of(upper, n)
        cdef float* others = floats_of(lower, self.screen.n_groups * n)
        cdef float* bound
        with nogil:
            while next_chunk(chunk):
                active = self.carry_bounds(chunk, label, own, others)
                self.tighten(chunk, label, active)
                for group in range(self.screen.n_groups):
                    bound = others + group * n
                    listed = select(bound, chunk.reach, chunk.count, chunk.listed)
                    for at in range(listed):
                        bound[chunk.listed[at]] = INFINITY
                    for panel in range(
                        group * self.screen.group_panels,
                        min((group + 1) * self.screen.group_panels, self.screen.n_panels),
                    ):
                        visit(&self.screen, chunk, panel, listed, others)
                for at in range(active):
                    label[chunk.active[at]] = <int32_t>chunk.heaps[chunk.active[at]].index
                for r in range(chunk.count):
                    own[r] = chunk.reach[r]
                label, own, others = label + chunk.count, own + chunk.count, others + chunk.count
        return chunk.opened, chunk.screened, chunk.estimated, chunk.direct.calls
