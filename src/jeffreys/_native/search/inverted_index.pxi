# Sparse rows against other sparse rows.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

cimport jeffreys._native.divergences.chi_squared as chi_squared
cimport jeffreys._native.divergences.jensen_shannon as jensen_shannon
from jeffreys._native.common.arrays cimport allocate, new_doubles, round_up
from jeffreys._native.common.csr cimport (
    CsrView, SparseSummary, as_csr, floor_at, new_row_buffer, root_lifts,
)
from jeffreys._native.common.math cimport MIN_SAFE, add_exactly, add_scalar_exactly
from jeffreys._native.divergences.dispatch cimport term
from jeffreys._native.divergences.traits cimport LOGS_BOTH_WAYS, MIXTURE, QUOTIENT, ROOT_PRODUCT
from jeffreys._native.search.shortlist cimport UNDERFLOW_MARGIN
from jeffreys._native.simd.vectors cimport (
    LANES, below, choose, doubles, lane_max, load, splat, store,
)

cdef struct Posting:
    double lift, logs  # value - floor, and the same of its log or root
    Py_ssize_t center


cdef inline double along_roots(
    const CsrView* rows, Py_ssize_t row, const double* lifts
) noexcept nogil:
    # The product of a row's `root_lifts` with the roots of the background, or else with ones.
    cdef Py_ssize_t i, first = rows.starts[row], count = rows.starts[row + 1] - first
    cdef double total = 0
    for i in range(count):
        total += lifts[i] * sqrt(floor_at(rows, 1.0, first + i))
    return total


