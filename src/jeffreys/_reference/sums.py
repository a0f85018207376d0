"""The reference for sums.pyx. Most kinds of sums have modules of their own."""

import numpy as np
from scipy import sparse

from jeffreys._reference.cluster_sums import *
from jeffreys._reference.dense_sums import *
from jeffreys._reference.group_sums import *
from jeffreys._reference.mixture_sums import *
from jeffreys._reference.sparse_sums import *
from jeffreys._utils.types import Array, Floats

# These are the constants of annealing.pxi.
MIN_WEIGHT = 1e-3
MIN_LOG_MEMBERSHIP = -12


def order_by_share(
    starts: Array, bins: Array, shares: Floats, new_bins: Array, new_shares: Floats
) -> None:
    order = np.lexsort([shares, np.repeat(np.arange(len(starts) - 1), np.diff(starts))])
    new_bins[:] = bins[order]
    new_shares[:] = shares[order]


def anneal(
    starts: Array,
    bins: Array,
    shares: Floats,
    weights: Floats,
    left_out: Floats,
    batch: Array,
    beta: float,
    memberships: Floats,
    sums: Floats,
    totals: Floats,
    scores: Floats,
    changes: Floats | None,
) -> None:
    for place, i in enumerate(batch.tolist()):
        own_bins = bins[starts[i] : starts[i + 1]]
        p = shares[starts[i] : starts[i + 1]]
        own = left_out[i] * memberships[i]
        rest = np.maximum(totals - own, MIN_WEIGHT)
        means = ((sums[own_bins] - p[:, None] * own) / rest).clip(0, 1)
        scores[i] = p @ np.log1p(len(sums) * means)
        if changes is None:
            continue
        if beta == np.inf:
            new = np.arange(len(totals)) == scores[i].argmax()
        else:
            logs = beta * scores[i] + np.log(rest)
            new = np.exp(logs - logs.max()) * (logs - logs.max() >= MIN_LOG_MEMBERSHIP)
        changes[place] = weights[i] * (new / new.sum() - memberships[i])
        memberships[i] = new / new.sum()


def sparse_product(
    starts: Array, columns: Array, values: Floats, dense: Floats, out: Floats, adds: bool
) -> None:
    matrix = sparse.csr_array((values, columns, starts), shape=(len(out), len(dense)))
    product = np.asarray(matrix @ dense)
    out[:] = out + product if adds else product
