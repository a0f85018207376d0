"""The signs that a row or a column of a table is not data. A *line* is either.

| Sign | Outcome |
|---|---|
| A line is the sum of a run of others, or of all of them | left out |
| What remains does not add up to the grand total | stop |
| Some bins add up to a total, or to 1 or 100, and others lie outside that sum | stop |
| A line near an end is the mean of the others | stop |
| The first row counts up by one, above far larger rows | stop |
| Every column adds up to 1 or 100, and the rows do not | stop |
| A few lines of fractions among whole counts, or a line of rising codes | stop |

These come from the values, so they hold in any language. sums.py has their arithmetic, and
words.py has the few names that settle a case.
"""

import math
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from jeffreys._cli.readers.tables import sums, words
from jeffreys._cli.readers.tables.sums import CERTAIN_BITS, MIN_PARTS, Lines, without
from jeffreys._utils.types import Array, Floats

WHOLES = 1, 100  # Shares add up to one of these.
SLACK = 0.03  # A grand total that is stale, or has a small part that is not listed, is this close.
MAX_LEVELS = 12  # Even a taxonomy has fewer levels of subtotals.
DWARFING_BITS = 4  # This is the evidence in each doubling of a total over its largest part.
MIN_DWARFING = 10  # A row that is this much smaller than most, and counts up, is no data.
MIN_SUM_SIZE = 2  # A sum of ordinary lines is at least this many times the median line.
SAMPLED_CELLS = 100  # This many cells of a line show whether it has codes or fractions.
MIN_CELLS = 3  # Fewer cells show no pattern.
MAX_FRACTIONAL = 20  # More lines of fractions are estimated counts, and no stray measurements.
MAX_RISING_SHARE = 1 / 3  # Counts that grow over time do so in more of the bins than this.
MIN_RISE_BY_ONE = 4  # Counts go up by one this often in about one line of 500.
TOTALS = "totals"
HIDDEN_SUMS = "a grand total that the rest exceed"  # Only the user knows which lines cause that.


class Finding(NamedTuple):
    lines: list[int]
    what: str
    is_certain: bool = False  # Such lines are left out, and any others stop the command.


def find_totals(
    values: Any, names: Sequence[str] | None, are_bins: bool, skipped: Sequence[int] = ()
) -> list[Finding]:
    """Judge the rows of a dense or CSR matrix, which are either bins or histograms."""
    lines = Lines(values)
    lines.sizes[list(skipped)] = 0
    names = names or ()
    ranks, are_sums = words.parent_ranks(lines, names)
    findings = [
        Finding(words.counters(names), "an aligner's counters", is_certain=True),
        Finding(ranks, "ranks above others", is_certain=are_sums),
    ]
    findings = [finding for finding in findings if finding.lines]
    live = without(np.flatnonzero(lines.sizes), lines_of(findings))
    is_countable = len(live) > MIN_PARTS and lines.sizes.sum() < math.inf
    if not is_countable or (are_bins and _are_shares(lines, live)):
        return findings

    named = words.named_totals(lines, live, names, are_bins)
    found, unheld = sums.find_sums(lines, live, named)
    bits = sum(each.bits for each in found) - sums.GROUP_BITS * (len(found) - 1)
    totals = sorted(each.line for each in found) if bits >= sums.DOUBTFUL_BITS else []
    rest = without(live, totals)
    doubt = (
        (totals and _outside_the_totals(lines, rest, unheld, totals, are_bins))
        or _missed_total(lines, rest, int(lines.largest(live, 1)[0]), are_bins)
        or _two_equal_halves(lines, rest)
        or (are_bins and not _are_shares(lines, rest) and _outside_the_shares(lines, rest))
        or (len(rest) > MIN_PARTS and _mean(lines, rest))
        or (not are_bins and _column_numbers(lines, rest))
        or _false_totals(lines, rest, named.difference(totals), names, are_bins)
    )
    if totals and bits < CERTAIN_BITS:
        findings.append(Finding(totals, "a sum of others, perhaps by chance"))
    elif totals:  # One doubt keeps all the totals in, so that a set of them never goes in part.
        findings.append(Finding(totals, TOTALS, is_certain=not doubt))
    return [*findings, doubt] if doubt else findings


