"""Totals, parent ranks, counters and sizes are never data in silence, as rows or as columns."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import counts, documents, same

NAMES = [f"place{letter}" for letter in "ABCDEFG"]
X = np.random.default_rng(1).integers(20, 900, (7, 6))
FRAME = pd.DataFrame(X, NAMES, [f"kind{letter}" for letter in "uvwxyz"])
ways = pytest.mark.parametrize(
    "way", ["rows", "rows as bins", "columns", "columns as rows", "long"]
)


def advice(message):
    return [shlex.split(flags) for flags in re.findall(r"pass (--.*?)(?:\. |, and |\n)", message)]


def written(frame, way):
    """Return a file that has the frame's rows in this way, and its flags."""
    if way == "long":
        return frame.stack().to_csv(header=False), "--long", "1,2,3"
    text = (frame if way.startswith("rows") else frame.T).to_csv()
    return text, *["--transpose"] * (" as " in way)


def check(got, way, frame=FRAME):
    got = got.transposed() if way in ("rows as bins", "columns") else got
    same(got.values.toarray() if way == "long" else got.values, frame.to_numpy())
    assert got.rows == list(frame.index)


def arranged(layout, frame=FRAME):
    """A single letter is that row of the frame; other words are the sums of their letters."""
    members = [[ord(letter) - ord("A") for letter in word.strip("=")] for word in layout.split()]
    names = [
        frame.index[rows[0]] if len(word) == 1 else f"합{chr(0xAC00 + i)}"
        for i, (word, rows) in enumerate(zip(layout.split(), members, strict=True))
    ]
    return pd.DataFrame([frame.iloc[rows].sum() for rows in members], names)


@ways
@pytest.mark.parametrize(
    "layout",
    [
        "A B C D E F G ABCDEFG",
        "ABCDEFG ABCDEFG A B C D E F G",
        "A B AB C =C D E F G DEFG ABCDEFG",
        "ABCDEFG ABC AB A B =C C DEFG D E F G",
        "A B C ABC D E F DEF G =G",
        "A B C D E F G ABC DEFG",
        "A B AB C D CD E F G EFG",
    ],
)
def test_sums_are_left_out_whatever_their_names(read, notes, layout, way):
    arguments = written(table := arranged(layout), way)
    check(read(*arguments), way)
    message = notes(*arguments)
    assert "left out" in message
    assert "warning" not in message
    keep = ["--columns", "2-"] if way.startswith("columns") else ["--ignore-row", "none"]
    check(read(*arguments, *keep), way, table)


def test_rounded_shares(read):
    table = arranged("A B AB C D E F G CDEFG ABCDEFG", 100 * FRAME / FRAME.sum()).round(3)
    assert read(table.to_csv(), "--no-transpose").rows == NAMES


def test_many_small_groups(read, rng):
    members = rng.integers(1, 90, (400, 3, 3))
    table = np.concatenate([members, members.sum(axis=1, keepdims=True)], axis=1).reshape(-1, 3)
    same(
        read(pd.DataFrame(table, columns=list("abc")).to_csv(index=False)).values,
        members.reshape(-1, 3),
    )


@ways
@pytest.mark.parametrize(
    "layout",
    [
        "A B C D E F G ACEG BDF",
        "ABCDEFG ACE BCG ABC A B C DEFG D E F G",
        "ABCDEFG A B C ABC D E F G DEFG BDF",
    ],
)
def test_sums_that_are_not_beside_their_parts_stop(read, notes, layout, way):
    table = arranged(layout)
    arguments = written(table, way)
    leave_out, keep = advice(notes(*arguments, status=2))
    check(read(*arguments, *leave_out), way)
    check(read(*arguments, *keep), way, table)


@ways
def test_a_grand_total_that_the_rest_exceed_stops(read, notes, way):
    table = arranged("A ACEG B C BDF D ABCDEFG E F G")
    arguments = written(table, way)
    message = notes(*arguments, status=2)
    assert "Other sums are hidden" in message
    (keep,) = advice(message)  # To leave out only the total would be wrong.
    check(read(*arguments, *keep), way, table)


