"""What the command writes: CSV that is safe to open in a spreadsheet, summaries and plots."""

import errno
import mmap
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import jeffreys
from jeffreys._utils.tables import counted
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array

CENTROID_HEADER = "bin", "centroid"
LABELS_HEADER = "id", "cluster", "divergence"
SUMMARY_HEADER = (
    "cluster",
    "size",
    "median_total",
    "bin",
    "mean",
    "prevalence",
    "other_mean",
    "other_prevalence",
)
# Ten markers describe a cluster. A centroid has the whole figure to itself, so more bins fit.
MARKERS = 10
CENTROID_BINS = 25
CENTROID_TITLES = {
    "jeffreys": "Jeffreys centroid",
    "kl": "Mean",
    "jensen-shannon": "Jensen-Shannon centroid",
    "hellinger": "Hellinger centroid",
    "chi-squared": "Chi-squared centroid",
}
# An array becomes Python numbers this many at a time, since each takes four times the room.
CONVERTED_VALUES = 2**16

FORMULA = re.compile(r"[\t\r]|\s*[-+=@]")
NEEDS_QUOTES = re.compile(r'[",\r\n]')
SIGNED_NUMBER = re.compile(r"[-+][0-9]+(\.[0-9]+)?")


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{name}" if FORMULA.match(name) and not SIGNED_NUMBER.fullmatch(name) else name


def read_back(name: str) -> str:
    """Return a name as it is after a table with it has been written and read again."""
    return re.sub(r"\r\n?", "\n", as_text(name)).strip()


def _cell(value: object) -> str:
    """A float gets the digits that read back exactly."""
    if not isinstance(value, str):
        return str(value)
    text = as_text(value)
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text


def _line(values: Iterable[object]) -> str:
    return ",".join(map(_cell, values)) + "\n"


def table_text(
    header: Sequence[str], names: Sequence[str] | None, *columns: Array
) -> Iterator[str]:
    """Yield CSV with a line for each name, or for each number from 0."""
    yield _line(header)
    for first, last in cut(len(columns[0]), CONVERTED_VALUES):
        ids = map(str, range(first, last)) if names is None else map(_cell, names[first:last])
        numbers = (map(repr, column[first:last].tolist()) for column in columns)
        yield "\n".join(map(",".join, zip(ids, *numbers, strict=True))) + "\n"


def is_discarded(path: Path | None) -> bool:
    """Tell whether the table goes to the null device, as when only a model is wanted."""
    with suppress(OSError):  # A stand-in for standard output may have no descriptor.
        if path is None and os.name == "posix":
            return os.path.samestat(os.fstat(sys.stdout.fileno()), os.stat(os.devnull))
    return path == Path(os.devnull)


def write_text(path: Path | None, pieces: Iterable[str]) -> None:
    """Write to `path`, or to standard output."""
    with (
        open(path, "w", encoding="utf-8", errors="backslashreplace", newline="")
        if path
        else nullcontext(sys.stdout)
    ) as file:
        try:
            file.writelines(pieces)
            file.flush()
        except OSError as error:
            if os.name == "nt" and not path and error.errno == errno.EINVAL:
                raise BrokenPipeError from None  # This is its name for a reader that has left.
            raise


def write_centers(path: Path, centers: Array, bins: Sequence[str] | None) -> None:
    header = ["cluster", *(bins or range(centers.shape[1]))]
    rows = ([j, *center.tolist()] for j, center in enumerate(centers))
    write_text(path, map(_line, chain([header], rows)))


def write_summary(path: Path, summary: jeffreys.ClusterSummary) -> None:
    write_text(path, map(_line, [SUMMARY_HEADER, *summary.to_tuples(MARKERS)]))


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


def clusters_figure(summary: jeffreys.ClusterSummary, choice: jeffreys.KChoice | None) -> Any:
    """Draw the clusters, below the scores of each k if several were tried."""
    from jeffreys._plots.page import page

    figure = summary.plot(MARKERS)
    if choice is None:
        return figure
    return page(clusters=figure.clusters, trials=choice.plot().trials)


def centroid_figure(
    summary: jeffreys.ClusterSummary, centroid: Array, metric: str, smoothed: bool
) -> Any:
    """Draw one panel of all the rows, with their centroid beside their mean."""
    from jeffreys._plots.page import page

    clusters = summary.plot(CENTROID_BINS).clusters
    (panel,) = clusters.panels
    title = f"{CENTROID_TITLES[metric]} of {counted(panel.size, 'histogram')}"
    shares = centroid.astype(float) / centroid.max()  # The sum of a positive centroid may overflow.
    panel = panel._replace(name="", title=title, beside=shares / shares.sum())
    legend = "centroid, smoothed" if smoothed else "centroid"
    return page(clusters=clusters._replace(panels=[panel], beside=legend))


def save_plot(figure: Any, path: Path, format: str) -> None:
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
