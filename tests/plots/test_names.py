"""Short names stay distinct and true, in tables and in figures."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import jeffreys


def summary_of(names):
    """Return a summary in which each bin marks a cluster of its own."""
    rows = pd.DataFrame(1 + 20 * np.eye(len(names)), columns=names)
    return jeffreys.summarize(rows, np.arange(len(names)))


def in_table(names, count=1):
    """Return the names under which the table of clusters shows the first few bins."""
    rows = pd.DataFrame(1 + 20 * len(names) * np.eye(count + 1, len(names)), columns=names)
    html = jeffreys.summarize(rows, np.arange(count + 1))._repr_html_()
    cells = [line[-1].text for line in ElementTree.fromstring(f"<a>{html}</a>").find(".//tbody")]
    return [re.fullmatch(r"(.*) \d+%", cell)[1] for cell in cells[:count]]


def along_an_axis(name):
    """Return the tick of the first of three bins, whose names differ only in a number."""
    axes = summary_of([name, f"{name} 1", f"{name} 2"]).plot().axes[0]
    return axes.xaxis.get_major_formatter()(0, 0)


@pytest.mark.parametrize(
    "name",
    ["Yes; Often", "No; Often", "a;b;c", "q__1; other", "(-86, -32]", "(-186.25, -132.75]"],
)
def test_names_that_stay_whole(name):
    assert along_an_axis(name) == name


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("x" * 30 + " -32.756 in the shade", "x" * 17 + "…-32.756 in the shade"),
        ("more than about 123456789 " + "y" * 20, "more than about 123456789…" + "y" * 16),
        ("the change is below -1.2345678901234e-05", "the change is below -1.234…e-05"),
        ("the human gene ENSG00000139618 in" + " blood", "the human gene EN…0139618 in blood"),
    ],
)
def test_a_cut_makes_no_other_number(label, name):
    assert in_table([label, "other"]) == [name]


@pytest.mark.parametrize(
    "names",
    [
        ["Yes; Often", "No; Often"],
        ["k__Bacteria; f__A; g__uncultured", "k__Bacteria; f__B; g__uncultured"],
        ["k__Bacteria; g__Prevotella", "Prevotella"],
        [f"{'x' * 30}{middle}{'y' * 30}" for middle in "ab"],
        ["a b", "a\nb"],
        [1, "1"],
    ],
)
def test_names_stay_distinct(names):
    shown = in_table([*names, "last"], 2)
    assert shown[0] != shown[1]
    summary = summary_of(names)
    for name in shown:
        assert name in repr(summary)
        assert name in summary._repr_html_()
    assert [axes.get_yticklabels()[0].get_text() for axes in summary.plot().axes[:2]] == shown


def test_names_stay_distinct_among_too_many_to_compare():
    names = ["g__A; s__b", "g__A;s__b", "A b", *map(str, range(20_000))]
    assert in_table(names, 4) == ["A b [0]", "A b [1]", "A b", "0"]


def test_intervals_along_an_axis_are_whole_and_apart():
    intervals = pd.interval_range(-186.25, periods=8, freq=17.5)
    figure = summary_of(intervals).plot()
    FigureCanvasAgg(figure).draw()
    ticks = [tick for tick in figure.axes[0].get_xticklabels() if tick.get_text()]
    assert len(ticks) > 1
    assert not ticks[0].get_window_extent().overlaps(ticks[1].get_window_extent())
    ticks += [tick for tick in figure.axes[-2].get_yticklabels() if tick.get_text()]
    assert {tick.get_text() for tick in ticks} <= set(map(str, intervals))


def test_control_characters_are_spelled_out():
    summary = summary_of(pd.Index(["a\0b", "c\x1b[0m", "d\udc80", "e\uffff"], dtype=object))
    picture = io.BytesIO()
    figure = summary.plot()
    figure.savefig(io.BytesIO(), format="pdf")
    figure.savefig(picture, format="svg")
    assert ElementTree.fromstring(picture.getvalue()).tag.endswith("svg")
    for text in repr(summary), summary._repr_html_(), picture.getvalue().decode():
        for name in r"a\x00b", r"c\x1b[0m", r"d\udc80", r"e\uffff":
            assert name in text


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("k__Bacteria; p__Firmicutes; g__Lactobacillus; s__iners", "Lactobacillus iners"),
        ("k__Bacteria|g__Escherichia|s__Escherichia_coli", "Escherichia_coli"),
        ("k__Bacteria|g__Bacillus|s__Bacillus_cereus|t__SGB1", "Bacillus_cereus SGB1"),
        ("Bacteria;Firmicutes;Lactobacillus;iners;", "Lactobacillus iners"),
        ("k__Bacteria; f__Lachnospiraceae; g__; s__", "Lachnospiraceae"),
        ("D_0__Bacteria;D_5__Prevotella;__", "Prevotella"),
        ("g__Peptostreptococcus; s__" + "x" * 40, "Peptostreptococcu\u2026" + "x" * 16),
        ("__init__", "__init__"),
        ("two\nlines", "two lines"),
        (";", ";"),
    ],
)
def test_short_names(label, name):
    assert in_table([label, "other"]) == [name]


@pytest.mark.parametrize(
    ("share", "text"), [(1.23e-5, "0.0012%"), (0.0949, "9.5%"), (0.9951, ">99%"), (1, "100%")]
)
def test_percent(share, text):
    rows = pd.DataFrame([[share, 1 - share], [0, 1]] * 50, columns=["a", "b"])
    assert f"a {text}" in repr(jeffreys.summarize(rows, [0, 1] * 50))
