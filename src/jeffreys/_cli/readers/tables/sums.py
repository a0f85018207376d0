"""Which lines of a table are sums of others. A *line* is a row or a column.

Each line gets one size. Running sums of the sizes propose runs, which are checked in every cell.
Evidence is in bits: a sum with b bits would hold by chance in about one of 2**b tables.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jeffreys._utils.containers import is_sparse
from jeffreys._utils.types import Array, Floats

CERTAIN_BITS = 14  # Chance explains this much in one table of 16,000.
NOTABLE_BITS = 9  # This is worth a question even if the sum leaves most of the table unexplained.
DOUBTFUL_BITS = 5  # Less is met by chance in too many small tables to be worth a question.
NAME_BITS = 12  # With a name such as Total, two digits that add up make a sum certain.
SIZE_BITS = 6  # Sizes may add up by design, so alone they raise a doubt and no more.
GROUP_BITS = 3  # This pays for choosing where one of several groups ends.
MIN_PARTS = 2  # A line that equals a single other is a copy, and no sum.
MISFIT_STEPS = 3  # Parts that miss their total could hit it in a span this many times the miss.
MAX_ROUNDING = 0.03  # Whole percentages add up to between 97 and 103.
PRINTED_PRECISION = 1e-4  # Fractions are seldom printed with fewer than four digits.
EXACT = 1e-9  # This allows for the rounding of float64 in a long sum, and for nothing else.
PARSING_ERROR = 1e-13  # A printed number that is scaled to a whole one misses it by less.
MAX_DECIMALS = 6  # A number with more was not rounded for a reader.
MAX_FAILURES = 30  # The best proposals come first, so a search ends after this many in a row.
MAX_PROPOSALS = 2**17  # This many places for a run to start take some milliseconds to try.
FEW_LINES = 32  # This many parts show how parts vary, and this many large lines hold any total.
FEW_CELLS = 256  # This many cells refute a wrong sum, or prove a right one.
MANY_LINES = 100  # Among this many shares of one total, the smallest stands for a count of 1.

without = partial(np.setdiff1d, assume_unique=True)  # This keeps the lines in their order.
Proposal = tuple[int, Array]  # It is a line, and the lines that may add up to it.


class Sum(NamedTuple):
    line: int
    parts: Array
    bits: float


def dense(values: Any) -> Floats:
    return np.asarray(values.toarray() if is_sparse(values) else values)


def printed_unit(numbers: Floats) -> float:
    """Return the step in which numbers were printed, or 0 if they have all their digits."""
    for decimals in range(MAX_DECIMALS + 1):
        scaled = numbers * 10**decimals
        whole = scaled.round()
        if np.spacing(whole.max()) <= 1 and np.allclose(scaled, whole, PARSING_ERROR, 0):
            return int(np.gcd.reduce(whole.astype(np.int64), None)) / 10.0**decimals
    return 0.0


class Lines:
    """The rows of a dense or CSR matrix."""

    def __init__(self, values: Any) -> None:
        self.values = values
        self.count, self.length = values.shape
        self.choice = math.log2(self.count)  # Evidence pays these bits to choose one line.
        # Uneven weights keep lines with the same total, but other cells, from having one size.
        weights = np.resize(1 + np.sqrt(np.arange(2, FEW_CELLS)) % 1, self.length)
        self.sizes: Floats = values @ (weights / weights.sum())
        self.unit = printed_unit(dense(values[:: self.count // FEW_CELLS + 1, :FEW_CELLS]))

    def cells(self, line: int) -> Floats:
        return np.asarray(dense(self.values[line : line + 1])[0])

    def added(self, parts: Array, length: int | None = None) -> Floats:
        """Add up the lines, or only their first `length` cells."""
        if len(parts) <= FEW_LINES:
            return np.ravel(self.values[parts, :length].sum(axis=0))
        is_part = np.bincount(parts, minlength=self.count).astype(float)
        return np.ravel(is_part @ self.values[:, :length])

    def largest(self, live: Array, count: int = FEW_LINES) -> Array:
        """Return the largest of the `live` lines, in falling order."""
        if len(live) > count:
            live = live[np.argpartition(-self.sizes[live], count)[:count]]
        return live[np.argsort(-self.sizes[live], kind="stable")]

    def rounding(self, total: Any, count: Any, scale: Any) -> Any:
        """Return how far `count` rounded parts may miss a total, whose line reaches `scale`."""
        precision = EXACT if self.unit >= 1 else PRINTED_PRECISION
        return np.minimum(self.unit * np.sqrt(count), MAX_ROUNDING * scale) + precision * total

    def misfit(self, parts: Array, total: Floats, slack: float = 0.0) -> float:
        """Return the most by which the parts miss the total, or inf if rounding cannot do that."""
        for cells in total[:FEW_CELLS], total:  # The first cells refute most sums at little cost.
            misses = np.abs(self.added(parts, len(cells)) - cells)
            scale = total.max() if cells is total else math.inf
            if (misses > self.rounding(cells, len(parts), scale) + slack * cells).any():
                return math.inf
        return float(misses.max())

    def evidence(self, parts: Array, total: Floats, slack: float = 0.0) -> float:
        """Return the bits for the parts adding up to the total, give or take the share `slack`."""
        misfit = self.misfit(parts, total, slack)
        if not misfit < math.inf:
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

    def runs(self, live: Array, sizes: Floats, starts: Array) -> Iterator[Proposal]:
        """Propose for each size the run of `live` lines from its start that about adds up to it.

        A negative size asks for a run backward. Yield its place and the run, the best fits first.
        """
        running = np.concatenate([[0], np.cumsum(self.sizes[live])])
        wanted = running[starts] + sizes
        ends = np.clip(np.searchsorted(running, wanted), 1, len(live))
        ends -= wanted - running[ends - 1] < running[ends] - wanted
        lengths = np.abs(ends - starts)
        misses = np.abs(running[ends] - wanted)
        sizes = np.abs(sizes)
        fits = (lengths >= MIN_PARTS) & (misses <= self.rounding(sizes, lengths, sizes))
        near = np.flatnonzero(fits)
        # Of exact fits, the largest are the least likely to be chance.
        order = np.lexsort([-sizes[near], np.maximum(misses[near] / sizes[near], EXACT)])
        for place in near[order]:
            first, last = sorted([starts[place], ends[place]])
            yield place, live[first:last]


def find_sums(lines: Lines, live: Array, named: set[int]) -> tuple[list[Sum], Array]:
    """Return the totals among the `live` lines, and the lines that no total holds.

    Each pass lets some totals stand for their parts. A few lines are `named` as totals.
    """
    found: list[Sum] = []
    bonuses: dict[int, float] = dict.fromkeys(named, NAME_BITS)
    while len(live) > 1:
        level = _groups_of_one(lines, live, found) if found else []
        level = level or _believed_sums(lines, live, bonuses)
        if not level:
            break
        found += level
        bonuses |= {each.line: -math.inf for each in level}  # No line is the total of two sets.
        live = without(live, np.concatenate([each.parts for each in level]))
    return found, live


def _believed_sums(lines: Lines, live: Array, bonuses: dict[int, float]) -> list[Sum]:
    near = _checked(lines, _runs_beside(lines, live), bonuses)
    # Weak sums count only if together they are notable, or if they fill the table.
    bits = sum(max(each.bits - lines.choice, 0) for each in near)
    if bits >= NOTABLE_BITS or sum(len(each.parts) + 1 for each in near) == len(live):
        return near
    distant = _checked(lines, _runs_anywhere(lines, live), bonuses)
    return [each for each in distant if each.bits >= CERTAIN_BITS + 2 * lines.choice]


def _runs_beside(lines: Lines, live: Array) -> Iterator[Proposal]:
    """Propose all the others for the largest line, and for each line the runs on its two sides."""
    sizes = lines.sizes[live]
    if len(live) > MIN_PARTS and math.isclose(2 * sizes.max(), sizes.sum(), rel_tol=MAX_ROUNDING):
        yield live[sizes.argmax()], np.delete(live, sizes.argmax())
    pairs = (sizes[:-1] + sizes[1:]) * (1 - MAX_ROUNDING)
    after = np.flatnonzero(sizes[2:] >= pairs[:-1]) + 2
    before = np.flatnonzero(sizes[:-2] >= pairs[1:])
    totals = live[np.r_[after, before]]
    runs = lines.runs(live, np.r_[-sizes[after], sizes[before]], np.r_[after, before + 1])
    yield from ((totals[place], parts) for place, parts in runs)


def _runs_anywhere(lines: Lines, live: Array) -> Iterator[Proposal]:
    """Propose every run for the few largest lines, as a total may stand apart from its parts."""
    largest = lines.largest(live, min(FEW_LINES, MAX_PROPOSALS // len(live)))
    totals = np.repeat(largest, len(live))
    runs = lines.runs(live, lines.sizes[totals], np.tile(np.arange(len(live)), len(largest)))
    return ((totals[place], parts) for place, parts in runs)


def _checked(lines: Lines, proposals: Iterable[Proposal], bonuses: dict[int, float]) -> list[Sum]:
    """Return the proposals that hold and have no total or part in common, the best first."""
    sums = []
    failures = 0
    for line, parts in proposals:
        if lines.sizes[parts].max() >= lines.sizes[line]:
            continue  # With rounding, a total and its largest part could pass for each other.
        bits = lines.evidence(parts, lines.cells(line)) + bonuses.get(line, 0)
        sums.append(Sum(int(line), parts, bits))
        failures = 0 if bits > lines.choice + SIZE_BITS else failures + 1
        if failures > MAX_FAILURES:
            break
    best: dict[int, Sum] = {}
    is_part = np.zeros(lines.count, bool)
    for each in sorted(sums, key=lambda each: -each.bits):
        if each.bits > 0 and each.line not in best and not is_part[each.parts].any():
            best[each.line] = each
            is_part[each.parts] = True
    return list(best.values())


def _groups_of_one(lines: Lines, live: Array, found: list[Sum]) -> list[Sum]:
    """Beside other totals, a copy of its neighbor is the total of that line alone."""
    totals = {each.line for each in found}
    totals_follow = found[0].line > found[0].parts[0]
    groups = []
    for place in np.flatnonzero(np.isclose(lines.sizes[live[:-1]], lines.sizes[live[1:]])):
        pair = live[place : place + 2].tolist()
        part, total = pair if totals_follow else pair[::-1]
        if total not in totals and (lines.cells(part) == lines.cells(total)).all():
            groups.append(Sum(total, np.array([part]), GROUP_BITS))
    return groups
