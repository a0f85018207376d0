"""Every format gives what the plain table gives, or a message with the remedy."""

import bz2
import gzip
import io
import json
import lzma
import re
import shlex
import struct
import sys
import zipfile
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from PIL import Image
from scipy import io as scipy_io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from support import python, same

X = np.array([[7, 0, 2, 5], [0, 9, 1, 0], [3, 4, 0, 6]])
ROWS, BINS = ["Ülm", "Pau", "Vic"], ["rye", "oat", "corn", "rice"]
FRAME = pd.DataFrame(X, pd.Index(ROWS, name="town"), BINS)
TEXT = FRAME.to_csv().encode()
DOCWORD = b"3\n4\n8\n" + b"".join(
    b"%d %d %d\n" % (i + 1, j + 1, X[i, j]) for i, j in np.argwhere(X)
)


def check(got, rows=ROWS, bins=BINS, is_sparse=False):
    assert sparse.issparse(got.values) == is_sparse
    same(got.values.toarray() if is_sparse else got.values, X)
    assert (got.rows and list(got.rows), got.bins and list(got.bins)) == (rows, bins)


def saved(write, name="file"):
    write(path := Path(name))
    return path


def annotated(matrix=X, **parts):
    names = {"obs": pd.DataFrame(index=ROWS), "var": pd.DataFrame(index=BINS)}
    return saved(anndata.AnnData(matrix, **names, **parts).write_h5ad, "cells.h5ad")


def tenx(prefix="", suffix="", features=BINS, name="features"):
    scipy_io.mmwrite(matrix := io.BytesIO(), sparse.coo_array(X.T))
    Path("run").mkdir(exist_ok=True)
    for file, content in [
        ("matrix.mtx", matrix.getvalue()),
        ("barcodes.tsv", "\n".join(ROWS).encode()),
        (f"{name}.tsv", "\r\n".join([*features, ""]).encode()),
    ]:
        Path("run", prefix + file + suffix).write_bytes(
            gzip.compress(content) if suffix else content
        )
    return Path("run")


WRITERS = {
    "table": lambda: TEXT,
    "excel": lambda: saved(FRAME.to_excel, "a.xlsx").read_bytes(),
    "parquet": lambda: FRAME.to_parquet(),
    "h5ad": lambda: annotated().read_bytes(),
}


@pytest.mark.parametrize(
    ("kind", "pack"),
    [
        ("table", bytes),
        ("table", gzip.compress),
        ("table", bz2.compress),
        ("table", lzma.compress),
        ("excel", bytes),
        ("excel", gzip.compress),
        ("parquet", bytes),
        ("parquet", bz2.compress),
        ("h5ad", bytes),
        ("h5ad", lzma.compress),
    ],
)
def test_content_tells_the_format(read, monkeypatch, kind, pack):
    check(read(content := pack(WRITERS[kind]())))
    check(read(content, "--format", kind))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    check(read(Path("-")))


def test_a_real_pipe(notes):
    program = (
        "import subprocess, sys; command = sys.executable, '-m', 'jeffreys', 'centroid', '-';"
        "subprocess.run(command, input=b'a,b\\n1,3\\n', check=True, timeout=60)"
    )
    assert python("-c", program).stdout.split() == ["bin,centroid", "a,0.25", "b,0.75"]
    assert "only once" in notes(Path("-"), "-", status=2)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_limits_apply_after_unpacking(notes, pack):
    assert "damaged" in notes(pack(TEXT)[:-9], status=2)
    assert "would unpack to about" in notes(pack(bytes(2**22)) * 2000, status=2)


@pytest.mark.parametrize("kind", ["excel", "parquet", "h5ad"])
def test_a_file_that_is_cut_short(notes, kind):
    assert "table.csv: " in notes(WRITERS[kind]()[:-40], status=2)


