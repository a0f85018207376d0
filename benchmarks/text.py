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
VIEWS = {
    "tf-idf": lambda X: TfidfTransformer().fit_transform(X),
    "frequencies": lambda X: normalize(X, "l1"),
    "square roots": lambda X: np.sqrt(normalize(X, "l1")),
}
TOPICS = [
    *("art", "computers", "definitions", "drugs", "education", "ethnic", "food", "humorists"),
    *("kids", "law", "linux", "literature", "love", "men-women", "perl", "politics", "riddles"),
    *("science", "songs-poems", "sports", "startrek", "work", "zippy"),
]


def collections(folder: Path | None) -> dict[str, list[datasets.Labelled]]:
    rng = np.random.default_rng(0)
    draws = [list(rng.choice(TOPICS, 5, replace=False)) for _ in range(8)]
    found = {"digits": [datasets.digits()]}
    if folder:
        found |= {"microbiome": [datasets.microbiome(folder)], "BBC news": [datasets.bbc(folder)]}
    return found | {
        "fortunes": [datasets.fortunes(topics) for topics in draws],
        "fortunes, no stop words": [
            datasets.fortunes(topics, stop_words="english", min_df=2) for topics in draws
        ],
    }


def ours(X: Any, k: int, seed: int, **options: Any) -> np.ndarray:
    return jeffreys.kmeans(X, k, random_state=seed, **options).labels


def euclidean(X: Any, k: int, seed: int, view: str, n_init: int) -> np.ndarray:
    return KMeans(k, n_init=n_init, random_state=seed).fit_predict(VIEWS[view](X))


def lsa(X: Any, k: int, seed: int, n_init: int, size: int) -> np.ndarray:
    svd = TruncatedSVD(min(size, X.shape[1] - 1), random_state=seed)
    points = normalize(svd.fit_transform(VIEWS["tf-idf"](X)))
    return KMeans(k, n_init=n_init, random_state=seed).fit_predict(points)


def on_rows_with_counts(X: Any, k: int, seed: int, method: Method) -> np.ndarray:
    """Serve a method that refuses rows without counts. They join its first cluster."""
    labels, used = np.zeros(X.shape[0], int), np.asarray(X.sum(axis=1)).ravel() > 0
    labels[used] = method(X[used], k, seed)
    return labels


def sib(X: Any, k: int, seed: int, n_init: int) -> np.ndarray:
    model = SIB(k, n_init=n_init, n_jobs=1, random_state=seed)
    return on_rows_with_counts(sparse.csr_matrix(X), k, seed, lambda X, *_: model.fit_predict(X))


def measure(method: Method, sets: list[datasets.Labelled], seeds: int) -> tuple[np.ndarray, float]:
    """Return each set's mean NMI, and the mean time of a fit."""
    scores, seconds = np.zeros(len(sets)), 0.0
    for i, (X, truth) in enumerate(sets):
        for seed in range(seeds):
            started = time.perf_counter()
            labels = method(X, len(set(truth)), seed)
            seconds += time.perf_counter() - started
            scores[i] += normalized_mutual_info_score(truth, labels) / seeds
    return scores, seconds / seeds / len(sets)


def quality(folder: Path | None, seeds: int) -> None:
    heading("Data", "Runs", "jeffreys", *(f"KMeans, {view}" for view in VIEWS), "Beats tf-idf")
    for name, sets in collections(folder).items():
        for runs in 1, 5:
            others = [partial(euclidean, view=view, n_init=runs) for view in VIEWS]
            results = [measure(m, sets, seeds) for m in (partial(ours, n_init=runs), *others)]
            cells = [f"{scores.mean():.3f}, {duration(seconds)}" for scores, seconds in results]
            row(name, runs, *cells, f"{np.sum(results[0][0] > results[1][0])} of {len(sets)}")


def settings(folder: Path | None, seeds: int) -> None:
    choices = {f"smoothing {s}": {"smoothing": s} for s in (1e-6, 0.01, 0.1, 0.5, 0.9)}
    choices |= {init: {"init": init, "n_init": 1} for init in ("random", "random-partition")}
    heading("Data", *choices)
    for name, sets in collections(folder).items():
        results = [measure(partial(ours, **choice), sets, seeds) for choice in choices.values()]
        row(name, *(f"{scores.mean():.3f}" for scores, _ in results))


def background(folder: Path | None, seeds: int) -> None:
    shares = 0.1, 0.3, 0.5, 0.7, 0.9
    heading("Data", *(f"smoothing {share}" for share in shares))
    for name, sets in collections(folder).items():
        methods = [partial(ours, smoothing=share, background="mean") for share in shares]
        row(name, *(f"{measure(method, sets, seeds)[0].mean():.3f}" for method in methods))


def metrics(folder: Path | None, seeds: int) -> None:
    choices = {f"smoothing {share}": {"smoothing": share} for share in (0.1, 0.5)}
    choices |= {f"{s}, background": {"smoothing": s, "background": "mean"} for s in (0.1, 0.5, 0.9)}
    heading("Data", "Metric", "smoothing 0", *choices)
    for name, sets in collections(folder).items():
        for metric in "kl", "jensen-shannon":
            fit = partial(ours, metric=metric)
            methods = [partial(on_rows_with_counts, method=partial(fit, smoothing=0))]
            methods += [partial(fit, **choice) for choice in choices.values()]
            results = [measure(method, sets, seeds) for method in methods]
            row(name, metric, *(f"{scores.mean():.3f}" for scores, _ in results))


def peers(folder: Path | None, seeds: int) -> None:
    methods = {
        "J, background": partial(ours, smoothing=0.5, background="mean"),
        "KL": partial(ours, smoothing=0.5, metric="kl"),
        "LSA, 10 axes": partial(lsa, size=10),
        "LSA, 100 axes": partial(lsa, size=100),
        "sIB": sib,
    }
    heading("Data", "Runs", *methods)
    for name, sets in collections(folder).items():
        for runs in 1, 5:
            results = [measure(partial(m, n_init=runs), sets, seeds) for m in methods.values()]
            row(name, runs, *(f"{s.mean():.3f}, {duration(seconds)}" for s, seconds in results))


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
    every = quality, settings, background, metrics, peers, iteration
    tables = {table.__name__: table for table in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with BBC news and the microbiome")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jeffreys.SmoothingWarning)  # a few fortunes are all stop words
    print(machine())
    for name in arguments.only:
        tables[name](arguments.data, arguments.seeds)


if __name__ == "__main__":
    main()
