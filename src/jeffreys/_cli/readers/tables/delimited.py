"""A table in a text file. Its lines of data are parsed in blocks by a compiled reader.

That reader takes only regular lines of plain numbers. A block with anything else, such as a
comment, grouped thousands or a mistake, goes through the csv module, which knows lines and columns.
"""

import io
import math
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, groupby
from typing import Any, TextIO

import numpy as np

from jeffreys._cli.histograms import EMPTY_BIN, NamedRows, listing
from jeffreys._cli.readers.sources import Source, check_text_size, encoding_of
from jeffreys._cli.readers.tables.cells import (
    EMPTY,
    TableLine,
    bad_cell,
    count,
    find_decimal_mark,
    is_remark,
    not_a_count,
)
from jeffreys._cli.readers.tables.layout import TableLayout, find_layout
from jeffreys._cli.readers.tables.roles import read_histograms
from jeffreys._cli.readers.tables.table import Rows, Table, choose
from jeffreys._cli.readers.tables.text import TableText, find_delimiter, next_line, split_lines
from jeffreys._utils.messages import Progress
from jeffreys._utils.tables import counted
from jeffreys._utils.threads import thread_count
from jeffreys._utils.types import Floats

# A block is large enough for a compiled reader to pay, and small enough to be read again slowly.
BLOCK_CHARACTERS = 2**21
ARROW_BYTES = 2**19  # Each of Arrow's threads takes this much of a block at a time.
MAX_ARROW_COLUMNS = 1000  # Arrow spends some kilobytes on each column of each block.
MIN_BYTES_FOR_PROGRESS = 2**26  # A smaller file is read within a second or so.
NULLS = sorted({"NaN", *(form for word in EMPTY for form in (word, word.upper(), word.title()))})


def read_table(source: Source) -> NamedRows:
    arguments = source.arguments
    size = source.file.stat().st_size
    check_text_size(size)
    encoding = arguments.encoding or encoding_of(source.file)
    text = TableText(source.file, encoding, arguments.skip_lines or 0)
    delimiter = find_delimiter(text, arguments.delimiter)
    head = list(text.head(delimiter))
    if not head:
        raise ValueError("it is empty")

    is_users_text = source.format != "excel"
    remedy = "; see --delimiter" if is_users_text else ""
    layout = find_layout(head, arguments, remedy)
    choices = choose(arguments, layout.header or (), layout.columns.stop)
    inside = {*layout.columns, *choices.ignored, *choices.ids, *choices.counts, *choices.long}
    body = TableBody(text, delimiter, layout, inside, arguments, arguments.decimal)
    columns = [j for j in layout.columns if j not in choices.ignored]
    rows = size // min(len(delimiter.join(line.cells)) + 1 for line in layout.head)
    table = Table(
        layout.header, layout.head, columns, layout.text, choices, body.read, rows, remedy
    )
    found = read_histograms(table, source)

    skipped = [
        _quoted(layout.titles, "title line"),
        _quoted(body.comments, "comment"),
        _quoted(body.footer, "closing line"),
        counted(body.blank, "blank line"),
        counted(len({*range(layout.padded)} - inside), "empty column"),
    ]
    skipped = [each for each in skipped if not each.startswith("0")]
    if skipped:
        source.notes[0] += f"; skipped {', '.join(skipped)}"
    if is_users_text:
        mark = body.mark or "."
        source.notes[0] += f"; delimiter {delimiter!r}, decimal mark {mark!r}, encoding {encoding}"
        if not re.match("ascii|utf", encoding) and not arguments.encoding:
            source.notes[0] += " (if names look wrong, pass --encoding)"
    return found


def _quoted(lines: list[TableLine], noun: str) -> str:
    texts = [" ".join(filter(None, line.cells)) for line in lines]
    return f"{counted(len(lines), noun)} ({listing(texts)})"


