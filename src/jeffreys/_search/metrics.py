"""What the search and its callers need to know of a divergence."""

from typing import NamedTuple

from jeffreys._data import PreprocessingOptions
from jeffreys._utils.checks import check_choice


class Metric(NamedTuple):
    name: str  # of its direct formula, in the kernels
    symmetric: bool
    finite: bool  # whatever bins are empty

    def settle(self, options: PreprocessingOptions) -> PreprocessingOptions:
        """Make smoothing="auto" 0 if no empty bin needs it."""
        needless = self.finite and options.smoothing == "auto"
        return options._replace(smoothing=0.0) if needless else options


JEFFREYS = Metric("jeffreys", symmetric=True, finite=False)
KL = Metric("kl", symmetric=False, finite=False)
JENSEN_SHANNON = Metric("jensen-shannon", symmetric=True, finite=True)
METRICS = {metric.name: metric for metric in (JEFFREYS, KL, JENSEN_SHANNON)}


def metric_named(name: str) -> Metric:
    check_choice(name, "metric", METRICS)
    return METRICS[name]
