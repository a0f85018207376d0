"""NumPy files. Sizes are checked first, and nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy

from jeffreys._cli.histograms import check_size
from jeffreys._cli.readers.matrices import chosen_matrix
from jeffreys._data import canonical_csr
from jeffreys._utils.files import npy_header
from jeffreys._utils.types import Array


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    shape, dtype = npy_header(file)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"it claims {math.prod(shape):,} values, but has only {size:,} bytes")
    return shape, dtype


def _refuse_objects(dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save plain numbers")


def _as_matrix(array: Array) -> Array:
    if array.ndim not in (1, 2):
        raise ValueError(f"it must have one histogram a row, and its shape is {array.shape}")
    return np.atleast_2d(array)


def read_npy(path: Path, mapped: bool) -> Array:
    with open(path, "rb") as file:
        _refuse_objects(_header(file, path.stat().st_size)[1])
    return _as_matrix(np.load(path, mmap_mode="r" if mapped else None, allow_pickle=False))


def read_npz(path: Path, shown: Path, key: str | None) -> Any:
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for member in archive.infolist():
            with archive.open(member) as file:
                headers[member.filename.removesuffix(".npy")] = _header(file, member.file_size)
    if not headers:
        raise ValueError("it holds no arrays")
    is_sparse = key is None and {"format", "shape", "data"} <= headers.keys()
    tables = [n for n, (shape, dtype) in headers.items() if len(shape) == 2 and dtype.kind != "U"]
    for name in headers if is_sparse else [key := chosen_matrix(shown, [*headers], tables, key)]:
        shape, dtype = headers[name]
        _refuse_objects(dtype)
        check_size((), math.prod(shape) * max(dtype.itemsize // 8, 1))
    with np.load(path, allow_pickle=False) as stored:
        if not is_sparse:
            return _as_matrix(stored[key])
        check_size(tuple(map(int, stored["shape"])), 0)
    return canonical_csr(scipy.sparse.load_npz(path), "it")
