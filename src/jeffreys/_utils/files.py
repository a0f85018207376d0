"""Files that are written whole or not at all, and what NumPy's files claim to hold."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np

DESCRIPTOR = re.compile(r"/(?:dev|proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and type that a .npy file claims."""
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def descriptor_named(path: Path) -> re.Match[str] | None:
    """Match the process and number of the open file that a name such as /dev/stdout stands for."""
    for _ in range(40):  # links may form a loop
        path = Path(os.path.realpath(path.parent), path.name)
        if (found := DESCRIPTOR.fullmatch(str(path))) or not path.is_symlink():
            return found
        path = path.parent / path.readlink()
    return None


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield an empty stand-in, which replaces the target only if the block succeeds."""
    if found := descriptor_named(target):
        yield from _added_to_stream(target, found)
    elif target.exists() and not target.is_file():
        yield target  # a pipe or a device cannot be replaced
    else:
        yield from _renamed(target)


@contextmanager
def _blaming(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(target)) from None


def _renamed(target: Path) -> Iterator[Path]:
    real = target.resolve()
    stand_in = real.with_name(f".jeffreys-{os.urandom(8).hex()}.part")
    try:
        with _blaming(target):
            stand_in.touch(exist_ok=False)
        yield stand_in
        with open(stand_in, "r+b") as file:
            os.fsync(file.fileno())  # or a crash could leave the new name on no data
        if real.exists():
            shutil.copymode(real, stand_in)
        with _blaming(target):
            stand_in.replace(real)
    finally:
        with suppress(OSError):
            stand_in.chmod(0o600)  # Windows will not remove a read-only file
        with suppress(OSError):
            stand_in.unlink()


def _added_to_stream(target: Path, found: re.Match[str]) -> Iterator[Path]:
    """Write where the stream stands. To open its name afresh would erase a redirected log."""
    own = found[1] in (None, str(os.getpid()))
    with (
        open(os.dup(int(found[2])), "wb") if own else open(target, "ab") as stream,
        TemporaryDirectory(prefix="jeffreys-") as folder,
    ):
        (stand_in := Path(folder, "output")).touch()
        yield stand_in
        if sys.stdout:
            sys.stdout.flush()
        with open(stand_in, "rb") as file:
            shutil.copyfileobj(file, stream)
