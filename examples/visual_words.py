"""From photographs to SIFT descriptors, a vocabulary of visual words, and a bag for each image."""

import argparse

import cv2
import numpy as np
from scipy import sparse

import jeffreys
from photographs import NAMES, photograph


def descriptors(image: np.ndarray, step: int = 4) -> np.ndarray:
    """Return the SIFT descriptors on a grid, as uint8 rows of 128 bins. Blank ones are left out."""
    height, width = image.shape
    grid = [cv2.KeyPoint(x, y, 3) for y in range(0, height, step) for x in range(0, width, step)]
    rows = cv2.SIFT_create().compute(image, grid)[1].astype(np.uint8)
    return rows[rows.any(axis=1)]


def bags(book: jeffreys.Codebook, images: list[np.ndarray]) -> sparse.csr_array:
    """Count the words of each image, given its descriptors."""
    sizes = [len(rows) for rows in images]
    return book.bags(np.vstack(images), np.repeat(np.arange(len(images)), sizes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--words", type=int, default=1024)
    parser.add_argument("--step", type=int, default=4, help="pixels between descriptors")
    arguments = parser.parse_args()

    # The vocabulary and the bags come from the left halves of the photographs.
    lefts, rights = zip(*(np.array_split(photograph(name), 2, 1) for name in NAMES), strict=True)
    known = [descriptors(image, arguments.step) for image in lefts]
    fit = jeffreys.kmeans(np.vstack(known), arguments.words, algorithm="fast", random_state=0)
    print(f"{len(fit.labels):,} descriptors, {arguments.words:,} words")
    library = bags(book := fit.codebook(), known)

    # Each right half then looks for the bag that is most like its own.
    new = [descriptors(image, arguments.step) for image in rights]
    queries = bags(book, new)
    matches = jeffreys.nearest(queries, library)[1][:, 0]
    for name, match in zip(NAMES, matches, strict=True):
        print(f"{name}: {NAMES[match]}")


if __name__ == "__main__":
    main()
