"""What the command writes: CSV that is safe to open in a spreadsheet, summaries and plots."""

import csv
import errno
import mmap
import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TextIO

from jeffreys._assess.summarize import summarize
from jeffreys._assess.summary import COLUMNS, ClusterSummary
from jeffreys._cli.histograms import NamedRows
from jeffreys._model.codebook import normalized
from jeffreys._plots.contents import Clusters, Trials
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array

FORMULA = re.compile(r"[\t\r]|\s*[-+=@]")
SIGNED_NUMBER = re.compile(r"[-+][0-9]+(\.[0-9]+)?")


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{name}" if FORMULA.match(name) and not SIGNED_NUMBER.fullmatch(name) else name


def read_back(name: str) -> str:
    """Return a name as it is after a table with it has been written and read again."""
    return re.sub(r"\r\n?", "\n", as_text(name)).strip()


def names_or_numbers(names: Sequence[str] | None, count: int) -> Iterable[object]:
    return range(count) if names is None else map(as_text, names)


class _BareNewlines(NamedTuple):
    """The csv module quotes a carriage return only if it is part of the lines' ending."""

    file: TextIO

    def write(self, line: str) -> None:
        self.file.write(line[:-2] + "\n")


def write_csv(
    path: Path | None, header: Sequence[object], rows: Iterable[Iterable[object]]
) -> None:
    """Write to `path`, or to standard output. A float gets the digits that read back exactly."""
    with (
        open(path, "w", encoding="utf-8", errors="backslashreplace", newline="")
        if path
        else nullcontext(sys.stdout)
    ) as file:
        writer = csv.writer(_BareNewlines(file), lineterminator="\r\n")
        try:
            writer.writerow(header)
            writer.writerows(rows)
            file.flush()
        except OSError as error:
            if os.name == "nt" and not path and error.errno == errno.EINVAL:
                raise BrokenPipeError from None  # its name there for a reader that has left
            raise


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


MAKER = "jeffreys --plot"


class PlotFormat(NamedTuple):
    start: bytes  # of every such file
    key: str  # of the maker, in Matplotlib's metadata
    mark: str  # the maker, as the file stores it


PLOT_FORMATS = {
    "png": PlotFormat(b"\x89PNG", "Software", f"tEXtSoftware\0{MAKER}"),
    "svg": PlotFormat(b"<?xml", "Creator", f"<dc:title>{MAKER}</dc:title>"),
    "pdf": PlotFormat(b"%PDF", "Creator", f"/Creator ({MAKER})"),
}


def plot_format(path: Path) -> str:
    name = path.suffix[1:].lower() or "png"
    if name not in PLOT_FORMATS:
        raise ValueError(f"--plot must end in .png, .svg or .pdf; got {path}")
    return name


def save_plot(clusters: Clusters, trials: Trials | None, path: Path, format: str) -> None:
    from jeffreys._plots.page import page

    figure = page(clusters=clusters, trials=trials)
    figure.savefig(path, format=format, dpi=120, metadata={PLOT_FORMATS[format].key: MAKER})


def is_own_plot(path: Path) -> bool:
    start, _, mark = PLOT_FORMATS[plot_format(path)]
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content[: len(start)] != start:
            return False
        # A document that embeds a plot, such as a paper, may hold the plot's metadata too.
        if content.find(b"/PTEX.InfoDict") >= 0:
            return False
        return content.find(mark.encode()) >= 0
