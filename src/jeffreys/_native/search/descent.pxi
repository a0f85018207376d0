# Rows go down the bisecting tree, always to the nearer child, until they reach a leaf.

cimport numpy as cnp
from libc.math cimport log2
from libc.stdint cimport int32_t, uint8_t, uint64_t

from jeffreys._native.common.arrays cimport data_of, doubles_of, floats_of, int32s_of
from jeffreys._native.common.random cimport uniform_at
from jeffreys._native.common.rows cimport RowReader
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.search.estimates cimport (
    Centers, OpenRows, no_centers, open_rows, row_nanoseconds, rows_for, take_batch,
)

cdef enum:
    DESCENDING = 16  # rows that go down together, so that their latencies overlap
    LISTED_ROWS = 512  # are listed at a time, so that the later ones can be fetched ahead

cdef struct Descent:
    Centers margins
    RowReader rows
    const float* pairs
    const int32_t* children
    double nanoseconds  # for a row

cdef struct DescentJob:
    Descent descent
    const double* reaches
    int32_t* leaves
    double* losses

cdef struct DrawJob:
    Descent descent
    const double* weights
    uint64_t first_counter
    const double* per_leaf
    double per_loss, max_chance
    uint8_t* drawn
    double* uniforms


cdef Descent new_descent(
    cnp.ndarray X, object steps, double least, str metric, cnp.ndarray pairs, cnp.ndarray children
):
    cdef Centers margins = no_centers(X.shape[1], least, metric)
    cdef Py_ssize_t nodes = len(children)
    cdef double tried = 6 * log2(nodes + 1)  # two centers a level, which share no loads
    return Descent(
        margins, rows_for(&margins, X, steps), floats_of(pairs, 4 * nodes * margins.width),
        int32s_of(children, 2 * nodes), row_nanoseconds(&margins, tried, 1),
    )


cdef void take_down(
    const Descent* descent, const int32_t* numbers, Py_ssize_t listed, int32_t* leaves,
    double* losses, Scratch* scratch,
) noexcept nogil:
    # Write each listed row's leaf and its estimate to that, unless the arena fails.
    cdef Py_ssize_t first, count, kept, at, r, side, width = descent.margins.width
    cdef int32_t[DESCENDING] going
    cdef float[DESCENDING][2] both
    if not scratch.state:
        scratch.state = take_batch(&descent.margins, &descent.rows, DESCENDING, &scratch.arena)
    if scratch.arena.failed:
        return
    cdef OpenRows* batch = <OpenRows*>scratch.state
    cdef int32_t* nodes
    for first from 0 <= first < listed by DESCENDING:
        count = min(listed - first, <Py_ssize_t>DESCENDING)
        open_rows(&descent.margins, batch, numbers + first, count, listed - first)
        nodes = leaves + first
        for r in range(count):
            going[r] = r
            nodes[r] = 0
        while count:
            for at in range(count):
                r = going[at]
                estimate_pair(
                    &descent.margins, batch.packed32 + 2 * r * width,
                    descent.pairs + 4 * width * nodes[r], both[at],
                )
            kept = 0
            for at in range(count):
                r = going[at]
                side = both[at][1] < both[at][0]
                losses[first + r] = max(both[at][side], <float>0)
                nodes[r] = descent.children[2 * nodes[r] + side]
                going[kept] = r
                kept += nodes[r] >= 0
            count = kept
    for r in range(listed):
        leaves[r] = ~leaves[r]


