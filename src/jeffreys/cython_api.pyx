"""The kernels of the backend in use, for other people's compiled loops. See cython_api.pxd."""

from cpython.buffer cimport PyBUF_READ
from cpython.exc cimport PyErr_SetInterrupt
from cpython.mem cimport PyMem_RawFree
from cpython.memoryview cimport PyMemoryView_FromMemory
from cpython.pycapsule cimport PyCapsule_GetPointer
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, frexp, isnan, ldexp
from libc.stdint cimport int32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from jeffreys._native.common.arrays cimport Arena, new_arena, release, take_doubles
from jeffreys._native.common.exports cimport (
    BLOCK, HALLEY, POSITIVE, SOLVER_VECTORS, WIDEST_VECTOR, BlockFunction, Exports, Fit, Labeling,
    SearchExports, SumsExports, RowScan, TableLabeler,
)
from jeffreys._native.common.math cimport MIN_SAFE, SMALLEST
from jeffreys._native.common.rows cimport RowReader, RowSteps, packed_rows, row_total
from jeffreys._native.divergences.dispatch cimport Formula, traits
from jeffreys._native.divergences.traits cimport ALWAYS_FINITE, LOGS_BOTH_WAYS, Traits, is_stepped

import numpy as np

from jeffreys import _backend, _metrics, _search

# Compiled callers need compiled kernels, even when the Python API runs on the fallback.
cdef Exports* kernels = <Exports*>PyCapsule_GetPointer(
    _backend.compiled("kernels").exports, b"jeffreys.Exports"
)
cdef SumsExports* adder = <SumsExports*>PyCapsule_GetPointer(
    _backend.compiled("sums").exports, b"jeffreys.SumsExports"
)
cdef SearchExports* searcher = <SearchExports*>PyCapsule_GetPointer(
    _backend.compiled("search").exports, b"jeffreys.SearchExports"
)

cdef enum:
    CHECKED_VALUES = 65536  # of rows that are checked and then searched, while still in the cache

cdef double USUAL_MIN = _search.USUAL_MIN


cdef int apply(BlockFunction function, const double* x, Py_ssize_t n, double* out) noexcept nogil:
    cdef Py_ssize_t start
    if n < 0 or (n and not (x and out)):
        return BAD_ARGUMENT
    for start from 0 <= start < n by BLOCK:
        function(x + start, out + start, min(n - start, <Py_ssize_t>BLOCK))
    return OK


cdef double lambertw0(double x) noexcept nogil:
    kernels.lambertw0(&x, &x, 1)
    return x


cdef double wrightomega(double t) noexcept nogil:
    kernels.wrightomega(&t, &t, 1)
    return t


cdef int lambertw0_array(const double* x, Py_ssize_t n, double* out) noexcept nogil:
    return apply(kernels.lambertw0, x, n, out)


cdef int wrightomega_array(const double* t, Py_ssize_t n, double* out) noexcept nogil:
    return apply(kernels.wrightomega, t, n, out)


cdef bint is_metric(int metric) noexcept nogil:
    return JEFFREYS <= metric <= CHI_SQUARED


cdef bint are_steps(double pseudocount, double smoothing) noexcept nogil:
    return 0 <= pseudocount < 1e290 and 0 <= smoothing < 1


cdef inline const double* widened(const real* x, Py_ssize_t d, double* buffer) noexcept nogil:
    cdef Py_ssize_t i
    if real is double:
        return x
    else:
        for i in range(d):
            buffer[i] = x[i]
        return buffer


cdef int divergence(const double* p, const double* q, Py_ssize_t d, double* out) noexcept nogil:
    return metric_divergence(p, q, d, JEFFREYS, out)


