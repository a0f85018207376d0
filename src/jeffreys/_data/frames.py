"""Data frames and xarray objects: their values, and their named axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jeffreys._utils.containers import check_dtype, decoded, is_real
from jeffreys._utils.floating import result_dtype
from jeffreys._utils.labels import Names, row_order
from jeffreys._utils.types import Array


def float_type(dtypes: Any) -> np.dtype[Any]:
    return result_dtype(*map(_numpy_type, set(dtypes)))


def pandas_values(frame: Any) -> Any:
    if getattr(frame, "_can_fast_transpose", False):  # one NumPy array; `dtypes` is far slower
        return np.asarray(frame)
    dtypes = set(frame.dtypes.tolist())
    if not all(is_real(_numpy_type(dtype)) for dtype in dtypes):
        # pandas may cast a missing category to an integer.
        if any(map(_is_coded, dtypes)):
            known = frame.notna()
            if not known.all(axis=None):
                frame = frame.astype(object).where(known, np.nan)
        return np.asarray(frame)
    if any(hasattr(dtype, "fill_value") for dtype in dtypes):
        return _sparse_values(frame, float_type(dtypes))
    plain = all(isinstance(dtype, np.dtype) for dtype in dtypes)
    # pandas would make Python objects of nullable columns, and of booleans beside numbers.
    if plain and (len(dtypes) == 1 or np.dtype(bool) not in dtypes):
        return np.asarray(frame)
    return frame.to_numpy(float_type(dtypes), na_value=np.nan)


def series_values(series: Any) -> Array:
    """Return a pandas column. Integers stay integers, with a mask where they are missing."""
    if hasattr(series.dtype, "pyarrow_dtype") and _is_coded(series.dtype):
        return np.asarray(decoded(getattr(series, "array", series).__arrow_array__()))
    dtype = _numpy_type(series.dtype)
    if isinstance(series.dtype, np.dtype) or not is_real(dtype):
        return np.asarray(series)
    missing = np.asarray(series.isna())
    if not missing.any():
        return np.asarray(series.to_numpy(dtype))
    return np.ma.array(series.to_numpy(dtype, na_value=0), mask=missing)


def side_by_side(columns: Sequence[Any], labels: Sequence[str], n: int, name: str) -> Array:
    """Join Polars or Arrow columns. Their own conversions would let dates pass as numbers."""
    arrays = [np.asarray(decoded(column)) for column in columns]
    for array, label in zip(arrays, labels, strict=True):
        if array.ndim != 1:
            raise TypeError(f"{name}'s column {label!r} is nested; unnest it")
        if not is_real(array.dtype) and array.dtype.kind != "O":
            check_dtype(array.dtype, f"{name}'s column {label!r}")
    if not arrays:
        return np.empty((n, 0))
    return np.stack(arrays).T


def labels_along(array: Any, axis: Any) -> Names | None:
    index = getattr(array, "xindexes", {}).get(axis)
    try:
        return None if index is None else Names(index.to_pandas_index())
    except TypeError:  # an index of another kind
        return None


def with_bins_last(first: Any, other: Any) -> Any:
    """Return `other`, transposed if the axis that holds the bins of `first` is not its last."""
    mine = _dims(first)
    theirs = _dims(other)
    return other.transpose(..., mine[-1]) if mine and mine[-1] in theirs[:-1] else other


def with_same_axes(p: Any, q: Any) -> tuple[Any, Any]:
    """Return p and q so that, broadcast by position, their axes and labels pair by name."""
    mine = _dims(p)
    theirs = _dims(q)
    shared = [axis for axis in mine if axis in theirs]
    if not shared:
        return p, q
    if len(shared) == len(theirs) and mine[-1] in shared:
        q = q.expand_dims([axis for axis in mine if axis not in shared]).transpose(*mine)
    elif len(shared) == len(mine):
        order = [axis for axis in theirs if axis != mine[-1]]
        q = q.transpose(*order, mine[-1])
        p = p.expand_dims([axis for axis in theirs if axis not in shared]).transpose(*q.dims)
    elif any(mine[::-1].index(axis) != theirs[::-1].index(axis) for axis in shared):
        raise ValueError(
            f"the axes of p and q, {mine} and {theirs}, do not pair up. Transpose them so that "
            "the bins come last and axes of one name have one place, or pass plain arrays."
        )
    # The last two axes are the rows and the bins, which are paired as those of any container are.
    for axis in p.dims[:-2]:
        if axis in shared and p.sizes[axis] == q.sizes[axis] > 1:
            places = row_order(labels_along(p, axis), labels_along(q, axis), "q", "p")
            q = q if places is None else q.isel({axis: places})
    return p, q


def _numpy_type(dtype: Any) -> np.dtype[Any]:
    """Return the type that a pandas column holds; object, if it is not plain."""
    plain = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return plain if isinstance(plain, np.dtype) and dtype.kind != "O" else np.dtype(object)


def _is_coded(dtype: Any) -> bool:
    return hasattr(dtype, "categories") or hasattr(getattr(dtype, "pyarrow_dtype", 0), "index_type")


def _sparse_values(frame: Any, dtype: np.dtype[Any]) -> Any:
    from scipy import sparse

    rows, data = zip(*(_stored(column.array) for _, column in frame.items()), strict=True)
    starts = np.cumsum([0, *map(len, rows)])
    if max(starts[-1], len(frame)) <= np.iinfo(np.int32).max:
        starts = starts.astype(np.int32)  # or SciPy widens all the indices
    parts = np.concatenate(data, dtype=dtype), np.concatenate(rows), starts
    return sparse.csc_array(parts, shape=frame.shape)


def _stored(column: Any) -> tuple[Array, Array]:
    """Return the rows in which a column is not 0, and its values there."""
    fill = getattr(column, "fill_value", None)
    if isinstance(fill, int | float | np.generic) and fill == 0:
        return column.sp_index.to_int_index().indices, column.sp_values
    values = column.to_numpy(np.float64, na_value=np.nan)
    # One missing value is enough for the error, and they could fill the memory.
    missing = np.isnan(values)
    if missing.any():
        values = values[: missing.argmax() + 1]
    rows = np.flatnonzero(values)
    return rows, values[rows]


def _dims(value: Any) -> tuple[Any, ...]:
    kind = type(value)
    return tuple(value.dims) if hasattr(kind, "dims") and hasattr(kind, "transpose") else ()
