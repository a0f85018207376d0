"""What the readers return, their limits, and notes to the user."""

import io
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MOST_ALONG_AN_AXIS = 200_000_000
MOST_VALUES = 2_000_000_000  # held in memory; a mapped .npy file may have more
MOST_TEXT_BYTES = 4 * 2**30
MOST_PIXELS = 500_000_000


@dataclass
class NamedRows:
    values: Any  # a 2-D array or sparse matrix
    rows: list[str] | None = None
    bins: list[str] | None = None

    def transposed(self) -> "NamedRows":
        return NamedRows(self.values.T, self.bins, self.rows)


def check_size(shape: tuple[int, ...], values: int | None = None) -> None:
    """Refuse a size that a file claims, before anything of that size is made."""
    values = math.prod(shape) if values is None else values
    if values > MOST_VALUES:
        raise ValueError(f"it claims {values:,} values; the limit is {MOST_VALUES:,}")
    if max(shape, default=0) > MOST_ALONG_AN_AXIS:
        raise ValueError(f"it claims shape {shape}; the limit is {MOST_ALONG_AN_AXIS:,} an axis")


def read_bytes(path: Path, opener: Callable[..., Any] = open) -> bytes:
    raw, size = io.BytesIO(), path.stat().st_size
    with opener(path, "rb") as file:
        # In pieces, because a pipe does not know its size.
        while size <= MOST_TEXT_BYTES:
            if not raw.write(file.read(2**24)):
                return raw.getvalue()
            size = max(size, raw.tell())
    raise ValueError(f"the limit for a text file is {MOST_TEXT_BYTES >> 30} GiB; use .npy or .npz")


def note(text: str) -> None:
    print(f"jeffreys: {text}", file=sys.stderr)


def listing(names: list[str]) -> str:
    """Quote the first few names, cut short."""
    shown = [repr(name if len(name) <= 50 else name[:47] + "...") for name in names[:3]]
    return ", ".join(shown) + ", ..." * (len(names) > 3)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
