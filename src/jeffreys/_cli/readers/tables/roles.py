"""From a table to its histograms: the rows and columns that the flags and the signs leave."""

import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jeffreys._cli.histograms import ORIENTATIONS, NamedRows, listing
from jeffreys._cli.readers.lists import as_list, as_ranges, places_of, titles
from jeffreys._cli.readers.tables import layout, long, signs, words
from jeffreys._cli.readers.tables.cells import any_number
from jeffreys._cli.readers.tables.signs import Finding, lines_of
from jeffreys._cli.readers.tables.table import Table

Findings = list[Finding]
Describe = Callable[[list[int]], str]  # It names some lines in a message.
Note = Callable[[str], None]

# The first names in these programs' tables, and the place of the one above the row names.
PROGRAMS = {
    "mothur": (["label", "group", "numotus"], 1),
    "featureCounts": (["geneid", "chr", "start", "end", "strand", "length"], 0),
}


def read_histograms(table: Table) -> NamedRows:
    found = _read_long(table) if table.choices.long else _read_wide(table)
    found.from_table = True
    table.source.form[:0] = f"header: {listing(found.bins)}", f"row names: {listing(found.rows)}"
    return found


def _read_long(table: Table) -> NamedRows:
    found = _data_rows(long.read_long(table), table, [])
    bins = found.bins or ()
    found = found.without_bins([name in table.arguments.ignore_bin for name in bins])
    if not found.bins:
        raise ValueError("--ignore-bin leaves none of its bins")
    if table.source.is_one_of_several and not table.arguments.transpose:
        return found  # The bins of several files are judged together.
    unknown = [name for name in table.arguments.ignore_bin if name not in bins]
    if unknown and not table.source.is_one_of_several:
        raise ValueError(f"--ignore-bin: it has no bin {listing(unknown)}")
    return without_total_bins(found, table.arguments, table.source.note)


def _read_wide(table: Table) -> NamedRows:
    arguments = table.arguments
    chosen = table.choices.counts
    _apply_known_format(table)
    if not (table.choices.ids or chosen):
        long.refuse_long(table)
    ids = table.choices.ids or layout.find_row_names(table)
    rest = sorted(set(table.columns).difference(ids, chosen))
    if chosen and rest:
        table.source.note(f"left out the columns that were not chosen: {as_ranges(rest)}")
    counts = chosen or [j for j in rest if j not in table.text]
    if not counts:
        raise ValueError("it has names but no numbers")
    found = table.gather(counts, ids)

    name = arguments.named_weights if arguments.transpose else None
    row_of_weights = list(places_of(name, found.rows or (), len(found.values))) if name else []
    if name and (len(row_of_weights) != 1 or len(found.values) == 1):
        raise ValueError(f"--weights: here it names a row, and {name!r} is not one among others")
    weights = found.values[row_of_weights]
    # The rows come first, since rows of totals would hide the signs in the columns.
    found = _data_rows(found, table, row_of_weights)
    if not chosen:
        found = _data_columns(found, table, ids, [j for j in rest if j in table.text])
    if name:
        found.weights = weights[0, np.searchsorted(counts, found.columns)]

    if arguments.transpose is None and not (chosen and arguments.ignore_row):
        if words.are_features(table.name(ids[0]) if ids else "", found):
            raise ValueError(f"its rows seem to be taxa or genes. {ORIENTATIONS}")
        if arguments.input != "logits" and signs.columns_are_shares(found.values):
            raise ValueError(f"its columns add up to 1 or 100, and its rows do not. {ORIENTATIONS}")
    return found


def _apply_known_format(table: Table) -> None:
    """Take the row names from a known program's column, and leave out the others that it adds."""
    for program, (names, row_names) in PROGRAMS.items():
        if [table.name(j).lower() for j in range(len(names))] == names:
            if program == "featureCounts" and table.arguments.transpose is None:
                raise ValueError(f"its rows are genes. {ORIENTATIONS}")
            table.source.form.append(f"the first {len(names)} columns of {program} are no bins")
            if not table.choices.ids and row_names in table.columns:
                table.choices.ids.append(row_names)
            table.columns = [j for j in table.columns if j >= len(names)]
        elif table.source.format == program.lower():
            raise ValueError(f"the header of a {program} table starts with {', '.join(names)}")


def _data_rows(found: NamedRows, table: Table, row_of_weights: list[int]) -> NamedRows:
    """Leave out the ignored rows and the totals, or stop if any other row may be no data."""
    are_bins = bool(table.arguments.transpose)
    ignored = table.arguments.ignored_rows.places(found, table.source.note) + row_of_weights
    if table.arguments.ignored_rows.are_all:
        return found.without_rows(ignored)
    if not table.choices.long:  # An ignored row may hold anything.
        found.values[ignored] = np.nan_to_num(found.values[ignored], posinf=0).clip(0)
    rows = range(found.values.shape[0])
    # A total may include the ignored rows, so it is first sought with them.
    findings = _in_file(_totals(table, found.values, found.rows, are_bins), rows, ignored)
    if ignored and not _has_certain_sums(findings):
        findings = _totals(table, found.values, found.rows, are_bins, ignored)
    if are_bins and _are_certain(findings) and not table.choices.long:
        findings += signs.find_labels(found.values, found.rows, bool(findings))
    findings = _in_file(findings, rows, ignored)
    flags = f"--ignore-row {as_list(lines_of(findings), found.rows)}", _keeping_flag(found.rows)
    _settle(findings, partial(titles, "row", found.rows), *flags, table.source.note)
    return found.without_rows(ignored + lines_of(findings))


