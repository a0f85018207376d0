"""What the direct formulas share, and the preparation of rows."""

import numpy as np

from jeffreys._utils.encodings import as_histograms, holds_logits, log_shares
from jeffreys._utils.types import Array, Floats, Steps

TINY = np.finfo(np.float64).tiny


def as_floats(X: Array) -> Floats:
    return np.ascontiguousarray(as_histograms(X), np.float64)


def is_valid(x: Floats) -> bool:
    return bool(((x >= 0) & (x < np.inf)).all())


def log_or_zero(x: Floats) -> Floats:
    return np.log(np.where(x == 0, 1.0, x))


def log_ratio(p: Floats, q: Floats) -> Floats:
    excess = np.abs(p - q) / np.minimum(p, q)
    return np.where(excess < np.inf, np.copysign(np.log1p(excess), p - q), np.log(p) - np.log(q))


def ordered_sum(terms: Floats) -> Floats:
    """Sum the last axis so that the order of the bins cannot break a tie."""
    return np.asarray(np.sort(terms, axis=-1).sum(axis=-1))


def spread(x: Floats, totals: Floats, d: int, steps: Steps) -> Floats:
    """Smooth and normalize values that have their pseudocount, given their rows' totals.

    The background and the rows' own smoothing must have the shape of the values, or broadcast.
    """
    _, smoothing, normalize, background, row_smoothing, *_ = steps
    smooths = smoothing or row_smoothing is not None
    share = smoothing if row_smoothing is None else row_smoothing
    shape = d * background if background is not None and smooths else 1.0
    if normalize:
        return np.where(totals > 0, x / totals, shape / d) * (1 - share) + share / d * shape
    return x * (1 - share) + share * (totals / d) * shape if smooths else x


def prepared_with_logs(X: Array, steps: Steps) -> tuple[Floats, Floats]:
    """Return the prepared rows, and logs that stay finite where a share underflows."""
    raw = as_floats(X) + steps[0]
    shrink = np.where(raw.sum(axis=1, keepdims=True) < np.inf, 1.0, 2.0**-64)
    totals = (raw * shrink).sum(axis=1, keepdims=True)
    row_smoothing = None if steps[4] is None else steps[4][:, None]
    y = spread(raw * shrink, totals, X.shape[1], (*steps[:4], row_smoothing))
    smooths = steps[1] or row_smoothing is not None
    if not steps[2]:
        y = y / shrink if smooths else raw
    if holds_logits(X.dtype) and (y < TINY).any():
        return y, np.where(y < TINY, log_shares(X), np.log(y))
    if steps[2] and not smooths and (y < TINY).any():
        return y, np.where(y < TINY, np.log(raw) - np.log(totals) + np.log(shrink), np.log(y))
    return y, np.log(y)


def of_rows(steps: Steps, rows: slice | Array) -> Steps:
    """Return the steps of some of the rows."""
    return steps if steps[4] is None else (*steps[:4], steps[4][rows])


def prepared(X: Array, steps: Steps) -> Floats:
    return prepared_with_logs(X, steps)[0]
