"""A NumPy twin of each divergence's .pxd, and the table that finds them by name."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jeffreys._reference.formulas import log_or_zero, log_ratio, ordered_sum
from jeffreys._utils.floating import SMALLEST
from jeffreys._utils.types import Floats


class Twin(NamedTuple):
    # Both work bin by bin, as `term` and `loss_term` of dispatch.pxd. The second adds the sizes.
    terms: Callable[[Floats, Floats], Floats]
    loss_terms: Callable[[Floats, Floats, Floats, Floats], tuple[Floats, Floats]] | None = None
    expands: bool = False  # as x . log x + c . log c - x . log c - c . log x; else pairs are direct
    bins_must_match: bool = False
    # What a packed row holds beside its values. If a node's center is the mean of both, the terms
    # to it from (values, that, mean values, mean of that); or else it is the mean of the values.
    partner: Callable[[Floats], Floats] = np.log2
    mean_terms: Callable[[Floats, Floats, Floats, Floats], Floats] | None = None
    # The centroid from the means of the values and of their partners, unless it takes a solver.
    centroid: Callable[[Floats, Floats], Floats] | None = None

    def divergence(self, p: Floats, q: Floats) -> Floats:
        return ordered_sum(self.terms(p, q))


def _jeffreys_terms(p: Floats, q: Floats) -> Floats:
    return np.where(p == q, 0.0, (p - q) * log_ratio(p, q))


def _jeffreys_loss_terms(
    c: Floats, values: Floats, logs: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    return (weight * c - values) * log_or_zero(c) - c * logs, np.abs(c * logs) + weight * c


def _jeffreys_mean_terms(x: Floats, logs: Floats, mean: Floats, mean_logs: Floats) -> Floats:
    return np.asarray((x - mean) * (logs - mean_logs) * np.log(2))


JEFFREYS = Twin(
    _jeffreys_terms,
    _jeffreys_loss_terms,
    expands=True,
    bins_must_match=True,
    mean_terms=_jeffreys_mean_terms,
)


def _kl_terms(p: Floats, q: Floats) -> Floats:
    # With u = (q - p) / p, a term is p (u - log(1 + u)); near u = 0, that is its Taylor series.
    u = (q - p) / p
    series = (q - p) * u * np.polyval([1 / n for n in range(26, 1, -1)], -u)
    terms = np.where(np.abs(u) < 0.2, series, p * (log_ratio(p, q) - 1) + q)
    return np.where(p == 0, q, terms)


def _kl_loss_terms(
    c: Floats, values: Floats, logs: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    crossed = np.where(values > 0, values * np.log(c), 0)
    return weight * c - values - crossed, np.where(c > 0, np.abs(crossed), 0) + weight * c


KL = Twin(_kl_terms, _kl_loss_terms, centroid=lambda means, _: np.maximum(means, SMALLEST))


def _jensen_shannon_terms(p: Floats, q: Floats) -> Floats:
    # In units of the larger value, so that p + q cannot overflow.
    high = np.maximum(p, q)
    low = np.minimum(p, q)
    ratio = low / high
    t = (high - low) / high / (1 + ratio)
    near = (1 + ratio) / 4 * (2 * t * np.arctanh(t) + np.log1p(-t * t))
    far = (np.log(2 / (1 + ratio)) + ratio * log_or_zero(2 * ratio / (1 + ratio))) / 2
    return np.where(p == q, 0.0, high * np.where(t < 0.6, near, far))


JENSEN_SHANNON = Twin(_jensen_shannon_terms)


def _hellinger_terms(p: Floats, q: Floats) -> Floats:
    high = np.maximum(p, q)
    low = np.minimum(p, q)
    return np.where(p == q, 0.0, high * ((high - low) / high / (1 + np.sqrt(low / high))) ** 2)


def _hellinger_loss_terms(
    c: Floats, values: Floats, roots: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    crossed = 2 * np.sqrt(c) * roots
    return weight * c - crossed, weight * c + crossed


def _hellinger_mean_terms(x: Floats, roots: Floats, mean: Floats, mean_roots: Floats) -> Floats:
    return np.square(roots - mean_roots)


def _hellinger_centroid(counts: Floats, mean_roots: Floats) -> Floats:
    squares = mean_roots**2
    return np.asarray(squares / np.maximum(squares.sum(axis=1, keepdims=True), SMALLEST))


HELLINGER = Twin(
    _hellinger_terms,
    _hellinger_loss_terms,
    partner=np.sqrt,
    mean_terms=_hellinger_mean_terms,
    centroid=_hellinger_centroid,
)


def _chi_squared_terms(p: Floats, q: Floats) -> Floats:
    high = np.maximum(p, q)
    low = np.minimum(p, q)
    return np.where(p == q, 0.0, (high - low) * ((high - low) / high / (1 + low / high)))


CHI_SQUARED = Twin(_chi_squared_terms)


TWINS = {
    "jeffreys": JEFFREYS,
    "kl": KL,
    "jensen-shannon": JENSEN_SHANNON,
    "hellinger": HELLINGER,
    "chi-squared": CHI_SQUARED,
}


def twin_named(metric: str) -> Twin:
    if metric not in TWINS:
        raise ValueError(f"the kernels have no divergence named {metric!r}")
    return TWINS[metric]
