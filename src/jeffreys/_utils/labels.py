"""The labels of bins or rows, and the rules by which two sets of them are paired."""

from collections import Counter
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from jeffreys._utils.types import Array

# A header is the column names of a data frame, if they are all text. Numbered is 0, 1, 2, ... by
# default, and so names nothing.
NameKind: TypeAlias = Literal["header", "plain", "numbered"]


class Names:
    """Labels along one axis. They are looked at only when two sets meet."""

    def __init__(self, index: Any, of_frame: bool = False, in_order: bool = False) -> None:
        """Whatever is paired with rows that must be `in_order` is checked, and never reordered."""
        self._given = index
        self._of_frame = of_frame
        self.in_order = in_order

    def kept_in_order(self) -> "Names":
        return Names(self._given, self._of_frame, in_order=True)

    @property
    def has_levels(self) -> bool:
        return getattr(self._given, "nlevels", 1) > 1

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
    mine = set(first.values)
    theirs = set(other.values)
    if mine.isdisjoint(theirs):
        if len(first.values) != len(other.values):
            return None  # the caller's error gives both widths
        raise _strangers_error(first, other, owner, name, "bins")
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
    numbers = first and first._index
    span = other and other._index
    if isinstance(numbers, np.ndarray) and numbers.dtype.kind == "i" and isinstance(span, range):
        # A hashed vocabulary has too many bins to list, but a range finds a number by itself.
        return np.array([span.index(n) if n in span else -1 for n in numbers.tolist()], np.intp)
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


def row_order(
    first: Names | None, other: Names | None, name: str, owner: str = "X"
) -> Array | None:
    """Return where each row of `owner` is in `name`, or None if they pair by position."""
    if first is None or other is None or _by_position(first, other, owner, name, "rows"):
        return None
    if len(first.values) != len(other.values):
        return None  # the caller's error gives both lengths
    mine = set(first.values)
    theirs = set(other.values)
    if mine == theirs and first.in_order:
        raise ValueError(
            f"{name} has the rows of {owner} in another order, and scikit-learn pairs them by "
            f"position. Pass {name}.loc[{owner}.index], or a plain array if the order is meant."
        )
    if mine == theirs:
        return _places(first, other, owner, name, "rows")
    if _as_text(first) == _as_text(other):
        return None
    if mine.isdisjoint(theirs):
        raise _strangers_error(first, other, owner, name, "rows")
    label = next(iter([label for label in first.values if label not in theirs] or theirs - mine))
    raise ValueError(
        f"{owner} and {name} share only some row labels: {label!r} is in one alone. Reindex "
        f"{name}, or pass it as a plain array to pair them by position."
    )


def _as_text(names: Names) -> list[str]:
    return [*map(str, names.values)]


def _strangers_error(first: Names, other: Names, owner: str, name: str, axis: str) -> ValueError:
    return ValueError(
        f"the {axis} of {owner} and {name} have other labels: {first.values[0]!r} and "
        f"{other.values[0]!r} come first. Give them the same labels, or pass {name} as a plain "
        "array to pair them by position."
    )


def _by_position(first: Names, other: Names, owner: str, name: str, axis: str) -> bool:
    """Tell whether the labels are the same, or those of one side name nothing."""
    if first.same_as(other):
        return True
    if "numbered" not in (first.kind, other.kind):
        return False
    if len(first.values) != len(other.values):
        return True
    mine = _as_text(first)
    theirs = _as_text(other)
    if mine != theirs and set(mine) == set(theirs):
        numbered, shuffled = (owner, name) if first.kind == "numbered" else (name, owner)
        raise ValueError(
            f"the {axis} of {numbered} are numbered 0, 1, 2, ... by default, and those of "
            f"{shuffled} have the same numbers in another order. Sort {shuffled} by label to pair "
            "them by label, or pass a plain array to pair them by position."
        )
    # In pandas 3, labels that happen to be 0, 1, 2, ... look like the default. But the rows that a
    # filter leaves beside a new Series are everyday input.
    may_be_labels = axis == "bins" or None not in (first.first_number, other.first_number)
    if may_be_labels and not set(first.values).isdisjoint(other.values):
        raise _strangers_error(first, other, owner, name, axis)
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
