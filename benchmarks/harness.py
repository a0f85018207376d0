"""Timing, memory and printing for the benchmarks."""

import argparse
import inspect
import platform
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._utils.threads import thread_count

Call = Callable[[], Any]


def race(*calls: Call, rounds: int = 5, pause: float = 0.0) -> list[float]:
    """Run the calls in turn, `rounds` times, and return the median seconds of each.

    `pause` lets the threads of OpenMP and BLAS stop spinning before the next call starts.
    """
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, record in zip(calls, times, strict=True):
            time.sleep(pause)
            started = time.perf_counter()
            call()
            record.append(time.perf_counter() - started)
    return [statistics.median(record) for record in times]


def peak_bytes(call: Call) -> int:
    """Return the most memory that a call adds. The kernels allocate through NumPy, so all shows."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def memory(call: Call) -> str:
    peak = peak_bytes(call)
    return f"{peak / 1e6:.2g} MB" if peak < 1e7 else f"{peak / 1e6:.0f} MB"


def relative_error(got: Any, expected: Any) -> float:
    return float(np.max(np.abs(np.asarray(got, float) / expected - 1)))


def duration(seconds: float) -> str:
    unit, size = next((u for u in [("s", 1), ("ms", 1e-3)] if seconds >= u[1]), ("µs", 1e-6))
    return (
        f"{seconds / size:.3g} {unit}" if seconds / size < 999 else f"{seconds / size:.0f} {unit}"
    )


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn"))
    return f"{cpu}, {thread_count(None)} cores, {_backend.name}, {_backend.compiler}, {packages}"


def run_parts(description: str | None, *functions: Callable[..., Any]) -> None:
    """Run a benchmark's parts, or those that --only names. One with an argument gets --data."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, help="the folder with the public data sets")
    arguments = parser.parse_args()
    print(machine())
    for name in arguments.only:
        parts[name](*[arguments.data] * len(inspect.signature(parts[name]).parameters))


def heading(*columns: str) -> None:
    """Start a Markdown table."""
    print()
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


class Result(NamedTuple):
    work: str
    peer: str
    ours: float
    theirs: float
    error: str = ""
    memory: str = ""


def report(results: Iterable[Result]) -> None:
    """Print a table, without the columns that no result fills."""
    lines = [
        (work, peer, duration(ours), duration(theirs), f"{theirs / ours:.3g}", *notes)
        for work, peer, ours, theirs, *notes in results
    ]
    titles = "Work", "Peer", "Ours", "Peer's", "Speed-up", "Error", "Peak memory"
    columns = [column for column in zip(titles, *lines, strict=True) if any(column[1:])]
    first, *others = zip(*columns, strict=True)
    heading(*first)
    for cells in others:
        row(*cells)
