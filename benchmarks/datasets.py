"""The data that the benchmarks measure on. docs/reference/performance.md names the files."""

import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse, special

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from fortunes import read_fortunes
from photographs import NAMES, gray_counts, photograph, random_patches

__all__ = ["photograph"]

Labeled = tuple[Any, np.ndarray]


def patch_counts(n: int, d: int, seed: int = 0) -> np.ndarray:
    sizes = np.diff([*range(0, n, 100_000), n])
    return np.vstack([gray_counts(random_patches(m, seed + i), d) for i, m in enumerate(sizes)])


def frequencies(counts: np.ndarray, pseudocount: float = 0.5) -> np.ndarray:
    rows = counts + pseudocount
    rows /= rows.sum(axis=1, keepdims=True)
    return rows


def patches(n: int, d: int, seed: int = 0) -> np.ndarray:
    return frequencies(patch_counts(n, d, seed))


def sift(n: int = 300_000) -> np.ndarray:
    """Return descriptors from every 4 pixels of the photographs, or every 2 if n needs more."""
    from visual_words import descriptors

    rows = np.vstack([descriptors(photograph(name), 4 if n <= 300_000 else 2) for name in NAMES])
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), n, replace=False))]


def other_sift() -> np.ndarray:
    """Return the descriptors of five other photographs."""
    from skimage import color, data, util

    from visual_words import descriptors

    images = data.coins(), data.moon(), data.page(), data.immunohistochemistry()
    images += (data.stereo_motorcycle()[0],)
    grays = (each if each.ndim == 2 else util.img_as_ubyte(color.rgb2gray(each)) for each in images)
    return np.vstack([descriptors(image, 2) for image in grays])


def softmax(n: int = 200_000, classes: int = 100) -> np.ndarray:
    """Return the outputs of a linear classifier, on features that scatter about its classes."""
    rng = np.random.default_rng(0)
    means = rng.normal(size=(classes, 24))
    features = means[rng.integers(classes, size=n)] + 0.8 * rng.normal(size=(n, 24))
    return special.softmax(0.6 * features @ means.T, axis=1).astype(np.float32)


def caltech(folder: Path) -> Labeled:
    with np.load(folder / "caltech101_grey256.npz") as stored:
        return stored["counts"], stored["labels"]


def bbc(folder: Path) -> Labeled:
    return sparse.load_npz(folder / "bbc_counts.npz").tocsr(), np.load(folder / "bbc_labels.npy")


def microbiome(folder: Path) -> Labeled:
    with open(folder / "ravel_mapping.tsv", newline="") as file:
        rows = csv.DictReader(file, delimiter="\t")
        groups = {row["#SampleID"]: row["Community_group"] for row in rows}
    with open(folder / "ravel_taxatable.tsv", newline="") as file:
        (_, *samples), *taxa = csv.reader(file, delimiter="\t")
    counts = np.array([taxon[1:] for taxon in taxa], float).T
    known = [sample in groups for sample in samples]
    return counts[known], np.array([groups[sample] for sample in samples if sample in groups])


def digits() -> Labeled:
    from sklearn.datasets import load_digits

    return load_digits(return_X_y=True)


def fortunes(topics: list[str], **options: Any) -> Labeled:
    from sklearn.feature_extraction.text import CountVectorizer

    texts, labels = read_fortunes(topics)
    return CountVectorizer(**options).fit_transform(texts), np.array(labels)


def labeled_counts(folder: Path, name: str) -> Labeled:
    with np.load(folder / f"{name}.npz") as stored:
        return sparse.load_npz(folder / f"{name}.npz").tocsr(), stored["labels"]


def cells(folder: Path) -> dict[str, Labeled]:
    files = {"blood cells": "pbmc_facs", "worm neurons": "worm_neurons"}
    return {name: labeled_counts(folder, file) for name, file in files.items()}


def labeled(folder: Path) -> dict[str, Labeled]:
    return {
        "digits": digits(),
        "microbiome": microbiome(folder),
        "BBC news": bbc(folder),
        "20 Newsgroups": labeled_counts(folder, "newsgroups_test"),
    } | cells(folder)


def grouped_rows() -> tuple[np.ndarray, np.ndarray]:
    """Return 1,000,000 x 64 patches, and random labels of 100,000 groups."""
    rng = np.random.default_rng(0)
    return np.tile(patches(100_000, 64), (10, 1)), rng.integers(10**5, size=10**6)
