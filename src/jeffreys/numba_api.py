"""Functions to call inside ``@numba.njit``, or from Python. They release the GIL.

Rows of any real type and layout are converted. float32 gives float32, as in the Python API.
Bad input gives NaN, or labels of -1, because Numba loses an exception inside ``prange``.
"""

import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from jeffreys._data import MIN_SMOOTHING, MOSTLY_EMPTY, SMOOTHING_FLOOR
from jeffreys._utils.checks import needs
from jeffreys._utils.types import Array, Floats, Labels

with needs("numba", "Numba", "jeffreys.numba_api"):
    import numba
    from llvmlite.binding import add_symbol
    from numba import types
    from numba.extending import get_cython_function_address, overload

__all__ = [
    "divergence",
    "frequency_centroid",
    "kmeans",
    "lambertw0",
    "positive_centroid",
    "predict",
]

P = ParamSpec("P")
R = TypeVar("R")
_JEFFREYS = 0
_OK = 0  # the status of success in cython_api.pxd
_BRANCH_POINT = -math.exp(-1)
_C_TYPES = {"p": types.voidptr, "n": types.intp, "d": types.float64, "i": types.intc}
# Otherwise a function takes fastmath from its first caller, and keeps it for all later ones.
_STRICT_MATH: Any = {"fastmath": False}


def _compiled(function: Callable[P, R]) -> Callable[P, R]:
    return cast("Callable[P, R]", numba.njit(nogil=True, **_STRICT_MATH)(function))


def _bound(name: str, signature: str) -> Any:
    """Return a function of cython_api. It goes by name, so that its callers can be cached."""
    symbol = f"jeffreys_{name}"
    add_symbol(symbol, get_cython_function_address("jeffreys.cython_api", name))
    result, *arguments = (_C_TYPES[letter] for letter in signature)
    return types.ExternalFunction(symbol, result(*arguments))


def _for_both(name: str, signature: str) -> tuple[Any, Any]:
    """Return the float64 and the float32 form of a fused function."""
    return _bound(f"__pyx_fuse_0{name}", signature), _bound(f"__pyx_fuse_1{name}", signature)


_w0, _w0_array = _bound("lambertw0", "dd"), _bound("lambertw0_array", "ipnp")
_sums_size, _divergence = _bound("sums_size", "nn"), _bound("divergence", "ippnp")
_positive, _frequency = _bound("positive_centroid", "ipnp"), _bound("frequency_centroid", "ipnp")
_add64, _add32 = _for_both("accumulate_block", "ipnnpnpddip")
_predict64, _predict32 = _for_both("predict", "ipnnpniddipp")
_kmeans64, _kmeans32 = _for_both("kmeans", "ipnnpniddindpppp")


def _real(values: Any, ndim: Any) -> Any:
    """Return a contiguous array of float32 or float64, which must have `ndim` axes."""
    return np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else float)


@overload(_real, jit_options=_STRICT_MATH, prefer_literal=True)
def _typed_real(values: Any, ndim: Any) -> Any:
    if not isinstance(ndim, types.IntegerLiteral):
        return None
    real = types.Integer | types.Float | types.Boolean
    array = isinstance(values, types.Array) and isinstance(values.dtype, real)
    if not array or values.ndim != ndim.literal_value:
        raise numba.TypingError(f"expected a {ndim.literal_value}-D array of reals; got {values}")

    def converted(values: Any, ndim: Any) -> Any:
        return np.ascontiguousarray(values.astype(np.float64))

    def aligned(values: Any, ndim: Any) -> Any:
        return values.copy()

    def packed(values: Any, ndim: Any) -> Any:
        return np.ascontiguousarray(values)

    if values.dtype not in (types.float32, types.float64):
        return converted
    return packed if values.aligned else aligned


def _any_w0(x: Any) -> Any:
    """Return W0 of a number or an array."""
    return lambertw0(x)


