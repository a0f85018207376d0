"""Delimited text as lines of cells, and the delimiter that makes it a table."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TextIO

from jeffreys._cli.histograms import MAX_COLUMNS, MAX_IN_A_LINE
from jeffreys._cli.readers.tables.cells import TableLine, has_number, trimmed

# These are in order of trust, since commas and spaces also occur inside cells.
DELIMITERS = "\t;|, "
# The layout is found in Python, cell by cell, so only this much of a table is looked at.
HEAD_LINES = 500
HEAD_CELLS = 100_000
MIN_HEAD_LINES = 10  # A title and a header must leave some lines of data.
RANKED_LINES = 100  # The lines of a table outnumber those of its title among this many.
LAST_CELLS = 100  # Names and labels come first, so a line's numbers are sought among these.


def split_lines(text: Iterable[str], delimiter: str, number: int) -> Iterator[TableLine]:
    """Yield every line, blank ones too. The first has the given number."""
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    first = number
    try:
        for row in reader:
            yield trimmed(number, list(map(str.strip, row)))
            number = first + reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}; check its quotes") from None


def next_line(stream: TextIO) -> str:
    """Read a line, unless it is so long that it would take minutes to lay out."""
    line = stream.readline(MAX_IN_A_LINE + 1)
    if len(line) > MAX_COLUMNS and (len(line) > MAX_IN_A_LINE or _has_too_many_cells(line)):
        # A ValueError would only rule out one delimiter.
        raise OverflowError(
            f"it has a line of over {MAX_IN_A_LINE:,} characters or {MAX_COLUMNS:,} cells; "
            "save it as a .npy file, or with one bin on each line"
        )
    return line


def _has_too_many_cells(line: str) -> bool:
    separators = max(map(line.count, DELIMITERS.strip(" ")))
    return separators >= MAX_COLUMNS or len(line.split(None, MAX_COLUMNS)) > MAX_COLUMNS


def head_length(width: int) -> int:
    return min(max(HEAD_CELLS // max(width, 1), MIN_HEAD_LINES), HEAD_LINES)


@dataclass
class TableText:
    path: Path
    encoding: str
    skip: int

    @contextmanager
    def open_at(self, number: int) -> Iterator[TextIO]:
        try:
            with open(self.path, encoding=self.encoding) as stream:
                for _ in islice(stream, min(number - 1, self.path.stat().st_size)):
                    pass
                yield stream
        except UnicodeError:
            raise ValueError(f"it is not valid {self.encoding}; give its --encoding") from None

    def lines(self, delimiter: str, number: int) -> Iterator[TableLine]:
        """Yield the lines that are not blank, from the given one on."""
        with self.open_at(number) as stream:
            lines = split_lines(iter(partial(next_line, stream), ""), delimiter, number)
            yield from (line for line in lines if line.cells)

    def head(self, delimiter: str) -> Iterator[TableLine]:
        for count, line in enumerate(self.lines(delimiter, self.skip + 1)):
            if count >= head_length(line.padded):
                return
            yield line


def usual_widths(lines: list[TableLine]) -> tuple[int, int]:
    """Return the cells of the commonest line of numbers: without empty last ones, and with."""
    numeric = [line for line in lines if has_number(line.cells[-LAST_CELLS:])] or lines
    groups = defaultdict(list)
    for line in numeric:
        groups[line.padded].append(len(line.cells))
    padded = max(groups, key=lambda size: (len(groups[size]), size))
    return max(groups[padded]), padded


def find_delimiter(text: TableText, given: str | None) -> str:
    """Return the delimiter that yields numbers, and that cuts the most lines to one width."""
    if given is not None:
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f"--delimiter must be one character, tab or space; got {given!r}")
        return delimiter
    return max(DELIMITERS, key=partial(_rank, text))


def _rank(text: TableText, delimiter: str) -> tuple[bool, int, bool]:
    lines: list[TableLine] = []
    with suppress(ValueError):  # If this is the delimiter, the error is met again.
        lines += islice(text.head(delimiter), RANKED_LINES)
    padded = usual_widths(lines)[1] if lines else 0
    full = [line for line in lines if line.padded == padded > 1]
    cells = [cell for line in full for cell in line.cells[1:][-LAST_CELLS:]]
    yields_numbers = has_number(cells)
    # Spaces also cut titles and names, and may follow each comma.
    if delimiter == " " and (not yields_numbers or any(cell.endswith(",") for cell in cells)):
        return False, 0, False
    return yields_numbers, len(full), not full and delimiter == ","
