"""The mean J to clusters so tight that its expanded form would cancel.

Take a member r as the origin, with u = y - r and v = log(y / r) for any row y. The mean J from x to
the members is then mean (u(x) - u(y)) . (v(x) - v(y)), in which every term is as small as they are.
"""

import operator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from jeffreys._data import Dataset, RowBlock, SparseBlock
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats

MIN_SHARE = 1e-4  # of the size of its terms, that the expanded form may come to
ERROR = 1e-13  # of that size: a generous bound on its rounding
FEW_TIES = 4


def spreads(a: Floats, m: Floats, own: Floats) -> tuple[Floats, Floats]:
    """Return a bound under any row's mean J to each cluster, and the size of that sum's terms."""
    # No row's mean J is below the mean of KL(y : a) + KL(G : y).
    occupied = a > 0
    least = own - np.sum(a * np.log(a) - a + np.exp(m), axis=1, where=occupied)
    sizes = np.sum(a * (np.abs(m) + 1), axis=1, where=occupied)
    return least - ERROR * sizes, sizes


def are_tight(least: Floats, sizes: Floats) -> Array:
    return least < 2 * MIN_SHARE * sizes


@dataclass
class TightClusters:
    numbers: Array
    sizes: Floats  # of the terms of the expanded form, for every cluster
    origins: Floats
    means: Floats  # of [u | v | u . v]

    @classmethod
    def find(cls, dataset: Dataset, groups: Array, least: Floats, sizes: Floats) -> Self | None:
        if not len(numbers := np.flatnonzero(are_tight(least, sizes))):
            return None
        counted = np.flatnonzero(groups >= 0)
        groups = groups[counted]
        firsts = counted[np.unique(groups, return_index=True)[1][numbers]]
        numbers, places = numbers[np.argsort(firsts)], np.full(len(sizes), -1)
        places[numbers] = np.arange(len(numbers))
        origins = dataset.take(np.sort(firsts)).prepared()
        sums = dataset.reduce(_sums, operator.add, places, origins, result_size=origins.size)
        return cls(numbers, sizes, origins, sums / np.bincount(groups)[numbers, None])

    def refine(self, rows: RowBlock, means: Floats) -> None:
        """Redo those expanded forms (n, k) that have lost too many digits, and that matter.

        Those are a row's own cluster, and any other that may be its nearest.
        """
        mine, errors = (np.arange(rows.n), rows.labels), ERROR * self.sizes
        doubtful = means[:, self.numbers] < MIN_SHARE * self.sizes[self.numbers]
        if not doubtful.any():
            return
        upper, is_own = means + errors, self.numbers == np.c_[rows.labels]
        upper[mine] = np.inf
        near = doubtful & ~is_own & ((means - errors)[:, self.numbers] <= np.c_[upper.min(axis=1)])
        self._break_ties(rows, near, means)
        which, places = np.nonzero(near | (doubtful & is_own))
        for first, last in cut(len(which), 2**16 / rows.d):
            some, at, d = which[first:last], places[first:last], rows.d
            (u, v), mean = offsets(rows[some].prepared(), self.origins[at]), self.means[at]
            terms = u * (v - mean[:, d:-1]) - mean[:, :d] * v
            means[some, self.numbers[at]] = (terms.sum(axis=1) + mean[:, -1]).clip(0)

    def _break_ties(self, rows: RowBlock, near: Array, means: Floats) -> None:
        """Where many clusters may be a row's nearest, rule most out by expanding about one."""
        left, d = np.flatnonzero(near.sum(axis=1) > FEW_TIES), rows.d
        while len(left):
            together = near[left, pivot := near[left[0]].argmax()]
            group, left = left[together], left[~together]
            at, origin = np.flatnonzero(near[group].any(axis=0)), self.origins[pivot]
            (s, t), mean = offsets(self.origins[at], origin), self.means[at]
            U, V = s + mean[:, :d], t + mean[:, d:-1]
            own = (U * t + s * mean[:, d:-1]).sum(axis=1) + mean[:, -1]
            scale = (s * t).sum(axis=1) + mean[:, -1]
            for first, last in cut(len(group), 2**16 / d):
                u, v = offsets(rows[some := group[first:last]].prepared(), origin)
                cells, size = np.ix_(some, at), np.c_[(u * v).sum(axis=1)]
                values = np.where(near[cells], size + own - u @ V.T - v @ U.T, np.inf)
                errors = ERROR * (size + scale)
                # Of clusters that tie to their last digits, any one will do.
                out = values - errors >= (1 - 1e-11) * np.c_[(values + errors).min(axis=1)]
                out[np.arange(len(some)), (values + errors).argmin(axis=1)] = False
                lost = np.nonzero(out & near[cells])
                near[some[lost[0]], at[lost[1]]] = False
                means[some[lost[0]], self.numbers[at[lost[1]]]] = np.inf


