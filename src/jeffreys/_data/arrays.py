"""Turn array-likes into real arrays without copying them, and name what is wrong with them."""

import mmap
import sys
from numbers import Real
from typing import Any

import numpy as np

from jeffreys._utils.types import Array

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


# An object cannot belong to a package that nobody has imported, so these import nothing.


def is_sparse(value: object) -> bool:
    issparse = getattr(sys.modules.get("scipy.sparse"), "issparse", None)
    return issparse is not None and bool(issparse(value))


def is_dask(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def is_memory_mapped(array: object) -> bool:
    while array is not None and not isinstance(array, mmap.mmap):
        array = array.obj if isinstance(array, memoryview) else getattr(array, "base", None)
    return array is not None


def result_dtype(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    for dtype in dtypes:
        if dtype.char != "f":
            return FLOAT64
    return FLOAT32


def cast(values: Array, dtype: np.dtype[Any]) -> Array:
    """Round results to `dtype`; beyond its range they become 0 or inf, as in NumPy."""
    if values.dtype == dtype:
        return values
    with np.errstate(over="ignore", under="ignore"):
        return values.astype(dtype)


def place(index: tuple[int, ...], last: str = "bin") -> str:
    """Describe a position: 'bin 2', 'row 1, bin 2' or 'batch (0,), row 1, bin 2'."""
    index = tuple(int(i) for i in index)
    words = ["row", last] if last == "bin" else [last]
    named = [f"{word} {i}" for word, i in zip(words[::-1], index[::-1], strict=False)]
    if len(index) > len(words):
        named.append(f"batch {index[: -len(words)]}")
    return ", ".join(named[::-1]) or "its only value"


def first_true(mask: Array) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))


def bad_values(values: Array) -> Array:
    with np.errstate(all="ignore"):
        bad: Array = ~((values >= 0) & (values.astype(np.float64, copy=False) < np.inf))
    return bad


def bad_value_error(name: str, value: float, where: str) -> ValueError:
    if np.isnan(value):
        what, kind = "a NaN", "NaN"
    elif np.isinf(value) or value > 0:
        what, kind = "an infinite value (inf)", "Infinite"
    else:
        what, kind = f"a negative value ({value})", "Negative"
    # scikit-learn's checks look for this wording.
    return ValueError(f"{name} has {what} at {where}. {kind} values in data are not allowed.")


def check_dtype(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "biuf":
        what = {"c": "complex values", "S": "text", "T": "text", "U": "text"}.get(dtype.kind)
        raise TypeError(f"{name} must hold real numbers, not {what or dtype}")


def real_array(value: Any, name: str, last: str = "bin") -> Array:
    """Return `value` as an array of booleans, integers or floats. `last` names its last axis."""
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    value = value.compute() if is_dask(value) else value
    if is_sparse(value):
        from jeffreys._data.formats import canonical_csr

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
            raise TypeError(f"{name} must hold real numbers; got {item!r} at {place(index, last)}")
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
        where = place(first_true(np.ma.getmaskarray(value)), last)
        raise ValueError(f"{name} has a masked entry at {where}; fill it or leave its row out")


def column_names(X: object) -> list[str] | None:
    """Return the names of a data frame's columns, if they are all text."""
    names = list(getattr(X, "columns", ()))
    return [str(name) for name in names] if {*map(type, names)} in ({str}, {np.str_}) else None


def check_columns(names: list[str] | None, expected: list[str] | None, name: str) -> None:
    if names is None or expected is None or len(names) != len(expected):
        return
    for i, (got, wanted) in enumerate(zip(names, expected, strict=True)):
        if got != wanted:
            raise ValueError(
                f"{name} must have the same columns in the same order: column {i} is {got!r}, "
                f"and {wanted!r} was expected"
            )
