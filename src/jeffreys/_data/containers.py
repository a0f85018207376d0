"""What kind of container an input is, and what it holds."""

import mmap
import sys
from typing import Any

import numpy as np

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


def check_dtype(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "biuf":
        what = {"c": "complex values", "S": "text", "T": "text", "U": "text"}.get(dtype.kind)
        raise TypeError(f"{name} must hold real numbers, not {what or dtype}")
