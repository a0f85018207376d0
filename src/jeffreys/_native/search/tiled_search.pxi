# Neighbors among wide rows, which are read in place: a table of them would be larger than they are.
#
# The pairs are cut into tiles, and the bins into slices. A tile opens one slice of both its sides
# at a time, which stays in the cache, and adds it to the float32 estimates of all its pairs.

cimport numpy as cnp
from libc.stdint cimport int32_t
from libc.string cimport memset

from jeffreys._native.common.arrays cimport (
    allocate, doubles_of, int32s_of, new_floats, round_up, take, take_doubles, take_floats,
)
from jeffreys._native.common.math cimport ROUNDOFF32
from jeffreys._native.common.rows cimport RowReader, prepare_row
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport (
    Formula, add_estimate, margins, row_divergence, specialize,
)
from jeffreys._native.search.estimates cimport (
    Centers, as_entry, distance, high_end, low_end, margin_of, no_centers, rows_for,
)
from jeffreys._native.search.shortlist cimport Entry, Judge, clear, drain, offer
from jeffreys._native.search.slices cimport SLICE, RowForm, form_of, open_slice
from jeffreys._native.simd.vectors cimport FLOAT_LANES, floats, loadf, splatf, storef, transpose

cdef enum:
    # The slices of a tile's two sides, and its sums, fill most of a second-level cache.
    TILE_QUERIES = 128
    MAX_TILE_ROWS = 256
    MIN_TILE_ROWS = 32  # with fewer, to open the queries again would cost more than the estimates
    # So many queries and rows meet in the registers.
    LANE_QUERIES = 2 * FLOAT_LANES
    MET_ROWS = 4
    # The estimates that are kept at a time, 16 MB. More queries wait for a later band.
    BAND_ESTIMATES = 1 << 22

cdef struct TiledSide:
    RowReader rows
    RowForm* forms
    const Centers* margins

cdef struct TiledJob:
    TiledSide queries, others
    Py_ssize_t first, count  # the band of queries
    Py_ssize_t tile_rows
    float* estimates  # (count, others)
    Py_ssize_t wanted
    int32_t* indices
    double* values

cdef struct PairJudge:
    const TiledJob* job
    const double* query  # prepared
    double* buffers
    Entry* heap


cdef void measure_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const TiledSide* side = <TiledSide*>context
    cdef Py_ssize_t row
    if not scratch.state:
        scratch.state = take_doubles(&scratch.arena, side.rows.d)
    if scratch.arena.failed:
        return
    for row in range(first, last):
        side.forms[row] = form_of(side.margins, &side.rows, row, <double*>scratch.state)


cdef TiledSide measured(const Centers* margins, cnp.ndarray X, object steps, list memory):
    cdef TiledSide side = TiledSide(
        rows_for(margins, X, steps), <RowForm*>allocate(memory, len(X) * sizeof(RowForm)), margins
    )
    in_parallel(measure_some_rows, &side, side.rows.n, 0.3 * side.rows.d, 1)
    return side


cdef inline void meet(
    const float* queries, const float* rows, Py_ssize_t bins, float* out, Formula formula
) noexcept nogil:
    # Add a slice to the estimates from LANE_QUERIES queries, one in each lane, to MET_ROWS rows.
    cdef floats[MET_ROWS][2] sums
    cdef Py_ssize_t i, r, v
    cdef float* target
    for r in range(MET_ROWS):
        sums[r][0] = sums[r][1] = splatf(0)
    for i in range(bins):
        for r in range(MET_ROWS):
            for v in range(2):
                sums[r][v] = add_estimate(
                    loadf(queries + v * FLOAT_LANES),
                    loadf(queries + SLICE * LANE_QUERIES + v * FLOAT_LANES),
                    splatf(rows[2 * r * SLICE + i]), splatf(rows[(2 * r + 1) * SLICE + i]),
                    sums[r][v], formula,
                )
        queries += LANE_QUERIES
    for r in range(MET_ROWS):
        for v in range(2):
            target = out + r * LANE_QUERIES + v * FLOAT_LANES
            storef(target, loadf(target) + sums[r][v])


