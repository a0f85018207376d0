"""The running sums of clusters, as in _native/sums/cluster_sums.pxi."""

import numpy as np

from jeffreys._reference import formulas
from jeffreys._reference.dense_sums import group_sums
from jeffreys._reference.divergences import twin_named
from jeffreys._utils.types import Array, Floats, Labels, Steps


def changed_rows(
    old: Labels, new: Labels, weights: Floats | None, k: int
) -> tuple[Array, Labels, Labels, Array]:
    changed = np.flatnonzero((old != new) & (weights is None or weights > 0))
    return changed, old[changed], new[changed], np.isin(np.arange(k), [old[changed], new[changed]])


def move_dense(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    numbers: Array,
    old: Labels,
    new: Labels,
    sums: Floats,
    roots: bool,
) -> None:
    w = np.ones(len(numbers)) if weights is None else weights[numbers]
    y = formulas.prepared(X[numbers], formulas.of_rows(steps, numbers))
    logs = np.sqrt(y) if roots else formulas.log_or_zero(y)
    own = (y if roots else y * logs).sum(axis=1)
    terms = w[:, None] * np.column_stack([y, logs, np.ones(len(y)), own])
    if roots:
        terms[:, : y.shape[1]] = y > 0
    for labels, sign in (new, 1), (old, -1):
        order = np.argsort(labels, kind="stable")
        starts = np.searchsorted(labels[order], np.arange(len(sums) + 1))
        sums += sign * group_sums(terms[order], starts)


def losses(sums: Floats, centers: Floats, metric: str, out: Floats) -> float:
    d = centers.shape[1]
    terms, sizes = twin_named(metric).loss_terms(
        centers, sums[:, :d], sums[:, d:-2], sums[:, -2:-1]
    )
    out[:] = sums[:, -1] + terms.sum(axis=1)
    return float(sizes.sum())


def shrunken(sums: Floats, peaks: Floats, share: float, out: Array, roots: bool) -> None:
    d = peaks.shape[1] - 1
    if roots:
        unused = sums[:, :d] == 0
        sums[:, d:-2][unused] = peaks[:, :d][unused] = 0
    watched = np.column_stack([sums[:, d:-2] if roots else sums[:, :d], sums[:, -2]])
    np.maximum(peaks, watched, out=peaks)
    out[:] = (watched < peaks * share).any(axis=1)


def cluster_means(sums: Floats, a: Floats, m: Floats) -> None:
    d, weight = a.shape[1], sums[:, -2:-1]
    a[:] = np.where(weight > 0, sums[:, :d] / weight, 1)
    m[:] = np.where(weight > 0, sums[:, d:-2] / weight, 0)
