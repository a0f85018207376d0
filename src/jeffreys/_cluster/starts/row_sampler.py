"""Samples of rows, weighted so that they stand for all the rows."""

import numpy as np

from jeffreys._utils.types import Array, Floats


class RowSampler:
    """Weighted rows are drawn half evenly and half by weight, so that no heavy row is missed."""

    @np.errstate(under="ignore")
    def __init__(self, n: int, weights: Floats | None) -> None:
        self.usable = np.arange(n) if weights is None else np.flatnonzero(weights)
        self._weights = None if weights is None else weights[self.usable]
        if self._weights is not None:
            self._chances = (1 + self._weights / self._weights.mean()) / 2
            self._ends = np.cumsum(self._chances)

    def draw(self, size: int, rng: "np.random.Generator") -> tuple[Array, Floats | None]:
        """Return the numbers of at most `size` rows, in order, and their weights."""
        if size >= len(self.usable):
            return self.usable, self._weights
        if self._weights is None:
            return np.sort(rng.choice(self.usable, size, replace=False)), None
        # Evenly spaced marks give each row its share, and so never miss a heavy one.
        marks = (np.arange(size) + rng.random(size)) * (self._ends[-1] / size)
        drawn, times = np.unique(self._ends[:-1].searchsorted(marks), return_counts=True)
        return self.usable[drawn], times * self._weights[drawn] / self._chances[drawn]
