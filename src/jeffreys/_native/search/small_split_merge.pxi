# The split-and-merge step of a compiled fit. _kmeans/split_merge.py explains it.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from jeffreys._native.common.arrays cimport Arena, take, take_doubles, take_floats
from jeffreys._native.common.exports cimport HALLEY, POSITIVE, Labeling
from jeffreys._native.common.rows cimport prepare_row
from jeffreys._native.divergences.dispatch cimport Formula, row_divergence
from jeffreys._native.divergences.traits cimport LOGS_OF_CENTER

cdef enum:
    CLUSTERS_PER_TRIAL = 16  # as in split_merge.py

cdef struct Splitting:
    SplitEffort effort
    int32_t* partners  # each center's nearest other
    double* costs  # of merging it with that
    double* losses  # of each cluster
    double* gains  # of splitting it
    double* halves  # (k, 2, d): the centers of its two halves
    double* half_sums
    double* distances  # by cluster: the most weight times divergence of a row so far
    Py_ssize_t* farthest
    uint8_t* tried  # marks the clusters whose split is worth trying
    double* buffer  # for a prepared row


cdef double between(const Run* run, const double* p, const double* q) noexcept nogil:
    return row_divergence(p, q, run.d, <Formula>run.fit.formula)


cdef inline double ward_cost(double divergence, double weight, double other) noexcept nogil:
    return divergence / (1 / weight + 1 / other) if weight > 0 and other > 0 else 0.0


cdef double price_merges(const Run* run, Splitting* step) noexcept nogil:
    # Return the least cost.
    cdef Py_ssize_t j, other, d = run.d
    cdef const double* centers = run.fit.centers
    cdef bint symmetric = run.table.centers.traits.cross_term != LOGS_OF_CENTER
    cdef double value, least = INFINITY
    for j in range(run.k):
        step.partners[j] = j == 0
        step.costs[j] = INFINITY
    for j in range(run.k):
        for other in range(j):
            value = between(run, centers + j * d, centers + other * d)
            if value < step.costs[j]:
                step.costs[j], step.partners[j] = value, other
            if not symmetric:
                value = between(run, centers + other * d, centers + j * d)
            if value < step.costs[other]:
                step.costs[other], step.partners[other] = value, j
    for j in range(run.k):
        step.costs[j] = ward_cost(
            step.costs[j], weight_of(run, j), weight_of(run, step.partners[j])
        )
        least = min(least, step.costs[j])
    return least


cdef void find_cluster_losses(Run* run, Splitting* step, double loss) noexcept nogil:
    cdef Py_ssize_t r
    if losses_at(run, 0, run.fit.centers, run.k) < loss * ROUGH_CANCELLATION:
        memcpy(step.losses, run.values, run.k * sizeof(double))
        return
    own_divergences(run)
    memset(step.losses, 0, run.k * sizeof(double))
    for r in range(run.n):
        step.losses[run.fit.labeling.labels[r]] += run.values[r] * (
            run.fit.weights[r] if run.fit.weights else 1.0
        )


