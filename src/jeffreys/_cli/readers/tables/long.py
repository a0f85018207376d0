"""Long tables, which have one line for each row and bin."""

from collections import defaultdict
from itertools import combinations, count, pairwise
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, canonical_csr, check_size, listing
from jeffreys._cli.readers.lists import as_list, as_ranges
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.cells import in_numeric_order
from jeffreys._cli.readers.tables.table import Table
from jeffreys._utils.types import Array

MAX_LONG_COLUMNS = 30  # A table with more columns is taken to be wide.
MIN_DISTINCT_PAIRS = 0.9  # A long table may repeat a few of its pairs of row and bin.
MIN_REPEATS = 2  # The name of a row comes once for each of its bins, so at least this often.
MIN_LINES = 4  # It takes two rows of two bins to show that names repeat.


def refuse_long(table: Table, transposes: bool) -> None:
    """Stop if the first lines look like those of a long table."""
    if not 2 <= len(table.columns) <= MAX_LONG_COLUMNS:
        return
    numbers = [j for j in table.columns if j not in table.text]
    columns = _long_columns(table, numbers) if numbers else table.columns[:2]
    if not columns:
        return
    reading = f"each line gives one bin of one row, with the bins in {table.titles(columns[1:2])}"
    advice = f"pass --long {','.join(as_list([j], table.header) for j in columns)}"
    if not numbers:
        raise ValueError(f"it has no numbers{table.remedy}. If {reading}, {advice}")
    message = f"it looks like a long table: {reading}. To read it so, {advice}"
    if len(numbers) > 1 or transposes:
        texts = [j for j in table.columns if j in table.text]
        ids = f"--id {as_ranges(texts)} " if texts else ""
        message += f". If each line is a whole row, pass {ids}--columns {as_ranges(numbers)}"
    raise ValueError(message)


def _long_columns(table: Table, numbers: list[int]) -> list[int] | None:
    """Return the likely columns of the rows, the bins and the counts."""
    names = {j: words.plain(table.name(j)) for j in table.columns}
    counts = [j for j in numbers if words.COUNT.fullmatch(names[j])]
    counts = [j for j in counts if not words.TOTAL.fullmatch(names[j])]
    bins = [j for j in table.columns if words.BIN.fullmatch(names[j])]
    value = (counts or numbers)[-1]
    keys = [j for j in table.columns if j != value]
    texts = [j for j in keys if j in table.text]
    if len(keys) > 2:  # Further numbers are bins, unless a name says which hold the counts.
        keys = [j for j in keys if j in texts or j in bins] if counts or len(numbers) == 1 else []
    if len(keys) < 2 or len(counts) > 1:
        return None

    cells = {j: table.cells(j) for j in keys}
    lines = len(table.head)

    def tell_lines_apart(pair: tuple[int, int]) -> bool:
        return len(set(zip(*map(cells.get, pair), strict=True))) >= MIN_DISTINCT_PAIRS * lines

    def rank(pair: tuple[int, int]) -> tuple[bool, int]:
        """Rows share their bins, so the right pair makes the smallest grid that holds the lines."""
        grid = len(set(cells[pair[0]])) * len(set(cells[pair[1]]))
        return (True, -grid) if tell_lines_apart(pair) else (False, grid)

    pair = max(combinations(keys, 2), key=rank)
    row, bin = pair[::-1] if pair[0] in bins and pair[1] not in bins else pair
    if (len(texts) > 1 and len(numbers) == 1) or (counts and bin in bins):
        return [row, bin, value]
    if lines < MIN_LINES or not tell_lines_apart(pair):
        return None
    repeat = [lines / len(set(cells[j])) >= MIN_REPEATS for j in (row, bin)]
    if row in texts or counts:
        is_long = repeat[0] and (repeat[1] or _is_grouped(cells[row]))
    else:  # Small counts repeat by chance, but the lines of a numbered row lie together.
        is_long = repeat[0] and len(set(cells[bin])) < lines and _is_grouped(cells[row])
    return [row, bin, value] if is_long else None


def _is_grouped(cells: list[str]) -> bool:
    return 1 + sum(a != b for a, b in pairwise(cells)) == len(set(cells))


def read_long(table: Table, guesses: bool) -> NamedRows:
    row, bin, *value = table.choices.long
    ids = list(dict.fromkeys([*table.choices.ids, row]))
    places: list[dict[Any, int]] = [defaultdict(count().__next__) for _ in range(2)]
    indices: list[list[np.ndarray]] = [[], []]
    data = []
    of_lines = []
    numeric = sorted(value + table.choices.weights)
    for values, names in table.read(numeric, [*ids, bin]):
        # Names that are joined may be alike where their parts are not.
        keys = names[0] if len(ids) == 1 else list(zip(*names[:-1], strict=True))
        for axis, cells in enumerate((keys, names[-1])):
            found = map(places[axis].__getitem__, cells)
            indices[axis].append(np.fromiter(found, np.int32, len(cells)))
        data.append(values[:, numeric.index(*value)] if value else np.ones(len(values)))
        of_lines += [values[:, numeric.index(column)] for column in table.choices.weights]
    for column, named in zip((row, bin), places, strict=True):
        if "" in named:
            raise ValueError(f"{table.titles([column])} has empty cells; each needs a name")
    shape = (len(places[0]), len(places[1]))
    check_size(shape, sum(map(len, data)))
    bins = in_numeric_order(list(places[1]))
    moved = np.argsort([places[1][name] for name in bins])
    rows, columns = map(np.concatenate, indices)
    if guesses and not table.header and len(ids) == 1:
        _refuse_size_line(table, rows, columns, places)
    matrix = scipy.sparse.coo_array((np.concatenate(data), (rows, moved[columns])), shape=shape)
    labels = list(places[0] if len(ids) == 1 else map(" ".join, places[0]))
    weights = _weights_of_rows(np.concatenate(of_lines), rows, labels) if of_lines else None
    return NamedRows(canonical_csr(matrix), labels, bins, open_ended=True, weights=weights)


def _weights_of_rows(of_lines: Array, rows: Array, names: list[str]) -> Array:
    weights = np.empty(len(names))
    weights[rows] = of_lines
    odd = weights[rows] != of_lines
    if odd.any():
        raise ValueError(f"--weights: the lines of {names[rows[odd.argmax()]]!r} differ in it")
    return weights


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
