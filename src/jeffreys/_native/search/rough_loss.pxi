# The loss of labeled rows from float32 estimates, with a sample of their errors.

cimport numpy as cnp
from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport data_of, doubles_of, floats_of, int32s_of, take_doubles
from jeffreys._native.common.random cimport uniform_at
from jeffreys._native.common.rows cimport RowReader, as_rows, prefetch_row
from jeffreys._native.common.team cimport Scratch, atomic_read, atomic_swap, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, formula_named, traits
from jeffreys._native.search.shortlist cimport DirectFormula, direct, new_direct

cdef enum:
    STRETCH = 32  # one of so many rows also gets the direct formula
    LOSS_SECTION = 8 * STRETCH  # rows that have one row of the report

SECTION_ROWS = LOSS_SECTION

cdef struct SectionReport:
    double estimates  # their sum
    double largest
    double errors  # the sum of the sampled ones, each times the rows that it stands for
    double squared_errors

cdef struct RoughLossJob:
    RowReader rows
    Formula formula
    const double* centers
    const int32_t* labels
    const float* estimates
    SectionReport* reports
    Py_ssize_t* used


cdef inline Py_ssize_t sampled_row(Py_ssize_t first, Py_ssize_t n) noexcept nogil:
    # Of the stretch that begins at `first`.
    return first + <Py_ssize_t>(min(n - first, <Py_ssize_t>STRETCH) * uniform_at(first))


cdef void add_stretch(
    const RoughLossJob* job, DirectFormula* formula, Py_ssize_t first, SectionReport* report
) noexcept nogil:
    cdef Py_ssize_t r, n = job.rows.n, last = min(first + STRETCH, n)
    cdef double total = 0, worth = traits(job.formula).worth
    cdef float largest = 0
    if last < n:
        prefetch_row(&job.rows, sampled_row(last, n))
    for r in range(first, last):
        total += job.estimates[r]
        largest = max(largest, job.estimates[r])
        if not atomic_read(job.used + job.labels[r]):
            atomic_swap(job.used + job.labels[r], True)
    report.estimates += worth * total
    report.largest = max(report.largest, worth * largest)
    r = sampled_row(first, n)
    cdef double error = worth * job.estimates[r] - direct(formula, r, job.labels[r])
    error *= last - first
    report.errors += error
    report.squared_errors += error * error


cdef void report_some_sections(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const RoughLossJob* job = <RoughLossJob*>context
    cdef Py_ssize_t section, row, end
    cdef SectionReport report
    if not scratch.state:
        scratch.state = take_doubles(&scratch.arena, job.rows.d)
    if scratch.arena.failed:
        return
    cdef DirectFormula formula = new_direct(
        &job.rows, job.centers, <double*>scratch.state, job.formula
    )
    for section in range(first, last):
        report = SectionReport(0, 0, 0, 0)
        end = min((section + 1) * LOSS_SECTION, job.rows.n)
        for row from section * LOSS_SECTION <= row < end by STRETCH:
            add_stretch(job, &formula, row, &report)
        job.reports[section] = report


def rough_loss(
    cnp.ndarray X not None,          # in (n, d), of any real type
    object steps,                    # types.Steps
    str metric,
    cnp.ndarray centers not None,    # in (k, d) float64
    cnp.ndarray labels not None,     # in (n,) int32
    cnp.ndarray estimates not None,  # in (n,) float32, as the search for those labels left them
    cnp.ndarray reports not None,    # out (sections of SECTION_ROWS, 4) float64
    cnp.ndarray used not None,       # in, out (k,) intp: set to 1 for each label that is seen
):
    """Write a SectionReport on each section of the rows."""
    cdef RoughLossJob job
    job.rows = as_rows(X, steps)
    cdef Py_ssize_t n = job.rows.n, k = len(centers)
    cdef Py_ssize_t sections = (n + LOSS_SECTION - 1) // LOSS_SECTION
    job.formula = formula_named(metric)
    job.centers = doubles_of(centers, k * job.rows.d)
    job.labels = int32s_of(labels, n)
    job.estimates = floats_of(estimates, n)
    job.reports = <SectionReport*>doubles_of(reports, 4 * sections)
    job.used = <Py_ssize_t*>data_of(used, cnp.NPY_INTP, k)
    in_parallel(report_some_sections, &job, sections, LOSS_SECTION * (1.5 + job.rows.d / 16.0), 1)