cdef class InvertedIndex(SparseRanker):
    """Prepared sparse rows as centers, listed by bin."""

    cdef CsrView centers
    cdef int64_t* starts
    cdef Posting* postings
    cdef TwoPartSum whole  # of the background, or else d
    # By center, as those of SparseRanker.
    cdef double* floor
    cdef double* log_floor
    cdef double* lift
    cdef double* rounding

    def __cinit__(
        self,
        object csr,  # types.PreparedCsr, of k rows
        str metric,
    ):
        cdef CsrView centers = as_csr(csr)
        cdef Py_ssize_t j, i, at, k = centers.n, d = centers.d
        cdef const SparseSummary* c
        cdef const double* logs
        self.set_up(k, d, metric, [csr])
        self.centers, self.floor, self.log_floor = centers, self.by_center(), self.by_center()
        self.lift, self.rounding = self.by_center(), self.by_center()
        self.starts = <int64_t*>new_doubles(self.memory, d + 2)
        self.postings = <Posting*>allocate(
            self.memory, (centers.starts[k] - centers.starts[0]) * sizeof(Posting)
        )
        cdef double* roots = NULL
        if self.traits.cross_term == ROOT_PRODUCT:
            roots = new_row_buffer(&centers, self.memory)
        with nogil:
            self.whole = TwoPartSum(0.0 if centers.background else d, 0.0)
            if centers.background:
                for i in range(d):
                    self.whole.high = add_scalar_exactly(
                        self.whole.high, centers.background[i], &self.whole.low
                    )
            memset(self.starts, 0, (d + 2) * sizeof(int64_t))
            for at in range(centers.starts[0], centers.starts[k]):
                self.starts[<Py_ssize_t>centers.bins[at] + 2] += 1
            for i in range(d):
                self.starts[i + 2] += self.starts[i + 1]
            for j in range(k):
                c = centers.summaries + j
                self.own[j], self.total[j], self.occupied[j] = c.own, c.total, c.occupied
                self.floor[j], self.log_floor[j], self.lift[j] = c.floor, c.log_floor, c.lift
                self.largest_log[j], self.rounding[j] = c.largest_log, rounding(&centers, j)
                logs = centers.logs + centers.starts[j]
                if roots:
                    root_lifts(&centers, j, roots)
                    logs, self.own[j], self.log_floor[j] = roots, c.total, sqrt(c.floor)
                    self.lift[j] = along_roots(&centers, j, roots)
                for at in range(centers.starts[j], centers.starts[j + 1]):
                    i = <Py_ssize_t>centers.bins[at] + 1
                    self.postings[self.starts[i]] = Posting(
                        centers.values[at] - floor_at(&centers, c.floor, at),
                        logs[at - centers.starts[j]], j,
                    )
                    self.starts[i] += 1

    cdef void estimate(
        self, SparseWork* work, Py_ssize_t row, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        cdef SparseSummary y = work.rows.summaries[row]
        cdef double own_rounding = rounding(&work.rows, row)
        cdef Py_ssize_t j
        cdef doubles sizes
        memset(work.values, 0, round_up(self.k, LANES) * sizeof(double))
        if work.lifts:
            root_lifts(&work.rows, row, work.lifts)
            y.log_floor, y.lift = sqrt(y.floor), along_roots(&work.rows, row, work.lifts)
        if self.traits.cross_term in (MIXTURE, QUOTIENT):
            self.add_shared_mixtures(&work.rows, row, work.values)
        else:
            self.add_shared_products(&work.rows, row, work.lifts, work.values)
        for j from first // LANES * LANES <= j < last by LANES:
            store(work.values + j, self.from_shared(&y, j, load(work.values + j)))
            sizes = (y.total + load(self.total + j)) * (
                y.largest_log + load(self.largest_log + j) + self.traits.log_allowance
            )
            store(
                work.margins + j,
                UNDERFLOW_MARGIN + sizes * (own_rounding + load(self.rounding + j)),
            )

    cdef void add_shared_products(
        self, const CsrView* rows, Py_ssize_t row, const double* roots, double* out
    ) noexcept nogil:
        # For each center, the cross term's part in the bins that both it and the row store.
        cdef const Posting* postings = self.postings
        cdef Py_ssize_t at, i, first, last
        cdef double lift, logs, floor = rows.summaries[row].floor
        for at in range(rows.starts[row], rows.starts[row + 1]):
            first, last = self.starts[rows.bins[at]], self.starts[rows.bins[at] + 1]
            lift, logs = rows.values[at] - floor_at(rows, floor, at), rows.logs[at]
            if roots:
                lift = roots[at - rows.starts[row]]
            if self.traits.cross_term == LOGS_BOTH_WAYS:
                for i in range(first, last):
                    out[postings[i].center] += lift * postings[i].logs + logs * postings[i].lift
            else:
                for i in range(first, last):
                    out[postings[i].center] += lift * postings[i].logs

    cdef void add_shared_mixtures(
        self, const CsrView* rows, Py_ssize_t row, double* out
    ) noexcept nogil:
        cdef const Posting* posting
        cdef Py_ssize_t at, i
        cdef double value, both
        cdef bint is_quotient = self.traits.cross_term == QUOTIENT
        if rows.summaries[row].floor:
            return
        for at in range(rows.starts[row], rows.starts[row + 1]):
            value = rows.values[at]
            for i in range(self.starts[rows.bins[at]], self.starts[rows.bins[at] + 1]):
                posting = self.postings + i
                if is_quotient:
                    out[posting.center] += chi_squared.shared_gain(value, posting.lift)
                    continue
                both = value + posting.lift
                out[posting.center] += (
                    both * log(both) - (value * rows.logs[at] + posting.lift * posting.logs)
                )

    @cython.final
    cdef inline doubles from_shared(
        self, const SparseSummary* y, Py_ssize_t j, doubles shared
    ) noexcept nogil:
        # y . log c = total(y) log_floor(c) + floor(y) lift(c) + (y - floor(y)) . logs(c)
        cdef doubles total = load(self.total + j), floor = load(self.floor + j)
        cdef doubles of_totals = y.total * load(self.log_floor + j)
        cdef doubles of_floors = y.floor * load(self.lift + j)
        if self.traits.cross_term == MIXTURE:  # with a floor, it is left to the direct formula
            shared = jensen_shannon.less_shared_bins(y.total + total, shared)
            return choose(below(0.0, floor + y.floor), NAN, shared)
        if self.traits.cross_term == QUOTIENT:  # likewise
            return choose(below(0.0, floor + y.floor), NAN, (y.total + total) - shared)
        if self.traits.cross_term == ROOT_PRODUCT:  # log_floor and lift are those of the roots
            of_totals = (y.log_floor * rounded(self.whole) + y.lift) * load(self.log_floor + j)
            of_floors = y.log_floor * load(self.lift + j)
        elif self.traits.cross_term == LOGS_BOTH_WAYS:
            of_totals, of_floors = of_totals + total * y.log_floor, of_floors + floor * y.lift
        return self.expand(y, j, of_totals + of_floors + shared)

    cdef double direct(self, SparseWork* work, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
        # Walk the bins that either row stores; all the others share one term.
        cdef const CsrView* rows = &work.rows
        cdef const CsrView* centers = &self.centers
        cdef Py_ssize_t at = rows.starts[row], end = rows.starts[row + 1]
        cdef Py_ssize_t other = centers.starts[j], other_end = centers.starts[j + 1]
        cdef Py_ssize_t lane, left, right, unstored = self.d
        cdef double floor = rows.summaries[row].floor, other_floor = centers.summaries[j].floor
        cdef double share
        cdef double[LANES] y, c
        cdef doubles high = splat(0.0), low = splat(0.0)
        cdef TwoPartSum total = TwoPartSum(0.0, 0.0), rest = self.whole
        while at < end or other < other_end:
            for lane in range(LANES):
                left = rows.bins[at] if at < end else self.d
                right = centers.bins[other] if other < other_end else self.d
                y[lane] = c[lane] = 1.0
                if left < self.d or right < self.d:
                    share = 1.0
                    if rows.background:
                        share = rows.background[min(left, right)]
                        rest.high = add_scalar_exactly(rest.high, -share, &rest.low)
                    y[lane] = rows.values[at] if left <= right else floor * share
                    c[lane] = centers.values[other] if right <= left else other_floor * share
                    at, other = at + (left <= right), other + (right <= left)
                    unstored -= 1
            high = add_exactly(high, term(load(y), load(c), self.formula), &low)
            if lane_max(high) == INFINITY:
                return INFINITY
        if unstored:
            share = max(rest.high + rest.low, MIN_SAFE) if rows.background else unstored
            total.high = share * lane_max(
                term(splat(floor), splat(other_floor), self.formula)
            )
        fold(&total, high, low)
        return rounded(total)
