"""k-means on two single-threaded Dask workers, beside the same fit in memory."""

import threading
from functools import partial
from importlib.util import find_spec

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait
from psutil import Process

import datasets
import jeffreys
from harness import duration, heading, race, relative_error, row, run_parts

ROWS, BINS, K, BLOCKS, ITERATIONS = 2_000_000, 64, 256, 20, 5


def block(block_id: tuple[int, int]) -> np.ndarray:
    return datasets.patches(ROWS // BLOCKS, BINS, block_id[0])


def two_workers() -> LocalCluster:
    return LocalCluster(host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None)


def growth() -> None:
    """The client and the scheduler share this process. A loss that falls slowly keeps it going."""
    samples, done = [], threading.Event()
    with two_workers() as cluster, Client(cluster):
        line = np.linspace([1, 2], [2, 1], 6000)
        widen = partial(np.tile, reps=500)
        remote = da.from_array(line, (3000, 2)).map_blocks(widen, chunks=(3000, 1000)).persist()
        process = Process()
        wait(remote)

        def watch() -> None:
            while not done.wait(0.05):
                samples.append((process.memory_info().rss / 1e6, len(cluster.scheduler.tasks)))

        threading.Thread(target=watch, daemon=True).start()
        fit = jeffreys.kmeans(remote, 100, init=widen(line[:100]), max_iter=300, tol=0)
        done.set()
    heading(f"Third of {fit.n_iter} iterations", "Most memory", "Most tasks")
    for number, part in enumerate(np.array_split(np.array(samples), 3), 1):
        row(number, f"{part[:, 0].max():.0f} MB", f"{part[:, 1].max():.0f}")


def speed() -> None:
    with two_workers() as cluster, Client(cluster):
        chunks = (ROWS // BLOCKS,) * BLOCKS, (BINS,)
        remote = da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0))).persist()
        wait(remote)
        X = np.vstack([block((i, 0)) for i in range(BLOCKS)])
        start = {"init": X[:K], "max_iter": ITERATIONS, "tol": 0}
        fit = partial(jeffreys.kmeans, n_clusters=K, n_threads=2, **start)
        calls = {"in memory": partial(fit, X), "Dask": partial(fit, remote)}
        if find_spec("dask_ml"):
            from dask_ml.cluster import KMeans

            calls["dask_ml KMeans (Euclidean)"] = partial(KMeans(K, **start).fit, remote)
        times = race(*calls.values(), rounds=3)
        heading("Fit", "Per iteration", "Time / in memory")
        for name, seconds in zip(calls, times, strict=True):
            row(name, duration(seconds / ITERATIONS), f"{seconds / times[0]:.2f}")
        print(f"\ncenters differ by {relative_error(fit(remote).centers, fit(X).centers):.0e}")


if __name__ == "__main__":
    run_parts(__doc__, speed, growth)
