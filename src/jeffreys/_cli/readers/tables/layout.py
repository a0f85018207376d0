"""Which lines of a text table are its titles and header, and which columns hold text.

Where the cells do not settle it, the answer is an error that names the flag, never a guess.
"""

import operator
import re
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, count
from typing import NamedTuple, NoReturn

import numpy as np

from jeffreys._cli.histograms import listing
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.cells import (
    PLAIN,
    TableLine,
    any_number,
    bad_cell,
    has_number,
    is_text,
    mostly_text,
    rising,
    trimmed,
)
from jeffreys._cli.readers.tables.table import Choices, choose, numbers_in
from jeffreys._cli.readers.tables.text import usual_widths
from jeffreys._cli.readers.tables.words import NAME_COLUMN

# This many lines show what a column holds, and take little time even in a very wide table.
SAMPLED_LINES = 20
# Titles are short, so the names that flags use are sought only in this many lines.
MAX_TITLE_LINES = 50
# A header may have a few more names than the usual line has cells.
MAX_EXTRA_NAMES = 20
# This many counts hardly ever rise evenly by chance. A rise from 0 needs fewer.
SURE_RISE = 6
SURE_RISE_FROM_ZERO = 4
# Five counts rise by chance in one table of 120, so such an uneven rise is worth a question.
DOUBTFUL_RISE = 5
DOUBTFUL_RISE_FROM_ZERO = 4


class TableLayout(NamedTuple):
    titles: list[TableLine]
    header: list[str] | None
    head: list[TableLine]  # of the data
    columns: list[int]  # from the margin to the last that is used
    text: set[int]
    choices: Choices
    padded: int


def find_layout(lines: list[TableLine], arguments: Namespace, remedy: str) -> TableLayout:
    """Lay out a table from its first lines. `remedy` ends the message if it has no numbers."""
    width, padded = usual_widths(lines)
    lines = [_uncommented(line, width) for line in lines]
    header: bool | None = arguments.header
    if header is not False:
        joined = join_levels(lines, width, padded)
        if joined:
            lines = joined
            header = True
    full = [line for line in lines if line.padded == padded]
    numeric = [line for line in full if has_number(line.cells[::-1])]
    text = text_columns(numeric[-SAMPLED_LINES:] or full[-SAMPLED_LINES:], width)
    lines = _with_corner(lines, width, text, arguments)
    choices, by_name = _choose_early(lines, max(width, padded), arguments)
    if by_name and header is None:
        header = True
    # A title may stand in the margin, and so may the name of an empty column.
    spanning = numeric + [line for line in full if len(line.cells) >= width > 1]
    margin = min(next(j for j, c in enumerate(line.cells) if c) for line in spanning or lines)

    # The header is judged as if the table had only its counts and one column of names.
    seen = [j for j in range(margin, padded) if j not in choices.ignored]
    lead = choices.ids[:1] or choices.long[:1] or seen[:1]
    chosen = choices.long[2:] if choices.long else choices.counts or set(seen) - text
    seen = lead + sorted({*chosen} - {*lead, *choices.ids})
    if len(seen) == 1 < width and (choices.long or not numeric):
        start, header = _header_of_text(lines, width, header, choices)
    else:
        if not choices.counts and not choices.long:
            seen += [j for j in range(padded, padded + MAX_EXTRA_NAMES) if j not in choices.ignored]
        named = True if choices.ids or choices.long else arguments.row_names
        start, header = _header_of_counts(lines, seen, header, named)

    head = lines[start + header :]
    if not head:
        raise ValueError(f"it has no numbers below its header (or pass --no-header){remedy}")
    names = None
    if header:
        names = lines[start].cells
        if lines[start].padded < padded and len(names) == width - 1 and _is_short(names, head):
            names = ["", *names]
        width = max(width, len(names))
        names = names + [""] * (width - len(names))
    choices = choose(arguments, names or (), width, final=True)
    return TableLayout(
        lines[:start], names, head, list(range(margin, width)), text, choices, padded
    )


def text_columns(lines: list[TableLine], width: int) -> set[int]:
    texts, numbers = np.zeros((2, width), int)
    for line in lines:
        cells = line.cells[:width]
        numbers[: len(cells)] += 1
        for j in compress(count(), map(operator.not_, map(PLAIN.fullmatch, cells))):
            texts[j] += is_text(cells[j])
            numbers[j] -= any_number(cells[j]) is None
    return set(np.flatnonzero(texts > numbers).tolist())


def _uncommented(line: TableLine, width: int) -> TableLine:
    # np.savetxt writes its header after "# ".
    first, *rest = line.cells
    if first == "#" and len(rest) == width:
        return line._replace(cells=rest, padded=line.padded - 1)
    if first.startswith("# ") and len(rest) == width - 1 > 0:
        return line._replace(cells=[first[2:], *rest])
    return line


