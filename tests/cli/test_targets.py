"""An output replaces only what nobody would miss, and its temporary file leaks nothing."""

import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy import io as scipy_io
from scipy import sparse

import jeffreys
from support import counts

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
X = counts(12, 4) + 1
CLUSTER = "cluster rows.npy -k 2"
PREDICT = "predict rows.npy --model fit.npz"
OUTPUTS = [
    "centroid rows.npy -o out.csv",
    "centroid rows.npy --positive -o out.csv",
    "centroid single.npy -o out.csv",
    "centroid named.csv -o out.csv",
    "centroid rows.npy --plot out.png",
    f"{CLUSTER} -o out.csv",
    f"{CLUSTER} --centers out.csv",
    f"{CLUSTER} --positive --centers out.csv",
    "cluster single.npy -k 2 --centers out.csv",
    "cluster named.csv -k 2 --centers out.csv",
    "cluster named.csv -k 1 --summary out.csv",
    f"{CLUSTER} --model out.npz",
    f"{CLUSTER} --plot out.svg",
    f"{PREDICT} -o out.csv",
    f"{PREDICT} --summary out.csv",
    f"{PREDICT} --plot out.pdf",
]


@pytest.fixture
def run(main, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("rows.npy", X)
    np.save("single.npy", X.astype(np.float32))
    Path("named.csv").write_text('id,"a,b","c\nd",é\nx,9,1,4\ny,3,8,2\n', encoding="utf-8")
    jeffreys.kmeans(X, 2, random_state=0).save("fit.npz")

    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr().err

    return run


@pytest.fixture
def refused(run):
    """Return the message of a command that must stop before it reads, and change no file."""

    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def refused(command):
        before = files()
        message = run(command, 2)
        assert message.startswith("jeffreys: error: cannot write")
        assert files() == before
        return message

    return refused


@pytest.mark.parametrize("command", OUTPUTS)
def test_only_an_empty_file_or_an_earlier_output_is_replaced(run, refused, command):
    target = Path(command.split()[-1])
    target.touch()
    run(command)
    earlier = target.stat().st_ino
    run(command)
    assert target.stat().st_ino != earlier
    target.write_text("a,b\n1,2\n")
    assert "pass --force" in refused(command)
    run(f"{command} --force")
    assert target.read_bytes() != b"a,b\n1,2\n"


@pytest.mark.parametrize(
    ("command", "content"),
    [
        ("centroid rows.npy -o", "bin,centroid\na,3\nb,5\n"),
        ("centroid rows.npy -o", "bin,centroid\na,1.5\nb,2.5\n"),
        ("centroid rows.npy -o", "bin,centroid,remark\na,0.25,x\nb,0.75,y\n"),
        ("centroid rows.npy -o", "id,cluster,divergence\n0,0,0.5\n"),
        (f"{CLUSTER} -o", "id,cluster,divergence\n" + "0,0,0.5\n" * 5000 + "1,liver,0.5\n"),
        (f"{CLUSTER} -o", "id,cluster,divergence\n0,0,0.5,checked\n"),
        (f"{CLUSTER} -o", "cluster,a,b\n0,0.25,0.75\n"),
        (f"{CLUSTER} --centers", "cluster,a,b\n"),
        (f"{CLUSTER} --centers", "cluster,a,b\n0,0,1\n1,1,0\n"),
        (f"{CLUSTER} --centers", "cluster,a,b\n0,3.5,1.0\n1,2.0,7.5\n"),
        (f"{CLUSTER} --centers", "cluster,a,b\n0,0.25,0.75\n0,0.5,0.5\n"),
        (f"{CLUSTER} --centers", "cluster,a,b\r\n0,0.25,0.75\r\n"),
        (f"{CLUSTER} --positive --centers", "cluster,a,b\n0,3,1\n1,2,7\n"),
        (f"{CLUSTER} --summary", "cluster,size\n0,12\n"),
    ],
    ids=lambda text: text[:40],
)
def test_a_table_that_only_looks_like_an_output(refused, command, content):
    Path("data.csv").write_bytes(content.encode())
    assert "pass --force" in refused(f"{command} data.csv")


@pytest.mark.parametrize("name", ["mine.png", "mine.svg", "mine.pdf"])
def test_a_figure_of_another_program(refused, name):
    figure = Figure()
    figure.suptitle("jeffreys --plot")
    figure.savefig(name)
    assert "pass --force" in refused(f"{CLUSTER} --plot {name}")


def test_an_archive_that_is_not_just_a_model(refused):
    sparse.save_npz("counts.npz", sparse.csr_array(X))
    with np.load("fit.npz") as model:
        np.savez("more.npz", rows=X, **model)
    for name in "counts.npz", "more.npz":
        assert "pass --force" in refused(f"{CLUSTER} --model {name}")


def test_models_of_earlier_releases_are_replaced(run):
    samples = sorted((Path(__file__).parents[1] / "stored").glob("*.npz"))
    assert samples
    for sample in samples:
        Path("old.npz").write_bytes(sample.read_bytes())
        run(f"{CLUSTER} --model old.npz")
        assert len(jeffreys.load("old.npz").labels) == len(X)


@pytest.fixture
def inputs(run):
    Path("photos/more").mkdir(parents=True)
    Image.fromarray(np.arange(256, dtype=np.uint8).reshape(16, 16)).save("photos/more/1.png")
    Path("photos/notes.txt").write_text("taken in May")
    Path("cells").mkdir()
    scipy_io.mmwrite("cells/matrix.mtx", sparse.coo_array(X[:2, :2]))
    Path("cells/barcodes.tsv").write_text("AAA\nCCC\n")
    Path("cells/study_genes.tsv").write_text("g1\ng2\n")
    Path("docword.a.txt").write_text("1\n2\n2\n1 1 3\n1 2 1\n")
    Path("vocab.a.txt").write_text("to\nbe\n")


@posix
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("centroid rows.npy -o", "rows.npy"),
        ("centroid photos --plot", "photos/more/1.png"),
        ("centroid photos -o", "photos/notes.txt"),
        ("cluster cells -k 1 --centers", "cells/barcodes.tsv"),
        ("cluster cells/matrix.mtx --format 10x -k 1 --summary", "cells/barcodes.tsv"),
        ("cluster cells/matrix.mtx --format 10x -k 1 --model", "cells/study_genes.tsv"),
        ("centroid docword.a.txt -o", "vocab.a.txt"),
        (f"{PREDICT} -o", "fit.npz"),
    ],
)
def test_an_input_is_never_replaced(inputs, refused, command, name):
    Path("hard.png").hardlink_to(name)
    Path("soft.png").symlink_to(name)
    for target in name, "hard.png", "soft.png":
        assert "also an input" in refused(f"{command} {target} --force")


