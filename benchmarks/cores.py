"""Project how calls scale to many cores, and check the projection against two real ones.

A call runs on one thread, but is cut into the chunks and tasks that it would have on many. Their
times, and those of the serial spans between them, are then replayed on simulated cores. The replay
has one GIL, and pays for starting and waking threads. It leaves out memory bandwidth and the
traffic between caches, so a real machine may do worse.
"""

import heapq
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import datasets
import jeffreys
from harness import duration, heading, row, run_parts
from jeffreys._native.common.team import Team
from jeffreys._utils.threads import Pool

Call = Callable[..., Any]  # it takes `n_threads`

# Each figure is the median of as many rounds as fit in so many seconds, within these limits.
SECONDS = 8
MIN_ROUNDS = 3
MAX_ROUNDS = 15

# Seconds, rounded up from what these take on a virtual machine with Linux.
NATIVE_START = 40e-6  # the caller starts a helper, or ends it
PYTHON_START = 150e-6  # likewise for a thread of `Pool.map`
WAKE = 60e-6  # until a thread that slept runs
NOTICE = 3e-6  # until a thread that is awake sees a loop, or its end
CLAIM = 0.3e-6  # a turn at the counter of chunks, which threads take one at a time
SUBMIT = 20e-6  # a task of `Pool.map`, with the GIL
HANDOFF = 10e-6  # of the GIL, after each kernel that a task calls

# These are as in team.pyx.
WORK_PER_HELPER = 60e-6
PATIENCE = 1e-3
FAN_OUT = 4


@dataclass
class Task:
    held: float = 0.0  # seconds with the GIL
    free: float = 0.0
    kernel_calls: int = 0


@dataclass
class Region:
    """A kernel's loop, or else one `Pool.map`."""

    serial: float  # seconds since the last region
    chunks: list[float] = field(default_factory=list)
    tasks: list[Task] = field(default_factory=list)
    merging: float = 0.0  # seconds that the caller spends on the tasks' results

    @property
    def seconds(self) -> float:
        in_tasks = sum(task.held + task.free for task in self.tasks)
        return self.serial + sum(self.chunks) + in_tasks + self.merging


class Recorder:
    """Stands in for the threads of the pools that have `cores` of them."""

    def __init__(self, cores: int) -> None:
        self.cores = cores
        self.regions: list[Region] = []
        self._last_end = time.perf_counter()

    def record(self, call: Call) -> None:
        def team(pool: Pool) -> Team:
            if pool._team is None:
                pool._team = Team(pool.n_threads, pool.checkpoint)
                pool._team.on_loop = self._add_loop if pool.n_threads > 1 else None
            return pool._team

        def map_tasks(pool: Pool, function: Call, items: Sequence[Any]) -> Iterator[Any]:
            is_shared = pool.n_threads > 1 and len(items) > 1
            return self._map(function, items) if is_shared else map(function, items)

        with mock.patch.multiple(Pool, team=team, map=map_tasks):
            self._last_end = time.perf_counter()
            call(n_threads=self.cores)
            self._add_loop([])

    def _add_loop(self, chunks: list[float]) -> None:
        now = time.perf_counter()
        self.regions.append(Region(now - self._last_end - sum(chunks), chunks))
        self._last_end = time.perf_counter()

    def _map(self, function: Call, items: Sequence[Any]) -> Iterator[Any]:
        region = Region(time.perf_counter() - self._last_end)
        self.regions.append(region)
        for item in items:
            region.tasks.append(Task())
            result = _run_task(partial(function, item), region.tasks[-1])
            self._last_end = time.perf_counter()
            yield result
            region.merging += time.perf_counter() - self._last_end
        self._last_end = time.perf_counter()


def _run_task(call: Call, task: Task) -> Any:
    """Our kernels and SciPy's release the GIL. All else, even NumPy, is taken to hold it."""
    entered = 0.0

    def watch(frame: object, event: str, function: Any) -> None:
        nonlocal entered
        if event == "c_call":
            entered = time.perf_counter()
        elif event == "c_return":
            module = function.__module__ or type(function.__self__).__module__
            if module.startswith(("jeffreys._native", "scipy.sparse._sparsetools")):
                task.free += time.perf_counter() - entered
                task.kernel_calls += 1

    began = time.perf_counter()
    with Pool(1):
        sys.setprofile(watch)
        try:
            return call()
        finally:
            sys.setprofile(None)
            task.held = time.perf_counter() - began - task.free


