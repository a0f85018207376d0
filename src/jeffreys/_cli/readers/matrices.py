"""NumPy and Matrix Market files, and the checks that all stored matrices share.

Sizes are checked first, and nothing is unpickled.
"""

import io
import math
import re
import zipfile
from collections.abc import Sequence
from inspect import signature
from typing import IO, Any

import numpy as np
import scipy

from jeffreys._cli.histograms import (
    EMPTY_BIN,
    IF_LOGITS,
    ORIENTATIONS,
    NamedRows,
    canonical_csr,
    check_size,
    listing,
)
from jeffreys._cli.readers.sources import Source, inner_name, whole_text
from jeffreys._utils.files import npy_header
from jeffreys._utils.types import Array, Input


def named_counts(
    values: Any,
    rows: Sequence[str] | None,
    bins: Sequence[str] | None,
    others: Sequence[str] = (),
    input: Input = "histograms",
) -> NamedRows:
    """Check a matrix against its names. The file has the `others` too."""
    if values.ndim != 2 or values.dtype.kind not in "buif":
        raise ValueError(f"its matrix is no table of numbers: {values.dtype}, {values.shape}")
    for names, count, what in zip((rows, bins), values.shape, ("rows", "bins"), strict=True):
        if names is not None and len(names) != count:
            raise ValueError(f"it has {len(names):,} names for {count:,} {what}")
    is_sparse = scipy.sparse.issparse(values)
    if is_sparse:
        values = canonical_csr(values)
    values = values.astype(float, copy=False)  # so that all digits are those of the same table
    if np.min(values.data if is_sparse else values, initial=0) < EMPTY_BIN[input]:
        advice = f"; choose among {listing(others)} with --key" if others else ""
        advice += "" if is_sparse else f". {IF_LOGITS}"
        raise ValueError(f"its matrix has negative values, so it is scaled and no counts{advice}")
    return NamedRows(values, rows, bins)


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    shape, dtype = npy_header(file)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"it claims {math.prod(shape):,} values, but has only {size:,} bytes")
    return shape, dtype


def _refuse_objects(dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save plain numbers")


def as_rows(array: Array) -> NamedRows:
    if array.ndim not in (1, 2):
        raise ValueError(f"it must have one histogram a row, and its shape is {array.shape}")
    return NamedRows(np.atleast_2d(array))


def read_npy(source: Source) -> NamedRows:
    with open(source.file, "rb") as file:
        _refuse_objects(_header(file, source.file.stat().st_size)[1])
    return as_rows(np.load(source.file, mmap_mode="r", allow_pickle=False))


def read_npz(source: Source) -> NamedRows:
    path = source.file
    key = source.arguments.key
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for member in archive.infolist():
            with archive.open(member) as file:
                headers[member.filename.removesuffix(".npy")] = _header(file, member.file_size)
    if not headers:
        raise ValueError("it holds no arrays")
    is_sparse = key is None and {"format", "shape", "data"} <= headers.keys()
    tables = [n for n, (shape, dtype) in headers.items() if len(shape) == 2 and dtype.kind != "U"]
    needed = list(headers)
    if not is_sparse:
        key = source.chosen(list(headers), tables)
        needed = [key]
    for name in needed:
        shape, dtype = headers[name]
        _refuse_objects(dtype)
        check_size((), math.prod(shape) * max(dtype.itemsize // 8, 1))
    with np.load(path, allow_pickle=False) as stored:
        if not is_sparse:
            return as_rows(stored[key])
        check_size(tuple(map(int, stored["shape"])), 0)
    return NamedRows(canonical_csr(scipy.sparse.load_npz(path)))


# Matrix Market files. SciPy reads them, once each line is known to be well formed.
#
# Its reader stops at the first odd character of a number without a word, and can crash on a last
# line that has no newline.

HEAD = re.compile(rb"%%MatrixMarket.*\n(?:[ \t]*(?:%.*)?\n)*[0-9 \t]+\n", re.IGNORECASE)
CELL_RANGER = re.compile(rb".*\n%metadata_json:")
CELL_RANGER_NAME = re.compile(r"(gs[me][0-9]+.*)?matrix\.mtx")  # Old ones have no other mark.
REAL = rb"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
VALUES = {
    "real": [REAL],
    "double": [REAL],
    "integer": [rb"-?[0-9]+"],
    "unsigned-integer": [rb"[0-9]+"],
    "pattern": [],
}


def read_mtx(source: Source) -> NamedRows:
    text = whole_text(source.file)
    values = parse_matrix_market(text)
    if source.arguments.transpose is None and CELL_RANGER.match(text):
        source.notes.append("10x matrix; its cells are the rows")
        values = values.T.tocsr()
    elif source.arguments.transpose is None and CELL_RANGER_NAME.fullmatch(inner_name(source.path)):
        raise ValueError(f"it is named as 10x matrices are, whose rows are genes. {ORIENTATIONS}")
    return NamedRows(values)


def parse_matrix_market(text: bytes) -> Any:
    from scipy import io as scipy_io

    head = HEAD.match(text)
    if not head:
        raise ValueError("it does not start with a Matrix Market banner and a line of sizes")
    n, d, entries, layout, field, symmetry = scipy_io.mminfo(io.BytesIO(head[0]))
    check_size((n, d), n * d if layout == "array" else entries)
    if not (n and d) or (symmetry != "general" and n != d):
        raise ValueError(f"its shape {(n, d)} is empty, or does not fit its symmetry")
    if field not in VALUES or symmetry == "skew-symmetric":
        raise ValueError(f"its values are {field} and {symmetry}, and cannot be counts")
    if layout == "array":
        entries = n * d if symmetry == "general" else n * (n + 1) // 2
    coordinates = [] if layout == "array" else [rb"[0-9]+", rb"[0-9]+"]
    entry = rb"[ \t]+".join(coordinates + VALUES[field])
    bad_line = re.compile(rb"\n(?![ \t]*(?:%b)?[ \t]*$)(.*)" % entry, re.M)
    bad = bad_line.search(text, head.end() - 1)
    if bad:
        line = text.count(b"\n", 0, bad.start()) + 2
        raise ValueError(
            f"line {line}: {listing([bad[1].decode('latin-1')])} is not a {field} entry"
        )
    found = text.count(b"\n", head.end())
    found -= len(re.compile(rb"\n[ \t]*(?=\n)").findall(text, head.end() - 1))
    if found != entries:
        raise ValueError(f"it claims {entries:,} values, but has {found:,}")
    # SciPy 1.14 lacks this argument, and later releases may warn without it.
    choice: Any = {"spmatrix": False} if "spmatrix" in signature(scipy_io.mmread).parameters else {}
    matrix = scipy_io.mmread(io.BytesIO(text), **choice)
    return canonical_csr(matrix) if scipy.sparse.issparse(matrix) else matrix
