"""A class for each divergence, and the one table that finds them by name."""

from jeffreys._metrics.base import (
    Metric,
    SummedMetric,
    Update,
    cluster_losses,
    direct_loss,
    own_divergences,
    total_loss,
)
from jeffreys._metrics.chi_squared import ChiSquared
from jeffreys._metrics.hellinger import Hellinger
from jeffreys._metrics.jeffreys import Jeffreys
from jeffreys._metrics.jensen_shannon import JensenShannon
from jeffreys._metrics.kl import KullbackLeibler
from jeffreys._metrics.stepped import SteppedMetric
from jeffreys._utils.checks import check_choice

__all__ = [
    "JEFFREYS",
    "METRICS",
    "SPELLINGS",
    "Metric",
    "SteppedMetric",
    "SummedMetric",
    "Update",
    "cluster_losses",
    "direct_loss",
    "metric_named",
    "own_divergences",
    "total_loss",
]

JEFFREYS = Jeffreys()
METRICS: dict[str, Metric] = {
    metric.name: metric
    for metric in (JEFFREYS, KullbackLeibler(), JensenShannon(), Hellinger(), ChiSquared())
}
SPELLINGS = METRICS | {name: metric for metric in METRICS.values() for name in metric.short_names}


def metric_named(name: str) -> Metric:
    return SPELLINGS[check_choice(name, "metric", SPELLINGS)]
