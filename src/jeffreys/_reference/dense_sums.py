"""The reference for dense_sums.pxi, dense_means.pxi, empty_bins.pxi and transpose.pxi."""

import math

import numpy as np

from jeffreys._reference import formulas
from jeffreys._reference.divergences import twin_named
from jeffreys._utils.floating import MIN_SAFE, SMALLEST
from jeffreys._utils.types import Array, Floats, Labels, Steps


def scan(
    X: Array, pseudocount: float, weights: Floats | None
) -> tuple[bool, int, float, float, float]:
    x = formulas.as_floats(X)
    totals = (x + pseudocount).sum(axis=1)
    minima = x.min(axis=1) + pseudocount
    counted = x if weights is None else x[weights > 0]
    return (
        formulas.is_valid(x),
        int(np.count_nonzero(counted == 0)),
        float(np.where(minima > 0, minima / totals, 0).min(initial=1, where=totals > 0)),
        float(totals.min(initial=np.inf)),
        float(totals.max(initial=0)),
    )


def prepare_dense(X: Array, steps: Steps, out: Floats) -> None:
    out[:] = formulas.prepared(X, steps)


def in_row_major_order(X: Array) -> Array:
    return np.array(X, order="C")


def group_sums(values: Floats, starts: Array) -> Floats:
    """Sum runs of rows. Along the last axis NumPy adds pairwise, which keeps the digits."""
    filled = starts[1:] > starts[:-1]
    sums = np.zeros((len(filled), values.shape[1]))
    sums[filled] = np.add.reduceat(np.ascontiguousarray(values.T), starts[:-1][filled], axis=1).T
    return sums


def write_weights(w: Floats, starts: Array, out: Floats) -> None:
    """Write the weight of each run of rows, and what its rounding dropped."""
    out[:, 0] = group_sums(w[:, None], starts)[:, 0]
    out[:, 1] = 0
    if (w != 1).any():
        for j in np.flatnonzero(np.diff(starts) > 1):
            out[j, 1] = math.fsum([-out[j, 0], *w[starts[j] : starts[j + 1]].tolist()])


def dense_means(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    order: Labels | None,
    starts: Array | None,
    a: Floats,
    m: Floats,
    group_weights: Floats | None,
    roots: bool,
) -> int:
    w = np.ones(len(X)) if weights is None else weights
    if order is not None:
        X = X[order]
        w = w[order]
        steps = formulas.of_rows(steps, order)
    if starts is None:
        starts = np.arange(len(a) + 1) * (len(X) // len(a))
    y, logs = formulas.prepared_with_logs(X, steps)
    x = formulas.as_floats(X)
    needs_counts = steps[2] and not steps[0]
    if not formulas.is_valid(x) or (needs_counts and not x[w > 0].any(axis=1).all()):
        return 2
    y[w == 0] = 0
    logs[w == 0] = 0
    totals = group_sums(w[:, None], starts)
    shares = np.fmax(w[:, None] / np.repeat(totals, np.diff(starts), axis=0), SMALLEST)
    shares[w == 0] = 0
    parts = np.where((logs > -np.inf) & (shares > 0), np.maximum(shares * y, SMALLEST), 0)
    a[:] = np.minimum(group_sums(parts, starts), np.finfo(float).max)
    m[:] = group_sums(shares * (np.sqrt(y) if roots else logs), starts)
    if group_weights is not None:
        write_weights(w, starts, group_weights)
    return int(np.isinf(m).any())


def divergences_to(
    X: Array, steps: Steps, centers: Floats, labels: Labels, metric: str, out: Floats
) -> None:
    out[:] = twin_named(metric).divergence(formulas.prepared(X, steps), centers[labels])


def _counted(X: Array, weights: Floats | None) -> tuple[Array, Floats, Floats]:
    """Return where the rows have counts, their shares, and their weights (0 with no counts)."""
    occupied = formulas.as_floats(X) > 0
    has_counts = np.asarray(occupied.any(axis=1))
    shares = formulas.prepared(X, (0.0, 0.0, True, None, None))
    return occupied, shares, np.where(has_counts, 1.0 if weights is None else weights, 0.0)


def add_shares(X: Array, weights: Floats | None, out: Floats) -> None:
    _, shares, counted = _counted(X, weights)
    out[:] = (shares * counted[:, None]).sum(axis=0)


def hidden_mass(
    X: Array, weights: Floats | None, mean: Floats, masses: Floats | None
) -> tuple[float, float, float, float]:
    occupied, shares, counted = _counted(X, weights)
    minima = shares.min(axis=1, where=occupied, initial=1)
    hidden = np.minimum(mean, np.maximum(minima, formulas.TINY)[:, None])
    found = hidden.sum(axis=1, where=~occupied) * occupied.any(axis=1)
    if masses is not None:
        masses[:] = found
    return (
        float((found * counted).sum()),
        float(counted.sum()),
        float(found.max(where=counted > 0, initial=0)),
        float(minima.min(where=counted > 0, initial=1)),
    )


def hidden_mass_of_stack(
    X: Array, weights: Floats | None, has_empty_bins: bool, means: Floats
) -> list[tuple[float, float, float, float]]:
    found = []
    n = len(X) // len(means)
    for run, mean in enumerate(means):
        own = slice(run * n, (run + 1) * n)
        own_weights = None if weights is None else weights[own]
        add_shares(X[own], own_weights, mean)
        mean[:] = np.maximum(mean / (mean.sum() + MIN_SAFE), MIN_SAFE)
        found.append(hidden_mass(X[own], own_weights, mean, None))
    return found
