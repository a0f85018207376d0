"""The lists of rows or columns that flags take: names, numbers from 1, ranges and patterns."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import translate
from itertools import groupby

from jeffreys._cli.histograms import MAX_ALONG_AN_AXIS, NamedRows, listing
from jeffreys._utils.tables import counted

NUMBER = re.compile("[0-9]{1,9}")
PLAIN_NAME = re.compile(r"(?!none$)[A-Za-z_][\w.]{0,30}", re.ASCII)  # No shell needs quotes for it.
KEEP_ALL = {"none", ""}  # These say that all the rows are data, unless a row has that name.
MIN_RANGE = 3  # A range of fewer numbers is no shorter than their list.
MAX_NAMED = 6  # A longer list is shorter by number, in ranges.


def items_of(text: str, names: Sequence[str]) -> list[str]:
    is_one_name = "," in text and text in names
    return [text] if is_one_name else [item.strip() for item in text.split(",")]


def places_of(item: str, names: Sequence[str], count: int) -> Sequence[int]:
    """Return the places, from 0, that one item of a list stands for among `count` lines."""

    def one(text: str) -> list[int]:
        if NUMBER.fullmatch(text) and 1 <= int(text) <= count:
            return [int(text) - 1]
        return [place for place, name in enumerate(names) if name == text] if text else []

    found = one(item)
    if found:
        return found
    if "*" in item:
        pattern = re.compile(translate(re.sub(r"([?\[])", r"[\1]", item)))
        return [place for place, name in enumerate(names) if pattern.match(name)]
    for dash in re.finditer("-", item):  # Names have dashes too.
        end = item[dash.end() :]
        first = one(item[: dash.start()])
        last = one(end) if end else [count - 1]
        if first and last and first[0] <= last[-1]:
            return range(first[0], last[-1] + 1)
    return []


def as_ranges(places: Iterable[int]) -> str:
    parts = []
    for _, pairs in groupby(enumerate(sorted(places)), lambda pair: pair[1] - pair[0]):
        run = [str(place + 1) for _, place in pairs]
        parts += run if len(run) < MIN_RANGE else [f"{run[0]}-{run[-1]}"]
    return ",".join(parts)


def as_list(places: Sequence[int], names: Sequence[str] | None) -> str:
    """Write lines by name if all their names are plain and distinct, and otherwise by number."""
    if names and len(places) <= MAX_NAMED:
        chosen = [names[place] for place in places]
        if all(PLAIN_NAME.fullmatch(name) and names.count(name) == 1 for name in chosen):
            return ",".join(chosen)
    return as_ranges(places)


def titles(noun: str, names: Sequence[str] | None, places: list[int]) -> str:
    """Name some rows, columns or bins in a message."""
    numbered = f"{noun}{'s' if len(places) > 1 else ''} {as_ranges(places[:MAX_NAMED])}"
    text = numbered if len(places) <= MAX_NAMED else counted(len(places), noun)
    return f"{text} {listing([names[place] for place in places])}" if names else text


@dataclass
class IgnoredRows:
    """The rows that --ignore-row names. A name need be in only one of the files."""

    lists: list[str]
    are_all: bool  # The user has said that the other rows are data, so nothing is guessed.
    missing: set[str] | None = None  # These items have matched no row of any file so far.

    def may_have(self, name: str, place: int) -> bool:
        """Tell early, so that such a row's cells need not be numbers."""
        items = [item for text in self.lists for item in items_of(text, [name])]
        by_number = any(place in places_of(item, (), MAX_ALONG_AN_AXIS) for item in items)
        return by_number or any(places_of(item, [name], 0) for item in items)

    def places(self, found: NamedRows, note: Callable[[str], None]) -> list[int]:
        n = found.values.shape[0]
        names = found.rows or ()
        items = [item for text in self.lists for item in items_of(text, names)]
        matches = {item: places_of(item, names, n) for item in items}
        unknown = {item for item in items if not matches[item]}
        self.are_all = self.are_all or bool(unknown & KEEP_ALL)
        self.missing = (unknown if self.missing is None else self.missing & unknown) - KEEP_ALL
        gone = sorted(set().union(*matches.values()))
        if len(gone) == n:
            raise ValueError("--ignore-row leaves none of its rows")
        if gone:  # A number may be a name too, so the user must see which was taken.
            note(f"left out {titles('row', names, gone)} for --ignore-row")
        return gone
