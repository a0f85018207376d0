"""The reference for sums.pyx. Dense, sparse and clusters' sums have modules of their own."""

import numpy as np
from scipy import sparse

from jeffreys._reference import formulas
from jeffreys._reference.cluster_sums import *
from jeffreys._reference.dense_sums import *
from jeffreys._reference.sparse_sums import *
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels, PreparedCsr, Steps

# These are the constants of mixture_sums.pxi and annealing.pxi.
MIN_CENTER = 2.0**-1019
FLAT = 1e-30
MAX_STEPS = 200
MIN_WEIGHT = 1e-3
MIN_LOG_MEMBERSHIP = -12

TEMPORARY_VALUES = 2**18  # in the rows that are prepared at a time, to bound the memory


def add_dense_mixtures(
    X: Array,
    steps: Steps,
    shares: Floats,
    labels: Labels,
    centers: Floats,
    sums: Floats,
    mixed: Floats,
) -> None:
    used = np.flatnonzero(shares)
    bins = np.arange(X.shape[1])
    for first, last in cut(len(used), TEMPORARY_VALUES / len(bins)):
        rows = used[first:last]
        y = formulas.prepared(X[rows], formulas.of_rows(steps, rows))
        w = shares[rows, None]
        c = np.maximum(centers[labels[rows]], MIN_CENTER)
        gains = w * np.log1p(y / c)
        _add(sums, labels[rows, None], bins, gains, w * (y / (y + c)))
        mixed += np.bincount(labels[rows], ((y + c) * gains).sum(axis=1), len(mixed))


def add_stored_mixtures(
    csr: PreparedCsr, shares: Floats, labels: Labels, centers: Floats, sums: Floats, mixed: Floats
) -> None:
    row = np.repeat(np.arange(len(shares)), np.diff(csr.starts))
    at = np.flatnonzero(shares[row])
    row = row[at]
    bins = csr.bins[csr.starts[0] + at]
    y = csr.values[csr.starts[0] + at]
    floor = csr.summaries[row, 0] * (1 if csr.background is None else csr.background[bins])
    c = np.maximum(centers[labels[row], bins], MIN_CENTER)
    w = shares[row]
    gains = np.log1p((y - floor) / (c + floor))
    slopes = y / (y + c) - floor / (floor + c)
    _add(sums, labels[row], bins, w * gains, w * slopes)
    terms = (y + c) * np.log1p(y / c) - (floor + c) * np.log1p(floor / c)
    mixed += np.bincount(labels[row], w * terms, len(mixed))


def mixture_step(sums: Floats, centers: Floats, changes: Floats, safe: bool) -> None:
    moving = changes != 0
    flat = sums[moving, 2] < FLAT
    G = sums[moving, 0] + sums[moving, 1]
    S = np.where(flat, 1, sums[moving, 2])
    c = np.where(flat, 0, np.maximum(centers[moving], MIN_CENTER))
    multiplier = np.maximum((G + S * np.log(c)).max(axis=1), (c * G / S).sum(1) / (c / S).sum(1))
    for _ in range(MAX_STEPS):
        t = (G - multiplier[:, None]) / S
        slow = (t < 0) & safe
        new = c * np.where(slow, 1 / (1 - t), np.exp(t))
        runs = np.where(slow, S * (1 - t), S)
        total = new.sum(axis=1)
        after = multiplier + total * np.log(total) / (new / runs).sum(axis=1)
        if not (after > multiplier).any():
            break
        multiplier = np.maximum(after, multiplier)
    centers[moving] = new = new / total[:, None]
    changes[moving] = np.abs(np.maximum(new, MIN_CENTER) / np.maximum(c, MIN_CENTER) - 1).max(
        axis=1
    )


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


def _add(sums: Floats, labels: Array, bins: Array, gains: Floats, slopes: Floats) -> None:
    places = np.ravel(labels.astype(np.int64) * sums.shape[2] + bins)
    order = places.argsort(kind="stable")
    used, starts = np.unique(places[order], return_index=True)
    groups, bins = np.divmod(used, sums.shape[2])
    for kind, terms in (0, gains), (2, slopes):
        sums[groups, kind, bins] += np.add.reduceat(terms.ravel()[order], starts)  # pairwise
