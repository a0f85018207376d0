"""Nearest centres by the screen, and the square roots that it works on."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport doubles_of, floats_of, int32s_of, new_doubles, round_up
from jeffreys._native.common.rows cimport RowReader, as_rows, prefetch_row, prepare_row
from jeffreys._native.search.panels cimport PANEL, ScreenPanels, lay_out, take_roots
from jeffreys._native.search.screen cimport ScreenChunk, new_chunk, next_chunk, open_row, visit
from jeffreys._native.search.shortlist cimport clear, drain
from jeffreys._native.simd.vectors cimport FLOAT_LANES

cnp.import_array()

PANEL_WIDTH = PANEL
ROW_MULTIPLE = FLOAT_LANES


def roots(cnp.ndarray X, steps, out):
    """Write the float32 square roots of the prepared rows, padded to ROW_MULTIPLE."""
    cdef RowReader rows = as_rows(X, steps)
    cdef Py_ssize_t row, width = round_up(rows.d, FLOAT_LANES)
    cdef float* result = floats_of(out, rows.n * width)
    cdef list memory = []
    cdef double* buffer = new_doubles(memory, rows.d)
    with nogil:
        for row in range(rows.n):
            prefetch_row(&rows, min(row + 2, rows.n - 1))
            take_roots(prepare_row(&rows, row, buffer), rows.d, result + row * width)


cdef class NearestScreen:
    """Prepared centres (k, d), for searches that remember nothing."""

    cdef list memory
    cdef ScreenPanels screen

    def __cinit__(self, centres):
        self.memory = []
        self.screen = lay_out(centres, None, 1, self.memory)

    def nearest(self, X, steps, Py_ssize_t count, indices, values):
        """As DenseTable.nearest. Return the work: (rows, rows x panels, estimates, direct)."""
        cdef list memory = []
        cdef ScreenChunk* chunk = new_chunk(&self.screen, X, steps, None, count, memory)
        cdef Py_ssize_t r, panel, n = chunk.direct.rows.n
        cdef int32_t* out_indices = int32s_of(indices, n * count)
        cdef double* out_values = doubles_of(values, n * count)
        with nogil:
            while next_chunk(chunk):
                clear(chunk.heaps, chunk.count * count)
                for r in range(chunk.count):
                    open_row(&self.screen, chunk, r)
                    chunk.listed[r], chunk.reach[r] = r, INFINITY
                for panel in range(self.screen.n_panels):
                    visit(&self.screen, chunk, panel, chunk.count, NULL)
                for r in range(chunk.count):
                    drain(
                        &chunk.judge, chunk.start + r, chunk.heaps + r * count, count,
                        out_indices, out_values,
                    )
        return n, chunk.screened, chunk.estimated, chunk.direct.calls