cdef int metric_divergence(
    const real* p, const real* q, Py_ssize_t d, int metric, double* out
) noexcept nogil:
    if d < 1 or not (p and q and out and is_metric(metric)):
        return BAD_ARGUMENT
    cdef double* wide = NULL
    cdef double value
    if real is double:
        value = kernels.divergence(p, q, d, metric)
    else:
        wide = <double*>malloc(2 * d * sizeof(double))
        if not wide:
            return NO_MEMORY
        value = kernels.divergence(widened(p, d, wide), widened(q, d, wide + d), d, metric)
        free(wide)
    if isnan(value):
        return BAD_VALUE
    out[0] = value
    return OK


# `sums` is [sum w y | its rounding | sum w log y | its rounding | sum w | its rounding].

cdef Py_ssize_t sums_size(Py_ssize_t d) noexcept nogil:
    return 4 * d + 2


cdef int accumulate(
    const double* x, Py_ssize_t d, double weight, double pseudocount, double smoothing,
    int normalize, double* sums,
) noexcept nogil:
    if d < 1 or not (
        x and sums and 0 <= weight <= DBL_MAX and 0 <= pseudocount <= DBL_MAX and 0 <= smoothing < 1
    ):
        return BAD_ARGUMENT
    if not adder.add_row(x, d, weight, RowSteps(pseudocount, smoothing, normalize != 0), sums):
        return BAD_VALUE
    cdef double before = sums[4 * d]
    sums[4 * d] = before + weight
    sums[4 * d + 1] += min(before, weight) - (sums[4 * d] - max(before, weight))
    return OK


cdef int accumulate_block(
    const real* rows, Py_ssize_t n, Py_ssize_t d, const int32_t* labels, Py_ssize_t k,
    const double* weights, double pseudocount, double smoothing, int normalize, double* sums,
) noexcept nogil:
    cdef Py_ssize_t r
    if n < 0 or d < 1 or k < 1 or not (sums and are_steps(pseudocount, smoothing)):
        return BAD_ARGUMENT
    if n and not (rows and (labels or k == 1)):
        return BAD_ARGUMENT
    for r in range(n):
        if labels and not 0 <= labels[r] < k or weights and not 0 <= weights[r] <= DBL_MAX:
            return BAD_ARGUMENT
    cdef Labeling task
    task.rows = packed_rows(rows, n, d, sizeof(real), RowSteps(pseudocount, smoothing, normalize))
    cdef int status = check_rows(&task, weights)
    cdef double* buffer = <double*>malloc(d * sizeof(double))
    status = status or (OK if buffer else NO_MEMORY)
    for r in range(n):
        status = status or accumulate(
            widened(rows + r * d, d, buffer), d, weights[r] if weights else 1, pseudocount,
            smoothing, normalize, sums + (labels[r] if labels else 0) * sums_size(d),
        )
    free(buffer)
    return status


cdef int take_means(const double* sums, Py_ssize_t d, double* a, double* m) noexcept nogil:
    cdef double weight = sums[4 * d] + sums[4 * d + 1]
    cdef Py_ssize_t i
    if weight == 0:
        return NO_WEIGHT
    if not 0 < weight <= 1e300:  # above this, w log y can overflow and pass for an empty bin
        return OVERFLOW
    for i in range(d):
        a[i], m[i] = (sums[i] + sums[d + i]) / weight, -INFINITY
        if not 0 <= a[i] <= DBL_MAX:
            return OVERFLOW
        if sums[2 * d + i] != -INFINITY:
            m[i] = (sums[2 * d + i] + sums[3 * d + i]) / weight
            if not fabs(m[i]) <= DBL_MAX:
                return BAD_VALUE
        elif sums[i] > 0:
            return EMPTY_BIN
    return OK


cdef int solve(const double* sums, Py_ssize_t d, int method, double* out) noexcept nogil:
    if d < 1 or not (sums and out):
        return BAD_ARGUMENT
    cdef double* a = <double*>malloc((2 + SOLVER_VECTORS) * (d + WIDEST_VECTOR) * sizeof(double))
    if not a:
        return NO_MEMORY
    cdef int status = take_means(sums, d, a, a + d)
    cdef double total = 0
    cdef Py_ssize_t i
    if status == OK and method != POSITIVE:
        for i in range(d):
            total += a[i]
        if not fabs(total - 1) < 1e-6:  # the rows were not frequencies
            status = BAD_VALUE
    if status == OK and not kernels.solve(a, a + d, d, method, a + 2 * d, out, NULL):
        status = NOT_CONVERGED
    free(a)
    return status


