"""k-means on two single-threaded Dask workers, beside the same fit in memory."""

from functools import partial
from importlib.util import find_spec

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, wait

import datasets
import jeffreys
from harness import duration, heading, machine, race, relative_error, row

ROWS, BINS, K, BLOCKS, ITERATIONS = 2_000_000, 64, 256, 20, 5


def block(block_id: tuple[int, int]) -> np.ndarray:
    return datasets.patches(ROWS // BLOCKS, BINS, block_id[0])


def main() -> None:
    print(machine())
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster):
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
        print(f"\ncentres differ by {relative_error(fit(remote).centers, fit(X).centers):.0e}")


if __name__ == "__main__":
    main()
