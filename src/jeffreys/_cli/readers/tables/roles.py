"""From a table to its histograms: the rows and columns that the flags and the signs leave."""

import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence

import numpy as np

from jeffreys._cli.histograms import ORIENTATIONS, NamedRows, indexable, listing
from jeffreys._cli.readers.lists import as_list, as_ranges, places_of
from jeffreys._cli.readers.sources import Source
from jeffreys._cli.readers.tables import signs, words
from jeffreys._cli.readers.tables.cells import any_number, bad_cell, is_text, what_text_is
from jeffreys._cli.readers.tables.long import read_long, refuse_long
from jeffreys._cli.readers.tables.row_names import find_row_names
from jeffreys._cli.readers.tables.signs import Finding
from jeffreys._cli.readers.tables.table import Table
from jeffreys._utils.tables import counted

Describe = Callable[[list[int]], str]  # It names some lines in a message.

# The first names in these programs' tables, and the place of the one above the row names.
PROGRAMS = {
    "mothur": (["label", "group", "numotus"], 1),
    "featureCounts": (["geneid", "chr", "start", "end", "strand", "length"], 0),
}


def read_histograms(table: Table, source: Source) -> NamedRows:
    """The first of the notes gives the form of the table."""
    found = _read_long(table, source) if table.choices.long else _read_wide(table, source)
    found.from_table = True
    kind = "bins" if table.choices.long else "header"
    bins = listing(found.bins or ()) or "none"
    source.notes.insert(0, f"{kind}: {bins}; row names: {listing(found.rows or ()) or 'none'}")
    return found


def _read_long(table: Table, source: Source) -> NamedRows:
    arguments = source.arguments
    found = _without_ignored_rows(read_long(table, not arguments.ignore_row), [], source)
    found = _without_rows(found, _row_totals(found, arguments), source.notes)
    bins = found.bins or ()
    unknown = [name for name in arguments.ignore_bin if name not in bins]
    if unknown and not source.is_one_of_several:
        raise ValueError(f"--ignore-bin: it has no bin {listing(unknown)}")
    if arguments.ignore_bin:
        found = found.without_bins(np.isin(bins, arguments.ignore_bin))
    if arguments.ignored_rows.are_all or (source.is_one_of_several and not arguments.transpose):
        return found
    return _without_total_bins(found, "--ignore-bin", _keeping_flag(found.rows), source.notes)


def _read_wide(table: Table, source: Source) -> NamedRows:
    arguments = source.arguments
    chosen = table.choices.counts
    ids, added = _known_program(table, source)
    if not (ids or chosen):
        refuse_long(table, bool(arguments.transpose))
    ids = ids or find_row_names(table, source)
    taken = {*ids, *added, *chosen}
    rest = [j for j in table.columns if j not in taken]
    if chosen and rest:
        source.notes.append(f"left out the columns that were not chosen: {as_ranges(rest)}")
    counts = chosen or [j for j in rest if j not in table.text]
    if not counts:
        raise ValueError(f"it has names but no numbers{table.remedy}")

    found = _gather(table, counts, ids)
    row_of_weights = _row_of_weights(found, arguments)
    weights = found.values[row_of_weights]
    found = _without_ignored_rows(found, row_of_weights, source)

    # Rows of totals would hide the signs in the columns, and odd columns those in the rows.
    findings = _row_totals(found, arguments)
    if _are_certain(findings):
        found = _without_rows(found, findings, source.notes)
        findings = []
    if not chosen:
        found = _without_odd_columns(found, table, ids, sorted({*rest} & table.text), source)
    if found.columns != counts:
        findings = _row_totals(found, arguments)
    if arguments.transpose and not arguments.ignored_rows.are_all and _are_certain(findings):
        findings += signs.find_labels(found.values, found.rows, bool(findings))
    found = _without_rows(found, findings, source.notes)

    if row_of_weights:
        found.weights = weights[0, np.searchsorted(counts, found.columns or [])]
    if arguments.transpose is None and not (chosen and arguments.ignore_row):
        if words.are_features(table.name(ids[0]) if ids else "", found.rows, found.bins):
            raise ValueError(f"its rows seem to be taxa or genes. {ORIENTATIONS}")
        if arguments.input != "logits" and signs.columns_are_shares(found.values):
            raise ValueError(f"its columns add up to 1 or 100, and its rows do not. {ORIENTATIONS}")
    return found