cdef int positive_centroid(const double* sums, Py_ssize_t d, double* out) noexcept nogil:
    return solve(sums, d, POSITIVE, out)


cdef int frequency_centroid(const double* sums, Py_ssize_t d, double* out) noexcept nogil:
    return solve(sums, d, HALLEY, out)


cdef int check_rows(Labeling* task, const double* weights) noexcept nogil:
    # Also bound the prepared values, as RowStats.prepared_range does.
    cdef RowSteps steps = task.rows.steps
    cdef RowReader one = task.rows
    cdef RowScan found = adder.scan(&task.rows, weights, NULL)
    cdef Py_ssize_t r
    if not found.valid:
        return BAD_VALUE
    if steps.normalize and not found.min_total:
        for r in range(task.rows.n):
            one.n, one.data = 1, task.rows.data + r * one.row_stride
            if (not weights or weights[r]) and not adder.scan(&one, NULL, NULL).min_total:
                return BAD_VALUE
    task.least = found.min_share * (1 - steps.smoothing) + steps.smoothing / task.rows.d
    task.most = 1 if steps.normalize else found.max_total
    if task.least and not steps.normalize:
        task.least *= found.min_total
    return OK


cdef int copy_centers(
    const real* given, Py_ssize_t k, Py_ssize_t d, bint normalize, double leeway, double* out
) noexcept nogil:
    # As `normalized` in fit_data.py. A center whose sum is within `leeway` of 1 stays as it is.
    cdef Py_ssize_t i
    cdef double most, total
    cdef int exponent
    for _ in range(k):
        most = 0
        for i in range(d):
            if not 0 <= given[i] <= DBL_MAX:
                return BAD_VALUE
            out[i], most = given[i], max(most, <double>given[i])
        if not most:
            return BAD_VALUE
        if normalize and not fabs(row_total(out, d, 1.0) - 1) <= leeway:
            frexp(most, &exponent)
            for i in range(d):
                out[i] = ldexp(out[i], -exponent)
            total = row_total(out, d, 1.0)
            for i in range(d):
                out[i] = max(out[i] / total, SMALLEST) if given[i] else 0
        given, out = given + d, out + d
    return OK


# Labels

cdef struct Book:
    const double* centers
    Py_ssize_t k, d
    int metric
    RowSteps steps
    bint has_gaps  # some center has an empty bin
    TableLabeler labeler  # with its table, for usual rows; or NULL
    void* table
    void* owner  # the Python objects that hold them


cdef int open_book(
    Book* book, const real* centers, Py_ssize_t k, Py_ssize_t d, int metric, RowSteps steps,
    double* copy,
) noexcept nogil:
    cdef Py_ssize_t i
    book.centers, book.k, book.d, book.metric, book.steps = copy, k, d, metric, steps
    book.has_gaps, book.labeler, book.table, book.owner = False, NULL, NULL, NULL
    cdef int status = copy_centers(centers, k, d, steps.normalize, 2.0 ** -22, copy)
    for i in range(0 if status else k * d):
        book.has_gaps |= copy[i] == 0
    return status


cdef bint can_be_a_book(
    const void* centers, Py_ssize_t k, Py_ssize_t d, int metric, RowSteps steps
) noexcept nogil:
    return (
        centers != NULL and 0 < k < 1 << 30 and d > 0 and is_metric(metric)
        and are_steps(steps.pseudocount, steps.smoothing)
    )


