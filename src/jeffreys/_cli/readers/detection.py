"""How the format of a file is told, and what is said of formats that are not read."""

import re
import zipfile
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

from jeffreys._cli.readers.bags import is_cluto
from jeffreys._cli.readers.hdf5 import open_hdf5
from jeffreys._cli.readers.sources import first_bytes
from jeffreys._cli.readers.tenx import genomes_in, has_names, matrices_in

IMAGES = {".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
TELLING_BYTES = 2**16  # This holds the first line or two of nearly any text.
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
HDF5 = b"\x89HDF\r\n"

BY_SUFFIX = "npy", "npz", "mtx", "fvecs", "bvecs", "fbin", "u8bin", "safetensors"
HDF5_FORMATS = {"h5ad": ["obs", "var"], "loom": ["row_attrs"], "biom": ["observation", "sample"]}
_BINARY = {
    rb'(?s).{4}\0{4}\{"': "safetensors",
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
    rb'(?!\s*\{.*\}\s*\n\s*\{)\s*\{\s*"[^"\n]*"\s*:': "biom",
}


def is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGES


def format_by_name(path: Path, transpose: bool | None) -> str | None:
    """Tell the formats that are a folder or several files, and images."""
    if not path.is_dir():
        if transpose is None and has_names(path):
            return "10x"
        return "image" if is_image(path) else None
    if any((path / name).exists() for name in (".zgroup", ".zarray", "zarr.json")):
        raise ValueError(f"it is {ZARR}")
    return "10x" if any(map(has_names, matrices_in(path))) else "image"


def format_of(file: Path, name: str, arguments: Namespace) -> str:
    """Tell the format of an unpacked file, mostly by its first bytes."""
    refuse_pointer(file)
    suffix = Path(name).suffix.lower().removeprefix(".")
    if suffix in BY_SUFFIX:
        return suffix
    start = first_bytes(file, TELLING_BYTES).removeprefix(b"\xef\xbb\xbf")
    for mark, kind in (_BINARY | _PLAIN).items():
        if re.match(mark, start):
            return kind
    if start.startswith(b"PK\3\4"):
        return _zipped_format(file)
    if start.startswith(HDF5) or suffix in ("h5", "hdf5"):  # Its mark may follow a user's block.
        return "h5ad" if suffix == "h5ad" and not find_spec("h5py") else _hdf5_format(file)
    if suffix == "mat" and re.match(rb"[\0-\x34]\0\0\0|\0\0\x03", start):
        return "matlab"  # Version 4 has no mark of its own.
    # With these flags, the user has found a table in it.
    for mark, kind in () if arguments.columns or arguments.skip_lines else KINDS.items():
        if re.match(mark, start):
            raise ValueError(f"it is {kind}")
    return "cluto" if is_cluto(file, start) else "table"


def _hdf5_format(file: Path) -> str:
    with open_hdf5(file) as store:
        for name, kind in HDF5_KINDS.items():
            if name in store:
                raise ValueError(f"it is {kind}")
        for kind, members in HDF5_FORMATS.items():
            if all(name in store for name in members):
                return kind
        if genomes_in(store):
            return "10x"
        if any("pandas_type" in getattr(item, "attrs", ()) for item in store.values()):
            raise ValueError(f"it is a pandas store; {_by_pandas('read_hdf(FILE)')}")
    return "hdf5"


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


def _by_pandas(call: str) -> str:
    return f"convert it in Python with pandas.{call}.to_parquet('counts.parquet')"


FROM_R = "in R, save its counts with write.csv, or with Matrix::writeMM if they are sparse"
UNCOUNTED = "count its reads first, with a program such as featureCounts"
JSON_LINES = f"JSON Lines; {_by_pandas('read_json(FILE, lines=True)')}"
KRAKEN = (
    "a Kraken report, whose lines are nested taxa of one sample. For the reads of each taxon "
    "itself, pass --columns 3 --transpose --id"
)
KINDS = {
    rb"(?: *\d+\.\d+(\t\d+){2}\t[URDKPCOFGS-]\d*\t\d+\t.+\n?){2}": f"{KRAKEN} 6",
    rb"(?: *\d+\.\d+(\t\d+){4}\t[URDKPCOFGS-]\d*\t\d+\t.+\n?){2}": f"{KRAKEN} 8",
    rb"RD[ABX][23]\n|[ABX]\n\0\0\0[\x02\x03]": f"an R data file; {FROM_R}",
    rb"ARROW1\0|FEA1\0": f"an Arrow or Feather file; {_by_pandas('read_feather(FILE)')}",
    rb"(?s)ORC.{0,20}[\0-\x08]": f"an ORC file; {_by_pandas('read_orc(FILE)')}",
    rb"\$FL[23]": f"an SPSS file; {_by_pandas('read_spss(FILE)')}",
    rb"<stata_dta>|[q-s][\x01\x02]\x01\0": f"a Stata file; {_by_pandas('read_stata(FILE)')}",
    rb"\0{12}\xc2\xea\x81|HEADER RECORD\*": f"a SAS file; {_by_pandas('read_sas(FILE)')}",
    rb"SQLite format 3": "an SQLite database; export a table with `sqlite3 -header -csv`",
    rb"CDF[\x01\x02\x05]": "NetCDF; open it with xarray, and save a variable with numpy.save",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save the counts with numpy.save",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it with `zstd -d`",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; unpack it with `lz4 -d`",
    rb"7z\xbc\xaf": "a 7-Zip archive; unpack it with `7z x`",
    rb"Rar!\x1a": "a RAR archive; unpack it with `unrar x`",
    rb"(?s:.{257})ustar": "a tar archive; unpack it with `tar xf`, and give what it holds",
    rb"BAM\x01|CRAM[\x02-\x04]|@(HD\tVN|SQ\tSN):": f"a file of aligned reads; {UNCOUNTED}",
    rb"[>@].*\n[ACGTUNacgtun]{20}": f"a FASTA or FASTQ file; align and {UNCOUNTED}",
    rb"%PDF-": "a PDF document; copy its table into a spreadsheet, and save that as CSV",
    rb"(?i)(?:\s|%.*\n)*+@relation": "an ARFF file; load it with scipy.io.arff, and save it as CSV",
    rb"(?i)\s*<(\?xml|!doctype|html|table)": f"HTML or XML; {_by_pandas('read_html(FILE)[0]')}",
    rb'\s*(\{".*\}|\[[^\]\n]*\])\s*\n\s*[\[{]': JSON_LINES,
    rb"\s*\[\s*[\[{]": f"JSON; {_by_pandas('read_json(FILE)')}",
    rb"\d+ \d+ \d+\s*\n[\d,]* \d+:": "svmlight below a line of sizes; drop that with `tail -n +2`",
    rb"#1\.2\s*\n\d+\t\d+": "a GCT file; pass --skip-lines 2 --id 1 --ignore-column 2 --transpose",
}
# By a member that they have.
HDF5_KINDS = {
    "mod": "a MuData file; save one modality with mudata.read(FILE)[NAME].write_h5ad('one.h5ad')",
    "assays": f"an h5Seurat file; {FROM_R}",
    "barcode_idx": "10x's molecule_info.h5; give the feature_bc_matrix.h5 beside it",
}
ZARR = "a Zarr store; save its matrix with numpy.save, or as .h5ad after anndata.read_zarr(FILE)"


def refuse_pointer(file: Path) -> None:
    if first_bytes(file).startswith(b"version https://git-lfs"):
        raise ValueError("it is a Git LFS pointer; fetch its data with `git lfs pull`")
