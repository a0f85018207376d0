"""MATLAB's files. Those of version 7.3 are HDF5."""

import subprocess
import sys
from argparse import Namespace
from contextlib import suppress
from typing import Any

from jeffreys._cli.histograms import NamedRows, as_float64, check_size
from jeffreys._cli.readers.hdf5 import as_text, compressed_rows, open_hdf5, whole
from jeffreys._cli.readers.sources import Source, first_bytes, scratch_file
from jeffreys._cli.readers.vectors import read_npz

INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
NUMERIC = {"double", "single", "logical", "sparse", *INTEGERS}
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


def read_matlab(source: Source) -> NamedRows:
    is_hdf5 = first_bytes(source.file).startswith(b"MATLAB 7.3")
    return NamedRows(as_float64(_from_hdf5(source) if is_hdf5 else _by_scipy(source)))


def _chosen(source: Source, shapes: dict[str, tuple[int, ...]], has_others: bool) -> str:
    """The counts may be inside other variables, if there are any."""
    has_matrix = any(min(shape) > 1 for shape in shapes.values())
    if not shapes or (has_others and not has_matrix and source.arguments.key is None):
        raise ValueError("it has no matrix of numbers; save one outside any struct, cell or table")
    return source.chosen_matrix(shapes)


def _by_scipy(source: Source) -> Any:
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
    key = _chosen(source, shapes, len(shapes) + len(texts) < len(parts))
    check_size(shapes[key], 0 if kinds[key] in ("sparse", "logical") else None)
    with scratch_file() as copy:
        command: Any = [sys.executable, "-Pc", CONVERT, source.file, key, copy]
        done = subprocess.run(command, capture_output=True)
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(f"its {key!r} is damaged ({cause or 'the reader crashed'})")
        return read_npz(Source(copy, copy, "npz", Namespace(key=None))).values


def _from_hdf5(source: Source) -> Any:
    """MATLAB stores columns first, so HDF5 shows each matrix transposed."""
    with open_hdf5(source.file) as store:
        kinds = {name: as_text(item.attrs.get("MATLAB_class")) for name, item in store.items()}
        shapes: dict[str, Any] = {}
        for name, item in store.items():
            if "MATLAB_sparse" in item.attrs:
                shapes[name] = len(item["jc"]) - 1, int(item.attrs["MATLAB_sparse"])
            elif kinds[name] in NUMERIC and not item.attrs.get("MATLAB_empty"):
                shapes[name] = item.shape
        key = _chosen(source, shapes, not {*kinds.values()} <= {*NUMERIC, "char"})
        if "MATLAB_sparse" in store[key].attrs:
            return compressed_rows(store[key], shapes[key], "data", "ir", "jc").T
        return whole(store[key]).T
