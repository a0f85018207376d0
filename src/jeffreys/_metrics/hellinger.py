"""The squared Hellinger distance. Its centroid is the square of the mean root, normalized."""

import numpy as np

from jeffreys._metrics.base import SummedMetric
from jeffreys._utils.floating import SMALLEST
from jeffreys._utils.types import Floats


class Hellinger(SummedMetric):
    name = "hellinger"
    centroid_title = "Hellinger centroid"
    symmetric = True
    finite = True
    sums_roots = True

    def centers_of_means(self, a: Floats, m: Floats, normalize: bool) -> Floats:
        squares = np.square(m)
        squares /= np.maximum(squares.sum(axis=1, keepdims=True), SMALLEST)  # 0 without weight
        return squares
