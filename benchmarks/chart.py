"""The chart of loss against time."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

Points = dict[str, tuple[float, float]]  # each side's seconds, and its loss over our default fit's

COLORS = {"jeffreys": "#d9731a", "faiss": "#2a6fb0", "superkmeans": "#3d9461"}
MARKERS = "oDs"


def draw_chart(panels: dict[str, Points], path: Path) -> None:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    for axes, (work, points) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for family, color in COLORS.items():
            names = [name for name in points if name.startswith(family)]
            for name, marker in zip(names, MARKERS, strict=False):
                seconds, loss = points[name]
                axes.plot(seconds, 100 * (loss - 1), marker, color=color, markersize=8, label=name)
        axes.set(title=work, xscale="log", xlabel="seconds", ylabel="loss above our default fit, %")
        axes.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=FormatStrFormatter("%g"),
            minor_formatter=NullFormatter(),
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, fontsize=9
    )
    figure.savefig(path, dpi=110)
