"""Numbers as people write them: with a decimal point or comma, and grouped thousands."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jeffreys._utils.types import Floats

SPACERS = " '\u00a0\u202f\u2009\u2019"
MISSING = {"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf", "infinity"}


class TableLine(NamedTuple):
    number: int
    cells: list[str]  # trimmed, without the empty ones at the end
    ignored: tuple[int, ...] = ()  # the file's columns that are not among the cells, from 1

    def place(self, cell: int) -> str:
        column = cell + 1
        for gone in self.ignored:
            column += gone <= column
        return f"line {self.number}, column {column}"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{other}{SPACERS}][0-9]{{3}})+|[0-9]+"
    number = rf"(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[-+\u2212]?(?:{number})(?:[eE][-+]?[0-9]+)?(?:\s?%)?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
PLAIN = {mark: re.compile(rf"[-+0-9eE|{mark}]*") for mark in PATTERNS}


def number(cell: str, mark: str) -> float | None:
    if not PATTERNS[mark].fullmatch(cell):
        return None
    digits = re.sub(rf"[^-+0-9eE{mark}]", "", cell.replace("\u2212", "-")).replace(mark, ".")
    return float(digits) / (100 if cell.endswith("%") else 1)


def any_number(cell: str) -> float | None:
    """Read a cell before the decimal mark is known."""
    value = number(cell, ".")
    return number(cell, ",") if value is None else value


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a stand-in for a missing one."""
    return cell.lower() not in MISSING and any_number(cell) is None


def find_decimal_mark(lines: Iterable[TableLine], first: int, delimiter: str) -> str:
    """Return the mark that the cells from column `first` on call for."""
    doubt, whole_numbers = None, False
    for line in lines:
        cells = line.cells[first:]
        if "".join(cells).isdigit():
            whole_numbers = True
            continue
        for column, cell in enumerate(cells, first):
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
            if point != comma:
                doubt = doubt or (line.place(column), cell)
            elif point:
                whole_numbers = True
    if doubt is None:
        return "."
    # Every mark has exactly three digits after it.
    mark = "." if "." in doubt[1] else ","
    usual = "," if delimiter == ";" else "."
    if mark == usual and (delimiter == "," or not whole_numbers):
        return mark
    raise ValueError(
        f"{doubt[0]}: {doubt[1]!r} may have decimals or grouped thousands; "
        "give the decimal mark with --decimal . or --decimal ,"
    )


def values_of(line: TableLine, first: int, mark: str) -> Floats:
    """Return the counts in a line from column `first` on, or name the bad cell."""
    cells = line.cells[first:]
    if PLAIN[mark].fullmatch(joined := "|".join(cells)):
        try:
            values = np.array(joined.replace(mark, ".").split("|"), float)
            if len(values) == len(cells) and values.min() >= 0 and values.max() < math.inf:
                return values
        except ValueError:
            pass  # the slow way below says where
    return np.array([_count(line, column, mark) for column in range(first, len(line.cells))])


def _count(line: TableLine, column: int, mark: str) -> float:
    cell = line.cells[column]
    if (value := number(cell, mark)) is not None and 0 <= value < math.inf:
        return value
    if value is not None:
        problem = "is negative" if value < 0 else "is too large"
    elif any_number(cell) is not None:
        problem = f"does not fit the decimal mark {mark!r} (see --decimal)"
    elif is_text(cell):
        problem = "is not a number. If the whole column is text, see --ignore-column"
    else:
        problem = "is not a number" if cell else "is empty; write 0 for no counts"
    raise bad_cell(line, column, problem)


def bad_cell(line: TableLine, column: int, problem: str) -> ValueError:
    cell = line.cells[column] if column < len(line.cells) else ""
    shown = repr(cell[:60]) if cell else "the cell"
    return ValueError(f"{line.place(column)}: {shown} {problem}")
