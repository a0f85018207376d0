"""Read each file by its kind, and stack the rows."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import sparse

from jeffreys._cli.histograms import NamedRows, check_size, counted
from jeffreys._cli.readers import images, market, numpy_files
from jeffreys._cli.readers.tables import read_table
from jeffreys._data import LocalDataset, read_rows
from jeffreys._utils.threads import Pool


def read_files(arguments: Namespace) -> NamedRows:
    paths: list[Path] = arguments.files
    parts = []
    for path in paths:
        with _blaming(path):
            parts.append(_read(path, arguments))
    return parts[0] if len(parts) == 1 else _stack(paths, parts)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError) as error:
        if isinstance(error, MemoryError) or error.filename:
            raise
        raise ValueError(f"{path}: {error}") from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:
        # The readers of zip, gzip, NumPy and image files each have errors of their own.
        raise ValueError(f"{path}: the file is damaged ({error!r})") from error


def _read(path: Path, arguments: Namespace) -> NamedRows:
    name = path.name.lower()
    if path.is_dir() or images.is_image(path):
        if arguments.transpose:
            raise ValueError("--transpose does not apply to images")
        return images.read_images(path)
    if name.endswith(".npy"):
        found = NamedRows(numpy_files.read_npy(path))
    elif name.endswith(".npz"):
        found = NamedRows(numpy_files.read_npz(path, arguments.key))
    elif name.endswith((".mtx", ".mtx.gz", ".mm")):
        found = NamedRows(market.read_matrix_market(path))
    else:
        found = read_table(path, arguments)
    if 0 in found.values.shape:
        raise ValueError(f"it has no values: its shape is {found.values.shape}")
    # Here, so that a bad value is reported with its file and its place in that file.
    LocalDataset(read_rows(found.values, "it"), Pool(1)).survey(0.0)
    return found.transposed() if arguments.transpose else found


def _stack(paths: list[Path], parts: list[NamedRows]) -> NamedRows:
    d = parts[0].values.shape[1]
    bins = next((part.bins for part in parts if part.bins), None)
    rows: list[str] = []
    for path, part in zip(paths, parts, strict=True):
        n, width = part.values.shape
        if width != d:
            raise ValueError(f"{path} has {counted(width, 'bin')}, and {paths[0]} has {d}")
        for got, wanted in zip(part.bins or (), bins or (), strict=False):
            if got != wanted:
                raise ValueError(f"{path} has the bin {got!r} where another file has {wanted!r}")
        rows += part.rows or (f"{path}:{i}" for i in range(n))
    values = [part.values for part in parts]
    check_size((len(rows), d), sum(each.size for each in values))
    if any(map(sparse.issparse, values)):
        return NamedRows(
            sparse.vstack([sparse.csr_array(v, dtype=float) for v in values]), rows, bins
        )
    return NamedRows(np.vstack(values), rows, bins)
