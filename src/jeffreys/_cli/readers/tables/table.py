"""A table, whatever file it came from, and the columns that flags choose in it."""

import re
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jeffreys._cli.histograms import MAX_COLUMNS, check_size, listing
from jeffreys._cli.readers.lists import as_ranges, items_of, places_of
from jeffreys._cli.readers.tables.cells import TableLine
from jeffreys._utils.types import Floats

ZEROS_FIRST = re.compile("0[0-9]+")
MAX_FIRST_VALUES = 2**27  # The size of a file only suggests its rows, so no more room is made yet.
SPARE_ROOM = 1.25  # Lines vary in length, and making room again means a copy.


class Choices(NamedTuple):
    """Columns of the file, from 0. A list is empty if its flag was not given."""

    counts: list[int]
    ignored: set[int]
    ids: list[int]
    long: list[int]
    weights: list[int]  # also among the ignored, so that nothing is guessed about it


def choose(arguments: Namespace, header: Sequence[str], width: int) -> Choices:
    """Look up the flags' lists of columns."""

    def find(flag: str, text: str | None, count: int = width) -> list[int]:
        columns: list[int] = []
        for item in () if text is None else items_of(text, header):
            # Remarks beside a few lines may be ignored too, though no header has them.
            found = places_of(item, header, width)
            found = found or (places_of(item, (), count) if item.isdecimal() else [])
            if not found:
                known = f"are {listing(header)}" if header else "have no names"
                raise ValueError(f"{flag}: it has no column {item!r}; its {width} columns {known}")
            columns += found
        return list(dict.fromkeys(columns))

    weights = find("--weights", None if arguments.transpose else arguments.named_weights)
    ignored = set(weights)
    for text in arguments.ignore_column:
        ignored.update(find("--ignore-column", text, MAX_COLUMNS))
    ids = find("--id", arguments.id)
    long = find("--long", arguments.long)
    counts = sorted(set(find("--columns", arguments.columns)) - ignored)
    both = set(ids) & {*counts, *long[1:]}
    if arguments.long is not None and len(long) not in (2, 3):
        raise ValueError("--long takes two or three different columns: ID,BIN[,COUNT]")
    if long and arguments.columns is not None:
        raise ValueError("--long names the column of counts, so it takes no --columns")
    if arguments.ignore_bin and not long:
        raise ValueError("--ignore-bin is for --long; leave columns out with --ignore-column")
    if both:
        raise ValueError(f"column {min(both) + 1} cannot both name the rows and be counted")
    if weights[1:] or {*weights} & {*ids, *long}:
        raise ValueError("--weights takes totals, or one column that has no other use")
    if arguments.columns is not None and not counts:
        raise ValueError("all of the chosen columns are also ignored")
    return Choices(counts, ignored, ids, long, weights)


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
        d = len(counts)
        n = 0
        names = []
        # Room that is never written to costs nothing, and room made at once gets huge pages.
        values = np.empty((min(int(self.likely_rows * SPARE_ROOM), MAX_FIRST_VALUES // d), d))
        for block, cells in self.read(counts, ids):
            end = n + len(block)
            check_size((), end * d)
            if end > len(values):
                values.resize((int(end * SPARE_ROOM), d), refcheck=False)
            values[n:end] = block
            n = end
            names += joined(cells)
        return values[:n], names

    def name(self, column: int) -> str:
        return self.header[column] if self.header and column < len(self.header) else ""

    def cells(self, column: int) -> list[str]:
        return [line.cell(column) for line in self.head]

    def has_zeros_first(self, column: int) -> bool:
        return any(map(ZEROS_FIRST.fullmatch, self.cells(column)))

    def titles(self, columns: list[int]) -> str:
        """Name columns in a message, and a single one with its first cells."""
        names = f" {listing(list(map(self.name, columns)))}" if self.header else ""
        if len(columns) > 1:
            return f"columns {as_ranges(columns)}{names}"
        return f"column {columns[0] + 1}{names} ({listing(self.cells(columns[0]))})"


def joined(names: list[list[str]]) -> list[str]:
    """Return one name for each row, from its cells in the columns of names."""
    return names[0] if len(names) == 1 else list(map(" ".join, zip(*names, strict=True)))
