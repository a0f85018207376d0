# cython: freethreading_compatible=True
# Another package's module, built by test_cython_api.py against the installed cython_api.pxd.
from jeffreys cimport cython_api as api
from jeffreys.cython_api cimport Codebook, real
from libc.stdint cimport int32_t

from concurrent.futures import ThreadPoolExecutor

import numpy as np

CODES = {
    api.OK: "ok",
    api.BAD_VALUE: "bad value",
    api.BAD_ARGUMENT: "bad argument",
    api.EMPTY_BIN: "empty bin",
    api.NO_WEIGHT: "no weight",
    api.OVERFLOW: "overflow",
}


def special(const double[::1] x):
    cdef double[:, ::1] out = np.empty((4, len(x)))
    cdef Py_ssize_t i, n = len(x)
    with nogil:
        api.lambertw0_array(&x[0], n, &out[0, 0])
        api.wrightomega_array(&x[0], n, &out[1, 0])
        for i in range(n):
            out[2, i], out[3, i] = api.lambertw0(x[i]), api.wrightomega(x[i])
    return np.asarray(out)


def divergence(const double[::1] p, const double[::1] q):
    cdef double value = -1
    cdef int code = api.divergence(&p[0], &q[0], len(p), &value)
    return CODES[code], value


def centroid(const double[:, ::1] X, const double[::1] weights, bint normalize, double smoothing):
    cdef Py_ssize_t row, d = X.shape[1]
    cdef double[::1] sums = np.zeros(api.sums_size(d)), out = np.zeros(d)
    cdef int code = api.OK
    with nogil:
        for row in range(X.shape[0]):
            code = code or api.accumulate(
                &X[row, 0], d, weights[row], 0, smoothing, normalize, &sums[0]
            )
        if code == api.OK and normalize:
            code = api.frequency_centroid(&sums[0], d, &out[0])
        elif code == api.OK:
            code = api.positive_centroid(&sums[0], d, &out[0])
    return CODES[code], np.asarray(out)


def any_divergence(const real[::1] p, const real[::1] q, int metric):
    cdef double value = -1
    cdef int code = api.metric_divergence(&p[0], &q[0], len(p), metric, &value)
    return CODES[code], value


cdef class Book:
    cdef Codebook book
    cdef readonly str status

    def __init__(self, const double[:, ::1] centers, int metric, double smoothing):
        cdef int code
        with nogil:
            code = api.codebook_new(
                &centers[0, 0], centers.shape[0], centers.shape[1], metric, 0, smoothing, 1,
                &self.book,
            )
        self.status = CODES[code]

    def __dealloc__(self):
        api.codebook_free(self.book)

    def assign(self, const real[:, ::1] X, bint with_values=True):
        cdef int32_t[::1] labels = np.empty(len(X), np.int32)
        cdef double[::1] values = np.empty(len(X))
        cdef int code
        with nogil:
            code = api.codebook_assign(
                self.book, &X[0, 0], X.shape[0], &labels[0], &values[0] if with_values else NULL
            )
        return CODES[code], np.asarray(labels), np.asarray(values)


def assign(X, centers, metric, smoothing):
    """Label parts of X with one book, from several threads."""
    book = Book(centers, metric, smoothing)
    if book.status != "ok":
        return book.status, None, None
    with ThreadPoolExecutor(4) as threads:
        codes, labels, values = zip(*threads.map(book.assign, np.array_split(X, min(len(X), 8))))
    return max(codes, key="ok".__ne__), np.hstack(labels), np.hstack(values)


def group_centroids(
    const real[:, ::1] X, const int32_t[::1] labels, const double[::1] weights, Py_ssize_t k
):
    cdef Py_ssize_t j, d = X.shape[1]
    cdef double[:, ::1] sums = np.zeros((k, api.sums_size(d))), out = np.zeros((k, d))
    cdef int code = api.accumulate_block(
        &X[0, 0], len(X), d, &labels[0], k, &weights[0], 0, 0.1, 1, &sums[0, 0]
    )
    for j in range(k):
        code = code or api.frequency_centroid(&sums[j, 0], d, &out[j, 0])
    return CODES[code], np.asarray(sums if code else out)


def fit(const real[:, ::1] X, const double[::1] weights, init, int metric, double smoothing):
    cdef double[:, ::1] centers = np.array(init, float)
    cdef int32_t[::1] labels = np.zeros(len(X), np.int32)
    cdef double loss = 0
    cdef Py_ssize_t n_iter = 0
    cdef int code
    with nogil:
        code = api.kmeans(
            &X[0, 0], X.shape[0], X.shape[1], &weights[0], centers.shape[0], metric, 0, smoothing,
            1, 300, 1e-6, &centers[0, 0], &labels[0], &loss, &n_iter,
        )
    return CODES[code], np.asarray(centers), np.asarray(labels), loss, n_iter


def fit_in_threads(*arguments):
    with ThreadPoolExecutor(4) as threads:
        return [*threads.map(lambda _: fit(*arguments), range(4))]
