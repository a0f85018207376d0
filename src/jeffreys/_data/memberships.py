"""The matrix that says how much each row belongs to each group."""

from typing import Any

import numpy as np

from jeffreys._data.containers import is_dask, is_sparse, with_known_shape
from jeffreys._data.dataset import Dataset, DistributedDataset
from jeffreys._data.formats import canonical_csr
from jeffreys._data.joining import loaded
from jeffreys._data.names import Names, row_order
from jeffreys._data.unwrapping import unwrap


def read_memberships(memberships: object, rows: Names | None, dataset: Dataset) -> Any:
    """Return a matrix in the order of X's rows, for `Dataset.reduce_beside`. It checks no value."""
    values, _, own, _ = unwrap(memberships, "memberships")
    if is_dask(values) and isinstance(dataset, DistributedDataset):
        values = with_known_shape(values)
    else:
        values = loaded(values, "memberships")
    if len(values.shape) != 2 or values.shape[0] != dataset.n or not values.shape[1]:
        raise ValueError(
            f"memberships must have a row for each of the {dataset.n} rows of X, and a column for "
            f"each group; got shape {values.shape}"
        )
    values = canonical_csr(values, "memberships") if is_sparse(values) else values
    order = row_order(rows, own, "memberships")
    return values if order is None else values[np.asarray(order)]
