"""Rows and columns that are sums of others, which spreadsheets add."""

from collections.abc import Callable

import numpy as np

from jeffreys._cli.histograms import NamedRows
from jeffreys._cli.readers.tables.words import TOTAL_ROW
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats

ROUNDING = 1e-3  # printed shares add up to their total only this well


def _bits(total: Floats) -> float:
    """Say how unlikely it is that other columns add up to these numbers by chance."""
    return float(np.log2(1 + total).sum() + 8 * np.count_nonzero(total % 1))


class Sums:
    """Finds the run of neighbours that a column is the sum of, in time linear in the width."""

    def __init__(self, sample: Floats, among: Array) -> None:
        self._sample, self._among = sample, among
        # A mixture of the rows stands for them all, so that one running sum serves every run.
        self._mixed = np.sqrt(np.arange(2, len(sample) + 2)) @ sample
        self._running = np.concatenate([[0], np.cumsum(self._mixed * among)])

    def candidates(self) -> Array:
        """Return the columns that may be exact sums, whatever their names."""
        columns = np.flatnonzero(self._among & (self._mixed > 0))
        fits = np.zeros(len(columns), bool)
        for ends, wanted in self._ends(columns):
            fits |= np.abs(self._running[ends] - wanted) <= 1e-9 * self._mixed[columns]
        return columns[fits]

    def _ends(self, columns: Array) -> list[tuple[Array, Array]]:
        running, mixed, ends = self._running, self._mixed[columns], []
        for wanted in running[columns] - mixed, running[columns + 1] + mixed:
            above = np.clip(np.searchsorted(running, wanted), 1, len(running) - 1)
            ends.append((above - (wanted - running[above - 1] < running[above] - wanted), wanted))
        return ends

    def parts(self, column: int, tolerance: float, bits: float) -> Array | None:
        """Return a mask of the columns that add up to `column`: all the others, or a run."""
        total, places = self._sample[:, column], np.arange(len(self._among))
        runs = [places != column]
        if _bits(total) >= bits:
            (start, _), (stop, _) = self._ends(np.array([column]))
            runs += (start <= places) & (places < column), (column < places) & (places < stop)
        for run in runs:
            run &= self._among
            several = np.count_nonzero(run if run is runs[0] else self._mixed[run]) > 1
            if several and total.any() and np.allclose(self._sample @ run, total, tolerance, 0):
                return np.asarray(run)
        return None

    def is_near(self, column: int) -> bool:
        """Tell whether a column is nearly a sum, or the sum of more than the table shows."""
        others = self._among & (np.arange(len(self._among)) != column)
        covers = others.sum() > 1 and _covers(self._sample[:, column], self._sample @ others)
        return covers or self.parts(column, 0.05, 16) is not None


def holds_throughout(values: Floats, column: int, parts: Array) -> bool:
    spans = cut(len(values), 2**20 / values.shape[1])
    return all(np.allclose(values[a:b] @ parts, values[a:b, column], ROUNDING, 0) for a, b in spans)


def _covers(total: Floats, sums: Floats) -> bool:
    return bool(sums.any() and np.mean((total >= 0.9 * sums)[sums > 0]) >= 0.8)


@np.errstate(all="ignore")
def without_total_row(
    found: NamedRows, insist: bool, say: Callable[[str], None], warn: Callable[[str], None]
) -> NamedRows:
    """Drop a first or last row that is a total by name and by value."""
    values, names = found.values, found.rows
    if len(values) < 3:
        return found
    inner = values[1:-1].sum(axis=0)
    for end, at, rest in ("last", -1, slice(None, -1)), ("first", 0, slice(1, None)):
        name, sums = names[at] if names else None, inner + values[-1 - at]
        is_sum = sums.any() and np.allclose(sums, values[at], ROUNDING, 0)
        named = name is not None and TOTAL_ROW.fullmatch(name)
        if names and is_sum and (named or name in ("", "All")):
            say(f"skipped the row {name!r}, which is the sum of the others")
            return NamedRows(values[rest], names[rest], found.bins)
        doubt = f"the {end} row is named {name!r}, but is not the sum of the others"
        if named and not insist and _covers(values[at], sums):
            raise ValueError(f"{doubt}; remove it, or pass --row-names to keep it as data")
        if named and not insist:
            warn(f"{doubt}, so it is kept as data")
        elif is_sum:
            warn(f"kept the {end} row as data, although it is the sum of the others")
    return found
