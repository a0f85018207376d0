"""Compare the installed package with another build of it: bits, speed, and the quality of fits.

Make the other one with `pip install --no-deps --target DIR .` in a checkout of an earlier commit.
"""

import argparse
import hashlib
import itertools
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from subprocess import PIPE
from typing import Any

import dask.array as da
import h5py
import numpy as np
from scipy import sparse
from sklearn.metrics import normalized_mutual_info_score

import datasets
import jeffreys
from harness import Call, duration, heading, machine, row
from jeffreys import _backend

STEPS = [
    *({}, {"smoothing": 0}, {"smoothing": 0.2}, {"pseudocount": 0.5}),
    {"smoothing": 0.2, "background": "mean"},
    {"smoothing": 0.2, "background": "mean", "pseudocount": 0.5},
]
Cases = Iterator[tuple[str, Call]]


def words(n: int, d: int) -> Any:
    rng = np.random.default_rng(0)
    topics = rng.dirichlet(np.full(d, 0.05), 8)[rng.integers(8, size=n)]
    return sparse.csr_array(rng.multinomial(1 + rng.poisson(d / 25, n), topics))


def fitted(X: Any, k: int, weights: Any = None, **options: Any) -> list[Any]:
    fit = jeffreys.kmeans(X, k, weights, random_state=0, max_iter=8, **options)
    return [fit.centers, fit.labels, fit.history, fit.converged, fit.predict(X)]


def batched(X: Any, **options: Any) -> list[Any]:
    model = jeffreys.MiniBatchJeffreysKMeans(5, batch_size=64, max_iter=2, random_state=0)
    model.set_params(**options).fit(X).partial_fit(X)
    return [model.cluster_centers_, model.labels_, model.inertia_, model.transform(X)]


def results(metrics: list[str], folder: Path) -> Cases:
    large = 5000 if _backend.name == "python" else 30_000
    X, big = datasets.patch_counts(200, 21), datasets.patch_counts(large, 70)
    weights, groups = np.arange(200) % 4, np.arange(200) % 3
    np.save(folder / "big.npy", big)
    file = h5py.File(folder / "rows.h5", "w")
    small = {"dense": X, "float32": X.astype("f"), "sparse": sparse.csr_array(X)}
    small |= {"words": words(200, 400), "positive": X + 0.5}
    elsewhere = {"file": file.create_dataset("X", data=X), "Dask": da.from_array(X, (70, 21))}
    for (form, rows), steps in itertools.product(small.items(), STEPS):
        for call in jeffreys.frequency_centroid, jeffreys.positive_centroid, jeffreys.js_centroid:
            yield (
                f"{call.__name__} {form} {steps}",
                partial(call, rows, weights, labels=groups, **steps),
            )
        silhouettes = partial(jeffreys.silhouette_samples, rows, groups, **steps)
        yield f"silhouettes {form} {steps}", silhouettes
        for kind in "positive", "normalized", "variational":
            yield f"{kind} {form} {steps}", partial(fitted, rows, 5, centroid=kind, **steps)
        for metric in metrics:
            name, options = f"{metric} {form} {steps}", {"metric": metric, **steps}
            yield f"kmeans {name}", partial(fitted, rows, 5, weights, **options)
            yield f"batches {name}", partial(batched, rows, **options)
            yield f"pairs {name}", partial(jeffreys.pairwise_divergences, rows[:40], **options)
            yield f"nearest {name}", partial(jeffreys.nearest, rows[:30], rows[30:60], 3, **options)
    many = {"many": big, "mapped": np.load(folder / "big.npy", mmap_mode="r")}
    many |= {"many on Dask": da.from_array(big, (2000, 70)), "many float32": big.astype("f") + 1}
    starts = "k-means++", "random", "random-partition"
    for metric, (form, rows) in itertools.product(metrics, (small | elsewhere | many).items()):
        k = 40 if form in many and _backend.name != "python" else 4
        for init in starts:
            options = {"metric": metric, "init": init, "n_init": 2}
            yield f"{init} {metric} {form}", partial(fitted, rows, k, **options)
    for metric in metrics:
        index = jeffreys.NeighborIndex(big, metric=metric, normalize=True, smoothing=0.1)
        yield f"index {metric}", partial(index.query, big[:50], 5)
    for call in jeffreys.divergence, jeffreys.kl_divergence, jeffreys.js_divergence:
        yield call.__name__, partial(call, X[:, None] + 0.01, X[:9] + 0.02)
    for call in jeffreys.lambertw0, jeffreys.wrightomega:
        yield call.__name__, partial(call, np.geomspace(1e-9, 1e40, 999) - 0.3)