def test_a_world_among_overlapping_regions_stops(notes):
    table = arranged("A ACE B C BCF D ABCDEFG E F G")
    table.index = [*table.index[:6], "World", *table.index[7:]]
    assert "Other sums are hidden" in notes(table.to_csv(), status=2)


def test_a_row_outside_the_subtotals_stays_unless_it_may_be_a_sum(read, notes):
    check(read(arranged("A B C ABC D E F DEF G").to_csv()), "rows")
    table = arranged("A B C ABC D E F DEF G ABEFG")
    assert "may be sums too" in notes(table.to_csv(), status=2)


def test_bins_outside_a_total_stop(read, notes):
    table = arranged("G ABCDE F A B C D E")
    arguments = written(table, "columns")
    parts, keep = advice(notes(*arguments, status=2))
    check(read(*arguments, *parts), "columns", FRAME[:5])
    check(read(*arguments, *keep), "columns", table)


def test_two_ways_to_split_one_total_stop(notes):
    table = FRAME[:2].set_axis(["men", "women"])
    ages = pd.DataFrame([table.sum() // 3, table.sum() // 5], ["young", "middle"])
    ages.loc["old"] = table.sum() - ages.sum()
    total = pd.DataFrame([table.sum()], ["all"])
    for parts in [table, ages], [total, table, ages], [total, table, total, ages]:
        assert "--columns" in notes(pd.concat(parts).T.to_csv(), status=2)


@pytest.mark.parametrize(("whole", "digits"), [(1, 3), (100, 0), (100, 1)])
@pytest.mark.parametrize("way", ["columns", "rows as bins"])
def test_a_bin_beside_shares_stops(read, notes, whole, digits, way):
    shares = (whole * FRAME[:5] / FRAME[:5].sum()).round(digits)
    check(read(*written(shares, way)), way, shares)
    table = pd.concat([shares, (whole * FRAME[5:6] / 1000).round(digits)])
    parts, keep = advice(notes(*written(table, way), status=2))
    check(read(*written(table, way), *parts), way, shares)
    check(read(*written(table, way), *keep), way, table)


@pytest.mark.parametrize("whole", [1, 100])
def test_columns_that_add_up_to_a_whole_stop(read, notes, whole):
    shares = (whole * FRAME / FRAME.sum()).round(3)
    turned, as_it_is = advice(notes(shares.to_csv(), status=2))
    same(read(shares.to_csv(), *turned).values, shares.T)
    same(read(shares.to_csv(), *as_it_is).values, shares)
    same(read("a,b\n0.3,0.7\n0.7,0.3").values, [[0.3, 0.7], [0.7, 0.3]])


def test_with_both_flags_nothing_is_guessed(read):
    table = arranged("A B AB C D E F G ABCDEFG").assign(Total=lambda frame: frame.sum(axis=1))
    got = read(table.to_csv(), "--columns", "2-", "--ignore-row", "placeG")
    same(got.values, table.drop("placeG"))


def test_a_total_among_the_bins_of_a_long_table(read, notes):
    table = FRAME.assign(Total=FRAME.sum(axis=1))
    check(read(*written(table, "long")), "long")
    table["Total"] += 70
    leave_out, keep = advice(notes(*written(table, "long"), status=2))
    check(read(*written(table, "long"), *leave_out), "long")
    check(read(*written(table, "long"), *keep), "long", table)
    assert "no bin 'Sum'" in notes(*written(table, "long"), "--ignore-bin", "Sum", status=2)


def test_percentages_that_were_rounded(read):
    shares = (100 * FRAME / FRAME.sum()).round()
    assert (shares.sum() != 100).any()
    table = pd.concat([shares, 100 + 0 * FRAME[:1].set_axis(["kaikki"])])
    check(read(table.to_csv(), "--no-transpose"), "rows", shares)


@pytest.mark.parametrize(
    ("way", "flag"), [("rows", "--ignore-row"), ("columns", "--ignore-column")]
)
def test_a_total_may_include_what_is_ignored(read, way, flag):
    text, *_ = written(arranged("A B C D E F G ABCDEFG"), way)
    check(read(text, flag, "placeB"), way, FRAME.drop("placeB"))


def test_the_bins_of_several_files_are_judged_together(read, notes):
    table = arranged("A B C D E F G ABCDEFG")
    for name in table:
        table[[name]].to_csv(name)
    first, *others = table
    check(read(Path(first), *others, "--transpose"), "rows as bins")
    assert "perhaps by chance" in notes(Path(first), "--transpose", status=2)
    table.T.to_csv("exact")
    for keep in re.findall(r"\((--.*) keeps all", notes(Path("exact"), "exact")):
        assert len(read(Path("exact"), "exact", *keep.split()).bins) == 8
    assert len(read(Path("exact"), "exact").bins) == 7
    assert len(read((table.T + 500).to_csv(), "exact").bins) == 8


def test_a_table_of_how_reads_were_aligned(read):
    for names in ["aligned", "not_aligned", "ambiguous", "other"], ["assigned", "no_feature"]:
        assert read(FRAME[: len(names)].set_axis(names).T.to_csv()).bins == names


def test_one_bin_stops(notes):
    text = "id,n\nx,3\ny,9"
    message = notes(text, status=2)
    assert "pass --transpose" in message
    assert "1 histogram of 2" in notes(text, "--transpose")
    assert "leave out --transpose" in notes("3,9", "--transpose", status=2)
    assert "1 histogram of 2 bins" in notes("3,9")
    assert "2 histograms of 1 bin" in notes(text, "--positive")


def test_totals_of_both_kinds_beside_a_doubtful_column(read):
    table = arranged("ABCDEFG A B C D E F G").assign(alles=lambda frame: frame.sum(axis=1))
    check(read(table.to_csv()), "rows")
    table.insert(7, "year", 2020)
    check(read(table.to_csv(), "--ignore-column", "year"), "rows")


@pytest.mark.parametrize("way", ["rows", "columns as rows"])
def test_ordinary_tables_lose_nothing(read, capsys, rng, way):
    tables = [
        counts(300, 16),
        documents(200, 300, length=8)[0],
        np.kron(np.eye(5), np.ones((3, 2))),
    ]
    tables += [np.outer([3, 5, 8, 13, 21], [700, 110, 1300, 90]), np.repeat(X, 2, axis=0)]
    tables += [rng.poisson(mean, shape) + 1 for mean in (1, 30) for shape in [(4, 3), (30, 2)] * 8]
    tables += [np.outer(rng.integers(1, 60, n), 900 * rng.random(12)).round() for n in (13, 200)]
    tables += [table / table.sum(axis=1, keepdims=True) for table in tables]
    for table in tables:
        frame = pd.DataFrame(table).add_prefix("bin").add_prefix("row", axis=0)
        check(read(*written(frame, way)), way, frame)


RANKS = {"k": "ABCDEFG", "k|p": "ACE", "k|q": "BDFG", "k|q|g": "BDFG"}
LEAVES = FRAME.set_axis([f"k|{'p' if x in 'ACE' else 'q|g'}|{x}" for x in "ABCDEFG"])


@ways
def test_parent_ranks(read, way):
    parents = arranged(" ".join(RANKS.values())).set_axis([*RANKS])
    check(read(*written(pd.concat([parents, LEAVES]), way)), way, LEAVES)


@pytest.mark.parametrize("way", ["rows as bins", "columns"])
def test_ranks_with_unclassified_reads_stop(read, notes, way):
    parents = arranged(" ".join(RANKS.values())).set_axis([*RANKS]).add([9, 9, 0, 0], axis=0)
    arguments = written(table := pd.concat([parents, LEAVES]), way)
    leave_out, count = advice(notes(*arguments, status=2))
    check(read(*arguments, *leave_out), way, LEAVES)
    check(read(*arguments, *count), way, table)


def test_a_lineage_that_ends_early_is_a_bin(read):
    table = FRAME.set_axis(["k;p", "k;p;a", "k;p;b", "k;q", "k;q;c", "k", "l"])
    check(read(table.to_csv()), "rows", table)


@ways
@pytest.mark.parametrize("names", [["__no_feature", "__ambiguous"], ["N_unmapped", "N_noFeature"]])
def test_counters(read, way, names):
    check(read(*written(pd.concat([FRAME, FRAME[:2].set_axis(names) * 9 + 1]), way)), way)


@pytest.mark.parametrize(
    ("name", "cells", "flags"),
    [
        ("year", [1996, 2000, 1996, 2012, 2004, 2000], ["--transpose"]),
        ("pH", [6.5, 7.1, 4.4, 5.9, 6, 7], ["--transpose"]),
        ("Total", X.sum(axis=0) + 50, []),
        ("Subtotal", X[5:].sum(axis=0) + 50, ["--transpose"]),
    ],
)
def test_name_and_values_together_stop(read, notes, name, cells, flags):
    table = pd.concat([FRAME, pd.DataFrame([cells], [name], FRAME.columns)])
    leave_out, count = advice(notes(text := table.to_csv(), *flags, status=2))
    way = "rows as bins" if flags else "rows"
    check(read(text, *flags, *leave_out), way)
    check(read(text, *flags, *count), way, table)


def test_words_and_genes_are_bins_without_a_warning(notes):
    names = ["ID2", "year", "class", "total", "size", "ambiguous", "all"]
    assert "warning" not in notes(FRAME.set_axis(names).to_csv(), "--transpose")


@pytest.mark.parametrize("last", ["z,4,6", "Total,1,1"])
def test_a_last_row_that_may_be_a_total_stops(read, notes, last):
    text = f"id,a,b\nx,1,4\ny,3,2\n{last}"
    leave_out, keep = advice(notes(text, status=2))
    same(read(text, *leave_out).values, [[1, 4], [3, 2]])
    assert read(text, *keep).rows == ["x", "y", last.split(",")[0]]


def test_a_copy_beside_an_empty_row_is_no_total(read):
    assert read("id,a,b\nx,1,4\ny,0,0\nz,1,4").rows == ["x", "y", "z"]


def test_a_vocabulary_may_end_in_the_word_total(read):
    assert read("w,a,b\nthe,9,4\nto,3,8\ntotal,1,1", "--transpose").bins == ["the", "to", "total"]


@pytest.mark.parametrize(
    ("lists", "kept"),
    [
        (["placeB,7"], "ACDEF"),
        (["2-3", "6-"], "ADE"),
        (["*A,p*e*C"], "BDEFG"),
        (["none"], "ABCDEFG"),
    ],
)
def test_lists_of_rows(read, lists, kept):
    flags, rest = [f"--ignore-row={each}" for each in lists], arranged(" ".join(kept))
    for way in "rows", "rows as bins", "long":
        check(read(*written(FRAME, way), *flags), way, rest)
    check(read(FRAME.to_parquet(), *flags), "rows", rest)


def test_rows_by_odd_names(read, notes):
    text = 'id,a,b\n"x, y",1,4\n1999,3,9\nnone,7,2\n[a]?,5,1'
    assert read(text, "--ignore-row", "x, y", "--ignore-row", "1999").rows == ["none", "[a]?"]
    assert read(text, "--ignore-row", "none,[a]*").rows == ["x, y", "1999"]
    assert "no row '9', 'z'" in notes(text, "--ignore-row", "z,9", status=2)
    assert "leaves none" in notes(text, "--ignore-row", "*", status=2)


def test_rows_without_names_keep_their_numbers(read, capsys):
    np.save("rows.npy", X)
    got = read(Path("rows.npy"), "--ignore-row", "1,3")
    same(got.values, X[[1, 3, 4, 5, 6]])
    assert got.rows == list("13456")
    assert read(Path("rows.npy"), "rows.npy", "--ignore-row", "1").rows[0] == "rows.npy:1"
    same(np.load("rows.npy"), X)


def test_an_ignored_row_need_not_hold_numbers(read, notes):
    text = "id,a,b\nx,1,4\ny,3,9\nunit,kg,kg\nz,7,2"
    for flags in advice(notes(text, status=2))[0], ["--ignore-row", "unit"]:
        assert read(text, *flags).rows == list("xyz")
    assert (
        len(read(FRAME.replace(X[2, 1], np.nan).to_parquet(), "--ignore-row", "placeC").rows) == 6
    )


@pytest.mark.parametrize(("size", "first"), [("7,6,2", 0), ("7,6,42", 1), ("7,6,1", 1)])
def test_a_size_line(read, notes, size, first):
    lines = [f"{i + first},{j + first},{count}" for (i, j), count in np.ndenumerate(X)]
    flags, text = ["--long", "1,2,3"], "\n".join([size, *lines])
    leave_out, count = advice(notes(text, *flags, status=2))
    same(read(text, *flags, *leave_out).values.toarray(), X)
    assert read(text, *flags, *count).values.sum() == X.sum() + int(size[4:])
    same(read("\n".join(lines[::-1]), *flags).values.toarray(), X[::-1])


def test_a_size_line_above_a_wide_table(read, notes):
    text = "7 6\n" + FRAME.to_csv(sep=" ", header=False, index=False)
    same(read(text, *advice(notes(text, status=2))[0]).values, X)


@pytest.mark.parametrize(
    ("corner", "stem", "stops"),
    [("#OTU ID", "s", True), ("id", "ASV_", True), ("gene", "s", True), ("gene", "codon", False)],
)
def test_taxa_in_rows(read, notes, corner, stem, stops):
    frame = FRAME.set_axis([f"{stem}{i}" for i in range(7)]) if corner == "id" else FRAME
    text = frame.set_axis(
        [f"{stem.lower()[: 1 + 4 * (not stops)]}{j}" for j in range(6)], axis=1
    ).to_csv(index_label=corner)
    message = notes(text, status=2 if stops else 0)
    assert bool(re.search("pass --transpose.*pass --no-transpose", message)) == stops
    same(read(text, "--no-transpose").values, X)
    assert "warning" not in notes(text, "--transpose")
    same(read(text, "--transpose").values, X.T)


@pytest.mark.parametrize("way", ["rows", "columns as rows"])
def test_a_histogram_with_no_counts_is_named(notes, way):
    table = arranged("ABCDEFG A B C D E F G")
    table.loc["no one"] = 0
    message = notes(*(arguments := written(table, way)))
    assert "left out 1 histogram with no counts: 'no one'" in message
    assert "no counts" not in notes(*arguments, "--pseudocount", "1")


def test_the_last_note_gives_the_size(notes):
    assert notes("a,b,c,d\n2,0,1,0\n1,0,5,1").endswith("2 histograms of 4 bins\n")


def test_files_are_paired_by_the_names_of_their_bins(main, read, notes, capsys):
    Path("b.csv").write_text("name,reads\nv,5\nu,7\n")
    got = read(text := "name,reads\nu,1\nv,2", "b.csv", "--transpose")
    same(got.values, [[1, 2], [7, 5]])
    assert (got.rows, got.bins) == (["table.csv", "b.csv"], ["u", "v"])
    Path("b.csv").write_text("name,reads\nw,5\nu,7\n")
    got = read(
        text, "b.csv", "--transpose", *advice(notes(text, "b.csv", "--transpose", status=2))[0]
    )
    same(got.values.toarray(), [[1, 2, 0], [7, 0, 5]])
    assert read(text, "b.csv", "--transpose", "--ignore-row", "v,w").bins == ["u"]
    Path("b.csv").write_text("name,reads\nv,5\nu,7\nv,1\n")
    assert main(["centroid", "table.csv", "b.csv", "--transpose"]) == 2
    assert "'v' is repeated in b.csv" in capsys.readouterr().err


@ways
def test_a_total_that_is_slightly_off_stops_whatever_its_name(read, notes, way):
    table = arranged("A B C D E F G ABCDEFG")
    table.iloc[-1] += [30, 9, 17, 41, 25, 12]
    arguments = written(table, way)
    leave_out, keep = advice(notes(*arguments, status=2))
    check(read(*arguments, *leave_out), way)
    check(read(*arguments, *keep), way, table)


def test_a_row_below_the_grand_total_stops(read, notes):
    table = arranged("A B C D E F G ABCDEFG")
    table.loc["%"] = 100 * FRAME.sum() // X.sum()
    leave_out, keep = advice(notes(table.to_csv(), status=2))
    check(read(table.to_csv(), *leave_out), "rows")
    check(read(table.to_csv(), *keep), "rows", table)


def test_counts_beside_their_percentages_stop(read, notes):
    shares = (100 * FRAME[:3] / FRAME[:3].sum()).round(1).add_suffix("%", axis=0)
    text = pd.concat([FRAME[:3], shares]).T.to_csv()
    check(read(text, *advice(notes(text, status=2))[0]), "columns", shares)


def test_a_remark_among_the_rows(read, notes):
    text = "id,a,b\nx,1,4\nCoast\ny,3,9"
    same(read(text, *advice(notes(text, status=2))[0]).values, [[1, 4], [3, 9]])


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), sizes=st.lists(st.integers(2, 5), min_size=2, max_size=4))
def test_a_set_of_totals_is_left_out_whole_or_not_at_all(read, seed, sizes):
    rng = np.random.default_rng(seed)
    groups = [rng.integers(100, 9000, (size, 5)) for size in sizes]
    members = np.vstack(groups)
    rows = [members.sum(axis=0)]
    for group in groups:
        rows += [group.sum(axis=0), *group]
    same(read(pd.DataFrame(rows).to_csv()).values, members)
    rows.insert(rng.integers(len(rows)), members[::2].sum(axis=0))
    with pytest.raises(ValueError, match="--ignore-row"):
        read(pd.DataFrame(rows).to_csv())


