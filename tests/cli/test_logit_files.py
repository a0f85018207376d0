"""`--input logits`, in every dense format and every command."""

import io
from pathlib import Path

import anndata
import ml_dtypes
import numpy as np
import pandas as pd
import pytest
import scipy.io
from safetensors.numpy import save_file
from scipy import sparse, special

import jeffreys
from support import close, same

LOGITS = "--input", "logits"
# These are multiples of 1/8, so that every type holds them exactly.
Z = np.random.default_rng(0).integers(-40, 40, (30, 5)) / 8
Z[3, 1] = -np.inf
NAMES = ["cat", "dog", "fox", "owl", "elk"]
FRAME = pd.DataFrame(Z, pd.Index([f"image {i}" for i in range(30)], name="id"), NAMES)
WRITERS = {
    "a.npy": lambda path: np.save(path, Z.astype(np.float16)),
    "a.npz": lambda path: np.savez(path, Z),
    "a.safetensors": lambda path: save_file({"logits": Z.astype(ml_dtypes.bfloat16)}, path),
    "a.mat": lambda path: scipy.io.savemat(path, {"logits": Z}),
    "a.h5ad": lambda path: anndata.AnnData(Z).write_h5ad(path),
    "a.parquet": FRAME.to_parquet,
    "lists.parquet": lambda path: pd.DataFrame({"logits": list(Z)}).to_parquet(path),
    "a.csv": FRAME.to_csv,
    "commas.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=","),
    "remarks.csv": lambda path: path.write_text(FRAME.to_csv().replace("image 9", "# x\nimage 9")),
    "plain.txt": lambda path: np.savetxt(path, Z),
    "a.xlsx": FRAME.to_excel,
}


@pytest.fixture
def table(main, capsys, tmp_path, monkeypatch):
    """Run the command in a folder that has logits.csv, and return what it prints."""
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("logits.csv")

    def table(*arguments):
        status = main(list(arguments))
        out, err = capsys.readouterr()
        if status:
            raise ValueError(err)
        return pd.read_csv(io.StringIO(out), index_col=0)

    return table


@pytest.mark.parametrize("name", WRITERS)
def test_every_dense_format(name, read, notes):
    WRITERS[name](Path(name))
    same(read(Path(name), *LOGITS).values, Z)
    assert "pass --input logits" in notes(Path(name), status=2)


def test_a_table_too_wide_for_arrow(read):
    logits = np.tile(Z[:5], 300)
    np.savetxt("wide.csv", logits, "%g", ",")
    same(read(Path("wide.csv"), *LOGITS).values, logits)


def test_logits_have_no_totals_but_may_have_labels(read, notes):
    frame = FRAME.clip(0).assign(yak=FRAME.clip(0).sum(axis=1))
    frame.loc["image 30"] = frame.sum()
    same(read(frame.to_csv(), *LOGITS).values, frame)
    labeled = FRAME.assign(label=np.arange(30) % 5).to_csv()
    assert "--ignore-column label" in notes(labeled, *LOGITS, status=2)


def test_the_centroid(table):
    got = table("centroid", "logits.csv", *LOGITS, "--smoothing", "0.01")
    close(got["centroid"], jeffreys.frequency_centroid(Z, smoothing=0.01, input="logits"))
    expected = jeffreys.frequency_centroid(Z, smoothing="auto", input="logits")
    FRAME.iloc[:, ::-1].to_csv("turned.csv")
    close(table("centroid", "logits.csv", "turned.csv", *LOGITS)["centroid"], expected, 1e-9)


def test_a_model_remembers_its_input(table):
    outputs = "--model", "fit.npz", "--summary", "summary.csv"
    labels = table("cluster", "logits.csv", *LOGITS, "-k", "3", *outputs)
    same(labels["cluster"], jeffreys.kmeans(Z, 3, input="logits", random_state=0).labels)
    same(table("predict", "logits.csv", "--model", "fit.npz"), labels)
    pd.DataFrame(special.softmax(Z, axis=1), columns=NAMES).to_csv("shares.csv", index=False)
    close(
        table("predict", "shares.csv", "--model", "fit.npz", "--input", "histograms"), labels, 1e-9
    )


def test_bins_that_the_input_lacks_are_masked(table):
    table("cluster", "logits.csv", *LOGITS, "-k", "2:3", "--model", "fit.npz")
    FRAME.rename(columns={"fox": "yak"}).to_csv("other.csv")
    FRAME.assign(fox=-np.inf).to_csv("masked.csv")
    got = table("predict", "other.csv", "--model", "fit.npz", "--unknown-bins", "drop")
    same(got, table("predict", "masked.csv", "--model", "fit.npz"))


def test_a_row_that_is_all_masked_is_left_out(notes):
    content = "id,a,b\nx,-1,1\ny,-inf,-Infinity\nz,2,-3\n"
    assert "left out 1 histogram with no counts: 'y'" in notes(content, *LOGITS)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("a,b\n-1,2\n3,inf\n", [], "line 3, column 2: 'inf' is not a number"),
        ("a,b\n-1,2\n3,\n", [], "if such cells are masked, write -inf"),
        ("a,b\n-1,2\n3,\n", ["--empty", "zero"], "--empty zero does not apply to logits"),
        ("a,b\n-1,2\n3,1\n", ["--weights", "totals"], "totals does not apply to logits"),
        ("id,bin,n\nx,a,-1\n", ["--long", "id,bin,n"], "needs --input histograms"),
    ],
)
def test_what_does_not_go_with_logits(content, flags, message, notes):
    assert message in notes(content, *LOGITS, *flags, status=2)


def test_bad_matrices(notes, table):
    sparse.save_npz("sparse.npz", sparse.csr_array(Z.clip(0)))
    assert "needs --input histograms" in notes(Path("sparse.npz"), *LOGITS, status=2)
    np.savez("nan.npz", np.where(Z[7, 2] == Z, np.nan, Z)[7:])
    assert "NaN at row 0, bin 2" in notes(Path("nan.npz"), *LOGITS, status=2)
    np.save("far.npy", [[0, -1000], [-1000, 0]])
    with pytest.raises(ValueError, match="Pass --smoothing"):
        table("cluster", "far.npy", *LOGITS, "-k", "2")
