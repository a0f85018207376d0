"""Tell textures apart by the nearest labeled histogram, and by the nearest class centroid."""

import numpy as np
from skimage.util import view_as_blocks

import jeffreys
from photographs import gray_counts, photograph

CLASSES = "brick", "grass", "gravel", "camera", "astronaut", "cell"


def main() -> None:
    # The patches do not overlap, so no test pixel is seen in training.
    tiles = [view_as_blocks(photograph(name)[:512, :512], (16, 16)) for name in CLASSES]
    counts = gray_counts(np.concatenate(tiles).reshape(-1, 16, 16), 64)
    labels = np.repeat(np.arange(len(CLASSES)), 1024)
    train, test = np.split(np.random.default_rng(0).permutation(len(counts)), [1000])

    def report(name: str, guesses: np.ndarray) -> None:
        print(f"{name}: {np.mean(guesses == labels[test]):.1%} right")

    _, nearest = jeffreys.nearest(counts[test], counts[train])
    report("nearest neighbor, Jeffreys", labels[train][nearest[:, 0]])
    rows = counts / counts.sum(axis=1, keepdims=True)
    squared = (rows[train] ** 2).sum(axis=1) - 2 * rows[test] @ rows[train].T
    report("nearest neighbor, Euclidean", labels[train][squared.argmin(axis=1)])
    model = jeffreys.JeffreysNearestCentroid().fit(counts[train], labels[train])
    report("nearest Jeffreys centroid", model.predict(counts[test]))


if __name__ == "__main__":
    main()
