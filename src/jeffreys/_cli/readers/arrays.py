"""Files of plain arrays: descriptors, NumPy, HDF5, safetensors and MATLAB. Nothing is unpickled."""

import math
import subprocess
import sys
import zipfile
from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, as_float64, check_size
from jeffreys._cli.readers.hdf5 import as_text, check_stored, compressed_rows, open_hdf5, whole
from jeffreys._cli.readers.sources import Source, first_bytes, scratch_file
from jeffreys._utils.checks import needs
from jeffreys._utils.files import npy_header

# A vecs file gives the length before each row. A bin file starts with the rows and their length.
TYPES = {"fvecs": "<f4", "bvecs": "u1", "fbin": "<f4", "u8bin": "u1"}
COUNT = np.dtype("<u4")
INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
NUMERIC = {"double", "single", "logical", "sparse", *INTEGERS}  # These are MATLAB's classes.
# SciPy's MATLAB reader can crash on a damaged file, so it runs in a process of its own.
CONVERT = """
import sys, numpy, scipy.io, scipy.sparse
source, key, target = sys.argv[1:]
matrix = scipy.io.loadmat(source, variable_names=[key])[key]
with open(target, "wb") as file:
    if scipy.sparse.issparse(matrix):
        scipy.sparse.save_npz(file, matrix, compressed=False)
    else:
        numpy.savez(file, matrix)
"""


def read_npy(source: Source) -> NamedRows:
    try:
        return NamedRows(np.lib.format.open_memmap(source.file, "r"))
    except ValueError as error:
        raise ValueError(f"it is cut short, or is no array of plain numbers ({error})") from None


