"""Which lines of a table are sums of others. A *line* is a row or a column.

Each line gets one size. Running sums of the sizes propose runs, which are checked in every cell.
Evidence is in bits: a sum with b bits would hold by chance in about one of 2**b tables.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from jeffreys._cli.histograms import is_sparse
from jeffreys._utils.types import Array, Floats

CERTAIN_BITS = 14  # Chance explains this much in one table of 16,000.
NOTABLE_BITS = 9  # This is worth a question even if the sum leaves most of the table unexplained.
DOUBTFUL_BITS = 5  # Less is met by chance in too many small tables to be worth a question.
NAME_BITS = 12  # With a name such as Total, two digits that add up make a sum certain.
SIZE_BITS = 6  # Sizes may add up by design, so alone they raise a doubt and no more.
GROUP_BITS = 3  # This pays for choosing where one of several groups ends.
MIN_PARTS = 2  # A line that equals a single other is a copy, and no sum.
NEARLY = 0.9  # A total that is stale, or lacks a part, still has this much of the sum.
MISFIT_STEPS = 3  # Parts that miss their total could hit it in a span this many times the miss.
MAX_ROUNDING = 0.03  # Whole percentages add up to between 97 and 103.
PRINTED_PRECISION = 1e-4  # Fractions are seldom printed with fewer than four digits.
EXACT = 1e-9  # This allows for the rounding of float64 in a long sum, and for nothing else.
PARSING_ERROR = 1e-13  # A printed number that is scaled to a whole one misses it by less.
MAX_DECIMALS = 6  # A number with more was not rounded for a reader.
MAX_FAILURES = 30  # The best proposals come first, so a search ends after this many in a row.
MAX_LEVELS = 12  # Each pass finds one level of subtotals, and taxonomies have fewer levels.
MAX_PROPOSALS = 2**17  # This many places for a run to start take some milliseconds to try.
FEW_LINES = 32  # This many parts show how parts vary, and this many large lines hold any total.
FEW_CELLS = 256  # This many cells refute a wrong sum, or prove a right one.
MANY_LINES = 100  # Among this many shares of one total, the smallest stands for a count of 1.


class Sum(NamedTuple):
    line: int
    parts: Array
    bits: float


def dense(values: Any) -> Floats:
    return np.asarray(values.toarray() if is_sparse(values) else values)


def _added(values: Any, parts: Array) -> Floats:
    if len(parts) <= FEW_LINES:
        return np.asarray(values[parts].sum(axis=0)).ravel()
    return np.asarray(np.bincount(parts, minlength=values.shape[0]).astype(float) @ values)


class Lines:
    """The rows of a dense or CSR matrix."""

    def __init__(self, values: Any) -> None:
        self.values = values
        self.count, self.length = values.shape
        # Uneven weights keep lines with the same total, but other cells, from having one size.
        weights = np.resize(1 + np.sqrt(np.arange(2, FEW_CELLS)) % 1, self.length)
        self.sizes: Floats = values @ (weights / weights.sum())
        self._first_cells = values[:, :FEW_CELLS]

    def cells(self, line: int) -> Floats:
        return dense(self.values[line : line + 1]).reshape(-1)

    def added(self, parts: Array) -> Floats:
        return _added(self.values, parts)

    def largest(self, live: Array, count: int = FEW_LINES) -> Array:
        """Return the largest of the `live` lines, in falling order."""
        if len(live) > count:
            live = live[np.argpartition(-self.sizes[live], count)[:count]]
        return live[np.argsort(-self.sizes[live], kind="stable")]

    @cached_property
    def unit(self) -> float:
        """The step in which the numbers were printed, or 0 if they have all their digits."""
        sample = dense(self._first_cells[:: self.count // FEW_CELLS + 1])
        sample = sample[sample > 0]
        for decimals in range(MAX_DECIMALS + 1):
            scaled = sample * 10**decimals
            whole = scaled.round()
            is_exact = np.spacing(whole.max(initial=0)) <= 1
            if is_exact and np.allclose(scaled, whole, rtol=PARSING_ERROR, atol=0):
                return int(np.gcd.reduce(whole.astype(np.int64))) / 10.0**decimals
        return 0.0

    def rounding(self, total: Any, count: Any, scale: Any) -> Any:
        """Return how far `count` rounded parts may miss a total, whose line reaches `scale`."""
        precision = EXACT if self.unit >= 1 else PRINTED_PRECISION
        return np.minimum(self.unit * np.sqrt(count), MAX_ROUNDING * scale) + precision * total

    def add_up(self, parts: Array, total: Floats) -> bool:
        return self._misfit(parts, total) < math.inf

    def average_to(self, parts: Array, mean: Floats, error: float) -> bool:
        """Try the first cells first, since they refute nearly every wrong mean."""
        means = (_added(values, parts) / len(parts) for values in (self._first_cells, self.values))
        return all(np.abs(each - mean[: len(each)]).max() <= error for each in means)

    def _misfit(self, parts: Array, total: Floats, slack: float = 0.0) -> float:
        """Return the most by which the parts miss the total, or inf if rounding cannot do that."""
        start = total[:FEW_CELLS]
        misses = np.abs(_added(self._first_cells, parts) - start)
        if not (misses <= self.rounding(start, len(parts), math.inf) + slack * start).all():
            return math.inf
        misses = np.abs(self.added(parts) - total)
        fits = (misses <= self.rounding(total, len(parts), total.max()) + slack * total).all()
        return float(misses.max()) if fits else math.inf

    def evidence(self, parts: Array, total: Floats, slack: float = 0.0) -> float:
        """Return the bits for the parts adding up to the total, or -inf if they do not.

        Beyond their rounding, they may miss it by the share `slack`.
        """
        misfit = self._misfit(parts, total, slack)
        if misfit == math.inf:
            return -math.inf
        places = np.argsort(-total)[: min(FEW_CELLS, np.count_nonzero(total))]
        total = total[places]
        steps = np.maximum(total * PRINTED_PRECISION, max(self.unit, MISFIT_STEPS * misfit))
        if self.unit < 1 and self.count >= MANY_LINES:
            shares = dense(self.values[:: self.count // MANY_LINES][:, places])
            steps = np.maximum(steps, np.where(shares > 0, shares, total).min(axis=0))

        # Parts that are all multiples of one histogram add up in every cell if their sizes do.
        # So a cell counts only by how far its parts stray from that.
        sample = dense(self.values[parts[:: len(parts) // FEW_LINES + 1]][:, places])
        strays = sample - np.outer(sample.sum(axis=1), total / total.sum())
        spread = np.sqrt(len(parts) * np.mean(strays**2, axis=0))
        cell_bits = np.log2(np.maximum(2 * spread / steps, 1)).sum()
        return float(cell_bits + min(np.log2(1 + np.sum(total / steps)), SIZE_BITS))

    def is_certain(self, bits: float) -> bool:
        """Every line had its chance, so the evidence must pay for the choice of one."""
        return bits >= CERTAIN_BITS + math.log2(self.count)

    def is_notable(self, bits: float) -> bool:
        return bits >= NOTABLE_BITS + math.log2(self.count)

    def runs(
        self, live: Array, sizes: Floats, starts: Array, directions: Any = 1
    ) -> Iterator[tuple[int, Array]]:
        """Propose for each size the run of `live` lines from its start that about adds up to it.

        Yield the place of the size and the run, the closest fits first.
        """
        running = np.concatenate([[0], np.cumsum(self.sizes[live])])
        wanted = running[starts] + directions * sizes
        ends = np.clip(np.searchsorted(running, wanted), 1, len(live))
        ends -= wanted - running[ends - 1] < running[ends] - wanted
        lengths = np.abs(ends - starts)
        misses = np.abs(running[ends] - wanted)
        fits = misses <= self.rounding(sizes, lengths, sizes)
        near = np.flatnonzero((lengths >= MIN_PARTS) & fits)
        # Of exact fits, the largest are the least likely to be chance.
        order = np.lexsort([-sizes[near], np.maximum(misses[near] / sizes[near], EXACT)])
        for place in near[order]:
            first, last = sorted([starts[place], ends[place]])
            yield place, live[first:last]


def find_sums(lines: Lines, live: Array, named: set[int]) -> list[Sum]:
    """Return the totals among the `live` lines, level by level. Some are `named` as totals."""
    found: list[Sum] = []
    counted = np.zeros(lines.count, bool)  # as a part of some total
    for _ in range(MAX_LEVELS):
        if len(live) <= MIN_PARTS:
            break
        near = chain(_all_the_others(lines, live), _runs_beside(lines, live))
        level = _checked(lines, near, named, counted)
        # A weak sum counts only in the company of a notable one, or if such sums fill the table.
        fills = sum(len(each.parts) + 1 for each in level) == len(live)
        if not (level and (found or fills or lines.is_notable(level[0].bits))):
            distant = _checked(lines, _runs_anywhere(lines, live), named, counted)
            level = [each for each in distant if lines.is_certain(each.bits - math.log2(len(live)))]
        if not level:
            break
        for each in level:
            counted[each.parts] = True
        live = np.setdiff1d(live, [each.line for each in level], assume_unique=True)
        copies = _groups_of_one(lines, live, counted, level[0].line > level[0].parts[0])
        live = np.setdiff1d(live, [each.line for each in copies], assume_unique=True)
        found += level + copies
        if len(level[0].parts) == len(live):  # Nothing is left that the total does not hold once.
            break
    return found if joint_bits(found) >= DOUBTFUL_BITS else []


def joint_bits(sums: list[Sum]) -> float:
    return sum(each.bits for each in sums) - GROUP_BITS * (len(sums) - 1)


def _all_the_others(lines: Lines, live: Array) -> Iterator[tuple[int, Array]]:
    line = int(live[lines.sizes[live].argmax()])
    if math.isclose(2 * lines.sizes[line], lines.sizes[live].sum(), rel_tol=MAX_ROUNDING):
        yield line, live[live != line]


def _runs_beside(lines: Lines, live: Array) -> Iterator[tuple[int, Array]]:
    """Propose the run that ends just before each line, and the one that starts just after it."""
    sizes = lines.sizes[live]
    pairs = (sizes[:-1] + sizes[1:]) * (1 - MAX_ROUNDING)
    after = np.flatnonzero(sizes[2:] >= pairs[:-1]) + 2
    before = np.flatnonzero(sizes[:-2] >= pairs[1:])
    totals = np.concatenate([after, before])
    starts = np.concatenate([after, before + 1])
    directions = np.repeat([-1, 1], [len(after), len(before)])
    for place, parts in lines.runs(live, sizes[totals], starts, directions):
        yield int(live[totals[place]]), parts


def _runs_anywhere(lines: Lines, live: Array) -> Iterator[tuple[int, Array]]:
    """Propose every run for the few largest lines, as a total may stand apart from its parts."""
    largest = lines.largest(live, min(FEW_LINES, MAX_PROPOSALS // len(live)))
    totals = np.repeat(largest, len(live))
    starts = np.tile(np.arange(len(live)), len(largest))
    for place, parts in lines.runs(live, lines.sizes[totals], starts):
        if not parts[0] <= totals[place] <= parts[-1]:
            yield int(totals[place]), parts


def _checked(
    lines: Lines, proposals: Iterable[tuple[int, Array]], named: set[int], counted: Array
) -> list[Sum]:
    """Return the proposals that hold and share no line, the best first."""
    sums = []
    failures = 0
    for line, parts in proposals:
        bits = lines.evidence(parts, lines.cells(line)) + (NAME_BITS if line in named else 0)
        if lines.is_certain(bits) or (bits > 0 and not (counted[line] or counted[parts].any())):
            sums.append(Sum(line, parts, bits))
        failures = 0 if bits > math.log2(lines.count) + SIZE_BITS else failures + 1
        if failures > MAX_FAILURES:
            break
    best = []
    taken = np.zeros(lines.count, bool)
    for each in sorted(sums, key=lambda each: -each.bits):
        if not (taken[each.line] or taken[each.parts].any()):
            best.append(each)
            taken[each.line] = True
            taken[each.parts] = True
    return best


def _groups_of_one(lines: Lines, live: Array, counted: Array, totals_follow: bool) -> list[Sum]:
    """Beside other subtotals, a copy of its neighbor is the subtotal of that line alone."""
    found = []
    outside = ~counted[live]
    alike = np.isclose(lines.sizes[live[:-1]], lines.sizes[live[1:]], EXACT, 0)
    for place in np.flatnonzero(alike & outside[:-1] & outside[1:]):
        pair = live[place : place + 2]
        if not counted[pair].any() and (lines.cells(pair[0]) == lines.cells(pair[1])).all():
            part, total = pair if totals_follow else pair[::-1]
            found.append(Sum(int(total), np.array([part]), GROUP_BITS))
            counted[pair] = True
    return found
