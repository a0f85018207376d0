# Every row against every center, by a float64 matrix product.
#
# A divergence expands into each side's own terms and a cross term, which is the product. They
# cancel, so each value carries a margin (docs/internals/search.md), and the direct formula settles
# what is in doubt. If the cross term leaves half of the product free, that half finds the gaps:
# bins where the row has a count and the center has none.

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memset

cimport jeffreys._native.divergences.chi_squared as chi_squared
from jeffreys._native.common.arrays cimport allocate, doubles_of, int32s_of, new_doubles, round_up
from jeffreys._native.common.math cimport (
    NEAR_OVERFLOW, ROUNDOFF, add_exactly, exact_lane_sum, log_normal, log_or_zero,
)
from jeffreys._native.common.rows cimport RowReader, prepare_row, row_least
from jeffreys._native.divergences.dispatch cimport Formula, expansion, formula_named, traits
from jeffreys._native.divergences.traits cimport (
    CENTER_MUST_COVER, LOGS_BOTH_WAYS, MIXTURE, QUOTIENT, ROOT_PRODUCT, Traits,
)
from jeffreys._native.search.shortlist cimport (
    UNDERFLOW_MARGIN, DirectFormula, Entry, Judge, around, clear, direct, drain, new_direct, offer,
)
from jeffreys._native.simd.vectors cimport (
    LANES, PRODUCT_ROWS, any_lane, below, choose, doubles, greater, lane_max, lane_sum, load,
    load_some, madd, magnitude, prefetch, root, splat, store, store_some,
)

cdef enum:
    DEPTH = 64  # bins in a slice: one slice of a panel stays in the first-level cache
    CHUNK_BYTES = 400000  # the packed rows stay in the second-level cache
    MAX_ROWS = 96
    MIN_ROWS = 24  # however wide they are, or the product would wait for the table to be fetched

cdef extern from *:
    """
    enum { COLUMNS = 2 * LANES };
    #define DENSE_TOLERANCE 1e-9  /* of a value reported without the direct formula */
    #define WIDEST_MARGIN 1e280   /* beside a smaller one, only a gap gets near overflow */
    """
    enum: COLUMNS  # centers in a tile
    const double DENSE_TOLERANCE, WIDEST_MARGIN

cdef struct DenseSummary:
    double own  # x . log x
    double total
    double largest_log


cdef inline DenseSummary pack_row(
    const double* x, Py_ssize_t d, double* packed, Py_ssize_t slice_stride, bint marks
) noexcept nogil:
    # Write the row as slices of [DEPTH values | DEPTH logs], or with `marks` on the occupied bins.
    cdef doubles value, logs, own = splat(0.0), lost = splat(0.0)
    cdef doubles total = splat(0.0), largest = splat(0.0)
    cdef double* at
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        value = load_some(x + i, d - i, 0.0)
        logs = log_or_zero(value)
        at = packed + <size_t>i // DEPTH * slice_stride + <size_t>i % DEPTH
        store(at, value)
        store(at + DEPTH, choose(below(0.0, value), 1.0, 0.0) if marks else logs)
        own = add_exactly(own, value * logs, &lost)
        total, largest = total + value, greater(largest, magnitude(logs))
    return DenseSummary(exact_lane_sum(own, lost), lane_sum(total), lane_max(largest))


cdef inline DenseSummary pack_roots(
    const double* x, Py_ssize_t d, double* packed, Py_ssize_t slice_stride
) noexcept nogil:
    # As pack_row, with the roots in both halves. Their squares make the own term.
    cdef doubles roots, own = splat(0.0), lost = splat(0.0)
    cdef double* at
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        roots = root(load_some(x + i, d - i, 0.0))
        at = packed + <size_t>i // DEPTH * slice_stride + <size_t>i % DEPTH
        store(at, roots)
        store(at + DEPTH, roots)
        own = add_exactly(own, roots * roots, &lost)
    cdef double total = exact_lane_sum(own, lost)
    return DenseSummary(total, total, 0.0)