def _known_program(table: Table, source: Source) -> tuple[list[int], range]:
    """Return the columns of row names, and those that a program is known to add."""
    ids = table.choices.ids
    for program, (names, row_names) in PROGRAMS.items():
        if [name.lower() for name in (table.header or [])[: len(names)]] == names:
            if not ids and row_names in table.columns:
                ids = [row_names]
            added = [table.name(j) for j in range(len(names)) if j not in ids]
            if not table.choices.counts:
                source.notes.append(f"left out what {program} adds: {', '.join(added)}")
            if program == "featureCounts" and source.arguments.transpose is None:
                raise ValueError(f"its rows are genes. {ORIENTATIONS}")
            return ids, range(len(names))
        if source.format == program.lower():
            raise ValueError(f"the header of a {program} table starts with {', '.join(names)}")
    return ids, range(0)


def _gather(table: Table, counts: list[int], ids: list[int]) -> NamedRows:
    columns = sorted(counts + table.choices.weights)
    values, names = table.gather(columns, ids)
    if not len(values):
        raise ValueError("it has no numbers below its header")
    bins = table.header and [table.header[j] for j in columns]
    found = NamedRows(values, names if any(names) else table.index, bins, columns=columns)
    for column in table.choices.weights:
        found.weights = values[:, columns.index(column)].copy()
        found = found.without_bins(np.equal(columns, column))
    return found


def _row_of_weights(found: NamedRows, arguments: Namespace) -> list[int]:
    name = arguments.named_weights
    if not (arguments.transpose and name):
        return []
    places = list(places_of(name, found.rows or (), len(found.values)))
    if len(places) != 1 or len(found.values) == 1:
        count = len(places) or "no"
        raise ValueError(f"--weights: here it names a row, and {count} rows are {name!r}")
    return places


def _row_totals(found: NamedRows, arguments: Namespace) -> list[Finding]:
    are_bins = bool(arguments.transpose)
    if arguments.input == "logits":  # They have no totals.
        return []
    if arguments.ignored_rows.are_all or (are_bins and len(arguments.files) > 1):
        return []
    return signs.find_totals(found.values, found.rows, are_bins)


def _without_ignored_rows(found: NamedRows, more: list[int], source: Source) -> NamedRows:
    """Totals are sought beforehand too, because they may include the rows that are to go."""
    gone = source.arguments.ignored_rows.mask(found, source.notes)
    gone[more] = True
    if not gone.any():
        return found
    if not found.open_ended:  # An ignored row may hold anything.
        found.values[gone] = np.nan_to_num(found.values[gone], posinf=0).clip(0)
    totals = _row_totals(found, source.arguments)
    found = found.without_rows(gone)
    if not _are_certain(totals):
        return found
    places = np.cumsum(~gone) - 1
    moved = [f._replace(lines=[int(places[i]) for i in f.lines if not gone[i]]) for f in totals]
    return _without_rows(found, [finding for finding in moved if finding.lines], source.notes)


def _keeping_flag(rows: Sequence[str] | None) -> str:
    return "--ignore-row=" if "none" in (rows or ()) else "--ignore-row none"


def _without_rows(found: NamedRows, findings: list[Finding], notes: list[str]) -> NamedRows:
    """Leave out the rows that the signs have found, or stop."""
    if not findings:
        return found

    def numbers(lines: list[int]) -> list[int]:
        return lines if found.row_places is None else found.row_places[lines].tolist()

    def describe(lines: list[int]) -> str:
        rows = found.rows
        names = listing([rows[i] for i in lines]) if rows else as_ranges(numbers(lines))
        return f"{counted(len(lines), 'row')} ({names})"

    lines = _lines_of(findings)
    flag = f"--ignore-row {as_list(lines, found.rows, numbers(lines))}"
    return found.without_rows(_settled(findings, describe, flag, _keeping_flag(found.rows), notes))


def _without_odd_columns(
    found: NamedRows, table: Table, ids: list[int], texts: list[int], source: Source
) -> NamedRows:
    """Leave out the columns of totals, or stop if any column may hold no counts."""
    columns = list(found.columns or ())
    are_bins = not source.arguments.transpose
    totals = []
    if not (are_bins and source.is_one_of_several) and source.arguments.input != "logits":
        totals = _totals_with_ignored_columns(table, columns, are_bins)
        totals = totals or signs.find_totals(found.values.T, found.bins, are_bins)
    labels = signs.find_labels(found.values.T, found.bins, bool(totals) and _are_certain(totals))
    padded = [i for i in words.likely_labels(len(columns)) if table.has_zeros_first(columns[i])]
    if 0 < len(padded) <= len(columns) / 2:  # If most have them, that is how counts are printed.
        labels.append(Finding(padded, "codes with leading zeros"))
    if source.arguments.row_names is False and columns[0] == table.columns[0]:
        labels = [finding for finding in labels if finding.lines != [0]]
    if not (totals or labels or texts):
        return found

    def describe(lines: list[int]) -> str:
        return table.titles([columns[i] for i in lines])

    keep = f"--columns {as_ranges(columns)}"
    if _are_certain(totals) and not (labels or texts):
        return found.without_bins(_settled(totals, describe, "", keep, source.notes))

    if len(_lines_of(totals + labels)) == len(columns) and not _are_certain(totals):
        labels = []  # Shares beside counts are odd to each other, and one reading must remain.
    readings = []
    odd = sorted({*texts, *(columns[i] for i in _lines_of(labels))})
    parts = {*columns} - {*odd} - {columns[i] for i in _lines_of(totals)}
    leave_out = f"--columns {as_ranges(parts)}"
    if _are_certain(totals):
        leave_out = f"--ignore-column {as_list(odd, table.header)}"
        readings.append(f"To name the rows by that, pass --id {as_ranges(ids + odd)}")
        keep = f"--columns {as_ranges({*parts, *odd} - {*texts})}"
        totals = []
    if totals or labels:
        readings.append(f"To count those numbers, pass {keep}")
    findings = [Finding([], f"text: {table.titles(texts)}")] if texts else []
    message = _question(findings + totals + labels, describe, leave_out, *readings)
    for line in table.head if texts else ():
        if is_text(line.cell(texts[0])):
            raise bad_cell(line, texts[0], f"{what_text_is(line.cell(texts[0]))}; {message}")
    raise ValueError(message)


