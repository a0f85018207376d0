"""The reference for hellinger.pxd."""

import numpy as np

from jeffreys._reference.divergences.twin import Twin
from jeffreys._utils.types import Floats


def terms(p: Floats, q: Floats) -> Floats:
    high, low = np.maximum(p, q), np.minimum(p, q)
    return np.where(p == q, 0.0, high * ((high - low) / high / (1 + np.sqrt(low / high))) ** 2)


def loss_terms(c: Floats, values: Floats, roots: Floats, weight: Floats) -> tuple[Floats, Floats]:
    crossed = 2 * np.sqrt(c) * roots
    return weight * c - crossed, weight * c + crossed


def mean_terms(x: Floats, roots: Floats, mean: Floats, mean_roots: Floats) -> Floats:
    return np.square(roots - mean_roots)


TWIN = Twin(terms, loss_terms, partner=np.sqrt, mean_terms=mean_terms)
