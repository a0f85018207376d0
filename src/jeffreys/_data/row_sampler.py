"""Samples of rows, weighted so that they stand for all the rows."""

import numpy as np

from jeffreys._utils.types import Array, Floats


class RowSampler:
    """Weighted rows are drawn half evenly and half by weight, so that no heavy row is missed."""

    def __init__(self, n: int, weights: Floats | None) -> None:
        self._n, self._weights = n, weights
        if weights is not None:
            self._usable = np.flatnonzero(weights)
            self._weights = weights[self._usable]
            self._chances = (1 + self._weights / self._weights.mean()) / 2
            self._ends = np.cumsum(self._chances)

    def draw(self, size: int, rng: "np.random.Generator") -> tuple[Array, Floats | None]:
        """Return the numbers of at most `size` rows, in order, and their weights."""
        if self._weights is None:
            whole = size >= self._n
            return np.arange(self._n) if whole else np.sort(rng.choice(self._n, size, False)), None
        if size >= len(self._usable):
            return self._usable, self._weights
        # Evenly spaced marks give each row its share, and so never miss a heavy one.
        marks = (np.arange(size) + rng.random(size)) * (self._ends[-1] / size)
        drawn, times = np.unique(self._ends[:-1].searchsorted(marks), return_counts=True)
        return self._usable[drawn], times * self._weights[drawn] / self._chances[drawn]
