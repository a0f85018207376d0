"""CSV that is safe to open in a spreadsheet, and files that are written whole or not at all."""

import csv
import errno
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple, TextIO

from jeffreys._utils.files import descriptor_named, replacing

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


def _identity(path: Path) -> object:
    """Return what all the names of a file share. macOS and Windows ignore their case."""
    if path.is_file() and (status := path.stat()).st_ino:
        return status.st_dev, status.st_ino
    return path.resolve() if sys.platform == "linux" else str(path.resolve()).casefold()


@contextmanager
def staged(targets: Sequence[Path | None], inputs: Sequence[Path]) -> Iterator[list[Path | None]]:
    """Yield a stand-in for each target. They replace the targets only if the block succeeds."""
    taken = {_identity(path) for path in inputs}

    def stand_in(target: Path) -> Path:
        if target.is_dir():
            raise ValueError(f"cannot write {target}: it is a folder")
        if target.is_file() or not target.exists():
            if _identity(target) in taken:
                raise ValueError(f"cannot write {target}: it is also an input or another output")
            if not descriptor_named(target):  # a stream takes one output after another
                taken.add(_identity(target))
        try:
            return stack.enter_context(replacing(target))
        except OSError as error:
            raise ValueError(f"cannot write {target}: {error.strerror}") from None

    with ExitStack() as stack:
        yield [target and stand_in(target) for target in targets]
