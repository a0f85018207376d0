"""Agreement with known topics (NMI) and whole-fit time, beside Euclidean KMeans and sIB."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sib import SIB
from sklearn.cluster import KMeans
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import normalized_mutual_info_score
from sklearn.preprocessing import normalize

import datasets
import jeffreys
from harness import duration, heading, machine, race, row

Method = Callable[[Any, int, int], np.ndarray]
PATIENCE = 15  # seconds, after which a method gets no more seeds on a set
TOPICS = [
    *("art", "computers", "definitions", "drugs", "education", "ethnic", "food", "humorists"),
    *("kids", "law", "linux", "literature", "love", "men-women", "perl", "politics", "riddles"),
    *("science", "songs-poems", "sports", "startrek", "work", "zippy"),
]


def collections(folder: Path | None) -> dict[str, list[datasets.Labeled]]:
    rng, found = np.random.default_rng(0), {}
    draws = [list(rng.choice(TOPICS, 5, replace=False)) for _ in range(8)]
    if folder:
        X, y = news = datasets.labeled_counts(folder, "newsgroups_test")
        some = (np.isin(y, rng.choice(np.unique(y), 5, replace=False)) for _ in range(4))
        found = {"20 Newsgroups": [news], "five newsgroups": [(X[m], y[m]) for m in some]}
        found["BBC news"] = [datasets.bbc(folder)]
    return found | {
        "fortunes": [datasets.fortunes(topics) for topics in draws],
        "fortunes, no stop words": [
            datasets.fortunes(topics, stop_words="english", min_df=2) for topics in draws
        ],
    }


def ours(X: Any, k: int, seed: int, **options: Any) -> np.ndarray:
    return jeffreys.kmeans(X, k, random_state=seed, **options).labels


def weighted(X: Any) -> Any:
    """Return tf-idf with the logs of the counts, which clusters better than the plain kind."""
    return TfidfTransformer(sublinear_tf=True).fit_transform(X)


def tf_idf(X: Any, k: int, seed: int) -> np.ndarray:
    return KMeans(k, n_init=5, random_state=seed).fit_predict(weighted(X))


def lsa(X: Any, k: int, seed: int) -> np.ndarray:
    axes = TruncatedSVD(100, random_state=seed).fit_transform(weighted(X))
    return KMeans(k, n_init=5, random_state=seed).fit_predict(normalize(axes))


def sib(X: Any, k: int, seed: int) -> np.ndarray:
    """It refuses rows without counts, so they join its first cluster."""
    labels, used = np.zeros(X.shape[0], int), np.asarray(X.sum(axis=1)).ravel() > 0
    labels[used] = SIB(k, n_init=10, random_state=seed).fit_predict(sparse.csr_matrix(X[used]))
    return labels


def measure(method: Method, sets: list[datasets.Labeled], seeds: int) -> tuple[np.ndarray, float]:
    """Return each set's mean NMI, and the mean time of a fit."""
    scores = []
    times = []
    for X, truth in sets:
        own: list[float] = []
        started = time.perf_counter()
        while len(own) < seeds and time.perf_counter() - started < PATIENCE:
            labels = method(X, len(set(truth)), len(own))
            own.append(normalized_mutual_info_score(truth, labels))
        times.append((time.perf_counter() - started) / len(own))
        scores.append(np.mean(own))
    return np.array(scores), float(np.mean(times))


def quality(folder: Path | None, seeds: int) -> None:
    methods: dict[str, Method] = {
        "Default": ours,
        "Plain start": partial(ours, init="k-means++"),
    }
    methods |= {"sIB": sib, "LSA": lsa, "tf-idf": tf_idf}
    heading("Data", *methods, "Sets lost")
    for name, sets in collections(folder).items():
        results = [measure(method, sets, seeds) for method in methods.values()]
        cells = (f"{scores.mean():.3f}, {duration(seconds)}" for scores, seconds in results)
        default, _, *peers = (scores for scores, _ in results)
        lost = default < np.max(peers, axis=0)
        row(name, *cells, f"{lost.sum()} of {len(sets)}")


def settings(folder: Path | None, seeds: int) -> None:
    choices = {f"smoothing {share}": {"smoothing": share} for share in ("auto", 1e-6, 0.1, 0.5)}
    heading("Data", "Metric", *choices)
    for name, sets in collections(folder).items():
        for metric in "jeffreys", "kl", "jensen-shannon":
            methods = [partial(ours, metric=metric, **choice) for choice in choices.values()]
            row(name, metric, *(f"{measure(m, sets, seeds)[0].mean():.3f}" for m in methods))


def iteration(folder: Path | None, seeds: int) -> None:
    if folder is None:
        return
    counts, rng = datasets.bbc(folder)[0].astype(float), np.random.default_rng(0)
    heading("BBC news", "k", "jeffreys", "KMeans", "Our time / theirs")
    for copies, k in (1, 5), (1, 20), (100, 5), (100, 20):
        X = sparse.vstack([counts] * copies, format="csr")
        if copies > 1:
            X.data += rng.poisson(0.3, X.nnz)  # so that the copies differ
        parts = np.arange(len(counts.indptr) - 1) % k
        start = jeffreys.frequency_centroid(counts, labels=parts, smoothing=0.1)
        X, options = normalize(X, "l1"), {"init": start, "max_iter": 20, "tol": 0}
        model = KMeans(k, n_init=1, **options)
        fit = partial(jeffreys.kmeans, X, k, **options)
        times = race(fit, partial(model.fit, X), rounds=3 if copies > 1 else 9, pause=0.2)
        mine, theirs = times[0] / fit().n_iter, times[1] / model.n_iter_
        row(f"{X.shape[0]:,} rows", k, duration(mine), duration(theirs), f"{mine / theirs:.2f}")


def main() -> None:
    every = quality, settings, iteration
    tables = {table.__name__: table for table in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with BBC news and 20 Newsgroups")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jeffreys.SmoothingWarning)  # a few fortunes are all stop words
    print(machine())
    for name in arguments.only:
        tables[name](arguments.data, arguments.seeds)


if __name__ == "__main__":
    main()
