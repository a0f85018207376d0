"""The keys of rows: strings, integers of any size, tuples or anything else that can be hashed."""

from collections.abc import Iterator, Sequence
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np

from jeffreys._data.vectors import check_length
from jeffreys._utils.containers import decoded, refuse_masked
from jeffreys._utils.errors import DataError, Place
from jeffreys._utils.labels import Names, row_order
from jeffreys._utils.types import Array, Labels

PLAIN_TYPES = {str, int}  # such keys are never missing, and are the same from any container
MIN_SORTED_ROWS = 256  # fewer integers are quicker to number with a dictionary


class Keys(NamedTuple):
    """Distinct keys, in Python's own types."""

    values: list[Any]
    integers: Array | None = None  # the same as int64, if they came in such a type


def read_keys(keys: Any, rows: Names | None, n: int) -> tuple[Labels, Keys]:
    """Number the keys of X's n rows from 0, in the order in which they appear. Return them too."""
    if hasattr(type(keys), "compute"):
        keys = keys.compute()
    if hasattr(type(keys), "iloc"):
        check_length((len(keys),), (n,), "keys")
        order = row_order(rows, Names(keys.index), "keys")
        keys = keys if order is None else keys.iloc[order]
    codes, found = _factorized(keys)
    check_length(codes.shape, (n,), "keys")
    if found.integers is None and not _are_plain(found.values):
        places, distinct = _by_hash([*map(_plain, found.values)])
        codes = np.append(places, -1)[codes]
        if None in distinct:
            codes[codes == distinct.index(None)] = -1
        found = Keys(distinct)
    if codes.min(initial=0) < 0:
        template = "$argument has no value at $place; every row needs a key"
        raise DataError("keys", template, Place(int(codes.argmin())))
    return codes.astype(np.int32), found


def _factorized(keys: Any) -> tuple[Array, Keys]:
    """Return a code for each row, which is -1 for some missing keys, and the distinct keys."""
    columns = _columns(keys)
    if len(columns) != 1:
        codes, tuples = _by_hash([*zip(*map(_as_list, columns), strict=True)])
        return codes, Keys(tuples)
    column = decoded(columns[0])
    if hasattr(column, "factorize") and not _holds_objects(column.dtype):
        codes, distinct = column.factorize()
        return codes, _of_column(distinct)
    if hasattr(column, "dictionary_encode") and not column.type.num_fields:
        whole = column.combine_chunks() if hasattr(column, "chunks") else column
        coded = whole.dictionary_encode()
        return np.asarray(coded.indices.fill_null(-1)), _of_column(coded.dictionary)
    if _holds_integers(column) and len(column) >= MIN_SORTED_ROWS:
        integers = np.asarray(column)
        _, first_rows, places = np.unique(integers, return_index=True, return_inverse=True)
        codes, is_first = _by_first_rows(first_rows[places])
        return codes, _of_column(integers[is_first])
    codes, distinct = _by_hash(_as_list(column))
    return codes, Keys(distinct)


def _holds_integers(column: Any) -> bool:
    """Tell whether NumPy reads a column as plain integers, none of which is missing."""
    if np.ma.isMaskedArray(column) or not hasattr(column, "__array__"):
        return False
    # Other types are judged by name, since to read them into NumPy could take long.
    name = str(getattr(column, "dtype", None) or getattr(column, "type", "")).lower()
    if not name.startswith(("int", "uint")):
        return False
    array = np.asarray(column)
    return array.ndim == 1 and array.dtype.kind in "iu"


def _of_column(distinct: Any) -> Keys:
    if not _holds_integers(distinct):
        return Keys(_as_list(distinct))
    integers = np.asarray(distinct)
    fits = integers.max(initial=0) <= np.iinfo(np.int64).max
    return Keys(integers.tolist(), integers.astype(np.int64) if fits else None)


def _holds_objects(dtype: Any) -> bool:
    # pandas hashes Python's strings only as far as their first NUL, and no faster than a dict.
    return dtype.name == "object" or getattr(dtype, "storage", None) == "python"


def _columns(keys: Any) -> list[Any]:
    """Return the columns of a table, whose rows are tuples, or else the one column."""
    kind = type(keys)
    if hasattr(kind, "iloc") and hasattr(kind, "columns"):
        return [column for _, column in keys.items()]
    if hasattr(kind, "get_columns"):
        return list(keys.get_columns())
    if hasattr(kind, "column_names"):
        return list(keys.columns)
    if isinstance(keys, np.ndarray) and keys.ndim == 2:
        return list(keys.T)
    return [keys]


def _as_list(column: Any) -> list[Any]:
    for method in "to_pylist", "tolist", "to_list":
        if hasattr(column, method) and not isinstance(column, np.ndarray | np.generic):
            return list(getattr(column, method)())
    if isinstance(column, Sequence | Iterator) and not isinstance(column, str | bytes):
        return list(column)
    array = np.asanyarray(column)
    if array.ndim != 1:
        raise TypeError(
            "keys must have one key for each row of X, as a list or a column does; "
            f"got {type(column).__name__} of shape {array.shape}"
        )
    refuse_masked(array, "keys", "row")
    # NumPy would turn the finest times into integers.
    return list(array) if array.dtype.kind in "mM" else list(array.tolist())


def _by_hash(keys: list[Any]) -> tuple[Array, list[Any]]:
    first_rows: dict[Any, int] = {}
    try:
        firsts = np.fromiter(map(first_rows.setdefault, keys, count()), np.intp, len(keys))
    except TypeError as error:
        raise TypeError(
            f"keys must be strings, numbers, tuples of them or other hashable values: {error}"
        ) from None
    return _by_first_rows(firsts)[0], list(first_rows)


def _by_first_rows(firsts: Array) -> tuple[Array, Array]:
    """From the first row that has each row's key, return the codes, and mark those first rows."""
    is_first = firsts == np.arange(len(firsts))
    return (np.cumsum(is_first) - 1)[firsts], is_first


def _are_plain(keys: list[Any]) -> bool:
    kinds = {*map(type, keys)}
    if kinds == {tuple}:
        kinds = {*map(type, chain.from_iterable(keys))}
    return kinds <= PLAIN_TYPES


def _plain(key: Any) -> Any:
    """Return a key in Python's own types, or None if it is missing, wholly or in part."""
    if isinstance(key, tuple):
        parts = tuple(map(_plain, key))
        return None if None in parts else parts
    if type(key).__name__ == "NAType" or key != key:
        return None
    if isinstance(key, np.datetime64 | np.timedelta64) and isinstance(key.item(), int):
        rounded = key.astype(f"{key.dtype.char}8[us]")  # the finest time that Python has
        return rounded.item() if rounded == key else key
    return key.item() if isinstance(key, np.generic) else key
