"""How the format of a file is told."""

import re
import zipfile
from pathlib import Path

from jeffreys._cli.formats import format_name
from jeffreys._cli.readers.sources import first_bytes

IMAGES = {".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
CONVERT_BIOM = (
    "convert it with `biom convert --to-tsv -i FILE -o table.tsv`, and read that with --transpose"
)

_BINARY = {
    rb"\x93NUMPY": "npy",
    rb"PAR1[\x00-\x08\x15-\x1f]": "parquet",
    rb"\x89HDF\r\n": "h5ad",
    OLD_WORKBOOK: "excel",
}
_PLAIN = {
    rb"%%(?i:MatrixMarket)": "mtx",
    rb"(?: *\d+ *\r?\n){3}\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*(?:\r?\n|\Z)": "docword",
    rb"#doc[ \t]+\w+[ \t]+topic[ \t]+proportion.*\n\d+(?:\t[^\t\n]*\t| \S+ )\d+\s": "mallet",
    # Comments and rows with no pairs may come first. A table may start with a time, as 10:30 4 7.
    rb"(?:(?:#.*|[-+.,\d]*\s?)\n)*+[-+.,:\deE]*+[ \t]++(?:qid:\d+[ \t]+)?"
    rb"(?:\d++:[-+.\deE]++[ \t]*+)++(?:[#\r\n]|\d*:?\Z)": "svmlight",
}


def is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGES


def format_of(file: Path, name: str) -> str:
    """Tell the format of an unpacked file, mostly by its first bytes."""
    if (suffix := format_name(Path(name).suffix)) in ("npy", "npz", "mtx"):
        return suffix
    start = first_bytes(file, 2**16).removeprefix(b"\xef\xbb\xbf")
    for mark, kind in (_BINARY | _PLAIN).items():
        if re.match(mark, start):
            return kind
    if start.startswith(b"PK\3\4"):
        return _zipped_format(file)
    if re.match(rb'\s*\{\s*"[^"\n]*"\s*:', start):
        raise ValueError(f"it is JSON, and no table. If it is a BIOM file, {CONVERT_BIOM}")
    return "table"


def _zipped_format(file: Path) -> str:
    if not zipfile.is_zipfile(file):
        raise ValueError("it is a workbook or a zip archive, and is cut short or damaged")
    with zipfile.ZipFile(file) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return "excel"
    if all(member.endswith(".npy") for member in members):
        return "npz"
    if {"xl/workbook.bin", "content.xml"} & {*members}:
        raise ValueError("it is an .xlsb or OpenDocument workbook; save it as .xlsx or CSV")
    raise ValueError("it is a zip archive; unpack it first")
