"""Which lines of a matrix equal the sum of others. A *line* is a row or a column of a table.

Cheap searches on one mixture of each line's cells propose sums, which are then checked in every
cell. Evidence is in bits: a sum with b bits would hold by chance about once in 2**b tables.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jeffreys._cli.histograms import is_sparse
from jeffreys._utils.types import Array, Floats

ROUNDING = 1e-3  # Printed shares add up to their total only this well.
EXACT = 1e-9  # This allows for the rounding of float64 in a long sum, and for nothing else.
# The best proposals come first, so a search ends after this many failures in a row.
MAX_FAILURES = 30
# This many pairs of a line and a place where its parts might start take some milliseconds.
MAX_PAIRS = 2**16
MAX_FOR_SUBSETS = 32  # Each half of this many lines has 2**16 subsets.
MAX_FOR_ALGEBRA = 256  # The time of a QR decomposition grows with the cube of the lines.
# A sum is certain with this many bits beyond those that pick its line: chance then explains it in
# one table of 16,000. A line whose name says that it is a total needs fewer.
CERTAIN = 14
NAMED = 12
MAX_ROUNDS = 12  # Each round finds one level of subtotals, and taxonomies have fewer levels.
SEPARATORS = "|;>/"  # These stand between the ranks in a name.


class Sum(NamedTuple):
    line: int
    parts: Array
    bits: float  # less what the choice of the parts cost


def dense(values: Any) -> Floats:
    return np.asarray(values.toarray() if is_sparse(values) else values)


def _subset_sums(values: Floats) -> Floats:
    """The bits of a sum's place tell which values it has."""
    sums = np.zeros(1)
    for value in values:
        sums = np.append(sums, sums + value)
    return sums


def _are_rounded_multiples(block: Floats, total: Floats, unit: float) -> bool:
    """Modeled counts are one profile times a size, so any sizes that add up would make a sum."""
    strays = block - np.outer(block.sum(axis=1) / total.sum(), total)
    return bool(
        block.mean() > 3 * unit and np.median(np.sqrt(np.mean(strays**2, axis=0))) < 0.45 * unit
    )


