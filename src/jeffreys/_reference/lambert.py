"""Lambert W0 and Wright omega: SciPy's values, with Newton steps to reach the last digits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from jeffreys._utils import ufunc_docs
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.types import Floats

# 1/e in two parts.
INVERSE_E, INVERSE_E_REST = 0.36787944117144233, -1.2428753672788363e-17
# With v = 1 + w, (e x + 1) / v^2 is this series in v.
BRANCH_SERIES = [(n - 1) / math.factorial(n) for n in range(20, 1, -1)]


def _near_branch_point(x: Floats) -> Floats:
    gap = np.maximum((x + INVERSE_E) + INVERSE_E_REST, 1e-40) * math.e
    v, step = np.sqrt(2 * gap), np.zeros_like(x)
    for _ in range(7):
        v = v - step
        step = (v * v * np.polyval(BRANCH_SERIES, v) - gap) / (v * np.exp(v))
    return np.where(x < -INVERSE_E, np.nan, (v - 1) - step)


def w0(x: Floats) -> Floats:
    clipped: Any = np.maximum(x, -0.25)
    w: Floats = np.asarray(special.lambertw(clipped)).real
    for _ in range(2):
        residual = np.where(w < 0.7, (w - x) - x * np.expm1(-w), w - x * np.exp(-w))
        w = w - residual / (1 + w)
    w[x < -0.25] = _near_branch_point(x[x < -0.25])
    return np.where((np.abs(x) < 1e-20) | (x == np.inf), x, w)


def omega(t: Floats) -> Floats:
    w = np.asarray(special.wrightomega(t), np.float64)
    # SciPy's value loses digits as t falls.
    small = w - (w - np.exp(t) * np.exp(-w)) / (1 + w)
    large = w + ((t - w) - np.log(w)) * (w / (1 + w))
    return np.where(np.isinf(t), w, np.where(t < 2, small, large))


def _as_ufunc(function: Callable[[Floats], Floats], name: str, doc: str) -> Any:
    """Give a function a ufunc's calling convention. A true ufunc needs compiled code."""

    def call(x: Any, /, out: Any = None, *, where: Any = True, dtype: Any = None) -> Any:
        x = np.asarray(x)
        if x.dtype.kind not in "biuf":
            raise TypeError(f"{name} takes real numbers, not {x.dtype}")
        values = x.astype(np.float64).ravel()
        if x.dtype.char == "f" and function is w0:
            values[values == np.float32(-INVERSE_E)] = -INVERSE_E
        result = function(values).astype(dtype or ("f" if x.dtype.char == "f" else "d"))
        if out is None:
            return np.where(where, result.reshape(x.shape), np.nan)[()]
        out = out[0] if isinstance(out, tuple) else out
        np.copyto(out, result.reshape(x.shape), where=where)
        return out

    call.__name__ = call.__qualname__ = name
    call.__doc__ = doc
    return own_floating_point(call)


lambertw0 = _as_ufunc(w0, "lambertw0", ufunc_docs.LAMBERTW0)
wrightomega = _as_ufunc(omega, "wrightomega", ufunc_docs.WRIGHTOMEGA)
