# Data frames keep each column apart. Kernels that pick rows need the bins of each side by side.

cimport numpy as cnp
from libc.string cimport memcpy

from jeffreys._native.common.rows cimport RowReader, as_rows
from jeffreys._native.common.team cimport Scratch, in_parallel

import numpy as np

cdef enum:
    # So many columns are read at once. The cache holds them even if they are a power of 2 apart.
    COPIED_BINS = 8
    COPIED_ROWS = 256  # enough of each column that the hardware fetches it ahead

cdef struct CopyJob:
    RowReader rows
    char* out


cdef inline void copy_values(
    const CopyJob* job, Py_ssize_t first, Py_ssize_t last, Py_ssize_t size
) noexcept nogil:
    # `size` is a constant, so memcpy compiles to a plain load and store.
    cdef RowReader rows = job.rows
    cdef Py_ssize_t start, count, row, i
    cdef const char* source
    cdef char* target
    cdef char* out = job.out
    for start from 0 <= start < rows.d by COPIED_BINS:
        count = min(rows.d - start, <Py_ssize_t>COPIED_BINS)
        for row in range(first, last):
            source = rows.data + row * rows.row_stride + start * rows.bin_stride
            target = out + (row * rows.d + start) * size
            if count == COPIED_BINS:  # a constant, so that this loop is unrolled
                for i in range(COPIED_BINS):
                    memcpy(target + i * size, source + i * rows.bin_stride, size)
            else:
                for i in range(count):
                    memcpy(target + i * size, source + i * rows.bin_stride, size)


cdef void copy_some_rows(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef const CopyJob* job = <CopyJob*>context
    cdef Py_ssize_t start, stop
    for start from first <= start < last by COPIED_ROWS:
        stop = min(start + COPIED_ROWS, last)
        if job.rows.item_size == 8:
            copy_values(job, start, stop, 8)
        elif job.rows.item_size == 4:
            copy_values(job, start, stop, 4)
        elif job.rows.item_size == 2:
            copy_values(job, start, stop, 2)
        elif job.rows.item_size == 1:
            copy_values(job, start, stop, 1)
        else:
            copy_values(job, start, stop, job.rows.item_size)


def in_row_major_order(
    cnp.ndarray X not None,  # in (n, d), of any real type
):
    """Return a C-contiguous copy."""
    cdef RowReader rows = as_rows(X, (0, 0, False, None, None))
    cdef cnp.ndarray out = np.empty((rows.n, rows.d), X.dtype)
    cdef CopyJob job = CopyJob(rows, <char*>cnp.PyArray_DATA(out))
    in_parallel(copy_some_rows, &job, rows.n, rows.d, COPIED_ROWS)
    return out
