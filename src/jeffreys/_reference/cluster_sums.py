"""The reference for cluster_sums.pxi, moves.pxi and center_updates.pxi."""

from typing import Any

import numpy as np
from scipy import sparse

from jeffreys._reference import formulas
from jeffreys._reference.divergences import twin_named
from jeffreys._reference.kernels import NORMALIZED, ONE_STEP, solve
from jeffreys._reference.sparse_sums import UnpackedCsr
from jeffreys._utils.floating import FLOAT32, FLOAT64, representable
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels, Steps

MOVED_VALUES = 2**20  # in the rows that are prepared at a time, to bound the memory


def _transfers(
    weights: Floats | None, old: Labels | None, new: Labels, only: Array | None, k: int
) -> Any:
    """Return a sparse (k, n) matrix of the weight that each row brings to a cluster, or takes."""
    weights = np.ones(len(new)) if weights is None else weights
    old = np.full(len(new), -1, np.int32) if old is None else old
    moves = (old != new) & (weights > 0)
    joins = np.flatnonzero(moves & (new >= 0) & (only is None or only[new]))
    leaves = np.flatnonzero(moves & (old >= 0))
    places = np.r_[new[joins], old[leaves]], np.r_[joins, leaves]
    old[:] = new
    return sparse.csr_array((np.r_[weights[joins], -weights[leaves]], places), shape=(k, len(new)))


def move_dense(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    old: Labels | None,
    new: Labels,
    only: Array | None,
    sums: Floats,
    roots: bool,
) -> Array:
    transfers = _transfers(weights, old, new, only, len(sums))
    clusters = np.repeat(np.arange(len(sums)), np.diff(transfers.indptr))
    d = X.shape[1]
    for first, last in cut(len(clusters), MOVED_VALUES / d):
        numbers = transfers.indices[first:last]
        signed = transfers.data[first:last, None]
        y = formulas.prepared(X[numbers], formulas.of_rows(steps, numbers))
        logs = np.sqrt(y) if roots else formulas.log_or_zero(y)
        own = (y if roots else y * logs).sum(axis=1)
        terms = signed * np.column_stack([y, logs, np.ones(len(y)), own])
        if roots:
            terms[:, :d] = np.sign(signed) * (y > 0)
        present, starts = np.unique(clusters[first:last], return_index=True)
        sums[present] += np.add.reduceat(terms, starts)
    return np.asarray(np.diff(transfers.indptr) > 0)


def move_sparse(
    csr: Any,
    weights: Floats | None,
    old: Labels | None,
    new: Labels,
    only: Array | None,
    sums: Floats,
    roots: bool,
) -> Array:
    transfers = _transfers(weights, old, new, only, len(sums))
    rows = UnpackedCsr(csr)
    added = rows.weighted_sums(transfers, roots)
    if roots:
        signs = transfers.sign()
        bare = (rows.values > 0).multiply(rows.floor[:, None] == 0)
        added[:, : rows.d] = (signs @ bare).toarray() + np.c_[signs @ (rows.floor > 0)]
    sums += added
    return np.asarray(np.diff(transfers.indptr) > 0)


def next_centers(
    sums: Floats,
    centers: Floats,
    changed: Array,
    metric: str,
    method: int,
    empty_bins: Array,
    has_gaps: bool,
    single: bool,
    kernels: object,
    out: Floats,
) -> None:
    dtype = FLOAT32 if single else FLOAT64
    stale = np.flatnonzero(changed | (method == ONE_STEP))
    sums = sums[stale]
    old = centers[stale]
    a, m = np.empty((2, *old.shape))
    cluster_means(sums, a, m)
    closed_form = twin_named(metric).centroid
    if closed_form:
        new = closed_form(a, m)
        if has_gaps:
            new[(a <= 0) & (m == 0)] = 0
    else:
        a[:, empty_bins] = 0
        m[:, empty_bins] = -np.inf
        new = old.copy()
        solve(a, m, method, new, None)
    new = representable(new, dtype)

    keep = sums[:, -2] <= 0
    if method in (NORMALIZED, ONE_STEP):
        old_losses, new_losses = np.empty((2, len(old)))
        losses(sums, old, metric, old_losses)
        losses(sums, new, metric, new_losses)
        keep |= new_losses >= old_losses
    out[:] = centers
    out[stale] = np.where(keep[:, None], representable(old, dtype), new)


def send_ahead(
    before: Floats,
    centers: Floats,
    momentum: float,
    min_share: float,
    old_ahead: Floats,
    metric: str,
    ahead: Floats,
    moves: Floats,
) -> None:
    ahead[:] = np.maximum((1 + momentum) * centers - momentum * before, min_share * centers)
    moves[:] = twin_named(metric).divergence(ahead, old_ahead)


def losses(sums: Floats, centers: Floats, metric: str, out: Floats) -> float:
    d = centers.shape[1]
    loss_terms = twin_named(metric).loss_terms
    if loss_terms is None:
        raise ValueError(f"the losses of {metric!r} do not follow from sums")
    terms, sizes = loss_terms(centers, sums[:, :d], sums[:, d:-2], sums[:, -2:-1])
    out[:] = sums[:, -1] + terms.sum(axis=1)
    return float(sizes.sum())


def shrunken(sums: Floats, peaks: Floats, min_share: float, out: Array, roots: bool) -> None:
    d = peaks.shape[1] - 1
    if roots:
        unused = sums[:, :d] == 0
        sums[:, d:-2][unused] = peaks[:, :d][unused] = 0
    watched = np.column_stack([sums[:, d:-2] if roots else sums[:, :d], sums[:, -2]])
    np.maximum(peaks, watched, out=peaks)
    out[:] = (watched < peaks * min_share).any(axis=1)


def cluster_means(sums: Floats, a: Floats, m: Floats) -> None:
    d = a.shape[1]
    weight = sums[:, -2:-1]
    a[:] = np.where(weight > 0, sums[:, :d] / weight, 1)
    m[:] = np.where(weight > 0, sums[:, d:-2] / weight, 0)
