"""Which lines of a table are its title and header, and whether its rows have names.

Where the cells do not settle it, the answer is an error that names the flag, never a guess.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jeffreys._cli.histograms import listing
from jeffreys._cli.readers.tables.cells import TableLine, any_number, bad_cell, is_text

NAME_COLUMN = re.compile(
    r"(?i:#.*|unnamed: 0|id|name|index|sample|row|label|key|bin|cluster|file|image|doc|document"
    r"|subject|patient|year|date|otu|taxon|gene|site|city|country|no\.?|nr\.?"
    r"|.*[ _.-](id|name|no)|(sample|row|doc|file)(id|name))"
    r"|.*[a-z](ID|Id)"
)


class TableLayout(NamedTuple):
    titles: list[TableLine]
    header: list[str] | None  # one name for each column, that of the row names included
    row_names: bool
    width: int
    first_line: int  # of the data


def usual_width(lines: Sequence[TableLine]) -> int:
    """Return the commonest number of cells, among the lines that hold numbers if there are any."""
    numeric = [line for line in lines if any_number(line.cells[-1]) is not None]
    widths = Counter(len(line.cells) for line in numeric or lines)
    return max(widths, key=lambda width: (widths[width], width))


def find_layout(lines: list[TableLine], header: bool | None, row_names: bool | None) -> TableLayout:
    """Lay out a table from its first lines. `header` and `row_names` are the user's word."""
    width, start = usual_width(lines), 0
    lines = [_uncommented(line, width) for line in lines]
    while start < len(lines) - 1 and _is_title(lines[start], lines[start + 1], width):
        start += 1
    first, *rest = lines[start:]
    if header is None:
        header = _is_header(first, rest, width)
    body = rest if header else [first, *rest]
    if not body:
        raise ValueError("it has no numbers below its header; see --delimiter and --no-header")
    names = first.cells if header else None
    if names is not None and len(names) == width - 1:
        # R writes no name above the row names. A missing last name looks the same.
        if row_names is False or not (row_names or _named(body) or _counts_up(body)):
            raise ValueError(
                f"line {first.number} has {len(names)} names for {width} columns; pass "
                "--row-names if the first column holds names, or --skip-lines if it is a title"
            )
        names = ["", *names]
    if names is not None:
        width = max(width, len(names))
        names = names + [""] * (width - len(names))
    if row_names is None:
        row_names = width > 1 and _has_row_names(names, body)
    return TableLayout(lines[:start], names, row_names, width, body[0].number)


def _uncommented(line: TableLine, width: int) -> TableLine:
    # np.savetxt writes its header after "# ".
    first, *rest = line.cells
    if first == "#" and len(rest) == width:
        return line._replace(cells=rest)
    if first.startswith("# ") and len(rest) == width - 1 > 0:
        return line._replace(cells=[first[2:], *rest])
    return line


def _mostly_text(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_text, cells)) > len(cells)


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
    named_below = _mostly_text(names) and len(set(names)) == len(names)
    if len(cells) == width:
        return named_below and (
            width == 1 or cells[0].startswith("#") or any(" " in c for c in cells)
        )
    return named_below or len(cells) < width - 1


def _rising(cells: Sequence[str]) -> float | None:
    """Return the step of evenly rising numbers, 0 if they rise unevenly, or else None."""
    values = np.array([any_number(cell) for cell in cells], float)
    if len(values) < 2 or not np.isfinite(values).all() or (steps := np.diff(values)).min() <= 0:
        return None
    return float(steps.mean()) if np.ptp(steps) <= 0.05 * steps.min() else 0.0


def _years(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch("(19|20)[0-9]{2}", cell) for cell in cells)


def _named(lines: Sequence[TableLine]) -> bool:
    return _mostly_text([line.cells[0] for line in lines])


def _counts_up(lines: Sequence[TableLine]) -> bool:
    return _rising([line.cells[0] for line in lines]) == 1


def _is_header(first: TableLine, rest: list[TableLine], width: int) -> bool:
    corner, named = first.cells[0], _named(rest)
    labelled = len(first.cells) == width > 1 and any_number(corner) is None
    cells = first.cells[1:] if labelled or (named and len(first.cells) == width) else first.cells
    if _mostly_text(cells):
        # Repeated words beside a row name are likelier placeholders for missing counts.
        doubtful = named and len(set(cells)) < len(cells) and is_text(corner)
        return not doubtful or bool(NAME_COLUMN.fullmatch(corner)) or _ask_about(first)
    if (
        labelled
        and rest
        and (NAME_COLUMN.fullmatch(corner) if corner else named or _counts_up(rest))
    ):
        return bool(not corner or _rising(cells) is not None or _ask_about(first))
    if labelled and rest and not named and _rising(cells) and len(cells) > 2:
        return True
    if not corner and named:
        return True
    for column, cell in enumerate(first.cells):
        if is_text(cell) and (column or (rest and not named)):
            flag = "--header, or --row-names" if column == 0 else "--header"
            raise bad_cell(first, column, f"is not a number. If it is a name, pass {flag}")
    step, zero = _rising(cells), any_number(cells[0]) == 0
    if rest and _years(cells) and not _years(rest[0].cells[-len(cells) :]):
        return _ask_about(first)
    if step is None or not rest:
        return False
    if len(first.cells) == width - 1 and named:
        return True
    unique = all(_rising(line.cells[-len(cells) :]) is None for line in rest[:20])
    if step and unique and len(cells) >= (4 if zero else 6):
        return True
    doubtful = len(cells) > 2 or (zero and step == 1) if step else unique and len(cells) >= 5 - zero
    return doubtful and _ask_about(first)


def _ask_about(line: TableLine) -> bool:
    raise ValueError(
        f"line {line.number} ({listing(line.cells)}) may be bin names or counts; "
        "pass --header or --no-header"
    )


def _has_row_names(header: list[str] | None, body: list[TableLine]) -> bool:
    cells = [line.cells[0] for line in body]
    if not any(cells):
        return False
    if _named(body) or (header and not header[0]):
        return True
    claimed = False
    if header:
        if len({re.sub(r"[0-9.]+", "", name) for name in header}) == 1:
            return False  # such as bin0, bin1, bin2
        claimed = bool(NAME_COLUMN.fullmatch(header[0]))
        claimed |= is_text(header[0]) and _rising(header[1:]) is not None
        if claimed and len(set(cells)) == len(cells) and "".join(cells).isalnum():
            return True
    for line in body:
        if is_text(line.cells[0]):
            raise bad_cell(line, 0, "is not a number. If it is a name, pass --row-names")
    step, n = _rising(cells), len(cells)
    numbering = step is not None and n >= (3 if step == 1 else 5 if step else 8)
    if claimed or numbering or any(re.fullmatch("0[0-9]+", cell) for cell in cells):
        raise ValueError(
            f"column 1 ({listing(cells)}) may be row names or counts; "
            "pass --row-names or --no-row-names"
        )
    return False
