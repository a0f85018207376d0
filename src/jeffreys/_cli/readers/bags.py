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
    check_values,
    listing,
)
from jeffreys._cli.readers.matrices import parse_matrix_market
from jeffreys._cli.readers.sources import Source, file_beside, inner_name, read_names, whole_text
from jeffreys._cli.readers.tables.cells import any_number
from jeffreys._utils.checks import needs

# A line with no label starts with a space.
STARTING_PAIR = re.compile(rb"\n([-+.\deE]++):\S++")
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


def read_docword(source: Source) -> NamedRows:
    """Three lines of sizes and then triples: Matrix Market's body, and so its reader."""
    text = whole_text(source.file)
    sizes = re.match(rb" *(\d+) *\n" * 3, text)
    if not sizes:
        raise ValueError("it does not start with the numbers of documents, words and entries")
    head = b"%%%%MatrixMarket matrix coordinate integer general\n%%\n%b %b %b\n" % sizes.groups()
    values = parse_matrix_market(head + text[sizes.end() :])
    n, d = values.shape
    source.notes.append("UCI bag of words")
    words = vocabulary_of(source.path)
    if words:
        source.notes.append(f"bin names from {words.name}")
        return NamedRows(values, Numbered(1, n), read_names(words, d, "words"))
    return NamedRows(values, Numbered(1, n), Numbered(1, d))


def read_svmlight(source: Source) -> NamedRows:
    with needs("sklearn", "scikit-learn", "Reading svmlight files"):
        from sklearn.datasets import load_svmlight_file
    text = b"\n" + whole_text(source.file)
    if source.format == "xgboost":
        text = STARTING_PAIR.sub(rb"\n\1", text)
    elif not source.arguments.format and STARTING_PAIR.search(text):
        raise ValueError(
            "a line starts with a pair. If that is a label and its weight, pass --format xgboost. "
            "If it is a bin and its count, pass --format svmlight"
        )
    try:
        matrix = load_svmlight_file(io.BytesIO(text), zero_based=True, multilabel=True)[0]
        check_values(matrix)
    except (ValueError, OverflowError):
        matrix = _svmlight_by_line(text)
    lowest = int(np.min(matrix.indices, initial=1))
    first = source.arguments.first_bin
    if first is not None and lowest < first:
        raise ValueError("it has a bin 0, so its bins do not start at --first-bin 1")
    first = lowest if first is None else first
    source.notes.append(f"svmlight, with bins from {first}; left out the labels")
    return _numbered_bins(matrix, first)


def _svmlight_by_line(text: bytes) -> Any:
    """scikit-learn does not say where a fault is, and refuses LDA-C's unsorted bins."""
    rows = _Pairs()
    for number, line in _lines(text[1:]):
        pairs = [word.partition(":") for word in line.partition("#")[0].split()]
        if not pairs:
            continue
        if not pairs[0][1]:
            label = pairs.pop(0)[0]
            if any(any_number(each) is None for each in label.split(",")):
                raise ValueError(f"line {number}: the label {listing([label])} is not a number")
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


def read_cluto(source: Source) -> NamedRows:
    """A line of sizes, and for each row a line of bins, from 1, and their counts."""
    head, *lines = whole_text(source.file).split(b"\n")[:-1]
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
    source.notes.append("CLUTO's sparse matrix")
    return NamedRows(canonical_csr(values), None, Numbered(1, d))


def read_mallet(source: Source) -> NamedRows:
    """Each line has a document's number and name, and then pairs of a topic and its share."""
    names = []
    rows = _Pairs()
    for number, line in _lines(whole_text(source.file)):
        if line.startswith("#"):
            continue
        cells = line.split("\t" if "\t" in line else None)
        if len(cells) % 2:
            raise ValueError(f"line {number} is not a number, a name, and pairs of topic and share")
        rows.add(number, zip(cells[2::2], cells[3::2], strict=True))
        names.append(cells[0] if cells[1] in ("null-source", "no-name") else cells[1])
    source.notes.append("MALLET's pairs of topic and share")
    found = _numbered_bins(rows, 0)
    found.rows = names
    return found


def _lines(text: bytes) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(io.BytesIO(text), 1):
        if line.strip():
            yield number, line.decode(errors="replace").strip()


def _pair(line: int, bin: str, value: str) -> tuple[int, float]:
    try:
        if 0 <= int(bin) <= MAX_ALONG_AN_AXIS and 0 <= float(value) < math.inf:
            return int(bin), float(value)
    except ValueError:
        pass
    raise ValueError(
        f"line {line}: {listing([bin])} and {listing([value])} are not a bin, of at most "
        f"{MAX_ALONG_AN_AXIS:,}, and its count"
    )


def _numbered_bins(rows: Any, first: int) -> NamedRows:
    data, bins, ends = map(np.asarray, (rows.data, rows.indices, rows.indptr))
    shape = len(ends) - 1, int(bins.max(initial=first)) + 1 - first
    check_size(shape, len(data))
    values = canonical_csr(scipy.sparse.csr_array((data, bins - first, ends), shape))
    return NamedRows(values, None, Numbered(first, shape[1]), open_ended=True)
