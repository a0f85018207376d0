"""The encoding of a table."""

import codecs
import re

from charset_normalizer import from_bytes

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WINDOWS_PAGES = [*(f"cp{page}" for page in (*range(1250, 1258), 932, 949, 950)), "gbk"]
NOT_TEXT = "it is not a text table; save it as CSV, or give its --encoding"


def find_encoding(raw: bytes) -> tuple[str, bool]:
    """Return the encoding, and whether it is only a guess."""
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return encoding, False
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x80\4", b"\x80\5")):
        raise ValueError("it is a workbook, an archive or a pickle; save the table as plain CSV")
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(raw[:4096]) // 16):
        return "utf-16-be" if even > odd else "utf-16-le", False
    if even or odd:
        raise ValueError(NOT_TEXT)
    try:
        raw.isascii() or raw.decode()
    except UnicodeDecodeError as error:
        text = raw.decode(errors="replace")
        bad = text.count("\ufffd")
        if len(raw) - len(text) > bad:  # more of it is UTF-8 than is not
            line = raw.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"line {line} is not valid UTF-8; mend it, or pass --encoding"
            ) from None
        return _code_page(raw), True
    return "utf-8", False


def _code_page(raw: bytes) -> str:
    # Only the names say anything about the encoding.
    lines = [line for line in raw.splitlines() if not line.isascii()][:1000]
    words = re.sub(rb"[0-9,;.\t\" ]+", b" ", b" ".join(lines))
    matches = from_bytes(words, cp_isolation=WINDOWS_PAGES, threshold=1, enable_fallback=False)
    if (best := matches.best()) is None:
        raise ValueError(NOT_TEXT)
    # A few accents fit many pages equally well, and the Western one is the commonest.
    western = [match.chaos for match in matches if "cp1252" in match.could_be_from_charset]
    if western and western[0] <= best.chaos + 0.1 and not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    return best.encoding