@ways
@pytest.mark.parametrize("decimals", [0, 2, 12])
@pytest.mark.parametrize("first", [False, True])
def test_a_mean_stops_whatever_its_name(read, notes, way, decimals, first):
    mean = FRAME.mean().round(decimals).to_frame("keskiarvo").T
    table = pd.concat([mean, FRAME] if first else [FRAME, mean])
    arguments = written(table, way)
    message = notes(*arguments, status=2)
    assert "the mean of the others" in message
    check(read(*arguments, *advice(message)[0]), way)
    check(read(*arguments, *advice(message)[-1]), way, table)


@pytest.mark.parametrize("name", ["Mean", "AVERAGE", "National average", "Median (n=2)"])
@pytest.mark.parametrize("rows", [2, 600])
def test_a_row_with_the_name_of_a_statistic_stops(read, notes, rng, name, rows):
    frame = pd.DataFrame(rng.poisson(3, (rows, 3)) + 1, columns=list("abc")).add_prefix("r", axis=0)
    text = frame.to_csv() + f"{name},4,4,5"
    leave_out, keep = advice(notes(text, status=2))
    same(read(text, *leave_out).values, frame)
    assert read(text, *keep).rows[-1] == name


def test_a_mean_below_a_total_stops(read, notes):
    text = pd.concat([FRAME, FRAME.agg(["sum", "mean"])]).to_csv()
    check(read(text, *advice(notes(text, status=2))[0]), "rows")


