"""A column of equally long lists is a matrix."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import jeffreys
from support import close, same

A = np.random.default_rng(0).integers(1, 9, (12, 3))


def arrow(lists):
    return pa.array(lists, pa.list_(pa.int64()))


def on_arrow(lists):
    return pd.Series(pd.arrays.ArrowExtensionArray(arrow(lists)), name="x")


def as_arrays(lists):
    return arrow(lists).to_pandas()


ANY_LENGTHS = {
    "pandas lists": pd.Series,
    "pandas arrays": as_arrays,
    "pandas frame": lambda lists: pd.DataFrame({"x": lists}),
    "pandas on Arrow": on_arrow,
    "NumPy objects": lambda lists: as_arrays(lists).to_numpy(),
    "Arrow": arrow,
    "Arrow, large": lambda lists: pa.array(lists, pa.large_list(pa.int64())),
    "Arrow, sliced": lambda lists: arrow([[7], *lists, [7]])[1:-1],
    "Arrow chunks": lambda lists: pa.chunked_array(map(arrow, [lists[:5], [], lists[5:]])),
    "Arrow table": lambda lists: pa.table({"x": arrow(lists)}),
    "Polars": pl.Series,
    "Polars frame": lambda lists: pl.DataFrame({"x": lists}),
}
FIXED = {
    "Arrow, fixed": lambda lists: pa.array([[7] * 3, *lists], pa.list_(pa.int64(), 3))[1:],
    "Polars, fixed": lambda lists: pl.Series(lists, dtype=pl.Array(pl.Int64, 3)),
}
LAZY = {"Dask": lambda lists: dd.from_pandas(on_arrow(lists), 3)}
COLUMNS = ANY_LENGTHS | FIXED | LAZY


@pytest.mark.parametrize("make", COLUMNS.values(), ids=COLUMNS)
def test_the_results_are_those_of_the_matrix(make):
    X = make(A.tolist())
    close(jeffreys.frequency_centroid(X, "totals"), jeffreys.frequency_centroid(A, A.sum(axis=1)))
    close(jeffreys.divergence(X, A[0]), jeffreys.divergence(A, A[0]))
    same(
        jeffreys.JeffreysKMeans(2, init=A[:2]).fit_predict(X),
        jeffreys.kmeans(A, 2, init=A[:2]).labels,
    )
    sums = jeffreys.CentroidAccumulator().update(X, keys=np.arange(12) % 2)
    close(sums.centroid(), jeffreys.frequency_centroid(A, labels=np.arange(12) % 2))
    smoothed = jeffreys.smooth(X, smoothing=0.1)
    close(
        jeffreys.divergence(smoothed, A), jeffreys.divergence(jeffreys.smooth(A, smoothing=0.1), A)
    )
    assert make is LAZY["Dask"] or type(smoothed).__module__ == type(X).__module__


@pytest.mark.parametrize("name", ANY_LENGTHS | FIXED)
def test_faults_are_named_by_their_row(name):
    faults = [(None, "no list at row 7"), ([1, None, 1], "row 7, bin 1")]
    if name in ANY_LENGTHS:
        faults.append(([1, 2], "list at row 7 has 2 values, and the first has 3"))
    for fault, message in faults:
        lists = A.tolist()
        lists[7] = fault
        with pytest.raises((ValueError, TypeError), match=message):
            jeffreys.frequency_centroid(COLUMNS[name](lists))


def test_lists_beside_other_columns():
    frame = pd.DataFrame({"id": range(12), "x": A.tolist()})
    for X in frame, pl.from_pandas(frame), pa.table(frame):
        with pytest.raises(TypeError, match=r"pass that column alone, as X\['x'\]"):
            jeffreys.frequency_centroid(X)
        close(jeffreys.frequency_centroid(X["x"]), jeffreys.frequency_centroid(A))


def test_parquet_keeps_float32_and_the_index(tmp_path):
    rows = pd.DataFrame({"x": list(A.astype(np.float32))}, list("abcdefghijkl"))
    rows.to_parquet(tmp_path / "rows")
    weights = pd.Series(range(12), rows.index)
    expected = jeffreys.frequency_centroid(A.astype(np.float32), range(12))
    for read in pd.read_parquet, pq.read_table:
        got = jeffreys.frequency_centroid(read(tmp_path / "rows"), weights[::-1])
        assert got.dtype == np.float32
        same(got, expected)
