import csv
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import io as scipy_io
from scipy import sparse

import jeffreys
from support import auto_smoothing, close, counts, python, same

X = counts(40, 8)
CENTROID = jeffreys.frequency_centroid(X, smoothing="auto")


@pytest.fixture
def run(main, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("rows.npy", X)

    def run(command, status=0):
        assert main(command.split()) == status
        out, err = capsys.readouterr()
        assert not (status and out)
        return list(csv.reader(io.StringIO(out))), err

    return run


def column(table, number):
    return np.array([row[number] for row in table[1:]], float)


WRITERS = {
    "a.npy": lambda name: np.save(name, np.asfortranarray(X.astype(">u2"))),
    "a.npz": lambda name: np.savez_compressed(name, counts=X, labels=np.arange(40)),
    "sparse.npz": lambda name: sparse.save_npz(name, sparse.csc_array(X)),
    "dense.mtx": lambda name: scipy_io.mmwrite(name, X),
    "sparse.mtx": lambda name: scipy_io.mmwrite(name, sparse.coo_array(X)),
    "a.txt": lambda name: np.savetxt(name, X),
}


def test_a_fast_fit(run):
    np.save("many.npy", many := counts(7000, 8))
    table, notes = run("cluster many.npy -k 9 --algorithm fast")
    same(column(table, 1), jeffreys.kmeans(many, 9, algorithm="fast", random_state=0).labels)
    assert "still falling" not in notes


@pytest.mark.parametrize("name", WRITERS)
def test_formats(run, name):
    WRITERS[name](name)
    table, notes = run(f"centroid {name}")
    assert table[0] == ["bin", "centroid"]
    assert f"smoothing {auto_smoothing(X):.3g}" in notes
    close(column(table, 1), CENTROID)
    close(column(run(f"centroid {name} rows.npy")[0], 1), CENTROID)
    transposed = jeffreys.frequency_centroid(X.T, smoothing="auto")
    close(column(run(f"centroid {name} --transpose")[0], 1), transposed)


def test_options_and_full_precision(run):
    got = run("centroid rows.npy --positive --smoothing 0 --pseudocount 2 --threads 2")[0]
    same(column(got, 1), jeffreys.positive_centroid(X, pseudocount=2))
    got = run("centroid rows.npy --method veldhuis")[0]
    close(column(got, 1), jeffreys.frequency_centroid(X, method="veldhuis", smoothing="auto"))


def test_cluster(run):
    table, _ = run("cluster rows.npy -k 3 --seed 5 --centers centers.csv")
    expected = jeffreys.kmeans(X, 3, random_state=5)
    assert table[0] == ["id", "cluster", "divergence"]
    same(column(table, 1), expected.labels)
    close(column(table, 2).sum(), expected.inertia, 1e-12)
    same(np.loadtxt("centers.csv", delimiter=",", skiprows=1)[:, 1:], expected.centers)
    close(column(run("centroid centers.csv")[0], 1), jeffreys.frequency_centroid(expected.centers))


def test_many_lines_keep_their_order_and_every_digit(run, rng):
    rows = rng.poisson(2, (70_000, 3))
    np.save("many.npy", rows)
    for _ in range(2):  # The second run knows the first one's file.
        run("cluster many.npy -k 2 --model fit.npz -o labels.csv")
    ids, labels, divergences = np.loadtxt("labels.csv", delimiter=",", skiprows=1).T
    fit = jeffreys.load("fit.npz")
    same(ids, np.arange(len(rows)))
    same(labels, fit.labels)
    np.testing.assert_array_equal(divergences, fit.codebook().divergences(rows, fit.labels))


@pytest.mark.parametrize("command", ["centroid", "cluster -k 2 -o out.csv"])
def test_the_notes_end_with_the_size(run, command):
    assert "40 histograms of 8 bins" in run(f"{command} rows.npy")[1].splitlines()[-1]


def test_images(run, rng):
    gray = rng.integers(256, size=(30, 20), dtype=np.uint8)
    Path("pictures/more").mkdir(parents=True)
    Image.fromarray(gray).save("pictures/a.png")
    Image.fromarray(gray).convert("RGB").save("pictures/more/b.BMP")
    Image.fromarray(gray.astype(np.uint16) * 257).save("pictures/more/c.png")
    Path("pictures/notes.txt").write_text("hello")
    table, notes = run("centroid pictures --smoothing 0")
    close(column(table, 1), np.bincount(gray.ravel(), minlength=256) / 600)
    assert "notes.txt" in notes
    assert run("cluster pictures -k 1")[0][1][0] == str(Path("pictures/a.png"))
    Image.fromarray(gray.astype(np.int32)).save("wide.tif")
    assert "no fixed range" in run("centroid wide.tif", 2)[1]
    Path("pictures/d.png").write_bytes(Path("pictures/a.png").read_bytes()[:99])
    assert "d.png" in run("centroid pictures", 2)[1]


def test_names_stay_text(run):
    Path("t.csv").write_text('id,=1+1,@b,-5\n+cmd,1,2,4\n"-x, y",3,1,1\n')
    assert [row[0] for row in run("centroid t.csv")[0][1:]] == ["'=1+1", "'@b", "-5"]
    table, _ = run("cluster t.csv -k 2 --centers c.csv")
    assert [row[0] for row in table[1:]] == ["'+cmd", "'-x, y"]
    assert Path("c.csv").read_text().startswith("cluster,'=1+1,'@b,-5\n")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("centroid", "rows.npy"),
        ("centroid", "named.csv"),
        ("cluster -k 2", "named.csv"),
        ("cluster -k 4 --positive", "rows.npy"),
    ],
)
def test_plots(run, command, name):
    np.savetxt("named.csv", X, "%d", ",", header="a,b,$\\frac$,d,e,f,g,h", comments="")
    run(f"{command} {name} --plot out.png -o out.csv")
    with Image.open("out.png") as image:
        red, _, blue = np.asarray(image.convert("RGB"), int).T
    assert (red > blue + 100).any()
    assert (blue > red + 30).any()


