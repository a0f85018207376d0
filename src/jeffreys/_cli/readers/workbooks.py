"""Excel workbooks. A sheet is written out as text, so that the rules of every table apply."""

import csv
import warnings
import zipfile
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from jeffreys._cli.histograms import NamedRows, listing, note
from jeffreys._cli.readers.detection import OLD_WORKBOOK
from jeffreys._cli.readers.sources import check_text_size, first_bytes, scratch_file
from jeffreys._cli.readers.tables.cells import any_number, number, text_of, trimmed
from jeffreys._cli.readers.tables.delimited import read_table
from jeffreys._cli.readers.tables.text import HEAD_LINES
from jeffreys._utils.checks import needs


class Sheet(NamedTuple):
    name: str
    visible: bool
    rows: Callable[[], Iterator[Iterable[Any]]]
    formula_is_zero: set[bool]  # for the formulas that `rows` has yielded so far


def read_workbook(file: Path, shown: Path, arguments: Namespace) -> NamedRows:
    with scratch_file() as text:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            old = first_bytes(file, 4) == OLD_WORKBOOK
            sheets = _xls_sheets(file, stack) if old else _xlsx_sheets(file, stack)
            sheet = _choose(sheets, arguments.sheet)
            # Only text can tell the mark. Numbers are written with it, and so stay as they are.
            found = _write(sheet.rows(), text, arguments.decimal or ".")
            mark = arguments.decimal or found
            if mark == "," and not arguments.decimal:
                _write(sheet.rows(), text, mark)
        if sheet.formula_is_zero == {True} and not arguments.zero_formulas:
            raise ValueError(
                "all of its formulas are 0, as when no program has computed them. To compute them, "
                "open and save it in Excel. If they are truly 0, pass --zero-formulas"
            )
        others = [each.name for each in sheets if each is not sheet]
        if others:
            advice = "; --sheet chooses" if arguments.sheet is None else ""
            note(f"{shown}: read the sheet {sheet.name!r}, and not {listing(others)}{advice}")
        form = Namespace(
            **vars(arguments) | {"encoding": "utf-8", "delimiter": "\t", "decimal": mark}
        )
        return read_table(text, shown, form, own=True)


def _choose(sheets: list[Sheet], name: str | None) -> Sheet:
    if not sheets:
        raise ValueError("it has no sheets of cells")
    if name is None:
        # The first sheet may be a cover, or notes.
        shown = [sheet for sheet in sheets if sheet.visible] or sheets
        return next(filter(_has_numbers, shown), shown[0]) if len(shown) > 1 else shown[0]
    for place, sheet in [*((each.name, each) for each in sheets), *enumerate(sheets, 1)]:
        if str(place).casefold() == name.casefold():
            return sheet
    raise ValueError(f"it has no sheet {name!r}, only {listing([each.name for each in sheets])}")


def _has_numbers(sheet: Sheet) -> bool:
    cells = (cell for row in islice(sheet.rows(), HEAD_LINES) for cell in row)
    numbers = (cell for cell in cells if any_number(text_of(cell)) is not None)
    return len(list(islice(numbers, 4))) == 4


def _write(rows: Iterator[Iterable[Any]], target: Path, mark: str) -> str | None:
    """Write one line for each row, all of one width: a sheet has no short rows.

    Return the decimal mark of the cells of text; None if they are in doubt, and no number has one.
    """
    seen: Counter[str] = Counter()

    def cell(value: Any) -> str:
        text = text_of(value)
        if isinstance(value, float):
            seen["fraction"] += "." in text
            return text.replace(".", mark)
        if "." in text or "," in text:
            point = number(text, ".")
            comma = number(text, ",")
            if (point is None) != (comma is None):
                seen["," if point is None else "."] += 1
            seen["doubt"] += point != comma and "," in text
        return " ".join(text.splitlines())

    widths = []
    size = 0
    widest = 1
    with scratch_file() as ragged, open(ragged, "w+", encoding="utf-8", newline="\n") as lines:
        writer = csv.writer(lines, delimiter="\t", lineterminator="\n")
        for row in rows:
            cells = trimmed(0, list(map(cell, row))).cells
            size += writer.writerow(cells)
            widths.append(len(cells))
            widest = max(widest, len(cells))
            check_text_size(size + widest * len(widths), "would unpack to over")
        while widths and not widths[-1]:
            widths.pop()
        lines.seek(0)
        with open(target, "w", encoding="utf-8", newline="\n") as file:
            for line, width in zip(lines, widths, strict=False):
                file.write(line[:-1] + "\t" * (widest - width if width else 0) + "\n")
    if seen[","] > seen["."]:
        return ","
    return None if seen["doubt"] and not (seen["."] or seen["fraction"]) else "."


def _xlsx_sheets(file: Path, stack: ExitStack) -> list[Sheet]:
    with needs("excel", "openpyxl", "Reading workbooks"):
        from openpyxl import load_workbook
    with zipfile.ZipFile(file) as archive:
        check_text_size(sum(each.file_size for each in archive.infolist()), "would unpack to")

    def load(computed: bool) -> Any:
        stream = stack.enter_context(open(file, "rb"))  # noqa: SIM115
        book = load_workbook(stream, read_only=True, data_only=computed, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # writers often state them wrongly
        return stack.enter_context(closing(book))

    def rows(sheet: Any, is_zero: set[bool]) -> Iterator[list[Any]]:
        """Yield the value of each formula, or the formula if no program has computed it."""
        computed = None
        for i, row in enumerate(sheet.iter_rows()):
            values = [cell.value for cell in row]
            formulas = [j for j, cell in enumerate(row) if cell.data_type == "f"]
            if formulas:
                computed = computed or enumerate(load(True)[sheet.title].iter_rows())
                cells = next(cells for place, cells in computed if place == i)
                for j in formulas:
                    known = cells[j].value is not None or cells[j].data_type == "str"
                    values[j] = cells[j].value if known else getattr(values[j], "text", values[j])
                    is_zero.add(values[j] == 0)
            yield values

    sheets = []
    for sheet in load(False).worksheets:
        is_zero: set[bool] = set()
        visible = sheet.sheet_state == "visible"
        sheets.append(Sheet(sheet.title, visible, partial(rows, sheet, is_zero), is_zero))
    return sheets


def _xls_sheets(file: Path, stack: ExitStack) -> list[Sheet]:
    with needs("excel", "xlrd", "Reading .xls workbooks"):
        import xlrd
    with scratch_file() as log, open(log, "w") as remarks:  # else they go to standard output
        try:
            book = stack.enter_context(xlrd.open_workbook(file, remarks, ragged_rows=True))
        except xlrd.XLRDError as error:
            raise ValueError(f"it is no workbook, or is locked by a password ({error})") from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    return [Sheet(s.name, not s.visibility, partial(rows, s), set()) for s in book.sheets()]
