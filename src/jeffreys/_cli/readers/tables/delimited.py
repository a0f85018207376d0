"""A table in a text file. Its lines of data are parsed in blocks by a compiled reader.

That reader takes only regular lines of plain numbers. A block with anything else, such as a
comment, grouped thousands or a mistake, goes through the csv module, which knows lines and columns.
"""

import io
import math
import re
import warnings
from collections.abc import Iterator
from functools import cache, partial
from itertools import chain
from typing import Any, TextIO

import numpy as np

from jeffreys._cli.histograms import EMPTY_BIN, NamedRows, listing
from jeffreys._cli.readers.sources import Source, check_text_size, encoding_of
from jeffreys._cli.readers.tables import cells, layout, roles, text
from jeffreys._cli.readers.tables.cells import EMPTY, TableLine
from jeffreys._cli.readers.tables.table import Rows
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
    table = DelimitedTable(source)
    found = roles.read_histograms(table)
    skipped = [counted(table.blank, "blank line"), counted(len(table.outside), "empty column")]
    for noun, lines in table.skipped.items():
        texts = [" ".join(filter(None, line.cells)) for line in lines]
        skipped.append(f"{counted(len(lines), noun)} ({listing(texts)})")
    source.form += (f"skipped {each}" for each in skipped if not each.startswith("0 "))
    if source.format != "excel":
        encoding = table.file.encoding
        if not re.match("ascii|utf", encoding) and not source.arguments.encoding:
            encoding += " (if names look wrong, pass --encoding)"
        marks = f"delimiter {table.delimiter!r}, decimal mark {table.mark or '.'!r}"
        source.form.append(f"{marks}, encoding {encoding}")
    return found