@pytest.mark.parametrize(
    ("write", "module", "extra"),
    [
        (WRITERS["excel"], "openpyxl", "excel"),
        (WRITERS["h5ad"], "anndata.io", "h5ad"),
    ],
)
def test_a_missing_extra_is_named(read, notes, monkeypatch, write, module, extra):
    content = write()
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in notes(content, status=2)
    check(read(TEXT))


def test_flags_that_do_not_apply_stop(notes):
    message = notes(annotated(), "--columns", "1", status=2)
    assert "--columns does not apply to its format, h5ad" in message
    assert "--no-header does not apply" in notes(annotated(), "--no-header", status=2)
    assert "--sheet does not apply" in notes(TEXT, "--sheet", "a", status=2)
    assert "--key does not apply" in notes(Path("absent.png"), "--key", "a", status=2)


def test_transparent_pixels_are_left_out(read):
    Image.fromarray(np.array([[[90, 255], [90, 40], [200, 0]]], np.uint8)).save("alpha.png")
    levels = np.array([[90, 90, 200]], np.uint16) * 257
    Image.fromarray(levels).save("deep.png", transparency=200 * 257)
    for name in "alpha.png", "deep.png":
        same(read(Path(name)).values[0], np.bincount([90, 90], minlength=256))


def test_only_text_files_are_advised_a_delimiter(notes):
    frame = pd.DataFrame({"a": ["u", "v"]})
    frame.to_excel("words.xlsx", index=False)
    assert "--delimiter" in notes(frame.to_csv(index=False), status=2)
    for content in frame.to_parquet(), Path("words.xlsx"):
        assert "--delimiter" not in notes(content, status=2)


def test_parquet_names(read):
    check(read(FRAME.reset_index().to_parquet()))
    check(read(FRAME.rename_axis(None).astype("Int16").to_parquet()))
    check(read(FRAME.set_axis([7, 5, 6]).to_parquet()), rows=["7", "5", "6"])
    check(read(FRAME.set_axis(range(1, 4)).to_parquet()), rows=["1", "2", "3"])
    check(read(FRAME.reset_index(drop=True).to_parquet()), rows=None)
    check(read(FRAME.astype(str).to_parquet(), "--columns", "2-5"))


def test_parquet_columns_are_judged_as_any_others(read, notes):
    check(read(FRAME.assign(Total=X.sum(axis=1)).to_parquet()))
    content = FRAME.assign(year=[1990, 1994, 1990]).to_parquet()
    assert "pass --ignore-column year" in notes(content, status=2)
    check(read(content, "--ignore-column", "year"))
    content = FRAME.replace(0, np.nan).to_parquet()
    assert "row 1, column 3: the cell is empty; if such" in notes(content, status=2)
    check(read(content, "--empty", "zero"))
    assert "row 2, column 3: '-9' is negative" in notes(FRAME.replace(9, -9).to_parquet(), status=2)
    content = FRAME.reset_index().melt("town", var_name="crop", value_name="n").to_parquet()
    assert "pass --long town,crop,n" in notes(content, status=2)
    check(read(content, "--long", "town,crop,n"), is_sparse=True)


def test_parquet_in_many_batches(read, rng):
    values = rng.random((3000, 400))
    same(read(pd.DataFrame(values).add_prefix("b").to_parquet(row_group_size=700)).values, values)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix])
def test_h5ad_stays_sparse(read, form):
    check(got := read(annotated(form(X, dtype="f4"))), is_sparse=True)
    assert got.values.dtype == float


def test_h5ad_layers(read, notes):
    path = annotated(np.log1p(X), layers={"counts": X})
    assert re.findall(r"pass --key (\w+)", notes(path, status=2)) == ["counts", "X"]
    assert "read 'X', and not 'counts'; --key" in notes(path, "--key", "X")
    check(read(path, "--key", "counts"))
    assert "only 'X', 'counts'" in notes(path, "--key", "spliced", status=2)
    cells = anndata.read_h5ad(annotated())
    cells.raw = cells
    cells = cells[:, :2].copy()
    cells.X = cells.X - 4
    path = saved(cells.write_h5ad, "scaled.h5ad")
    assert "and not 'raw'; --key chooses" in notes(path, status=2)
    check(read(path, "--key", "raw"))


