# Rows that change their label move between the sums of clusters, on all threads.
#
# A row that joins or leaves a cluster is an *event*. The events are sorted by cluster, so that each
# thread has clusters of its own. A long run of one cluster's events is cut into segments. All but
# the first go to spare sums, which are then added in order. So the threads change no bit.

cimport numpy as cnp
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport (
    Arena, allocate, data_of, doubles_of, int32s_of, new_doubles, take, take_doubles,
)
from jeffreys._native.common.csr cimport CsrView, as_csr
from jeffreys._native.common.exports cimport BATCH_VALUES, Movers
from jeffreys._native.common.grouping cimport PICKED_ROWS, grouped
from jeffreys._native.common.rows cimport RowReader, as_rows, prefetch_row
from jeffreys._native.common.team cimport Scratch, Task, in_parallel
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, floats, lanes_at_most, list_lanes, loadi, magnitudef, splatf, to_floats,
)

cdef enum:
    # Long runs are cut so that there are about this many segments, which keeps 64 threads busy.
    WANTED_SEGMENTS = 256
    # A segment reads this many times the values that it takes to add up its spare sums.
    SEGMENT_WORTH = 64
    STORED_COST = 8  # a stored value of a sparse row is scattered, and costs as much as so many
    FETCHED_EVENTS = 4  # of the next segment. Its kernel call fetches the others in time

cdef struct Relabeling:
    int32_t* old  # NULL if no row had a cluster
    const int32_t* new
    const double* weights
    const uint8_t* only  # the clusters that take part, or NULL for all

cdef struct Segment:
    Py_ssize_t first, last  # events
    double* sums

cdef struct MoveJob:
    RowReader dense
    CsrView sparse
    const double* log_background
    const double* weights
    bint roots
    const int32_t* events  # twice a row's number, plus 1 if it leaves
    Py_ssize_t count, longest  # events: in all, and in a segment
    Segment* segments


cdef Py_ssize_t pick_events(
    void* context, Py_ssize_t first, Py_ssize_t last, int32_t* events, int32_t* clusters
) noexcept nogil:
    cdef Relabeling labels = (<Relabeling*>context)[0]
    cdef Py_ssize_t row = first, found = 0, count = 0, at
    cdef int32_t[PICKED_ROWS + FLOAT_LANES] changed
    cdef floats apart
    if labels.old:
        while row + FLOAT_LANES <= last:
            apart = magnitudef(to_floats(loadi(labels.old + row) - loadi(labels.new + row)))
            found += list_lanes(changed + found, lanes_at_most(splatf(1), apart), row)
            row += FLOAT_LANES
    for row in range(row, last):
        changed[found] = row
        found += labels.old == NULL or labels.old[row] != labels.new[row]
    for at in range(found):
        row = changed[at]
        if labels.weights and not labels.weights[row] > 0:
            continue
        events[count] = 2 * row
        clusters[count] = labels.new[row]
        if labels.new[row] >= 0 and (labels.only == NULL or labels.only[labels.new[row]] != 0):
            count += 1
        if labels.old:
            events[count] = 2 * row + 1
            clusters[count] = labels.old[row]
            count += labels.old[row] >= 0
    return count


