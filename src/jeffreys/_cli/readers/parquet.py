"""Parquet files. Their types tell the layout, and their columns are judged as any table's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys._cli.histograms import NamedRows, check_size, choices_of, listing, out_of_range
from jeffreys._cli.readers.lists import as_list
from jeffreys._cli.readers.sources import Source, check_text_size
from jeffreys._cli.readers.tables.cells import TableLine, count, not_a_count, text_of
from jeffreys._cli.readers.tables.delimited import as_matrix
from jeffreys._cli.readers.tables.roles import read_histograms
from jeffreys._cli.readers.tables.table import Rows, Table, choose, joined
from jeffreys._cli.readers.tables.text import head_length
from jeffreys._cli.readers.tables.words import NAME_COLUMN
from jeffreys._utils.types import Floats

# A batch of 8 MB is quick to convert, but each of its columns must have some rows to pay for it.
BATCH_VALUES = 2**20
MIN_BATCH_ROWS = 256


def read_parquet(source: Source) -> NamedRows:
    from pyarrow import parquet

    arguments = source.arguments
    with parquet.ParquetFile(source.file) as file:
        schema = file.schema_arrow
        n = file.metadata.num_rows
        check_size((n, len(schema)))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_text_size(sum(group.total_byte_size for group in groups), "would unpack to")
        if not (n and len(schema)):
            raise ValueError("it is empty")

        # pandas stores its index last, but shows it first.
        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [j for j, name in enumerate(schema.names) if name in stored]
        body = _Body(file, list(dict.fromkeys([*index, *range(len(schema))])), source)
        fields = [schema.field(j) for j in body.order]
        header = ["" if f.name.startswith("__index_level_") else f.name for f in fields]
        text = {j for j, field in enumerate(fields) if not _is_number(field.type)}
        choices = choose(arguments, header, len(header))
        if not (choices.ids or choices.long or arguments.row_names is False):
            taken = {*choices.counts, *choices.ignored}
            choices = choices._replace(ids=[j for j in range(len(index)) if j not in taken])
        columns = [j for j in range(len(header)) if j not in choices.ignored]
        lists = [j for j in choices.counts or columns if _is_list(fields[j].type)]
        table = Table(header, body.head(1 if lists else n), columns, text, choices, body.read, n)
        # An index that only counts is not stored as a column.
        for span in (each for each in stored if isinstance(each, dict)):
            numbers = range(span["start"], span["stop"], span["step"])
            if len(numbers) == n and numbers != range(n):
                table.index = list(map(str, numbers))
        if lists and not choices.long:
            return _read_lists(table, body, lists)
        return read_histograms(table, source)


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))


def _is_list(kind: Any) -> bool:
    return hasattr(kind, "value_field") and _is_number(kind.value_type)


def _read_lists(table: Table, body: "_Body", lists: list[int]) -> NamedRows:
    """Read a column with a list of numbers in each row. The others only name or weigh the rows."""
    if len(lists) > 1 or len(table.choices.counts) > 1:
        flags = choices_of("--columns", [as_list([j], table.header) for j in lists])
        raise ValueError(f"the histograms must be one column of lists; pass {flags}")
    others = [j for j in table.columns if j not in lists]
    first_row = table.head[0]
    named = [j for j in others if NAME_COLUMN.fullmatch(table.name(j))]
    texts = [j for j in others if j in table.text and not first_row.cell(j).startswith(("[", "{"))]
    ids = table.choices.ids or (named + texts)[:1]

    values: Any = None
    rows: list[str] = []
    weights = []
    done = 0
    for batch in body.batches(len(first_row.cell(lists[0]).split(","))):
        column = batch.column(body.order[lists[0]])
        lengths = column.value_lengths().fill_null(0).to_numpy()
        cells = column.flatten().to_numpy(zero_copy_only=False)
        if values is None:
            shape = table.likely_rows, int(lengths[0])
            check_size(shape)
            values = np.empty(shape, np.float32 if cells.dtype == np.float32 else float)
        for row in np.flatnonzero(lengths != shape[1]):
            raise ValueError(
                f"row {done + row + 1} has {lengths[row]} values, and the first has {shape[1]}"
            )
        values[done : done + len(batch)] = cells.reshape(len(batch), shape[1])
        done += len(batch)
        rows += joined([body.cells(batch, j) for j in ids])
        weights += [body.numbers(batch, [j])[:, 0] for j in table.choices.weights]
    if body.source.arguments.empty:
        values[np.isnan(values)] = 0
    text = f"read the lists in {table.name(lists[0])!r}; row names: {listing(rows) or 'none'}"
    unused = [table.name(j) for j in others if j not in ids]
    body.source.notes.append(f"{text}; left out {listing(unused)}" if unused else text)
    found = NamedRows(values, rows or table.index)
    found.weights = np.concatenate(weights) if weights else None
    return found


@dataclass
class _Body:
    file: Any
    order: list[int]  # the stored place of each column
    source: Source

    def batches(self, width: int) -> Any:
        return self.file.iter_batches(max(BATCH_VALUES // width, MIN_BATCH_ROWS))

    def head(self, most: int) -> list[TableLine]:
        batch = next(self.file.iter_batches(min(most, head_length(len(self.order)))))
        return self._lines(batch, 1)

    def _lines(self, batch: Any, first: int) -> list[TableLine]:
        rows = zip(*(self.cells(batch, j) for j in range(len(self.order))), strict=True)
        return [TableLine(i, list(row), len(row), "row") for i, row in enumerate(rows, first)]

    def read(self, counts: list[int], names: list[int]) -> Iterator[Rows]:
        arguments = self.source.arguments
        done = 0
        for batch in self.batches(len(self.order)):
            values = self.numbers(batch, counts)
            bad = out_of_range(values, arguments.input)
            cells = [self.cells(batch, j) for j in names]
            for row in np.flatnonzero(bad.any(axis=1)).tolist():
                name = " ".join(column[row] for column in cells)
                if arguments.long or not arguments.ignored_rows.may_have(name, done + row):
                    (line,) = self._lines(batch.slice(row, 1), done + row + 1)
                    flag = "" if arguments.long else f"--ignore-row {line.number}"
                    raise not_a_count(
                        line, counts[int(bad[row].argmax())], ".", flag, arguments.input
                    )
            yield values, cells
            done += len(batch)

    def cells(self, batch: Any, column: int) -> list[str]:
        return list(map(text_of, batch.column(self.order[column]).to_pylist()))

    def numbers(self, batch: Any, columns: list[int]) -> Floats:
        """Return NaN for an empty cell, unless that means 0, and inf for other text."""
        import pyarrow as pa

        empty_is_zero = bool(self.source.arguments.empty)
        input = self.source.arguments.input
        arrays = []
        for column in columns:
            try:
                arrays.append(batch.column(self.order[column]).cast(pa.float64(), safe=False))
            except pa.ArrowException:
                cells = [
                    count(cell, ".", empty_is_zero, input) for cell in self.cells(batch, column)
                ]
                arrays.append(pa.array(np.where(np.isnan(cells), np.inf, cells)))
        if not arrays:
            return np.empty((len(batch), 0))
        values = as_matrix(pa.table(arrays, names=list(map(str, columns))))
        return np.where(np.isnan(values), 0, values) if empty_is_zero else values