def test_h5ad_that_claims_too_much(notes):
    with h5py.File(path := annotated(), "a") as store:
        del store["X"]
        store.create_dataset("X", (10**6, 10**6), float, chunks=(10, 10))
    assert "claims" in notes(path, status=2)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"suffix": ".gz", "features": [f"{name}\tSYMBOL\tGene Expression" for name in BINS]},
        {"prefix": "GSM1_", "name": "genes", "features": [f"{name}\tSYMBOL" for name in BINS]},
    ],
)
def test_10x_folders(read, form):
    check(read(tenx(**form)), is_sparse=True)


def test_a_10x_matrix_alone(read, notes):
    matrix = tenx() / "matrix.mtx"
    check(read(matrix), is_sparse=True)
    same(read(matrix, "--transpose").values.toarray(), X)
    same(read(matrix, "--no-transpose").values.toarray(), X.T)
    check(read(matrix, "--format", "10x"), is_sparse=True)
    assert "name one of them, with --format 10x" in notes(tenx("b_"), status=2)
    check(read(Path("run/b_matrix.mtx"), "--format", "10x"), is_sparse=True)


def test_a_stray_matrix_does_not_make_a_10x_folder(read):
    Image.new("L", (2, 3), 9).save("gray.png")
    scipy_io.mmwrite("confusion_matrix.mtx", X)
    assert read(Path()).values[0, 9] == 6


def test_10x_features(read, notes):
    kinds = ["Gene Expression"] * 3 + ["Antibody Capture"]
    folder = tenx(features=[f"{name}\t\t{kind}" for name, kind in zip(BINS, kinds, strict=True)])
    assert "and not 'Antibody Capture'; --key" in notes(folder)
    same(read(folder).values.toarray(), X[:, :3])
    same(read(folder, "--key", "Antibody Capture").values.toarray(), X[:, 3:])
    assert "no 'Peaks' for --key" in notes(folder, "--key", "Peaks", status=2)
    assert "3 lines for 4 features" in notes(tenx(features=BINS[:3]), status=2)
    Path("run/barcodes.tsv").unlink()
    flags = notes(folder, status=2).partition("give the file itself and pass ")[2].split()
    same(read(folder / "matrix.mtx", *flags).values.toarray(), X)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("options", [{}, {"comment": "crops", "query_id": [4, 4, 5]}])
def test_svmlight(read, first, options):
    dump_svmlight_file(X, [1, -1, 2.5], file := io.BytesIO(), zero_based=not first, **options)
    check(read(file.getvalue()), None, list("1234") if first else None, is_sparse=True)


def test_files_that_list_only_their_own_bins_are_stacked(read):
    Path("more").write_text("0 0:2 2:1")
    same(read("1 1:3 3:4", "more").values.toarray(), [[0, 3, 0, 4], [2, 0, 1, 0]])
    Path("more").write_text("y,oat,2\ny,rye,1")
    got = read("x,rye,3\nx,corn,4", "more", "--long", "1,2,3")
    same(got.values.toarray(), [[3, 4, 0], [1, 0, 2]])
    assert (got.rows, got.bins) == (["x", "y"], ["rye", "corn", "oat"])


def test_docword(read):
    check(read(DOCWORD), list("123"), list("1234"), is_sparse=True)
    Path("docword.crops.txt.gz").write_bytes(gzip.compress(DOCWORD))
    Path("vocab.crops.txt").write_text("\n".join(BINS))
    check(read(Path("docword.crops.txt.gz")), list("123"), is_sparse=True)


