"""What kind of container an input is, and what it holds."""

import mmap
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

# By number, because types from other packages can claim NumPy's kinds.
_REAL = frozenset(np.dtype(code).num for code in "?bBhHiIlLqQefdg")
_REMEDIES = {
    "torch": "Convert it with detach().cpu().float().numpy(), after to_dense() if it is sparse",
    "cupy": "Copy it to main memory with get()",
    "cupyx": "Copy it to main memory with get()",
    "sparse": "Convert it with to_scipy_sparse()",
}

# An object cannot belong to a package that nobody has imported, so these import nothing.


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
    return dtype.num in _REAL


def check_dtype(dtype: np.dtype[Any], name: str) -> None:
    if is_real(dtype):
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