cdef int label_block(const Book* book, Labeling* task, double* spare) noexcept nogil:
    # `spare` has room for a value of each row.
    cdef Py_ssize_t r
    cdef int status = check_rows(task, NULL)
    if status:
        return status
    cdef bint finite = traits(<Formula>book.metric).empty_bins == ALWAYS_FINITE
    cdef bint may_be_far = not finite and (book.has_gaps or task.least < MIN_SAFE)
    if may_be_far and not task.values:
        task.values = spare
    if book.labeler and (finite or task.least >= USUAL_MIN) and task.most <= 1e24:
        return OK if book.labeler(book.table, task) else NO_MEMORY
    if not searcher.label(task, book.centers, book.k, book.metric):
        return NO_MEMORY
    for r in range(task.rows.n if may_be_far else 0):
        if task.values[r] == INFINITY:
            return EMPTY_BIN
    return OK


cdef int codebook_assign(
    Codebook book, const real* rows, Py_ssize_t n, int32_t* labels, double* divergences
) noexcept nogil:
    if n < 0 or not book or (n and not (rows and labels)):
        return BAD_ARGUMENT
    cdef const Book* own = <Book*>book
    # Without a table, each block has to pack the centers again.
    cdef Py_ssize_t first, d = own.d, size = max(CHECKED_VALUES // d, 256 if own.labeler else 4096)
    cdef double* spare = <double*>malloc((min(n, size) + 1) * sizeof(double))
    cdef int status = OK if spare else NO_MEMORY
    cdef Labeling task
    for first from 0 <= first < n by size:
        task.rows = packed_rows(rows + first * d, min(n - first, size), d, sizeof(real), own.steps)
        task.labels, task.values = labels + first, divergences + first if divergences else NULL
        status = status or label_block(own, &task, spare)
    free(spare)
    return status


cdef int predict(
    const real* rows, Py_ssize_t n, Py_ssize_t d, const double* centers, Py_ssize_t k, int metric,
    double pseudocount, double smoothing, int normalize, int32_t* labels, double* divergences,
) noexcept nogil:
    cdef RowSteps steps = RowSteps(pseudocount, smoothing, normalize != 0)
    if not can_be_a_book(centers, k, d, metric, steps):
        return BAD_ARGUMENT
    cdef Book book
    cdef double* copy = <double*>malloc(k * d * sizeof(double))
    cdef int status = open_book(&book, centers, k, d, metric, steps, copy) if copy else NO_MEMORY
    status = status or codebook_assign(&book, rows, n, labels, divergences)
    free(copy)
    return status


cdef int add_table(Book* book) noexcept with gil:
    # It is chosen as for a Python codebook.
    cdef size_t labeler, table
    try:
        size = book.k * book.d * sizeof(double)
        memory = PyMemoryView_FromMemory(<char*>book.centers, size, PyBUF_READ)
        centers = np.frombuffer(memory).reshape(book.k, book.d)
        metric = [*_metrics.METRICS.values()][book.metric]
        if search := _search.KeptCenters(centers, metric, book.steps.normalize).estimated():
            labeler, table = search.table.labeler()
            Py_INCREF(search)
            book.labeler, book.table = <TableLabeler>labeler, <void*>table
            book.owner = <void*>search
    except MemoryError:
        return NO_MEMORY
    except KeyboardInterrupt:  # the book works without a table, and its caller will be told
        PyErr_SetInterrupt()
    return OK


cdef int codebook_new(
    const real* centers, Py_ssize_t k, Py_ssize_t d, int metric, double pseudocount,
    double smoothing, int normalize, Codebook* out,
) noexcept nogil:
    cdef RowSteps steps = RowSteps(pseudocount, smoothing, normalize != 0)
    if not (out and can_be_a_book(centers, k, d, metric, steps)):
        return BAD_ARGUMENT
    cdef Book* book = <Book*>malloc(sizeof(Book) + k * d * sizeof(double))
    if not book:
        return NO_MEMORY
    cdef int status = open_book(book, centers, k, d, metric, steps, <double*>(book + 1))
    status = status or add_table(book)
    if status:
        free(book)
    out[0] = NULL if status else book
    return status


cdef void codebook_free(Codebook book) noexcept nogil:
    if book and (<Book*>book).owner:
        with gil:
            Py_DECREF(<object>(<Book*>book).owner)
    free(book)


# k-means

cdef int scale_weights(
    const double* weights, Py_ssize_t n, Py_ssize_t k, double* out, int* exponent
) noexcept nogil:
    # As FitData.load: the heaviest comes to lie in [1, 2).
    cdef Py_ssize_t r, count = 0
    cdef double most = 0
    for r in range(n):
        if not 0 <= weights[r] <= DBL_MAX:
            return BAD_ARGUMENT
        most, count = max(most, weights[r]), count + (weights[r] > 0)
    frexp(most, exponent)
    exponent[0] -= 1
    for r in range(n):
        out[r] = max(ldexp(weights[r], -exponent[0]), SMALLEST) if weights[r] else 0
    return OK if count >= k else BAD_ARGUMENT if count else NO_WEIGHT


cdef int check_fit(Fit* fit) noexcept nogil:
    cdef Py_ssize_t i
    cdef int status = check_rows(&fit.labeling, fit.weights)
    cdef bint finite = traits(<Formula>fit.formula).empty_bins == ALWAYS_FINITE
    if status:
        return status
    for i in range(fit.k * fit.labeling.rows.d):
        if not (finite or fit.centers[i]):
            return EMPTY_BIN
        if fit.centers[i] > 1e280:
            return OVERFLOW
    if not (finite or fit.labeling.least):
        return EMPTY_BIN
    return OVERFLOW if fit.labeling.most > 1e280 else OK


cdef int kmeans(
    const real* rows, Py_ssize_t n, Py_ssize_t d, const double* weights, Py_ssize_t k, int metric,
    double pseudocount, double smoothing, int normalize, Py_ssize_t max_iter, double tol,
    double* centers, int32_t* labels, double* loss, Py_ssize_t* n_iter,
) noexcept nogil:
    cdef RowSteps steps = RowSteps(pseudocount, smoothing, normalize != 0)
    if not (rows and labels and can_be_a_book(centers, k, d, metric, steps) and k <= n < 1 << 30):
        return BAD_ARGUMENT
    cdef Traits own = traits(<Formula>metric)
    if is_stepped(own) or not (normalize or own.cross_term == LOGS_BOTH_WAYS):
        return BAD_ARGUMENT
    if max_iter < 1 or not 0 <= tol <= DBL_MAX:
        return BAD_ARGUMENT
    cdef Arena arena = new_arena()
    cdef Fit fit
    cdef int exponent = 0
    cdef double* scaled = take_doubles(&arena, n) if weights else NULL
    fit.labeling.rows = packed_rows(rows, n, d, sizeof(real), steps)
    fit.labeling.labels, fit.labeling.values = labels, NULL
    fit.weights, fit.k, fit.max_iter, fit.tol, fit.enough = scaled, k, max_iter, tol, 0
    fit.formula, fit.method, fit.single = metric, HALLEY if normalize else POSITIVE, real is float
    fit.centers, fit.losses = take_doubles(&arena, k * d), NULL
    cdef int status = NO_MEMORY if arena.failed else OK
    status = status or (scale_weights(weights, n, k, scaled, &exponent) if weights else OK)
    status = status or copy_centers(<const double*>centers, k, d, normalize, -1, fit.centers)
    status = status or check_fit(&fit)
    status = status or (OK if searcher.fit(&fit, kernels, adder) else NO_MEMORY)
    status = status or (LOSS_ROSE if fit.rise else OK)
    if status == OK:
        memcpy(centers, fit.centers, k * d * sizeof(double))
        if loss:
            loss[0] = ldexp(fit.losses[fit.n_iter], exponent)
        if n_iter:
            n_iter[0] = fit.n_iter
    PyMem_RawFree(fit.losses)
    release(&arena)
    return status