def test_files_are_written_whole_or_not_at_all(run, monkeypatch):
    Path("out.csv").write_text("old")
    assert "missing" in run("cluster rows.npy -k 2 -o out.csv --force --plot missing/p.png", 2)[1]
    assert "also an input" in run("centroid rows.npy -o rows.npy", 2)[1]
    Path("alias.npy").hardlink_to("rows.npy")  # as ROWS.npy is, where case is ignored
    assert "also an input" in run("centroid rows.npy -o alias.npy", 2)[1]
    Path("alias.npy").unlink()

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full_disk)
    assert "No space" in run("cluster rows.npy -k 2 --centers out.csv --force --plot p.png", 2)[1]
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", "rows.npy"]
    assert Path("out.csv").read_text() == "old"


def test_bad_files(run):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    Path("vast.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile("vast.npz", "w") as archive:
        archive.writestr("a.npy", header.getvalue())
    banner = "%%MatrixMarket matrix coordinate real general\n"
    Path("vast.mtx").write_text(f"{banner}1000000 1000000 1000000000000\n1 1 1\n")
    Path("wide.mtx").write_text(f"{banner}2 1000000000000 1\n1 1 1\n")
    Path("cut.mtx").write_text(f"{banner}2 2 3\n1 1 1\n")
    Path("cut.npz").write_bytes(b"PK\3\4")
    np.save("objects.npy", np.array([[{}]]))
    np.savez("objects.npz", np.array([[{}]]))
    np.savez("two.npz", a=X, b=X)
    np.savez("wide.npz", format=b"coo", shape=[10**12, 2], data=[1], row=[0], col=[0])
    np.save("nan.npy", [[1, np.nan]])
    np.save("cube.npy", np.ones((2, 2, 2)))
    messages = {
        **dict.fromkeys(["vast.npz", "vast.mtx", "wide.mtx", "wide.npz"], "claims"),
        **{"vast.npy": "cut short", "objects.npy": "Python objects", "objects.npz": "Object arr"},
        **{"cut.mtx": "cut.mtx", "cut.npz": "damaged", "two.npz": "--key", "cube.npy": "shape"},
        **{"nan.npy": "row 0, bin 1", "absent.csv": "No such file"},
    }
    for name, message in messages.items():
        assert message in run(f"centroid {name}", 2)[1]
    close(column(run("centroid two.npz --key b")[0], 1), CENTROID)


@pytest.mark.parametrize("end", [" ", "\r", "\t", "", "\n\n"])
def test_the_last_line_of_a_matrix_market_file(run, end):
    Path("m.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n1 2 2\n1 1 1\n1 2 3{end}"
    )
    close(column(run("centroid m.mtx")[0], 1), [0.25, 0.75])


@pytest.mark.parametrize(
    ("field", "value"), [("real", "1,5"), ("real", "1.5D+02"), ("real", "2\0"), ("integer", "1.5")]
)
def test_matrix_market_values_are_never_cut_short(run, field, value):
    Path("m.mtx").write_text(f"%%MatrixMarket matrix array {field} general\n%\n1 2\n1\n{value}")
    assert "line 5" in run("centroid m.mtx", 2)[1]


def test_bad_options(run):
    assert "--pseudocount" in run("centroid rows.npy --smoothing 0", 2)[1]
    assert "smoothing" in run("centroid rows.npy --smoothing 2", 2)[1]
    assert ".svg or .pdf; got a.gif" in run("centroid rows.npy --plot a.gif", 2)[1]
    assert "only 40" in run("cluster rows.npy -k 41", 2)[1]
    Path("a.csv").write_text("u,v\n1,2\n")
    Path("b.csv").write_text("w,u\n1,2\n")
    assert "bin 'v'" in run("centroid a.csv b.csv", 2)[1]
    assert "8 bins" in run("centroid a.csv rows.npy", 2)[1]


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--delimiter=ab", "one character"), ("--skip-lines=-1", "least 0")],
)
def test_bad_values_of_flags(main, capsys, flag, message):
    with pytest.raises(SystemExit, match="2"):
        main(["centroid", "rows.npy", flag])
    assert message in capsys.readouterr().err