cdef inline void multiply_tile(
    const double* rows, const double* panel, Py_ssize_t bins, double* products, const double* soon,
    Py_ssize_t halves,
) noexcept nogil:
    # products[r] += x_r . log c, and with two halves log x_r . c, over a slice. `soon` is next.
    cdef doubles[PRODUCT_ROWS] left, right
    cdef doubles first, second
    cdef Py_ssize_t i, r, half
    for r in range(PRODUCT_ROWS):
        left[r] = right[r] = splat(0.0)
    for half in range(halves):
        for i in range(bins):
            first, second = load(panel), load(panel + LANES)
            prefetch(soon + (half * DEPTH + i) * 2)
            panel += COLUMNS
            for r in range(PRODUCT_ROWS):
                left[r] = madd(rows[r * 2 * DEPTH + i], first, left[r])
                right[r] = madd(rows[r * 2 * DEPTH + i], second, right[r])
        rows += DEPTH
    for r in range(PRODUCT_ROWS):
        store(products + r * COLUMNS, load(products + r * COLUMNS) + left[r])
        store(products + r * COLUMNS + LANES, load(products + r * COLUMNS + LANES) + right[r])


cdef inline void mix_tile(
    const double* row, const double* values, Py_ssize_t bins, double* products
) noexcept nogil:
    # products += m . log m, for one row and the values of one slice of a panel.
    cdef doubles m, n, left = splat(0.0), right = splat(0.0)
    cdef Py_ssize_t i
    for i in range(bins):
        m = greater(0.5 * (load(values + i * COLUMNS) + row[i]), DBL_MIN)
        n = greater(0.5 * (load(values + i * COLUMNS + LANES) + row[i]), DBL_MIN)
        left, right = madd(m, log_normal(m), left), madd(n, log_normal(n), right)
    store(products, load(products) + left)
    store(products + LANES, load(products + LANES) + right)


cdef inline void divide_tile(
    const double* row, const double* values, Py_ssize_t bins, double* products
) noexcept nogil:
    # As mix_tile, for the terms of chi-squared.
    cdef doubles left = splat(0.0), right = splat(0.0)
    cdef Py_ssize_t i
    for i in range(bins):
        left = left + chi_squared.term(splat(row[i]), load(values + i * COLUMNS))
        right = right + chi_squared.term(splat(row[i]), load(values + i * COLUMNS + LANES))
    store(products, load(products) + left)
    store(products + LANES, load(products + LANES) + right)


cdef struct PackedRows:
    Py_ssize_t capacity, start, count
    double* packed
    DenseSummary[MAX_ROWS] summaries
    double[MAX_ROWS * COLUMNS] products


