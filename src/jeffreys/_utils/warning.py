"""The categories of warnings, which point at the user's own line however deep they are raised."""

import sys
import warnings
from types import FrameType


class JeffreysWarning(Warning):
    """The base of every warning that the library gives."""


class ShapeWarning(JeffreysWarning, UserWarning):
    """An estimator was given one feature. Any other call refuses histograms of one bin."""


class SmoothingWarning(JeffreysWarning, UserWarning):
    """Rows with no counts were left out of a fit, and have the label -1."""


class FallbackWarning(JeffreysWarning, RuntimeWarning):
    """The compiled kernels could not be loaded, so the much slower NumPy ones run."""


def warn(message: str, category: type[JeffreysWarning]) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("jeffreys."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
