"""A table gives the clean file's result or a message, however it was saved."""

import numpy as np
import pytest

from support import close, same

VALUES = [[12, 1500, 3, 4.5], [7, 2, 1234, 0.25], [0, 5, 9, 2], [3, 31, 2, 8]]
ROWS, BINS = ["Café", "b; two", "c, 3", "Zoë"], ["red", "green", "bleu é", "Größe"]


@pytest.mark.parametrize(
    ("delimiter", "mark", "encoding"),
    [
        (",", ".", "utf-8"),
        (";", ",", "utf-8-sig"),
        (";", ".", "utf-16"),
        ("\t", ".", "utf-16-be"),
        ("\t", ".", "utf-16-le"),
        ("\t", ",", "cp1252"),
        (" ", ".", "utf-8"),
        ("|", ".", "utf-8-sig"),
        (",", ",", "utf-16"),
    ],
)
def test_ways_of_saving(read, encoding, delimiter, mark):
    def line(cells):
        return delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in cells)

    titles = [[], ["Counts by sample"], ["Survey" + delimiter * 3, "", "# second try"]]
    for header, names, title, end in [
        (False, False, titles[0], "\n"),
        (False, True, titles[0], "\r\n"),
        (True, False, titles[0], "\r"),
        (True, True, titles[0], "\n"),
        (False, False, titles[1], "\r"),
        (False, True, titles[1], "\n"),
        (True, True, titles[1], "\r\n"),
        (False, False, titles[2], "\r\n"),
        (False, True, titles[2], "\r"),
        (True, False, titles[2], "\n"),
    ]:
        if delimiter == " " and title:
            continue
        rows = [[str(value).replace(".", mark) for value in row] for row in VALUES]
        lines = [line([name] * names + row) for name, row in zip(ROWS, rows, strict=True)]
        lines = title + [line(["id"] * names + BINS)] * header + [*lines[:2], "", *lines[2:], ""]
        got = read(end.join(lines).encode(encoding))
        same(got.values, VALUES)
        assert (got.rows, got.bins) == (ROWS if names else None, BINS if header else None)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["красный", "зелёный", "синий", "жёлтый"]),
        ("cp932", ["あかいろ", "みどりいろ", "青い空", "黄色の花"]),
    ],
)
def test_other_code_pages(read, encoding, names):
    got = read(f"{','.join(names)}\n4,1,3,2\n".encode(encoding))
    assert got.bins == names
    assert "pass --encoding" in got.notes


BODY = [[9, 1, 4, 2], [3, 8, 2, 6]]


