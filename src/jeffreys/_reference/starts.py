"""The reference for the kernels of the starts.

It ranks by the direct formula, and rounds to float32 only what it stores.
"""

import heapq

import numpy as np

from jeffreys._reference import formulas
from jeffreys._reference.divergences import twin_named
from jeffreys._utils.types import Array, Floats, Labels, Steps

# These are as in the kernels, which explain them.
ROW_MULTIPLE = 1
SPLIT_PASSES = 3
TRIAL_ROWS = 256
TINY = 2.0**-80
LIGHTEST = 2.0**-40
TRIAL_SHARE = 1 / 32
PEELED_SHARE = 1 / 8
GAIN_SPREAD = 8
LAST_ROUND_PART = 16
MAX_PULL = 0.999
MAX_CANDIDATES = 4


def _uniforms(first_counter: int, count: int) -> Floats:
    bits = (np.arange(count, dtype=np.uint64) + first_counter % 2**64) * 0x9E3779B97F4A7C15
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> shift)) * factor
    return np.asarray(((bits ^ (bits >> 31)) >> 11) / 2**53)


def pack_rows(X: Array, steps: Steps, least: float, metric: str, out: Array) -> None:
    y = formulas.prepared(X, steps)
    out[:, 0] = np.maximum(y, TINY)
    out[:, 1] = twin_named(metric).partner(np.maximum(y, 1e-300))


def _estimates(rows: Array, centers: Array, metric: str) -> Floats:
    """Both end in the axes (values or their partners, bins)."""
    twin = twin_named(metric)
    (x, u), (c, v) = (np.moveaxis(side, -2, 0).astype(float) for side in (rows, centers))
    terms = twin.mean_terms(x, u, c, v) if twin.mean_terms else twin.terms(x, c)
    return np.asarray(terms.sum(axis=-1))


