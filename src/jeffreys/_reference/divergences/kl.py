"""The reference for kl.pxd."""

import numpy as np

from jeffreys._reference.divergences.twin import Twin
from jeffreys._reference.formulas import log_ratio
from jeffreys._utils.types import Floats


def terms(p: Floats, q: Floats) -> Floats:
    # With u = (q - p) / p, a term is p (u - log(1 + u)); near u = 0, that is its Taylor series.
    u = (q - p) / p
    series = (q - p) * u * np.polyval([1 / n for n in range(26, 1, -1)], -u)
    terms = np.where(np.abs(u) < 0.2, series, p * (log_ratio(p, q) - 1) + q)
    return np.where(p == 0, q, terms)


def loss_terms(c: Floats, values: Floats, logs: Floats, weight: Floats) -> tuple[Floats, Floats]:
    crossed = np.where(values > 0, values * np.log(c), 0)
    return weight * c - values - crossed, np.where(c > 0, np.abs(crossed), 0) + weight * c


TWIN = Twin(terms, loss_terms)
