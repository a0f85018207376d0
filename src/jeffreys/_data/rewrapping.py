"""Give an array the container and the labels of the input that it was made from."""

import sys
from typing import Any

from jeffreys._data.unwrapping import Labeled
from jeffreys._utils.types import Array


def like_input(values: Array, original: Any, given: Labeled) -> Any:
    """Return a pandas, Polars, Arrow or xarray object if the original is one, or else the array."""
    kind = type(original)
    has = {*dir(kind)}
    if has >= {"dims", "to_numpy"}:
        return original.copy(deep=False, data=values)
    if "to_dask_array" in has:
        return _of_dask_frame(values, original, given)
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


def _of_dask_frame(values: Array, frame: Any, given: Labeled) -> Any:
    """The values are in memory, so this is a pandas object."""
    pandas = sys.modules["pandas"]
    if frame.ndim == 1:
        return pandas.Series(values, frame.index.compute(), name=frame.name)
    return pandas.DataFrame(values, frame.index.compute(), frame.columns)


def _of_arrow_table(values: Array, table: Any, given: Labeled) -> Any:
    """An index that was kept from pandas stays as it is."""
    assert given.bins is not None
    bins, new_columns = set(given.bins.values), iter(values.T)
    columns = [
        next(new_columns) if label in bins else column
        for label, column in zip(table.column_names, table.columns, strict=True)
    ]
    smoothed = type(table).from_arrays(columns, names=table.column_names)
    return smoothed.replace_schema_metadata(table.schema.metadata)
