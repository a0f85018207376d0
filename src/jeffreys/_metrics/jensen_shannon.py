"""The Jensen-Shannon divergence. Its loss and its centroid need passes over the rows."""

import math

import numpy as np

from jeffreys._metrics.kl import KullbackLeibler
from jeffreys._metrics.stepped import SteppedMetric
from jeffreys._sums.clusters import ClusterSums
from jeffreys._sums.mixtures import MIN_CENTER
from jeffreys._utils.types import Floats


class JensenShannon(SteppedMetric):
    name = "jensen-shannon"
    short_names = ("js",)
    centroid_title = "Jensen-Shannon centroid"
    symmetric = True
    finite = True
    lacks_product = True
    stand_in = "hellinger"  # in every bin, Jensen-Shannon is 0.35 to 0.5 times it

    def centers_of_means(self, a: Floats, m: Floats, normalize: bool) -> Floats:
        return a

    def losses(self, sums: ClusterSums, centers: Floats, mixed: Floats) -> tuple[Floats, float]:
        # 2 JS(y, c) = KL(y : c) + y - c + log(2) (y + c) - (y + c) log(1 + y / c)
        kl, size = KullbackLeibler().losses(sums, np.maximum(centers, MIN_CENTER))
        y = sums.values.sum(axis=1)
        c = sums.weights * centers.sum(axis=1)
        rest = (y - c) + math.log(2) * (y + c) - sums.weights * mixed
        return (kl + rest) / 2, size
