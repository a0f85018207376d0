"""Numbers as people write them: with a decimal point or comma, and grouped thousands."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jeffreys._cli.histograms import EMPTY_BIN, IF_LOGITS, listing
from jeffreys._utils.types import Input

SPACERS = " '\u00a0\u202f\u2009\u2019"
EMPTY = {"", "-", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}  # what --empty zero reads
MASKED = {"-inf", "-infinity"}
MISSING = EMPTY | MASKED | {"?", "inf", "infinity"}
THREE_PLACES = re.compile(r"(?:(?:[1-9][0-9]{0,2}[.,][0-9]{3}|[0-9]*)\|)*+")

PLAIN = re.compile(r"[0-9]++(?:\.[0-9]*+)?(?:e[-+]?[0-9]++)?")
YEAR = re.compile(r"(19|20)[0-9]{2}")
UNGROUPED = re.compile(r"[0-9]{4}")

CACHED_CELLS = 2**16  # The cells of a table's first lines are judged many times, and most repeat.
SAMPLED_CELLS = 2500  # This many cells show what most of a wide line holds.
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


def trimmed(number: int, cells: list[str]) -> TableLine:
    padded = len(cells)
    while cells and cells[-1] in ("", "\x1a"):
        cells.pop()
    return TableLine(number, cells, padded)


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{other}{SPACERS}][0-9]{{3}})+|[0-9]+"
    number = rf"(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[-+\u2212]?(?:{number})(?:[eE][-+]?[0-9]+)?(?:\s?%)?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def number(cell: str, mark: str) -> float | None:
    if mark == "." and PLAIN.fullmatch(cell):
        return float(cell)
    if not PATTERNS[mark].fullmatch(cell):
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


def mostly_text(cells: Sequence[str]) -> bool:
    # The step is odd, as an even one could see only every other kind of cell.
    some = cells[:: len(cells) // SAMPLED_CELLS | 1]
    return 2 * sum(map(is_text, some)) > len(some)


def has_number(cells: Iterable[str]) -> bool:
    return any(any_number(cell) is not None for cell in cells)


def is_remark(line: TableLine, empty_is_zero: bool) -> bool:
    """Tell whether a line may close a table, as one that gives its source does."""
    cells = list(filter(None, line.cells))
    if not cells or not is_text(cells[0]):
        return False
    is_labeled = cells[0].endswith(":") or ": " in cells[0]
    if len(cells) == 1:  # With --empty zero, a name among empty cells is a row of zeros.
        return is_labeled or line.padded == 1 or not empty_is_zero
    # Unquoted prose falls apart at its commas, and may end in a year.
    return is_labeled and all(is_text(cell) or YEAR.fullmatch(cell) for cell in cells[1:])


def rising(cells: Sequence[str]) -> float | None:
    """Return the step of evenly rising numbers, 0 if they rise unevenly, or else None."""
    if len(cells) > FIRST_CELLS and rising(cells[:FIRST_CELLS]) is None:
        return None
    values = np.array([any_number(cell) for cell in cells], float)
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    if steps.min() <= 0:
        return None
    return float(steps.mean()) if np.ptp(steps) <= MAX_UNEVENNESS * steps.min() else 0.0


def in_numeric_order(names: list[str]) -> list[str]:
    """Order names by number if all are numbers, and otherwise leave them as they came."""
    if any(any_number(name) is None for name in names):
        return names
    return sorted(names, key=lambda name: any_number(name) or 0)


def find_decimal_mark(lines: Iterable[TableLine], columns: list[int], delimiter: str) -> str:
    """Return the mark that the cells in `columns` call for."""
    doubt = None
    whole_numbers = False
    ungrouped = False
    for line in lines:
        cells = list(map(line.cell, columns))
        ungrouped = ungrouped or (delimiter == "," and bool(UNGROUPED.search("|".join(cells))))
        if "".join(cells).isdigit():
            whole_numbers = True
            continue
        if doubt and THREE_PLACES.fullmatch("|".join(cells) + "|"):
            whole_numbers = whole_numbers or any(c.strip("0").isdigit() for c in cells)
            continue
        for column, cell in zip(columns, cells, strict=True):
            point = number(cell, ".")
            comma = number(cell, ",")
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
    if delimiter == "," and not ungrouped:
        return "."  # "3,000": where commas are decimal marks, they seldom delimit too
    raise ValueError(
        f"{doubt[0]}: {doubt[1]!r} may have decimals or grouped thousands; "
        "give the decimal mark with --decimal . or --decimal ,"
    )


def count(cell: str, mark: str, empty_is_zero: bool, input: Input) -> float:
    """Return the count or the logit in a cell, or NaN if it has none."""
    value = -math.inf if cell.lower() in MASKED else number(cell, mark)
    if value is None:
        return 0.0 if empty_is_zero and cell.lower() in EMPTY else math.nan
    return value if EMPTY_BIN[input] <= value < math.inf else math.nan


def not_a_count(line: TableLine, column: int, mark: str, flag: str, input: Input) -> ValueError:
    """Say why `count` refused a cell. The `flag` leaves its line out; a long table has none."""
    remedy = f"pass {flag}" if flag else "remove it"
    cell = line.cell(column)
    remark = ""
    if line.padded > 2 and not has_number(line.cells[1:]):
        remark = f". This {line.unit} has no counts: if it holds units or remarks, {remedy}"
    value = number(cell, mark)
    if column >= line.padded:
        problem = f"is missing; the line has only {line.padded}"
        if flag:
            problem += f". If it is a remark or gives the table's size, {remedy}"
    elif cell.lower() in EMPTY:
        problem = "is not a number" if cell else "is empty"
        advice = "are masked, write -inf" if input == "logits" else "mean 0, pass --empty zero"
        return bad_cell(line, column, f"{problem}; if such cells {advice}{remark}")
    elif value is not None:
        problem = "is negative" if value < 0 else "is too large"
    elif any_number(cell) is not None:
        return bad_cell(line, column, f"does not fit the decimal mark {mark!r} of other cells")
    else:
        problem = what_text_is(cell)
    if cell and remark:
        problem += remark
    elif cell and flag:
        problem += f". If the column holds no counts, pass --ignore-column {column + 1}"
        problem += f", and if the {line.unit} holds none, {remedy}"
    if flag and (cell.lower() in MASKED or (value or 0) < 0):
        problem += f". {IF_LOGITS}"
    return bad_cell(line, column, problem)


def what_text_is(cell: str) -> str:
    if cell.startswith("="):
        return "is a formula with no value; open and save the file in a spreadsheet"
    return "is not a number"


def bad_cell(line: TableLine, column: int, problem: str) -> ValueError:
    cell = line.cell(column)
    shown = listing([cell]) if cell else "the cell"
    return ValueError(f"{line.place(column)}: {shown} {problem}")


def text_of(value: object) -> str:
    """Write a cell of a workbook or a Parquet file as a text table would have it."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