@pytest.mark.parametrize(
    ("text", "flags", "rows", "bins"),
    [
        ("0,5,10,15\n9,1,4,2\n3,8,2,6", "", None, "0 5 10 15"),
        ("nm,0,10,20,30\nx,9,1,4,2\ny,3,8,2,6", "", "x y", "0 10 20 30"),
        (",0,1,2,3\n0,9,1,4,2\n1,3,8,2,6", "", None, None),
        ("a b c d\nx 9 1 4 2\ny  3  8  2  6 ", "", "x y", "a b c d"),
        ("id,a,b,c,d\n17,9,1,4,2\n5,3,8,2,6", "", "17 5", "a b c d"),
        (
            "# From biom\n#OTU ID\ta\tb\tc\td\nx\t9\t1\t4\t2\ny\t3\t8\t2\t6",
            "--no-transpose",
            "x y",
            "a b c d",
        ),
        ("sep=;\n;a;b;c;d;\n;9;1;4;2;\n;;;;;\n;3;8;2;6;", "", None, "a b c d"),
        ("Counts, by day, May, 2024\na,b,c,d\n9,1,4,2\n3,8,2,6", "", None, "a b c d"),
        ("id,a,b,c,d,Total\nx,9,1,4,2,16\ny,3,8,2,6,19\nSum,12,9,6,8,35", "", "x y", "a b c d"),
        ("1,2,3,4\n9,1,4,2\n3,8,2,6", "--header", None, "1 2 3 4"),
        ("1,9,1,4,2\n2,3,8,2,6", "--row-names", "1 2", None),
        ("1,1\n1,2\n9,1,4,2\n3,8,2,6", "--skip-lines 2", None, None),
        ("a,b,taxon,c,d\n9,1,u,4,2\n3,8,v,2,6", "--ignore-column 3", None, "a b c d"),
        ("id,x,y\na,9,3\nb,1,8\nc,4,2\nd,2,6", "--transpose", "x y", "a b c d"),
        ("# a b c d\n9 1 4 2\n3 8 2 6", "", None, "a b c d"),
        ("# a,b,c,d\n9,1,4,2\n3,8,2,6", "", None, "a b c d"),
        ("# my gray histograms\n9 1 4 2\n3 8 2 6", "", None, None),
        ("#,a,b,c,d\n1,9,1,4,2\n2,3,8,2,6", "", "1 2", "a b c d"),
        ("id,a,b,c,d\nAll,12,9,6,8\nx,9,1,4,2\ny,3,8,2,6", "", "x y", "a b c d"),
        ("country,1990,2000,2015,2020\nx,9,1,4,2\ny,3,8,2,6", "", "x y", "1990 2000 2015 2020"),
        ("area,2018,2019,2020,2021\nx,9,1,4,2\ny,3,8,2,6", "", "x y", "2018 2019 2020 2021"),
        ("area,2018,2019,2020,later\nx,9,1,4,2\ny,3,8,2,6", "", "x y", "2018 2019 2020 later"),
        ("0,0.33,0.67,1\n9,1,4,2\n3,8,2,6", "", None, "0 0.33 0.67 1"),
        ("id|a|b|c|d\nx|9,0|1,0|4,0|2,0\ny|3,0|8,0|2,0|6,0", "", "x y", "a b c d"),
        ("id,a,b,c,d\ngi|7|x,9,1,4,2\ngi|8|y,3,8,2,6", "", "gi|7|x gi|8|y", "a b c d"),
        ("id,a,b,c,d\nx,9,1,4,2\ny,3,8,2,6\n\nSource: a survey, 2021", "", "x y", "a b c d"),
        ("id;a;b;c;d\n7;9;1;4;2\n5;3;8;2;6\nQuelle;;;;\n(1) geschätzt", "", "7 5", "a b c d"),
        ("a b c d\n9 1 4 2\n3 8 2 6\nSource: the census of 2021", "", None, "a b c d"),
        ("id,a,b,c,d\nx,9,1,4,2\ny,3,8,2,6\nNote: none,,,,", "--empty zero", "x y", "a b c d"),
        ("Source,survey,,,\nid,a,b,c,d\nx,9,1,4,2\ny,3,8,2,6", "", "x y", "a b c d"),
        ("900%,1e0,+4,2.\n3,8,2,6", "", None, None),
    ],
)
def test_layouts(read, text, flags, rows, bins):
    got = read(text, *flags.split())
    same(got.values, BODY)
    assert (got.rows, got.bins) == (rows and rows.split(), bins and bins.split())