@overload(_any_w0, jit_options=_STRICT_MATH)
def _typed_w0(x: Any) -> Any:
    scalar = x.dtype if isinstance(x, types.Array) else x
    if not isinstance(scalar, types.Integer | types.Float):
        raise numba.TypingError(f"expected a real number, or an array of them; got {x}")
    kind = np.float32 if scalar == types.float32 else np.float64
    min_x = float(kind(_BRANCH_POINT))  # float32 rounds it to just outside the domain

    def of_number(x: Any) -> Any:
        if not x >= min_x:
            return kind(np.nan)
        return kind(_w0(max(np.float64(x), _BRANCH_POINT)))

    def of_array(x: Any) -> Any:
        values = np.ascontiguousarray(x.astype(np.float64)).reshape(-1)
        for i, value in enumerate(values):
            values[i] = max(value, _BRANCH_POINT) if value >= min_x else np.nan
        _w0_array(values.ctypes, len(values), values.ctypes)
        return values.astype(kind).reshape(x.shape)

    return of_array if isinstance(x, types.Array) else of_number


@_compiled
def lambertw0(x: Any) -> Any:
    """Return the principal branch of Lambert's W, of a number or an array; NaN below -1/e."""
    return _any_w0(x)


@_compiled
def divergence(p: Array, q: Array) -> float:
    """Return J of two vectors as they are: infinite if their empty bins differ.

    It is NaN if their lengths differ, or if a value is negative, NaN or infinite.
    """
    p = _real(p, 1).astype(np.float64)
    q = _real(q, 1).astype(np.float64)
    out = np.empty(1)
    if len(p) != len(q) or _divergence(p.ctypes, q.ctypes, len(p), out.ctypes) != _OK:
        return math.nan
    return float(out[0])


@_compiled
def _has_counts(rows: Array) -> Array:
    """Tell which rows are not all 0. Bad values count, so that the kernels meet them."""
    found = np.zeros(len(rows), np.bool_)
    for i, row in enumerate(rows):
        for value in row:
            if value != 0:
                found[i] = True
                break
    return found


@_compiled
def _selected(rows: Array, wanted: Array) -> Array:
    return rows if wanted.all() else rows[wanted]


@_compiled
def _centroid(X: Array, normalize: bool) -> Array:
    n, d = X.shape
    sums = np.zeros(_sums_size(d))
    out = np.empty(d)
    given = X.ctypes, n, d, 0, 1, 0, 0.0, 0.0, normalize, sums.ctypes
    status = _add32(*given) if X.itemsize == 4 else _add64(*given)
    if status == _OK:
        solved = sums.ctypes, d, out.ctypes
        status = _frequency(*solved) if normalize else _positive(*solved)
    if status != _OK:
        out[:] = np.nan
    return out.astype(X.dtype)


@_compiled
def positive_centroid(X: Array) -> Array:
    """Return the positive vector with the least mean J to the rows of a matrix, as they are.

    It is NaN if there are no rows, a value is bad, or a bin is empty in only some rows.
    """
    return _centroid(_real(X, 2), False)


@_compiled
def frequency_centroid(X: Array) -> Array:
    """Return the histogram of sum 1 with the least mean J to the normalized rows of a matrix.

    Rows with no counts are left out. It is NaN if no rows are left, a value is bad, or a bin is
    empty in only some rows.
    """
    rows = _real(X, 2)
    return _centroid(_selected(rows, _has_counts(rows)), True)


@_compiled
def _label(rows: Array, centers: Floats, labels: Labels) -> bool:
    """Write the labels, and tell whether every row has one."""
    n, d = rows.shape
    problem = rows.ctypes, n, d, centers.ctypes, len(centers), _JEFFREYS, 0.0, 0.0, 1
    found = labels.ctypes, 0
    given = problem + found
    status = _predict32(*given) if rows.itemsize == 4 else _predict64(*given)
    return bool(status == _OK)


@_compiled
def _may_have_label(rows: Array, centers: Floats) -> Array:
    """Rule out rows with no counts, a bad value, or an empty bin that no center has."""
    possible = _has_counts(rows)
    may_be_empty = (centers == 0).sum(axis=0) > 0
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if not (0 < value < np.inf or (value == 0 and may_be_empty[j])):
                possible[i] = False
    return possible


@_compiled
def predict(X: Array, centers: Array) -> Labels:
    """Return the nearest center of each row under J. Both are normalized, and neither smoothed.

    A row gets -1 if it has a bad value or no counts, or is infinitely far from every center. All
    rows do if a center is bad, or has another number of bins.
    """
    rows = _real(X, 2)
    centers = _real(centers, 2).astype(np.float64)
    labels = np.full(len(rows), -1, np.int32)
    if centers.shape[1] != rows.shape[1] or _label(rows, centers, labels):
        return labels

    # The kernel stops at the first row that has no label, so such rows are set aside.
    places = np.flatnonzero(_may_have_label(rows, centers))
    found = np.empty(len(places), np.int32)
    if not _label(rows[places], centers, found):
        for i, place in enumerate(places):
            if not _label(rows[place : place + 1], centers, found[i : i + 1]):
                found[i] = -1
    labels[:] = -1
    labels[places] = found
    return labels


