"""Large jobs: growth with the rows, mini-batches, a file beyond memory, Ctrl-C and import time."""

import resource
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy import sparse

import datasets
import jeffreys
from harness import Call, duration, heading, peak_bytes, race, row, run_parts

MEMORY_LIMIT = 2**30


def growth() -> None:
    heading("Rows", "d", "k", "Time", "Per row", "Peak memory / X")
    for n, d, k in (100_000, 64, 256), (200_000, 16, 16):
        rows = datasets.patches(10 * n, d)
        for X in rows[:n], rows:
            fit = partial(jeffreys.kmeans, X, k, init=rows[:k], max_iter=20, tol=0)
            (seconds,) = race(fit, rounds=3)
            share = f"{peak_bytes(fit) / X.nbytes:.2f}"
            row(f"{len(X):,}", d, k, duration(seconds), duration(seconds / len(X)), share)


def timed(call: Call) -> tuple[object, float]:
    started = time.perf_counter()
    return call(), time.perf_counter() - started


def minibatch() -> None:
    heading("Patches of 64 bins", "k", "Full fit", "Mini-batch", "Time ratio", "Loss ratio")
    for n, k in (10**5, 256), (10**6, 16), (10**6, 256):
        X, (losses, times) = datasets.patches(n, 64), np.empty((2, 2, 3))
        for seed in range(3):
            for i, Model in enumerate((jeffreys.JeffreysKMeans, jeffreys.MiniBatchJeffreysKMeans)):
                model, times[i, seed] = timed(partial(Model(k, random_state=seed).fit, X))
                losses[i, seed] = model.inertia_
        (full, mini), loss = times.mean(axis=1), losses[1].sum() / losses[0].sum()
        row(f"{n:,}", k, duration(full), duration(mini), f"{mini / full:.2f}", f"{loss:.3f}")


def control() -> None:
    """What a callback that does nothing costs, and what freezing half the centers does."""
    heading("Patches of 64 bins", "k", "Fit", "With a callback / without", "Half frozen / none")
    for n, k in (2000, 16), (200_000, 256):
        X = datasets.patches(n, 64)
        fit = partial(jeffreys.kmeans, X, k, random_state=0)
        rounds = 201 if n < 10_000 else 7
        plain, watched = race(fit, partial(fit, callback=lambda state: None), rounds=rounds)
        given = partial(fit, init=X[:k])
        free, frozen = race(given, partial(given, frozen=range(k // 2)), rounds=rounds // 2)
        row(f"{n:,}", k, duration(plain), f"{watched / plain:.3f}", f"{frozen / free:.2f}")


def _within_the_limit(path: Path) -> None:
    # This limit counts what the process allocates, and leaves out read-only mappings of files.
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))
    X = np.load(path, mmap_mode="r")
    print(f"\n{X.shape[0]:,} x {X.shape[1]} {X.dtype}: {X.nbytes / 2**30:.2f} GiB, limit 1 GiB")
    fit = partial(jeffreys.kmeans, X, 16, max_iter=10, random_state=0)
    calls = {
        "frequency_centroid": partial(jeffreys.frequency_centroid, X, smoothing=0.1),
        "kmeans, k=16, a start and 10 iterations": fit,
        "kmeans, k=16, 10 iterations from given centers": partial(fit, init=X[:16] + 0.5),
        "predict": partial(fit().predict, X),
    }
    heading("Call", "Time", "Peak memory", "Bytes a row")
    for name, call in calls.items():
        seconds, peak = timed(call)[1], peak_bytes(call)
        row(name, duration(seconds), f"{peak / 1e6:.1f} MB", f"{peak / len(X):.1f}")


def memmap() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.npy")
        X = np.lib.format.open_memmap(path, "w+", np.float32, (2_200_000, 256))
        for seed, block in enumerate(np.split(X, 22)):
            block[:] = datasets.patch_counts(len(block), 256, seed)
        X.flush()
        with ProcessPoolExecutor(1, get_context("spawn")) as executor:
            executor.submit(_within_the_limit, path).result()


def wide() -> None:
    rng, n, d = np.random.default_rng(0), 50_000, 10**6
    bins = (rng.zipf(1.2, (n, 100)) + rng.integers(10, size=(n, 1)) * d // 10) % d
    X = sparse.csr_array((np.ones(bins.size), bins.ravel(), np.arange(n + 1) * 100), shape=(n, d))
    fit = partial(jeffreys.kmeans, X, 10, random_state=0)
    print(
        f"\nsparse {n:,} x {d:,}, k=10: {duration(timed(fit)[1])}, {peak_bytes(fit) / 1e6:.0f} MB"
    )


def interrupt() -> None:
    X, rng = datasets.patches(10**6, 64), np.random.default_rng(0)
    alike = X[:100_000].copy()
    alike[::10] = X[0] * (1 + 1e-9 * rng.normal(size=(10_000, 64)))
    words = sparse.csr_array(rng.poisson(8 / np.arange(1, 2001) ** 0.7, (30_000, 2000)))
    near_copies = jeffreys.NeighborIndex(alike, normalize=False)
    calls = {
        "the start": partial(jeffreys.kmeans, X, 16_384),
        "iterations": partial(jeffreys.kmeans, X, 2000, init=X[:2000], algorithm="lloyd"),
        "small fits": partial(jeffreys.kmeans, X[:8192], 32, init="random", n_init=999, tol=0),
        "nearest": partial(jeffreys.nearest, X, X[:200_000]),
        "an index of near copies": partial(near_copies.query, alike * 1.01),
        "sparse Jensen-Shannon": partial(jeffreys.nearest, words, words, metric="js"),
        "the same, smoothed": partial(jeffreys.nearest, words, words, metric="js", smoothing=0.1),
    }
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    heading("Interrupted", "Longest wait of 5")
    for name, call in calls.items():
        waits = []
        for delay in 0.2, 0.4, 0.7, 1.1, 1.6:
            started = time.perf_counter()
            signal.setitimer(signal.ITIMER_REAL, delay)
            try:
                call()
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - started - delay)
        row(name, duration(max(waits)))


def startup() -> None:
    script = "import numpy, time; t = time.time(); import jeffreys; print(time.time() - t)"
    times = [float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(15)]
    print(f"\nimport jeffreys, after NumPy: {duration(statistics.median(times))}")


if __name__ == "__main__":
    run_parts(__doc__, growth, minibatch, control, memmap, wide, interrupt, startup)
