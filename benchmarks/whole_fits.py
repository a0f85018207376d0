"""Whole fits beside the Euclidean libraries, which cluster the square roots of the rows."""

import time
from collections.abc import Callable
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
from harness import duration, heading, peak_bytes, race, row, run_parts
from photographs import NAMES
from visual_words import descriptors as sift_of

DEFAULT, FAST = "jeffreys", 'jeffreys, "fast"'
CHART = Path(__file__).parents[1] / "docs/images/speed.png"
# Each side runs on more seeds until it has had so many seconds, so a quick one is timed more often.
SECONDS = 8
MAX_SEEDS = 9
LOSS_ROWS = 100_000  # every side's loss is that of the same sample


def ours(X: np.ndarray, k: int, seed: int, algorithm: str, smoothing: float) -> np.ndarray:
    options = {"algorithm": algorithm, "random_state": seed, "n_threads": euclidean.THREADS}
    return jeffreys.kmeans(X, k, smoothing=smoothing, **options).centers


def on_roots(fit: euclidean.Fit, roots: np.ndarray, k: int, seed: int) -> np.ndarray:
    return np.maximum(fit(roots, k, seed).astype(float) ** 2, 1e-300)


def contest(X: np.ndarray, k: int, peers: dict[str, euclidean.Fit]) -> Points:
    """Return each side's median time, and the mean J loss of its centers over our default's."""
    smoothing = 0.1 if X.min() == 0 else 0.0  # the same for both sides
    rows = jeffreys.smooth(X.astype(float), smoothing=smoothing)
    roots = np.sqrt(rows).astype(np.float32)  # the peers' time leaves this out
    sample = np.random.default_rng(0).permutation(rows)[:LOSS_ROWS]
    calls: dict[str, Callable[[int], np.ndarray]] = {
        DEFAULT: partial(ours, X, k, algorithm="auto", smoothing=smoothing),
        FAST: partial(ours, X, k, algorithm="fast", smoothing=smoothing),
        **{name: partial(on_roots, fit, roots, k) for name, fit in peers.items()},
    }
    times: dict[str, list[float]] = {name: [] for name in calls}
    losses: dict[str, list[float]] = {name: [] for name in calls}
    for fit in peers.values():  # a library's first call can take ten times as long
        fit(roots[:5000], 16, 0)
    for seed in range(MAX_SEEDS):
        for name, call in calls.items():
            if sum(times[name]) + PAUSE * seed < SECONDS:
                time.sleep(PAUSE)
                started = time.perf_counter()
                centers = call(seed)
                times[name].append(time.perf_counter() - started)
                losses[name].append(jeffreys.nearest(sample, centers, smoothing=0)[0].sum())
    least = np.mean(losses[DEFAULT])
    return {name: (np.median(times[name]), np.mean(losses[name]) / least) for name in calls}


def quickest(points: Points, family: str) -> tuple[float, float] | None:
    return min((point for name, point in points.items() if name.startswith(family)), default=None)


def fits(folder: Path) -> None:
    """It also draws the chart."""
    sift = datasets.sift()
    quick = euclidean.QUICK_FITS
    every = euclidean.FULL_FITS | quick
    caltech = datasets.frequencies(datasets.caltech(folder)[0])
    cases = [
        *(("SIFT", sift, k, quick) for k in (64, 1024, 4096)),
        ("other SIFT", datasets.other_sift(), 256, quick),
        ("patches", datasets.patches(200_000, 16).astype(np.float32), 16, every),
        ("patches", datasets.patches(100_000, 256).astype(np.float32), 64, every),
        ("Caltech-101", caltech.astype(np.float32), 101, every),
    ]
    families = "faiss", "superkmeans", "scikit-learn"
    heading("Data", "Default", '`"fast"`', *families, "faiss / default", 'Quickest / `"fast"`')
    panels = {}
    for work, X, k, peers in cases:
        points = contest(X, k, peers)
        theirs = [quickest(points, family) for family in families]
        shown = [points[DEFAULT], points[FAST], *theirs]
        cells = [f"{duration(point[0])}, {point[1]:.3f}" if point else "" for point in shown]
        ratios = (
            points["faiss"][0] / points[DEFAULT][0],
            min(filter(None, theirs))[0] / points[FAST][0],
        )
        row(named(work, X, k), *cells, *(f"{ratio:.2f}" for ratio in ratios))
        if work == "SIFT" and k < 4096:
            panels[f"{len(X):,} SIFT descriptors, {k:,} clusters"] = points
    draw_chart(panels, CHART)


def metrics() -> None:
    X = datasets.patch_counts(100_000, 64)
    names = "jeffreys", "kl", "hellinger", "jensen-shannon", "chi-squared"

    def three_fits(metric: str) -> None:
        for seed in range(3):
            jeffreys.kmeans(X, 256, metric=metric, random_state=seed)

    first, *others = race(*(partial(three_fits, name) for name in names), rounds=3)
    heading("Data", "Time under J", *(f"{name} / J" for name in names[1:]))
    ratios = (f"{seconds / first:.2f}" for seconds in others)
    row(named("patch counts", X, 256), duration(first / 3), *ratios)


def million() -> None:
    X = datasets.sift(10**6)
    heading("Data", 'Time of `"fast"`', "Memory added / the rows in float32")
    for k in 16_384, 65_536:
        fit = partial(jeffreys.kmeans, X, k, algorithm="fast", random_state=0)
        (seconds,) = race(fit, rounds=1)
        row(named("SIFT", X, k), duration(seconds), f"{peak_bytes(fit) / (4 * X.size):.2f}")


def classification() -> None:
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
    for seed in range(3):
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


if __name__ == "__main__":
    with threadpool_limits(euclidean.THREADS):
        run_parts(__doc__, fits, metrics, million, classification)
