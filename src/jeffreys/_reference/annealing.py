"""The reference for annealing.pxi. It takes a log for every bin, so their order is free."""

import numpy as np

from jeffreys._utils.types import Array, Floats

MIN_WEIGHT, MIN_LOG_MEMBERSHIP = 1e-3, -12


def order_by_share(
    starts: Array, bins: Array, shares: Floats, new_bins: Array, new_shares: Floats
) -> None:
    order = np.lexsort([shares, np.repeat(np.arange(len(starts) - 1), np.diff(starts))])
    new_bins[:], new_shares[:] = bins[order], shares[order]


def anneal(
    starts: Array,
    bins: Array,
    shares: Floats,
    weights: Floats,
    left_out: Floats,
    order: Array,
    beta: float,
    memberships: Floats,
    sums: Floats,
    totals: Floats,
    scores: Floats,
) -> None:
    for i in order.tolist():
        own_bins, p = bins[starts[i] : starts[i + 1]], shares[starts[i] : starts[i + 1]]
        own = left_out[i] * memberships[i]
        rest = np.maximum(totals - own, MIN_WEIGHT)
        means = ((sums[own_bins] - p[:, None] * own) / rest).clip(0, 1)
        scores[i] = p @ np.log1p(len(sums) * means)
        if beta == 0:
            continue
        if beta == np.inf:
            new = np.arange(len(totals)) == scores[i].argmax()
        else:
            logs = beta * scores[i] + np.log(rest)
            new = np.exp(logs - logs.max()) * (logs - logs.max() >= MIN_LOG_MEMBERSHIP)
        change = weights[i] * (new / new.sum() - memberships[i])
        memberships[i] = new / new.sum()
        sums[own_bins] += p[:, None] * change
        totals += change
