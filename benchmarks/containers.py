"""What a container costs: nullable columns against plain ones, and the memory of rows on disk."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import anndata
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import zarr
from scipy import sparse

import datasets
import jeffreys
from harness import duration, heading, peak_bytes, race, row, run_parts

centroid = partial(jeffreys.frequency_centroid, smoothing=0.1)


def frames() -> None:
    kinds = "Plain pandas", "Int64", "Float64", "Arrow-backed", "Polars", "Arrow"
    heading("Rows x bins", "Centroid", *kinds)
    for n, d in (60, 6), (10_000, 64), (1_000_000, 16), (200_000, 64), (2000, 2000):
        # Over a row-major array, which is the fastest plain frame to read.
        counts = np.random.default_rng(0).poisson(5, (n, d)) + 1
        plain = pd.DataFrame(counts, columns=[*map(str, range(d))], copy=False)
        forms = [plain.astype(kind) for kind in ("Int64", "Float64", "int64[pyarrow]")]
        forms += [pl.from_pandas(plain), pa.table(plain)]
        for name, call in ("frequency", centroid), ("positive", jeffreys.positive_centroid):
            base, *others = race(*(partial(call, X) for X in (plain, *forms)), rounds=9)
            row(f"{n:,} x {d:,}", name, duration(base), *(f"{time / base:.1f}" for time in others))


def _files(folder: Path, X: Any, words: Any) -> Iterator[tuple[str, Any, Any]]:
    with h5py.File(folder / "rows.h5", "w") as file:
        file["plain"] = X
        file.create_dataset("packed", data=X, compression="lzf")
    with h5py.File(folder / "rows.h5") as file:
        yield "h5py", file["plain"], X
        yield "h5py, compressed", file["packed"], X
    zarr.save_array(folder / "rows.zarr", X)
    yield "Zarr", zarr.open_array(folder / "rows.zarr", mode="r"), X
    for name, values in ("dense", X), ("CSR", words), ("CSC", words.tocsc()):
        anndata.AnnData(values).write_h5ad(folder / f"{name}.h5ad")
        data = anndata.read_h5ad(folder / f"{name}.h5ad", backed="r")
        yield f"backed AnnData, {name}", data, values
        data.file.close()


def files() -> None:
    X = datasets.patch_counts(200_000, 64).astype(np.float64)
    words = sparse.random(200_000, 2000, 1 / 32, "csr", np.float32, np.random.default_rng(0))
    heading("100 MB in", "Centroid", "Time / in memory", "Peak memory", "Peak of k-means, k=16")
    with tempfile.TemporaryDirectory() as folder:
        for name, source, values in _files(Path(folder), X, words):
            ours, base = race(partial(centroid, source), partial(centroid, values), rounds=3)
            fit = partial(jeffreys.kmeans, source, 16, init="random", n_init=1, max_iter=2)
            peaks = (
                f"{peak_bytes(call) / 1e6:.1f} MB" for call in (partial(centroid, source), fit)
            )
            row(name, duration(ours), f"{ours / base:.1f}", *peaks)


if __name__ == "__main__":
    run_parts(__doc__, frames, files)