@_compiled
def _write_shares(row: Array, shares: Floats) -> None:
    """Normalize a row. It is scaled first, since its total may overflow."""
    shares[:] = row
    shares /= shares.max()
    shares /= shares.sum()


@_compiled
def _auto_smoothing(rows: Array) -> tuple[float, Floats]:
    """Return the value of ``smoothing="auto"`` for rows with empty bins, and their mean shares."""
    n, d = rows.shape
    shares = np.empty(d)
    mean = np.zeros(d)
    for row in rows:
        _write_shares(row, shares)
        mean += shares
    mean /= n

    # An empty bin hides less than its row's smallest share, and on average no more than the mean.
    hidden = 0.0
    smallest_of_all = 1.0
    for row in rows:
        _write_shares(row, shares)
        smallest = 1.0
        for share in shares:
            if 0 < share < smallest:
                smallest = share
        smallest_of_all = min(smallest_of_all, smallest)
        for j in range(d):
            if row[j] == 0:
                hidden += min(mean[j], smallest)
    hidden /= n
    return max(hidden / (1 + hidden), SMOOTHING_FLOOR * smallest_of_all, MIN_SMOOTHING), mean


@_compiled
def _smoothed_over(rows: Array, smoothing: float, background: Floats) -> Array:
    # A bin that no row uses gets a trace, too small to show in the sum, which keeps J finite.
    background = np.where(background > 0, background, 2.0**-53 / len(background))
    smoothed = np.empty(rows.shape)
    for i, row in enumerate(rows):
        _write_shares(row, smoothed[i])
        smoothed[i] = (1 - smoothing) * smoothed[i] + smoothing * background
    return smoothed


@_compiled
def _lloyd(rows: Array, smoothing: float, max_iter: int, centers: Floats, labels: Labels) -> bool:
    n, d = rows.shape
    problem = rows.ctypes, n, d, 0, len(centers), _JEFFREYS, 0.0, smoothing, 1, max_iter, 0.0
    found = centers.ctypes, labels.ctypes, 0, 0
    given = problem + found
    status = _kmeans32(*given) if rows.itemsize == 4 else _kmeans64(*given)
    return bool(status == _OK)


@_compiled
def _fit(rows: Array, max_iter: int, centers: Floats, labels: Labels) -> bool:
    """Fit rows that have counts. Overwrite the centers and labels, and tell whether it worked."""
    if not rows.size or centers.shape[1] != rows.shape[1]:
        return False
    empty_bins = 0
    for value in rows.flat:
        if not 0 <= value < np.inf:
            return False
        empty_bins += value == 0
    if not empty_bins:
        return _lloyd(rows, 0.0, max_iter, centers, labels)
    smoothing, mean = _auto_smoothing(rows)
    if empty_bins > MOSTLY_EMPTY * rows.size:
        return _lloyd(_smoothed_over(rows, smoothing, mean), 0.0, max_iter, centers, labels)
    return _lloyd(rows, smoothing, max_iter, centers, labels)


@_compiled
def kmeans(X: Array, init: Array, max_iter: int) -> tuple[Array, Labels]:
    """Return the centers and labels of ``jeffreys.kmeans(X, k, init=init, tol=0)``.

    So rows with empty bins are smoothed, though the mean behind "auto" is never that of a sample
    here. A row with no counts is left out, with the label -1.

    The centers are NaN and every label is -1 if a value is bad, `init` is not positive or has
    another number of bins, there are fewer rows than centers, or `max_iter` is not positive.
    """
    rows = _real(X, 2)
    centers = _real(init, 2).astype(np.float64)
    labels = np.full(len(rows), -1, np.int32)
    has_counts = _has_counts(rows)
    found = np.empty(has_counts.sum(), np.int32)
    if _fit(_selected(rows, has_counts), max_iter, centers, found):
        labels[has_counts] = found
    else:
        centers[:] = np.nan
    return centers.astype(rows.dtype), labels
