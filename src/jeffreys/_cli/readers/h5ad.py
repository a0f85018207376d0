"""AnnData files. Only one matrix and its names are loaded."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jeffreys._cli.histograms import NamedRows, check_size, listing, note
from jeffreys._cli.readers.kinds import CONVERT_BIOM
from jeffreys._data import canonical_csr
from jeffreys._utils.extras import needs


def read_h5ad(file: Path, shown: Path, key: str | None) -> NamedRows:
    with needs("h5ad", "anndata", "Reading .h5ad files"):
        import h5py
        from anndata.io import read_elem

    with h5py.File(file, "r") as store, warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # about older layouts
        places = _matrices(store)
        key = key or next(iter(places))
        if key not in places:
            raise ValueError(f"it has no matrix {key!r} for --key, only {listing([*places])}")
        stored = store[places[key]]
        names = [_index(store[axis]) for axis in ("obs", "raw/var" if key == "raw" else "var")]
        parts = stored.values() if isinstance(stored, h5py.Group) else [stored]
        check_size(tuple(map(int, stored.attrs.get("shape", ()))), 0)
        for part in [*parts, *names]:
            check_size(() if part.ndim == 1 else part.shape, math.prod(part.shape))
        values = read_elem(stored)
        rows, bins = ([_text(name) for name in _first_field(each[()])] for each in names)

    if values.shape != (len(rows), len(bins)) or values.dtype.kind not in "buif":
        raise ValueError(f"its {key!r} is no matrix of numbers with a name for each row and bin")
    if is_sparse := sparse.issparse(values):
        values = canonical_csr(values, "it")
    values = values.astype(float, copy=False)  # so that all digits are those of the same table
    others = listing([name for name in places if name != key])
    if np.min(values.data if is_sparse else values, initial=0) < 0:
        advice = f"; choose among {others} with --key" if others else ""
        raise ValueError(f"its {key!r} has negative values, so it is scaled and no counts{advice}")
    if others:
        note(f"{shown}: read {key!r}, and not {others}; --key chooses")
    return NamedRows(values, rows, bins)


def _matrices(store: Any) -> dict[str, str]:
    """Return the place of each matrix, by the name that --key takes."""
    if "observation" in store and "sample" in store:
        raise ValueError(f"it is a BIOM file; {CONVERT_BIOM}")
    if "matrix/barcodes" in store:
        raise ValueError("it is 10x's HDF5 file; give the folder of the same name instead")
    layers = {name: f"layers/{name}" for name in store.get("layers", ())}
    places = {
        k: place for k, place in ({"X": "X", "raw": "raw/X"} | layers).items() if place in store
    }
    if not (places and "obs" in store and "var" in store):
        raise ValueError("it is an HDF5 file, but holds no matrix of AnnData")
    return places


def _index(frame: Any) -> Any:
    index = frame[frame.attrs["_index"]] if "_index" in frame.attrs else frame
    return index if hasattr(index, "shape") else index["values"]  # a nullable array is a group


def _first_field(index: Any) -> Any:
    return (index[index.dtype.names[0]] if index.dtype.names else index).tolist()


def _text(name: Any) -> str:
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)