@pytest.mark.parametrize(
    ("text", "flags", "values"),
    [
        ("1.234;0,5", "", [1234, 0.5]),
        ("1 234,5;7", "", [1234.5, 7]),
        ('"1,234",0.5', "", [1234, 0.5]),
        ('"3,000",500', "", [3000, 500]),
        ("1,234;2,500", "", [1.234, 2.5]),
        ("1.234;17", "--decimal ,", [1234, 17]),
        ("1.234;17", "--decimal .", [1.234, 17]),
    ],
)
def test_decimal_marks(read, text, flags, values):
    close(read(text, *flags.split()).values, [values], 1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n9,1,4\n3,8,2", "--header or --no-header"),
        ("a,b,c\n1,9,4\n2,3,8\n3,1,1", "--row-names or --no-row-names"),
        ("town,2020,2019\nx,9,1\ny,3,8", "--header or --no-header"),
        ("1,2,4,8,16\n9,1,4,2,2", "--header or --no-header"),
        ("x,n.d.,n.d.,4\ny,3,8,1", "--header or --no-header"),
        ("a;b\n1.200;3.400", "--decimal"),
        ('"3,125",5000', "--decimal"),
        ("1.234;17\n5;3", "line 1, column 1.*--decimal"),
        ("0.5;1\n2,5;1", "line 2, column 1.*decimal mark"),
        ("a,b\n\n1,2\n3,oops", "line 4, column 2: 'oops'"),
        ("5,x,3\n4,1,6", "line 1, column 2: 'x'"),
        ("5,2\n4,1\nx,6\n1,1", "line 3, column 1: 'x'"),
        ("id,a,b\nx,NA,NA\ny,1,2", "line 2, column 2: 'NA'"),
        ("id,a,b\nx,p,q\ny,1,2\nz,2,1", "line 2, column 2: 'p'"),
        ("id,a,b\n,-,-\ny,1,2\nz,2,1", "line 2, column 2: .*units or remarks"),
        ("5,2,3\n4,,6", "line 2, column 2: the cell is empty"),
        ("5,2,3\n4,1\n7,1,1", "line 2, column 3: the cell is missing"),
        ("4,1\n5,2,3\n7,1,1", "line 1, column 3: the cell is missing"),
        ("5,2\n4,1\n7,1,1", "line 3, column 3: '1' is outside"),
        ("5,2\n4,-1", "line 2, column 2: '-1' is negative"),
        ("5,2\n4,1e999", "line 2, column 2: '1e999' is too large"),
        ("5,2\n4,1_0", "line 2, column 2"),
        ('a,5,2\n"b,4,1\nc,1,1\n"d",1,2', "line 2.*quotes"),
        ("id,a\nx,1\ny,2\nTotal,9", "not the sum"),
        ("id,a,b\nx,1,2\nNorth\ny,3,1", "line 3, column 2: the cell is missing"),
        ("a,b\n", "no numbers"),
        ("\n\n", "empty"),
        (b"PK\3\4\0\0", "cut short"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_limit_on_a_line(notes):
    assert "or 4,194,304 cells" in notes("1," * 2**22, status=2)


@pytest.mark.parametrize(
    "header",
    [
        ",am,am,pm,pm\nstop,on,off,on,off",
        ",am,,pm,\nstop,on,off,on,off",
        "stop,am,,pm,\n,on,off,on,off",
        "stop,am,am,pm,pm\nstop,on,off,on,off",
        "Riders,,,,\n,am,,pm,\n,on,off,on,off\nstop,,,,",
    ],
)
def test_two_header_lines(read, header):
    got = read(f"{header}\nx,9,1,4,2\ny,3,8,2,6")
    same(got.values, BODY)
    assert (got.rows, got.bins) == (["x", "y"], ["am on", "am off", "pm on", "pm off"])


@pytest.mark.parametrize("header", [",m,m,f,f\nid,{0},{1},{0},{1}", ",m,,f,\n,{0},{1},{0},{1}"])
@pytest.mark.parametrize("names", [(2020, 2021), (18, 65)])
def test_a_second_header_line_of_numbers(read, header, names):
    got = read(header.format(*names) + "\nx,9,1,4,2\ny,3,8,2,6")
    same(got.values, BODY)
    assert got.bins == [f"{group} {name}" for group in "mf" for name in names]


def test_two_header_lines_above_no_row_names(read):
    got = read("am,am,pm,pm\non,off,on,off\n9,1,4,2\n3,8,2,6")
    same(got.values, BODY)
    assert got.bins == ["am on", "am off", "pm on", "pm off"]


def test_an_accent_far_down_a_file(read):
    lines = [f"row{i},{i % 7 + 1},{i % 11 + 20}" for i in range(20_000)]
    for encoding in "utf-8", "cp1252":
        assert read("\n".join([*lines, "São Tomé,3,25"]).encode(encoding)).rows[-1] == "São Tomé"


def test_a_given_encoding(read, notes):
    assert read("a,b\n1,3".encode("utf-8-sig"), "--encoding", "UTF8").bins == ["a", "b"]
    assert "unknown encoding: klingon" in notes("1,3", "--encoding", "klingon", status=2)


def test_what_is_left_out_is_announced(read):
    notes = read("My title\nid,a,b,\nx,5,2,\n\n# a remark\ny,4,1,\n").notes.splitlines()[0]
    for words in "'My title'", "1 blank line", "1 empty column", "a remark", "header: 'a'", "'x'":
        assert words in notes


def test_a_long_table_is_read_to_its_last_digit(read, rng):
    X = rng.random((3000, 5)) * 10.0 ** rng.integers(-30, 30, (3000, 5))
    X[:2000] = np.floor(rng.random((2000, 5)) * 50)
    text = "\n".join(";".join(f"{value:.17g}" for value in row) for row in X)
    same(read(text.replace(".", ",")).values, X)
