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
from jeffreys._cli.readers.tables.cells import TableLine, has_number, is_text
from jeffreys._cli.readers.tables.words import are_years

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
            cells = list(map(str.strip, row))
            while cells and cells[-1] in ("", "\x1a"):  # DOS ended a file with that character.
                cells.pop()
            yield TableLine(number, cells, len(row))
            number = first + reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}; check its quotes") from None


def next_line(stream: TextIO) -> str:
    """Read a line, unless it is so long that it would take minutes to lay out."""
    line = stream.readline(MAX_IN_A_LINE + 1)
    if len(line) > MAX_COLUMNS:
        widths = (len(line.split(each.strip(" ") or None, MAX_COLUMNS)) for each in DELIMITERS)
        if len(line) > MAX_IN_A_LINE or max(widths) > MAX_COLUMNS:
            limit = f"{MAX_IN_A_LINE:,} characters or {MAX_COLUMNS:,} cells"
            # A ValueError would only rule out one delimiter.
            raise OverflowError(f"it has a line of over {limit}; save it as a .npy file")
    return line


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

    def merit_of(self, delimiter: str) -> tuple[bool, int, bool]:
        """The best yields numbers, and cuts the most lines to one width. Else commas win."""
        lines: list[TableLine] = []
        with suppress(ValueError):  # If this is the delimiter, the error is met again.
            lines += islice(self.head(delimiter), RANKED_LINES)
        padded = usual_widths(lines)[1] if lines else 0
        full = [line for line in lines if line.padded == padded > 1]
        cells = [cell for line in full for cell in line.cells[1:][-LAST_CELLS:]]
        yields_numbers = has_number(cells)
        # Spaces also cut titles and names, and may follow each comma.
        if delimiter == " " and (not yields_numbers or any(cell.endswith(",") for cell in cells)):
            return False, 0, False
        return yields_numbers, len(full), not full and delimiter == ","


def usual_widths(lines: list[TableLine]) -> tuple[int, int]:
    """Return the cells of the commonest line of numbers: without empty last ones, and with."""
    numeric = [line for line in lines if has_number(line.cells[-LAST_CELLS:])] or lines
    groups = defaultdict(list)
    for line in numeric:
        groups[line.padded].append(len(line.cells))
    padded = max(groups, key=lambda size: (len(groups[size]), size))
    return max(groups[padded]), padded


def is_remark(line: TableLine, empty_is_zero: bool) -> bool:
    """Tell whether a line may close a table, as one that gives its source does."""
    cells = list(filter(None, line.cells))
    if not cells or not is_text(cells[0]):
        return False
    is_labeled = cells[0].endswith(":") or ": " in cells[0]
    if len(cells) == 1:  # With --empty zero, a name among empty cells is a row of zeros.
        return is_labeled or line.padded == 1 or not empty_is_zero
    # Unquoted prose falls apart at its commas, and may end in a year.
    return is_labeled and all(is_text(cell) or are_years([cell]) for cell in cells[1:])
