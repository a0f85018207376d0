# The screen for k-means++: how much each of a few candidates would lower the loss.

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int32_t, uint16_t

from jeffreys._native.common.arrays cimport data_of, doubles_of, int32s_of
from jeffreys._native.common.rows cimport prepare_row
from jeffreys._native.divergences.dispatch cimport rough_value
from jeffreys._native.search.bounds cimport CHUNK
from jeffreys._native.search.direct cimport DirectFormula, direct
from jeffreys._native.search.estimates cimport (
    Centers, OpenRows, above, as_centers, estimate, new_batch, new_packed32, open_rows,
)
from jeffreys._native.search.panels cimport Panels, gap_limit, lay_out, scan
from jeffreys._native.search.sketches cimport HEAD, PANEL, error_of, new_sketch_pad, sketch_rows
from jeffreys._native.simd.vectors cimport FLOAT_LANES, lanes_at_most, list_lanes, loadf, splatf

cdef enum:
    SEED_BATCH = 12  # rows that are open at once
    SCANS = 64  # rows that are scanned together

cdef double MIN_SEEDED = 1e-23  # so that float32 prepares the rows


cdef inline bint add_gain(
    double* gain, double weight, double best, double estimated, float total
) noexcept nogil:
    # Return whether the candidate might be nearer to the row than `best`.
    cdef double fall = best - estimated
    gain[0] += weight * 0.5 * (fall + fabs(fall))
    # The estimate's error, loosened so that it needs no square root.
    return not fall < -0.02 * best - 1e-4 * total


cdef inline double seed_divergence(DirectFormula* state, Py_ssize_t r, Py_ssize_t j) noexcept nogil:
    # It only weights a random draw, so a rough value may serve.
    cdef Py_ssize_t d = state.rows.d
    state.row, state.prepared = r, prepare_row(&state.rows, r, state.buffer)
    cdef double value = rough_value(state.prepared, state.centers + j * d, d, state.formula)
    return direct(state, r, j) if value < 0 else value


