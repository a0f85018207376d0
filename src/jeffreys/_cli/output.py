"""CSV that is safe to open in a spreadsheet."""

import csv
import errno
import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple, TextIO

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
