"""Which files the command may write. All of them are checked before any work."""

import csv
import math
import os
import re
import sys
import zipfile
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import jeffreys
from jeffreys._cli.output import CENTROID_HEADER, LABELS_HEADER, SUMMARY_HEADER, is_own_plot
from jeffreys._cli.readers import bags, tenx
from jeffreys._cli.readers.detection import is_image
from jeffreys._cli.readers.sources import STANDARD_INPUT
from jeffreys._utils.files import check_writable, descriptor_named, replacing

OUTPUT_FLAGS = "output", "centers", "summary", "plot", "model"


@contextmanager
def staged(arguments: Namespace) -> Iterator[dict[str, Path]]:
    """Yield a stand-in for each output's flag. They replace the targets if the block succeeds."""
    targets = {flag: getattr(arguments, flag, None) for flag in OUTPUT_FLAGS}
    inputs = list(arguments.files)
    if arguments.command == "predict":
        inputs.append(targets.pop("model"))
    taken = _identities(inputs)

    with ExitStack() as stack:
        stand_ins = {}
        for flag, target in targets.items():
            if target is None:
                continue
            try:
                _check(target, flag, taken, arguments)
                stand_ins[flag] = stack.enter_context(replacing(target))
            except OSError as error:
                raise ValueError(f"cannot write {target}: {error.strerror}") from None
            if not descriptor_named(target):  # a stream takes one output after another
                taken.add(_identity(target))
        yield stand_ins


def _check(target: Path, flag: str, taken: set[object], arguments: Namespace) -> None:
    if target.is_dir():
        raise ValueError(f"cannot write {target}: it is a folder")
    if target.exists() and not target.is_file():
        return  # a pipe or a device holds nothing that could be lost
    identity = _identity(target)
    if identity in taken:
        raise ValueError(f"cannot write {target}: it is also an input or another output")
    if not target.exists():
        return

    is_stream = descriptor_named(target) is not None
    positive = getattr(arguments, "positive", False)
    expendable = (
        is_stream
        or target.stat().st_size == 0
        or is_earlier_output(target, flag, arguments.command, positive)
    )
    # An earlier output may lie in an input folder, unless it would be read as an image.
    for path in filter(Path.is_file, _files_beside_and_under(arguments.files)):
        if _identity(path) == identity and (is_image(path) or not expendable):
            raise ValueError(f"cannot write {target}: it is also an input, as {path}")
    if not is_stream:
        check_writable(target)
    if not (expendable or arguments.force):
        raise ValueError(
            f"cannot write {target}: it exists, and is not known to be an earlier --{flag} of "
            "this command. To replace it, pass --force"
        )


def _files_beside_and_under(paths: Iterable[Path]) -> Iterator[Path]:
    """Yield the files in the input folders, and those that name an input's rows and bins."""
    for path in paths:
        for parent, _, names in os.walk(path):
            yield from (Path(parent, name) for name in names)
        if path.is_file():
            yield from tenx.name_files(path)
            yield from filter(None, [bags.vocabulary_of(path)])


def _identities(inputs: list[Path]) -> set[object]:
    identities = {_identity(path) for path in inputs}
    if STANDARD_INPUT in inputs and sys.stdin is not None:
        with suppress(OSError):  # a stand-in for standard input may have no descriptor
            status = os.fstat(sys.stdin.fileno())
            identities.add((status.st_dev, status.st_ino))
    return identities


def _identity(path: Path) -> object:
    """Return what all the names of a file share. macOS and Windows ignore their case."""
    if path.is_file():
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return path.resolve() if sys.platform == "linux" else str(path.resolve()).casefold()


# How the command knows its own earlier outputs, which it may replace without --force.
#
# A table has no room for a mark, so every line of it must be as the command would write it.

# These are the arrays in docs/reference/model-file.md, with those of earlier formats.
MODEL_MEMBERS = {
    "format",
    "format_version",
    "centers",
    "labels",
    "inertia",
    "n_iter",
    "converged",
    "history",
    "smoothing",
    "pseudocount",
    "centroid",
    "auto_mean",
    "auto_largest",
    "columns",
    "column_kind",
    "background",
    "metric",
    "smooths_later",
}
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
    jeffreys.load(path)
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy") for name in archive.namelist()}
    return members <= MODEL_MEMBERS
