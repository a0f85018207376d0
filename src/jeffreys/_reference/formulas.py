"""What the direct formulas share, and the preparation of rows."""

import numpy as np

from jeffreys._utils.floating import ignoring
from jeffreys._utils.types import Array, Floats, Steps

TINY = np.finfo(np.float64).tiny


@ignoring("all")
def as_floats(X: Array) -> Floats:
    return np.ascontiguousarray(X, np.float64)


def is_valid(x: Floats) -> bool:
    return bool(((x >= 0) & (x < np.inf)).all())


@ignoring("all")
def log_or_zero(x: Floats) -> Floats:
    return np.log(np.where(x == 0, 1.0, x))


@ignoring("all")
def log_ratio(p: Floats, q: Floats) -> Floats:
    excess = np.abs(p - q) / np.minimum(p, q)
    return np.where(excess < np.inf, np.copysign(np.log1p(excess), p - q), np.log(p) - np.log(q))


@ignoring("all")
def ordered_sum(terms: Floats) -> Floats:
    """Sum the last axis so that the order of the bins cannot break a tie."""
    return np.asarray(np.sort(terms, axis=-1).sum(axis=-1))


@ignoring("all")
def spread(x: Floats, totals: Floats, d: int, steps: Steps) -> Floats:
    """Smooth and normalise values that have their pseudocount, given their rows' totals.

    The background must be that of the values' own bins.
    """
    _, smoothing, normalize, background = steps
    shape = 1.0 if background is None or not smoothing else d * background
    if normalize:
        shares = np.where(totals > 0, x / totals, shape / d if smoothing else 0.0)
        return shares * (1 - smoothing) + smoothing / d * shape
    return x * (1 - smoothing) + smoothing * (totals / d) * shape if smoothing else x


@ignoring("all")
def prepared_with_logs(X: Array, steps: Steps) -> tuple[Floats, Floats]:
    """Return the prepared rows, and logs that stay finite where a share underflows."""
    raw = as_floats(X) + steps[0]
    shrink = np.where(raw.sum(axis=1, keepdims=True) < np.inf, 1.0, 2.0**-64)
    totals = (raw * shrink).sum(axis=1, keepdims=True)
    y = spread(raw * shrink, totals, X.shape[1], steps)
    if not steps[2]:
        y = y / shrink if steps[1] else raw
    elif not steps[1] and (y < TINY).any():
        return y, np.where(y < TINY, np.log(raw) - np.log(totals) + np.log(shrink), np.log(y))
    return y, np.log(y)


def prepared(X: Array, steps: Steps) -> Floats:
    return prepared_with_logs(X, steps)[0]