def _data_columns(found: NamedRows, table: Table, ids: list[int], texts: list[int]) -> NamedRows:
    """Leave out the columns of totals, or stop if any other column may hold no counts."""
    columns = list(found.columns)
    totals = _column_totals(found, table)
    labels = signs.find_labels(found.values.T, found.bins, bool(totals) and _are_certain(totals))
    padded = [i for i in words.likely_labels(len(columns)) if table.has_zeros_first(columns[i])]
    if 0 < len(padded) <= len(columns) / 2:  # If most have them, that is how counts are printed.
        labels.append(Finding(padded, "codes with leading zeros"))
    confirmed = table.columns[:1] if table.arguments.row_names is False else []
    labels = _in_file(labels, columns, confirmed)
    if lines_of(totals + labels) == columns and not _are_certain(totals):
        labels = []  # Shares beside counts are odd to each other, and one reading must remain.
    if texts:
        labels.append(Finding(texts, "text"))
    if not (totals or labels):
        return found

    leave_out = f"--columns {as_ranges(set(columns).difference(lines_of(totals + labels)))}"
    keep = f"--columns {as_ranges(columns)}"
    if labels and _are_certain(totals):
        leave_out = f"--ignore-column {as_list(lines_of(labels), table.header)}"
        leave_out += f". To name the rows by that, pass --id {as_ranges(ids + lines_of(labels))}"
        keep = f"--columns {as_ranges(set(columns).difference(lines_of(totals)))}"
    _settle(totals + labels, table.titles, leave_out, keep, table.source.note)
    return found.without_bins(np.searchsorted(columns, lines_of(totals)))


def _column_totals(found: NamedRows, table: Table) -> Findings:
    are_bins = not table.arguments.transpose
    ignored = [j for j in table.choices.ignored - table.text if any(table.cells(j))]
    if ignored:  # A total may include these. They are never parsed, so the first lines must tell.
        columns = sorted([*found.columns, *ignored])
        head = np.array([[any_number(c) or 0.0 for c in table.cells(j)] for j in columns]).clip(0)
        findings = _totals(table, head, list(map(table.name, columns)), are_bins)
        findings = _in_file(findings, columns, ignored)
        if _has_certain_sums(findings):
            return findings
    return _in_file(_totals(table, found.values.T, found.bins, are_bins), found.columns, [])


def _totals(table: Table, values: Any, names: Any, are_bins: bool, skipped: Any = ()) -> Findings:
    if table.arguments.input == "logits" or (are_bins and table.source.is_one_of_several):
        return []  # Logits have no totals, and the bins of several files are judged together.
    return signs.find_totals(values, names, are_bins, skipped)


def without_total_bins(found: NamedRows, arguments: Namespace, note: Note) -> NamedRows:
    """Judge the bins of a long table, or of a stack of tables."""
    are_rows = arguments.transpose and not found.open_ended  # They are rows in the files.
    flag = "--ignore-row" if are_rows else "--ignore-bin"
    keep = _keeping_flag(found.bins if are_rows else found.rows)
    is_settled = arguments.ignored_rows.are_all
    if not (are_rows or arguments.long):
        flag = "--ignore-column"
        keep = f"--columns {as_ranges(found.columns)}"
        is_settled = arguments.columns
    if is_settled or arguments.input == "logits":
        return found
    findings = signs.find_totals(found.transposed().values, found.bins, are_bins=True)
    names = found.bins or [str(j + 1) for j in found.columns or range(found.values.shape[1])]
    leave_out = " ".join(f"{flag}={shlex.quote(names[j])}" for j in lines_of(findings))
    _settle(findings, partial(titles, "bin", found.bins), leave_out, keep, note)
    return found.without_bins(lines_of(findings))


def _in_file(findings: Findings, numbers: Sequence[int], settled: list[int]) -> Findings:
    """Give the lines their `numbers` in the file, and forget those that flags have `settled`."""
    moved = []
    for finding in findings:
        lines = sorted({numbers[line] for line in finding.lines}.difference(settled))
        if lines or not finding.lines:
            moved.append(finding._replace(lines=lines))
    return moved


def _keeping_flag(rows: Sequence[str] | None) -> str:
    return "--ignore-row=" if "none" in (rows or ()) else "--ignore-row none"


def _are_certain(findings: Findings) -> bool:
    return all(finding.is_certain for finding in findings)


def _has_certain_sums(findings: Findings) -> bool:
    return _are_certain(findings) and any(finding.what == signs.TOTALS for finding in findings)


def _settle(findings: Findings, describe: Describe, leave_out: str, keep: str, note: Note) -> None:
    """Note the lines that are certain to be no data, or stop with the flags of each reading."""
    if _are_certain(findings):
        for finding in findings:
            note(f"left out {describe(finding.lines)}, as {finding.what} ({keep} keeps all)")
        return
    faults = [f"{f.what}: {describe(f.lines)}" if f.lines else f.what for f in findings]
    advice = f"If all the rest is data, pass {leave_out}"
    if any(finding.what == signs.HIDDEN_SUMS for finding in findings):
        flag = leave_out.split()[0].partition("=")[0]
        advice = f"Other sums are hidden in it, so sort them out yourself with {flag}"
    raise ValueError(f"it has {'; and '.join(faults)}. {advice}. To count all numbers, pass {keep}")