def _with_corner(
    lines: list[TableLine], width: int, text: set[int], arguments: Namespace
) -> list[TableLine]:
    """Put each name above its column: R writes none above the row names."""
    for i, line in enumerate(lines[:-1]):
        if len(line.cells) >= width:
            break
        below = lines[i + 1 :]
        if line.padded != width - 1 or below[0].padded < width or not mostly_text(line.cells):
            continue
        # A missing last name looks the same.
        unnamed_last = width - 1 in text and (
            NAME_COLUMN.fullmatch(line.cells[0]) or width - 1 in numbers_in(arguments.ignore_column)
        )
        named = arguments.row_names or _has_row_names(below) or _counts_up(below)
        if named and arguments.row_names is not False and not unnamed_last:
            filled = line._replace(cells=["", *line.cells], padded=width)
            if not _is_title(line, below[0], width):
                return [*lines[:i], filled, *below]
    return lines


def _choose_early(lines: list[TableLine], width: int, arguments: Namespace) -> tuple[Choices, bool]:
    """Look up the flags before the header is known, and tell whether that took a line of names."""
    with suppress(ValueError):
        return choose(arguments, (), width, final=False), False
    for line in lines[:MAX_TITLE_LINES]:
        with suppress(ValueError):
            return choose(arguments, line.cells, width, final=False), True
    likeliest = max(lines[:MAX_TITLE_LINES], key=lambda line: line.padded)
    return choose(arguments, likeliest.cells, width, final=False), True


def _header_of_text(
    lines: list[TableLine], width: int, header: bool | None, choices: Choices
) -> tuple[int, bool]:
    """Find the start of a table that has no counts, and so one line for each occurrence."""
    start = next(i for i, line in enumerate(lines) if len(line.cells) >= width)
    first = lines[start]
    rest = lines[start + 1 :]
    if header is not None or len(choices.long) < 2:
        return start, header is not False
    columns = choices.long[:2]
    if any(first.cell(j) in {line.cell(j) for line in rest} for j in columns):
        return start, False
    row, bin = map(first.cell, columns)
    has_usual_names = NAME_COLUMN.fullmatch(row) and words.BIN.fullmatch(words.plain(bin))
    heads_numbers = any(is_text(first.cell(j)) and has_number([lines[-1].cell(j)]) for j in columns)
    if has_usual_names or heads_numbers:
        return start, True
    if not has_number([row, bin]):
        _ask_about(first)
    return start, False


def _header_of_counts(
    lines: list[TableLine], seen: list[int], header: bool | None, row_names: bool | None
) -> tuple[int, bool]:
    """Return the index of the table's first line, and whether that is a header."""
    views = {}
    for i, line in enumerate(lines):
        view = trimmed(line.number, [line.cell(j) for j in seen if j < line.padded])
        if view.cells:
            views[i] = view
    if not views:
        raise ValueError("all of its columns are ignored")
    shown = list(views.values())
    start = 0
    width = usual_widths(shown)[0]
    while start < len(shown) - 1 and _is_title(shown[start], shown[start + 1], width):
        start += 1
    first, *rest = shown[start:]
    index = list(views)[start]
    if header is None:
        header = _is_header(first, rest, width)
        for j, cell in zip(seen, first.cells, strict=False):
            leads = j == seen[0] and (row_names or not rest or _has_row_names(rest))
            if not header and is_text(cell) and not leads:
                flag = "--header, or --row-names" if j == seen[0] else "--header"
                raise bad_cell(lines[index], j, f"is not a number. If it is a name, pass {flag}")
    short = header and rest and len(first.cells) == width - 1
    if short and (
        row_names is False or not (row_names or _has_row_names(rest) or _counts_up(rest))
    ):
        raise ValueError(
            f"line {first.number} has {width - 1} names for {width} columns; pass --row-names if "
            f"the first column holds names, or --skip-lines {first.number} if it is a title"
        )
    return index, header


def _is_short(names: list[str], head: list[TableLine]) -> bool:
    """Tell whether a header that is one name short lacks its first, and not its last."""
    return not mostly_text([line.cell(len(names)) for line in head])


def _is_title(line: TableLine, following: TableLine, width: int) -> bool:
    cells = line.cells
    if cells[0] == "#" and (len(cells) != width or following.cells[0] not in ("0", "1")):
        return True
    if not is_text(cells[0]) or sum(any_number(cell) is not None for cell in cells[1:]) > 1:
        return False
    if len(cells) == 1 and width > 1:
        return True
    names = following.cells[1:] or following.cells
    # A row of placeholders such as x, x, x is a bad row, and no header.
    named_below = mostly_text(names) and len(set(names)) == len(names)
    if len(cells) == width:
        return named_below and (
            width == 1 or cells[0].startswith("#") or any(" " in c for c in cells)
        )
    return named_below or len(cells) < width - 1


def _are_years(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch("(19|20)[0-9]{2}", cell) for cell in cells)


def _has_row_names(lines: Sequence[TableLine]) -> bool:
    return mostly_text([line.cells[0] for line in lines])


