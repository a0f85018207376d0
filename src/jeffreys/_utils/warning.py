"""The categories of warnings, which point at the user's own line however deep they are raised."""

import math
import sys
import warnings
from types import FrameType

from jeffreys._utils.types import Array


class JeffreysWarning(Warning):
    """The base of every warning that the library gives."""


class LabelWarning(JeffreysWarning, UserWarning):
    """Bins or rows are paired by position, although they may not be in the same order."""


class ShapeWarning(JeffreysWarning, UserWarning):
    """The input is valid, but seems not to have its bins along the last axis."""


class SmoothingWarning(JeffreysWarning, UserWarning):
    """Smoothing decides a result: rows have no counts, or a few empty bins set off "auto"."""


class EmptyClusterWarning(JeffreysWarning, RuntimeWarning):
    """A cluster or a group has no rows with weight."""


class NoiseWarning(JeffreysWarning, UserWarning):
    """Clusters were chosen among rows that differ only by counting noise, or that may do so."""


class InfiniteDivergenceWarning(JeffreysWarning, RuntimeWarning):
    """A neighbour is infinitely far, and so is no nearer than any other."""


class ConvergenceWarning(JeffreysWarning, RuntimeWarning):
    """A solver stopped short of full precision."""


class FallbackWarning(JeffreysWarning, RuntimeWarning):
    """The compiled kernels could not be loaded, so the much slower NumPy ones run."""


def warn(message: str, category: type[JeffreysWarning]) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("jeffreys."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_infinite_neighbours(values: Array) -> None:
    """`values` has each row's divergences, nearest first."""
    if count := int((values[:, -1] == math.inf).sum()):
        warn(
            f"{count} of the {len(values)} rows of X have a neighbour at an infinite divergence, "
            "which is no nearer than any other. Where empty bins differ, pass smoothing (such as "
            "0.1, or 'auto') or a pseudocount.",
            InfiniteDivergenceWarning,
        )