def test_a_total_never_passes_for_a_part_of_its_largest_part(read, notes):
    text = "id,rare,large,Total,other\nx,1,500,501,0\ny,0,730,730,1\nz,1,260,261,1"
    parts, _ = advice(notes(text, status=2))
    assert read(text, *parts).bins == ["rare", "large"]


def test_a_row_whose_name_is_the_number_of_an_ignored_one_is_checked(notes):
    text = "id,a,b,c\nx,9,1,4\ny,3,8,2\n1,5,oops,3"
    assert "That row is '1'" in notes(text, "--ignore-row", "1", status=2)


def test_a_bin_may_be_called_average(read):
    names = ["Poor", "Average", "Good"]
    assert read(FRAME[:3].set_axis(names).T.to_csv()).bins == names


def test_a_total_beside_a_column_of_weights(read):
    table = FRAME.assign(alles=FRAME.sum(axis=1), w=1)
    check(read(table.to_csv(), "--weights", "w"), "rows")
    zeros = pd.DataFrame(0, [f"r{i}" for i in range(600)], table.columns).assign(w=1)
    assert read(pd.concat([zeros, table]).to_csv(), "--weights", "w").bins == list(FRAME)


def test_a_total_beside_a_counter_and_an_ignored_row(read):
    table = arranged("A B C D E F G ABCDEFG")
    others = (FRAME[:2] * 9 + 1).set_axis(["spike", "__no_feature"])
    text = pd.concat([table[:3], others[:1], table[3:], others[1:]]).to_csv()
    check(read(text, "--transpose", "--ignore-row", "spike"), "rows as bins")


