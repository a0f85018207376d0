"""The reference for jeffreys.pxd."""

import numpy as np

from jeffreys._reference.divergences.twin import Twin
from jeffreys._reference.formulas import log_or_zero, log_ratio
from jeffreys._utils.types import Floats


def terms(p: Floats, q: Floats) -> Floats:
    return np.where(p == q, 0.0, (p - q) * log_ratio(p, q))


def loss_terms(c: Floats, values: Floats, logs: Floats, weight: Floats) -> tuple[Floats, Floats]:
    return (weight * c - values) * log_or_zero(c) - c * logs, np.abs(c * logs) + weight * c


def mean_terms(x: Floats, logs: Floats, mean: Floats, mean_logs: Floats) -> Floats:
    return np.asarray((x - mean) * (logs - mean_logs) * np.log(2))


TWIN = Twin(terms, loss_terms, expands=True, bins_must_match=True, mean_terms=mean_terms)
