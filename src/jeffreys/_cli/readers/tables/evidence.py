"""Whether a row or a column looks like something other than counts, by name and by value.

Rows are judged as the columns of the transposed matrix.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jeffreys._cli.histograms import is_sparse
from jeffreys._cli.readers.tables import sums, words
from jeffreys._cli.readers.tables.sums import Lines
from jeffreys._utils.types import Array, Floats

TOTAL = "a total"
RANK = "a rank above others"
COUNTER = "an aligner's counter"
KINDS = {
    TOTAL: words.TOTAL,
    "a year": words.YEAR,
    "a class label": words.LABEL,
    "a code": re.compile(f"{words.SURE_CODE.pattern}|{words.CODE.pattern}"),
    "a measurement": words.MEASURE,
}
ANY_KIND = re.compile("|".join(f"(?:{pattern.pattern})" for pattern in KINDS.values()))
# Only this many columns that are named as totals are checked, since each costs a pass.
MAX_SUMS = 50
# This covers the genes of a genome. Of more names, only those at the ends are read.
MAX_NAMES = 2**17
# The sample has about a million cells, which bounds the time, but enough rows to show a shape.
SAMPLED_CELLS = 2**20
MIN_SAMPLED_ROWS = 20
MAX_SAMPLED_ROWS = 2000
# With fewer rows, counts are too often sorted, distinct or never 0 by chance.
MANY_ROWS = 20
# In fewer rows than this, a correlation or a variance tells nothing.
MIN_ROWS_FOR_STATISTICS = 8
# A dominant bin may hold 99% of the counts, but seldom this many times those of the next.
MAX_DOMINANCE = 500


class Finding(NamedTuple):
    place: int
    kind: str
    by_name: bool
    by_value: bool
    certain: bool = False


def examine(
    values: Any,
    names: Sequence[str] | None,
    *,
    typical: slice = slice(None),
    padded: Collection[int] = (),
    max_names: int = MAX_NAMES,
    shapes: bool = True,
    unnamed: bool = True,
) -> list[Finding]:
    """Judge the columns of `values`, which is dense or CSC.

    Their `shapes` are taken from the `typical` rows. The `padded` ones have leading zeros. With
    `unnamed`, totals are sought whatever their names.
    """
    n, d = values.shape
    among = np.ones(values.shape[1], bool)
    sampled_rows = max(min(SAMPLED_CELLS // d, MAX_SAMPLED_ROWS), MIN_SAMPLED_ROWS)
    step = n // sampled_rows + 1
    # Rows are summed whole, because a sample of their cells would be slower to read.
    lines = Lines(values.T, values[::step].T if _has_rows_together(values) else values.T)
    asked = _some_places(d, max_names) if names else []
    plain = {i: words.plain(names[i]) for i in asked} if names else {}
    stem = words.family([*plain.values()])
    # In bin1, bin2, ... the shared name says "counts", whatever word it is.
    named = {
        i: next(kind for kind, pattern in KINDS.items() if pattern.fullmatch(name))
        for i, name in plain.items()
        if name != stem and ANY_KIND.fullmatch(name)
    }
    found: dict[int, Finding] = {}
    if shapes:
        found = _by_shape(values[typical][::step], plain, named, stem, padded)
    if names:
        found |= {i: Finding(i, COUNTER, True, True, True) for i in _counters(names)}
        parents, exact = sums.parent_ranks(lines, names) if d <= MAX_NAMES else ([], False)
        found |= {i: Finding(i, RANK, True, True, exact) for i in parents}
    among[[i for i, finding in found.items() if finding.by_value and finding.by_name]] = False

    claimed = [i for i, kind in named.items() if kind == TOTAL and among[i]]
    claimed += [i for i in {0, d - 1} if names and not names[i]]
    for finding in _totals(lines, among, claimed[:MAX_SUMS], unnamed):
        if finding.by_value or plain[finding.place] not in ("", "all"):
            found[finding.place] = finding
    return sorted(found.values())


def _has_rows_together(values: Any) -> bool:
    return not is_sparse(values) and values.flags.c_contiguous


def _some_places(count: int, limit: int) -> Sequence[int]:
    return range(count) if count <= limit else [*range(10), *range(count - 10, count)]


def _counters(names: Sequence[str]) -> list[int]:
    places = _some_places(len(names), MAX_NAMES)
    found = [i for i in places if names[i] in words.COUNTERS]
    # In a table of how the reads were aligned, they are the bins.
    beside_genes = len(names) - len(found) > 2 and any(
        words.SURE_COUNTER.match(names[i]) for i in found
    )
    return found if beside_genes else []


def _by_shape(
    sample: Floats,
    plain: dict[int, str],
    named: dict[int, str],
    stem: str | None,
    padded: Collection[int],
) -> dict[int, Finding]:
    shapes = _Shapes(sample, named)
    found = {}
    for i, kind in named.items():
        if kind != TOTAL:
            sure = bool(words.SURE_CODE.fullmatch(plain[i]) or stem)
            found[i] = Finding(i, kind, True, i in padded or shapes.agree(i, kind, sure))
    for i, kind in shapes.alone():
        if i not in named and not (stem and plain.get(i) == stem):
            found[i] = Finding(i, kind, False, True)
    if len(padded) <= sample.shape[1] / 2:
        found |= {i: Finding(i, "a code", False, True) for i in padded if i not in named}
    return found


def _totals(lines: Lines, among: Array, claimed: list[int], unnamed: bool) -> Iterator[Finding]:
    certain = sums.named_totals(lines, among, claimed)
    among[certain] = False
    if unnamed:
        certain += sums.totals_by_value(lines, among, certain)
    among[certain] = False
    yield from (Finding(i, TOTAL, i in claimed, True, True) for i in certain)
    live = np.flatnonzero(among)
    for i in claimed:
        if among[i]:
            yield Finding(i, TOTAL, True, sums.is_near_a_total(lines, i, live))
    outer = sums.outer_totals(lines, live) if unnamed else ()
    yield from (Finding(i, TOTAL, False, True, sure) for i, sure in outer if i not in claimed)


class _Shapes:
    """What each column's numbers look like. A trait that most columns share tells nothing."""

    def __init__(self, sample: Floats, named: dict[int, str]) -> None:
        self.sample = sample
        self.n = len(sample)
        self.others = np.ones(sample.shape[1], bool)
        self.others[list(named)] = False
        ordered = np.sort(sample, axis=0)
        steps = np.diff(sample, axis=0)
        low = self.low = ordered[0]
        high = self.high = ordered[-1]
        self.middle = ordered[self.n // 2]
        self.distinct = 1 + np.count_nonzero(np.diff(ordered, axis=0), axis=0)
        whole = self.whole = (sample == np.floor(sample)).all(axis=0)
        self.spread = np.floor(np.log10(high)) - np.floor(np.log10(low))  # in digits

        self.years = self._rare(whole & (low >= 1700) & (high <= 2100))
        gapless = (low <= 1) & (self.distinct > 1) & (high - low < 1.5 * self.distinct)
        self.classes = whole & gapless & (self.distinct < self.n) & (high <= max(self.n / 5, 9))
        rises = (steps > 0).all(axis=0) & (self.n >= np.where((steps == 1).all(axis=0), 4, 8))
        rises |= (steps >= 0).all(axis=0) & (low > 0) & (self.distinct > 1) & (self.n >= MANY_ROWS)
        self.rises = self._rare(whole & rises)
        self.long = self._rare(whole & (low >= 1000) & (self.spread <= (self.n >= MANY_ROWS)))
        self.top_middle = self.middle[self.others].max(initial=0)

    def _rare(self, trait: Array, share: float = 0.5) -> Array:
        rest = np.count_nonzero(trait & self.others) - (trait & self.others)
        return np.asarray(trait & (rest < share * np.maximum(self.others.sum() - self.others, 1)))

    def _unrelated(self, i: int) -> bool:
        """Counts rise with the size of their row, or else make up for the rest of it."""
        column = self.sample[:, i]
        rest = self.sample @ self.others
        rest = rest - column * self.others[i]
        if np.ptp(rest + column) <= 0.01 * np.ptp(column):
            return False
        if self.n < MIN_ROWS_FOR_STATISTICS:
            return True
        return not abs(np.corrcoef(np.log1p(column), np.log1p(rest))[0, 1]) > 0.5

    def agree(self, i: int, kind: str, sure: bool) -> bool:
        """Tell whether the values fit what the name says. A `sure` name needs less."""
        outer = not (self.others[:i].any() and self.others[i:].any())
        gaps = self.low[self.others] == 0
        never_zero = outer and self.n >= MANY_ROWS and self.low[i] > 0 and gaps.size and gaps.all()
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
        unique = self.n >= MANY_ROWS and self.distinct[i] == self.n
        return bool(sure and self.whole[i] and (even or unique or never_zero))

    def _is_rare_bin(self, i: int) -> bool:
        """Small counts thin out toward their largest value, while the last class has its share."""
        column = self.sample[:, i]
        thins_out = np.mean(column == self.high[i]) < 0.5 / self.distinct[i]
        return bool(thins_out or np.mean(column == 0) >= 0.8 or not self._unrelated(i))

    def _is_dominant_bin(self, i: int) -> bool:
        """Large counts stay within reach of the other bins, or vary as counting noise does."""
        if self.middle[i] < MAX_DOMINANCE * np.delete(self.middle, i).max():
            return True
        dispersion = self.sample[:, i].var() / self.middle[i]
        return bool(self.n >= MIN_ROWS_FOR_STATISTICS and 0.1 < dispersion < 4)

    def alone(self) -> Iterator[tuple[int, str]]:
        """Yield the columns whose values are odd enough without a name."""
        if self.n < 3 or self.others.sum() < 3:
            return
        outer = np.flatnonzero(self.others)[[0, -1]].tolist()
        for i in outer if self.n >= MANY_ROWS else ():
            if self._rare(self.classes, 0.1)[i] and not self._is_rare_bin(i):
                yield i, "a class label"
        for i in np.flatnonzero(self._rare(self.long | self.rises, 0.25))[:20].tolist():
            if self._unrelated(i) and (self.rises[i] or not self._is_dominant_bin(i)):
                yield i, "a code"
        for i in np.flatnonzero(self.years & (self.low >= 1900)).tolist():
            yield i, "a year"
