"""Join the pieces of a matrix that is stored or lazy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jeffreys._data.arrays import checked_array
from jeffreys._data.containers import is_dask, is_sparse
from jeffreys._data.formats import canonical_csr
from jeffreys._data.stored import StoredMatrix
from jeffreys._utils.arrays import result_dtype


def loaded(values: Any, name: str) -> Any:
    """Return unwrapped values as an array or a sparse matrix."""
    if isinstance(values, StoredMatrix):
        return joined([values.read(*window) for window in values.windows], name, 0)
    if not is_dask(values):
        return values
    if values.ndim != 2:
        return values.compute()
    from dask.base import compute

    # Joined here, because Dask cannot join every mix of dense and sparse blocks.
    bands, start = [], 0
    for pieces in compute(*values.to_delayed().tolist()):
        bands.append(joined(pieces, name, 1, start))
        start += bands[-1].shape[0]
    return joined(bands, name, 0)


def joined(pieces: Sequence[Any], name: str, axis: int, start: int = 0) -> Any:
    """Join dense or sparse matrices, whose first row is `start`. One sparse piece makes all so."""
    parts, origin = [], [start, 0]
    for piece in pieces:
        parts.append(piece if is_sparse(piece) else checked_array(piece, name, "bin", (*origin,)))
        origin[axis] += parts[-1].shape[axis]
    if len(parts) == 1:
        return parts[0]
    if not any(map(is_sparse, parts)):
        return np.concatenate(parts, axis)
    from scipy import sparse

    stack = sparse.hstack if axis else sparse.vstack
    each = (part if is_sparse(part) else sparse.csr_array(part.astype(float)) for part in parts)
    whole = stack([canonical_csr(part, name) for part in each], format="csr")
    return whole.astype(result_dtype(*(part.dtype for part in parts)), copy=False)
