"""Chernoff information: the largest -log Z(t), where Z(t) is the sum of p^t q^(1 - t).

docs/internals/mathematics.md says how it keeps its digits for nearly equal rows.
"""

import math

import numpy as np

from jeffreys._data import RowBlock
from jeffreys._utils.floating import LARGEST, MIN_SAFE
from jeffreys._utils.types import Array, Floats

TOLERANCE = 1e-10  # of t. The value is at its peak, so its error is about the square of this
MAX_STEPS = 100  # more than bisection alone would take twice over
NEAR = 0.5  # below this value, -log Z would lose digits, so it comes from 1 - Z
# Below this, exp(x) - 1 - x would lose over a digit, and these terms of its series are exact.
MAX_SERIES = 0.25
EXP_SERIES = [1 / math.factorial(n) for n in range(13, 1, -1)]


def chernoff_informations(left: RowBlock, right: RowBlock) -> Floats:
    """Return the information between each pair of rows, which have counts."""
    p, log_p = _scaled(left)
    q, log_q = _scaled(right)
    gaps = _gaps_of_shares(p, q)
    p = p / p.sum(axis=1, keepdims=True)
    q = q / q.sum(axis=1, keepdims=True)
    shared = np.isfinite(log_p + log_q)
    ratios = np.where(np.abs(gaps) < np.minimum(p, q) - MIN_SAFE, np.log1p(gaps / q), log_p - log_q)
    ratios[~shared] = 0
    log_q[~shared] = -np.inf

    t = _best_exponents(log_q, ratios)
    terms, log_scale = _terms(log_q, ratios, t)
    values = np.asarray(-log_scale - np.log(terms.sum(axis=1)))
    near = values < NEAR
    rows = p[near], q[near], ratios[near], shared[near]
    # Where the rows differ in their last digits, rounding hides the slope that led to t.
    deficits = np.fmax(_deficits(*rows, t[near]), _deficits(*rows, _peaks_of_parabolas(*rows)))
    values[near] = -np.log1p(-deficits)
    return values


def _scaled(rows: RowBlock) -> tuple[Floats, Floats]:
    """Return the rows over a power of 2, which rounds nothing, and the logs of their shares."""
    steps = rows.preprocessing
    if not steps.smoothing:  # which rounds anyway, and gives a row with no counts its shares
        rows = rows.with_preprocessing(steps._replace(normalize=False))
    values = rows.prepared()
    fractions, powers = np.frexp(values)
    powers = powers - np.frexp(values.max(axis=1, keepdims=True))[1]
    scaled = np.ldexp(fractions, powers)
    logs = np.log(fractions / scaled.sum(axis=1, keepdims=True)) + powers * math.log(2)
    lost = rows.lost_logs()
    return scaled, logs if lost is None else logs - lost


def _gaps_of_shares(p: Floats, q: Floats) -> Floats:
    """Return p / sum(p) - q / sum(q), without the rounding of either side."""
    p_total = p.sum(axis=1, keepdims=True)
    q_total = q.sum(axis=1, keepdims=True)
    factor = p_total / q_total
    # Dekker's product: halves of the digits multiply exactly, and give what rounding has dropped.
    q_high, q_low = _halves(q)
    high, low = _halves(factor)
    product = factor * q
    dropped = ((high * q_high - product) + high * q_low + low * q_high) + low * q_low
    gaps = (p - product) - dropped
    # The factor is itself rounded, so the gaps do not yet add up to 0.
    gaps -= q * (gaps.sum(axis=1, keepdims=True) / q_total)
    # If one bin holds nearly all, its gap is smaller than that correction's own rounding.
    largest = np.arange(len(q)), q.argmax(axis=1)
    gaps[largest] = 0
    gaps[largest] = -gaps.sum(axis=1)
    return np.asarray(gaps / p_total)


def _halves(x: Floats) -> tuple[Floats, Floats]:
    spread = x * (2**27 + 1)
    high = spread - (spread - x)
    return high, x - high


def _best_exponents(log_q: Floats, ratios: Floats) -> Floats:
    """Return the t (n, 1) at which log Z, a convex function, is least.

    This is Newton's method. It bisects where a step leaves the bracket, or fails to halve.
    """
    t = np.full(len(ratios), 0.5)
    # The bracket starts just outside [0, 1], so that each end can be tried once.
    low = np.full(len(t), -TOLERANCE)
    high = np.full(len(t), 1 + TOLERANCE)
    last_step = np.full(len(t), np.inf)
    rows = np.flatnonzero(ratios.any(axis=1))
    for _ in range(MAX_STEPS):
        if not len(rows):
            break
        now = t[rows]
        slope, curvature = _derivatives(log_q[rows], ratios[rows], now)
        low[rows] = np.where(slope < 0, now, low[rows])
        high[rows] = np.where(slope > 0, now, high[rows])
        newton = np.clip(now - slope / curvature, 0, 1)
        step = np.abs(newton - now)
        inside = (low[rows] < newton) & (newton < high[rows])
        accepted = (step < TOLERANCE) | (inside & (step <= last_step[rows] / 2))
        t[rows] = np.where(accepted, newton, np.clip((low[rows] + high[rows]) / 2, 0, 1))
        last_step[rows] = np.where(accepted, step, np.inf)
        rows = rows[np.abs(t[rows] - now) >= TOLERANCE]
    return t[:, None]


def _terms(log_q: Floats, ratios: Floats, t: Floats) -> tuple[Floats, Floats]:
    """Return the terms of Z over the largest of them, and the log of that one."""
    logs = log_q + t * ratios
    largest = logs.max(axis=1, initial=-LARGEST)  # which is finite even if no bin is shared
    return np.exp(logs - largest[:, None]), largest


def _derivatives(log_q: Floats, ratios: Floats, t: Floats) -> tuple[Floats, Floats]:
    """Those of log Z are the mean and the variance of the log ratios, weighted by Z's terms."""
    weights = _terms(log_q, ratios, t[:, None])[0]
    totals = weights.sum(axis=1)
    means = np.vecdot(weights, ratios) / totals
    return means, np.vecdot(weights, np.square(ratios - means[:, None])) / totals


def _peaks_of_parabolas(p: Floats, q: Floats, ratios: Floats, shared: Array) -> Floats:
    """Return the best t (n, 1) if the log ratios are tiny, so that 1 - Z is a parabola."""
    unshared = np.sum(p - q, axis=1, where=~shared)
    return np.asarray(np.clip(0.5 + unshared / np.vecdot(q * ratios, ratios), 0, 1)[:, None])


def _deficits(p: Floats, q: Floats, ratios: Floats, shared: Array, t: Floats) -> Floats:
    """Return 1 - Z(t) as the sum of t p + (1 - t) q - p^t q^(1 - t), which is never negative."""
    # In units of the larger value, the smaller is exp(x), and has the exponent `share`.
    x = -np.abs(ratios)
    share = np.where(ratios < 0, t, 1 - t)
    series = share * x * x * (np.polyval(EXP_SERIES, x) - share * np.polyval(EXP_SERIES, share * x))
    terms = np.where(x > -MAX_SERIES, series, share * np.expm1(x) - np.expm1(share * x))
    return np.asarray(np.where(shared, np.maximum(p, q) * terms, t * p + (1 - t) * q).sum(axis=1))
