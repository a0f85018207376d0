"""Merge the leaves of a tree down to k clusters, cheapest pairs first, by Ward's cost."""

from typing import NamedTuple

import numpy as np

from jeffreys._data import RAW, DenseBlock
from jeffreys._metrics import Metric
from jeffreys._search import nearest_others
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

PARTNERS = 4  # the nearest leaves, with which one may merge


class Merged(NamedTuple):
    centers: Floats
    labels: Labels  # of the leaves
    dearest: float  # the most that a merge added to the loss


def merged(centers: Floats, weights: Floats, k: int, metric: Metric, pool: Pool) -> Merged:
    """A merged center is the weighted mean of its leaves' centers."""
    count, centers, weights = len(centers), centers.copy(), weights.copy()
    owners, dearest = np.arange(count, dtype=np.int32), 0.0
    if count <= k:
        return Merged(centers, owners, dearest)
    # With so many partners each, the leaves fall into fewer than k connected sets.
    lists = nearest_others(centers, PARTNERS + 2 * count // k, metric, pool)
    pairs = np.column_stack([np.repeat(owners, lists.shape[1]), lists.ravel()])
    costs, stale = np.zeros(len(pairs)), np.ones(count, bool)
    while count > k:
        pairs = np.sort(owners[pairs], axis=1)
        kept = np.unique(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1], return_index=True)[1]
        kept = kept[pairs[kept, 0] != pairs[kept, 1]]
        pairs, costs = pairs[kept], costs[kept]
        renewed = np.flatnonzero(stale[pairs].any(axis=1))
        costs[renewed] = _costs(centers, weights, pairs[renewed], metric, pool)
        chosen = _cheapest_apart(pairs, costs, count - k, len(centers))
        (a, b), dearest = pairs[chosen].T, max(dearest, float(costs[chosen].max()))
        weights[a] += weights[b]
        pull = np.minimum(weights[b] / weights[a], 0.999)  # at 1, rounding could empty a bin
        centers[a] += (centers[b] - centers[a]) * pull[:, None]
        moved = np.arange(len(centers), dtype=np.int32)
        moved[b], stale[:], stale[a] = a, False, True
        owners, count = moved[owners], count - len(chosen)
    left, labels = np.unique(owners, return_inverse=True)
    return Merged(centers[left], labels.astype(np.int32), dearest)


def _costs(centers: Floats, weights: Floats, pairs: Array, metric: Metric, pool: Pool) -> Floats:
    def gaps(span: tuple[int, int]) -> Floats:
        a, b = pairs[slice(*span)].T
        return DenseBlock(centers[a], RAW, "centers").divergences_to(centers, b.copy(), metric.name)

    found = np.concatenate(list(pool.map(gaps, cut(len(pairs), 2**17 / centers.shape[1]))))
    return np.asarray(found / (1 / weights[pairs]).sum(axis=1))


def _cheapest_apart(pairs: Array, costs: Floats, most: int, count: int) -> Array:
    """Of the `most` cheapest pairs, return those that are the cheapest of both their clusters."""
    order = np.argsort(costs, kind="stable")[:most]
    firsts = np.full(count, most)
    np.minimum.at(firsts, pairs[order], np.arange(len(order))[:, None])
    return order.compress((firsts[pairs[order]] == np.arange(len(order))[:, None]).all(axis=1))
