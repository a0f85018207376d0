"""10x Genomics' folders and .h5 files: a matrix of features by cells, and the names of both."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, choices_of, listing, note
from jeffreys._cli.readers.hdf5 import compressed_rows, member, open_hdf5, texts
from jeffreys._cli.readers.matrices import named_counts, parse_matrix_market
from jeffreys._cli.readers.sources import (
    Source,
    file_beside,
    first_bytes,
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


def has_names(matrix: Path) -> bool:
    is_matrix = inner_name(matrix).endswith(MATRIX)
    return is_matrix and companion(matrix, "barcodes.tsv", *FEATURES) is not None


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


def read_tenx(source: Source) -> NamedRows:
    """Read an .h5 file, a folder, or one matrix and the files beside it."""
    path = source.path
    if not path.is_dir() and first_bytes(source.file, 4) == b"\x89HDF":
        return _from_hdf5(source)
    found = matrices_in(path) if path.is_dir() else [path]
    if len(found) != 1:
        several = f"{listing([p.name for p in found])}; name one of them, with --format 10x"
        raise ValueError(f"this folder has {several if found else 'no ' + MATRIX}")
    barcodes = companion(found[0], "barcodes.tsv")
    features = companion(found[0], *FEATURES) or _shared_features(found[0])
    if not (barcodes and features):
        raise ValueError(
            f"{found[0].name} needs barcodes.tsv and features.tsv beside it. To read its cells "
            "without names, give the file itself and pass --format mtx --transpose"
        )
    with plain_file(found[0] if path.is_dir() else source.file) as file:
        values = scipy.sparse.csr_array(parse_matrix_market(whole_text(file)).T)
    n, d = values.shape
    cells = [line.split("\t")[0] for line in read_names(barcodes, n, "cells", may_have_header=True)]
    lines = [line.split("\t") for line in read_names(features, d, "features", may_have_header=True)]
    kinds = [line[2] if len(line) > 2 else "" for line in lines]
    return _of_one_type(NamedRows(values, cells, [line[0] for line in lines]), kinds, source)


def genomes_in(store: Any) -> list[str]:
    """Cell Ranger writes one group named "matrix". Before version 3, each genome had one."""
    return [name for name in store if f"{name}/barcodes" in store and f"{name}/indptr" in store]


def _from_hdf5(source: Source) -> NamedRows:
    key = source.arguments.key
    with open_hdf5(source.file) as store:
        genomes = [] if "matrix" in store else genomes_in(store)
        group = store[source.chosen(genomes, genomes)] if genomes else member(store, "matrix")
        cells = texts(member(group, "barcodes"))
        ids = texts(member(group, "features/id", "genes"))
        kinds = [key if genomes and key else GENES] * len(ids)
        if "features/feature_type" in group:
            kinds = texts(group["features/feature_type"])
        genomes = texts(group["features/genome"]) if "features/genome" in group else []
        if key in genomes:  # The genes of each genome then count as a type of their own.
            kinds = [genome if k == GENES else k for k, genome in zip(kinds, genomes, strict=True)]
        values = named_counts(compressed_rows(group, (len(cells), len(ids))), cells, kinds).values
    return _of_one_type(NamedRows(values, cells, ids), kinds, source)


def _of_one_type(found: NamedRows, kinds: list[str], source: Source) -> NamedRows:
    """Counts of genes and of antibodies make no histogram together."""
    source.notes.append("10x matrix; its cells are the rows")
    types = list(dict.fromkeys(kinds))
    key = source.arguments.key
    if key is not None and key not in types:
        raise ValueError(f"it has no features of type {key!r} for --key, only {listing(types)}")
    if len(types) == 1:
        return found
    if key is None and GENES not in types:
        flags = choices_of("--key", types)
        raise ValueError(f"its features are of several types, and no genes; pass {flags}")
    key = key or GENES
    others = listing([kind for kind in types if kind != key])
    source.notes.append(f"read the features of {key!r}, and not {others}; --key chooses")
    return found.without_bins(np.array(kinds) != key)
