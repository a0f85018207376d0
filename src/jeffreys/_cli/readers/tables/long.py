"""Long tables, which have one line for each row and bin."""

from collections import defaultdict
from itertools import combinations, count, groupby
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, check_size, listing
from jeffreys._cli.readers.lists import as_list, as_ranges
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.cells import in_numeric_order
from jeffreys._cli.readers.tables.table import Table
from jeffreys._utils.containers import canonical_csr
from jeffreys._utils.types import Array

MAX_LONG_COLUMNS = 30  # A table with more columns is taken to be wide.
MIN_DISTINCT_PAIRS = 0.9  # A long table may repeat a few of its pairs of row and bin.
MIN_REPEATS = 2  # The name of a row comes once for each of its bins, so at least this often.
MIN_LINES = 4  # It takes two rows of two bins to show that names repeat.


def refuse_long(table: Table) -> None:
    """Stop if the first lines look like those of a long table."""
    if len(table.columns) > MAX_LONG_COLUMNS:
        return
    numbers = [j for j in table.columns if j not in table.text]
    columns, ids = _long_columns(table, numbers) if numbers else (table.columns[:2], [])
    if len(columns) < 2:
        return
    flags = f"--long {','.join(as_list([j], table.header) for j in columns)}"
    flags += f" --id {as_list(ids, table.header)}" if ids else ""
    message = "it looks like a long table" if numbers else "it has no numbers"
    message += f". If each line gives a bin, from {table.titles(columns[1:2])}, pass {flags}"
    if len(numbers) > 1 or (numbers and table.arguments.transpose):
        texts = [j for j in table.columns if j in table.text]
        flags = f"--id {as_ranges(texts)} " if texts else ""
        message += f". If each line is a whole row, pass {flags}--columns {as_ranges(numbers)}"
    raise ValueError(message)


def _long_columns(table: Table, numbers: list[int]) -> tuple[list[int], list[int]]:
    """Return the likely columns for --long, if any, and those for --id, such as a year."""
    names = {j: words.plain(table.name(j)) for j in table.columns}
    counts = [j for j in numbers if words.COUNT.fullmatch(names[j])]
    counts = [j for j in counts if not words.TOTAL.fullmatch(names[j])]
    bins = [j for j in table.columns if words.BIN.fullmatch(names[j])]
    value = (counts or numbers)[-1]
    others = [j for j in table.columns if j != value]
    ids = [j for j in others if words.are_years(table.cells(j))]
    texts = [j for j in others if j in table.text]
    # A key may name a row or a bin. Other numbers are bins, unless a name says which are counts.
    keys = others if len(others) == 2 else [j for j in others if j in texts + ids + bins]
    if len(keys) < 2 or len(counts) > 1 or (keys != others and not counts):
        return [], []

    # Rows share their bins, so the right pair makes the smallest grid that tells the lines apart.
    cells = {j: table.cells(j) for j in keys}
    grids = {}
    for a, b in combinations(keys, 2):
        if len(set(zip(cells[a], cells[b], strict=True))) >= MIN_DISTINCT_PAIRS * len(table.head):
            grids[a, b] = len(set(cells[a])) * len(set(cells[b]))
    row, bin = min(grids, key=grids.__getitem__) if grids else keys[:2]
    if not grids and len(keys) > 2:  # Then all the keys but that of the bins name the rows.
        bin = (bins or texts[1:] or keys)[-1]
        row, *ids = (j for j in keys if j != bin)
    elif row in bins and bin not in bins:
        row, bin = bin, row

    is_long = (len(texts) > 1 and keys == others) or (counts and bin in bins)
    if not is_long and (grids or len(keys) > 2):
        is_long = _names_repeat(cells[row], cells[bin], may_be_counts=not (row in texts or counts))
    return ([row, bin, value], [j for j in ids if j not in (row, bin)]) if is_long else ([], [])


def _names_repeat(rows: list[str], bins: list[str], may_be_counts: bool) -> bool:
    if len(rows) < max(MIN_LINES, MIN_REPEATS * len(set(rows))):
        return False
    is_grouped = len(list(groupby(rows))) == len(set(rows))
    if may_be_counts:  # Small counts repeat by chance, but the lines of a row lie together.
        return is_grouped and len(set(bins)) < len(bins)
    return is_grouped or len(bins) >= MIN_REPEATS * len(set(bins))


def read_long(table: Table) -> NamedRows:
    row, bin, *value = table.choices.long
    ids = list(dict.fromkeys([*table.choices.ids, row]))
    numeric = sorted(value + table.choices.weights)
    # Each new name takes the next number.
    rows: dict[Any, int] = defaultdict(count().__next__)
    bins: dict[str, int] = defaultdict(count().__next__)
    blocks = []
    for values, (*parts, names) in table.read(numeric, [*ids, bin]):
        # Names that are joined may be alike where their parts are not.
        keys: Any = parts[0] if len(ids) == 1 else zip(*parts, strict=True)
        i = np.fromiter(map(rows.__getitem__, keys), np.int32)
        blocks.append((i, np.fromiter(map(bins.__getitem__, names), np.int32), values))
    i, j, values = map(np.concatenate, zip(*blocks, strict=True))
    if not rows:
        raise ValueError("it has no lines of data")
    if "" in rows or "" in bins:
        raise ValueError(f"{table.titles([bin if '' in bins else row])} has empty cells")
    check_size((len(rows), len(bins)), len(values))
    if not (table.arguments.ignore_row or table.header or len(ids) > 1):
        _refuse_size_line(table, i, j, [rows, bins])

    ordered = in_numeric_order(list(bins))
    moved = np.argsort([bins[name] for name in ordered])
    counts = values[:, numeric.index(*value)] if value else np.ones(len(values))
    matrix = scipy.sparse.coo_array((counts, (i, moved[j])))
    labels = list(rows if len(ids) == 1 else map(" ".join, rows))
    found = NamedRows(canonical_csr(matrix, "it"), labels, ordered, open_ended=True)
    unused = sorted(set(table.columns).difference(ids, table.choices.long))
    if unused:
        table.source.note(f"left out {table.titles(unused)}; lines that differ only there add up")
    if table.choices.weights:
        of_lines = values[:, numeric.index(*table.choices.weights)]
        found.weights = np.empty(len(rows))
        found.weights[i] = of_lines
        odd = i[found.weights[i] != of_lines]
        if len(odd):
            raise ValueError(f"--weights: the lines of {labels[odd[0]]!r} differ in it")
    return found


def _refuse_size_line(table: Table, rows: Array, bins: Array, places: list[dict[Any, int]]) -> None:
    """Numbered triples often start with the numbers of rows, of bins and of entries."""
    first = table.head[0]
    if len(rows) < MIN_LINES or not all(name.isdecimal() for named in places for name in named):
        return
    if any(int(next(iter(named))) < max(map(int, named)) for named in places):
        return
    # Lines in falling order start with the largest numbers too, but go on in the same row or bin.
    goes_on = rows[1] == rows[0] or bins[1] == bins[0]
    if not goes_on or first.cell(table.choices.long[-1]) == str(len(rows) - 1):
        raise ValueError(
            f"line {first.number} ({listing(first.cells)}) looks like the table's size. To leave "
            f"it out, pass --skip-lines {first.number}. To count it, pass --ignore-row none"
        )
