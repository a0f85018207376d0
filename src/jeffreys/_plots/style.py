"""The colors, scales and names that all the figures share."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axis import Axis

from jeffreys._plots.contents import Clusters
from jeffreys._utils.tables import bin_name, percent

OWN, OTHERS = "#c8371f", "#4a7fb5"
FONT_SIZE, LETTER = 9, 0.075  # points, and the inches of a wide average letter
# One tall bin would flatten the rest on a linear scale, and J is close to a distance of roots.
ROOT_SCALE = lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x)
SHARE = "share of a row, not smoothed (square-root scale)"
MAX_ORDERED_BINS, FEW_BINS = 4096, 32  # so few do not show whether neighbors agree
MAX_TICK_NAME = 12  # letters, so that several names fit along an axis
STYLE: Any = {
    "text.parse_math": True,
    "font.size": FONT_SIZE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
}


def plain(text: str) -> str:
    """Keep Matplotlib from reading mathematics, whatever its settings are when it draws."""
    return text.replace("$", r"\$")


def names_of(clusters: Clusters, bins: Iterable[int]) -> dict[int, str]:
    return {bin: plain(bin_name(clusters.bins, bin)) for bin in bins}


def have_order(clusters: Clusters) -> bool:
    """Tell whether the bins seem to lie along a scale: they are numbered, and neighbors agree."""
    names, d = clusters.bins, len(clusters.panels[0].mean)
    if not 2 < d <= MAX_ORDERED_BINS:
        return False
    if names and len({re.sub(r"[-+0-9., ]+", "", str(name)) for name in names}) > 1:
        return False
    if d < FEW_BINS:
        return True
    roots = np.sqrt([panel.mean for panel in clusters.panels])
    return bool(np.mean(np.diff(roots) ** 2) < roots.var(axis=1).mean())


def root_ticks(top: float, count: int = 4) -> list[float]:
    """Return round shares up to `top`, which are well apart on the square-root scale."""
    ticks, first = [top * 4], math.floor(math.log10(top))
    for tick in (
        digit * 10.0**power for power in range(first, first - 3, -1) for digit in (5, 2, 1)
    ):
        if tick <= top and min(ticks[-1] ** 0.5 - tick**0.5, tick**0.5) * count > 0.7 * top**0.5:
            ticks.append(tick)
    return [0.0, *ticks[:0:-1]]


def mark_shares(axis: Axis, top: float, count: int = 4) -> None:
    ticks = root_ticks(top, count)
    axis.set_ticks(ticks, [percent(tick) for tick in ticks])