def test_without_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "chardet", None)
    assert 'pip install ".[cli]"' in run("centroid rows.npy", 2)[1]


def test_a_bad_cell_in_a_real_process(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n3,x\n")
    done = python("-m", "jeffreys", "centroid", tmp_path / "t.csv", check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "line 3, column 2" in done.stderr


def test_wildcards_that_the_shell_left_are_expanded(run):
    for name in "a1.csv", "a2.csv", "a[1].csv":
        Path(name).write_text("u,v\n1,3\n")
    table, _ = run("cluster a?.csv a[1].csv -k 1")
    assert [row[0] for row in table[1:]] == ["a1.csv:0", "a2.csv:0", "a[1].csv:0"]
    assert "No such file or directory: 'b*.csv'" in run("centroid b*.csv", 2)[1]


def test_a_centroid_is_smoothed_only_where_it_must_be(run):
    Path("two.csv").write_text("9,1,0\n8,1,1\n")
    close(column(run("centroid two.csv --metric kl")[0], 1), [0.85, 0.1, 0.05])
    assert column(run("centroid two.csv --metric kl --smoothing auto")[0], 1)[0] < 0.85
    Path("zeros.csv").write_text("9,1,0\n8,2,0\n")
    assert column(run("centroid zeros.csv")[0], 1)[2] == 0
    pyramids = np.outer(np.arange(20, 60), np.linspace(9000, 1, 21)).round()
    pyramids[:3, -1] = 0
    np.save("ages.npy", pyramids)
    oldest = column(run("centroid ages.npy")[0], 1)[-1]
    assert 0 < oldest < (pyramids[:, -1] / pyramids.sum(axis=1)).max()


def test_a_row_with_no_counts_has_no_cluster(run):
    np.save("holed.npy", np.vstack([0 * X[:1], X]))
    for _ in range(2):  # the second run replaces the first one's files
        run("cluster holed.npy -k 2 -o labels.csv --summary s.csv --model m.npz")
    assert Path("labels.csv").read_text().splitlines()[1] == "0,-1,nan"
    assert run("predict holed.npy --model m.npz")[0][1] == ["0", "-1", "nan"]
    close(column(run("centroid holed.npy")[0], 1), CENTROID)


@pytest.mark.parametrize(
    ("indices", "indptr"), [([0, 9], [0, 1, 2]), ([0, -1], [0, 1, 2]), ([0, 1], [0, 9, 0])]
)
def test_a_sparse_file_with_broken_indices(run, indices, indptr):
    np.savez("a.npz", format=b"csr", shape=[2, 3], data=[1, 2], indices=indices, indptr=indptr)
    assert "broken csr matrix" in run("centroid a.npz", 2)[1]


def test_sparse_duplicates_add_up_beyond_their_type(run):
    counts = np.array([200, 100, 100], np.uint8)
    np.savez("a.npz", format=b"coo", shape=[1, 2], data=counts, row=[0, 0, 0], col=[0, 0, 1])
    close(column(run("centroid a.npz")[0], 1), [0.75, 0.25])


def test_half_floats_stack_with_sparse_rows(run):
    np.save("a.npy", X.astype(np.float16))
    sparse.save_npz("b.npz", sparse.csr_array(X))
    close(column(run("centroid a.npy b.npz")[0], 1), CENTROID)


def test_a_bad_sparse_value_is_reported_with_its_file(run):
    sparse.save_npz("a.npz", sparse.csc_array([[1.0, 0, 2], [0, 3, -1]]))
    assert "a negative value (-1.0) at row 1, bin 2" in run("centroid a.npz", 2)[1]
    sparse.save_npz("b.npz", sparse.csc_array([[1.0, 0, 2]]))
    assert "That row is 'a.npz:1'" in run("centroid b.npz a.npz", 2)[1]


def test_a_model_remembers_that_its_bins_count_from_zero(run):
    Path("old.svm").write_text("0 0:9 1:1\n0 1:9 2:1\n0 1:1 2:9\n")
    Path("new.svm").write_text("0 1:9 2:1\n")
    fitted, _ = run("cluster old.svm -k 3 --model m.npz")
    assert run("predict new.svm --model m.npz")[0][1][1] == fitted[2][1]
