"""The threads of one call of the library. They end with it, so a fork is safe.

Kernels share their loops among a pool's native `Team`. Work that needs Python between kernels goes
through `Pool.map`, in blocks that are cut by the problem's shape alone and merged in order. Either
way results do not depend on the number of threads, and Ctrl-C is seen promptly.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib import import_module
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Self, TypeVar

from jeffreys._utils.floating import own_floating_point

# Imported when first needed, because it loads logging and would slow `import jeffreys`.
if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

    from jeffreys._native.common.team import Team

Item = TypeVar("Item")
Result = TypeVar("Result")

PENDING_PER_THREAD = 3  # tasks: enough that no thread waits, and few results to hold in memory


class _ThreadState(threading.local):
    owner: "Pool | None" = None  # in the threads of a pool's `map`, that pool
    serving: "Pool | None" = None  # the pool whose team this thread's kernels use


_thread = _ThreadState()


def thread_count(n_threads: int | None) -> int:
    """Check `n_threads`, or look up its default, which -1 also means."""
    if n_threads is not None:
        if isinstance(n_threads, bool) or not isinstance(n_threads, (int, Integral)):
            raise TypeError(f"n_threads must be a positive integer, -1 or None; got {n_threads!r}")
        if n_threads >= 1:
            return int(n_threads)
        if n_threads != -1:
            raise ValueError(f"n_threads must be a positive integer, -1 or None; got {n_threads}")
    own = os.environ.get("JEFFREYS_NUM_THREADS", "").strip()
    if own:
        if not own.isdecimal() or int(own) < 1:
            raise ValueError(f"JEFFREYS_NUM_THREADS must be a positive integer; got {own!r}")
        return int(own)
    # OpenMP allows a list, one count for each level of nesting.
    shared = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if shared.isdecimal() and int(shared) > 0:
        return int(shared)
    return usable_cpus()


def cut(count: int, max_size: float) -> list[tuple[int, int]]:
    """Cut range(count) into near-equal spans of up to `max_size`; an even number, if several."""
    spans = -(-count // max(int(max_size), 1))
    if spans <= 1:
        return [(0, count)]
    spans = min(spans + spans % 2, count)
    return list(pairwise(count * i // spans for i in range(spans + 1)))


class Pool:
    """Threads for one call, started when first needed. Use it in a `with` block."""

    def __init__(self, n_threads: int | None) -> None:
        self.n_threads = thread_count(n_threads)
        self._executor: ThreadPoolExecutor | None = None
        self._team: Team | None = None
        self._closed = False

    def __enter__(self) -> Self:
        self._outer = _thread.serving
        _thread.serving = self
        return self

    def __exit__(self, *exception: object) -> None:
        _thread.serving = self._outer
        self._closed = True
        if self._team:
            self._team.close()
            self._team = None
        if self._executor:
            self._executor.shutdown(cancel_futures=True)
            # Left to the garbage collector, its threads would run their finalizers in the midst
            # of a later call, and Python drops a Ctrl-C that it sees in a finalizer.
            self._executor = None

    def checkpoint(self) -> None:
        """End a long task early if the call has been abandoned."""
        if self._closed or (_thread.owner and _thread.owner._closed):
            raise InterruptedError("the call was abandoned")

    def team(self) -> "Team":
        if self._team is None:
            # More threads than CPUs would only wait for each other at the end of every loop.
            size = min(self.n_threads, usable_cpus()) if self.n_threads > 1 else 1
            team_class = import_module("jeffreys._native.common.team").Team
            self._team = team_class(size, self.checkpoint)
        return self._team

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Yield the results in order, holding only a few at a time."""
        if self.n_threads == 1 or len(items) == 1:
            for item in items:
                self.checkpoint()  # this may be one long task of another pool
                yield function(item)
            return
        from concurrent.futures import ThreadPoolExecutor

        # The caller works too, which spares waking a thread at both ends of every pass.
        self._executor = self._executor or ThreadPoolExecutor(
            self.n_threads - 1, "jeffreys", lambda: setattr(_thread, "owner", self)
        )
        pending: deque[tuple[Future[Result], Item]] = deque()
        function = own_floating_point(_alone(function))
        for item in items:
            pending.append((self._executor.submit(function, item), item))
            if len(pending) > PENDING_PER_THREAD * self.n_threads:
                yield _first_result(pending, function)
        while pending:
            yield _first_result(pending, function)

    def run(self, function: Callable[[Item], object], items: Sequence[Item]) -> None:
        deque(self.map(function, items), maxlen=0)


def current_team() -> "Team":
    """Return the threads among which a kernel shares a loop. Outside a call it has only its own."""
    return (_thread.serving or Pool(1)).team()


def _alone(function: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """The other threads have tasks of their own, so a task's kernels keep to its thread."""

    def task(item: Item) -> Result:
        with Pool(1):
            return function(item)

    return task


def _first_result(
    pending: "deque[tuple[Future[Result], Item]]", function: Callable[[Item], Result]
) -> Result:
    """Pop the first result. Until it is ready, take over tasks that no thread has begun."""
    for i in range(len(pending)):
        future, item = pending[i]
        if pending[0][0].done():
            break
        if future.cancel():
            future = type(future)()
            pending[i] = future, item
            try:
                future.set_result(function(item))
            except Exception as error:
                future.set_exception(error)  # so that errors come in row order
    return pending.popleft()[0].result()


def usable_cpus() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, cpu_quota() or allowed or 1)


@cache
def cpu_quota() -> int | None:
    """Return the limit that Linux control groups set, as for a container, rounded up."""
    quotas = []
    for line in _text("/proc/self", "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Every ancestor's limit binds too. A container may see its own group as the top one.
        steps = [step for step in path.split("/") if step]
        for depth in range(len(steps) + 1):
            for mount in {controllers, "cpu"} if controllers else {""}:
                quotas.append(_quota_of(os.path.join("/sys/fs/cgroup", mount, *steps[:depth])))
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
