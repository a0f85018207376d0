"""What the formats that hold several matrices share: the choice of one, and its checks."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, listing, note
from jeffreys._data import canonical_csr


def chosen_matrix(shown: Path, names: list[str], likely: list[str], key: str | None) -> str:
    """Return the `key`, or else the only `likely` one of the names."""
    if key is None:
        if len(fitting := likely or names) != 1:
            raise ValueError(f"it holds {listing(fitting)}; choose one with --key")
        key = fitting[0]
    elif key not in names:
        raise ValueError(f"it has no matrix {key!r} for --key, only {listing(names)}")
    if others := [name for name in names if name != key]:
        note(f"{shown}: read {key!r}, and not {listing(others)}; --key chooses")
    return key


def named_counts(
    values: Any, rows: Sequence[str] | None, bins: Sequence[str] | None, others: Sequence[str] = ()
) -> NamedRows:
    """Check a matrix against its names. The file has the `others` too."""
    if values.ndim != 2 or values.dtype.kind not in "buif":
        raise ValueError(f"its matrix is no table of numbers: {values.dtype}, {values.shape}")
    for names, count, what in zip((rows, bins), values.shape, ("rows", "bins"), strict=True):
        if names is not None and len(names) != count:
            raise ValueError(f"it has {len(names):,} names for {count:,} {what}")
    if is_sparse := scipy.sparse.issparse(values):
        values = canonical_csr(values, "it")
    values = values.astype(float, copy=False)  # so that all digits are those of the same table
    if np.min(values.data if is_sparse else values, initial=0) < 0:
        advice = f"; choose among {listing(others)} with --key" if others else ""
        raise ValueError(f"its matrix has negative values, so it is scaled and no counts{advice}")
    return NamedRows(values, rows, bins)