class DelimitedTable(layout.LaidOutTable):
    def __init__(self, source: Source) -> None:
        arguments = source.arguments
        size = source.file.stat().st_size
        check_text_size(size)
        given = re.sub("(?i)^utf.?8$", "utf-8-sig", arguments.encoding or "")
        encoding = given or encoding_of(source.file)
        self.file = text.TableText(source.file, encoding, arguments.skip_lines or 0)
        self.delimiter = arguments.delimiter or max(text.DELIMITERS, key=self.file.merit_of)
        lines = list(self.file.head(self.delimiter))
        if not lines:
            raise ValueError("it is empty")
        is_unsplit = all(line.padded == 1 and cells.is_text(line.cells[0]) for line in lines)
        if is_unsplit and source.format != "excel":
            raise ValueError("it has no numbers, or its --delimiter is an unusual one")

        super().__init__(lines, source)
        self.inside = set(self.span).union(*self.choices)  # These columns may have cells.
        self.outside = sorted(set(range(self.padded)) - self.inside)
        self.likely_rows = size // min(len(",".join(line.cells)) + 1 for line in self.head)
        self.mark = arguments.decimal  # While it is unknown, only whole numbers are read quickly.
        self.skipped = {"title line": self.title_lines, "comment": [], "closing line": []}
        self.blank = 0

    def read(self, counts: list[int], ids: list[int]) -> Iterator[Rows]:
        self._counts = counts
        self._ids = ids
        self._number = self.head[0].number  # of the next line
        self._learn_mark(self.head)
        # Once glibc has freed an array this large, it keeps each block's memory for the next.
        np.empty(8 * BLOCK_CHARACTERS, np.uint8)
        done = 0
        progress = Progress(self.file.path.stat().st_size > MIN_BYTES_FOR_PROGRESS)
        with self.file.open_at(self._number) as stream:
            for block in iter(lambda: stream.read(BLOCK_CHARACTERS) + text.next_line(stream), ""):
                rows = self._compiled(block) or self._line_by_line(block, stream, done)
                yield rows
                done += len(rows[0])
                progress.show(f"reading line {self._number:,}")

    def _learn_mark(self, lines: list[TableLine]) -> None:
        """Settle the decimal mark for the whole file, once some lines have one."""
        marked = (line for line in lines if re.search("[.,]", "".join(line.cells)))
        texts = ("".join(map(line.cell, self._counts)) for line in marked)
        if not self.mark and any(re.search("[.,]", each) for each in texts):
            body = self.file.lines(self.delimiter, self.head[0].number)
            self.mark = cells.find_decimal_mark(body, self._counts, self.delimiter)

    def _compiled(self, block: str) -> Rows | None:
        """Return the rows of a block if all its lines are regular."""
        lines = block.count("\n") + (not block.endswith("\n"))
        quoted = '"' in block
        is_regular = max(self._counts + self._ids) < self.padded and self.delimiter.isascii()
        has_odd_quotes = quoted and (block.count('"') % 2 or f'{self.delimiter} "' in block)
        if self.skipped["closing line"] or has_odd_quotes or block.isspace() or not is_regular:
            return None
        if self.delimiter == " " and not quoted:
            while "  " in block:
                block = block.replace("  ", " ")
            block = block.replace("\n ", "\n").removeprefix(" ")
        try:
            is_narrow = self.padded <= MAX_ARROW_COLUMNS
            values, names = self._by_arrow(block.encode()) if is_narrow else self._by_numpy(block)
        except (ValueError, DeprecationWarning):
            return None
        names = [list(map(str.strip, column)) for column in names]
        # An open quote swallows lines, and a line of empty cells is no row.
        if (quoted and len(values) != lines) or not (values.size or all(map(all, names))):
            return None
        if self.arguments.empty:
            is_missing = np.isnan(values)
            values[is_missing & ~is_missing.all(axis=1, keepdims=True)] = 0
        lowest = EMPTY_BIN[self.arguments.input]
        if not (values.min(initial=0) >= lowest and values.max(initial=0) < math.inf):
            return None
        self.blank += lines - len(values)
        self._number += lines
        return values, names

    def _by_arrow(self, raw: bytes) -> Rows:
        import pyarrow as pa
        from pyarrow import csv

        types = dict.fromkeys(self.outside, pa.null()) | dict.fromkeys(self._counts, pa.float64())
        schema = {str(column): types.get(column, pa.string()) for column in range(self.padded)}
        # It gets its own memory, because its threads may let go of it while Python shuts down.
        buffer = pa.allocate_buffer(len(raw))
        memoryview(buffer).cast("B")[:] = raw
        threaded = thread_count(self.arguments.threads) > 1
        mark = self.mark or "\1"  # No cell has this one, so only whole numbers pass.
        table = csv.read_csv(
            pa.BufferReader(buffer),
            csv.ReadOptions(use_threads=threaded, block_size=ARROW_BYTES, column_names=[*schema]),
            csv.ParseOptions(delimiter=self.delimiter),
            csv.ConvertOptions(column_types=schema, null_values=NULLS, decimal_point=mark),
            pa.system_memory_pool(),  # The default pool holds on to much more.
        )
        names = [table.column(j).to_pylist() for j in self._ids]
        return as_matrix(table.select(self._counts), len(table)), names

    def _by_numpy(self, block: str) -> Rows:
        texts: dict[int, list[str]] = {j: [] for j in set(range(self.padded)) - set(self._counts)}

        def set_aside(column: int, cell: str) -> int:
            texts[column].append(cell)
            return 0

        form: Any = {"delimiter": self.delimiter, "quotechar": '"', "comments": None}
        form["converters"] = {column: partial(set_aside, column) for column in texts}
        dtype = float if self.mark else np.int64  # Integers are read several times faster.
        # NumPy 2.2 reads 1e-3 as the integer 0, with only a warning.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            values: Any = np.loadtxt(block.split("\n"), dtype, ndmin=2, **form)
        # NumPy takes every point for a decimal mark.
        points = block.count(".") - "".join(chain(*texts.values())).count(".")
        has_strays = values.shape[1] != self.padded or any(any(texts[j]) for j in self.outside)
        if has_strays or (points and self.mark != "."):
            raise ValueError("the lines are not regular")
        return values.take(self._counts, axis=1), [texts[column] for column in self._ids]

    def _line_by_line(self, block: str, rest: TextIO, done: int) -> Rows:
        """Parse a block that follows `done` rows. A quoted cell may run on into the `rest`."""
        lines = list(self._lines(block, rest))
        self._learn_mark(lines)
        # Most cells of a table of counts repeat.
        count = cache(partial(cells.count, mark=self.mark or ".", arguments=self.arguments))
        closing = self.skipped["closing line"]
        values: list[float] = []
        rows: list[TableLine] = []
        for line in lines:
            place = done + len(rows) + len(closing)
            may_close = place and self._counts and text.is_remark(line, bool(self.arguments.empty))
            if len(line.cells) == 1 < self.padded and line.cells[0].startswith("#"):
                self.skipped["comment"].append(line)
            elif not any(map(line.cell, chain(self._counts, self._ids))):
                self.blank += 1
            elif may_close and not self.is_ignored(line, self._ids, place):
                closing.append(line)
            else:  # If data follows closing lines, they are rows after all.
                for row in [*closing, line]:
                    values += self._counts_in(row, count, done + len(rows))
                    rows.append(row)
                closing.clear()
        names = [[row.cell(column) for row in rows] for column in self._ids]
        return np.reshape(values, (len(rows), len(self._counts))), names

    def _lines(self, block: str, rest: TextIO) -> Iterator[TableLine]:
        unread = io.StringIO(block)

        def counted_lines() -> Iterator[str]:
            for each in chain(unread, rest):
                self._number += 1
                yield each

        for line in text.split_lines(counted_lines(), self.delimiter, self._number):
            yield line
            if unread.tell() == len(block):
                break

    def _counts_in(self, line: TableLine, count: Any, place: int) -> list[float]:
        for column in chain(self.outside, range(self.padded, len(line.cells))):
            if line.cell(column) and column not in self.inside:
                fault = f"{line.place(column)}: {listing([line.cell(column)])} is outside the table"
                raise ValueError(f"{fault}. If it is a remark, pass --ignore-column {column + 1}")
        row = line.cells + [""] * (max(self._counts[-1:], default=0) + 1 - len(line.cells))
        values = list(map(count, map(row.__getitem__, self._counts)))
        if math.inf in values:
            self.refuse(line, self._counts[values.index(math.inf)], self._ids, place)
        elif values and self._counts[-1] >= line.padded:
            self.refuse(line, self._counts[-1], self._ids, place)
        return values


def as_matrix(table: Any, n: int) -> Floats:
    """Return an Arrow table of float64 as its `n` rows, with NaN for nulls."""
    blocks = [batch.to_tensor(null_to_nan=True) for batch in table.to_batches() if batch.nbytes]
    return np.vstack(blocks) if blocks else np.empty((n, table.num_columns))
