"""Which lines of a text table are its titles and header, and which columns hold text.

Where the cells do not settle it, the answer is an error that names the flag, never a guess.
"""

import operator
from argparse import Namespace
from collections.abc import Sequence
from itertools import compress, count, dropwhile
from typing import NamedTuple, NoReturn

import numpy as np

from jeffreys._cli.histograms import listing
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.cells import (
    PLAIN,
    YEAR,
    TableLine,
    any_number,
    bad_cell,
    has_number,
    is_remark,
    is_text,
    mostly_text,
    rising,
)
from jeffreys._cli.readers.tables.table import Choices, choose
from jeffreys._cli.readers.tables.text import usual_widths

# This many lines show what a column holds, and take little time even in a very wide table.
SAMPLED_LINES = 20
# This many counts hardly ever rise evenly by chance. A rise from 0 needs fewer.
SURE_RISE = 6
SURE_RISE_FROM_ZERO = 4
# Five counts rise by chance in one table of 120, so such an uneven rise is worth a question.
DOUBTFUL_RISE = 5
MIN_EVEN_RISE = 3  # Any two numbers that rise do so evenly.


class TableLayout(NamedTuple):
    titles: list[TableLine]
    header: list[str] | None
    head: list[TableLine]  # of the data
    columns: range  # from the margin to the last that is used
    text: set[int]
    padded: int


def find_layout(lines: list[TableLine], arguments: Namespace, remedy: str) -> TableLayout:
    """Lay out a table from its first lines. `remedy` ends the message if it has no numbers."""
    data = list(dropwhile(lambda line: is_remark(line, bool(arguments.empty)), lines[::-1]))
    if any(has_number(line.cells) for line in data):
        lines = data[::-1]
    width, padded = usual_widths(lines)
    lines = [_uncommented(line, width) for line in lines]
    full = [line for line in lines if line.padded == padded]
    numeric = [line for line in full if has_number(line.cells[::-1])]
    text = _text_columns((numeric or full)[-SAMPLED_LINES:], width)
    # A title may stand in the margin, and so may the name of an empty column.
    spanning = numeric + [line for line in full if len(line.cells) >= width > 1]
    margin = min(next(j for j, c in enumerate(line.cells) if c) for line in spanning or lines)
    columns = range(margin, width)

    titles: list[TableLine] = []
    levels: list[TableLine] = []
    first, *rest = lines
    while rest:
        if arguments.header is not False and _is_level(first, rest, columns, text):
            levels.append(first)
        elif levels or not _is_title(first, rest[0], columns, text):
            break
        else:
            titles.append(first)
        first, *rest = rest
    if rest and first.padded == width - 1 and arguments.header is not False:
        first = _with_corner(first, rest, text, arguments)

    has_header = True if levels else arguments.header
    if has_header is None:
        try:
            choices = choose(arguments, (), padded)
        except ValueError:  # The flags give columns by name.
            has_header = True
        else:
            has_header = _is_header(first, rest, columns, text, choices, arguments.row_names)
    if not has_header:
        return TableLayout(titles, None, [first, *rest], columns, text, padded)
    if not rest:
        raise ValueError(f"it has no numbers below its header (or pass --no-header){remedy}")

    names = first.cells + [""] * (width - len(first.cells))
    for level in levels[::-1]:
        if len({*filter(None, level.cells[margin + 1 :])}) > 1:
            names = _below_groups(names, level, margin)
        else:
            titles.append(level)
    if levels and rest[1:] and _names_the_index(rest[0], first, width):
        index = rest.pop(0).cells
        names[: len(index)] = index
    return TableLayout(titles, names, rest, range(margin, len(names)), text, padded)


def _text_columns(lines: list[TableLine], width: int) -> set[int]:
    texts = np.zeros(width, int)
    numbers = np.zeros(width, int)
    for line in lines:
        cells = line.cells[:width]
        numbers[: len(cells)] += 1
        for j in compress(count(), map(operator.not_, map(PLAIN.fullmatch, cells))):
            texts[j] += is_text(cells[j])
            numbers[j] -= any_number(cells[j]) is None
    return set(np.flatnonzero(texts > numbers).tolist())