cdef bint mark_worst(
    const Run* run, Splitting* step, double least_loss, bint by_mean
) noexcept nogil:
    # Mark for a trial the few clusters with the greatest loss, or mean loss. Tell if there are any.
    cdef Py_ssize_t j, worst, marked
    cdef double* scores = step.distances
    for j in range(run.k):
        scores[j] = step.losses[j] if step.losses[j] > least_loss else 0.0
        if by_mean and scores[j]:
            scores[j] /= weight_of(run, j)
    for marked in range((run.k + CLUSTERS_PER_TRIAL - 1) // CLUSTERS_PER_TRIAL):
        worst = 0
        for j in range(run.k):
            if scores[j] > scores[worst]:
                worst = j
        if not scores[worst]:
            return marked > 0
        step.tried[worst], scores[worst] = True, 0
    return True


cdef inline bint takes_part(const Run* run, const Splitting* step, Py_ssize_t r) noexcept nogil:
    return step.tried[run.fit.labeling.labels[r]] and (
        not run.fit.weights or run.fit.weights[r] > 0
    )


cdef void place_poles(Run* run, Splitting* step) noexcept nogil:
    # The first half starts at the center, and the second on the way to the row with most loss.
    cdef const Labeling* task = &run.fit.labeling
    cdef Py_ssize_t r, i, j, d = run.d
    cdef const double* row
    cdef const double* center
    cdef double value, share = step.effort.pole_share
    for j in range(run.k):
        step.distances[j] = -1
    for r in range(run.n):
        if takes_part(run, step, r):
            j = task.labels[r]
            row = prepare_row(&task.rows, r, step.buffer)
            value = between(run, row, run.fit.centers + j * d)
            value *= run.fit.weights[r] if run.fit.weights else 1.0
            if value > step.distances[j]:
                step.distances[j], step.farthest[j] = value, r
    for j in range(run.k):
        if step.distances[j] >= 0:
            row = prepare_row(&task.rows, step.farthest[j], step.buffer)
            center = run.fit.centers + j * d
            for i in range(d):
                step.halves[2 * j * d + i] = center[i]
                step.halves[(2 * j + 1) * d + i] = (1 - share) * center[i] + share * row[i]


cdef void find_halves(Run* run, Splitting* step) noexcept nogil:
    # Each row joins the nearer pole, and the poles move to the centroids.
    cdef const Labeling* task = &run.fit.labeling
    cdef Py_ssize_t r, j, d = run.d
    cdef const double* row
    cdef const double* halves
    cdef const double* sums
    cdef CenterRule rule = rule_of(run, POSITIVE if run.fit.method == POSITIVE else HALLEY)
    run.movers.count = 0
    for r in range(run.n):
        if takes_part(run, step, r):
            j = task.labels[r]
            row = prepare_row(&task.rows, r, step.buffer)
            halves = step.halves + 2 * j * d
            add_mover(run, r, -1)
            (<int32_t*>run.movers.new)[run.movers.count - 1] = 2 * j + (
                between(run, row, halves + d) < between(run, row, halves)
            )
    memset(step.half_sums, 0, 2 * run.k * run.width * sizeof(double))
    run.sums.move(&task.rows, &run.movers, step.half_sums)
    for j in range(2 * run.k):
        sums = step.half_sums + j * run.width
        if sums[2 * d] > 0:
            run.sums.centroid(&rule, sums, step.halves + j * d, run.work)


cdef void try_splits(Run* run, Splitting* step) noexcept nogil:
    cdef Py_ssize_t j, d = run.d
    cdef const double* halves
    cdef const double* sums
    place_poles(run, step)
    for j in range(step.effort.passes):
        find_halves(run, step)
    for j in range(run.k):
        step.gains[j] = 0
        if step.distances[j] >= 0:
            halves = step.halves + 2 * j * d
            sums = step.half_sums + 2 * j * run.width
            step.gains[j] = ward_cost(
                between(run, halves, halves + d), sums[2 * d], sums[run.width + 2 * d]
            )


cdef enum Role:
    UNTOUCHED
    SPLIT
    GIVEN_UP  # its rows go to its partner, and its center to a half
    ENLARGED


cdef double make_moves(const Run* run, Splitting* step, double* centers) noexcept nogil:
    # Pair the best splits with the cheapest merges. Return what that should save.
    cdef Py_ssize_t i, j, split, merged, partner, d = run.d
    cdef uint8_t* roles = step.tried
    cdef double* weights = step.losses
    cdef double pull, profit = 0
    memcpy(centers, run.fit.centers, run.k * d * sizeof(double))
    for j in range(run.k):
        roles[j] = UNTOUCHED
        weights[j] = weight_of(run, j)
    while True:
        split = merged = -1
        for j in range(run.k):
            if roles[j] == UNTOUCHED and (split < 0 or step.gains[j] > step.gains[split]):
                split = j
        for j in range(run.k):
            partner = step.partners[j]
            if j == split or roles[j] != UNTOUCHED:
                continue
            if roles[partner] not in (UNTOUCHED, ENLARGED):
                continue
            if merged < 0 or step.costs[j] < step.costs[merged]:
                merged = j
        if merged < 0:
            return profit
        if not step.gains[split] > step.effort.min_advantage * step.costs[merged]:
            return profit
        profit += step.gains[split] - step.costs[merged]
        partner = step.partners[merged]
        roles[partner] = ENLARGED  # unless it is the one that is split
        roles[split] = SPLIT
        roles[merged] = GIVEN_UP
        weights[partner] += weights[merged]
        pull = weights[merged] / weights[partner] if weights[merged] > 0 else 0.0
        for i in range(d):
            centers[partner * d + i] *= 1 - pull
            centers[partner * d + i] += pull * centers[merged * d + i]
        memcpy(centers + split * d, step.halves + 2 * split * d, d * sizeof(double))
        memcpy(centers + merged * d, step.halves + (2 * split + 1) * d, d * sizeof(double))


cdef bint split_and_merge(
    Run* run, SplitEffort effort, double* centers, Arena* arena
) noexcept nogil:
    # Write centers that promise a lower loss than the run's, or return False.
    cdef Py_ssize_t k = run.k
    cdef double loss = run.fit.losses[run.fit.n_iter]
    cdef Splitting step
    step.effort = effort
    step.partners = <int32_t*>take_floats(arena, k)
    step.costs = take_doubles(arena, k)
    step.losses = take_doubles(arena, k)
    step.gains = take_doubles(arena, k)
    step.halves = take_doubles(arena, 2 * k * run.d)
    step.half_sums = take_doubles(arena, 2 * k * run.width)
    step.distances = take_doubles(arena, k)
    step.farthest = <Py_ssize_t*>take_doubles(arena, k)
    step.tried = <uint8_t*>take(arena, k)
    step.buffer = take_doubles(arena, run.d)
    if arena.failed or k < 3 or not loss > 0:
        return False
    cdef double least_loss = effort.min_advantage * price_merges(run, &step)
    find_cluster_losses(run, &step, loss)
    memset(step.tried, False, k)
    if not mark_worst(run, &step, least_loss, False):
        return False
    mark_worst(run, &step, least_loss, True)
    try_splits(run, &step)
    return make_moves(run, &step, centers) > effort.min_profit * loss
