"""Delimited text, read by the csv module. Everything that is left out is announced."""

import csv
import io
import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from jeffreys._cli.histograms import NamedRows, counted, listing, note, read_bytes
from jeffreys._cli.readers.tables.cells import (
    TableLine,
    any_number,
    bad_cell,
    find_decimal_mark,
    values_of,
)
from jeffreys._cli.readers.tables.decoding import find_encoding
from jeffreys._cli.readers.tables.layout import TableLayout, find_layout, usual_width
from jeffreys._cli.readers.tables.totals import without_total
from jeffreys._utils.progress import Progress

DELIMITERS = "\t;,| "  # in order of trust: commas and spaces also occur inside cells
HEAD_LINES, HEAD_CELLS = 500, 100_000  # what the layout is found from


@dataclass
class TableText:
    raw: bytes
    encoding: str
    skip: int
    ignored: tuple[int, ...]
    blank: int = 0  # lines that the last pass left out
    last_width: int = 0  # the cells of its last line, empty ones included

    def lines(self, delimiter: str) -> Iterator[TableLine]:
        stream = io.TextIOWrapper(io.BytesIO(self.raw), self.encoding, newline="")
        rows = islice(stream, min(self.skip, len(self.raw)), None)
        reader = csv.reader(rows, delimiter=delimiter, skipinitialspace=True, strict=True)
        number, self.blank, self.last_width = self.skip + 1, 0, 0
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                for column in reversed(self.ignored):
                    del cells[column - 1 : column]
                padded = len(cells)
                while cells and cells[-1] in ("", "\x1a"):
                    cells.pop()
                if cells:
                    yield TableLine(number, cells, self.ignored)
                self.blank, self.last_width = (
                    self.blank + (not cells),
                    padded if cells else self.last_width,
                )
                number = self.skip + reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"line {number}: {error}; check its quotes") from None
        except UnicodeError:
            raise ValueError(f"it is not valid {self.encoding}; give its --encoding") from None

    def head(self, delimiter: str) -> Iterator[TableLine]:
        cells = 0
        for count, line in enumerate(islice(self.lines(delimiter), HEAD_LINES)):
            if (cells := cells + len(line.cells)) > HEAD_CELLS and count >= 10:
                return
            yield line


def _numeric_share(text: TableText, delimiter: str) -> float:
    lines: list[TableLine] = []
    with suppress(ValueError):  # if this is the delimiter, the error is met again
        lines += text.head(delimiter)
    width = usual_width(lines) if lines else 0
    full = [line for line in lines if len(line.cells) == width]
    cells = [cell for line in full[-20:] for cell in line.cells[1:100]]
    return sum(any_number(cell) is not None for cell in cells) / max(len(cells), 1)


def _find_delimiter(text: TableText, given: str | None) -> str:
    if given is not None:
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f"--delimiter must be one character, tab or space; got {given!r}")
        return delimiter
    shares = {}
    for delimiter in DELIMITERS:
        shares[delimiter] = _numeric_share(text, delimiter)
        if shares[delimiter] >= 0.5:
            return delimiter
    return max(shares, key=lambda each: (shares[each], each == ","))


def _open(path: Path, arguments: Namespace, say: Callable[[str], None]) -> TableText:
    raw = read_bytes(path)
    encoding, guessed = (arguments.encoding, False) if arguments.encoding else find_encoding(raw)
    try:
        "".encode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown") from None
    if guessed:
        say(f"guessed the encoding {encoding}; if names look wrong, pass --encoding")
    if re.fullmatch("utf[-_]?8", encoding.lower()):
        encoding = "utf-8-sig"
    return TableText(raw, encoding, arguments.skip_lines, tuple(sorted({*arguments.ignore_column})))


def read_table(path: Path, arguments: Namespace) -> NamedRows:
    def say(text: str) -> None:
        note(f"{path}: {text}")

    text = _open(path, arguments, say)
    delimiter = _find_delimiter(text, arguments.delimiter)
    if not (head := list(text.head(delimiter))):
        raise ValueError("it is empty")
    numeric = [line for line in head if any_number(line.cells[-1]) is not None] or head
    margin = min(next(i for i, cell in enumerate(line.cells) if cell) for line in numeric)
    head = [_without_margin(line, margin) for line in head]
    layout = find_layout(head, arguments.header, arguments.row_names)
    first = margin + layout.row_names

    def body() -> Iterator[TableLine]:
        return (line for line in text.lines(delimiter) if line.number >= layout.first_line)

    mark = arguments.decimal or find_decimal_mark(body(), first, delimiter)
    found = _read_body(body(), layout, margin, mark, say)
    for title in layout.titles:
        say(f"skipped line {title.number} as a title: {listing(title.cells)}")
    empty_columns = max(text.last_width - layout.width, margin)
    for count, what in (text.blank, "blank line"), (empty_columns, "empty column"):
        if count:
            say(f"skipped {counted(count, what)}")
    say(f"delimiter {delimiter!r}, decimal mark {mark!r}")
    say(f"header: {listing(found.bins) if found.bins else 'none'}")
    say(f"row names: {listing(found.rows) if found.rows else 'none'}")
    found = without_total(found, "row", "" if arguments.row_names else "--row-names", say)
    found = without_total(found.transposed(), "column", "" if arguments.header else "--header", say)
    return found.transposed()


def _without_margin(line: TableLine, margin: int) -> TableLine:
    # A title may stand in the margin.
    if any(line.cells[:margin]):
        return line
    return TableLine(line.number, line.cells[margin:], (*range(1, margin + 1), *line.ignored))


def _read_body(
    lines: Iterator[TableLine],
    layout: TableLayout,
    margin: int,
    mark: str,
    say: Callable[[str], None],
) -> NamedRows:
    names, values, progress = [], io.BytesIO(), None
    first, width = margin + layout.row_names, margin + layout.width
    if first == width:
        raise ValueError("it has names but no numbers; see --delimiter")
    for line in lines:
        cells = line.cells
        if len(cells) == 1 < width and cells[0].startswith("#"):
            say(f"skipped line {line.number} as a comment: {listing(cells)}")
            continue
        if len(cells) > width or any(cells[:margin]):
            raise bad_cell(
                line, width if len(cells) > width else 0, "is outside the table's columns"
            )
        values.write(values_of(line, first, mark).data if len(cells) > first else b"")
        if len(cells) < width:
            raise bad_cell(line, len(cells), f"is missing; the table has {width} columns")
        names.append(cells[margin] if layout.row_names else "")
        if values.tell() > 2**25:
            (progress := progress or Progress(True)).show(f"reading line {line.number:,}")
    matrix = np.frombuffer(values.getbuffer()).reshape(len(names), width - first)
    bins = layout.header and layout.header[layout.row_names :]
    return NamedRows(matrix, names if layout.row_names else None, bins)
