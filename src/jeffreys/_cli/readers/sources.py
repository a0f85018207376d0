"""Standard input, pipes and compressed files, as plain files that can be read more than once."""

import bz2
import gzip
import lzma
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from jeffreys._cli.histograms import MAX_TEXT_BYTES, choices_of, listing, note

PIECE = 2**20  # Files are unpacked this many bytes at a time, so that limits are checked early.
FORETELLING_BYTES = 2**27  # This much is unpacked in a moment, and shows the rate of the rest.
STEPS = 1000  # A packed file is read in this many steps, so that its position shows the progress.
SAMPLED_LINES = 200  # This many lines with accents or another script show their encoding.
TELLING_BYTES = 2**16  # This holds the mark of any format, and the first lines of most text.
STANDARD_INPUT = Path("-")


@dataclass
class Source:
    path: Path  # as the user gave it
    file: Path  # the same, or a copy that is unpacked
    format: str
    arguments: Namespace
    form: list[str] = field(default_factory=list)  # These remarks on its layout make one note.

    @property
    def is_one_of_several(self) -> bool:
        return len(self.arguments.files) > 1

    def note(self, text: str) -> None:
        note(f"{self.path}: {text}")

    def chosen(self, names: list[str], likely: list[str], key: str | None) -> str:
        """Return the part of the file that the `key` names, or else the only `likely` one."""
        flag = "--sheet" if self.format == "excel" else "--key"
        fitting = (likely or names) if key is None else [key]
        if not names:
            raise ValueError("it holds no table of numbers")
        if len(fitting) > 1:
            raise ValueError(f"it holds several tables; pass {choices_of(flag, fitting)}")
        if fitting[0] not in names:
            raise ValueError(f"it has no {key!r} for {flag}, only {listing(names)}")
        others = [name for name in names if name != fitting[0]]
        if others:
            self.note(f"read {fitting[0]!r}, and not {listing(others)}; {flag} chooses")
        return fitting[0]

    def chosen_matrix(self, shapes: dict[str, tuple[int, ...]]) -> str:
        """Return the array that --key names, or else the only one that is no vector."""
        matrices = [name for name, shape in shapes.items() if len(shape) == 2]
        likely = [name for name, shape in shapes.items() if len(shape) > 1 and min(shape) > 1]
        return self.chosen(list(shapes), likely or matrices, self.arguments.key)


def _streams(decompressor: Callable[[], Any], file: Any) -> Iterator[bytes]:
    """Unpack every stream. bz2.open and lzma.open end in silence at padding or at damage."""
    read = partial(file.read, min(os.fstat(file.fileno()).st_size // STEPS + 1, PIECE))
    stream = decompressor()
    for data in iter(read, b""):
        # Go on while another stream follows, or this one has input or output left.
        while data.strip(b"\0") if stream.eof else (data or not stream.needs_input):
            if stream.eof:
                stream = decompressor()
                data = data.lstrip(b"\0")
            yield stream.decompress(data, PIECE)
            data = stream.unused_data
    if not stream.eof:
        raise EOFError("it ends in the middle of a stream")


PACKINGS: dict[bytes, Callable[[Any], Iterator[bytes]]] = {
    rb"\x1f\x8b": lambda file: iter(partial(gzip.GzipFile(fileobj=file).read, PIECE), b""),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": partial(_streams, bz2.BZ2Decompressor),
    rb"\xfd7zXZ\0": partial(_streams, lzma.LZMADecompressor),
}


def inner_name(path: Path) -> str:
    """Return a file's name in lower case, without the suffix of its compression."""
    return re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())


def first_bytes(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(TELLING_BYTES)


def encoding_of(path: Path) -> str:
    """Ask the detector about the lines that are not plain ASCII, as numbers only mislead it."""
    with open(path, "rb") as file:
        pieces: Iterator[bytes] = iter(lambda: file.read(PIECE) + file.readline(PIECE), b"")
        pieces = (piece for piece in pieces if not piece.isascii() or b"\0" in piece)
        lines = (line for piece in pieces for line in piece.splitlines(True))
        telling = (line for line in lines if not line.isascii() or b"\0" in line)
        sample = b"".join(islice(telling, SAMPLED_LINES))
    if not sample:
        return "ascii"
    import chardet

    # With the code pages of DOS and old Macs to choose from, it often mistakes those of Windows.
    encoding = chardet.detect(sample, encoding_era=chardet.EncodingEra.MODERN_WEB)["encoding"]
    if encoding is None:
        raise ValueError("it is not a text table; save it as CSV, or give its --encoding")
    return encoding.lower()


def check_text_size(size: float, verb: str = "has") -> None:
    if size > MAX_TEXT_BYTES:
        limit = f"the limit is {MAX_TEXT_BYTES >> 30} GiB; save it as a plain .npy or .npz file"
        raise ValueError(f"it {verb} {size / 2**30:.3g} GiB, and {limit}")


def whole_text(file: Path) -> bytes:
    """Return a plain file's bytes, with every line ended by a bare newline."""
    check_text_size(file.stat().st_size)
    return file.read_bytes().removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").rstrip() + b"\n"


def file_beside(path: Path, name: str) -> Path | None:
    """Find the file that is called `name` once it is unpacked."""
    return next((p for p in sorted(path.parent.iterdir()) if inner_name(p) == name), None)


def read_names(path: Path, count: int, what: str, may_have_header: bool = False) -> list[str]:
    """Return the lines of a file that must have one for each of `count` rows or bins."""
    with plain_file(path) as file:
        check_text_size(file.stat().st_size)
        lines = file.read_text(encoding_of(file)).rstrip().split("\n")
    if len(lines) == count + 1 and may_have_header:
        note(f"{path}: skipped its first line as a header: {listing([lines.pop(0)])}")
    if len(lines) != count:
        raise ValueError(f"{path.name} has {len(lines):,} lines for {count:,} {what}")
    return lines


@contextmanager
def scratch_file() -> Iterator[Path]:
    with TemporaryDirectory(prefix="jeffreys-") as folder:
        yield Path(folder, "copy")


@contextmanager
def plain_file(path: Path) -> Iterator[Path]:
    """Yield the file itself if it is plain, and otherwise a temporary copy that is."""
    if path == STANDARD_INPUT and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("nothing is piped to standard input")
    with ExitStack() as stack:
        keep = stack.enter_context
        if path == STANDARD_INPUT or not path.is_file():
            pipe = sys.stdin.buffer if path == STANDARD_INPUT else keep(path.open("rb"))
            path = keep(scratch_file())
            _copy(iter(partial(pipe.read, PIECE), b""), path, lambda: 1.0)
        start = first_bytes(path)
        unpack = next((use for mark, use in PACKINGS.items() if re.match(mark, start)), None)
        if unpack:
            size = path.stat().st_size
            packed = keep(path.open("rb"))
            path = keep(scratch_file())
            _copy(unpack(packed), path, lambda: packed.tell() / size)
        yield path


def _copy(pieces: Iterator[bytes], target: Path, share_read: Callable[[], float]) -> None:
    with open(target, "wb") as file:
        for piece in pieces:
            file.write(piece)
            # The rate so far foretells the size, long before the disk is filled.
            if file.tell() > FORETELLING_BYTES:
                check_text_size(file.tell() / share_read(), "would unpack to about")
