"""Read each file by its kind, and stack the rows.

Readers write `scipy.sparse`, which SciPy imports on first use: a CSV need not wait for it.
"""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jeffreys._cli.arguments import FORMATS
from jeffreys._cli.histograms import NamedRows, check_values, listing, note, totals_along, warn
from jeffreys._cli.readers import bags, detection, matrices, tenx
from jeffreys._cli.readers.detection import HDF5, format_of, is_image
from jeffreys._cli.readers.hdf5 import read_biom, read_h5ad, read_loom, read_matlab
from jeffreys._cli.readers.matrices import parse_matrix_market
from jeffreys._cli.readers.parquet import read_parquet
from jeffreys._cli.readers.row_flags import IgnoredRows, final_weights, named_weights
from jeffreys._cli.readers.sources import (
    STANDARD_INPUT,
    first_bytes,
    inner_name,
    plain_file,
    whole_text,
)
from jeffreys._cli.readers.stacking import stack
from jeffreys._cli.readers.tables.delimited import read_table
from jeffreys._cli.readers.tables.rows import keeping_flag, without_sums_of_bins
from jeffreys._cli.readers.tables.table import as_ranges
from jeffreys._cli.readers.workbooks import read_workbook
from jeffreys._utils.tables import counted


def read_files(arguments: Namespace) -> NamedRows:
    paths: list[Path] = arguments.files
    if paths.count(STANDARD_INPUT) > 1:
        raise ValueError("standard input (-) can be read only once")
    arguments = Namespace(**vars(arguments), ignored_rows=IgnoredRows(arguments.ignore_row))
    parts = []
    for path in paths:
        with _blaming(path):
            parts.append(_read(path, arguments))
    arguments.ignored_rows.check_all_matched()
    found = parts[0]
    if len(parts) > 1:
        found = _judged(stack(paths, parts, arguments.empty == "zero"), parts, arguments)
    elif found.rows is None and found.row_places is not None:
        found.rows = list(map(str, found.row_places.tolist()))  # each keeps its number
    found.weights = final_weights(found, arguments)
    return found


def _judged(found: NamedRows, parts: list[NamedRows], arguments: Namespace) -> NamedRows:
    """A bin is a total only if it is one in every table, and one sample alone proves little."""
    if not all(part.from_table for part in parts):
        return found
    if arguments.transpose or arguments.long:
        keep = keeping_flag(found.bins if arguments.transpose else found.rows)
        guesses = not arguments.ignored_rows.keeps_the_rest
    else:
        keep = f"--columns {as_ranges(parts[0].columns or ())}"
        guesses = not arguments.columns
    return without_sums_of_bins(found, keep, note) if guesses else found


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError) as error:
        if isinstance(error, MemoryError) or error.filename:
            raise
        raise ValueError(f"{path}: {error}") from error
    except (ValueError, TypeError, OverflowError, ImportError) as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:
        # The readers of zip, gzip, NumPy and image files each have errors of their own.
        raise ValueError(f"{path}: the file is damaged ({error!r})") from error


def _read(path: Path, arguments: Namespace) -> NamedRows:
    kind = arguments.format
    if kind is None and path.is_dir():
        if any((path / name).exists() for name in (".zgroup", ".zarray", "zarr.json")):
            raise ValueError(f"it is {detection.ZARR}")
        kind = "10x" if any(map(tenx.has_barcodes, tenx.matrices_in(path))) else "image"
    if kind == "image" or (kind is None and is_image(path)):
        from jeffreys._cli.readers.images import read_images

        kind = "image"
        _check_flags(kind, arguments)
        found = read_images(path)
    elif kind == "10x" and (path.is_dir() or inner_name(path).endswith(".mtx")):
        _check_flags(kind, arguments)
        found = tenx.read_tenx(path, arguments.key)
    else:
        with plain_file(path) as file:
            kind = kind or format_of(file, inner_name(path))
            _check_flags(kind, arguments)
            found = _read_plain(kind, file, path, arguments)
    if 0 in found.values.shape:
        raise ValueError(f"it has no values: its shape is {found.values.shape}")
    name = named_weights(arguments)
    if name is not None and found.weights is None:
        raise ValueError(
            f"--weights: it has no column {name!r} beside its histograms. Pass --weights totals"
        )
    found.from_table = "id" in FORMATS[kind]
    if not found.from_table:  # a table leaves them out before it judges the rest
        gone = arguments.ignored_rows.mask(found, lambda text: note(f"{path}: {text}"))
        found = found.without_rows(gone)
    # The library checks the values too, but cannot give the file or the place in that file.
    check_values(found.values)
    keeps_blanks = getattr(arguments, "pseudocount", 0) or getattr(arguments, "positive", False)
    if not keeps_blanks and arguments.command != "predict":
        _warn_of_blanks(path, found, arguments)
    return found.transposed() if arguments.transpose else found


