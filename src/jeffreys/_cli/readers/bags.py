"""Text files that list only the bins that a row uses: svmlight, UCI's docword and MALLET's."""

import math
import re
from array import array
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jeffreys._cli.histograms import MOST_ALONG_AN_AXIS, NamedRows, Numbered, check_size, note
from jeffreys._cli.readers.market import parse_matrix_market
from jeffreys._cli.readers.sources import (
    check_text_size,
    file_beside,
    inner_name,
    read_names,
    whole_text,
)
from jeffreys._cli.readers.tables.cells import any_number
from jeffreys._data import canonical_csr
from jeffreys._utils.extras import needs


def read_docword(file: Path, shown: Path) -> NamedRows:
    """Three lines of sizes and then triples: Matrix Market's body, and so its reader."""
    text = whole_text(file)
    if not (sizes := re.match(rb" *(\d+) *\n" * 3, text)):
        raise ValueError("it does not start with the numbers of documents, words and entries")
    head = b"%%%%MatrixMarket matrix coordinate integer general\n%%\n%b %b %b\n" % sizes.groups()
    values = parse_matrix_market(head + text[sizes.end() :])
    (n, d), name = values.shape, inner_name(shown)
    note(f"{shown}: UCI bag of words")
    if "docword" in name and (words := file_beside(shown, name.replace("docword", "vocab"))):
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
            _find_bad_pair(file)
            raise
    first = int(matrix.indices.min(initial=1) > 0)
    note(f"{shown}: svmlight, with bins from {first}; left out the labels")
    return _numbered_bins(matrix.data, matrix.indices, matrix.indptr, first)


def _find_bad_pair(file: Path) -> None:
    """scikit-learn does not say where."""
    for number, line in _lines(file):
        pairs = [word.partition(":") for word in line.partition("#")[0].split()]
        if pairs and not pairs[0][1]:
            label = pairs.pop(0)[0]
            if any(any_number(each) is None for each in label.split(",")):
                raise ValueError(f"line {number}: the label {label[:60]!r} is not a number")
        bins = [_pair(number, bin, value)[0] for bin, _, value in pairs if bin != "qid"]
        if any(a >= b for a, b in pairwise(bins)):
            raise ValueError(f"line {number}: its bins must rise, and not repeat")


def read_mallet(file: Path, shown: Path) -> NamedRows:
    """Each line has a document's number and name, and then pairs of a topic and its share."""
    check_text_size(file.stat().st_size)
    names, bins, shares, ends = [], array("q"), array("d"), [0]
    for number, line in _lines(file):
        if line.startswith("#"):
            continue
        cells = line.split("\t" if "\t" in line else None)
        if len(cells) % 2:
            raise ValueError(f"line {number} is not a number, a name, and pairs of topic and share")
        for cell_pair in zip(cells[2::2], cells[3::2], strict=True):
            topic, share = _pair(number, *cell_pair)
            bins.append(topic)
            shares.append(share)
        names.append(cells[0] if cells[1] in ("null-source", "no-name") else cells[1])
        ends.append(len(bins))
    note(f"{shown}: MALLET's pairs of topic and share")
    found = _numbered_bins(np.array(shares), np.array(bins), np.array(ends), 0)
    found.rows = names
    return found


def _lines(file: Path) -> Iterator[tuple[int, str]]:
    with open(file, encoding="utf-8-sig", errors="replace", newline="\n") as stream:
        yield from ((i, line.strip()) for i, line in enumerate(stream, 1) if line.strip())


def _pair(line: int, bin: str, value: str) -> tuple[int, float]:
    try:
        if 0 <= int(bin) <= MOST_ALONG_AN_AXIS and 0 <= float(value) < math.inf:
            return int(bin), float(value)
    except ValueError:
        pass
    raise ValueError(
        f"line {line}: {bin[:30]!r} and {value[:30]!r} are not a bin, of at most "
        f"{MOST_ALONG_AN_AXIS:,}, and its count"
    )


def _numbered_bins(data: Any, bins: Any, ends: Any, first: int) -> NamedRows:
    shape = len(ends) - 1, int(bins.max(initial=first)) + 1 - first
    check_size(shape, len(data))
    values = canonical_csr(sparse.csr_array((data, bins - first, ends), shape), "it")
    return NamedRows(values, None, Numbered(first, shape[1]), open_ended=True)
