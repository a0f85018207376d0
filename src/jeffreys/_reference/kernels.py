"""The reference for _kernels.pyx. Each solver works on all its groups at once.

Lambert W0 and Wright omega are SciPy's, with Newton steps to reach the last digits.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from jeffreys._reference import formulas
from jeffreys._reference.divergences import twin_named
from jeffreys._utils import ufunc_docs
from jeffreys._utils.floating import MIN_SAFE, own_floating_point
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats

# 1/e in two parts.
INVERSE_E, INVERSE_E_REST = 0.36787944117144233, -1.2428753672788363e-17
# With v = 1 + w, (e x + 1) / v^2 is this series in v.
BRANCH_SERIES = [(n - 1) / math.factorial(n) for n in range(20, 1, -1)]
# The numbers of the methods, and their limit on steps, as in the kernels.
POSITIVE, HALLEY, FIXED_POINT, BISECTION, NORMALIZED, VELDHUIS, FISHER_RAO = range(7)
GAUSS_BREGMAN, ONE_STEP = 7, 8
MAX_STEPS = 200
SOLVED_BINS = 2**15  # at a time, so that the temporary arrays stay in the cache


def _near_branch_point(x: Floats) -> Floats:
    gap = np.maximum((x + INVERSE_E) + INVERSE_E_REST, 1e-40) * math.e
    v = np.sqrt(2 * gap)
    step = np.zeros_like(x)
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


def divergences(P: Array, Q: Array, metric: str, out: Floats) -> bool:
    p = formulas.as_floats(P)
    q = formulas.as_floats(Q)
    out[:] = twin_named(metric).divergence(p, q)
    return formulas.is_valid(p) and formulas.is_valid(q)


def _total(x: Floats) -> Floats:
    return np.asarray(x.sum(axis=1, keepdims=True))


def _normalized_logs(m: Floats) -> Floats:
    shifted = m - m.max(axis=1, keepdims=True)
    return np.asarray(shifted - np.log(_total(np.exp(shifted))))


def _center(a: Floats, log_g: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
    """Return c = a / omega = G exp(omega - 1 - lambda), and omega."""
    w = omega(np.where(a > 1e-318, 1 + multiplier + (np.log(a) - log_g), 1.0))
    return np.where((a > MIN_SAFE) & (w > 1e-40), a / w, np.exp(log_g + (w - 1 - multiplier))), w


def _minus_kl(c: Floats, log_g: Floats) -> Floats:
    terms = np.where(c > 0, c * (np.log(c) - log_g), 0.0)
    return np.clip(-(_total(terms) + 1 - _total(c)), -1, 0)


def _iterate(step: Callable[[Floats], Floats], start: Floats, tol: float) -> tuple[Floats, Array]:
    value = start
    n_iter = np.zeros(len(start), int)
    moving = np.ones(len(start), bool)
    while moving.any() and n_iter.max() < MAX_STEPS:
        new = np.where(moving[:, None], step(value), value)
        n_iter += moving
        value, moving = new, np.abs(new - value)[:, 0] > tol
    return value, n_iter


def _multiplier(a: Floats, log_g: Floats, method: int) -> tuple[Floats, Array]:
    def halley(multiplier: Floats) -> Floats:
        c, w = _center(a, log_g, multiplier)
        s = _total(c)
        f = np.log(s)
        slope = -_total(c / (1 + w)) / s
        curvature = _total(c * (1 + 2 * w) / (1 + w) ** 3) / s - slope**2
        change = f * slope / np.maximum(slope**2 - f * curvature / 2, slope**2 / 4)
        return np.clip(multiplier - change, -1, 0)

    def fixed_point(multiplier: Floats) -> Floats:
        return _minus_kl(_center(a, log_g, multiplier)[0], log_g)

    zero = np.zeros((len(a), 1))
    if method == HALLEY:
        return _iterate(halley, zero, 1e-6)
    if method == FIXED_POINT:
        return _iterate(fixed_point, _minus_kl(a, log_g), 1e-14)
    low = zero - 1
    for bit in range(1, 53):
        low += np.where(_total(_center(a, log_g, low + 2.0**-bit)[0]) > 1, 2.0**-bit, 0)
    return low, np.full(len(a), 52)


def _gauss_bregman(a: Floats, log_g: Floats) -> tuple[Floats, Array]:
    n_iter = np.zeros(len(a), int)
    moving = np.ones((len(a), 1), bool)
    while moving.any() and n_iter.max() < MAX_STEPS:
        g = np.exp(log_g)
        n_iter += moving[:, 0]
        apart = (np.abs(a - g) > 1e-9 * np.maximum(a, 1e-290)).any(axis=1, keepdims=True)
        a, log_g = np.where(moving, (a + g) / 2, a), _normalized_logs((np.log(a) + log_g) / 2)
        moving &= apart
    return a, n_iter


def solve(a: Floats, m: Floats, method: int, out: Floats, report: Floats | None) -> None:
    has_rows = ~np.isnan(a[:, 0])
    out[~has_rows] = np.nan
    numbers = np.flatnonzero(has_rows)
    for first, last in cut(len(numbers), SOLVED_BINS / a.shape[1]):
        some = numbers[first:last]
        out[some], facts = _solved(a[some], m[some], method, out[some])
        if report is not None:
            report[some] = facts


def _solved(a: Floats, m: Floats, method: int, start: Floats) -> tuple[Floats, Floats]:
    multiplier = np.full((len(a), 1), np.nan)
    n_iter = np.zeros(len(a), int)
    log_g = _normalized_logs(m)
    if method in (POSITIVE, NORMALIZED):
        c = _center(a, m, np.zeros((len(a), 1)))[0]
    elif method == VELDHUIS:
        c = a + np.exp(log_g)
    elif method == FISHER_RAO:
        c = (np.sqrt(a) + np.exp(log_g / 2)) ** 2
    elif method == GAUSS_BREGMAN:
        c, n_iter = _gauss_bregman(a, log_g)
    elif method == ONE_STEP:
        c = _center(a, log_g, _minus_kl(start, log_g))[0]
    else:
        multiplier, n_iter = _multiplier(a, log_g, method)
        c = _center(a, log_g, multiplier)[0]
    c = np.minimum(c, np.finfo(float).max) if method == POSITIVE else c / _total(c)
    return c, np.column_stack([n_iter, n_iter < MAX_STEPS, multiplier])


exports = None  # only compiled modules need to be handed each other's functions