def offsets(y: Floats, origins: Floats) -> tuple[Floats, Floats]:
    u = y - origins
    v = np.copysign(np.log1p(np.abs(u) / np.minimum(y, origins)), u)
    if not (finite := np.isfinite(v)).all():
        v = np.where(finite, v, np.where(u == 0, 0.0, np.log(y) - np.log(origins)))
    return u, v


def _sums(rows: RowBlock, places: Array, origins: Floats) -> Floats:
    sums, own = np.zeros((len(origins), 2 * rows.d + 1)), places[rows.labels]
    members = np.flatnonzero((own >= 0) & rows.has_weight())
    members = members[np.argsort(own[members], kind="stable")]
    for first, last in cut(len(members), 2**16 / rows.d) if len(members) else ():
        at = places[(part := rows[members[first:last]]).labels]
        u, v = offsets(part.prepared(), origins[at])
        present, starts = np.unique(at, return_index=True)
        sums[present] += np.add.reduceat(np.column_stack([u, v, (u * v).sum(axis=1)]), starts)
    return sums


# The mean J between sparse rows that a pseudocount or smoothing has made nearly alike.
#
# A prepared row is f b + lift: its floor times the background, and a sparse vector. About the
# origin f0 b, its offsets are u = (f - f0) b + lift and v = log(f / f0) + log(1 + lift / f b). So
# they stay sparse, and what all the rows share never enters a sum.


class _Parts(NamedTuple):
    floor_u: Floats
    floor_v: Floats
    u: Any  # CSR
    v: Any
    terms: Floats  # (4, n), whose sum is u . v

    @classmethod
    def of(cls, rows: RowBlock, floor: float, shape: Floats) -> Self:
        from scipy import sparse

        csr = SparseBlock.from_rows(rows).csr
        span, starts = slice(csr.starts[0], csr.starts[-1]), csr.starts - csr.starts[0]
        row, bins = np.repeat(np.arange(rows.n), np.diff(starts)), csr.bins[span]
        floors = csr.summaries[:, 0]
        floor_u, floor_v = offsets(floors, np.full(rows.n, floor))
        u, v = offsets(csr.values[span], floors[row] * shape[bins])
        products = floor_u[row] * v * shape[bins], floor_v[row] * u, u * v
        terms = floor_u * floor_v * shape.sum(), *(np.bincount(row, p, rows.n) for p in products)
        lifts, logs = (sparse.csr_array((part, bins, starts), (rows.n, rows.d)) for part in (u, v))
        return cls(floor_u, floor_v, lifts, logs, np.array(terms))


@dataclass
class FloorOffsets:
    floor: float
    shape: Floats  # the background
    u: Floats  # the clusters' means, (d, k)
    v: Floats
    own: Floats  # of u . v
    sizes: Floats  # of the terms that cancel
    u_sums: Floats
    v_sums: Floats  # weighted by the background

    @classmethod
    def of_rows(cls, dataset: Dataset, a: Floats, counts: Floats) -> Self | None:
        """`a` has the clusters' means, and `counts` their rows. None if the rows have no floor."""
        given, k = dataset.preprocessing, len(a)
        shape = (
            np.ones(dataset.d)
            if given.background is None or not given.smoothing
            else given.background
        )
        floor = float(np.median((a / shape).min(axis=1)))
        sums = dataset.reduce(_offset_sums, operator.add, k, floor, shape, result_size=a.size)
        if not np.isfinite(sums[-4:]).all():
            return None
        sums /= counts
        u, v, (floor_u, floor_v, own, sizes) = sums[: dataset.d], sums[dataset.d : -4], sums[-4:]
        u += shape[:, None] * floor_u
        v += floor_v
        return cls(
            floor, shape, u, v, own, 4 * sizes, u.sum(axis=0), np.einsum("i,ij->j", shape, v)
        )

    def mean_divergences(self, rows: RowBlock) -> Floats:
        x = _Parts.of(rows, self.floor, self.shape)
        cross = x.u @ self.v + x.v @ self.u
        cross += np.outer(x.floor_u, self.v_sums) + np.outer(x.floor_v, self.u_sums)
        return np.asarray(x.terms.sum(axis=0)[:, None] + self.own - cross)


def _offset_sums(rows: RowBlock, k: int, floor: float, shape: Floats) -> Floats:
    """Return a column for each cluster: its sums of the sparse u and v, and of four scalars."""
    if rows.weights is not None:  # those with no counts have the weight 0, and the others 1
        rows = rows[np.flatnonzero(rows.weights)]
    x, d, labels = _Parts.of(rows, floor, shape), rows.d, np.asarray(rows.labels)
    places = x.u.indices.astype(np.intp) * k + np.repeat(labels, np.diff(x.u.indptr))
    places, values = np.append(places, places + d * k), np.append(x.u.data, x.v.data)
    sums = np.bincount(places, values, (2 * d + 4) * k).astype(float, copy=False).reshape(-1, k)
    scalars = x.floor_u, x.floor_v, x.terms.sum(axis=0), np.abs(x.terms).sum(axis=0)
    sums[-4:] = [np.bincount(labels, each, k) for each in scalars]
    return sums
