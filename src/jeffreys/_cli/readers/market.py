"""Matrix Market files. SciPy reads them, once each line is known to be well formed.

Its reader stops at the first odd character of a number without a word, and can crash on a last
line that has no newline.
"""

import io
import re
from inspect import signature
from typing import Any

import scipy

from jeffreys._cli.histograms import check_size
from jeffreys._data import canonical_csr

HEAD = re.compile(rb"%%MatrixMarket.*\n(?:[ \t]*(?:%.*)?\n)*[0-9 \t]+\n", re.IGNORECASE)
REAL = rb"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
VALUES = {
    "real": [REAL],
    "double": [REAL],
    "integer": [rb"-?[0-9]+"],
    "unsigned-integer": [rb"[0-9]+"],
    "pattern": [],
}


def parse_matrix_market(text: bytes) -> Any:
    from scipy import io as scipy_io

    if not (head := HEAD.match(text)):
        raise ValueError("it does not start with a Matrix Market banner and a line of sizes")
    n, d, entries, layout, field, symmetry = scipy_io.mminfo(io.BytesIO(head[0]))
    check_size((n, d), n * d if layout == "array" else entries)
    if not (n and d) or (symmetry != "general" and n != d):
        raise ValueError(f"its shape {(n, d)} is empty, or does not fit its symmetry")
    if field not in VALUES or symmetry == "skew-symmetric":
        raise ValueError(f"its values are {field} and {symmetry}, and cannot be counts")
    if layout == "array":
        entries = n * d if symmetry == "general" else n * (n + 1) // 2
    cells = rb"[ \t]+".join([rb"[0-9]+"] * 2 * (layout != "array") + VALUES[field])
    if bad := re.compile(rb"\n(?![ \t]*(?:%b)?[ \t]*$)(.*)" % cells, re.M).search(
        text, head.end() - 1
    ):
        line = text.count(b"\n", 0, bad.start()) + 2
        raise ValueError(f"line {line}: {bad[1][:60].decode('latin-1')!r} is not a {field} entry")
    found = text.count(b"\n", head.end())
    found -= len(re.compile(rb"\n[ \t]*(?=\n)").findall(text, head.end() - 1))
    if found != entries:
        raise ValueError(f"it claims {entries:,} values, but has {found:,}")
    # Newer releases of SciPy warn unless they are told which sparse type to return.
    choice: Any = {"spmatrix": False} if "spmatrix" in signature(scipy_io.mmread).parameters else {}
    matrix = scipy_io.mmread(io.BytesIO(text), **choice)
    return canonical_csr(matrix, "it") if scipy.sparse.issparse(matrix) else matrix
