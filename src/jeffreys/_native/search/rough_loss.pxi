# The loss of labeled rows from float32 estimates, with a sample of their errors.

cimport numpy as cnp
from libc.stdint cimport int32_t

from jeffreys._native.common.arrays cimport data_of, doubles_of, int32s_of
from jeffreys._native.common.random cimport uniform_at
from jeffreys._native.common.rows cimport RowReader
from jeffreys._native.common.team cimport Scratch, atomic_read, atomic_swap, in_parallel
from jeffreys._native.search.estimates cimport (
    Centers, OpenRows, as_centers, estimate, new_packed32, open_rows, row_nanoseconds, rows_for,
    take_batch,
)
from jeffreys._native.search.shortlist cimport direct

cdef enum:
    STRETCH = 32  # rows that are opened together. One of them also gets the direct formula
    LOSS_SECTION = 8 * STRETCH  # rows that have one row of the report

SECTION_ROWS = LOSS_SECTION

cdef struct SectionReport:
    double estimates  # their sum
    double largest
    double errors  # the sum of the sampled ones, each times the rows that it stands for
    double squared_errors

cdef struct RoughLossJob:
    Centers centers
    RowReader rows
    const int32_t* labels
    SectionReport* reports
    Py_ssize_t* used


cdef void add_stretch(
    const RoughLossJob* job, OpenRows* batch, Py_ssize_t first, SectionReport* report
) noexcept nogil:
    cdef Py_ssize_t r, size = 2 * job.centers.width, listed = job.rows.n - first
    cdef Py_ssize_t count = min(listed, <Py_ssize_t>STRETCH)
    cdef const int32_t* labels = job.labels + first
    cdef int32_t[2 * STRETCH] numbers
    cdef double[STRETCH] estimates
    for r in range(2 * STRETCH):
        numbers[r] = first + r
    open_rows(&job.centers, batch, numbers, count, listed)
    for r in range(count):
        estimates[r] = job.centers.traits.worth * estimate(
            &job.centers, batch.packed32 + r * size, job.centers.packed32 + labels[r] * size
        )
    for r in range(count):
        report.estimates += estimates[r]
        report.largest = max(report.largest, estimates[r])
        if not atomic_read(job.used + labels[r]):
            atomic_swap(job.used + labels[r], True)
    r = <Py_ssize_t>(count * uniform_at(first))
    cdef double error = count * (estimates[r] - direct(&batch.direct, first + r, labels[r]))
    report.errors += error
    report.squared_errors += error * error


cdef void report_some_sections(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const RoughLossJob* job = <RoughLossJob*>context
    cdef Py_ssize_t section, row, end
    cdef SectionReport report
    if not scratch.state:
        scratch.state = take_batch(&job.centers, &job.rows, STRETCH, &scratch.arena)
    if scratch.arena.failed:
        return
    for section in range(first, last):
        report = SectionReport(0, 0, 0, 0)
        end = min((section + 1) * LOSS_SECTION, job.rows.n)
        for row from section * LOSS_SECTION <= row < end by STRETCH:
            add_stretch(job, <OpenRows*>scratch.state, row, &report)
        job.reports[section] = report


def rough_loss(
    cnp.ndarray X not None,        # in (n, d), of any real type
    object steps,                  # types.Steps
    double least,
    str metric,
    cnp.ndarray centers not None,  # in (k, d) float64
    cnp.ndarray labels not None,   # in (n,) int32
    cnp.ndarray reports not None,  # out (sections of SECTION_ROWS, 4) float64
    cnp.ndarray used not None,     # in, out (k,) intp: set to 1 for each label that is seen
):
    """Write a SectionReport on each section of the rows. No value is below `least`."""
    packed32 = new_packed32(centers)
    cdef Centers table = as_centers(centers, least, metric, packed32)
    cdef Py_ssize_t n = len(X), sections = (n + LOSS_SECTION - 1) // LOSS_SECTION
    cdef RoughLossJob job = RoughLossJob(
        table, rows_for(&table, X, steps), int32s_of(labels, n),
        <SectionReport*>doubles_of(reports, 4 * sections),
        <Py_ssize_t*>data_of(used, cnp.NPY_INTP, table.k),
    )
    cdef double cost = LOSS_SECTION * row_nanoseconds(&table, 8, 1)
    in_parallel(report_some_sections, &job, sections, cost, 1)
