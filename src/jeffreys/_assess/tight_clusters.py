"""The mean J to clusters so tight that its expanded form would cancel.

Take a member r as the origin, with u = y - r and v = log(y / r) for any row y. The mean J from x to
the members is then mean (u(x) - u(y)) . (v(x) - v(y)), in which every term is as small as they are.
`TightClusters` does that with dense rows. `FloorOffsets` keeps sparse rows sparse, by giving all
the clusters one origin.
"""

import operator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from jeffreys._data import Dataset, RowBlock, SparseBlock
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats

# Both are relative to the size of the terms of the expanded form. The first is a generous bound on
# its rounding error, so a result above the second has nine correct digits.
ERROR = 1e-13
MIN_RESULT = 1e-4
MAX_CANDIDATES = 4  # for a row's nearest cluster. So few are simply all recomputed
TIE_TOLERANCE = 1e-11  # of clusters that are equally near to within this, any one will do
TEMPORARY_VALUES = 2**16  # in the rows that are made dense at a time, to bound the memory
SCALARS = 4  # the sums of a cluster that are not by bin: floor_u, floor_v, mean_uv and sizes
SIZE_MARGIN = 4  # the terms between two rows can be a few times as large as those within each


def spreads(a: Floats, m: Floats, own: Floats) -> tuple[Floats, Floats]:
    """Return a lower bound on any row's mean J to each cluster, and the size of its terms."""
    # No row's mean J is below the mean of KL(y : a) + KL(G : y).
    occupied = a > 0
    lower = own - np.sum(a * np.log(a) - a + np.exp(m), axis=1, where=occupied)
    sizes = np.sum(a * (np.abs(m) + 1), axis=1, where=occupied)
    return lower - ERROR * sizes, sizes


def are_tight(lower: Floats, sizes: Floats) -> Array:
    return lower < 2 * MIN_RESULT * sizes


