# Sparse rows against dense centers (SparseTable) or against other sparse rows (InvertedIndex).
#
# Both expand the divergence as in dense_search.pxi, and run the direct formula where its margin
# leaves doubt.

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport (
    Arena, allocate, doubles_of, int32s_of, new_doubles, take, take_doubles,
)
from jeffreys._native.common.csr cimport CsrView, SparseSummary, as_csr, longest_row, new_row_buffer
from jeffreys._native.common.math cimport ROUNDOFF, add_scalar_exactly
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, expansion, formula_named, traits
from jeffreys._native.divergences.traits cimport (
    ALWAYS_FINITE, MIXTURE, MUST_MATCH, QUOTIENT, ROOT_PRODUCT, Traits,
)
from jeffreys._native.search.shortlist cimport Entry, Judge, around, clear, drain, offer
from jeffreys._native.simd.vectors cimport LANES, doubles, load, splat, store

cdef enum:
    REMEMBERED = 4096
    STORED_AHEAD = 12  # stored values
    MAX_VECTORS = 3  # of centers, in one pass over a row

cdef double SPARSE_TOLERANCE = 1e-10  # of a value reported without the direct formula
cdef double TWO_PART_PRECISION = 1e-27  # relative, of a TwoPartSum

cdef struct TwoPartSum:  # a sum in two parts
    double high, low

cdef struct Memo:
    double floor
    Py_ssize_t center
    TwoPartSum total

cdef struct SparseWork:
    CsrView rows
    void* owner
    double* values  # estimates from the current row, and their margins
    double* margins
    double* lifts  # the `root_lifts` of that row, where the cross term is of roots
    Memo* memos
    bint has_memos

cdef struct RankingJob:
    SparseWork work
    Py_ssize_t count, longest_row
    Entry* heap
    int32_t* indices
    double* values


cdef void fold(TwoPartSum* total, doubles high, doubles low) noexcept nogil:
    cdef double[2 * LANES] parts
    cdef int i
    store(parts, high)
    store(parts + LANES, low)
    for i in range(2 * LANES):
        total.high = add_scalar_exactly(total.high, parts[i], &total.low)


cdef inline double rounded(TwoPartSum total) noexcept nogil:
    return total.high + total.low if total.high < INFINITY else INFINITY


