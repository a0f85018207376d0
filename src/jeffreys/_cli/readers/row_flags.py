"""The flags that act on the rows of every format: --ignore-row and --weights."""

import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import translate

import numpy as np

from jeffreys._cli.histograms import NamedRows, listing, totals_along
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array, Floats

NONE = "none"
SPAN = re.compile(r"([0-9]{1,9})(?:(-)([0-9]{0,9}))?")


@dataclass
class IgnoredRows:
    """One serves all the files, because a name need be in only one of them."""

    lists: list[str]
    _matched: set[str] = field(default_factory=set)

    @property
    def keeps_the_rest(self) -> bool:
        """Tell whether the user has said that nothing is to be guessed about the rows."""
        return "" in self.lists or (NONE in self._items(()) and NONE not in self._matched)

    def _items(self, names: Sequence[str]) -> list[str]:
        whole = [text for text in self.lists if "," in text and text in names]
        self._matched.update(item.strip() for text in whole for item in text.split(","))
        split = (
            item.strip() for text in self.lists if text not in whole for item in text.split(",")
        )
        return [*whole, *split]

    def may_have(self, name: str, place: int) -> bool:
        """Tell early, so that such a row's cells need not be numbers."""
        spans = (_span(item, 10**9) for item in self._items(()))
        return any(place in span for span in spans) or any(
            _named(item, [name]) for item in self._items([name])
        )

    def mask(self, found: NamedRows, say: Callable[[str], None]) -> Array:
        n = found.values.shape[0]
        gone = np.zeros(n, bool)
        names = found.rows or ()
        for item in self._items(names):
            places = _span(item, n) or _named(item, names)
            if places:
                gone[places] = True
                self._matched.add(item)
        if gone.all():
            raise ValueError("--ignore-row leaves none of its rows")
        if gone.any():
            # A number may be a name too, so the user must see which was taken.
            which = f": {listing([names[i] for i in np.flatnonzero(gone)[:4]])}" if names else ""
            say(f"left out {counted(int(gone.sum()), 'row')} for --ignore-row{which}")
        return gone

    def check_all_matched(self) -> None:
        unknown = [item for item in self._items(()) if item not in {*self._matched, NONE, ""}]
        if unknown:
            raise ValueError(
                f"--ignore-row: there is no row {listing(unknown)}. It takes the names of a "
                "file's rows, before --transpose, or their numbers from 1"
            )


def _span(item: str, n: int) -> range:
    found = SPAN.fullmatch(item)
    if not found:
        return range(0)
    first = int(found[1])
    last = int(found[3] or (n if found[2] else found[1]))
    return range(first - 1, last) if first >= 1 and last <= n else range(0)


def _named(item: str, names: Sequence[str]) -> list[int]:
    exact = [i for i, name in enumerate(names) if name == item] if item else []
    if exact or "*" not in item:
        return exact
    pattern = re.compile(translate(re.sub(r"([?\[])", r"[\1]", item)))
    return [i for i, name in enumerate(names) if pattern.match(name)]


TOTALS = "totals"


def named_weights(arguments: Namespace) -> str | None:
    """Return the name of the column, if the weights are in one."""
    name: str | None = getattr(arguments, "weights", None)
    return None if name == TOTALS else name


def place_of_row(found: NamedRows, name: str) -> int:
    """Find the weights of a table whose histograms are its columns."""
    rows = found.rows or ()
    n = len(found.values)
    places = [i for i, row in enumerate(rows) if row == name]
    if len(places) == 1:
        return places[0]
    if not places and name.isdecimal() and 1 <= int(name) <= n:
        return int(name) - 1
    known = f"are {listing(rows)}" if rows else "have no names"
    raise ValueError(
        f"--weights: with --transpose it names a row, and {len(places) or 'no'} rows are {name!r}; "
        f"its {n} rows {known}"
    )


def final_weights(found: NamedRows, arguments: Namespace) -> Floats | None:
    if getattr(arguments, "weights", None) is None:
        return None
    weights = totals_along(found.values, 1) if found.weights is None else found.weights
    bad = ~((weights >= 0) & (weights < np.inf))
    if bad.any():
        place = int(bad.argmax())
        name = repr(found.rows[place]) if found.rows else place
        raise ValueError(f"--weights: that of histogram {name} is {weights[place]}")
    if not weights.any():
        raise ValueError("--weights: they are all 0")
    return weights
