"""The reference for restricted_search.pxi. It ranks by the direct formula."""

import numpy as np

from jeffreys._reference import formulas
from jeffreys._reference.divergences import twin_named
from jeffreys._utils.types import Array, Floats, Labels, Steps

MAX_RIVALS = 4


def due_rows(labels: Labels, due: Array, clocks: Array) -> Labels:
    return np.flatnonzero(due <= clocks[labels]).astype(np.int32)


def sort_by_label(labels: Labels, k: int) -> tuple[Labels, Labels]:
    order = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
    return order.astype(np.int32), np.searchsorted(labels[order], range(k + 1)).astype(np.int32)


class RestrictedTable:
    def __init__(
        self, centers: Floats, least: float, metric: str, per_weight: Array, clocks: Array
    ) -> None:
        self.centers, self.twin = np.maximum(centers, 1e-300), twin_named(metric)
        self.per_weight, self.clocks = per_weight, clocks

    def search(
        self,
        X: Array,
        steps: Steps,
        places: Labels,
        numbers: Labels,
        lists: Labels | None,
        weights: Floats | None,
        labels: Labels,
        rivals: Labels,
        due: Array,
    ) -> None:
        y = np.maximum(formulas.prepared(X[places], formulas.of_rows(steps, places)), 1e-300)
        old = labels[numbers]
        tried = rivals[numbers] if lists is None else lists[old % len(lists)]
        costs = np.column_stack([self.twin.terms(y, self.centers[j]).sum(axis=1) for j in tried.T])
        shares = self.per_weight[tried] * (1 if weights is None else weights[numbers, None])
        costs /= 1 + np.where(tried == old[:, None], -1, 1) * np.minimum(shares, 0.5)
        order = np.argsort(costs, axis=1, kind="stable")
        tried, roots = (np.take_along_axis(a, order, 1) for a in (tried, np.sqrt(np.abs(costs))))
        new = labels[numbers] = tried[:, 0]
        leads = roots[:, 1] - roots[:, 0] if tried.shape[1] > 1 else np.inf
        due[numbers] = self.clocks[new] + leads
        if lists is not None:
            rivals[numbers] = tried[:, : rivals.shape[1]]
            if len(lists) > 1:
                due[numbers[new != old]] = 0
