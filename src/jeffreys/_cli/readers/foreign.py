"""Formats that are recognized and not read, each with the way to convert it."""

import re
from pathlib import Path

from jeffreys._cli.readers.sources import first_bytes


def _by_pandas(call: str) -> str:
    return f"convert it in Python with pandas.{call}.to_csv('counts.csv', index=False)"


FROM_R = "in R, save its counts with write.csv, or with Matrix::writeMM if they are sparse"
UNCOUNTED = "count its reads first, with a program such as featureCounts"
KINDS = {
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
OTHER_HDF5 = (
    "an HDF5 file, but none of AnnData, 10x, loom or BIOM. Save its matrix in Python with "
    "numpy.save('counts.npy', h5py.File(FILE)[NAME]), or convert it with pandas.read_hdf"
)
ZARR = "a Zarr store; save its matrix with numpy.save, or as .h5ad after anndata.read_zarr(FILE)"
KRAKEN = re.compile(rb"(?: *\d+\.\d+\t\d+\t\d+\t(\d+\t\d+\t)?[URDKPCOFGS-]\d*\t\d+\t.+\n?){2}")


def refuse_foreign(file: Path) -> None:
    """Name the format of a file that could not be read as a table."""
    start = first_bytes(file, 2**16).removeprefix(b"\xef\xbb\xbf")
    for mark, kind in KINDS.items():
        if re.match(mark, start):
            raise ValueError(f"it is {kind}")


def refuse_kraken(file: Path) -> None:
    """Its columns are all numbers, and would be read as a table without a word."""
    if found := KRAKEN.match(first_bytes(file)):
        raise ValueError(
            "it is a Kraken report, whose lines are nested taxa of one sample. For the reads of "
            f"each taxon itself, pass --id {8 if found[1] else 6} --columns 3 --transpose"
        )