@pytest.mark.parametrize("gap", "\t ")
def test_mallet(read, gap):
    lines = ["#doc name topic proportion ...", "0 u 2 0.75 0 0.25 ", "1 v 1 0.5 2 0.5 "]
    got = read("\n".join([lines[0], *(line.replace(" ", gap) for line in lines[1:])]))
    same(got.values.toarray(), [[0.25, 0, 0.75], [0, 0.5, 0.5]])
    assert got.rows == ["u", "v"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 1:3\n1 2:x", "line 2 is not pairs.*'x'"),
        ("1 1:3\n\n1 2:-1", "line 3: a bin or a count is negative"),
        ("1 1:3\n1 4:1 4:1", "line 2: a bin is repeated"),
        ("1 1:3\n1 -4:1", "line 2: a bin .* is negative"),
        ("1 1:3\nspam 2:1", "line 2: the label 'spam'"),
        ("1 1:3\n1 99999999999:1", "the limit is 200,000,000"),
        ("1 1:3\n1 2000000000:1", "the limit is 200,000,000"),
        (DOCWORD + b"1 2 x", "line 12"),
        (DOCWORD[:-6], "claims 8 values, but has 7"),
        (DOCWORD.replace(b"3 4 6", b"3 5 6"), "[Ll]ine 11|index exceeds"),
        ("9999999999\n4\n1\n1 1 1", "claims"),
        ("#doc name topic proportion\n0 u 1 0.5 2", "line 2 is not"),
    ],
)
def test_bad_bags(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("first", ["1e-05", "1 qid:3", "1 # none\r", "-1,2 "])
def test_svmlight_whose_first_row_is_empty(read, first):
    same(read(f"{first}\n1 qid:3 1:4 2:5\n").values.toarray(), [[0, 0], [4, 5]])


def test_a_line_of_odd_spaces_is_blank(read):
    same(read("1 1:4\n\u00a0\n1 2:5\n").values.toarray(), [[4, 0], [0, 5]])


def test_lda_c_need_not_be_sorted(read):
    got = read("3 3:5 0:7 2:2\n2 2:1 1:9\n3 1:4 3:6 0:3\n")
    check(got, None, None, is_sparse=True)


def test_cluto(read, notes):
    text = "3 4 8\n1 7 3 2 4 5\n2 9 3 1\n1 3 2 4 4 6\n"
    check(read(text), None, list("1234"), is_sparse=True)
    same(read("3 2 1\n\n2 5\n\n").values.toarray(), [[0, 0], [0, 5], [0, 0]])
    assert "claims 3 rows and 8" in notes(text[:-4], "--format", "cluto", status=2)
    same(read("1 2 3\n1 5 6 7\n2 4 1 9\n", "--header").values, [[5, 6, 7], [4, 1, 9]])


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_every_stream_is_unpacked(read, notes, pack):
    first, second = pack(TEXT[:30]), pack(TEXT[30:])
    check(read(first + bytes(400) + second + bytes(4)))
    notes(pack(TEXT) + b"x" + second, status=2)


def test_h5ad_names_go_by_the_place_of_the_matrix(read):
    cells = anndata.read_h5ad(annotated(layers={"raw": X}))
    cells.raw = cells[:, ::-1].copy()
    path = saved(cells.write_h5ad, "both.h5ad")
    check(read(path, "--key", "raw"))
    assert read(path, "--key", "raw/X").bins == BINS[::-1]
    with h5py.File(path, "a") as store:
        del store["var/_index"]
        anndata.io.write_elem(store["var"], "_index", pd.Categorical(BINS))
    check(read(path))


def test_10x_features_without_genes(read, notes):
    kinds = ["Antibody Capture"] * 3 + ["Multiplexing Capture"]
    folder = tenx(features=[f"{name}\t\t{kind}" for name, kind in zip(BINS, kinds, strict=True)])
    antibodies, tags = map(shlex.split, re.findall("--key '.*?'", notes(folder, status=2)))
    same(read(folder, *antibodies).values.toarray(), X[:, :3])
    same(read(folder, *tags).values.toarray(), X[:, 3:])


def test_10x_samples_may_share_their_features(read, notes):
    (tenx("GSM1_a-") / "GSM1_a-features.tsv").rename("run/GSE9_features.tsv")
    check(read(Path("run")), is_sparse=True)
    tenx("GSM2_b-", features=BINS[::-1])
    check(read(matrix := Path("run/GSM1_a-matrix.mtx"), "--format", "10x"), is_sparse=True)
    Path("run/GSE9_features.tsv").unlink()  # those of another sample are not taken
    assert "needs barcodes.tsv and features.tsv" in notes(matrix, "--format", "10x", status=2)


def hdf5(parts, **options):
    with h5py.File("file", "w", **options) as store:
        store.update(parts)
    return Path("file")


def compressed(group, names=("data", "indices", "indptr"), matrix=X):
    csr = sparse.csr_array(matrix)
    return {
        f"{group}/{k}": v for k, v in zip(names, (csr.data, csr.indices, csr.indptr), strict=True)
    }


def biom_json(**table):
    names = {"rows": [{"id": name} for name in BINS], "columns": [{"id": name} for name in ROWS]}
    return json.dumps({"id": None, **names, **table})


TRIPLES = [[j, i, int(X[i, j])] for i, j in np.argwhere(X).tolist()]
SPARSE_FILES = {
    "10x": compressed("matrix") | {"matrix/barcodes": ROWS, "matrix/features/id": BINS},
    "10x by genome": compressed("hg19") | {"hg19/barcodes": ROWS, "hg19/genes": BINS},
    "loom": {"matrix": X.T, "col_attrs/CellID": ROWS, "row_attrs/symbols": BINS},
    "biom": compressed("sample/matrix") | {"sample/ids": ROWS, "observation/ids": BINS},
}


@pytest.mark.parametrize("kind", SPARSE_FILES)
def test_formats_in_hdf5(read, notes, monkeypatch, kind):
    check(read(path := hdf5(parts := SPARSE_FILES[kind])), is_sparse=True)
    check(read(gzip.compress(path.read_bytes()), "--format", kind.split()[0]), is_sparse=True)
    names = next(name for name, value in parts.items() if value is ROWS)
    notes(hdf5(parts | {names: ROWS[:2]}), status=2)
    with h5py.File(path := hdf5(parts), "a") as store:
        del store[values := next(iter(parts))]
        store.create_dataset(values, (10**6, 10**6), float, chunks=(10, 10))
    assert "claims" in notes(path, status=2)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert 'pip install ".[hdf5]"' in notes(path, status=2)


def test_keys_in_hdf5(read, notes):
    path = hdf5(SPARSE_FILES["loom"] | {"matrix": X.T - 1, "layers/spliced": X.T})
    assert "and not 'spliced'; --key chooses" in notes(path, status=2)
    check(read(path, "--key", "spliced"), is_sparse=True)
    mouse = compressed("mm10", matrix=X + 1) | {"mm10/barcodes": ROWS, "mm10/genes": BINS}
    path = hdf5(SPARSE_FILES["10x by genome"] | mouse)
    assert "pass --key hg19 or --key mm10" in notes(path, status=2)
    check(read(path, "--key", "hg19"), is_sparse=True)
    kinds = {"matrix/features/feature_type": ["Peaks", *["Gene Expression"] * 3]}
    path = hdf5(SPARSE_FILES["10x"] | kinds)
    assert read(path).bins == BINS[1:]
    same(read(path, "--key", "Peaks").values.toarray(), X[:, :1])


def test_biom_in_json(read, notes):
    check(read(biom_json(matrix_type="sparse", data=TRIPLES)), is_sparse=True)
    check(read(biom_json(matrix_type="dense", data=X.T.tolist())))
    for bad in [9, 0, 1], [0.5, 0, 1], [0, -1, 1]:
        notes(biom_json(matrix_type="sparse", data=[bad]), status=2)
    assert "JSON, but no BIOM table" in notes('{"a": [1, 2]}', status=2)


@pytest.mark.parametrize(
    ("form", "options"),
    [(np.asarray, {"format": "4"}), (sparse.csc_array, {"do_compression": True})],
)
def test_matlab(read, form, options):
    scipy_io.savemat("a.mat", {"fea": form(X * 1.0), "gnd": [[1], [2], [1]]}, **options)
    check(read(Path("a.mat")), None, None, form is not np.asarray)


def test_labels_never_stand_in_for_counts_of_three_axes(notes):
    scipy_io.savemat("a.mat", {"counts": np.ones((2, 3, 4)), "labels": [[1, 2, 1, 2]]})
    assert "its shape is (2, 3, 4)" in notes(Path("a.mat"), status=2)


def test_matlab_counts_in_a_struct(notes):
    scipy_io.savemat("a.mat", {"s": {"X": X}, "n": 3.0})
    assert "outside any struct" in notes(Path("a.mat"), status=2)


def test_matlab_in_hdf5(read, notes):
    path = hdf5({"A": X.T} | compressed("S", ("data", "ir", "jc"), X.T), userblock_size=512)
    with h5py.File(path, "a") as store:
        store["A"].attrs["MATLAB_class"] = store["S"].attrs["MATLAB_class"] = np.bytes_("double")
        store["S"].attrs["MATLAB_sparse"] = 3
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert "pass --key A or --key S" in notes(path, status=2)
    check(read(path, "--key", "A"), None, None)
    check(read(path, "--key", "S"), None, None, is_sparse=True)


def test_a_matlab_file_that_would_crash_its_reader(notes):
    scipy_io.savemat(file := io.BytesIO(), {"A": X * 1.0})
    content = bytearray(file.getvalue())
    content[176] = 0  # the type of its values
    assert "'A' is damaged" in notes(bytes(content), status=2)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda: saved(FRAME.reset_index().to_feather), "read_feather"),
        (lambda: saved(FRAME.set_axis(list("abc")).to_stata), "read_stata"),
        (lambda: saved(FRAME.to_pickle), "a pickle"),
        (lambda: saved(FRAME.to_csv, "a.csv.tar.gz"), "tar xf"),
        (lambda: FRAME.to_html(), "read_html"),
        (lambda: FRAME.to_json(orient="records"), "read_json"),
        (lambda: gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), "R data file"),
        (lambda: "@read1\n" + "ACGT" * 9 + "\n+\n" + "I" * 36, "FASTQ"),
        (lambda: hdf5({"mod/rna/X": X, "obs/a": [1]}), "MuData"),
        (lambda: "version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 40", "git lfs"),
        (lambda: saved(lambda path: zarr.save(path, X), "a.zarr"), "Zarr"),
    ],
)
def test_other_formats_are_named(notes, write, name):
    assert name in notes(write(), status=2)