def _counts_up(lines: Sequence[TableLine]) -> bool:
    return rising([line.cells[0] for line in lines]) == 1


def _is_header(first: TableLine, rest: list[TableLine], width: int) -> bool:
    """Tell whether the first line holds the names of the bins. Raise if it may be either."""
    corner = first.cells[0]
    rows_are_named = _has_row_names(rest)
    is_full = len(first.cells) == width
    starts_with_label = is_full and width > 1 and any_number(corner) is None
    has_corner = starts_with_label or (is_full and rows_are_named)
    cells = first.cells[1:] if has_corner else first.cells

    if mostly_text(cells):
        # Repeated words beside a row name are likelier placeholders for missing counts.
        repeats = len(set(cells)) < len(cells)
        if repeats and rows_are_named and is_text(corner) and not NAME_COLUMN.fullmatch(corner):
            _ask_about(first)
        return True

    # The cells are numbers, but the corner above the row names may show that they name bins.
    if starts_with_label and rest:
        if not corner and (rows_are_named or _counts_up(rest)):
            return True
        if corner and NAME_COLUMN.fullmatch(corner):
            if rising(cells) is None:
                _ask_about(first)
            return True
        if not rows_are_named and len(cells) > 2 and rising(cells):
            return True
    if not cells or (not corner and rows_are_named):
        return rows_are_named

    # Stray text among numbers is a bad cell, which the caller reports.
    if any(map(is_text, first.cells[1:])) or (is_text(corner) and not rows_are_named):
        return False
    return bool(rest) and _numbers_name_bins(first, cells, rest, width)


def _numbers_name_bins(
    first: TableLine, cells: list[str], rest: list[TableLine], width: int
) -> bool:
    """Judge the first line's `cells` by value: the names of bins rise, and counts seldom do."""
    if _are_years(cells) and not _are_years(rest[0].cells[-len(cells) :]):
        _ask_about(first)
    step = rising(cells)  # This is 0 for an uneven rise.
    if step is None:
        return False
    if len(first.cells) == width - 1 and _has_row_names(rest):
        return True

    from_zero = any_number(cells[0]) == 0
    others_rise = any(
        rising(line.cells[-len(cells) :]) is not None for line in rest[:SAMPLED_LINES]
    )
    if step:
        if not others_rise and len(cells) >= (SURE_RISE_FROM_ZERO if from_zero else SURE_RISE):
            return True
        # Any two rising counts rise evenly, so of those only 0, 1 raises a doubt.
        is_doubtful = len(cells) > 2 or (from_zero and step == 1)
    else:
        shortest = DOUBTFUL_RISE_FROM_ZERO if from_zero else DOUBTFUL_RISE
        is_doubtful = not others_rise and len(cells) >= shortest
    if is_doubtful:
        _ask_about(first)
    return False


def _ask_about(line: TableLine) -> NoReturn:
    raise ValueError(
        f"line {line.number} ({listing(line.cells)}) may be bin names or counts; "
        "pass --header or --no-header"
    )


def join_levels(lines: list[TableLine], width: int, padded: int) -> list[TableLine] | None:
    """Return the lines with such a header as one line, or None if they have none."""
    top = 0
    while top < len(lines) and not _groups_columns(lines[top], width, padded):
        if has_number(lines[top].cells[1:]) and len(lines[top].cells) >= width:
            return None
        top += 1
    last = top
    while last < len(lines) and _groups_columns(lines[last], width, padded):
        last += 1
    if last >= len(lines) - 1 or len(lines[last].cells) != width:
        return None
    names = lines[last]
    below = lines[last + 1]
    # pandas puts the names of the index on a line of their own.
    index = below.cells if len(below.cells) < width and not has_number(below.cells) else []
    if below.padded != padded or any(names.cells[1 : len(index)]):
        index = []
    lead = max(len(index), 1)
    levels = [_filled(line, lead, width) for line in lines[top:last]]
    levels = [level for level in levels if len(set(level)) > 1]
    numbered = not levels and rising(names.cells[lead:]) is not None
    if not index and (lines[top].cells[0] or not (mostly_text(names.cells[lead:]) or numbered)):
        return None
    bins = [" ".join(parts).strip() for parts in zip(*levels, names.cells[lead:], strict=True)]
    header = names._replace(cells=(index or [""]) + bins)
    return [*lines[:top], header, *lines[last + 1 + bool(index) :]]


def _groups_columns(line: TableLine, width: int, padded: int) -> bool:
    """Tell whether a line has names that repeat, or that span merged cells."""
    names = [cell for cell in line.cells[1:] if cell]
    fits = line.padded == padded and len(line.cells) <= width
    return fits and mostly_text(names) and len(set(names)) < width - 1 - (not line.cell(1))


def _filled(line: TableLine, lead: int, width: int) -> list[str]:
    names = [""]
    for column in range(lead, width):
        names.append(line.cell(column) or names[-1])
    return names[1:]