@dataclass
class TightClusters:
    """The t tight clusters, each with its first member as its origin."""

    numbers: Array  # (t,), among all the k clusters
    sizes: Floats  # (k,), of the terms of the expanded form
    origins: Floats  # (t, d)
    mean_u: Floats  # (t, d)
    mean_v: Floats  # (t, d)
    mean_uv: Floats  # (t,)

    @classmethod
    def find(cls, dataset: Dataset, groups: Array, lower: Floats, sizes: Floats) -> Self | None:
        """Return None if no cluster is tight. A row whose group is -1 is left out."""
        numbers = np.flatnonzero(are_tight(lower, sizes))
        if not len(numbers):
            return None
        counted = np.flatnonzero(groups >= 0)
        groups = groups[counted]
        firsts = counted[np.unique(groups, return_index=True)[1][numbers]]
        # A dataset gives its rows in rising order, so the clusters take the order of their origins.
        numbers = numbers[np.argsort(firsts)]
        origins = dataset.take(np.sort(firsts)).prepared()
        places = np.full(len(sizes), -1)
        places[numbers] = np.arange(len(numbers))
        sums = dataset.reduce(_dense_sums, operator.add, places, origins, result_size=origins.size)
        means = sums / np.bincount(groups)[numbers, None]
        d = dataset.d
        return cls(numbers, sizes, origins, means[:, :d], means[:, d:-1], means[:, -1])

    def refine(self, rows: RowBlock, means: Floats) -> None:
        """Recompute those of the mean divergences (n, k) that have lost too many digits.

        A silhouette needs only a row's own cluster, and any other that may be its nearest.
        """
        inexact = means[:, self.numbers] < MIN_RESULT * self.sizes[self.numbers]
        if not inexact.any():
            return
        errors = ERROR * self.sizes
        lower = (means - errors)[:, self.numbers]
        upper = means + errors
        upper[np.arange(rows.n), rows.labels] = np.inf
        is_own = self.numbers == np.asarray(rows.labels)[:, None]
        candidates = inexact & ~is_own & (lower <= upper.min(axis=1, keepdims=True))
        self._break_ties(rows, candidates, means)

        pair_rows, pair_clusters = np.nonzero(candidates | (inexact & is_own))
        for first, last in cut(len(pair_rows), TEMPORARY_VALUES / rows.d):
            row = pair_rows[first:last]
            cluster = pair_clusters[first:last]
            u, v = offsets(rows[row].prepared(), self.origins[cluster])
            terms = u * (v - self.mean_v[cluster]) - self.mean_u[cluster] * v
            means[row, self.numbers[cluster]] = (terms.sum(axis=1) + self.mean_uv[cluster]).clip(0)

    def _break_ties(self, rows: RowBlock, candidates: Array, means: Floats) -> None:
        """Thin out the `candidates` (n, t) of the rows that have many, in place.

        To recompute every pair about its own origin would be slow. But a row's candidates are all
        close to it, and so to each other, and the origin of any one of them serves for all.
        """
        remaining = np.flatnonzero(candidates.sum(axis=1) > MAX_CANDIDATES)
        while len(remaining):
            pivot = candidates[remaining[0]].argmax()
            near_pivot = candidates[remaining, pivot]
            self._rule_out(rows, remaining[near_pivot], self.origins[pivot], candidates, means)
            remaining = remaining[~near_pivot]

    def _rule_out(
        self, rows: RowBlock, group: Array, origin: Floats, candidates: Array, means: Floats
    ) -> None:
        """Drop the candidates that cannot be nearest to a `group` of rows, and make them inf."""
        clusters = np.flatnonzero(candidates[group].any(axis=0))

        # Move the clusters' means from their own origins to the shared one.
        shift_u, shift_v = offsets(self.origins[clusters], origin)
        mean_u = shift_u + self.mean_u[clusters]
        mean_v = shift_v + self.mean_v[clusters]
        added = (mean_u * shift_v + shift_u * self.mean_v[clusters]).sum(axis=1)
        mean_uv = added + self.mean_uv[clusters]
        cluster_sizes = (shift_u * shift_v).sum(axis=1) + self.mean_uv[clusters]

        for first, last in cut(len(group), TEMPORARY_VALUES / rows.d):
            part = group[first:last]
            is_candidate = candidates[np.ix_(part, clusters)]

            # With one origin, two matrix products estimate all the pairs.
            u, v = offsets(rows[part].prepared(), origin)
            uv = (u * v).sum(axis=1, keepdims=True)
            estimates = np.where(is_candidate, uv + mean_uv - u @ mean_v.T - v @ mean_u.T, np.inf)
            errors = ERROR * (uv + cluster_sizes)

            # Keep the cluster with the lowest upper bound, and any that may be clearly nearer.
            upper = estimates + errors
            beaten = estimates - errors >= (1 - TIE_TOLERANCE) * upper.min(axis=1, keepdims=True)
            beaten[np.arange(len(part)), upper.argmin(axis=1)] = False
            i, j = np.nonzero(beaten & is_candidate)
            candidates[part[i], clusters[j]] = False
            means[part[i], self.numbers[clusters[j]]] = np.inf


@dataclass
class FloorOffsets:
    """The mean J between sparse rows that a pseudocount or smoothing has made nearly alike.

    A prepared row is f b + lift: its floor times the background, and a sparse vector. About the
    origin f0 b, its offsets are u = (f - f0) b + lift and v = log(f / f0) + log(1 + lift / f b). So
    they stay sparse, and what all the rows share never enters a sum.
    """

    floor: float  # f0
    background: Floats
    mean_u: Floats  # (d, k)
    mean_v: Floats  # (d, k)
    mean_uv: Floats  # (k,)
    sizes: Floats  # (k,), of the terms that cancel
    u_sums: Floats  # (k,), of mean_u over the bins
    v_sums: Floats  # (k,), of mean_v times the background

    @classmethod
    def of_rows(cls, dataset: Dataset, a: Floats, counts: Floats) -> Self | None:
        """`a` has the clusters' means, and `counts` their rows. None if the rows have no floor."""
        background = dataset.preprocessing.background
        if background is None or not dataset.preprocessing.smoothing:
            background = np.ones(dataset.d)
        floor = float(np.median((a / background).min(axis=1)))
        shared = len(a), floor, background
        sums = dataset.reduce(_sparse_sums, operator.add, *shared, result_size=a.size)
        if not np.isfinite(sums[-SCALARS:]).all():
            return None
        sums /= counts
        floor_u, floor_v, mean_uv, sizes = sums[-SCALARS:]
        mean_u = sums[: dataset.d]
        mean_u += background[:, None] * floor_u
        mean_v = sums[dataset.d : -SCALARS]
        mean_v += floor_v
        u_sums = mean_u.sum(axis=0)
        v_sums = np.einsum("i,ij->j", background, mean_v)
        return cls(floor, background, mean_u, mean_v, mean_uv, SIZE_MARGIN * sizes, u_sums, v_sums)

    def mean_divergences(self, rows: RowBlock) -> Floats:
        x = _SparseOffsets.of(rows, self.floor, self.background)
        cross = x.u @ self.mean_v + x.v @ self.mean_u
        cross += np.outer(x.floor_u, self.v_sums) + np.outer(x.floor_v, self.u_sums)
        return np.asarray(x.terms.sum(axis=0)[:, None] + self.mean_uv - cross)


