"""The squared Hellinger distance. Its centroid is the square of the mean root, normalized."""

import numpy as np

from jeffreys._metrics.base import SummedMetric
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.floating import SMALLEST
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats


class Hellinger(SummedMetric):
    name = "hellinger"
    centroid_title = "Hellinger centroid"
    symmetric = True
    finite = True
    sums_roots = True

    def centers_of_means(self, a: Floats, m: Floats, normalize: bool, pool: Pool) -> Floats:
        return _of_roots(m)

    def next_centers(
        self, sums: ClusterSums, centers: Floats, kind: str, empty_bins: Array, has_gaps: bool
    ) -> Floats:
        return _of_roots(sums.means()[1])


def _of_roots(means: Floats) -> Floats:
    squares = np.square(means)
    squares /= np.maximum(squares.sum(axis=1, keepdims=True), SMALLEST)  # 0 without weight
    return squares
