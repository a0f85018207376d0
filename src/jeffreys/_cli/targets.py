"""Which files the command may write. All of them are checked before any work."""

import csv
import math
import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from mmap import ACCESS_READ, mmap
from pathlib import Path

import numpy as np

import jeffreys
from jeffreys._cli.output import CENTROID_HEADER, LABELS_HEADER, MAKER, SUMMARY_HEADER
from jeffreys._cli.readers import bags, tenx
from jeffreys._cli.readers.detection import is_image
from jeffreys._cli.readers.sources import STANDARD_INPUT, scratch_file
from jeffreys._utils.files import descriptor_named, replacing

OUTPUT_FLAGS = "output", "centers", "summary", "plot", "model"


@contextmanager
def staged(arguments: Namespace) -> Iterator[dict[str, Path]]:
    """Yield a stand-in for each output's flag. They replace the targets if the block succeeds."""
    given = vars(arguments)
    targets = {flag: given[flag] for flag in OUTPUT_FLAGS if given.get(flag)}
    inputs = list(arguments.files)
    if arguments.command == "predict":
        inputs.append(targets.pop("model"))
    taken = set(map(_identity, inputs))
    if STANDARD_INPUT in inputs and sys.stdin is not None:
        with suppress(OSError):  # A stand-in for standard input may have no descriptor.
            status = os.fstat(sys.stdin.fileno())
            taken.add((status.st_dev, status.st_ino))

    with ExitStack() as stack:
        stand_ins = {}
        for flag, target in targets.items():
            try:
                _check(target, flag, taken, arguments)
                stand_ins[flag] = stack.enter_context(replacing(target))
            except OSError as error:
                raise ValueError(f"cannot write {target}: {error.strerror or error}") from None
            if not descriptor_named(target):  # a stream takes one output after another
                taken.add(_identity(target))
        yield stand_ins


def _check(target: Path, flag: str, taken: set[object], arguments: Namespace) -> None:
    if target.is_dir():
        raise OSError("it is a folder")
    if target.exists() and not target.is_file():
        return  # a pipe or a device holds nothing that could be lost
    identity = _identity(target)
    if identity in taken:
        raise OSError("it is also an input or another output")
    if not target.exists():
        return

    expendable = descriptor_named(target) is not None or not target.stat().st_size
    with suppress(OSError, ValueError, OverflowError, csv.Error):
        expendable = expendable or _is_earlier_output(target, flag, arguments)
    # An earlier output may lie in an input folder, unless it would be read as an image.
    for path in filter(Path.is_file, _files_beside_and_under(arguments.files)):
        if _identity(path) == identity and (is_image(path) or not expendable):
            raise OSError(f"it is also an input, as {path}")
    if not (expendable or arguments.force):
        raise OSError(f"it exists, and may be no earlier --{flag}. To replace it, pass --force")


def _files_beside_and_under(paths: Iterable[Path]) -> Iterator[Path]:
    """Yield the files in the input folders, and those that name an input's rows and bins."""
    for path in paths:
        for parent, _, names in os.walk(path):
            yield from (Path(parent, name) for name in names)
        if path.is_file():
            yield from tenx.name_files(path)
            yield from filter(None, [bags.vocabulary_of(path)])


def _identity(path: Path) -> object:
    """Return what all the names of a file share. macOS and Windows ignore their case."""
    status = path.stat() if path.is_file() else None
    if status and status.st_ino:
        return status.st_dev, status.st_ino
    return path.resolve() if sys.platform == "linux" else str(path.resolve()).casefold()


# How the command knows its own earlier outputs, which it may replace without --force.
# A table has no room for a mark, so every line of it must be as the command would write it.
NAME = r'(?:[^",\r\n]++|(?:"[^"]*+")++|)'
# A float is spelled as Python spells it, which 3 and 0.50 are not.
FLOAT = r"(?:\d++(?=[.e])(?:\.\d++(?<!0)|\.0)?+(?:e[-+]\d++)?+|nan|inf)"
FORMS = {
    "centroid": rf"{','.join(CENTROID_HEADER)}\n((?:{NAME},{FLOAT}\n)++)",
    "centers": rf"cluster(?:,{NAME})++\n((?:\d++(?:,{FLOAT})++\n)++)",
    "output": rf"{','.join(LABELS_HEADER)}\n(?:{NAME},-?+[0-9]++,(?:[-+.0-9e]++|nan|inf)\n)*+",
    "summary": rf"{','.join(SUMMARY_HEADER)}\n(?:\d++,\d++,{FLOAT},{NAME}(?:,{FLOAT}){{4}}\n)*+",
    # A document that embeds a plot, such as a paper, may hold the plot's metadata too.
    "plot": rf"(?s)(?!.*/PTEX\.InfoDict)(\x89PNG.*tEXtSoftware\0{MAKER}"
    rf"|<\?xml.*<dc:title>{MAKER}</dc:title>|%PDF.*/Creator \({MAKER}\)).*",
}
MAX_SUM_ERROR = 1e-6  # The shares of a float32 center add up to 1 only to about seven digits.


def _is_earlier_output(path: Path, flag: str, arguments: Namespace) -> bool:
    if flag == "model":  # Arrays that the user has added would be lost with it.
        with scratch_file() as copy:
            jeffreys.load(path).save(copy)
            with np.load(path) as stored, np.load(copy) as saved:
                return {*stored} <= {*saved, "smooths_later"}  # Earlier formats have that array.
    kind = "centroid" if (flag, arguments.command) == ("output", "centroid") else flag
    with open(path, "rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as content:
        match = re.fullmatch(FORMS[kind].encode(), content)
        if not match or kind not in ("centroid", "centers"):
            return bool(match)
        lines = list(csv.reader(match[1].decode(errors="replace").splitlines(True)))
    if kind == "centroid":
        lines = [["0", *(share for _, share in lines)]]
    are_numbered = all(line[0] == str(cluster) for cluster, line in enumerate(lines))
    misses = (abs(math.fsum(map(float, line[1:])) - 1) for line in lines)
    return are_numbered and (arguments.positive or all(miss <= MAX_SUM_ERROR for miss in misses))
