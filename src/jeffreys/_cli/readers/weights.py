"""The weights that --weights names: the rows' totals, or a column of the file."""

from argparse import Namespace

import numpy as np

from jeffreys._cli.histograms import NamedRows, listing
from jeffreys._data import read_rows
from jeffreys._utils.types import Floats

TOTALS = "totals"


def named_weights(arguments: Namespace) -> str | None:
    """Return the name of the column, if the weights are in one."""
    name: str | None = getattr(arguments, "weights", None)
    return None if name == TOTALS else name


def place_of_row(found: NamedRows, name: str) -> int:
    """Find the weights of a table whose histograms are its columns."""
    rows, n = found.rows or (), len(found.values)
    if len(places := [i for i, row in enumerate(rows) if row == name]) == 1:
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
    weights = read_rows(found.values).totals() if found.weights is None else found.weights
    if (bad := ~((weights >= 0) & (weights < np.inf))).any():
        place = int(bad.argmax())
        name = repr(found.rows[place]) if found.rows else place
        raise ValueError(f"--weights: that of histogram {name} is {weights[place]}")
    if not weights.any():
        raise ValueError("--weights: they are all 0")
    return weights
