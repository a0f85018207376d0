"""The default number of threads: the CPUs that the process may use, unless a setting says."""

import pytest

import jeffreys
from support import python

V1 = "5:memory:/job\n4:cpu,cpuacct:/job\n"
SYSTEMS = {
    "no control groups": (None, {}, None),
    "no limit": ("0::/", {"cpu.max": "max 100000"}, None),
    "a container": ("0::/", {"cpu.max": "400000 100000"}, 4),
    "more than the machine has": ("0::/", {"cpu.max": "100000 1000"}, None),
    "part of a CPU": ("0::/", {"cpu.max": "10000 100000"}, 1),
    "rounded up": ("0::/", {"cpu.max": "250000 100000"}, 3),
    "a parent's limit": ("0::/a/b", {"a/cpu.max": "2000 1000", "a/b/cpu.max": "9000 1000"}, 2),
    "a sibling's limit": ("0::/a/b", {"a/c/cpu.max": "2000 1000"}, None),
    "the host's path": ("0::/pods/one", {"cpu.max": "3000 1000"}, 3),
    "nonsense": ("0::/\n\nx", {"cpu.max": "1000 0"}, None),
    "version 1": (
        V1,
        {"cpu,cpuacct/job/cpu.cfs_quota_us": "5000", "cpu,cpuacct/job/cpu.cfs_period_us": "1000"},
        5,
    ),
    "version 1 in a container": (
        V1,
        {"cpu/cpu.cfs_quota_us": "2000", "cpu/cpu.cfs_period_us": "1000"},
        2,
    ),
    "version 1 with no limit": (
        V1,
        {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"},
        None,
    ),
}


# A machine of 64 CPUs, whose files under /proc and /sys are those in the current folder.
MACHINE = """
import builtins, os, jeffreys
os.sched_getaffinity = lambda _: range(64)
real_open = open
builtins.open = lambda path, *rest, **options: real_open(f".{path}", *rest, **options)
jeffreys.show_config()
"""


@pytest.mark.parametrize(("groups", "files", "expected"), SYSTEMS.values(), ids=SYSTEMS)
def test_the_default_keeps_to_the_quota(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    done = python("-c", MACHINE, cwd=tmp_path, JEFFREYS_NUM_THREADS="", OMP_NUM_THREADS="")
    assert f"threads: {expected or 64}\n" in done.stdout


def test_settings(monkeypatch, capsys):
    monkeypatch.delenv("JEFFREYS_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "5,2")
    jeffreys.show_config()
    assert "threads: 5\n" in capsys.readouterr().out
    monkeypatch.setenv("JEFFREYS_NUM_THREADS", "3")
    jeffreys.show_config()
    assert "threads: 3\n" in capsys.readouterr().out

    X = [[1, 2], [2, 1]]
    monkeypatch.setenv("JEFFREYS_NUM_THREADS", "many")
    for default in None, -1:
        with pytest.raises(ValueError, match="JEFFREYS_NUM_THREADS"):
            jeffreys.kmeans(X, 1, n_threads=default)
    assert jeffreys.kmeans(X, 1, n_threads=7).converged
    with pytest.raises(ValueError, match="-1 or None; got -2"):
        jeffreys.kmeans(X, 1, n_threads=-2)
