"""A table, whatever file it came from, and the columns that flags choose in it."""

import re
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, starmap, zip_longest
from typing import NamedTuple

import numpy as np

from jeffreys._cli.histograms import NamedRows, check_size, listing
from jeffreys._cli.readers.row_flags import named_weights
from jeffreys._cli.readers.tables.cells import TableLine
from jeffreys._utils.types import Floats


class Choices(NamedTuple):
    """Columns of the file, from 0. A list is empty if its flag was not given."""

    counts: list[int]
    ignored: set[int]
    ids: list[int]
    long: list[int]
    weights: list[int]  # also among the ignored, so that nothing is guessed about it


def numbers_in(lists: list[str]) -> set[int]:
    """Return the columns that are given by number, which need no header."""
    items = ",".join(lists).split(",")
    return {int(item) - 1 for item in items if re.fullmatch("[0-9]{1,9}", item)}


def choose(arguments: Namespace, header: Sequence[str], width: int, *, final: bool) -> Choices:
    """Look up the flags' lists. Until it is `final`, a large number may yet prove to be a name."""
    places: dict[str, list[int]] = {}
    for column, name in enumerate(header):
        if name and (final or not name.isdigit()):
            places.setdefault(name, []).append(column)

    def find(flag: str, text: str | None) -> list[int]:
        if text is None:
            return []
        items = [text] if text in places else [item.strip() for item in text.split(",")]
        columns = []
        for item in items:
            found = _span(item, places, width)
            if found is None and not final and re.fullmatch("[0-9]+(-[0-9]*)?", item):
                found = []
            if found is None and flag == "--ignore-column":
                found = sorted(numbers_in([item]) - {-1}) or None  # remarks beside some lines
            if found is None:
                known = f"are {listing(header)}" if header else "have no names"
                raise ValueError(f"{flag}: it has no column {item!r}; its {width} columns {known}")
            columns += found
        return list(dict.fromkeys(columns))

    ignored = {j for text in arguments.ignore_column for j in find("--ignore-column", text)}
    weights = find("--weights", None if arguments.transpose else named_weights(arguments))
    ignored.update(weights)
    ids = find("--id", arguments.id)
    long = find("--long", arguments.long)
    counts = sorted(set(find("--columns", arguments.columns)) - ignored)
    if final:
        if arguments.long is not None and len(long) not in (2, 3):
            raise ValueError("--long takes two or three different columns: ID,BIN[,COUNT]")
        if long and arguments.columns is not None:
            raise ValueError("--long names the column of counts, so it takes no --columns")
        both = set(ids) & {*counts, *long[1:]}
        if both:
            raise ValueError(f"column {min(both) + 1} cannot both name the rows and be counted")
        if weights[1:] or {*weights} & {*ids, *long}:
            raise ValueError("--weights takes totals, or one column that has no other use")
        if arguments.columns is not None and not counts:
            raise ValueError("all of the chosen columns are also ignored")
    return Choices(counts, ignored, ids, long, weights)


def _one(item: str, places: dict[str, list[int]], width: int) -> list[int] | None:
    if re.fullmatch("[0-9]{1,9}", item) and 1 <= int(item) <= width:
        return [int(item) - 1]
    return places.get(item)


def _span(item: str, places: dict[str, list[int]], width: int) -> list[int] | None:
    found = _one(item, places, width)
    if found:
        return found
    for dash in re.finditer("-", item):  # names have dashes too
        start = item[: dash.start()]
        end = item[dash.end() :]
        first = _one(start, places, width)
        last = _one(end, places, width) if end else [width - 1]
        if first and last and first[0] <= last[-1]:
            return list(range(first[0], last[-1] + 1))
    return None


def as_ranges(columns: Iterable[int]) -> str:
    """Write columns as a flag takes them."""
    parts = []
    for _, pairs in groupby(enumerate(sorted(columns)), lambda pair: pair[1] - pair[0]):
        run = [str(column + 1) for _, column in pairs]
        parts += run if len(run) < 3 else [f"{run[0]}-{run[-1]}"]
    return ",".join(parts)


def as_names(columns: Sequence[int], header: Sequence[str] | None) -> str:
    """Write columns in their order: by name, where a shell needs no quotes for it."""
    return _as_list([header[j] for j in columns] if header else (), columns, header or ())


def as_rows(found: NamedRows, places: Sequence[int]) -> str:
    """Write some of the rows that are left as --ignore-row takes them."""
    numbers = places if found.row_places is None else found.row_places[places].tolist()
    return _as_list(
        [found.rows[i] for i in places] if found.rows else (), numbers, found.rows or ()
    )


def _as_list(names: Sequence[str], places: Sequence[int], every: Sequence[str]) -> str:
    def item(name: str | None, place: int) -> str:
        plain = name and name != "none" and re.fullmatch(r"[A-Za-z_][\w.]{0,30}", name, re.ASCII)
        return name if name and plain and every.count(name) == 1 else str(place + 1)

    return (
        ",".join(starmap(item, zip_longest(names, places)))
        if len(places) <= 6
        else as_ranges(places)
    )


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
        values = np.empty((min(self.likely_rows * 5 // 4, 2**27 // d), d))
        for block, cells in self.read(counts, ids):
            end = n + len(block)
            check_size((), end * d)
            if end > len(values):
                values.resize((end * 9 // 8, d), refcheck=False)
            values[n:end] = block
            n = end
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