def test_gct(read, notes):
    table = FRAME.T.rename_axis("Name")
    table.insert(0, "Description", "na")
    text = "#1.2\n4\t3\n" + table.to_csv(sep="\t")
    check(read(text, *notes(text, status=2).partition("pass ")[2].split()))


@pytest.mark.parametrize("minimizers", ["", "70\t9\t"])
def test_a_kraken_report(read, notes, minimizers):
    taxa = [
        (20, 20, "U", 0, "unclassified"),
        (80, 5, "R", 1, "root"),
        (75, 75, "S", 562, "  E. coli"),
    ]
    text = "".join(f"{a:6.2f}\t{a}\t{b}\t{minimizers}{c}\t{d}\t{e}\n" for a, b, c, d, e in taxa)
    message = notes(text, "--id", "4,6", status=2)
    assert "Kraken" in message
    same((got := read(text, *message.partition("pass ")[2].split())).values, [[20, 5, 75]])
    assert got.bins == ["unclassified", "root", "E. coli"]


@pytest.mark.parametrize(("member", "message"), [("content.xml", ".xlsx"), ("a.csv", "unpack")])
def test_other_archives(notes, member, message):
    with zipfile.ZipFile("other", "w") as archive:
        archive.writestr(member, TEXT)
    assert message in notes(Path("other"), status=2)


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_json(orient="records", lines=True),
        pd.DataFrame({"id": ROWS, "p": X.tolist()}).to_json(orient="records", lines=True),
        "\n".join(map(str, X.tolist())),
        FRAME.to_json(orient="records"),
    ],
)
def test_the_advice_for_json_works(read, notes, text):
    call = notes(text, status=2).partition("with pandas.")[2]
    eval(f"pd.{call}", {"pd": pd, "FILE": "table.csv"})
    same(read(Path("counts.parquet")).values, X)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_logs_are_told_by_their_mark_or_their_totals(read, notes, form):
    shares = X / X.sum(axis=1, keepdims=True)
    logs = form(np.log1p(1e4 * shares).astype("f4"))
    assert "pass --key X" in notes(annotated(logs), status=2)
    assert "pass --key X" in notes(annotated(form(np.log1p(X)), uns={"log1p": {}}), status=2)
    message = notes(annotated(logs, layers={"scaled": logs, "umis": form(X)}), status=2)
    assert re.findall(r"pass --key (\w+)", message) == ["umis", "X"]
    assert read(annotated(form(shares))).rows == ROWS
    assert read(annotated(form(X), uns={"log1p": {}})).rows == ROWS