class Node:
    def __init__(self, packed: Array, weights: Floats, metric: str) -> None:
        self.rows = packed
        self.metric = metric
        self.heaviest = weights.max()
        self.weights = np.maximum(weights / self.heaviest, LIGHTEST)

    def mean(self, places: Array) -> Array:
        mean = np.average(self.rows[places], axis=0, weights=self.weights[places])
        if not twin_named(self.metric).mean_terms:
            mean[1] = np.log2(mean[0])
        return np.asarray(mean, np.float32)

    def two_means(self, places: Array, sides: Array, losses: Array) -> tuple[float, Array, Floats]:
        """Return the gain, the two centers, and each row's estimates to them."""
        weights = self.weights[places]
        pair = np.zeros((2, *self.rows.shape[1:]), np.float32)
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
        everyone = np.arange(len(losses))
        loss = self.weights @ losses
        for stride in sorted({max(len(losses) // TRIAL_ROWS, 1), 1}, reverse=True):
            places = everyone[::stride]
            turns = np.arange(len(places))
            gain, pair, both = self.two_means(places, (coins[turns // 2] ^ turns) & 1, losses)
            if gain >= TRIAL_SHARE * loss:
                break
        gains = losses - _estimates(self.rows, self.rows[losses.argmax()], self.metric)
        gains = np.where(4 * losses < losses.max(), 0, gains.clip(0))
        peeled = self.weights @ gains
        if peeled > gain and (peeled > PEELED_SHARE * loss or gain == -np.inf):
            gain, pair, both = self.two_means(everyone, (gains > 0).astype(int), losses)
        return 0 if gain == -np.inf else max(gain, peeled) * self.heaviest, pair, both


def grow_tree(
    packed: Array,
    weights: Floats,
    metric: str,
    seed: int,
    roots: int,
    nodes: int,
    wanted: int,
    order: Labels,
    losses: Array,
    spans: Labels,
    middles: Labels,
    gains: Floats,
    first_child: Labels,
    pairs: Array,
) -> int:
    def try_split(number: int) -> None:
        rows = order[slice(*spans[number])]
        own = losses[slice(*spans[number])]
        node = Node(packed[rows], weights[rows], metric)
        if number < roots:
            center = node.mean(np.arange(0, len(rows), max(len(rows) // TRIAL_ROWS, 1)))
            own[:] = _estimates(node.rows, center, metric)
        coins = _uniforms(seed + (number << 32), len(rows)) < 0.5
        gains[number], pairs[number], both = node.split(coins, own)
        middles[number] = spans[number, 0]
        if gains[number]:
            sides = both.argmin(axis=1)
            places = np.argsort(sides, kind="stable")
            rows[:] = rows[places]
            own[:] = both.min(axis=1)[places]
            middles[number] += np.count_nonzero(sides == 0)

    for number in range(nodes, roots):
        try_split(number)
    nodes = max(nodes, roots)
    while (nodes + roots) // 2 < wanted and gains[:nodes].max() > 0:
        leaves = (nodes + roots) // 2
        rest = wanted - leaves
        count = min((leaves + 1) // 2, max(rest // 2, min(rest, wanted // LAST_ROUND_PART), 1))
        if leaves * LAST_ROUND_PART <= wanted:
            count = leaves
        best = np.argsort(-gains[:nodes], kind="stable")[:count]
        for number in best[gains[best] * GAIN_SPREAD >= gains[best[0]]].tolist():
            gains[number] = 0
            first_child[number] = nodes
            spans[nodes] = spans[number, 0], middles[number]
            spans[nodes + 1] = middles[number], spans[number, 1]
            try_split(nodes)
            try_split(nodes + 1)
            nodes += 2
    return nodes


def merge_leaves(
    centers: Floats, weights: Floats, partners: Labels, metric: str, merges: int, owners: Labels
) -> float:
    divergence = twin_named(metric).divergence
    owners[:] = np.arange(len(owners))
    pairs = np.column_stack([np.repeat(owners, partners.shape[1]), partners.ravel()])
    grown_at = np.zeros(len(owners), int)

    def costs(hosts: Array, guests: Array) -> Floats:
        return divergence(centers[hosts], centers[guests]) / (
            1 / weights[hosts] + 1 / weights[guests]
        )

    # An entry has a cost, its pair, and the merges that had been made when it was priced.
    queue = [(cost, pair, 0) for pair, cost in enumerate(costs(*np.sort(pairs).T).tolist())]
    heapq.heapify(queue)
    done = 0
    max_cost = 0.0
    while done < merges and queue:
        cost, pair, priced_at = heapq.heappop(queue)
        host, guest = np.sort(owners[pairs[pair]])
        if host == guest:
            continue
        if priced_at < max(grown_at[host], grown_at[guest]):
            heapq.heappush(queue, (costs(np.r_[host], np.r_[guest]).item(), pair, done))
            continue
        weights[host] += weights[guest]
        pull = min(float(weights[guest] / weights[host]), MAX_PULL)
        centers[host] += pull * (centers[guest] - centers[host])
        owners[owners == guest] = host
        done += 1
        grown_at[host] = done
        max_cost = max(max_cost, cost)
    return max_cost


def descend(
    X: Array,
    steps: Steps,
    least: float,
    metric: str,
    pairs: Array,
    children: Labels,
    reaches: Floats | None,
    leaves: Labels,
    losses: Floats | None,
) -> None:
    packed = np.empty((len(X), 2, X.shape[1]), np.float32)
    nodes = np.zeros(len(X), np.int32)
    losses = np.empty(len(X)) if losses is None else losses
    pack_rows(X, steps, least, metric, packed)
    while (nodes >= 0).any():
        going = np.flatnonzero(nodes >= 0)
        both = _estimates(packed[going, None], pairs[nodes[going]], metric)
        losses[going] = both.min(axis=1).clip(0)
        nodes[going] = children[nodes[going], both.argmin(axis=1)]
    leaves[:] = ~nodes if reaches is None else np.where(losses > reaches[~nodes], -1, ~nodes)


def draw_by_loss(
    X: Array,
    steps: Steps,
    least: float,
    metric: str,
    pairs: Array,
    children: Labels,
    weights: Floats | None,
    first_counter: int,
    per_leaf: Floats,
    per_loss: float,
    max_chance: float,
    drawn: Array,
    uniforms: Floats,
) -> None:
    uniforms[:] = _uniforms(first_counter, len(X))
    weights = np.ones(len(X)) if weights is None else weights
    read = np.flatnonzero(uniforms < max_chance * weights)
    leaves = np.empty(len(read), np.int32)
    losses = np.empty(len(read))
    tree = least, metric, pairs, children
    descend(X[read], formulas.of_rows(steps, read), *tree, None, leaves, losses)
    drawn[:] = False
    drawn[read] = uniforms[read] < (per_leaf[leaves] + per_loss * losses) * weights[read]


def stale_rows(labels: Labels, expiries: Array, drifts: Array, by_label: bool) -> Labels:
    stale = np.flatnonzero(expiries <= drifts[labels]).astype(np.int32)
    return stale[np.argsort(labels[stale], kind="stable")] if by_label else stale


def sort_by_label(labels: Labels, k: int) -> tuple[Labels, Labels]:
    order = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
    return order.astype(np.int32), np.searchsorted(labels[order], range(k + 1)).astype(np.int32)


class RestrictedTable:
    def __init__(
        self, centers: Floats, least: float, metric: str, per_weight: Array, drifts: Array
    ) -> None:
        self.centers = np.maximum(centers, 1e-300)
        self.twin = twin_named(metric)
        self.per_weight = per_weight
        self.drifts = drifts

    def search(
        self,
        X: Array,
        steps: Steps,
        places: Labels,
        numbers: Labels,
        lists: Labels | None,
        weights: Floats | None,
        labels: Labels,
        candidates: Labels,
        expiries: Array,
    ) -> None:
        y = np.maximum(formulas.prepared(X[places], formulas.of_rows(steps, places)), 1e-300)
        old = labels[numbers]
        tried = candidates[numbers] if lists is None else lists[old % len(lists)]
        costs = np.column_stack([self.twin.terms(y, self.centers[j]).sum(axis=1) for j in tried.T])
        shares = self.per_weight[tried] * (1 if weights is None else weights[numbers, None])
        costs /= 1 + np.where(tried == old[:, None], -1, 1) * np.minimum(shares, 0.5)
        order = np.argsort(costs, axis=1, kind="stable")
        tried, roots = (np.take_along_axis(a, order, 1) for a in (tried, np.sqrt(np.abs(costs))))
        new = labels[numbers] = tried[:, 0]
        margins = roots[:, 1] - roots[:, 0] if tried.shape[1] > 1 else np.inf
        expiries[numbers] = self.drifts[new] + margins
        if lists is not None:
            candidates[numbers] = tried[:, : candidates.shape[1]]
            if len(lists) > 1:
                expiries[numbers[new != old]] = 0


def plus_plus(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    settings: list[tuple[float, float, float]],
    metric: str,
    uniforms: Floats,
    centers: Floats,
) -> None:
    n = len(X) // len(settings)
    for problem, (smoothing, _, _) in enumerate(settings):
        span = slice(problem * n, (problem + 1) * n)
        own_steps = formulas.of_rows((steps[0], smoothing, *steps[2:]), np.arange(len(X))[span])
        rows = formulas.prepared(X[span], own_steps)
        own_weights = np.ones(n) if weights is None else weights[span]
        centers[problem] = rows[_seeds(rows, own_weights, metric, uniforms[problem])]


def _seeds(rows: Floats, weights: Floats, metric: str, uniforms: Floats) -> list[int]:
    terms = twin_named(metric).terms
    closest = np.where(weights > 0, np.inf, 0.0)
    chosen: list[int] = []
    for draws in uniforms:
        by_loss = bool(chosen) and closest.any()
        ends = np.cumsum(weights * closest if by_loss else weights)
        # Rounding may push a target past the end; it must not land on a mass of 0.
        drawn = np.minimum(ends.searchsorted(draws * ends[-1], "right"), ends.argmax())
        drawn = drawn if chosen else drawn[:1]
        losses = np.array([np.fmin(terms(rows, rows[j]).sum(axis=1), closest) for j in drawn])
        gains = (closest - losses) @ weights
        best = int(np.argmax(gains >= gains.max() * (1 - 1e-4)))
        chosen.append(int(drawn[best]))
        closest = losses[best]
    return chosen