def test_redirected_standard_input_is_an_input(refused, monkeypatch):
    with open("named.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "also an input" in refused("centroid - -o named.csv --force")


def test_an_earlier_output_in_an_input_folder(inputs, run, refused):
    run("centroid photos -o photos/centroid.csv --plot photos/plot.png")
    run("centroid photos -o photos/centroid.csv")
    assert "also an input" in refused("centroid photos --plot photos/plot.png")


def test_a_read_only_file_stops_the_call(refused):
    model = jeffreys.load("fit.npz")
    before = Path("fit.npz").read_bytes()
    Path("fit.npz").chmod(0o444)
    assert "read-only" in refused(f"{CLUSTER} --model fit.npz --force")
    with pytest.raises(PermissionError, match="read-only"):
        jeffreys.kmeans(X, len(model.centers) + 1).save("fit.npz")
    assert Path("fit.npz").read_bytes() == before


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_stand_in_is_never_more_open_than_its_target(run, tmp_path, monkeypatch, mode):
    target = tmp_path / "out"
    target.touch()
    target.chmod(mode)
    if os.geteuid() == 0:
        os.chown(target, 1234, 5678)
    owners = target.stat().st_uid, target.stat().st_gid
    touch = Path.touch
    first_modes = []

    def record(path, *arguments, **options):
        touch(path, *arguments, **options)
        first_modes.append(mode_of(path))

    monkeypatch.setattr(Path, "touch", record)
    run("centroid rows.npy -o out")
    assert first_modes == [0o600]
    assert mode_of(target) == mode
    assert (target.stat().st_uid, target.stat().st_gid) == owners


@posix
def test_the_stand_in_of_a_stream_is_private(run, monkeypatch):
    save = jeffreys.KMeansResult.save
    modes = []

    def record(result, path):
        modes.append(mode_of(path))
        save(result, path)

    monkeypatch.setattr(jeffreys.KMeansResult, "save", record)
    with open("log", "wb") as log:
        run(f"{CLUSTER} --model /dev/fd/{log.fileno()}")
    assert modes == [0o600]
