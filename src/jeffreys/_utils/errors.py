"""Errors about the data, which carry the argument, row and bin as fields."""

from string import Template
from typing import Any, NamedTuple

import numpy as np

from jeffreys._utils.encodings import as_stored, holds_logits
from jeffreys._utils.floating import first_true
from jeffreys._utils.types import Array


class Place(NamedTuple):
    """A position in an argument, counted from 0."""

    row: int | None = None
    bin: int | None = None
    batch: tuple[int, ...] = ()

    @classmethod
    def of_index(cls, index: tuple[int, ...], last: str = "bin") -> "Place":
        """Read an array index whose `last` axis is "bin" or "row"."""
        axes = [int(i) for i in index]
        bin = axes.pop() if axes and last == "bin" else None
        return cls(axes.pop() if axes else None, bin, tuple(axes))

    def __str__(self) -> str:
        named = {"batch": self.batch or None, "row": self.row, "bin": self.bin}
        words = [f"{word} {value}" for word, value in named.items() if value is not None]
        return ", ".join(words) or "its only value"


NOWHERE = Place()
ROW_ARGUMENTS = "X", "Y", "p", "q"  # these may be logits


class DataError(ValueError):
    """A fault in the values of an argument.

    In `template`, $argument and $place stand for the fields. $smoothing, $pseudocount,
    $a_pseudocount and $logits stand for the options that fix the fault, which the command line
    renames.
    """

    def __init__(self, argument: str, template: str, place: Place = NOWHERE) -> None:
        self.argument = argument
        self._template = template
        self._place = place
        self.row, self.bin, self.batch = place
        super().__init__(self.describe())

    def describe(self, **words: str) -> str:
        """Return the message, with `words` in place of the library's own."""
        own = {"smoothing": "smoothing", "pseudocount": "pseudocount"}
        own |= {"a_pseudocount": "a pseudocount", "argument": self.argument}
        own["logits"] = 'input="logits"'
        return Template(self._template).substitute(own | words, place=self._place)

    def about(self, argument: str) -> "DataError":
        return DataError(argument, self._template, self._place)

    def __reduce__(self) -> tuple[Any, ...]:
        # It crosses from Dask workers.
        return DataError, (self.argument, self._template, self._place), vars(self)


class NoCountsError(DataError):
    """A row that must be normalized has no counts."""


def check_values(values: Array, name: str) -> None:
    """Raise for the first of the `bad_values`. The last axis holds the bins."""
    bad = bad_values(values)
    if bad.any():
        index = first_true(bad)
        raise bad_value_error(name, as_stored(values)[index], Place.of_index(index))


def bad_values(values: Array) -> Array:
    """Mark NaN and +inf, and also negative values unless they are logits."""
    numbers = as_stored(values)
    good: Array = numbers.astype(np.float64, copy=False) < np.inf
    return ~good if holds_logits(values.dtype) else ~(good & (numbers >= 0))


def bad_value_error(name: str, value: float, where: Place) -> DataError:
    if np.isnan(value):
        what = "a NaN"
        kind = "NaN"
    elif np.isinf(value) or value > 0:
        what = "an infinite value (inf)"
        kind = "Infinite"
    else:
        what = f"a negative value ({value})"
        kind = "Negative"
    # scikit-learn's checks look for this wording.
    template = f"$argument has {what} at $place. {kind} values in data are not allowed."
    if value < 0 and name in ROW_ARGUMENTS:
        template += " If the rows are logits or log-probabilities, pass $logits."
    return DataError(name, template, where)
