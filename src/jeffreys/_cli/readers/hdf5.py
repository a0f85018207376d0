"""The formats that are stored in HDF5: AnnData, Loom and BIOM, which may also be JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, as_float64, check_size, choices_of, listing
from jeffreys._cli.readers.sources import Source, first_bytes, whole_text
from jeffreys._utils.checks import needs
from jeffreys._utils.threads import cut

MARK = b"\x89HDF\r\n"
MAX_VALUES_A_BYTE = 2000  # No real file packs its zeros better, as gzip reaches about 1,000.
DENSE_BLOCK_VALUES = 2**23  # A Loom matrix is stored dense, and is made sparse in blocks of 64 MB.
SAMPLED_ROWS = 100  # Any matrix of logs has fractions in this many rows.
SAMPLED_VALUES = 100_000  # A sparse one has them in this many stored values.
MIN_ROWS = 3  # Fewer rows may have the same total by chance.
MIN_DISTINCT = 0.5  # Names of genes repeat a little, and labels such as tissues a lot.
FROM_JSON = "convert it in Python with pandas.read_json(FILE).to_parquet('counts.parquet')"
LOOM_CELLS = "CellID", "obs_names", "cell_id", "Barcode"
LOOM_GENES = "Accession", "Gene", "var_names", "gene_name"
FLOAT32_ERROR = 1e-4  # Logs in float32 give back their total this well.


def open_hdf5(file: Any) -> Any:
    with needs("hdf5", "h5py", "Reading HDF5 files"):
        import h5py
    return h5py.File(file, "r")


def check_claims(stored: Any) -> None:
    """Check an array, or those of a group."""
    for part in stored.values() if hasattr(stored, "values") else [stored]:
        if getattr(part, "shape", None):
            check_size(part.shape if part.ndim > 1 else (), max(part.size, part.nbytes // 8))


def check_stored(stored: Any) -> None:
    """HDF5 makes up the values that a file lacks, so its size must bear out their number."""
    size = stored.file.id.get_filesize()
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
    data, indices, starts = (whole(group[name]) for name in names)
    return scipy.sparse.csr_array((data, indices, starts), shape)


def read_h5ad(source: Source) -> NamedRows:
    with needs("h5ad", "anndata", "Reading .h5ad files"):
        from anndata.io import read_elem

    def read(stored: Any) -> Any:
        check_size(tuple(map(int, stored.attrs.get("shape", ()))), 0)
        check_claims(stored)
        return read_elem(stored)

    def names(frame: Any) -> list[str]:
        if "_index" in frame.attrs:
            return list(map(as_text, read(frame[frame.attrs["_index"]]).tolist()))
        return [as_text(record[0]) for record in whole(frame)]  # The oldest layout has records.

    with open_hdf5(source.file) as store:
        # The names that --key takes are short, unless a layer has the same one.
        layers = {name: f"layers/{name}" for name in store.get("layers", ())}
        own = {"./X" if "X" in layers else "X": "X", "raw/X" if "raw" in layers else "raw": "raw/X"}
        places = {name: place for name, place in (own | layers).items() if place in store}
        key = source.chosen([*places], [*places][:1], source.arguments.key)
        values = as_float64(read(store[places[key]]))
        if source.arguments.key is None:
            _refuse_logs(values, store, places)
        bins = names(store["raw/var" if places[key] == "raw/X" else "var"])
        found = NamedRows(values, names(store["obs"]), bins)
        name = source.arguments.named_weights
        if name and not source.arguments.transpose:
            columns = list(store["obs"].attrs.get("column-order", ()))
            column = read(store["obs"][name]) if name in columns else np.array(None)
            if column.dtype.kind not in "biuf":
                known = f"its columns are {listing(columns)}"
                raise ValueError(f"--weights: obs has no column of numbers {name!r}; {known}")
            found.weights = np.asarray(column, float)
        return found


def _refuse_logs(values: Any, store: Any, places: dict[str, str]) -> None:
    """Single-cell tools replace X by its normalized logs, and may keep the counts elsewhere."""
    main, *others = places
    if not _has_fractions(store[places[main]]):
        return
    counts = [key for key in others if not _has_fractions(store[places[key]])]
    rows: Any = scipy.sparse.csr_array(values[:SAMPLED_ROWS])
    # Such logs are taken once all the cells have one total.
    totals = np.array([total for total in rows.expm1().sum(axis=1) if total])
    have_one_total = len(totals) >= MIN_ROWS and np.ptp(totals) < FLOAT32_ERROR * totals.min()
    are_shares = rows.sum(axis=1).max() < 1 + FLOAT32_ERROR
    if counts or "uns/log1p" in store or (have_one_total and not are_shares):
        advice = f"For the counts, pass {choices_of('--key', counts)}. " if counts else ""
        raise ValueError(
            f"its {main} seems to hold normalized values or logs, and no counts. {advice}To read "
            f"it as it is, pass --key {main}"
        )


def _has_fractions(stored: Any) -> bool:
    check_claims(stored)
    first = stored[:SAMPLED_ROWS] if hasattr(stored, "shape") else stored["data"][:SAMPLED_VALUES]
    return bool((first % 1).any())


def read_loom(source: Source) -> NamedRows:
    with open_hdf5(source.file) as store:
        layers = {"matrix": store["matrix"]}
        for name, layer in store.get("layers", {}).items():
            layers["layers/matrix" if name == "matrix" else name] = layer
        stored = layers[source.chosen([*layers], ["matrix"], source.arguments.key)]
        if len(getattr(stored, "shape", ())) != 2 or not stored.size:
            raise ValueError(f"its {stored.name} is empty, or is no matrix")
        check_size(stored.shape, 0)
        check_stored(stored)
        d, n = stored.shape
        blocks = []
        for first, last in cut(n, max(DENSE_BLOCK_VALUES // d, 1)):
            blocks.append(scipy.sparse.csr_array(stored[:, first:last].T.astype(float)))
            check_size((), sum(block.nnz for block in blocks))
        cells = _loom_names(store.get("col_attrs", {}), LOOM_CELLS)
        genes = _loom_names(store.get("row_attrs", {}), LOOM_GENES)
    source.form.append("loom; its cells are the rows")
    return NamedRows(scipy.sparse.vstack(blocks, "csr"), cells, genes)


def _loom_names(attributes: Any, usual: tuple[str, ...]) -> list[str] | None:
    """The format fixes no attribute for names, so any text that tells them apart will do."""
    name = next((name for name in usual if name in attributes), None)
    if name:
        return texts(attributes[name])
    found = (texts(a) for a in attributes.values() if a.ndim == 1 and a.dtype.kind in "SO")
    return next((names for names in found if len(set(names)) > MIN_DISTINCT * len(names)), None)


def read_biom(source: Source) -> NamedRows:
    source.form.append("BIOM; its samples are the rows")
    if not first_bytes(source.file).startswith(MARK):
        return _biom_from_json(source.file)
    with open_hdf5(source.file) as store:
        samples, taxa = (texts(store[f"{axis}/ids"]) for axis in ("sample", "observation"))
        values = compressed_rows(store["sample/matrix"], (len(samples), len(taxa)))
    return NamedRows(values, samples, taxa)


def _biom_from_json(file: Path) -> NamedRows:
    try:
        table = json.loads(whole_text(file))
        samples, taxa = ([str(each["id"]) for each in table[axis]] for axis in ("columns", "rows"))
        data = np.array(table["data"], float)
        dense = table["matrix_type"] == "dense"
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"it is JSON, but no BIOM table ({error}); {FROM_JSON}") from None
    if dense:
        return NamedRows(data.T, samples, taxa)
    if data.size and (data.shape[1:] != (3,) or (data[:, :2] != data[:, :2].round()).any()):
        raise ValueError("its data are not triples of a row, a column and a count")
    taxon, sample, counts = data.reshape(-1, 3).T
    places = np.clip([sample, taxon], -1, 2**31).astype(np.int64)
    values = scipy.sparse.coo_array((counts, (places[0], places[1])), (len(samples), len(taxa)))
    return NamedRows(values, samples, taxa)
