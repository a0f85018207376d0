"""The screen for k-means++: how much each of a few candidates would lower the loss."""

cimport numpy as cnp
from libc.math cimport M_LN2, fabs
from libc.stdint cimport uint16_t

from jeffreys._native.common.arrays cimport data_of, doubles_of
from jeffreys._native.search.direct cimport direct
from jeffreys._native.search.panels cimport PANEL, UP, ScreenPanels, lay_out
from jeffreys._native.search.screen cimport (
    AHEAD, MOST_ROWS, ScreenChunk, estimate, fetch_row, multiply, new_chunk, next_chunk, open_row,
    select,
)
from jeffreys._native.simd.vectors cimport lane_sumf

cnp.import_array()


cdef class SeedingScreen:
    """At most PANEL_WIDTH prepared candidates for the next seed."""

    cdef list memory
    cdef ScreenPanels screen

    def __cinit__(self, centres):
        self.memory = []
        self.screen = lay_out(centres, None, 1, self.memory)

    def gains(self, X, steps, cache, closest, weights, flags, out):
        """Add to out[j] about how much centre j would lower the weighted sum of `closest`.

        Set bit j of a row's flags wherever it might lower that row's value.
        """
        cdef list memory = []
        cdef ScreenChunk* chunk = new_chunk(&self.screen, X, steps, cache, 1, memory)
        cdef Py_ssize_t r, lane, n = chunk.direct.rows.n
        cdef const double* best = doubles_of(closest, n)
        cdef const double* w = doubles_of(weights, n)
        cdef uint16_t* flagged = <uint16_t*>data_of(flags, cnp.NPY_UINT16, n)
        cdef double* gain = doubles_of(out, self.screen.k)
        cdef Py_ssize_t at, count
        cdef float[MOST_ROWS] limit
        cdef double fall, size
        with nogil:
            while next_chunk(chunk):
                for r in range(chunk.count):
                    open_row(&self.screen, chunk, r)
                    chunk.listed[r] = r
                multiply(&self.screen, chunk, 0, chunk.count)
                for r in range(chunk.count):
                    limit[r] = min(<float>(0.25 * best[r]) * UP, <float>3e38)
                    flagged[r] = 0
                for lane in range(self.screen.k):
                    for r in range(chunk.count):
                        chunk.least[r] = chunk.gaps[r * PANEL + lane]
                    count = select(chunk.least, limit, chunk.count, chunk.active)
                    for at in range(count):
                        r = chunk.active[at]
                        chunk.terms[at] = estimate(&self.screen, chunk.rows + r, lane)
                    for at in range(count):
                        r = chunk.active[at]
                        fall = best[r] - 2 * M_LN2 * lane_sumf(chunk.terms[at])
                        gain[lane] += (w[r] if w else 1.0) * 0.5 * (fall + fabs(fall))
                        # The bracket's error, loosened so that it needs no square root.
                        size = chunk.rows[r].norm + self.screen.norms[lane]
                        flagged[r] |= (fall >= -0.02 * best[r] - 1e-7 * size * size) << lane
                best, flagged = best + chunk.count, flagged + chunk.count
                w = w + chunk.count if w else NULL

    def lower(self, X, steps, cache, Py_ssize_t j, flags, closest):
        """Lower `closest` to J from centre j, in the rows that `gains` flagged for it.

        The values only weight a random draw, so an estimate serves where its bracket is narrow.
        """
        cdef list memory = []
        cdef ScreenChunk* chunk = new_chunk(&self.screen, X, steps, cache, 1, memory)
        cdef Py_ssize_t r, at, count, n = chunk.direct.rows.n
        cdef const uint16_t* flagged = <uint16_t*>data_of(flags, cnp.NPY_UINT16, n)
        cdef double* best = doubles_of(closest, n)
        cdef double value, size
        with nogil:
            while next_chunk(chunk):
                for r in range(chunk.count):
                    chunk.least[r], chunk.limit[r] = 1, flagged[r] >> j & 1
                count = select(chunk.least, chunk.limit, chunk.count, chunk.active)
                for at in range(count):
                    fetch_row(&self.screen, chunk, chunk.active[min(at + AHEAD, count - 1)])
                    open_row(&self.screen, chunk, chunk.active[at])
                    chunk.terms[at] = estimate(&self.screen, chunk.rows + chunk.active[at], j)
                for at in range(count):
                    r = chunk.active[at]
                    value = 2 * M_LN2 * lane_sumf(chunk.terms[at])
                    size = chunk.rows[r].norm + self.screen.norms[j]
                    if value < 1e-4 * size * size:
                        value = direct(&chunk.direct, chunk.start + r, j)
                    best[r] = min(best[r], value)
                best, flagged = best + chunk.count, flagged + chunk.count
