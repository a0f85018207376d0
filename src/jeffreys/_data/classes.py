"""Labels of any kind, as the numbers of groups."""

from contextlib import suppress
from typing import Any

import numpy as np

from jeffreys._data.arrays import any_array, refuse_masked
from jeffreys._data.containers import is_dask
from jeffreys._data.errors import DataError, Place
from jeffreys._data.loading import real_array
from jeffreys._data.names import Names, row_order
from jeffreys._data.vectors import check_length, read_vector
from jeffreys._utils.types import Array, Labels


def read_classes(labels: Any, rows: Names | None, n: int) -> tuple[Labels, Array]:
    """Number the labels of X's n rows from 0, and return the distinct ones too, in their order."""
    own: Names | None
    known = None
    if hasattr(type(labels), "iloc") and hasattr(labels, "factorize"):
        codes, known = labels.factorize(sort=True)  # text and categories; -1 is missing
        values, own = np.where(codes < 0, np.nan, codes), Names(labels.index)
    else:
        values, own = read_vector(labels, "labels")
        values = any_array(values.compute(), "labels") if is_dask(values) else values
    values = values if isinstance(values, np.ndarray) else real_array(values, "labels", "row")
    refuse_masked(values, "labels", "row")
    check_length(values.shape, (n,), "labels")
    if (missing := _missing(values)).any():
        template = "$argument has no value at $place; every row needs a group"
        raise DataError("labels", template, Place(int(missing.argmax())))
    order = row_order(rows, own, "labels")
    groups, names = _numbered(np.asarray(values if order is None else values[order]))
    names = names if known is None else np.asarray(known)
    if names.dtype.kind == "O" and all(isinstance(name, int | np.integer) for name in names):
        names = np.array(names.tolist())
    return groups.astype(np.int32), names


def _missing(values: Array) -> Array:
    if values.dtype.kind == "O":
        return np.array([label is None for label in Names(values).values], bool)
    return np.asarray(values != values)


def _numbered(values: Array) -> tuple[Array, Array]:
    if values.dtype.kind == "O":
        distinct = list(dict.fromkeys(values))
        with suppress(TypeError):  # labels of mixed types stay in the order of their first rows
            distinct = sorted(distinct)
        places = {label: place for place, label in enumerate(distinct)}
        return np.array([places[label] for label in values], int), np.fromiter(distinct, object)
    if values.dtype.kind == "i" and len(values) and 0 <= values.min() <= values.max() < len(values):
        used = np.bincount(values) > 0  # without a sort
        return (np.cumsum(used) - 1)[values], np.flatnonzero(used)
    return np.unique(values, return_inverse=True)[::-1]
