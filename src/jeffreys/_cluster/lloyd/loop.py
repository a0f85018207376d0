"""The one Lloyd loop. Dense, sparse, on-disk and Dask rows differ only in their `Assignment`."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd.empty_clusters import FarthestRows, total_loss
from jeffreys._data import DataError, Dataset
from jeffreys._metrics import Update
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.arrays import representable
from jeffreys._utils.progress import Progress
from jeffreys._utils.types import Array, Floats


class Assignment(Protocol):
    def assign(self, centres: Floats) -> tuple[ClusterSums, Array]:
        """Give each row its nearest centre. Return the sums, and mark those that changed."""

    def labels(self) -> Any:
        """Return the labels of the last `assign`."""

    def labelled(self, dataset: Dataset) -> Dataset:
        """Return the rows with those labels, for use before the next `assign`."""


class LloydRun(NamedTuple):
    centres: Floats
    labels: Any
    history: list[float]
    converged: bool
    n_empty: int


@dataclass
class Lloyd:
    data: FitData
    rows: Assignment
    update: Update
    progress: Progress

    def run(self, centres: Floats, max_iter: int, tol: float) -> LloydRun:
        # The loss from the sums is free, and loses the digits of (size of its terms / loss).
        cancellation = 1e6 if tol >= 1e-7 else 1e3
        centres, sums, changed = self._assign(centres)
        # A start beyond the range of the result's type can be better than any result.
        in_range = centres.max() < float(np.finfo(self.data.dtype).max)
        previous = self._loss(sums, centres, cancellation)
        if previous == math.inf and self.data.has_gaps:
            raise DataError(
                "init",
                "$argument has empty bins that leave a row of X infinitely far from all its "
                "centres. It is not smoothed for you: use jeffreys.smooth.",
            )
        history: list[float] = []
        converged = settled = False
        stepwise = self.update.stepwise
        while len(history) < max_iter and not converged:
            kept, fully = centres, settled or not stepwise or len(history) == max_iter - 1
            centres = self.update.centres(sums, centres, changed, fully)
            centres, sums, changed = self._assign(centres)
            loss = self._loss(sums, centres, cancellation)
            if not loss <= previous and (history or in_range):
                self._require_rounding(previous, loss, sums, centres)
            rose = bool(history) and loss > previous
            if rose and not stepwise:
                # Rounding now outweighs the updates, so there is nothing left to gain: step back.
                centres, converged = kept, True
                sums, _ = self.rows.assign(centres)
                break
            settled = not changed.any() or loss == 0 or 0 <= previous - loss < tol * previous
            settled = settled or rose
            converged = settled and fully
            history.append(previous := loss)
            if self.progress.verbose:
                self.progress.show(
                    f"iteration {len(history)}, loss {self.data.true_loss(loss):.8g}"
                )
        if cancellation > 1e3:
            exact = self._loss(sums, centres, 1e3)
            if not exact <= history[-1]:
                self._require_rounding(history[-1], exact, sums, centres)
            history[-1] = exact
        # A loss that rounding, or the last one's extra digits, put above earlier ones lifts them.
        history = np.maximum.accumulate(history[::-1])[::-1].tolist()
        n_empty = int(np.count_nonzero(sums.weights <= 0))
        return LloydRun(centres, self.rows.labels(), history, converged, n_empty)

    @np.errstate(under="ignore")
    def _require_rounding(
        self, before: float, after: float, sums: ClusterSums, centres: Floats
    ) -> None:
        """Raise unless rounding explains a rise. docs/internals/mathematics.md has the bound."""
        limits, n = np.finfo(self.data.dtype), self.data.stats.rows
        size = self.update.losses(sums, centres)[1] + sums.values.sum() + before
        of_sums = 2.0**-45 * (n + 4096) * size
        of_centres = 4 * float(limits.eps) * before
        of_underflow = 2.0**11 * float(limits.tiny) * sums.weights.sum() * sums.d
        if not after - before <= of_sums + of_centres + of_underflow:
            raise RuntimeError(
                f"the k-means loss rose from {self.data.true_loss(before):.17g} to "
                f"{self.data.true_loss(after):.17g}, which rounding cannot explain. Either X "
                "changed during the fit, or this is a bug in jeffreys; please report it."
            )

    def _loss(self, sums: ClusterSums, centres: Floats, cancellation: float) -> float:
        losses, size = self.update.losses(sums, centres)
        if (loss := float(losses.sum())) * cancellation > size:
            return loss
        labelled = self.rows.labelled(self.data.dataset)
        return total_loss(labelled, centres, self.data.metric)

    def _assign(self, centres: Floats) -> tuple[Floats, ClusterSums, Array]:
        """Assign, and move the centres of empty clusters to the rows that are farthest off."""
        sums, changed = self.rows.assign(centres)
        # Each round fills a cluster for good, since its centre then stands on a row.
        for _ in range(len(centres)):
            if sums.weights.min() > 0:
                break
            empty = np.flatnonzero(sums.weights <= 0)
            labelled = self.rows.labelled(self.data.dataset)
            far = FarthestRows.of(labelled, centres, len(empty), self.data.metric)
            if len(far.rows) == 0:
                break
            centres, changed = centres.copy(), np.ones(len(centres), bool)
            centres[empty[: len(far.rows)]] = representable(far.rows, self.data.dtype)
            sums, _ = self.rows.assign(centres)
        self.update.observe(sums, centres, changed)
        return centres, sums, changed
