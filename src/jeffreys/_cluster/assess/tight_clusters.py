"""The mean J to clusters so tight that its expanded form would cancel.

Take a member r as the origin, with u = y - r and v = log(y / r) for any row y. The mean J from x to
the members is then mean (u(x) - u(y)) . (v(x) - v(y)), in which every term is as small as they are.
"""

import operator
from dataclasses import dataclass
from typing import Self

import numpy as np

from jeffreys._data import Dataset, RowBlock
from jeffreys._utils.floating import ignoring
from jeffreys._utils.types import Array, Floats

LEAST_SHARE = 1e-4  # of the size of its terms, that the expanded form may come to


@dataclass
class TightClusters:
    numbers: Array
    limits: Floats  # an expanded form below its cluster's is not trusted
    origins: Floats
    means: Floats  # of [u | v | u . v]

    @classmethod
    @ignoring("all")
    def find(
        cls, dataset: Dataset, groups: Array, a: Floats, m: Floats, own: Floats
    ) -> Self | None:
        # No row's mean J is below the mean of KL(y : a) + KL(G : y).
        occupied = a > 0
        least = own - np.sum(a * np.log(a) - a + np.exp(m), axis=1, where=occupied)
        limits = LEAST_SHARE * np.sum(a * (np.abs(m) + 1), axis=1, where=occupied)
        if not len(numbers := np.flatnonzero(least < 2 * limits)):
            return None
        firsts = np.unique(groups, return_index=True)[1][numbers]
        numbers, places = numbers[np.argsort(firsts)], np.full(len(a), -1)
        places[numbers] = np.arange(len(numbers))
        origins = dataset.take(np.sort(firsts)).prepared()
        sums = dataset.reduce(_sums, operator.add, places, origins, result_size=origins.size)
        return cls(numbers, limits[numbers], origins, sums / np.bincount(groups)[numbers, None])

    @ignoring("under")
    def refine(self, rows: RowBlock, means: Floats) -> None:
        """Replace those of the expanded forms (n, k) that have lost too many digits."""
        which, places = np.nonzero(means[:, self.numbers] < self.limits)
        for part in rows[which].replace(start=0).small_blocks():
            at, d = places[part.span()], rows.d
            (u, v), mean = _offsets(part.prepared(), self.origins[at]), self.means[at]
            terms = u * (v - mean[:, d:-1]) - mean[:, :d] * v
            means[which[part.span()], self.numbers[at]] = (terms.sum(axis=1) + mean[:, -1]).clip(0)


@ignoring("all")
def _offsets(y: Floats, origins: Floats) -> tuple[Floats, Floats]:
    u = y - origins
    v = np.copysign(np.log1p(np.abs(u) / np.minimum(y, origins)), u)
    if not (finite := np.isfinite(v)).all():
        v = np.where(finite, v, np.where(u == 0, 0.0, np.log(y) - np.log(origins)))
    return u, v


@ignoring("under")
def _sums(rows: RowBlock, places: Array, origins: Floats) -> Floats:
    sums, own = np.zeros((len(origins), 2 * rows.d + 1)), places[rows.labels]
    members = np.flatnonzero(own >= 0)
    members = members[np.argsort(own[members], kind="stable")]
    for part in rows[members].small_blocks() if len(members) else ():
        at = places[part.labels]
        u, v = _offsets(part.prepared(), origins[at])
        present, starts = np.unique(at, return_index=True)
        sums[present] += np.add.reduceat(np.column_stack([u, v, (u * v).sum(axis=1)]), starts)
    return sums
