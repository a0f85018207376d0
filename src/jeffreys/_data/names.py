"""The labels of bins or rows, and the rules by which two sets of them are paired."""

from collections import Counter
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from jeffreys._utils.types import Array
from jeffreys._utils.warning import LabelWarning, warn

# A header is the column names of a data frame, if they are all text. Numbered is 0, 1, 2, ... by
# default, and so names nothing.
NameKind: TypeAlias = Literal["header", "plain", "numbered"]


class Names:
    """Labels along one axis. They are looked at only when two sets meet."""

    def __init__(self, index: Any, of_frame: bool = False, shuffled: bool = False) -> None:
        """`shuffled` rows are in an order that only another lazy column of their frame has."""
        self._given, self._of_frame, self.shuffled = index, of_frame, shuffled

    @staticmethod
    def by_position(rows: "Names | None") -> "Names | None":
        """Return rows without their labels."""
        return Names(None, shuffled=True) if rows and rows.shuffled else None

    @classmethod
    def restored(cls, values: list[Any] | None, kind: NameKind | None, d: int) -> "Names | None":
        """Undo `stored`. Format 1 has no kind, and kept only headers."""
        if values is None:
            return cls(range(d)) if kind == "numbered" else None
        return cls(list(values), kind in ("header", None))

    @staticmethod
    def stored(names: "Names | None") -> tuple[list[Any] | None, NameKind | None]:
        if names is None:
            return None, None
        return None if names.kind == "numbered" else names.values, names.kind

    @staticmethod
    def first(early: "Names | None", late: "Names | None") -> "Names | None":
        """Return the labels that hold once two inputs have been paired."""
        if early is None or late is None or early.kind != "numbered":
            return early or late
        return late if set(early.values).isdisjoint(late.values) else early

    @cached_property
    def _index(self) -> Any:
        return self._given.compute() if hasattr(self._given, "compute") else self._given

    @cached_property
    def values(self) -> list[Any]:
        values = self._index.tolist() if hasattr(self._index, "tolist") else list(self._index)
        return values if {*map(type, values)} <= {str, int} else [*map(_comparable, values)]

    @cached_property
    def kind(self) -> NameKind:
        # pandas 3 gives real labels a RangeIndex too, as after set_index.
        if self.first_number == 0 and getattr(self._index, "name", None) is None:
            return "numbered"
        return "header" if self._of_frame and {*map(type, self.values)} == {str} else "plain"

    @property
    def first_number(self) -> int | None:
        """Where the labels start, if they are a range that counts by one."""
        return self._index.start if getattr(self._index, "step", None) == 1 else None

    def same_as(self, other: "Names") -> bool:
        mine, theirs = self._index, other._index
        if mine is theirs:
            return True
        if type(mine) is type(theirs) and hasattr(mine, "equals") and mine.equals(theirs):
            return True  # millions of row labels need not become Python objects
        return self.values == other.values


def _comparable(label: Any) -> Any:
    """Return a label that equals itself. Every kind of missing one becomes None."""
    if isinstance(label, tuple):
        return tuple(map(_comparable, label))
    if isinstance(label, np.str_ | np.number):
        label = label.item()
    missing = type(label).__name__ in ("NAType", "NaTType")
    return None if missing or (isinstance(label, float) and label != label) else label


def bin_order(first: Names | None, other: Names | None, owner: str, name: str) -> Array | None:
    """Return where each bin of `owner` is in `name`, or None if they pair by position."""
    if first is None or other is None or _by_position(first, other, owner, name, "bins"):
        return None
    mine, theirs = set(first.values), set(other.values)
    if mine.isdisjoint(theirs):
        if first.kind == other.kind == "header" and len(first.values) == len(other.values):
            raise ValueError(
                f"{name} must have the same columns as {owner}, and shares none: column 0 is "
                f"{other.values[0]!r}, and {first.values[0]!r} was expected. To pair them by "
                f"position, pass {name} as a plain array."
            )
        _warn_of_strangers(first, other, owner, name, "bins")
        return None
    if mine != theirs:
        sides = [(first, theirs, owner, name), (other, mine, name, owner)]
        names, known, has, lacks = sides[mine <= theirs]
        label = next(label for label in names.values if label not in known)
        raise ValueError(
            f"{name} must have the same bins as {owner}: {label!r} is in {has} and not in {lacks}. "
            "Align them first, with 0 where a bin is missing; in pandas, use "
            "a.align(b, fill_value=0) or reindex, with axis=1 for frames."
        )
    return _places(first, other, owner, name, "bins")


