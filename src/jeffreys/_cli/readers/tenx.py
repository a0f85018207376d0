"""10x Genomics' folders and .h5 files: a matrix of features by cells, and the names of both."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, listing, note
from jeffreys._cli.readers.hdf5 import compressed_rows, member, open_hdf5, texts
from jeffreys._cli.readers.matrices import chosen_matrix, named_counts, parse_matrix_market
from jeffreys._cli.readers.sources import (
    file_beside,
    inner_name,
    plain_file,
    read_names,
    whole_text,
)

MATRIX = "matrix.mtx"  # archives put a sample's name before each file's
FEATURES = "features.tsv", "genes.tsv"
GENES = "Gene Expression"


def _ending_in(folder: Path, *ends: str) -> list[Path]:
    found = [path for path in sorted(folder.iterdir()) if inner_name(path).endswith(ends)]
    # An unpacked copy may lie beside the packed file, and macOS leaves "._" files.
    return list({inner_name(p): p for p in found if not p.name.startswith("._")}.values())


def matrices_in(folder: Path) -> list[Path]:
    return _ending_in(folder, MATRIX)


def companion(matrix: Path, *names: str) -> Path | None:
    prefix = inner_name(matrix).removesuffix(MATRIX)
    return next(filter(None, (file_beside(matrix, prefix + name) for name in names)), None)


def has_barcodes(matrix: Path) -> bool:
    return inner_name(matrix).endswith(MATRIX) and companion(matrix, "barcodes.tsv") is not None


def name_files(matrix: Path) -> list[Path]:
    """Return the files beside a matrix that may name its cells and its features."""
    if not inner_name(matrix).endswith(".mtx"):
        return []
    ends = "barcodes.tsv", *FEATURES
    return [path for path in matrix.parent.iterdir() if inner_name(path).endswith(ends)]


def _shared_features(matrix: Path) -> Path | None:
    """An archive of several samples may list their features once, under a name of its own."""
    owners = (companion(other, *FEATURES) for other in matrices_in(matrix.parent))
    owned = {inner_name(path) for path in owners if path}
    found = [p for p in _ending_in(matrix.parent, *FEATURES) if inner_name(p) not in owned]
    if len(found) != 1:
        return None
    note(f"{matrix}: bin names from {found[0].name}")
    return found[0]


def read_tenx(path: Path, key: str | None) -> NamedRows:
    """Read a folder, or one matrix and the files beside it."""
    found = matrices_in(path) if path.is_dir() else [path]
    if len(found) != 1:
        several = f"{listing([p.name for p in found])}; name one of them, with --format 10x"
        raise ValueError(f"this folder has {several if found else 'no ' + MATRIX}")
    barcodes = companion(found[0], "barcodes.tsv")
    features = companion(found[0], *FEATURES) or _shared_features(found[0])
    if not (barcodes and features):
        raise ValueError(f"{found[0].name} needs barcodes.tsv and features.tsv beside it")
    with plain_file(found[0]) as file:
        values = scipy.sparse.csr_array(parse_matrix_market(whole_text(file)).T)
    cells = [line.split("\t")[0] for line in read_names(barcodes, values.shape[0], "cells")]
    lines = [line.split("\t") for line in read_names(features, values.shape[1], "features")]
    kinds = [line[2] if len(line) > 2 else "" for line in lines]
    return _of_one_type(path, values, cells, [line[0] for line in lines], kinds, key)


def genomes_in(store: Any) -> list[str]:
    """Cell Ranger writes one group named "matrix". Before version 3, each genome had one."""
    return [name for name in store if f"{name}/barcodes" in store and f"{name}/indptr" in store]


def read_tenx_h5(file: Path, shown: Path, key: str | None) -> NamedRows:
    with open_hdf5(file) as store:
        genomes = [] if "matrix" in store else genomes_in(store)
        if not genomes:
            group = member(store, "matrix")
        else:
            group = store[chosen_matrix(shown, genomes, genomes, key)]
            key = None
        cells = texts(member(group, "barcodes"))
        ids = texts(member(group, "features/id", "genes"))
        typed = "features/feature_type" in group
        kinds = texts(group["features/feature_type"]) if typed else [""] * len(ids)
        values = named_counts(compressed_rows(group, (len(cells), len(ids))), cells, kinds).values
    return _of_one_type(shown, values, cells, ids, kinds, key)


def _of_one_type(
    path: Path, values: Any, cells: list[str], ids: list[str], kinds: list[str], key: str | None
) -> NamedRows:
    """Counts of genes and of antibodies make no histogram together."""
    types = list(dict.fromkeys(kinds))
    if key is not None and key not in types:
        raise ValueError(f"it has no features of type {key!r} for --key, only {listing(types)}")
    if len(types) > 1:
        if key is None and GENES not in types:
            flags = " or ".join(f"--key {shlex.quote(kind)}" for kind in types[:6])
            raise ValueError(f"its features are of several types, and no genes; pass {flags}")
        key = GENES if key is None else key
        others = listing([kind for kind in types if kind != key])
        note(f"{path}: read the features of type {key!r}, and not {others}; --key chooses")
        kept = np.flatnonzero([kind == key for kind in kinds])
        values = values[:, kept]
        ids = [ids[j] for j in kept]
    note(f"{path}: 10x matrix; its cells are the rows")
    return NamedRows(values, cells, ids)
