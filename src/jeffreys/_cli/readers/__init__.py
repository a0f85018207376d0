"""Read each file by its kind, and stack the rows."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jeffreys._cli.histograms import NamedRows
from jeffreys._cli.readers import images, market, numpy_files
from jeffreys._cli.readers.sources import inner_name, plain_file
from jeffreys._cli.readers.stacking import stack
from jeffreys._cli.readers.tables.delimited import read_table
from jeffreys._data import LocalDataset, read_rows
from jeffreys._utils.threads import Pool


def read_files(arguments: Namespace) -> NamedRows:
    paths: list[Path] = arguments.files
    parts = []
    for path in paths:
        with _blaming(path):
            parts.append(_read(path, arguments))
    return parts[0] if len(parts) == 1 else stack(paths, parts)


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
    if path.is_dir() or images.is_image(path):
        if arguments.transpose:
            raise ValueError("--transpose does not apply to images")
        return images.read_images(path)
    name = inner_name(path)
    with plain_file(path) as file:
        if name.endswith(".npy"):
            found = NamedRows(numpy_files.read_npy(file))
        elif name.endswith(".npz"):
            found = NamedRows(numpy_files.read_npz(file, arguments.key))
        elif name.endswith((".mtx", ".mm")):
            found = NamedRows(market.read_matrix_market(file))
        else:
            found = read_table(file, path, arguments)
    if 0 in found.values.shape:
        raise ValueError(f"it has no values: its shape is {found.values.shape}")
    # Here, so that a bad value is reported with its file and its place in that file.
    LocalDataset(read_rows(found.values, "it"), Pool(1)).survey(0.0)
    return found.transposed() if arguments.transpose else found
