"""Short names stay distinct and true, in tables and in figures."""

import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import jeffreys
from jeffreys._utils.tables import MAX_COMPARED_LABELS, bin_name, percent, short_name


def summary_of(names):
    """Return a summary in which each bin marks a cluster of its own."""
    rows = pd.DataFrame(1 + 20 * np.eye(len(names)), columns=names)
    return jeffreys.summarize(rows, np.arange(len(names)))


@pytest.mark.parametrize(
    "name",
    ["Yes; Often", "No; Often", "a;b;c", "q__1; other", "(-86, -32]", "(-186.25, -132.75]"],
)
def test_names_that_stay_whole(name):
    assert short_name(name, 12) == name


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("temperature of -32.75", "temper…-32.75"),
        ("123456789 votes or more", "123456789… more"),
        (-1.2345678901234e-05, "-1.234…e-05"),
        ("ENSG00000139618", "ENSG00…39618"),
    ],
)
def test_a_cut_makes_no_other_number(label, name):
    assert short_name(label, 12) == name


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
    shown = [bin_name(names, bin) for bin in range(2)]
    assert shown[0] != shown[1]
    summary = summary_of(names)
    for name in shown:
        assert name in repr(summary)
        assert name in summary._repr_html_()
    assert [axes.get_yticklabels()[0].get_text() for axes in summary.plot().axes[:2]] == shown


def test_names_stay_distinct_among_too_many_to_compare():
    names = ["g__A; s__b", "g__A;s__b", "A b", *map(str, range(MAX_COMPARED_LABELS))]
    assert [bin_name(names, bin) for bin in range(4)] == ["A b [0]", "A b [1]", "A b", "0"]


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
    assert short_name(label) == name


def test_percent():
    shares = 0, 1.23e-5, 0.0949, 0.89, 0.9951, 1
    assert [*map(percent, shares)] == ["0%", "0.0012%", "9.5%", "89%", ">99%", "100%"]
