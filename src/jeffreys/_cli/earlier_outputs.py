"""How the command knows its own earlier outputs, which it may replace without --force.

A table has no room for a mark, so every line of it must be as the command would write it.
"""

import csv
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from jeffreys._assess.summary import COLUMNS as SUMMARY_HEADER
from jeffreys._cli.plots import is_own_plot
from jeffreys._model.file import ARRAYS, read_model

CENTROID_HEADER = "bin", "centroid"
LABELS_HEADER = "id", "cluster", "divergence"
# The shares of a float32 center add up to 1 only to about seven digits.
MAX_SUM_ERROR = 1e-6
CLUSTER = re.compile("-1|0|[1-9][0-9]*")


def is_earlier_output(path: Path, flag: str, command: str, positive: bool) -> bool:
    """Tell whether a file is what `flag` writes. Centers need not add up to 1 if `positive`."""
    checks: dict[str, Callable[[Path], bool]] = {
        "output": _is_labels,
        "centers": partial(_is_centers, positive=positive),
        "summary": _is_summary,
        "plot": is_own_plot,
        "model": _is_model,
    }
    if command == "centroid":
        checks["output"] = partial(_is_centroid, positive=positive)
    try:
        return checks[flag](path)
    except (OSError, ValueError, OverflowError, csv.Error):
        return False


def _lines(path: Path, start: str) -> Iterator[list[str]]:
    """Yield the lines below the header. Raise ValueError unless the file begins with `start`."""
    with open(path, encoding="utf-8", newline="") as file:
        if file.read(len(start)) != start:
            raise ValueError("it has another header")
        file.seek(0)
        lines = csv.reader(file, strict=True)
        width = len(next(lines))
        for line in lines:
            if len(line) != width:
                raise ValueError("its lines differ in length")
            yield line
        if file.newlines == "\r\n":
            raise ValueError("another program has saved it")


def _header(names: Sequence[str]) -> str:
    return ",".join(names) + "\n"


def _is_float(cell: str) -> bool:
    """Tell whether a cell is spelled as Python spells a float, which 3 and 0.50 are not."""
    return repr(float(cell)) == cell


def _is_center(cells: list[str], positive: bool) -> bool:
    if not cells or not all(map(_is_float, cells)):
        return False
    values = [float(cell) for cell in cells]
    if not all(0 <= value < math.inf for value in values):
        return False
    return positive or abs(math.fsum(values) - 1) <= MAX_SUM_ERROR


def _is_centroid(path: Path, positive: bool) -> bool:
    return _is_center([share for _, share in _lines(path, _header(CENTROID_HEADER))], positive)


def _is_centers(path: Path, positive: bool) -> bool:
    count = 0
    for cluster, *cells in _lines(path, "cluster,"):
        if cluster != str(count) or not _is_center(cells, positive):
            return False
        count += 1
    return count > 0


def _is_labels(path: Path) -> bool:
    lines = _lines(path, _header(LABELS_HEADER))
    return all(CLUSTER.fullmatch(cluster) and _is_float(value) for _, cluster, value in lines)


def _is_summary(path: Path) -> bool:
    for cluster, size, total, _, *shares in _lines(path, _header(SUMMARY_HEADER)):
        if not (cluster.isdecimal() and size.isdecimal() and all(map(_is_float, [total, *shares]))):
            return False
    return True


def _is_model(path: Path) -> bool:
    """A model to which the user has added arrays holds data that a new fit would lose."""
    read_model(path)
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy") for name in archive.namelist()}
    return members <= {"format", "format_version", "smooths_later", *ARRAYS}