def lines_of(findings: list[Finding]) -> list[int]:
    return sorted({line for finding in findings for line in finding.lines})


def _outside_the_totals(
    lines: Lines, rest: Array, unheld: Array, totals: list[int], are_bins: bool
) -> Finding | None:
    outside = without(unheld, totals)
    if not len(outside):
        return None
    has_one_total = len(unheld) == len(outside) + 1
    if are_bins or (has_one_total and (len(totals) > 1 or 2 * len(outside) < len(rest))):
        return Finding(outside.tolist(), "numbers outside those totals")
    # A histogram may belong to no group. But if any is large enough to be a sum, it may be one.
    if has_one_total or lines.sizes[rest].max() >= MIN_SUM_SIZE * np.median(lines.sizes[rest]):
        return Finding([], "others that those totals do not hold, and that may be sums too")
    return None


def _missed_total(lines: Lines, rest: Array, largest: int, are_bins: bool) -> Finding | None:
    """Find a grand total that the remaining lines miss, or exceed because they hide other sums."""
    others = rest[rest != largest]
    # Each complete level of hidden sums counts everything once more.
    levels = round(lines.sizes[others].sum() / lines.sizes[largest])
    if not (1 < levels <= MAX_LEVELS or (levels == 1 and largest in rest)):
        return None
    bits = lines.evidence(others, levels * lines.cells(largest), SLACK)
    if levels == 1 and not are_bins:  # One bin may dwarf all the others, but hardly a histogram.
        bits += DWARFING_BITS * math.log2(lines.sizes[largest] / lines.sizes[others].max())
    what = HIDDEN_SUMS if levels > 1 else "a total that is close, but is not the sum of the others"
    return Finding([largest], what) if bits >= sums.NOTABLE_BITS + lines.choice else None


