"""Read the arguments of a call as checked rows."""

from typing import Any

import numpy as np

from jeffreys._data.arrays import array_with_bins, real_array
from jeffreys._data.batches import flat_blocks
from jeffreys._data.block import RowBlock
from jeffreys._data.containers import is_dask, is_sparse
from jeffreys._data.dataset import Dataset, LocalDataset
from jeffreys._data.dense import DenseBlock
from jeffreys._data.names import check_columns, column_names
from jeffreys._data.preprocessing import RAW
from jeffreys._data.sparse import SparseBlock
from jeffreys._data.vectors import check_labels, check_weights
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Histograms


def check_matrix_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        hint = f"; for one histogram pass [{name}]" if len(shape) == 1 else ""
        raise ValueError(f"{name} must be 2-D, one histogram a row; got shape {shape}{hint}")
    if shape[1] == 0:
        raise ValueError(f"{name} has no bins: its shape is {shape}")


def read_rows(X: Histograms, name: str = "X") -> RowBlock:
    """Return a matrix as rows in this process. Dense values are checked by the first pass."""
    X = X.compute() if is_dask(X) else X
    if is_sparse(X):
        check_matrix_shape(X.shape, name)
        return SparseBlock.from_matrix(X, name)
    array = real_array(X, name)
    check_matrix_shape(array.shape, name)
    return DenseBlock(array, RAW, name)


def read_dataset(
    X: Histograms, pool: Pool, weights: object = None, labels: object = None
) -> Dataset:
    """Return a matrix, with its weights and labels, as blocks that stay where they are."""
    dataset: Dataset
    if is_dask(X):
        from jeffreys._data.dask import DaskDataset

        check_matrix_shape(X.shape, "X")
        dataset = DaskDataset.from_array(X, weights, labels)
    else:
        rows = read_rows(X)
        if weights is not None:
            rows.weights = check_weights(weights, (rows.n,))
        if labels is not None:
            rows.labels = check_labels(labels, rows.n)
        dataset = LocalDataset(rows, pool)
    dataset.columns = column_names(X)
    return dataset


def read_together(X: Histograms, Y: Histograms) -> list[RowBlock]:
    """Return the rows of X, and those of Y if there is one. They have the same bins."""
    parts = [read_rows(X)] if Y is None else [read_rows(X), read_rows(Y, "Y")]
    if parts[0].d != parts[-1].d:
        raise ValueError(f"X has {parts[0].d} bins and Y has {parts[-1].d}; they must be equal")
    check_columns(column_names(Y), column_names(X), "Y")
    return parts


def read_any_rank(X: Histograms) -> Any:
    """Return X as an array, unless it is a matrix that `read_dataset` leaves where it is."""
    if type(X) is not np.ndarray and (is_sparse(X) or is_dask(X)) and X.ndim <= 2:
        return X
    return real_array(X, "X")


def read_flat(X: Histograms) -> tuple[list[RowBlock], tuple[int, ...]]:
    """Return the histograms of an input of any rank as blocks, and its shape."""
    if is_sparse(X) and X.ndim == 2:
        return [read_rows(X)], X.shape
    array = array_with_bins(X, "X")
    return [*flat_blocks(array, "X")], array.shape
