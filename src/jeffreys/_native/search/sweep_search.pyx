"""The sweep: float32 estimates of J to every centre, with a row in each vector lane."""

cimport numpy as cnp
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport (
    allocate, doubles_of, floats_of, int32s_of, new_floats, round_up,
)
from jeffreys._native.search.bounds cimport (
    CHUNK, REPEATS, Moves, list_at_most, loosen_lower, loosen_upper, moves_since, with_mark,
)
from jeffreys._native.search.direct cimport direct
from jeffreys._native.search.estimates cimport (
    FAR, Centres, OpenRows, as_centres, as_entry, distance, high_end, low_end, new_batch,
    new_singles, open_rows,
)
from jeffreys._native.search.shortlist cimport Entry, Judge, clear, drain, offer
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, floats, greaterf, if_belowf, lesserf, loadf, maddf, magnitudef, splatf, storef,
    transpose,
)

cnp.import_array()

cdef extern from *:
    """
    enum { BATCH = 2 * FLOAT_LANES };
    """
    enum: BATCH  # rows in a tile

cdef enum:
    TOGETHER = 4  # centres in a tile
    DEPTH = 256  # bins in a partial sum

ROW_MULTIPLE = FLOAT_LANES

cdef struct Sweep:
    OpenRows* rows
    Judge judge
    Py_ssize_t wanted
    Entry* heap
    float* tile  # by bin: the rows' values, and their logs
    float* sums  # by centre: the rows' estimates
    # For each row: the likeliest centre, its upper bound, and a lower bound for the others.
    float[BATCH] best, high, low


