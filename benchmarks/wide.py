"""Wide rows on one thread: the float32 outputs of a language model, as probabilities and as logits.

python benchmarks/language_model.py FOLDER && python benchmarks/wide.py --data FOLDER
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

import jeffreys
from harness import duration, heading, peak_bytes, race, relative_error, row, run_parts

QUERIES = 128
NEIGHBORS = 10
CLUSTERS = 32
TALL_CLUSTERS = 50
ITERATIONS = 5
SOLVER_STEPS = 5  # they reach float32's precision
ROUNDS = 3
COLUMNS = "Work", "Peer", "Ours", "From logits", "Peer's", "Speed-up", "Check"


@cache
def outputs(folder: Path, name: str = "wide") -> tuple[np.ndarray, np.ndarray]:
    """Return the probabilities and the logits."""
    logits = np.load(folder / f"distilgpt2_{name}.npy")
    return special.softmax(logits, axis=1), logits


@cache  # all the parts share one
def start_table() -> None:
    heading(*COLUMNS)


def compare(
    work: str, peer: str, calls: list[Callable[[], Any]], check: Callable[..., str]
) -> None:
    """The calls are ours, ours from logits, and the peer's. `check` gets what they return."""
    found: list[Any] = [None] * len(calls)

    def run(i: int) -> None:
        found[i] = calls[i]()

    times = race(*(partial(run, i) for i in range(len(calls))), rounds=ROUNDS)
    start_table()
    row(work, peer, *map(duration, times), f"{times[2] / times[0]:.2f}", check(*found))


def numpy_divergences(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    log_x, log_y = np.log(X), np.log(Y)
    own = np.einsum("ij,ij->i", X, log_x)[:, None] + np.einsum("ij,ij->i", Y, log_y)
    return own - X @ log_y.T - log_x @ Y.T


def numpy_neighbors(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    return np.argsort(numpy_divergences(X, Y), axis=1)[:, :NEIGHBORS]


def numpy_centroids(a: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Newton's method on Wright's omega and on the multiplier at once, all in float32."""
    t = 1 + np.log(a) - m + np.log(np.exp(m).sum(axis=1, keepdims=True))
    omega = np.where(t > 1, t - np.log(np.maximum(t, 1)), np.exp(np.minimum(t, 1) - 1))
    for _ in range(SOLVER_STEPS):
        omega *= (1 + t - np.log(omega)) / (1 + omega)
        c = a / omega
        total = c.sum(axis=1, keepdims=True)
        t += np.log(total) * total / (c / (1 + omega)).sum(axis=1, keepdims=True)
    return c / total


def numpy_lloyd(X: np.ndarray, centers: np.ndarray) -> np.ndarray:
    """Return the labels after the last iteration. The logs of the rows are taken once."""
    logs = np.log(X)
    for iteration in range(ITERATIONS + 1):
        log_centers = np.log(centers)
        own = np.einsum("ij,ij->i", centers, log_centers)
        labels = (own - X @ log_centers.T - logs @ centers.T).argmin(axis=1)
        if iteration < ITERATIONS:
            members = (labels == np.arange(len(centers))[:, None]).astype(np.float32)
            members /= members.sum(axis=1, keepdims=True)
            centers = numpy_centroids(members @ X, members @ logs)
    return labels


def faiss_labels(X: np.ndarray, k: int) -> np.ndarray:
    roots = np.sqrt(X)
    model = faiss.Kmeans(X.shape[1], k, seed=0)
    model.train(roots)
    return model.index.search(roots, 1)[1][:, 0]


def loss_of(X: np.ndarray, labels: np.ndarray) -> float:
    """Return the J loss of a partition at its own J centroids, which favors the peer."""
    report = jeffreys.frequency_centroid(X, labels=labels, full_output=True)
    return float(np.nansum(report.loss * np.bincount(labels)))


def neighbors(folder: Path) -> None:
    P, Z = outputs(folder)
    X, Y = P[:QUERIES], P[QUERIES:]
    ours = partial(jeffreys.nearest, X, Y, NEIGHBORS, n_threads=1)
    of_logits = partial(ours.func, Z[:QUERIES], Z[QUERIES:], NEIGHBORS, input="logits", n_threads=1)

    def check(found: Any, _: Any, theirs: np.ndarray) -> str:
        added = [peak_bytes(call) / Y.nbytes for call in (ours, of_logits)]
        same = np.mean(found[1] == theirs)
        return f"{same:.1%} agree; adds {added[0]:.2f} and {added[1]:.2f} times Y"

    work = f"{NEIGHBORS} neighbors of {QUERIES} queries"
    compare(work, "NumPy", [ours, of_logits, partial(numpy_neighbors, X, Y)], check)


def pairwise(folder: Path) -> None:
    P, Z = outputs(folder)
    X, Y = P[:QUERIES], P[QUERIES:]
    ours = partial(jeffreys.pairwise_divergences, X, Y, n_threads=1)
    of_logits = partial(ours.func, Z[:QUERIES], Z[QUERIES:], input="logits", n_threads=1)

    def check(found: np.ndarray, _: Any, theirs: np.ndarray) -> str:
        exact = jeffreys.divergence(X[0].astype(float), Y)
        errors = [relative_error(each[0], exact) for each in (found, theirs)]
        added = peak_bytes(ours) / Y.nbytes
        return f"error {errors[0]:.0e} against {errors[1]:.0e}; adds {added:.2f} times Y"

    calls = [ours, of_logits, partial(numpy_divergences, X, Y)]
    compare(f"all pairs of {QUERIES} queries", "NumPy in float32", calls, check)


def iterations(folder: Path) -> None:
    P, Z = outputs(folder)
    start = P[np.random.default_rng(0).choice(len(P), CLUSTERS, replace=False)]
    fit = partial(jeffreys.kmeans, init=start, max_iter=ITERATIONS, tol=0, n_threads=1)
    calls = [
        partial(fit, P, CLUSTERS),
        partial(fit, Z, CLUSTERS, input="logits"),
        partial(numpy_lloyd, P, start),
    ]

    def check(found: Any, _: Any, theirs: np.ndarray) -> str:
        return f"{np.mean(found.labels == theirs):.1%} agree"

    compare(f"{ITERATIONS} iterations, k = {CLUSTERS}", "NumPy", calls, check)


def _fast(P: np.ndarray, Z: np.ndarray, k: int) -> None:
    fit = partial(jeffreys.kmeans, algorithm="fast", random_state=0, n_threads=1)
    calls = [partial(fit, P, k), partial(fit, Z, k, input="logits"), partial(faiss_labels, P, k)]
    faiss_labels(P[: 40 * k, :64], k)  # its first call is slow

    def check(found: Any, of_logits: Any, theirs: np.ndarray) -> str:
        peer = loss_of(P, theirs)
        return f"loss {found.inertia / peer:.3f} and {of_logits.inertia / peer:.3f} of the peer's"

    compare(f"fast fit of {len(P):,} x {P.shape[1]:,}, k = {k}", "faiss on roots", calls, check)


def fast(folder: Path) -> None:
    _fast(*outputs(folder), CLUSTERS)


def fast_tall(folder: Path) -> None:
    _fast(*outputs(folder, "tall"), TALL_CLUSTERS)


if __name__ == "__main__":
    with threadpool_limits(1):
        run_parts(__doc__, neighbors, pairwise, iterations, fast, fast_tall)
