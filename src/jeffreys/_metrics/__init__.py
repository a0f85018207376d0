"""A class for each divergence, and the one table that finds them by name."""

from jeffreys._metrics.base import Metric, SteppedMetric, SummedMetric, Update
from jeffreys._metrics.jeffreys import Jeffreys
from jeffreys._metrics.jensen_shannon import JensenShannon
from jeffreys._metrics.kl import KullbackLeibler
from jeffreys._utils.checks import check_choice

__all__ = [
    "JEFFREYS",
    "METRICS",
    "Metric",
    "SteppedMetric",
    "SummedMetric",
    "Update",
    "metric_named",
]

JEFFREYS = Jeffreys()
METRICS: dict[str, Metric] = {
    metric.name: metric for metric in (JEFFREYS, KullbackLeibler(), JensenShannon())
}


def metric_named(name: str) -> Metric:
    return METRICS[check_choice(name, "metric", METRICS)]
