"""What kind of container an input is, and its values as a real array or as canonical CSR.

An object cannot belong to a package that nobody has imported, so the tests here import nothing.
"""

import mmap
import os
import sys
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from jeffreys._utils.encodings import BFLOAT16, stored_dtype
from jeffreys._utils.errors import DataError, Place
from jeffreys._utils.floating import first_true
from jeffreys._utils.types import Array

MAX_SPARSE_BINS = 2**31 - 1  # the kernels number the bins with int32
# By number, because types from other packages can claim NumPy's kinds.
_REAL = frozenset(np.dtype(code).num for code in "?bBhHiIlLqQefdg")
_REMEDIES = {
    "torch": "Convert it with float(), after to_dense() or dequantize() where those apply",
    "jax": "It has no values inside jit, grad or vmap, so pass the array that those return",
    "cupy": "Copy it to main memory with get()",
    "cupyx": "Copy it to main memory with get()",
    "sparse": "Convert it with to_scipy_sparse()",
}


def is_sparse(value: object) -> bool:
    issparse = getattr(sys.modules.get("scipy.sparse"), "issparse", None)
    return issparse is not None and bool(issparse(value))


def is_dask(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def with_known_shape(array: Any) -> Any:
    """Return a Dask array whose chunk sizes are known."""
    # compute_chunk_sizes works in place.
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def is_memory_mapped(array: object) -> bool:
    while array is not None and not isinstance(array, mmap.mmap):
        array = array.obj if isinstance(array, memoryview) else getattr(array, "base", None)
    return array is not None


def is_real(dtype: np.dtype[Any]) -> bool:
    """Tell whether the kernels read this type."""
    return dtype.num in _REAL or stored_dtype(dtype).num in _REAL or stored_dtype(dtype) == BFLOAT16


def own_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return our bfloat16 for that of ml_dtypes, which JAX uses, and any other type as it is."""
    return BFLOAT16 if dtype.isbuiltin == 2 and dtype.name == "bfloat16" else dtype


def check_dtype(dtype: np.dtype[Any], name: str) -> None:
    if is_real(own_dtype(dtype)):
        return
    what = {"c": "complex values", "S": "text", "T": "text", "U": "text"}.get(dtype.kind)
    remedy = ""
    if dtype.names:
        what = "records"
        remedy = ". Convert it with numpy.lib.recfunctions.structured_to_unstructured."
    elif dtype.isbuiltin == 2:
        remedy = ", which is not one of NumPy's own types. Convert it with astype('float32')."
    raise TypeError(f"{name} must hold real numbers, not {what or dtype}{remedy}")


def unreadable_error(value: object, name: str) -> TypeError:
    """Return the error for a container that is no array, with the way to get one from it."""
    kind = type(value)
    package = kind.__module__.partition(".")[0]
    if isinstance(value, str | bytes | os.PathLike):
        remedy = "It must hold real numbers, not text; if this names a file, load or open it first"
    elif hasattr(kind, "data_vars"):
        remedy = "Pick one variable, or join them with to_dataarray()"
    elif hasattr(kind, "collect"):
        remedy = "Call collect() on it first"
    elif hasattr(kind, "keys"):
        remedy = "Pass the entry that holds the counts; for counts by name, use a pandas.Series"
    elif isinstance(value, Iterator) or hasattr(kind, "to_batches"):
        remedy = "Gather its rows in an array, or give them in batches to a CentroidAccumulator"
    else:
        remedy = _REMEDIES.get(package, "Convert it to a NumPy array or a SciPy sparse matrix")
    what = kind.__name__ if package == "builtins" else f"{package} {kind.__name__}"
    return TypeError(f"{name} is of type {what}, which cannot be read as histograms. {remedy}.")


def decoded(column: Any) -> Any:
    """Undo Arrow's dictionary encoding, whose nulls NumPy would take for the last category."""
    is_arrow = hasattr(type(column), "null_count")
    if is_arrow and hasattr(getattr(column, "type", None), "index_type"):
        return column.cast(column.type.value_type)
    return column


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
        return array.view(own_dtype(array.dtype))
    bad_types = {kind for kind in set(map(type, array.flat)) if not _is_number(kind)}
    if bad_types:
        index, item = next(pair for pair in np.ndenumerate(array) if type(pair[1]) in bad_types)
        where = _place(index, last, origin)
        raise TypeError(f"{name} must hold real numbers; got {item!r} at {where}")
    try:
        return array.astype(np.float64)
    except OverflowError:
        raise ValueError(f"{name} has an integer too large for float64") from None


def refuse_masked(value: Any, name: str, last: str, origin: tuple[int, ...] = ()) -> None:
    # np.asarray would drop the mask and read the hidden values.
    masked = getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())
    if isinstance(value, masked) and not value.dtype.names and np.ma.is_masked(value):
        template = "$argument has a masked entry at $place; fill in the value or leave its row out"
        where = _place(first_true(np.ma.getmaskarray(value)), last, origin)
        raise DataError(name, template, where)


