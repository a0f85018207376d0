"""Functions to call inside ``@numba.njit``, or from Python. They release the GIL.

Rows of any real type and layout are converted. float32 gives float32, as in the Python API.
Bad values raise ValueError.
"""

import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from jeffreys._data import AUTO_SMOOTHING
from jeffreys._utils.extras import needs
from jeffreys._utils.types import Array, Labels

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
_BAD_VALUE, _EMPTY_BIN, _NO_MEMORY, _OVERFLOW = 1, 3, 5, 7  # of cython_api.pxd
_BRANCH_POINT = -math.exp(-1)
_C_TYPES = {"p": types.voidptr, "n": types.intp, "d": types.float64, "i": types.intc}


def _compiled(function: Callable[P, R]) -> Callable[P, R]:
    return cast("Callable[P, R]", numba.njit(nogil=True)(function))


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


@overload(_real, prefer_literal=True)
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


@_compiled
def _check(status: int) -> None:
    if status == _BAD_VALUE:
        raise ValueError("a value is negative, NaN or infinite, or a row or centre has no counts")
    if status == _EMPTY_BIN:
        raise ValueError("an empty bin makes the Jeffreys divergence infinite; smooth the rows")
    if status == _OVERFLOW:
        raise ValueError("the values are too large to add up; rescale them")
    if status == _NO_MEMORY:
        raise MemoryError("jeffreys could not allocate its work space")
    if status:
        raise RuntimeError("the solver failed, or the rows changed during the call")


def _any_w0(x: Any) -> Any:
    """Return W0 of a number or an array."""
    return lambertw0(x)


@overload(_any_w0)
def _typed_w0(x: Any) -> Any:
    scalar = x.dtype if isinstance(x, types.Array) else x
    if not isinstance(scalar, types.Integer | types.Float):
        raise numba.TypingError(f"expected a real number, or an array of them; got {x}")
    kind = np.float32 if scalar == types.float32 else np.float64
    least = float(kind(_BRANCH_POINT))  # float32 rounds it to just outside the domain

    def of_number(x: Any) -> Any:
        if not x >= least:
            raise ValueError("lambertw0 needs a value of at least -1/e")
        return kind(_w0(max(np.float64(x), _BRANCH_POINT)))

    def of_array(x: Any) -> Any:
        values = np.ascontiguousarray(x.astype(np.float64)).reshape(-1)
        if not (values >= least).all():
            raise ValueError("lambertw0 needs values of at least -1/e")
        values = np.maximum(values, _BRANCH_POINT)
        _w0_array(values.ctypes, len(values), values.ctypes)
        return values.astype(kind).reshape(x.shape)

    return of_array if isinstance(x, types.Array) else of_number


@_compiled
def lambertw0(x: Any) -> Any:
    """Return the principal branch of Lambert's W, of a number or an array, from -1/e up."""
    return _any_w0(x)


@_compiled
def divergence(p: Array, q: Array) -> float:
    """Return J of two vectors as they are: infinite if their empty bins differ."""
    p, q, out = _real(p, 1).astype(np.float64), _real(q, 1).astype(np.float64), np.empty(1)
    if len(p) != len(q) or not len(p):
        raise ValueError("p and q must have the same number of bins, and at least one")
    _check(_divergence(p.ctypes, q.ctypes, len(p), out.ctypes))
    return float(out[0])


@_compiled
def _centroid(X: Array, normalize: bool) -> Array:
    if not X.size:
        raise ValueError("X has no rows or no bins")
    n, d = X.shape
    sums, out = np.zeros(_sums_size(d)), np.empty(d)
    given = X.ctypes, n, d, 0, 1, 0, 0.0, 0.0, normalize, sums.ctypes
    _check(_add32(*given) if X.itemsize == 4 else _add64(*given))
    solved = sums.ctypes, d, out.ctypes
    _check(_frequency(*solved) if normalize else _positive(*solved))
    return out.astype(X.dtype)


@_compiled
def positive_centroid(X: Array) -> Array:
    """Return the positive vector with the least mean J to the rows of a matrix, as they are."""
    return _centroid(_real(X, 2), False)


@_compiled
def frequency_centroid(X: Array) -> Array:
    """Return the histogram of sum 1 with the least mean J to the normalised rows of a matrix."""
    return _centroid(_real(X, 2), True)


@_compiled
def _centres_for(X: Array, centres: Array) -> Array:
    if centres.shape[1] != X.shape[1] or not centres.size:
        raise ValueError("there must be at least one centre, with the bins of X")
    return centres.astype(np.float64)


@_compiled
def predict(X: Array, centers: Array) -> Labels:
    """Return the nearest centre of each row under J. Both are normalised, and neither smoothed."""
    rows = _real(X, 2)
    centres, (n, d) = _centres_for(rows, _real(centers, 2)), rows.shape
    labels = np.empty(n, np.int32)
    problem = rows.ctypes, n, d, centres.ctypes, len(centres), _JEFFREYS, 0.0, 0.0, 1
    found = labels.ctypes, 0
    given = problem + found
    _check(_predict32(*given) if rows.itemsize == 4 else _predict64(*given))
    return labels


@_compiled
def kmeans(X: Array, init: Array, max_iter: int) -> tuple[Array, Labels]:
    """Return the centres and labels of ``jeffreys.kmeans(X, k, init=init, tol=0)``.

    So the rows are smoothed by 0.1 if any has an empty bin.
    """
    rows = _real(X, 2)
    centres, (n, d) = _centres_for(rows, _real(init, 2)), rows.shape
    if len(centres) > n or max_iter < 1:
        raise ValueError("init must have no more rows than X, and max_iter must be positive")
    if not centres.all():
        raise ValueError("init must be positive. It is not smoothed for you")
    labels, smoothing = np.empty(n, np.int32), 0.0 if rows.all() else AUTO_SMOOTHING
    problem = rows.ctypes, n, d, 0, len(centres), _JEFFREYS, 0.0, smoothing, 1, max_iter, 0.0
    found = centres.ctypes, labels.ctypes, 0, 0
    given = problem + found
    _check(_kmeans32(*given) if rows.itemsize == 4 else _kmeans64(*given))
    return centres.astype(rows.dtype), labels
