"""Numbers as people write them: with a decimal point or comma, and grouped thousands."""

import math
import re
from argparse import Namespace
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from jeffreys._cli.histograms import EMPTY_BIN, listing

SPACERS = " '\u00a0\u202f\u2009\u2019"
EMPTY = {"", "-", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}  # what --empty zero reads
MASKED = {"-inf", "-infinity"}
MISSING = EMPTY | MASKED | {"?", "inf", "infinity"}
THREE_PLACES = re.compile(r"(?:(?:[1-9][0-9]{0,2}[.,][0-9]{3}|[0-9]*)\|)*+")
PLAIN = re.compile(r"[0-9]++(?:\.[0-9]*+)?(?:e[-+]?[0-9]++)?")
GROUP_DIGITS = 3  # A longer whole number shows that thousands are not grouped.

CACHED_CELLS = 2**16  # The cells of a table's first lines are judged many times, and most repeat.
FIRST_CELLS = 100  # Counts stop rising within this many cells, so the rest need not be parsed.
MAX_UNEVENNESS = 0.05  # Even steps differ by this share once they are rounded, as 0.33 and 0.34 do.


class TableLine(NamedTuple):
    number: int
    cells: list[str]  # trimmed, without the empty ones at the end
    padded: int  # the number of cells, with those
    unit: str = "line"

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def place(self, column: int) -> str:
        return f"{self.unit} {self.number}, column {column + 1}"


@cache
def _pattern(mark: str) -> re.Pattern[str]:
    other = "," if mark == "." else "."
    whole = rf"[1-9][0-9]{{0,2}}(?:[{other}{SPACERS}][0-9]{{3}})+|[0-9]+"
    number = rf"(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[-+\u2212]?(?:{number})(?:[eE][-+]?[0-9]+)?(?:\s?%)?")


def number(cell: str, mark: str) -> float | None:
    if mark == "." and PLAIN.fullmatch(cell):
        return float(cell)
    if not _pattern(mark).fullmatch(cell):
        return None
    digits = re.sub(rf"[^-+0-9eE{mark}]", "", cell.replace("\u2212", "-")).replace(mark, ".")
    return float(digits) / (100 if cell.endswith("%") else 1)


@lru_cache(CACHED_CELLS)
def any_number(cell: str) -> float | None:
    """Read a cell before the decimal mark is known."""
    value = number(cell, ".")
    return number(cell, ",") if value is None else value


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a stand-in for a missing one."""
    return not PLAIN.fullmatch(cell) and cell.lower() not in MISSING and any_number(cell) is None


def has_number(cells: Iterable[str]) -> bool:
    return any(any_number(cell) is not None for cell in cells)


def rising(cells: Sequence[str]) -> float | None:
    """Return the step of evenly rising numbers, 0 if they rise unevenly, or else None."""
    if len(cells) > FIRST_CELLS and rising(cells[:FIRST_CELLS]) is None:
        return None
    steps = np.diff(np.array(list(map(any_number, cells)), float))
    if not (len(steps) and 0 < steps.min() <= steps.max() < math.inf):
        return None
    return float(steps.mean()) if np.ptp(steps) <= MAX_UNEVENNESS * steps.min() else 0.0


def in_numeric_order(names: list[str]) -> list[str]:
    """Order names by number if all are numbers, and otherwise leave them as they came."""
    are_numbers = None not in map(any_number, names)
    return sorted(names, key=lambda name: any_number(name) or 0) if are_numbers else names


def find_decimal_mark(lines: Iterable[TableLine], columns: list[int], delimiter: str) -> str:
    """Return the mark that the cells in `columns` call for."""
    doubt = None
    digits = 0  # of the longest whole number
    for line in lines:
        cells = list(map(line.cell, columns))
        digits = max([digits, *(len(cell.lstrip("0")) for cell in cells if cell.isdigit())])
        if "".join(cells).isdigit() or (doubt and THREE_PLACES.fullmatch("|".join(cells) + "|")):
            continue
        for column, cell in zip(columns, cells, strict=True):
            point = number(cell, ".")
            comma = number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
            if point != comma:
                doubt = doubt or (line.place(column), cell)
    if doubt is None:
        return "."
    # Every mark has exactly three digits after it.
    mark = "." if "." in doubt[1] else ","
    usual = "," if delimiter == ";" else "."
    if mark == usual and (delimiter == "," or not digits):
        return mark
    if delimiter == "," and digits <= GROUP_DIGITS:
        return "."  # This is "3,000". Where commas are decimal marks, they seldom delimit too.
    flags = "pass --decimal . or --decimal ,"
    raise ValueError(f"{doubt[0]}: {doubt[1]!r} may have decimals or grouped thousands; {flags}")


def count(cell: str, mark: str, arguments: Namespace) -> float:
    """Return the count or the logit in a cell, or inf if it has none."""
    value = -math.inf if cell.lower() in MASKED else number(cell, mark)
    if value is None:
        return 0.0 if arguments.empty and cell.lower() in EMPTY else math.inf
    return value if value >= EMPTY_BIN[arguments.input] else math.inf


def fault_of(cell: str, mark: str, arguments: Namespace) -> str:
    """Say why a cell has no count."""
    shown = listing([cell])
    value = number(cell, mark)
    if cell.lower() in EMPTY:
        fault = f"{shown} is not a number" if cell else "the cell is empty"
        if arguments.input == "logits":
            return f"{fault}; if such cells are masked, write -inf"
        return f"{fault}; if such cells mean 0, pass --empty zero"
    if cell.lower() in MASKED or (value or 0) < 0:
        return f"{shown} is negative. If the values are logits, pass --input logits"
    if value is not None:
        return f"{shown} is too large"
    if any_number(cell) is not None:
        return f"{shown} does not fit the decimal mark {mark!r} of other cells"
    return f"{shown} is not a number"


def text_of(value: object) -> str:
    """Write a cell of a workbook or a Parquet file as a text table would have it."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
