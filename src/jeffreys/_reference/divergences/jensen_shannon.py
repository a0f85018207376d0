"""The reference for jensen_shannon.pxd."""

import numpy as np

from jeffreys._reference.divergences.kl import loss_terms
from jeffreys._reference.divergences.twin import Twin
from jeffreys._reference.formulas import log_or_zero
from jeffreys._utils.types import Floats


def terms(p: Floats, q: Floats) -> Floats:
    # In units of the larger value, so that p + q cannot overflow.
    high, low = np.maximum(p, q), np.minimum(p, q)
    ratio = low / high
    t = (high - low) / high / (1 + ratio)
    near = (1 + ratio) / 4 * (2 * t * np.arctanh(t) + np.log1p(-t * t))
    far = (np.log(2 / (1 + ratio)) + ratio * log_or_zero(2 * ratio / (1 + ratio))) / 2
    return np.where(p == q, 0.0, high * np.where(t < 0.6, near, far))


TWIN = Twin(terms, loss_terms)  # the sums give only KL's part of the loss