@cython.final
cdef class DenseTable:
    """Prepared centers (k, d), packed for the product.

    `supports`, here and in the methods, numbers each row's set of occupied bins; rows whose
    numbers differ are infinitely far apart. None means that all have the same.
    """

    cdef list memory
    cdef Py_ssize_t k, d
    cdef const double* centers
    cdef const int32_t* supports
    cdef double* panels
    cdef double* own
    cdef double* total
    cdef double* largest_log
    cdef double rounding, underflow
    cdef Formula formula
    cdef Traits traits
    cdef bint gaps  # a center has an empty bin, and must cover those of a row

    def __cinit__(
        self,
        cnp.ndarray centers not None,  # in (k, d) float64
        cnp.ndarray supports,          # in (k,) int32, or None
        str metric,
    ):
        cdef Py_ssize_t k = centers.shape[0], d = centers.shape[1], padded = round_up(k, COLUMNS)
        cdef Py_ssize_t j, i, start, bins
        self.k, self.d, self.memory = k, d, [centers, supports]
        self.centers, self.supports = doubles_of(centers, k * d), int32s_of(supports, k)
        self.panels = new_doubles(self.memory, padded * 2 * d + 2 * DEPTH * COLUMNS)
        self.own = new_doubles(self.memory, 3 * padded)
        self.total, self.largest_log = self.own + padded, self.own + 2 * padded
        self.rounding = (2 * min(d, <Py_ssize_t>DEPTH) + d // DEPTH + 32) * ROUNDOFF
        self.formula, self.underflow = formula_named(metric), UNDERFLOW_MARGIN
        self.traits = traits(self.formula)
        if self.traits.cross_term == MIXTURE:  # it sums half as many terms, and raises tiny ones
            self.rounding, self.underflow = self.rounding / 2, 2 * UNDERFLOW_MARGIN * (d + 1)
        cdef double* row = new_doubles(self.memory, 2 * round_up(d, DEPTH))
        cdef double* column
        cdef DenseSummary summary
        cdef double value
        with nogil:
            self.gaps = (
                self.traits.empty_bins == CENTER_MUST_COVER and row_least(self.centers, k * d) == 0
            )
            memset(self.own, 0, 3 * padded * sizeof(double))
            memset(self.panels + (padded - COLUMNS) * 2 * d, 0, COLUMNS * 2 * d * sizeof(double))
            for j in range(k):
                summary = self.pack(self.centers + j * d, row, 2 * DEPTH, False)
                self.own[j], self.total[j] = summary.own, summary.total
                self.largest_log[j] = summary.largest_log + self.traits.log_allowance
                column = self.panels + j // COLUMNS * COLUMNS * 2 * d + j % COLUMNS
                for start from 0 <= start < d by DEPTH:
                    bins = min(d - start, <Py_ssize_t>DEPTH)
                    for i in range(bins):
                        column[(2 * start + i) * COLUMNS] = row[2 * start + DEPTH + i]
                        value = row[2 * start + i]
                        if self.gaps:
                            value = -DBL_MAX if value == 0 else 0.0
                        column[(2 * start + bins + i) * COLUMNS] = value

    cdef DenseSummary pack(
        self, const double* x, double* packed, Py_ssize_t slice_stride, bint marks
    ) noexcept nogil:
        if self.traits.cross_term == ROOT_PRODUCT:
            return pack_roots(x, self.d, packed, slice_stride)
        return pack_row(x, self.d, packed, slice_stride, marks)

    cdef DirectFormula direct_for(self, cnp.ndarray X, object steps, list memory):
        cdef RowReader rows = as_rows(X, steps)
        return new_direct(&rows, self.centers, new_doubles(memory, self.d), self.formula)

    cdef PackedRows* new_chunk(self, RowReader* rows, list memory) except NULL:
        if rows.d != self.d:
            raise ValueError("kernel arguments differ in their number of bins")
        cdef PackedRows* chunk = <PackedRows*>allocate(memory, sizeof(PackedRows))
        cdef Py_ssize_t width = 2 * round_up(self.d, DEPTH)
        cdef Py_ssize_t fitting = max(CHUNK_BYTES // (8 * width), <Py_ssize_t>MIN_ROWS)
        chunk.capacity = round_up(max(min(fitting, <Py_ssize_t>MAX_ROWS, rows.n), 1), PRODUCT_ROWS)
        chunk.packed = new_doubles(memory, chunk.capacity * width)
        memset(chunk.packed, 0, chunk.capacity * width * sizeof(double))
        chunk.start = chunk.count = 0
        return chunk

    cdef bint next_chunk(self, PackedRows* chunk, DirectFormula* state) noexcept nogil:
        cdef Py_ssize_t r
        chunk.start += chunk.count
        chunk.count = min(chunk.capacity, state.rows.n - chunk.start)
        state.row = -1
        for r in range(chunk.count):
            chunk.summaries[r] = self.pack(
                prepare_row(&state.rows, chunk.start + r, state.buffer),
                chunk.packed + r * 2 * DEPTH, chunk.capacity * 2 * DEPTH, self.gaps,
            )
        return chunk.count > 0

    cdef void multiply(self, PackedRows* chunk, Py_ssize_t first) noexcept nogil:
        # The chunk's rows against the panel that starts at center `first`.
        cdef Py_ssize_t start, r, bins
        cdef Py_ssize_t halves = 2 if self.traits.cross_term == LOGS_BOTH_WAYS or self.gaps else 1
        cdef const double* rows
        cdef const double* soon
        cdef const double* panel = self.panels + first * 2 * self.d
        memset(chunk.products, 0, chunk.capacity * COLUMNS * sizeof(double))
        for start from 0 <= start < self.d by DEPTH:
            bins = min(self.d - start, <Py_ssize_t>DEPTH)
            rows = chunk.packed + 2 * start * chunk.capacity
            if self.traits.cross_term == MIXTURE:
                for r in range(chunk.count):
                    mix_tile(
                        rows + 2 * r * DEPTH, panel + bins * COLUMNS, bins,
                        chunk.products + r * COLUMNS,
                    )
            elif self.traits.cross_term == QUOTIENT:
                for r in range(chunk.count):
                    divide_tile(
                        rows + 2 * r * DEPTH, panel + bins * COLUMNS, bins,
                        chunk.products + r * COLUMNS,
                    )
            else:
                for r from 0 <= r < chunk.count by PRODUCT_ROWS:
                    soon = panel + 2 * bins * COLUMNS + r // PRODUCT_ROWS % LANES * 4 * DEPTH
                    multiply_tile(
                        rows + 2 * r * DEPTH, panel, bins, chunk.products + r * COLUMNS, soon,
                        halves,
                    )
            panel += 2 * bins * COLUMNS

    cdef inline doubles estimate(
        self, const PackedRows* chunk, Py_ssize_t r, Py_ssize_t j, doubles* margin
    ) noexcept nogil:
        # From row r to the centers from j on.
        cdef const DenseSummary* row = chunk.summaries + r
        margin[0] = madd(
            (load(self.total + j) + row.total) * (load(self.largest_log + j) + row.largest_log),
            self.rounding,
            self.underflow,
        )
        cdef doubles product = load(chunk.products + r * COLUMNS + <size_t>j % COLUMNS)
        if self.gaps:
            margin[0] = choose(below(margin[0], WIDEST_MARGIN), margin[0], INFINITY)
            product = choose(below(product, -NEAR_OVERFLOW), -INFINITY, product)
        return expansion(
            splat(row.own), load(self.own + j), splat(row.total), load(self.total + j), product,
            self.formula,
        )

    def average(
        self,
        cnp.ndarray mean_logs not None,  # in (k, d) float64
        cnp.ndarray mean_own not None,   # in (k,) float64
    ):
        """Let each center be the mean of some rows y, with these means of log y and y . log y.

        Only `expanded` then has a meaning: it gives the mean J to those rows.
        """
        cdef const double* logs = doubles_of(mean_logs, self.k * self.d)
        cdef const double* own = doubles_of(mean_own, self.k)
        cdef double* column
        cdef Py_ssize_t j, i
        for j in range(self.k):
            self.own[j] = own[j]
            column = self.panels + j // COLUMNS * COLUMNS * 2 * self.d + j % COLUMNS
            for i in range(self.d):
                column[(i // DEPTH * DEPTH + i) * COLUMNS] = logs[j * self.d + i]

    def expanded(
        self,
        cnp.ndarray X not None,    # in (n, d), of any real type
        object steps,              # types.Steps
        cnp.ndarray out not None,  # out (n, k) float64
    ):
        """Write the expanded form of J as it comes, however much of it has canceled."""
        cdef list memory = []
        cdef DirectFormula state = self.direct_for(X, steps, memory)
        cdef PackedRows* chunk = self.new_chunk(&state.rows, memory)
        cdef double* result = doubles_of(out, state.rows.n * self.k)
        cdef Py_ssize_t first, r, j
        cdef doubles margin
        with nogil:
            while self.next_chunk(chunk, &state):
                for first from 0 <= first < self.k by COLUMNS:
                    self.multiply(chunk, first)
                    for r in range(chunk.count):
                        for j from first <= j < min(first + COLUMNS, self.k) by LANES:
                            store_some(
                                result + (chunk.start + r) * self.k + j, self.k - j,
                                self.estimate(chunk, r, j, &margin),
                            )

    def pairwise(
        self,
        cnp.ndarray X not None,    # in (n, d), of any real type
        object steps,              # types.Steps
        cnp.ndarray supports,      # in (n,) int32, or None
        cnp.ndarray out not None,  # out (n, k) float64
        Py_ssize_t skip,
    ):
        """Write to out[:, skip:], within DENSE_TOLERANCE. `out` may be columns of a wider array."""
        cdef list memory = []
        cdef DirectFormula state = self.direct_for(X, steps, memory)
        cdef PackedRows* chunk = self.new_chunk(&state.rows, memory)
        cdef const int32_t* support = int32s_of(supports, state.rows.n)
        if state.rows.n == 0:
            return
        doubles_of(out[state.rows.n - 1], self.k)
        cdef char* result = <char*>cnp.PyArray_DATA(out)
        cdef Py_ssize_t first, r, j, lane, row, stride = out.strides[0]
        cdef double* target
        cdef double[LANES] doubtful
        cdef doubles value, margin, doubt
        with nogil:
            while self.next_chunk(chunk, &state):
                for first from skip // COLUMNS * COLUMNS <= first < self.k by COLUMNS:
                    self.multiply(chunk, first)
                    for r in range(chunk.count):
                        row = chunk.start + r
                        target = <double*>(result + row * stride)
                        prefetch(target + first + COLUMNS)
                        prefetch(target + first + COLUMNS + LANES)
                        for j from first <= j < min(first + COLUMNS, self.k) by LANES:
                            value = self.estimate(chunk, r, j, &margin)
                            store_some(target + j, self.k - j, value)
                            margin = margin * (1 + 1 / DENSE_TOLERANCE)
                            doubt = choose(below(margin, value), 0.0, 1.0)
                            if not (support or any_lane(below(0.0, doubt))):
                                continue
                            store(doubtful, doubt)
                            for lane in range(min(<Py_ssize_t>LANES, self.k - j)):
                                if support and support[row] != self.supports[j + lane]:
                                    target[j + lane] = INFINITY
                                elif doubtful[lane]:
                                    target[j + lane] = direct(&state, row, j + lane)

    def nearest(
        self,
        cnp.ndarray X not None,        # in (n, d), of any real type
        object steps,                  # types.Steps
        cnp.ndarray supports,          # in (n,) int32, or None
        Py_ssize_t count,
        cnp.ndarray indices not None,  # out (n, count) int32
        cnp.ndarray values,            # out (n, count) float64, or None
    ):
        """Write each row's `count` nearest centers, and direct `values` if those are asked for."""
        cdef list memory = []
        cdef DirectFormula state = self.direct_for(X, steps, memory)
        cdef Judge judge = Judge(direct, &state)
        cdef PackedRows* chunk = self.new_chunk(&state.rows, memory)
        cdef const int32_t* support = int32s_of(supports, state.rows.n)
        cdef int32_t* out_indices = int32s_of(indices, state.rows.n * count)
        cdef double* out_values = doubles_of(values, state.rows.n * count)
        cdef Entry* heaps = <Entry*>allocate(memory, chunk.capacity * count * sizeof(Entry))
        cdef Entry* heap
        cdef Entry entry
        cdef Py_ssize_t first, r, j, lane, row
        cdef double[LANES] estimates, margins
        cdef doubles value, margin, contends
        with nogil:
            while self.next_chunk(chunk, &state):
                clear(heaps, chunk.count * count)
                for first from 0 <= first < self.k by COLUMNS:
                    self.multiply(chunk, first)
                    for r in range(chunk.count):
                        row, heap = chunk.start + r, heaps + r * count
                        for j from first <= j < min(first + COLUMNS, self.k) by LANES:
                            value = self.estimate(chunk, r, j, &margin)
                            contends = choose(below(heap.high, value - margin), 0.0, 1.0)
                            if not any_lane(below(0.0, contends)):
                                continue
                            store(estimates, value)
                            store(margins, margin)
                            for lane in range(min(<Py_ssize_t>LANES, self.k - j)):
                                entry = around(estimates[lane], margins[lane], j + lane)
                                if (support and support[row] != self.supports[j + lane]) or (
                                    self.gaps and estimates[lane] - margins[lane] == INFINITY
                                ):
                                    entry.low = entry.high = INFINITY
                                offer(&judge, row, heap, count, entry)
                for r in range(chunk.count):
                    drain(
                        &judge, chunk.start + r, heaps + r * count, count, out_indices, out_values
                    )