cdef class SweepTable:
    """Prepared centres (k, d), for rows with no value below `least`.

    `previous` has the `singles` of the same centres one iteration earlier, or is None.
    """

    cdef readonly object singles
    cdef list memory
    cdef Centres centres
    cdef Moves moves
    cdef float* packed  # by tile, then bin, then centre: a value and its log

    def __cinit__(self, centres, double least, previous):
        self.memory, self.singles = [centres], new_singles(centres)
        self.centres = as_centres(centres, least, self.singles)
        self.moves = moves_since(&self.centres, previous, NULL, 1, self.memory)
        cdef Py_ssize_t j, i, k = self.centres.k, d = self.centres.d, width = self.centres.width
        cdef const float* source
        cdef float* target
        self.packed = new_floats(self.memory, 2 * round_up(k, TOGETHER) * d)
        with nogil:
            for j in range(round_up(k, TOGETHER)):
                source = self.centres.singles + 2 * min(j, k - 1) * width
                target = self.packed + 2 * (j // TOGETHER * TOGETHER * d + j % TOGETHER)
                for i in range(d):
                    target[2 * TOGETHER * i] = source[i]
                    target[2 * TOGETHER * i + 1] = source[width + i]

    cdef Py_ssize_t in_doubt(
        self, const int32_t* labels, float* upper, float* lower, Py_ssize_t start, Py_ssize_t stop,
        int32_t* out,
    ) noexcept nogil:
        cdef Py_ssize_t r
        if not self.moves.known:
            for r in range(start, stop):
                out[r - start] = r
            return stop - start
        loosen_upper(&self.moves, labels + start, upper + start, stop - start)
        for r from start <= r < stop by REPEATS:
            loosen_lower(&self.moves, lower + r, min(stop - r, <Py_ssize_t>REPEATS))
        return list_at_most(lower + start, upper + start, False, stop - start, start, out)

    cdef void fill_tile(self, Sweep* sweep) noexcept nogil:
        cdef Py_ssize_t r, i, half, width = self.centres.width
        cdef const float* singles = sweep.rows.singles
        cdef float* tile = sweep.tile
        for i from 0 <= i < width by FLOAT_LANES:
            for r from 0 <= r < BATCH by FLOAT_LANES:
                for half in range(2):
                    transpose(
                        singles + (2 * r + half) * width + i, 2 * width,
                        tile + (2 * i + half) * BATCH + r, 2 * BATCH,
                    )

    cdef void multiply(self, Sweep* sweep) noexcept nogil:
        cdef Py_ssize_t first, start, c, v, d = self.centres.d
        cdef floats[TOGETHER][2] sums
        cdef const float* tile
        cdef const float* packed
        cdef float* out
        for start from 0 <= start < d by DEPTH:
            for first from 0 <= first < self.centres.k by TOGETHER:
                tile = sweep.tile + 2 * BATCH * start
                packed = self.packed + 2 * (first * d + TOGETHER * start)
                for c in range(TOGETHER):
                    sums[c][0] = sums[c][1] = splatf(0)
                for _ in range(min(d - start, <Py_ssize_t>DEPTH)):
                    for c in range(TOGETHER):
                        for v in range(2):
                            sums[c][v] = maddf(
                                loadf(tile + v * FLOAT_LANES) - packed[2 * c],
                                loadf(tile + BATCH + v * FLOAT_LANES) - packed[2 * c + 1],
                                sums[c][v],
                            )
                    tile, packed = tile + 2 * BATCH, packed + 2 * TOGETHER
                for c in range(TOGETHER):
                    for v in range(2):
                        out = sweep.sums + (first + c) * BATCH + v * FLOAT_LANES
                        storef(out, sums[c][v] + loadf(out) if start else sums[c][v])

    cdef void rank(self, Sweep* sweep) noexcept nogil:
        cdef Py_ssize_t j, v, r
        cdef floats[2] least, second, best
        cdef floats value, number = splatf(0)
        cdef Centres centres = self.centres
        cdef float[BATCH] firsts, seconds, margins
        for v in range(2):
            least[v], second[v], best[v] = splatf(INFINITY), splatf(INFINITY), splatf(0)
        for j in range(self.centres.k):
            for v in range(2):
                value = magnitudef(loadf(sweep.sums + j * BATCH + v * FLOAT_LANES))
                best[v] = if_belowf(value, least[v], number, best[v])
                second[v] = lesserf(second[v], greaterf(value, least[v]))
                least[v] = lesserf(least[v], value)
            number = number + <float>1
        for v in range(2):
            r = v * FLOAT_LANES
            storef(sweep.best + r, best[v])
            storef(firsts + r, least[v])
            storef(seconds + r, lesserf(second[v], splatf(<float>1e38)))
            storef(margins + r, loadf(sweep.rows.margins + r))
        for r in range(BATCH):
            sweep.high[r] = high_end(&centres, margins[r], distance(firsts[r]))
            sweep.low[r] = low_end(&centres, margins[r], distance(seconds[r]))

    cdef void shortlist(self, Sweep* sweep, Py_ssize_t r, Py_ssize_t number) noexcept nogil:
        cdef Py_ssize_t j
        cdef float middle, low, high, margin = sweep.rows.margins[r]
        cdef float reach = sweep.high[r] if sweep.wanted == 1 else FAR
        clear(sweep.heap, sweep.wanted)
        for j in range(self.centres.k):
            middle = distance(sweep.sums[j * BATCH + r])
            low = low_end(&self.centres, margin, middle)
            if low <= reach:
                high = high_end(&self.centres, margin, middle)
                offer(&sweep.judge, number, sweep.heap, sweep.wanted, as_entry(low, high, j))

    def search(self, X, steps, Py_ssize_t count, indices, values, upper, lower):
        """As DenseTable.nearest. Return the work: (rows, 0, 0, direct formulas).

        With count 1, `upper` and `lower` may keep a bound for each row. If the table has
        `previous` centres, they and `indices` must be as that table left them.
        """
        cdef list memory = []
        cdef Sweep* sweep = <Sweep*>allocate(memory, sizeof(Sweep))
        sweep.rows = new_batch(&self.centres, X, steps, BATCH, memory)
        sweep.judge, sweep.wanted = Judge(direct, &sweep.rows.direct), count
        sweep.heap = <Entry*>allocate(memory, count * sizeof(Entry))
        sweep.tile = new_floats(memory, 2 * BATCH * self.centres.width)
        sweep.sums = new_floats(memory, round_up(self.centres.k, TOGETHER) * BATCH)
        cdef Py_ssize_t start, found, first, taken, r, number
        cdef Py_ssize_t opened = 0, n = sweep.rows.direct.rows.n
        cdef int32_t* labels = int32s_of(indices, n * count)
        cdef double* out = doubles_of(values, n * count)
        cdef float* own = floats_of(upper, n)
        cdef float* others = floats_of(lower, n)
        cdef int32_t[CHUNK + FLOAT_LANES] active
        with nogil:
            for start from 0 <= start < n by CHUNK:
                found = self.in_doubt(labels, own, others, start, min(start + CHUNK, n), active)
                opened += found
                for first from 0 <= first < found by BATCH:
                    taken = min(found - first, <Py_ssize_t>BATCH)
                    open_rows(&self.centres, sweep.rows, active + first, taken, found - first)
                    self.fill_tile(sweep)
                    self.multiply(sweep)
                    self.rank(sweep)
                    for r in range(taken):
                        number = active[first + r]
                        if count == 1 and sweep.high[r] < sweep.low[r]:
                            labels[number] = <int32_t>sweep.best[r]
                            if out:
                                out[number] = direct(&sweep.rows.direct, number, labels[number])
                        else:
                            self.shortlist(sweep, r, number)
                            drain(&sweep.judge, number, sweep.heap, count, labels, out)
                            sweep.low[r] = -1
                        if own:
                            own[number], others[number] = sweep.high[r], with_mark(sweep.low[r], 1)
        return opened, 0, 0, sweep.rows.direct.calls
