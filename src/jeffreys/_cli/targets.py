"""Which files the command may write. All of them are checked before any work."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from jeffreys._cli.earlier_outputs import is_earlier_output
from jeffreys._cli.readers import bags, tenx
from jeffreys._cli.readers.kinds import is_image
from jeffreys._cli.readers.sources import STANDARD_INPUT
from jeffreys._utils.files import check_writable, descriptor_named, replacing

OUTPUT_FLAGS = "output", "centers", "summary", "plot", "model"


@contextmanager
def staged(arguments: Namespace) -> Iterator[dict[str, Path]]:
    """Yield a stand-in for each output's flag. They replace the targets if the block succeeds."""
    targets = {flag: getattr(arguments, flag, None) for flag in OUTPUT_FLAGS}
    inputs = list(arguments.files)
    if arguments.command == "predict":
        inputs.append(targets.pop("model"))
    taken = _identities(inputs)

    with ExitStack() as stack:
        stand_ins = {}
        for flag, target in targets.items():
            if target is None:
                continue
            try:
                _check(target, flag, taken, arguments)
                stand_ins[flag] = stack.enter_context(replacing(target))
            except OSError as error:
                raise ValueError(f"cannot write {target}: {error.strerror}") from None
            if not descriptor_named(target):  # a stream takes one output after another
                taken.add(_identity(target))
        yield stand_ins


def _check(target: Path, flag: str, taken: set[object], arguments: Namespace) -> None:
    if target.is_dir():
        raise ValueError(f"cannot write {target}: it is a folder")
    if target.exists() and not target.is_file():
        return  # a pipe or a device holds nothing that could be lost
    identity = _identity(target)
    if identity in taken:
        raise ValueError(f"cannot write {target}: it is also an input or another output")
    if not target.exists():
        return

    is_stream = descriptor_named(target) is not None
    positive = getattr(arguments, "positive", False)
    expendable = (
        is_stream
        or target.stat().st_size == 0
        or is_earlier_output(target, flag, arguments.command, positive)
    )
    # An earlier output may lie in an input folder, unless it would be read as an image.
    for path in filter(Path.is_file, _files_beside_and_under(arguments.files)):
        if _identity(path) == identity and (is_image(path) or not expendable):
            raise ValueError(f"cannot write {target}: it is also an input, as {path}")
    if not is_stream:
        check_writable(target)
    if not (expendable or arguments.force):
        raise ValueError(
            f"cannot write {target}: it exists, and is not known to be an earlier --{flag} of "
            "this command. To replace it, pass --force"
        )


def _files_beside_and_under(paths: Iterable[Path]) -> Iterator[Path]:
    """Yield the files in the input folders, and those that name an input's rows and bins."""
    for path in paths:
        for parent, _, names in os.walk(path):
            yield from (Path(parent, name) for name in names)
        if path.is_file():
            yield from tenx.name_files(path)
            yield from filter(None, [bags.vocabulary_of(path)])


def _identities(inputs: list[Path]) -> set[object]:
    identities = {_identity(path) for path in inputs}
    if STANDARD_INPUT in inputs and sys.stdin is not None:
        with suppress(OSError):  # a stand-in for standard input may have no descriptor
            status = os.fstat(sys.stdin.fileno())
            identities.add((status.st_dev, status.st_ino))
    return identities


def _identity(path: Path) -> object:
    """Return what all the names of a file share. macOS and Windows ignore their case."""
    if path.is_file():
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return path.resolve() if sys.platform == "linux" else str(path.resolve()).casefold()
