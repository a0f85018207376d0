"""Labels of any kind, as the numbers of groups."""

from typing import Any

import numpy as np

from jeffreys._data.arrays import any_array, refuse_masked
from jeffreys._data.containers import is_dask
from jeffreys._data.errors import DataError, Place
from jeffreys._data.loading import real_array
from jeffreys._data.names import Names, row_order
from jeffreys._data.unwrapping import unwrap
from jeffreys._data.vectors import check_length
from jeffreys._utils.types import Array, Labels


def read_classes(labels: Any, rows: Names | None, n: int) -> Labels:
    """Number the distinct labels of X's n rows from 0."""
    own: Names | None
    if hasattr(type(labels), "iloc") and hasattr(labels, "factorize"):
        codes = labels.factorize()[0]  # text and categories, with -1 for what is missing
        values, own = np.where(codes < 0, np.nan, codes), Names(labels.index)
    else:
        values, own, *_ = unwrap(labels, "labels")
        values = any_array(values.compute(), "labels") if is_dask(values) else values
    values = values if isinstance(values, np.ndarray) else real_array(values, "labels", "row")
    refuse_masked(values, "labels", "row")
    check_length(values.shape, (n,), "labels")
    if (missing := _missing(values)).any():
        template = "$argument has no value at $place; every row needs a group"
        raise DataError("labels", template, Place(int(missing.argmax())))
    order = row_order(rows, own, "labels")
    return _numbered(np.asarray(values if order is None else values[order])).astype(np.int32)


def _missing(values: Array) -> Array:
    if values.dtype.kind == "O":
        return np.array([label is None for label in Names(values).values], bool)
    return np.asarray(values != values)


def _numbered(values: Array) -> Array:
    if values.dtype.kind == "O":
        places: dict[object, int] = {}
        return np.array([places.setdefault(label, len(places)) for label in values], int)
    if values.dtype.kind == "i" and len(values) and 0 <= values.min() <= values.max() < len(values):
        return np.asarray((np.cumsum(np.bincount(values) > 0) - 1)[values])  # without a sort
    return np.unique(values, return_inverse=True)[1]
