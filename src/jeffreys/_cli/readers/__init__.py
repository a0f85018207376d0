"""Read each file by its kind, and stack the rows.

Readers write `scipy.sparse`, which SciPy imports on first use: a CSV need not wait for it.
"""

import os
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from jeffreys._cli.histograms import NamedRows, check_values, is_sparse, note, totals_along
from jeffreys._cli.readers import bags, detection, hdf5, matlab, matrices, tenx, vectors
from jeffreys._cli.readers.lists import IgnoredRows
from jeffreys._cli.readers.pairing import stack
from jeffreys._cli.readers.parquet import read_parquet
from jeffreys._cli.readers.sources import STANDARD_INPUT, Source, inner_name, plain_file
from jeffreys._cli.readers.tables.delimited import read_table
from jeffreys._cli.readers.tables.roles import without_totals_of_stack
from jeffreys._cli.readers.workbooks import read_workbook
from jeffreys._utils.errors import bad_values
from jeffreys._utils.types import Floats


def _read_images(source: Source) -> NamedRows:
    from jeffreys._cli.readers.images import read_images  # Pillow is slow to import.

    return read_images(source.path, source.arguments.bits)


COLUMN_FLAGS = {"columns", "ignore_column", "id", "long", "ignore_bin", "empty", "row_names"}
CELL_FLAGS = COLUMN_FLAGS | {"header", "skip_lines", "decimal"}
TEXT_FLAGS = CELL_FLAGS | {"delimiter", "encoding"}
# The reader of each format, and those of its flags that not every format takes.
FORMATS: dict[str, tuple[Callable[[Source], NamedRows], set[str]]] = {
    **dict.fromkeys(["table", "mothur", "featurecounts"], (read_table, TEXT_FLAGS)),
    "excel": (read_workbook, CELL_FLAGS | {"sheet", "zero_formulas"}),
    "parquet": (read_parquet, COLUMN_FLAGS),
    "h5ad": (hdf5.read_h5ad, {"key"}),
    "10x": (tenx.read_tenx, {"key"}),
    "loom": (hdf5.read_loom, {"key"}),
    "biom": (hdf5.read_biom, set()),
    "matlab": (matlab.read_matlab, {"key"}),
    "hdf5": (vectors.read_dataset, {"key"}),
    "safetensors": (vectors.read_safetensors, {"key"}),
    **dict.fromkeys(["fvecs", "bvecs"], (vectors.read_vecs, set())),
    **dict.fromkeys(["fbin", "u8bin"], (vectors.read_bin, set())),
    **dict.fromkeys(["svmlight", "xgboost"], (bags.read_svmlight, {"first_bin"})),
    "cluto": (bags.read_cluto, set()),
    "docword": (bags.read_docword, set()),
    "mallet": (bags.read_mallet, set()),
    "mtx": (matrices.read_mtx, set()),
    "npy": (matrices.read_npy, set()),
    "npz": (matrices.read_npz, {"key"}),
    "image": (_read_images, {"bits"}),
}


def read_files(arguments: Namespace) -> NamedRows:
    paths: list[Path] = arguments.files
    if paths.count(STANDARD_INPUT) > 1:
        raise ValueError("standard input (-) can be read only once")
    if arguments.input == "logits":
        _check_flags_for_logits(arguments)
    ignored = IgnoredRows(arguments.ignore_row, bool(arguments.ignore_row and arguments.columns))
    weights = None if arguments.weights == "totals" else arguments.weights
    arguments = Namespace(**vars(arguments), ignored_rows=ignored, named_weights=weights)
    parts = []
    for path in paths:
        try:
            parts.append(_read(path, arguments))
        except (OSError, ValueError, TypeError, OverflowError, ImportError) as error:
            if getattr(error, "filename", None):
                raise
            raise ValueError(f"{path}: {error}") from error
        except MemoryError:
            raise
        except Exception as error:
            # The readers of zip, gzip, NumPy and image files each have errors of their own.
            raise ValueError(f"{path}: the file is damaged ({error!r})") from error
    ignored.check_all_matched()
    found = parts[0]
    if len(parts) > 1:
        found = stack(paths, parts, arguments.empty == "zero", arguments.input)
        if all(part.from_table for part in parts):
            notes: list[str] = []
            found = without_totals_of_stack(found, arguments, notes)
            for text in notes:
                note(text)
    elif found.rows is None and found.row_places is not None:
        found.rows = list(map(str, found.row_places.tolist()))  # Each keeps its number.
    if arguments.weights is not None:
        found.weights = _checked_weights(found)
    return found


