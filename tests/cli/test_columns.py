"""Codes, years, labels, totals and long tables are never counted in silence, and counts are."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from support import same

COUNTS = [[31, 12, 8], [5, 47, 19], [22, 26, 3], [14, 9, 40]]
NAMES, BINS = ["north", "east", "south", "west"], ["tea", "milk", "juice"]


def table(name, cells, place=1, named=True):
    """Return the table of COUNTS with one more column."""
    frame = pd.DataFrame(COUNTS, columns=BINS)
    if named:
        frame.insert(0, "ward", NAMES)
    frame.insert(place, name, cells)
    return frame.to_csv(index=False)


def advice(message):
    """Return each set of flags that a message gives."""
    flags = re.findall(r"pass (--[a-z-]+ \S+(?: --[a-z-]+ \S+)*)", message)
    return [each.rstrip(".").split() for each in flags]


@pytest.mark.parametrize(
    ("name", "cells", "place"),
    [
        ("ward_code", ["01733", "01802", "20417", "20555"], 1),
        ("FIPS", [48201, 17031, 36047, 12086], 1),
        ("zip", [94110, 10027, 60614, 73301], 4),
        ("userId", [5012, 5007, 5391, 5120], 2),
        ("Year", [1996, 2000, 1996, 2012], 1),
        ("election year", [2020] * 4, 4),
        ("class", [1, 2, 1, 2], 4),
        ("target", [0, 1, 1, 0], 1),
        ("Length", [2210, 480, 1375, 9004], 1),
        ("pH", [6.5, 7.1, 4.4, 5.9], 4),
        ("Gemeinde", [48201, 48202, 48203, 48204], 2),
        ("Age", [34, 51, 28, 45], 1),
        ("batch_key", [30, 10, 20, 10], 2),
    ],
)
def test_a_sign_of_no_counts_stops(read, notes, name, cells, place):
    message = notes(text := table(name, cells, place), status=2)
    assert f"column {place + 1} {name!r}" in message
    leave_out, name_rows, count = (read(text, *flags) for flags in advice(message))
    same(leave_out.values, COUNTS)
    assert (leave_out.rows, leave_out.bins) == (NAMES, BINS)
    same(name_rows.values, COUNTS)
    assert name_rows.rows == [f"{row} {cell}" for row, cell in zip(NAMES, cells, strict=True)]
    same(count.values, np.insert(np.array(COUNTS, float), place - 1, np.array(cells, float), 1))
    assert count.rows == NAMES
    assert all("warning" not in notes(text, *flags) for flags in advice(message))


def test_a_first_column_of_distinct_codes_names_the_rows(read):
    got = read(table("GEOID", codes := ["48201", "17031", "06037", "12086"], 0, named=False))
    same(got.values, COUNTS)
    assert got.rows == codes


@pytest.mark.parametrize("name", ["year", "Year", "total", "age", "No", "Long", "Age 0-4", "ID2"])
def test_a_name_that_a_bin_may_have_needs_no_flag(read, notes, name):
    text = table(name, [3, 0, 7, 1], 2)
    assert "warning" not in notes(text)
    same(read(text).values, np.insert(COUNTS, 1, [3, 0, 7, 1], 1))


def test_a_class_label_is_told_from_a_rare_bin(read, notes, rng):
    X = rng.poisson(40, (90, 4))
    frame = pd.DataFrame(X, columns=[*BINS, "water"])
    text = frame.assign(beer=np.repeat([0, 1, 2, 3], [50, 25, 12, 3])[::-1]).to_csv(index=False)
    assert read(text).bins == [*BINS, "water", "beer"]
    text = frame.assign(label=np.arange(90) % 3).to_csv(index=False)
    leave_out, _, count = advice(notes(text, status=2))
    same(read(text, *leave_out).values, X)
    same(read(text, *count).values[:, -1], np.arange(90) % 3)


@pytest.mark.parametrize(
    ("name", "cells", "place"),
    [
        ("total_drinks", [51, 71, 51, 63], 4),
        ("TotalVotes", [51, 71, 51, 63], 1),
        ("Yhteensä", [51, 71, 51, 63], 4),
        ("합계", [51, 71, 51, 63], 2),
    ],
)
def test_an_exact_total_is_left_out(read, notes, name, cells, place):
    text = table(name, cells, place)
    assert f"left out column {place + 1} {name!r}" in notes(text)
    same(read(text).values, COUNTS)
    assert read(text, "--columns", "2-5").values.shape == (4, 4)


def test_subtotals_and_their_total(read):
    lines = "x,31,12,43,8,50,58,101", "y,5,47,52,19,11,30,82", "z,22,6,28,3,14,17,45"
    got = read("\n".join(["id,a,b,Total ab,c,d,Total cd,Total", *lines]))
    assert got.bins == ["a", "b", "c", "d"]


def test_an_inexact_total_stops(read, notes):
    text = table("Total", cells := [53, 71, 52, 63], 4)
    leave_out, count = advice(notes(text, status=2))
    same(read(text, *leave_out).values, COUNTS)
    same(read(text, *count).values, np.column_stack([COUNTS, cells]))


def test_a_total_must_hold_in_every_row(notes, rng):
    frame = pd.DataFrame(rng.poisson(20, (9000, 3)), columns=BINS)
    frame["Total"] = frame.sum(axis=1) + 5 * (frame.index == 8001)
    assert "not the sum" in notes(frame.to_csv(index=False), status=2)


def test_a_sum_with_little_evidence_stops(read, notes):
    text = "id,a,b,c,d\nx,2,1,0,3\ny,0,4,1,5"
    leave_out, count = advice(notes(text, status=2))
    same(read(text, *leave_out).values, [[2, 1, 0], [0, 4, 1]])
    same(read(text, *count).values, [[2, 1, 0, 3], [0, 4, 1, 5]])


def test_names_may_come_last(read, notes):
    got = read(table("ward", NAMES, 3, named=False))
    same(got.values, COUNTS)
    assert got.rows == NAMES
    assert "it has text" in notes(table("kind", list("ppqq"), 3, named=False), status=2)


def test_text_codes_and_totals_are_settled_at_once(read, notes):
    frame = pd.DataFrame(COUNTS, pd.Index(NAMES, name="ward"), BINS)
    frame = frame.assign(Total=[53, 71, 52, 63], state=list("ppqq"), year=[1996, 2000] * 2)
    text = frame.to_csv()
    leave_out, count = advice(notes(text, status=2))
    same(read(text, *leave_out).values, COUNTS)
    assert read(text, *count).bins == [*BINS, "Total", "year"]


@pytest.mark.parametrize("rows", [4, 30, 600])
@pytest.mark.parametrize("seed", range(5))
def test_words_are_counted_whatever_they_say(read, rows, seed):
    words = ["able", "class", "code", "county", "date", "id", "label", "number", "size", "sum"]
    words += ["total", "type", "year", "zebra"]
    rng = np.random.default_rng(seed)
    X = rng.poisson(rng.gamma(1, 2, len(words)) * rng.gamma(3, 0.4, (rows, 1)))
    X[:, 0] += 1
    got = read(pd.DataFrame(X, [f"doc{i}" for i in range(rows)], words).to_csv())
    same(got.values, X)
    assert got.bins == words


@pytest.mark.parametrize("rows", [3, 40, 600])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_one_taxon_may_hold_nearly_all_reads(read, notes, rng, rows, place):
    shares = np.insert([0.02, 0.015, 0.01, 0.005], place, 0.95)
    X = np.array([rng.multinomial(depth, shares) for depth in rng.integers(12000, 60000, rows)])
    taxa = ["Lactobacillus", "Prevotella", "Sneathia", "Atopobium", "Dialister"]
    text = pd.DataFrame(X, [f"s{i}" for i in range(rows)], taxa).to_csv()
    same(read(text).values, X)
    assert "warning" not in notes(text)
    X[:, place] = rng.integers(20000, 30000, rows)
    same(read(pd.DataFrame(X, columns=taxa).to_csv(index=False)).values, X)


@pytest.mark.parametrize(
    ("flags", "rows", "bins"),
    [
        ("--columns 3-5", NAMES, BINS),
        ("--columns tea-juice", NAMES, BINS),
        ("--columns 3-", NAMES, BINS),
        ("--columns juice,3", NAMES, ["tea", "juice"]),
        ("--ignore-column a-b,4", NAMES, ["tea", "juice"]),
        ("--ignore-column 2 --ignore-column milk", NAMES, ["tea", "juice"]),
        ("--ignore-column 1-2", None, BINS),
        ("--id a-b --ignore-column ward", list("pqrs"), BINS),
        ("--id 2,1", ["p north", "q east", "r south", "s west"], BINS),
    ],
)
def test_lists_of_columns(read, flags, rows, bins):
    got = read(table("a-b", list("pqrs")), *flags.split())
    same(got.values, np.array(COUNTS)[:, [BINS.index(name) for name in bins]])
    assert (got.rows, got.bins) == (rows, bins)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--columns coffee", "no column 'coffee'; its 5 columns are 'ward'"),
        ("--columns 3-9", "no column '3-9'"),
        ("--id 0", "no column '0'"),
        ("--columns 2-5", "line 2, column 2: 'p' is not a number"),
        ("--id 3 --columns 3-5", "column 3 cannot both"),
        ("--columns 3 --ignore-column 3", "also ignored"),
        ("--long 1", "two or three"),
        ("--long 1,2,3 --columns 4", "takes no --columns"),
        ("--ignore-bin tea", "is for --long"),
    ],
)
def test_bad_lists(notes, flags, message):
    assert message in notes(table("a-b", list("pqrs")), *flags.split(), status=2)


@pytest.mark.parametrize(
    ("bins", "order", "header"),
    [
        (BINS, [0, 1, 2], ["id", "bin", "count"]),
        (BINS, [1, 0, 2], ["sample", "otu_id", "reads"]),
        (["2", "10", "11"], [0, 1, 2], ["sample", "otu_id", "reads"]),
        (["2", "10", "11"], [1, 0, 2], ["id", "bin", "count"]),
    ],
)
def test_a_long_table_stops_and_its_advice_reads_it(read, notes, bins, order, header):
    lines = [(NAMES[i], bins[j], count) for (i, j), count in np.ndenumerate(COUNTS)]
    text = pd.DataFrame(lines, columns=header).iloc[:, order].to_csv(index=False)
    got = read(text, *advice(notes(text, status=2))[0])
    assert sparse.issparse(got.values)
    same(got.values.toarray(), COUNTS)
    assert (got.rows, got.bins) == (NAMES, bins)


def test_a_table_that_only_looks_long(read, notes):
    text = "id,bin,count\nx,1,12\nx,2,3\ny,1,5\ny,2,14"
    same(read(text, *advice(notes(text, status=2))[1]).values, [[1, 12], [2, 3], [1, 5], [2, 14]])


def test_triples_without_names_stop(read, notes):
    text = "\n".join(f"{i + 7} {j} {count}" for (i, j), count in np.ndenumerate(COUNTS))
    long, wide = advice(notes(text, status=2))
    same(read(text, *long).values.toarray(), COUNTS)
    same(read(text, *wide).values, np.loadtxt(text.splitlines()))


def test_small_counts_that_repeat_make_no_long_table(read):
    X = [[0, 5, 9], [0, 7, 4], [0, 2, 6], [1, 5, 3], [0, 8, 8], [0, 3, 1], [0, 9, 2]]
    same(read(pd.DataFrame(X, columns=BINS).to_csv(index=False)).values, X)


def test_lines_of_a_long_table_add_up(read, notes):
    got = read("x,10,1\ny,9,2\nx,10,0.5\nx,9,4", "--long", "1,2,3")
    same(got.values.toarray(), [[4, 1.5], [2, 0]])
    assert got.bins == ["9", "10"]
    text = "doc,word\nx,to\nx,be\ny,be\nx,to"
    same(read(text, *advice(notes(text, status=2))[0]).values.toarray(), [[2, 1], [0, 1]])
    text = "year,town,party,votes\n1990,x,p,3\n1990,x,q,4\n1994,x,p,5"
    got = read(text, "--long", "town,party,votes", "--id", "year")
    same(got.values.toarray(), [[3, 4], [5, 0]])
    assert got.rows == ["1990 x", "1994 x"]
    same(read("a b,c,p,1\na,b c,p,2", "--long", "2,3,4", "--id", "1").values.toarray(), [[1], [2]])
    assert "empty cells" in notes("x,a,1\n,b,2", "--long", "1,2,3", status=2)


@pytest.mark.parametrize("levels", [1, 2])
def test_pivot_tables(read, levels):
    lines = [(NAMES[i], "uk", j, count) for (i, j), count in np.ndenumerate(COUNTS)]
    frame = pd.DataFrame(lines, columns=["ward", "land", "drink", "n"])
    frame["drink"] = frame["drink"].map(BINS.__getitem__)
    pivot = frame.pivot_table(["n"], ["ward", "land"][:levels], "drink", sort=False)
    got = read(pivot.to_csv(), *["--id", "1,2"] * (levels - 1))
    same(got.values, COUNTS)
    assert (got.rows[0], got.bins) == ("north" + " uk" * (levels - 1), BINS)


def test_a_column_of_empty_names(read):
    got = read("name,a,b\n,3,1\n,5,4\n,8,2")
    same(got.values, [[3, 1], [5, 4], [8, 2]])
    assert (got.rows, got.bins) == (None, ["a", "b"])


def test_mothur(read, notes):
    text = "label\tGroup\tnumOtus\tOtu1\tOtu2\n0.03\t11\t2\t6\t0\n0.03\t12\t2\t3\t8\n"
    same((got := read(text)).values, [[6, 0], [3, 8]])
    assert (got.rows, got.bins) == (["11", "12"], ["Otu1", "Otu2"])
    assert "starts with label" in notes("a,b\n1,2", "--format", "mothur", status=2)


def test_feature_counts(read, notes):
    text = (
        '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "genes.gtf"\n'
        "Geneid\tChr\tStart\tEnd\tStrand\tLength\tu.bam\tv.bam\n"
        "g1\t1;1\t11;90\t40;120\t+;+\t61\t6\t2\n"
        "g2\t2\t7\t806\t-\t800\t0\t15\n"
        "g3\tX;X\t5;70\t30;99\t-;-\t56\t9\t1\n"
    )
    assert re.search("pass --transpose.*pass --no-transpose", notes(text, status=2))
    same(read(text, "--no-transpose").values, [[6, 2], [0, 15], [9, 1]])
    same((got := read(text, "--transpose")).values, [[6, 0, 9], [2, 15, 1]])
    assert (got.rows, got.bins) == (["u.bam", "v.bam"], ["g1", "g2", "g3"])


def test_keypoints_before_descriptors_stop(read, notes, rng):
    X = rng.poisson(20, (12, 128))
    frames = rng.random((12, 4)).round(3) * 600
    text = "\n".join(" ".join(f"{v:g}" for v in row) for row in np.hstack([frames, X]))
    same(read(text, *advice(notes(text, status=2))[0]).values, X)


def test_rising_codes_stop_but_growing_counts_do_not(read, notes, rng):
    frame = pd.DataFrame(rng.poisson(40, (12, 3)), columns=BINS)
    text = frame.assign(Gemeinde=np.cumsum(rng.integers(1, 900, 12))).to_csv(index=False)
    same(read(text, *advice(notes(text, status=2))[0]).values, frame)
    growing = frame.cumsum().set_axis([f"t{i}" for i in range(12)])
    same(read(growing.to_csv()).values, growing)


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize("word", ["year", "total"])
def test_a_word_at_an_end_is_a_bin(read, word, place):
    got = read(table(word, [13, 10, 27, 11], place, named=False))
    same(got.values, np.insert(COUNTS, place, [13, 10, 27, 11], 1))


@pytest.mark.parametrize(
    "header", [["seat", "party", "candidate", "votes"], ["Kreis", "Partei", "Person", "Stimmen"]]
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 2, 1, 3]])
def test_the_bins_of_a_long_table_are_those_that_rows_share(read, notes, header, order):
    lines = [(NAMES[i], BINS[j], f"p{i}{j}", n) for (i, j), n in np.ndenumerate(COUNTS)]
    text = pd.DataFrame(lines, columns=header).iloc[:, order].to_csv(index=False)
    same(read(text, *advice(notes(text, status=2))[0]).values.toarray(), COUNTS)


def test_a_long_table_whose_bins_are_sizes(read, notes):
    lines = [(NAMES[i], 2.0**j / 4, n) for (i, j), n in np.ndenumerate(COUNTS)]
    text = pd.DataFrame(lines, columns=["core", "size", "mass"]).to_csv(index=False)
    same(read(text, *advice(notes(text, status=2))[0]).values.toarray(), COUNTS)


def test_a_long_parquet_file_without_counts(read, notes):
    content = pd.DataFrame({"doc": list("aaabb"), "word": list("xxyxy")}).to_parquet()
    same(read(content, *advice(notes(content, status=2))[0]).values.toarray(), [[2, 1], [1, 1]])


@pytest.mark.parametrize(
    ("header", "visits"),
    [
        (["site", "year", "species", "count"], [2019, 2020]),
        (["geo", "TIME_PERIOD", "tree", "OBS_VALUE"], [2019, 2020]),
        (["site", "season", "tree", "stems"], ["wet", "dry"]),
    ],
)
def test_a_long_table_with_two_columns_that_name_its_rows(read, notes, header, visits):
    cells = np.ndenumerate(COUNTS)
    lines = [(NAMES[i // 2], visits[i % 2], BINS[j], n) for (i, j), n in cells]
    text = pd.DataFrame(lines, columns=header).to_csv(index=False)
    same(read(text, *advice(notes(text, status=2))[0]).values.toarray(), COUNTS)
    merged = read(text, "--long", "1,3,4")
    same(merged.values.toarray(), np.reshape(COUNTS, (2, 2, 3)).sum(axis=1))
    assert f"left out column 2 {header[1]!r}" in merged.notes


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("x,a,1\ny,a,2", "--ignore-bin a", "leaves none of its bins"),
        ("id,bin,n\n# none yet", "", "no lines of data"),
    ],
)
def test_a_long_table_with_nothing_left(notes, text, flags, message):
    assert message in notes(text, "--long", "1,2,3", *flags.split(), status=2)


def test_one_long_name_of_a_bin_costs_only_its_own_length(read):
    lines = [f"r{j % 2},{'w' * 100_000 if j == 7 else f'w{j}'},1" for j in range(5000)]
    tracemalloc.start()
    try:
        got = read("\n".join(lines), "--long", "1,2,3", "--no-header")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert got.values.shape == (2, 5000)
    assert peak < 5000 * 100_000  # An array of text would pad every name to four times this.
