"""Files of plain arrays, such as descriptors. Sizes are checked first, and nothing is unpickled."""

import math
import zipfile
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, check_size
from jeffreys._cli.readers.hdf5 import check_stored, open_hdf5, whole
from jeffreys._cli.readers.sources import Source
from jeffreys._utils.checks import needs
from jeffreys._utils.files import npy_header

# A vecs file gives the length before each row. A bin file starts with the rows and their length.
TYPES = {"fvecs": "<f4", "bvecs": "u1", "fbin": "<f4", "u8bin": "u1"}
COUNT = np.dtype("<u4")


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
