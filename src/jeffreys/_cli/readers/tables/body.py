"""The lines of data, parsed in blocks by a compiled reader.

That reader takes only regular lines of plain numbers. A block with anything else, such as a
comment, grouped thousands or a mistake, goes through the csv module, which knows lines and columns.
"""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec
from itertools import chain, groupby
from typing import Any, NamedTuple, TextIO

import numpy as np

from jeffreys._cli.readers.tables.cells import (
    EMPTY,
    TableLine,
    bad_cell,
    count,
    find_decimal_mark,
    not_a_count,
)
from jeffreys._cli.readers.tables.table import Rows
from jeffreys._cli.readers.tables.text import TableText, next_line, split_lines
from jeffreys._utils.messages import Progress
from jeffreys._utils.types import Floats

# A block is large enough for a compiled reader to pay, and small enough to be read again slowly.
BLOCK_CHARACTERS = 2**21


@dataclass
class TableBody:
    text: TableText
    delimiter: str
    first_line: int
    padded: int  # the cells of a usual line
    inside: set[int]  # the columns that may have cells
    mark: str | None
    empty_is_zero: bool
    threaded: bool
    is_ignored: Callable[[str, int], bool]  # takes a row's name and place
    below_header: bool
    is_long: bool
    blank: int = 0
    comments: list[TableLine] = field(default_factory=list)

    def flag_for(self, line: TableLine, place: int) -> str:
        """Return the flag that leaves a line out."""
        if line.number == self.first_line and not self.below_header:
            may_skip = line.padded < self.padded or not self.is_long
            return f"--skip-lines {line.number}" if may_skip else ""
        return "" if self.is_long else f"--ignore-row {place + 1}"

    def read(self, counts: list[int], names: list[int]) -> Iterator[Rows]:
        parser = _BlockParser(self, counts, names)
        number = self.first_line
        progress = None
        with self.text.open_at(number) as stream:
            while block := stream.read(BLOCK_CHARACTERS) + next_line(stream):
                rows, lines = parser.parse(block.removesuffix("\n") + "\n", number, stream)
                yield rows
                parser.done += len(rows[0])
                is_first = number == self.first_line
                number += lines
                if len(block) >= BLOCK_CHARACTERS and not is_first:
                    progress = progress or Progress(True)
                    progress.show(f"reading line {number:,}")


@dataclass
class _BlockParser:
    body: TableBody
    counts: list[int]
    names: list[int]
    done: int = 0  # rows

    def parse(self, block: str, number: int, rest: TextIO) -> tuple[Rows, int]:
        """Return the rows, and how many lines they took. A quoted cell may run on into `rest`."""
        lines = block.count("\n")
        rows = self._compiled(block, lines)
        if rows is None and self._learn_mark(block):
            rows = self._compiled(block, lines)
        return self._line_by_line(block, number, lines, rest) if rows is None else (rows, lines)

    def _learn_mark(self, block: str) -> bool:
        body = self.body
        marks = {".", ","}
        if body.mark:
            return False
        try:
            lines = split_lines(io.StringIO(block), body.delimiter, 0)
            if all(marks.isdisjoint("".join(map(line.cell, self.counts))) for line in lines):
                return False
        except ValueError:
            pass  # The block ends inside quotes.
        lines = body.text.lines(body.delimiter, body.first_line)
        body.mark = find_decimal_mark(lines, self.counts, body.delimiter)
        return True

    @cached_property
    def _kinds(self) -> list[str]:
        body = self.body
        kinds = dict.fromkeys(body.inside, "text") | dict.fromkeys(self.counts, "count")
        return [kinds.get(column, "empty") for column in range(body.padded)]

    def _compiled(self, block: str, lines: int) -> Rows | None:
        body = self.body
        quoted = '"' in block
        if max(self.counts + self.names) >= body.padded or not body.delimiter.isascii():
            return None
        if quoted and (block.count('"') % 2 or f'{body.delimiter} "' in block):
            return None
        if body.delimiter == " " and not quoted:
            while "  " in block:
                block = block.replace("  ", " ")
            block = block.replace("\n ", "\n").removeprefix(" ")
        try:
            form = LineForm(body.delimiter, body.mark, self._kinds, self.names)
            values, names = parse_block(block, form, body.threaded)
        except ValueError:
            return None
        names = [list(map(str.strip, column)) for column in names]
        # An open quote swallows lines, and a line of empty cells is no row.
        if not len(values) or (quoted and len(values) != lines):
            return None
        if not values.size and any("" in column for column in names):
            return None
        if values.size and body.empty_is_zero:
            missing = np.isnan(values)
            if missing.all(axis=1).any():
                return None
            values[missing] = 0
        if values.size and not (values.min() >= 0 and values.max() < math.inf):
            return None
        body.blank += lines - len(values)
        return values, names

    def _line_by_line(self, block: str, number: int, lines: int, rest: TextIO) -> tuple[Rows, int]:
        body = self.body
        taken = 0
        used = self.counts + self.names
        last = max(self.counts + self.names)
        outside = [column for column in range(body.padded) if column not in body.inside]
        known = _Counts(body.mark or ".", body.empty_is_zero)
        values: list[float] = []
        names: list[list[str]] = []

        def source() -> Iterator[str]:
            nonlocal taken
            for text in chain(io.StringIO(block), rest):
                taken += 1
                yield text

        for line in split_lines(source(), body.delimiter, number):
            cells = line.cells + [""] * (last + 1 - len(line.cells))
            if len(line.cells) == 1 < body.padded and cells[0].startswith("#"):
                body.comments.append(line)
            elif not any(map(cells.__getitem__, used)):
                body.blank += 1
            else:
                for column in chain(outside, range(body.padded, len(line.cells))):
                    if line.cell(column) and column not in body.inside:
                        raise bad_cell(line, column, "is outside the table's columns")
                row = list(map(known.__getitem__, map(cells.__getitem__, self.counts)))
                names.append([cells[column] for column in self.names])
                place = self.done + len(names) - 1
                faulty = math.isnan(sum(row)) or line.padded <= last
                if faulty and (body.is_long or not body.is_ignored(" ".join(names[-1]), place)):
                    for column, value in zip(self.counts, row, strict=True):
                        if math.isnan(value) or column >= line.padded:
                            raise not_a_count(line, column, known.mark, body.flag_for(line, place))
                values += row
            if taken >= lines:
                break
        columns = [[row[i] for row in names] for i in range(len(self.names))]
        return (np.array(values).reshape(len(names), len(self.counts)), columns), taken


