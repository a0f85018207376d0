"""Which column of a table names its rows."""

import re

import numpy as np

from jeffreys._cli.readers.sources import Source
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.cells import any_number, bad_cell, is_text, mostly_text, rising
from jeffreys._cli.readers.tables.table import Table

# A first column may number the rows once it rises this long. The less regular the rise, the more
# often counts show it by chance.
MIN_RISE_BY_ONE = 3
MIN_EVEN_RISE = 5
MIN_UNEVEN_RISE = 8


def find_row_names(table: Table, source: Source) -> list[int]:
    """Return the first or the last column, or none."""
    if not table.columns:
        return []
    if _first_is_names(table, source.arguments.row_names, bool(source.arguments.empty)):
        return table.columns[:1]
    if source.arguments.row_names is None and not table.choices.counts and _last_is_names(table):
        return table.columns[-1:]
    return []


def _first_is_names(table: Table, given: bool | None, empty_is_zero: bool) -> bool:
    first = table.columns[0]
    if first in table.choices.counts:
        return False
    if given is not None or len(table.columns) == 1:
        return bool(given)
    cells = table.cells(first)
    name = table.name(first)
    # A heading such as "id" claims that the column names the rows.
    claimed = bool(words.NAME_COLUMN.fullmatch(name))
    if not any(cells):
        if claimed or table.choices.counts or empty_is_zero:
            return claimed
        raise ValueError(
            f"column {first + 1} is empty; if it is for names, pass --row-names, and "
            "if its cells mean 0, pass --empty zero"
        )
    if mostly_text(cells) or first in table.text or (table.header and not name):
        return True
    return claimed if table.choices.counts else _numbers_are_names(table, first, claimed)


def _numbers_are_names(table: Table, column: int, claimed: bool) -> bool:
    cells = table.cells(column)
    name = table.name(column)
    if table.header:
        header = list(map(table.name, table.columns))
        if len({re.sub(r"[0-9.]+", "", each) for each in header}) == 1:
            return False  # All the names are alike, as are bin0, bin1 and bin2.
        if name.lower() == "year" and rising(cells) is None:  # It may count the word "year".
            claimed = words.are_years(np.array(list(map(any_number, cells)), float))
        if is_text(name) and rising(header[1:]) is not None:
            claimed = True
        is_code = words.SURE_CODE.fullmatch(words.plain(name))
        if (claimed or is_code) and len(set(cells)) == len(cells) and "".join(cells).isalnum():
            return True
    for line in table.head:
        if is_text(line.cell(column)):
            raise bad_cell(line, column, "is not a number. If it is a name, pass --row-names")
    step = rising(cells)
    shortest = {0.0: MIN_UNEVEN_RISE, 1.0: MIN_RISE_BY_ONE}.get(step or 0.0, MIN_EVEN_RISE)
    if claimed or (step is not None and len(cells) >= shortest) or table.has_zeros_first(column):
        raise ValueError(
            f"{table.titles([column])} may be row names or counts; pass --row-names or "
            f"--no-row-names, or leave it out with --ignore-column {column + 1}"
        )
    return False


def _last_is_names(table: Table) -> bool:
    """Text that repeats is a class label, which the user must settle."""
    *others, last = table.columns
    if len(others) <= 1 or last not in table.text or table.text.intersection(others):
        return False
    cells = table.cells(last)
    return len(set(cells)) == len(cells) > 1 and all(map(is_text, cells))
