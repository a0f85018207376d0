"""AnnData files. Only one matrix and its names are loaded."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jeffreys._cli.histograms import NamedRows, check_size, listing
from jeffreys._cli.readers.hdf5 import as_text, check_claims, open_hdf5, whole
from jeffreys._cli.readers.matrices import chosen_matrix, named_counts
from jeffreys._utils.checks import needs
from jeffreys._utils.types import Floats


def read_h5ad(file: Path, shown: Path, key: str | None, weights: str | None) -> NamedRows:
    with needs("h5ad", "anndata", "Reading .h5ad files"):
        from anndata.io import read_elem

    def names(frame: Any) -> list[str]:
        if "_index" not in frame.attrs:  # the oldest layout has records, with the index first
            return list(map(as_text, (records := whole(frame))[records.dtype.names[0]].tolist()))
        check_claims(index := frame[frame.attrs["_index"]])
        return list(map(as_text, read_elem(index).tolist()))

    with open_hdf5(file) as store, warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # about older layouts
        places = _matrices(store)
        key = chosen_matrix(shown, [*places], [*places][:1], key)
        stored = store[places[key]]
        check_size(tuple(map(int, stored.attrs.get("shape", ()))), 0)
        check_claims(stored)
        rows = names(store["obs"])
        bins = names(store["raw/var" if places[key] == "raw/X" else "var"])
        found = named_counts(read_elem(stored), rows, bins, [k for k in places if k != key])
        if weights is not None:
            columns = list(store["obs"].attrs.get("column-order", ()))
            if weights not in columns:
                known = f"it has {listing(columns)}" if columns else "it has none"
                raise ValueError(f"--weights: obs has no column {weights!r}; {known}")
            check_claims(column := store["obs"][weights])
            found.weights = _numbers(read_elem(column), weights, len(rows))
        return found


def _numbers(column: Any, name: str, n: int) -> Floats:
    if getattr(column.dtype, "kind", "O") not in "biuf" or column.shape != (n,):
        raise ValueError(f"--weights: the column {name!r} of obs does not hold a number a row")
    plain = isinstance(column, np.ndarray)
    return np.asarray(column if plain else column.to_numpy(float, na_value=np.nan), float)


def _matrices(store: Any) -> dict[str, str]:
    """Return the place of each matrix, by the name that --key takes."""
    layers = {name: f"layers/{name}" for name in store.get("layers", ())}
    own = {"./X" if "X" in layers else "X": "X", "raw/X" if "raw" in layers else "raw": "raw/X"}
    places = {name: place for name, place in (own | layers).items() if place in store}
    if not (places and "obs" in store and "var" in store):
        raise ValueError("it is an HDF5 file, but holds no matrix of AnnData")
    return places
