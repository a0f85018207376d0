# Another package's module, built by test_cython_api.py against the installed cython_api.pxd.
from jeffreys cimport cython_api as api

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
