"""Rows of totals, which spreadsheets add and which are no histograms."""

import re
from collections.abc import Callable

import numpy as np

from jeffreys._cli.histograms import NamedRows

TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal|suma)(:| \(.*)?", re.I)


@np.errstate(all="ignore")
def without_total(found: NamedRows, kind: str, flag: str, say: Callable[[str], None]) -> NamedRows:
    """Drop a first or last row that is a total by name and by value. `flag` keeps a false one."""
    values, names = found.values, found.rows
    if len(values) < 3:
        return found
    for end, at, rest in ("last", -1, slice(None, -1)), ("first", 0, slice(1, None)):
        name = names[at] if names else None
        is_sum = np.allclose(values[rest].sum(axis=0), values[at], rtol=1e-3, atol=0)
        named = name is not None and TOTAL.fullmatch(name)
        if names and is_sum and (named or name in ("", "All")):
            say(f"skipped the {kind} {name!r}, which is the sum of the others")
            return NamedRows(values[rest], names[rest], found.bins)
        if named and flag:
            raise ValueError(
                f"the {end} {kind} is named {name!r}, but is not the sum of the others; "
                f"remove it, or pass {flag} to keep it as data"
            )
        if is_sum:
            say(f"kept the {end} {kind} as data, although it is the sum of the others")
    return found
