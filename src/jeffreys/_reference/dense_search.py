"""The reference for dense_search.pxi."""

from collections.abc import Iterator

import numpy as np

from jeffreys._reference import formulas
from jeffreys._reference.divergences import twin_named
from jeffreys._reference.ranking import PairEstimates, margins
from jeffreys._utils.types import Array, Floats, Labels, Steps


class NumpyDenseTable:
    def __init__(self, centers: Floats, supports: Labels | None, metric: str) -> None:
        self.twin = twin_named(metric)
        self.centers, self.supports, self.logs = centers, supports, formulas.log_or_zero(centers)
        self.own = (centers * self.logs).sum(axis=1)

    def average(self, mean_logs: Floats, mean_own: Floats) -> None:
        self.logs, self.own = mean_logs, mean_own

    def expanded(self, X: Array, steps: Steps, out: Floats) -> None:
        for span, estimates in self._spans(X, steps, None):
            out[span] = estimates.values

    def _estimate(self, X: Array, steps: Steps, supports: Labels | None) -> PairEstimates:
        y, c = formulas.prepared(X, steps), self.centers

        def direct(rows: Array, centers: Array) -> Floats:
            return self.twin.divergence(y[rows], c[centers])

        if not self.twin.expands:
            return PairEstimates.unknown((len(y), len(c)), direct, y.shape[1])
        logs = formulas.log_or_zero(y)
        own = np.add.outer((y * logs).sum(axis=1), self.own)
        infinite = np.zeros(own.shape, bool)
        if supports is not None:
            infinite = supports[:, None] != self.supports
        return PairEstimates(
            own - (y @ self.logs.T + logs @ c.T),
            margins(
                y.shape[1],
                (y.sum(axis=1), np.abs(logs).max(axis=1)),
                (c.sum(axis=1), np.abs(self.logs).max(axis=1)),
            ),
            infinite,
            direct,
            y.shape[1],
        )

    def _spans(
        self, X: Array, steps: Steps, supports: Labels | None
    ) -> Iterator[tuple[slice, PairEstimates]]:
        step = max(2**18 // max(self.centers.shape), 32)
        for span in (slice(first, first + step) for first in range(0, len(X), step)):
            yield (
                span,
                self._estimate(
                    X[span],
                    formulas.of_rows(steps, span),
                    None if supports is None else supports[span],
                ),
            )

    def pairwise(
        self, X: Array, steps: Steps, supports: Labels | None, out: Floats, skip: int
    ) -> None:
        for span, estimates in self._spans(X, steps, supports):
            out[span] = estimates.reported()

    def nearest(
        self,
        X: Array,
        steps: Steps,
        supports: Labels | None,
        count: int,
        indices: Labels,
        values: Floats | None,
    ) -> None:
        for span, estimates in self._spans(X, steps, supports):
            estimates.nearest(count, indices[span], None if values is None else values[span])


DenseTable = NumpyDenseTable
