"""Centroids drawn over their rows: as curves where bins have an order, and otherwise as bars."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jeffreys._cli.clustering import Trial
from jeffreys._cli.histograms import NamedRows, counted
from jeffreys._data import Preprocessing, RowBlock, SparseBlock, read_rows
from jeffreys._metrics import Metric
from jeffreys._utils.floating import ignoring
from jeffreys._utils.types import Array

MOST_PANELS, MOST_CURVES, MOST_SAMPLED, MOST_ORDERED_BINS = 24, 12, 500, 4096
TRIALS_HEIGHT = 2.4  # inches
CENTROID, SPREAD = "#c8371f", "#4a7fb5"
# One tall bin would flatten the rest on a linear scale, and J is close to a distance of roots.
ROOT_SCALE = lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x)
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
}


def draw(
    data: NamedRows,
    preprocessing: Preprocessing,
    metric: Metric,
    centres: Array,
    labels: Array | None,
    trials: Sequence[Trial],
    path: Path,
    format: str,
) -> None:
    """Draw a panel for each centre, below any trials of k. With no `labels`, there is one."""
    rows = read_rows(data.values).with_preprocessing(preprocessing)
    groups = np.zeros(rows.n, np.int8) if labels is None else labels
    sizes = np.bincount(groups, minlength=len(centres))
    shown = sorted(j for j in np.argsort(-sizes, kind="stable")[:MOST_PANELS] if sizes[j])
    ordered, alone = _has_order(data, rows), len(shown) == 1
    across = int(np.ceil(np.sqrt(len(shown)))) if ordered else min(len(shown), 2 + len(shown) // 7)
    down = -(-len(shown) // across)
    size = (3.4 * across, 2.2 * down + 0.8) if ordered else (4.6 * across, 2.5 * down + 0.8)
    with matplotlib.rc_context(STYLE):
        width, height = (8, 4.8) if alone else size
        page = Figure((width, height + TRIALS_HEIGHT * bool(trials)), layout="constrained")
        figure: Figure | SubFigure = page
        if trials:
            grid = page.add_gridspec(2, height_ratios=[TRIALS_HEIGHT, height])
            top, figure = page.add_subfigure(grid[0]), page.add_subfigure(grid[1])
            _draw_trials(top, trials, len(centres))
        for place, j in enumerate(shown, 1):
            axes = figure.add_subplot(down, across, place)
            members = np.flatnonzero(groups == j)
            sample = rows[members[:: -(-len(members) // MOST_SAMPLED)]]
            if ordered:
                _curves(axes, sample.prepared(), centres[j], data.bins)
            else:
                typical = sizes @ centres / rows.n if len(centres) > 1 else None
                _bars(axes, sample, centres[j], typical, data.bins, 25 if alone else 10)
            title = f"{metric.centroid_title} of" if labels is None else f"Cluster {j}:"
            axes.set_title(f"{title} {counted(len(members), 'histogram')}")
        keys = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(keys.values(), keys, loc="outside upper right", ncols=4, frameon=False)
        unit = ("frequency" if preprocessing.normalize else "count") + " (square-root scale)"
        if ordered:
            figure.supylabel(unit, size=10)
        caption = (
            "bin" if ordered else f"{unit}, in the {'largest' if alone else 'most telling'} bins"
        )
        if len(shown) < np.count_nonzero(sizes):
            caption += f" (the {len(shown)} largest of {len(centres)} clusters)"
        figure.supxlabel(caption, size=10)
        page.savefig(path, format=format, dpi=120)


def _draw_trials(figure: SubFigure, trials: Sequence[Trial], best: int) -> None:
    ks, *scores = zip(*trials, strict=True)
    for axes, title, values in zip(
        figure.subplots(1, 2), ("Loss", "Silhouette"), scores, strict=True
    ):
        axes.plot(ks, values, "o-", color=SPREAD, markersize=4)
        axes.plot(best, values[ks.index(best)], "o", color=CENTROID)
        axes.set(title=title, xlabel="k")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _has_order(data: NamedRows, rows: RowBlock) -> bool:
    if not 2 < rows.d <= MOST_ORDERED_BINS or (isinstance(rows, SparseBlock) and rows.d > 256):
        return False
    return len({re.sub(r"[-+0-9., ]+", "", name) for name in data.bins or [""]}) == 1


def _name(names: Sequence[str] | None, bin: int) -> str:
    name = " ".join(names[bin].strip("; ").split(";")[-1].split()) if names else str(bin)
    # In a taxonomy or a path, the end tells names apart.
    return name if len(name) <= 28 else "\u2026" + name[-27:]


def _root_ticks(top: float) -> list[float]:
    ticks = {float(f"{top * share**2:.0e}") for share in (0, 0.2, 0.45, 0.7, 0.92)}
    return sorted(tick for tick in ticks if tick <= top)


def _curves(axes: Axes, rows: Array, centre: Array, names: Sequence[str] | None) -> None:
    bins = np.arange(len(centre))
    if len(rows) <= MOST_CURVES:
        axes.plot(rows.T, color=SPREAD, alpha=0.55, linewidth=0.9)[0].set_label("histograms")
    else:
        for tail, alpha in (10, 0.2), (25, 0.35):
            low, high = np.percentile(rows, [tail, 100 - tail], axis=0)
            label = f"middle {100 - 2 * tail}%"
            axes.fill_between(bins, low, high, color=SPREAD, alpha=alpha, linewidth=0, label=label)
    axes.plot(centre, color=CENTROID, linewidth=1.8, label="centroid")
    axes.set_yscale("function", functions=ROOT_SCALE)
    axes.set(xlim=(0, bins[-1]), ylim=(0, None))
    axes.set_yticks(_root_ticks(axes.get_ylim()[1]))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: _name(names, int(x)) if 0 <= x < len(bins) else "")
    )


@ignoring("all")
def _bars(
    axes: Axes,
    rows: RowBlock,
    centre: Array,
    typical: Array | None,
    names: Sequence[str] | None,
    most: int,
) -> None:
    # Among several centres, a bin is telling if it is large, and larger than in their mean.
    score = centre if typical is None else np.nan_to_num(centre * np.log1p(centre / typical))
    bins = (
        np.argsort(-score, kind="stable")[:most] if len(centre) > most else np.arange(len(centre))
    )
    values = np.vstack([part.prepared()[:, bins] for part in rows.small_blocks()])
    places = np.arange(len(bins))
    axes.barh(places, centre[bins], 0.7, color=CENTROID, alpha=0.8, label="centroid")
    if len(values) <= MOST_CURVES:
        axes.plot(values.T, places, "o", color=SPREAD, markersize=3)[0].set_label("histograms")
    else:
        low, high = np.percentile(values, [10, 90], axis=0)
        axes.hlines(places, low, high, color="#1f4e80", linewidth=1.5, label="middle 80%")
    axes.set_yticks(places, [_name(names, bin) for bin in bins])
    axes.set_xscale("function", functions=ROOT_SCALE)
    axes.set(xlim=(0, None), ylim=(len(bins) - 0.4, -0.6))
    axes.set_xticks(_root_ticks(axes.get_xlim()[1]))
