# The sums of soft groups, as a product of matrices. It is a shortcut for dense rows of ordinary
# values. Of any others it returns False, so that the general route can take them or refuse them.

cimport numpy as cnp
from libc.string cimport memset

from jeffreys._native.common.arrays cimport doubles_of, new_doubles, round_up
from jeffreys._native.common.math cimport add_scalar_exactly, log_normal
from jeffreys._native.common.rows cimport RowReader, as_rows
from jeffreys._native.simd.vectors cimport LANES, PRODUCT_ROWS, doubles, load, madd, splat, store

cdef enum:
    SHARED_ROWS = 128  # whose products are compensated together; a strip of them fits the cache
    PLAIN_ROWS = 32  # in a chain of plain additions, which then loses only a few roundoffs
    STRIP = 2 * LANES  # bins in a tile, whose sums fill the vector registers


cdef inline void multiply_strip(
    const double* shares, const double* strip, Py_ssize_t count, double* totals
) noexcept nogil:
    # PRODUCT_ROWS groups' shares of `count` rows, times a strip of those rows.
    cdef doubles[PRODUCT_ROWS][2] sums
    cdef Py_ssize_t first, r, g, v
    cdef double* target
    for first from 0 <= first < count by PLAIN_ROWS:
        for g in range(PRODUCT_ROWS):
            sums[g][0] = sums[g][1] = splat(0.0)
        for r in range(first, min(first + PLAIN_ROWS, count)):
            for g in range(PRODUCT_ROWS):
                for v in range(2):
                    sums[g][v] = madd(
                        shares[r * PRODUCT_ROWS + g], load(strip + r * STRIP + v * LANES),
                        sums[g][v],
                    )
        for g in range(PRODUCT_ROWS):
            for v in range(2):
                target = totals + g * STRIP + v * LANES
                store(target, sums[g][v] + load(target) if first else sums[g][v])


def shared_sums(
    cnp.ndarray X not None,       # in (n, d), of any real type
    object steps,                 # types.Steps
    cnp.ndarray shares not None,  # in (n, k) float64, at most 1
    cnp.ndarray out not None,     # out (k, 2 d + 1) float64
):
    """Write [sum w y | sum w log y | sum w] for each column w of `shares`, or return False."""
    cdef RowReader rows = as_rows(X, steps)
    cdef Py_ssize_t d = rows.d, k = shares.shape[1], width = round_up(d, STRIP)
    cdef Py_ssize_t groups = round_up(k, PRODUCT_ROWS), tile = PRODUCT_ROWS * STRIP
    cdef Py_ssize_t first, count, r, i, j, v, place, strips = 2 * width // STRIP
    cdef const double* given = doubles_of(shares, rows.n * k)
    cdef double* result = doubles_of(out, k * (2 * d + 1))
    cdef list memory = []
    cdef double* y = new_doubles(memory, width)
    cdef double* packed = new_doubles(memory, 2 * width * SHARED_ROWS)  # by strip, then row
    cdef double* parts = new_doubles(memory, groups * SHARED_ROWS)  # by tile of groups, then row
    cdef double* totals = new_doubles(memory, tile)
    cdef double* weights = new_doubles(memory, 2 * k)  # and what rounding dropped from them
    cdef double* sums = new_doubles(memory, 4 * width * groups)  # by strip, then tile; likewise
    cdef double* target
    cdef double share
    cdef bint ordinary = True
    rows.refuses_blanks = True
    with nogil:
        memset(sums, 0, 4 * width * groups * sizeof(double))
        memset(parts, 0, groups * SHARED_ROWS * sizeof(double))
        memset(weights, 0, 2 * k * sizeof(double))
        for i in range(width):
            y[i] = 1
        for first from 0 <= first < rows.n by SHARED_ROWS:
            count = min(rows.n - first, <Py_ssize_t>SHARED_ROWS)
            for r in range(count):
                ordinary &= prepare_ordinary(&rows, first + r, y)
                for i from 0 <= i < width by LANES:
                    target = packed + (i - i % STRIP) * SHARED_ROWS + r * STRIP + i % STRIP
                    store(target, load(y + i))
                    store(target + width * SHARED_ROWS, log_normal(load(y + i)))
                for j in range(k):
                    share, place = given[(first + r) * k + j], <size_t>j % PRODUCT_ROWS
                    share = share if share >= MIN_SHARE else 0.0
                    parts[(j - place) * SHARED_ROWS + r * PRODUCT_ROWS + place] = share
                    weights[j] = add_scalar_exactly(weights[j], share, weights + k + j)
            if not ordinary:
                break
            target = sums
            for i in range(strips):
                for j from 0 <= j < groups by PRODUCT_ROWS:
                    multiply_strip(
                        parts + j * SHARED_ROWS, packed + i * STRIP * SHARED_ROWS, count, totals
                    )
                    for v from 0 <= v < tile by LANES:
                        deposit(target + v, target + tile + v, LANES, load(totals + v))
                    target += 2 * tile
        for j in range(k):
            place = j % PRODUCT_ROWS
            for i in range(2 * d):
                v = i if i < d else width + i - d
                target = sums + 2 * (v // STRIP * groups + j - place) * STRIP + place * STRIP
                result[i] = target[v % STRIP] + target[tile + v % STRIP]
            result[2 * d] = weights[j] + weights[k + j]
            result += 2 * d + 1
    return ordinary
