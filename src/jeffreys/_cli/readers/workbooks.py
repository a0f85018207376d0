"""Excel workbooks. A sheet is written out as text, so that the rules of every table apply."""

import csv
import io
import zipfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from jeffreys._cli.histograms import NamedRows
from jeffreys._cli.readers.sources import Source, check_text_size, first_bytes, scratch_file
from jeffreys._cli.readers.tables.cells import any_number, number, text_of
from jeffreys._cli.readers.tables.delimited import read_table
from jeffreys._cli.readers.tables.text import HEAD_LINES
from jeffreys._utils.checks import needs

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
UNCOMPUTED = "(formula with no value; save the file in Excel)"
MIN_NUMBERS = 4  # A cover may have a year or a page number, but hardly two rows of two bins.


class Sheet(NamedTuple):
    name: str
    visible: bool
    rows: Callable[[list[Any]], Iterator[list[Any]]]  # It adds each formula's value to a list.


def read_workbook(source: Source) -> NamedRows:
    arguments = source.arguments
    formulas: list[Any] = []
    is_old = first_bytes(source.file).startswith(OLD_WORKBOOK)
    sheets = _xls_sheets(source.file) if is_old else _xlsx_sheets(source.file)
    rows, width = _without_empty_ends(_chosen(sheets, source).rows(formulas))
    if formulas and all(value == 0 for value in formulas) and not arguments.zero_formulas:
        raise ValueError(
            "all of its formulas are 0, as when no program has computed them. To compute them, "
            "open and save it in Excel. If they are truly 0, pass --zero-formulas"
        )
    mark = arguments.decimal or _decimal_mark(rows)

    def cell(value: Any) -> str:
        text = " ".join(text_of(value).splitlines())
        return text.replace(".", mark or ".") if isinstance(value, float) else text

    with scratch_file() as copy:
        with open(copy, "w", encoding="utf-8", newline="") as file:
            lines = ([*map(cell, row), *[""] * (width - len(row))] if row else [] for row in rows)
            csv.writer(file, delimiter="\t").writerows(lines)
        form = vars(arguments) | {"encoding": "utf-8", "delimiter": "\t", "decimal": mark}
        return read_table(replace(source, file=copy, arguments=Namespace(**form)))


def _chosen(sheets: list[Sheet], source: Source) -> Sheet:
    names = [sheet.name for sheet in sheets]
    key = source.arguments.sheet
    likely = [sheet for sheet in sheets if sheet.visible] or sheets
    if key is not None:  # It may be a number, or a name in another case.
        aliases = {str(number): name for number, name in enumerate(names, 1)}
        key = (aliases | {name.casefold(): name for name in names}).get(key.casefold(), key)
    elif len(likely) > 1:
        likely = list(filter(_has_numbers, likely)) or likely[:1]
    return sheets[names.index(source.chosen(names, [s.name for s in likely], key))]


def _has_numbers(sheet: Sheet) -> bool:
    cells = chain.from_iterable(islice(sheet.rows([]), HEAD_LINES))
    return sum(any_number(text_of(cell)) is not None for cell in cells) >= MIN_NUMBERS


def _without_empty_ends(rows: Iterator[list[Any]]) -> tuple[list[list[Any]], int]:
    """Return the rows up to the last cell that is in use, and the width of the widest."""
    found = []
    width = 0
    for row in rows:
        while row and not text_of(row[-1]):
            row.pop()
        found.append(row)
        width = max(width, len(row))
        check_text_size(width * len(found), "would unpack to over")
    return found, width


def _decimal_mark(rows: list[list[Any]]) -> str | None:
    """Return the mark of numbers that are stored as text, or None if it is in doubt."""
    texts = [cell.strip() for row in rows for cell in row if isinstance(cell, str)]
    commas = sum(number(text, ",") is not None for text in texts)
    points = sum(number(text, ".") is not None for text in texts)
    if commas != points:
        return "," if commas > points else "."
    is_doubtful = any("," in text and any_number(text) is not None for text in texts)
    has_fractions = any(isinstance(cell, float) and cell % 1 for row in rows for cell in row)
    return None if is_doubtful and not has_fractions else "."


def _xlsx_sheets(file: Path) -> list[Sheet]:
    with needs("excel", "openpyxl", "Reading workbooks"):
        from openpyxl import load_workbook
    with zipfile.ZipFile(file) as archive:
        check_text_size(sum(each.file_size for each in archive.infolist()), "would unpack to")

    def load(computed: bool) -> Any:
        stream = io.BytesIO(file.read_bytes())
        book = load_workbook(stream, read_only=True, data_only=computed, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Writers often state them wrongly.
        return book

    def rows(sheet: Any, results: list[Any]) -> Iterator[list[Any]]:
        """Yield the value of each formula, or a remark if no program has computed it."""
        computed = None
        for i, row in enumerate(sheet.iter_rows()):
            values = [cell.value for cell in row]
            formulas = [j for j, cell in enumerate(row) if cell.data_type == "f"]
            if formulas:
                computed = computed or enumerate(load(True)[sheet.title].iter_rows())
                cells = next(cells for place, cells in computed if place == i)
                for j in formulas:
                    known = cells[j].value is not None or cells[j].data_type == "str"
                    values[j] = cells[j].value if known else UNCOMPUTED
                    results.append(values[j])
            yield values

    sheets = load(False).worksheets
    return [Sheet(s.title, s.sheet_state == "visible", partial(rows, s)) for s in sheets]


def _xls_sheets(file: Path) -> list[Sheet]:
    with needs("excel", "xlrd", "Reading .xls workbooks"):
        import xlrd
    try:  # Without a log of its own, it writes its remarks to standard output.
        book = xlrd.open_workbook(file, io.StringIO(), ragged_rows=True)
    except xlrd.XLRDError as error:
        raise ValueError(f"it is no workbook, or is locked by a password ({error})") from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any, _: list[Any]) -> Iterator[list[Any]]:
        return (list(map(value, row)) for row in sheet.get_rows())

    return [Sheet(s.name, not s.visibility, partial(rows, s)) for s in book.sheets()]
