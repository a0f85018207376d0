"""All that the search and k-means need to know of a divergence."""

import math
from typing import NamedTuple

from jeffreys._utils.checks import check_choice


class Metric(NamedTuple):
    name: str  # of its direct formula, in the kernels
    root_bound: float  # it is at least this many times |sqrt(x) - sqrt(c)|^2
    centroid: str  # the method that finds its centroid of frequencies
    symmetric: bool
    finite: bool  # whatever bins are empty


JEFFREYS = Metric("jeffreys", 4.0, "halley", symmetric=True, finite=False)
KL = Metric("kl", 1.0, "mean", symmetric=False, finite=False)
JENSEN_SHANNON = Metric("jensen-shannon", math.log(2) / 2, "mixture", symmetric=True, finite=True)
METRICS = {metric.name: metric for metric in (JEFFREYS, KL, JENSEN_SHANNON)}


def metric_named(name: str) -> Metric:
    check_choice(name, "metric", METRICS)
    return METRICS[name]
