"""Files that are written whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield an empty stand-in, which replaces the target only if the block succeeds."""
    if target.exists() and not target.is_file():
        yield target  # a pipe or a device cannot be replaced
        return
    real = target.resolve()
    stand_in = real.with_name(f".jeffreys-{os.urandom(8).hex()}.part")
    try:
        stand_in.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(target)) from None
    try:
        yield stand_in
        with open(stand_in, "r+b") as file:
            os.fsync(file.fileno())  # or a crash could leave the new name on no data
        if real.exists():
            shutil.copymode(real, stand_in)
        stand_in.replace(real)
    finally:
        stand_in.unlink(missing_ok=True)
