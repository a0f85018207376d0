"""Files of descriptors and of model outputs are read in place, or refused at once."""

import gzip
import re
from pathlib import Path

import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from safetensors.numpy import save

import jeffreys
from support import close, same

X = np.random.default_rng(0).integers(0, 200, (30, 7))
TYPES = {"fvecs": "<f4", "bvecs": "u1", "fbin": "<f4", "u8bin": "u1"}


def content_of(kind):
    rows = X.astype(TYPES[kind])
    if kind.endswith("bin"):
        return np.array(X.shape, "<u4").tobytes() + rows.tobytes()
    return b"".join(np.array(len(row), "<i4").tobytes() + row.tobytes() for row in rows)


def written(name, content):
    Path(name).write_bytes(content)
    return Path(name)


@pytest.mark.parametrize("kind", TYPES)
def test_descriptors_are_mapped(read, main, kind):
    got = read(written(f"a.{kind}", content_of(kind)))
    same(got.values, X)
    assert isinstance(got.values, np.memmap)
    same(read(written(f"a.{kind}.gz", gzip.compress(content_of(kind)))).values, X)
    same(read(content_of(kind), "--format", kind, "--ignore-row", "2-").values, X[:1])
    assert main(["cluster", f"a.{kind}", "-k", "3", "--model", "m.npz"]) == 0
    expected = jeffreys.kmeans(X.astype(TYPES[kind]), 3, random_state=0)
    close(jeffreys.load("m.npz").centers, expected.centers)


@pytest.mark.parametrize("kind", TYPES)
def test_damaged_descriptors(notes, kind):
    content = content_of(kind)
    for damaged in content[:-3], content[:2], b"", b"\xff\xff\xff\x7f" + content[4:], bytes(8):
        assert "cut short" in notes(written(f"a.{kind}", damaged), status=2)


def test_rows_of_other_lengths_and_bad_values(notes):
    words = np.frombuffer(content_of("fvecs"), "<i4").reshape(30, 8).copy()
    words[20, 0] = 6
    assert "row 20 claims 6" in notes(written("a.fvecs", words.tobytes()), status=2)
    words[20, :2] = 7, np.float32(-1).view("<i4")
    assert "(-1.0) at row 20, bin 0" in notes(written("a.fvecs", words.tobytes()), status=2)


def test_any_dataset_of_an_hdf5_file(read, notes):
    path = Path("a.hdf5")
    with h5py.File(path, "w") as store:
        store["train"] = X.astype(">f4")
        store["names"] = list("abc")
        store["link"] = h5py.SoftLink("/train")
        store.create_dataset("more/test", data=X[:5], compression="gzip")
        store.create_dataset("vast", (10**5, 10**4), "f4")
    keys = re.findall(r"--key (\S+)", notes(path, status=2))
    assert keys == ["more/test", "train", "vast"]
    same(read(path, "--key", "more/test").values, X[:5])
    for key in "train", "/train", "link":
        got = read(path, "--key", key)
        same(got.values, X)
        assert isinstance(got.values, np.memmap)
    assert "claims" in notes(path, "--key", "vast", status=2)
    assert "no 'names' for --key" in notes(path, "--key", "names", status=2)
    assert "truncated" in notes(path.read_bytes()[:-100], "--key", "train", status=2)


def test_hdf5_links_user_blocks_and_names_that_other_formats_use(read):
    with h5py.File("a.h5", "w", userblock_size=512) as store:
        store["obs"] = X
    with h5py.File("b.h5", "w") as store:
        store.update({"own": X + 1, "far": h5py.ExternalLink("a.h5", "obs")})
    same(read(Path("a.h5")).values, X)
    same(read(Path("b.h5"), "--key", "far").values, X)


def test_the_only_matrix_of_an_hdf5_file_needs_no_key(read):
    with h5py.File("a.h5", "w") as store:
        store.update({"counts": X, "labels": np.arange(30)})
    same(read(Path("a.h5")).values, X)


@pytest.mark.parametrize("dtype", ["f8", "f4", "f2", "u1", ml_dtypes.bfloat16])
def test_safetensors(read, notes, dtype):
    content = save({"probs": X.astype(dtype), "labels": np.arange(30)})
    same(read(content).values, X)
    assert "30 histograms of 7 bins" in notes(content)


def test_several_or_damaged_tensors(read, notes):
    content = save({"a": X, "b": X + 1})
    assert "pass --key a or --key b" in notes(content, status=2)
    same(read(content, "--key", "b").values, X + 1)
    for damaged in content[:-8], content.replace(b"[30,7]", b"[90,7]"), b"\xff" * 9:
        assert "cut short" in notes(written("a.safetensors", damaged), status=2)


@pytest.mark.parametrize(
    "kind", [pa.list_(pa.int64()), pa.large_list(pa.float64()), pa.list_(pa.float32(), 7)]
)
def test_a_column_of_lists(read, kind):
    names = [f"d{i}" for i in range(30)]
    table = pa.table({"score": X[:, 0] + 1, "title": names, "p": pa.array(X.tolist(), kind)})
    parquet.write_table(table, "a.parquet", row_group_size=7)
    got = read(Path("a.parquet"))
    same(got.values, X)
    assert got.rows == names
    assert "unused columns: 'score'" in got.notes
    got = read(Path("a.parquet"), "--weights", "score", "--ignore-row", "d0")
    same(got.values, X[1:])
    same(got.weights, X[1:, 0] + 1)


def test_lists_in_doubt(read, notes):
    frame = pd.DataFrame({"p": X.tolist(), "q": (X + 1).tolist()}, index=range(5, 35))
    assert "pass --columns p or --columns q" in notes(frame.to_parquet(), status=2)
    got = read(frame.to_parquet(), "--columns", "q")
    same(got.values, X + 1)
    assert got.rows[0] == "5"
    for odd, message in ([1] * 5000, "row 2 has 5000"), (None, "row 2 has 0"), ([1, None], "NaN"):
        content = pd.DataFrame({"p": [[3, 1], odd]}).to_parquet()
        assert message in notes(content, status=2)
        assert len(notes(content, status=2)) < 200
    same(read(content, "--empty", "zero").values, [[3, 1], [1, 0]])
