"""The parts that the formats in HDF5 are made of. A size is checked before it is read."""

import math
from typing import Any

import scipy

from jeffreys._cli.histograms import check_size
from jeffreys._utils.checks import needs


def open_hdf5(file: Any) -> Any:
    with needs("hdf5", "h5py", "Reading HDF5 files"):
        import h5py
    return h5py.File(file, "r")


def member(group: Any, *names: str) -> Any:
    """Return the first of these that the group has."""
    if (name := next((name for name in names if name in group), None)) is None:
        raise ValueError(f"it lacks {group.name.rstrip('/')}/{names[0]}")
    return group[name]


def check_claims(stored: Any) -> None:
    """Check an array, or those of a group."""
    for part in stored.values() if hasattr(stored, "values") else [stored]:
        if (shape := getattr(part, "shape", None)) is not None:
            words = math.prod(shape) * max(part.dtype.itemsize // 8, 1)
            check_size(() if len(shape) == 1 else shape, words)


def whole(stored: Any) -> Any:
    check_claims(stored)
    return stored[()]


def as_text(name: Any) -> str:
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def texts(stored: Any) -> list[str]:
    check_size(stored.shape)
    return list(map(as_text, whole(stored).reshape(-1).tolist()))


def compressed_rows(group: Any, shape: tuple[int, int], *parts: str) -> Any:
    """Return the CSR matrix of a group's data, indices and starts."""
    check_size(shape, 0)
    names = parts or ("data", "indices", "indptr")
    data, indices, starts = (whole(member(group, name)) for name in names)
    return scipy.sparse.csr_array((data, indices, starts), shape)
