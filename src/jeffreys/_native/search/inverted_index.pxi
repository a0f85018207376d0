# Sparse rows against other sparse rows.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, M_LN2, NAN, log
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport allocate, doubles_of, int32s_of, new_doubles, round_up
from jeffreys._native.common.csr cimport CsrView, SparseSummary, as_csr, floor_at
from jeffreys._native.common.math cimport (
    JEFFREYS, JENSEN_SHANNON, KULLBACK_LEIBLER, LEAST_SAFE, ROUNDOFF, SMALLEST, Formula, add_exactly,
    add_scalar_exactly, divergence_term, formula_named, log as vector_log, log_or_zero, log_ratio,
)
from jeffreys._native.search.shortlist cimport (
    UNDERFLOW_MARGIN, Entry, Judge, around, clear, drain, offer,
)
from jeffreys._native.simd.vectors cimport (
    LANES, below, choose, doubles, greater, lane_max, load, load_some, madd, magnitude, prefetch,
    splat, store,
)

cdef struct Posting:
    double lift, logs  # value - floor, and its log's counterpart
    Py_ssize_t centre


cdef class InvertedIndex(SparseRanker):
    """Prepared sparse rows as centres, listed by bin."""

    cdef CsrView centres
    cdef int64_t* starts
    cdef Posting* postings
    cdef TwoPartSum whole  # of the background, or else d

    def __cinit__(self, csr, metric):
        cdef CsrView centres = as_csr(csr)
        cdef Py_ssize_t j, i, at, k = centres.n, d = centres.d
        self.k, self.d, self.memory, self.centres = k, d, [csr], centres
        self.occupied, self.formula = new_doubles(self.memory, k), formula_named(metric)
        self.starts = <int64_t*>new_doubles(self.memory, d + 2)
        self.postings = <Posting*>allocate(
            self.memory, (centres.starts[k] - centres.starts[0]) * sizeof(Posting)
        )
        with nogil:
            self.whole = TwoPartSum(0.0 if centres.background else d, 0.0)
            if centres.background:
                for i in range(d):
                    self.whole.high = add_scalar_exactly(
                        self.whole.high, centres.background[i], &self.whole.low
                    )
            memset(self.starts, 0, (d + 2) * sizeof(int64_t))
            for at in range(centres.starts[0], centres.starts[k]):
                self.starts[<Py_ssize_t>centres.bins[at] + 2] += 1
            for i in range(d):
                self.starts[i + 2] += self.starts[i + 1]
            for j in range(k):
                self.occupied[j] = centres.summaries[j].occupied
                for at in range(centres.starts[j], centres.starts[j + 1]):
                    i = <Py_ssize_t>centres.bins[at] + 1
                    self.postings[self.starts[i]] = Posting(
                        centres.values[at] - floor_at(&centres, centres.summaries[j].floor, at),
                        centres.logs[at], j,
                    )
                    self.starts[i] += 1

    cdef void estimate(
        self, SparseWork* work, Py_ssize_t row, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        # y . log c = total(y) log_floor(c) + floor(y) lift(c) + (y - floor(y)) . logs(c)
        cdef const CsrView* rows = &work.rows
        cdef SparseSummary y = rows.summaries[row]
        cdef const SparseSummary* c
        cdef const Posting* posting
        cdef Py_ssize_t j, at, i
        cdef double lift, logs
        if self.formula != JEFFREYS:
            self.estimate_other(work, row, first, last)
            return
        memset(work.values, 0, self.k * sizeof(double))
        for at in range(rows.starts[row], rows.starts[row + 1]):
            lift, logs = rows.values[at] - floor_at(rows, y.floor, at), rows.logs[at]
            for i in range(self.starts[rows.bins[at]], self.starts[rows.bins[at] + 1]):
                posting = self.postings + i
                work.values[posting.centre] += lift * posting.logs + logs * posting.lift
        for j in range(first, last):
            c = self.centres.summaries + j
            work.values[j] = (y.own + c.own) - (
                (y.total * c.log_floor + c.total * y.log_floor)
                + (y.floor * c.lift + c.floor * y.lift) + work.values[j]
            )
            work.margins[j] = UNDERFLOW_MARGIN + (
                (y.total + c.total) * (y.largest_log + c.largest_log)
                * (rounding(rows, row) + rounding(&self.centres, j))
            )

    cdef void estimate_other(
        self, SparseWork* work, Py_ssize_t row, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        # KL takes y . log c as above. Without floors, Jensen-Shannon is log(2) / 2 of the totals,
        # less a gain in each bin that both store. With floors, it is left to the direct formula.
        cdef const CsrView* rows = &work.rows
        cdef SparseSummary y = rows.summaries[row]
        cdef const SparseSummary* c
        cdef const Posting* posting
        cdef Py_ssize_t j, at, i
        cdef double lift, both
        cdef bint kl = self.formula == KULLBACK_LEIBLER
        memset(work.values, 0, self.k * sizeof(double))
        for at in range(rows.starts[row], rows.starts[row + (kl or y.floor == 0)]):
            lift = rows.values[at] - floor_at(rows, y.floor, at)
            for i in range(self.starts[rows.bins[at]], self.starts[rows.bins[at] + 1]):
                posting = self.postings + i
                if kl:
                    work.values[posting.centre] += lift * posting.logs
                else:
                    both = lift + posting.lift
                    work.values[posting.centre] += (
                        both * log(both) - (lift * rows.logs[at] + posting.lift * posting.logs)
                    )
        for j in range(first, last):
            c = self.centres.summaries + j
            if kl:
                work.values[j] = (c.total - y.total) + (
                    y.own - (y.total * c.log_floor + y.floor * c.lift + work.values[j])
                )
            elif y.floor == 0 and c.floor == 0:
                work.values[j] = (M_LN2 * (y.total + c.total) - work.values[j]) / 2
            else:
                work.values[j] = NAN
            work.margins[j] = UNDERFLOW_MARGIN + (
                (y.total + c.total) * (y.largest_log + c.largest_log + 1)
                * (rounding(rows, row) + rounding(&self.centres, j))
            )

    cdef double direct(self, SparseWork* work, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
        # Walk the bins that either row stores; all the others share one term.
        cdef const CsrView* rows = &work.rows
        cdef const CsrView* centres = &self.centres
        cdef Py_ssize_t at = rows.starts[row], end = rows.starts[row + 1]
        cdef Py_ssize_t other = centres.starts[j], other_end = centres.starts[j + 1]
        cdef Py_ssize_t lane, left, right, unstored = self.d
        cdef double floor = rows.summaries[row].floor, other_floor = centres.summaries[j].floor
        cdef double share
        cdef double[LANES] y, c
        cdef doubles high = splat(0.0), low = splat(0.0)
        cdef TwoPartSum total = TwoPartSum(0.0, 0.0), rest = self.whole
        while at < end or other < other_end:
            for lane in range(LANES):
                left = rows.bins[at] if at < end else self.d
                right = centres.bins[other] if other < other_end else self.d
                y[lane] = c[lane] = 1.0
                if left < self.d or right < self.d:
                    share = 1.0
                    if rows.background:
                        share = rows.background[min(left, right)]
                        rest.high = add_scalar_exactly(rest.high, -share, &rest.low)
                    y[lane] = rows.values[at] if left <= right else floor * share
                    c[lane] = centres.values[other] if right <= left else other_floor * share
                    at, other = at + (left <= right), other + (right <= left)
                    unstored -= 1
            high = add_exactly(high, divergence_term(load(y), load(c), self.formula), &low)
            if lane_max(high) == INFINITY:
                return INFINITY
        if unstored:
            share = max(rest.high + rest.low, LEAST_SAFE) if rows.background else unstored
            total.high = share * lane_max(
                divergence_term(splat(floor), splat(other_floor), self.formula)
            )
        fold(&total, high, low)
        return rounded(total)
