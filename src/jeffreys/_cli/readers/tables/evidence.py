"""Whether a column of numbers looks like something other than counts, by name and by value."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.table import Table
from jeffreys._cli.readers.tables.totals import ROUNDING, Sums, holds_throughout
from jeffreys._utils.types import Array, Floats

KINDS = {
    "a total": words.TOTAL,
    "a year": words.YEAR,
    "a class label": words.LABEL,
    "a code": re.compile(f"{words.SURE_CODE.pattern}|{words.CODE.pattern}"),
    "a measurement": words.MEASURE,
}
ANY_KIND = re.compile("|".join(f"(?:{pattern.pattern})" for pattern in KINDS.values()))
MOST_SUMS = 50  # each costs a pass over the sample


class Finding(NamedTuple):
    column: int
    kind: str
    by_name: bool
    by_value: bool
    certain: bool = False


@np.errstate(all="ignore")
def examine(table: Table, columns: list[int], values: Floats, rows: slice) -> list[Finding]:
    """Judge the `columns` that `values` came from, by a sample of its `rows`."""
    sample = values[rows][:: len(values) // max(min(2**20 // len(columns), 2000), 20) + 1]
    names = [words.plain(table.name(column)) for column in columns]
    stem = words.family(names)
    # In bin1, bin2, ... the shared name says "counts", whatever word it is.
    named = {
        i: next(kind for kind, pattern in KINDS.items() if pattern.fullmatch(name))
        for i, name in enumerate(names)
        if name != stem and ANY_KIND.fullmatch(name)
    }
    shapes = _Shapes(sample, named)
    found = {}
    for i, kind in named.items():
        if kind != "a total":
            sure = bool(words.SURE_CODE.fullmatch(names[i]) or stem)
            agrees = table.has_leading_zeros(columns[i]) or shapes.agree(i, kind, sure)
            found[i] = Finding(columns[i], kind, True, agrees)
    for i, kind in shapes.alone():
        if i not in named and not (stem and names[i] == stem):
            found[i] = Finding(columns[i], kind, False, True)
    padded = [i for i, j in enumerate(columns[:100]) if table.has_leading_zeros(j)]
    if len(padded) <= len(names) / 2:
        found |= {i: Finding(columns[i], "a code", False, True) for i in padded if i not in named}

    among = np.ones(len(columns), bool)
    among[[i for i, finding in found.items() if finding.by_value and finding.by_name]] = False
    totals = [i for i, kind in named.items() if kind == "a total"]
    if table.header:
        totals += [i for i in {0, len(columns) - 1} if not table.name(columns[i])]
    for i, by_value, certain in _totals(values, sample, among, totals[:MOST_SUMS]):
        if by_value or names[i] not in ("", "all"):
            found[i] = Finding(columns[i], "a total", i in totals, by_value, certain)
    return sorted(found.values())


def _totals(
    values: Floats, sample: Floats, among: Array, named: list[int]
) -> Iterator[tuple[int, bool, bool]]:
    """Yield each column that may be a total, whether its values agree, and whether exactly."""
    left = list(named)
    among[left] = False  # so that a grand total is compared with the parts, and not their subtotals
    for _ in range(2):  # one that is no total after all may be a part of another
        sums = Sums(sample, among.copy())
        for i in list(left):
            parts = sums.parts(i, ROUNDING, 12)
            if parts is not None and holds_throughout(values, i, parts):
                left.remove(i)
                yield i, True, True
        among[left] = True
    sums = Sums(sample, among)
    yield from ((i, sums.is_near(i), False) for i in left)
    for i in sorted({0, len(among) - 1, *sums.candidates()[:MOST_SUMS].tolist()} - {*named}):
        if among[i] and len(sample) > 1 and sums.parts(i, 1e-9, 24) is not None:
            yield i, True, False


class _Shapes:
    """What each column's numbers look like. A trait that most columns share tells nothing."""

    def __init__(self, sample: Floats, named: dict[int, str]) -> None:
        self.sample, self.n = sample, len(sample)
        self.others = np.ones(sample.shape[1], bool)
        self.others[list(named)] = False
        ordered, steps = np.sort(sample, axis=0), np.diff(sample, axis=0)
        low, high = self.low, self.high = ordered[0], ordered[-1]
        self.middle = ordered[self.n // 2]
        self.distinct = 1 + np.count_nonzero(np.diff(ordered, axis=0), axis=0)
        whole = self.whole = (sample == np.floor(sample)).all(axis=0)
        self.spread = np.floor(np.log10(high)) - np.floor(np.log10(low))  # of the digits

        self.years = self._rare(whole & (low >= 1700) & (high <= 2100))
        gapless = (low <= 1) & (self.distinct > 1) & (high - low < 1.5 * self.distinct)
        self.classes = whole & gapless & (self.distinct < self.n) & (high <= max(self.n / 5, 9))
        rises = (steps > 0).all(axis=0) & (self.n >= np.where((steps == 1).all(axis=0), 4, 8))
        rises |= (steps >= 0).all(axis=0) & (low > 0) & (self.distinct > 1) & (self.n >= 20)
        self.rises = self._rare(whole & rises)
        self.long = self._rare(whole & (low >= 1000) & (self.spread <= (self.n >= 20)))
        self.top_middle = self.middle[self.others].max(initial=0)

    def _rare(self, trait: Array, share: float = 0.5) -> Array:
        rest = np.count_nonzero(trait & self.others) - (trait & self.others)
        return np.asarray(trait & (rest < share * np.maximum(self.others.sum() - self.others, 1)))

    def _unrelated(self, i: int) -> bool:
        """Counts rise with the size of their row, or else make up for the rest of it."""
        column, rest = self.sample[:, i], self.sample @ self.others
        rest = rest - column * self.others[i]
        if np.ptp(rest + column) <= 0.01 * np.ptp(column):
            return False
        return self.n < 8 or not abs(np.corrcoef(np.log1p(column), np.log1p(rest))[0, 1]) > 0.5

    def agree(self, i: int, kind: str, sure: bool) -> bool:
        """Tell whether the values fit what the name says. A `sure` name needs less."""
        outer = not (self.others[:i].any() and self.others[i:].any())
        gaps = self.low[self.others] == 0
        never_zero = outer and self.n >= 20 and self.low[i] > 0 and gaps.size and gaps.all()
        if kind == "a year":
            return bool(self.years[i])
        if kind == "a class label":
            return bool(outer and (self.classes if sure else self._rare(self.classes))[i])
        if kind == "a measurement":
            alone = not self.whole[i] and self.others.any() and self.whole[self.others].all()
            large = self.low[i] > 0 and self.middle[i] > 5 * self.top_middle > 0
            return bool(alone or (outer and large) or (never_zero and self._unrelated(i)))
        if self.rises[i] or (self.long[i] and (sure or self._unrelated(i))):
            return True
        even = self.low[i] >= 100 and self.spread[i] <= 1
        unique = self.n >= 20 and self.distinct[i] == self.n
        return bool(sure and self.whole[i] and (even or unique or never_zero))

    def alone(self) -> Iterator[tuple[int, str]]:
        """Yield the columns whose values are odd enough without a name."""
        if self.n < 3 or self.others.sum() < 3:
            return
        outer = np.flatnonzero(self.others)[[0, -1]].tolist()
        for i in outer if self.n >= 20 else ():
            if self._rare(self.classes, 0.1)[i] and np.mean(self.sample[:, i] == 0) < 0.8:
                yield i, "a class label"
        for i in np.flatnonzero(self._rare(self.long | self.rises, 0.25))[:20].tolist():
            if self._unrelated(i):
                yield i, "a code"
        for i in np.flatnonzero(self.years & (self.low >= 1900)).tolist():
            yield i, "a year"
