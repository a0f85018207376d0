"""Delimited text as lines of cells: its encoding, and the delimiter that makes it a table."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TextIO

from jeffreys._cli.histograms import MAX_COLUMNS, MAX_IN_A_LINE
from jeffreys._cli.readers.sources import first_bytes
from jeffreys._cli.readers.tables.cells import TableLine, any_number, has_number, trimmed

# These are in order of trust, since commas and spaces also occur inside cells.
DELIMITERS = "\t;,| "
# The layout is found in Python, cell by cell, so only this much of a table is looked at.
HEAD_LINES = 500
HEAD_CELLS = 100_000


def split_lines(text: Iterable[str], delimiter: str, number: int) -> Iterator[TableLine]:
    """Yield every line, blank ones too. The first has the given number."""
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    first = number
    try:
        for row in reader:
            yield trimmed(number, list(map(str.strip, row)))
            number = first + reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}; check its quotes") from None


def next_line(stream: TextIO) -> str:
    """Read a line, unless it is so long that it would take minutes to lay out."""
    line = stream.readline(MAX_IN_A_LINE + 1)
    if len(line) > MAX_COLUMNS and (
        len(line) > MAX_IN_A_LINE or _has_more_cells(line, MAX_COLUMNS)
    ):
        # A ValueError would only rule out one delimiter.
        raise OverflowError(
            f"it has a line of over {MAX_IN_A_LINE:,} characters or {MAX_COLUMNS:,} cells; "
            "save it as a .npy file, or with one bin on each line"
        )
    return line


def _has_more_cells(line: str, limit: int) -> bool:
    return max(map(line.count, DELIMITERS[:-1])) >= limit or len(line.split(None, limit)) > limit


def head_length(width: int) -> int:
    return min(max(HEAD_CELLS // max(width, 1), 10), HEAD_LINES)


@dataclass
class TableText:
    path: Path
    encoding: str
    skip: int

    @contextmanager
    def open_at(self, number: int) -> Iterator[TextIO]:
        try:
            with open(self.path, encoding=self.encoding) as stream:
                for _ in islice(stream, min(number - 1, self.path.stat().st_size)):
                    pass
                yield stream
        except UnicodeError:
            raise ValueError(f"it is not valid {self.encoding}; give its --encoding") from None

    def lines(self, delimiter: str, number: int) -> Iterator[TableLine]:
        """Yield the lines that are not blank, from the given one on."""
        with self.open_at(number) as stream:
            lines = split_lines(iter(partial(next_line, stream), ""), delimiter, number)
            yield from (line for line in lines if line.cells)

    def head(self, delimiter: str) -> Iterator[TableLine]:
        for count, line in enumerate(self.lines(delimiter, self.skip + 1)):
            if count >= head_length(line.padded):
                return
            yield line


def usual_widths(lines: list[TableLine]) -> tuple[int, int]:
    """Return the cells of the commonest line of numbers: without empty last ones, and with."""
    numeric = [line for line in lines if has_number(line.cells[::-1][:100])] or lines
    groups: dict[int, list[int]] = {}
    for line in numeric:
        groups.setdefault(line.padded, []).append(len(line.cells))
    padded = max(groups, key=lambda size: (len(groups[size]), size))
    return max(groups[padded]), padded


def find_delimiter(text: TableText, given: str | None, ignored: set[int]) -> str:
    if given is not None:
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f"--delimiter must be one character, tab or space; got {given!r}")
        return delimiter
    ranks = {}
    for delimiter in DELIMITERS:
        lines: list[TableLine] = []
        with suppress(ValueError):  # If this is the delimiter, the error is met again.
            lines += text.head(delimiter)
        padded = usual_widths(lines)[1] if lines else 0
        full = [line for line in lines if line.padded == padded][-20:]
        cells = [
            cell
            for line in full
            for cell in [c for j, c in enumerate(line.cells[:100]) if j not in ignored][1:]
        ]
        share = sum(any_number(cell) is not None for cell in cells) / max(len(cells), 1)
        steady = padded > 1 and len({line.padded for line in lines[len(lines) // 2 :]}) == 1
        # Columns of text may outnumber the counts, and hold lists of numbers themselves.
        if share >= 0.5 or (steady and share and has_number(full[-1].cells[-1:])):
            return delimiter
        ranks[delimiter] = (
            steady and share > 0,
            share,
            steady and delimiter != " ",
            delimiter == ",",
        )
    return max(ranks, key=ranks.__getitem__)


MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WINDOWS_PAGES = [*(f"cp{page}" for page in (*range(1250, 1258), 932, 949, 950)), "gbk"]
NOT_TEXT = "it is not a text table; save it as CSV, or give its --encoding"


def find_encoding(path: Path) -> tuple[str, bool]:
    """Return the encoding, and whether it is only a guess."""
    raw = first_bytes(path)
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return encoding, False
    if raw.startswith((b"PK\3\4", b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\x80\4", b"\x80\5")):
        raise ValueError("it is an archive or a pickle; save the table as plain CSV")
    even = raw[::2].count(0)
    odd = raw[1::2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(raw) // 16):
        return "utf-16-be" if even > odd else "utf-16-le", False
    if even or odd:
        raise ValueError(NOT_TEXT)
    line = _first_bad_line(path)
    if line is None:
        return "utf-8", False
    good = bad = 0
    foreign: list[bytes] = []
    for piece in _pieces(path):
        text = piece.decode(errors="replace")
        good = good + len(piece) - len(text)
        bad = bad + text.count("\ufffd")
        if len(foreign) < 1000:
            foreign += [line for line in piece.splitlines() if not line.isascii()]
    if good > bad:  # more of it is UTF-8 than is not
        raise ValueError(f"line {line} is not valid UTF-8; mend it, or pass --encoding")
    return _code_page(foreign[:1000]), True


def _pieces(path: Path) -> Iterator[bytes]:
    with open(path, "rb") as file:
        while piece := file.read(2**20) + file.readline(2**20):
            yield piece


def _first_bad_line(path: Path) -> int | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    place = 0
    try:
        for place, piece in enumerate(_pieces(path)):  # noqa: B007
            if not piece.isascii() or decoder.getstate()[0]:
                decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        before = sum(piece.count(b"\n") for piece in islice(_pieces(path), place))
        return before + error.object.count(b"\n", 0, error.start) + 1
    return None


def _code_page(lines: list[bytes]) -> str:
    from charset_normalizer import from_bytes

    # Only the names say anything about the encoding.
    words = re.sub(rb"[0-9,;.\t\" ]+", b" ", b" ".join(lines))
    matches = from_bytes(words, cp_isolation=WINDOWS_PAGES, threshold=1, enable_fallback=False)
    best = matches.best()
    if best is None:
        raise ValueError(NOT_TEXT)
    # A few accents fit many pages equally well, and the Western one is the commonest.
    western = [match.chaos for match in matches if "cp1252" in match.could_be_from_charset]
    if western and western[0] <= best.chaos + 0.1 and not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    return best.encoding
