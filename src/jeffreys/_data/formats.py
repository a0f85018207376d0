"""Any SciPy sparse format as canonical CSR. The caller's matrix is checked and never changed.

SciPy's conversions trust their index arrays, and some of its methods sort in place.
"""

from typing import Any

import numpy as np

from jeffreys._data.containers import check_dtype
from jeffreys._utils.types import Array

MAX_SPARSE_BINS = 2**31 - 1


def canonical_csr(matrix: Any, name: str) -> Any:
    """Return float64 CSR with sorted indices, and no duplicates or stored zeros."""
    from scipy import sparse

    check_dtype(matrix.dtype, name)
    if len(matrix.shape) != 2:
        matrix = matrix.reshape(-1, matrix.shape[-1])
    if matrix.shape[1] > MAX_SPARSE_BINS:
        raise ValueError(f"{name} has {matrix.shape[1]} bins; the most is {MAX_SPARSE_BINS}")
    try:
        csr = _rebuilt(sparse, matrix).tocsr()
    except ValueError as error:
        raise ValueError(f"{name} is a broken {matrix.format} matrix: {error}") from None
    if not (csr.has_canonical_format and csr.data.all()):
        csr = csr.copy()
        csr.sum_duplicates()
        csr.eliminate_zeros()
    if matrix.dtype.kind == "b":
        csr.data = np.ones(len(csr.data))  # True + True is True
    return csr


def _rebuilt(sparse: Any, matrix: Any) -> Any:
    # A new object over checked arrays, so that no stale flag is believed. The values become
    # float64 before duplicates are added, which could overflow a small integer type.
    kind, shape = matrix.format, matrix.shape
    if kind == "lil":
        lengths = [len(row) for row in matrix.rows]
        _require(lengths == [len(row) for row in matrix.data], "its rows and data differ in length")
        _require(len(lengths) == shape[0], "it has the wrong number of rows")
        return _rebuilt(sparse, matrix.tocsr())
    if kind == "dok":
        return _rebuilt(sparse, matrix.tocoo())
    data = np.require(matrix.data, np.float64, ["C", "A"])
    if kind == "dia":
        return sparse.dia_array((data, matrix.offsets), shape=shape)
    if kind == "coo":
        _check_indices(matrix.row, shape[0], len(data))
        _check_indices(matrix.col, shape[1], len(data))
        return sparse.coo_array((data, (matrix.row, matrix.col)), shape=shape)
    major, minor = shape[::-1] if kind == "csc" else shape
    _require(data.ndim == (3 if kind == "bsr" else 1), "its data has the wrong shape")
    if kind == "bsr":
        _require(0 not in data.shape[1:], "its blocks are empty")
        major, minor = major // data.shape[1], minor // data.shape[2]
    starts = np.asarray(matrix.indptr)
    _check_indices(starts, min(len(data), len(matrix.indices)) + 1, major + 1, "indptr")
    _require(starts[0] == 0 and (starts[:-1] <= starts[1:]).all(), "indptr must rise from 0")
    _require(len(data) == len(matrix.indices), "its indices and data differ in length")
    indices = np.asarray(matrix.indices)[: starts[-1]]
    _check_indices(indices, minor, len(indices))
    return getattr(sparse, f"{kind}_array")((data[: len(indices)], indices, starts), shape=shape)


def _check_indices(indices: Array, limit: int, length: int, what: str = "an index array") -> None:
    _require(indices.dtype.kind in "iu", f"{what} does not hold integers")
    _require(indices.shape == (length,), f"{what} has the wrong length")
    _require(not length or 0 <= indices.min() <= indices.max() < limit, f"{what} is out of range")


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