def _read(path: Path, arguments: Namespace) -> NamedRows:
    kind = arguments.format or detection.format_by_name(path, arguments.transpose)
    with ExitStack() as files:
        is_read_by_name = kind == "image" or (kind == "10x" and path.is_dir())
        file = path if is_read_by_name else files.enter_context(plain_file(path))
        kind = kind or detection.format_of(file, inner_name(path), arguments)
        _check_flags(kind, arguments)
        source = Source(path, file, kind, arguments)
        found = FORMATS[kind][0](source)
        is_mapped = isinstance(found.values, np.memmap)
        if is_mapped and file != path and os.name == "nt":
            found.values = np.array(found.values)  # Windows cannot remove a mapped file.
    if 0 in found.values.shape:
        raise ValueError(f"it has no values: its shape is {found.values.shape}")
    if arguments.input == "logits" and (is_sparse(found.values) or kind == "image"):
        raise ValueError(
            "it is sparse or holds counts, so --input logits does not apply; for counts or "
            "probabilities, pass --input histograms"
        )
    if arguments.named_weights is not None and found.weights is None:
        raise ValueError(
            f"--weights: it has no column {arguments.named_weights!r} beside its histograms. "
            "Pass --weights totals"
        )
    if not found.from_table:  # A table has left them out, and has checked its cells.
        found = found.without_rows(arguments.ignored_rows.mask(found, source.notes))
        # The library checks the values too, but cannot name the file or the place in that file.
        if not is_mapped or arguments.files[1:] or arguments.transpose or arguments.ignore_row:
            check_values(found.values, arguments.input)
    for text in source.notes:
        note(f"{path}: {text}")
    return found.transposed() if arguments.transpose else found


def _check_flags(kind: str, arguments: Namespace) -> None:
    if kind == "image" and arguments.transpose:
        raise ValueError("--transpose does not apply to images")
    foreign_flags = {flag for _, flags in FORMATS.values() for flag in flags} - FORMATS[kind][1]
    if len(arguments.files) > 1:
        foreign_flags.discard("empty")  # It also fills the bins that a file lacks.
    for flag in sorted(foreign_flags):
        value = getattr(arguments, flag)
        if value not in (None, []):
            name = (f"no_{flag}" if value is False else flag).replace("_", "-")
            raise ValueError(f"--{name} does not apply to its format, {kind}; leave the flag out")


def _check_flags_for_logits(arguments: Namespace) -> None:
    if arguments.empty:
        raise ValueError("--empty zero does not apply to logits; write -inf for a masked bin")
    if arguments.long:
        raise ValueError("--long adds up counts, so it cannot read logits; store the probabilities")
    if arguments.weights == "totals":
        raise ValueError("--weights totals does not apply to logits, whose softmax adds up to 1")


def _checked_weights(found: NamedRows) -> Floats:
    weights = totals_along(found.values, 1) if found.weights is None else found.weights
    bad = bad_values(weights)
    if bad.any():
        place = int(bad.argmax())
        name = repr(found.rows[place]) if found.rows else place
        raise ValueError(f"--weights: that of histogram {name} is {weights[place]}")
    if not weights.any():
        raise ValueError("--weights: they are all 0")
    return weights
