"""Turn what NumPy can read into real arrays, without copying them."""

import sys
from numbers import Real
from typing import Any

import numpy as np

from jeffreys._data.containers import check_dtype, is_real, unreadable_error
from jeffreys._data.errors import DataError, Place
from jeffreys._utils.arrays import first_true
from jeffreys._utils.types import Array


def decoded(column: Any) -> Any:
    """Undo Arrow's dictionary encoding, whose nulls NumPy would take for the last category."""
    coded = hasattr(type(column), "null_count") and hasattr(
        getattr(column, "type", 0), "index_type"
    )
    return column.cast(column.type.value_type) if coded else column


def any_array(value: Any, name: str) -> Array:
    """Return `value` as an array of any type, with its mask if it has one."""
    try:
        array: Array = np.asanyarray(decoded(value))
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular: its rows differ in length") from error
    except (TypeError, RuntimeError) as error:
        raise unreadable_error(value, name) from error
    wrapped = array.ndim == 0 and array.dtype.kind == "O" and array[()] is value
    if wrapped and value is not None and not _is_number(type(value)):
        raise unreadable_error(value, name)
    return array


def checked_array(value: Any, name: str, last: str = "bin", origin: tuple[int, ...] = ()) -> Array:
    """Return `value` as an array of booleans, integers or floats.

    For errors, `last` names its last axis, and `origin` is its first index in a larger array.
    """
    if type(value) is np.ndarray and is_real(value.dtype):
        return value
    array = any_array(value, name)
    refuse_masked(array, name, last, origin)
    array = np.asarray(array)
    if array.dtype.kind != "O":
        check_dtype(array.dtype, name)
        return array
    if odd := {kind for kind in {*map(type, array.flat)} if not _is_number(kind)}:
        index, item = next(pair for pair in np.ndenumerate(array) if type(pair[1]) in odd)
        where = _place(index, last, origin)
        raise TypeError(f"{name} must hold real numbers; got {item!r} at {where}")
    try:
        return array.astype(np.float64)
    except OverflowError:
        raise ValueError(f"{name} has an integer too large for float64") from None


def _is_number(kind: type) -> bool:
    return issubclass(kind, (Real, np.bool_, getattr(sys.modules.get("decimal"), "Decimal", ())))


def _place(index: tuple[int, ...], last: str, origin: tuple[int, ...]) -> Place:
    return Place.of_index(tuple(np.add(index, origin)) if origin else index, last)


def refuse_masked(value: Any, name: str, last: str, origin: tuple[int, ...] = ()) -> None:
    # np.asarray would drop the mask and read the hidden values.
    masked = getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())
    if isinstance(value, masked) and not value.dtype.names and np.ma.is_masked(value):
        template = "$argument has a masked entry at $place; fill in the value or leave its row out"
        where = _place(first_true(np.ma.getmaskarray(value)), last, origin)
        raise DataError(name, template, where)