def _totals_with_ignored_columns(table: Table, counts: list[int], are_bins: bool) -> list[Finding]:
    """A total may include ignored columns. Those are never parsed, so the first lines tell."""
    ignored = {j for j in table.choices.ignored - table.text if any(table.cells(j))}
    if not ignored:
        return []
    columns = sorted({*counts, *ignored})
    head = np.array([[any_number(cell) or 0.0 for cell in table.cells(j)] for j in columns])
    names = table.header and list(map(table.name, columns))
    findings = signs.find_totals(head.clip(0), names, are_bins)
    totals = {columns[i] for i in _lines_of(findings)} - ignored
    if not (totals and _are_certain(findings)):
        return []
    return [Finding(sorted(map(counts.index, totals)), findings[0].what, is_certain=True)]


def _without_total_bins(found: NamedRows, flag: str, keep: str, notes: list[str]) -> NamedRows:
    """Judge the bins of a long table, or of a stack of tables. `flag` leaves one out."""
    findings = signs.find_totals(indexable(found.values.T), found.bins, are_bins=True)
    places = found.columns or range(found.values.shape[1])

    def names(lines: list[int]) -> list[str]:
        return [found.bins[j] if found.bins else str(places[j] + 1) for j in lines]

    def describe(lines: list[int]) -> str:
        return f"{counted(len(lines), 'bin')} ({listing(names(lines))})"

    flags = " ".join(f"{flag}={shlex.quote(name)}" for name in names(_lines_of(findings)))
    return found.without_bins(_settled(findings, describe, flags, keep, notes))


def without_totals_of_stack(found: NamedRows, arguments: Namespace, notes: list[str]) -> NamedRows:
    """A bin is a total only if it is one in every table, and one sample alone proves little."""
    if arguments.input == "logits":
        return found
    if arguments.transpose or arguments.long:
        if arguments.ignored_rows.are_all:
            return found
        flag = "--ignore-row" if arguments.transpose else "--ignore-bin"
        keep = _keeping_flag(found.bins if arguments.transpose else found.rows)
        return _without_total_bins(found, flag, keep, notes)
    if arguments.columns:
        return found
    keep = f"--columns {as_ranges(found.columns or ())}"
    return _without_total_bins(found, "--ignore-column", keep, notes)


def _are_certain(findings: list[Finding]) -> bool:
    return all(finding.is_certain for finding in findings)


def _lines_of(findings: list[Finding]) -> list[int]:
    return sorted({line for finding in findings for line in finding.lines})


def _settled(
    findings: list[Finding], describe: Describe, leave_out: str, keep: str, notes: list[str]
) -> list[int]:
    """Return the lines to leave out, with notes, or stop with the flags of the two readings."""
    if not _are_certain(findings):
        raise ValueError(_question(findings, describe, leave_out, f"To count all, pass {keep}"))
    notes += (f"left out {describe(f.lines)}, as {f.what} ({keep} keeps all)" for f in findings)
    return _lines_of(findings)


def _question(findings: list[Finding], describe: Describe, leave_out: str, *others: str) -> str:
    """Say what is in doubt, and give the flags that leave it out and those of `others` readings."""
    faults = [f"{f.what}: {describe(f.lines)}" if f.lines else f.what for f in findings]
    if any(finding.what == signs.HIDDEN_SUMS for finding in findings):
        flag = leave_out.split()[0].partition("=")[0]
        advice = f"Other sums are hidden in it, so sort them out yourself with {flag}"
    else:
        advice = f"If all the rest is data, pass {leave_out}"
    return ". ".join([f"it has {'; and '.join(faults)}", advice, *others])