cdef void open_slices(
    const TiledSide* side, Py_ssize_t first, Py_ssize_t count, Py_ssize_t start, float* out
) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(count):
        open_slice(
            side.margins, &side.rows, first + r, side.forms + first + r, start, out + 2 * r * SLICE
        )


cdef void estimate_tile(
    const TiledJob* job, Py_ssize_t first_query, Py_ssize_t first_row, float* space
) noexcept nogil:
    # The lanes and rows that pad a tile hold earlier ones, or ones, and their sums are never read.
    cdef Py_ssize_t d = job.others.rows.d, n = job.others.rows.n
    cdef Py_ssize_t queries = min(job.count - first_query, <Py_ssize_t>TILE_QUERIES)
    cdef Py_ssize_t rows = min(n - first_row, job.tile_rows)
    cdef Py_ssize_t start, q, r, i
    cdef float* opened = space
    cdef float* turned = opened + 2 * SLICE * LANE_QUERIES
    cdef float* others = turned + 2 * SLICE * LANE_QUERIES
    cdef float* sums = others + 2 * SLICE * job.tile_rows
    memset(sums, 0, TILE_QUERIES * job.tile_rows * sizeof(float))
    for start from 0 <= start < d by SLICE:
        open_slices(&job.others, first_row, rows, start, others)
        for q from 0 <= q < queries by LANE_QUERIES:
            open_slices(
                &job.queries, job.first + first_query + q,
                min(queries - q, <Py_ssize_t>LANE_QUERIES), start, opened,
            )
            for i from 0 <= i < 2 * SLICE by FLOAT_LANES:
                for r from 0 <= r < LANE_QUERIES by FLOAT_LANES:
                    transpose(
                        opened + 2 * r * SLICE + i, 2 * SLICE, turned + i * LANE_QUERIES + r,
                        LANE_QUERIES,
                    )
            for r from 0 <= r < rows by MET_ROWS:
                specialize(
                    job.others.margins.formula, meet, turned, others + 2 * r * SLICE,
                    min(d - start, <Py_ssize_t>SLICE), sums + q * job.tile_rows + r * LANE_QUERIES,
                )
    for q in range(queries):
        i = q // LANE_QUERIES * LANE_QUERIES * job.tile_rows + q % LANE_QUERIES
        for r in range(rows):
            job.estimates[(first_query + q) * n + first_row + r] = sums[i + r * LANE_QUERIES]


