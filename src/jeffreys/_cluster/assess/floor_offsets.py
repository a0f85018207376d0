"""The mean J between sparse rows that a pseudocount or smoothing has made nearly alike.

A prepared row is f b + lift: its floor times the background, and a sparse vector. About the origin
f0 b its offsets, as in tight_clusters.py, are u = (f - f0) b + lift and v = log(f / f0) + log(1 +
lift / f b). So they stay sparse, and what all the rows share never enters a sum.
"""

import operator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from jeffreys._cluster.assess.tight_clusters import offsets
from jeffreys._data import Dataset, RowBlock, SparseBlock
from jeffreys._utils.types import Floats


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
        sums = dataset.reduce(_sums, operator.add, k, floor, shape, result_size=a.size)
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


def _sums(rows: RowBlock, k: int, floor: float, shape: Floats) -> Floats:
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
