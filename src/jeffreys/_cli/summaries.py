"""What `--summary` writes and `--plot` draws."""

from dataclasses import replace
from pathlib import Path

from jeffreys._assess.summarize import summarize
from jeffreys._assess.summary import COLUMNS, ClusterSummary
from jeffreys._cli.histograms import NamedRows
from jeffreys._cli.output import as_text, write_csv
from jeffreys._model.codebook import normalized
from jeffreys._plots.contents import Clusters
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array

MARKERS, LARGEST_BINS = 10, 25  # of a cluster, and of a centroid


def summary_of(data: NamedRows, labels: Array, n_threads: int | None) -> ClusterSummary:
    summary = summarize(data.values, labels, data.weights, n_threads=n_threads)
    return replace(summary, columns=data.bins)


def write_summary(path: Path, summary: ClusterSummary) -> None:
    lines = summary._lines(MARKERS)
    cells = ([as_text(each) if isinstance(each, str) else each for each in line] for line in lines)
    write_csv(path, COLUMNS, cells)


def with_centroid(summary: ClusterSummary, centroid: Array, title: str, smoothed: bool) -> Clusters:
    """Return the one panel of all the rows, with their centroid beside their mean."""
    drawing = summary._drawing(LARGEST_BINS)
    (panel,) = drawing.panels
    title = f"{title} of {counted(panel.size, 'histogram')}"
    panel = panel._replace(name="", title=title, beside=normalized(centroid[None].astype(float))[0])
    return drawing._replace(panels=[panel], beside="centroid" + ", smoothed" * smoothed)
