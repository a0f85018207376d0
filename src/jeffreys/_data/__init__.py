"""The one door for user input: checks, smoothing, and dense, sparse or Dask rows as blocks."""

from jeffreys._data.arrays import is_dask, is_sparse, real_array
from jeffreys._data.block import Rows
from jeffreys._data.dataset import LocalSource, Source
from jeffreys._data.dense import DenseRows
from jeffreys._data.options import RAW
from jeffreys._data.sparse import SparseRows
from jeffreys._data.vectors import check_labels, check_weights
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Histograms


def check_matrix_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        hint = f"; for one histogram pass [{name}]" if len(shape) == 1 else ""
        raise ValueError(f"{name} must be 2-D, one histogram a row; got shape {shape}{hint}")
    if shape[1] == 0:
        raise ValueError(f"{name} has no bins: its shape is {shape}")


def read_rows(X: Histograms, name: str = "X") -> Rows:
    """Return a matrix as rows in this process. Dense values are checked by the first pass."""
    X = X.compute() if is_dask(X) else X
    if is_sparse(X):
        check_matrix_shape(X.shape, name)
        return SparseRows.from_matrix(X, name)
    array = real_array(X, name)
    check_matrix_shape(array.shape, name)
    return DenseRows(array, RAW, name)


def read_source(X: Histograms, pool: Pool, weights: object = None, labels: object = None) -> Source:
    """Return a matrix, with its weights and labels, as blocks that stay where they are."""
    source: Source
    if is_dask(X):
        from jeffreys._data.dask import DaskSource

        check_matrix_shape(X.shape, "X")
        source = DaskSource.from_array(X, weights, labels)
    else:
        rows = read_rows(X)
        if weights is not None:
            rows.weights = check_weights(weights, (rows.n,))
        if labels is not None:
            rows.labels = check_labels(labels, rows.n)
        source = LocalSource(rows, pool)
    return source
