"""The files in which descriptors and the outputs of models are kept."""

from pathlib import Path
from typing import Any

import numpy as np

from jeffreys._cli.histograms import NamedRows, check_size
from jeffreys._cli.readers.hdf5 import check_stored, open_hdf5
from jeffreys._cli.readers.matrices import as_rows
from jeffreys._cli.readers.sources import Source
from jeffreys._utils.checks import needs

# A vecs file gives the length before each row. A bin file starts with the rows and their length.
TYPES = {"fvecs": "<f4", "bvecs": "u1", "fbin": "<f4", "u8bin": "u1"}
COUNT = np.dtype("<u4")


def read_vecs(source: Source) -> NamedRows:
    file = source.file
    kind = source.format
    (d,) = _header(file, 1)
    size = file.stat().st_size
    row_bytes = COUNT.itemsize + d * np.dtype(TYPES[kind]).itemsize
    if not d or size % row_bytes:
        raise ValueError(
            f"it claims rows of {d:,} values, but its {size:,} bytes are no whole number of such "
            f"rows; it is cut short, or is no .{kind} file"
        )
    rows = np.memmap(file, np.uint8, "r").reshape(-1, row_bytes)
    lengths = rows[:, : COUNT.itemsize].view(COUNT)[:, 0]
    if (lengths != d).any():
        row = int((lengths != d).argmax())
        raise ValueError(f"its row {row:,} claims {lengths[row]:,} values, and the first has {d:,}")
    return NamedRows(rows[:, COUNT.itemsize :].view(TYPES[kind]))


def read_bin(source: Source) -> NamedRows:
    file = source.file
    kind = source.format
    n, d = _header(file, 2)
    size = file.stat().st_size
    start = 2 * COUNT.itemsize
    claimed = start + n * d * np.dtype(TYPES[kind]).itemsize
    if claimed != size or not n * d:
        raise ValueError(
            f"it claims {n:,} rows of {d:,} values, which take {claimed:,} bytes, but it has "
            f"{size:,}; it is cut short, or is no .{kind} file"
        )
    return NamedRows(np.memmap(file, TYPES[kind], "r", start, (n, d)))


def _header(file: Path, count: int) -> list[int]:
    if file.stat().st_size < count * COUNT.itemsize:
        raise ValueError("it is empty, or is cut short")
    return list(map(int, np.fromfile(file, COUNT, count)))


def read_dataset(source: Source) -> NamedRows:
    """Read any dataset of an HDF5 file. One that is stored in one piece is mapped."""
    file = source.file
    key = source.arguments.key
    shapes = {}

    def record(name: str, item: Any) -> None:
        if getattr(item, "shape", None) and item.dtype.kind in "buif":
            shapes[name] = item.shape

    with open_hdf5(file) as store:
        store.visititems(record)
        if key and key in store:  # A link is not visited, and a key may start with a slash.
            record(key, store[key])
        stored = store[_chosen(source, shapes)]
        file = Path(stored.file.filename)  # A link may lead to another file.
        offset = stored.id.get_offset()
        if offset is not None and stored.id.get_storage_size() == stored.nbytes > 0:
            return as_rows(np.memmap(file, stored.dtype, "r", offset, stored.shape))
        check_stored(stored, file)
        check_size(stored.shape)
        return as_rows(stored[()])


def read_safetensors(source: Source) -> NamedRows:
    with needs("cli", "safetensors and ml_dtypes", "Reading safetensors files"):
        import ml_dtypes
        from safetensors import SafetensorError, safe_open
    try:
        with safe_open(source.file, framework="numpy") as store:
            names = store.keys()
            shapes = {name: tuple(store.get_slice(name).get_shape()) for name in names}
            values = store.get_tensor(_chosen(source, shapes))
    except SafetensorError as error:
        raise ValueError(f"it is cut short, or is no safetensors file ({error})") from None
    return as_rows(values.astype(np.float32) if values.dtype == ml_dtypes.bfloat16 else values)


def _chosen(source: Source, shapes: dict[str, tuple[int, ...]]) -> str:
    if not shapes:
        raise ValueError("it holds no array of numbers")
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    return source.chosen(list(shapes), matrices)
