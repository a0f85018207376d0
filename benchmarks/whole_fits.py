"""Whole fits beside the Euclidean libraries, which cluster the square roots of the rows."""

import argparse
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.metrics import pairwise_distances_argmin
from sklearn.svm import LinearSVC
from threadpoolctl import threadpool_limits

import datasets
import euclidean
import jeffreys
from chart import Points, draw_chart
from fits import PAUSE, named
from harness import duration, heading, machine, peak_bytes, row
from photographs import NAMES
from visual_words import descriptors as sift_of

DEFAULT, FAST = "jeffreys", 'jeffreys, "fast"'
PATIENCE = 20  # seconds. A side that takes longer runs on one seed only


def ours(X: np.ndarray, k: int, seed: int, algorithm: str, smoothing: float) -> np.ndarray:
    options = {"algorithm": algorithm, "random_state": seed, "n_threads": euclidean.THREADS}
    return jeffreys.kmeans(X, k, smoothing=smoothing, **options).centers


def on_roots(fit: euclidean.Fit, roots: np.ndarray, k: int, seed: int) -> np.ndarray:
    return np.maximum(fit(roots, k, seed).astype(float) ** 2, 1e-300)


def race(work: str, X: np.ndarray, k: int, peers: dict[str, euclidean.Fit], seeds: int) -> Points:
    """Print and return each side's mean time, and the mean J loss of its centers over ours."""
    smoothing = 0.1 if X.min() == 0 else 0.0  # the same for both sides
    rows = jeffreys.smooth(X.astype(float), smoothing=smoothing)
    rows /= rows.sum(axis=1, keepdims=True)
    roots = np.sqrt(rows).astype(np.float32)  # the peers' time leaves this out
    calls: dict[str, Callable[[int], np.ndarray]] = {
        DEFAULT: partial(ours, X, k, algorithm="auto", smoothing=smoothing),
        FAST: partial(ours, X, k, algorithm="fast", smoothing=smoothing),
        **{name: partial(on_roots, fit, roots, k) for name, fit in peers.items()},
    }
    trials: dict[str, list[tuple[float, float]]] = {name: [] for name in calls}
    with threadpool_limits(euclidean.THREADS):
        for seed in range(seeds):
            for name, call in calls.items():
                if seed and trials[name][0][0] > PATIENCE:
                    continue
                time.sleep(PAUSE)
                started, centers = time.perf_counter(), call(seed)
                seconds = time.perf_counter() - started
                trials[name].append(
                    (seconds, jeffreys.nearest(rows, centers, smoothing=0)[0].sum())
                )
    means = {name: np.mean(each, axis=0) for name, each in trials.items()}
    (default, least), fast = means[DEFAULT], means[FAST][0]
    for name, (seconds, loss) in means.items():
        cells = duration(seconds), f"{seconds / default:.3g}", f"{seconds / fast:.3g}"
        row(named(work, X, k) if name == DEFAULT else "", name, *cells, f"{loss / least:.3f}")
    return {name: (seconds, loss / least) for name, (seconds, loss) in means.items()}


def table(
    cases: Iterable[tuple[str, np.ndarray, int]], peers: dict[str, euclidean.Fit], seeds: int
) -> dict[str, Points]:
    heading("Data", "Library", "Time", "Time / default", 'Time / "fast"', "Loss")
    return {named(work, X, k): race(work, X, k, peers, seeds) for work, X, k in cases}


def descriptors(arguments: argparse.Namespace) -> None:
    X = datasets.sift()
    table([("SIFT", X, k) for k in (64, 4096)], euclidean.QUICK_FITS, arguments.seeds)


def others(arguments: argparse.Namespace) -> None:
    cases = [("other SIFT", datasets.other_sift(), 256), ("softmax", datasets.softmax(), 256)]
    table(cases, euclidean.QUICK_FITS, arguments.seeds)


def patches(arguments: argparse.Namespace) -> None:
    shapes = (200_000, 16, 16), (100_000, 256, 64), (100_000, 64, 256)
    cases = [("patches", datasets.patches(n, d), k) for n, d, k in shapes]
    if arguments.data:
        cases.append(
            ("Caltech-101", datasets.frequencies(datasets.caltech(arguments.data)[0]), 101)
        )
    cases = [(work, X.astype(np.float32), k) for work, X, k in cases]
    table(cases, euclidean.FULL_FITS | euclidean.QUICK_FITS, arguments.seeds)


def chart(arguments: argparse.Namespace) -> None:
    cases = ("SIFT", datasets.sift(), 1024), ("patches", datasets.patches(100_000, 256), 1024)
    cases = [(work, X if work == "SIFT" else X.astype(np.float32), k) for work, X, k in cases]
    panels = table(cases, euclidean.QUICK_FITS, arguments.seeds)
    draw_chart(panels, machine(), arguments.chart)


def million(arguments: argparse.Namespace) -> None:
    X, name = datasets.sift(10**6), "superkmeans (hierarchical)"
    table([("SIFT", X, 16_384)], {name: euclidean.QUICK_FITS[name]}, 1)
    heading("k", 'Time of "fast"', "Loss", "Peak memory / the rows in float32")
    for k in 16_384, 65_536:
        fit = partial(jeffreys.kmeans, X, k, algorithm="fast", n_threads=euclidean.THREADS)
        started, loss = time.perf_counter(), fit().inertia
        seconds = time.perf_counter() - started
        row(f"{k:,}", duration(seconds), f"{loss:,.0f}", f"{peak_bytes(fit) / (4 * X.size):.2f}")


def classification(arguments: argparse.Namespace) -> None:
    """Tell which photograph a tile is from, by its bag. Even tiles train, and odd ones test."""
    tiles = [
        (name, rows)
        for name in NAMES
        for band in np.array_split(datasets.photograph(name), 10)
        for tile in np.array_split(band, 10, axis=1)
        if len(rows := sift_of(np.ascontiguousarray(tile))[:150])
    ]
    names, sizes = [name for name, _ in tiles], [len(rows) for _, rows in tiles]
    X = np.vstack([rows for _, rows in tiles])
    training = np.repeat(np.arange(len(tiles)) % 2 == 0, sizes)
    roots, scores = np.sqrt(X / X.sum(axis=1, keepdims=True), dtype=np.float32), []
    for seed in range(arguments.seeds):
        ours = jeffreys.kmeans(X[training], 256, algorithm="fast", random_state=seed).predict(X)
        centers = euclidean.QUICK_FITS["faiss"](roots[training], 256, seed)
        for words in ours, pairwise_distances_argmin(roots, centers):
            bags = [
                np.bincount(part, minlength=256) for part in np.split(words, np.cumsum(sizes)[:-1])
            ]
            features = np.sqrt(bags / np.c_[sizes])
            scores.append(
                LinearSVC().fit(features[::2], names[::2]).score(features[1::2], names[1::2])
            )
    heading("J vocabulary", "RootSIFT vocabulary")
    row(*(f"{np.mean(scores[side::2]):.1%}" for side in (0, 1)))


def main() -> None:
    every = descriptors, others, patches, chart, million, classification
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, help="the folder with Caltech-101")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--chart", type=Path, default=Path("speed.png"), help="an image to write")
    arguments = parser.parse_args()
    print(machine())
    for name in arguments.only:
        parts[name](arguments)


if __name__ == "__main__":
    main()