class Lines:
    """`values` has a row for each line; it is dense, or CSR. `sample` has some of its columns."""

    def __init__(self, values: Any, sample: Any) -> None:
        self.values = values
        self.sample = sample
        self.mixed: Floats = sample @ (1 + np.sqrt(np.arange(2, sample.shape[1] + 2)) % 1)

    def cells(self, line: int | Array) -> Floats:
        """Several lines count as their sum."""
        return (
            self.added(line) if isinstance(line, np.ndarray) else dense(self.values[[line]]).ravel()
        )

    def added(self, parts: Array) -> Floats:
        if 20 * len(parts) < len(self.mixed):
            return np.asarray(self.values[parts].sum(axis=0)).ravel()
        return np.asarray(np.bincount(parts, minlength=len(self.mixed)).astype(float) @ self.values)

    def is_about(self, line: int, parts: Array, tolerance: float) -> bool:
        total = self.cells(line)
        return bool(total.any()) and np.allclose(self.added(parts), total, tolerance, 0)

    def unit(self, lines: Array) -> float:
        """Return the step in which these lines were printed, or 0 if they have all digits."""
        block = self.sample[lines[:: len(lines) // 32 + 1]]
        cells = block.data if is_sparse(block) else block.ravel()
        cells = cells[cells > 0][:2000]
        for places in range(7):
            scaled = cells * 10**places
            whole = np.round(scaled)
            if len(cells) and whole.max() < 2**53 and np.allclose(scaled, whole, 1e-13, 0):
                return int(np.gcd.reduce(whole.astype(np.int64))) / 10.0**places
        return 0.0

    def slack(self, line: int | Array, parts: Array) -> tuple[Floats, Floats, float]:
        """Return the line less its parts, how much of that rounding explains, and the unit."""
        total = self.cells(line)
        unit = self.unit(np.append(line, parts))
        return total - self.added(parts), unit * math.sqrt(len(parts)) + 1e-5 * total, unit

    def bits(self, line: int | Array, parts: Array) -> float:
        """Return the evidence that a line is the sum of these others; -inf if it is not."""
        misfit, allowed, unit = self.slack(line, parts)
        if not (np.abs(misfit) <= allowed).all():
            return -math.inf
        total = self.cells(line)
        places = np.flatnonzero(total)
        places = places[np.argsort(-total[places])[:200]]
        total = total[places]
        worst = np.abs(misfit).max()
        block = dense(self.values[parts[:: len(parts) // 32 + 1]][:, places])
        if _are_rounded_multiples(block, total, unit):
            return 0.0
        steps = np.full(len(total), unit)
        if unit < 1:  # shares of small counts have many digits, and yet few values
            gaps = np.diff(np.sort(np.vstack([block, total, 0 * total]), axis=0), axis=0)
            steps = np.maximum(steps, np.where(gaps > 1e-6 * total, gaps, np.inf).min(axis=0) / 4)
        bits = np.log2(1 + total / steps)
        if (np.abs(misfit[places]) > 1e-6 * total).any() or worst > 1e-6 * total.max(initial=0):
            # Smooth data is often near a sum, so only a fit within 1% says anything.
            bits = np.clip(np.log2(total / (100 * max(worst, unit))), 0, bits)
        # Cells whose parts are in the same proportions repeat one equation.
        profiles = np.round(np.sqrt(np.arange(2, len(block) + 2)) @ block / total, 4)
        firsts = np.unique(profiles, return_index=True)[1]
        return float(bits[firsts].sum()) if len(firsts) > 1 else 0.0

    def runs_beside(self, line: int, live: Array) -> Iterator[Array]:
        """Yield the runs of `live` lines, on either side of it, whose sums come nearest to it."""
        for side in live[live < line][::-1], live[live > line]:
            if len(side) > 1:
                count = np.abs(np.cumsum(self.mixed[side]) - self.mixed[line]).argmin() + 1
                if count > 1:
                    yield side[:count]

    def neighboring_sums(self, live: Array) -> list[Sum]:
        """Find the `live` lines that are the sum of a run that ends or starts beside them."""
        mixed = self.mixed if len(live) == len(self.mixed) else self.mixed[live]
        pairs = (mixed[:-1] + mixed[1:]) * (1 - ROUNDING)
        after = np.flatnonzero(mixed[2:] >= pairs[:-1]) + 2
        before = np.flatnonzero(mixed[:-2] >= pairs[1:])
        lines = np.append(after, before)
        anchors = np.append(after, before + 1)
        signs = np.repeat([-1, 1], [len(after), len(before)])
        return self._checked(self._runs(live, mixed, lines, anchors, signs), 0)

    def distant_sums(self, live: Array) -> list[Sum]:
        """Find sums whose parts lie anywhere, as far as that takes little time."""
        n = len(live)
        if not 3 <= n <= MAX_PAIRS:
            return []
        solvable = n <= MAX_FOR_ALGEBRA and n + 2 < self.sample.shape[1]
        proposals = self._by_algebra(live) if solvable else []
        if proposals is None:
            return []
        found = self._checked(proposals, n - 1)
        if found:
            return found
        if n <= MAX_FOR_SUBSETS:
            found = self._checked(self._subsets(live), n - 1)
            if found:
                return found
        mixed = self.mixed[live]
        lines = np.repeat(np.argsort(-mixed)[: MAX_PAIRS // n], n)  # Sums are large.
        anchors = np.resize(np.arange(n), len(lines))
        return self._checked(self._runs(live, mixed, lines, anchors, 1), math.log2(n))

    def joint_totals(self, live: Array) -> list[Sum]:
        """Find a few lines, the largest or at an end, that together add up to all the rest."""
        half = self.mixed[live].sum() / 2
        largest = [live[np.argsort(-self.mixed[live])]] if len(live) <= MAX_PAIRS else []
        for order in live, live[::-1], *largest:
            misfits = np.abs(np.cumsum(self.mixed[order[: len(live) // 3]]) / half - 1)
            if len(misfits) and misfits.min() < 1e-5 and misfits.argmin() > 0:
                count = int(misfits.argmin()) + 1
                bits = self.bits(order[:count], order[count:])
                return [Sum(line, order[count:], bits) for line in order[:count].tolist()]
        return []

    def _checked(self, proposals: Iterable[tuple[int, Array]], cost: float) -> list[Sum]:
        found: dict[int, Sum] = {}
        failures = 0
        for line, parts in proposals:
            if line in found or len(parts) < 2:
                continue
            bits = self.bits(line, parts) - cost if self._may_add_up(line, parts) else -math.inf
            if bits > 0:
                found[line] = Sum(line, parts, bits)
            failures = 0 if bits > math.log2(len(self.mixed)) else failures + 1
            if failures > MAX_FAILURES:
                break
        return list(found.values())

    def _may_add_up(self, line: int, parts: Array) -> bool:
        """Try the sample, where the whole would take a pass over the table."""
        if self.sample.shape == self.values.shape:
            return True
        total = self.sample[line]
        return bool(np.abs(self.sample[parts].sum(axis=0) - total).sum() <= 0.05 * total.sum())

    @staticmethod
    def _runs(
        live: Array, mixed: Floats, lines: Array, anchors: Array, signs: Any
    ) -> Iterator[tuple[int, Array]]:
        """Propose for each line the run that starts at its anchor, and goes the way of its sign."""
        if not len(lines):
            return
        running = np.concatenate([[0], np.cumsum(mixed)])
        sizes = mixed[lines]
        wanted = running[anchors] + signs * sizes
        ends = np.clip(np.searchsorted(running, wanted), 1, len(mixed))
        ends -= wanted - running[ends - 1] < running[ends] - wanted
        misfits = np.abs(running[ends] - wanted) / sizes
        near = np.flatnonzero((misfits <= ROUNDING) & (np.abs(ends - anchors) > 1))
        # The best fits first, and of exact ones the largest.
        for i in near[np.lexsort([-sizes[near], np.maximum(misfits[near], EXACT)])]:
            first, last = sorted([anchors[i], ends[i]])
            if not first <= lines[i] < last:
                yield int(live[lines[i]]), live[first:last]

    def _subsets(self, live: Array) -> Iterator[tuple[int, Array]]:
        """Try every subset, as the sum of a subset of each half."""
        order = live[np.argsort(self.mixed[live])]
        for count in range(len(order) - 1, max(len(order) - 9, 1), -1):  # the largest few
            size = self.mixed[order[count]]
            halves = (order[: count // 2], order[count // 2 : count])
            left, right = (_subset_sums(self.mixed[half]) for half in halves)
            ranks = np.argsort(right)
            tried = np.argsort(-left)
            above = right[ranks].searchsorted(size - left[tried])
            partners = ranks.take([above - 1, above], mode="clip")
            misfits = np.abs(left[tried] + right[partners] - size)
            side, at = np.unravel_index(misfits.argmin(), misfits.shape)
            if misfits[side, at] <= ROUNDING * size:
                mask = int(tried[at]) | int(partners[side, at]) << len(halves[0])
                yield int(order[count]), order[np.flatnonzero(mask >> np.arange(count) & 1)]

    def _by_algebra(self, live: Array) -> list[tuple[int, Array]] | None:
        """With more cells than lines, a sum depends on smaller lines. None if no line does."""
        order = live[np.argsort(self.mixed[live])]
        block = dense(self.sample[order][:, :: self.sample.shape[1] // (4 * len(live) + 16) + 1]).T
        norms = np.linalg.norm(block, axis=0)
        if len(block) < len(order) or not np.isfinite(norms).all():
            return []
        tied = np.abs(np.diagonal(np.linalg.qr(block, "r"))) <= 10 * ROUNDING * norms
        if tied.all() or not tied.any():
            return [] if tied.all() else None
        shares = np.linalg.lstsq(block[:, ~tied], block[:, tied], rcond=None)[0].T
        whole = np.abs(shares - (shares > 0.5)).max(axis=1) < 0.2
        pairs = zip(order[tied][whole].tolist(), shares[whole], strict=True)
        return [(line, order[~tied][share > 0.5]) for line, share in pairs]


def named_totals(lines: Lines, among: Array, named: list[int]) -> list[int]:
    """Return those that are the sum of all the others or of their neighbors, to 0.1%."""
    if not named:
        return []
    among = among.copy()
    left = list(named)
    # A grand total is compared with the parts, and not with their subtotals.
    among[left] = False
    # A line that proves to be no total may be a part of another, so there is a second round.
    for _ in range(2):
        live = np.flatnonzero(among)
        left = [line for line in left if not is_about_a_sum(lines, line, live, ROUNDING, NAMED)]
        among[left] = True
    return [line for line in named if line not in left]


def is_about_a_sum(lines: Lines, line: int, live: Array, tolerance: float, bits: float) -> bool:
    runs = [live[live != line]]
    total = lines.cells(line)
    if np.log2(1 + total).sum() + 8 * np.count_nonzero(total % 1) >= bits:
        runs += lines.runs_beside(line, live[lines.mixed[live] > 0])
    return any(len(run) > 1 and lines.is_about(line, run, tolerance) for run in runs)


def is_near_a_total(lines: Lines, line: int, live: Array) -> bool:
    """Tell whether a line is nearly a sum, or the sum of more than the table shows."""
    others = live[live != line]
    sums = lines.added(others)
    covers = len(others) > 1 and sums.any()
    covers = covers and np.mean((lines.cells(line) >= 0.9 * sums)[sums > 0]) >= 0.8
    return bool(covers) or is_about_a_sum(lines, line, live, 0.05, 16)


def outer_totals(lines: Lines, live: Array) -> Iterator[tuple[int, bool]]:
    """Yield the first or last line if it is the sum of the others, and whether that is certain."""
    mass = lines.mixed[live].sum()
    cells = lines.values.shape[1]
    for line in live[[0, -1]].tolist() if len(live) > 2 else ():
        if not math.isclose(2 * lines.mixed[line], mass, rel_tol=0.03):
            continue
        total = lines.cells(line)
        others = live[live != line]
        if np.count_nonzero(lines.mixed[others]) < 2:
            continue  # It is a copy of one line, beside empty ones.
        misfit, allowed, unit = lines.slack(line, others)
        whole = len(others) > 2 and {*total[:1000]} in ({1}, {100}) and unit <= total[0] / 100
        telling = cells > 1 or (len(others) > 2 and total[0] >= 50 * unit)
        if whole and cells > 1 and (np.abs(misfit) <= allowed).all():
            yield line, True  # It is the total of rounded shares.
        elif telling and lines.is_about(line, others, ROUNDING if cells > 1 else EXACT):
            yield line, False


def totals_by_value(lines: Lines, among: Array, known: list[int]) -> list[int]:
    """Return the lines that are certain to be sums of others. The `known` ones are not `among`."""
    among = among & (lines.mixed > 0)
    found = list[Sum]()
    if not among.any():
        return []
    threshold = CERTAIN + math.log2(np.count_nonzero(among))

    def is_certain(each: Sum) -> bool:
        # Only the first or the last line can be the sum of all the others beside it.
        return each.bits >= (CERTAIN + 1 if len(each.parts) == len(live) - 1 else threshold)

    for _ in range(MAX_ROUNDS):
        live = np.flatnonzero(among)
        near = lines.neighboring_sums(live)
        new = [*filter(is_certain, near)] or _groups(lines, live, near, found, known, threshold)
        new = new or [each for each in lines.distant_sums(live) if each.bits >= threshold]
        new = new or [each for each in lines.joint_totals(live) if each.bits >= threshold]
        if not new:
            break
        found += new
        among[[each.line for each in new]] = False
    return [each.line for each in found]


def _groups(
    lines: Lines, live: Array, weak: list[Sum], found: list[Sum], known: list[int], threshold: float
) -> list[Sum]:
    """Return the subtotals that prove little alone, if together they make a pattern.

    The subtotal of a group of one is a copy of its neighbor.
    """
    if not (weak or found or known):
        return []
    covered = np.zeros(len(lines.mixed), bool)
    for line in known:
        for run in lines.runs_beside(line, live):
            covered[run] |= lines.is_about(line, run, ROUNDING)
    for each in found:
        covered[each.parts] = True
    weak = [each for each in weak if not covered[each.line]]
    for each in weak:
        covered[each.parts] = covered[each.line] = True
    sides = [each.line > each.parts[0] for each in found + weak]
    totals_follow = np.mean(sides or [max(known, default=0) > live[0]]) >= 0.5
    copies = []
    for place in np.flatnonzero(np.diff(lines.mixed[live]) == 0)[:1000].tolist():
        pair = live[place : place + 2]
        if not covered[pair].all() and lines.is_about(pair[0], pair[1:], EXACT):
            part, total = pair if totals_follow else pair[::-1]
            copies.append(Sum(int(total), np.array([part]), 0))
            covered[pair] = True
    group = weak + copies
    if not group:
        return []
    rest = np.setdiff1d(live, [each.line for each in group], assume_unique=True)
    tiled = covered[live].mean() >= 0.9
    if tiled and (found or known or sum(max(each.bits - 3, 0) for each in weak) >= threshold):
        return group
    # Or else a larger total holds only without them.
    larger = [each.parts for each in lines.neighboring_sums(rest) if each.bits >= threshold]
    return [each for each in group if any(each.parts[0] in parts for parts in larger[:100])]


def parent_ranks(lines: Lines, names: Sequence[str]) -> tuple[list[int], bool]:
    """Return the lines that hold others, as a|b holds a|b|c, and whether they hold nothing else."""
    some = "".join(names[:: len(names) // 200 + 1])
    separator = max(SEPARATORS, key=some.count)
    if separator not in some:
        return [], False
    places = {name.rstrip(separator + " "): line for line, name in enumerate(names)}
    children = defaultdict(list)
    for name, line in places.items():
        parent = name.rpartition(separator)[0].rstrip()
        while parent and parent not in places:
            parent = parent.rpartition(separator)[0].rstrip()
        if parent:
            children[places[parent]].append(line)
    covering = exact = 0
    parents = [line for line in children if lines.mixed[line] > 0]
    for count, line in enumerate(parents):
        misfit, allowed, unit = lines.slack(line, np.array(children[line]))
        if unit >= 1:
            allowed[:] = 0  # Whole counts are not rounded.
        covering += bool((misfit >= -allowed).all())
        exact += bool((np.abs(misfit) <= allowed).all())
        if count > 20 and covering < count / 2:
            break
    nested = covering >= 0.9 * len(parents) and (
        2 * exact >= len(parents) > 0 or (len(parents) > 4 and separator in "|;")
    )
    return sorted(children) if nested else [], exact == len(parents)
