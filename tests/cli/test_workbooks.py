"""A sheet's cells follow the rules of a text table."""

import datetime
import zipfile
from pathlib import Path

import openpyxl
import pytest
import xlwt

from support import same

TABLE = [["site", "cod", "eel"], ["pier", 7, 0.125], ["reef", 1200, 9]]
VALUES = [[7, 0.125], [1200, 9]]


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return Path("book.xlsx")


def xls(**sheets):
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell, *[date] * isinstance(cell, datetime.date))
    book.save("book.xls")
    return Path("book.xls")


def edited(path, old, new):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile("edited.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return Path("edited.xlsx")


@pytest.fixture(params=[xlsx, xls])
def book(request):
    return request.param


def test_titles_margins_and_totals(read, book):
    totals = [*TABLE[0], "Total"], [*TABLE[1], 7.125], [*TABLE[2], 1209]
    got = read(book(a=[["Catch, by site"], [], *([None, *row] for row in totals), [], [""]]))
    same(got.values, VALUES)
    assert (got.rows, got.bins) == (["pier", "reef"], ["cod", "eel"])


def test_dates_name_rows(read, book):
    days = [[datetime.date(2021, 5, day), *row] for day, row in enumerate(VALUES, 1)]
    assert read(book(a=[TABLE[0], *days])).rows == ["2021-05-01", "2021-05-02"]


def test_errors_give_the_sheets_own_row(read, notes, book):
    path = book(a=[[], ["two\nlines", "cod", "eel"], *TABLE[1:], ["bay", 4]])
    assert "line 5, column 3: the cell is empty" in notes(path, status=2)
    same(read(path, "--empty", "zero").values, [*VALUES, [4, 0]])


def test_numbers_that_are_stored_as_text(read, book):
    same(read(book(a=[*TABLE, ["bay", "2,5", "4"]]), "--decimal", ",").values, [*VALUES, [2.5, 4]])


def test_a_number_is_never_read_as_text(read, notes, book):
    same(read(book(a=[["a", "b"], ["1,5", 1.125], [0.25, 3]])).values, [[1.5, 1.125], [0.25, 3]])
    path = book(a=[["a", "b"], ["1,500", 7]])
    assert "--decimal ," in notes(path, status=2)
    same(read(path, "--decimal", ",").values, [[1.5, 7]])


def test_sheets(read, notes, book):
    path = book(cover=[["Survey"], ["Year", 2021]], may=TABLE, june=[[5, 1], [2, 8]])
    assert "pass --sheet may or --sheet june" in notes(path, status=2)
    same(read(path, "--sheet", "may").values, VALUES)
    for name in "june", "3":
        same(read(path, "--sheet", name).values, [[5, 1], [2, 8]])
    assert "no 'july' for --sheet, only 'cover'" in notes(path, "--sheet", "july", status=2)


def test_a_cover_and_a_source_line_need_no_flag(read, book):
    got = read(book(cover=[["Survey"], ["Year", 2021]], may=[*TABLE, [], ["Source: the harbor"]]))
    same(got.values, VALUES)
    assert "read 'may', and not 'cover'" in got.notes


def test_an_error_cell_is_never_a_zero(notes):
    path = xlsx(a=[*TABLE, ["bay", "#DIV/0!", 3]])
    assert "'#DIV/0!' is not a number" in notes(path, "--empty", "zero", status=2)


def test_formulas(read, notes):
    path = xlsx(a=[*TABLE, ["bay", "=B2*2", 3]])
    assert "line 4, column 2: '(formula with no value" in notes(path, status=2)
    with zipfile.ZipFile(path) as archive:
        empty = archive.read("xl/worksheets/sheet1.xml").split(b"</f>")[1].split(b"</c>")[0]
    same(read(edited(path, b"</f>" + empty, b"</f><v>14</v>")).values, [*VALUES, [14, 3]])
    zeros = edited(path, b"</f>" + empty, b"</f><v>0</v>")
    assert "pass --zero-formulas" in notes(zeros, status=2)
    same(read(zeros, "--zero-formulas").values, [*VALUES, [0, 3]])


def test_a_wrong_stated_size_loses_nothing(read):
    same(read(edited(xlsx(a=TABLE), b'ref="A1:C3"', b'ref="A1:B2"')).values, VALUES)


def test_limits_apply_to_the_empty_cells_too(notes):
    path = edited(xlsx(a=[{"XFD": 1}, [1]]), b'<row r="2"', b'<row r="300000"')
    assert "would unpack to" in notes(path, status=2)