def _two_equal_halves(lines: Lines, rest: Array) -> Finding | None:
    """Find a few lines that equal all the others, as two sexes equal all the age groups."""
    half = np.array([lines.sizes[rest].sum() / 2])
    most = min(sums.FEW_LINES, max((len(rest) - 1) // 2, 1))
    for candidates in rest[:most], rest[::-1][:most], lines.largest(rest, most):
        for _, few in lines.runs(candidates, half, np.array([0])):
            if lines.evidence(few, lines.added(without(rest, few))) >= CERTAIN_BITS + lines.choice:
                return Finding(sorted(few.tolist()), "a few that together equal all the rest")
    return None


def _outside_the_shares(lines: Lines, rest: Array) -> Finding | None:
    for whole in WHOLES:
        runs = lines.runs(rest, np.full(len(rest), whole), np.arange(len(rest)))
        for _, parts in islice(runs, sums.MAX_FAILURES):
            if lines.evidence(parts, np.full(lines.length, whole)) >= CERTAIN_BITS + lines.choice:
                outside = without(rest, parts).tolist()
                return Finding(outside, f"numbers beside shares that add up to {whole}")
    return None


def _mean(lines: Lines, rest: Array) -> Finding | None:
    """Find a line that is the mean of all that follow it or precede it, up to its own rounding."""
    places = range(len(rest))[MIN_PARTS:][-words.NEAR_AN_END :]
    total = lines.added(rest, sums.FEW_CELLS)
    for place in 0, *places:
        cells = lines.cells(rest[place])[: len(total)]
        beyond = rest[place:] if place else rest[:1]
        mean = (total - lines.added(beyond, len(total))) / (len(rest) - len(beyond))
        step = min(sums.printed_unit(cells), 1) + 2 * sums.PRINTED_PRECISION * cells.max()
        if np.abs(mean - cells).max() <= step / 2:
            others = without(rest, beyond)[:: len(rest) // sums.FEW_LINES + 1]
            spreads = sums.dense(lines.values[others, : len(total)]).std(axis=0)
            if np.log2(np.maximum(2 * spreads / step, 1)).sum() >= CERTAIN_BITS:
                return Finding(beyond.tolist(), "the mean of the others, and any lines after it")
    return None


def _column_numbers(lines: Lines, rest: Array) -> Finding | None:
    """Statistical offices number the columns in a line below the header, above far larger rows."""
    counts_up = lines.length >= MIN_RISE_BY_ONE and (np.diff(lines.cells(rest[0])) == 1).all()
    is_tiny = counts_up and MIN_DWARFING * lines.sizes[rest[0]] < np.median(lines.sizes[rest])
    return Finding([int(rest[0])], "the numbers of its columns") if is_tiny else None


def _false_totals(
    lines: Lines, rest: Array, named: set[int], names: Sequence[str], are_bins: bool
) -> Finding | None:
    """Data may have "total" in its name too, so it must also be as large as a total would be."""
    for line in sorted(named):
        others = rest[rest != line]
        total = lines.cells(line)
        sides = [others]
        if not (are_bins and words.is_word(names[line])):
            is_grand = (words.NEARLY * total > lines.cells(lines.largest(others, 1)[0])).all()
            if is_grand and lines.sizes[others].sum() > lines.sizes[line]:
                return Finding([line], HIDDEN_SUMS)
            sides += [others[others < line][-MIN_PARTS:], others[others > line][:MIN_PARTS]]
        parts = (lines.added(side) for side in sides if len(side) >= MIN_PARTS)
        is_summary = not are_bins and words.SUMMARY.fullmatch(names[line])
        if is_summary or any((total >= words.NEARLY * each).all() for each in parts):
            return Finding(sorted(named), "a total or mean by name that is not the sum")
    return None


def _are_shares(lines: Lines, parts: Array | None = None) -> bool:
    parts = np.arange(lines.count) if parts is None else parts
    return any(lines.misfit(parts, np.full(lines.length, whole)) < math.inf for whole in WHOLES)


def columns_are_shares(values: Floats) -> bool:
    """Tell whether every column adds up to a whole, and the rows do not."""
    may_be = min(values.shape) > 1 and np.isclose(values[:, 0].sum(), WHOLES, SLACK).any()
    return bool(may_be and _are_shares(Lines(values)) and not _are_shares(Lines(values.T)))


def find_labels(values: Floats, names: Sequence[str] | None, add_up: bool) -> list[Finding]:
    """Find the rows that hold no counts. If they `add_up` to a total, only a name tells."""
    sample = values[:, :: values.shape[1] // SAMPLED_CELLS + 1]
    kinds: dict[int, str] = {}
    if sample.shape[1] >= MIN_CELLS and not add_up:
        fractions = np.count_nonzero(sample != np.floor(sample), axis=1)
        kinds |= dict.fromkeys(_stray_fractions(sample, fractions), "fractions among whole counts")
        kinds |= dict.fromkeys(_rising_codes(sample, fractions == 0), "rising codes")
    kinds |= words.labels(sample, names or ())
    return [
        Finding(sorted(line for line in kinds if kinds[line] == kind), kind)
        for kind in dict.fromkeys(kinds.values())
    ]


def _stray_fractions(sample: Floats, fractions: Array) -> list[int]:
    fractional = np.flatnonzero(fractions > np.count_nonzero(sample, axis=1) / 2)
    counts = int(np.count_nonzero((fractions == 0) & (sample.max(axis=1) > 1)))
    are_few = 0 < len(fractional) <= min(counts, MAX_FRACTIONAL)
    return fractional.tolist() if are_few and not _are_shares(Lines(sample)) else []


def _rising_codes(sample: Floats, is_whole: Array) -> list[int]:
    count, length = sample.shape
    rises = is_whole & (sample[:, 1:] > sample[:, :-1]).all(axis=1)
    if rises.mean() > MAX_RISING_SHARE:
        return []
    # Of all the orders that a line's cells could have, only one rises.
    bits = math.lgamma(length + 1) / math.log(2) - math.log2(count)
    is_long = sample[:, 0] >= words.MIN_CODE
    is_unlikely = bits >= np.where(is_long, sums.DOUBTFUL_BITS, CERTAIN_BITS)
    can_count_up = is_long | (length >= MIN_RISE_BY_ONE + math.log10(count))
    counts_up = can_count_up & (sample[:, -1] - sample[:, 0] == length - 1)
    return np.flatnonzero(rises & (is_unlikely | counts_up)).tolist()
