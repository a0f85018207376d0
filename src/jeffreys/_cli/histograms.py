"""What the readers return, their limits, and notes to the user."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from jeffreys._utils.progress import report
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array

MAX_ALONG_AN_AXIS = 200_000_000
MAX_VALUES = 2_000_000_000  # held in memory; a mapped .npy file may have more
MAX_TEXT_BYTES = 4 * 2**30
MAX_IN_A_LINE, MAX_COLUMNS = 2**26, 2**22  # characters, and cells
MAX_PIXELS = 500_000_000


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

    def without_rows(self, gone: Array) -> "NamedRows":
        """Leave rows out. Dense values are moved in place, as a copy would double the memory."""
        if not gone.any():
            return self
        kept, values = np.flatnonzero(~gone), self.values
        if type(values) is np.ndarray and values.flags.writeable:
            start = int(gone.argmax())
            for first, last in cut(len(kept), 2**18 / values.shape[1]):
                if last > start:
                    values[first:last] = values[kept[first:last]]
            values = values[: len(kept)]
        else:
            values = (values.tocsr() if hasattr(values, "tocsr") else values)[kept]
        rows = self.rows and list(compress(self.rows, (~gone).tolist()))
        places = kept if self.row_places is None else self.row_places[kept]
        weights = None if self.weights is None else self.weights[kept]
        return replace(self, values=values, rows=rows, row_places=places, weights=weights)

    def transposed(self) -> "NamedRows":
        return NamedRows(
            self.values.T, self.bins, self.rows, from_table=self.from_table, weights=self.weights
        )


def check_size(shape: tuple[int, ...], values: int | None = None) -> None:
    """Refuse a size that a file claims, before anything of that size is made."""
    values = math.prod(shape) if values is None else values
    if values > MAX_VALUES:
        raise ValueError(f"it claims {values:,} values; the limit is {MAX_VALUES:,}")
    if max(shape, default=0) > MAX_ALONG_AN_AXIS:
        raise ValueError(f"it claims shape {shape}; the limit is {MAX_ALONG_AN_AXIS:,} an axis")


def note(text: str) -> None:
    report(f"jeffreys: {text}")


def warn(path: Path, text: str) -> None:
    note(f"warning: {path}: {text}")


def listing(names: Sequence[str]) -> str:
    """Quote the first few names. A long one loses its middle, as lineages differ at their ends."""
    shown = [repr(name if len(name) <= 50 else f"{name[:17]}...{name[-30:]}") for name in names[:3]]
    return ", ".join(shown) + ", ..." * (len(names) > 3)
