"""The formats that are stored in HDF5: AnnData, Loom and BIOM, which may also be JSON."""

import json
import math
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, check_size, choices_of, listing
from jeffreys._cli.readers.matrices import named_counts
from jeffreys._cli.readers.sources import Source, first_bytes, whole_text
from jeffreys._utils.checks import needs
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Floats

# No real file packs its zeros better than this: gzip reaches about 1,000 bytes to one.
MAX_VALUES_A_BYTE = 2000
# A Loom matrix is stored dense, and is made sparse in blocks of 64 MB.
DENSE_BLOCK_VALUES = 2**23
SAMPLED_ROWS = 100  # Any matrix of logs has fractions in this many rows or columns.
MIN_ROWS = 3  # Fewer rows may have the same total by chance.
MIN_DISTINCT = 0.5  # Names of genes repeat a little, and labels such as tissues a lot.
FLOAT32_ERROR = 1e-4  # Logs in float32 give back their total this well.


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


def check_stored(stored: Any, file: Path) -> None:
    """HDF5 makes up the values that a file lacks, so its size must bear out their number."""
    size = file.stat().st_size
    if stored.size > MAX_VALUES_A_BYTE * size:
        raise ValueError(f"it claims {stored.size:,} values, but has only {size:,} bytes")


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


def read_h5ad(source: Source) -> NamedRows:
    with needs("h5ad", "anndata", "Reading .h5ad files"):
        from anndata.io import read_elem

    def names(frame: Any) -> list[str]:
        if "_index" not in frame.attrs:  # The oldest layout has records, with the index first.
            records = whole(frame)
            return list(map(as_text, records[records.dtype.names[0]].tolist()))
        index = frame[frame.attrs["_index"]]
        check_claims(index)
        return list(map(as_text, read_elem(index).tolist()))

    weights = None if source.arguments.transpose else source.arguments.named_weights
    with open_hdf5(source.file) as store, warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # about older layouts
        places = _h5ad_matrices(store)
        if source.arguments.key is None:
            _refuse_logs(store, places)
        key = source.chosen([*places], [*places][:1])
        stored = store[places[key]]
        check_size(tuple(map(int, stored.attrs.get("shape", ()))), 0)
        check_claims(stored)
        rows = names(store["obs"])
        bins = names(store["raw/var" if places[key] == "raw/X" else "var"])
        others = [k for k in places if k != key]
        found = named_counts(read_elem(stored), rows, bins, others, source.arguments.input)
        if weights is not None:
            columns = list(store["obs"].attrs.get("column-order", ()))
            if weights not in columns:
                known = f"it has {listing(columns)}" if columns else "it has none"
                raise ValueError(f"--weights: obs has no column {weights!r}; {known}")
            column = store["obs"][weights]
            check_claims(column)
            found.weights = _obs_weights(read_elem(column), weights, len(rows))
        return found


def _refuse_logs(store: Any, places: dict[str, str]) -> None:
    """Single-cell tools replace X by its normalized logs, and may keep the counts elsewhere."""
    main, *others = places
    rows = _first_rows(store[places[main]])
    if not any((row % 1).any() for row in rows):
        return
    counts = [k for k in others if not any((r % 1).any() for r in _first_rows(store[places[k]]))]
    # Such logs are taken once all the cells have one total.
    totals = np.array([np.expm1(row).sum() for row in rows if row.any()])
    have_one_total = len(totals) >= MIN_ROWS and np.ptp(totals) < FLOAT32_ERROR * totals.min()
    are_shares = all(row.sum() < 1 + FLOAT32_ERROR for row in rows)
    if counts or "uns/log1p" in store or (have_one_total and not are_shares):
        advice = f"For the counts, pass {choices_of('--key', counts)}. " if counts else ""
        raise ValueError(
            f"its {main} seems to hold normalized values or logs, and no counts. {advice}To read "
            f"it as it is, pass --key {main}"
        )


def _first_rows(stored: Any) -> list[Floats]:
    """Return the values in the first rows of a matrix, or in the first columns if it is CSC."""
    check_claims(stored)
    if hasattr(stored, "shape"):
        return list(stored[:SAMPLED_ROWS].astype(float))
    starts = member(stored, "indptr")[: SAMPLED_ROWS + 1]
    return [member(stored, "data")[first:last].astype(float) for first, last in pairwise(starts)]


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


def read_loom(source: Source) -> NamedRows:
    with open_hdf5(source.file) as store:
        layers = {"matrix": member(store, "matrix")}
        for name, layer in store.get("layers", {}).items():
            layers["layers/matrix" if name == "matrix" else name] = layer
        key = source.chosen([*layers], ["matrix"])
        stored = layers[key]
        if len(getattr(stored, "shape", ())) != 2 or not stored.size:
            raise ValueError(f"its {key!r} is empty, or is no matrix")
        check_size(stored.shape, 0)
        check_stored(stored, source.file)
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
    source.notes.append("loom; its cells are the rows")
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
    return next((names for names in found if len(set(names)) > MIN_DISTINCT * len(names)), None)


def read_biom(source: Source) -> NamedRows:
    source.notes.append("BIOM; its samples are the rows")
    if first_bytes(source.file, 4) != b"\x89HDF":
        return _biom_from_json(source.file)
    with open_hdf5(source.file) as store:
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
            f"it is JSON, but no BIOM table ({error}). Convert it in Python with "
            "pandas.read_json(FILE).to_parquet('counts.parquet')"
        ) from None
    if dense:
        return named_counts(data.T, samples, taxa)
    if data.size and (data.shape[1:] != (3,) or (data[:, :2] != data[:, :2].round()).any()):
        raise ValueError("its data are not triples of a row, a column and a count")
    taxon, sample, counts = data.reshape(-1, 3).T
    places = np.clip([sample, taxon], -1, 2**31).astype(np.int64)
    values = scipy.sparse.coo_array((counts, (places[0], places[1])), (len(samples), len(taxa)))
    return named_counts(values, samples, taxa)
