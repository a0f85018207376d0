"""The reference for empty_bins.pxi."""

import numpy as np

from jeffreys._reference import formulas
from jeffreys._utils.types import Array, Floats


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
    least = shares.min(axis=1, where=occupied, initial=1)
    hidden = np.minimum(mean, np.maximum(least, formulas.TINY)[:, None])
    found = hidden.sum(axis=1, where=~occupied) * occupied.any(axis=1)
    if masses is not None:
        masses[:] = found
    return (
        float((found * counted).sum()),
        float(counted.sum()),
        float(found.max(where=counted > 0, initial=0)),
        float(least.min(where=counted > 0, initial=1)),
    )


def hidden_mass_of_stack(
    X: Array, weights: Floats | None, has_empty_bins: bool, means: Floats
) -> list[tuple[float, float, float, float]]:
    found, n = [], len(X) // len(means)
    for run, mean in enumerate(means):
        own = slice(run * n, (run + 1) * n)
        own_weights = None if weights is None else weights[own]
        add_shares(X[own], own_weights, mean)
        mean[:] = np.maximum(mean / (mean.sum() + 1e-300), 1e-300)
        found.append(hidden_mass(X[own], own_weights, mean, None))
    return found