cdef double judge_by_owner(void* context, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
    return (<SparseRanker>(<SparseWork*>context).owner).direct(<SparseWork*>context, row, j)


cdef class SparseRanker:
    """What SparseTable and InvertedIndex share. They supply `estimate` and `direct`."""

    cdef list memory
    cdef Py_ssize_t k, d
    cdef Formula formula
    cdef Traits traits
    # By center, padded to whole vectors.
    cdef double* own
    cdef double* total
    cdef double* largest_log
    cdef double* occupied
    cdef bint sees_gaps  # an estimate is inf where the row has a count and the center has none

    cdef void set_up(self, Py_ssize_t k, Py_ssize_t d, str metric, list kept) except *:
        self.k, self.d, self.memory, self.formula = k, d, kept, formula_named(metric)
        self.traits = traits(self.formula)
        self.own, self.total = self.by_center(), self.by_center()
        self.largest_log, self.occupied = self.by_center(), self.by_center()

    cdef double* by_center(self) except NULL:
        cdef Py_ssize_t padded = round_up(self.k, LANES)
        return <double*>memset(new_doubles(self.memory, padded), 0, padded * sizeof(double))

    @cython.final
    cdef inline doubles expand(
        self, const SparseSummary* y, Py_ssize_t j, doubles cross
    ) noexcept nogil:
        cdef double own = y.total if self.traits.cross_term == ROOT_PRODUCT else y.own
        return expansion(
            splat(own), load(self.own + j), splat(y.total), load(self.total + j), cross,
            self.formula,
        )

    cdef void estimate(
        self, SparseWork* work, Py_ssize_t row, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        pass

    cdef double direct(self, SparseWork* work, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
        return NAN

    cdef SparseWork new_work(self, object csr, list memory):
        cdef Py_ssize_t padded = round_up(self.k, LANES)
        cdef double* space = new_doubles(memory, 2 * padded)
        cdef Memo* memos = <Memo*>allocate(memory, REMEMBERED * sizeof(Memo))
        cdef SparseWork work = SparseWork(
            as_csr(csr), <void*>self, space, space + padded, NULL, memos, False
        )
        if self.traits.cross_term == ROOT_PRODUCT:
            work.lifts = new_row_buffer(&work.rows, memory)
        if work.rows.d != self.d:
            raise ValueError("kernel arguments differ in their number of bins")
        return work

    cdef inline Entry bracket(
        self, const SparseWork* work, Py_ssize_t row, Py_ssize_t j
    ) noexcept nogil:
        cdef double occupied = work.rows.summaries[row].occupied
        if self.traits.empty_bins != ALWAYS_FINITE:
            if occupied > self.occupied[j] or (
                occupied < self.occupied[j] and self.traits.empty_bins == MUST_MATCH
            ):
                return Entry(INFINITY, INFINITY, j)
            if self.sees_gaps and work.values[j] - work.margins[j] == INFINITY:
                return Entry(INFINITY, INFINITY, j)
            if self.occupied[j] < self.d and not self.sees_gaps:
                return Entry(0.0, INFINITY, j)
        return around(work.values[j], work.margins[j], j)

    cdef inline double value(self, SparseWork* work, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
        cdef Entry entry = self.bracket(work, row, j)
        if entry.low == INFINITY:
            return INFINITY
        if entry.high - entry.low < 2 * SPARSE_TOLERANCE * entry.low:
            return work.values[j]
        return self.direct(work, row, j)

    def pairwise(
        self,
        object csr,                # types.PreparedCsr, of n rows
        cnp.ndarray out not None,  # out (n, k) float64
        Py_ssize_t skip,
    ):
        """Write to out[:, skip:], within SPARSE_TOLERANCE."""
        cdef list memory = []
        cdef SparseWork work = self.new_work(csr, memory)
        cdef double* result = doubles_of(out, work.rows.n * self.k)
        cdef Py_ssize_t row, j
        with nogil:
            for row in range(work.rows.n):
                self.estimate(&work, row, skip, self.k)
                for j in range(skip, self.k):
                    result[row * self.k + j] = self.value(&work, row, j)

    def divergences_to(
        self,
        object csr,                   # types.PreparedCsr, of n rows
        cnp.ndarray labels not None,  # in (n,) int32
        cnp.ndarray out not None,     # out (n,) float64
    ):
        """Write the divergence from each row to its center, within SPARSE_TOLERANCE."""
        cdef list memory = []
        cdef SparseWork work = self.new_work(csr, memory)
        cdef const int32_t* label = int32s_of(labels, work.rows.n)
        cdef double* result = doubles_of(out, work.rows.n)
        cdef Py_ssize_t row
        with nogil:
            for row in range(work.rows.n):
                self.estimate(&work, row, label[row], label[row] + 1)
                result[row] = self.value(&work, row, label[row])

    def nearest(
        self,
        object csr,                    # types.PreparedCsr, of n rows
        Py_ssize_t count,
        cnp.ndarray indices not None,  # out (n, count) int32
        cnp.ndarray values,            # out (n, count) float64, or None
    ):
        """Write each row's `count` nearest centers, and direct `values` if those are asked for."""
        cdef list memory = []
        cdef RankingJob job
        job.work = self.new_work(csr, memory)
        cdef Py_ssize_t n = job.work.rows.n
        job.count = count
        job.indices = int32s_of(indices, n * count)
        job.values = doubles_of(values, n * count)
        job.longest_row = longest_row(&job.work.rows) if job.work.lifts else 0
        cdef double stored = (job.work.rows.starts[n] - job.work.rows.starts[0]) / max(<double>n, 1)
        cdef double per_pair = 2 if self.traits.cross_term in (MIXTURE, QUOTIENT) else 0.5
        in_parallel(rank_some_sparse_rows, &job, n, per_pair * (stored + 16) * (self.k + 4), 1)

    cdef void rank_row(self, RankingJob* job, Py_ssize_t row) noexcept nogil:
        cdef SparseWork* work = &job.work
        cdef Judge judge = Judge(judge_by_owner, work)
        cdef Py_ssize_t j
        cdef Entry entry
        self.estimate(work, row, 0, self.k)
        clear(job.heap, job.count)
        # Knowing the best first spares settling ties between centers that lose anyway.
        cdef double reach = INFINITY
        if job.count == 1:
            for j in range(self.k):
                reach = min(reach, self.bracket(work, row, j).high)
        for j in range(self.k):
            entry = self.bracket(work, row, j)
            if entry.low <= reach:
                offer(&judge, row, job.heap, job.count, entry)
        drain(&judge, row, job.heap, job.count, job.indices, job.values)


cdef RankingJob* own_ranking_job(const RankingJob* shared, Arena* arena) noexcept nogil:
    # Return a copy with work space for one thread.
    cdef Py_ssize_t padded = round_up((<SparseRanker>shared.work.owner).k, LANES)
    cdef RankingJob* job = <RankingJob*>take(arena, sizeof(RankingJob))
    if job:
        job[0] = shared[0]
        job.work.values = take_doubles(arena, padded)
        job.work.margins = take_doubles(arena, padded)
        if job.work.lifts:
            job.work.lifts = take_doubles(arena, job.longest_row + LANES)
        job.work.memos = <Memo*>take(arena, REMEMBERED * sizeof(Memo))
        job.heap = <Entry*>take(arena, job.count * sizeof(Entry))
    return job


cdef void rank_some_sparse_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    if not scratch.state:
        scratch.state = own_ranking_job(<RankingJob*>context, &scratch.arena)
    if scratch.arena.failed:
        return
    cdef RankingJob* job = <RankingJob*>scratch.state
    cdef Py_ssize_t row
    for row in range(first, last):
        (<SparseRanker>job.work.owner).rank_row(job, row)


cdef inline double rounding(const CsrView* rows, Py_ssize_t row) noexcept nogil:
    return 3 * ROUNDOFF * (rows.starts[row + 1] - rows.starts[row] + 32)
