"""What the command writes: CSV that is safe to open in a spreadsheet, summaries and plots."""

import errno
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

import jeffreys
from jeffreys._utils.tables import counted
from jeffreys._utils.threads import Pool, cut, thread_count
from jeffreys._utils.types import Array

CENTROID_HEADER = "bin", "centroid"
LABELS_HEADER = "id", "cluster", "divergence"
MARKER_HEADER = "bin", "mean", "prevalence", "other_mean", "other_prevalence"
SUMMARY_HEADER = "cluster", "size", "median_total", *MARKER_HEADER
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
# Lines are made this many at a time, so that their text takes only a few megabytes.
WRITTEN_LINES = 2**16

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


def centroid_text(bins: Sequence[str] | None, centroid: Array) -> Iterator[str]:
    yield _line(CENTROID_HEADER)
    for first, last in cut(len(centroid), WRITTEN_LINES):
        names = map(_cell, bins[first:last]) if bins else range(first, last)
        yield "".join(map("{},{}\n".format, names, centroid[first:last].tolist()))


def labels_text(
    rows: Sequence[str] | None, labels: Array, divergences: Array, n_threads: int | None
) -> Iterator[str]:
    """Yield a line for each row. Arrow spells numbers much faster than Python, and on threads."""
    import pyarrow as pa
    from pyarrow import csv

    def column(values: Array) -> Any:
        """Wrap the values as they are, since pa.array would first import pandas."""
        buffers = [None, pa.py_buffer(np.ascontiguousarray(values))]
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)

    def lines(span: tuple[int, int]) -> str:
        part = slice(*span)
        columns = [*([] if rows else [np.arange(*span)]), labels[part], divergences[part]]
        table = pa.Table.from_arrays(list(map(column, columns)), LABELS_HEADER[-len(columns) :])
        buffer = pa.BufferOutputStream()
        csv.write_csv(table, buffer, csv.WriteOptions(include_header=False))
        text = str(buffer.getvalue(), "ascii")
        if rows:
            return "".join(map("{},{}".format, map(_cell, rows[part]), text.splitlines(True)))
        return text

    yield _line(LABELS_HEADER)
    with Pool(thread_count(n_threads)) as pool:
        yield from pool.map(lines, cut(len(labels), WRITTEN_LINES))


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
MAKER_KEYS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}  # in Matplotlib's metadata


def plot_format(path: Path) -> str:
    name = path.suffix[1:].lower() or "png"
    if name not in MAKER_KEYS:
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
    figure.savefig(path, format=format, dpi=120, metadata={MAKER_KEYS[format]: MAKER})
