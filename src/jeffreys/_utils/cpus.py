"""How many CPUs this process may use."""

import os
from functools import cache


def usable_cpus() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, cpu_quota() or allowed or 1)


@cache
def cpu_quota(root: str = "/") -> int | None:
    """Return the limit that Linux control groups set, as for a container, rounded up."""
    quotas = []
    for line in _text(root, "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Every ancestor's limit binds too. A container may see its own group as the top one.
        steps = [step for step in path.split("/") if step]
        for depth in range(len(steps) + 1):
            for mount in {controllers, "cpu"} if controllers else {""}:
                quotas.append(_quota_of(os.path.join(root, "sys/fs/cgroup", mount, *steps[:depth])))
    return min(filter(None, quotas), default=None)


def _quota_of(group: str) -> int | None:
    words = _text(group, "cpu.max").split()  # version 2
    words = words or [_text(group, f"cpu.cfs_{name}_us") for name in ("quota", "period")]
    if len(words) != 2 or not all(word.isdecimal() and int(word) for word in words):
        return None  # "max" or -1
    return -(-int(words[0]) // int(words[1]))


def _text(folder: str, name: str) -> str:
    try:
        with open(os.path.join(folder, name), errors="surrogateescape") as file:
            return file.read().strip()
    except OSError:
        return ""
