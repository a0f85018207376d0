"""The signs that a row or a column of a table is not data. A *line* is either.

| Sign | Outcome |
|---|---|
| A line is the sum of a run of others, or of all of them | left out |
| What remains does not add up to the grand total | stop |
| Some bins add up to a total, or to 1 or 100, and others lie outside that sum | stop |
| A line near an end is the mean of the others | stop |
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
from jeffreys._cli.readers.tables.sums import Lines, Sum
from jeffreys._utils.types import Array, Floats

WHOLES = 1, 100  # Shares add up to one of these.
SLACK = 0.03  # A grand total that is stale, or has a small part that is not listed, is this close.
MIN_SUM_SIZE = 2  # A sum of ordinary lines is at least this many times the median line.
SAMPLED_CELLS = 100  # This many cells of a line show whether it has codes or fractions.
MIN_CELLS = 3  # Fewer cells show no pattern.
MAX_FRACTIONAL = 20  # More lines of fractions are estimated counts, and no stray measurements.
MAX_RISING_SHARE = 1 / 3  # Counts that grow over time do so in more of the bins than this.
MIN_RISE_BY_ONE = 4  # Counts go up by one this often in about one line of 500.
HIDDEN_SUMS = "a grand total that the rest exceed"  # Only the user knows which lines cause that.


class Finding(NamedTuple):
    lines: list[int]
    what: str
    is_certain: bool = False  # Such lines are left out, and any others stop the command.


def find_totals(values: Any, names: Sequence[str] | None, are_bins: bool) -> list[Finding]:
    """Judge the rows of a dense or CSR matrix, which are either bins or histograms."""
    lines = Lines(values)
    findings = _by_name(lines, names, are_bins) if names else []
    is_live = lines.sizes > 0
    for finding in findings:
        is_live[finding.lines] = False
    live = np.flatnonzero(is_live)
    if len(live) <= sums.MIN_PARTS or (are_bins and _add_up_to_a_whole(lines, live)):
        return findings

    named = words.named_totals(lines, live, names, are_bins)
    totals = sums.find_sums(lines, live, named)
    places = sorted(total.line for total in totals)
    rest = np.setdiff1d(live, places, assume_unique=True)
    headings = {line for line in named if not (are_bins and names and words.is_word(names[line]))}
    doubts = (
        _outside_the_totals(lines, live, rest, totals, are_bins)
        or _missed_total(lines, live, rest, headings)
        or _two_equal_halves(lines, rest)
        or (_outside_the_whole(lines, rest) if are_bins else [])
        or _means(lines, rest)
    )
    false = words.false_totals(lines, rest, named - {*places}, names or (), are_bins)
    if false and not doubts:
        doubts = [Finding(false, "a total by name that is not the sum of others")]
    if totals and sums.joint_bits(totals) < sums.CERTAIN_BITS:
        findings.append(Finding(places, "a sum of others, perhaps by chance"))
    elif totals:
        # One doubt keeps all the totals in, so that a set of them is never dropped in part.
        findings.append(Finding(places, "totals", is_certain=not doubts))
    return findings + doubts


def _by_name(lines: Lines, names: Sequence[str], are_bins: bool) -> list[Finding]:
    ranks, are_sums = words.parent_ranks(lines, names)
    what = "ranks above others" if are_sums else "ranks that hold more than those below them"
    findings = [
        Finding(words.counters(names), "an aligner's counters", is_certain=True),
        Finding(ranks, what, are_sums),
        Finding([] if are_bins else words.statistics(names), "the name of a statistic"),
    ]
    return [finding for finding in findings if finding.lines]


def _means(lines: Lines, rest: Array) -> list[Finding]:
    """Find a line that is the mean of all that follow it or precede it, up to its own rounding."""
    if len(rest) <= sums.MIN_PARTS:
        return []
    sizes = lines.sizes[rest]
    places = range(max(len(rest) - words.NEAR_AN_END, sums.MIN_PARTS), len(rest))
    for line, span in [(rest[0], slice(1, None)), *((rest[i], slice(i)) for i in places)]:
        parts = rest[span]
        cells = lines.cells(line)
        unit = min(Lines(cells[None]).unit, 1)
        step = unit + 2 * sums.PRINTED_PRECISION * cells.max()
        # Rounding mostly cancels in a size, which so rules out most lines at little cost.
        slack = unit / math.sqrt(lines.length) + sums.PRINTED_PRECISION * cells.max()
        if abs(lines.sizes[line] - sizes[span].mean()) > slack:
            continue
        if not lines.average_to(parts, cells, step / 2):
            continue
        spreads = sums.dense(lines.values[parts[:: len(parts) // sums.FEW_LINES + 1]]).std(axis=0)
        if np.log2(np.maximum(2 * spreads / step, 1)).sum() >= sums.CERTAIN_BITS:
            return [Finding([int(line)], "the mean of the others")]
    return []


def _outside_the_totals(
    lines: Lines, live: Array, rest: Array, totals: list[Sum], are_bins: bool
) -> list[Finding]:
    """Find the lines that none of the totals holds."""
    if not totals:
        return []
    parts = np.intersect1d(rest, np.concatenate([total.parts for total in totals]))
    outside = np.setdiff1d(rest, parts, assume_unique=True).tolist()
    if not outside:
        return []
    if are_bins:
        return [Finding(outside, "numbers outside those totals")]
    grand_total = lines.cells(lines.largest(live)[0])
    spans_the_table = len(totals) > 1 or len(parts) > len(outside)
    if spans_the_table and lines.add_up(parts, grand_total):
        return [Finding(outside, "more than the grand total holds")]
    # A histogram may belong to no group. But if any is large enough to be a sum, it may be one.
    sizes = lines.sizes[rest]
    are_small = sizes.max() < MIN_SUM_SIZE * np.median(sizes)
    if are_small and all(lines.is_certain(total.bits) for total in totals):
        return []
    return [Finding([], "others that those totals do not hold, and that may be sums too")]


def _missed_total(lines: Lines, live: Array, rest: Array, named: set[int]) -> list[Finding]:
    """Find a grand total that the remaining lines miss, or exceed because they hide other sums."""
    largest = int(lines.largest(live)[0])
    total = lines.cells(largest)
    others = rest[rest != largest]
    ratio = lines.sizes[others].sum() / lines.sizes[largest]
    # Each complete level of hidden sums counts everything once more.
    levels = round(ratio)
    is_multiple = 1 <= levels <= sums.MAX_LEVELS and lines.is_notable(
        lines.evidence(others, levels * total, SLACK)
    )
    if is_multiple and levels == 1 and largest in rest:
        return [Finding([largest], "a total that is close, but is not the sum of the others")]
    is_exceeded = is_multiple and levels > 1
    if not is_exceeded and largest in named and largest in rest and ratio * sums.NEARLY > 1:
        is_exceeded = (sums.NEARLY * total > lines.cells(lines.largest(others)[0])).all()
    return [Finding([largest], HIDDEN_SUMS)] if is_exceeded else []


def _two_equal_halves(lines: Lines, rest: Array) -> list[Finding]:
    """Find a few lines that equal all the others, as two sexes equal all the age groups."""
    half = lines.sizes[rest].sum() / 2
    most = min(sums.FEW_LINES, (len(rest) - 1) // 2)
    if most < sums.MIN_PARTS:
        return []
    for candidates in rest[:most], rest[::-1][:most], lines.largest(rest, most):
        misses = np.abs(np.cumsum(lines.sizes[candidates]) - half)
        few = candidates[: misses.argmin() + 1]
        if len(few) >= sums.MIN_PARTS and misses.min() <= lines.rounding(half, len(rest), half):
            others = np.setdiff1d(rest, few, assume_unique=True)
            if lines.is_certain(lines.evidence(few, lines.added(others))):
                return [Finding(sorted(few.tolist()), "a few that together equal all the rest")]
    return []


def _add_up_to_a_whole(lines: Lines, parts: Array) -> bool:
    return any(lines.add_up(parts, np.full(lines.length, float(whole))) for whole in WHOLES)


def _outside_the_whole(lines: Lines, rest: Array) -> list[Finding]:
    """Find the bins beside a run of shares."""
    if _add_up_to_a_whole(lines, rest):
        return []
    for whole in WHOLES:
        runs = lines.runs(rest, np.full(len(rest), float(whole)), np.arange(len(rest)))
        for _, parts in islice(runs, sums.MAX_FAILURES):
            if lines.is_certain(lines.evidence(parts, np.full(lines.length, float(whole)))):
                outside = np.setdiff1d(rest, parts).tolist()
                return [Finding(outside, f"numbers beside shares that add up to {whole}")]
    return []


def columns_are_shares(values: Floats) -> bool:
    """Tell whether every column adds up to a whole, and the rows do not."""
    n, d = values.shape
    if min(n, d) == 1 or not np.isclose(values[:, 0].sum(), WHOLES, sums.MAX_ROUNDING).any():
        return False
    rows_are_shares = _add_up_to_a_whole(Lines(values.T), np.arange(d))
    return _add_up_to_a_whole(Lines(values), np.arange(n)) and not rows_are_shares


def find_labels(values: Floats, names: Sequence[str] | None, add_up: bool) -> list[Finding]:
    """Find the rows that hold no counts. If they `add_up` to a total, only a name tells."""
    sample = values[:, :: values.shape[1] // SAMPLED_CELLS + 1]
    kinds: dict[int, str] = {}
    if sample.shape[1] >= MIN_CELLS and not add_up:
        fractions = np.count_nonzero(sample != np.floor(sample), axis=1)
        kinds |= dict.fromkeys(_stray_fractions(sample, fractions), "fractions among whole counts")
        kinds |= dict.fromkeys(_rising_codes(sample, fractions == 0), "rising codes")
    if names:
        kinds |= words.labels(sample, names)
    return [
        Finding(sorted(line for line in kinds if kinds[line] == kind), kind)
        for kind in dict.fromkeys(kinds.values())
    ]


def _stray_fractions(sample: Floats, fractions: Array) -> list[int]:
    fractional = np.flatnonzero(fractions > np.count_nonzero(sample, axis=1) / 2)
    counts = int(np.count_nonzero((fractions == 0) & (sample.max(axis=1) > 1)))
    if not 0 < len(fractional) <= min(counts, MAX_FRACTIONAL):
        return []
    return [] if _add_up_to_a_whole(Lines(sample), np.arange(len(sample))) else fractional.tolist()


def _rising_codes(sample: Floats, is_whole: Array) -> list[int]:
    count, length = sample.shape
    rises = is_whole & (sample[:, 1:] > sample[:, :-1]).all(axis=1)
    if rises.mean() > MAX_RISING_SHARE:
        return []
    # Of all the orders that a line's cells could have, only one rises.
    bits = math.lgamma(length + 1) / math.log(2) - math.log2(count)
    is_long = sample[:, 0] >= words.MIN_CODE
    is_unlikely = bits >= np.where(is_long, sums.DOUBTFUL_BITS, sums.CERTAIN_BITS)
    can_count_up = is_long | (length >= MIN_RISE_BY_ONE + math.log10(count))
    counts_up = can_count_up & (sample[:, -1] - sample[:, 0] == length - 1)
    return np.flatnonzero(rises & (is_unlikely | counts_up)).tolist()
