"""What the readers return, their limits, and notes to the user."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jeffreys._utils.containers import canonical_csr, is_sparse
from jeffreys._utils.messages import report
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array, Input

# The limits stop a small file from claiming more than a large workstation could hold.
MAX_VALUES = 2_000_000_000  # These take 16 GB. A mapped .npy file may have more.
MAX_ALONG_AN_AXIS = 200_000_000  # Even a sparse matrix needs a few numbers for each row and bin.
MAX_TEXT_BYTES = 4 * 2**30  # This holds about MAX_VALUES counts of one digit.
MAX_PIXELS = 500_000_000  # A decoded color image of this size takes 2 GB.
# A line with more characters or more cells than these would take minutes to lay out.
MAX_IN_A_LINE = 2**26
MAX_COLUMNS = 2**22

# A message is read only if it is short, so it gives this many choices, names and letters of each.
MAX_CHOICES = 8
MAX_LISTED = 3
MAX_LETTERS = 50

# What an empty bin holds in each kind of input. No value is lower.
EMPTY_BIN = {"histograms": 0.0, "logits": -math.inf}
ORIENTATIONS = "If each column is a histogram, pass --transpose. Otherwise pass --no-transpose"


class Numbered(Sequence[str]):
    """The names that a file gives by numbering. A hashed vocabulary has too many for a list."""

    def __init__(self, first: int, count: int) -> None:
        self.numbers = range(first, first + count)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, at: Any) -> Any:
        return list(map(str, self.numbers[at])) if isinstance(at, slice) else str(self.numbers[at])


@dataclass
class NamedRows:
    values: Any  # a 2-D array or CSR matrix
    rows: Sequence[str] | None = None
    bins: Sequence[str] | None = None
    open_ended: bool = False  # the file lists only the bins that it uses
    from_table: bool = False
    row_places: Sequence[int] = ()  # in the file, once rows have been left out
    columns: Sequence[int] = ()  # of a wide table, that the bins came from
    weights: Any = None  # one for each histogram

    def without_rows(self, gone: Sequence[int]) -> "NamedRows":
        if not len(gone):
            return self
        kept = np.delete(np.arange(self.values.shape[0]), gone).tolist()
        rows = self.rows and [self.rows[i] for i in kept]
        weights = None if self.weights is None else self.weights[kept]
        return replace(self, values=self.values[kept], rows=rows, row_places=kept, weights=weights)

    def without_bins(self, gone: Any) -> "NamedRows":
        """Leave out the bins of a mask, or of a list of places."""
        kept = np.delete(np.arange(self.values.shape[1]), gone).tolist()
        if len(kept) == self.values.shape[1]:
            return self
        values = self.values[:, kept] if is_sparse(self.values) else self.values.take(kept, axis=1)
        bins = self.bins and [self.bins[j] for j in kept]
        columns = self.columns and [self.columns[j] for j in kept]
        return replace(self, values=values, bins=bins, columns=columns)

    def blank_rows(self, input: Input) -> Array:
        """Mark the rows that have no counts."""
        if input == "logits":
            return np.asarray(self.values.max(axis=1) == EMPTY_BIN[input])
        return np.ravel(self.values.sum(axis=1, dtype=float) == 0)

    def note_blanks(self, is_blank: Array) -> None:
        names = [self.rows[i] if self.rows else str(i) for i in np.flatnonzero(is_blank).tolist()]
        if names:
            note(f"left out {counted(len(names), 'histogram')} with no counts: {listing(names)}")

    def transposed(self) -> "NamedRows":
        values = self.values.T.tocsr() if is_sparse(self.values) else self.values.T
        return NamedRows(values, self.bins, self.rows, False, self.from_table, weights=self.weights)


def as_float64(values: Any) -> Any:
    """Widen a stored matrix, so that it gives the same digits as a table."""
    if is_sparse(values):
        return canonical_csr(values, "it")
    return values.astype(float, casting="same_kind", copy=False)


def check_size(shape: tuple[int, ...], values: int | None = None) -> None:
    """Refuse a size that a file claims, before anything of that size is made."""
    values = math.prod(shape) if values is None else values
    if values > MAX_VALUES:
        raise ValueError(f"it claims {values:,} values; the limit is {MAX_VALUES:,}")
    if max(shape, default=0) > MAX_ALONG_AN_AXIS:
        raise ValueError(f"it claims shape {shape}; the limit is {MAX_ALONG_AN_AXIS:,} an axis")


def note(text: str) -> None:
    report(f"jeffreys: {text}")


def choices_of(flag: str, values: Sequence[str]) -> str:
    """Write the flag with each of the first values, as a shell takes it."""
    choices = " or ".join(f"{flag} {shlex.quote(value)}" for value in values[:MAX_CHOICES])
    return f"{choices} or another" if len(values) > MAX_CHOICES else choices


def listing(names: Sequence[str] | None) -> str:
    """Quote the first few names. A long one loses its middle, as lineages differ at their ends."""
    shown = []
    for name in (names or ())[:MAX_LISTED]:
        if len(name) > MAX_LETTERS:
            name = f"{name[: MAX_LETTERS // 3]}...{name[-MAX_LETTERS // 2 :]}"
        shown.append(repr(name))
    if len(names or ()) > MAX_LISTED:
        shown.append("...")
    return ", ".join(shown) or "none"
