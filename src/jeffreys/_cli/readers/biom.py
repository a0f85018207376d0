"""BIOM files, in HDF5 or in the older JSON. Their samples are the rows."""

import json
from pathlib import Path

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, note
from jeffreys._cli.readers.hdf5 import compressed_rows, member, open_hdf5, texts
from jeffreys._cli.readers.matrices import named_counts
from jeffreys._cli.readers.sources import first_bytes, whole_text


def read_biom(file: Path, shown: Path) -> NamedRows:
    found = _from_hdf5(file) if first_bytes(file, 4) == b"\x89HDF" else _from_json(file)
    note(f"{shown}: BIOM; its samples are the rows")
    return found


def _from_hdf5(file: Path) -> NamedRows:
    with open_hdf5(file) as store:
        samples, taxa = (texts(member(store, f"{axis}/ids")) for axis in ("sample", "observation"))
        values = compressed_rows(member(store, "sample/matrix"), (len(samples), len(taxa)))
    return named_counts(values, samples, taxa)


def _from_json(file: Path) -> NamedRows:
    try:
        table = json.loads(whole_text(file))
        samples, taxa = ([str(each["id"]) for each in table[axis]] for axis in ("columns", "rows"))
        data, dense = np.array(table["data"], float), table["matrix_type"] == "dense"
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
