"""Read a whole argument as one dense array."""

from typing import Any

import numpy as np

from jeffreys._data.arrays import checked_array
from jeffreys._data.containers import is_real, is_sparse
from jeffreys._data.formats import canonical_csr
from jeffreys._data.joining import loaded
from jeffreys._data.unwrapping import unwrap
from jeffreys._utils.arrays import cast
from jeffreys._utils.types import Array


def real_array(value: Any, name: str, last: str = "bin") -> Array:
    """Return any container as a dense array of real numbers. `last` names its last axis."""
    if type(value) is np.ndarray and is_real(value.dtype):
        return value
    values = loaded(unwrap(value, name).values, name)
    if not is_sparse(values):
        return checked_array(values, name, last)
    dense: Array = np.reshape(canonical_csr(values, name).toarray(), values.shape)
    if last == "bin":
        return cast(dense, values.dtype) if values.dtype == np.float32 else dense
    # A sparse vector is often a matrix of one row or column.
    dense = dense.ravel() if dense.ndim == 2 and 1 in dense.shape else dense
    return dense.astype(np.int64) if values.dtype.kind != "f" and (dense < 2**63).all() else dense


def array_with_bins(value: Any, name: str) -> Array:
    array = real_array(value, name)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(f"{name} needs bins along its last axis; its shape is {array.shape}")
    return array