def test_a_row_of_years_beside_a_total_column_stops(notes):
    table = FRAME.copy()
    table.loc["year"] = range(2001, 2013, 2)
    text = table.assign(Total=table.sum(axis=1)).to_csv()
    assert "it has years" in notes(text, "--transpose", status=2)


def test_a_rank_whose_children_are_ignored_is_data(read):
    parents = arranged("ACE BDFG").set_axis(["p", "q"])
    children = FRAME.set_axis([f"{'p' if x in 'ACE' else 'q'}|{x}" for x in "ABCDEFG"])
    text = pd.concat([parents, children]).to_csv()
    check(read(text, "--transpose", "--ignore-row", "*|*"), "rows as bins", parents)


def test_a_total_of_the_runs_on_both_its_sides_stops(notes):
    sexes = FRAME[:2]
    ages = pd.DataFrame([sexes.sum() // 3, sexes.sum() - sexes.sum() // 3], ["young", "old"])
    table = pd.concat([sexes, sexes.sum().to_frame("all").T, ages])
    assert "--ignore-row" in notes(table.to_csv(), status=2)
    assert "--columns" in notes(table.T.to_csv(), status=2)


def test_small_subtotals_that_are_named_so(read, notes):
    text = "plot,a,b\nx,6,7\nTotal North,6,7\ny,3,2\nz,4,5\nTotal South,7,7"
    assert read(text).rows == ["x", "y", "z"]
    text = FRAME.to_csv() + "Total North" + ",9000" * 6 + "\nTotal South" + ",1" * 6
    check(read(text, *advice(notes(text, status=2))[0]), "rows")
    assert read(FRAME.rename({"placeC": "Total Recall"}).to_csv()).rows[2] == "Total Recall"


def test_a_part_that_is_counted_twice_gets_no_advice_to_keep_it(notes):
    part = FRAME[:1].set_axis(["of which"]) // 2
    table = pd.concat([FRAME[:1], part, FRAME[1:], FRAME.agg(["sum"])])
    assert "Other sums are hidden" in notes(table.to_csv(), status=2)


def test_the_lines_below_a_mean_go_with_it(read, notes):
    text = pd.concat([FRAME, FRAME.agg(["mean", "std"]).set_axis(["Mean", "SD"])]).to_csv()
    check(read(text, *advice(notes(text, status=2))[0]), "rows")


@pytest.mark.parametrize("rows", [8, 300])
def test_a_near_total_of_rows_that_are_much_alike_stops(read, notes, rng, rows):
    frame = pd.DataFrame(rng.poisson([300, 500, 900], (rows, 3)), columns=list("abc"))
    frame = frame.add_prefix("r", axis=0)
    text = pd.concat([frame, (frame.sum() * 1.01).round().to_frame("nation").T]).to_csv()
    check(read(text, *advice(notes(text, status=2))[0]), "rows", frame)


def test_a_line_that_numbers_the_columns_stops(read, notes):
    numbers = pd.DataFrame([range(2, 8)], ["1"], FRAME.columns)
    text = pd.concat([numbers, FRAME]).to_csv()
    check(read(text, *advice(notes(text, status=2))[0]), "rows")
    assert len(read("a,b,c,d\n1,2,3,4\n9,1,7,2\n5,8,2,6").values) == 3


def test_subtotals_that_are_certain_only_together(read):
    groups = [[[440, 24], [304, 14]], [[472, 21]], [[340, 18], [382, 17]], [[705, 29], [465, 19]]]
    rows = [row for group in groups for row in [*group, np.sum(group, axis=0)]]
    same(read(pd.DataFrame(rows).to_csv()).values, np.vstack(groups))


def test_rows_that_are_all_called_totals(read):
    frame = FRAME.mul([1, 1, 9, 1, 1, 1, 1], axis=0).add_suffix(" Total", axis=0)
    check(read(pd.concat([frame, frame.sum().to_frame("Grand Total").T]).to_csv()), "rows", frame)
