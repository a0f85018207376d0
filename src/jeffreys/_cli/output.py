"""What the command writes: CSV that is safe to open in a spreadsheet, summaries and plots."""

import errno
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import jeffreys
from jeffreys._cli.histograms import Numbered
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
MAKER = "jeffreys --plot"
MAKER_KEYS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}  # in Matplotlib's metadata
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


def write_text(path: Path | None, pieces: Iterable[str]) -> None:
    """Write to `path`, or to standard output."""
    text: Any = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    with open(path, "w", **text) if path else nullcontext(sys.stdout) as file:
        try:
            file.writelines(pieces)
            file.flush()
        except OSError as error:
            if os.name == "nt" and not path and error.errno == errno.EINVAL:
                raise BrokenPipeError from None  # This is its name for a reader that has left.
            raise


def centers_text(bins: Sequence[str] | None, centers: Array) -> Iterator[str]:
    yield _line(["cluster", *(bins or range(centers.shape[1]))])
    yield from (_line([j, *center.tolist()]) for j, center in enumerate(centers))


def summary_text(summary: jeffreys.ClusterSummary) -> Iterator[str]:
    return map(_line, [SUMMARY_HEADER, *summary.to_tuples(MARKERS)])


def write_model(result: jeffreys.KMeansResult, bins: Sequence[str] | None, path: Path) -> None:
    """Save a fit with the names of its bins. docs/reference/model-file.md has the format."""
    is_numbered = isinstance(bins, Numbered) and bins.numbers.start == 0
    replace(result, columns=list(bins) if bins and not is_numbered else None).save(path)
    if is_numbered:  # A hashed vocabulary has too many bins to list, so the file only says this.
        with np.load(path) as stored:
            arrays = {**stored, "column_kind": "numbered"}
        with open(path, "wb") as file:
            np.savez(file, **arrays)


def clusters_figure(summary: jeffreys.ClusterSummary, choice: jeffreys.KChoice | None) -> Any:
    """Draw the clusters, below the scores of each k if several were tried."""
    from jeffreys._plots.page import page

    figure = summary.plot(MARKERS)
    return page(clusters=figure.clusters, trials=choice.plot().trials) if choice else figure


def centroid_figure(
    summary: jeffreys.ClusterSummary, centroid: Array, metric: str, smoothed: bool
) -> Any:
    """Draw one panel of all the rows, with their centroid beside their mean."""
    from jeffreys._plots.page import page

    clusters = summary.plot(CENTROID_BINS).clusters
    (panel,) = clusters.panels
    name = {"kl": "Mean", "js": "Jensen-Shannon centroid"}.get(metric, f"{metric.title()} centroid")
    title = f"{name} of {counted(panel.size, 'histogram')}"
    shares = centroid.astype(float) / centroid.max()  # The sum of a positive centroid may overflow.
    panel = panel._replace(name="", title=title, beside=shares / shares.sum())
    legend = "centroid, smoothed" if smoothed else "centroid"
    return page(clusters=clusters._replace(panels=[panel], beside=legend))


def save_plot(figure: Any, path: Path, format: str) -> None:
    figure.savefig(path, format=format, dpi=120, metadata={MAKER_KEYS[format]: MAKER})
