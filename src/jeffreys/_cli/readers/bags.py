"""Text files that list only the bins that a row uses: svmlight, docword, MALLET and CLUTO."""

import io
import math
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import (
    MAX_ALONG_AN_AXIS,
    NamedRows,
    Numbered,
    canonical_csr,
    check_size,
    note,
)
from jeffreys._cli.readers.matrices import parse_matrix_market
from jeffreys._cli.readers.sources import (
    check_text_size,
    file_beside,
    inner_name,
    read_names,
    whole_text,
)
from jeffreys._cli.readers.tables.cells import any_number
from jeffreys._utils.checks import needs

CLUTO_SIZES = rb"[ \t]*(\d{1,18})[ \t]+(\d{1,18})[ \t]+(\d{1,18})[ \t\r]*\n"


class _Pairs:
    """The arrays of a CSR matrix, as they grow."""

    def __init__(self) -> None:
        self.data = array("d")
        self.indices = array("q")
        self.indptr = array("q", [0])

    def add(self, line: int, pairs: Iterable[tuple[str, str]]) -> None:
        for cells in pairs:
            bin, value = _pair(line, *cells)
            self.indices.append(bin)
            self.data.append(value)
        self.indptr.append(len(self.data))


def vocabulary_of(path: Path) -> Path | None:
    """Find vocab.NAME.txt beside docword.NAME.txt."""
    name = inner_name(path)
    return file_beside(path, name.replace("docword", "vocab")) if "docword" in name else None


def read_docword(file: Path, shown: Path) -> NamedRows:
    """Three lines of sizes and then triples: Matrix Market's body, and so its reader."""
    text = whole_text(file)
    sizes = re.match(rb" *(\d+) *\n" * 3, text)
    if not sizes:
        raise ValueError("it does not start with the numbers of documents, words and entries")
    head = b"%%%%MatrixMarket matrix coordinate integer general\n%%\n%b %b %b\n" % sizes.groups()
    values = parse_matrix_market(head + text[sizes.end() :])
    n, d = values.shape
    note(f"{shown}: UCI bag of words")
    words = vocabulary_of(shown)
    if words:
        note(f"{shown}: bin names from {words.name}")
        return NamedRows(values, Numbered(1, n), read_names(words, d, "words"))
    return NamedRows(values, Numbered(1, n), Numbered(1, d))


def read_svmlight(file: Path, shown: Path) -> NamedRows:
    with needs("sklearn", "scikit-learn", "Reading svmlight files"):
        from sklearn.datasets import load_svmlight_file
    check_text_size(file.stat().st_size)
    with open(file, "rb") as stream:
        if stream.read(3) != b"\xef\xbb\xbf":
            stream.seek(0)
        try:
            matrix = load_svmlight_file(stream, zero_based=True, multilabel=True)[0]
            if not (matrix.data.min(initial=0) >= 0 and matrix.data.max(initial=0) < math.inf):
                raise ValueError("it has a value that is no count")
        except (ValueError, OverflowError):
            matrix = _svmlight_by_line(file)
    first = int(np.min(matrix.indices, initial=1) > 0)
    note(f"{shown}: svmlight, with bins from {first}; left out the labels")
    return _numbered_bins(matrix, first)


def _svmlight_by_line(file: Path) -> Any:
    """scikit-learn does not say where a fault is, and refuses LDA-C's unsorted bins."""
    rows = _Pairs()
    for number, line in _lines(file):
        pairs = [word.partition(":") for word in line.partition("#")[0].split()]
        if not pairs:
            continue
        if not pairs[0][1]:
            label = pairs.pop(0)[0]
            if any(any_number(each) is None for each in label.split(",")):
                raise ValueError(f"line {number}: the label {label[:60]!r} is not a number")
        rows.add(number, [(bin, value) for bin, _, value in pairs if bin != "qid"])
        bins = rows.indices[rows.indptr[-2] :]
        if len(set(bins)) < len(bins):
            raise ValueError(f"line {number}: a bin is repeated")
    return rows


def is_cluto(file: Path, start: bytes) -> bool:
    """Only the sizes tell it from a table with a header of three numbers."""
    sizes = re.match(CLUTO_SIZES + rb"(?:(?:[ \t]*+\d++[ \t]++\S++)*+\s*\n|.*\Z)", start)
    if not sizes or len(start.split(b"\n")[1].split()) == 3:
        return False
    text = whole_text(file)
    lines = text.count(b"\n")
    words = sum(len(line.split()) for line in io.BytesIO(text))
    return lines <= int(sizes[1]) + 1 and words == 2 * int(sizes[3]) + 3


def read_cluto(file: Path, shown: Path) -> NamedRows:
    """A line of sizes, and for each row a line of bins, from 1, and their counts."""
    head, *lines = whole_text(file).split(b"\n")[:-1]
    sizes = re.fullmatch(CLUTO_SIZES, head + b"\n")
    if not sizes:
        raise ValueError("it does not start with the numbers of rows, bins and entries")
    n, d, entries = map(int, sizes.groups())
    rows = _Pairs()
    check_size((n, d), entries)
    for number, line in enumerate(lines, 2):
        cells = line.decode(errors="replace").split()
        rows.add(number, zip_longest(cells[::2], cells[1::2], fillvalue=""))
    if len(lines) > n or len(rows.data) != entries:
        raise ValueError(f"it claims {n:,} rows and {entries:,} values, but has other numbers")
    ends = np.pad(rows.indptr, (0, n - len(lines)), "edge")
    values = scipy.sparse.csr_array((np.array(rows.data), np.array(rows.indices) - 1, ends), (n, d))
    note(f"{shown}: CLUTO's sparse matrix")
    return NamedRows(canonical_csr(values), None, Numbered(1, d))


def read_mallet(file: Path, shown: Path) -> NamedRows:
    """Each line has a document's number and name, and then pairs of a topic and its share."""
    check_text_size(file.stat().st_size)
    names = []
    rows = _Pairs()
    for number, line in _lines(file):
        if line.startswith("#"):
            continue
        cells = line.split("\t" if "\t" in line else None)
        if len(cells) % 2:
            raise ValueError(f"line {number} is not a number, a name, and pairs of topic and share")
        rows.add(number, zip(cells[2::2], cells[3::2], strict=True))
        names.append(cells[0] if cells[1] in ("null-source", "no-name") else cells[1])
    note(f"{shown}: MALLET's pairs of topic and share")
    found = _numbered_bins(rows, 0)
    found.rows = names
    return found


def _lines(file: Path) -> Iterator[tuple[int, str]]:
    with open(file, encoding="utf-8-sig", errors="replace", newline="\n") as stream:
        yield from ((i, line.strip()) for i, line in enumerate(stream, 1) if line.strip())


def _pair(line: int, bin: str, value: str) -> tuple[int, float]:
    try:
        if 0 <= int(bin) <= MAX_ALONG_AN_AXIS and 0 <= float(value) < math.inf:
            return int(bin), float(value)
    except ValueError:
        pass
    raise ValueError(
        f"line {line}: {bin[:30]!r} and {value[:30]!r} are not a bin, of at most "
        f"{MAX_ALONG_AN_AXIS:,}, and its count"
    )


def _numbered_bins(rows: Any, first: int) -> NamedRows:
    data, bins, ends = map(np.asarray, (rows.data, rows.indices, rows.indptr))
    shape = len(ends) - 1, int(bins.max(initial=first)) + 1 - first
    check_size(shape, len(data))
    values = canonical_csr(scipy.sparse.csr_array((data, bins - first, ends), shape))
    return NamedRows(values, None, Numbered(first, shape[1]), open_ended=True)
