"""The reference for group_sums.pxi. `absorb` has none: the general route serves."""

from typing import Any

import numpy as np

from jeffreys._utils.floating import SMALLEST
from jeffreys._utils.types import Array, Floats


def sums_of_means(a: Floats, m: Floats, weights: Floats, sums: Any) -> None:
    mantissa, exponent = np.frexp(weights[:, :1])
    # Underflow must not make a bin look empty in every row.
    values = np.where(a > 0, np.maximum(a * mantissa, SMALLEST), 0)
    sums.high[:] = np.hstack([values, m * mantissa, mantissa])
    sums.low[:, :-1] = 0
    sums.low[:, -1:] = np.ldexp(weights[:, 1:], -exponent)
    sums.exponent[:] = exponent


def means_of_sums(sums: Any, slots: Array, a: Floats, m: Floats) -> None:
    d = a.shape[1]
    totals = sums.high[slots] + sums.low[slots]
    means = totals / np.where(totals[:, -1:] > 0, totals[:, -1:], np.nan)
    a[:] = np.minimum(means[:, :d], np.finfo(float).max)
    m[:] = means[:, d : 2 * d]
    if totals.shape[1] > 2 * d + 1:
        m[sums.high[slots, 2 * d : -1] > 0] = -np.inf


def add_sums(sums: Any, slots: Array, other: Any, d: int) -> None:
    used = other.high[:, -1] != 0
    slots = slots[used]
    left = sums.high[slots]
    right = other.high[used]
    right_exponent = other.exponent[used]
    left_exponent = np.where(left[:, -1:] != 0, sums.exponent[slots], right_exponent)
    occupied = (left[:, :d] > 0) & (right[:, :d] >= 0) | (right[:, :d] > 0)

    # Bring both sides to one exponent, at which their joint weight is still below 1.
    exponent = np.maximum(left_exponent, right_exponent)
    weight = _scaled(left[:, -1:], left_exponent - exponent)
    weight += _scaled(right[:, -1:], right_exponent - exponent)
    exponent += weight >= 1
    left = _scaled(left, left_exponent - exponent)
    right = _scaled(right, right_exponent - exponent)
    low = _scaled(sums.low[slots], left_exponent - exponent)
    low += _scaled(other.low[used], right_exponent - exponent)

    # This is Neumaier's form of the rounding error, which starts from the larger term.
    high = left + right
    low += np.where(np.abs(left) >= np.abs(right), (left - high) + right, (right - high) + left)
    low[np.isinf(high)] = 0
    high[:, :d][occupied & (high[:, :d] == 0)] = SMALLEST
    sums.high[slots] = high
    sums.low[slots] = low
    sums.exponent[slots] = exponent


def _scaled(values: Floats, exponent: Array) -> Floats:
    return np.ldexp(values, exponent.clip(np.iinfo(np.intc).min).astype(np.intc))
