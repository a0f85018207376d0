"""10x Genomics' folders and .h5 files: a matrix of features by cells, and the names of both."""

from pathlib import Path
from typing import Any

import numpy as np

from jeffreys._cli.histograms import NamedRows, as_float64, listing
from jeffreys._cli.readers import hdf5, sources
from jeffreys._cli.readers.bags import parse_matrix_market
from jeffreys._cli.readers.sources import Source, inner_name, read_names

MATRIX = "matrix.mtx"  # archives put a sample's name before each file's
FEATURES = "features.tsv", "genes.tsv"
GENES = "Gene Expression"


def files_ending_in(folder: Path, *ends: str) -> list[Path]:
    found = [path for path in sorted(folder.iterdir()) if inner_name(path).endswith(ends)]
    # An unpacked copy may lie beside the packed file, and macOS leaves "._" files.
    return list({inner_name(p): p for p in found if not p.name.startswith("._")}.values())


def companion(matrix: Path, *names: str) -> Path | None:
    prefix = inner_name(matrix).removesuffix(MATRIX)
    return next(filter(None, (sources.file_beside(matrix, prefix + name) for name in names)), None)


def has_names(matrix: Path) -> bool:
    is_matrix = inner_name(matrix).endswith(MATRIX)
    return is_matrix and companion(matrix, "barcodes.tsv", *FEATURES) is not None


def name_files(matrix: Path) -> list[Path]:
    """Return the files beside a matrix that may name its cells and its features."""
    beside = matrix.parent.iterdir() if inner_name(matrix).endswith(".mtx") else ()
    return [path for path in beside if inner_name(path).endswith(("barcodes.tsv", *FEATURES))]


def _shared_features(matrix: Path) -> Path | None:
    """An archive of several samples may list their features once, under a name of its own."""
    owners = (companion(other, *FEATURES) for other in files_ending_in(matrix.parent, MATRIX))
    owned = {inner_name(path) for path in owners if path}
    found = [p for p in files_ending_in(matrix.parent, *FEATURES) if inner_name(p) not in owned]
    return found[0] if len(found) == 1 else None


def read_tenx(source: Source) -> NamedRows:
    """Read an .h5 file, a folder, or one matrix and the files beside it."""
    path = source.path
    if not path.is_dir() and sources.first_bytes(source.file).startswith(hdf5.MARK):
        return _from_hdf5(source)
    found = files_ending_in(path, MATRIX) if path.is_dir() else [path]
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
    with sources.plain_file(found[0] if path.is_dir() else source.file) as file:
        values = parse_matrix_market(sources.whole_text(file)).T
    source.form.append(f"bin names from {features.name}")
    n, d = values.shape
    cells = [line.split("\t")[0] for line in read_names(barcodes, n, "cells", may_have_header=True)]
    lines = [line.split("\t") for line in read_names(features, d, "features", may_have_header=True)]
    kinds = [line[2] if len(line) > 2 else "" for line in lines]
    ids = [line[0] for line in lines]
    return _of_one_type(NamedRows(values, cells, ids), kinds, source.arguments.key, source)


def genomes_in(store: Any) -> list[str]:
    """Cell Ranger writes one group named "matrix". Before version 3, each genome had one."""
    return [name for name in store if f"{name}/barcodes" in store and f"{name}/indptr" in store]


def _from_hdf5(source: Source) -> NamedRows:
    key = source.arguments.key
    with hdf5.open_hdf5(source.file) as store:
        is_old = "matrix" not in store
        group = store[source.chosen(genomes_in(store), [], key) if is_old else "matrix"]
        cells = hdf5.texts(group["barcodes"])
        ids = hdf5.texts(group["genes" if "genes" in group else "features/id"])
        kinds = [GENES] * len(ids)
        if "features/feature_type" in group:
            kinds = hdf5.texts(group["features/feature_type"])
        genomes = hdf5.texts(group["features/genome"]) if "features/genome" in group else []
        if key in genomes:  # The genes of each genome then count as a type of their own.
            kinds = [genome if k == GENES else k for k, genome in zip(kinds, genomes, strict=True)]
        found = NamedRows(hdf5.compressed_rows(group, (len(cells), len(ids))), cells, ids)
    return _of_one_type(found, kinds, None if is_old else key, source)


def _of_one_type(found: NamedRows, kinds: list[str], key: str | None, source: Source) -> NamedRows:
    """Counts of genes and of antibodies make no histogram together."""
    source.form.insert(0, "10x matrix; its cells are the rows")
    types = list(dict.fromkeys(kinds))
    kind = source.chosen(types, [GENES] if GENES in types else [], key)
    found.values = as_float64(found.values)
    return found.without_bins(np.array(kinds) != kind)
