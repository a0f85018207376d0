"""Whatever happens to the process and its streams, the output is whole and nothing else is lost."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import jeffreys

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs descriptors and signals")
COMMAND = [sys.executable, "-m", "jeffreys", "centroid"]
TABLE, RESULT = "a,b\n1,3\n", "bin,centroid\na,0.25\nb,0.75\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text(TABLE)


def shell(line, **options):
    return subprocess.run(["sh", "-c", line, "sh", *COMMAND], timeout=60, **options)


def test_standard_output_by_name_is_appended_to():
    Path("log").write_text("old\n")
    shell('"$@" t.csv -o /dev/stdout >> log', check=True)
    assert Path("log").read_text() == "old\n" + RESULT


@pytest.mark.parametrize("name", ["/dev/fd/{}", "link"])
def test_an_open_file_is_written_where_it_stands(main, name):
    with open("log", "wb", buffering=0) as log:
        Path("link").symlink_to(f"/dev/fd/{log.fileno()}")
        log.write(b"before\n")
        name = name.format(log.fileno())
        assert main(["centroid", "t.csv", "-o", name]) == 0
        assert main(["centroid", "absent.csv", "-o", name]) == 2
        assert main(["cluster", "t.csv", "-k", "1", "-o", name, "--centers", name]) == 0
        log.write(b"after\n")
        jeffreys.kmeans([[1, 3]], 1).save(name)
    both = "cluster,a,b\n0,0.25,0.75\nid,cluster,divergence\n0,0,0\n"
    assert Path("log").read_bytes().startswith(f"before\n{RESULT}{both}after\nPK".encode())


def test_closed_streams():
    assert shell('"$@" t.csv 2>&-', capture_output=True, text=True).stdout == RESULT
    assert "with -o" in shell('"$@" t.csv >&-', capture_output=True, text=True).stderr
    shell('"$@" t.csv -o out.csv >&- 2>&- <&-', check=True)
    assert Path("out.csv").read_text() == RESULT


def test_a_model_is_saved_while_the_table_is_discarded():
    command = [*COMMAND[:-1], "cluster", "t.csv", "-k", "1", "--model", "m.npz"]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True, timeout=60)
    assert jeffreys.load("m.npz").centers.tolist() == [[0.25, 0.75]]


def test_nobody_reads_the_notes():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND[:-1], "cluster", "t.csv", "-k", "1", "-o", "out.csv"]
    with open(writer) as gone:
        subprocess.run(command, stderr=gone, check=True, timeout=60)
    assert Path("out.csv").read_text() == "id,cluster,divergence\n0,0,0\n"


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_leaves_nothing_behind(name):
    number = getattr(signal, name)
    Path("out.csv").write_text("old")
    with subprocess.Popen(
        [*COMMAND, "-", "-o", "out.csv", "--force"],
        stdin=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        # More than a pipe holds, so the command is reading, and its stand-in file exists.
        process.stdin.write(b"1,3\n" * 2**19)
        process.stdin.flush()
        assert list(Path().glob(".*.part"))
        process.send_signal(number)
        process.stdin.close()
        assert process.wait(60) == 128 + number
    assert sorted(os.listdir()) == ["out.csv", "t.csv"]
    assert Path("out.csv").read_text() == "old"
