"""Threads, forks, interrupts, and the choice of backend."""

import gc
import os
import platform
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import jeffreys
from jeffreys import _backend
from jeffreys._native import cpu
from support import counts, patches, python, same


def fit(X, k, **options):
    result = jeffreys.kmeans(X, k, random_state=0, max_iter=4, **options)
    return np.r_[result.centers.ravel(), result.labels, result.history]


CALLS = {
    "centroid": lambda X, **o: jeffreys.frequency_centroid(X, smoothing=0.1, **o),
    "labels": lambda X, **o: jeffreys.positive_centroid(
        X, np.arange(len(X)), labels=np.arange(len(X)) % 5, pseudocount=1, **o
    ),
    "batch": lambda X, **o: jeffreys.frequency_centroid(X.reshape(-1, 50, 64), pseudocount=1, **o),
    "pairwise": lambda X, **o: jeffreys.pairwise_divergences(X[:1600], pseudocount=1, **o),
    "nearest": lambda X, **o: jeffreys.nearest(X, X[:20], pseudocount=1, **o)[0],
    "index": lambda X, **o: jeffreys.NeighborIndex(X[:9000], pseudocount=1, **o).query(X[:900], 3)[
        0
    ],
    "kmeans": lambda X, **o: fit(X, 4, pseudocount=1, **o),
    "sparse": lambda X, **o: fit(sparse.csr_array(X), 4, n_init=1, **o),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.usefixtures("many_cpus")
def test_any_thread_count_gives_the_same_bits(fallback_too, call):
    X, before = counts(40_000, 64), threading.active_count()
    expected = call(X, n_threads=1)
    for count in 2, 7:
        same(call(X, n_threads=count), expected)
    assert threading.active_count() == before


def test_a_call_leaves_no_thread_for_the_garbage_collector(monkeypatch):
    started, start = [], threading.Thread.start
    monkeypatch.setattr(
        threading.Thread, "start", lambda self: (started.append(weakref.ref(self)), start(self))
    )
    gc.disable()
    try:
        CALLS["pairwise"](counts(1600, 64), n_threads=2)
        assert [thread() for thread in started] == [None]
    finally:
        gc.enable()


def test_small_calls_do_not_depend_on_the_setting():
    X = counts(40, 8) + 1
    same(jeffreys.positive_centroid(X, n_threads=2), jeffreys.positive_centroid(X))


def test_ties_and_restarts_on_any_thread_count(fallback_too, rng):
    X = rng.integers(1, 6, (5000, 4))
    first, *others = (fit(X, 7, n_init=3, n_threads=count) for count in (1, 2, 3))
    same(others, [first, first])


def test_calls_from_several_threads(fallback_too):
    X = patches(3000, 32)
    with ThreadPoolExecutor(4) as executor:
        same([*executor.map(fit, [X] * 4, [9] * 4)], [fit(X, 9)] * 4)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_a_forked_child():
    script = """
import os, signal, numpy as np, jeffreys
X = np.random.default_rng(0).random((50_000, 64))
fit = lambda: jeffreys.kmeans(X, 4, random_state=0, max_iter=2, n_threads=2).inertia
expected = fit()
if os.fork() == 0:
    signal.alarm(60)
    os._exit(int(fit() != expected))
print(os.wait()[1])
"""
    assert python("-c", script).stdout.strip() == "0"


@pytest.mark.skipif(os.name == "nt", reason="needs an alarm")
@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("call", ["frequency_centroid(X", "kmeans(X[:10**6], 3000"])
def test_an_interrupt_ends_an_endless_call(call, n_threads):
    script = f"""
import signal, threading, numpy as np, jeffreys
X = np.lib.stride_tricks.sliding_window_view(np.random.rand(2 * 10**6), 4096 * 25)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.alarm(1)
try:
    jeffreys.{call}, n_threads={n_threads})
except KeyboardInterrupt:
    print("interrupted", threading.active_count())
"""
    assert python("-c", script).stdout.strip() == "interrupted 1"


@pytest.mark.parametrize("name", [*_backend.NAMES, "gpu"])
def test_forcing_a_backend(name):
    done = python(
        "-c", "import jeffreys; jeffreys.show_config()", check=False, JEFFREYS_BACKEND=name
    )
    if name in _backend.available:
        assert f"backend: {name}\n" in done.stdout
    else:
        assert "JEFFREYS_BACKEND" in done.stderr.splitlines()[-1]


def test_the_kernels_are_built():
    assert "baseline" in _backend.available
    assert ("neon" in _backend.available) == (platform.machine() in ("aarch64", "arm64"))


def test_the_version():
    assert jeffreys.__version__ == version("jeffreys")


@pytest.mark.skipif(platform.system() != "Linux", reason="needs /proc/cpuinfo")
def test_the_cpu_runs_what_linux_says():
    flags = {*Path("/proc/cpuinfo").read_text().split()}
    for name, needs in {"avx2": "avx2 fma", "avx512": "avx512bw avx512dq avx512vl"}.items():
        assert (name in _backend.available) == (
            name in _backend.built and {*needs.split()} <= flags
        )


def test_without_kernels_it_warns_once_and_runs():
    script = """
import sys
sys.modules["jeffreys._native.cpu"] = None
import jeffreys
print(jeffreys.kmeans([[1, 2], [2, 1]], 1).centers)
"""
    done = python("-W", "always", "-c", script, JEFFREYS_BACKEND="")
    assert done.stderr.count("could not load its compiled kernels") == 1
    assert done.stdout.strip() == "[[0.5 0.5]]"


def test_the_import_is_light_and_keeps_subnormals():
    script = """
import sys, jeffreys
tiny = 1e-310
print(tiny / 2 > 0, {"scipy", "sklearn", "dask", "matplotlib", "pandas"} & set(sys.modules))
"""
    assert python("-c", script, JEFFREYS_BACKEND="").stdout.strip() == "True set()"


def test_threads_keep_their_own_floating_point_errors():
    inside, seen = threading.Barrier(2, timeout=60), {}

    class Rows:
        def __array__(self, dtype=None, copy=None):
            inside.wait()
            return np.ones((2, 2))

    def work(choice):
        np.seterr(over=choice)
        jeffreys.positive_centroid(Rows())
        seen[choice] = np.geterr()["over"]

    threads = [threading.Thread(target=work, args=[choice]) for choice in ("raise", "print")]
    for step in threading.Thread.start, threading.Thread.join:
        for thread in threads:
            step(thread)
    assert seen == {"raise": "raise", "print": "print"}


def test_a_cpu_that_flushes_subnormals(backend):
    X = np.array([[1, 1e-310, 2], [3, 1e-320, 1], [1, 0, 5]] * 9)
    calls = [
        lambda: jeffreys.frequency_centroid([[1.0, 9], [8, 2]]),
        lambda: jeffreys.positive_centroid(X[:2]),
        lambda: jeffreys.CentroidAccumulator().update(X[:2]).centroid(),
        lambda: jeffreys.divergence(X[0], X[1]),
        lambda: jeffreys.kmeans(X, 2, random_state=0).centers,
        lambda: jeffreys.JeffreysKMeans(2, random_state=0).fit(X).transform(X),
        lambda: jeffreys.frequency_centroid(np.tile(X[:2], (10**6, 1)), n_threads=2),
        lambda: jeffreys.positive_centroid(da.from_array(X[:2], 1)),
    ]
    expected = [call() for call in calls]
    flushing = 1 << 24 if platform.machine() in ("aarch64", "arm64") else 0x8040
    before = cpu.swap_flush_mode(flushing)
    try:
        got = [call() for call in calls]
        # The kernels are also called from compiled code, which leaves the mode as it is.
        direct = np.empty((1, 2))
        means, mean_logs = np.array([[0.45, 0.55]]), np.log([[0.08, 0.18]]) / 2
        _backend.kernels.solve(means, mean_logs, 1, direct, None)
    finally:
        assert cpu.swap_flush_mode(before) == flushing
    for found, wanted in zip(got, expected, strict=True):
        same(found, wanted)
    np.testing.assert_allclose([got[0], direct[0]], [[0.424893, 0.575107]] * 2, 2e-6)