class Replay:
    """The time that recorded regions take on so many cores."""

    def __init__(self, cores: int, regions: list[Region]) -> None:
        self._cores = cores
        self._team = 1  # threads that have been started
        self._executor = 1
        self._last_loop = 0.0
        self.now = 0.0
        for region in regions:
            self.now += region.serial
            if region.tasks:
                self._run_tasks(region)
            elif region.chunks:
                self._run_loop(region.chunks)
        self.now += (self._team - 1) * NATIVE_START / FAN_OUT

    def _run_loop(self, chunks: list[float]) -> None:
        slept = self.now - self._last_loop > PATIENCE
        ready = [
            self.now + (WAKE * _wakers(member) if slept else NOTICE)
            for member in range(1, self._team)
        ]
        wanted = min(int(sum(chunks) / WORK_PER_HELPER), len(chunks), self._cores)
        while self._team < wanted:
            self._team += 1
            self.now += NATIVE_START
            ready.append(self.now + WAKE)
        ready = sorted([self.now, *ready])
        counter = end = self.now
        for seconds in chunks:
            counter = max(counter, heapq.heappop(ready)) + CLAIM
            heapq.heappush(ready, counter + seconds)
            end = max(end, counter + seconds)
        self.now = self._last_loop = end + NOTICE

    def _run_tasks(self, region: Region) -> None:
        # Each task waits for a thread and for the GIL, does its Python, and then its kernels.
        threads = min(self._cores, len(region.tasks))
        self.now += max(threads - self._executor, 0) * PYTHON_START
        self._executor = max(self._executor, threads)
        gil = end = self.now + SUBMIT * len(region.tasks)
        ready = [gil] + [gil + WAKE] * (threads - 1)
        for task in region.tasks:
            gil = max(gil, heapq.heappop(ready)) + task.held + HANDOFF * task.kernel_calls
            heapq.heappush(ready, gil + task.free)
            end = max(end, gil + task.free)
        self.now = end + WAKE + region.merging


def _wakers(member: int) -> int:
    """Return the length of the chain of threads that wake this one."""
    return 0 if member == 0 else 1 + _wakers((member - 1) // FAN_OUT)


def projected_speed_up(call: Call, cores: int) -> float:
    """Both times come from one run, so that the machine's changes of pace cancel."""
    recorder = Recorder(cores)
    recorder.record(call)
    return sum(region.seconds for region in recorder.regions) / Replay(cores, recorder.regions).now


def measured_seconds(call: Call, threads: int) -> float:
    began = time.perf_counter()
    call(n_threads=threads)
    return time.perf_counter() - began


def medians(trial: Callable[[], list[float]], min_rounds: int) -> np.ndarray:
    trials: list[list[float]] = []
    end = time.perf_counter() + SECONDS
    while len(trials) < (MAX_ROUNDS if time.perf_counter() < end else min_rounds):
        trials.append(trial())
    return np.median(trials, axis=0)


def report(calls: dict[str, Call]) -> None:
    """Print each call's speed-ups over one thread. 64 real threads share this machine's CPUs."""

    def measure(call: Call) -> list[float]:
        one, two, crowded = (measured_seconds(call, threads) for threads in (1, 2, 64))
        return [one, one / two, crowded / two]

    def project(call: Call) -> list[float]:
        return [projected_speed_up(call, cores) for cores in (2, 16, 64)]

    projections = [f"Projected on {cores}" for cores in (2, 16, 64)]
    heading("Call", "One thread", "Measured on 2", *projections, "Time of 64 threads / 2")
    for name, call in calls.items():
        one, two, crowded = medians(partial(measure, call), MIN_ROUNDS)
        # A projection has no second run to drift against, so one round may do.
        ratios = two, *medians(partial(project, call), 1), crowded
        row(name, duration(one), *(f"{ratio:.2f}" for ratio in ratios))


def descriptors() -> None:
    fit = partial(jeffreys.kmeans, datasets.sift(), smoothing=0.1, random_state=0)
    cases = (64, "auto"), (1024, "auto"), (1024, "fast"), (4096, "auto"), (4096, "fast")
    report({f"SIFT, k = {k:,}, {mode}": partial(fit, k, algorithm=mode) for k, mode in cases})


def text(folder: Path) -> None:
    X = datasets.labeled_counts(folder, "newsgroups_test")[0]
    report({"20 Newsgroups, k = 20": partial(jeffreys.kmeans, X, 20, random_state=0)})


def groups() -> None:
    X, labels = datasets.grouped_rows()
    uneven = (10**5 * np.random.default_rng(0).random(len(X)) ** 8).astype(int)

    def accumulate(n_threads: int) -> np.ndarray:
        sums = jeffreys.CentroidAccumulator()
        for rows, keys in zip(np.split(X, 16), np.split(labels, 16), strict=True):
            sums.update(rows, keys=keys, n_threads=n_threads)
        return sums.centroid(n_threads=n_threads)

    call = partial(jeffreys.frequency_centroid, X)
    report(
        {
            "Centroids of 1,000,000 x 64 in 100,000 groups": partial(call, labels=labels),
            "The same, with a quarter of the rows in one": partial(call, labels=uneven),
            "The first, streamed in 16 batches with keys": accumulate,
        }
    )


if __name__ == "__main__":
    run_parts(__doc__, descriptors, text, groups)
