"""The skew divergences, which lead from J at alpha = 0 to 8 times Jensen-Shannon at 1/2.

docs/internals/mathematics.md derives both the terms and the centroid.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys._data import Dataset, RowBlock
from jeffreys._metrics.jensen_shannon import JensenShannon
from jeffreys._sums.groups import GroupSums
from jeffreys._sums.mixtures import MIN_CENTER, MixtureSums
from jeffreys._utils.checks import check_number
from jeffreys._utils.floating import LARGEST
from jeffreys._utils.types import Array, Floats

# Below this, 1 - log(1 + u) / u would lose over a digit, and six terms of a series are exact.
MAX_SERIES = 0.1
ATANH_SERIES = [1 / n for n in range(13, 1, -2)]
# Below this, log(1 + alpha y / c) / alpha is y / c to the last digit, and c / alpha could overflow.
MIN_DIVISOR = 1e-100


def check_alpha(value: Any) -> float:
    try:
        if check_number(value, "alpha") <= 0.5:
            return float(value)
    except ValueError:
        pass
    raise ValueError(f"alpha must be from 0 to 0.5; got {value!r}")


def skew_divergences(left: RowBlock, right: RowBlock, alpha: float) -> Floats:
    """Return the divergence of each pair of rows, for alpha > 0. No part of a term cancels."""
    p = left.prepared()
    q = right.prepared()
    gap = np.abs(p - q)
    low = np.minimum(p, q) / gap  # the two values are low and low + 1, in units of their gap
    logs = np.log1p((1 - 2 * alpha) / (low + alpha))
    if alpha < 1 / LARGEST:
        logs = np.where(np.isinf(logs), -np.log(low + alpha), logs)
    factors = logs + _shortfall(np.minimum(alpha / low, LARGEST)) - _shortfall(-alpha / (low + 1))
    return np.asarray(np.where(gap > 0, gap * factors, 0).sum(axis=1) / (1 - alpha))


def _shortfall(u: Floats) -> Floats:
    """Return 1 - log(1 + u) / u, which has the sign of u."""
    s = u / (2 + u)  # so that log(1 + u) = 2 atanh(s)
    series = s - (1 - s) * (s * s) * np.polyval(ATANH_SERIES, s * s)
    return np.where(np.abs(u) < MAX_SERIES, series, 1 - np.log1p(u) / u)


@dataclass(frozen=True)
class Skew(JensenShannon):
    """It serves only for centroids. Its sums are those of Jensen-Shannon at two scaled centers."""

    alpha: float

    centroid_title = "skew centroid"
    # For a small alpha, G is much like 1 / c. The safe step is exact for that, and Newton's is not.
    safe_steps = 5
    max_steps = 300  # a bin that has overshot may regain only a factor of e at each step

    def sums_at(
        self, dataset: Dataset, weights: GroupSums, centers: Floats, wanted: Array
    ) -> MixtureSums:
        centers = np.maximum(centers, MIN_CENTER)
        divisor = max(self.alpha, MIN_DIVISOR)
        odds = self.alpha / (1 - self.alpha)
        grown = super().sums_at(dataset, weights, centers * ((1 - divisor) / divisor), wanted)
        shrunk = super().sums_at(dataset, weights, centers * odds, wanted)
        # The kernel reads a smaller center as MIN_CENTER. Below that, G is linear in log c.
        missed = np.maximum(math.log(MIN_CENTER) - math.log(odds) - np.log(centers), 0)
        shrunk.by_bin[:, 0] += shrunk.by_bin[:, 2] * missed
        return shrunk._replace(by_bin=grown.by_bin / divisor + shrunk.by_bin / (1 - self.alpha))
