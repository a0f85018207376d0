"""MATLAB files: one matrix, with a histogram in each row."""

import subprocess
import sys
from pathlib import Path
from typing import Any

from jeffreys._cli.histograms import NamedRows, check_size
from jeffreys._cli.readers.hdf5 import as_text, compressed_rows, open_hdf5, whole
from jeffreys._cli.readers.matrices import chosen_matrix, named_counts
from jeffreys._cli.readers.numpy_files import read_npz
from jeffreys._cli.readers.sources import first_bytes, scratch_file

INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
NUMERIC = {"double", "single", "logical", "sparse", *INTEGERS}
NESTED = "struct", "cell"
# SciPy's reader can crash on a damaged file, so it runs in a process of its own.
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


def read_matlab(file: Path, shown: Path, key: str | None) -> NamedRows:
    read = _from_hdf5 if first_bytes(file, 10) == b"MATLAB 7.3" else _from_version_5
    return named_counts(read(file, shown, key), None, None)


def _choose(shown: Path, shapes: dict[str, tuple[int, ...]], nested: bool, key: str | None) -> str:
    """The file may also have `nested` values, in structs or cell arrays."""
    likely = [name for name, shape in shapes.items() if min(shape) > 1]  # no scalars, or labels
    if not shapes or (nested and not likely and key is None):
        raise ValueError("it has no matrix of numbers; save one outside any struct or cell array")
    return chosen_matrix(shown, [*shapes], likely, key)


def _from_version_5(file: Path, shown: Path, key: str | None) -> Any:
    from scipy import io

    every = io.whosmat(str(file))
    listed = {name: (shape, kind) for name, shape, kind in every if kind in NUMERIC}
    nested = any(kind in NESTED for *_, kind in every)
    key = _choose(shown, {name: shape for name, (shape, _) in listed.items()}, nested, key)
    shape, kind = listed[key]
    check_size(shape, 0 if kind in ("sparse", "logical") else None)
    with scratch_file() as copy:
        done = subprocess.run(
            [sys.executable, "-Pc", CONVERT, file, key, copy], capture_output=True
        )
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(f"its {key!r} is damaged ({cause or 'the reader crashed'})")
        return read_npz(copy, shown, None)


def _from_hdf5(file: Path, shown: Path, key: str | None) -> Any:
    """MATLAB stores columns first, so HDF5 shows each matrix transposed."""
    with open_hdf5(file) as store:
        shapes = {
            name: (len(item["jc"]) - 1, int(item.attrs["MATLAB_sparse"]))
            if "MATLAB_sparse" in item.attrs
            else item.shape
            for name, item in store.items()
            if as_text(item.attrs.get("MATLAB_class")) in NUMERIC
            and not item.attrs.get("MATLAB_empty")
        }
        nested = any(as_text(item.attrs.get("MATLAB_class")) in NESTED for item in store.values())
        stored = store[key := _choose(shown, shapes, nested, key)]
        if "MATLAB_sparse" in stored.attrs:
            return compressed_rows(stored, shapes[key], "data", "ir", "jc").T
        return whole(stored).T
