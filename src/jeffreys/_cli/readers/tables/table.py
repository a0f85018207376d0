"""A table, whatever file it came from, and the columns that flags choose in it."""

import re
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jeffreys._cli.histograms import MAX_COLUMNS, NamedRows, check_size, listing
from jeffreys._cli.readers.lists import items_of, places_of, titles
from jeffreys._cli.readers.sources import Source
from jeffreys._cli.readers.tables.cells import TableLine, fault_of
from jeffreys._utils.types import Floats

# Some rows: their counts, and their cells in each column of names.
Rows = tuple[Floats, list[list[str]]]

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


class Table:
    """Columns are the file's own, from 0."""

    header: list[str] | None = None  # a name for each column
    head: list[TableLine]  # the first lines of data
    columns: list[int]  # without ignored ones and empty margins
    text: set[int]  # those that hold text
    choices: Choices
    source: Source
    arguments: Namespace
    likely_rows: int
    mark: str | None = "."
    index: Sequence[str] | None = None  # the rows' names, if no column has them

    def read(self, counts: list[int], ids: list[int]) -> Iterator[Rows]:
        raise NotImplementedError

    def gather(self, counts: list[int], ids: list[int]) -> NamedRows:
        """Read all the rows, with their names and any column of weights."""
        columns = sorted(counts + self.choices.weights)
        d = len(columns)
        n = 0
        names: list[str] = []
        # Room that is never written to costs nothing, and room made at once gets huge pages.
        values = np.empty((min(int(self.likely_rows * SPARE_ROOM), MAX_FIRST_VALUES // d), d))
        for block, cells in self.read(columns, ids):
            n += len(block)
            check_size((), n * d)
            if n > len(values):
                values.resize((int(n * SPARE_ROOM), d), refcheck=False)
            values[n - len(block) : n] = block
            names += joined(cells)
        if not n:
            raise ValueError("it has no numbers below its header")
        bins = self.header and list(map(self.name, columns))
        found = NamedRows(values[:n], names if any(names) else self.index, bins, columns=columns)
        if not self.choices.weights:
            return found
        place = columns.index(self.choices.weights[0])
        return replace(found, weights=found.values[:, place].copy()).without_bins([place])

    def is_ignored(self, line: TableLine, ids: list[int], place: int) -> bool:
        name = " ".join(map(line.cell, ids))
        return not self.choices.long and self.arguments.ignored_rows.may_have(name, place)

    def refuse(self, line: TableLine, column: int, ids: list[int], place: int) -> None:
        """Raise at a cell with no count, unless its row, which has that `place`, is ignored."""
        if self.is_ignored(line, ids, place):
            return
        text = fault_of(line.cell(column), self.mark or ".", self.arguments)
        if column >= line.padded:
            text = f"the cell is missing; the line has only {line.padded}"
        if not (place or self.header):
            flag = "--header" if line.cell(column) else f"--skip-lines {line.number}"
            text += f". If the line holds names, a title or the table's size, pass {flag}"
        elif not self.choices.long:
            text += f". If the {line.unit} holds units or remarks, pass --ignore-row {place + 1}"
        if self.columns[:1] == [column] and not (ids or self.choices.counts):
            text += ". If the column holds names, pass --row-names"
        elif line.cell(column) and not self.choices.long:
            text += f". If the column holds no counts, pass --ignore-column {column + 1}"
        raise ValueError(f"{line.place(column)}: {text}")

    def name(self, column: int) -> str:
        return self.header[column] if self.header and column < len(self.header) else ""

    def cells(self, column: int) -> list[str]:
        return [line.cell(column) for line in self.head]

    def has_zeros_first(self, column: int) -> bool:
        return any(map(re.compile("0[0-9]+").fullmatch, self.cells(column)))

    def titles(self, columns: list[int]) -> str:
        """Name columns in a message, and a single one with its first cells."""
        text = titles("column", self.header, columns)
        return text if len(columns) > 1 else f"{text} ({listing(self.cells(columns[0]))})"


def joined(names: list[list[str]]) -> list[str]:
    """Return one name for each row, from its cells in the columns of names."""
    return names[0] if len(names) == 1 else list(map(" ".join, zip(*names, strict=True)))
