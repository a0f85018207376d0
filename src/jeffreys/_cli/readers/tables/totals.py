"""Which rows or columns are totals: of all the others, of a group, or of the ranks below them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from jeffreys._cli.readers.tables.sums import EXACT, ROUNDING, Lines, Sum
from jeffreys._utils.types import Array

CERTAIN = 14  # bits, beyond those that pick a line
NAMED = 12  # bits, if its name says so too
MAX_ROUNDS = 12  # each finds one level of subtotals
SEPARATORS = "|;>/"  # of the ranks in a name


def named_totals(lines: Lines, among: Array, named: list[int]) -> list[int]:
    """Return those that are the sum of all the others or of their neighbors, to 0.1%."""
    among, left = among.copy(), list(named)
    among[left] = False  # so that a grand total is compared with the parts, and not their subtotals
    for _ in range(2 * bool(named)):  # one that is no total after all may be a part of another
        live = np.flatnonzero(among)
        left = [line for line in left if not is_about_a_sum(lines, line, live, ROUNDING, NAMED)]
        among[left] = True
    return [line for line in named if line not in left]


def is_about_a_sum(lines: Lines, line: int, live: Array, tolerance: float, bits: float) -> bool:
    runs, total = [live[live != line]], lines.cells(line)
    if np.log2(1 + total).sum() + 8 * np.count_nonzero(total % 1) >= bits:
        runs += lines.runs_beside(line, live[lines.mixed[live] > 0])
    return any(len(run) > 1 and lines.is_about(line, run, tolerance) for run in runs)


def is_near_a_total(lines: Lines, line: int, live: Array) -> bool:
    """Tell whether a line is nearly a sum, or the sum of more than the table shows."""
    sums = lines.added(others := live[live != line])
    covers = len(others) > 1 and sums.any()
    covers = covers and np.mean((lines.cells(line) >= 0.9 * sums)[sums > 0]) >= 0.8
    return bool(covers) or is_about_a_sum(lines, line, live, 0.05, 16)


def outer_totals(lines: Lines, live: Array) -> Iterator[tuple[int, bool]]:
    """Yield the first or last line if it is the sum of the others, and whether that is certain."""
    mass, cells = lines.mixed[live].sum(), lines.values.shape[1]
    for line in live[[0, -1]].tolist() if len(live) > 2 else ():
        if not math.isclose(2 * lines.mixed[line], mass, rel_tol=0.03):
            continue
        total, others = lines.cells(line), live[live != line]
        if np.count_nonzero(lines.mixed[others]) < 2:
            continue  # it is a copy of one line, beside empty ones
        misfit, allowed, unit = lines.slack(line, others)
        whole = len(others) > 2 and {*total[:1000]} in ({1}, {100}) and unit <= total[0] / 100
        telling = cells > 1 or (len(others) > 2 and total[0] >= 50 * unit)
        if whole and cells > 1 and (np.abs(misfit) <= allowed).all():
            yield line, True  # of shares that were rounded
        elif telling and lines.is_about(line, others, ROUNDING if cells > 1 else EXACT):
            yield line, False


def totals_by_value(lines: Lines, among: Array, known: list[int]) -> list[int]:
    """Return the lines that are certain to be sums of others. The `known` ones are not `among`."""
    among, found = among & (lines.mixed > 0), list[Sum]()
    if not among.any():
        return []
    price = CERTAIN + math.log2(np.count_nonzero(among))

    def is_certain(each: Sum) -> bool:
        # Only the first or the last line can be the sum of all the others beside it.
        return each.bits >= (CERTAIN + 1 if len(each.parts) == len(live) - 1 else price)

    for _ in range(MAX_ROUNDS):
        live = np.flatnonzero(among)
        near = lines.neighboring_sums(live)
        new = [*filter(is_certain, near)] or _groups(lines, live, near, found, known, price)
        new = new or [each for each in lines.distant_sums(live) if each.bits >= price]
        new = new or [each for each in lines.second_reckoning(live) if each.bits >= price]
        if not new:
            break
        found += new
        among[[each.line for each in new]] = False
    return [each.line for each in found]


def _groups(
    lines: Lines, live: Array, weak: list[Sum], found: list[Sum], known: list[int], price: float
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
    last = np.mean(sides or [max(known, default=0) > live[0]]) >= 0.5
    copies = []
    for place in np.flatnonzero(np.diff(lines.mixed[live]) == 0)[:1000].tolist():
        pair = live[place : place + 2]
        if not covered[pair].all() and lines.is_about(pair[0], pair[1:], EXACT):
            copies.append(Sum(int(pair[int(last)]), pair[[int(not last)]], 0))
            covered[pair] = True
    if not (group := weak + copies):
        return []
    rest = np.setdiff1d(live, [each.line for each in group], assume_unique=True)
    tiled = covered[live].mean() >= 0.9
    if tiled and (found or known or sum(max(each.bits - 3, 0) for each in weak) >= price):
        return group
    # Or else a larger total holds only without them.
    larger = [each.parts for each in lines.neighboring_sums(rest) if each.bits >= price]
    return [each for each in group if any(each.parts[0] in parts for parts in larger[:100])]


def parent_ranks(lines: Lines, names: Sequence[str]) -> tuple[list[int], bool]:
    """Return the lines that hold others, as a|b holds a|b|c, and whether they hold nothing else."""
    some = "".join(names[:: len(names) // 200 + 1])
    if (separator := max(SEPARATORS, key=some.count)) not in some:
        return [], False
    places = {name.rstrip(separator + " "): line for line, name in enumerate(names)}
    children = defaultdict(list)
    for name, line in places.items():
        while name := name.rpartition(separator)[0].rstrip():
            if name in places:
                children[places[name]].append(line)
                break
    covering = exact = 0
    parents = [line for line in children if lines.mixed[line] > 0]
    for count, line in enumerate(parents):
        misfit, allowed, unit = lines.slack(line, np.array(children[line]))
        allowed *= unit < 1  # whole counts are not rounded
        covering += bool((misfit >= -allowed).all())
        exact += bool((np.abs(misfit) <= allowed).all())
        if count > 20 and covering < count / 2:
            break
    nested = covering >= 0.9 * len(parents) and (
        2 * exact >= len(parents) > 0 or (len(parents) > 4 and separator in "|;")
    )
    return sorted(children) if nested else [], exact == len(parents)
