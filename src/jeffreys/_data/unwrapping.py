"""Take any container apart into its values and its labels, and put one together again.

Files and Dask stay unread until their values are asked for. Containers are known by their public
attributes, so none of their packages is imported.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from jeffreys._data.frames import (
    float_type,
    labels_along,
    pandas_values,
    series_values,
    side_by_side,
    with_bins_last,
)
from jeffreys._data.lists import beside_others_error, column_of_lists, holds_lists, matrix_of_lists
from jeffreys._data.lookalikes import (
    refuse_index_and_totals,
    refuse_logs,
    refuse_one_bin,
    refuse_pairs,
    refuse_unordered,
)
from jeffreys._data.stored import StoredMatrix, loaded, open_stored
from jeffreys._data.tensors import tensor_values
from jeffreys._utils.containers import (
    any_array,
    canonical_csr,
    checked_array,
    is_dask,
    is_real,
    is_sparse,
    own_dtype,
    unreadable_error,
)
from jeffreys._utils.encodings import as_stored
from jeffreys._utils.floating import cast, result_dtype
from jeffreys._utils.labels import Names, bin_order
from jeffreys._utils.types import Array

LISTS = list, tuple, deque
MAX_AXES = 64  # NumPy's own limit. It also ends the walk through a list that holds itself
CACHED_TYPES = 256  # more than a program uses; the limit only lets go of classes made on the fly


class Labeled(NamedTuple):
    """`bins` names the last axis of the values, and `rows` the one before it."""

    values: Any  # a NumPy array of any type, a SciPy sparse matrix, a Dask array or a StoredMatrix
    bins: Names | None = None
    rows: Names | None = None
    # scikit-learn requires that one feature be taken, and single numbers have a positive centroid.
    may_have_one_bin: bool = False

    def check_width(self, name: str) -> None:
        if self.values.shape[-1:] == (1,) and not self.may_have_one_bin:
            refuse_one_bin(self.values.shape, name)


def unwrap(value: Any, name: str, any_order: bool = False) -> Labeled:
    """With `any_order`, the caller pairs nothing with the rows, and returns nothing for each."""
    kind: type = type(value)
    if kind is np.ndarray and value.dtype.kind == "O" and holds_lists(value):
        return Labeled(matrix_of_lists(value, name))
    if kind is np.ndarray or is_sparse(value) or isinstance(value, StoredMatrix):
        return Labeled(value)
    if kind is Labeled:
        return value  # type: ignore[no-any-return]
    if is_dask(value) and not hasattr(kind, "to_delayed"):
        raise TypeError(
            f"{name} is a Dask array in the mode 'array.query-planning', which is not supported. "
            "Turn that setting off before importing dask.array."
        )
    given = Labeled(value) if is_dask(value) else _reader(kind)(value, name)
    if is_dask(given.values) and not any_order:
        refuse_unordered(given.values, name)
    return given


def real_array(value: Any, name: str, last: str = "bin") -> Array:
    """Return any container as a dense array of real numbers. `last` names its last axis."""
    return as_stored(encoded_array(value, name, last))


def encoded_array(value: Any, name: str, last: str = "bin") -> Array:
    """As `real_array`, but logits and bfloat16 stay as they are, for the kernels to read."""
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
    array = encoded_array(value, name)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(f"{name} needs bins along its last axis; its shape is {array.shape}")
    return array


def like_input(values: Array, original: Any, given: Labeled) -> Any:
    """Return a pandas, Polars, Arrow or xarray object if the original is one, or else the array."""
    kind = type(original)
    has = {*dir(kind)}
    if has >= {"dims", "to_numpy"}:
        return original.copy(deep=False, data=values)
    if values.ndim == 2 and given.bins is None:  # of the containers below, only lists name no bins
        return column_of_lists(values, original)
    if "to_dask_array" in has:
        return _of_dask_frame(values, original)
    if has >= {"iloc", "columns"}:
        return kind(values, index=original.index, columns=original.columns)
    if "iloc" in has:
        return kind(values, index=original.index, name=original.name)
    if "get_columns" in has:
        return kind(values, schema=original.columns, orient="row")
    if has >= {"column_names", "schema"}:
        return _of_arrow_table(values, original, given)
    package = kind.__module__.partition(".")[0]
    if package == "polars" and values.ndim == 1:
        return kind(original.name, values)
    if package == "pyarrow" and values.ndim == 1:
        arrow = sys.modules["pyarrow"]
        return arrow.chunked_array([values]) if "chunks" in has else arrow.array(values)
    return values


@lru_cache(CACHED_TYPES)
def _reader(kind: type) -> Callable[[Any, str], Labeled]:
    # The type is asked, and not the object, whose attributes can be named after its columns.
    if issubclass(kind, LISTS):
        return _listed
    has = {*dir(kind)}
    if issubclass(kind, str | bytes | os.PathLike) or "data_vars" in has:
        return _refuse
    if "__array__" not in has and has & {"keys", "collect"}:
        return _refuse
    # The first reader is taken whose attributes the type all has.
    readers = {
        "to_dask_array": _dask_frame,
        "var_names": _anndata,
        "dims to_numpy": _xarray,
        "iloc columns": _pandas_frame,
        "iloc": _pandas_series,
        "get_columns": _polars_frame,
        "column_names schema": _arrow_table,
        "isna to_numpy dtype": _pandas_array,
        "chunks dtype shape": _stored,
        "to_memory group": _stored,
        "detach": _tensor,
    }
    fitting = (read for marks, read in readers.items() if has >= {*marks.split()})
    return next(fitting, _array_like)


def _refuse(value: Any, name: str) -> Labeled:
    raise unreadable_error(value, name)


def _array_like(value: Any, name: str) -> Labeled:
    if holds_lists(value):
        return Labeled(matrix_of_lists(value, name))
    columns = getattr(value, "columns", None)
    return Labeled(any_array(value, name), None if columns is None else Names(columns, True))


def _pandas_frame(frame: Any, name: str) -> Labeled:
    if frame.shape[1] == 1 and holds_lists(frame.iloc[:, 0]):
        return _pandas_series(frame.iloc[:, 0], name)
    values = pandas_values(frame)
    if values.dtype.kind == "O":
        _refuse_lists(frame.items(), name)
    refuse_index_and_totals(values, frame.columns, frame.index, name)
    return Labeled(values, Names(frame.columns, True), Names(frame.index))


def _pandas_series(series: Any, name: str) -> Labeled:
    if holds_lists(series):
        return Labeled(matrix_of_lists(series, name), None, Names(series.index))
    return Labeled(series_values(series), Names(series.index))


def _pandas_array(array: Any, name: str) -> Labeled:
    return Labeled(matrix_of_lists(array, name) if holds_lists(array) else series_values(array))


def _polars_frame(frame: Any, name: str) -> Labeled:
    columns = frame.get_columns()
    if len(columns) == 1 and holds_lists(columns[0]):
        return Labeled(matrix_of_lists(columns[0], name))
    _refuse_lists(zip(frame.columns, columns, strict=True), name)
    values = side_by_side(columns, frame.columns, len(frame), name)
    refuse_index_and_totals(values, frame.columns, None, name)
    return Labeled(values, Names(frame.columns, True))


def _arrow_table(table: Any, name: str) -> Labeled:
    # A table made from pandas keeps the index as columns, which are no bins.
    index = (table.schema.pandas_metadata or {}).get("index_columns", ())
    columns = [*zip(table.column_names, table.columns, strict=True)]
    labels = [label for label, _ in columns if label not in index]
    kept = [column for label, column in columns if label not in index]
    rows = None
    if len(index) == 1 and len(kept) < len(columns):
        rows = Names(any_array(table[index[0]], name))
    if len(kept) == 1 and holds_lists(kept[0]):
        return Labeled(matrix_of_lists(kept[0], name), None, rows)
    _refuse_lists(zip(labels, kept, strict=True), name)
    values = side_by_side(kept, labels, len(table), name)
    refuse_index_and_totals(values, labels, None, name)
    return Labeled(values, Names(labels), rows)


def _refuse_lists(columns: Iterable[tuple[Any, Any]], name: str) -> None:
    for label, column in columns:
        if holds_lists(column):
            raise beside_others_error(name, label)


def _dask_frame(frame: Any, name: str) -> Labeled:
    rows = Names(frame.index)
    if frame.ndim == 1 or len(frame.columns) == 1:
        lists = _dask_lists(frame if frame.ndim == 1 else frame.iloc[:, 0], name)
        if lists is not None:
            return Labeled(lists, None, rows)
    if frame.ndim == 1:
        return Labeled(frame.map_partitions(series_values, meta=np.empty(0)), rows)
    meta = np.empty((0, len(frame.columns)), float_type(frame.dtypes))
    values = frame.map_partitions(pandas_values, meta=meta)
    refuse_index_and_totals(values, frame.columns, None, name)
    return Labeled(values, Names(frame.columns, True), rows)


def _dask_lists(column: Any, name: str) -> Any:
    """Return a column of lists as a Dask matrix, or else None. Its first list gives the bins."""
    if column.dtype.kind != "O":
        return None
    heads = (part.compute().iloc[:1] for part in column.partitions)
    first = next((head for head in heads if len(head)), None)
    if first is None or not holds_lists(first):
        return None
    row = matrix_of_lists(first, name)
    meta = np.empty((0, row.shape[1]), result_dtype(row.dtype))
    return column.map_partitions(_partition_of_lists, name, meta, meta=meta)


def _partition_of_lists(column: Any, name: str, empty: Array) -> Array:
    return matrix_of_lists(column, name) if len(column) else empty


def _xarray(array: Any, name: str) -> Labeled:
    bins = labels_along(array, array.dims[-1]) if len(array.dims) >= 1 else None
    rows = labels_along(array, array.dims[-2]) if len(array.dims) >= 2 else None
    return Labeled(unwrap(array.data, name).values, bins, rows)


def _anndata(data: Any, name: str) -> Labeled:
    X = data.X
    if X is None:
        raise ValueError(f"{name} is an AnnData with no X; pass the layer that holds the counts")
    values = unwrap(X, name).values
    refuse_logs(data, values, name)
    return Labeled(values, Names(data.var_names), Names(data.obs_names))


def _stored(source: Any, name: str) -> Labeled:
    return Labeled(open_stored(source, name))


def _tensor(tensor: Any, name: str) -> Labeled:
    return Labeled(tensor_values(tensor, name))


def _listed(items: Any, name: str) -> Labeled:
    """Stack the items, with their masks, in the bins of the first one that has labels."""
    refuse_pairs(items, name)
    if _plain(items):
        return Labeled(any_array(items, name))
    arrays = []
    each_rows = []
    bins = None
    owner = name  # of the bins, for errors
    for i, item in enumerate(items):
        own = f"{name}[{i}]"
        part = unwrap(with_bins_last(items[0], item), own)
        each_rows.append(part.rows)
        values = loaded(part.values, own)
        if is_sparse(values):
            raise TypeError(f"{own} is sparse; join sparse rows with scipy.sparse.vstack")
        order = bin_order(bins, part.bins, owner, own)
        array = any_array(values, own)
        array = array.view(own_dtype(array.dtype))
        arrays.append(array if order is None else array[..., order])
        if Names.first(bins, part.bins) is not bins:
            bins, owner = part.bins, own
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(f"{name} is not rectangular: its rows differ in length")
    if len({array.dtype for array in arrays}) > 1:  # NumPy cannot join bfloat16 with another type
        arrays = [as_stored(array) for array in arrays]
    rows = each_rows[0]
    if not all(rows and other and rows.same_as(other) for other in each_rows):
        rows = None
    if any(map(np.ma.is_masked, arrays)):
        return Labeled(np.ma.stack(arrays), bins, rows)
    return Labeled(np.stack(arrays), bins, rows)


def _plain(items: Any) -> bool:
    """Tell whether nested lists hold nothing that NumPy would drop or misread."""
    masked = getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())
    level = [items]
    for _ in range(MAX_AXES):
        kinds = {*map(type, chain.from_iterable(level))} - {int, float}
        if any(issubclass(kind, masked) or _is_container(kind) for kind in kinds):
            return False
        if not any(issubclass(kind, LISTS) for kind in kinds):
            break
        level = [item for item in chain.from_iterable(level) if isinstance(item, LISTS)]
    return True


def _is_container(kind: type) -> bool:
    return hasattr(kind, "tocsr") or _reader(kind) not in (_listed, _array_like, _refuse)


def _of_dask_frame(values: Array, frame: Any) -> Any:
    """The values are in memory, so this is a pandas object."""
    pandas = sys.modules["pandas"]
    if frame.ndim == 1:
        return pandas.Series(values, frame.index.compute(), name=frame.name)
    return pandas.DataFrame(values, frame.index.compute(), frame.columns)


def _of_arrow_table(values: Array, table: Any, given: Labeled) -> Any:
    """An index that was kept from pandas stays as it is."""
    assert given.bins is not None
    bins = set(given.bins.values)
    new_columns = iter(values.T)
    columns = [
        next(new_columns) if label in bins else column
        for label, column in zip(table.column_names, table.columns, strict=True)
    ]
    smoothed = type(table).from_arrays(columns, names=table.column_names)
    return smoothed.replace_schema_metadata(table.schema.metadata)
