"""The one door for user input: checks, smoothing, and dense, sparse or Dask rows as blocks."""

from jeffreys._data.arrays import real_array
from jeffreys._data.block import RowBlock
from jeffreys._data.containers import is_dask, is_sparse
from jeffreys._data.dataset import Dataset, LocalDataset
from jeffreys._data.dense import DenseBlock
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
    return dataset
