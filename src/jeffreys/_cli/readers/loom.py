"""Loom files: a dense matrix of genes by cells, which is made sparse as it is read."""

from pathlib import Path
from typing import Any

import scipy

from jeffreys._cli.histograms import NamedRows, check_size, note
from jeffreys._cli.readers.hdf5 import member, open_hdf5, texts
from jeffreys._cli.readers.matrices import chosen_matrix, named_counts
from jeffreys._utils.threads import cut


def read_loom(file: Path, shown: Path, key: str | None) -> NamedRows:
    with open_hdf5(file) as store:
        layers = {"matrix": member(store, "matrix"), **store.get("layers", {})}
        stored = layers[key := chosen_matrix(shown, [*layers], ["matrix"], key)]
        if len(getattr(stored, "shape", ())) != 2 or not stored.size:
            raise ValueError(f"its {key!r} is empty, or is no matrix")
        # Only the counts are held. But zeros take time too, and no file packs them this well.
        check_size(stored.shape, None if stored.size > 2000 * file.stat().st_size else 0)
        (d, n), blocks, count = stored.shape, [], 0
        for first, last in cut(n, max(2**23 // d, 1)):
            blocks.append(scipy.sparse.csr_array(stored[:, first:last].T.astype(float)))
            check_size((), count := count + blocks[-1].nnz)
        cells = _names(store.get("col_attrs", {}), "CellID", "obs_names", "cell_id", "Barcode")
        genes = _names(store.get("row_attrs", {}), "Accession", "Gene", "var_names", "gene_name")
    note(f"{shown}: loom; its cells are the rows")
    others = [name for name in layers if name != key]
    return named_counts(scipy.sparse.vstack(blocks, "csr"), cells, genes, others)


def _names(attributes: Any, *usual: str) -> list[str] | None:
    """The format fixes no attribute for names, so any text that tells them apart will do."""
    if name := next((name for name in usual if name in attributes), None):
        return texts(attributes[name])
    found = (
        texts(each) for each in attributes.values() if each.ndim == 1 and each.dtype.kind in "SO"
    )
    return next((names for names in found if 2 * len(set(names)) > len(names)), None)
