# Sparse rows against dense centers.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, log, sqrt
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset

cimport jeffreys._native.divergences.chi_squared as chi_squared
cimport jeffreys._native.divergences.jensen_shannon as jensen_shannon
from jeffreys._native.common.arrays cimport doubles_of, new_doubles, round_up
from jeffreys._native.common.csr cimport CsrView, SparseSummary, floor_at, root_lifts
from jeffreys._native.common.math cimport (
    SMALLEST, add_exactly, add_scalar_exactly, log as vector_log, log_or_zero, log_ratio,
)
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport term
from jeffreys._native.divergences.traits cimport (
    CENTER_MUST_COVER, LOGS_BOTH_WAYS, MIXTURE, MUST_MATCH, QUOTIENT, ROOT_PRODUCT,
)
from jeffreys._native.search.shortlist cimport UNDERFLOW_MARGIN
from jeffreys._native.simd.vectors cimport (
    LANES, below, choose, doubles, greater, load, load_some, madd, magnitude, prefetch, root, splat,
    store,
)

cdef class SparseTable(SparseRanker):
    """Prepared dense centers (k, d), laid out so that a stored bin reads one short stretch.

    `background` is that of the rows. Mixtures and quotients need rows with this `floor`.
    """

    cdef const double* centers
    cdef const double* background
    cdef double floor
    # By vector of centers, then by bin: [log c | c]. For a mixture, [h(floor + c) | c], where
    # h(z) = z log z. For a quotient, [the term of the floor and c | c].
    cdef double* panels
    cdef double* log_total

    def __cinit__(
        self,
        cnp.ndarray centers not None,  # in (k, d) float64
        cnp.ndarray background,        # in (d,) float64, or None
        str metric,
        double floor,
    ):
        cdef Py_ssize_t k = centers.shape[0], d = centers.shape[1]
        self.set_up(k, d, metric, [centers, background])
        self.centers, self.background = doubles_of(centers, k * d), doubles_of(background, d)
        self.floor, self.sees_gaps = floor, self.traits.empty_bins == CENTER_MUST_COVER
        self.panels = new_doubles(self.memory, 2 * round_up(k, LANES) * d)
        self.log_total = self.by_center()
        in_parallel(pack_some_panels, <void*>self, k, 3 * d, LANES)

    def average(
        self,
        cnp.ndarray mean_logs not None,  # in (k, d) float64
        cnp.ndarray mean_own not None,   # in (k,) float64
    ):
        """As DenseTable.average, with logs as in csr.pxd."""
        cdef const double* logs = doubles_of(mean_logs, self.k * self.d)
        cdef const double* own = doubles_of(mean_own, self.k)
        cdef Py_ssize_t j, i, d = self.d
        cdef TwoPartSum total
        for j in range(self.k):
            total = TwoPartSum(0.0, 0.0)
            for i in range(d):
                self.panels[2 * LANES * (j // LANES * d + i) + j % LANES] = logs[j * d + i]
                total.high = add_scalar_exactly(
                    total.high, logs[j * d + i] * self.share(i), &total.low
                )
            self.own[j], self.log_total[j] = own[j], rounded(total)

    def expanded(
        self,
        object csr,                # types.PreparedCsr, of n rows
        cnp.ndarray out not None,  # out (n, k) float64
    ):
        """As DenseTable.expanded."""
        cdef list memory = []
        cdef SparseWork work = self.new_work(csr, memory)
        cdef double* result = doubles_of(out, work.rows.n * self.k)
        cdef Py_ssize_t row
        with nogil:
            for row in range(work.rows.n):
                self.estimate(&work, row, 0, self.k)
                memcpy(result + row * self.k, work.values, self.k * sizeof(double))

    @cython.final
    cdef inline double share(self, Py_ssize_t bin) noexcept nogil:
        return self.background[bin] if self.background else 1.0

    cdef void pack(self, Py_ssize_t first) noexcept nogil:
        cdef double* panel = self.panels + 2 * first * self.d
        cdef Py_ssize_t i, lane, s, d = self.d, count = min(self.k - first, <Py_ssize_t>LANES)
        cdef doubles c, logs, largest = splat(0.0), occupied = splat(0.0)
        cdef doubles[3] sums, lost
        for i in range(d):
            store(panel + (2 * i + 1) * LANES, splat(1.0))
            for lane in range(count):
                panel[(2 * i + 1) * LANES + lane] = self.centers[(first + lane) * d + i]
        if self.traits.cross_term == MIXTURE:
            self.pack_mixtures(first)
            return
        if self.traits.cross_term == QUOTIENT:
            self.pack_quotients(first)
            return
        if self.traits.cross_term == ROOT_PRODUCT:
            self.pack_roots(first)
            return
        for i in range(d):
            c = load(panel + (2 * i + 1) * LANES)
            if self.background:
                logs = choose(below(0.0, c), log_ratio(c, splat(self.background[i])), 0.0)
            else:
                logs = log_or_zero(c)
            store(panel + 2 * i * LANES, logs)
        for s in range(3):
            sums[s] = lost[s] = splat(0.0)
        for i in range(d):
            logs, c = load(panel + 2 * i * LANES), load(panel + (2 * i + 1) * LANES)
            sums[0] = add_exactly(sums[0], c * logs, lost)
            sums[1] = add_exactly(sums[1], c, lost + 1)
            sums[2] = add_exactly(sums[2], logs * self.share(i), lost + 2)
            largest = greater(largest, magnitude(logs))
            occupied = occupied + choose(below(0.0, c), 1.0, 0.0)
            if self.sees_gaps:
                store(panel + 2 * i * LANES, choose(below(0.0, c), logs, -INFINITY))
        store(self.own + first, sums[0] + lost[0])
        store(self.total + first, sums[1] + lost[1])
        store(self.log_total + first, sums[2] + lost[2])
        store(self.largest_log + first, largest + self.traits.log_allowance)
        store(self.occupied + first, occupied)

    cdef void pack_roots(self, Py_ssize_t first) noexcept nogil:
        cdef double* panel = self.panels + 2 * first * self.d
        cdef doubles c, roots, total = splat(0.0), total_lost = splat(0.0)
        cdef doubles root_total = splat(0.0), root_lost = splat(0.0)
        cdef Py_ssize_t i
        for i in range(self.d):
            c = load(panel + (2 * i + 1) * LANES)
            roots = root(c)
            store(panel + 2 * i * LANES, roots)
            if self.background:
                roots = roots * sqrt(self.background[i])
            total = add_exactly(total, c, &total_lost)
            root_total = add_exactly(root_total, roots, &root_lost)
        store(self.own + first, total + total_lost)
        store(self.total + first, total + total_lost)
        store(self.log_total + first, root_total + root_lost)
        store(self.largest_log + first, splat(self.traits.log_allowance))

    cdef void pack_mixtures(self, Py_ssize_t first) noexcept nogil:
        cdef double* panel = self.panels + 2 * first * self.d
        cdef doubles c, m, logs, largest = splat(0.0), own = splat(0.0), total = splat(0.0)
        cdef doubles own_lost = splat(0.0), total_lost = splat(0.0)
        cdef double min_share = 1
        cdef Py_ssize_t i
        for i in range(self.d):
            m = c = load(panel + (2 * i + 1) * LANES)
            logs = log_or_zero(c)
            total, largest = add_exactly(total, c, &total_lost), greater(largest, magnitude(logs))
            if self.floor:
                own, m = add_exactly(own, c * logs, &own_lost), c + self.floor * self.share(i)
                logs = log_or_zero(m)
                own = add_exactly(own, -m * logs, &own_lost)
                largest = greater(largest, magnitude(logs))
            store(panel + 2 * i * LANES, m * logs)
            min_share = min(min_share, self.share(i))
        store(self.own + first, own + own_lost)
        store(self.total + first, total + total_lost)
        store(self.largest_log + first, largest + (1 - log(min_share)))

    cdef void pack_quotients(self, Py_ssize_t first) noexcept nogil:
        cdef double* panel = self.panels + 2 * first * self.d
        cdef doubles c, terms, own = splat(0.0), own_lost = splat(0.0), total = splat(0.0)
        cdef Py_ssize_t i
        for i in range(self.d):
            c = load(panel + (2 * i + 1) * LANES)
            terms = chi_squared.term(splat(self.floor * self.share(i)), c)
            store(panel + 2 * i * LANES, terms)
            own, total = add_exactly(own, terms, &own_lost), total + c
        store(self.own + first, own + own_lost)
        store(self.total + first, total)
        store(self.largest_log + first, splat(self.traits.log_allowance))

    cdef void estimate(
        self, SparseWork* work, Py_ssize_t row, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        # Several vectors of centers at once, since each sum waits on its own last step.
        cdef Py_ssize_t j = first // LANES * LANES
        if work.lifts:
            root_lifts(&work.rows, row, work.lifts)
        while j < last:
            if self.traits.cross_term in (MIXTURE, QUOTIENT):
                self.estimate_mixtures(work, row, j)
                j += LANES
            elif j + 2 * LANES < last:
                self.estimate_vectors(work, row, j, MAX_VECTORS)
                j += MAX_VECTORS * LANES
            elif j + LANES < last:
                self.estimate_vectors(work, row, j, 2)
                j += 2 * LANES
            else:
                self.estimate_vectors(work, row, j, 1)
                j += LANES

    @cython.final
    cdef inline void estimate_vectors(
        self, SparseWork* work, Py_ssize_t row, Py_ssize_t first, Py_ssize_t count
    ) noexcept nogil:
        # y . log c = floor sum(log c) + (y - floor) . log c, and likewise for c . log y and roots.
        cdef const CsrView* rows = &work.rows
        cdef SparseSummary y = rows.summaries[row]
        cdef const double* panels = self.panels + 2 * first * self.d
        cdef const double* stretch
        cdef const double* later
        cdef const int32_t* bins = rows.bins
        cdef doubles[MAX_VECTORS] left, right
        cdef const double* root_lift = work.lifts
        cdef double lift, floor = sqrt(y.floor) if root_lift else y.floor
        cdef Py_ssize_t start = rows.starts[row]
        cdef Py_ssize_t v, j, at, step = 2 * LANES * self.d, final = rows.starts[rows.n] - 1
        for v in range(count):
            left[v] = right[v] = splat(0.0)
        for at in range(start, rows.starts[row + 1]):
            later = panels + <Py_ssize_t>bins[min(at + STORED_AHEAD, final)] * 2 * LANES
            stretch = panels + <Py_ssize_t>bins[at] * 2 * LANES
            if root_lift:
                for v in range(count):
                    prefetch(later + v * step)
                    left[v] = madd(root_lift[at - start], load(stretch + v * step), left[v])
                continue
            lift = rows.values[at] - floor_at(rows, y.floor, at)
            for v in range(count):
                prefetch(later + v * step)
                left[v] = madd(lift, load(stretch + v * step), left[v])
                right[v] = madd(rows.logs[at], load(stretch + v * step + LANES), right[v])
        for v in range(count):
            j = first + v * LANES
            left[v] = madd(floor, load(self.log_total + j), left[v])
            right[v] = madd(y.log_floor, load(self.total + j), right[v])
            if self.traits.cross_term == LOGS_BOTH_WAYS:
                left[v] = left[v] + right[v]
            store(work.values + j, self.expand(&y, j, left[v]))
            self.set_margins(work, row, j)

    @cython.final
    cdef inline void set_margins(
        self, SparseWork* work, Py_ssize_t row, Py_ssize_t j
    ) noexcept nogil:
        cdef const SparseSummary* y = work.rows.summaries + row
        store(work.margins + j, madd(
            (load(self.total + j) + y.total) * (load(self.largest_log + j) + y.largest_log),
            rounding(&work.rows, row),
            UNDERFLOW_MARGIN,
        ))

    cdef void estimate_mixtures(
        self, SparseWork* work, Py_ssize_t row, Py_ssize_t j
    ) noexcept nogil:
        # In an unstored bin, y is the floor.
        cdef const CsrView* rows = &work.rows
        cdef SparseSummary y = rows.summaries[row]
        cdef const double* panel = self.panels + 2 * j * self.d
        cdef const double* stretch
        cdef doubles m, mixed = splat(0.0)
        cdef Py_ssize_t at, final = rows.starts[rows.n] - 1
        cdef bint is_quotient = self.traits.cross_term == QUOTIENT
        self.set_margins(work, row, j)
        if y.floor != self.floor:
            store(work.values + j, splat(NAN))
            return
        for at in range(rows.starts[row], rows.starts[row + 1]):
            prefetch(panel + <Py_ssize_t>rows.bins[min(at + STORED_AHEAD, final)] * 2 * LANES)
            stretch = panel + <Py_ssize_t>rows.bins[at] * 2 * LANES
            if is_quotient:
                m = chi_squared.term(splat(rows.values[at]), load(stretch + LANES))
                mixed = mixed + (m - load(stretch))
            else:
                m = greater(load(stretch + LANES) + rows.values[at], SMALLEST)
                mixed = mixed + madd(m, vector_log(m), -load(stretch))
        if is_quotient:
            store(work.values + j, load(self.own + j) + mixed)
            return
        store(work.values + j, jensen_shannon.sparse_expansion(
            load(self.own + j) + (y.own + y.tilt), load(self.total + j) + y.total, mixed
        ))

    cdef TwoPartSum from_floor(self, SparseWork* work, double floor, Py_ssize_t j) noexcept nogil:
        # From a row that stores nothing to center j. It costs O(d), but rows share few floors.
        cdef uint64_t key = 0
        cdef Py_ssize_t i
        cdef doubles total = splat(0.0), lost = splat(0.0), y, c
        if not work.has_memos:
            memset(work.memos, -1, REMEMBERED * sizeof(Memo))
            work.has_memos = True
        memcpy(&key, &floor, 8)
        cdef Memo* memo = work.memos + ((key * 0x9E3779B97F4A7C15ULL >> 40) + j) % REMEMBERED
        if memo.floor != floor or memo.center != j:
            for i from 0 <= i < self.d by LANES:
                c, y = load_some(self.centers + j * self.d + i, self.d - i, floor), splat(floor)
                if self.background:
                    y = y * load_some(self.background + i, self.d - i, 1.0)
                total = add_exactly(total, term(y, c, self.formula), &lost)
            memo[0] = Memo(floor, j, TwoPartSum(0.0, 0.0))
            fold(&memo.total, total, lost)
        return memo.total

    cdef double direct(self, SparseWork* work, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
        # Start from the floor, and swap the terms of the stored bins. The sums are kept
        # in two parts, so the terms that leave cancel exactly.
        # If empty bins must match and there is no floor, the unstored bins are empty on both sides.
        cdef const CsrView* rows = &work.rows
        cdef double floor = rows.summaries[row].floor, whole
        cdef bint swaps = floor or self.traits.empty_bins != MUST_MATCH
        cdef TwoPartSum total = self.from_floor(work, floor, j) if swaps else TwoPartSum(0.0, 0.0)
        cdef doubles gone = splat(0.0), gone_lost = splat(0.0), new = splat(0.0), lost = splat(0.0)
        cdef doubles c, y
        cdef double[LANES] picked, floors
        cdef Py_ssize_t at, lane, end = rows.starts[row + 1]
        for at from rows.starts[row] <= at < end by LANES:
            for lane in range(min(end - at, <Py_ssize_t>LANES)):
                picked[lane] = self.centers[j * self.d + rows.bins[at + lane]]
                floors[lane] = floor_at(rows, floor, at + lane)
            c, y = load_some(picked, end - at, floor), load_some(rows.values + at, end - at, floor)
            new = add_exactly(new, term(y, c, self.formula), &lost)
            if swaps:
                y = load_some(floors, end - at, floor)
                gone = add_exactly(gone, -term(y, c, self.formula), &gone_lost)
        whole = total.high
        fold(&total, gone, gone_lost)
        if total.high + total.low < TWO_PART_PRECISION * whole:
            total = TwoPartSum(0.0, 0.0)
        fold(&total, new, lost)
        return rounded(total)


cdef void pack_some_panels(
    void* table, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef Py_ssize_t j
    for j from first <= j < last by LANES:
        (<SparseTable>table).pack(j)
