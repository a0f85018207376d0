"""The style of all figures, and the grid with a panel for each cluster."""

import math
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import SubFigure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jeffreys._plots.contents import Clusters, Panel
from jeffreys._utils.tables import bin_name, distinct_names, percent

OWN = "#c8371f"
OTHERS = "#4a7fb5"
FONT_SIZE = 9
LETTER = 0.075  # A fairly wide letter of that size takes this many inches.
# One tall bin would flatten the rest on a linear scale, and J is close to a distance of roots.
ROOT_SCALE = lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x)
SHARE = "share of a row, not smoothed (square-root scale)"
MAX_ORDERED_BINS = 4096  # A curve of more bins would have many on each pixel.
FEW_BINS = 32  # Fewer bins do not show whether neighbors agree.
MAX_TICK_NAME = 12  # With no more letters than this, several names fit along an axis.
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
    names = clusters.bins
    d = len(clusters.panels[0].mean)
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
    ticks = [top * 4]
    first = math.floor(math.log10(top))
    for tick in (
        digit * 10.0**power for power in range(first, first - 3, -1) for digit in (5, 2, 1)
    ):
        if tick <= top and min(ticks[-1] ** 0.5 - tick**0.5, tick**0.5) * count > 0.7 * top**0.5:
            ticks.append(tick)
    return [0.0, *ticks[:0:-1]]


def mark_shares(axis: Axis, top: float, count: int = 4) -> None:
    ticks = root_ticks(top, count)
    axis.set_ticks(ticks, [percent(tick) for tick in ticks])


MAX_CURVES = 12  # More rows would be a tangle, so they are drawn as a band.
# These sizes are in inches, and leave room for text of FONT_SIZE.
BARS_WIDTH = 3.3
BAR_HEIGHT = 0.21
CURVES_WIDTH = 3.6
CURVES_HEIGHT = 2.1
CURVES_AXIS = 3.0  # The names of a panel's ticks must share this much of its width.
NOTE_ROOM = 1.55  # The axis is this many times as long as the longest bar, so that its note fits.


class PanelGrid:
    def __init__(self, clusters: Clusters, ordered: bool) -> None:
        self._clusters = clusters
        self._ordered = ordered
        panels = clusters.panels
        self._names = names_of(clusters, (bin for panel in panels for bin in panel.markers))
        count = len(panels)
        if ordered:
            across = math.ceil(count**0.5)
        elif count <= 4:
            across = 2
        elif count <= 12:
            across = 3
        else:
            across = 4
        self._across = min(across, count)
        self._down = math.ceil(count / self._across)
        width = max(CURVES_WIDTH, LETTER * max(len(panel.title) for panel in panels) + 0.7)
        height = 2 * CURVES_HEIGHT if count == 1 else CURVES_HEIGHT
        if not ordered:
            longest = max(map(len, self._names.values()), default=0)
            width = max(width - 0.6, BARS_WIDTH) + LETTER * longest + 0.3
            height = BAR_HEIGHT * max(2, *(len(panel.markers) for panel in panels)) + 0.7
        self.width = width * self._across + 0.3
        self.height = height * self._down + 0.8

    def draw(self, figure: SubFigure) -> None:
        clusters = self._clusters
        grid = figure.add_gridspec(self._down, self._across)
        every = [figure.add_subplot(grid[i]) for i in range(len(clusters.panels))]
        draw = self._curves if self._ordered else self._bars
        top = max(map(draw, every, clusters.panels)) or 1.0
        for axes, panel in zip(every, clusters.panels, strict=True):
            axes.set_title(plain(panel.title))
            axes.tick_params(labelsize=FONT_SIZE)
            if self._ordered:
                axes.set_yscale("function", functions=ROOT_SCALE)
                axes.set_ylim(0, 1.05 * top)
                mark_shares(axes.yaxis, top)
            else:
                axes.set_xscale("function", functions=ROOT_SCALE)
                axes.set_xlim(0, top * NOTE_ROOM**2)
                mark_shares(axes.xaxis, top, 3)
        keys = {
            label: handle
            for axes in every
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if keys:
            figure.legend(keys.values(), keys, loc="outside upper right", ncols=5, frameon=False)
        # Beside a smoothed centroid, the legend says which is which.
        share = SHARE.replace(", not smoothed", "") if "smoothed" in clusters.beside else SHARE
        caption = "bin" if self._ordered else f"mean {share}"
        if clusters.weighted:
            caption += "; rows are weighted"
        if len(every) < clusters.n_clusters:
            caption += f"; the {len(every)} largest of {clusters.n_clusters:,} clusters"
        figure.supxlabel(caption, size=10)
        if self._ordered:
            figure.supylabel(share.replace(" (", "\n("), size=10, ma="center")

    @cached_property
    def _tick_names(self) -> list[str]:
        labels = self._clusters.bins or range(len(self._clusters.panels[0].mean))
        return [plain(name) for name in distinct_names(tuple(map(str, labels)), MAX_TICK_NAME)]

    def _curves(self, axes: Axes, panel: Panel) -> float:
        """Draw them, and return the largest share."""
        bins = np.arange(len(panel.mean))
        rows = None if panel.rows is None else panel.rows.toarray()
        if rows is not None and len(rows) <= MAX_CURVES:
            axes.plot(rows.T, color=OWN, alpha=0.3, linewidth=0.7)[0].set_label("rows")
        elif rows is not None:
            rows = np.percentile(rows, [10, 90], axis=0)
            label = "middle 80% of the rows"
            axes.fill_between(bins, *rows, color=OWN, alpha=0.2, linewidth=0, label=label)
        axes.plot(panel.mean, color=OWN, linewidth=1.8, label="mean")
        if panel.beside is not None:
            axes.plot(panel.beside, color=OTHERS, linewidth=1.4, label=self._clusters.beside)
        axes.set_xlim(0, bins[-1])
        longest = max(len(name) for name in self._tick_names)
        steps = min(max(int(CURVES_AXIS / (LETTER * (longest + 1))), 1), 6)
        axes.xaxis.set_major_locator(MaxNLocator(steps, integer=True))
        axes.xaxis.set_major_formatter(
            FuncFormatter(lambda x, _: self._tick_names[int(x)] if 0 <= x < len(bins) else "")
        )
        return float(
            max(each.max() for each in (rows, panel.mean, panel.beside) if each is not None)
        )

    def _bars(self, axes: Axes, panel: Panel) -> float:
        bins = panel.markers
        places = np.arange(len(panel.markers))
        axes.set_ylim(max(1, *(len(each.markers) for each in self._clusters.panels)) - 0.4, -0.6)
        axes.set_yticks(places, [self._names[bin] for bin in bins])
        if not len(bins):
            axes.text(0.05, 0.5, "no bin is commoner here", transform=axes.transAxes)
            return 0
        ends = panel.mean[bins]
        axes.barh(places - 0.14, ends, 0.52, color=OWN, label="mean")
        if panel.beside is not None:
            beside = panel.beside[bins]
            axes.barh(places + 0.26, beside, 0.28, color=OTHERS, label=self._clusters.beside)
            ends = np.maximum(ends, beside)
        for place, bin, end in zip(places.tolist(), bins, ends, strict=True):
            note = f" {percent(panel.mean[bin])}, in {percent(panel.prevalence[bin])} of rows"
            axes.text(end, place, note, size=7.5, va="center", color="0.25", in_layout=False)
        return float(ends.max())
