"""Arrow, NumPy and the csv module read a table's body alike, wherever its blocks end."""

import numpy as np
import pytest

from support import same

# With names this long, 700 rows fill more than the two megabytes of a block.
STEM = "r" * 3800


@pytest.fixture(params=["arrow", "numpy"], autouse=True)
def parser(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr("jeffreys._cli.readers.tables.delimited.MAX_ARROW_COLUMNS", 0)


def lines_of(X, delimiter=","):
    rows = [[f"{STEM}{i}", *(f"{value:.17g}" for value in row)] for i, row in enumerate(X)]
    return [delimiter.join(cells) for cells in [["id", *"abcd"], *rows]]


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", "\t.", ("  ", ".")])
def test_plain_lines_keep_every_digit(read, rng, delimiter, mark):
    X = rng.poisson(30, (700, 4)).astype(float)
    X[600:] = rng.random((100, 4)) * 10.0 ** rng.integers(-30, 30, (100, 4))
    X[550, 1], X[570, 2] = 2.0**70, 1e-8
    got = read("\n".join(lines_of(X, delimiter)).replace(".", mark))
    same(got.values, X)
    assert got.rows == [f"{STEM}{i}" for i in range(700)]


def test_irregular_lines_among_plain_ones(read, rng):
    X = rng.poisson(30, (700, 4)).astype(float)
    lines, names = lines_of(X), [f"{STEM}{i}" for i in range(700)]
    for i in range(510, 700, 7):
        names[i] = f'two\nlines, "{i}"'
        lines[i + 1] = '"' + names[i].replace('"', '""') + '"' + lines[i + 1][len(STEM) + 3 :]
    lines[601], X[600] = f'{STEM}600,"1,234.5", 7 ,1e-3,', [1234.5, 7, 0.001, 0]
    lines[650:650] = "", "# a remark", ",,,,"
    got = read("\r\n".join(lines), "--empty", "zero")
    same(got.values, X)
    assert got.rows == names
    assert "2 blank lines; skipped 1 comment ('# a remark')" in got.notes


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1,x,3,4", "column 3: 'x' is not a number"),
        ("1,0x1F,3,4", "column 3: '0x1F' is not a number"),
        ("1,2,nan,4", "column 4: 'nan' is not a number"),
        ("1,2,inf,4", "column 4: 'inf' is not a number"),
        ("1,2,,4", "column 4: the cell is empty"),
        ("-1,2,3,4", "column 2: '-1' is negative"),
        ("1,2,3", "column 5: the cell is missing"),
        ("1,2,3,4,5", "column 6: '5' is outside"),
    ],
)
def test_a_late_mistake_has_its_place(read, rng, cells, message):
    lines = lines_of(rng.poisson(30, (700, 4)))
    lines[5] = '"two\nlines",1,2,3,4\n'
    lines[640] = f"late,{cells}"
    with pytest.raises(ValueError, match=f"line 643, {message}"):
        read("\n".join(lines))


def test_more_rows_than_the_first_lines_foretell(read):
    X = np.vstack([np.full((600, 4), 1 / 3), np.tile([4, 1, 7, 2], (4000, 1))])
    same(read("\n".join(lines_of(X)).replace(STEM, "r")).values, X)
