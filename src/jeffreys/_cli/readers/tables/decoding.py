"""The encoding of a table."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from jeffreys._cli.readers.sources import first_bytes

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
    even, odd = raw[::2].count(0), raw[1::2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(raw) // 16):
        return "utf-16-be" if even > odd else "utf-16-le", False
    if even or odd:
        raise ValueError(NOT_TEXT)
    if (line := _first_bad_line(path)) is None:
        return "utf-8", False
    good = bad = 0
    foreign: list[bytes] = []
    for piece in _pieces(path):
        text = piece.decode(errors="replace")
        good, bad = good + len(piece) - len(text), bad + text.count("\ufffd")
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
    decoder, place = codecs.getincrementaldecoder("utf-8")(), 0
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
    if (best := matches.best()) is None:
        raise ValueError(NOT_TEXT)
    # A few accents fit many pages equally well, and the Western one is the commonest.
    western = [match.chaos for match in matches if "cp1252" in match.could_be_from_charset]
    if western and western[0] <= best.chaos + 0.1 and not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    return best.encoding
