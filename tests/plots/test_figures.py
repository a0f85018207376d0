"""Figures show the raw shares, on one scale, and can be read."""

import copy
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import jeffreys
from support import close, counts, documents, same

X, TOPICS = documents(90, 40, topics=3)
LINEAGES = [f"k__Bacteria; g__Peptostreptococcus{i % 7}; s__anaerobius{i}" for i in range(40)]


def test_bars_are_raw_shares_beside_the_other_rows():
    summary = jeffreys.summarize(pd.DataFrame(X, columns=LINEAGES), TOPICS)
    *panels, heat_map, _ = summary.plot(3).axes
    shares = X / X.sum(axis=1, keepdims=True)
    assert len({axes.get_xlim() for axes in panels}) == 1
    for j, (axes, bins) in enumerate(zip(panels, summary.markers(3), strict=True)):
        for bars, rows in zip(axes.containers, (j == TOPICS, j != TOPICS), strict=True):
            close([bar.get_width() for bar in bars], shares[rows][:, bins].mean(axis=0))
        names = [label.get_text() for label in axes.get_yticklabels()]
        assert names == [f"Peptostreptococcus{bin % 7} anaerobius{bin}" for bin in bins]
    bins = list(dict.fromkeys(summary.markers(3).ravel()))
    expected, drawn = (
        shares[np.argsort(TOPICS, kind="stable")][:, bins],
        heat_map.images[0].get_array().T,
    )

    def changes(rows):
        return rows[np.append(True, np.diff(rows, axis=0).any(axis=1))]

    same(changes(np.asarray(drawn)), changes(expected.astype(np.float32)))


def test_bins_with_an_order_are_curves_and_others_are_not(rng):
    rows = counts(300, 64)
    labels = jeffreys.kmeans(rows, 3, random_state=0).labels
    axes = jeffreys.summarize(rows, labels).plot().axes[1]
    for line, own in zip(axes.lines, (labels == 1, labels != 1), strict=True):
        close(line.get_ydata(), rows[own].mean(axis=0) / 1024)
    assert jeffreys.summarize(rows[:, rng.permutation(64)], labels).plot().axes[1].containers


def many_clusters():
    rows, _ = documents(700, 40, topics=30)
    labels = np.minimum(np.arange(700), 29)
    return jeffreys.summarize(pd.DataFrame(rows, columns=LINEAGES), labels).plot(3)


FIGURES = {
    "many small clusters": many_clusters,
    "long names": lambda: jeffreys.summarize(
        pd.DataFrame(X)
        .add_prefix("$\\frac$ " * 9)
        .rename(columns=lambda name: name + "z" * len(name)),
        np.array(["CD4+/CD45RA+/CD25- Naive T " * 2, "$x_$", "NK"])[TOPICS],
    ).plot(),
    "curves": lambda: jeffreys.summarize(
        pd.DataFrame(counts(90, 64), columns=np.linspace(0, 1, 64)), np.arange(90) % 5
    ).plot(),
    "no markers": lambda: jeffreys.summarize([[1, 1], [0, 0], [2, 2]], [0, 1, 2]).plot(),
    "one count": lambda: jeffreys.summarize(np.eye(3, 50) * [[1], [0], [0]], [0, 0, 0]).plot(),
    "loaded": lambda: copy.deepcopy(jeffreys.summarize(np.eye(9, 50) + 1, np.arange(9) % 3)).plot(),
    "choice": lambda: jeffreys.choose_k(X, range(1, 6), n_resamples=1, random_state=0).plot(),
}


@pytest.mark.parametrize("make", FIGURES.values(), ids=FIGURES)
def test_no_labels_collide_or_leave_the_page(make, monkeypatch):
    figure, boxes, draw = make(), {}, Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text():
            boxes[text] = text.get_window_extent(renderer).padded(-1)
        draw(text, renderer)

    canvas = FigureCanvasAgg(figure)
    monkeypatch.setattr(Text, "draw", record)
    canvas.draw()
    assert len(boxes) > 8
    assert [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])] == []
    assert [
        text for text, box in boxes.items() if figure.bbox.count_contains(box.corners()) < 4
    ] == []


def test_a_notebook_can_show_it():
    assert jeffreys.choose_k(X, [2], n_resamples=1).plot()._repr_png_().startswith(b"\x89PNG")