class _SparseOffsets(NamedTuple):
    """The offsets of rows' floors from f0, and of their stored values from those floors."""

    floor_u: Floats
    floor_v: Floats
    u: Any  # CSR
    v: Any  # CSR
    terms: Floats  # (4, n), whose sum is the product of the whole offsets

    @classmethod
    def of(cls, rows: RowBlock, floor: float, background: Floats) -> Self:
        from scipy import sparse

        csr = SparseBlock.from_rows(rows).csr
        stored = slice(csr.starts[0], csr.starts[-1])
        starts = csr.starts - csr.starts[0]
        row = np.repeat(np.arange(rows.n), np.diff(starts))
        bins = csr.bins[stored]
        floors = csr.summaries[:, 0]
        floor_u, floor_v = offsets(floors, np.full(rows.n, floor))
        u, v = offsets(csr.values[stored], floors[row] * background[bins])
        terms = [
            floor_u * floor_v * background.sum(),
            np.bincount(row, floor_u[row] * v * background[bins], rows.n),
            np.bincount(row, floor_v[row] * u, rows.n),
            np.bincount(row, u * v, rows.n),
        ]
        sparse_u = sparse.csr_array((u, bins, starts), (rows.n, rows.d))
        sparse_v = sparse.csr_array((v, bins, starts), (rows.n, rows.d))
        return cls(floor_u, floor_v, sparse_u, sparse_v, np.array(terms))


def offsets(y: Floats, origins: Floats) -> tuple[Floats, Floats]:
    """Return u = y - origins and v = log(y / origins), each accurate however small it is."""
    u = y - origins
    v = np.copysign(np.log1p(np.abs(u) / np.minimum(y, origins)), u)
    finite = np.isfinite(v)
    if not finite.all():  # a bin is empty, or the ratio has overflowed
        v = np.where(finite, v, np.where(u == 0, 0.0, np.log(y) - np.log(origins)))
    return u, v


def _dense_sums(rows: RowBlock, places: Array, origins: Floats) -> Floats:
    """Return the sums of [u | v | u . v]. `places` has each cluster's line of them, or -1."""
    sums = np.zeros((len(origins), 2 * rows.d + 1))
    row_places = places[rows.labels]
    members = np.flatnonzero((row_places >= 0) & rows.has_weight())
    if not len(members):
        return sums
    members = members[np.argsort(row_places[members], kind="stable")]
    for first, last in cut(len(members), TEMPORARY_VALUES / rows.d):
        part = members[first:last]
        u, v = offsets(rows[part].prepared(), origins[row_places[part]])
        present, starts = np.unique(row_places[part], return_index=True)
        sums[present] += np.add.reduceat(np.column_stack([u, v, (u * v).sum(axis=1)]), starts)
    return sums


def _sparse_sums(rows: RowBlock, k: int, floor: float, background: Floats) -> Floats:
    """Return a column for each cluster: its sums of the sparse u and v, and of four scalars."""
    if rows.weights is not None:  # those with no counts have the weight 0, and the others 1
        rows = rows[np.flatnonzero(rows.weights)]
    x = _SparseOffsets.of(rows, floor, background)
    labels = np.asarray(rows.labels)
    cells = x.u.indices.astype(np.intp) * k + np.repeat(labels, np.diff(x.u.indptr))
    cells = np.append(cells, cells + rows.d * k)
    flat = np.bincount(cells, np.append(x.u.data, x.v.data), (2 * rows.d + SCALARS) * k)
    sums = flat.astype(float, copy=False).reshape(-1, k)
    scalars = x.floor_u, x.floor_v, x.terms.sum(axis=0), np.abs(x.terms).sum(axis=0)
    sums[-SCALARS:] = [np.bincount(labels, scalar, k) for scalar in scalars]
    return sums