def test_10x_names_may_have_a_header(read):
    folder = tenx(name="genes", features=["gene_id\tsymbol", *(f"{b}\tS" for b in BINS)])
    check(read(folder), is_sparse=True)


def test_cell_rangers_mark_turns_a_matrix_without_names(read):
    scipy_io.mmwrite("m.mtx", sparse.coo_array(X.T), 'metadata_json: {"format_version": 2}')
    check(read(Path("m.mtx")), None, None, is_sparse=True)
    same(read(Path("m.mtx"), "--no-transpose").values.toarray(), X.T)


def test_an_old_10x_matrix_without_names_stops(read, notes):
    scipy_io.mmwrite(path := Path("matrix.mtx"), sparse.coo_array(X.T))
    turned, as_it_is = re.findall(r"pass (--[a-z-]+)", notes(path, status=2))
    same(read(path, turned).values.toarray(), X)
    same(read(path, as_it_is).values.toarray(), X.T)


def test_a_genome_of_a_version_3_file(read):
    features = {
        "matrix/features/feature_type": [*["Gene Expression"] * 3, "Antibody Capture"],
        "matrix/features/genome": ["mm10", "hg19", "hg19", "hg19"],
    }
    path = hdf5(SPARSE_FILES["10x"] | features)
    same(read(path, "--key", "hg19").values.toarray(), X[:, 1:3])
    assert read(path).bins == BINS[:3]