def digest(call: Call) -> str:
    try:
        found = call()
    except ValueError as error:
        return f"refused at {getattr(error, 'row', None)}, {getattr(error, 'bin', None)}"
    parts = found if isinstance(found, list | tuple) else [found]
    return hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in parts)).hexdigest()


def workloads(metrics: list[str]) -> Cases:
    tall, wide = (datasets.patches(50_000, d).astype("f") for d in (16, 64))
    counts, text = datasets.patch_counts(50_000, 128).clip(max=255).astype("B"), words(20_000, 2000)
    yield from searches()
    yield "W0", partial(jeffreys.lambertw0, np.geomspace(1e-3, 1e6, 10**6))
    yield "a big centroid", partial(jeffreys.frequency_centroid, wide)
    yield (
        "1,000 small centroids",
        lambda: [jeffreys.positive_centroid(r) for r in [tall[:9]] * 1000],
    )
    yield "silhouettes", partial(jeffreys.silhouette_score, wide, np.arange(len(wide)) % 16)
    for metric in metrics:
        fit = partial(jeffreys.kmeans, metric=metric, random_state=0, max_iter=12, tol=0)
        yield f"{metric}, 2,000 x 16, k=8", partial(fit, tall[:2000], 8)
        yield f"{metric}, 50,000 x 16, k=16", partial(fit, tall, 16)
        yield f"{metric}, 50,000 x 64, k=256", partial(fit, wide, 256)
        yield f"{metric}, 50,000 x 128 uint8, k=64", partial(fit, counts, 64)
        yield f"{metric}, sparse, k=20", partial(fit, text, 20)
        pairs = partial(jeffreys.pairwise_divergences, metric=metric)
        yield f"{metric}, dense pairs", partial(pairs, wide[:1000], wide[-1000:])
        yield f"{metric}, sparse pairs", partial(pairs, text[:500], smoothing="auto")
        yield (
            f"{metric}, neighbors",
            partial(jeffreys.nearest, wide[:9000], wide, 9, metric=metric),
        )