cdef void move_dense_segments(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const MoveJob* job = <MoveJob*>context
    if not scratch.state:
        scratch.state = new_movers(job, &scratch.arena)
    if scratch.arena.failed:
        return
    cdef Movers* movers = <Movers*>scratch.state
    cdef Segment segment
    cdef Py_ssize_t number, at
    cdef int32_t event
    for number in range(first, last):
        segment = job.segments[number]
        for at in range(segment.last, min(segment.last + FETCHED_EVENTS, job.count)):
            prefetch_row(&job.dense, job.events[at] >> 1)
        movers.count = segment.last - segment.first
        for at in range(movers.count):
            # The segment's sums are cluster 0 of a table of their own, and -1 is no cluster.
            event = job.events[segment.first + at]
            (<int64_t*>movers.numbers)[at] = event >> 1
            (<int32_t*>movers.new)[at] = -(event & 1)
            (<int32_t*>movers.old)[at] = (event & 1) - 1
        move_any(&job.dense, movers, segment.sums)


cdef Movers* new_movers(const MoveJob* job, Arena* arena) noexcept nogil:
    cdef Movers* movers = <Movers*>take(arena, sizeof(Movers))
    if movers:
        movers.numbers = <int64_t*>take(arena, job.longest * sizeof(int64_t))
        movers.old = <int32_t*>take(arena, job.longest * sizeof(int32_t))
        movers.new = <int32_t*>take(arena, job.longest * sizeof(int32_t))
        movers.weights = job.weights
        movers.roots = job.roots
        movers.work = take_doubles(arena, 2 * (BATCH_VALUES + job.dense.d + LANES))
    return movers


cdef void move_sparse_segments(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const MoveJob* job = <MoveJob*>context
    cdef const CsrView* rows = &job.sparse
    if job.roots and not scratch.state:
        scratch.state = take_doubles(&scratch.arena, rows.d)  # for the roots of a row
    if scratch.arena.failed:
        return
    cdef Segment segment
    cdef Py_ssize_t number, at, row
    cdef double weight
    cdef double[3] base
    for number in range(first, last):
        segment = job.segments[number]
        memset(base, 0, sizeof(base))
        for at in range(segment.first, segment.last):
            row = job.events[at] >> 1
            weight = job.weights[row] if job.weights else 1.0
            if job.events[at] & 1:
                weight = -weight
            add_stored(rows, row, weight, <double*>scratch.state, segment.sums, base)
        add_bases(rows.background, job.log_background, rows.d, base, job.roots, segment.sums)


cdef void copy_some_labels(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const Relabeling* labels = <Relabeling*>context
    memcpy(labels.old + first, labels.new + first, (last - first) * sizeof(int32_t))


cdef object move_by_cluster(
    Task task, MoveJob* job, Py_ssize_t n, double row_values, double segment_values,
    cnp.ndarray old_labels, cnp.ndarray new_labels, cnp.ndarray only, cnp.ndarray sums,
):
    # The work is that of reading so many values for each event, and so many for each segment.
    cdef Py_ssize_t j, at, i, k = sums.shape[0], width = sums.shape[1]
    if n > INT32_MAX // 2:
        raise ValueError(f"kernel argument has too many rows: {n}")
    cdef double* table = doubles_of(sums, k * width)
    cdef Relabeling labels = Relabeling(
        int32s_of(old_labels, n), int32s_of(new_labels, n), job.weights,
        <uint8_t*>data_of(only, cnp.NPY_BOOL, k),
    )
    events, cluster_starts = grouped(pick_events, &labels, n, k)
    if labels.old:
        in_parallel(copy_some_labels, &labels, n, 0.5, 1)
    cdef const int32_t* starts = int32s_of(cluster_starts, k + 1)
    job.count = len(events)
    job.events = int32s_of(events, job.count)
    job.longest = max(
        job.count // WANTED_SEGMENTS, <Py_ssize_t>(SEGMENT_WORTH * (width // 2) / row_values), 1
    )

    cdef list memory = []
    cdef Py_ssize_t max_spares = job.count // job.longest, spares = 0, segments = 0
    cdef double* spare = new_doubles(memory, max_spares * width)
    cdef int32_t* owners = <int32_t*>allocate(memory, max_spares * sizeof(int32_t))
    job.segments = <Segment*>allocate(memory, (k + max_spares) * sizeof(Segment))
    for j in range(k):
        for at from starts[j] <= at < starts[j + 1] by job.longest:
            job.segments[segments] = Segment(
                at, min(at + job.longest, starts[j + 1]), table + j * width
            )
            if at > starts[j]:
                job.segments[segments].sums = spare + spares * width
                owners[spares] = j
                spares += 1
            segments += 1
    memset(spare, 0, spares * width * sizeof(double))
    in_parallel(task, job, segments, job.count * row_values / max(segments, 1) + segment_values, 1)
    for at in range(spares):
        for i in range(width):
            table[owners[at] * width + i] += spare[at * width + i]
    return cluster_starts[1:] > cluster_starts[:k]


def move_dense(
    cnp.ndarray X not None,           # in (n, d), of any real type
    object steps,                     # types.Steps
    cnp.ndarray weights,              # in (n,) float64, or None
    cnp.ndarray old_labels,           # in, out (n,) int32, or None
    cnp.ndarray new_labels not None,  # in (n,) int32
    cnp.ndarray only,                 # in (k,) bool, or None
    cnp.ndarray sums not None,        # in, out (k, 2 d + 2) float64
    bint roots,
):
    """Move the rows with weight from their old rows of `sums` to their new ones.

    A label of -1 is no cluster. Without old labels, `only` may mark the clusters that rows join.
    The old labels become the new. Return marks on the clusters that have changed.
    """
    cdef MoveJob job
    job.dense = as_rows(X, steps)
    job.weights = doubles_of(weights, job.dense.n)
    job.roots = roots
    doubles_of(sums, sums.shape[0] * (2 * job.dense.d + 2))
    return move_by_cluster(
        move_dense_segments, &job, job.dense.n, job.dense.d, 0, old_labels, new_labels, only, sums
    )


def move_sparse(
    object csr,                       # types.PreparedCsr, of n rows
    cnp.ndarray weights,              # in (n,) float64, or None
    cnp.ndarray old_labels,           # in, out (n,) int32, or None
    cnp.ndarray new_labels not None,  # in (n,) int32
    cnp.ndarray only,                 # in (k,) bool, or None
    cnp.ndarray sums not None,        # in, out (k, 2 d + 2) float64
    bint roots,
):
    """As `move_dense`."""
    cdef MoveJob job
    job.sparse = as_csr(csr)
    cdef Py_ssize_t n = job.sparse.n, d = job.sparse.d
    cdef list memory = []
    cdef double* log_background = new_doubles(memory, d if job.sparse.background else 0)
    take_logs(job.sparse.background, d, log_background)
    job.log_background = log_background
    job.weights = doubles_of(weights, n)
    job.roots = roots
    doubles_of(sums, sums.shape[0] * (2 * d + 2))
    cdef double stored = (job.sparse.starts[n] - job.sparse.starts[0]) / max(<double>n, 1.0)
    return move_by_cluster(
        move_sparse_segments, &job, n, STORED_COST * (stored + 1), d, old_labels, new_labels, only,
        sums,
    )
