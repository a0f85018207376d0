"""A message about a table's layout names flags, and each of them gives what it promises."""

import pytest

from support import same

BODY = [[9, 1, 4], [3, 8, 2]]
NUMBERED = [[9, 4], [3, 8], [1, 1]]


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1,2,3\n9,1,4\n3,8,2", {"--header": BODY, "--no-header": [[1, 2, 3], *BODY]}),
        (
            "a,b,c\n1,9,4\n2,3,8\n3,1,1",
            {
                "--row-names": NUMBERED,
                "--no-row-names": [[1, 9, 4], [2, 3, 8], [3, 1, 1]],
                "--ignore-column 1": NUMBERED,
            },
        ),
        ("a,b,c\n9,1,4\n3,8,2\n5,5,1,late", {"--ignore-column 4": [*BODY, [5, 5, 1]]}),
        ("a,b,c\n07,9,4\n03,3,8", {"--no-row-names": [[7, 9, 4], [3, 3, 8]]}),
        ("5,x,3\n9,1,4\n3,8,2", {"--header": BODY}),
        ("x,7,3\n9,1,4\n3,8,2", {"--header": BODY, "--row-names": [[7, 3], [1, 4], [8, 2]]}),
        ("7,9,4\n5,3,8\n7b,1,1", {"--row-names": NUMBERED}),
        ("a b\n9 1 4\n3 8 2", {"--row-names": [[1, 4], [8, 2]], "--skip-lines 1": BODY}),
        ("1.234;17", {"--decimal .": [[1.234, 17]], "--decimal ,": [[1234, 17]]}),
        ("id,a,b\nx,,4\ny,3,NA", {"--empty zero": [[0, 4], [3, 0]]}),
        ("id,a,b\nx,7,\ny,3,\nz,1,2", {"--empty zero": [[7, 0], [3, 0], [1, 2]]}),
        ("town,a\n,9\n,3", {"--row-names": [[9], [3]], "--empty zero": [[0, 9], [0, 3]]}),
        (
            "a,b,c,d\n9,1,4,2\n3,8,2,-1",
            {"--ignore-column 4": BODY, "--ignore-row 2": [[9, 1, 4, 2]]},
        ),
        (
            "id,p,q\nk,9,8\nk|a,5,4\nl,3,1\nl|b,3,1\nnone,1,2",
            {
                "--ignore-row k,l": [[5, 4], [3, 1], [1, 2]],
                "--ignore-row=": [[9, 8], [5, 4], [3, 1], [3, 1], [1, 2]],
            },
        ),
        ("a,b,c,d\n9,1,4,2\n3,8,2,late", {"--ignore-column 4": BODY}),
        (
            "id,a,b\nx,1,4\ny,2,3\nTotal,9,9",
            {"--ignore-row none": [[1, 4], [2, 3], [9, 9]], "--ignore-row Total": [[1, 4], [2, 3]]},
        ),
    ],
)
def test_each_reading_of_a_refused_table(read, notes, text, readings):
    message = notes(text, status=2)
    for flags, values in readings.items():
        assert flags in message
        same(read(text, *flags.split()).values, values)


@pytest.mark.parametrize(
    ("content", "flag", "value"),
    [
        ("9:1:4\n3:8:2", "--delimiter", ":"),
        ("a~b~c\n9~1~4\n3~8~2", "--delimiter", "~"),
        (b"\0\1\2,\3\4\5,\6\7\xff\n9,1,4\n3,8,2", "--encoding", "latin-1"),
    ],
)
def test_flags_whose_value_only_the_user_knows(read, notes, content, flag, value):
    assert flag in notes(content, status=2)
    same(read(content, flag, value).values, BODY)


def test_a_wrong_encoding(read, notes):
    content = "é,ł\n9,1".encode("iso8859-2")
    assert "pass --encoding" in notes(content)
    assert "give its --encoding" in notes(content, "--encoding", "ascii", status=2)
    assert read(content, "--encoding", "iso8859-2").bins == ["é", "ł"]


def test_a_header_with_nothing_below_it(read, notes):
    assert "--no-header" in notes("9,1,4", "--header", status=2)
    same(read("9,1,4", "--no-header").values, BODY[:1])


def test_no_flag_is_advised_that_a_long_table_would_not_heed(notes):
    assert "--ignore" not in notes("id,bin,n\nx,a,1\ny,b,-2", "--long", "1,2,3", status=2)


def test_empty_bins(notes):
    message = notes("9,0\n3,8", "--smoothing", "0", status=2)
    assert "--pseudocount" in message
    assert "--smoothing" in message
    assert "smoothing 0.2" in notes("9,0\n3,8", "--smoothing", "0.2")
    assert "smoothing 0, pseudocount 1" in notes("9,0\n3,8", "--pseudocount", "1")
