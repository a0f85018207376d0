"""How the format of a file is told. One that is not read is described, with the remedy."""

import re
import zipfile
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

from jeffreys._cli.readers import bags, hdf5, tenx, workbooks
from jeffreys._cli.readers.sources import first_bytes, inner_name

IMAGES = {".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
BY_SUFFIX = "npy", "npz", "mtx", "fvecs", "bvecs", "fbin", "u8bin", "safetensors"
MARKS = {
    rb'(?s).{4}\0{4}\{"': "safetensors",
    rb"\x93NUMPY": "npy",
    rb"PAR1[\x00-\x08\x15-\x1f]": "parquet",
    rb"MATLAB (5\.0|7\.3) MAT": "matlab",
    workbooks.OLD_WORKBOOK: "excel",
    rb"%%(?i:MatrixMarket)": "mtx",
    rb"(?: *\d+ *\r?\n){3}\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*(?:\r?\n|\Z)": "docword",
    rb"#doc[ \t]+\w+[ \t]+topic[ \t]+proportion.*\n\d+(?:\t[^\t\n]*\t| \S+ )\d+\s": "mallet",
    # Comments and rows with no pairs may come first. A table may start with a time, as 10:30 4 7.
    rb"(?:[-+.,\deE]*+(?:[ \t]+qid:\d+)?[ \t\r]*+(?:#.*)?\n)*+"
    rb"[-+.,:\deE]*+[ \t]++(?:qid:\d+[ \t]+)?"
    rb"(?:\d++:[-+.\deE]++[ \t]*+)++(?:[#\r\n]|\d*:?\Z)": "svmlight",
    rb'(?!\s*\{.*\}\s*\n\s*\{)\s*\{\s*"[^"\n]*"\s*:': "biom",
}


def _by_pandas(call: str) -> str:
    return f"convert it in Python with pandas.{call}.to_parquet('counts.parquet')"


FROM_R = "in R, save its counts with write.csv, or with Matrix::writeMM if they are sparse"
UNCOUNTED = "count its reads first, with a program such as featureCounts"
JSON_LINES = f"JSON Lines; {_by_pandas('read_json(FILE, lines=True)')}"
KRAKEN = "a Kraken report of nested taxa. For their own reads, pass --columns 3 --transpose --id"
FOREIGN = {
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
    rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": "compressed with Zstandard or LZ4; unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7-Zip or RAR archive; unpack it first",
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
# These match the members of a zip or HDF5 file, in order, with a line for each.
ZIPPED = {
    r"^xl/workbook\.xml$": "excel",
    r"\A(.*\.npy\n)*\Z": "npz",
    r"^(xl/workbook\.bin|content\.xml)$": "an .xlsb or OpenDocument file; save it as .xlsx or CSV",
    r"/data/feature-table\.biom$": "a QIIME 2 artifact; unzip it, and give its feature-table.biom",
    r"": "a zip archive; unpack it first",
}
IN_HDF5 = {
    r"^mod$": "MuData; save one modality with mudata.read(FILE)[NAME].write_h5ad('one.h5ad')",
    r"^assays$": f"an h5Seurat file; {FROM_R}",
    r"^barcode_idx$": "10x's molecule_info.h5; give the feature_bc_matrix.h5 beside it",
    r"(?s)^obs$.*^var$": "h5ad",
    r"^row_attrs$": "loom",
    r"(?s)^observation$.*^sample$": "biom",
    r"": "hdf5",
}
ZARR = "a Zarr store; save its matrix with numpy.save, or as .h5ad after anndata.read_zarr(FILE)"


def is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGES


def format_by_name(path: Path, transpose: bool | None) -> str | None:
    """Tell the formats that are a folder or several files, and images."""
    if not path.is_dir():
        if transpose is None and tenx.has_names(path):
            return "10x"
        return "image" if is_image(path) else None
    if any((path / name).exists() for name in (".zgroup", ".zarray", "zarr.json")):
        return ZARR
    return "10x" if any(map(tenx.has_names, tenx.files_ending_in(path, tenx.MATRIX))) else "image"


def format_of(file: Path, path: Path, arguments: Namespace) -> str:
    """Name the format of the unpacked `file`, or describe one that is not read, with the remedy."""
    suffix = Path(inner_name(path)).suffix.removeprefix(".")
    start = first_bytes(file).removeprefix(b"\xef\xbb\xbf")
    if start.startswith(b"version https://git-lfs"):
        return "a Git LFS pointer; fetch its data with `git lfs pull`"
    if suffix in BY_SUFFIX or (suffix == "h5ad" and not find_spec("h5py")):
        return suffix
    # With these flags, the user has found a table in a foreign file.
    marks = MARKS if arguments.columns or arguments.skip_lines else MARKS | FOREIGN
    for mark, kind in marks.items():
        if re.match(mark, start):
            return kind
    if start.startswith(b"PK\3\4"):
        with zipfile.ZipFile(file) as archive:
            return _by_members(archive.namelist(), ZIPPED)
    if start.startswith(hdf5.MARK) or suffix in ("h5", "hdf5"):  # A user's block may precede.
        with hdf5.open_hdf5(file) as store:
            if any("pandas_type" in getattr(item, "attrs", ()) for item in store.values()):
                return f"a pandas store; {_by_pandas('read_hdf(FILE)')}"
            return "10x" if tenx.genomes_in(store) else _by_members(list(store), IN_HDF5)
    if suffix == "mat" and re.match(rb"[\0-\x34]\0\0\0|\0\0\x03", start):
        return "matlab"  # Version 4 has no mark of its own.
    return "cluto" if bags.is_cluto(file, start) else "table"


def _by_members(members: list[str], kinds: dict[str, str]) -> str:
    text = "".join(f"{member}\n" for member in sorted(members))
    return next(kind for mark, kind in kinds.items() if re.search(mark, text, re.MULTILINE))
