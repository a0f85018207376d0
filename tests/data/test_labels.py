"""The rules by which labeled bins and rows are paired."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jeffreys
from containers import LABELED, partitioned
from jeffreys import (
    CentroidAccumulator,
    JeffreysKMeans,
    divergence,
    kmeans,
    positive_centroid,
)
from support import close, counts, same

A = counts(60, 4) + 1
ORDER = [2, 0, 3, 1]
INDEXES = {
    "text": pd.Index(list("abcd")),
    "integers": pd.Index([10, 20, 30, 40]),
    "integers from 0": pd.Index([0, 1, 2, 3]),
    "a range from 1": pd.RangeIndex(1, 5),
    "floats and NaN": pd.Index([0.5, 1.5, np.nan, 2.5]),
    "nullable": pd.Index([1, None, 3, 4], "Int64"),
    "intervals": pd.interval_range(0, 4),
    "categories": pd.CategoricalIndex(list("dbca")),
    "dates": pd.date_range("2020", periods=4),
    "pairs": pd.MultiIndex.from_product([["u", "v"], [1, np.nan]]),
}


def twice(first, second):
    total = CentroidAccumulator(False).update(first)
    return pickle.loads(pickle.dumps(total)).update(second).centroid()


# Each takes two frames, and gives what it does for their arrays if they are paired by position.
MEETINGS = {
    "p and q": lambda X, Y: divergence(X, Y + 1),
    "X and Y": lambda X, Y: jeffreys.pairwise_divergences(X, Y[:2] + 1),
    "init": lambda X, Y: kmeans(X, 2, init=Y[:2], max_iter=1).centers,
    "an estimator's init": lambda X, Y: (
        JeffreysKMeans(2, init=Y[:2], max_iter=1).fit(X).cluster_centers_
    ),
    "a list": lambda X, Y: positive_centroid([X, Y]),
    "batches": twice,
    "accumulators": lambda X, Y: sum(CentroidAccumulator().update(Z) for Z in (X, Y)).centroid(),
    "predict": lambda X, Y: pickle.loads(pickle.dumps(kmeans(X, 5, random_state=0))).predict(Y),
}
meetings = pytest.mark.parametrize("meet", MEETINGS.values(), ids=MEETINGS)


def frame(columns, order=slice(None)):
    return pd.DataFrame(A, columns=columns).iloc[:, order]


def test_value_counts():
    p, q = (pd.Series(list(s)).value_counts(normalize=True) for s in ("aaaaaaabbc", "abbccccccc"))
    for other in q, xr.DataArray(q):
        close(divergence(p, other), 2.3350921788663754)
        close(jeffreys.frequency_centroid([p, other]), [0.381899, 0.236202, 0.381899], 2e-6)


@meetings
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_equal_labels_in_any_order(meet, index):
    close(meet(frame(index), frame(index, ORDER)), meet(A, A), 1e-12)


@given(st.permutations(range(4)), st.permutations(range(4)))
def test_the_output_follows_the_first_input(first, second):
    X, Y = frame(list("abcd"), first), frame(list("abcd"), second)
    close(twice(X, Y), positive_centroid(A)[first])


@meetings
@pytest.mark.parametrize(
    ("other", "label"), [(list("abcx"), "'d'"), (list("abc"), "'d'"), (list("abcdx"), "'x'")]
)
def test_partly_shared_labels(meet, other, label):
    Y = pd.DataFrame(np.ones((60, len(other))), columns=other)
    with pytest.raises(ValueError, match=f"{label} is in .* and not in .*align"):
        meet(frame(list("abcd")), Y)


@meetings
def test_nothing_in_common(meet):
    with pytest.raises(ValueError, match="'a' and 'w' come first"):
        meet(frame(list("abcd")), frame(list("wxyz")))
    with pytest.raises(ValueError, match="'a' and 5 come first"):
        meet(frame(list("abcd")), frame([5, 6, 7, 8]))


@meetings
def test_default_numbers(meet):
    for columns in list("abcd"), [5, 6, 7, 8], [0, 1, 2, 3], None:
        close(meet(frame(None), frame(columns)), meet(A, A))
        close(meet(frame(columns), frame(None)), meet(A, A))
    for pair in (None, ORDER), (ORDER, None):
        with pytest.raises(ValueError, match="same numbers in another order"):
            meet(*map(frame, pair))
    with pytest.raises(ValueError, match="0 and 1 come first"):
        meet(frame(None), frame(pd.RangeIndex(1, 5)))


def test_labels_that_pandas_3_makes_a_range():
    p, q = (pd.Series(dict(enumerate([0.7, 0.2, 0.1], first))) for first in (0, 1))
    with pytest.raises(ValueError, match="bins"):
        divergence(p, q)
    ids = np.roll(np.arange(60), 7)
    X, weights = frame(None).set_axis(pd.Index(ids, name="id")), np.arange(60.0) ** 2
    by_id = pd.DataFrame({"id": range(60), "w": weights}).set_index("id")["w"]
    for each in by_id, by_id.set_axis(pd.RangeIndex(60, name="id")):
        same(positive_centroid(X, each), positive_centroid(A, weights[ids]))


def test_series_with_nothing_in_common():
    p, q = pd.Series({"red": 0.7, "blue": 0.3}), pd.Series({"teal": 0.7, "pink": 0.3})
    with pytest.raises(ValueError, match="'red' and 'teal'"):
        jeffreys.js_divergence(p, q)
    with pytest.raises(ValueError, match="the rows of X and weights"):
        positive_centroid(ROWS, WEIGHTS.add_prefix("other "))
    positive_centroid(frame(None)[::2], pd.Series(np.ones(30)))  # as after a filter


def test_an_index_that_is_not_of_pandas():
    class Own(xr.Index):
        @classmethod
        def from_variables(cls, variables, *, options):
            return cls()

    X = xr.DataArray(A, {"row": range(60), "bin": list("abcd")}).drop_indexes("row")
    same(divergence(X.set_xindex("row", Own), frame(list("abcd"), ORDER)), np.zeros(60))


@pytest.mark.parametrize("name", [name for name in MEETINGS if "estimator" not in name])
def test_repeated_labels(name):
    meet = MEETINGS[name]  # scikit-learn has its own rule
    close(meet(frame(list("aabc")), frame(list("aabc"))), meet(A, A))
    for pair in ("aabc", "abac"), ("aabc", "abbc"):
        with pytest.raises(ValueError, match="'a' is repeated"):
            meet(*(frame(list(letters)) for letters in pair))


def test_an_accumulator_takes_the_first_labels_that_it_sees():
    total = CentroidAccumulator(False).update(A).update(frame(None)).update(frame(list("abcd")))
    close(total.update(frame(list("abcd"), ORDER)).centroid(), positive_centroid(A))


ROWS = pd.DataFrame(A, [f"row {i}" for i in range(60)], list("abcd"))
WEIGHTS, GROUPS = pd.Series(np.arange(60.0), ROWS.index), pd.Series(np.arange(60) % 7, ROWS.index)
NAMING_ROWS = ["pandas", "pandas sparse", "Arrow table", "xarray", "xarray on Dask", "Dask frame"]


@pytest.mark.parametrize("name", [*NAMING_ROWS, "AnnData", "backed AnnData CSR"])
@pytest.mark.parametrize("form", [pd.Series, xr.DataArray, partitioned])
def test_rows_are_paired_by_label(name, form, store):
    X = LABELED[name](ROWS, store)
    weights, labels = (form(v.sample(frac=1, random_state=0)) for v in (WEIGHTS, GROUPS))
    close(
        positive_centroid(X, weights, labels=labels),
        positive_centroid(A, WEIGHTS.values, labels=GROUPS.values),
    )
    close(
        kmeans(X, 2, weights, init=A[:2], max_iter=1).centers,
        kmeans(A, 2, WEIGHTS.values, init=A[:2], max_iter=1).centers,
    )


def test_rows_of_a_batch():
    X = xr.DataArray(np.stack([A, A + 1]), {"row": ROWS.index}, ("item", "row", "bin"))
    close(positive_centroid(X, WEIGHTS[::-1]), positive_centroid(X.values, WEIGHTS.values))


def test_rows_that_cannot_be_paired_by_label():
    expected = positive_centroid(A, WEIGHTS.values)
    same(positive_centroid(ROWS, WEIGHTS.reset_index(drop=True)), expected)
    with pytest.raises(ValueError, match="only some row labels"):
        positive_centroid(ROWS, WEIGHTS.rename({"row 3": "other"}))
    for backward in range(59, -1, -1), [*map(str, range(59, -1, -1))]:
        with pytest.raises(ValueError, match="numbered 0, 1, 2"):
            positive_centroid(frame(None), WEIGHTS.set_axis(backward))
    with pytest.raises(ValueError, match="101 and '103' come first"):
        positive_centroid(ROWS[:3].set_axis([101, 102, 103]), pd.Series(1, ["103", "102", "101"]))
    with pytest.raises(ValueError, match="0 is repeated"):
        positive_centroid(ROWS.set_axis(GROUPS), WEIGHTS.set_axis(GROUPS[::-1]))


def test_the_estimators_refuse_another_order():
    model = JeffreysKMeans(2, init=A[:2]).fit(ROWS, sample_weight=WEIGHTS)
    close(model.cluster_centers_, kmeans(A, 2, WEIGHTS.values, init=A[:2]).centers)
    y = pd.Series(GROUPS, ROWS.index)
    classifier = jeffreys.JeffreysNearestCentroid().fit(ROWS, y)
    for call in (
        lambda: model.fit(ROWS, sample_weight=WEIGHTS[::-1]),
        lambda: model.score(ROWS, sample_weight=WEIGHTS[::-1]),
        lambda: jeffreys.MiniBatchJeffreysKMeans(2).partial_fit(ROWS, sample_weight=WEIGHTS[::-1]),
        lambda: classifier.fit(ROWS, y[::-1]),
        lambda: classifier.fit(ROWS, y[::-1].to_frame()),
        lambda: classifier.score(ROWS, y[::-1]),
        lambda: classifier.score(ROWS, y, WEIGHTS[::-1]),
    ):
        with pytest.raises(ValueError, match="rows of X in another order"):
            call()
    with pytest.raises(ValueError, match="same order"):
        model.fit(frame([5, 6, 7, 8])).predict(frame([5, 6, 7, 8], ORDER))


def test_smooth_keeps_the_kind_and_the_labels():
    a, b = pd.Series({"ok": 90, "fail": 10}), pd.Series({"fail": 90, "ok": 10})
    close(divergence(jeffreys.smooth(a), jeffreys.smooth(b)), 3.515559, 1e-6)
    table, expected = frame(list("abcd")), jeffreys.smooth(A)
    indexed = pa.Table.from_pandas(table.set_axis(ROWS.index))
    for rows in table, pl.from_pandas(table), pa.table(table), pa.record_batch(table), indexed:
        got = jeffreys.smooth(rows)
        assert type(got) is type(rows)
        same(divergence(got, pd.DataFrame(expected, columns=list("abcd")).iloc[:, ORDER]), [0] * 60)
    assert jeffreys.smooth(indexed).to_pandas().index.equals(ROWS.index)
    assert jeffreys.smooth(ROWS).index.equals(ROWS.index)
    array = xr.DataArray(A, {"bin": list("abcd")}, ("row", "bin"), "counts")
    xr.testing.assert_identical(jeffreys.smooth(array), array.copy(data=expected))
    for column in pl.Series("n", [1, 3]), pa.array([1, 3]), pa.chunked_array([[1], [3]]):
        assert isinstance(jeffreys.smooth(column), pa.Array | type(column))
        same(np.asarray(jeffreys.smooth(column)), [0.25, 0.75])


def test_the_rows_of_two_frames_pair_by_label():
    same(divergence(ROWS, ROWS[::-1]), np.zeros(60))
    same(divergence(ROWS[:1], ROWS[1:2]), divergence(A[:1], A[1:2]))
    for other, message in (ROWS[1:], "only some row labels"), (ROWS[:-1].T.add_prefix("x").T, "x"):
        with pytest.raises(ValueError, match=message):
            divergence(ROWS[:-1], other)


@pytest.mark.parametrize("coordinates", [{}, {"item": list("wxyz"), "row": [1, 2, 3, 4]}])
def test_the_axes_of_xarrays_pair_by_name(coordinates):
    p = xr.DataArray(A[:16].reshape(4, 4, 4), coordinates, ("item", "row", "bin"))
    square = p[0]
    same(divergence(square, square.T), np.zeros(4))
    same(divergence(p, p.T), np.zeros((4, 4)))
    same(divergence(p, p.isel(row=0)), divergence(p.values, p.values[:, :1]))
    same(divergence(p.isel(row=0), p.T), divergence(p.values[:, :1], p.values).T)
    same(jeffreys.nearest(square, square.T)[0], np.zeros((4, 1)))
    same(jeffreys.predict(square, square.T), range(4))
    if coordinates:
        same(divergence(p, p[::-1, ::-1]), np.zeros((4, 4)))
    with pytest.raises(ValueError, match="do not pair up"):
        divergence(square, square.T.rename(row="other"))


def test_a_column_of_weights_and_a_fit_as_labels():
    expected = positive_centroid(A, WEIGHTS.values)
    for column in (
        WEIGHTS.values[:, None],
        WEIGHTS[::-1].to_frame(),
        WEIGHTS.values[:, None].tolist(),
    ):
        same(positive_centroid(ROWS, column), expected)
    fit = kmeans(A, 3, random_state=0)
    same(jeffreys.summarize(A, fit).means, jeffreys.summarize(A, fit.labels).means)
    same(positive_centroid(A, labels=fit), positive_centroid(A, labels=fit.labels))
    assert jeffreys.silhouette_score(A, fit) == jeffreys.silhouette_score(A, fit.labels)
