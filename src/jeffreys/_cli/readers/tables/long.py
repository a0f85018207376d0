"""Long tables, which have one line for each row and bin."""

from collections import defaultdict
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, canonical_csr, check_size, listing
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.cells import in_numeric_order
from jeffreys._cli.readers.tables.table import Table
from jeffreys._utils.types import Array


class LongGuess(NamedTuple):
    columns: list[int]  # as --long takes them
    by_name: bool
    by_value: bool


def guess_long(table: Table) -> LongGuess | None:
    """Tell from the first lines whether a table may be long."""
    if not 2 <= len(table.columns) <= 30:
        return None
    names = {j: words.plain(table.name(j)) for j in table.columns}
    numbers = [j for j in table.columns if j not in table.text]
    if not numbers:
        return LongGuess(table.columns[:2], True, True)
    counted = [j for j in numbers if words.COUNT.fullmatch(names[j])]
    counted = [j for j in counted if not words.TOTAL.fullmatch(names[j])]
    value = (counted or numbers)[-1]
    keys = [j for j in table.columns if j != value]
    texts = [j for j in keys if j in table.text]
    if len(keys) < 2 or len(counted) > 1 or (len(keys) > 2 and len(texts) < 2 and not counted):
        return None
    bins = [j for j in keys if words.BIN.fullmatch(names[j])]
    if len(keys) > 2 and not (bins or (texts[1:] and (counted or len(numbers) == 1))):
        return None
    bin = (bins or texts[1:] or keys)[-1]
    rest = [j for j in keys if j != bin]
    # Of several, the one that tells most rows apart.
    row = max([j for j in rest if j in table.text] or rest, key=lambda j: len({*table.cells(j)}))

    rows = table.cells(row)
    cells = table.cells(bin)
    lines = len(rows)
    pairs = len(set(zip(rows, cells, strict=True)))
    grouped = any(
        2 * sum(a == b for a, b in pairwise(column)) >= lines - 1 > 1
        for column in (rows, cells)[: 1 + bool(counted)]
    )
    whole = all(j in table.text or "".join(table.cells(j)).isdigit() for j in (row, bin))
    by_name = bool(counted and (bins or texts[1:] or words.NAME_COLUMN.fullmatch(table.name(row))))
    if by_name and bins:
        by_value = whole and (len(set(rows)) < lines or grouped)
    else:
        by_value = whole and grouped and pairs >= 0.9 * lines
        if not counted and row not in table.text:
            # Small counts repeat by chance, but the lines of a numbered row all lie together.
            runs = 1 + sum(a != b for a, b in pairwise(rows))
            by_value = by_value and runs == len(set(rows)) and len(set(cells)) < lines
    if texts[1:] and len(numbers) == 1:
        by_name = by_value = True  # any other reading has one bin
    return (
        LongGuess([row, bin, value], by_name, by_value) if by_value or (by_name and bins) else None
    )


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
            raise ValueError(f"{table.title(column)} has empty cells; each line needs a name there")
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
    *keys, value = table.choices.long
    if len(rows) < 4 or not all(name.isdecimal() for named in places for name in named):
        return
    if any(int(next(iter(named))) < max(map(int, named)) for named in places):
        return
    own_row = rows[1:] == 0
    own_bin = bins[1:] == 0
    counts_lines = len(keys) == 2 and first.cell(value) == str(len(rows) - 1)
    # Lines in falling order start with the largest numbers too, but go on in the same row.
    out_of_order = (own_row & own_bin).any() and len(keys) == 2 and not (own_row[0] or own_bin[0])
    in_order = any(bool((np.diff(each[1:]) >= 0).all()) for each in (rows, bins))
    if counts_lines or out_of_order or (in_order and not (own_row.any() or own_bin.any())):
        raise ValueError(
            f"line {first.number} ({listing(first.cells)}) looks like the table's size. To leave "
            f"it out, pass --skip-lines {first.number}. To count it, pass --ignore-row none"
        )
