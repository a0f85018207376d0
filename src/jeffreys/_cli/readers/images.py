"""Images as histograms of 256 gray levels."""

import os
from pathlib import Path

import numpy as np
from PIL import Image

from jeffreys._cli.histograms import MAX_PIXELS, NamedRows, listing, note
from jeffreys._cli.readers.detection import is_image
from jeffreys._utils.messages import Progress
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array

FORMATS = "BMP", "GIF", "JPEG", "PNG", "PPM", "TIFF", "WEBP"
PHOTOMETRIC_TAG = 262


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
        raise ValueError(
            "this folder has no images; a 10x folder needs barcodes.tsv and matrix.mtx"
        )
    return sorted(wanted)


def read_images(source: Path) -> NamedRows:
    """Read one image, or all that are under a folder."""
    paths = _images_under(source) if source.is_dir() else [source]
    counts = np.empty((len(paths), 256), np.int64)
    progress = Progress(len(paths) > 100)
    Image.MAX_IMAGE_PIXELS = None  # our own limit has a clearer message
    for i, path in enumerate(paths):
        progress.show(f"image {i + 1} of {len(paths)}")
        try:
            counts[i] = _gray_counts(path)
        except (OSError, ValueError, SyntaxError) as error:
            raise ValueError(f"cannot read the image {path}: {error}") from error
    return NamedRows(counts, [str(path) for path in paths], [str(i) for i in range(256)])


def _visible(path: Path, image: Image.Image) -> Image.Image | None:
    """Return a mask of the pixels that show, or None if all do."""
    if not image.has_transparency_data:
        return None
    opacity = image.convert("RGBA").getchannel("A")
    hidden = opacity.histogram()[0]
    if not hidden:
        return None
    note(f"{path}: left out {counted(hidden, 'transparent pixel')}")
    return opacity


def _gray_counts(path: Path) -> Array:
    with Image.open(path, formats=FORMATS) as image:
        if image.width * image.height > MAX_PIXELS:
            raise ValueError(f"it claims {image.size} pixels; the limit is {MAX_PIXELS:,}")
        if getattr(image, "is_animated", False):
            note(f"{path}: read the first frame only")
        if not image.mode.startswith(("I", "F")):
            return np.array(image.convert("L").histogram(_visible(path, image)))
        # Pillow would clip these to 255.
        if image.mode == "F" or (image.mode == "I" and image.format == "TIFF"):
            raise ValueError("its gray levels have no fixed range; save it with 8 or 16 bits")
        levels = np.asarray(image).ravel()
        if "transparency" in image.info:
            levels = levels[levels != image.info["transparency"]]
        counts = np.bincount(levels >> 8, minlength=256)
        if not counts[16:].any():
            note(f"{path}: its levels use little of the 16-bit range, so they fill few bins")
        white_is_zero = getattr(image, "tag_v2", {}).get(PHOTOMETRIC_TAG) == 0
        return counts[::-1] if white_is_zero else counts