def bin_places(first: Names | None, other: Names | None, owner: str, name: str) -> Array | None:
    """As `bin_order`, but a bin that `name` lacks is at -1, and its other bins are nowhere."""
    if first is None or other is None or set(first.values) == set(other.values):
        return bin_order(first, other, owner, name)
    if set(first.values).isdisjoint(other.values):
        if "numbered" in (first.kind, other.kind):
            return None
        raise ValueError(
            f"{name} has none of the bins of {owner}: {other.values[0]!r} and {first.values[0]!r} "
            "come first"
        )
    for names, side in (first, owner), (other, name):
        _refuse_repeats(names, side, owner, name, "bins")
    places = {label: i for i, label in enumerate(other.values)}
    return np.array([places.get(label, -1) for label in first.values], np.intp)


def row_order(first: Names | None, other: Names | None, name: str) -> Array | None:
    """Return where each row of X is in the vector `name`, or None if they pair by position."""
    labelled = first and other and first._given is not None and other._given is not None
    if not (first and other and labelled) or _by_position(first, other, "X", name, "rows"):
        if bool(first and first.shuffled) != bool(other and other.shuffled):
            warn(
                f"X and {name} are paired by position, but one is from a merged or shuffled Dask "
                "frame, whose rows may come in another order each time. Pass both as lazy columns "
                "of that frame, or persist it first.",
                LabelWarning,
            )
        return None
    mine, theirs = set(first.values), set(other.values)
    if mine == theirs:
        return _places(first, other, "X", name, "rows")
    if len(first.values) == len(other.values) and not mine.isdisjoint(theirs):
        label = next(
            iter([label for label in first.values if label not in theirs] or theirs - mine)
        )
        warn(
            f"X and {name} share only some row labels ({label!r} is in one alone), so they are "
            f"paired by position. Reindex {name}, or pass it as a plain array.",
            LabelWarning,
        )
    elif type(next(iter(mine), None)) is type(next(iter(theirs), 0)):
        _warn_of_strangers(first, other, "X", name, "rows")
    return None


def _warn_of_strangers(first: Names, other: Names, owner: str, name: str, axis: str) -> None:
    if len(first.values) == len(other.values):  # or else an error follows
        warn(
            f"the {axis} of {owner} and {name} have other labels ({first.values[0]!r} and "
            f"{other.values[0]!r} come first), so they are paired by position. Align them, or pass "
            f"{name} as a plain array if they are in the same order.",
            LabelWarning,
        )


def _by_position(first: Names, other: Names, owner: str, name: str, axis: str) -> bool:
    if first.same_as(other):
        return True
    if "numbered" not in (first.kind, other.kind):
        return False
    # In pandas 3, labels that happen to be 0, 1, 2, ... look like the default. But the rows that a
    # filter leaves beside a new Series are everyday input.
    may_be_labels = axis == "bins" or None not in (first.first_number, other.first_number)
    if len(first.values) == len(other.values) and set(first.values) == set(other.values):
        numbered, shuffled = (owner, name) if first.kind == "numbered" else (name, owner)
        warn(
            f"the {axis} of {numbered} are numbered 0, 1, 2, ... by default, and those of "
            f"{shuffled} have the same numbers in another order. They are paired by position: "
            f"sort {shuffled} by label if you mean otherwise, or pass a plain array if you do not.",
            LabelWarning,
        )
    elif may_be_labels and not set(first.values).isdisjoint(other.values):
        _warn_of_strangers(first, other, owner, name, axis)
    return True


def _places(first: Names, other: Names, owner: str, name: str, axis: str) -> Array:
    for names, side in (first, owner), (other, name):
        _refuse_repeats(names, side, owner, name, axis)
    places = {label: i for i, label in enumerate(other.values)}
    return np.array([places[label] for label in first.values], np.intp)


def _refuse_repeats(names: Names, side: str, owner: str, name: str, axis: str) -> None:
    if len(set(names.values)) < len(names.values):
        ((label, _),) = Counter(names.values).most_common(1)
        raise ValueError(
            f"the {axis} of {owner} and {name} cannot be paired: {label!r} is repeated in "
            f"{side}, and the labels are not in the same order. Make them distinct, or pass a "
            "plain array to pair by position."
        )
