"""A NumPy twin for each divergence's .pxd, and the table that finds them by name."""

from jeffreys._reference.divergences import hellinger, jeffreys, jensen_shannon, kl
from jeffreys._reference.divergences.twin import Twin

TWINS = {
    "jeffreys": jeffreys.TWIN,
    "kl": kl.TWIN,
    "jensen-shannon": jensen_shannon.TWIN,
    "hellinger": hellinger.TWIN,
}


def twin_named(metric: str) -> Twin:
    if metric not in TWINS:
        raise ValueError(f"the kernels have no divergence named {metric!r}")
    return TWINS[metric]