def canonical_csr(matrix: Any, name: str) -> Any:
    """Return float64 CSR with sorted indices, and no duplicates or stored zeros.

    The caller's matrix, of any SciPy format, is checked and never changed.
    """
    check_dtype(matrix.dtype, name)
    if len(matrix.shape) != 2:
        matrix = matrix.reshape(-1, matrix.shape[-1])
    if matrix.shape[1] > MAX_SPARSE_BINS:
        raise ValueError(f"{name} has {matrix.shape[1]} bins; the most is {MAX_SPARSE_BINS}")
    try:
        csr = _checked_sparse(matrix).tocsr()
    except ValueError as error:
        raise ValueError(f"{name} is a broken {matrix.format} matrix: {error}") from None
    if not (csr.has_canonical_format and csr.data.all()):
        csr = csr.copy()
        csr.sum_duplicates()
        csr.eliminate_zeros()
    if matrix.dtype.kind == "b":
        csr.data = np.ones(len(csr.data))  # True + True is True
    return csr


def _checked_sparse(matrix: Any) -> Any:
    """Return a new float64 matrix over the same index arrays, or raise if they are broken.

    SciPy's conversions trust those arrays, and could crash. Its checks may change the object that
    they run on, and the caller's object may have stale flags, so they run on a new one.
    """
    from scipy import sparse

    kind = matrix.format
    if kind == "lil":  # SciPy has no check for this format
        lengths = [len(row) for row in matrix.rows]
        if len(lengths) != matrix.shape[0] or lengths != [len(row) for row in matrix.data]:
            raise ValueError("its rows, its data and its shape do not agree")
        return _checked_sparse(matrix.tocsr())
    if kind == "dok":
        return _checked_sparse(matrix.tocoo())
    # This comes before duplicates are added, which could overflow a small integer type.
    data = np.require(matrix.data, np.float64, ["C", "A"])
    if kind == "dia":
        return sparse.dia_array((data, matrix.offsets), shape=matrix.shape)
    if kind == "coo":  # its constructor makes the full check
        coords = _integers(matrix.row), _integers(matrix.col)
        return sparse.coo_array((data, coords), shape=matrix.shape)
    if kind == "bsr" and 0 in data.shape[1:]:  # SciPy would divide by 0
        raise ValueError("its blocks are empty")
    arrays = data, _integers(matrix.indices), _integers(matrix.indptr)
    checked = getattr(sparse, f"{kind}_array")(arrays, shape=matrix.shape)
    # SciPy skips this check if the last entry is not positive, and its differences can overflow.
    if (checked.indptr[1:] < checked.indptr[:-1]).any():
        raise ValueError("indptr must not decrease")
    checked.check_format(full_check=True)
    return checked


def _integers(indices: Any) -> Array:
    """Return an index array. SciPy would silently round one of floats."""
    array = np.asarray(indices)
    if array.dtype.kind not in "iu" or array.ndim != 1:
        raise ValueError("an index array is not a vector of integers")
    return array


def _is_number(kind: type) -> bool:
    return issubclass(kind, (Real, np.bool_, getattr(sys.modules.get("decimal"), "Decimal", ())))


def _place(index: tuple[int, ...], last: str, origin: tuple[int, ...]) -> Place:
    return Place.of_index(tuple(np.add(index, origin)) if origin else index, last)
