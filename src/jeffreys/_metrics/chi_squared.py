"""The chi-squared distance. Its loss and its centroid need passes over the rows."""

from jeffreys._metrics.hellinger import Hellinger
from jeffreys._metrics.stepped import SteppedMetric
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.types import Floats


class ChiSquared(SteppedMetric):
    name = "chi-squared"
    centroid_title = "Chi-squared centroid"
    symmetric = True
    finite = True
    sums_roots = True  # the Hellinger centroid is a closer start than the mean
    lacks_product = True
    stand_in = "hellinger"  # in every bin, chi-squared is 1 to 2 times it
    # A bin that starts from 0 may climb through all the decades of its rows, a few at each step.
    max_steps = 500

    def centers_of_means(self, a: Floats, m: Floats, normalize: bool) -> Floats:
        return Hellinger().centers_of_means(a, m, normalize)

    def losses(self, sums: ClusterSums, centers: Floats, mixed: Floats) -> tuple[Floats, float]:
        # (y - c)^2 / (y + c) = c - y + 2 y (y - c) / (y + c), and each row has the sum 1.
        return sums.weights * ((centers.sum(axis=1) - 1) + 2 * mixed), float(sums.weights.sum())
