"""The same rows in every container. Each maker takes a pandas frame and a `Store`."""

from itertools import count

import anndata
import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import xarray as xr
import zarr
from scipy import sparse


class Store:
    """Writes real files, and opens them again for reading."""

    def __init__(self, folder, open_files):
        self._paths, self._open = (folder / str(i) for i in count()), open_files

    def hdf5(self, values, **options):
        with h5py.File(path := next(self._paths), "w") as file:
            file.create_dataset("X", data=values, **options)
        return self._open.enter_context(h5py.File(path))["X"]

    def zarr(self, values, chunks):
        path = next(self._paths)
        zarr.open_array(path, mode="w", shape=values.shape, dtype=values.dtype, chunks=chunks)[
            :
        ] = values
        return zarr.open_array(path, mode="r")

    def memmap(self, values):
        np.save(path := next(self._paths).with_suffix(".npy"), values)
        return np.load(path, mmap_mode="r")

    def backed(self, data):
        data.write_h5ad(path := next(self._paths).with_suffix(".h5ad"))
        data = anndata.read_h5ad(path, backed="r")
        self._open.callback(data.file.close)
        return data


def annotated(F, form=np.array):
    rows = pd.DataFrame(index=F.index.astype(str).astype(object))
    bins = pd.DataFrame(index=F.columns.astype(object))
    return anndata.AnnData(form(F.to_numpy()), obs=rows, var=bins)


def as_sparse(F, fill=0):
    return F.astype({name: pd.SparseDtype(dtype, fill) for name, dtype in F.dtypes.items()})


def nullable(F, backend="numpy_nullable"):
    return F.convert_dtypes(convert_integer=F.dtypes.iloc[0].kind == "i", dtype_backend=backend)


def labeled_array(F):
    return xr.DataArray(F.to_numpy(), {"row": F.index, "bin": F.columns}, ("row", "bin"))


def partitioned(F):
    return dd.from_pandas(F, npartitions=2, sort=False)


UNLABELED = {
    "lists": lambda F, store: F.to_numpy().tolist(),
    "masked": lambda F, store: np.ma.array(F.to_numpy(), mask=False),
    "memory map": lambda F, store: store.memmap(F.to_numpy()),
    "CSR": lambda F, store: sparse.csr_array(F.to_numpy()),
    "COO": lambda F, store: sparse.coo_matrix(F.to_numpy()),
    "h5py": lambda F, store: store.hdf5(F.to_numpy()),
    "h5py in chunks": lambda F, store: store.hdf5(F.to_numpy(), chunks=(2, 4), compression="gzip"),
    "Zarr": lambda F, store: store.zarr(F.to_numpy(), (50, 4)),
    "Dask array": lambda F, store: da.from_array(F.to_numpy(), (35, 4)),
}
LABELED = {
    "pandas": lambda F, store: F,
    "pandas objects": lambda F, store: F.astype(object),
    "pandas nullable": lambda F, store: nullable(F),
    "pandas on Arrow": lambda F, store: nullable(F, "pyarrow"),
    "pandas sparse": lambda F, store: as_sparse(F),
    "pandas sparse, filled with 1": lambda F, store: as_sparse(F, 1),
    "pandas partly sparse": lambda F, store: pd.concat(
        [as_sparse(F.iloc[:, :3]), nullable(F.iloc[:, 3:4]), F.iloc[:, 4:]], axis=1
    ),
    "list of Series": lambda F, store: [
        row[::-1] if i % 2 else row for i, (_, row) in enumerate(F.iterrows())
    ],
    "Polars": lambda F, store: pl.from_pandas(F),
    "Arrow table": lambda F, store: pa.Table.from_pandas(F, preserve_index=True),
    "Arrow batch": lambda F, store: pa.RecordBatch.from_pandas(F, preserve_index=False),
    "xarray": lambda F, store: labeled_array(F),
    "xarray on Dask": lambda F, store: labeled_array(F).chunk(row=35),
    "Dask frame": lambda F, store: partitioned(F),
    "Dask frame, nullable": lambda F, store: partitioned(nullable(F)),
    "AnnData": lambda F, store: annotated(F),
    "AnnData view": lambda F, store: annotated(F)[:, :],
    "AnnData CSR": lambda F, store: annotated(F, sparse.csr_matrix),
    "backed AnnData": lambda F, store: store.backed(annotated(F)),
    "backed AnnData CSR": lambda F, store: store.backed(annotated(F, sparse.csr_matrix)),
    "backed AnnData CSC": lambda F, store: store.backed(annotated(F, sparse.csc_matrix)),
}
CONTAINERS = UNLABELED | LABELED
