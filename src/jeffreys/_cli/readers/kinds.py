"""How the format of a file is told."""

import re
import zipfile
from importlib.util import find_spec
from pathlib import Path

from jeffreys._cli.formats import format_name
from jeffreys._cli.readers.bags import is_cluto
from jeffreys._cli.readers.foreign import HDF5_KINDS, OTHER_HDF5
from jeffreys._cli.readers.hdf5 import open_hdf5
from jeffreys._cli.readers.sources import first_bytes
from jeffreys._cli.readers.tenx import genomes_in

IMAGES = {".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
HDF5 = b"\x89HDF\r\n"

_BINARY = {
    rb"\x93NUMPY": "npy",
    rb"PAR1[\x00-\x08\x15-\x1f]": "parquet",
    rb"MATLAB (5\.0|7\.3) MAT": "matlab",
    OLD_WORKBOOK: "excel",
}
_PLAIN = {
    rb"%%(?i:MatrixMarket)": "mtx",
    rb"(?: *\d+ *\r?\n){3}\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*(?:\r?\n|\Z)": "docword",
    rb"#doc[ \t]+\w+[ \t]+topic[ \t]+proportion.*\n\d+(?:\t[^\t\n]*\t| \S+ )\d+\s": "mallet",
    # Comments and rows with no pairs may come first. A table may start with a time, as 10:30 4 7.
    rb"(?:[-+.,\deE]*+(?:[ \t]+qid:\d+)?[ \t\r]*+(?:#.*)?\n)*+"
    rb"[-+.,:\deE]*+[ \t]++(?:qid:\d+[ \t]+)?"
    rb"(?:\d++:[-+.\deE]++[ \t]*+)++(?:[#\r\n]|\d*:?\Z)": "svmlight",
    rb'\s*\{\s*"[^"\n]*"\s*:': "biom",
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
    if start.startswith(HDF5):
        return "h5ad" if suffix == "h5ad" and not find_spec("h5py") else _hdf5_format(file)
    if suffix == "matlab" and re.match(rb"[\0-\x34]\0\0\0|\0\0\x03", start):
        return suffix  # version 4 has no mark
    return "cluto" if is_cluto(file, start) else "table"


def _hdf5_format(file: Path) -> str:
    with open_hdf5(file) as store:
        for name, kind in HDF5_KINDS.items():
            if name in store:
                raise ValueError(f"it is {kind}")
        for name, kind in {"obs": "h5ad", "row_attrs": "loom", "observation": "biom"}.items():
            if name in store:
                return kind
        if genomes_in(store):
            return "10x"
    raise ValueError(f"it is {OTHER_HDF5}")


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
    if any(member.endswith("/data/feature-table.biom") for member in members):
        raise ValueError("it is a QIIME 2 artifact; unzip it, and give its feature-table.biom")
    raise ValueError("it is a zip archive; unpack it first")