def read_npz(source: Source) -> NamedRows:
    with zipfile.ZipFile(source.file) as archive, np.load(source.file) as stored:
        files = {name.removesuffix(".npy"): name for name in archive.namelist()}
        headers = {name: npy_header(archive.open(file)) for name, file in files.items()}
        shapes = {name: shape for name, (shape, dtype) in headers.items() if dtype.kind != "U"}
        is_sparse = source.arguments.key is None and {"format", "shape", "data"} <= {*headers}
        needed = list(headers) if is_sparse else [source.chosen_matrix(shapes)]
        for shape, dtype in map(headers.__getitem__, needed):
            check_size((), math.prod(shape) * max(dtype.itemsize // 8, 1))
        if not is_sparse:
            return NamedRows(stored[needed[0]])
        check_size(tuple(map(int, stored["shape"])), 0)
    return NamedRows(scipy.sparse.load_npz(source.file))


def read_descriptors(source: Source) -> NamedRows:
    size = source.file.stat().st_size
    if size < 2 * COUNT.itemsize:
        raise ValueError("it is empty, or is cut short")
    first, second = np.fromfile(source.file, COUNT, 2).tolist()
    dtype = np.dtype(TYPES[source.format])
    fault = f"but it has {size:,} bytes; it is cut short, or is no .{source.format} file"
    if source.format.endswith("bin"):
        if not first or size != 2 * COUNT.itemsize + first * second * dtype.itemsize:
            raise ValueError(f"it claims {first:,} rows of {second:,} values, {fault}")
        return NamedRows(np.memmap(source.file, dtype, "r", 2 * COUNT.itemsize, (first, second)))

    row_bytes = COUNT.itemsize + first * dtype.itemsize
    if not first or size % row_bytes:
        raise ValueError(f"it claims rows of {first:,} values, {fault}")
    rows = np.memmap(source.file, np.uint8, "r").reshape(-1, row_bytes)
    lengths = rows[:, : COUNT.itemsize].view(COUNT)[:, 0]
    row = int(np.argmax(lengths != first))
    if lengths[row] != first:
        raise ValueError(f"its row {row:,} claims {lengths[row]:,} values, and not {first:,}")
    return NamedRows(rows[:, COUNT.itemsize :].view(dtype))


def read_dataset(source: Source) -> NamedRows:
    """Read any dataset of an HDF5 file. One that is stored in one piece is mapped."""
    key = source.arguments.key
    shapes = {}

    def record(name: str, item: Any) -> None:
        if getattr(item, "shape", None) and item.dtype.kind in "buif":
            shapes[name] = item.shape

    with open_hdf5(source.file) as store:
        store.visititems(record)
        if key and key in store:  # A link is not visited, and a key may start with a slash.
            record(key, store[key])
        stored = store[source.chosen_matrix(shapes)]
        file = stored.file.filename  # A link may lead to another file.
        offset = stored.id.get_offset()
        if offset is not None and stored.id.get_storage_size() == stored.nbytes > 0:
            return NamedRows(np.memmap(file, stored.dtype, "r", offset, stored.shape))
        check_stored(stored)
        return NamedRows(whole(stored))


def read_safetensors(source: Source) -> NamedRows:
    with needs("cli", "safetensors and ml_dtypes", "Reading safetensors files"):
        import ml_dtypes
        from safetensors import safe_open
    with safe_open(source.file, framework="numpy") as store:
        names = store.keys()
        shapes = {name: tuple(store.get_slice(name).get_shape()) for name in names}
        values = store.get_tensor(source.chosen_matrix(shapes))
    return NamedRows(values.astype(np.float32) if values.dtype == ml_dtypes.bfloat16 else values)


def read_matlab(source: Source) -> NamedRows:
    is_hdf5 = first_bytes(source.file).startswith(b"MATLAB 7.3")
    return NamedRows(as_float64(_matlab_in_hdf5(source) if is_hdf5 else _matlab_by_scipy(source)))


def _chosen_variable(source: Source, shapes: dict[str, tuple[int, ...]], has_others: bool) -> str:
    """The counts may be inside other variables, if there are any."""
    has_matrix = any(min(shape) > 1 for shape in shapes.values())
    if not shapes or (has_others and not has_matrix and source.arguments.key is None):
        raise ValueError("it has no matrix of numbers; save one outside any struct, cell or table")
    return source.chosen_matrix(shapes)


def _matlab_by_scipy(source: Source) -> Any:
    from scipy import io
    from scipy.io.matlab._mio5 import varmats_from_mat  # SciPy exports it only from 1.15 on.

    matlab: Any = io.matlab
    variables = []
    with open(source.file, "rb") as stream:
        is_version_4 = matlab.matfile_version(stream)[0] == 0
        # They are listed one by one, because SciPy fails on objects such as strings and tables.
        parts = [("", stream)] if is_version_4 else varmats_from_mat(stream)
        for _, part in parts:
            with suppress(TypeError):
                variables += matlab.whosmat(part)
    # MATLAB keeps the contents of objects and function handles in a matrix of bytes.
    kinds = {name: kind for name, _, kind in variables if name != "__function_workspace__"}
    shapes = {name: shape for name, shape, _ in variables if kinds.get(name) in NUMERIC}
    texts = [kind for kind in kinds.values() if kind == "char"]
    key = _chosen_variable(source, shapes, len(shapes) + len(texts) < len(parts))
    check_size(shapes[key], 0 if kinds[key] in ("sparse", "logical") else None)
    with scratch_file() as copy:
        command: Any = [sys.executable, "-Pc", CONVERT, source.file, key, copy]
        done = subprocess.run(command, capture_output=True)
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(f"its {key!r} is damaged ({cause or 'the reader crashed'})")
        return read_npz(Source(copy, copy, "npz", Namespace(key=None))).values


def _matlab_in_hdf5(source: Source) -> Any:
    """MATLAB stores columns first, so HDF5 shows each matrix transposed."""
    with open_hdf5(source.file) as store:
        kinds = {name: as_text(item.attrs.get("MATLAB_class")) for name, item in store.items()}
        shapes: dict[str, Any] = {}
        for name, item in store.items():
            if "MATLAB_sparse" in item.attrs:
                shapes[name] = len(item["jc"]) - 1, int(item.attrs["MATLAB_sparse"])
            elif kinds[name] in NUMERIC and not item.attrs.get("MATLAB_empty"):
                shapes[name] = item.shape
        key = _chosen_variable(source, shapes, not {*kinds.values()} <= {*NUMERIC, "char"})
        if "MATLAB_sparse" in store[key].attrs:
            return compressed_rows(store[key], shapes[key], "data", "ir", "jc").T
        return whole(store[key]).T
