"""One figure, from its parts: the trials of k, the clusters' panels, and the heat map."""

import io
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jeffreys._plots.contents import Clusters, Trials
from jeffreys._plots.panels import (
    FONT_SIZE,
    LETTER,
    MAX_TICK_NAME,
    OTHERS,
    OWN,
    SHARE,
    STYLE,
    PanelGrid,
    have_order,
    mark_shares,
    names_of,
    plain,
)
from jeffreys._utils.tables import distinct_name


class NotebookFigure(Figure):
    """A notebook shows an ordinary figure only once pyplot has made one."""

    # A figure keeps what it shows, so that the command line can amend and combine figures.
    clusters: Clusters | None
    trials: Trials | None

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def page(*, clusters: Clusters | None = None, trials: Trials | None = None) -> Figure:
    parts: list[Scores | PanelGrid | HeatMap] = [Scores(trials)] if trials else []
    if clusters:
        ordered = have_order(clusters)
        parts.append(PanelGrid(clusters, ordered))
        if clusters.panels[0].rows is not None:
            parts.append(HeatMap(clusters, ordered))
    heights = [part.height for part in parts]
    with matplotlib.rc_context(STYLE):
        size = max(part.width for part in parts), sum(heights)
        figure = NotebookFigure(size, layout="constrained")
        figure.clusters = clusters
        figure.trials = trials
        grid = figure.add_gridspec(len(parts), height_ratios=heights)
        for place, part in enumerate(parts):
            part.draw(figure.add_subfigure(grid[place]))
    return figure


class Scores(NamedTuple):
    trials: Trials
    width: float = 9.0
    height: float = 2.8

    def draw(self, figure: SubFigure) -> None:
        ks, scores, chosen, ties, verdict = self.trials
        figure.suptitle(f"Chosen: {verdict}".replace("; ", "\n"), size=11)
        for place, (title, values) in enumerate(scores.items(), 1):
            axes = figure.add_subplot(1, len(scores), place)
            shown = (ks > 1) | (title == "Loss")  # One cluster has no other score.
            axes.plot(ks[shown], values[shown], "o-", color=OTHERS, markersize=4)
            for which, fill in ([chosen], OWN), (ties, "white"):
                own = np.isin(ks, which) & shown
                axes.plot(ks[own], values[own], "o", color=OWN, markerfacecolor=fill)
            axes.set(title=title, xlabel="k", xlim=(ks[0] - 0.5, ks[-1] + 0.5))
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
            axes.tick_params(labelsize=FONT_SIZE)


MAX_LINES = 50  # A heat map with more bins would be taller than a page.
LINE_HEIGHT = 0.165  # These inches hold a bin's name.
COLUMNS = 1200  # The picture has about one column for each pixel.
MIN_WIDTH = 1 / 32  # Each cluster gets this share of the width, so that its name fits.


class HeatMap:
    def __init__(self, clusters: Clusters, ordered: bool) -> None:
        self._clusters = clusters
        self._ordered = ordered
        panels = clusters.panels
        each = max(MAX_LINES // len(panels), 2)
        markers = dict.fromkeys(bin for panel in panels for bin in panel.markers[:each].tolist())
        d = len(panels[0].mean)
        self._bins = list(range(d)) if ordered else list(markers) or list(range(min(d, 10)))
        longest = max(len(panel.name) for panel in panels)
        self._upright = longest > 3
        self.height = max(0 if ordered else LINE_HEIGHT * len(self._bins), 2.2) + 1
        if self._upright:
            self.height += LETTER * longest
        names = 0 if ordered else max(map(len, names_of(clusters, self._bins).values()))
        self.width = max(5.0, 0.45 * len(panels)) + LETTER * names + 1.8

    def draw(self, figure: SubFigure) -> None:
        clusters = self._clusters
        panels = self._clusters.panels
        axes = figure.add_subplot()
        sizes = np.array([panel.size for panel in panels])
        widths = (COLUMNS * np.maximum(sizes / sizes.sum(), MIN_WIDTH)).astype(int)
        shares = np.vstack(
            [
                panel.rows[:, self._bins].toarray()[np.arange(width) * panel.rows.shape[0] // width]
                for panel, width in zip(panels, widths, strict=True)
            ]
        ).T
        # A few extreme rows would leave all the others pale.
        top = float(np.quantile(shares[shares > 0], 0.99)) if shares.any() else 1.0
        image = axes.imshow(
            shares,
            "magma_r",
            PowerNorm(0.5, 0, top),
            aspect="auto",
            interpolation="nearest",
            origin="lower" if self._ordered else "upper",
        )
        ends = widths.cumsum() - 0.5
        for end in ends[:-1]:
            axes.axvline(end, color="black", linewidth=0.8)
        names = [plain(panel.name) for panel in panels]
        axes.set_xticks(ends - widths / 2, names, rotation=90 if self._upright else 0)
        if self._ordered:
            every = clusters.bins or self._bins
            axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))

            def tick_name(y: float, _: int) -> str:
                inside = 0 <= y < len(every)
                return plain(distinct_name(every, int(y), MAX_TICK_NAME)) if inside else ""

            axes.yaxis.set_major_formatter(FuncFormatter(tick_name))
        else:
            axes.set_yticks(range(len(self._bins)), list(names_of(clusters, self._bins).values()))
        axes.tick_params(labelsize=FONT_SIZE - 1, length=0)
        sampled = sum(panel.rows.shape[0] for panel in panels) < sizes.sum()
        title = "A sample of the rows" if sampled else "The rows"
        if len(panels) > 1:
            title += ", sorted by cluster"
        axes.set_title(title)
        extend = "max" if shares.max() > top else "neither"
        bar = figure.colorbar(image, extend=extend, pad=0.01, fraction=0.04, aspect=self.height * 6)
        bar.set_label(SHARE.replace(" (", "\n("))
        bar.ax.tick_params(labelsize=FONT_SIZE - 1)
        mark_shares(bar.ax.yaxis, top)