def test_a_loom_layer_does_not_hide_the_main_matrix(read):
    path = hdf5(SPARSE_FILES["loom"] | {"layers/matrix": X.T + 1})
    check(read(path), is_sparse=True)
    same(read(path, "--key", "layers/matrix").values.toarray(), X + 1)


def matlab_with_objects(variables):
    """MATLAB writes a string or a table as an opaque object, whose contents are unnamed bytes."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def flags(matlab_class):
        return element(6, struct.pack("<II", matlab_class, 0))

    def matrix_of_bytes(count):
        shape = element(5, struct.pack("<ii", 1, count))
        return element(14, flags(9) + shape + element(1, b"") + element(2, bytes([7] * count)))

    texts = b"".join(element(1, text) for text in (b"title", b"MCOS", b"string"))
    file = io.BytesIO()
    scipy_io.savemat(file, variables)
    opaque = element(14, flags(17) + texts + matrix_of_bytes(6))
    return file.getvalue() + opaque + matrix_of_bytes(968)


def test_matlab_objects_are_passed_over(read, notes):
    check(read(matlab_with_objects({"A": X})), None, None)
    assert "no matrix of numbers" in notes(matlab_with_objects({}), status=2)


def test_a_first_pair_of_svmlight_may_be_a_weighted_label(read, notes):
    text = "1:0.5 2:3 4:1\n0:2 3:6"
    assert re.findall(r"pass --format (\w+)", notes(text, status=2)) == ["xgboost", "svmlight"]
    same(read(text, "--format", "xgboost").values.toarray(), [[0, 3, 0, 1], [0, 0, 6, 0]])
    expected = [[0, 0.5, 3, 0, 1], [2, 0, 0, 6, 0]]
    same(read(text, "--format", "svmlight").values.toarray(), expected)


def levels_of(got):
    return [np.repeat(np.arange(256), row).tolist() for row in got.values]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((3, 2, 2), {"photometric": "rgb", "planarconfig": "separate"}),
        ((2, 2, 3), {"photometric": "rgb"}),
        ((2, 2), {"byteorder": ">"}),
    ],
)
def test_tiffs_of_16_bits(read, shape, options):
    tifffile.imwrite("a.tif", np.full(shape, 0xC800, "u2"), **options)
    assert levels_of(read(Path("a.tif"))) == [[200] * 4]


def test_a_tiff_of_12_bits(read):
    packed = np.array([[0xC8, 0x00, 0x50]], "u1")  # the levels 0xC80 and 0x050
    tifffile.imwrite("a.tif", packed)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["BitsPerSample"].overwrite(12)
        file.pages[0].tags["ImageWidth"].overwrite(2)
    assert levels_of(read(Path("a.tif"))) == [[5, 200]]


@pytest.mark.parametrize("dtype", ["i1", "i2", "f4"])
def test_levels_with_no_fixed_range_stop(notes, dtype):
    tifffile.imwrite("a.tif", np.array([[-5, 100]], dtype))
    assert "no fixed range" in notes(Path("a.tif"), status=2)


@pytest.mark.parametrize("bits", [8, 12])
def test_levels_that_use_few_of_16_bits(read, notes, bits):
    Image.fromarray(np.array([[16, 208]], "u2") << (bits - 8)).save("a.png")
    assert re.findall(r"--bits (\d+)", notes(Path("a.png"), status=2)) == [str(bits), "16"]
    assert levels_of(read(Path("a.png"), "--bits", str(bits))) == [[16, 208]]
    assert levels_of(read(Path("a.png"), "--bits", "16")) == [[1, 13] if bits == 12 else [0, 0]]
    Image.fromarray(np.array([[60_000]], "u2")).save("b.png")
    assert len(read(Path()).rows) == 2  # A bright image shows that the other is just dark.
    assert "takes more than --bits" in notes(Path(), "--bits", str(bits), status=2)


def test_dark_colors_of_16_bits_stop(read, notes):
    tifffile.imwrite("a.tif", np.full((1, 2, 3), 600, "u2"), photometric="rgb")
    assert "pass --bits 16" in notes(Path("a.tif"), status=2)
    assert levels_of(read(Path("a.tif"), "--bits", "16")) == [[2, 2]]


@pytest.mark.parametrize("name", ["a.tif", "a.gif"])
def test_each_frame_is_a_row(read, name):
    frames = [Image.new("L", (2, 1), level) for level in (10, 120, 250)]
    frames[0].save(name, save_all=True, append_images=frames[1:])
    got = read(Path(name))
    assert levels_of(got) == [[10, 10], [120, 120], [250, 250]]
    assert got.rows == [f"{name}:{frame}" for frame in range(3)]
