import os

import pytest

from jeffreys._utils import threads
from jeffreys._utils import threads as cpus

V1 = "5:memory:/job\n4:cpu,cpuacct:/job\n"
SYSTEMS = {
    "no control groups": (None, {}, None),
    "no limit": ("0::/", {"cpu.max": "max 100000"}, None),
    "a container": ("0::/", {"cpu.max": "400000 100000"}, 4),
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


@pytest.mark.parametrize(("groups", "files", "expected"), SYSTEMS.values(), ids=SYSTEMS)
def test_quotas(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpus.cpu_quota(str(tmp_path)) == expected


@pytest.mark.parametrize(("quota", "expected"), [(3, 3), (100, 64), (None, 64)])
def test_the_default_thread_count_keeps_to_the_quota(monkeypatch, quota, expected):
    for name in "JEFFREYS_NUM_THREADS", "OMP_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cpus, "cpu_quota", lambda: quota)
    assert (threads.thread_count(None), threads.thread_count(8)) == (expected, 8)