def _uncommented(line: TableLine, width: int) -> TableLine:
    """Undo the "# " that np.savetxt writes before its header."""
    first, *rest = line.cells
    if first == "#" and len(rest) == width:
        return line._replace(cells=rest, padded=line.padded - 1)
    if first.startswith("# ") and len(rest) == width - 1 > 0:
        return line._replace(cells=[first[2:], *rest])
    return line


def _is_title(line: TableLine, following: TableLine, columns: range, text: set[int]) -> bool:
    cells = line.cells[columns.start :] or line.cells[-1:]
    width = len(columns)
    if cells[0] == "#" and (len(cells) != width or following.cells[0] not in ("0", "1")):
        return True
    if not is_text(cells[0]) or sum(any_number(cell) is not None for cell in cells[1:]) > 1:
        return False
    if len(cells) == 1 < width:
        return True
    names = [following.cell(j) for j in columns if j not in text] or following.cells
    # A row of placeholders such as x, x, x is a bad row, and no header.
    is_above_names = mostly_text(names) and len(set(names)) == len(names)
    if len(cells) != width:
        return is_above_names or len(cells) < width - 1
    is_prose = width == 1 or cells[0].startswith("#") or any(" " in cell for cell in cells)
    return is_above_names and is_prose and len(text) < width


def _is_level(line: TableLine, rest: list[TableLine], columns: range, text: set[int]) -> bool:
    """Tell whether a line groups the names below it, with names that repeat or span cells."""
    groups = [cell for cell in line.cells[columns.start + 1 :] if cell]
    names = [rest[0].cell(j) for j in columns[1:] if j not in text]
    fits = line.padded == rest[0].padded and len(line.cells) <= columns.stop and len(rest) > 1
    if not (fits and groups and names and len(set(groups)) < len(columns) - 1 - (not line.cell(1))):
        return False
    has_index = _names_the_index(rest[1], rest[0], columns.stop)
    corners = line.cell(columns.start), rest[0].cell(columns.start)
    if not mostly_text(names):
        is_numbered = not corners[0] and len(set(groups)) == 1 and rising(names) is not None
        period = len(set(names))
        repeats = 1 < period < len(names) and names == names[:period] * len(set(groups))
        are_years = _are_years(names) and not _are_years(rest[1].cells[-len(names) :])
        return mostly_text(groups) and (has_index or is_numbered or repeats or are_years)
    # Otherwise it is a detail above the table, such as "Source, survey".
    return has_index or not all(corners) or len(set(corners)) == 1 or len(set(names)) < len(names)


def _names_the_index(line: TableLine, header: TableLine, width: int) -> bool:
    """Below a header of several lines, pandas puts the names of the index on their own line."""
    is_short = len(line.cells) < width and line.padded == header.padded
    return is_short and not has_number(line.cells) and not any(header.cells[1 : len(line.cells)])


def _below_groups(names: list[str], level: TableLine, margin: int) -> list[str]:
    joined = names[:margin]
    if names[margin] not in names[margin + 1 :]:  # It heads the row names, and is in no group.
        joined.append(names[margin] or level.cell(margin))
    group = ""
    for column in range(len(joined), len(names)):
        group = level.cell(column) or group  # A merged cell has its text only at its start.
        joined.append(f"{group} {names[column]}".strip())
    return joined


def _with_corner(
    line: TableLine, rest: list[TableLine], text: set[int], arguments: Namespace
) -> TableLine:
    """Put each name of a line that is one short above its column: R writes none for row names."""
    has_row_names = arguments.row_names
    if has_row_names is None:
        has_row_names = 0 in text or _counts_up(rest, 0)
    if not (mostly_text(line.cells) or (has_row_names and rising(line.cells) is not None)):
        return line
    if line.padded in text and (words.NAME_COLUMN.fullmatch(line.cells[0]) or not has_row_names):
        return line  # It is the last column, of text, that has no name.
    if not has_row_names:
        raise ValueError(
            f"line {line.number} has {line.padded} names for {line.padded + 1} columns; pass "
            f"--row-names if the first column holds names, or --skip-lines {line.number} if it is "
            "a title"
        )
    return line._replace(cells=["", *line.cells], padded=line.padded + 1)