def searches() -> Cases:
    """Exact iterations, labels and neighbors, on rows that favor each route."""
    rng = np.random.default_rng(0)
    kinds = {
        "patches of 16": datasets.patches(30_000, 16),
        "patches of 256": datasets.patches(20_000, 256),
        "SIFT": datasets.frequencies(datasets.sift(20_000)),
        "topic mixtures": rng.dirichlet(np.full(50, 0.1), 20_000) + 1e-9,
        "noise": rng.dirichlet(np.full(64, 2), 10_000),
    }
    for kind, rows in kinds.items():
        X = rows.astype(np.float32)
        for metric, k in (
            ("jeffreys", 24),
            ("jeffreys", 100),
            ("jeffreys", 1000),
            ("kl", 200),
            ("js", 32),
        ):
            centers = X[:: len(X) // k][:k]
            options = {"metric": metric, "init": centers, "max_iter": 12, "tol": 0}
            yield f"iterations, {kind}, {metric}, k={k}", partial(jeffreys.kmeans, X, k, **options)
            yield (
                f"labels, {kind}, {metric}, k={k}",
                partial(jeffreys.predict, X, centers, metric=metric),
            )
        index = jeffreys.NeighborIndex(X)
        for queries in X[::400] * 1.01 + 1e-4, X[::10]:
            yield f"nearest, {kind}, {len(queries)} rows", partial(jeffreys.nearest, queries, X, 10)
            yield f"index, {kind}, {len(queries)} rows", partial(index.query, queries, 10)


def fits(data: Path | None, folder: Path) -> Cases:
    """Default fits of many shapes, metrics and containers."""
    rng = np.random.default_rng(0)
    truth = rng.integers(20, size=2000)
    groups = rng.multinomial(200, rng.dirichlet(np.ones(30), 20)[truth])
    counts, sift = datasets.patch_counts(100_000, 64), datasets.sift(60_000)
    narrow = datasets.patch_counts(100_000, 16)
    np.save(folder / "rows.npy", counts)
    file = h5py.File(folder / "rows.h5", "w").create_dataset("X", data=counts[:40_000])

    yield "64 x 16, k=4", partial(scores, narrow[:64], 4, 100)
    yield "500 x 16, k=8", partial(scores, narrow[:500], 8, 50)
    yield "20 groups, 2,000 x 30", partial(scores, groups, 20, 20, truth)
    yield "3,000 x 64, k=32", partial(scores, counts[:3000], 32, 10)
    yield "6,000 x 128, k=100", partial(scores, sift[::10], 100, 4)
    yield "digits", partial(scores, datasets.digits()[0], 10, 50, datasets.digits()[1])
    yield "100,000 x 16, k=16", partial(scores, narrow, 16, 4)
    yield "100,000 x 64, k=256", partial(scores, counts, 256, 1)
    yield "SIFT 60,000, k=64", partial(scores, sift, 64, 1)
    yield "SIFT 60,000, k=1,024, fast", partial(scores, sift, 1024, 1, algorithm="fast")
    yield "softmax 50,000 x 100, k=128", partial(scores, datasets.softmax(50_000), 128, 1)
    yield "positive centroids", partial(scores, counts[:30_000], 64, 2, centroid="positive")
    for metric in "kl", "hellinger", "jensen-shannon", "chi-squared":
        yield f"{metric}, 1,000 x 16, k=8", partial(scores, narrow[:1000], 8, 20, metric=metric)
        yield f"{metric}, 30,000 x 64, k=64", partial(scores, counts[:30_000], 64, 2, metric=metric)
    yield "CSR 20,000 x 64, k=32", partial(scores, sparse.csr_array(counts[:20_000]), 32, 2)
    yield "memory map, k=32", partial(scores, np.load(folder / "rows.npy", mmap_mode="r"), 32, 1)
    yield "HDF5, k=32", partial(scores, file, 32, 1)
    yield "Dask, k=32", partial(scores, da.from_array(counts[:40_000], (10_000, 64)), 32, 1)
    for name, (X, classes) in (datasets.labeled(data) if data else {}).items():
        if name != "digits":
            seeds = 50 if name == "microbiome" else 3
            yield name, partial(scores, X, len(set(classes)), seeds, classes)


def scores(X: Any, k: int, seeds: int, truth: Any = None, *, turn: int, **options: Any) -> list:
    """Return the mean time, loss and NMI of some fits. Each turn has other seeds."""
    found = []
    for seed in range(turn * seeds, (turn + 1) * seeds):
        started = time.perf_counter()
        fit = jeffreys.kmeans(X, k, random_state=seed, **options)
        seconds = time.perf_counter() - started
        nmi = 0 if truth is None else normalized_mutual_info_score(truth, fit.labels)
        found.append((seconds, fit.inertia, nmi))
    return np.mean(found, axis=0).tolist()


def serve(arguments: argparse.Namespace) -> None:
    """Print the names of the calls. Then answer each request for one of them."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        cases = {
            "bits": partial(results, arguments.metrics, Path(folder)),
            "speed": partial(workloads, arguments.metrics),
            "fits": partial(fits, arguments.data, Path(folder)),
        }
        calls = dict(cases[arguments.serve]())
        print(json.dumps(list(calls)), flush=True)
        for line in sys.stdin:
            name, turn = json.loads(line)
            if arguments.serve == "bits":
                answer = digest(calls[name])
            elif arguments.serve == "speed":
                answer = timeit.timeit(calls[name], number=1)
            else:
                answer = calls[name](turn=turn)
            print(json.dumps(answer), flush=True)


def of_both(
    arguments: argparse.Namespace, part: str, backend: str, rounds: int
) -> Iterator[tuple[str, list[Any], list[Any]]]:
    """Yield each call's answers from this build and the other. They take turns, on one thread."""
    command = [sys.executable, __file__, "--serve", part, "--metrics", *arguments.metrics]
    if arguments.data:
        command += ["--data", str(arguments.data)]
    environment = os.environ | {"JEFFREYS_BACKEND": backend, "JEFFREYS_NUM_THREADS": "1"}
    environment["OPENBLAS_NUM_THREADS"] = "1"
    start = partial(subprocess.Popen, command, stdin=PIPE, stdout=PIPE, text=True)

    def ask(build: Any, name: str, turn: int) -> Any:
        print(json.dumps([name, turn]), file=build.stdin, flush=True)
        return json.loads(build.stdout.readline())

    elsewhere = environment | {"PYTHONPATH": str(arguments.other)}
    with start(env=environment) as ours, start(env=elsewhere) as theirs:
        names, _ = (json.loads(build.stdout.readline()) for build in (ours, theirs))
        for name in filter(re.compile(arguments.matching).search, names):
            answers = [ask(build, name, turn) for turn in range(rounds) for build in (ours, theirs)]
            yield name, answers[::2], answers[1::2]


def compare_bits(arguments: argparse.Namespace) -> None:
    heading("Backend", "Calls", "Those that differ")
    for backend in arguments.backends or _backend.available:
        found = list(of_both(arguments, "bits", backend, 1))
        row(backend, len(found), [name for name, a, b in found if a != b] or "none")


def compare_speed(arguments: argparse.Namespace) -> None:
    for backend in arguments.backends or [_backend.name]:
        heading(f"Work, on {backend}", "This build", "Over the other: medians", "Best times")
        for name, ours, theirs in of_both(arguments, "speed", backend, arguments.rounds):
            ratios = [f"{f(ours) / f(theirs):.2f}" for f in (statistics.median, min)]
            row(name, duration(statistics.median(ours)), *ratios)


def compare_fits(arguments: argparse.Namespace) -> None:
    """Losses can be compared only if both builds smooth alike."""
    heading("Default fit", "This build", "Time / the other", "Loss / the other", "NMI", "Other NMI")
    ratios = []
    for name, ours, theirs in of_both(arguments, "fits", _backend.name, arguments.rounds):
        ratios.append(np.median(np.array(ours)[:, 0] / np.array(theirs)[:, 0]))
        seconds, loss, nmi = np.mean(ours, axis=0)
        _, other_loss, other_nmi = np.mean(theirs, axis=0)
        agreement = [f"{each:.3f}" if each else "" for each in (nmi, other_nmi)]
        row(name, duration(seconds), f"{ratios[-1]:.2f}", f"{loss / other_loss:.4f}", *agreement)
    print(f"\nThe geometric mean of the time ratios is {statistics.geometric_mean(ratios):.3f}.")


def main() -> None:
    parts = {"bits": compare_bits, "speed": compare_speed, "fits": compare_fits}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="the folder with the other build")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--matching", default="", help="a pattern for the names of the calls")
    parser.add_argument("--data", type=Path, help="the folder with the public data sets")
    parser.add_argument("--backends", nargs="+", choices=_backend.available)
    parser.add_argument("--metrics", nargs="+", default=["jeffreys", "kl", "jensen-shannon"])
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(arguments)
        return
    if not arguments.other or not (arguments.other / "jeffreys").is_dir():
        parser.error("name a folder that holds another build")
    print(machine())
    for name in arguments.only:
        parts[name](arguments)


if __name__ == "__main__":
    main()
