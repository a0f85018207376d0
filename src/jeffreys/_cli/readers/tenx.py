"""The folders of 10x Genomics: a matrix of features by cells, and the names of both."""

from pathlib import Path

import numpy as np
from scipy import sparse

from jeffreys._cli.histograms import NamedRows, listing, note
from jeffreys._cli.readers.market import parse_matrix_market
from jeffreys._cli.readers.sources import (
    file_beside,
    inner_name,
    plain_file,
    read_names,
    whole_text,
)

MATRIX = "matrix.mtx"  # archives put a sample's name before each file's


def matrices_in(folder: Path) -> list[Path]:
    found = [path for path in sorted(folder.iterdir()) if inner_name(path).endswith(MATRIX)]
    # An unpacked copy may lie beside the packed file, and macOS leaves "._" files.
    return list({inner_name(p): p for p in found if not p.name.startswith("._")}.values())


def companion(matrix: Path, *names: str) -> Path | None:
    prefix = inner_name(matrix).removesuffix(MATRIX)
    return next(filter(None, (file_beside(matrix, prefix + name) for name in names)), None)


def has_barcodes(matrix: Path) -> bool:
    return inner_name(matrix).endswith(MATRIX) and companion(matrix, "barcodes.tsv") is not None


def read_tenx(path: Path, key: str | None) -> NamedRows:
    """Read a folder, or one matrix and the files beside it."""
    found = matrices_in(path) if path.is_dir() else [path]
    if len(found) != 1:
        several = f"{listing([p.name for p in found])}; name one of them, with --format 10x"
        raise ValueError(f"this folder has {several if found else 'no ' + MATRIX}")
    barcodes = companion(found[0], "barcodes.tsv")
    features = companion(found[0], "features.tsv", "genes.tsv")
    if not (barcodes and features):
        raise ValueError(f"{found[0].name} needs barcodes.tsv and features.tsv beside it")
    with plain_file(found[0]) as file:
        values = sparse.csr_array(parse_matrix_market(whole_text(file)).T)
    cells = read_names(barcodes, values.shape[0], "cells")
    lines = [line.split("\t") for line in read_names(features, values.shape[1], "features")]
    kinds = [line[2] if len(line) > 2 else "" for line in lines]
    if (kind := _choose(path, list(dict.fromkeys(kinds)), key)) is not None:
        kept = np.flatnonzero([each == kind for each in kinds])
        values, lines = values[:, kept], [lines[j] for j in kept]
    note(f"{path}: 10x matrix; its cells are the rows")
    return NamedRows(values, [cell.split("\t")[0] for cell in cells], [line[0] for line in lines])


def _choose(path: Path, kinds: list[str], key: str | None) -> str | None:
    """Counts of genes and of antibodies make no histogram together."""
    if key is not None and key not in kinds:
        raise ValueError(f"it has no features of type {key!r} for --key, only {listing(kinds)}")
    if len(kinds) == 1 or (key is None and "Gene Expression" not in kinds):
        return None
    key = key or "Gene Expression"
    others = listing([kind for kind in kinds if kind != key])
    note(f"{path}: read the features of type {key!r}, and not {others}; --key chooses")
    return key
