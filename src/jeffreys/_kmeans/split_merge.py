"""The split-and-merge step, for a fit that has two centers in one group and none in another.

Lloyd's loop only moves a center a little, so it cannot leave such a fit. This step merges the
clusters that are cheapest to merge, and spends the freed centers on the splits that gain the most.
Both are priced by Ward's formula. That is an estimate, so the caller keeps the moves only if they
do lower the loss. small_split_merge.pxi does the same for a compiled fit.
"""

import operator
from typing import NamedTuple

import numpy as np

from jeffreys._data import RAW, Dataset, DenseBlock, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search import nearest_others
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Labels

# A cluster that holds two groups stands out by its loss, or else by its mean loss. So only the
# first by each are tried: one in this many clusters. A later round tries the next.
CLUSTERS_PER_TRIAL = 16


class Effort(NamedTuple):
    """How hard the step tries."""

    max_rounds: int
    pole_share: float  # of the way from a center to its farthest row, where the second half starts
    passes: int  # of 2-means in a trial. The loop that follows does the rest
    min_advantage: float  # a split must gain this many times what its merge costs
    min_profit: float  # of the loss, which the moves must promise, since another run follows them

    @staticmethod
    def for_rows(stats: RowStats) -> "Effort":
        if stats.mostly_empty:
            return ON_MOSTLY_EMPTY_ROWS
        return ON_OTHER_ROWS if stats.min_weight == stats.max_weight else ON_WEIGHTED_ROWS


# Distinct groups gain ten times the cost or more. Where rows form none, splits and merges are worth
# about the same, and trading them would cost time and gain little.
ON_OTHER_ROWS = Effort(max_rounds=16, pole_share=0.25, passes=1, min_advantage=4, min_profit=0.005)
# Light rows are often noisy ones, such as users with few events. They hold centers far from the
# groups of heavy rows, and to merge those costs nearly as much as a missed group would gain.
ON_WEIGHTED_ROWS = ON_OTHER_ROWS._replace(passes=3, min_advantage=1)
# Most of the loss of mostly empty rows is noise, so a topic may be worth only a little of it. Two
# rows of one topic share few bins, so a pole near either would draw no other. A trial then peels
# off one topic at a time.
ON_MOSTLY_EMPTY_ROWS = Effort(
    max_rounds=64, pole_share=0.01, passes=2, min_advantage=1, min_profit=0.001
)


class Move(NamedTuple):
    split: int  # this cluster keeps one of its halves
    merged: int  # this one takes the other half, and its own rows go to its partner
    partner: int


class Proposal(NamedTuple):
    centers: Floats
    moves: list[Move]


