"""Compare the installed package with another build of it: every bit of the results, and the speed.

Make the other one with `pip install --no-deps --target DIR .` in a checkout of an earlier commit.
"""

import argparse
import hashlib
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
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
            f"{metric}, neighbours",
            partial(jeffreys.nearest, wide[:9000], wide, 9, metric=metric),
        )


def serve(part: str, metrics: list[str]) -> None:
    """Print the names of the calls. Then answer each name that comes with its digest or time."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        calls = dict(workloads(metrics) if part == "speed" else results(metrics, Path(folder)))
        print(json.dumps(list(calls)), flush=True)
        for line in sys.stdin:
            call = calls[line.rstrip("\n")]
            answer = timeit.timeit(call, number=1) if part == "speed" else digest(call)
            print(json.dumps(answer), flush=True)


def of_both(
    arguments: argparse.Namespace, part: str, backend: str, rounds: int
) -> Iterator[tuple[str, list[Any], list[Any]]]:
    """Yield each call's answers from this build and the other. They take turns, on one thread."""
    command = [sys.executable, __file__, "--serve", part, "--metrics", *arguments.metrics]
    environment = os.environ | {"JEFFREYS_BACKEND": backend, "JEFFREYS_NUM_THREADS": "1"}
    start = partial(subprocess.Popen, command, stdin=PIPE, stdout=PIPE, text=True)

    def ask(build: Any, name: str) -> Any:
        print(name, file=build.stdin, flush=True)
        return json.loads(build.stdout.readline())

    elsewhere = environment | {"PYTHONPATH": str(arguments.other)}
    with start(env=environment) as ours, start(env=elsewhere) as theirs:
        names, _ = (json.loads(build.stdout.readline()) for build in (ours, theirs))
        for name in names:
            answers = [ask(build, name) for _ in range(rounds) for build in (ours, theirs)]
            yield name, answers[::2], answers[1::2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="the folder with the other build")
    parser.add_argument("--only", choices=["bits", "speed"])
    parser.add_argument("--backends", nargs="+", choices=_backend.available)
    parser.add_argument("--metrics", nargs="+", default=["jeffreys", "kl", "jensen-shannon"])
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(arguments.serve, arguments.metrics)
        return
    if not arguments.other or not (arguments.other / "jeffreys").is_dir():
        parser.error("name a folder that holds another build")
    print(machine())
    if arguments.only != "speed":
        heading("Backend", "Calls", "Those that differ")
        for backend in arguments.backends or _backend.available:
            found = list(of_both(arguments, "bits", backend, 1))
            row(backend, len(found), [name for name, a, b in found if a != b] or "none")
    for backend in [] if arguments.only == "bits" else arguments.backends or [_backend.name]:
        heading(f"Work, on {backend}", "This build", "Over the other: medians", "Best times")
        for name, ours, theirs in of_both(arguments, "speed", backend, arguments.rounds):
            ratios = [f"{f(ours) / f(theirs):.2f}" for f in (statistics.median, min)]
            row(name, duration(statistics.median(ours)), *ratios)


if __name__ == "__main__":
    main()
