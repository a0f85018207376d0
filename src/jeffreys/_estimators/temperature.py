"""Probabilities from divergences: softmax(-J / temperature)."""

import math

import numpy as np
from scipy import optimize, special

from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.types import Array, Floats

LOG_RANGE = -7.0, 25.0  # of the mean gap between divergences, over the temperature
MAX_ROWS = 1e6  # that count toward certainty


@own_floating_point
def probabilities(divergences: Array, temperature: float) -> Array:
    gaps = _gaps(divergences.astype(np.float64))
    return np.asarray(special.softmax(-gaps / temperature, axis=1), divergences.dtype)


def _gaps(divergences: Floats) -> Floats:
    finite = np.minimum(divergences, np.finfo(float).max)
    return np.asarray(finite - finite.min(axis=1, keepdims=True))


def fitted_temperature(divergences: Floats, classes: Array, weights: Floats, rows: float) -> float:
    """Return the temperature that makes these rows' classes likeliest.

    As in Platt's scaling, 1 / (rows + 2) of each row is given to the other classes. Otherwise the
    temperature of classes that do not overlap would be 0.
    """
    gaps, shares, k = _gaps(divergences), weights / weights.sum(), divergences.shape[1]
    scale: float = float(shares @ (gaps / k).sum(axis=1))
    if not 0 < scale < math.inf:
        return 1.0
    gaps, doubt = gaps / scale, 1 / (min(rows, MAX_ROWS) + 2)
    own = float(shares @ gaps[np.arange(len(gaps)), classes])
    observed = (1 - doubt) * own + doubt * (k - own) / (k - 1)

    def excess(log: float) -> float:
        expected = (special.softmax(-math.exp(log) * gaps, axis=1) * gaps).sum(axis=1)
        return float(shares @ expected - observed)

    low, high = LOG_RANGE
    if excess(low) <= 0 or excess(high) >= 0:
        return scale * math.exp(-low if excess(low) <= 0 else -high)
    return scale * math.exp(-optimize.brentq(excess, low, high))