cdef class SeedingScreen:
    """At most PANEL_WIDTH prepared candidates for the next seed.

    Values must be over 1e-24, unless the divergence is always finite.
    """

    cdef list memory
    cdef Centers centers
    cdef Panels panels

    def __cinit__(
        self,
        cnp.ndarray centers not None,  # in (k, d) float64
        str metric,
        object frame,                  # a Frame
    ):
        if len(centers) > PANEL:
            raise ValueError(f"kernel argument has more than {PANEL} candidates")
        self.memory = [centers, new_packed32(centers)]
        self.centers = as_centers(centers, MIN_SEEDED, metric, self.memory[1])
        self.panels = lay_out(&self.centers, frame, None, 1, self.memory)

    def sketch(
        self,
        cnp.ndarray X not None,    # in (n, d), of any real type
        object steps,              # types.Steps
        cnp.ndarray out not None,  # out (n, HEAD + pairs) int32
    ):
        """Write the rows' sketches, which serve every screen in the same frame."""
        cdef list memory = []
        cdef OpenRows* batch = new_batch(&self.centers, X, steps, SEED_BATCH, memory)
        cdef Py_ssize_t first, r, count, n = batch.direct.rows.n
        cdef Py_ssize_t words = HEAD + self.panels.frame.pairs
        cdef int32_t* kept = int32s_of(out, n * words)
        cdef float* pad = new_sketch_pad(&self.panels.frame, memory)
        cdef int32_t[SEED_BATCH] numbers
        with nogil:
            for first from 0 <= first < n by SEED_BATCH:
                count = min(n - first, <Py_ssize_t>SEED_BATCH)
                for r in range(count):
                    numbers[r] = first + r
                open_rows(&self.centers, batch, numbers, count, count)
                sketch_rows(&self.panels.frame, &self.centers, batch, count, pad, kept)
                kept += count * words

    cdef Py_ssize_t flag(
        self, const int32_t* sketches, const double* best, uint16_t* flags, Py_ssize_t start,
        Py_ssize_t stop, int32_t* active,
    ) noexcept nogil:
        # Flag the candidates that pass the screen, and list the rows that have any.
        cdef Panels panels = self.panels
        cdef Centers centers = self.centers
        cdef Py_ssize_t first, r, v, count, found = 0, words = HEAD + panels.frame.pairs
        cdef float[SCANS * PANEL] gaps
        cdef float[SCANS] limits
        cdef unsigned int lanes
        for first from start <= first < stop by SCANS:
            count = min(stop - first, <Py_ssize_t>SCANS)
            for r in range(count):
                limits[r] = error_of(sketches + (first + r) * words)
                scan(&panels, 0, sketches + (first + r) * words, PANEL, gaps + r * PANEL)
            for r in range(count):
                limits[r] = gap_limit(&panels, limits[r], above(&centers, best[first + r]))
            for r in range(count):
                lanes = 0
                for v from 0 <= v < PANEL by FLOAT_LANES:
                    lanes |= lanes_at_most(loadf(gaps + r * PANEL + v), splatf(limits[r])) << v
                flags[first + r], active[found] = lanes, first + r
                found += lanes != 0
        return found

    cdef void add_gains(
        self, OpenRows* batch, const int32_t* numbers, Py_ssize_t count, const double* best,
        const double* weights, uint16_t* flags, double* gains,
    ) noexcept nogil:
        cdef Centers centers = self.centers
        cdef Py_ssize_t r, v, j, at, number, found = 0, width = centers.width
        cdef int32_t[SEED_BATCH * PANEL + FLOAT_LANES] pairs
        cdef float[SEED_BATCH * PANEL] estimates
        for r in range(count):
            for v from 0 <= v < PANEL by FLOAT_LANES:
                found += list_lanes(
                    pairs + found, flags[numbers[r]] >> v & (1 << FLOAT_LANES) - 1, r * PANEL + v
                )
        for at in range(found):
            r, j = pairs[at] // PANEL, pairs[at] & PANEL - 1
            estimates[at] = estimate(
                &centers, batch.packed32 + 2 * r * width, centers.packed32 + 2 * j * width
            )
        for at in range(found):
            r, j = pairs[at] // PANEL, pairs[at] & PANEL - 1
            number = numbers[r]
            flags[number] ^= (not add_gain(
                gains + j, weights[number] if weights else 1.0, best[number],
                centers.traits.worth * estimates[at], batch.totals[r],
            )) << j

    def gains(
        self,
        cnp.ndarray X not None,         # in (n, d), of any real type
        object steps,                   # types.Steps
        cnp.ndarray sketches not None,  # in (n, HEAD + pairs) int32
        cnp.ndarray closest not None,   # in (n,) float64
        cnp.ndarray weights,            # in (n,) float64, or None
        cnp.ndarray flags not None,     # out (n,) uint16
        cnp.ndarray out not None,       # in, out (k,) float64
    ):
        """Add to out[j] about how much center j would lower the weighted sum of `closest`.

        Set bit j of a row's flags wherever it might lower that row's value.
        """
        cdef list memory = []
        cdef OpenRows* batch = new_batch(&self.centers, X, steps, SEED_BATCH, memory)
        cdef Py_ssize_t start, first, found, count, n = batch.direct.rows.n
        cdef const int32_t* kept = int32s_of(sketches, n * (HEAD + self.panels.frame.pairs))
        cdef const double* best = doubles_of(closest, n)
        cdef const double* w = doubles_of(weights, n)
        cdef uint16_t* flag_bits = <uint16_t*>data_of(flags, cnp.NPY_UINT16, n)
        cdef double* gain = doubles_of(out, self.centers.k)
        cdef int32_t[CHUNK] active
        with nogil:
            for start from 0 <= start < n by CHUNK:
                found = self.flag(kept, best, flag_bits, start, min(start + CHUNK, n), active)
                for first from 0 <= first < found by SEED_BATCH:
                    count = min(found - first, <Py_ssize_t>SEED_BATCH)
                    open_rows(&self.centers, batch, active + first, count, found - first)
                    self.add_gains(batch, active + first, count, best, w, flag_bits, gain)

    def lower(
        self,
        cnp.ndarray X not None,        # in (n, d), of any real type
        object steps,                  # types.Steps
        Py_ssize_t j,
        cnp.ndarray flags not None,    # in (n,) uint16
        cnp.ndarray closest not None,  # in, out (n,) float64
    ):
        """Lower `closest` to the divergence from center j, in the rows that `gains` flagged."""
        cdef list memory = []
        cdef DirectFormula state = new_batch(&self.centers, X, steps, 0, memory).direct
        cdef Py_ssize_t r, n = state.rows.n
        cdef const uint16_t* flag_bits = <uint16_t*>data_of(flags, cnp.NPY_UINT16, n)
        cdef double* best = doubles_of(closest, n)
        with nogil:
            for r in range(n):
                if flag_bits[r] >> j & 1:
                    best[r] = min(best[r], seed_divergence(&state, r, j))
