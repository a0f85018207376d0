"""The formats that are stored in HDF5: AnnData, Loom, BIOM and MATLAB.

BIOM's JSON and MATLAB's files from before version 7.3 are read here too.
"""

import json
import math
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, check_size, listing, note
from jeffreys._cli.readers.matrices import chosen_matrix, named_counts, read_npz
from jeffreys._cli.readers.sources import first_bytes, scratch_file, whole_text
from jeffreys._utils.checks import needs
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Floats

# No real file packs its zeros better than this: gzip reaches about 1,000 bytes to one.
MAX_VALUES_A_BYTE = 2000
# A Loom matrix is stored dense, and is made sparse in blocks of 64 MB.
DENSE_BLOCK_VALUES = 2**23


def open_hdf5(file: Any) -> Any:
    with needs("hdf5", "h5py", "Reading HDF5 files"):
        import h5py
    return h5py.File(file, "r")


def member(group: Any, *names: str) -> Any:
    """Return the first of these that the group has."""
    name = next((name for name in names if name in group), None)
    if name is None:
        raise ValueError(f"it lacks {group.name.rstrip('/')}/{names[0]}")
    return group[name]


def check_claims(stored: Any) -> None:
    """Check an array, or those of a group."""
    for part in stored.values() if hasattr(stored, "values") else [stored]:
        shape = getattr(part, "shape", None)
        if shape is not None:
            words = math.prod(shape) * max(part.dtype.itemsize // 8, 1)
            check_size(() if len(shape) == 1 else shape, words)


def whole(stored: Any) -> Any:
    check_claims(stored)
    return stored[()]


def as_text(name: Any) -> str:
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def texts(stored: Any) -> list[str]:
    check_size(stored.shape)
    return list(map(as_text, whole(stored).reshape(-1).tolist()))


def compressed_rows(group: Any, shape: tuple[int, int], *parts: str) -> Any:
    """Return the CSR matrix of a group's data, indices and starts."""
    check_size(shape, 0)
    names = parts or ("data", "indices", "indptr")
    data, indices, starts = (whole(member(group, name)) for name in names)
    return scipy.sparse.csr_array((data, indices, starts), shape)


def read_h5ad(file: Path, shown: Path, key: str | None, weights: str | None) -> NamedRows:
    with needs("h5ad", "anndata", "Reading .h5ad files"):
        from anndata.io import read_elem

    def names(frame: Any) -> list[str]:
        if "_index" not in frame.attrs:  # The oldest layout has records, with the index first.
            records = whole(frame)
            return list(map(as_text, records[records.dtype.names[0]].tolist()))
        index = frame[frame.attrs["_index"]]
        check_claims(index)
        return list(map(as_text, read_elem(index).tolist()))

    with open_hdf5(file) as store, warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # about older layouts
        places = _h5ad_matrices(store)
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
            column = store["obs"][weights]
            check_claims(column)
            found.weights = _obs_weights(read_elem(column), weights, len(rows))
        return found


def _obs_weights(column: Any, name: str, n: int) -> Floats:
    if getattr(column.dtype, "kind", "O") not in "biuf" or column.shape != (n,):
        raise ValueError(f"--weights: the column {name!r} of obs does not hold a number a row")
    plain = isinstance(column, np.ndarray)
    return np.asarray(column if plain else column.to_numpy(float, na_value=np.nan), float)


def _h5ad_matrices(store: Any) -> dict[str, str]:
    """Return the place of each matrix, by the name that --key takes."""
    layers = {name: f"layers/{name}" for name in store.get("layers", ())}
    own = {"./X" if "X" in layers else "X": "X", "raw/X" if "raw" in layers else "raw": "raw/X"}
    places = {name: place for name, place in (own | layers).items() if place in store}
    if not (places and "obs" in store and "var" in store):
        raise ValueError("it is an HDF5 file, but holds no matrix of AnnData")
    return places


def read_loom(file: Path, shown: Path, key: str | None) -> NamedRows:
    with open_hdf5(file) as store:
        layers = {"matrix": member(store, "matrix"), **store.get("layers", {})}
        key = chosen_matrix(shown, [*layers], ["matrix"], key)
        stored = layers[key]
        if len(getattr(stored, "shape", ())) != 2 or not stored.size:
            raise ValueError(f"its {key!r} is empty, or is no matrix")
        # Only the counts are held, but the zeros take time too.
        check_size(
            stored.shape, None if stored.size > MAX_VALUES_A_BYTE * file.stat().st_size else 0
        )
        d, n = stored.shape
        blocks = []
        count = 0
        for first, last in cut(n, max(DENSE_BLOCK_VALUES // d, 1)):
            blocks.append(scipy.sparse.csr_array(stored[:, first:last].T.astype(float)))
            count = count + blocks[-1].nnz
            check_size((), count)
        cells = _loom_names(store.get("col_attrs", {}), "CellID", "obs_names", "cell_id", "Barcode")
        genes = _loom_names(
            store.get("row_attrs", {}), "Accession", "Gene", "var_names", "gene_name"
        )
    note(f"{shown}: loom; its cells are the rows")
    others = [name for name in layers if name != key]
    return named_counts(scipy.sparse.vstack(blocks, "csr"), cells, genes, others)


def _loom_names(attributes: Any, *usual: str) -> list[str] | None:
    """The format fixes no attribute for names, so any text that tells them apart will do."""
    name = next((name for name in usual if name in attributes), None)
    if name:
        return texts(attributes[name])
    found = (
        texts(each) for each in attributes.values() if each.ndim == 1 and each.dtype.kind in "SO"
    )
    return next((names for names in found if 2 * len(set(names)) > len(names)), None)


def read_biom(file: Path, shown: Path) -> NamedRows:
    found = _biom_from_hdf5(file) if first_bytes(file, 4) == b"\x89HDF" else _biom_from_json(file)
    note(f"{shown}: BIOM; its samples are the rows")
    return found


def _biom_from_hdf5(file: Path) -> NamedRows:
    with open_hdf5(file) as store:
        samples, taxa = (texts(member(store, f"{axis}/ids")) for axis in ("sample", "observation"))
        values = compressed_rows(member(store, "sample/matrix"), (len(samples), len(taxa)))
    return named_counts(values, samples, taxa)


def _biom_from_json(file: Path) -> NamedRows:
    try:
        table = json.loads(whole_text(file))
        samples, taxa = ([str(each["id"]) for each in table[axis]] for axis in ("columns", "rows"))
        data = np.array(table["data"], float)
        dense = table["matrix_type"] == "dense"
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise ValueError(
            f"it is JSON, but no BIOM table ({error}). Save the counts as CSV, as with "
            "pandas.read_json(FILE).to_csv('counts.csv')"
        ) from None
    if dense:
        return named_counts(data.T, samples, taxa)
    if data.size and (data.shape[1:] != (3,) or (data[:, :2] != data[:, :2].round()).any()):
        raise ValueError("its data are not triples of a row, a column and a count")
    taxon, sample, counts = data.reshape(-1, 3).T
    places = np.clip([sample, taxon], -1, 2**31).astype(np.int64)
    values = scipy.sparse.coo_array((counts, (places[0], places[1])), (len(samples), len(taxa)))
    return named_counts(values, samples, taxa)


INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
NUMERIC = {"double", "single", "logical", "sparse", *INTEGERS}
NESTED = "struct", "cell"
# SciPy's reader can crash on a damaged file, so it runs in a process of its own.
CONVERT = """
import sys, numpy, scipy.io, scipy.sparse
source, key, target = sys.argv[1:]
matrix = scipy.io.loadmat(source, variable_names=[key])[key]
with open(target, "wb") as file:
    if scipy.sparse.issparse(matrix):
        scipy.sparse.save_npz(file, matrix, compressed=False)
    else:
        numpy.savez(file, matrix)
"""


def read_matlab(file: Path, shown: Path, key: str | None) -> NamedRows:
    read = _matlab_from_hdf5 if first_bytes(file, 10) == b"MATLAB 7.3" else _matlab_from_version_5
    return named_counts(read(file, shown, key), None, None)


def _matlab_key(
    shown: Path, shapes: dict[str, tuple[int, ...]], nested: bool, key: str | None
) -> str:
    """The file may also have `nested` values, in structs or cell arrays."""
    likely = [name for name, shape in shapes.items() if min(shape) > 1]  # no scalars, or labels
    if not shapes or (nested and not likely and key is None):
        raise ValueError("it has no matrix of numbers; save one outside any struct or cell array")
    return chosen_matrix(shown, [*shapes], likely, key)


def _matlab_from_version_5(file: Path, shown: Path, key: str | None) -> Any:
    from scipy import io

    every = io.whosmat(str(file))
    listed = {name: (shape, kind) for name, shape, kind in every if kind in NUMERIC}
    nested = any(kind in NESTED for *_, kind in every)
    key = _matlab_key(shown, {name: shape for name, (shape, _) in listed.items()}, nested, key)
    shape, kind = listed[key]
    check_size(shape, 0 if kind in ("sparse", "logical") else None)
    with scratch_file() as copy:
        done = subprocess.run(
            [sys.executable, "-Pc", CONVERT, file, key, copy], capture_output=True
        )
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(f"its {key!r} is damaged ({cause or 'the reader crashed'})")
        return read_npz(copy, shown, None)


def _matlab_from_hdf5(file: Path, shown: Path, key: str | None) -> Any:
    """MATLAB stores columns first, so HDF5 shows each matrix transposed."""
    with open_hdf5(file) as store:
        shapes = {
            name: (len(item["jc"]) - 1, int(item.attrs["MATLAB_sparse"]))
            if "MATLAB_sparse" in item.attrs
            else item.shape
            for name, item in store.items()
            if as_text(item.attrs.get("MATLAB_class")) in NUMERIC
            and not item.attrs.get("MATLAB_empty")
        }
        nested = any(as_text(item.attrs.get("MATLAB_class")) in NESTED for item in store.values())
        key = _matlab_key(shown, shapes, nested, key)
        stored = store[key]
        if "MATLAB_sparse" in stored.attrs:
            return compressed_rows(stored, shapes[key], "data", "ir", "jc").T
        return whole(stored).T
