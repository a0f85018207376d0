"""What the choice of columns knows of a table, whatever file it came from."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from jeffreys._cli.histograms import check_size, listing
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
    likely_rows: int
    remedy: str = ""  # ends the message if it has no numbers
    index: Sequence[str] | None = None  # the rows' names, if no column has them

    def gather(self, counts: list[int], ids: list[int]) -> tuple[Floats, list[str]]:
        """Return all the counts as one matrix, and the rows' names."""
        d, n, names = len(counts), 0, []
        # Room that is never written to costs nothing, and room made at once gets huge pages.
        values = np.empty((min(self.likely_rows * 5 // 4, 2**27 // d), d))
        for block, cells in self.read(counts, ids):
            check_size((), (end := n + len(block)) * d)
            if end > len(values):
                values.resize((end * 9 // 8, d), refcheck=False)
            values[n:end], n = block, end
            names += joined(cells)
        return values[:n], names

    def name(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def cells(self, column: int) -> list[str]:
        return [line.cell(column) for line in self.head]

    def has_leading_zeros(self, column: int) -> bool:
        return any(re.fullmatch("0[0-9]+", cell) for cell in set(self.cells(column)))

    def title(self, column: int) -> str:
        """Name a column in a message, with its first cells."""
        name = f" {listing([self.name(column)])}" if self.name(column) else ""
        return f"column {column + 1}{name} ({listing(self.cells(column))})"


def joined(names: list[list[str]]) -> list[str]:
    """Return one name for each row, from its cells in the columns of names."""
    return names[0] if len(names) == 1 else list(map(" ".join, zip(*names, strict=True)))
