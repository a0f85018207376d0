"""Columns of lists, in pandas, Arrow or Polars. Each is a matrix, with a row for each list."""

import sys
from collections.abc import Sized
from typing import Any

import numpy as np

from jeffreys._utils.containers import decoded
from jeffreys._utils.errors import DataError, Place
from jeffreys._utils.types import Array

MISSING = -1  # the length of a list that is not there


def holds_lists(column: Any) -> bool:
    if _is_arrow(column):
        return hasattr(column.type, "value_field")
    dtype = getattr(column, "dtype", None)
    if hasattr(dtype, "pyarrow_dtype"):
        return hasattr(column.dtype.pyarrow_dtype, "value_field")
    if _is_polars(column):
        return hasattr(dtype, "inner")
    if dtype != np.dtype(object) or column.ndim != 1:
        return False
    first = next((item for item in column if item is not None and item is not np.nan), None)
    return isinstance(first, list | tuple | np.ndarray)


def matrix_of_lists(column: Any, name: str) -> Array:
    """Return the values of a column that `holds_lists`. Arrow's are not copied if in one chunk."""
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):
        column = getattr(column, "array", column).__arrow_array__()
    if _is_arrow(column):
        return _of_arrow(column, name)
    if _is_polars(column):
        return _of_polars(column, name)
    lists = column.tolist()
    if not all(issubclass(kind, Sized) for kind in {*map(type, lists)}):
        _common_length(np.array([len(x) if isinstance(x, Sized) else MISSING for x in lists]), name)
    _common_length(np.fromiter(map(len, lists), np.intp, len(lists)), name)
    return np.array(lists)


def column_of_lists(values: Array, original: Any) -> Any:
    """Return a matrix as the column of lists, or the table of one, that it came from."""
    kind = type(original)
    if hasattr(kind, "to_dask_array"):
        return column_of_lists(values, original.compute())
    if hasattr(kind, "iloc") and original.ndim == 2:
        return column_of_lists(values, original.iloc[:, 0]).to_frame()
    if hasattr(kind, "iloc"):
        return kind(list(values), original.index, object, original.name)
    if hasattr(kind, "get_columns"):
        return column_of_lists(values, original.to_series()).to_frame()
    if _is_polars(original):
        return kind(original.name, values)
    if not kind.__module__.startswith("pyarrow"):
        return values
    arrow = sys.modules["pyarrow"]
    lists = arrow.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
    if hasattr(kind, "column_names"):
        columns = [lists if holds_lists(column) else column for column in original.columns]
        table = kind.from_arrays(columns, names=original.column_names)
        return table.replace_schema_metadata(original.schema.metadata)
    return arrow.chunked_array([lists]) if hasattr(kind, "chunks") else lists


def beside_others_error(name: str, label: Any) -> TypeError:
    return TypeError(
        f"{name}'s column {label!r} holds lists, and is not its only one. If each list is a "
        f"histogram, pass that column alone, as {name}[{label!r}]."
    )


def _is_arrow(column: Any) -> bool:
    return type(column).__module__.startswith("pyarrow") and hasattr(column, "type")


def _is_polars(column: Any) -> bool:
    return type(column).__module__.startswith("polars")


def _of_arrow(column: Any, name: str) -> Array:
    chunks = [chunk for chunk in getattr(column, "chunks", [column]) if len(chunk)]
    if not chunks:
        return np.empty((0, getattr(column.type, "list_size", 0)))
    lengths = [np.asarray(chunk.value_lengths().fill_null(MISSING)) for chunk in chunks]
    d = _common_length(np.concatenate(lengths), name)
    parts = [np.asarray(decoded(chunk.flatten())) for chunk in chunks]
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return values.reshape(len(column), d)


def _of_polars(column: Any, name: str) -> Array:
    has_fixed_size = hasattr(column.dtype, "size")
    if not len(column):
        return np.empty((0, column.dtype.size if has_fixed_size else 0))
    lengths = column.arr.len() if has_fixed_size else column.list.len()
    d = _common_length(
        np.where(column.is_null(), MISSING, np.asarray(lengths.fill_null(0), int)), name
    )
    if not d:
        return np.empty((len(column), 0))
    return np.asarray((column if has_fixed_size else column.list.to_array(d)).to_numpy())


def _common_length(lengths: Array, name: str) -> int:
    missing = lengths == MISSING
    if missing.any():
        template = "$argument has no list at $place; fill it in or leave that row out"
        raise DataError(name, template, Place(int(missing.argmax())))
    differs = lengths != lengths[0]
    if differs.any():
        row = int(differs.argmax())
        template = (
            f"$argument is not rectangular: the list at $place has {lengths[row]} values, and the "
            f"first has {lengths[0]}"
        )
        raise DataError(name, template, Place(row))
    return int(lengths[0])
