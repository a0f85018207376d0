"""Warnings that point at the user's own line, however deep they are raised."""

import math
import sys
import warnings
from types import FrameType

from jeffreys._utils.types import Array


def warn(message: str, category: type[Warning] = UserWarning) -> None:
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
            RuntimeWarning,
        )
