"""Turn array-likes into real arrays without copying them."""

import sys
from numbers import Real
from typing import Any

import numpy as np

from jeffreys._data.containers import check_dtype, is_dask, is_sparse
from jeffreys._data.errors import DataError, Place
from jeffreys._data.formats import canonical_csr
from jeffreys._utils.arrays import first_true
from jeffreys._utils.types import Array


def real_array(value: Any, name: str, last: str = "bin") -> Array:
    """Return `value` as an array of booleans, integers or floats. `last` names its last axis."""
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    value = value.compute() if is_dask(value) else value
    if is_sparse(value):
        return np.reshape(canonical_csr(value, name).toarray(), value.shape)
    refuse_masked(value, name, last)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular: its rows differ in length") from error
    if array.dtype.kind != "O":
        check_dtype(array.dtype, name)
        return array
    from decimal import Decimal

    for index, item in np.ndenumerate(array):
        if not isinstance(item, float | int | Real | Decimal | np.bool_):
            where = Place.of_index(index, last)
            raise TypeError(f"{name} must hold real numbers; got {item!r} at {where}")
    try:
        return array.astype(np.float64)
    except OverflowError:
        raise ValueError(f"{name} has an integer too large for float64") from None


def refuse_masked(value: Any, name: str, last: str) -> None:
    # np.asarray would drop the mask and read the hidden values.
    masked = getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())
    if isinstance(value, list | tuple) and any(isinstance(row, masked) for row in value):
        value = np.ma.stack(value)
    if isinstance(value, masked) and np.ma.is_masked(value):
        where = Place.of_index(first_true(np.ma.getmaskarray(value)), last)
        template = "$argument has a masked entry at $place; fill it or leave its row out"
        raise DataError(name, template, where)


def array_with_bins(value: Any, name: str) -> Array:
    array = real_array(value, name)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(f"{name} needs bins along its last axis; its shape is {array.shape}")
    return array
