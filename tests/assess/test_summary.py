"""What is in a cluster, and how results are shown."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import jeffreys
from jeffreys import kmeans, summarize
from support import close, counts, documents, forms, peak_and_result, same

X, TOPICS = documents(120, 50)
Y = X / X.sum(axis=1, keepdims=True)
FIGURES = "means", "prevalence", "median_totals"


@forms
def test_the_figures_are_those_of_the_raw_rows(form):
    summary, members = summarize(form(X), TOPICS), np.arange(4)[:, None] == TOPICS
    same(summary.sizes, members.sum(axis=1))
    close(summary.means, [Y[own].mean(axis=0) for own in members])
    close(summary.prevalence, [(X[own] > 0).mean(axis=0) for own in members])
    same(summary.median_totals, [np.median(X[own].sum(axis=1)) for own in members])
    frame = summary.to_frame(3)
    for line in frame.itertuples():
        own, column = members[line.cluster], Y[:, line.bin]
        close([line.mean, line.other_mean], [column[own].mean(), column[~own].mean()])
        close(line.other_prevalence, (column[~own] > 0).mean())
    same(frame["bin"], summary.markers(3).ravel())


@given(
    arrays(int, (9, 4), elements=st.integers(0, 3)),
    arrays(int, 9, elements=st.integers(1, 4)),
    st.sampled_from([1e-300, 0.1, 1, 4e307]),
)
def test_weights_are_repeats(rows, weights, scale):
    labels = np.arange(9) % 3
    rows[:, 0] += ~rows.any(axis=1)
    got = summarize(sparse.csr_array(rows), labels, weights * scale)
    expected = summarize(rows.repeat(weights, axis=0), labels.repeat(weights))
    for name in FIGURES:
        close(getattr(got, name), getattr(expected, name))
    same(got.sizes, [3, 3, 3])


@pytest.mark.slow
@forms
def test_threads_change_no_bit(form):
    rows, labels = form(counts(80_000, 64)), np.arange(80_000) % 5
    one, two = (summarize(rows, labels, n_threads=n) for n in (1, 2))
    for name in FIGURES:
        same(getattr(one, name), getattr(two, name))
    close(one.means[3], counts(80_000, 64)[3::5].mean(axis=0) / 1024, 1e-12)


def test_sparse_rows_stay_sparse():
    rows = sparse.csr_array(np.tile(X, (20, 1)))
    rows.resize(2400, 50_000)
    peak, summary = peak_and_result(lambda rows: summarize(rows, np.tile(TOPICS, 20)), rows)
    assert peak < 2400 * 50_000 / 2
    same(summary.markers(3), summarize(X, TOPICS).markers(3))


def test_lazy_rows_are_read_once():
    reads = []
    lazy = da.from_array(X, (40, -1)).map_blocks(lambda x: reads.append(x) or x, meta=X[:0])
    summarize(lazy, TOPICS, np.arange(1, 121))
    assert len(reads) == 3


def test_markers_follow_the_formula():
    rows = X + 1
    shares, summary = rows / rows.sum(axis=1, keepdims=True), summarize(rows, TOPICS)
    for j, bins in enumerate(summary.markers(4)):
        a, b = shares[j == TOPICS].mean(axis=0), shares[j != TOPICS].mean(axis=0)
        same(bins, np.argsort(-np.where(a > b, a * np.log(a / b) - a + b, 0))[:4])
    same(np.sort(summary.markers(99)), np.tile(np.arange(50), (4, 1)))
    same(summarize(X, 0 * TOPICS).markers(5)[0], np.argsort(-Y.mean(axis=0))[:5])


def test_a_bin_of_every_cluster_or_of_one_row_is_no_marker():
    rows = np.array([[900, 5, 0, 0], [900, 0, 5, 0]] * 20)
    rows[0, 3] = 90
    frame = summarize(rows, np.arange(40) % 2).to_frame()
    assert frame.groupby("cluster")["bin"].first().tolist() == [1, 2]
    assert 3 not in frame["bin"].tolist()
    assert frame["other_mean"][0] == 0


@pytest.mark.parametrize(
    ("labels", "clusters", "sizes"),
    [
        (["b", "a", "b"], ["a", "b"], [1, 2]),
        (np.array(["b", "a", "b"], object), ["a", "b"], [1, 2]),
        (pd.Series(pd.Categorical(["10", "9", "10"], ["9", "x", "10"])), ["9", "10"], [1, 2]),
        (pd.Series([1, 0, 1], dtype="Int64"), [0, 1], [1, 2]),
        (pd.Series([1, 0, 0], [2, 1, 0]).rename_axis("id"), [0, 1], [2, 1]),
        ([0, -1, 0], [-1, 0], [1, 2]),
        ([10**12, 7, 7], [7, 10**12], [2, 1]),
        ([True, False, True], [False, True], [1, 2]),
    ],
)
def test_labels_of_any_kind(labels, clusters, sizes):
    summary = summarize(X[:3], labels)
    assert (summary.clusters.tolist(), summary.sizes.tolist()) == (clusters, sizes)
    assert summary.to_frame(1)["cluster"].tolist() == clusters


@forms
def test_blank_rows_empty_clusters_and_huge_totals(form):
    rows = np.array([[0, 0], [1, 3], [0, 0], [1.5e308, 1.5e308], [1, 0]])
    summary = summarize(form(rows), [0, 0, 2, 3, 4], [1, 1, 1, 1, 0])
    same(summary.sizes, [1, 0, 0, 1, 0])
    same(summary.means, [[0.25, 0.75], [np.nan] * 2, [np.nan] * 2, [0.5, 0.5], [np.nan] * 2])
    same(summary.prevalence[0], [1, 1])
    same(summary.median_totals, [4, np.nan, np.nan, np.inf, np.nan])
    assert summary.to_frame()["other_mean"].tolist() == [0.5, 0.25]
    assert "nan" not in repr(summary)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, TOPICS[1:]), "labels must have one entry for each row"),
        ((X[:2], [0, np.nan]), "labels has no value at row 1"),
        ((X, TOPICS, 0 * TOPICS), "must not all be zero"),
        ((X, TOPICS, -TOPICS), "weights has a negative"),
        ((-X, TOPICS), "X has a negative"),
        ((X[:0], []), "X has no rows"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        summarize(*arguments)


def test_results_show_as_short_tables():
    frame = pd.DataFrame(X).add_prefix("<w>")
    result = kmeans(frame, 40, random_state=0)
    for each in (
        result,
        summarize(frame, result.labels),
        jeffreys.stability(frame, 40, n_resamples=1),
        jeffreys.choose_k(frame, range(1, 20), n_resamples=1),
        jeffreys.frequency_centroid(X + 1, labels=result.labels, full_output=True),
    ):
        lines, html = repr(each).splitlines(), each._repr_html_()
        assert 14 <= len(lines) <= 16
        assert max(map(len, lines)) <= 100
        assert lines[-1].startswith("... and ")
        assert html.count("<tr>") == 13
        assert "<w>" not in html
        assert repr(pickle.loads(pickle.dumps(each))) == repr(each)


def test_showing_a_result_computes_no_lazy_labels():
    result = kmeans(X, 4, random_state=0)
    result.labels = da.zeros(120, dtype=int).map_blocks(pytest.fail, meta=TOPICS[:0])
    assert "120 rows" in repr(result)
    assert " ?  " in repr(pickle.loads(pickle.dumps(result)))


def test_a_pickle_holds_no_row(rng):
    rows = rng.random((200, 6))
    pickled = pickle.dumps(summarize(rows, np.arange(200) % 2))
    assert len(pickled) < 2000
    assert np.float32(rows[0] / rows[0].sum()).tobytes() not in pickled
    same(pickle.loads(pickled).sizes, [100, 100])


def test_years_name_the_clusters_of_wide_rows():
    X = sparse.csr_array((np.ones(30), (np.arange(30), np.arange(30) * 1000)), shape=(30, 50_000))
    summary = summarize(X, 2021 + np.arange(30) % 3)
    assert summary.clusters.tolist() == [2021, 2022, 2023]
    same(summary.means, summarize(X, np.arange(30) % 3).means)
