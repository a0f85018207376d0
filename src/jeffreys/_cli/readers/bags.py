"""Text files that list only the bins that a row uses: svmlight, docword, MALLET and CLUTO."""

import io
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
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
    listing,
)
from jeffreys._cli.readers.matrices import parse_matrix_market
from jeffreys._cli.readers.sources import Source, file_beside, inner_name, read_names, whole_text
from jeffreys._cli.readers.tables.cells import any_number

# A line with no label starts with a space.
STARTING_PAIR = re.compile(rb"\n([-+.\deE]++):\S++")
CLUTO_SIZES = rb"[ \t]*(\d{1,18})[ \t]+(\d{1,18})[ \t]+(\d{1,18})[ \t\r]*\n"

# The number of a line, and the text of its bins and of their counts.
Pairs = tuple[int, Sequence[str], Sequence[str]]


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
    text = b"\n" + whole_text(source.file)
    if source.format == "xgboost":
        text = STARTING_PAIR.sub(rb"\n\1", text)
    elif not source.arguments.format and STARTING_PAIR.search(text):
        raise ValueError(
            "a line starts with a pair. If that is a label and its weight, pass --format xgboost. "
            "If it is a bin and its count, pass --format svmlight"
        )
    matrix = _matrix_of(_svmlight_pairs(text[1:]))
    lowest = int(np.min(matrix.indices, initial=1))
    first = source.arguments.first_bin
    if first is not None and lowest < first:
        raise ValueError("it has a bin 0, so its bins do not start at --first-bin 1")
    first = lowest if first is None else first
    source.notes.append(f"svmlight, with bins from {first}; left out the labels")
    values = canonical_csr(matrix[:, first:])
    return NamedRows(values, None, Numbered(first, values.shape[1]), open_ended=True)


def _svmlight_pairs(text: bytes) -> Iterator[Pairs]:
    for number, line in _lines(text):
        words = line.partition("#")[0].split()
        if not words:
            continue
        label = "0" if ":" in words[0] else words.pop(0)
        if any(any_number(each) is None for each in label.split(",")):
            raise ValueError(f"line {number}: the label {listing([label])} is not a number")
        if words and words[0].startswith("qid:"):
            del words[0]
        pairs = [word.partition(":") for word in words]
        yield number, [pair[0] for pair in pairs], [pair[2] for pair in pairs]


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
    check_size((n, d), entries)
    rows = enumerate((line.decode(errors="replace").split() for line in lines), 2)
    matrix = _matrix_of((number, cells[::2], cells[1::2]) for number, cells in rows)
    values = matrix[:, 1 : d + 1]
    if values.nnz < matrix.nnz:
        raise ValueError(f"it has bins outside those that it claims, 1 to {d:,}")
    if len(lines) > n or values.nnz != entries:
        raise ValueError(f"it claims {n:,} rows and {entries:,} values, but has other numbers")
    values.resize((n, d))
    source.notes.append("CLUTO's sparse matrix")
    return NamedRows(canonical_csr(values), None, Numbered(1, d))


def read_mallet(source: Source) -> NamedRows:
    """Each line has a document's number and name, and then pairs of a topic and its share."""
    names = []

    def pairs() -> Iterator[Pairs]:
        for number, line in _lines(whole_text(source.file)):
            cells = line.split("\t" if "\t" in line else None)
            if len(cells) % 2:
                raise ValueError(
                    f"line {number} is not a number, a name, and pairs of topic and share"
                )
            names.append(cells[0] if cells[1] in ("null-source", "no-name") else cells[1])
            yield number, cells[2::2], cells[3::2]

    values = canonical_csr(_matrix_of(pairs()))
    source.notes.append("MALLET's pairs of topic and share")
    return NamedRows(values, names, Numbered(0, values.shape[1]), open_ended=True)


def _lines(text: bytes) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither blank nor comments, with their numbers."""
    for number, line in enumerate(io.BytesIO(text), 1):
        if line.strip() and not line.startswith(b"#"):
            yield number, line.decode(errors="replace").strip()


def _matrix_of(lines: Iterable[Pairs]) -> Any:
    """Return a CSR matrix whose columns have the numbers that the file gives to its bins."""
    data = array("d")
    indices = array("q")
    ends = [0]
    for number, *cells in lines:
        parsed = _parsed(*cells)
        if parsed is None:
            pairs = zip_longest(*cells, fillvalue="")
            bin, count = next(pair for pair in pairs if _parsed(pair[:1], pair[1:]) is None)
            raise ValueError(
                f"line {number}: {listing([bin])} and {listing([count])} are not a bin, of at most "
                f"{MAX_ALONG_AN_AXIS:,}, and its count"
            )
        bins, counts = parsed
        if len(set(bins)) < len(bins):
            raise ValueError(f"line {number}: a bin is repeated")
        indices.fromlist(bins)
        data.fromlist(counts)
        ends.append(len(data))
    shape = len(ends) - 1, int(np.max(indices, initial=0)) + 1
    check_size(shape, len(data))
    return scipy.sparse.csr_array((np.asarray(data), np.asarray(indices), ends), shape)


def _parsed(bins: Sequence[str], counts: Sequence[str]) -> tuple[list[int], list[float]] | None:
    with suppress(ValueError):
        places = list(map(int, bins))
        values = list(map(float, counts))
        are_bins = 0 <= min(places, default=0) <= max(places, default=0) <= MAX_ALONG_AN_AXIS
        are_counts = all(map(math.isfinite, values)) and min(values, default=0) >= 0
        if are_bins and are_counts and len(places) == len(values):
            return places, values
    return None
