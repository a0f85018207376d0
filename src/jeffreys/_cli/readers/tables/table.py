"""What the choice of columns knows of a table, whatever file it came from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from jeffreys._cli.histograms import listing
from jeffreys._cli.readers.tables.cells import TableLine
from jeffreys._cli.readers.tables.choices import Choices
from jeffreys._utils.types import Floats

# Some rows: their counts, and their cells in each column of names.
Rows = tuple[Floats, list[list[str]]]


@dataclass
class Table:
    """Columns are the file's own, from 0."""

    header: list[str] | None  # a name for each column
    head: list[TableLine]  # the first lines of data
    columns: list[int]  # without ignored ones and empty margins
    text: set[int]  # those that hold text
    choices: Choices
    read: Callable[[list[int], list[int]], Iterator[Rows]]  # takes columns of counts and of names

    def name(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def cells(self, column: int) -> list[str]:
        return [line.cell(column) for line in self.head]

    def title(self, column: int) -> str:
        """Name a column in a message, with its first cells."""
        name = f" {listing([self.name(column)])}" if self.name(column) else ""
        return f"column {column + 1}{name} ({listing(self.cells(column))})"


def joined(names: list[list[str]]) -> list[str]:
    """Return one name for each row, from its cells in the columns of names."""
    return names[0] if len(names) == 1 else list(map(" ".join, zip(*names, strict=True)))
