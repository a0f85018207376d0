"""One figure, from its parts: the trials of k, the clusters' panels, and the heat map."""

import io
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from jeffreys._plots.contents import Clusters, Trials
from jeffreys._plots.heat_map import HeatMap
from jeffreys._plots.panels import PanelGrid
from jeffreys._plots.style import FONT_SIZE, OTHERS, OWN, STYLE, have_order


class NotebookFigure(Figure):
    """A notebook shows an ordinary figure only once pyplot has made one."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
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
            shown = (ks > 1) | (title == "Loss")  # one cluster has no other score
            axes.plot(ks[shown], values[shown], "o-", color=OTHERS, markersize=4)
            for which, fill in ([chosen], OWN), (ties, "white"):
                own = np.isin(ks, which) & shown
                axes.plot(ks[own], values[own], "o", color=OWN, markerfacecolor=fill)
            axes.set(title=title, xlabel="k", xlim=(ks[0] - 0.5, ks[-1] + 0.5))
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
            axes.tick_params(labelsize=FONT_SIZE)
