"""Files that are written whole or not at all, and what NumPy's files claim to hold."""

import errno
import os
import re
import shutil
import stat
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
        found = DESCRIPTOR.fullmatch(str(path))
        if found or not path.is_symlink():
            return found
        path = path.parent / path.readlink()
    return None


def check_writable(target: Path) -> None:
    """Refuse a read-only file. Renaming would replace it, and root may write to anything."""
    if target.exists() and not (
        target.stat().st_mode & stat.S_IWUSR and os.access(target, os.W_OK)
    ):
        raise PermissionError(errno.EACCES, "it is read-only", str(target))


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield an empty stand-in, which replaces the target only if the block succeeds."""
    found = descriptor_named(target)
    if found:
        yield from _added_to_stream(target, found)
        return
    check_writable(target)
    if target.exists() and not target.is_file():
        yield target  # a pipe or a device cannot be replaced
    else:
        yield from _renamed(target)


@contextmanager
def _blaming(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(target)) from None


def _create_like(real: Path, stand_in: Path) -> None:
    """Make an empty file that is at no time open to anyone who cannot read `real`."""
    if not real.exists():
        stand_in.touch(exist_ok=False)
        return
    status = real.stat()
    mode = stat.S_IMODE(status.st_mode)
    # It starts in our own group, which may not be the target's.
    stand_in.touch(mode & stat.S_IRWXU, exist_ok=False)
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(stand_in, -1, status.st_gid)
            os.chown(stand_in, status.st_uid, -1)
    if stand_in.stat().st_gid != status.st_gid:
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3  # our group gets what all others have
    stand_in.chmod(mode)


def _renamed(target: Path) -> Iterator[Path]:
    real = target.resolve()
    stand_in = real.with_name(f".jeffreys-{os.urandom(8).hex()}.part")
    try:
        with _blaming(target):
            _create_like(real, stand_in)
        yield stand_in
        with open(stand_in, "ab") as file:
            os.fsync(file.fileno())  # or a crash could leave the new name on no data
        with _blaming(target):
            stand_in.replace(real)
    finally:
        with suppress(OSError):
            stand_in.unlink()


def _added_to_stream(target: Path, found: re.Match[str]) -> Iterator[Path]:
    """Write where the stream stands. To open its name afresh would erase a redirected log."""
    own = found[1] in (None, str(os.getpid()))
    with (
        open(os.dup(int(found[2])), "wb") if own else open(target, "ab") as stream,
        TemporaryDirectory(prefix="jeffreys-") as folder,
    ):
        stand_in = Path(folder, "output")
        stand_in.touch(stat.S_IRUSR | stat.S_IWUSR)
        yield stand_in
        if sys.stdout:
            sys.stdout.flush()
        with open(stand_in, "rb") as file:
            shutil.copyfileobj(file, stream)
