"""Text files that list a matrix's entries: Matrix Market, docword, svmlight, CLUTO and MALLET."""

import io
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import ORIENTATIONS, NamedRows, Numbered, check_size, listing
from jeffreys._cli.readers.sources import Source, file_beside, inner_name, read_names, whole_text
from jeffreys._cli.readers.tables.cells import any_number

HEAD = re.compile(rb"%%MatrixMarket.*\n(?:[ \t]*(?:%.*)?\n)*[0-9 \t]+\n", re.IGNORECASE)
CELL_RANGER = re.compile(rb".*\n%metadata_json:")
CELL_RANGER_NAME = re.compile(r"(gs[me][0-9]+.*)?matrix\.mtx")  # Old ones have no other mark.
REAL = rb"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
VALUES = {"real": REAL, "double": REAL, "integer": rb"-?[0-9]+", "unsigned-integer": rb"[0-9]+"}
# A line with no label starts with a space.
STARTING_PAIR = re.compile(rb"\n([-+.\deE]++):\S++")
CLUTO_SIZES = rb"[ \t]*(\d{1,18})[ \t]+(\d{1,18})[ \t]+(\d{1,18})[ \t\r]*\n"

# The number of a line, and the text of its bins and of their counts.
Pairs = tuple[int, Sequence[str], Sequence[str]]


def read_mtx(source: Source) -> NamedRows:
    text = whole_text(source.file)
    values = parse_matrix_market(text)
    if source.arguments.transpose is None and CELL_RANGER.match(text):
        source.form.append("10x matrix; its cells are the rows")
        values = values.T
    elif source.arguments.transpose is None and CELL_RANGER_NAME.fullmatch(inner_name(source.path)):
        raise ValueError(f"it is named as 10x matrices are, whose rows are genes. {ORIENTATIONS}")
    return NamedRows(values)


def parse_matrix_market(text: bytes) -> Any:
    """Check each line first. SciPy would stop in silence at an odd character, or crash."""
    from scipy import io as scipy_io

    head = HEAD.match(text)
    if not head:
        raise ValueError("it does not start with a Matrix Market banner and a line of sizes")
    n, d, entries, layout, field, symmetry = scipy_io.mminfo(io.BytesIO(head[0]))
    check_size((n, d), n * d if layout == "array" else entries)
    if not (n and d) or (symmetry != "general" and n != d):
        raise ValueError(f"its shape {(n, d)} is empty, or does not fit its symmetry")
    if field not in (*VALUES, "pattern") or symmetry == "skew-symmetric":
        raise ValueError(f"its values are {field} and {symmetry}, and cannot be counts")
    if layout == "array":
        entries = n * d if symmetry == "general" else n * (n + 1) // 2
    coordinates = [] if layout == "array" else [rb"[0-9]+", rb"[0-9]+"]
    entry = rb"[ \t]+".join(coordinates + ([] if field == "pattern" else [VALUES[field]]))
    bad_line = re.compile(rb"\n(?![ \t]*(?:%b)?[ \t]*$)(.*)" % entry, re.M)
    bad = bad_line.search(text, head.end() - 1)
    if bad:
        line = text.count(b"\n", 0, bad.start()) + 2
        raise ValueError(f"line {line}: {listing([bad[1].decode('latin-1')])} is no {field} entry")
    found = text.count(b"\n", head.end())
    found -= len(re.compile(rb"\n[ \t]*(?=\n)").findall(text, head.end() - 1))
    if found != entries:
        raise ValueError(f"it claims {entries:,} values, but has {found:,}")
    return scipy_io.mmread(io.BytesIO(text))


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
    words = vocabulary_of(source.path)
    source.form.append(f"UCI bag of words; bin names: {words.name if words else 'none'}")
    bins = read_names(words, d, "words") if words else Numbered(1, d)
    return NamedRows(values, Numbered(1, n), bins)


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
    first = int(np.min(matrix.indices, initial=0 if source.arguments.first_bin == 0 else 1))
    if first == 0 and source.arguments.first_bin == 1:
        raise ValueError("it has a bin 0, so its bins do not start at --first-bin 1")
    source.form.append(f"svmlight, with bins from {first}; left out the labels")
    values = matrix[:, first:]
    return NamedRows(values, None, Numbered(first, values.shape[1]), open_ended=True)


def _svmlight_pairs(text: bytes) -> Iterator[Pairs]:
    for number, line in _lines(text):
        words = line.partition("#")[0].split()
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
    if len(lines) > n or not values.nnz == matrix.nnz == entries:
        raise ValueError(f"it claims {n:,} rows and {entries:,} values in bins 1 to {d:,}, wrongly")
    values.resize((n, d))
    source.form.append("CLUTO's sparse matrix")
    return NamedRows(values, None, Numbered(1, d))


def read_mallet(source: Source) -> NamedRows:
    """Each line has a document's number and name, and then pairs of a topic and its share."""
    names = []

    def pairs() -> Iterator[Pairs]:
        for number, line in _lines(whole_text(source.file)):
            cells = line.split("\t" if "\t" in line else None)
            if len(cells) % 2:
                raise ValueError(f"line {number} is not a number, a name, and topics with shares")
            names.append(cells[0] if cells[1] in ("null-source", "no-name") else cells[1])
            yield number, cells[2::2], cells[3::2]

    values = _matrix_of(pairs())
    source.form.append("MALLET's pairs of topic and share")
    return NamedRows(values, names, Numbered(0, values.shape[1]), open_ended=True)


def _lines(text: bytes) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither blank nor comments, with their numbers."""
    lines = enumerate((line.decode(errors="replace").strip() for line in io.BytesIO(text)), 1)
    return ((number, line) for number, line in lines if line and not line.startswith("#"))


def _matrix_of(lines: Iterable[Pairs]) -> Any:
    """Return a CSR matrix whose columns have the numbers that the file gives to its bins."""
    data = array("d")
    indices = array("q")
    ends = [0]
    for number, bins, counts in lines:
        try:
            places = list(map(int, bins))
            indices.fromlist(places)
            data.fromlist(list(map(float, counts)))
        except (ValueError, OverflowError) as error:
            raise ValueError(f"line {number} is not pairs of a bin and a count: {error}") from None
        if len(set(places)) < len(places) or len(data) != len(indices):
            raise ValueError(f"line {number}: a bin is repeated, or has no count")
        if min(places + data[ends[-1] :].tolist(), default=0) < 0:
            raise ValueError(f"line {number}: a bin or a count is negative")
        ends.append(len(data))
    shape = len(ends) - 1, int(np.max(indices, initial=0)) + 1
    check_size(shape, len(data))
    return scipy.sparse.csr_array((np.asarray(data), np.asarray(indices), ends), shape)
