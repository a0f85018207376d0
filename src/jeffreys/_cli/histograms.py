"""What the readers return, their limits, and notes to the user."""

import copy
import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from jeffreys._utils.errors import Place, bad_value_error
from jeffreys._utils.messages import report
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array, Floats, Input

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
IF_LOGITS = "If the values are logits, pass --input logits"
ORIENTATIONS = (
    "If each column is a histogram, pass --transpose. If each row is one, pass --no-transpose"
)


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
    values: Any  # a 2-D array or sparse matrix
    rows: Sequence[str] | None = None
    bins: Sequence[str] | None = None
    open_ended: bool = False  # the file lists only the bins that it uses
    from_table: bool = False
    row_places: Array | None = None  # in the file, once rows have been left out
    columns: Sequence[int] | None = None  # of a wide table, that the bins came from
    weights: Array | None = None  # of the histograms

    def without_rows(self, gone: Array | list[int]) -> "NamedRows":
        """Leave out the rows of a mask, or of a list of places."""
        kept = np.delete(np.arange(self.values.shape[0]), gone)
        if len(kept) == self.values.shape[0]:
            return self
        values = indexable(self.values)[kept]
        rows = self.rows and [self.rows[i] for i in kept.tolist()]
        places = kept if self.row_places is None else self.row_places[kept]
        weights = None if self.weights is None else self.weights[kept]
        return replace(self, values=values, rows=rows, row_places=places, weights=weights)

    def without_bins(self, gone: Array | list[int]) -> "NamedRows":
        kept = np.delete(np.arange(self.values.shape[1]), gone)
        if len(kept) == self.values.shape[1]:
            return self
        values = self.values
        narrow = values.tocsr()[:, kept] if is_sparse(values) else values.take(kept, axis=1)
        bins = self.bins and [self.bins[j] for j in kept.tolist()]
        columns = self.columns and [self.columns[j] for j in kept.tolist()]
        return replace(self, values=narrow, bins=bins, columns=columns)

    def note_rows(self, template: str, mask: Array) -> None:
        """Count and name the rows of a mask, if it has any."""
        names = [self.rows[i] if self.rows else str(i) for i in np.flatnonzero(mask).tolist()]
        if names:
            note(f"{template.format(counted(len(names), 'histogram'))}: {listing(names)}")

    def transposed(self) -> "NamedRows":
        return NamedRows(
            self.values.T, self.bins, self.rows, from_table=self.from_table, weights=self.weights
        )


def is_sparse(values: Any) -> bool:
    """Tell without importing scipy.sparse, which a dense table need not wait for."""
    return hasattr(values, "tocsr")


def indexable(values: Any) -> Any:
    """Return a matrix in a form whose rows and bins can be picked out."""
    return values.tocsr() if is_sparse(values) else values


def totals_along(values: Any, axis: int) -> Floats:
    return np.asarray(values.sum(axis=axis, dtype=float)).ravel()


def blank_rows(values: Any, input: Input) -> Array:
    """Mark the rows that have no counts."""
    if input == "logits":
        return np.asarray(values.max(axis=1) == EMPTY_BIN[input])
    return np.asarray(totals_along(values, 1) == 0)


def out_of_range(values: Array, input: Input) -> Array:
    """Mark NaN and +inf, and also negative values unless they are logits."""
    return ~((values >= EMPTY_BIN[input]) & (values.astype(float, copy=False) < math.inf))


def canonical_csr(matrix: Any) -> Any:
    """Return float64 CSR with sorted indices, and no duplicates or stored zeros."""
    _check_real(matrix)
    is_boolean = matrix.dtype.kind == "b"
    # The values are widened before duplicates are added, which could overflow a small type.
    matrix = copy.copy(matrix)
    matrix.data = matrix.data.astype(float, copy=False)
    if matrix.format in ("csr", "csc", "bsr"):
        # SciPy's routines trust the indices, and can crash on those of a damaged file.
        try:
            matrix.check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():  # SciPy skips this if there are no values.
                raise ValueError("indptr must not fall")
        except ValueError as error:
            raise ValueError(f"it is a broken {matrix.format} matrix: {error}") from None
    if matrix.ndim != 2:
        matrix = matrix.reshape(-1, matrix.shape[-1])
    csr = scipy.sparse.csr_array(matrix)
    if not (csr.has_canonical_format and csr.data.all()):
        csr = csr.copy()
        csr.sum_duplicates()
        csr.eliminate_zeros()
    if is_boolean:
        csr.data = np.ones(len(csr.data))  # True + True is True.
    return csr


def _check_real(values: Any) -> None:
    if values.dtype.kind not in "buif":
        raise TypeError(f"it must hold real numbers, not {values.dtype}")


def check_values(values: Any, input: Input) -> None:
    """Raise at the first value that is out of range."""
    _check_real(values)
    stored = values.data if is_sparse(values) else values
    if stored.min(initial=0) >= EMPTY_BIN[input] and float(stored.max(initial=0)) < math.inf:
        return
    if is_sparse(values):
        cells = values.tocoo()
        first = out_of_range(cells.data, input).argmax()
        raise bad_value_error("it", cells.data[first], Place(cells.row[first], cells.col[first]))
    is_bad = out_of_range(values.min(axis=1), input) | out_of_range(values.max(axis=1), input)
    row = int(is_bad.argmax())
    bin = int(out_of_range(values[row], input).argmax())
    error = bad_value_error("X", values[row, bin], Place(row, bin))
    raise ValueError(error.describe(argument="it", logits="--input logits"))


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
    choices = [f"{flag} {shlex.quote(value)}" for value in values[:MAX_CHOICES]]
    if len(values) > MAX_CHOICES:
        choices.append(f"one of {len(values) - MAX_CHOICES:,} more")
    return " or ".join(choices)


def listing(names: Sequence[str]) -> str:
    """Quote the first few names. A long one loses its middle, as lineages differ at their ends."""
    shown = []
    for name in names[:MAX_LISTED]:
        if len(name) > MAX_LETTERS:
            name = f"{name[: MAX_LETTERS // 3]}...{name[-MAX_LETTERS // 2 :]}"
        shown.append(repr(name))
    if len(names) > MAX_LISTED:
        shown.append("...")
    return ", ".join(shown)