def _check_flags(kind: str, arguments: Namespace) -> None:
    if kind == "image" and arguments.transpose:
        raise ValueError("--transpose does not apply to images")
    foreign_flags = set().union(*FORMATS.values()) - FORMATS[kind]
    if len(arguments.files) > 1:
        foreign_flags.discard("empty")  # it also fills the bins that a file lacks
    for flag in sorted(foreign_flags):
        value = getattr(arguments, flag)
        if value or value is False:
            name = flag.replace("_", "-") if value else "no-" + flag.replace("_", "-")
            raise ValueError(f"--{name} does not apply to its format, {kind}; leave the flag out")


def _warn_of_blanks(path: Path, found: NamedRows, arguments: Namespace) -> None:
    totals = totals_along(found.values, 0 if arguments.transpose else 1)
    blank = np.flatnonzero(totals == 0).tolist()
    if not blank:
        return
    names = found.bins if arguments.transpose else found.rows
    text = f"left out {counted(len(blank), 'histogram')} with no counts"
    if names:
        text += f": {listing([names[i] for i in blank[:4]])}"
    warn(path, text)


def _read_plain(kind: str, file: Path, shown: Path, arguments: Namespace) -> NamedRows:
    match kind:
        case "npy":  # Windows cannot remove a temporary copy that is mapped
            return NamedRows(matrices.read_npy(file, file == shown or os.name != "nt"))
        case "npz":
            return NamedRows(matrices.read_npz(file, shown, arguments.key))
        case "mtx":
            if arguments.transpose is None and tenx.has_barcodes(shown):
                raise ValueError(
                    "it is a 10x matrix, whose rows are genes. For its cells, give its folder or "
                    "pass --format 10x. If each gene is a histogram, pass --no-transpose"
                )
            return NamedRows(parse_matrix_market(whole_text(file)))
        case "excel":
            return read_workbook(file, shown, arguments)
        case "parquet":
            return read_parquet(file, shown, arguments)
        case "h5ad":
            return read_h5ad(
                file,
                shown,
                arguments.key,
                None if arguments.transpose else named_weights(arguments),
            )
        case "10x" if first_bytes(file, len(HDF5)) != HDF5:
            return tenx.read_tenx(shown, arguments.key)
        case "10x":
            return tenx.read_tenx_h5(file, shown, arguments.key)
        case "loom":
            return read_loom(file, shown, arguments.key)
        case "biom":
            return read_biom(file, shown)
        case "matlab":
            return read_matlab(file, shown, arguments.key)
        case "cluto":
            return bags.read_cluto(file, shown)
        case "svmlight":
            return bags.read_svmlight(file, shown)
        case "docword":
            return bags.read_docword(file, shown)
        case "mallet":
            return bags.read_mallet(file, shown)
    if not (arguments.format or arguments.columns or arguments.long):
        detection.refuse_kraken(file)
    try:
        return read_table(file, shown, arguments)
    except ValueError:
        if not (arguments.format or arguments.skip_lines):
            detection.refuse_foreign(file)
        raise