class _Counts(dict[str, float]):
    """The count in each cell that has been met: most cells of a table of counts repeat."""

    def __init__(self, mark: str, empty_is_zero: bool) -> None:
        self.mark = mark
        self.empty_is_zero = empty_is_zero

    def __missing__(self, cell: str) -> float:
        self[cell] = value = count(cell, self.mark, self.empty_is_zero)
        return value


MAX_ARROW_COLUMNS = 1000  # Arrow spends some kilobytes on each column of each block.
NULLS = sorted({"NaN", *(form for word in EMPTY for form in (word, word.upper(), word.title()))})


class LineForm(NamedTuple):
    delimiter: str
    mark: str | None  # while it is unknown, only whole numbers pass
    kinds: list[str]  # of each column: "count", "text" or "empty"
    names: list[int]  # the columns of text to return


def parse_block(block: str, form: LineForm, threaded: bool) -> Rows:
    """Return the rows. An empty cell is NaN, or else an error."""
    if len(form.kinds) <= MAX_ARROW_COLUMNS and find_spec("pyarrow"):
        return _by_arrow(block.encode(), form, threaded)
    return _by_numpy(block, form)


def as_matrix(table: Any) -> Floats:
    """Return an Arrow table of float64 as rows, with NaN for nulls."""
    if not (table.num_columns and table.num_rows):
        return np.empty((table.num_rows, table.num_columns))
    batches = [batch for batch in table.to_batches() if batch.num_rows]
    return np.vstack([np.asarray(batch.to_tensor(null_to_nan=True)) for batch in batches])


def _by_arrow(raw: bytes, form: LineForm, threaded: bool) -> Rows:
    import pyarrow as pa
    from pyarrow import csv

    types = {"count": pa.float64(), "text": pa.string(), "empty": pa.null()}
    schema = {str(column): types[kind] for column, kind in enumerate(form.kinds)}
    # Arrow's own memory, because its threads may let go of it while Python is shutting down.
    buffer = pa.allocate_buffer(len(raw))
    memoryview(buffer).cast("B")[:] = raw
    table = csv.read_csv(
        pa.BufferReader(buffer),
        csv.ReadOptions(use_threads=threaded, block_size=2**19, column_names=list(schema)),
        csv.ParseOptions(delimiter=form.delimiter),
        csv.ConvertOptions(column_types=schema, null_values=NULLS, decimal_point=form.mark or "\1"),
        pa.system_memory_pool(),  # The default pool holds on to much more.
    )
    counts = [column for column, kind in enumerate(form.kinds) if kind == "count"]
    return as_matrix(table.select(counts)), [table.column(j).to_pylist() for j in form.names]


def _by_numpy(block: str, form: LineForm) -> Rows:
    if block.isspace() or "count" not in form.kinds:
        raise ValueError("no numbers")
    try:
        rows = _load(block, form, np.int64)  # This is several times faster than floats.
    except (ValueError, DeprecationWarning):
        rows = _load(block, form, np.float64)
    runs = {int(name): rows[name] for name in rows.dtype.names}
    values = np.hstack([run for run in runs.values() if run.ndim == 2], dtype=float)
    cells = {column: run.tolist() for column, run in runs.items() if run.ndim == 1}
    stray = any(any(column) for j, column in cells.items() if form.kinds[j] == "empty")
    # NumPy takes every point for a decimal mark.
    points = block.count(".") - sum("".join(column).count(".") for column in cells.values())
    if stray or (points and form.mark != "."):
        raise ValueError("not plain")
    return values, [cells[column] for column in form.names]


def _load(block: str, form: LineForm, number: type) -> Any:
    """Return records with a field for each run of counts, and for each other column."""
    fields: list[Any] = []
    first = 0
    for kind, run in groupby(form.kinds):
        last = first + len(list(run))
        others = ((str(column), object) for column in range(first, last))
        fields += [(str(first), number, (last - first,))] if kind == "count" else others
        first = last
    options: Any = {"delimiter": form.delimiter, "quotechar": '"', "comments": None}
    with warnings.catch_warnings():
        # NumPy 2.2 reads 1e-3 as the integer 0, with only a warning.
        warnings.simplefilter("error", DeprecationWarning)
        return np.loadtxt(block.split("\n"), fields, ndmin=1, **options)