def _counts_up(lines: list[TableLine], column: int) -> bool:
    return rising([line.cell(column) for line in lines]) == 1


def _is_header(
    first: TableLine,
    rest: list[TableLine],
    columns: range,
    text: set[int],
    choices: Choices,
    row_names: bool | None,
) -> bool:
    """Tell whether the first line holds the names of the bins. Raise if it may be either."""
    corner = first.cell(columns.start)
    is_named = bool(row_names) or columns.start in {*text, *choices.ids}
    others = {*text, *choices.ids, *choices.ignored, columns.start if is_named else -1}
    counts = choices.counts or choices.long[2:] or [j for j in columns if j not in others]
    if len(choices.long) == 2 or not counts:
        return _heads_text(first, rest, choices.long)
    cells = list(map(first.cell, counts))
    claimed = bool(words.NAME_COLUMN.fullmatch(corner))
    if mostly_text([cell for cell in cells if cell]):
        # Repeated words beside a row name are likelier placeholders for missing counts.
        if len(set(cells)) < len(cells) and is_named and is_text(corner) and not claimed:
            _ask_about(first)
        return True

    # The cells are numbers, but the labels before them may show that they name bins.
    numbers = list(dropwhile(lambda cell: any_number(cell) is None, cells))
    if rest and not choices.long:
        if not corner and (is_named or _counts_up(rest, columns.start)):
            return True
        if claimed and rising(numbers) is None:
            _ask_about(first)
        if claimed or (is_text(cells[0]) and len(numbers) >= MIN_EVEN_RISE and rising(numbers)):
            return True
    for column in counts:
        if is_text(first.cell(column)):
            flag = "--header, or --row-names" if column == columns.start else "--header"
            raise bad_cell(first, column, f"is not a number. If it is a name, pass {flag}")
    below = [list(map(line.cell, counts)) for line in rest[:SAMPLED_LINES]]
    return bool(rest) and not choices.long and _numbers_name_bins(first, cells, below)


def _heads_text(first: TableLine, rest: list[TableLine], long: list[int]) -> bool:
    """Judge the first line of a table with no counts, which has a line for each occurrence."""
    if not long:
        return True
    if any(first.cell(j) == line.cell(j) for line in rest for j in long):
        return False
    row, bin = map(first.cell, long)
    has_usual_names = words.NAME_COLUMN.fullmatch(row) and words.BIN.fullmatch(words.plain(bin))
    last = rest[-1] if rest else first
    heads_numbers = any(is_text(first.cell(j)) and has_number([last.cell(j)]) for j in long)
    if not (has_usual_names or heads_numbers or has_number([row, bin])):
        _ask_about(first)
    return bool(has_usual_names or heads_numbers)


def _are_years(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(map(YEAR.fullmatch, cells))


def _numbers_name_bins(first: TableLine, cells: list[str], below: list[list[str]]) -> bool:
    """Judge the first line's `cells` by value: the names of bins rise, and counts seldom do."""
    step = rising(cells)  # This is 0 for an uneven rise.
    if _are_years(cells) and not _are_years(below[0]):
        if step and len(cells) >= MIN_EVEN_RISE:
            return True
        _ask_about(first)
    if step is None:
        return False
    from_zero = any_number(cells[0]) == 0
    others_rise = any(rising(each) is not None for each in below)
    if step:
        if not others_rise and len(cells) >= (SURE_RISE_FROM_ZERO if from_zero else SURE_RISE):
            return True
        is_doubtful = len(cells) >= MIN_EVEN_RISE or (from_zero and step == 1)
    else:
        shortest = SURE_RISE_FROM_ZERO if from_zero else DOUBTFUL_RISE
        is_doubtful = not others_rise and len(cells) >= shortest
    if is_doubtful:
        _ask_about(first)
    return False


def _ask_about(line: TableLine) -> NoReturn:
    raise ValueError(
        f"line {line.number} ({listing(line.cells)}) may be bin names or counts; "
        "pass --header or --no-header"
    )
