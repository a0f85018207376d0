"""What follows a fit: summaries, stability and the choice of k; and counts of unequal depth."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import log_loss, normalized_mutual_info_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

import datasets
import jeffreys
from harness import duration, heading, memory, race, row, run_parts

SEEDS = range(5)


def trust(folder: Path) -> None:
    heading("Data", "Classes", "Chosen", "Near ties", "Stability")
    for name, (X, truth) in datasets.labeled(folder).items():
        k = len(set(truth))
        choice = jeffreys.choose_k(X, range(1, k + 11), n_resamples=0, random_state=0)
        stability = jeffreys.stability(X, k, random_state=0).score
        row(name, k, choice.k, ", ".join(map(str, choice.ties)), f"{stability:.2f}")


def summaries() -> None:
    heading("Rows, k=16", "summarize", "Memory")
    dense = datasets.patch_counts(1_000_000, 64)
    wide = sparse.random_array((200_000, 50_000), density=1e-3, format="csr", rng=0)
    for name, X in ("1,000,000 x 64", dense), ("200,000 x 50,000, 50 a row", wide):
        call = partial(jeffreys.summarize, X, np.arange(X.shape[0]) % 16)
        row(name, duration(race(call)[0]), memory(call))


def components(X: Any) -> np.ndarray:
    """The usual route for cells: log counts at the median depth, on 50 principal axes."""
    logs = normalize(sparse.csr_array(X, dtype=float), "l1") * np.median(np.asarray(X.sum(axis=1)))
    return PCA(50, random_state=0).fit_transform(logs.log1p())


def neighbors(folder: Path) -> None:
    def graph(X: Any, centered: Any) -> jeffreys.JeffreysNeighborsTransformer:
        return jeffreys.JeffreysNeighborsTransformer(15, centered=centered).fit(X)

    heading("Data", "Plain", "Centered", "Components", "The default is")
    others = {"BBC news": datasets.bbc(folder), "digits": datasets.digits()}
    others["Caltech-101"] = datasets.caltech(folder)
    for name, (X, truth) in (datasets.cells(folder) | others).items():
        found = [graph(X, centered).kneighbors()[1] for centered in (False, True)]
        found.append(NearestNeighbors(n_neighbors=15).fit(components(X)).kneighbors()[1])
        scores = (
            f"{np.mean(truth[each] == truth[:, None]):.1%}, {np.bincount(each.ravel()).max():,}"
            for each in found
        )
        row(name, *scores, "centered" if graph(X, "auto").centered_ else "plain")


def clusters(folder: Path) -> None:
    def ours(X: Any, k: int, seed: int, **options: Any) -> np.ndarray:
        return jeffreys.kmeans(X, k, random_state=seed, **options).labels

    heading("Data", "Default", "Weights", "KL", "Components", "Frequencies")
    sets = {"microbiome": datasets.microbiome(folder)} | datasets.cells(folder)
    for name, (X, truth) in sets.items():
        k, points, totals = len(set(truth)), components(X), np.asarray(X.sum(axis=1)).ravel()
        methods = [
            partial(ours, X, k),
            partial(ours, X, k, weights=totals),
            partial(ours, X, k, metric="kl"),
            *(partial(euclidean, view, k) for view in (points, normalize(X, "l1"))),
        ]
        scores = [[normalized_mutual_info_score(truth, m(seed)) for seed in SEEDS] for m in methods]
        row(name, *(f"{score:.2f}" for score in np.mean(scores, axis=1)))


def euclidean(points: Any, k: int, seed: int) -> np.ndarray:
    return KMeans(k, n_init=10, random_state=seed).fit_predict(points)


def markers(folder: Path) -> None:
    heading("Type", "Markers")
    with np.load(folder / "pbmc_facs.npz") as stored:
        genes, types = stored["bins"], stored["class_names"]
    summary = jeffreys.summarize(*datasets.cells(folder)["blood cells"])
    for name, bins in zip(types, summary.markers(5), strict=True):
        row(name, ", ".join(genes[bins]))


def probabilities(folder: Path) -> None:
    heading("Data", "Accuracy", "Mean confidence", "Log loss")
    folds, model = (
        StratifiedKFold(5, shuffle=True, random_state=0),
        jeffreys.JeffreysNearestCentroid(),
    )
    for name, (X, truth) in datasets.labeled(folder).items():
        chances = cross_val_predict(model, X, truth, cv=folds, method="predict_proba")
        right = np.mean(np.unique(truth)[chances.argmax(axis=1)] == truth)
        row(
            name,
            f"{right:.1%}",
            f"{chances.max(axis=1).mean():.1%}",
            f"{log_loss(truth, chances):.2f}",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", jeffreys.SmoothingWarning)
    run_parts(__doc__, trust, summaries, neighbors, clusters, markers, probabilities)
