"""The reference for bisection.pxi. It rounds to float32 only what it stores."""

import numpy as np

from jeffreys._reference import formulas
from jeffreys._reference.divergences import twin_named
from jeffreys._utils.types import Array, Floats, Labels, Steps

ROW_MULTIPLE = 1
SPLIT_PASSES, TRIAL_ROWS = 3, 256
TINY, LIGHTEST, TRIAL_SHARE, PEELED_SHARE = 2.0**-80, 2.0**-40, 1 / 32, 1 / 8


def pack_rows(X: Array, steps: Steps, least: float, metric: str, out: Array) -> None:
    y = formulas.prepared(X, steps)
    out[:, 0], out[:, 1] = np.maximum(y, TINY), twin_named(metric).partner(np.maximum(y, 1e-300))


def _estimates(rows: Array, centers: Array, metric: str) -> Floats:
    """Both end in the axes (values or their partners, bins)."""
    twin = twin_named(metric)
    (x, u), (c, v) = (np.moveaxis(side, -2, 0).astype(float) for side in (rows, centers))
    terms = twin.mean_terms(x, u, c, v) if twin.mean_terms else twin.terms(x, c)
    return np.asarray(terms.sum(axis=-1))


class Node:
    def __init__(self, packed: Array, weights: Floats, metric: str) -> None:
        self.rows, self.metric, self.heaviest = packed, metric, weights.max()
        self.weights = np.maximum(weights / self.heaviest, LIGHTEST)

    def mean(self, places: Array) -> Array:
        mean = np.average(self.rows[places], axis=0, weights=self.weights[places])
        if not twin_named(self.metric).mean_terms:
            mean[1] = np.log2(mean[0])
        return np.asarray(mean, np.float32)

    def two_means(self, places: Array, sides: Array, losses: Array) -> tuple[float, Array, Floats]:
        """Return the gain, the two centers, and each row's estimates to them."""
        weights, pair = self.weights[places], np.zeros((2, *self.rows.shape[1:]), np.float32)
        for step in range(SPLIT_PASSES + 1):
            if step:
                shares = np.minimum(weights[:, None] / np.bincount(sides, weights), 0.5)
                costs = _estimates(self.rows[places, None], pair, self.metric)
                costs /= 1 + np.where(sides[:, None] == np.arange(2), -shares, shares)
                sides = np.where(costs[:, 0] == costs[:, 1], sides, costs.argmin(axis=1))
            if sides.all() or not sides.any():
                break
            pair = np.array([self.mean(places[sides == side]) for side in (0, 1)])
        both = _estimates(self.rows[:, None], pair, self.metric)
        parted = step > 0 and 0 < np.count_nonzero(both.argmin(axis=1)) < len(both)
        return self.weights @ (losses - both.min(axis=1)) if parted else -np.inf, pair, both

    def split(self, coins: Array, losses: Array) -> tuple[float, Array, Floats]:
        everyone, loss = np.arange(len(losses)), self.weights @ losses
        for stride in sorted({max(len(losses) // TRIAL_ROWS, 1), 1}, reverse=True):
            turns = np.arange(len(places := everyone[::stride]))
            gain, pair, both = self.two_means(places, (coins[turns // 2] ^ turns) & 1, losses)
            if gain >= TRIAL_SHARE * loss:
                break
        gains = losses - _estimates(self.rows, self.rows[losses.argmax()], self.metric)
        gains = np.where(4 * losses < losses.max(), 0, gains.clip(0))
        peeled = self.weights @ gains
        if peeled > gain and (peeled > PEELED_SHARE * loss or gain == -np.inf):
            gain, pair, both = self.two_means(everyone, (gains > 0).astype(int), losses)
        return 0 if gain == -np.inf else max(gain, peeled) * self.heaviest, pair, both


def split_nodes(
    packed: Array,
    weights: Floats,
    metric: str,
    coins: Array,
    spans: Labels,
    order: Labels,
    losses: Array,
    pairs: Array,
    middles: Labels,
    gains: Floats,
) -> None:
    for j, (first, last) in enumerate(spans):
        rows, own = order[first:last], losses[first:last]
        node = Node(packed[rows], weights[rows], metric)
        gains[j], pairs[j], both = node.split(coins[first:last], own)
        middles[j] = first
        if gains[j]:
            places = np.argsort(sides := both.argmin(axis=1), kind="stable")
            rows[:], own[:] = rows[places], both.min(axis=1)[places]
            middles[j] += np.count_nonzero(sides == 0)


def node_losses(
    packed: Array, weights: Floats, metric: str, spans: Labels, order: Labels, losses: Array
) -> None:
    for first, last in spans:
        node = Node(packed[order[first:last]], weights[order[first:last]], metric)
        losses[first:last] = _estimates(node.rows, node.mean(np.arange(last - first)), metric)


def descend(
    X: Array,
    steps: Steps,
    least: float,
    metric: str,
    pairs: Array,
    children: Labels,
    leaves: Labels,
    losses: Floats,
) -> None:
    packed, nodes = np.empty((len(X), 2, X.shape[1]), np.float32), np.zeros(len(X), np.int32)
    pack_rows(X, steps, least, metric, packed)
    while len(going := np.flatnonzero(nodes >= 0)):
        both = _estimates(packed[going, None], pairs[nodes[going]], metric)
        losses[going] = both.min(axis=1).clip(0)
        nodes[going] = children[nodes[going], both.argmin(axis=1)]
    leaves[:] = ~nodes