@dataclass
class TableBody:
    text: TableText
    delimiter: str
    layout: TableLayout
    inside: set[int]  # the columns that may have cells
    arguments: Namespace
    mark: str | None  # While it is unknown, only whole numbers pass the compiled readers.
    blank: int = 0
    comments: list[TableLine] = field(default_factory=list)
    footer: list[TableLine] = field(default_factory=list)
    _done: int = 0  # rows

    def read(self, counts: list[int], names: list[int]) -> Iterator[Rows]:
        self._counts = counts
        self._names = names
        kinds = dict.fromkeys(self.inside, "text") | dict.fromkeys(counts, "count")
        self._kinds = [kinds.get(column, "empty") for column in range(self.layout.padded)]
        number = self.layout.head[0].number
        progress = Progress(self.text.path.stat().st_size > MIN_BYTES_FOR_PROGRESS)
        with self.text.open_at(number) as stream:
            for block in iter(lambda: stream.read(BLOCK_CHARACTERS) + next_line(stream), ""):
                block = block.removesuffix("\n") + "\n"
                lines = block.count("\n")
                rows = self._compiled(block, lines)
                if rows is None and self._learn_mark(block):
                    rows = self._compiled(block, lines)
                if rows is None:
                    rows, lines = self._line_by_line(block, number, lines, stream)
                yield rows
                self._done += len(rows[0])
                number += lines
                progress.show(f"reading line {number:,}")

    def _learn_mark(self, block: str) -> bool:
        if self.mark:
            return False
        with suppress(ValueError):  # The block may end inside quotes.
            lines = split_lines(io.StringIO(block), self.delimiter, 0)
            if all({".", ","}.isdisjoint("".join(map(line.cell, self._counts))) for line in lines):
                return False
        lines = self.text.lines(self.delimiter, self.layout.head[0].number)
        self.mark = find_decimal_mark(lines, self._counts, self.delimiter)
        return True

    def _compiled(self, block: str, lines: int) -> Rows | None:
        quoted = '"' in block
        is_regular = max(self._counts + self._names) < len(self._kinds) and self.delimiter.isascii()
        has_odd_quotes = quoted and (block.count('"') % 2 or f'{self.delimiter} "' in block)
        if self.footer or has_odd_quotes or not is_regular:
            return None
        if self.delimiter == " " and not quoted:
            while "  " in block:
                block = block.replace("  ", " ")
            block = block.replace("\n ", "\n").removeprefix(" ")
        is_narrow = len(self._kinds) <= MAX_ARROW_COLUMNS
        try:
            values, names = self._by_arrow(block.encode()) if is_narrow else self._by_numpy(block)
        except ValueError:
            return None
        names = [list(map(str.strip, column)) for column in names]
        # An open quote swallows lines, and a line of empty cells is no row.
        if not len(values) or (quoted and len(values) != lines):
            return None
        if not values.size and any("" in column for column in names):
            return None
        if values.size and self.arguments.empty:
            missing = np.isnan(values)
            if missing.all(axis=1).any():
                return None
            values[missing] = 0
        lowest = EMPTY_BIN[self.arguments.input]
        if values.size and not (values.min() >= lowest and values.max() < math.inf):
            return None
        self.blank += lines - len(values)
        return values, names

    def _by_arrow(self, raw: bytes) -> Rows:
        import pyarrow as pa
        from pyarrow import csv

        types = {"count": pa.float64(), "text": pa.string(), "empty": pa.null()}
        schema = {str(column): types[kind] for column, kind in enumerate(self._kinds)}
        # It gets its own memory, because its threads may let go of it while Python shuts down.
        buffer = pa.allocate_buffer(len(raw))
        memoryview(buffer).cast("B")[:] = raw
        threaded = thread_count(self.arguments.threads) > 1
        mark = self.mark or "\1"
        table = csv.read_csv(
            pa.BufferReader(buffer),
            csv.ReadOptions(use_threads=threaded, block_size=ARROW_BYTES, column_names=[*schema]),
            csv.ParseOptions(delimiter=self.delimiter),
            csv.ConvertOptions(column_types=schema, null_values=NULLS, decimal_point=mark),
            pa.system_memory_pool(),  # The default pool holds on to much more.
        )
        names = [table.column(j).to_pylist() for j in self._names]
        return as_matrix(table.select(self._counts)), names

    def _by_numpy(self, block: str) -> Rows:
        if block.isspace() or not self._counts:
            raise ValueError("no numbers")
        try:
            rows = self._load(block, np.int64)  # This is several times faster than floats.
        except (ValueError, DeprecationWarning):
            rows = self._load(block, np.float64)
        runs = {int(name): rows[name] for name in rows.dtype.names}
        values = np.hstack([run for run in runs.values() if run.ndim == 2], dtype=float)
        cells = {column: run.tolist() for column, run in runs.items() if run.ndim == 1}
        stray = any(any(column) for j, column in cells.items() if self._kinds[j] == "empty")
        # NumPy takes every point for a decimal mark.
        points = block.count(".") - sum("".join(column).count(".") for column in cells.values())
        if stray or (points and self.mark != "."):
            raise ValueError("not plain")
        return values, [cells[column] for column in self._names]

    def _load(self, block: str, number: type) -> Any:
        """Return records with a field for each run of counts, and for each other column."""
        fields: list[Any] = []
        first = 0
        for kind, run in groupby(self._kinds):
            last = first + len(list(run))
            others = ((str(column), object) for column in range(first, last))
            fields += [(str(first), number, (last - first,))] if kind == "count" else others
            first = last
        options: Any = {"delimiter": self.delimiter, "quotechar": '"', "comments": None}
        with warnings.catch_warnings():
            # NumPy 2.2 reads 1e-3 as the integer 0, with only a warning.
            warnings.simplefilter("error", DeprecationWarning)
            return np.loadtxt(block.split("\n"), fields, ndmin=1, **options)

    def _line_by_line(self, block: str, number: int, lines: int, rest: TextIO) -> tuple[Rows, int]:
        """Return the rows, and how many lines they took. A quoted cell may run on into `rest`."""
        used = self._counts + self._names
        last = max(used)
        padded = self.layout.padded
        outside = [column for column in range(padded) if column not in self.inside]
        empty_is_zero = bool(self.arguments.empty)
        # Most cells of a table of counts repeat.
        count_in = cache(
            partial(
                count,
                mark=self.mark or ".",
                empty_is_zero=empty_is_zero,
                input=self.arguments.input,
            )
        )
        values: list[float] = []
        names: list[list[str]] = []
        taken = 0

        def source() -> Iterator[str]:
            nonlocal taken
            for text in chain(io.StringIO(block), rest):
                taken += 1
                yield text

        def add(line: TableLine) -> None:
            for column in chain(outside, range(padded, len(line.cells))):
                if line.cell(column) and column not in self.inside:
                    raise bad_cell(line, column, "is outside the table's columns")
            cells = line.cells + [""] * (last + 1 - len(line.cells))
            row = list(map(count_in, map(cells.__getitem__, self._counts)))
            if math.isnan(sum(row)) or line.padded <= last:
                self._refuse(line, row, self._done + len(names))
            names.append([cells[column] for column in self._names])
            values.extend(row)

        for line in split_lines(source(), self.delimiter, number):
            place = self._done + len(names) + len(self.footer)
            may_close = place and self._counts and is_remark(line, empty_is_zero)
            if len(line.cells) == 1 < padded and line.cells[0].startswith("#"):
                self.comments.append(line)
            elif not any(map(line.cell, used)):
                self.blank += 1
            elif may_close and not self._is_ignored(line, place):
                self.footer.append(line)
            else:
                while self.footer:  # Data follows them, so they are rows after all.
                    add(self.footer.pop(0))
                add(line)
            if taken >= lines:
                break
        columns = [[row[i] for row in names] for i in range(len(self._names))]
        return (np.array(values).reshape(len(names), len(self._counts)), columns), taken

    def _is_ignored(self, line: TableLine, place: int) -> bool:
        name = " ".join(map(line.cell, self._names))
        return not self.arguments.long and self.arguments.ignored_rows.may_have(name, place)

    def _refuse(self, line: TableLine, row: list[float], place: int) -> None:
        """Raise at the first count that is bad or missing, unless the line is to be ignored."""
        flag = "" if self.arguments.long else f"--ignore-row {place + 1}"
        if not (place or self.layout.header) and (flag or line.padded < self.layout.padded):
            flag = f"--skip-lines {line.number}"
        for column, value in zip(self._counts, row, strict=True):
            if math.isnan(value) or column >= line.padded:
                if self._is_ignored(line, place):
                    return
                raise not_a_count(line, column, self.mark or ".", flag, self.arguments.input)


def as_matrix(table: Any) -> Floats:
    """Return an Arrow table of float64 as rows, with NaN for nulls."""
    if not (table.num_columns and table.num_rows):
        return np.empty((table.num_rows, table.num_columns))
    batches = [batch for batch in table.to_batches() if batch.num_rows]
    return np.vstack([np.asarray(batch.to_tensor(null_to_nan=True)) for batch in batches])
