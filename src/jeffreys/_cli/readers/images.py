"""Images as histograms of 256 gray levels, one for each frame."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence, TiffImagePlugin

from jeffreys._cli.histograms import MAX_PIXELS, NamedRows, listing, note
from jeffreys._cli.readers.detection import is_image
from jeffreys._utils.checks import needs
from jeffreys._utils.messages import Progress
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array

FORMATS = "BMP", "GIF", "JPEG", "PNG", "PPM", "TIFF", "WEBP"
LEVELS = 256
# Cameras put 8 to 12 bits in files of 16. Nothing but the levels themselves shows that.
MAX_CAMERA_BITS = 12
MANY_IMAGES = 100  # Fewer are read before anyone would look for progress.
NEW_SUBFILE_TYPE = 254  # The lowest bit of this TIFF tag marks a smaller copy of another frame.


def _fail(error: OSError) -> None:
    raise error


def _images_under(folder: Path) -> list[Path]:
    paths: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=_fail):
        linked = [name for name in folders if Path(parent, name).is_symlink()]
        paths += (Path(parent, name) for name in names + linked)
    # macOS leaves a "._" file beside each image on foreign disks.
    wanted = {p for p in paths if is_image(p) and p.is_file() and not p.name.startswith("._")}
    others = sorted(str(path) for path in paths if path not in wanted)
    if others:
        note(f"{folder}: skipped {counted(len(others), 'non-image')}: {listing(others)}")
    if not wanted:
        raise ValueError("it has no images; a 10x folder needs barcodes.tsv and matrix.mtx")
    return sorted(wanted)


def read_images(source: Path, bits: int | None = None) -> NamedRows:
    """Read one image, or all that are under a folder. Those of 16 bits use so many `bits`."""
    paths = _images_under(source) if source.is_dir() else [source]
    names = []
    counts = []
    peaks: list[int] = []  # the highest level of each frame of 16 bits
    progress = Progress(len(paths) > MANY_IMAGES)
    Image.MAX_IMAGE_PIXELS = None  # Our own limit has a clearer message.
    for i, path in enumerate(paths):
        progress.show(f"image {i + 1} of {len(paths)}")
        try:
            frames = [_gray_counts(path, frame, bits, peaks) for frame in _frames(path)]
        except (OSError, ValueError, SyntaxError) as error:
            raise ValueError(f"cannot read the image {path}: {error}") from error
        counts += frames
        names += [f"{path}:{j}" for j in range(len(frames))] if frames[1:] else [str(path)]
    used = max(max(peaks, default=0).bit_length(), 8)
    if peaks and not bits and used <= MAX_CAMERA_BITS:
        raise ValueError(
            f"it has 16 bits a pixel, but no level above {max(peaks):,}. If only {used} bits are "
            f"in use, pass --bits {used}. If it is just dark, pass --bits 16"
        )
    return NamedRows(np.array(counts), names, [str(i) for i in range(LEVELS)])


def _frames(path: Path) -> Iterator[Image.Image]:
    pixels = 0
    with Image.open(path, formats=FORMATS) as image:
        for place, frame in enumerate(ImageSequence.Iterator(image)):
            is_small_copy = getattr(frame, "tag_v2", {}).get(NEW_SUBFILE_TYPE, 0) & 1
            if place and (is_small_copy or image.format == "MPO"):  # It is a preview.
                continue
            pixels += frame.width * frame.height
            if pixels > MAX_PIXELS:
                raise ValueError(f"it claims {pixels:,} pixels; the limit is {MAX_PIXELS:,}")
            yield frame


def _gray_counts(path: Path, frame: Image.Image, bits: int | None, peaks: list[int]) -> Array:
    tags = getattr(frame, "tag_v2", {})
    depth = max(tags.get(TiffImagePlugin.BITSPERSAMPLE, [0]))
    if frame.mode == "F" or depth > 16 or set(tags.get(TiffImagePlugin.SAMPLEFORMAT, [1])) != {1}:
        raise ValueError("its gray levels have no fixed range; save it with 8 or 16 unsigned bits")
    if frame.mode.startswith("I"):
        levels = np.asarray(frame).ravel()
        if "transparency" in frame.info:
            levels = levels[levels != frame.info["transparency"]]
        counts = np.bincount(_as_bytes(levels, depth or 16, bits, peaks), minlength=LEVELS)
        white_is_zero = tags.get(TiffImagePlugin.PHOTOMETRIC_INTERPRETATION) == 0
        return counts[::-1] if white_is_zero else counts

    # Pillow misreads colors of 16 bits that are stored in planes, and keeps a byte of the others.
    if depth > 8 and tags.get(TiffImagePlugin.PLANAR_CONFIGURATION) == 2:
        with needs("cli", "tifffile", "Reading this TIFF file"):
            from tifffile import imread
        planes = _as_bytes(imread(path, key=frame.tell()), depth, bits, peaks)
        frame = Image.merge(frame.mode, list(map(Image.fromarray, planes))[: len(frame.mode)])
    elif depth > 8 or ";16B" in str(getattr(frame, "tile", "")):
        is_dark = np.asarray(frame.convert("RGB")).max() < 2 ** (MAX_CAMERA_BITS - 8)
        if bits != 16 and (bits or is_dark):
            raise ValueError(
                "its colors have 16 bits, of which only the highest 8 can be read, and those may "
                "be unused. Save it with 8 bits, or if it uses all 16, pass --bits 16"
            )
    opacity = frame.convert("RGBA").getchannel("A") if frame.has_transparency_data else None
    if opacity and opacity.histogram()[0]:
        note(f"{path}: left out {counted(opacity.histogram()[0], 'transparent pixel')}")
    return np.array(frame.convert("L").histogram(opacity))


def _as_bytes(levels: Array, depth: int, bits: int | None, peaks: list[int]) -> Array:
    peak = int(levels.max(initial=0))
    if depth == 16:
        peaks.append(peak)
        depth = bits or 16
    if peak.bit_length() > depth:
        raise ValueError(f"it has the level {peak:,}, which takes more than --bits {depth}")
    return (levels >> (depth - 8)).astype(np.uint8)