def propose(
    labeled: Dataset,
    centers: Floats,
    weights: Floats,
    losses: Floats,
    metric: Metric,
    effort: Effort,
    pool: Pool,
    earlier: ClusterSums | None = None,
) -> Proposal | None:
    """Return better centers for clusters that have these weights and losses, if there seem to be.

    In a stream, `earlier` has the sums of the rows that have gone by. They count in the weights,
    but not in the losses, and a split leaves them together.
    """
    loss = losses.sum()
    if len(centers) < 3 or not loss > 0:
        return None
    partners = nearest_others(centers, 2, metric, pool)[:, 1].copy()
    costs = ward_costs(centers, centers[partners], weights, weights[partners], metric)
    # No split can gain more than its cluster's whole loss.
    promising = np.flatnonzero(losses > effort.min_advantage * costs.min())
    count = -(-len(centers) // CLUSTERS_PER_TRIAL)
    by_loss = np.argsort(-losses[promising], kind="stable")[:count]
    by_mean_loss = np.argsort(-(losses / weights)[promising], kind="stable")[:count]
    tried = promising[np.union1d(by_loss, by_mean_loss)]
    if not len(tried):
        return None
    halves, gains = _try_splits(labeled, centers, tried, metric, effort, earlier)
    moves = _best_moves(gains, effort.min_advantage * costs, partners)
    if not sum(gains[move.split] - costs[move.merged] for move in moves) > effort.min_profit * loss:
        return None
    centers = centers.copy()
    weights = weights.copy()
    for split, merged, partner in moves:
        weights[partner] += weights[merged]
        pull = weights[merged] / weights[partner] if weights[merged] > 0 else 0.0
        centers[partner] = (1 - pull) * centers[partner] + pull * centers[merged]
        centers[split], centers[merged] = halves[tried.searchsorted(split)]
    return Proposal(centers, moves)


def ward_costs(
    centers: Floats, others: Floats, weights: Floats, other_weights: Floats, metric: Metric
) -> Floats:
    """Return about what it adds to the loss to merge each cluster with the other in its place."""
    places = np.arange(len(centers), dtype=np.int32)
    others = np.ascontiguousarray(others)
    gaps = DenseBlock(centers, RAW, "centers").divergences_to(others, places, metric.name)
    costs = gaps / (1 / weights + 1 / other_weights)
    return np.where((weights > 0) & (other_weights > 0), costs, 0.0)


def _best_moves(gains: Floats, costs: Floats, partners: Labels) -> list[Move]:
    """Pair the best splits with the cheapest merges. A cluster may take in several others.

    A cluster may also merge into the one that is split, whose halves then share its rows.
    """
    moves = []
    is_taken = np.zeros(len(gains), bool)  # it is split or merged away
    is_enlarged = np.zeros(len(gains), bool)
    for split in np.argsort(-gains, kind="stable").tolist():
        if is_taken[split] or is_enlarged[split]:
            continue
        has_lost_partner = is_taken[partners]
        is_taken[split] = True
        free = np.flatnonzero(~(is_taken | is_enlarged | has_lost_partner))
        if not len(free):
            break
        merged = int(free[costs[free].argmin()])
        if not gains[split] > costs[merged]:
            break
        is_taken[merged] = is_enlarged[partners[merged]] = True
        moves.append(Move(split, merged, int(partners[merged])))
    return moves


def _try_splits(
    labeled: Dataset,
    centers: Floats,
    tried: Array,
    metric: Metric,
    effort: Effort,
    earlier: ClusterSums | None,
) -> tuple[Floats, Floats]:
    """Halve the `tried` clusters. Return the centers of their halves, and every cluster's gain.

    This is 2-means, from the center and a pole on the way from it to the cluster's farthest row.
    """
    count = len(tried)
    d = centers.shape[1]
    places = np.full(len(centers), -1, np.int32)
    places[tried] = np.arange(count)
    own = centers[tried]
    far = labeled.reduce(
        _Farthest.of_rows, _Farthest.merge, places, own, metric, result_size=own.size
    )
    halves = np.stack([own, (1 - effort.pole_share) * own + effort.pole_share * far.rows], axis=1)
    flat = halves.reshape(2 * count, d)
    normalize = labeled.preprocessing.normalize
    for _ in range(effort.passes):
        shared = places, flat.copy(), metric
        sums = labeled.reduce(_sums_of_halves, operator.add, *shared, result_size=flat.size)
        if earlier is not None:
            sums.packed[::2] += earlier.packed[tried]
        used = np.flatnonzero(sums.weights > 0)
        means, mean_logs = sums[used].means()
        flat[used] = metric.centers_of_means(means, mean_logs, normalize)
    gains = np.zeros(len(centers))
    gains[tried] = ward_costs(flat[::2], flat[1::2], sums.weights[::2], sums.weights[1::2], metric)
    return halves, np.nan_to_num(gains, posinf=np.inf)


def _taking_part(rows: RowBlock, places: Labels) -> tuple[RowBlock, Labels]:
    """Return the rows with weight in the tried clusters, and their clusters' places among those."""
    own = places[rows.labels]
    takes_part = (own >= 0) & rows.has_weight()
    if takes_part.all():
        return rows, own
    return rows[np.flatnonzero(takes_part)], own[takes_part]


class _Farthest(NamedTuple):
    """For each tried cluster, the first of its rows that is farthest from its center.

    Distances count by weight, since a light row may be far by mere noise.
    """

    distances: Floats  # -1 where it has no row
    rows: Floats

    @classmethod
    def of_rows(
        cls, rows: RowBlock, places: Labels, centers: Floats, metric: Metric
    ) -> "_Farthest":
        rows, own = _taking_part(rows, places)
        values = rows.divergences_to(centers, own, metric.name)
        if rows.weights is not None:
            values *= rows.weights
        distances = np.full(len(centers), -1.0)
        far_rows = np.zeros(centers.shape)
        np.maximum.at(distances, own, values)
        farthest = np.flatnonzero(values == distances[own])
        present, firsts = np.unique(own[farthest], return_index=True)
        far_rows[present] = rows[farthest[firsts]].prepared()
        return cls(distances, far_rows)

    def merge(self, other: "_Farthest") -> "_Farthest":
        is_farther = other.distances > self.distances
        rows = np.where(is_farther[:, None], other.rows, self.rows)
        return _Farthest(np.maximum(self.distances, other.distances), rows)


def _sums_of_halves(rows: RowBlock, places: Labels, halves: Floats, metric: Metric) -> ClusterSums:
    rows, own = _taking_part(rows, places)
    to_first = rows.divergences_to(halves[::2].copy(), own, metric.name)
    to_second = rows.divergences_to(halves[1::2].copy(), own, metric.name)
    labels = 2 * own + (to_second < to_first)
    return ClusterSums.of_rows(rows.replace(labels=labels), len(halves), metric.sums_roots)