cdef void estimate_some_tiles(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const TiledJob* job = <TiledJob*>context
    cdef Py_ssize_t i, tile, across = (job.others.rows.n + job.tile_rows - 1) // job.tile_rows
    cdef Py_ssize_t size = 4 * SLICE * LANE_QUERIES + (2 * SLICE + TILE_QUERIES) * job.tile_rows
    if not scratch.state:
        scratch.state = take_floats(&scratch.arena, size)
        if scratch.state:
            for i in range(size):
                (<float*>scratch.state)[i] = 1
    if scratch.arena.failed:
        return
    for tile in range(first, last):
        estimate_tile(
            job, tile // across * TILE_QUERIES, tile % across * job.tile_rows, <float*>scratch.state
        )


cdef double between_rows(void* context, Py_ssize_t query, Py_ssize_t row) noexcept nogil:
    cdef const PairJudge* judge = <PairJudge*>context
    cdef const RowReader* rows = &judge.job.others.rows
    return row_divergence(
        judge.query, prepare_row(rows, row, judge.buffers + rows.d), rows.d,
        judge.job.others.margins.formula,
    )


cdef void shortlist_query(PairJudge* pairs, Py_ssize_t query) noexcept nogil:
    # The first round ranks the upper bounds. Their last is a reach that spares the second round
    # all but the likely rows, since each close call there costs the direct formula.
    cdef const TiledJob* job = pairs.job
    cdef const Centers* margins = job.queries.margins
    cdef const float* estimates = job.estimates + (query - job.first) * job.others.rows.n
    cdef Judge judge = Judge(between_rows, pairs)
    cdef float middle, low, high, margin = margin_of(margins, job.queries.forms[query].total)
    cdef Py_ssize_t row
    clear(pairs.heap, job.wanted)
    for row in range(job.others.rows.n):
        high = high_end(margins, margin, distance(margins, estimates[row]))
        offer(&judge, query, pairs.heap, job.wanted, Entry(high, high, row))
    cdef double reach = pairs.heap.high

    pairs.query = prepare_row(&job.queries.rows, query, pairs.buffers)
    clear(pairs.heap, job.wanted)
    for row in range(job.others.rows.n):
        middle = distance(margins, estimates[row])
        low = low_end(margins, margin, middle)
        if low <= reach:
            high = high_end(margins, margin, middle)
            offer(&judge, query, pairs.heap, job.wanted, as_entry(margins, low, high, row))
    drain(&judge, query, pairs.heap, job.wanted, job.indices, job.values)


cdef void shortlist_some_queries(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const TiledJob* job = <TiledJob*>context
    cdef PairJudge* pairs = <PairJudge*>scratch.state
    cdef Py_ssize_t query
    if not pairs:
        pairs = scratch.state = <PairJudge*>take(&scratch.arena, sizeof(PairJudge))
        if pairs:
            pairs.job = job
            pairs.buffers = take_doubles(&scratch.arena, 2 * job.others.rows.d)
            pairs.heap = <Entry*>take(&scratch.arena, job.wanted * sizeof(Entry))
    if scratch.arena.failed:
        return
    for query in range(job.first + first, job.first + last):
        shortlist_query(pairs, query)


def nearest_by_tiles(
    cnp.ndarray X not None,        # in (m, d), of any real type
    object steps,                  # types.Steps
    cnp.ndarray Y not None,        # in (n, d), of any real type
    object steps_of_y,             # types.Steps
    str metric,
    Py_ssize_t threads,
    cnp.ndarray indices not None,  # out (m, count) int32
    cnp.ndarray values,            # out (m, count) float64, or None
):
    """Write the nearest rows of Y to each row of X, and direct `values` if those are asked for.

    The prepared values must be in the range of estimates.pxd. `threads` only sizes the tiles.
    """
    cdef Py_ssize_t m = len(X), n = len(Y), d = X.shape[1], count = indices.shape[1]
    if not 0 < count <= n:
        raise ValueError(f"kernel argument asks for {count} of {n} rows")
    cdef Centers bounds = no_centers(d, 0, metric)
    bounds.rounding = (SLICE + d // SLICE + 32) * ROUNDOFF32  # the sums go slice by slice
    bounds.margins = margins(d, bounds.rounding, bounds.formula)
    cdef list memory = []
    cdef Py_ssize_t first, down, band = round_up(BAND_ESTIMATES // n + 1, LANE_QUERIES)
    cdef TiledJob job
    job.queries = measured(&bounds, X, steps, memory)
    job.others = measured(&bounds, Y, steps_of_y, memory)
    job.estimates = new_floats(memory, min(band, m) * n)
    job.wanted = count
    job.indices = int32s_of(indices, m * count)
    job.values = doubles_of(values, m * count)
    for first from 0 <= first < m by band:
        job.first = first
        job.count = min(band, m - first)
        down = (job.count + TILE_QUERIES - 1) // TILE_QUERIES
        job.tile_rows = max(n * down // (2 * threads), <Py_ssize_t>MIN_TILE_ROWS)
        job.tile_rows = min(round_up(job.tile_rows, MET_ROWS), <Py_ssize_t>MAX_TILE_ROWS)
        in_parallel(
            estimate_some_tiles, &job, down * ((n + job.tile_rows - 1) // job.tile_rows),
            job.tile_rows * d * (0.3 + 0.04 * job.count / down), 1,
        )
        in_parallel(shortlist_some_queries, &job, job.count, 10 * n + 2 * count * d, 1)
