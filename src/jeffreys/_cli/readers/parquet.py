"""Parquet files. Their types tell the layout, and their columns are judged as any table's."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jeffreys._cli.histograms import EMPTY_BIN, NamedRows, check_size, choices_of, listing
from jeffreys._cli.readers.lists import as_list
from jeffreys._cli.readers.sources import Source, check_text_size
from jeffreys._cli.readers.tables import delimited, roles, text, words
from jeffreys._cli.readers.tables.cells import TableLine, count, text_of
from jeffreys._cli.readers.tables.table import Rows, Table, choose, joined
from jeffreys._utils.types import Floats

# A batch of 8 MB is quick to convert, but each of its columns must have some rows to pay for it.
BATCH_VALUES = 2**20
MIN_BATCH_ROWS = 256
NUMBERS = "int", "uint", "halffloat", "float", "double", "decimal"  # Arrow's types start so.


def read_parquet(source: Source) -> NamedRows:
    from pyarrow import parquet

    with parquet.ParquetFile(source.file) as file:
        check_size((file.metadata.num_rows, file.metadata.num_columns))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_text_size(sum(group.total_byte_size for group in groups), "would unpack to")
        if not (file.metadata.num_rows and file.metadata.num_columns):
            raise ValueError("it is empty")
        table = ParquetTable(file, source)
        if table.lists and not table.choices.long:
            return table.read_lists()
        return roles.read_histograms(table)


class ParquetTable(Table):
    def __init__(self, file: Any, source: Source) -> None:
        self.file = file
        self.source = source
        self.arguments = source.arguments
        self.likely_rows = file.metadata.num_rows
        schema = file.schema_arrow
        # pandas stores its index last, but shows it first. One that only counts is no column.
        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [j for j, name in enumerate(schema.names) if name in stored]
        for span in (each for each in stored if isinstance(each, dict)):
            numbers = range(span["start"], span["stop"], span["step"])
            if len(numbers) == self.likely_rows and numbers != range(len(numbers)):
                self.index = list(map(str, numbers))
        self.order = list(dict.fromkeys([*index, *range(len(schema))]))

        fields = list(map(schema.field, self.order))
        self.header = ["" if f.name.startswith("__index_level_") else f.name for f in fields]
        self.text = {j for j, f in enumerate(fields) if not str(f.type).startswith(NUMBERS)}
        self.choices = choose(self.arguments, self.header, len(fields))
        self.columns = [j for j in range(len(fields)) if j not in self.choices.ignored]
        counts = self.choices.counts
        if not (self.choices.ids or self.choices.long or self.arguments.row_names is False):
            self.choices.ids.extend(j for j in self.columns if j < len(index) and j not in counts)
        lists = (j for j in counts or self.columns if hasattr(fields[j].type, "value_field"))
        self.lists = [j for j in lists if str(fields[j].type.value_type).startswith(NUMBERS)]
        first_rows = 1 if self.lists else text.head_length(len(fields))
        self.head = _lines(next(self._batches(first_rows)), 0)

    def _batches(self, rows: int) -> Iterator[Any]:
        return (batch.select(self.order) for batch in self.file.iter_batches(rows))

    def read(self, counts: list[int], ids: list[int]) -> Iterator[Rows]:
        done = 0
        for batch in self._batches(max(BATCH_VALUES // len(self.order), MIN_BATCH_ROWS)):
            values = self._numbers(batch, counts)
            is_bad = ~((values >= EMPTY_BIN[self.arguments.input]) & (values < np.inf))
            for row in np.flatnonzero(is_bad.any(axis=1)).tolist():
                (line,) = _lines(batch.slice(row, 1), done + row)
                self.refuse(line, counts[is_bad[row].argmax()], ids, done + row)
            yield values, [_cells(batch[j]) for j in ids]
            done += len(batch)

    def _numbers(self, batch: Any, columns: list[int]) -> Floats:
        """Return NaN for an empty cell, unless that means 0, and inf for other text."""
        import pyarrow as pa

        arrays = []
        for j in columns:
            try:
                arrays.append(batch[j].cast(pa.float64(), safe=False))
            except pa.ArrowException:
                arrays.append(pa.array([count(c, ".", self.arguments) for c in _cells(batch[j])]))
        values = delimited.as_matrix(pa.table(arrays, names=list(map(str, columns))), len(batch))
        return np.where(np.isnan(values), 0, values) if self.arguments.empty else values

    def read_lists(self) -> NamedRows:
        """Read a column with a list of numbers in each row. The others name or weigh the rows."""
        column, *more = self.lists
        if more or len(self.choices.counts) > 1:
            flags = choices_of("--columns", [as_list([j], self.header) for j in self.lists])
            raise ValueError(f"the histograms must be one column of lists; pass {flags}")
        first = self.head[0]
        others = [j for j in self.columns if j != column]
        named = [j for j in others if words.NAME_COLUMN.fullmatch(self.name(j))]
        texts = [j for j in others if j in self.text and not first.cell(j).startswith(("[", "{"))]
        ids = self.choices.ids or (named + texts)[:1]

        d = len(first.cell(column).split(","))
        check_size((self.likely_rows, d))
        kind = self.file.schema_arrow.field(self.order[column]).type.value_type
        values = np.empty((self.likely_rows, d), np.float32 if kind == "float32" else float)
        rows: list[str] = []
        weights = []
        done = 0
        for batch in self._batches(max(BATCH_VALUES // d, MIN_BATCH_ROWS)):
            lengths = batch[column].value_lengths().fill_null(0).to_numpy()
            row = int(np.argmax(lengths != d))
            if lengths[row] != d:
                raise ValueError(f"row {done + row + 1} has {lengths[row]} values, unlike others")
            cells = batch[column].flatten().to_numpy(zero_copy_only=False)
            values[done : done + len(batch)] = cells.reshape(-1, d)
            done += len(batch)
            rows += joined([_cells(batch[j]) for j in ids])
            weights += [self._numbers(batch, [j])[:, 0] for j in self.choices.weights]
        if self.arguments.empty:
            values[np.isnan(values)] = 0
        unused = listing([self.name(j) for j in others if j not in ids])
        self.source.note(f"read the lists in {self.name(column)!r}; unused columns: {unused}")
        found = NamedRows(values, rows or self.index)
        found.weights = np.hstack(weights) if weights else None
        return found


def _cells(column: Any) -> list[str]:
    return list(map(text_of, column.to_pylist()))


def _lines(batch: Any, done: int) -> list[TableLine]:
    rows = zip(*map(_cells, batch.columns), strict=True)
    return [TableLine(i, list(row), len(row), "row") for i, row in enumerate(rows, done + 1)]