cdef void take_some_rows_down(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const DescentJob* job = <DescentJob*>context
    cdef int32_t[LISTED_ROWS] numbers
    cdef double[LISTED_ROWS] losses
    cdef Py_ssize_t start, r, count
    cdef int32_t* leaves
    for start from first <= start < last by LISTED_ROWS:
        count = min(last - start, <Py_ssize_t>LISTED_ROWS)
        for r in range(count):
            numbers[r] = start + r
        leaves = job.leaves + start
        take_down(&job.descent, numbers, count, leaves, losses, scratch)
        if scratch.arena.failed:
            return
        for r in range(count):
            if job.losses:
                job.losses[start + r] = losses[r]
            if job.reaches and losses[r] > job.reaches[leaves[r]]:
                leaves[r] = -1


def descend(
    cnp.ndarray X not None,         # in (n, d), of any real type
    object steps,                   # types.Steps
    double least,
    str metric,
    cnp.ndarray pairs not None,     # in (m, 2, 2, d padded to ROW_MULTIPLE) float32
    cnp.ndarray children not None,  # in (m, 2) int32: a later node, or ~leaf
    cnp.ndarray reaches,            # in (leaves,) float64, or None
    cnp.ndarray leaves not None,    # out (n,) int32
    cnp.ndarray losses,             # out (n,) float64, or None
):
    """Take each row from node 0 down to a leaf. Write the leaf, and the row's estimate to it.

    A row whose estimate exceeds its leaf's reach gets -1 instead.
    """
    cdef Py_ssize_t n = len(X)
    cdef DescentJob job = DescentJob(
        new_descent(X, steps, least, metric, pairs, children),
        doubles_of(reaches, 0 if reaches is None else len(reaches)), int32s_of(leaves, n),
        doubles_of(losses, n),
    )
    in_parallel(take_some_rows_down, &job, n, job.descent.nanoseconds, DESCENDING)


cdef void draw_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef DrawJob job = (<DrawJob*>context)[0]
    cdef int32_t[LISTED_ROWS] numbers, leaves
    cdef double[LISTED_ROWS] uniforms, losses
    cdef Py_ssize_t at, count, row = first
    cdef double chance
    while row < last:
        # Most rows would be out whatever their leaf and their loss, and need not be read.
        count = 0
        while row < last and count < LISTED_ROWS:
            job.drawn[row] = False
            numbers[count] = row
            uniforms[count] = uniform_at(job.first_counter + row)
            count += uniforms[count] < job.max_chance * (job.weights[row] if job.weights else 1.0)
            row += 1
        take_down(&job.descent, numbers, count, leaves, losses, scratch)
        if scratch.arena.failed:
            return
        for at in range(count):
            chance = job.per_leaf[leaves[at]] + job.per_loss * losses[at]
            if uniforms[at] < chance * (job.weights[numbers[at]] if job.weights else 1.0):
                job.drawn[numbers[at]] = True
                job.uniforms[numbers[at]] = uniforms[at]


def draw_by_loss(
    cnp.ndarray X not None,         # these six are as for `descend`
    object steps,
    double least,
    str metric,
    cnp.ndarray pairs not None,
    cnp.ndarray children not None,
    cnp.ndarray weights,            # in (n,) float64, or None
    uint64_t first_counter,
    cnp.ndarray per_leaf not None,  # in (leaves,) float64
    double per_loss,
    double max_chance,
    cnp.ndarray drawn not None,     # out (n,) bool
    cnp.ndarray uniforms not None,  # out (n,) float64, only where a row is drawn
):
    """Draw each row with the chance weight * min(per_leaf[its leaf] + per_loss * loss, max_chance).

    A row is drawn if its uniform number is below that. Row i has number `first_counter` + i of one
    fixed sequence, so it gets the same however the rows are cut into blocks.
    """
    cdef Py_ssize_t n = len(X)
    cdef DrawJob job = DrawJob(
        new_descent(X, steps, least, metric, pairs, children), doubles_of(weights, n),
        first_counter, doubles_of(per_leaf, len(per_leaf)), per_loss, max_chance,
        <uint8_t*>data_of(drawn, cnp.NPY_BOOL, n), doubles_of(uniforms, n),
    )
    in_parallel(draw_some_rows, &job, n, 2 + min(max_chance, 1.0) * job.descent.nanoseconds, 1)
