"""The reference for _kernels.pyx. Each solver works on all its groups at once."""

from collections.abc import Callable

import numpy as np

from jeffreys._reference import formulas
from jeffreys._reference.divergences import twin_named
from jeffreys._reference.lambert import lambertw0 as lambertw0
from jeffreys._reference.lambert import omega
from jeffreys._reference.lambert import wrightomega as wrightomega
from jeffreys._utils.arrays import MIN_SAFE
from jeffreys._utils.types import Array, Floats

POSITIVE, HALLEY, FIXED_POINT, BISECTION, NORMALIZED, VELDHUIS, FISHER_RAO = range(7)
GAUSS_BREGMAN, ONE_STEP = 7, 8
MAX_STEPS = 200


def divergences(P: Array, Q: Array, metric: str, out: Floats) -> bool:
    p, q = formulas.as_floats(P), formulas.as_floats(Q)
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
    value, n_iter, moving = start, np.zeros(len(start), int), np.ones(len(start), bool)
    while moving.any() and n_iter.max() < MAX_STEPS:
        new = np.where(moving[:, None], step(value), value)
        n_iter += moving
        value, moving = new, np.abs(new - value)[:, 0] > tol
    return value, n_iter


def _multiplier(a: Floats, log_g: Floats, method: int) -> tuple[Floats, Array]:
    def halley(multiplier: Floats) -> Floats:
        c, w = _center(a, log_g, multiplier)
        s = _total(c)
        f, slope = np.log(s), -_total(c / (1 + w)) / s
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
    n_iter, moving = np.zeros(len(a), int), np.ones((len(a), 1), bool)
    while moving.any() and n_iter.max() < MAX_STEPS:
        g = np.exp(log_g)
        n_iter += moving[:, 0]
        apart = (np.abs(a - g) > 1e-9 * np.maximum(a, 1e-290)).any(axis=1, keepdims=True)
        a, log_g = np.where(moving, (a + g) / 2, a), _normalized_logs((np.log(a) + log_g) / 2)
        moving &= apart
    return a, n_iter


def solve(a: Floats, m: Floats, method: int, out: Floats, report: Floats | None) -> None:
    multiplier, n_iter = np.full((len(a), 1), np.nan), np.zeros(len(a), int)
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
        c = _center(a, log_g, _minus_kl(out, log_g))[0]
    else:
        multiplier, n_iter = _multiplier(a, log_g, method)
        c = _center(a, log_g, multiplier)[0]
    out[:] = np.minimum(c, np.finfo(float).max) if method == POSITIVE else c / _total(c)
    if report is not None:
        report[:] = np.column_stack([n_iter, n_iter < MAX_STEPS, multiplier])
