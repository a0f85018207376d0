"""The reference for mixture_sums.pxi and the two steps that it includes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jeffreys._reference import formulas
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels, PreparedCsr, Steps

__all__ = ["add_dense_mixtures", "add_stored_mixtures", "mixture_step"]

# These are the kernels' constants.
MIN_CENTER = 2.0**-1019
FLAT = 1e-30
MAX_STEPS = 200
TAKEN_BACK = 1 - 2.0**-36
LEAST_SCALE = 1e-6

TEMPORARY_VALUES = 2**18  # in the rows that are prepared at a time, to bound the memory


class Stepper(NamedTuple):
    # From (y, floor, c): what y adds to G, S and `mixed` beyond what the floor does.
    parts: Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]
    # From (G, S, centers, safe): the next centers, and the relative change of each bin.
    step: Callable[[Floats, Floats, Floats, bool], tuple[Floats, Floats]]


def _log_parts(y: Floats, floor: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
    gains = np.log1p((y - floor) / (c + floor))
    slopes = y / (y + c) - floor / (floor + c)
    return gains, slopes, (y + c) * np.log1p(y / c) - (floor + c) * np.log1p(floor / c)


def _log_step(G: Floats, S: Floats, centers: Floats, safe: bool) -> tuple[Floats, Floats]:
    flat = S < FLAT
    S = np.where(flat, 1, S)
    c = np.where(flat, 0, np.maximum(centers, MIN_CENTER))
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
    new = new / total[:, None]
    return new, np.abs(np.maximum(new, MIN_CENTER) / np.maximum(c, MIN_CENTER) - 1)


def _quotient_parts(y: Floats, floor: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
    t = y / (y + c)
    floor_t = floor / (floor + c)
    slopes = t**2 / (y + c) - TAKEN_BACK * floor_t**2 / (floor + c)
    return t**2 - floor_t**2, slopes, t * (y - c) - floor_t * (floor - c)


def _quotient_step(G: Floats, S: Floats, centers: Floats, safe: bool) -> tuple[Floats, Floats]:
    flat = G < FLAT
    old = np.maximum(centers, MIN_CENTER)
    c = np.where(flat, 0, old)
    heights = np.maximum(G, FLAT) ** -0.5
    up = np.where(flat, 0, G**1.5 / S)
    down = np.minimum(up, c / np.maximum(heights - 1, FLAT)) if safe else up
    level = (1 + (up * heights - c).sum(axis=1, keepdims=True)) / up.sum(axis=1, keepdims=True)
    for _ in range(MAX_STEPS):
        runs = np.where(level > heights, up, down)
        new = c + runs * (level - heights)
        new[new <= MIN_CENTER] = 0
        total = new.sum(axis=1, keepdims=True)
        after = level - (total - 1) / (runs * (new > 0)).sum(axis=1, keepdims=True)
        falls = (after < level) & np.isfinite(after)
        if not falls.any():
            break
        level = np.where(falls, after, level)
    scales = old + LEAST_SCALE * up * heights
    return new / total, np.abs(np.maximum(new, MIN_CENTER) - old) / scales


STEPPERS = {
    "jensen-shannon": Stepper(_log_parts, _log_step),
    "chi-squared": Stepper(_quotient_parts, _quotient_step),
}


def add_dense_mixtures(
    X: Array,
    steps: Steps,
    shares: Floats,
    labels: Labels,
    centers: Floats,
    metric: str,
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
        gains, slopes, terms = STEPPERS[metric].parts(y, np.zeros(1), c)
        _add(sums, labels[rows, None], bins, w * gains, w * slopes)
        mixed += np.bincount(labels[rows], (w * terms).sum(axis=1), len(mixed))


def add_stored_mixtures(
    csr: PreparedCsr,
    shares: Floats,
    labels: Labels,
    centers: Floats,
    metric: str,
    sums: Floats,
    mixed: Floats,
) -> None:
    row = np.repeat(np.arange(len(shares)), np.diff(csr.starts))
    at = np.flatnonzero(shares[row])
    row = row[at]
    bins = csr.bins[csr.starts[0] + at]
    y = csr.values[csr.starts[0] + at]
    floor = csr.summaries[row, 0] * (1 if csr.background is None else csr.background[bins])
    c = np.maximum(centers[labels[row], bins], MIN_CENTER)
    w = shares[row]
    gains, slopes, terms = STEPPERS[metric].parts(y, floor, c)
    _add(sums, labels[row], bins, w * gains, w * slopes)
    mixed += np.bincount(labels[row], w * terms, len(mixed))


def mixture_step(sums: Floats, centers: Floats, changes: Floats, metric: str, safe: bool) -> None:
    moving = changes != 0
    G = sums[moving, 0] + sums[moving, 1]
    centers[moving], by_bin = STEPPERS[metric].step(G, sums[moving, 2], centers[moving], safe)
    changes[moving] = by_bin.max(axis=1)


def _add(sums: Floats, labels: Array, bins: Array, gains: Floats, slopes: Floats) -> None:
    places = np.ravel(labels.astype(np.int64) * sums.shape[2] + bins)
    order = places.argsort(kind="stable")
    used, starts = np.unique(places[order], return_index=True)
    groups, bins = np.divmod(used, sums.shape[2])
    for kind, terms in (0, gains), (2, slopes):
        sums[groups, kind, bins] += np.add.reduceat(terms.ravel()[order], starts)  # pairwise
