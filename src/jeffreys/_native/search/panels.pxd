# Centres as the screen holds them: float32 square roots, in panels of PANEL centres.
# Prepared values must lie in [1e-24, 1e24].

cimport numpy as cnp
from libc.math cimport INFINITY, sqrtf
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport doubles_of, int64s_of, new_floats, round_up
from jeffreys._native.common.math cimport rough_log2
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, lane_sumf, loadf, maddf, splatf, storef,
)

cdef extern from *:
    """
    enum { PANEL = 16, PANEL_VECTORS = PANEL / FLOAT_LANES };
    #define ROUNDOFF32 0x1p-24f
    #define UP (1 + 0x1p-21f)    /* round a short float32 computation outward */
    #define DOWN (1 - 0x1p-21f)
    #define LOG_ERROR 0x1p-18f   /* of rough_log2 */
    #define SLACK 0x1p-17f       /* absolute error of D, over |r| + |s| */
    """
    enum:
        PANEL  # centres in a tile
        PANEL_VECTORS
    const float ROUNDOFF32, UP, DOWN, LOG_ERROR, SLACK

cdef struct ScreenPanels:
    Py_ssize_t k, d, width, n_panels, n_groups, group_panels
    const double* centres
    const int64_t* order  # slot to centre
    int32_t* slots  # centre to slot
    int32_t* groups  # of each panel
    float* panels  # -2 s, bin by bin
    float* squares  # |s|^2, shrunk by the product's margin; inf in unused slots
    float* roots  # from here on, by centre
    float* logs
    float* norms
    float shrink, relative


cdef inline void take_roots(const double* x, Py_ssize_t d, float* roots) noexcept nogil:
    cdef Py_ssize_t i
    storef(roots + round_up(d, FLOAT_LANES) - FLOAT_LANES, splatf(0))
    for i in range(d):
        roots[i] = sqrtf(<float>x[i])


cdef inline void take_logs(const float* roots, Py_ssize_t width, float* logs) noexcept nogil:
    cdef Py_ssize_t i
    for i from 0 <= i < width by FLOAT_LANES:
        storef(logs + i, rough_log2(loadf(roots + i)))


cdef inline float squared_norm(const float* roots, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i
    cdef floats total = splatf(0)
    for i from 0 <= i < width by FLOAT_LANES:
        total = maddf(loadf(roots + i), loadf(roots + i), total)
    return lane_sumf(total)


cdef inline ScreenPanels lay_out(cnp.ndarray centres, order, Py_ssize_t n_groups, list memory):
    # Prepared centres (k, d) in `order`, or else in their own. They live as long as `memory`.
    cdef ScreenPanels screen
    cdef Py_ssize_t k = centres.shape[0], d = centres.shape[1], slot, j, i
    cdef Py_ssize_t width = round_up(d, FLOAT_LANES), padded = round_up(k, PANEL)
    if order is None:
        order = cnp.PyArray_Arange(0, k, 1, cnp.NPY_INT64)
    memory += [centres, order]
    screen.k, screen.d, screen.width = k, d, width
    screen.n_panels, screen.n_groups = padded // PANEL, n_groups
    screen.group_panels = round_up(screen.n_panels, n_groups) // n_groups
    screen.centres, screen.order = doubles_of(centres, k * d), int64s_of(order, k)
    screen.slots = <int32_t*>new_floats(memory, k + screen.n_panels)
    screen.groups = screen.slots + k
    screen.panels = new_floats(memory, padded * (d + 1))
    screen.squares = screen.panels + padded * d
    screen.roots = new_floats(memory, 2 * k * width + k)
    screen.logs = screen.roots + k * width
    screen.norms = screen.logs + k * width
    screen.shrink = 1 - (2 * d + 32) * ROUNDOFF32 * 1.25
    screen.relative = (d // FLOAT_LANES + 32) * ROUNDOFF32
    cdef float* column
    cdef float square
    with nogil:
        memset(screen.panels + (padded - PANEL) * d, 0, PANEL * d * sizeof(float))
        for i in range(screen.n_panels):
            screen.groups[i] = i // screen.group_panels
        for slot in range(k, padded):
            screen.squares[slot] = INFINITY
        for slot in range(k):
            j = screen.order[slot]
            screen.slots[j] = slot
            take_roots(screen.centres + j * d, d, screen.roots + j * width)
            take_logs(screen.roots + j * width, width, screen.logs + j * width)
            square = squared_norm(screen.roots + j * width, width)
            screen.squares[slot], screen.norms[j] = square * screen.shrink, sqrtf(square)
            column = screen.panels + slot // PANEL * PANEL * d + slot % PANEL
            for i in range(d):
                column[i * PANEL] = -2 * screen.roots[j * width + i]
    return screen
