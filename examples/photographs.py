"""Gray histograms of patches of the photographs that install with scikit-image."""

from functools import cache

import numpy as np
from skimage import data

# All are CC0 or in the public domain.
NAMES = (
    *("camera", "astronaut", "coffee", "rocket", "hubble_deep_field", "cell", "chelsea"),
    *("brick", "grass", "gravel", "retina", "clock", "text"),
)
SIDE = 32


@cache
def photograph(name: str) -> np.ndarray:
    """Return a picture as 8-bit gray levels."""
    image = getattr(data, name)()
    return image if image.ndim == 2 else np.rint(image @ [0.299, 0.587, 0.114]).astype(np.uint8)


def random_patches(n: int, seed: int = 0) -> np.ndarray:
    """Return n patches (n, SIDE, SIDE), each from a random place in a random photograph."""
    rng = np.random.default_rng(seed)
    patches, sources = np.empty((n, SIDE, SIDE), np.uint8), rng.integers(len(NAMES), size=n)
    for number, name in enumerate(NAMES):
        windows = np.lib.stride_tricks.sliding_window_view(photograph(name), (SIDE, SIDE))
        rows = np.flatnonzero(sources == number)
        patches[rows] = windows[tuple(rng.integers(windows.shape[:2], size=(len(rows), 2)).T)]
    return patches


def gray_counts(patches: np.ndarray, bins: int) -> np.ndarray:
    """Count the pixels of each patch in `bins` equal ranges of gray."""
    counts, step = np.empty((len(patches), bins), np.int32), 256
    for first in range(0, len(patches), step):
        levels = patches[first : first + step].astype(np.int32) * bins >> 8
        levels += bins * np.arange(len(levels), dtype=np.int32)[:, None, None]
        counts[first : first + step].flat = np.bincount(levels.ravel(), None, len(levels) * bins)
    return counts
