"""Parquet files. Their types tell the layout, and their columns are judged as any table's."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from jeffreys._cli.histograms import NamedRows, check_size
from jeffreys._cli.readers.sources import check_text_size
from jeffreys._cli.readers.tables.body import as_matrix
from jeffreys._cli.readers.tables.cells import TableLine, count, not_a_count, text_of
from jeffreys._cli.readers.tables.roles import Roles
from jeffreys._cli.readers.tables.table import Rows, Table, choose
from jeffreys._cli.readers.tables.text import head_length
from jeffreys._utils.checks import needs
from jeffreys._utils.types import Floats


def read_parquet(file: Path, shown: Path, arguments: Namespace) -> NamedRows:
    with needs("cli", "pyarrow", "Reading Parquet files"):
        from pyarrow import parquet, types

    with parquet.ParquetFile(file) as source:
        schema = source.schema_arrow
        about = source.metadata
        width = len(schema)
        check_size((about.num_rows, width))
        groups = map(about.row_group, range(about.num_row_groups))
        check_text_size(sum(group.total_byte_size for group in groups), "would unpack to")
        if not (about.num_rows and width):
            raise ValueError("it is empty")

        # pandas stores its index last, but shows it first.
        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [j for j, name in enumerate(schema.names) if name in stored]
        order = [*dict.fromkeys(chain(index, range(width)))]
        is_ignored = None if arguments.long else arguments.ignored_rows.may_have
        body = _Body(source, order, bool(arguments.empty), is_ignored)
        fields = [schema.field(j) for j in body.order]
        header = ["" if f.name.startswith("__index_level_") else f.name for f in fields]
        numeric = types.is_integer, types.is_floating, types.is_decimal
        text = {j for j, f in enumerate(fields) if not any(test(f.type) for test in numeric)}

        choices = choose(arguments, header, width, final=True)
        if not (choices.ids or choices.long or arguments.row_names is False):
            taken = {*choices.counts, *choices.ignored}
            choices = choices._replace(ids=[j for j in range(len(index)) if j not in taken])
        columns = [j for j in range(width) if j not in choices.ignored]
        table = Table(header, body.head(), columns, text, choices, body.read, about.num_rows)
        # An index that only counts is not stored as a column.
        for span in (each for each in stored if isinstance(each, dict)):
            numbers = range(span["start"], span["stop"], span["step"])
            if len(numbers) == about.num_rows and numbers != range(len(numbers)):
                table.index = list(map(str, numbers))
        roles = Roles(table, arguments, shown)
        found = roles.read()
    roles.announce(found)
    return found


@dataclass
class _Body:
    source: Any
    order: list[int]  # the stored place of each column
    empty_is_zero: bool
    is_ignored: Callable[[str, int], bool] | None  # a long table ignores no lines

    def head(self) -> list[TableLine]:
        width = len(self.order)
        batch = next(self.source.iter_batches(head_length(width)))
        rows = zip(*(self._cells(batch, j) for j in range(width)), strict=True)
        return [TableLine(i, list(row), width, "row") for i, row in enumerate(rows, 1)]

    def read(self, counts: list[int], names: list[int]) -> Iterator[Rows]:
        done = 0
        for batch in self.source.iter_batches(max(2**20 // len(self.order), 256)):
            values = self._numbers(batch, counts)
            if self.empty_is_zero:
                values[np.isnan(values)] = 0
            bad = ~((values >= 0) & (values < np.inf))
            cells = [self._cells(batch, j) for j in names]
            for row in np.flatnonzero(bad.any(axis=1)).tolist():
                if self.is_ignored and self.is_ignored(
                    " ".join(column[row] for column in cells), done + row
                ):
                    continue
                whole = [self._cells(batch.slice(row, 1), j)[0] for j in range(len(self.order))]
                flag = f"--ignore-row {done + row + 1}" if self.is_ignored else ""
                line = TableLine(done + row + 1, whole, len(whole), "row")
                raise not_a_count(line, counts[int(bad[row].argmax())], ".", flag)
            yield values, cells
            done += len(batch)

    def _cells(self, batch: Any, column: int) -> list[str]:
        return list(map(text_of, batch.column(self.order[column]).to_pylist()))

    def _numbers(self, batch: Any, columns: list[int]) -> Floats:
        """Return NaN for an empty cell, and -1 for other text."""
        import pyarrow as pa

        arrays = []
        for column in columns:
            try:
                arrays.append(batch.column(self.order[column]).cast(pa.float64(), safe=False))
            except pa.ArrowException:
                values = [
                    count(cell, ".", self.empty_is_zero) for cell in self._cells(batch, column)
                ]
                arrays.append(pa.array(np.nan_to_num(values, nan=-1)))
        return as_matrix(pa.table(arrays, names=list(map(str, columns))))
