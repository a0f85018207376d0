"""Read each file by its kind, and stack the rows.

Readers write `scipy.sparse`, which SciPy imports on first use: a CSV need not wait for it.
"""

import os
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from jeffreys._cli.histograms import NamedRows, as_float64, listing, note
from jeffreys._cli.readers import arrays, bags, detection, hdf5, parquet, tenx, workbooks
from jeffreys._cli.readers.lists import IgnoredRows
from jeffreys._cli.readers.pairing import stack
from jeffreys._cli.readers.sources import STANDARD_INPUT, Source, plain_file
from jeffreys._cli.readers.tables import delimited, roles
from jeffreys._utils.containers import check_dtype, is_sparse


def _read_images(source: Source) -> NamedRows:
    from jeffreys._cli.readers.images import read_images  # Pillow is slow to import.

    return read_images(source.path, source.arguments.bits)


# These errors read well, as does that of an unknown encoding. Any other is taken for damage.
CLEAR_ERRORS = OSError, ValueError, TypeError, OverflowError, ImportError
COLUMN_FLAGS = {"columns", "ignore_column", "id", "long", "ignore_bin", "empty", "row_names"}
CELL_FLAGS = COLUMN_FLAGS | {"header", "skip_lines", "decimal"}
TEXT_FLAGS = CELL_FLAGS | {"delimiter", "encoding"}
# The reader of each format, and those of its flags that not every format takes.
FORMATS: dict[str, tuple[Callable[[Source], NamedRows], set[str]]] = {
    **dict.fromkeys(["table", "mothur", "featurecounts"], (delimited.read_table, TEXT_FLAGS)),
    "excel": (workbooks.read_workbook, CELL_FLAGS | {"sheet", "zero_formulas"}),
    "parquet": (parquet.read_parquet, COLUMN_FLAGS),
    "h5ad": (hdf5.read_h5ad, {"key"}),
    "10x": (tenx.read_tenx, {"key"}),
    "loom": (hdf5.read_loom, {"key"}),
    "biom": (hdf5.read_biom, set()),
    "matlab": (arrays.read_matlab, {"key"}),
    "hdf5": (arrays.read_dataset, {"key"}),
    "safetensors": (arrays.read_safetensors, {"key"}),
    **dict.fromkeys(arrays.TYPES, (arrays.read_descriptors, set())),
    **dict.fromkeys(["svmlight", "xgboost"], (bags.read_svmlight, {"first_bin"})),
    "cluto": (bags.read_cluto, set()),
    "docword": (bags.read_docword, set()),
    "mallet": (bags.read_mallet, set()),
    "mtx": (bags.read_mtx, set()),
    "npy": (arrays.read_npy, set()),
    "npz": (arrays.read_npz, {"key"}),
    "image": (_read_images, {"bits"}),
}


def read_files(arguments: Namespace) -> NamedRows:
    if arguments.files.count(STANDARD_INPUT) > 1:
        raise ValueError("standard input (-) can be read only once")
    if arguments.input == "logits" and arguments.empty:
        raise ValueError("--empty zero does not apply to logits; write -inf for a masked bin")
    if arguments.input == "logits" and arguments.weights == "totals":
        raise ValueError("--weights totals does not apply to logits, whose softmax adds up to 1")
    ignored = IgnoredRows(arguments.ignore_row, bool(arguments.ignore_row and arguments.columns))
    weights = None if arguments.weights == "totals" else arguments.weights
    arguments = Namespace(**vars(arguments), ignored_rows=ignored, named_weights=weights)
    parts = []
    for path in arguments.files:
        try:
            parts.append(_read(path, arguments))
        except Exception as error:
            if isinstance(error, MemoryError) or getattr(error, "filename", None):
                raise
            is_clear = isinstance(error, CLEAR_ERRORS) or type(error) is LookupError
            cause = error if is_clear else f"it is damaged or cut short ({error})"
            raise ValueError(f"{path}: {cause}") from error
    if ignored.missing:
        names = listing(sorted(ignored.missing))
        raise ValueError(f"--ignore-row: before any --transpose, there is no row {names}")
    if len(parts) == 1:
        (found,) = parts
        found.rows = found.rows or list(map(str, found.row_places))  # Each keeps its number.
        return found
    found = stack(parts, arguments)
    are_tables = all(part.from_table for part in parts)
    return roles.without_total_bins(found, arguments, note) if are_tables else found


def _read(path: Path, arguments: Namespace) -> NamedRows:
    kind = arguments.format or detection.format_by_name(path, arguments.transpose)
    with nullcontext(path) if kind == "image" or path.is_dir() else plain_file(path) as file:
        source = Source(path, file, kind or detection.format_of(file, path, arguments), arguments)
        _check_flags(source)
        found = FORMATS[source.format][0](source)
        if isinstance(found.values, np.memmap) and file != path and os.name == "nt":
            found.values = np.array(found.values)  # Windows cannot remove a mapped file.
    if arguments.input == "logits" and (is_sparse(found.values) or kind == "image"):
        raise ValueError("it is sparse, long or an image, so it needs --input histograms")
    if arguments.named_weights is not None and found.weights is None:
        raise ValueError(f"it has no column {arguments.named_weights!r}. Pass --weights totals")
    if not found.from_table:
        _make_matrix(found)
        found = found.without_rows(arguments.ignored_rows.places(found, source.note))
    if source.form:
        source.note("; ".join(source.form))
    return found.transposed() if arguments.transpose else found


def _make_matrix(found: NamedRows) -> None:
    """Check a stored array against its names. The library checks its values."""
    check_dtype(found.values.dtype, "it")
    if found.values.ndim not in (1, 2) or 0 in found.values.shape:
        raise ValueError(f"it must have one histogram a row, and its shape is {found.values.shape}")
    values = as_float64(found.values) if is_sparse(found.values) else np.atleast_2d(found.values)
    for names, count in zip((found.rows, found.bins), values.shape, strict=True):
        if names is not None and len(names) != count:
            raise ValueError(f"it has {len(names):,} names for an axis of {count:,}")
    found.values = values


def _check_flags(source: Source) -> None:
    kind = source.format
    if kind not in FORMATS:
        raise ValueError(f"it is {kind}")
    if kind == "image" and source.arguments.transpose:
        raise ValueError("--transpose does not apply to images")
    foreign_flags = {flag for _, flags in FORMATS.values() for flag in flags} - FORMATS[kind][1]
    if source.is_one_of_several:
        foreign_flags.discard("empty")  # It also fills the bins that a file lacks.
    for flag in sorted(foreign_flags):
        value = getattr(source.arguments, flag)
        if value not in (None, []):
            name = (f"no_{flag}" if value is False else flag).replace("_", "-")
            raise ValueError(f"--{name} does not apply to its format, {kind}; leave the flag out")
